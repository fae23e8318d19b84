"""A utility of wealth, computed so that it keeps its digits however large the wealth is."""

import numpy as np

from lpdesign.arrays import Array, Function, crossing
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import derivative, summands, total
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.formulas.pointwise import Point
from lpdesign.text import figure

WEALTH = scalar("wealth")


class Utility:
    """`level` and `slope` leave out any constant term. An exponential utility is also rescaled, to 1 at `origin`."""

    def __init__(self, formula: Expr, size: float) -> None:
        """`size` is the order of the wealths that can occur."""
        if formula.per_loss or formula.on_contract or formula.is_condition or "scalar" not in formula.ops:
            raise InputError('It must be a formula of wealth alone, such as "1 - exp(-0.2 * wealth)".')
        self.formula, self._size = formula, size
        self._bare = total(0.0, summands(formula)[1])
        self._slope = derivative(self._bare, {WEALTH: 1.0})
        self._bend = derivative(self._slope, {WEALTH: 1.0})
        sizes = size * np.geomspace(1e-3, 30, 300)
        self._probes = np.concatenate([-sizes[::-1], [0.0], sizes])
        rates = self._aversion(self._probes)
        rates = rates[np.isfinite(rates) & (np.abs(np.log(np.abs(self._at(self._slope, self._probes)) + 1e-300)) < 500)]
        is_exponential = len(rates) > 100 and rates.min() > 0 and np.ptp(rates) < 1e-10 * rates.min()
        self.constant_aversion = float(rates[0]) if is_exponential else None
        self._pole = -np.inf if is_exponential else self._find_pole()
        self._probes = self._probes[self._probes > self._pole]
        self._check_concave()

    @staticmethod
    def _at(term: Expr, wealth: Array | float) -> Array:
        return Point({WEALTH: np.asarray(wealth, dtype=float)})(term) * np.ones(np.shape(wealth))

    def _aversion(self, wealth: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return -self._at(self._bend, wealth) / self._at(self._slope, wealth)

    def _find_pole(self) -> float:
        """The greatest wealth at which the utility falls without limit, as -1 / (100 + wealth) does. It ends there."""
        with np.errstate(all="ignore"):
            values, slopes = (self._at(term, self._probes) for term in (self._bare, self._slope))
            turns = np.flatnonzero(
                (slopes[1:] > 0) & ~((values[:-1] < values[1:]) & (slopes[:-1] >= slopes[1:] * (1 - 1e-9)))
            )
            for turn in turns[-1:]:
                low, high = self._probes[turn], self._probes[min(turn + 2, len(slopes) - 1)]
                for _ in range(60):
                    middle = (low + high) / 2
                    is_inside = self._at(self._bare, middle) <= self._at(self._bare, high) and self._at(
                        self._slope, middle
                    ) >= self._at(self._slope, high)
                    low, high = (low, middle) if is_inside else (middle, high)
                if self._at(self._slope, high) > 1e4 * slopes[min(turn + 2, len(slopes) - 1)]:
                    return float(high)
        return -np.inf

    def _check_concave(self) -> None:
        wealth = self._probes[np.isfinite(self._at(self._bare, self._probes))]
        slopes = self._at(self._slope, wealth)
        wealth, slopes = wealth[np.isfinite(slopes)], slopes[np.isfinite(slopes)]
        if len(wealth) < 2:
            raise InputError(f"'{self.formula}' is undefined at every wealth near {figure(self._size, 3)} or 0.")
        chords, values = np.diff(self._at(self._bare, wealth)) / np.diff(wealth), np.abs(self._at(self._bare, wealth))
        rounding = 1e-9 * (np.abs(slopes[1:]) + np.abs(slopes[:-1])) + 1e-14 * (
            values[1:] + 1e4 * self._size * np.abs(slopes[1:])
        ) / np.diff(wealth)
        bent = (chords > slopes[:-1] + rounding) | (chords < slopes[1:] - rounding)
        if bent.any():
            place = figure(wealth[:-1][bent][np.argmin(np.abs(wealth[:-1][bent]))], 3)
            raise InputError(
                f"'{self.formula}' is not concave near a wealth of {place}. The method needs a concave utility."
            )
        if not slopes.max() > 0:
            raise InputError(f"'{self.formula}' never rises with wealth. A utility must.")

    def exact(self, wealth: float) -> float:
        """The utility as the user wrote it."""
        return float(self._at(self.formula, wealth))

    def level(self, wealth: Array, origin: float) -> Array:
        if self.constant_aversion is None:
            return np.where(wealth > self._pole, self._at(self._bare, wealth), np.nan)
        with np.errstate(over="ignore"):
            return -self.slope(wealth, origin) / self.constant_aversion

    def slope(self, wealth: Array, origin: float) -> Array:
        if self.constant_aversion is None:
            return np.where(wealth > self._pole, self._at(self._slope, wealth), np.nan)
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(-self.constant_aversion * (wealth - origin))

    def aversion(self, wealth: float) -> float:
        """The absolute risk aversion, -u''/u'."""
        return self.constant_aversion or float(np.nan_to_num(self._aversion(wealth), posinf=0.0).clip(min=0))

    def _root(self, falling: Function, near: float) -> float:
        """Where a falling function of wealth crosses zero. Undefined values count as the edge of the domain."""
        steps = self._size * np.geomspace(1e-7, 1e9, 120)
        wealth = near + np.concatenate([-steps[::-1], [0.0], steps])

        def guarded(points: Array) -> Array:
            values = falling(points)
            return np.where(np.isnan(values), np.where(points < near, np.inf, -np.inf), values)

        below = np.flatnonzero(guarded(wealth) <= 0)
        if len(below) == 0 or below[0] == 0:
            return -np.inf if len(below) else np.inf
        return float(crossing(guarded, wealth[below[:1] - 1], wealth[below[:1]])[0])

    def wealth_with_level(self, level: float, origin: float) -> float:
        if self.constant_aversion:
            return (
                origin - float(np.log(-level * self.constant_aversion)) / self.constant_aversion
                if level < 0
                else np.inf
            )
        # Past a point of satiation the utility counts as reached.
        return self._root(
            lambda w: np.where((self.slope(w, origin) < 0) & (w > origin), -1.0, level - self.level(w, origin)), origin
        )

    def wealth_with_slope(self, slope: float, origin: float) -> float:
        if self.constant_aversion:
            return origin - float(np.log(slope)) / self.constant_aversion if slope > 0 else np.inf
        return self._root(lambda w: self.slope(w, origin) - slope, origin)
