"""Roots of equations in unknowns that each run from 0 to 1. An equation's error is relative, or NaN if undefined."""

from itertools import product

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array, Function

# The points along each axis of a scan, by the number of axes, and for any more.
_SCAN_POINTS, _FEWEST_POINTS = {1: 48, 2: 11, 3: 5}, 3
_MOST_ROOTS = 8
# The greatest error at a root: of one equation, of several, and at a point of the scan where no sign changes.
_ROOT_OF_ONE, _ROOT_OF_SEVERAL, _ROOT_ON_SCAN = 1e-8, 1e-9, 1e-12
# Iterations go on to the last digit.
_LAST_DIGIT = 1e-15
_MOST_STARTS = 12
_MOST_EVALUATIONS = 60
# Once a root is known it is the best start, and of the others only one in so many is tried.
_THINNING = 17
# Stands for an undefined error, being beyond any relative one.
_UNDEFINED = 2.0


def scan_points(axes: int) -> int:
    """How many points a scan has along each of so many axes."""
    return _SCAN_POINTS.get(axes, _FEWEST_POINTS)


def every_root(errors: Function, count: int) -> list[Array]:
    """The roots of one equation, from its changes of sign among `count` points."""

    def error(share: float) -> float:
        return float(errors(np.array([share]))[0])

    def root_between(low: float, high: float) -> float:
        return optimize.brentq(
            lambda share: np.nan_to_num(error(share)), low, high, xtol=_LAST_DIGIT / 10, rtol=_LAST_DIGIT, disp=False
        )

    shares = np.linspace(0, 1, count)
    scanned = np.array([error(share) for share in shares])
    changes = np.flatnonzero(scanned[:-1] * scanned[1:] < 0)[:_MOST_ROOTS]
    crossings = [root_between(shares[k], shares[k + 1]) for k in changes]
    # A change of sign across a jump is no root.
    roots = [each for each in crossings if abs(error(each)) < _ROOT_OF_ONE]
    return [np.array([each]) for each in roots or shares[np.abs(scanned) < _ROOT_ON_SCAN][-1:]]


class RootFinder:
    """Solves one system of `count` equations after another, each from the root of the one before."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._last_root: Array | None = None

    def roots(self, errors: Function) -> list[Array]:
        """One root by least squares, or none."""
        for start in self._starts(errors):
            fit = optimize.least_squares(
                lambda shares: np.nan_to_num(errors(shares), nan=_UNDEFINED),
                start,
                bounds=(0, 1),
                xtol=_LAST_DIGIT,
                ftol=_LAST_DIGIT,
                gtol=None,
                max_nfev=_MOST_EVALUATIONS,
            )
            if np.abs(fit.fun).max() < _ROOT_OF_SEVERAL:
                self._last_root = fit.x
                return [fit.x]
        return []

    def _starts(self, errors: Function) -> list[Array]:
        axis = np.linspace(0.02, 0.98, scan_points(self._count))
        grid = [np.array(shares) for shares in product(axis, repeat=self._count)]
        if self._last_root is not None:
            return [self._last_root, *grid[::_THINNING][:_MOST_STARTS]]
        grid.sort(key=lambda shares: np.nan_to_num(np.abs(errors(shares)).sum(), nan=np.inf))
        return grid[:_MOST_STARTS]
