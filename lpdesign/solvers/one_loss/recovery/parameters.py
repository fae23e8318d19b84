"""The few numbers by which a contract can move without leaving the landmarks that it sits on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.extraction import Landmarks, Line
from lpdesign.losses.loss import Loss

Scalars = Mapping[str, float]
Bounds = tuple[float | None, float | None]

# More free segments than this are a curve, which moves as a whole.
_MOST_SEPARATE = 14
# A segment is on a threshold if its slope is this near, and its height within the second share of a usual loss.
_SAME_SLOPE, _SAME_HEIGHT = 1e-9, 1e-6
# A line whose intercept is within this share of its start passes through the origin.
_ON_RAY = 1e-9
# A jump this near a named loss, relatively, stays there.
_AT_NAMED_LOSS = 1e-9
# A share stays above this, so that its segment does not vanish, and a jump comes down by no more than the second.
_LEAST_SHARE = 1e-4
_MOST_FALL = 0.99
# A move's effort is about the chance of the losses whose payment it changes. Scaling a curve counts for more than
# lifting it, shifting a jump for far less, and a scalar moves only if nothing else will serve.
_LEAST_EFFORT = 1e-12
_OF_SCALING, _OF_SHIFTING, _OF_SCALAR = 10, 1e-4, 1e2


@dataclass(frozen=True, eq=False)
class _Move:
    """What one unit of a parameter adds to the start, the intercept and the slope of some segments."""

    segments: Array | int
    effort: float
    shift: float = 0.0
    lift: Array | float = 0.0
    tilt: Array | float = 0.0
    bounds: Bounds = (None, None)


class Parameters:
    """Lifting or tilting a segment, shifting a jump, or changing a scalar that has a range.

    A segment on one of the `thresholds` of the scalars goes where they take it. With `shares`, slopes that the
    problem names may change too, within that range. Each parameter has its `bounds`, and an `ease` of moving.
    """

    def __init__(
        self,
        contract: Contract,
        landmarks: Landmarks,
        loss: Loss,
        scalars: Scalars,
        ranges: Mapping[str, tuple[float, float]],
        thresholds: Callable[[Scalars], list[Line]] = lambda _: [],
        shares: tuple[float, float] | None = None,
    ) -> None:
        self.contract, self._scalars, self._thresholds = contract, dict(scalars), thresholds
        self._ranges = {name: (low, high) for name, (low, high) in ranges.items() if high > low}
        self._lines = thresholds(scalars)
        self._tied = _on_thresholds(contract, self._lines, loss)
        is_free = np.array(
            [line not in landmarks.lines and k not in self._tied for k, line in enumerate(contract.lines)]
        )
        moves = [*_of_segments(contract, is_free, landmarks, loss, shares), *_of_jumps(contract, landmarks, loss)]

        self._directions = np.zeros((len(moves), 3, len(contract)))
        for direction, move in zip(self._directions, moves, strict=True):
            for row, change in zip(direction, (move.shift, move.lift, move.tilt), strict=True):
                row[move.segments] = change
        self.bounds = [move.bounds for move in moves]
        for name, (low, high) in self._ranges.items():
            self.bounds.append(((low - scalars[name]) / (high - low), (high - scalars[name]) / (high - low)))
        self.ease = np.array([move.effort for move in moves] + [_OF_SCALAR] * len(self._ranges)) ** -0.5

    def __len__(self) -> int:
        return len(self.bounds)

    def applied(self, amounts: Array) -> tuple[Contract, Scalars]:
        """The contract and the scalars once each parameter has moved by its amount. Kinks stay kinks."""
        old, count, scalars = self.contract, len(self._directions), dict(self._scalars)
        for (name, (low, high)), amount in zip(self._ranges.items(), amounts[count:], strict=True):
            scalars[name] = float(np.clip(scalars[name] + amount * (high - low), low, high))
        change = np.tensordot(amounts[:count], self._directions, 1)
        starts, intercepts, slopes = np.array([old.starts, old.intercepts, old.slopes]) + change

        lines = self._thresholds(scalars) if self._tied else []
        if len(lines) == len(self._lines):  # otherwise one has gone to infinity, and they cannot be matched
            for segment, line in self._tied.items():
                inset = old.intercepts[segment] - self._lines[line][0]
                intercepts[segment], slopes[segment] = lines[line][0] + inset, lines[line][1]

        kinks = np.flatnonzero((old.jumps[1:] == 0) & (np.diff(slopes) != 0))
        starts[kinks + 1] = -np.diff(intercepts)[kinks] / np.diff(slopes)[kinks]
        moved = Contract.of_lines(np.maximum.accumulate(starts), intercepts, slopes)
        return replace(moved, tolerance=old.tolerance), scalars


def _on_thresholds(contract: Contract, thresholds: list[Line], loss: Loss) -> dict[int, int]:
    """For each segment that lies on a threshold, which one. A first segment from the origin stays there."""
    return {
        segment: index
        for segment, (a, b) in enumerate(contract.lines)
        for index, (c, d) in enumerate(thresholds)
        if abs(b - d) < _SAME_SLOPE and abs(a - c) <= _SAME_HEIGHT * loss.scale and (segment > 0 or a != 0)
    }


def _chances(contract: Contract, loss: Loss) -> Array:
    return np.maximum(-np.diff(loss.survival(contract.starts), append=0.0), _LEAST_EFFORT)


def _of_segments(
    contract: Contract, is_free: Array, landmarks: Landmarks, loss: Loss, shares: tuple[float, float] | None
) -> Iterator[_Move]:
    """Lifts, and tilts about a segment's middle. The first segment turns about the origin."""
    starts, chances = contract.starts, _chances(contract, loss)
    if np.count_nonzero(is_free) > _MOST_SEPARATE:
        chance = chances[is_free].sum()
        yield _Move(is_free, chance, lift=loss.scale)
        yield _Move(is_free, _OF_SCALING * chance, lift=contract.intercepts[is_free], tilt=contract.slopes[is_free])
        is_free = np.zeros(len(is_free), bool)

    reaches = np.minimum(np.diff(starts, append=np.inf) / 2, starts + loss.scale)
    pivots = np.append(0.0, (starts + reaches)[1:])
    for k, slope in enumerate(contract.slopes.tolist()):
        is_on_ray = k > 0 and abs(contract.intercepts[k]) <= _ON_RAY * starts[k]
        if landmarks.rays and is_on_ray and is_free[k]:
            yield _Move(k, chances[k], tilt=loss.scale / pivots[k])
            continue
        is_share = shares is not None and slope != 0
        if k and (is_free[k] or is_share):
            yield _Move(k, chances[k], lift=loss.scale)
        if shares and is_share:
            bounds = (max(shares[0], _LEAST_SHARE) - slope, shares[1] - slope)
            yield _Move(k, chances[k], lift=-pivots[k], tilt=1.0, bounds=bounds)
        elif is_free[k] and slope not in landmarks.slopes:
            tilt = loss.scale / reaches[k]
            yield _Move(k, chances[k], lift=-tilt * pivots[k], tilt=tilt)


def _of_jumps(contract: Contract, landmarks: Landmarks, loss: Loss) -> Iterator[_Move]:
    """Shifts of the jumps. Between a sample's amounts a shift would change nothing."""
    if loss.density is None or not contract.jumps.any():
        return
    chances = _chances(contract, loss)
    for k in np.flatnonzero(contract.jumps)[:_MOST_SEPARATE]:
        start = contract.starts[k]
        if not np.any(np.abs(landmarks.losses - start) <= _AT_NAMED_LOSS * start):
            effort = _OF_SHIFTING * chances[max(k - 1, 0) : k + 1].min()
            yield _Move(k, effort, shift=start, bounds=(-_MOST_FALL, None))
