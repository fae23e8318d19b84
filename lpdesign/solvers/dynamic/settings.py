"""The cheapest setting in a range: a grid over the whole range, then a pattern search in its best valleys."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import Business, Range

# The cost of each row of settings.
Cost = Callable[[Array], Array]

# Costs that differ by less than this share are as good as each other.
_SAME_COST = 2e-8
# A second valley is explored if the grid finds it within this share of the best, since it may be about to take over.
_RIVAL_WITHIN = 0.01
# Places more than this many grid steps apart lie in different valleys.
_VALLEY_WIDTH = 2.5
# The search ends at this relative step in the setting. The cost, being smooth, is then right to its square.
_FINEST_STEP = 3e-4
# A hint is seldom more than this many of the finest steps from the best setting.
_HINT_REACH = 12
_MOST_MOVES = 25
# From one cell to the next the best setting seldom moves further than this many of the finest steps. That
# neighbourhood is tried along with the hints, at so many points on each axis, and mostly ends the search.
_DRIFT = 1.5
_DRIFT_POINTS = 5
# A place this far out, as a share of a neighbourhood's reach, is on its rim.
_RIM = 0.99
# With a unit this large, shares are spaced evenly.
_UNIT_OF_SHARES = 1e6
# An amount matters up to twice the claim that has this chance of being passed, or up to so many usual claims.
_RAREST_CLAIM = 1e-13
_MOST_CLAIMS = 1e5
# The width, in units, that is searched of a range that lies wholly beyond that.
_LEAST_WIDTH = 1e-9


class _Pattern(NamedTuple):
    grid: int  # points along each axis of the whole range
    stencil: int  # and of the neighbourhood of one place
    shrinkage: float  # of that neighbourhood, when the best place lies inside it


_PATTERNS = {1: _Pattern(41, 9, 4.0), 2: _Pattern(13, 5, 2.5)}


class _Found(NamedTuple):
    place: Array
    cost: float


def _is_as_good(costs: Array, least: float) -> Array:
    return costs <= least + _SAME_COST * abs(least)


@dataclass(frozen=True, eq=False)
class SettingRange:
    """The settings from `low` to `high`, each with a place from 0 to 1 on each axis.

    A place p stands for low + unit * (exp(p * span) - 1), and a place of 1 for `high`, which may be infinite.
    """

    low: Array
    high: Array
    unit: float
    span: Array

    @classmethod
    def of(cls, business: Business, values: Range) -> "SettingRange":
        """The settings whose value lies in the given range."""
        loss = business.loss
        low, high = business.extremes(values)
        if business.is_share:
            unit, largest = _UNIT_OF_SHARES, np.inf
        else:
            unit = loss.scale
            largest = min(loss.top, _MOST_CLAIMS * loss.scale, 2 * loss.quantile(1 - _RAREST_CLAIM))
        widths = np.maximum((np.minimum(high, largest) - low) / unit, _LEAST_WIDTH)
        return cls(low, high, unit, np.where(high > low, np.log1p(widths), 0.0))

    @cached_property
    def _is_free(self) -> Array:
        return self.high > self.low

    @cached_property
    def dimensions(self) -> int:
        """How many parts of the setting can be chosen."""
        return int(self._is_free.sum())

    def grid(self, count: int) -> Array:
        """Evenly spaced places, `count` along each free axis, from the lowest to the highest."""
        axes = [np.linspace(0, 1, count if is_free else 1) for is_free in self._is_free]
        return np.array(list(product(*axes)))

    def settings(self, places: Array) -> Array:
        """The setting at each place."""
        return np.where(places >= 1, self.high, self.low + self.unit * np.expm1(places * self.span))

    def places(self, settings: Array) -> Array:
        """The place of each setting, or of the nearest one in the range."""
        with np.errstate(invalid="ignore"):  # a range may be infinite at both ends
            above = np.fmax(settings - self.low, 0.0)
        places = np.log1p(above / self.unit) / np.where(self._is_free, self.span, 1.0)
        return np.where(self._is_free, np.minimum(places, 1.0), 0.0)

    def cheapest(self, cost: Cost, hints: Array, is_global: bool = True) -> tuple[Array, float]:
        """The setting of least cost, and that cost. A search that is not global tries only the hints and corners.

        So that rounding does not choose among equals, a tie goes to the first hint if that is a corner of the range,
        and next to an end of the range.
        """
        if self.dimensions == 0:
            return self.low, float(cost(self.low[None])[0])

        def cost_at(places: Array) -> Array:
            return cost(self.settings(places))

        hinted = self.places(hints)
        hinted = np.concatenate([hinted, (hinted[0] + self._drifts).clip(0, 1)])
        places = np.concatenate([hinted, self._whole_grid if is_global else self._corners])
        costs = cost_at(places)
        starts = self._starts(places, costs, len(hinted), is_global)
        best = min((self._descend(cost_at, start, reach) for start, reach in starts), key=lambda found: found.cost)

        if _is_as_good(costs[0], best.cost) and np.all((places[0] == 0) | (places[0] == 1)):
            return self.settings(places[0]), float(costs[0])
        if self.dimensions == 1:
            on_grid = [-1, len(hinted)]
            ends, at_ends = places[on_grid], costs[on_grid]
        else:
            value, limit = best.place
            ends = np.array([[1.0, limit], [0.0, limit], [value, 1.0], [value, 0.0]])
            at_ends = cost_at(ends)
        tied = np.flatnonzero(_is_as_good(at_ends, best.cost))
        if len(tied):
            return self.settings(ends[tied[0]]), float(at_ends[tied[0]])
        return self.settings(best.place), best.cost

    @cached_property
    def _pattern(self) -> _Pattern:
        return _PATTERNS[self.dimensions]

    @cached_property
    def _whole_grid(self) -> Array:
        return self.grid(self._pattern.grid)

    @cached_property
    def _corners(self) -> Array:
        return self.grid(2)

    @cached_property
    def _stencil(self) -> Array:
        return 2 * self.grid(self._pattern.stencil) - self._is_free

    @cached_property
    def _finest(self) -> float:
        return _FINEST_STEP / max(1.0, float(self.span.max()))

    @cached_property
    def _drifts(self) -> Array:
        offsets = 2 * self.grid(_DRIFT_POINTS) - self._is_free
        return _DRIFT * self._finest * offsets[offsets.any(axis=1)]

    def _starts(self, places: Array, costs: Array, hint_count: int, is_global: bool) -> list[tuple[_Found, float]]:
        """The best of the places, and any rival in another valley, each with how far to look around it."""
        step = 1 / self._pattern.grid
        first = int(costs.argmin())
        if np.abs(places[first] - places[0]).max() < _RIM * _DRIFT * self._finest:
            reach = 0.0  # it is hemmed in already
        elif first < hint_count:
            reach = _HINT_REACH * self._finest
        else:
            reach = step
        starts = [(_Found(places[first], float(costs[first])), reach)]
        if is_global:
            is_elsewhere = np.abs(places - places[first]).max(axis=1) > _VALLEY_WIDTH * step
            elsewhere = np.where(is_elsewhere, costs, np.inf)
            rival = int(elsewhere.argmin())
            if elsewhere[rival] < costs[first] + _RIVAL_WITHIN * abs(costs[first]):
                starts.append((_Found(places[rival], float(costs[rival])), step))
        return starts

    def _descend(self, cost_at: Cost, best: _Found, reach: float) -> _Found:
        """Pattern search: the stencil doubles when its best place is on its rim, and shrinks otherwise."""
        for _ in range(_MOST_MOVES):
            if reach < self._finest:
                break
            places = (best.place + reach * self._stencil).clip(0, 1)
            costs = cost_at(places)
            index = costs.argmin()
            is_on_rim = False
            if costs[index] < best.cost:
                is_on_rim = np.abs(places[index] - best.place).max() > _RIM * reach
                best = _Found(places[index], float(costs[index]))
            reach = 2 * reach if is_on_rim else reach / self._pattern.shrinkage
        return best
