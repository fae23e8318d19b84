"""Equivalent forms of objectives and constraints: monotone wrappers peeled off, and ratios multiplied out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array, crossing
from lpdesign.errors import InfeasibleError, UnsupportedError
from lpdesign.formulas.algebra import derivative, summands, summaries_in, times, total
from lpdesign.formulas.expression import Expr, Term, scalar, substitute
from lpdesign.formulas.pointwise import Lookup, Point
from lpdesign.formulas.summaries import summary_of
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.core.intervals import Interval, Intervals
from lpdesign.solvers.core.rows import Row

CORE = scalar("the term inside")
# Stands for the excess where a formula is undefined: a breach, yet finite, so that a root can still be bracketed.
_UNDEFINED = 1e300
# A step between trials is split into so many parts, so many times. What is left is below a constraint's tolerance.
_PARTS, _REFINEMENTS = 16, 6
# Interval arithmetic that leaves more steps than this in doubt is too loose for splitting to settle them.
_MOST_DOUBTFUL = 5000


@dataclass(frozen=True, eq=False)
class Wrapper:
    """`outer` is a rising function of `core`, which takes values from `low` to `high`."""

    outer: Expr
    core: Expr
    low: float
    high: float

    def around(self, core: Term) -> Expr:
        """The outer function of another core."""
        return substitute(self.outer, {CORE: core})

    @property
    def rate(self) -> Expr:
        """How fast the whole rises with the core."""
        return substitute(derivative(self.outer, {CORE: 1.0}), {CORE: self.core})

    @property
    def is_curved(self) -> bool:
        """Whether that rate varies. If not, peeling the wrapper off would gain nothing."""
        return not derivative(self.outer, {CORE: 1.0}).is_fixed


def _trend(expr: Expr, position: int, ranges: Intervals) -> float:
    """A number with the sign of the formula's slope in its one varying argument, or 0 if that has no one sign."""
    if expr.op in ("exp", "log", "sqrt", "positive", "normal_cdf", "add") or (expr.op, position) == ("sub", 0):
        return 1
    if expr.op in ("neg", "sub"):
        return -1
    if expr.op not in ("mul", "div", "pow"):
        return 0
    other = ranges.of(expr.args[1 - position])[0]
    low, high = ranges.of(expr.args[position])
    match expr.op, position:
        case "div", 1:
            return -other if low >= 0 or high <= 0 else 0
        case "pow", 0:
            return other if low >= 0 or other % 1 else 0
        case "pow", 1:
            return other - 1
    return other


def wrappers(expr: Expr, ranges: Intervals) -> list[Wrapper]:
    """Each way to see the formula as a rising function of a simpler one, the innermost first."""
    found, core, sign = [], expr, 1
    while not core.per_loss:
        varying = [position for position, arg in enumerate(core.args) if not arg.is_fixed]
        trend = _trend(core, varying[0], ranges) if len(varying) == 1 else 0
        if trend == 0:
            break
        core = core.args[varying[0]]
        sign *= int(np.sign(trend))
        found.append(Wrapper(substitute(expr, {core: sign * CORE}), sign * core, *ranges.of(sign * core)))
    return found[::-1]


def as_ratio(expr: Expr) -> tuple[Expr, Expr] | None:
    """The numerator and denominator of a ratio, plus or times constants."""
    constant, terms = summands(expr)
    varying = [term for term in terms if not term.is_fixed]
    if len(varying) != 1:
        return None
    term = varying[0]
    ratio = summary_of(term).in_simpler() if term.is_summary else term
    if ratio is None or ratio.op != "div" or ratio.args[1].is_fixed:
        return None
    top, bottom = ratio.args
    if bottom.op == "positive":
        (bottom,) = bottom.args
    rest = total(constant, {each: factor for each, factor in terms.items() if each is not term})
    return terms[term] * top + times(rest, bottom), bottom


