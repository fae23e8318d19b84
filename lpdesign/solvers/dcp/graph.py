"""Convex formulas as a graph that can be valued, differentiated and written into a matrix form.

A node's adjoint is the derivative of the Lagrangian by its value, so that of a per-loss node includes the
probability of the loss.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from lpdesign.arrays import Array, Numbers, weighted
from lpdesign.formulas.algebra import by_cover
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.outcome import exceeded_with
from lpdesign.formulas.pointwise import Point
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm


class Assembly(Protocol):
    """Where the nodes are written: a matrix form with a row for each of a few losses.

    Curved nodes are written as cones; or, if it `is_local`, as their quadratic models at the `trace`.
    """

    matrix_form: MatrixForm
    is_local: bool
    kinks: dict[Node, list[Held]]
    norms: dict[Node, Cone]

    @property
    def trace(self) -> Trace:
        """The graph at the contract around which it is written."""

    @property
    def weights(self) -> Array:
        """The probability of each row."""

    def fixed(self, expr: Expr) -> Array:
        """A formula in each row when nothing is paid."""

    def affine(self, expr: Expr) -> Affine:
        """A formula that is affine in the payments, in each row."""

    def integral(self, node: Linear) -> Affine:
        """The exact value of a linear summary."""

    def event(self, node: Event, term: Affine) -> Affine:
        """A probability or a quantile of the term, by integer variables."""

    def typical(self, values: Array) -> Numbers:
        """The usual value of a node, about which it is scaled."""

    def curve(self, step: Affine, curvature: Array) -> None:
        """Add half the curvature times the square of the step to the objective."""


class Weighing:
    """Weights that take the place of the probabilities: those of another view, or of a distortion."""

    def __init__(self, weigh: Callable[[Nodes], Array]) -> None:
        self._weigh = weigh
        self._last: tuple[Array, Array] | None = None

    def at(self, nodes: Nodes) -> Array:
        """The weight of each node. Those of the latest nodes are kept, since they are dear."""
        if self._last is None or self._last[0] is not nodes.weights:
            self._last = nodes.weights, self._weigh(nodes)
        return self._last[1]


@dataclass(eq=False)
class Trace:
    """The graph at one contract. Linear summaries use the `fine` nodes, and everything else the `sites`."""

    sites: Nodes
    point: Point
    fine: Nodes
    fine_point: Point
    scalars: Mapping[str, float]
    values: dict[Node, Any] = field(default_factory=dict)
    adjoints: dict[Node, Any] = field(default_factory=dict)
    # At a kink, the subgradient in use.
    choices: dict[Node, Any] = field(default_factory=dict)

    # Turns weights on the fine nodes into weights on the sites.
    lumped: Callable[[Array], Array] = np.asarray
    _laws: dict[Weighing, Nodes] = field(default_factory=dict)

    def law(self, node: Node) -> Nodes:
        """The sites, with the weights under which the node takes its mean."""
        weighing = node.weighing
        if weighing is None:
            return self.sites
        if weighing not in self._laws:
            self._laws[weighing] = replace(self.sites, weights=self.lumped(weighing.at(self.fine)))
        return self._laws[weighing]

    def forward(self, order: Sequence[Node]) -> Trace:
        """Value every node."""
        with np.errstate(all="ignore"):
            for node in order:
                self.values[node] = node.value(self, *(self.values[child] for child in node.children))
        return self

    def backward(self, order: Sequence[Node], seeds: Sequence[tuple[Node, Numbers]]) -> Trace:
        """Find every adjoint, from the multipliers that `seeds` puts on the objective and the rows."""
        self.adjoints = dict.fromkeys(order, 0.0)
        for node, seed in seeds:
            self.adjoints[node] = self.adjoints[node] + seed
        with np.errstate(all="ignore"):
            for node in reversed(order):
                for child, slope in zip(node.children, node.slopes(self), strict=True):
                    passed = weighted(np.asarray(self.adjoints[node]), slope)
                    self.adjoints[child] = self.adjoints[child] + (passed if child.per_loss else passed.sum())
        return self

    def rates(self, order: Sequence[Node]) -> dict[Node, Numbers]:
        """The derivative of each per-loss node by the payment on the same loss."""
        found: dict[Node, Any] = dict.fromkeys(order, 0.0)
        with np.errstate(all="ignore"):
            for node in order:
                if isinstance(node, Leaf):
                    found[node] = self.point(by_cover(node.expr))
                elif node.per_loss:
                    found[node] = sum(s * found[c] for c, s in zip(node.children, node.slopes(self), strict=True))
        return found


class Node:
    """`curvature` is 1 for a convex node, -1 for a concave one and 0 for an affine one."""

    weighing: Weighing | None = None

    def __init__(self, children: Sequence[Node], curvature: int, per_loss: bool | None = None) -> None:
        self.children, self.curvature = tuple(children), curvature
        self.per_loss: bool = any(child.per_loss for child in children) if per_loss is None else per_loss

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        """The node's value, given those of its children."""
        raise NotImplementedError

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        """The derivative by each child."""
        return ()

    def weights_in(self, into: Assembly) -> Array:
        """The weight of each row in the node's mean."""
        return into.weights if self.weighing is None else into.trace.law(self).weights

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        """The node in a matrix form: its value if affine, else a bound on the side that convexity allows."""
        raise NotImplementedError


