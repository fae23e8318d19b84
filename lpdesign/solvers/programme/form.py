"""A stage's formulas as the graph of the convex method, by the same rules of composition as for one loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.contracts.checks import is_void
from lpdesign.formulas.algebra import has_cover, summands
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import Distortion, Summary
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.convex.graph import Leaf, Linear, Node, Scalar, Trace, in_order
from lpdesign.solvers.convex.lowering import CONCAVE, CONVEX, Composition, NotConvexError
from lpdesign.solvers.programme.bands import Bands
from lpdesign.solvers.programme.columns import Columns
from lpdesign.solvers.programme.exposure import Exposure
from lpdesign.solvers.programme.stage import Stage
from lpdesign.solvers.statement.constraints import Row, as_row
from lpdesign.solvers.statement.intervals import Interval, Intervals
from lpdesign.solvers.statement.rewriting import forms_of

# A distortion's bend is judged at these chances, and its slope may turn back by this much in rounding.
_CHANCES = np.concatenate([[0.0], np.geomspace(1e-9, 1e-3, 200, endpoint=False), np.linspace(1e-3, 1, 2000)])
_SLOPE_ROUNDING = 1e-6


class Ranked(Node):
    """A distortion measure of the years: their mean under weights that depend on their ranks."""

    def __init__(self, child: Node, distortion: Distortion, bend: int, by_gross: Array) -> None:
        """Years that tie are ranked as in `by_gross`, which is how more cover would most likely part them."""
        super().__init__((child,), bend, per_loss=False)
        self._g, self._by_gross = distortion.g, by_gross

    def value(self, trace: Trace, *inner: Any) -> Any:
        rising = self._by_gross[np.argsort(inner[0][self._by_gross], kind="stable")]
        weights = np.empty(len(rising))
        weights[rising] = -np.diff(self._g(tail_sums(trace.sites.weights[rising]).clip(max=1)), append=0.0)
        trace.choices[self] = weights
        return weights @ inner[0]

    def slopes(self, trace: Trace) -> Sequence[Any]:
        return [trace.choices[self]]


class YearlyIntervals(Intervals):
    """Limits on formulas over all the choices of a stage."""

    def __init__(self, stage: Stage) -> None:
        super().__init__({word.value: ends for word, ends in stage.ranges.items()})
        self._stage = stage
        self._exposures: dict[Expr, Exposure] = {}

    @property
    def nodes(self) -> Nodes:
        return self._stage.known.nodes

    def exposure(self, expr: Expr) -> Exposure:
        """A formula that is affine in the payments, as a function of the choices."""
        if expr not in self._exposures:
            self._exposures[expr] = Exposure.of(expr, self._stage)
        return self._exposures[expr]

    def of_affine(self, expr: Expr) -> Interval:
        if not has_cover(expr):
            return (self._stage.known.point()(expr),) * 2
        low, high = np.reshape([*self._stage.ranges.values()], (-1, 2)).T
        return self.exposure(expr).interval(low, high)


class _Lowering(Composition):
    """Over years a distortion measure is never linear. It is convex if its distortion is concave, and the reverse."""

    def __init__(self, stage: Stage, intervals: YearlyIntervals, with_integers: bool) -> None:
        self._years, self._intervals = stage.years, intervals
        ranges = {word.value: ends for word, ends in stage.ranges.items()}
        super().__init__(stage.known.lookup, ranges, float(stage.years.weights @ stage.years.gross), with_integers)

    def range_of(self, expr: Expr) -> tuple[float, float]:
        return self._intervals.of(expr)

    def range_of_quantile(self, x: Expr) -> tuple[float, float]:
        return self.range_of(x)

    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        distortion = summary.distortion(self._lookup)
        if distortion is None or summary.as_threshold(scalar("any")) is not None:
            return None
        slopes = np.diff(distortion.g(_CHANCES)) / np.diff(_CHANCES)
        for bend in (CONVEX, CONCAVE):
            if np.all(bend * np.diff(slopes) <= _SLOPE_ROUNDING * (1 + slopes[1:])):
                return Ranked(self._bent(expr, summary.x, bend), distortion, bend, np.argsort(self._years.gross))
        return None


def is_convex(expr: Expr, stage: Stage) -> bool:
    """Whether the rules show a formula to be convex in the stage's choices. Only writing it out can tell."""
    try:
        _Lowering(stage, YearlyIntervals(stage), with_integers=False).convex(expr)
    except NotConvexError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class Demand:
    """A node that must be at most 0. It comes from the condition at `position`, if from any."""

    row: Row
    node: Node
    position: int | None


