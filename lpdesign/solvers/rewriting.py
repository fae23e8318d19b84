"""Equivalent forms of objectives and constraints: monotone wrappers peeled off, and ratios multiplied out."""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import crossing
from lpdesign.formulas.algebra import derivative, summands
from lpdesign.formulas.expression import Expr, Term, scalar, substitute, walk
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.words import exp, mean
from lpdesign.solvers.ranges import Ranges
from lpdesign.solvers.rules import Row

_CORE = scalar("the term inside")


@dataclass(frozen=True, eq=False)
class Wrapper:
    """`outer` is a rising function of `core`, which takes values from `low` to `high`."""

    outer: Expr
    core: Expr
    low: float
    high: float

    def around(self, core: Term) -> Expr:
        return substitute(self.outer, {_CORE: core})

    @property
    def rate(self) -> Expr:
        return substitute(derivative(self.outer, {_CORE: 1.0}), {_CORE: self.core})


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
        found.append(Wrapper(substitute(expr, {core: sign * _CORE}), sign * core, *ranges.of(sign * core)))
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


def _threshold(wrapper: Wrapper, lookup: object) -> float | None:
    """The value of the core at which the wrapped formula is zero."""

    def value(core: np.ndarray) -> np.ndarray:
        return Point({_CORE: core}, lookup)(wrapper.outer)  # type: ignore[arg-type]

    sizes = np.append(0.0, 10.0 ** np.arange(-60, 60, 0.5))
    trial = np.unique(np.concatenate([-sizes, sizes]).clip(max(wrapper.low, -1e60), min(wrapper.high, 1e60)))
    values = value(trial)
    flips = np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0))
    return float(crossing(value, trial[flips[:1]], trial[flips[:1] + 1])[0]) if len(flips) else None


def forms_of(row: Row, ranges: Ranges, lookup: object) -> list[Row]:
    """The row and its equivalents, as written first."""
    forms = [row]
    for wrapper in [] if row.excess.per_loss else wrappers(row.excess, ranges):
        is_curved = any(node is _CORE for node in walk(derivative(wrapper.outer, {_CORE: 1.0})))
        if is_curved and (threshold := _threshold(wrapper, lookup)) is not None:
            forms.append(replace(row, excess=wrapper.core - threshold, rate=row.rate / wrapper.rate))
    for form in list(forms):
        ratio = as_ratio(form.excess)
        if ratio and ranges.of(ratio[1])[0] >= 0:
            forms.append(replace(form, excess=ratio[0], rate=form.rate * ratio[1]))
    return forms
