"""Limits on one treaty's cash flows, over a box of its terms and a range of the loss that it sees.

A layer's recovery rises with each amount and with its limit, and falls with its attachment and its annual deductible.
So its limits are its values at two corners of the box. The other cash flows follow by their formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lpdesign.arrays import Array, Numbers, ratio, tail_sums
from lpdesign.contracts.account import passed_by_event_limit
from lpdesign.contracts.cash_flows import formulas_of, primitives_in
from lpdesign.contracts.rate_on_line import exceedances, panel_edges, panel_levels
from lpdesign.contracts.treaties import Layer, Quote, Treaty, share_of
from lpdesign.formulas.algebra import ZERO, summands, total
from lpdesign.formulas.expression import COVER, LOSS, Expr
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.yearly import CHANCE_OF_ANY, INCOME, LIMIT, PREMIUM, RATE, RATED_PREMIUM, own
from lpdesign.losses.years import Subject, Years
from lpdesign.solvers.core.intervals import Interval, product_of
from lpdesign.solvers.programme.intervals.words import WordIntervals, scaled, sum_of


@dataclass(frozen=True, eq=False)
class Seen:
    """The least and the most of each amount that a treaty sees, which are one object if no choice moves them."""

    weights: Array
    low: Subject
    high: Subject
    income: Interval

    def totals(self, amounts: Interval) -> Interval:
        """The sums within each year."""
        return on_both(lambda each: np.bincount(self.low.year, each, len(self.weights)), amounts)

    @property
    def amounts(self) -> Interval:
        """The least and the most of each amount."""
        return self.low.amounts, self.high.amounts


def on_both(rising: Callable[[Numbers], Numbers], limits: Interval) -> Interval:
    """Limits on a rising function, which stay one object if they were."""
    low = rising(limits[0])
    return low, low if limits[0] is limits[1] else rising(limits[1])


def fraction(part: Interval, whole: Interval) -> Interval:
    """Limits on part / whole, for a part that lies between 0 and the whole."""
    most = np.where(whole[0] > 0, ratio(part[1], whole[0]), part[1] > 0)
    return ratio(part[0], whole[1]), np.minimum(most, 1.0)


class RatedLayers:
    """Limits on what a rate on line charges for any layer within a treaty's box."""

    def __init__(self, treaty: Treaty, seen: Seen, years: Years, curve: Expr) -> None:
        self._curve, (least, most) = curve, treaty.box
        self._passing = on_both(lambda each: exceedances(each, years, least.attachment), (seen.low, seen.high))
        self.top = float(seen.high.amounts.max(initial=0.0))
        levels = [[least.attachment, most.attachment + most.limit], *(each[0].values for each in self._passing)]
        edges = panel_edges(self._curve, np.concatenate(levels))
        self._edges = edges[edges >= least.attachment]
        rates, widths = self._rates(self._edges[:-1], self._edges[1:])
        self._above = on_both(lambda each: np.append(tail_sums((each * widths).sum(axis=1)), 0.0), rates)
        self._is_falling = all(np.all(np.diff(each.ravel()) <= 0) for each in rates)
        self._rebate = float((np.minimum(rates[0], 0.0) * widths).sum())
        self._is_free_above = not np.any(rates[1][-1] > 0)
        self._from_level = cache(self._charged_from)

    def _rates(self, lower: Array, upper: Array) -> tuple[Interval, Array]:
        levels, widths = panel_levels(self._curve, lower, upper)
        words = {
            LOSS: (levels, levels),
            RATE: on_both(lambda each: each[0].weight_above(lower[:, None]), self._passing),
            CHANCE_OF_ANY: on_both(lambda each: each[1].weight_above(lower[:, None]).clip(max=1), self._passing),
        }
        rates = WordIntervals(np.ones(1), words.__getitem__).interval(self._curve)
        return on_both(lambda each: np.broadcast_to(each, levels.shape), rates), widths

    def _charged_from(self, level: float) -> Array:
        """The least and the most that is charged from a level up to the last edge."""
        if level == np.inf:
            return np.full(2, 0.0 if self._is_free_above else -np.inf)
        above = min(int(np.searchsorted(self._edges, level)), len(self._edges) - 1)
        rates, widths = self._rates(np.array([level]), self._edges[[above]])
        return np.array([self._above[side][above] + np.sum(rates[side] * widths) for side in (0, 1)])

    def _between(self, lower: float, upper: float) -> Array:
        return self._from_level(lower) - self._from_level(upper) if upper > lower else np.zeros(2)

    def of(self, low: Layer, high: Layer) -> Interval:
        """For a box of layers. Where the rate never rises with the level, a higher layer is never dearer."""
        if self._is_falling or low[:2] == high[:2]:
            least = self._between(high.attachment, high.attachment + low.limit)[0]
            most = self._between(low.attachment, low.attachment + high.limit)[1]
        else:
            least = self._between(high.attachment, low.attachment + low.limit)[0] + self._rebate
            most = self._between(low.attachment, high.attachment + high.limit)[1] - self._rebate
        return least, least if least == most else most


