"""Equivalent forms of objectives and constraints: monotone wrappers peeled off, and ratios multiplied out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array, crossing
from lpdesign.errors import InfeasibleError, UnsupportedError
from lpdesign.formulas.algebra import derivative, summands
from lpdesign.formulas.expression import Expr, Term, scalar, substitute, walk
from lpdesign.formulas.operations import SUMMARIES
from lpdesign.formulas.pointwise import Lookup, Point
from lpdesign.formulas.words import exp, mean
from lpdesign.solvers.statement.constraints import Row
from lpdesign.solvers.statement.intervals import Ranges

CORE = scalar("the term inside")


@dataclass(frozen=True, eq=False)
class Wrapper:
    """`outer` is a rising function of `core`, which takes values from `low` to `high`."""

    outer: Expr
    core: Expr
    low: float
    high: float

    def around(self, core: Term) -> Expr:
        return substitute(self.outer, {CORE: core})

    @property
    def rate(self) -> Expr:
        return substitute(derivative(self.outer, {CORE: 1.0}), {CORE: self.core})


def _inside(expr: Expr, ranges: Ranges) -> tuple[Expr, int] | None:
    """The one argument that varies, and whether `expr` rises or falls with it."""
    varying = [arg for arg in expr.args if not arg.is_fixed]
    if len(varying) != 1 or expr.per_loss or varying[0].per_loss:
        return None
    inner, is_first = varying[0], varying[0] is expr.args[0]
    if expr.op in ("exp", "log", "sqrt", "normal_cdf", "add", "neg", "sub"):
        return inner, -1 if expr.op == "neg" or (expr.op == "sub" and not is_first) else 1
    if expr.op not in ("mul", "div", "pow"):
        return None
    other, (low, high) = ranges.of(expr.args[1 if is_first else 0])[0], ranges.of(inner)
    if expr.op == "mul" or (expr.op == "div" and is_first):
        sign = other
    elif expr.op == "div":
        sign = -other if low >= 0 or high <= 0 else 0
    else:
        sign = (other if low >= 0 or other % 1 else 0) if is_first else other - 1
    return (inner, int(np.sign(sign))) if sign else None


def wrappers(expr: Expr, ranges: Ranges) -> list[Wrapper]:
    """Each way to see the formula as a rising function of a simpler one, the innermost first."""
    found, core, sign = [], expr, 1
    while step := _inside(core, ranges):
        core, sign = step[0], sign * step[1]
        found.append(Wrapper(substitute(expr, {core: sign * CORE}), sign * core, *ranges.of(sign * core)))
    return found[::-1]


def as_ratio(expr: Expr) -> tuple[Expr, Expr] | None:
    """The numerator and denominator of a ratio, plus or times constants."""
    constant, terms = summands(expr)
    varying = [term for term in terms if not term.is_fixed]
    if len(varying) != 1:
        return None
    term = varying[0]
    rest = sum((factor * each for each, factor in terms.items() if each is not term), constant)
    if term.op == "esscher":
        tilt = exp(term.args[1] * term.args[0])
        return mean((terms[term] * term.args[0] + rest) * tilt), mean(tilt)
    if term.op != "div" or term.args[1].is_fixed:
        return None
    return terms[term] * term.args[0] + (rest * term.args[1] if isinstance(rest, Expr) or rest else 0), term.args[1]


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


def bounds_on_summary(row: Row, ranges: Ranges, lookup: Lookup) -> list[Row]:
    """A row that is any function of one summary, as the interval of that summary on which it holds."""
    summary = next(node for node in walk(row.excess, into_summaries=False) if node.op in SUMMARIES and node.on_contract)
    outer, (low, high) = substitute(row.excess, {summary: CORE}), ranges.of(summary)

    def excess(core: Array) -> Array:
        return np.nan_to_num(Point({CORE: core}, lookup)(outer), nan=1e300)

    trial = _trials(low, high)
    met = np.flatnonzero(excess(trial) <= 0)
    if len(met) == 0:
        raise InfeasibleError(
            breach=float(np.min(excess(trial)) / np.max([Point({CORE: 0.0}, lookup).size(outer), 1e-300]))
        )
    if np.any(np.diff(met) > 1):
        raise UnsupportedError(f"'{row.source}' holds on separate ranges of '{summary}'. Solve for each range in turn.")
    rate = substitute(derivative(outer, {CORE: 1.0}), {CORE: summary})
    return [
        replace(
            row,
            excess=sign * (summary - float(crossing(excess, trial[[inside]], trial[[inside + sign]])[0])),
            rate=sign * row.rate / rate,
        )
        for sign, inside in ((-1, met[0]), (1, met[-1]))
        if 0 <= inside + sign < len(trial)
    ]


def forms_of(row: Row, ranges: Ranges, lookup: Lookup) -> Iterator[Row]:
    """The row and its equivalents, as written first."""
    yield row
    forms = [row]
    for wrapper in [] if row.excess.per_loss else wrappers(row.excess, ranges):
        is_curved = any(node is CORE for node in walk(derivative(wrapper.outer, {CORE: 1.0})))
        if is_curved and (threshold := _threshold(wrapper, lookup)) is not None:
            forms.append(replace(row, excess=wrapper.core - threshold, rate=row.rate / wrapper.rate))
    yield from forms[1:]
    for form in forms:
        ratio = as_ratio(form.excess)
        if ratio and ranges.of(ratio[1])[0] >= 0:
            yield replace(form, excess=ratio[0], rate=form.rate * ratio[1])