def _trials(low: float, high: float) -> Array:
    """Numbers of every size in a range."""
    sizes = np.append(0.0, 10.0 ** np.arange(-60, 60, 0.1))
    return np.unique(np.concatenate([-sizes, sizes]).clip(max(low, -1e60), min(high, 1e60)))


def _threshold(wrapper: Wrapper, lookup: Lookup) -> float | None:
    """The value of the core at which the wrapped formula is zero."""

    def value(core: Array) -> Array:
        return Point({CORE: core}, lookup)(wrapper.outer)

    trial = _trials(wrapper.low, wrapper.high)
    values = value(trial)
    flips = np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0))
    return float(crossing(value, trial[flips[:1]], trial[flips[:1] + 1])[0]) if len(flips) else None


class _BetweenTrials(Intervals):
    """Limits on a formula of the core, between each two neighbouring values of it."""

    def __init__(self, trials: Array, lookup: Lookup) -> None:
        super().__init__({CORE.value: (trials[:-1], trials[1:])})
        self._starts, self._point = trials[:-1], Point({}, lookup)

    @property
    def nodes(self) -> Nodes:
        return Nodes(self._starts, np.zeros(len(self._starts)))

    def of_affine(self, expr: Expr) -> Interval:
        return self._point(expr), self._point(expr)


def _refined(trials: Array, outer: Expr, lookup: Lookup) -> Array:
    """The trials, with more wherever the formula could change its sign between two, as it does around a narrow band."""
    for _ in range(_REFINEMENTS):
        low, high = _BetweenTrials(trials, lookup).pointwise(outer)
        doubtful = np.flatnonzero((low <= 0) & (high > 0))
        if len(doubtful) > _MOST_DOUBTFUL:
            break
        trials = np.union1d(trials, np.linspace(trials[doubtful], trials[doubtful + 1], _PARTS + 1))
    return trials


def bounds_on_summary(row: Row, ranges: Intervals, lookup: Lookup) -> list[Row]:
    """A row that is any function of one summary, as the interval of that summary on which it holds."""
    summary = summaries_in(row.excess)[0]
    outer = substitute(row.excess, {summary: CORE})

    def excess(core: Array) -> Array:
        return np.nan_to_num(Point({CORE: core}, lookup)(outer), nan=_UNDEFINED)

    trial = _refined(_trials(*ranges.of(summary)), outer, lookup)
    met = np.flatnonzero(excess(trial) <= 0)
    if len(met) == 0:
        size = Point({CORE: 0.0}, lookup).size(outer)
        raise InfeasibleError(breach=float(np.min(excess(trial)) / size) if size > 0 else np.inf)
    if np.any(np.diff(met) > 1):
        raise UnsupportedError(f"'{row.source}' holds on separate ranges of '{summary}'. Solve for each range in turn.")
    rate = substitute(derivative(outer, {CORE: 1.0}), {CORE: summary})
    bounds = []
    for outwards, last_met in ((-1, met[0]), (1, met[-1])):
        if 0 <= last_met + outwards < len(trial):
            edge = float(crossing(excess, trial[[last_met]], trial[[last_met + outwards]])[0])
            bounds.append(replace(row, excess=outwards * (summary - edge), rate=outwards * row.rate / rate))
    return bounds


def forms_of(row: Row, ranges: Intervals, lookup: Lookup) -> Iterator[Row]:
    """The row as written; then with a rising function peeled off; then with a ratio multiplied out."""
    yield row
    peeled = []
    for wrapper in wrappers(row.excess, ranges):
        threshold = _threshold(wrapper, lookup) if wrapper.is_curved else None
        if threshold is not None:
            peeled.append(replace(row, excess=wrapper.core - threshold, rate=row.rate / wrapper.rate))
    yield from peeled
    for form in (row, *peeled):
        ratio = as_ratio(form.excess)
        if ratio and ranges.of(ratio[1])[0] >= 0:
            yield replace(form, excess=ratio[0], rate=form.rate * ratio[1])
