"""A formulation's objective and constraints as a graph of convex nodes, by the same rules as for one loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from lpdesign.arrays import Array, Numbers, ratio, tail_sums
from lpdesign.contracts.checks import is_void
from lpdesign.formulas.algebra import ONE, ZERO, has_cover, is_affine
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.formulas.pointwise import Lookup, Point
from lpdesign.formulas.summaries import Distortion, Summary
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.yearly import Given
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.core.intervals import Interval, Intervals
from lpdesign.solvers.core.rows import Row, as_row
from lpdesign.solvers.dcp.composition import CONCAVE, CONVEX, Composition, NotConvexError
from lpdesign.solvers.dcp.curved import Smooth
from lpdesign.solvers.dcp.graph import Leaf, Linear, Node, Scalar, Trace, WeightedSum, in_order
from lpdesign.solvers.dcp.rewriting import forms_of
from lpdesign.solvers.programme.formulation.affine_map import AffineMap
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.problem import ProgrammeProblem

# A distortion's bend is judged at these chances, and its slope may turn back by this much in rounding.
_CHANCES = np.concatenate([[0.0], np.geomspace(1e-9, 1e-3, 200, endpoint=False), np.linspace(1e-3, 1, 2000)])
_SLOPE_ROUNDING = 1e-6


def rank_weights(rising: Array, weights: Array, distortion: Distortion) -> Array:
    """Each year's weight in a distortion measure, given the years in rising order."""
    found = np.empty(len(rising))
    found[rising] = -np.diff(distortion.g(tail_sums(weights[rising]).clip(max=1)), append=0.0)
    return found


class Ranked(Node):
    """A distortion measure of the years: their mean under weights that depend on their ranks."""

    def __init__(self, child: Node, distortion: Distortion, curvature: int, by_gross: Array) -> None:
        """Years that tie are ranked as in `by_gross`, which is how more cover would most likely part them."""
        super().__init__((child,), curvature, per_loss=False)
        self._distortion, self._by_gross = distortion, by_gross

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        rising = self._by_gross[np.argsort(inner[0][self._by_gross], kind="stable")]
        weights = trace.choices[self] = rank_weights(rising, trace.sites.weights, self._distortion)
        return weights @ inner[0]

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        return [trace.choices[self]]


class YearlyIntervals(Intervals):
    """Limits on formulas over all the choices of a formulation."""

    def __init__(self, formulation: Formulation) -> None:
        super().__init__({word.value: ends for word, ends in formulation.ranges.items()})
        self._formulation = formulation
        self._maps: dict[Expr, AffineMap] = {}
        self.box = np.reshape([*formulation.ranges.values()], (-1, 2)).T

    @property
    def nodes(self) -> Nodes:
        return self._formulation.known.nodes

    def affine_map(self, expr: Expr) -> AffineMap:
        """A formula that is affine in the payments, as a function of the choices."""
        if expr not in self._maps:
            self._maps[expr] = AffineMap.of(expr, self._formulation)
        return self._maps[expr]

    def of_affine(self, expr: Expr) -> Interval:
        if not has_cover(expr):
            return (self._formulation.known.point()(expr),) * 2
        return self.affine_map(expr).interval(self.box[0], self.box[1], self._formulation.payments.most)


class YearlyComposition(Composition):
    """Over years, a distortion measure is convex if its distortion is concave, and the reverse."""

    def __init__(
        self,
        problem: ProgrammeProblem,
        lookup: Lookup,
        scalars: Mapping[Expr, Interval],
        intervals: Intervals,
        with_integers: bool = False,
    ) -> None:
        self._years, self._intervals = problem.years, intervals
        ranges = {word.value: ends for word, ends in scalars.items()}
        super().__init__(lookup, ranges, problem.usual_loss, with_integers)

    def range_of(self, expr: Expr) -> tuple[float, float]:
        return self._intervals.of(expr)

    def range_of_quantile(self, x: Expr) -> tuple[float, float]:
        return self.range_of(x)

    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        distortion = summary.distortion(self._lookup)
        if distortion is None or summary.as_threshold(scalar("any")) is not None:
            return None
        slopes = np.diff(distortion.g(_CHANCES)) / np.diff(_CHANCES)
        for curvature in (CONVEX, CONCAVE):
            if np.all(curvature * np.diff(slopes) <= _SLOPE_ROUNDING * (1 + slopes[1:])):
                inner = self._curved(expr, summary.x, curvature)
                return Ranked(inner, distortion, curvature, np.argsort(self._years.gross))
        return None

    def is_convex(self, expr: Expr) -> bool:
        """Whether the rules show a formula to be convex. Only writing it out can tell."""
        try:
            self.convex(expr)
        except NotConvexError:
            return False
        return True