@dataclass(frozen=True, eq=False)
class IntervalAccount:
    """A treaty's words at 100%, over the box from `low` to `high`. A designed one may pay any part of an amount."""

    treaty: Treaty
    seen: Seen
    low: Layer
    high: Layer
    rated: Callable[[Expr], RatedLayers]  # for any rate on line

    @cached_property
    def _is_exact(self) -> bool:
        is_shaped = self.treaty.quote is not None or not self.treaty.is_chosen
        return is_shaped and self.low[:-1] == self.high[:-1] and self.seen.low is self.seen.high

    @property
    def shares(self) -> Interval:
        """Limits on the share that is placed, which is 0 where the limit is."""
        return share_of(self.low), share_of(self.high)

    @cached_property
    def _in_layers(self) -> Interval:
        """What it pays on each amount, before an event limit and annual terms."""
        least, most = self.seen.amounts
        if self.treaty.contract is not None:
            return on_both(self.treaty.contract, self.seen.amounts)
        if self.treaty.quote is None:
            return np.zeros_like(least), most
        most = np.clip(most - self.low.attachment, 0, self.high.limit)
        return most if self._is_exact else np.clip(least - self.high.attachment, 0, self.low.limit), most

    def _passed_by_event_limit(self, paid: Array) -> Numbers:
        event = self.seen.low.event
        return 1.0 if event is None else passed_by_event_limit(paid, event, self.treaty.event_limit)

    @cached_property
    def _in_year(self) -> Interval:
        """What it pays in each year, before annual terms."""
        return self.seen.totals(on_both(lambda paid: paid * self._passed_by_event_limit(paid), self._in_layers))

    @cached_property
    def _recovery(self) -> Interval:
        quote, (least, most) = self.treaty.quote or Quote(), self._in_year
        most = np.clip(most - self.low.annual_deductible, 0, quote.most_in_year_with(self.high.limit))
        if self._is_exact:
            return most, most
        return np.clip(least - self.high.annual_deductible, 0, quote.most_in_year_with(self.low.limit)), most

    def fractions_paid(self) -> Interval:
        """The part of each amount that the placed share pays."""
        paid = fraction(self._in_layers, self.seen.amounts)
        if self.treaty.has_annual_terms:
            yearly = fraction(self._recovery, self._in_year)
            paid = product_of(paid, on_both(lambda each: each[self.seen.low.year], yearly))
        # The more that an event's risks are paid, the smaller is the part that its limit lets through.
        most_passed, least_passed = on_both(self._passed_by_event_limit, self._in_layers)
        return self.shares[0] * least_passed * paid[0], self.shares[1] * most_passed * paid[1]

    def at_100(self, *words: Expr) -> list[Interval]:
        """Limits on some of the treaty's own words, if all of it were placed."""
        formulas = [formulas_of(self.treaty)[word] for word in words]
        plain = {word: each for formula in formulas for word, each in primitives_in(formula, self.treaty).items()}
        intervals = WordIntervals(self.seen.weights, lambda word: self._primitive(plain[word]))
        with np.errstate(all="ignore"):
            return [intervals.interval(formula) for formula in formulas]

    def margin(self, premium: Interval, recovery: Interval) -> Interval:
        """Limits on a quote's premium less its expected recovery, given limits on each.

        The two move together, so their limits alone leave too much room. Without annual terms the expected recovery is
        the integral of `rate` over the layer, and the margin that of the rate on line less `rate`.
        """
        least, most = sum_of([premium, scaled(recovery, -1)])
        treaty = self.treaty
        if self._is_exact or treaty.quote is None or treaty.minimum_premium:
            return least, most
        expected, rated = mean(own(treaty.name, COVER)), own(treaty.name, RATED_PREMIUM)
        formula = formulas_of(treaty)[PREMIUM] - (expected if treaty.rate_on_line is ZERO else rated)
        plain = primitives_in(formula, treaty)
        low, high = WordIntervals(self.seen.weights, lambda word: self._primitive(plain[word])).interval(
            total(*summands(formula))
        )
        if treaty.rate_on_line is not ZERO:
            loading = self.rated(treaty.rate_on_line - RATE).of(self.low, self.high)
            is_capped = treaty.has_annual_terms or treaty.event_limit < np.inf
            low, high = low + loading[0], np.inf if is_capped else high + loading[1]
        return max(least, low), min(most, high)

    def _primitive(self, word: Expr) -> Interval:
        if word is COVER:
            return self._recovery
        if word is LOSS:
            return self.seen.totals(self.seen.amounts)
        if word is INCOME:
            return self.seen.income
        if word is LIMIT:
            return self.low.limit, self.low.limit if self._is_exact else self.high.limit
        assert word is RATED_PREMIUM
        rated = self.rated(self.treaty.rate_on_line)
        if self.treaty.quote is not None:
            return rated.of(self.low, self.high)
        if self.treaty.contract is not None:
            layers = (Layer(start, end - start, 0.0, slope) for start, end, _, slope in self.treaty.contract.segments)
            return sum_of(scaled(rated.of(each, each), each.share) for each in layers if each.share)
        # Nothing is designed above the largest amount, but a cover may be carried on there where that is free.
        step = self.treaty.round_to or 0.0
        return rated.of(self.low._replace(limit=0.0), self.high._replace(limit=rated.top + step))
