"""Convex formulas as a graph that can be valued, differentiated and written into a matrix form.

A node's adjoint is the derivative of the Lagrangian by its value, so that of a per-loss node includes the
probability of the loss.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.formulas.algebra import by_cover
from lpdesign.formulas.distortions import Distortion
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.backends.matrix_form import Affine, Cone
from lpdesign.solvers.convex.distortion_weights import distorted_weights

if TYPE_CHECKING:
    from lpdesign.solvers.convex.assembly import Assembly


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

    def forward(self, order: Sequence[Node]) -> Trace:
        with np.errstate(all="ignore"):
            for node in order:
                self.values[node] = node.value(self, *(self.values[child] for child in node.children))
        return self

    def backward(self, order: Sequence[Node], seeds: Sequence[tuple[Node, Any]]) -> Trace:
        self.adjoints = dict.fromkeys(order, 0.0)
        for node, seed in seeds:
            self.adjoints[node] = self.adjoints[node] + seed
        with np.errstate(all="ignore"):
            for node in reversed(order):
                for child, slope in zip(node.children, node.slopes(self), strict=True):
                    passed = weighted(np.asarray(self.adjoints[node]), slope)
                    self.adjoints[child] = self.adjoints[child] + (passed if child.per_loss else passed.sum())
        return self

    def rates(self, order: Sequence[Node]) -> dict[Node, Any]:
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
    """`bend` is 1 for a convex node, -1 for a concave one and 0 for an affine one."""

    def __init__(self, children: Sequence[Node], bend: int, per_loss: bool | None = None) -> None:
        self.children, self.bend = tuple(children), bend
        self.per_loss: bool = any(child.per_loss for child in children) if per_loss is None else per_loss

    def value(self, trace: Trace, *inner: Any) -> Any:
        raise NotImplementedError

    def slopes(self, trace: Trace) -> Sequence[Any]:
        """The derivative by each child."""
        return ()

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        """The node in a matrix form: its value if affine, else a bound on the side that convexity allows."""
        raise NotImplementedError


class Leaf(Node):
    """A formula that is affine in the payment on the loss at hand."""

    def __init__(self, expr: Expr) -> None:
        super().__init__((), 0, expr.per_loss)
        self.expr = expr

    def value(self, trace: Trace, *inner: Any) -> Any:
        return trace.point(self.expr)

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        unpaid = into.fixed(self.expr)
        return into.cover * into.fixed(by_cover(self.expr)) + unpaid if self.per_loss else Affine.constant(unpaid)


class Linear(Node):
    """The mean of an affine formula; or a distortion measure of it, where it is known to rise with the loss."""

    def __init__(self, expr: Expr, distortion: Distortion | None, loss: Any) -> None:
        super().__init__((), 0, per_loss=False)
        self.expr, self.distortion, self._loss = expr, distortion, loss
        self._weights: tuple[Array, Array] | None = None

    def weights(self, nodes: Nodes) -> Array:
        if self.distortion is None:
            return nodes.weights
        if self._weights is None or self._weights[0] is not nodes.weights:
            self._weights = nodes.weights, distorted_weights(self._loss, nodes, self.distortion)
        return self._weights[1]

    def value(self, trace: Trace, *inner: Any) -> Any:
        return trace.fine.total(weighted(self.weights(trace.fine), trace.fine_point(self.expr)))

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        return into.integral(self.expr, self.weights(into.mesh.fine))


class Scalar(Node):
    """A number that is chosen along with the contract."""

    def __init__(self, name: str, low: float, high: float, size: float) -> None:
        super().__init__((), 0, per_loss=False)
        self.name, self.low, self.high, self.size = name, low, high, size

    def value(self, trace: Trace, *inner: Any) -> Any:
        return np.float64(trace.scalars.get(self.name, np.clip(0.0, self.low, self.high)))

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        variable = into.matrix_form.variables(self.size)
        for sign, end in ((-1.0, self.low), (1.0, self.high)):
            if np.isfinite(end):
                into.matrix_form.hold((variable - end) * sign)
        return variable


class Sum(Node):
    """The children, each times a formula that the optimiser has no part in."""

    def __init__(self, children: Sequence[Node], factors: Sequence[Expr], bend: int) -> None:
        super().__init__(
            children, bend, any(each.per_loss for each in children) or any(each.per_loss for each in factors)
        )
        self.factors = factors

    def value(self, trace: Trace, *inner: Any) -> Any:
        return sum(weighted(slope, value) for slope, value in zip(self.slopes(trace), inner, strict=True))

    def slopes(self, trace: Trace) -> Sequence[Any]:
        return [trace.point(factor) for factor in self.factors]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        scaled = (each * into.fixed(factor) for each, factor in zip(inner, self.factors, strict=True))
        return sum(scaled, Affine.constant(0.0))


class Mean(Node):
    def value(self, trace: Trace, *inner: Any) -> Any:
        return trace.sites.mean(inner[0])

    def slopes(self, trace: Trace) -> Sequence[Any]:
        return [trace.sites.weights]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        return into.matrix_form.total(inner[0] * into.mesh.nodes.weights)


class Larger(Node):
    """The larger of two children. Its subgradient is the share of the first, whose mean is `share` if given."""

    def __init__(self, first: Node, second: Node, share: float | None = None) -> None:
        super().__init__((first, second), 1)
        self.share = share

    def value(self, trace: Trace, *inner: Any) -> Any:
        return np.maximum(*inner)

    def lead(self, trace: Trace) -> Any:
        return trace.values[self.children[0]] - trace.values[self.children[1]]

    def slopes(self, trace: Trace) -> Sequence[Any]:
        share = trace.choices[self] if self in trace.choices else 1.0 * (self.lead(trace) > 0)
        return share, 1 - share

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        larger = into.matrix_form.variables((inner[0] - inner[1]).norms) + inner[1]
        into.kinks[self] = [into.matrix_form.hold(each - larger) for each in inner]
        return larger


class Smooth(Node):
    """exp(z), log(z) or |z|^power."""

    def __init__(self, child: Node, kind: str, power: float = 0.0) -> None:
        super().__init__((child,), -1 if kind == "log" or 0 < power < 1 else 1)
        self.kind, self.power = kind, power

    def expansion(self, z: Any) -> tuple[Any, Any, Any]:
        """The value and the first two derivatives."""
        with np.errstate(all="ignore"):
            if self.kind == "exp":
                return (np.exp(z),) * 3
            if self.kind == "log":
                return np.log(z), 1 / z, -1 / (z * z)
            p = self.power
            if p == 2:
                return z * z, 2 * z, 2.0
            size = np.abs(z) if p > 1 else np.maximum(z, 0.0)
            return size**p, p * size ** (p - 1) * (np.sign(z) if p > 1 else 1), p * (p - 1) * size ** (p - 2)

    def value(self, trace: Trace, *inner: Any) -> Any:
        return inner[0] * inner[0] if self.power == 2 else self.expansion(inner[0])[0]

    def slopes(self, trace: Trace) -> Sequence[Any]:
        z = trace.values[self.children[0]]
        return [2 * z if self.power == 2 else self.expansion(z)[1]]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        z, centre = inner[0], into.trace.values[self.children[0]] * np.ones(len(inner[0]))
        return self._locally(into, z, centre) if into.is_local else self._as_cone(into, z, centre)

    def _locally(self, into: Assembly, z: Affine, centre: Array) -> Affine:
        if self.kind == "log" or (self.kind == "power" and self.power < 2):
            floor = 1e-9 * into.typical(np.abs(centre)) or 1e-9 * z.norms.min()
            centre = np.where(np.abs(centre) < floor, floor, centre)
            if self.power < 1:
                # A step may go most of the way to the edge of the domain, but not reach it.
                into.matrix_form.hold((-z + 0.01 * centre)[z.factors.any(axis=1) & (centre > 2 * floor)])
        value, slope, curvature = self.expansion(centre)
        into.curve(z - centre, into.trace.adjoints[self] * curvature)
        return (z - centre) * slope + value

    def _as_cone(self, into: Assembly, z: Affine, centre: Array) -> Affine:
        result, ones = into.matrix_form.variables(np.ones(len(z))), Affine.constant(np.ones(len(z)))
        if self.kind == "exp":
            middle = into.typical(centre)
            into.matrix_form.cones.append(Cone("exp", (result, z - middle)))
            return result * np.exp(middle)
        size = np.maximum(z.norms, np.abs(z.offset))
        z, p = z * (1 / size), self.power
        if self.kind == "log":
            into.matrix_form.cones.append(Cone("exp", (z, result)))
            return result + np.log(size)
        if p == 2:
            into.matrix_form.cones.append(Cone("square", (result, z)))
        else:
            parts, exponent = (
                ((result, ones, z), 1 / p)
                if p > 1
                else ((z, ones, result), p)
                if p > 0
                else ((result, z, ones), 1 / (1 - p))
            )
            into.matrix_form.cones.append(Cone("power", parts, exponent))
        return result * size**p


class Norm(Node):
    """The root of the mean square."""

    def __init__(self, child: Node) -> None:
        super().__init__((child,), 1, per_loss=False)

    def value(self, trace: Trace, *inner: Any) -> Any:
        return np.sqrt(trace.sites.mean(inner[0] ** 2))

    def slopes(self, trace: Trace) -> Sequence[Any]:
        size = trace.values[self]
        unit = trace.choices.get(self, trace.values[self.children[0]] / size if size > 0 else 0.0)
        return [weighted(trace.sites.weights, unit)]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        weights, size = into.mesh.nodes.weights, float(into.trace.values[self])
        rooted = inner[0] * np.sqrt(weights)
        scale = float(rooted.norms.max())
        if into.is_local and size > 1e-6 * scale:
            unit = into.trace.values[self.children[0]] / size
            along = into.matrix_form.total(inner[0] * (weights * unit))
            into.curve(inner[0] - along * unit, into.trace.adjoints[self] * weights / size)
            return along
        result = into.matrix_form.variables(1.0)
        into.norms[self] = Cone("norm", (result, rooted * (1 / scale)))
        into.matrix_form.cones.append(into.norms[self])
        return result * scale


class LogMeanExp(Node):
    def __init__(self, child: Node) -> None:
        super().__init__((child,), 1, per_loss=False)

    def value(self, trace: Trace, *inner: Any) -> Any:
        exponents = np.where(trace.sites.weights > 0, inner[0] + np.log(trace.sites.weights), -np.inf)
        return exponents.max() + np.log(trace.sites.total(np.exp(exponents - exponents.max())))

    def slopes(self, trace: Trace) -> Sequence[Any]:
        return [weighted(trace.sites.weights, np.exp(trace.values[self.children[0]] - trace.values[self]))]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        z, matrix_form = inner[0], into.matrix_form
        if into.is_local:
            tilted, step = self.slopes(into.trace)[0], z - into.trace.values[self.children[0]]
            along = matrix_form.total(step * tilted)
            into.curve(step - along, into.trace.adjoints[self] * tilted)
            return along + into.trace.values[self]
        result = matrix_form.variables(1.0) + into.typical(into.trace.values[self.children[0]])
        exponentials = matrix_form.variables(np.ones(len(z)))
        matrix_form.cones.append(Cone("exp", (exponentials, z - result)))
        matrix_form.hold((exponentials * into.mesh.nodes.weights).total() - 1.0)
        return result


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
