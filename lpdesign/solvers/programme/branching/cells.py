"""One treaty's cells, which are boxes of its terms, and the limits on what each pays.

A cell is a row of `low` and the same row of `high`, in the order of a `Layer`. Its cash flows are its share times those
at 100%, so cells that differ only in their shares use one column of the `PaymentTable`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts.cash_flows import formulas_of
from lpdesign.contracts.treaties import Layer
from lpdesign.formulas.expression import COVER, LOSS, Expr, scalar
from lpdesign.formulas.yearly import BOUGHT, PREMIUM, SHARE, own, words_in
from lpdesign.losses.years import Subject, Years
from lpdesign.solvers.core.intervals import Interval
from lpdesign.solvers.programme.branching.work import AMOUNT, CALL, COLUMN, ELEMENT, Work
from lpdesign.solvers.programme.intervals.accounts import IntervalAccount, Seen, on_both
from lpdesign.solvers.programme.intervals.words import scaled, sum_of
from lpdesign.tolerances import HUGE

ATTACHMENT_AT, LIMIT_AT, DEDUCTIBLE_AT, SHARE_AT = range(4)
# A treaty's word, or the mean of one; or two levels, for what it pays on the part of a loss between them.
Feature = Expr | tuple[float, float]
Rates = Mapping[Feature, float]
# One more feature: the premium less the expected recovery.
MARGIN = scalar("margin")
# A table that holds more numbers than this is left to the regions that use it, and a new one is begun.
_MOST_NUMBERS = 12_000_000


class _Growing:
    """An array that is added to at its end."""

    def __init__(self, kind: type = float) -> None:
        self.values: Array = np.empty(64, kind)
        self.size = 0

    def add(self, more: Numbers) -> int:
        start, self.size = self.size, self.size + np.size(more)
        if self.size > len(self.values):
            self.values = np.resize(self.values, 2 * self.size)
        self.values[start : self.size] = more
        return start


class PaymentTable:
    """The least and the most of some of a treaty's words at 100%, with a column for each box of terms.

    The years are ranked by their largest amount. A layer is then reached in the first few of them only, and pays the
    same in all the rest. So a column holds those first years, and one more entry for the rest.
    """

    def __init__(self, account: IntervalAccount, years: Years, words: Sequence[Expr], work: Work) -> None:
        self._account, self._words, self._work = account, words, work
        treaty, seen = account.treaty, account.seen
        sees_all = any(own(treaty.name, LOSS) in set(words_in(formulas_of(treaty)[word])) for word in words)
        self._floor = -np.inf if sees_all else treaty.box[0].attachment
        kept = np.flatnonzero(seen.high.amounts > self._floor)
        peaks = years.largest(seen.high.year[kept], seen.high.amounts[kept])
        reached = np.flatnonzero(peaks)
        self.ranked = reached[np.argsort(-peaks[reached])]
        self.peaks, self._weights = peaks[self.ranked], years.weights[self.ranked]
        self._rank = np.full(len(years), len(reached))
        self._rank[self.ranked] = np.arange(len(reached))
        self._sort_amounts(kept)
        self._columns: dict[tuple[float, ...], int] = {}
        self._numbers, self._lengths = _Growing(), _Growing(int)
        self._starts = {word: (_Growing(int), _Growing(int)) for word in words if word.per_loss}
        self._totals = {word: (_Growing(), _Growing()) for word in (*words, MARGIN)}
        work.add(COLUMN + AMOUNT * (len(seen.high.amounts) / 4 + 4 * len(kept)))

    def _sort_amounts(self, kept: Array) -> None:
        seen = self._account.seen
        year, event = self._rank[seen.low.year[kept]], seen.low.event
        by_year = np.argsort(year) if event is None else np.lexsort((event[kept], year))
        self._year, kept = year[by_year], kept[by_year]
        self._amounts = on_both(lambda each: each[kept], seen.amounts)
        # Events are numbered again in this order, so that the first years have the lowest numbers.
        self._event = None if event is None else np.cumsum(np.diff(event[kept], prepend=-1) != 0) * (event[kept] > 0)

    @property
    def is_full(self) -> bool:
        """Whether it is time for a new table."""
        return self._numbers.size > _MOST_NUMBERS

    def years_above(self, levels: Numbers) -> Numbers:
        """The number of years in which some amount may pass each level."""
        return len(self.peaks) - np.searchsorted(self.peaks[::-1], levels, side="right")

    def columns(self, low: Array, high: Array) -> Array:
        """The column of each cell. Those that are new are valued."""
        keys = list(map(tuple, np.hstack([low[:, :SHARE_AT], high[:, :SHARE_AT]]).tolist()))
        for key in keys:
            if key not in self._columns:
                self._columns[key] = self._add(Layer._make((*key[:SHARE_AT], 1.0)), Layer._make((*key[SHARE_AT:], 1.0)))
        return np.array([self._columns[key] for key in keys])

    def _add(self, low: Layer, high: Layer) -> int:
        length = int(self.years_above(low.attachment if np.isfinite(self._floor) else 0.0)) if high.limit else 0
        seen = self._in_first_years(length)
        account = replace(self._account, seen=seen, low=low, high=high)
        limits = account.at_100(*self._words) if high.limit else []
        for word, (least, most) in zip(self._words, limits or [(0.0, 0.0)] * len(self._words), strict=True):
            ends = [np.fmax(least, -HUGE).clip(max=HUGE), np.fmin(most, HUGE).clip(min=-HUGE)]
            if word.per_loss:
                ends = [np.broadcast_to(each, length + 1) for each in ends]
                start = self._numbers.add(ends[0])
                self._starts[word][0].add(start)
                self._starts[word][1].add(start if least is most else self._numbers.add(ends[1]))
            for totals, end in zip(self._totals[word], ends, strict=True):
                totals.add(seen.weights @ end if word.per_loss else end)
        self._add_margin(account)
        self._work.add(COLUMN + AMOUNT * (len(seen.low.year) + length * len(self._starts)))
        return self._lengths.add(length)

    def _add_margin(self, account: IntervalAccount) -> None:
        limits, column = (0.0, 0.0), np.array(self._lengths.size)
        if account.high.limit and {PREMIUM, COVER} <= self._totals.keys():
            limits = account.margin(self.total(PREMIUM, column), self.total(COVER, column))
        for totals, end in zip(self._totals[MARGIN], limits, strict=True):
            totals.add(end)

    def _in_first_years(self, length: int) -> Seen:
        end, weights = np.searchsorted(self._year, length), self._weights[:length]
        year, event = self._year[:end], None if self._event is None else self._event[:end]
        low, high = on_both(lambda amounts: Subject(amounts[:end], year, year, None, event), self._amounts)
        return Seen(np.append(weights, max(1 - weights.sum(), 0.0)), low, high, self._account.seen.income)

    def yearly(self, rates: Rates, columns: Array, years: Array) -> Interval:
        """Limits on a sum of yearly words: a row for each column, with an entry for each of these years."""
        places = np.minimum(self._rank[years], self._lengths.values[columns, None])
        least, most = np.zeros((2, *places.shape))
        for word in filter(rates.__contains__, self._starts):
            starts = [each.values[columns, None] for each in self._starts[word]]
            low = self._numbers.values[starts[0] + places]
            ends = low, low if np.array_equal(starts[0], starts[1]) else self._numbers.values[starts[1] + places]
            low, high = scaled(ends, rates[word])
            least += low
            most += high
            self._work.add(CALL + 3 * ELEMENT * places.size)
        return least, most

    def total(self, feature: Expr, columns: Array) -> Interval:
        """Limits on a word that is one number, or on the mean of a yearly word."""
        least, most = self._totals[feature.args[0] if feature.is_summary else feature]
        return least.values[columns], most.values[columns]

    def add_middle(self, rates: Rates, column: int, share: float, into: Array) -> float:
        """Add the middle of a column's limits to an array of all the years, but for a constant that is returned."""
        length = self._lengths.values[column]
        paid = np.zeros(length + 1)
        for word in filter(rates.__contains__, self._starts):
            for start in (each.values[column] for each in self._starts[word]):
                paid += share * rates[word] / 2 * self._numbers.values[start : start + length + 1]
        into[self.ranked[:length]] += paid[:-1] - paid[-1]
        self._work.add(CALL + 4 * ELEMENT * length)
        return float(paid[-1])


