"""Limits on formulas over a list of years, from limits on each of their words."""

from collections.abc import Callable, Iterable

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import SUMS, summands
from lpdesign.formulas.expression import LOSS, Expr, build
from lpdesign.formulas.operations import COMPARISONS, ELEMENTWISE, compare
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.yearly import Given, YearlyValuation, words_in
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.core.intervals import Interval, Intervals, of_operation
from lpdesign.tolerances import HUGE


class WordIntervals(Intervals):
    """`of_word` gives a word's limits. One that is known exactly has the same object for both."""

    def __init__(self, weights: Array, of_word: Callable[[Expr], Interval]) -> None:
        super().__init__({})
        self._weights, self._of_word = weights, of_word

    @property
    def nodes(self) -> Nodes:
        return Nodes(np.arange(len(self._weights)), self._weights)

    def of_affine(self, expr: Expr) -> Interval:
        return self.interval(expr)

    def _compute(self, expr: Expr) -> Interval:
        if not expr.args and words_in(expr):
            return self._of_word(expr)
        words = {word: self.interval(word) for word in words_in(expr)}
        if all(low is high for low, high in words.values()):
            return (self._value(expr, {word: low for word, (low, _) in words.items()}),) * 2
        if expr.op in SUMS:
            constant, terms = summands(expr)
            return sum_of([(constant, constant), *(scaled(self.interval(each), rate) for each, rate in terms.items())])
        if expr.is_summary:
            return self._of_summary(expr)
        if expr.is_condition:
            return self._of_condition(expr)
        inner = [self.interval(arg) for arg in expr.args]
        limits = of_operation(expr, inner)
        if expr.op != "where":
            return limits
        (is_sure, is_possible), yes, no = inner
        return tuple(
            np.select([is_sure == 1, is_possible == 0], ends[:2], ends[2]) for ends in zip(yes, no, limits, strict=True)
        )

    def _value(self, expr: Expr, given: Given) -> Numbers:
        try:
            return YearlyValuation(self._weights, given).point()(expr)
        except UndefinedError:  # not a number, which limits nothing
            return np.nan

    def _of_summary(self, expr: Expr) -> Interval:
        """A monotone summary lies between its values on each year's least and on each year's most."""
        summary = summary_of(expr)
        simpler = summary.in_simpler()
        if not summary.is_monotone and simpler is not None:
            return self.interval(simpler)
        low, high = self.pointwise(summary.x)
        low, high = np.fmax(low, -HUGE), np.fmin(high, HUGE)
        if not summary.is_monotone or words_in(summary.parameter):
            return summary.interval(self.nodes, low, high)
        of_values = mean(LOSS) if summary.takes_condition else build(expr.op, LOSS, *expr.args[1:])
        return self._value(of_values, {LOSS: low}), self._value(of_values, {LOSS: high})

    def _of_condition(self, expr: Expr) -> Interval:
        """Whether it surely holds, and whether it may."""
        if expr.op in ("and", "or"):
            return tuple(ELEMENTWISE[expr.op](*ends) for ends in zip(*map(self.interval, expr.args), strict=True))
        if expr.op not in COMPARISONS:
            return 0.0, 1.0
        low, high = self.interval(expr.args[0] - expr.args[1])
        size = sum(np.abs(self.interval(side)[1]) for side in expr.args)
        at_ends = [compare(expr.op, end, 0.0, size) for end in (low, high, np.clip(0.0, low, high))]
        return np.nan_to_num(np.min(at_ends, axis=0), nan=0.0), np.nan_to_num(np.max(at_ends, axis=0), nan=1.0)


def scaled(limits: Interval, factor: float) -> Interval:
    """Limits on a multiple."""
    low, high = limits if factor >= 0 else limits[::-1]
    return factor * low, factor * high


def sum_of(parts: Iterable[Interval]) -> Interval:
    """Limits on a sum."""
    low, high = zip((0.0, 0.0), *parts, strict=True)
    return sum(low), sum(high)


def middle(limits: Interval) -> Numbers:
    """Halfway between the limits."""
    return (limits[0] + limits[1]) / 2
