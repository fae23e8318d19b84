"""The years in groups, each of which is one row of the master problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array

# Beyond this many groups the master takes minutes, and splitting stops.
MOST_GROUPS = 6000
# Of the years in groups that a kink runs through, so many nearest to it become groups of their own. The next are
# grouped by their distance, in this many classes that each hold _WIDENING times as many as the one before.
_NEAREST, _CLASSES, _WIDENING = 24, 5, 3
# A group lies on one side of a kink if what lies on the other is below this share of the whole.
_ACROSS_THE_KINK = 1e-13


@dataclass(frozen=True, eq=False)
class YearGroups:
    """`labels` gives each year's group, or `count` for a year that is in none."""

    weights: Array
    labels: Array
    count: int

    @classmethod
    def whole(cls, weights: Array) -> "YearGroups":
        """All the years as one group."""
        return cls(weights, np.zeros(len(weights), np.int32), 1)

    @classmethod
    def singles(cls, weights: Array, years: Array) -> "YearGroups":
        """Each of these years as a group of its own."""
        labels = np.full(len(weights), len(years), np.int32)
        labels[years] = np.arange(len(years))
        return cls(weights, labels, len(years))

    def totals(self, values: Array) -> Array:
        """The sum of a yearly value over each group."""
        return np.bincount(self.labels, values, self.count + 1)[:-1]

    @cached_property
    def mass(self) -> Array:
        """The probability of each group."""
        return self.totals(self.weights)

    @cached_property
    def fractions(self) -> Array:
        """Each year's part of its group. A year of no weight has one too, since conditions hold for it."""
        weights = np.maximum(self.weights, np.finfo(float).tiny)
        return weights / np.append(self.totals(weights), np.inf)[self.labels]

    def means(self, values: Array | float) -> Array:
        """The mean of a yearly value within each group."""
        return self.totals(self.fractions * values) if np.ndim(values) else np.full(self.count, values)

    def split(self, lead: Array) -> "YearGroups":
        """These groups, with those split in which `lead` takes both signs. It is this object if there are none."""
        weighed = self.weights * lead
        above = self.totals(np.maximum(weighed, 0.0))
        below = above - self.totals(weighed)
        is_mixed = np.minimum(above, below) > _ACROSS_THE_KINK * (above + below).sum()
        if not is_mixed.any() or self.count >= MOST_GROUPS:
            return self
        years = np.flatnonzero(is_mixed[self.labels])
        classes = 2 * _by_distance(np.abs(lead[years])) + (lead[years] > 0)
        span = int(classes.max()) + 1
        codes = self.labels.astype(np.int64) * span
        codes[years] += classes
        position = np.cumsum(np.bincount(codes) > 0, dtype=np.int32) - 1
        return YearGroups(self.weights, position[codes], int(position[-1]) + 1)


def _by_distance(distances: Array) -> Array:
    """A class for each of the nearest, then ever wider classes, and one for all the rest."""
    ends = _NEAREST * _WIDENING ** np.arange(_CLASSES + 1)
    near = np.argpartition(distances, min(ends[-1], len(distances) - 1))[: ends[-1]]
    near = near[np.argsort(distances[near])]
    ranks = np.arange(len(near))
    classes = np.full(len(distances), _NEAREST + _CLASSES + 1)
    classes[near] = np.minimum(ranks, _NEAREST) + np.searchsorted(ends, ranks, side="right")
    return classes
