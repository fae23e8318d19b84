"""The best setting at each surplus, by marching: only lower surpluses enter the equation, so one pass solves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import Business, Range
from lpdesign.contracts.surplus import IMPASSABLE, Course, closing_rates, middles_of, rates_at
from lpdesign.solvers.dynamic.settings import SettingRange

# With a guide, the whole range is searched in one cell out of this many, and elsewhere only near the hints.
_GLOBAL_EVERY = 16
# Where the lattice is refined, in cells to either side of a surplus.
_FINER_OFFSETS = np.arange(-4, 4, 1 / 32)


@dataclass(frozen=True, eq=False)
class Marcher:
    """Solves the Bellman equation of a business: in each cell, the slope of f is the least that any setting gives."""

    business: Business

    @cached_property
    def _ranges(self) -> dict[Range, SettingRange]:
        return {own: SettingRange.of(self.business, own) for own in self.business.ranges}

    @property
    def main_range(self) -> SettingRange:
        """The settings allowed outside the bands."""
        return self._ranges[self.business.range]

    def range_at(self, surplus: float) -> SettingRange:
        """The settings allowed at a surplus."""
        return self._ranges[self.business.range_at(surplus)]

    def march(self, edges: Array, price: float | None = None, guide: Course | None = None) -> Course:
        """The best course on a lattice.

        `price` is that of a unit of reinsurance premium, if spending is capped. A `guide` is the best course of a
        like problem, which saves most global searches.
        """
        slopes = np.zeros(len(edges) - 1)
        settings = np.tile(self.business.no_control, (len(edges), 1))
        middles = middles_of(edges)
        guided = _settings_around(guide, middles)
        for cell, middle in enumerate(middles):
            hints = np.concatenate([settings[None, max(cell - 1, 0)], guided[cell]])
            is_global = guide is None or cell % _GLOBAL_EVERY == 0
            settings[cell], slopes[cell] = self._best_at(
                middle, edges[: cell + 1], slopes[:cell], price or 0.0, hints, is_global
            )
            if not slopes[cell] < IMPASSABLE:
                return Course.of_certain_ruin(edges, settings)

        def rise_above(candidates: Array) -> Array:
            rates = closing_rates(self.business, candidates, edges)
            if price is None:
                return rates.slope(slopes)
            # Cover that goes on for ever would cost without end.
            return np.where(rates.spend > 0, np.inf, rates.slope(slopes))

        hints = np.vstack([settings[-2], self.business.no_control])
        settings[-1], tail = self.range_at(edges[-1]).cheapest(rise_above, hints)
        return Course(edges, settings, slopes, tail)

    def setting_at(self, course: Course, surplus: float, price: float) -> Array:
        """The best setting at any one surplus, given the course below it."""
        cell = int(np.clip(np.searchsorted(course.edges, surplus, side="right") - 1, 0, len(course.slopes) - 1))
        hints = course.settings[[cell, max(cell - 1, 0), cell + 1]]
        edges, slopes = course.edges[: cell + 1], course.slopes[:cell]
        retention = hints[0, 0]
        if self.business.is_retention and cell > 2 and retention < surplus:
            # The surplus that a full retention leaves would otherwise catch on an edge.
            edges, slopes = _finer_near(edges, slopes, surplus - retention)
        return self._best_at(surplus, edges, slopes, price, hints, is_global=True)[0]

    def _best_at(
        self, surplus: float, edges: Array, slopes: Array, price: float, hints: Array, is_global: bool
    ) -> tuple[Array, float]:
        """The best setting and its slope, given the edges up to the surplus and the slopes between them."""
        if self.business.is_retention:
            # A retention equal to the surplus is a corner of the cost, which no grid would hit.
            at_surplus = hints.copy()
            at_surplus[:, 0] = surplus
            hints = np.vstack([hints, at_surplus])

        def slope_under(settings: Array) -> Array:
            return rates_at(self.business, settings, edges, surplus).slope(slopes, price)

        return self.range_at(surplus).cheapest(slope_under, hints, is_global)


def _settings_around(guide: Course | None, surplus: Array) -> Array:
    """For each surplus, the guide's settings in the cell that holds it and in the two beside that."""
    if guide is None:
        return np.empty((len(surplus), 0, 2))
    cells = np.searchsorted(guide.edges, surplus)[:, None] + np.arange(-2, 1)
    return guide.settings[cells.clip(0, len(guide.settings) - 1)]


def _finer_near(edges: Array, slopes: Array, surplus: float) -> tuple[Array, Array]:
    """The lattice refined around a surplus, with the slope of f taken as linear within each old cell."""
    positions = np.searchsorted(edges, surplus) + _FINER_OFFSETS
    finer = np.union1d(edges, np.interp(positions, np.arange(len(edges)), edges))
    old, new = middles_of(edges), middles_of(finer)
    cells = np.searchsorted(edges, new).clip(1, len(slopes)) - 1
    return finer, slopes[cells] + np.gradient(slopes, old)[cells] * (new - old[cells])
