"""The best setting at each surplus, by marching: only lower surpluses enter the equation, so one pass solves it."""

from collections.abc import Callable
from itertools import product

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import RETENTIONS, Business, Range
from lpdesign.contracts.surplus import Course, closing_rates, rates_at

Cost = Callable[[Array], Array]
# Settings whose costs differ by less than this share are as good as each other.
_TIED = 2e-8


class Search:
    """A global search over one range of settings, in coordinates from 0 to 1."""

    def __init__(self, business: Business, own: Range) -> None:
        loss, is_share = business.loss, business.control == "quota_share"
        self.business, self._unit = business, 1e6 if is_share else loss.scale
        self.low, self.high = np.array([own, business.limits if business.control == "layer" else (0.0, 0.0)]).T
        reach = np.inf if is_share else min(loss.top, 1e5 * loss.scale, 2 * loss.quantile(1 - 1e-13))
        self._span = np.log1p(
            np.maximum(np.minimum(self.high, reach) - self.low, 1e-9 * self._unit * (self.high > self.low)) / self._unit
        )
        self.is_free = self.high > self.low
        self.dimensions = int(self.is_free.sum())
        self._stencil = 2 * self.grid(9 if self.dimensions == 1 else 5) - self.is_free
        self._finest = 3e-4 / max(1.0, self._span.max())

    def grid(self, count: int) -> Array:
        return np.array(list(product(*(np.linspace(0, 1, count if is_free else 1) for is_free in self.is_free))))

    def settings(self, places: Array) -> Array:
        return np.where(places >= 1, self.high, self.low + self._unit * np.expm1(places * self._span))

    def places(self, settings: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return (
                np.nan_to_num(
                    np.log1p(np.maximum(settings - self.low, 0) / self._unit) / np.where(self.is_free, self._span, 1)
                ).clip(0, 1)
                * self.is_free
            )

    def best(
        self, cost: Cost, hints: Array, surplus: float | None = None, is_global: bool = True
    ) -> tuple[Array, float]:
        """The first hint is kept if nothing is clearly better, unless an end of the range is as good."""
        if self.dimensions == 0:
            return self.low, float(cost(self.low[None])[0])
        hints = self.places(hints)
        if surplus is not None and self.business.control in RETENTIONS:
            # A retention equal to the surplus is a corner of the cost, which no grid would hit.
            hints = np.vstack(
                [hints, np.column_stack([np.full(len(hints), self.places(np.array([surplus, 0.0]))[0]), hints[:, 1]])]
            )
        count = 41 if self.dimensions == 1 else 13
        places = np.vstack([hints, self.grid(count if is_global else 2)])
        costs = cost(self.settings(places))
        starts = [
            (
                places[costs.argmin()],
                float(costs.min()),
                1 / count if costs.argmin() >= len(hints) else 12 * self._finest,
            )
        ]
        if is_global:
            # Another valley may be about to take over, though it looks worse on the grid.
            elsewhere = np.where(np.abs(places - starts[0][0]).max(axis=1) > 2.5 / count, costs, np.inf)
            if elsewhere.min() < costs.min() + 0.01 * abs(costs.min()):
                starts.append((places[elsewhere.argmin()], float(elsewhere.min()), 1 / count))
        place, least = min((self._descend(cost, *start) for start in starts), key=lambda found: found[1])
        if costs[0] <= least + _TIED * abs(least) and np.all((hints[0] == 0) | (hints[0] == 1)):
            return self.settings(hints[0]), float(costs[0])
        ends = np.array(
            [np.where(np.arange(2) == axis, end, place) for axis in np.flatnonzero(self.is_free) for end in (1.0, 0.0)]
        )
        at_ends = cost(self.settings(ends)) if is_global or self.dimensions > 1 else costs[:-3:-1]
        tied = np.flatnonzero(at_ends <= least + _TIED * abs(least))
        return (self.settings(ends[tied[0]]), float(at_ends[tied[0]])) if len(tied) else (self.settings(place), least)

    def _descend(self, cost: Cost, place: Array, least: float, reach: float) -> tuple[Array, float]:
        shrink = 4 if self.dimensions == 1 else 2.5
        for _ in range(25):
            places = (place + reach * self._stencil).clip(0, 1)
            costs = cost(self.settings(places))
            moved = float(np.abs(places[costs.argmin()] - place).max()) if costs.min() < least else 0.0
            place, least = (places[costs.argmin()], float(costs.min())) if moved else (place, least)
            reach = 2 * reach if moved > 0.99 * reach else reach / shrink
            if reach < self._finest:
                break
        return place, least


def _finer_near(edges: Array, slopes: Array, surplus: float) -> tuple[Array, Array]:
    """The lattice refined around the surplus that a full retention leaves, which would otherwise catch on an edge."""
    near = np.searchsorted(edges, surplus) + np.arange(-4, 4, 1 / 32)
    finer = np.unique(np.append(edges, np.interp(near, np.arange(len(edges)), edges)))
    middles, inner = (edges[1:] + edges[:-1]) / 2, (finer[1:] + finer[:-1]) / 2
    cells = np.searchsorted(edges, inner).clip(1, len(slopes)) - 1
    return finer, slopes[cells] + np.gradient(slopes, middles)[cells] * (inner - middles[cells])


class Marcher:
    def __init__(self, business: Business) -> None:
        self.business = business
        self._searches: dict[Range, Search] = {}

    def search_at(self, surplus: float) -> Search:
        own = self.business.range_at(surplus)
        if own not in self._searches:
            self._searches[own] = Search(self.business, own)
        return self._searches[own]

    def best_at(
        self, surplus: float, edges: Array, slopes: Array, price: float, hints: Array, is_global: bool = True
    ) -> tuple[Array, float]:
        """`edges` are those at or below the surplus, and `slopes` those of the whole cells between them."""
        return self.search_at(surplus).best(
            lambda settings: rates_at(self.business, settings, edges, surplus).slope(slopes, price),
            hints,
            surplus,
            is_global,
        )

    def setting_at(self, course: Course, surplus: float, price: float) -> Array:
        """The best setting at any one surplus, given the course below it."""
        cell = int(np.clip(np.searchsorted(course.edges, surplus, side="right") - 1, 0, len(course.slopes) - 1))
        hints = course.settings[[cell, max(cell - 1, 0), cell + 1]]
        edges, slopes = course.edges[: cell + 1], course.slopes[:cell]
        if self.business.control in RETENTIONS and cell > 2 and hints[0, 0] < surplus:
            edges, slopes = _finer_near(edges, slopes, surplus - hints[0, 0])
        return self.best_at(surplus, edges, slopes, price, hints)[0]

    def march(self, edges: Array, price: float | None = None, guide: Course | None = None) -> Course:
        """`price` is that of a unit of reinsurance premium. A `guide` from a coarser lattice saves most
        global searches.
        """
        count, business = len(edges) - 1, self.business
        middles, slopes = (edges[1:] + edges[:-1]) / 2, np.zeros(count)
        settings = np.tile(business.no_control, (count + 1, 1))
        for cell, middle in enumerate(middles):
            hints = settings[max(cell - 1, 0)][None]
            if guide is not None:
                near = np.searchsorted(guide.edges, middle) + np.arange(-2, 1)
                hints = np.vstack([hints, guide.settings[near.clip(0, len(guide.settings) - 1)]])
            is_global = guide is None or cell % 16 == 0
            settings[cell], slopes[cell] = self.best_at(
                middle, edges[: cell + 1], slopes[:cell], price or 0.0, hints, is_global
            )
            if not slopes[cell] < 1e250:
                return Course(edges, settings, np.zeros(count), np.inf)

        def closing(candidates: Array) -> Array:
            rates = closing_rates(business, candidates, edges)
            # Cover that goes on for ever would cost without end.
            return np.where((rates.spend > 0) & (price is not None), np.inf, rates.slope(slopes))

        settings[-1], tail = self.search_at(edges[-1]).best(closing, np.vstack([settings[-2], business.no_control]))
        return Course(edges, settings, slopes, tail)
