"""A utility of wealth, computed so that it keeps its digits however large the wealth is."""

import numpy as np

from lpdesign.arrays import Array, Function, crossing
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import derivative, summands, total
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.formulas.pointwise import Point
from lpdesign.text import figure

WEALTH = scalar("wealth")

# The utility is probed at these multiples of the wealth's size, on both sides of 0. Roots are sought at the second.
_PROBES, _STEPS = np.geomspace(1e-3, 30, 300), np.geomspace(1e-7, 1e9, 120)
# A slope keeps its digits while its logarithm is within this of 0. The second figure gives a slope of 0 a logarithm.
_WIDEST_EXPONENT, _TINY = 500, 1e-300
# A utility is exponential if its aversion is the same, to this share, at more than so many probes.
_SAME_AVERSION, _ENOUGH_PROBES = 1e-10, 100
# The rounding in a slope and in a value, as shares of each.
_SLOPE_ROUNDING, _VALUE_ROUNDING = 1e-9, 1e-14
# A value may be what is left of terms as large as its change over so many sizes of wealth.
_CANCELLED = 1e4
# After so many halvings, the slope beside a pole is above this multiple of that at a probe nearby.
_HALVINGS, _STEEP = 60, 1e4


def _at(term: Expr, wealth: Array | float) -> Array:
    return Point({WEALTH: np.asarray(wealth, dtype=float)})(term) * np.ones(np.shape(wealth))


def _both_ways(steps: Array) -> Array:
    """The steps downwards, 0, and the steps upwards, in order."""
    return np.concatenate([-steps[::-1], [0.0], steps])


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
        probes = _both_ways(size * _PROBES)
        self.constant_aversion = self._constant_aversion(probes)
        self._pole = -np.inf if self.constant_aversion else self._last_pole(probes)
        self._check_concave(probes[probes > self._pole])

    def _aversion(self, wealth: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return -_at(self._bend, wealth) / _at(self._slope, wealth)

    def _constant_aversion(self, probes: Array) -> float | None:
        """The risk aversion, if it is positive and the same at every probe where it can be computed."""
        rates = self._aversion(probes)
        exponents = np.log(np.abs(_at(self._slope, probes)) + _TINY)
        rates = rates[np.isfinite(rates) & (np.abs(exponents) < _WIDEST_EXPONENT)]
        if len(rates) <= _ENOUGH_PROBES or rates.min() <= 0:
            return None
        return float(rates[0]) if np.ptp(rates) < _SAME_AVERSION * rates.min() else None

    def _last_pole(self, probes: Array) -> float:
        """The greatest wealth at which the utility falls without limit, as -1 / (100 + wealth) does. It ends there.

        Above a pole the utility rises ever more slowly. It is sought where that last fails between two probes.
        """
        with np.errstate(all="ignore"):
            values, slopes = _at(self._bare, probes), _at(self._slope, probes)
            rises = values[:-1] < values[1:]
            flattens = slopes[:-1] >= slopes[1:] * (1 - _SLOPE_ROUNDING)
            breaks = np.flatnonzero((slopes[1:] > 0) & ~(rises & flattens))
            if len(breaks) == 0:
                return -np.inf
            beyond = min(breaks[-1] + 2, len(probes) - 1)
            start = self._start_of_branch(probes[breaks[-1]], probes[beyond])
            is_pole = _at(self._slope, start) > _STEEP * slopes[beyond]
        return start if is_pole else -np.inf

    def _start_of_branch(self, low: float, high: float) -> float:
        """By bisection, the least wealth from which the utility rises and flattens all the way to `high`."""
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_lower = _at(self._bare, middle) <= _at(self._bare, high)
            is_steeper = _at(self._slope, middle) >= _at(self._slope, high)
            if is_lower and is_steeper:
                high = middle
            else:
                low = middle
        return float(high)

    def _check_concave(self, probes: Array) -> None:
        """Raise unless the utility rises somewhere, and each chord's slope lies between those at its ends."""
        values, slopes = _at(self._bare, probes), _at(self._slope, probes)
        is_defined = np.isfinite(values) & np.isfinite(slopes)
        wealth, values, slopes = probes[is_defined], values[is_defined], slopes[is_defined]
        if len(wealth) < 2:
            raise InputError(f"'{self.formula}' is undefined at every wealth near {figure(self._size, 3)} or 0.")
        widths, left, right = np.diff(wealth), slopes[:-1], slopes[1:]
        chords = np.diff(values) / widths
        terms = np.abs(values[1:]) + _CANCELLED * self._size * np.abs(right)
        rounding = _SLOPE_ROUNDING * (np.abs(right) + np.abs(left)) + _VALUE_ROUNDING * terms / widths
        is_bent = (chords > left + rounding) | (chords < right - rounding)
        if is_bent.any():
            place = figure(min(wealth[:-1][is_bent], key=abs), 3)
            raise InputError(
                f"'{self.formula}' is not concave near a wealth of {place}. The method needs a concave utility."
            )
        if slopes.max() <= 0:
            raise InputError(f"'{self.formula}' never rises with wealth. A utility must.")

    def exact(self, wealth: float) -> float:
        """The utility as the user wrote it."""
        return float(_at(self.formula, wealth))

    def level(self, wealth: Array, origin: float) -> Array:
        """u(wealth), which is undefined at a pole and below it."""
        if self.constant_aversion is None:
            return np.where(wealth > self._pole, _at(self._bare, wealth), np.nan)
        with np.errstate(over="ignore"):
            return -self.slope(wealth, origin) / self.constant_aversion

    def slope(self, wealth: Array, origin: float) -> Array:
        """u'(wealth), on the scale of `level`."""
        if self.constant_aversion is None:
            return np.where(wealth > self._pole, _at(self._slope, wealth), np.nan)
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(-self.constant_aversion * (wealth - origin))

    def aversion(self, wealth: float) -> float:
        """The absolute risk aversion, -u''/u'."""
        return self.constant_aversion or float(np.nan_to_num(self._aversion(wealth), posinf=0.0).clip(min=0))

    def _root(self, falling: Function, near: float) -> float:
        """Where a falling function of wealth crosses zero. Undefined values count as the edge of the domain."""
        wealth = near + _both_ways(self._size * _STEPS)

        def guarded(points: Array) -> Array:
            values = falling(points)
            return np.where(np.isnan(values), np.where(points < near, np.inf, -np.inf), values)

        below = np.flatnonzero(guarded(wealth) <= 0)
        if len(below) == 0:
            return np.inf
        if below[0] == 0:
            return -np.inf
        return float(crossing(guarded, wealth[below[:1] - 1], wealth[below[:1]])[0])

    def wealth_with_level(self, level: float, origin: float) -> float:
        """The inverse of `level`. Past a point of satiation, any level counts as reached."""
        if self.constant_aversion:
            return self.wealth_with_slope(-level * self.constant_aversion, origin)

        def shortfall(wealth: Array) -> Array:
            is_sated = (self.slope(wealth, origin) < 0) & (wealth > origin)
            return np.where(is_sated, -1.0, level - self.level(wealth, origin))

        return self._root(shortfall, origin)

    def wealth_with_slope(self, slope: float, origin: float) -> float:
        """The inverse of `slope`."""
        if self.constant_aversion is None:
            return self._root(lambda wealth: self.slope(wealth, origin) - slope, origin)
        if slope > 0:
            return origin - float(np.log(slope)) / self.constant_aversion
        return np.inf
