"""Roots of equations in unknowns that each run from 0 to 1. An equation's error is relative, or NaN if undefined."""

from collections.abc import Callable
from functools import cache
from itertools import product
from math import dist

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
# Within this share of the ranges from a place where roots were scanned for, they are only followed.
_FOLLOWED_WITHIN = 0.05
# A followed root is exact when its equation's relative error is down to rounding, which takes a few secant steps.
_EXACT_ROOT, _MOST_SECANTS, _FIRST_SECANT = 2e-15, 8, 1e-7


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


@np.errstate(all="ignore")  # where an equation is flat, the steps of least squares divide 0 by 0
def root_from(errors: Function, start: Array) -> list[Array]:
    """The root that least squares reaches from the start, or none."""
    if np.abs(errors(start)).max() <= _EXACT_ROOT:
        return [start]
    fit = optimize.least_squares(
        lambda shares: np.nan_to_num(errors(shares), nan=_UNDEFINED),
        start,
        bounds=(0, 1),
        xtol=_LAST_DIGIT,
        ftol=_LAST_DIGIT,
        gtol=None,
        max_nfev=_MOST_EVALUATIONS,
    )
    return [fit.x] if np.abs(fit.fun).max() < _ROOT_OF_SEVERAL else []


class RootFinder:
    """Solves one system of `count` equations after another, each from the root of the one before."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._last_root: Array | None = None

    def roots(self, errors: Function) -> list[Array]:
        """One root by least squares, or none."""
        for start in self._starts(errors):
            if found := root_from(errors, start):
                self._last_root = found[0]
                return found
        return []

    def _starts(self, errors: Function) -> list[Array]:
        axis = np.linspace(0.02, 0.98, scan_points(self._count))
        grid = [np.array(shares) for shares in product(axis, repeat=self._count)]
        if self._last_root is not None:
            return [self._last_root, *grid[::_THINNING][:_MOST_STARTS]]
        grid.sort(key=lambda shares: np.nan_to_num(np.abs(errors(shares)).sum(), nan=np.inf))
        return grid[:_MOST_STARTS]


class RootTracker:
    """The roots of one equation as other unknowns move. A place is their shares of their ranges."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._scanned: list[tuple[float, ...]] = []
        self._roots: dict[tuple[float, ...], list[Array]] = {}

    def roots(self, place: tuple[float, ...], errors: Function) -> list[Array]:
        """Near an earlier scan, follow those of the nearest place. If there are none, or one is lost, scan again."""
        if place not in self._roots:
            self._roots[place] = self._follow(place, errors) or self._scan(place, errors)
        return self._roots[place]

    def _scan(self, place: tuple[float, ...], errors: Function) -> list[Array]:
        self._scanned.append(place)
        return every_root(errors, self._count)

    def _follow(self, place: tuple[float, ...], errors: Function) -> list[Array]:
        if all(dist(place, other) > _FOLLOWED_WITHIN for other in self._scanned):
            return []
        nearest = min(self._roots, key=lambda other: dist(place, other))
        error = cache(lambda share: float(errors(np.array([share]))[0]))
        found = [_by_secants(error, float(root[0])) for root in self._roots[nearest]]
        followed = [root for root in found if root is not None]
        is_lost = len(followed) < len(found) or np.any(np.diff(followed) < _FIRST_SECANT)
        return [] if is_lost else [np.array([root]) for root in followed]


def _by_secants(error: Callable[[float], float], start: float) -> float | None:
    """The root near a share, if secant steps reach one."""
    before, now = start, start + _FIRST_SECANT
    for _ in range(_MOST_SECANTS):
        if not 0 <= now <= 1 or error(now) == error(before):
            return None
        before, now = now, now - error(now) * (now - before) / (error(now) - error(before))
        if 0 <= now <= 1 and abs(error(now)) <= _EXACT_ROOT:
            return now
    return None