@dataclass(frozen=True, eq=False)
class Choices:
    """A master's solution: the share of each band, the edges that the bands had then, and the scalars."""

    shares: Mapping[Columns, Array]
    edges: Mapping[Bands, Array]
    scalars: Array
    free: Mapping[Expr, Array]


@dataclass(frozen=True, eq=False)
class Trial:
    """The graph valued at some payments and scalars."""

    scalars: Array
    paid: Mapping[Columns, Array]
    trace: Trace


class Form:
    """The objective and the demands as nodes. Raises NotConvexError if there are none such.

    `scalars` are the stage's, then the thresholds that summaries bring in, each with its range and usual size.
    """

    def __init__(self, stage: Stage, with_integers: bool = False) -> None:
        self.stage, self.intervals = stage, YearlyIntervals(stage)
        self._lower = _Lowering(stage, self.intervals, with_integers)
        self.objective = self._lower.convex(stage.objective)
        self.demands = [each for item in enumerate(stage.conditions) for each in self._demands(*item)]
        self.demands += [Demand(row, node, None) for row, node in self._lower.side_rows]
        self.order = in_order(self.objective, *(each.node for each in self.demands))
        nodes = [*map(self._lower, stage.ranges), *self.order]
        self.scalars = list(dict.fromkeys(node for node in nodes if isinstance(node, Scalar)))
        self.positions = {node.name: position for position, node in enumerate(self.scalars)}

    def _demands(self, position: int, condition: Expr) -> list[Demand]:
        """A condition on what is already fixed makes none: the ledger will check it."""
        if condition.is_fixed or is_void(condition):
            return []
        row = as_row(condition)
        if row is None:
            raise NotConvexError(condition)
        return [Demand(*self._convex_row(side), position) for side in row.sides()]

    def _convex_row(self, row: Row) -> tuple[Row, Node]:
        """The first equivalent of the row that is convex. Only writing one out can tell."""
        obstacles = []
        for form in forms_of(row, self.intervals, self.stage.known.lookup):
            try:
                return form, self._lower.convex(form.excess)
            except NotConvexError as obstacle:
                obstacles.append(obstacle)
        raise obstacles[0]

    def exposure(self, node: Node) -> Exposure:
        """The yearly formula of a leaf, or of a linear summary, as a function of the choices."""
        assert isinstance(node, Leaf | Linear)
        return self.intervals.exposure(node.expr)

    @cached_property
    def _yearly(self) -> dict[Expr, Exposure]:
        nodes = (node for node in self.order if isinstance(node, Leaf | Linear))
        return {node.expr: self.exposure(node) for node in nodes if node.expr.per_loss}

    def choices(self, shares: Mapping[Columns, Array], scalars: Array) -> tuple[Choices, dict[Columns, Array]]:
        """These shares of the present bands, with what they pay in each year."""
        paid = {columns: columns.annual(own) for columns, own in shares.items()}
        edges = {bands: bands.layout.edges for bands in self.stage.bands.values()}
        free = {word: paid[self.stage.columns[word]] for word in self.stage.renewal.free}
        return Choices(shares, edges, scalars, free), paid

    def valued(self, scalars: Array, paid: Mapping[Columns, Array]) -> Trial:
        """The graph on all the years."""
        known = self.stage.known
        point = Point({expr: each.value(paid, scalars) for expr, each in self._yearly.items()}, known.lookup)
        trace = Trace(known.nodes, point, known.nodes, point, dict(zip(self.positions, scalars, strict=True)))
        return Trial(scalars, paid, trace.forward(self.order))

    def size_of(self, demand: Demand, trial: Trial) -> float:
        """What a demand's breach is relative to: its constant, or else the size of its terms at a trial."""
        constant = abs(summands(demand.row.excess)[0])
        parts = demand.node.children or (demand.node,)
        slopes = demand.node.slopes(trial.trace) or (1.0,)
        sizes = (np.mean(np.abs(slope * trial.trace.values[part])) for part, slope in zip(parts, slopes, strict=True))
        return constant or float(np.nan_to_num(sum(sizes), posinf=0.0)) or 1.0