@dataclass(frozen=True, eq=False)
class Cells:
    """Those of a treaty's cells that may still hold a good design."""

    table: PaymentTable
    low: Array
    high: Array
    columns: Array

    @classmethod
    def of(cls, table: PaymentTable, low: Array, high: Array) -> "Cells":
        """The cells with these corners."""
        return cls(table, low, high, table.columns(low, high))

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, kept: Array) -> "Cells":
        return Cells(self.table, self.low[kept], self.high[kept], self.columns[kept])

    @cached_property
    def shares(self) -> Array:
        """The least and the greatest share of each cell, in two rows."""
        return np.array([self.low[:, SHARE_AT], self.high[:, SHARE_AT]]) * (self.high[:, LIMIT_AT] > 0)

    def least(self, whole: Array) -> Array:
        """The least of each cell's share times its row of figures at 100%."""
        low, high = self.shares if whole.ndim == 1 else self.shares[:, :, None]
        return low * whole if np.array_equal(low, high) else np.minimum(low * whole, high * whole)

    def most(self, whole: Array) -> Array:
        """The most of the same."""
        return -self.least(-whole)

    def counted(self, rates: Rates) -> Array:
        """What each cell adds by being bought at all. Where that matters, a cell is bought wholly or not at all."""
        return rates.get(BOUGHT, 0.0) * (self.shares[1] > 0)

    def whole(self, rates: Rates, years: Array | None = None) -> Interval:
        """Limits on a sum of features at 100%, for each cell and perhaps each of these years."""
        numbers = ((each, rate) for each, rate in rates.items() if isinstance(each, tuple) or not each.per_loss)
        least, most = sum_of([(np.zeros(len(self)),) * 2, *(scaled(self._of(each), rate) for each, rate in numbers)])
        if years is None:
            return least, most
        low, high = self.table.yearly(rates, self.columns, years)
        low += least[:, None]
        high += most[:, None]
        return low, high

    def _of(self, feature: Feature) -> Interval:
        if isinstance(feature, tuple):
            return self._paid_between(*feature)
        if feature is SHARE or feature is BOUGHT:
            return (float(feature is SHARE),) * 2
        return self.table.total(feature, self.columns)

    def _paid_between(self, lower: float, upper: float) -> Interval:
        """As a layer moves up, its overlap with a stretch of levels grows and then shrinks."""

        def overlap(attachment: Array, limit: Array) -> Array:
            return np.maximum(np.minimum(attachment + limit, upper) - np.maximum(attachment, lower), 0.0)

        lowest, highest = self.low[:, ATTACHMENT_AT], self.high[:, ATTACHMENT_AT]
        least = np.minimum(overlap(lowest, self.low[:, LIMIT_AT]), overlap(highest, self.low[:, LIMIT_AT]))
        return least, overlap(np.clip(lower, lowest, highest), self.high[:, LIMIT_AT])