class Leaf(Node):
    """A formula that is affine in the payment on the loss at hand."""

    def __init__(self, expr: Expr) -> None:
        super().__init__((), 0, expr.per_loss)
        self.expr = expr

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return trace.point(self.expr)

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        return into.affine(self.expr) if self.per_loss else Affine.constant(into.fixed(self.expr))


class Linear(Node):
    """The mean of an affine formula; or, with a `weighing`, a distortion measure of one that rises."""

    def __init__(self, expr: Expr, weighing: Weighing | None = None) -> None:
        super().__init__((), 0, per_loss=False)
        self.expr, self.weighing = expr, weighing

    def weights(self, nodes: Nodes) -> Array:
        """The weight of the formula at each node."""
        return nodes.weights if self.weighing is None else self.weighing.at(nodes)

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return trace.fine.total(weighted(self.weights(trace.fine), trace.fine_point(self.expr)))

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        return into.integral(self)


class Scalar(Node):
    """A number that is chosen along with the contract."""

    def __init__(self, name: str, low: float, high: float, size: float) -> None:
        super().__init__((), 0, per_loss=False)
        self.name, self.low, self.high, self.size = name, low, high, size

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return np.float64(trace.scalars.get(self.name, np.clip(0.0, self.low, self.high)))

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        variable = into.matrix_form.variables(self.size)
        for sign, end in ((-1.0, self.low), (1.0, self.high)):
            if np.isfinite(end):
                into.matrix_form.hold((variable - end) * sign)
        return variable


class WeightedSum(Node):
    """The children, each times a formula that the optimiser has no part in."""

    def __init__(self, children: Sequence[Node], factors: Sequence[Expr], curvature: int) -> None:
        varies = any(child.per_loss for child in children) or any(factor.per_loss for factor in factors)
        super().__init__(children, curvature, varies)
        self.factors = factors

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return sum(weighted(slope, value) for slope, value in zip(self.slopes(trace), inner, strict=True))

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        return [trace.point(factor) for factor in self.factors]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        scaled = (each * into.fixed(factor) for each, factor in zip(inner, self.factors, strict=True))
        return sum(scaled, Affine.constant(0.0))


class Expectation(Node):
    """The expectation of its child."""

    def __init__(self, child: Node, weighing: Weighing | None = None) -> None:
        super().__init__((child,), child.curvature, per_loss=False)
        self.weighing = weighing

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return trace.law(self).mean(inner[0])

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        return [trace.law(self).weights]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        return into.matrix_form.total(inner[0] * self.weights_in(into))


class Larger(Node):
    """The larger of two children. Its subgradient is the share of the first, whose mean is `share` if given."""

    def __init__(self, first: Node, second: Node, share: float | None = None, weighing: Weighing | None = None) -> None:
        super().__init__((first, second), 1)
        self.share, self.weighing = share, weighing

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return np.maximum(*inner)

    def lead(self, trace: Trace) -> Numbers:
        """How far the first child is above the second."""
        return trace.values[self.children[0]] - trace.values[self.children[1]]

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        share = trace.choices[self] if self in trace.choices else 1.0 * (self.lead(trace) > 0)
        return share, 1 - share

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        larger = into.matrix_form.variables((inner[0] - inner[1]).norms) + inner[1]
        into.kinks[self] = [into.matrix_form.hold(each - larger) for each in inner]
        return larger


class Event(Node):
    """The probability that a convex term is above 0; or, given `tail`, its least value exceeded no more often."""

    def __init__(self, child: Node, term: Expr, tail: float | None = None, weighing: Weighing | None = None) -> None:
        super().__init__((child,), 1, per_loss=False)
        self.term, self.tail, self.weighing = term, tail, weighing

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        if self.tail is None:
            return trace.law(self).mean(1.0 * (inner[0] > 0))
        return exceeded_with(inner[0], trace.law(self).weights, self.tail)

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        return [0.0]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        return into.event(self, inner[0])


def in_order(*roots: Node) -> list[Node]:
    """Every node once, each after its children."""
    found: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in found:
            for child in node.children:
                visit(child)
            found[node] = None

    for root in roots:
        visit(root)
    return list(found)
