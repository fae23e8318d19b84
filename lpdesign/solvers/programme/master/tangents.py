"""Affine functions that stay on one side of a node: below a convex one, and above a concave one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.dcp.curved import LogMeanExp, Smooth
from lpdesign.solvers.dcp.graph import Larger, Leaf, Node, Trace
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm
from lpdesign.solvers.programme.formulation.ladder import BandSums


@dataclass(eq=False)
class Plane:
    """`constant`, plus weighted sums of the yearly payments, plus multiples of the scalars and of other nodes."""

    constant: float
    scalars: Array
    year_weights: dict[Expr, Array] = field(default_factory=dict)
    inputs: dict[Node, float] = field(default_factory=dict)
    # Each band's sums under the year weights, which need not be taken again.
    known: dict[Expr, BandSums] = field(default_factory=dict)

    @classmethod
    def nil(cls, form: YearlyForm) -> "Plane":
        """The function that is 0 everywhere."""
        return cls(0.0, np.zeros(len(form.scalars)))

    def add(self, other: "Plane", factor: float = 1.0) -> None:
        """Add a multiple of another."""
        self.constant += factor * other.constant
        self.scalars += factor * other.scalars
        for word, weights in other.year_weights.items():
            self.year_weights[word] = self.year_weights.get(word, 0.0) + factor * weights
        for node, slope in other.inputs.items():
            self.inputs[node] = self.inputs.get(node, 0.0) + factor * slope


@dataclass(eq=False)
class Linearisation:
    """A yearly node's tangent in each year: `constant`, plus each of the `terms` times its yearly slope.

    The terms are the yearly leaves, and the nodes that are one number for all years. `curved` holds the node's
    derivative by each power, exponential or logarithm within it.
    """

    constant: Numbers = 0.0
    terms: dict[Node, Numbers] = field(default_factory=dict)
    curved: dict[Smooth, Numbers] = field(default_factory=dict)

    @classmethod
    def of(cls, node: Node, trace: Trace) -> "Linearisation":
        """The tangent at the trace, with the subgradients that it has chosen at kinks."""
        found = cls()
        found._follow(node, 1.0, trace)
        return found

    def _follow(self, node: Node, seed: Numbers, trace: Trace) -> None:
        if isinstance(node, Leaf) or not node.per_loss:
            self.terms[node] = self.terms.get(node, 0.0) + seed
            return
        if isinstance(node, Smooth):
            self.constant = self.constant + seed * intercept(node, trace)
            self.curved[node] = self.curved.get(node, 0.0) + seed
        for child, slope in zip(node.children, node.slopes(trace), strict=True):
            self._follow(child, seed * _finite(node, slope), trace)

    def summed(self, weights: Array, form: YearlyForm) -> Plane:
        """The sum over the years with these weights."""
        tangent = Plane.nil(form)
        tangent.constant = float(np.sum(weights * self.constant))
        for node, slope in self.terms.items():
            if node.per_loss:
                tangent.add(of_leaf(node, weights * slope, form))
            else:
                tangent.inputs[node] = tangent.inputs.get(node, 0.0) + float(np.sum(weights * slope))
        return tangent


def of_leaf(node: Node, weights: Array, form: YearlyForm) -> Plane:
    """The sum over the years of a leaf's formula, with these weights."""
    affine_map, tangent = form.affine_map(node), Plane.nil(form)
    tangent.constant = float(weights @ affine_map.offset)
    tangent.scalars[: affine_map.width] = affine_map.scalar_totals(weights)
    tangent.year_weights = {word: weights * factor for word, factor in affine_map.factors.items()}
    return tangent


def intercept(node: Node, trace: Trace) -> Numbers:
    """The value of a node's tangent where its children are 0. All other nodes are positively homogeneous."""
    if not isinstance(node, Smooth | LogMeanExp):
        return 0.0
    along = _finite(node, node.slopes(trace)[0]) * trace.values[node.children[0]]
    return trace.values[node] - (along if node.per_loss else np.sum(along))


def tangent_at(node: Node, trace: Trace, form: YearlyForm) -> Plane:
    """The tangent of a node that is one number for all years, as far down as the next such nodes."""
    tangent = Plane.nil(form)
    tangent.constant = float(intercept(node, trace))
    for child, slope in zip(node.children, node.slopes(trace), strict=True):
        if child.per_loss:
            weights = np.broadcast_to(slope, trace.sites.weights.shape)
            tangent.add(Linearisation.of(child, trace).summed(weights, form))
        else:
            tangent.inputs[child] = tangent.inputs.get(child, 0.0) + float(_finite(node, slope))
    return tangent


def yearly_nodes(node: Node) -> Mapping[Node, None]:
    """The nodes that vary from year to year, from this one down to the next summaries."""
    below = (each for child in node.children if child.per_loss for each in yearly_nodes(child))
    return dict.fromkeys([node] * node.per_loss + list(below))


def is_linear(node: Node) -> bool:
    """Whether a yearly node is its own tangent, as a function of the leaves and the summaries in it."""
    return not any(isinstance(each, Larger | Smooth) for each in yearly_nodes(node))


def _finite(node: Node, slope: Numbers) -> Numbers:
    """A root is infinitely steep at 0. A trial is there only where no choice moves it, so the slope has no use."""
    return np.nan_to_num(slope, posinf=0.0) if isinstance(node, Smooth) and node.has_edge else slope