class _OfFormulation(YearlyComposition):
    """Where no choice changes the order of the years, any distortion measure is linear: a VaR too."""

    def __init__(self, formulation: Formulation, intervals: YearlyIntervals, with_integers: bool) -> None:
        super().__init__(formulation.problem, formulation.known.lookup, formulation.ranges, intervals, with_integers)
        self._payments, self._maps = formulation.payments, intervals

    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        distortion, weights, (low, high) = summary.distortion(self._lookup), self._years.weights, self._maps.box
        if distortion is not None and is_affine(summary.x):
            rising = self._maps.affine_map(summary.x).fixed_ranking(low, high, self._payments)
            if rising is not None:
                density = ratio(rank_weights(rising, weights, distortion), weights)
                return self(mean(self._payments.add_known(f"weights in {expr}", density) * summary.x))
        return super().by_rank(expr, summary)


def is_convex(expr: Expr, formulation: Formulation) -> bool:
    """Whether a formula is convex in a formulation's choices."""
    return _OfFormulation(formulation, YearlyIntervals(formulation), with_integers=False).is_convex(expr)


@dataclass(frozen=True, eq=False)
class ConvexRow:
    """A node that must be at most 0. It comes from the problem's condition `stated`, if from any."""

    row: Row
    node: Node
    stated: Expr | None


@dataclass(frozen=True, eq=False)
class TrialPoint:
    """The graph valued at some payments and scalars."""

    scalars: Array
    paid: Given
    trace: Trace


class YearlyForm:
    """The objective and the rows as nodes. Raises NotConvexError if there are none such.

    `scalars` are the formulation's, then the thresholds that summaries bring in, each with its range and usual size.
    """

    def __init__(self, formulation: Formulation, with_integers: bool = False) -> None:
        self.formulation, self.intervals = formulation, YearlyIntervals(formulation)
        self._lower = _OfFormulation(formulation, self.intervals, with_integers)
        self.objective = self._lower.convex(formulation.objective)
        pairs = zip_longest(formulation.conditions, formulation.problem.parts)
        self.rows = [each for condition, stated in pairs for each in self._rows_of(condition, stated)]
        self.rows += [ConvexRow(row, node, None) for row, node in self._lower.side_rows]
        self.rows += self._domains()
        self.order = in_order(self.objective, *(each.node for each in self.rows))
        nodes = [*map(self._lower, formulation.ranges), *self.order]
        self.scalars = list(dict.fromkeys(node for node in nodes if isinstance(node, Scalar)))
        self.positions = {node.name: position for position, node in enumerate(self.scalars)}

    def _rows_of(self, condition: Expr, stated: Expr | None) -> list[ConvexRow]:
        """A condition on what is already fixed makes none: the ledger will check it."""
        if condition.is_fixed or is_void(condition):
            return []
        row = as_row(condition)
        if row is None:
            raise NotConvexError(condition)
        return [ConvexRow(*self._convex_row(side), stated) for side in row.sides()]

    def _domains(self) -> list[ConvexRow]:
        """Rows that keep the argument of each root, logarithm and negative power from falling below 0."""
        nodes = in_order(self.objective, *(each.node for each in self.rows))
        arguments = dict.fromkeys(node.children[0] for node in nodes if isinstance(node, Smooth) and node.has_edge)
        return [
            ConvexRow(Row(ZERO, ZERO, ZERO), WeightedSum([each], [-ONE], -each.curvature), None) for each in arguments
        ]

    def _convex_row(self, row: Row) -> tuple[Row, Node]:
        """The first equivalent of the row that is convex. Only writing one out can tell."""
        obstacles = []
        for form in forms_of(row, self.intervals, self.formulation.known.lookup):
            try:
                return form, self._lower.convex(form.excess)
            except NotConvexError as obstacle:
                obstacles.append(obstacle)
        raise obstacles[0]

    def affine_map(self, node: Node) -> AffineMap:
        """The yearly formula of a leaf, or of a linear summary, as a function of the choices."""
        assert isinstance(node, Leaf | Linear)
        return self.intervals.affine_map(node.expr)

    @cached_property
    def _yearly(self) -> dict[Expr, AffineMap]:
        nodes = (node for node in self.order if isinstance(node, Leaf | Linear))
        return {node.expr: self.affine_map(node) for node in nodes if node.expr.per_loss}

    def valued(self, scalars: Array, paid: Given) -> TrialPoint:
        """The graph on all the years."""
        known = self.formulation.known
        point = Point({expr: each.value(paid, scalars) for expr, each in self._yearly.items()}, known.lookup)
        trace = Trace(known.nodes, point, known.nodes, point, dict(zip(self.positions, scalars, strict=True)))
        return TrialPoint(scalars, paid, trace.forward(self.order))

    def size_of(self, node: Node, trial: TrialPoint) -> float:
        """The sum of the absolute values of a node's terms at a trial."""
        parts = node.children or (node,)
        slopes = node.slopes(trial.trace) or (1.0,)
        sizes = (np.mean(np.abs(slope * trial.trace.values[part])) for part, slope in zip(parts, slopes, strict=True))
        return float(np.nan_to_num(sum(sizes), posinf=0.0))
