"""Sets of designs, each made of some cells of every treaty, and the values that sums take over them."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts.treaties import Layer, Quote, Treaty, treaties_below
from lpdesign.errors import InfeasibleError, UndefinedError
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.outcome import largest_first
from lpdesign.formulas.yearly import BOUGHT, YearlyValuation, own
from lpdesign.solvers.core.intervals import Interval
from lpdesign.solvers.programme.branching.cells import (
    ATTACHMENT_AT,
    DEDUCTIBLE_AT,
    LIMIT_AT,
    SHARE_AT,
    Cells,
    PaymentTable,
)
from lpdesign.solvers.programme.branching.layers import Layered, Layers, term_values
from lpdesign.solvers.programme.branching.rows import Additive, Limit, RowWriter
from lpdesign.solvers.programme.branching.work import AMOUNT, CALL, COLUMN, ELEMENT, Work
from lpdesign.solvers.programme.gradients import gradient_of
from lpdesign.solvers.programme.intervals.ledger import IntervalLedger
from lpdesign.solvers.programme.intervals.words import WordIntervals, middle, scaled, sum_of
from lpdesign.solvers.programme.problem import exposed
from lpdesign.tolerances import NOISE, ROUNDING

# So many tables are kept for the treaties whose loss depends on the choice.
_KEPT_TABLES = 12

Corners = Mapping[str, tuple[Array, Array]]
# For each treaty, some cells by position, each with its weight and a share. The heaviest comes first.
Mixture = dict[str, list[tuple[int, float, float]]]


class Space:
    """All the designs of a layered problem. `treaties` are those whose figures depend on the choice.

    `values` holds the `term_values` of each.
    """

    def __init__(self, layered: Layered) -> None:
        self.layered, self.problem, self.work = layered, layered.problem, Work(layered.stated)
        self.weights = self.problem.years.weights
        later = exposed(self.problem)
        self.treaties = {each.name: each for each in self.problem.treaties if each.is_chosen or each in later}
        self.rows = RowWriter(layered, list(self.treaties.values()))
        self.below = {
            name: [each.name for each in treaties_below(treaty, self.problem.treaties) if each.name in self.treaties]
            for name, treaty in self.treaties.items()
        }
        self.stacked = {name for each in layered.stacked for name in each[:2]}
        self.values = {name: term_values(each, self.treaties) for name, each in self.treaties.items()}
        self._words = self.problem.words()
        self._tables: OrderedDict[tuple[object, ...], PaymentTable] = OrderedDict()

    @cached_property
    def _by_gross(self) -> Array:
        return np.argsort(-self.problem.years.gross, kind="stable")

    def typical_years(self, count: int) -> Array:
        """About so many years from the worst down, with more of the bad ones."""
        return self._by_gross[np.unique(np.geomspace(1, len(self.weights), count).astype(int)) - 1]

    def is_counted(self, name: str) -> bool:
        """Whether it matters that a treaty is bought at all, so that a share of 0 is a choice apart."""
        quote = self.treaties[name].quote or Quote(share=(1.0, 1.0))
        return quote.share[0] == 0 < quote.share[1] and (quote.least_share > 0 or own(name, BOUGHT) in self._words)

    def least_share(self, name: str) -> float:
        """The least share of a treaty that is bought."""
        treaty, shares = self.treaties[name], self.values[name][SHARE_AT]
        least = max(treaty.box[0].share, (treaty.quote or Quote()).least_share, NOISE * self.is_counted(name))
        return least if shares is None else float(shares[shares >= least * (1 - ROUNDING)].min(initial=np.inf))

    def whole(self) -> "Region":
        """Every design. A limit of 0 has a cell of its own, and so has a share of 0 where that is a choice apart."""
        corners = {}
        for name, treaty in self.treaties.items():
            low, high = np.array(treaty.box)
            cells, limits = [], self.values[name][LIMIT_AT]
            if low[LIMIT_AT] == 0 < high[LIMIT_AT] and limits is not None:
                cells.append((low.copy(), np.array([high[ATTACHMENT_AT], 0.0, *low[DEDUCTIBLE_AT:]])))
                low[LIMIT_AT] = limits[1]
            if self.is_counted(name):
                cells.append((low.copy(), np.append(high[:SHARE_AT], 0.0)))
            low[SHARE_AT] = self.least_share(name)
            cells += [(low, high)] * bool(low[SHARE_AT] <= high[SHARE_AT])
            if not cells:
                raise InfeasibleError
            corners[name] = tuple(np.transpose(cells, (1, 0, 2)))
        return self.region(corners)

    def at(self, point: Layers, like: "Region | None" = None) -> "Region":
        """The region of one design. It shares what it can with that of another."""
        changed = (name for name in self.treaties if like is None or like.point[name] != point[name])
        return self.region({name: (np.array([point[name]]),) * 2 for name in changed}, like)

    def region(self, corners: Corners, like: "Region | None" = None) -> "Region":
        """The region with these cells, and for the other treaties those of `like`."""
        old = like.cells if like else {}
        corners = {name: (each.low, each.high) for name, each in old.items()} | dict(corners)
        hulls = cache(lambda name: (Layer(*corners[name][0].min(axis=0)), Layer(*corners[name][1].max(axis=0))))
        ledger = cache(lambda: IntervalLedger(self.problem, {name: hulls(name) for name in corners}))
        cells = {}
        for name in self.treaties:
            low, high = corners[name]
            is_same = name in old and old[name].low is low
            if is_same and all(corners[each][0] is old[each].low for each in self.below[name]):
                cells[name] = old[name]
                continue
            key: tuple[object, ...] = name, *map(hulls, self.below[name])
            if key not in self._tables or self._tables[key].is_full:
                self._tables[key] = self._new_table(self.treaties[name], ledger())
            self._tables.move_to_end(key)
            cells[name] = Cells.of(self._tables[key], low, high)
        for key in [each for each in self._tables if len(each) > 1][:-_KEPT_TABLES]:
            del self._tables[key]
        return Region(self, cells, ledger)

    def _new_table(self, treaty: Treaty, ledger: IntervalLedger) -> PaymentTable:
        below = len(self.below[treaty.name])
        self.work.add(below * (COLUMN + 2 * AMOUNT * len(self.problem.years.table.amounts)))
        return PaymentTable(ledger.account(treaty), self.problem.years, self.rows.words_of(treaty), self.work)


@dataclass(frozen=True, eq=False)
class Region:
    """The designs that take one cell of each treaty. `ledger` gives limits over a box that holds them all."""

    space: Space
    cells: Mapping[str, Cells]
    ledger: Callable[[], IntervalLedger]

    @cached_property
    def point(self) -> Layers:
        """The least terms of each treaty's first cell."""
        return {name: Layer(*each.low[0].tolist()) for name, each in self.cells.items()}

    @cached_property
    def _loose(self) -> WordIntervals:
        self.space.work.add(4 * COLUMN + 3 * AMOUNT * len(self.space.problem.years.table.amounts))
        return self.ledger().intervals()

    def offset(self, additive: Additive, years: Array | None = None) -> Interval:
        """Limits on the part of a sum that is no treaty's own, in these years or in all."""
        loose = (scaled(self._loose.interval(term), rate) for term, rate in additive.loose.items())
        limits = sum_of([(additive.offset,) * 2, *loose]) if additive.loose else (additive.offset,) * 2
        return tuple(each[years] if np.ndim(each) and years is not None else each for each in limits)

    def limits(self, additive: Additive, is_yearly: bool) -> Interval:
        """Limits on a sum over the whole region."""
        least, most = self.offset(additive)
        for name, rates in additive.rates.items():
            cells = self.cells[name]
            low, high = cells.whole(rates, np.arange(len(self.space.weights)) if is_yearly else None)
            counted = cells.counted(rates)[:, None] if is_yearly else cells.counted(rates)
            least, most = (
                least + (cells.least(low) + counted).min(axis=0),
                most + (cells.most(high) + counted).max(axis=0),
            )
        return least, most

    def limits_of(self, formula: Expr, sums: Mapping[Expr, Additive]) -> tuple[float, float]:
        """Limits on a formula of sums. If it is nowhere defined, they limit nothing."""
        if formula is ZERO:
            return 0.0, 0.0
        self.space.work.add(formula.size * (CALL + 3 * ELEMENT * len(self.space.weights)))
        return WordIntervals(self.space.weights, lambda word: self.limits(sums[word], word.per_loss)).of(formula)

    def value(self, additive: Additive, is_yearly: bool, mixture: Mixture | None = None) -> Numbers:
        """The middle of a sum's limits, for a mixture of cells or for the first of each treaty."""
        values = middle(self.offset(additive)) + (np.zeros(len(self.space.weights)) if is_yearly else 0.0)
        constant = 0.0
        for name, rates in additive.rates.items():
            cells = self.cells[name]
            middles = middle(cells.whole(rates))
            for cell, weight, share in (mixture or {}).get(name) or [(0, 1.0, cells.shares[0, 0])]:
                constant += weight * (share * middles[cell] + cells.counted(rates)[cell])
                if is_yearly and share:
                    constant += cells.table.add_middle(rates, cells.columns[cell], weight * share, values)
        self.space.work.add(CALL * len(additive.rates) + 2 * ELEMENT * np.size(values))
        return values + constant

    def valuation(self, sums: Mapping[Expr, Additive], mixture: Mixture | None = None) -> YearlyValuation:
        """What values formulas of these sums there."""
        self.space.work.add(COLUMN + 20 * ELEMENT * len(self.space.weights) * bool(sums))
        return YearlyValuation(
            self.space.weights, {word: self.value(each, word.per_loss, mixture) for word, each in sums.items()}
        )

    def excess(self, limit: Limit) -> float:
        """By how much a region of one design fails a limit. It is infinite if some term is undefined there."""
        term = self.value(limit.term, limit.allowed is not None)
        if limit.allowed is not None:
            falling, excused = self.ranked(term, limit.allowed)
            term = term[falling[excused]] if excused < len(falling) else -np.inf
        return float(term) + self.number(limit.convex + limit.other, limit.sums)

    def number(self, formula: Expr, sums: Mapping[Expr, Additive]) -> float:
        """The value of a formula of sums in a region of one design, or infinity if it has none."""
        try:
            return formula.value if formula.is_number else self.valuation(sums).number(formula)
        except UndefinedError:
            return np.inf

    def ranked(self, values: Array, allowed: float) -> tuple[Array, int]:
        """The worst years in falling order, and how many of them are within the weight that is allowed."""
        falling = largest_first(values, self.space.weights, allowed)
        self.space.work.add(CALL + 3 * ELEMENT * len(values) + AMOUNT * len(falling))
        return falling, int(np.searchsorted(np.cumsum(self.space.weights[falling]), allowed, side="right"))


