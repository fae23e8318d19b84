"""Array types and the few array routines that every part uses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# One number, or an array of them. NumPy treats the two alike, which a union of their types would not.
Numbers = Any
Function = Callable[[Array], Array]

# Points that differ by less than this share of themselves are one point, computed in two ways.
_SAME_POINT = 1e-13
# A bracket is closed once it is two units in the last place wide.
_CLOSED = 4e-16
_MOST_SECANT_STEPS = 200


def tail_sums(values: Array) -> Array:
    """Sums from each position to the end, added from the end so that tiny tails keep their digits."""
    return np.cumsum(values[::-1])[::-1]


def weighted(weights: Array, values: Array | float) -> Array:
    """A product in which a zero weight cancels an infinite or undefined value."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.asarray(weights * values)
        return np.where(weights == 0, 0.0, product) if np.isnan(product).any() else product


def distinct(points: Array, within: float = _SAME_POINT) -> Array:
    """The sorted points, less those that lie within a relative distance of the one before."""
    points = np.unique(points)
    return points[np.diff(points, prepend=-np.inf) > within * np.abs(points)]


def crossing(function: Function, low: Array, high: Array) -> Array:
    """Where `function` changes sign in each bracket, by false position with the Illinois correction."""
    near, far = low.astype(float), high.astype(float)
    at_near, at_far = function(near), function(far)
    for step in range(_MOST_SECANT_STEPS):
        with np.errstate(all="ignore"):
            secant = near + (far - near) * (at_near / (at_near - at_far))
        # Every fourth step halves the bracket, so a jump is found as surely as a smooth root.
        trusted = np.isfinite(at_near) & np.isfinite(at_far) & np.isfinite(secant) & (step % 4 != 3)
        point = np.where(trusted, secant, (near + far) / 2)
        found = (at_far == 0) | (np.abs(far - near) <= _CLOSED * np.abs(far))
        found |= trusted & (np.abs(point - far) <= _CLOSED * np.abs(far)) & (step > 0)
        if found.all():
            break
        point = np.where(found, far, point)
        value = function(point)
        crossed = (value > 0) != (at_far > 0)
        near = np.where(crossed, far, near)
        at_near = np.where(crossed, at_far, at_near / 2)
        far, at_far = point, value
    return far


def ratio(part: Array, whole: Array) -> Array:
    """part / whole, or 0 where there is no whole."""
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0)
