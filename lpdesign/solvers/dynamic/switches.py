"""The shape of a marched policy: where it changes its form, and whether the choice matters at all."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.surplus import SAME_SURPLUS, Course, middles_of, state_rates
from lpdesign.solvers.dynamic.marching import Marcher

# All settings tie if their slopes lie within this share, the accuracy of the tabulated stop-loss transform.
_ALL_TIE_WITHIN = 1e-5
# Ties are looked for in one cell out of so many, on a grid of so many points.
_TIE_CELLS_APART = 20
_TIE_POINTS = 7
# A step in the setting is a jump if it passes this share of the range, plus so many times the steps beside it.
_LEAST_JUMP = 0.01
_TIMES_ITS_NEIGHBOURS = 5
# A choice matters while ruin is at least this share as likely as at the surpluses reported, or as the second figure.
_MATTERS_DOWN_TO = 1e-3
_RARE_RUIN = 1e-6
# Switch points nearer to each other than this share are one.
_SAME_SWITCH = 0.004
_MOST_SWITCHES = 30
_BISECTIONS = 8


@dataclass(frozen=True, eq=False)
class MarchedPolicy:
    """The policy of a course that was marched with this `price` on spending."""

    marcher: Marcher
    course: Course
    price: float

    def setting_at(self, surplus: float) -> Array:
        """The best setting at any one surplus, which is finer than that of its cell."""
        return self.marcher.setting_at(self.course, surplus, self.price)

    def all_tie(self) -> bool:
        """Whether there is a choice somewhere, and every setting is as good as any other wherever there is."""
        course, ties = self.course, []
        middles = middles_of(course.edges)
        for cell in range(0, len(middles), _TIE_CELLS_APART):
            allowed = self.marcher.range_at(middles[cell])
            if allowed.dimensions:
                settings = allowed.settings(allowed.grid(_TIE_POINTS))
                slopes = state_rates(self.marcher.business, settings, course.edges, cell).slope(course.slopes[:cell])
                ties.append(slopes.max() <= (1 + _ALL_TIE_WITHIN) * slopes.min())
        return bool(ties) and all(ties)

    def switch_points(self, reported: Array) -> list[float]:
        """Where the setting jumps, or meets or leaves an end of its range, as far out as bears on `reported`."""
        course = self.course
        rarest = _MATTERS_DOWN_TO * min(course.ruin(reported).min(), _RARE_RUIN)
        matters = course.ruin(middles_of(course.edges)[1:]) > rarest
        cells = np.flatnonzero(self._switches_after() & matters)[:_MOST_SWITCHES]
        points = [self._switch_point(int(cell)) for cell in cells]
        return [point for before, point in pairwise([-np.inf, *points]) if point - before > _SAME_SWITCH * point]

    def _switches_after(self) -> Array:
        """For each cell but the last, whether the policy has another form in the next."""
        edges, settings = self.course.edges, self.course.settings[:-1]
        regimes = map(self._regime, settings, middles_of(edges))
        changes_regime = np.array([before != after for before, after in pairwise(regimes)])
        steps = np.abs(np.diff(self._place(settings)))
        beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
        jumps = steps > _LEAST_JUMP + _TIMES_ITS_NEIGHBOURS * beside
        changes_band = np.isin(edges[1:-1], self.marcher.business.band_edges)
        moves = np.any(settings[1:] != settings[:-1], axis=1)
        return moves & (changes_regime | jumps | changes_band)

    def _switch_point(self, cell: int) -> float:
        """The switch between the middles of a cell and the next, by bisection."""
        edges = self.course.edges[cell : cell + 3]
        if edges[1] in self.marcher.business.band_edges:
            return float(edges[1])
        low, high = middles_of(edges)
        before, after = self.course.settings[cell : cell + 2]
        regime = self._regime(before, low)
        changes_regime = regime != self._regime(after, high)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            setting = self.setting_at(middle)
            if changes_regime:
                is_before = self._regime(setting, middle) == regime
            else:
                place = self._place(setting)
                is_before = bool(abs(place - self._place(before)) < abs(place - self._place(after)))
            if is_before:
                low = middle
            else:
                high = middle
        return float(low + high) / 2

    def _place(self, settings: Array) -> Array:
        """Where the value of each setting lies in the main range, from 0 to 1."""
        return self.marcher.main_range.places(settings)[..., 0]

    def _regime(self, setting: Array, surplus: float) -> tuple[bool, ...] | None:
        """Which ends of its range a setting is at, and whether its retention is the surplus. None for no cover."""
        business, allowed = self.marcher.business, self.marcher.range_at(surplus)
        if business.stated(setting) is None:
            return None
        at_low = setting == allowed.low
        at_high = (setting == allowed.high) & np.isfinite(setting)
        follows = business.is_retention and abs(setting[0] - surplus) <= SAME_SURPLUS * surplus
        return *at_low, *at_high, follows