class Weighed(NamedTuple):
    """A sum times a number; or a yearly sum in some years, each times its weight."""

    additive: Additive
    years: Array | None
    weights: Numbers


@dataclass(frozen=True, eq=False)
class Cut:
    """A limit as one linear inequality: constant + the parts + the limit's `other` term <= 0."""

    limit: Limit
    constant: float
    parts: Sequence[Weighed]
    _known: WeakKeyDictionary[PaymentTable, dict[int, tuple[float, float]]] = field(default_factory=WeakKeyDictionary)

    @classmethod
    def tangent(
        cls, limit: Limit, formula: Expr, valuation: YearlyValuation, term: Weighed, smoothing: float = 0.0
    ) -> "Cut | None":
        """The term, plus the tangent of a formula of the limit's sums. It is None where that has no tangent."""
        try:
            constant, slopes = valuation.number(formula), gradient_of(formula, valuation, smoothing)
        except UndefinedError:
            return None
        parts = [term]
        for word, slope in slopes.items():
            if not np.isfinite(slope).all():
                return None
            constant -= float(np.sum(slope * valuation.lookup(word)))
            years = np.flatnonzero(slope) if word.per_loss else None
            parts.append(Weighed(limit.sums[word], years, slope if years is None else slope[years]))
        return cls(limit, constant, parts) if np.isfinite(constant) else None

    @classmethod
    def of(cls, limit: Limit) -> "Cut":
        """A limit on one number that has no convex term."""
        return cls(limit, 0.0, [Weighed(limit.term, None, 1.0)])

    @classmethod
    def of_convex(cls, limit: Limit, valuation: YearlyValuation) -> "Cut | None":
        """A limit on one number, with its convex term replaced by a tangent, which lies below it."""
        return cls.tangent(limit, limit.convex, valuation, Weighed(limit.term, None, 1.0))

    @cached_property
    def is_between_levels(self) -> bool:
        """Whether it limits what is paid on one loss."""
        return any(isinstance(each, tuple) for rates in self.limit.term.rates.values() for each in rates)

    def takes(self, name: str) -> bool:
        """Whether a treaty has a part in it."""
        return any(name in each.additive.rates for each in self.parts)

    def offset(self, region: Region) -> Interval:
        """Limits on the part that is no treaty's own."""
        parts = (_weighed(region.offset(additive, years), weights) for additive, years, weights in self.parts)
        return sum_of([(self.constant,) * 2, *parts])

    def counted(self, name: str, cells: Cells) -> Array:
        """What each of a treaty's cells adds by being bought at all."""
        return sum(
            (cells.counted(each.rates.get(name, {})) * np.sum(weights) for each, _, weights in self.parts),
            np.zeros(len(cells)),
        )

    def part_of(self, name: str, cells: Cells) -> Array:
        """What a treaty with one cell of one design adds. Weights in several columns make as many rows."""
        total = np.zeros(1)
        for additive, years, weights in self.parts:
            rates = additive.rates.get(name, {})
            values = cells.shares[0, 0] * middle(cells.whole(rates, years))[0] + cells.counted(rates)[0]
            total = total + np.dot(values, weights)
        return total

    def whole(self, name: str, cells: Cells) -> Interval:
        """Limits on what each of a treaty's cells adds at 100%. They are kept, since a cut serves many regions."""
        known, columns = self._known.setdefault(cells.table, {}), cells.columns.tolist()
        new = {column: position for position, column in enumerate(columns) if column not in known}
        if new:
            fresh = cells[np.array(list(new.values()))]
            parts = (
                _weighed(fresh.whole(each.rates.get(name, {}), years), weights) for each, years, weights in self.parts
            )
            known |= dict(zip(new, zip(*sum_of(parts), strict=True), strict=True))
        return tuple(np.array([known[column] for column in columns]).T)


def _weighed(limits: Interval, weights: Numbers) -> Interval:
    if np.ndim(weights) == 0:
        return scaled(limits, weights)
    low, high = (each if np.ndim(each) else np.full(len(weights), each) for each in limits)
    up, down = np.maximum(weights, 0.0), np.minimum(weights, 0.0)
    return low @ up + high @ down, high @ up + low @ down
