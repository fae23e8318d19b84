"""Standard errors from influence functions, with no resampling.

A year's influence on a figure is the figure's derivative by that year's weight. Over N independent years, the standard
error is the standard deviation of the influences over the root of N. Influences add and divide as derivatives do, so
the difference of two programmes on the same years gets the error of the paired difference.

The design is held fixed. A price that is a formula of the years moves with them, but a subject income does not.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from lpdesign.arrays import Array, Numbers, tail_sums
from lpdesign.contracts.account import Account
from lpdesign.contracts.cash_flows import FLOWS, formulas_of, primitives_in
from lpdesign.contracts.checks import excess_of
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.rate_on_line import exceedances
from lpdesign.errors import LpDesignError
from lpdesign.formulas.algebra import ZERO, added, derivative
from lpdesign.formulas.expression import COVER, LOSS, Expr, walk
from lpdesign.formulas.outcome import exceeded_with
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.expectations import prob
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.formulas.yearly import CHANCE_OF_ANY, NET, PREMIUM, RATE, RATED_PREMIUM, Given, YearlyValuation, own
from lpdesign.losses.years import Years
from lpdesign.solvers.programme.gradients import gradient_of
from lpdesign.tolerances import DIFFERENCE_STEP, NOISE

# A rate on line is differentiated at so many levels, evenly spaced among the amounts that reach its layers.
_LEVELS_RATED = 200


@dataclass(frozen=True, eq=False)
class Statistic:
    """A figure, with each year's influence on it. A constant added to all the influences changes nothing."""

    years: Years
    value: float
    influence: Numbers = 0.0

    @cached_property
    def error(self) -> float:
        """The standard error. The last weight may stand for many years without a loss."""
        weights, count = self.years.weights, self.years.table.years
        if not math.isfinite(self.value) or count < 2:
            return math.nan
        if np.ndim(self.influence) == 0:
            return 0.0
        parts = weights * (self.influence - weights @ self.influence)
        parts[-1] /= math.sqrt(count - len(weights) + 1)
        return math.sqrt(parts @ parts * count / (count - 1))

    def __sub__(self, other: "Statistic") -> "Statistic":
        return Statistic(self.years, self.value - other.value, self.influence - other.influence)

    def __truediv__(self, other: "Statistic") -> "Statistic":
        """A ratio in a report means something only where its divisor is above 0."""
        if not other.value > 0:
            return Statistic(self.years, math.nan)
        ratio = self.value / other.value
        return Statistic(self.years, ratio, (self.influence - ratio * other.influence) / other.value)


def estimate(formula: Expr, ledger: Ledger) -> Statistic:
    """A formula's value and its influences. Either is NaN where it is undefined, as the slope of a root is at 0."""
    value = math.nan
    with suppress(LpDesignError), np.errstate(all="ignore"):
        value = ledger.number(formula)
        direct, gradient = _through_summaries(formula, ledger, ledger.years)
        influence = direct + through_prices(gradient, ledger)
        if np.isfinite(np.square(influence)).all():
            return Statistic(ledger.years, value, influence)
    return Statistic(ledger.years, value, np.full(len(ledger.years), math.nan))


def _through_summaries(formula: Expr, valuation: YearlyValuation, years: Years) -> tuple[Numbers, Given]:
    """The influences if every word kept its values, and the formula's derivative by each word."""
    found: Numbers = 0.0
    shifts: list[Expr] = []

    def add(node: Expr, slope: Numbers, by_year: Numbers) -> None:
        nonlocal found
        summary = summary_of(node)
        if summary.integrand is not None:
            found = found + slope * valuation.values(summary.integrand)[1]
            if node.op == prob.__name__ and summary.x.is_inequality and not node.is_fixed:
                shifts.append(float(slope) * _as_quantile(node, valuation, years))
        elif summary.is_quantile:
            values, tail = valuation.values(summary.x)[1], 1 - valuation.number(summary.parameter)
            found = found + slope * _quantile_slope(values, years, tail) * (values > valuation.number(node))
        elif isinstance(by_year, np.ndarray) and by_year.ndim:
            found = found + slope * _of_distortion(valuation.values(summary.x)[1], by_year, years.weights)

    gradient = gradient_of(formula, valuation, visit=add)
    for word, each in gradient_of(added(shifts), valuation).items() if shifts else ():
        gradient[word] = gradient.get(word, 0.0) + each
    return found, gradient


def _as_quantile(node: Expr, valuation: YearlyValuation, years: Years) -> Expr:
    """A formula that moves with the prices as prob(x <= 0) does: minus the density, times the quantile of x there."""
    excess, chance = excess_of(summary_of(node).x), valuation.number(node)
    slope = _quantile_slope(valuation.values(excess)[1], years, 1 - chance) if 0 < chance < 1 - NOISE else 0.0
    return -value_at_risk(excess, chance) / slope if slope > 0 else ZERO


