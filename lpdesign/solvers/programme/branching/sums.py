"""Sums over the treaties on a region, cell by cell, and what can be learnt by combining them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array, Numbers, ratio
from lpdesign.solvers.core.intervals import Interval
from lpdesign.solvers.programme.branching.regions import Region
from lpdesign.solvers.programme.branching.work import CALL, ELEMENT
from lpdesign.tolerances import HUGE

# Combinations of cells are listed while a step of that takes no more additions than this.
_MOST_ADDITIONS = 12_000_000
# The listing is begun only if it would take no more than so many steps of that size with nothing ruled out.
_MOST_STEPS_UNPRUNED = 12
# Keeping track of a combination costs as much as so many additions.
_LEAST_WIDTH = 20


@dataclass(frozen=True, eq=False)
class Sums:
    """Some sums that must not pass 0, on a region: limits on their `offset`, and on each treaty's part at 100%.

    A part has a row for each cell and a column for each sum.
    """

    region: Region
    offset: Interval
    whole: Mapping[str, Interval]
    counted: Mapping[str, Array]

    @cached_property
    def least(self) -> dict[str, Array]:
        """The least that each cell adds."""
        return {name: self.region.cells[name].least(low) + self.counted[name] for name, (low, _) in self.whole.items()}

    @cached_property
    def floor(self) -> Array:
        """The least of each sum."""
        return sum((each.min(axis=0) for each in self.least.values()), self.offset[0])

    @cached_property
    def ceiling(self) -> Array:
        """The most of each sum."""
        cells = self.region.cells
        parts = ((cells[name].most(high) + self.counted[name]).max(axis=0) for name, (_, high) in self.whole.items())
        return sum(parts, self.offset[1])

    def __getitem__(self, kept: Array) -> "Sums":
        whole = {name: (low[:, kept], high[:, kept]) for name, (low, high) in self.whole.items()}
        counted = {
            name: np.broadcast_to(each, self.whole[name][0].shape)[:, kept] for name, each in self.counted.items()
        }
        return Sums(self.region, (self.offset[0][kept], self.offset[1][kept]), whole, counted)

    def plus(self, other: "Sums", multiples: Numbers) -> "Sums":
        """These sums plus multiples of another, which are not negative. Only the lower limits are kept."""
        whole = {name: (low + multiples * other.whole[name][0],) * 2 for name, (low, _) in self.whole.items()}
        counted = {
            name: each + multiples * other.counted[name] if other.counted[name].any() else each
            for name, each in self.counted.items()
        }
        return Sums(self.region, (self.offset[0] + multiples * other.offset[0],) * 2, whole, counted)

    def failing(self) -> dict[str, Array]:
        """For each cell, the sums that pass 0 whatever the other treaties are."""
        return {name: each > each.min(axis=0) - self.floor for name, each in self.least.items()}


def combined(blocks: Sequence[Sums], multipliers: Sequence[Array]) -> Sums:
    """The one sum that these multiples of the others add up to. Only its lower limits are kept."""

    def weighed(parts: Iterable[Array]) -> Numbers:
        return sum(part @ each[:, None] for part, each in zip(parts, multipliers, strict=True))

    names, offset = blocks[0].whole, weighed(each.offset[0] for each in blocks)
    whole = {name: (weighed(each.whole[name][0] for each in blocks),) * 2 for name in names}
    return Sums(
        blocks[0].region,
        (offset, offset),
        whole,
        {name: weighed(each.counted[name] for each in blocks) for name in names},
    )


def knapsack_multipliers(years: Sums, budget: Sums) -> Array:
    """What a unit of the budget is worth in each year, if each treaty either stays at its cheapest or does its best.

    That is a fractional knapsack, whose multiplier is the gain per unit of cost of the last treaty that fits.
    """
    gains, costs = [], []
    for name, values in years.least.items():
        cells, prices = years.region.cells[name], budget.whole[name][0][:, 0]
        ends = np.ravel(cells.shares * prices + budget.counted[name][:, 0])
        end, cheapest = divmod(int(ends.argmin()), len(cells))
        best, columns = values.argmin(axis=0), np.arange(values.shape[1])
        whole = years.whole[name][0]
        gains.append(cells.shares[end, cheapest] * whole[cheapest] - values[best, columns])
        costs.append(ends[best + len(cells) * (whole[best, columns] < 0)] - ends.min())
    worth = ratio(np.ravel(np.maximum(gains, 0.0)), np.ravel(costs)).reshape(len(gains), -1)
    order = np.argsort(-worth, axis=0)
    is_beyond = np.cumsum(np.take_along_axis(np.array(costs), order, 0), axis=0) > -budget.floor
    return np.max(np.take_along_axis(worth, order, 0) * is_beyond, axis=0)


class Counted(NamedTuple):
    """Years of which only `spare` weight may fail. A year fails if its sum passes 0 in any of the `tests`."""

    tests: Sequence[Sums]
    weights: Array
    spare: float


def cell_combinations(linear: Sums, counted: Sequence[Counted], kept: Mapping[str, Array]) -> dict[str, Array]:
    """The combinations of kept cells that may meet all the sums: for some treaties, the cell that each one takes.

    They are built up one treaty at a time, with the treaties still to come at their least. Testing thousands at once
    is far quicker than reaching each by branching. Those in which the fewest years fail come first.
    """
    blocks = [linear, *(test for each in counted for test in each.tests)]
    first_year, width = len(linear.floor), sum(len(each.floor) for each in blocks)
    counts = {name: int(each.sum()) for name, each in kept.items()}
    names = sorted((name for name in kept if counts[name] > 1), key=counts.__getitem__)
    if len(names) < 2 or prod(counts.values()) * max(width, 1) > _MOST_STEPS_UNPRUNED * _MOST_ADDITIONS:
        return {}
    least = {name: np.hstack([each.least[name][own] for each in blocks]) for name, own in kept.items()}
    sums = np.concatenate([each.offset[0] for each in blocks])[None] + sum(each.min(axis=0) for each in least.values())
    cells, used = np.zeros((1, 0), int), np.zeros(1)
    for name in names:
        if len(sums) * max(width, _LEAST_WIDTH) * counts[name] > _MOST_ADDITIONS:
            break
        rises = least[name] - least[name].min(axis=0)
        may_meet = np.all(sums[:, None, :first_year] + rises[:, :first_year] <= 0, axis=2)
        linear.region.space.work.add(
            len(rises) * 2 * CALL + ELEMENT * int(may_meet.sum() * (1.5 * width + _LEAST_WIDTH))
        )
        using = np.full(may_meet.shape, np.inf)
        for cell, rise in enumerate(rises):
            rows = np.flatnonzero(may_meet[:, cell])
            using[rows, cell] = _spare_used((sums[rows] > -rise)[:, first_year:], counted)
        rows, added_cells = np.nonzero(using <= 1)
        cells, used = np.column_stack([cells[rows], np.flatnonzero(kept[name])[added_cells]]), using[rows, added_cells]
        if name is not names[-1]:
            sums = sums[rows] + rises[added_cells]
    return dict(zip(names, cells[np.argsort(used, kind="stable")].T, strict=False))


def _spare_used(fails: Array, counted: Sequence[Counted]) -> Array:
    """For each row of the tests' outcomes, the largest share of any limit's spare weight that fails."""
    used, start = np.zeros(len(fails)), 0
    for tests, weights, spare in counted:
        end = start + len(tests) * len(weights)
        failing = fails[:, start:end].reshape(len(fails), len(tests), len(weights)).any(axis=1)
        weight = np.count_nonzero(failing, axis=1) * weights[0] if np.ptp(weights) == 0 else failing @ weights
        used, start = np.maximum(used, weight / (spare + 1 / HUGE)), end
    return used
