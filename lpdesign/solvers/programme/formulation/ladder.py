"""The thin layers between one amount of a treaty's loss and the next, and what they pay in each year.

A cover with no moral hazard is a share of each thin layer. What it pays in a year is linear in those shares, and so is
any weighted sum over the years. The sums are taken in passes over the sorted amounts, and no matrix is ever formed.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array, Numbers, tail_sums
from lpdesign.losses.years import Subject
from lpdesign.solvers.programme.formulation.year_groups import YearGroups

# By a band's two edges: the weight of the amounts that end in it, and the weighted sum of their excess over its foot.
BandSums = dict[tuple[float, float], tuple[Numbers, Numbers]]


class Ladder:
    """Thin layer j runs from levels[j - 1], or from 0, to levels[j].

    `year` is that of the amount at each level. A level that is none of this treaty's amounts is in the year after the
    last, which has no weight.
    """

    def __init__(self, levels: Array, year: Array, years: int) -> None:
        self.levels, self.year, self._years = levels, year, years
        self._by_year: dict[tuple[float, float], tuple[Numbers, ...]] = {}

    @cached_property
    def widths(self) -> Array:
        """The width of each thin layer, which is 0 between equal amounts."""
        return np.diff(self.levels, prepend=0.0)

    @cached_property
    def has_one_a_year(self) -> bool:
        """Whether no year has two amounts."""
        return bool(np.bincount(self.year, minlength=self._years + 1)[:-1].max() <= 1)

    def reached(self, amounts: Array) -> Array:
        """The number of thin layers below each amount."""
        return np.searchsorted(self.levels, amounts, side="right")

    def of_some(self, amounts: Array, year: Array) -> "Ladder":
        """The same thin layers, paying on only these of its amounts."""
        rising = np.argsort(amounts)
        amounts = amounts[rising]
        among_equals = np.arange(len(amounts)) - np.searchsorted(amounts, amounts)
        own_year = np.full(len(self.levels), self._years, np.int32)
        own_year[np.searchsorted(self.levels, amounts) + among_equals] = year[rising]
        return Ladder(self.levels, own_year, self._years)

    def passing(self, year_weights: Array) -> Array:
        """For each thin layer, the sum of the year's weight over the amounts that go through it."""
        return tail_sums(np.append(year_weights, 0.0)[self.year])

    def annual(self, edges: Array, shares: Array) -> Array:
        """What these shares of the bands between the edges pay in each year."""
        first = self.reached(edges[np.argmax(np.append(shares, 1.0) != 0)])
        paid = np.interp(self.levels[first:], edges, np.append(0.0, np.cumsum(shares * np.diff(edges))))
        return np.bincount(self.year[first:], paid, self._years + 1)[:-1].astype(float, copy=False)

    def peaks(self) -> Array:
        """Each year's largest amount."""
        found = np.zeros(self._years + 1)
        np.maximum.at(found, self.year, self.levels)
        return found[:-1]

    def totals(self, edges: Array, year_weights: Array, known: BandSums) -> Array:
        """What each band pays, summed over the years with these weights. `known` keeps the sums of earlier bands."""
        bands = list(pairwise([*edges.tolist(), np.inf]))
        missing = [band for band in bands if band not in known]
        padded = np.append(year_weights, 0.0) if missing else year_weights
        for lower, upper in missing:
            inside = slice(*self.reached(np.array([lower, upper])))
            weights = padded[self.year[inside]]
            known[lower, upper] = weights.sum(), weights @ (self.levels[inside] - lower)
        ending, partial = np.array([known[band] for band in bands]).T
        return _paid(edges, ending, partial)

    def by_group(self, edges: Array, groups: YearGroups, year_weights: Array) -> Array:
        """The same sums within each group of years: a row for each group."""
        labels, weights = np.append(groups.labels, np.int32(groups.count)), np.append(year_weights, 0.0)
        ending, partial = np.zeros((2, len(edges), groups.count + 1))
        bands = list(pairwise([*edges.tolist(), np.inf]))
        self._by_year = {band: self._by_year[band] for band in bands if band in self._by_year}
        for position, band in enumerate(bands):
            year, counts, excesses = self._ending_in(band)
            own_labels, own_weights = labels[year], weights[year]
            ending[position] = np.bincount(own_labels, own_weights * counts, groups.count + 1)
            partial[position] = np.bincount(own_labels, own_weights * excesses, groups.count + 1)
        return _paid(edges, ending, partial)[:, :-1].T

    def _ending_in(self, band: tuple[float, float]) -> tuple[Numbers, Numbers, Array]:
        """The years of the amounts that end in a band, how many each entry stands for, and their excess over its foot.

        A low band can hold several amounts a year. Those are added up by year once, since such a band is seldom split.
        """
        if band in self._by_year:
            return self._by_year[band]
        inside = slice(*self.reached(np.array(band)))
        year, excesses = self.year[inside], self.levels[inside] - band[0]
        if len(year) <= self._years:
            return year, 1.0, excesses
        self._by_year[band] = slice(None), *(np.bincount(year, each, self._years + 1) for each in (None, excesses))
        return self._by_year[band]


def _paid(edges: Array, ending: Array, partial: Array) -> Array:
    """A band pays in part on the amounts that end in it, and in full on those that end above it."""
    above = np.cumsum(ending[:0:-1], axis=0)[::-1]
    return partial[:-1] + (above.T * np.diff(edges)).T


def ladders(subjects: Sequence[Subject], further_levels: Array, years: int) -> list[Ladder]:
    """A ladder for each subject, all with the same levels, so that treaties side by side can be priced together."""
    distinct = list(dict.fromkeys(subjects))
    levels = np.concatenate([*(each.amounts for each in distinct), further_levels])
    rising = np.argsort(levels)
    levels, made, start = levels[rising], {}, 0
    for subject in distinct:
        year = np.full(len(levels), years, np.int32)
        year[start : start + len(subject.year)] = subject.year
        made[subject] = Ladder(levels, year[rising], years)
        start += len(subject.year)
    return [made[subject] for subject in subjects]