def window(tail: Numbers, years: Years) -> tuple[Numbers, Numbers, Numbers]:
    """A commoner and a rarer chance beside a tail's, and the width over which their quantiles give its slope.

    This is Siddiqui's difference quotient, taken in the log odds, in which a tail is nearly straight. As in Hall and
    Sheather's rule, it narrows with the cube root of the years in the tail.
    """
    variance = tail * (1 - tail)
    reach = 2 / np.cbrt(np.maximum(years.table.years * variance, 1))
    commoner, rarer = (tail / (tail + (1 - tail) * np.exp(side * reach)) for side in (-1, 1))
    return commoner, rarer, 2 * reach * variance


def _quantile_slope(values: Array, years: Years, tail: float) -> float:
    *chances, width = window(tail, years)
    low, high = (exceeded_with(values, years.weights, float(each)) for each in chances)
    return (high - low) / float(width)


def _of_distortion(values: Array, distorted: Array, weights: Array) -> Array:
    """The integral of g'(S) up to each year's value. A year's g' is its distorted weight over its own."""
    counted = np.flatnonzero(distorted)
    falling = counted[np.argsort(-values[counted])]
    found = np.zeros(len(values))
    found[falling[:-1]] = tail_sums(-np.diff(values[falling]) * distorted[falling[1:]] / weights[falling[1:]])
    return found


@dataclass(frozen=True)
class _Price:
    """The influences on a treaty's premium at 100%, and the derivative by that of each word that it moves."""

    influence: Numbers
    slopes: Given


_PRICES: WeakKeyDictionary[Account, _Price | None] = WeakKeyDictionary()


def through_prices(gradient: Given, ledger: Ledger) -> Numbers:
    """The influences that come by way of the prices, on a figure with these derivatives by the ledger's words."""
    found: Numbers = 0.0
    if not any(word is NET or str(word).rpartition(".")[2] in _PRICED for word in gradient):
        return found
    for account in ledger.accounts.values():
        if account not in _PRICES:
            _PRICES[account] = _price_of(account)
        if price := _PRICES[account]:
            moved = sum(np.sum(gradient[word] * slope) for word, slope in price.slopes.items() if word in gradient)
            found = found + moved * price.influence if moved else found
    return found


_PRICED = {str(word): word for word in FLOWS if word is not COVER}


def _price_of(account: Account) -> _Price | None:
    """None if the treaty is not bought, or its price is the same whatever the years."""
    treaty = account.treaty
    formula = formulas_of(treaty)[PREMIUM]
    if not account.share or not any(
        node.is_summary or node is RATE or node is CHANCE_OF_ANY for node in walk(formula, treaty.rate_on_line)
    ):
        return None
    given = {word: account.at_100(plain) for word, plain in primitives_in(formula, treaty).items()}
    influence, gradient = _through_summaries(formula, YearlyValuation(account.years.weights, given), account.years)
    if slope := gradient.get(own(treaty.name, RATED_PREMIUM)):
        influence = influence + slope * _of_rate_on_line(account)
    premium = account.at_100(PREMIUM)
    step = DIFFERENCE_STEP * premium or DIFFERENCE_STEP
    dearer = replace(account, treaty=treaty.priced_at(premium + step))
    slopes = {word: (dearer.placed(word) - account.placed(word)) / step for word in _PRICED.values()}
    net = sum(FLOWS[word].sign * each for word, each in slopes.items())
    return _Price(influence, {NET: net, **slopes, **{own(treaty.name, word): each for word, each in slopes.items()}})


def _of_rate_on_line(account: Account) -> Numbers:
    """Each amount adds to `rate` at the levels that it passes, and each year's largest to `chance`."""
    years, subject, contract = account.years, account.subject, account.whole
    attachment = contract.starts[contract.slopes != 0].min(initial=np.inf)
    hit = subject.amounts > attachment
    if not hit.any():
        return 0.0
    amounts, peaks = exceedances(subject, years, attachment)
    spaced = amounts.values[np.linspace(0, len(amounts.values) - 1, _LEVELS_RATED).astype(int)]
    edges = np.union1d(spaced, contract.starts[contract.starts < spaced[-1]])
    levels = (edges[:-1] + edges[1:]) / 2
    point = Point({LOSS: levels, RATE: amounts.weight_above(levels), CHANCE_OF_ANY: peaks.weight_above(levels)})

    def added_by(word: Expr, reached: Array) -> Array:
        costs = point(derivative(account.treaty.rate_on_line, {word: 1.0})) * np.diff(contract(edges))
        return np.interp(reached, edges, np.append(0.0, np.cumsum(costs)))

    year, reached = subject.year[hit], subject.amounts[hit]
    return years.totals(year, added_by(RATE, reached)) + added_by(CHANCE_OF_ANY, years.largest(year, reached))
