"""The few numbers by which a contract can move without leaving the landmarks that it sits on."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.extraction import Landmarks, Line
from lpdesign.losses.loss import Loss

Scalars = Mapping[str, float]
_MOST_SEPARATE = 14


class Parameters:
    """Lifting or tilting a segment, shifting a jump, or changing a scalar that has a range.

    A segment on one of the `thresholds` of the scalars goes where they take it. With `shares`, slopes that the
    problem names may change too, within that range.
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
        self._ranges = {name: ends for name, ends in ranges.items() if ends[1] > ends[0]}
        self._directions: list[Array] = []
        self._efforts: list[float] = []
        self.bounds: list[tuple[float | None, float | None]] = []
        self._lines = thresholds(scalars)
        lines = list(zip(contract.intercepts.tolist(), contract.slopes.tolist(), strict=True))
        self._tied = {
            k: j
            for k, (a, b) in enumerate(lines)
            for j, (c, d) in enumerate(self._lines)
            if abs(b - d) < 1e-9 and abs(a - c) <= 1e-6 * loss.scale and (k > 0 or a != 0)
        }
        free = np.array([line not in landmarks.lines and k not in self._tied for k, line in enumerate(lines)])
        self._of_contract(free, landmarks, loss, shares)
        for name, (low, high) in self._ranges.items():
            self.bounds.append(((low - scalars[name]) / (high - low), (high - scalars[name]) / (high - low)))
        self.ease = np.array([*self._efforts, *[1e2] * len(self._ranges)]) ** -0.5

    def _add(self, segments: Array | int, change: tuple, effort: float, bounds: tuple = (None, None)) -> None:
        direction = np.zeros((3, len(self.contract)))
        for row, amount in zip(direction, change, strict=True):
            row[segments] = amount
        self._directions.append(direction)
        self._efforts.append(effort)
        self.bounds.append(bounds)

    def _of_contract(self, free: Array, landmarks: Landmarks, loss: Loss, shares: tuple[float, float] | None) -> None:
        contract, starts = self.contract, self.contract.starts
        mass = np.maximum(-np.diff(loss.survival(starts), append=0.0), 1e-12)
        reach = np.minimum(np.diff(starts, append=np.inf) / 2, starts + loss.scale)
        if np.count_nonzero(free) > _MOST_SEPARATE:
            # A curve moves as a whole.
            self._add(free, (0.0, loss.scale, 0.0), mass[free].sum())
            self._add(free, (0.0, contract.intercepts[free], contract.slopes[free]), 10 * mass[free].sum())
            free = np.zeros(len(free), bool)
        for k, slope in enumerate(contract.slopes.tolist()):
            is_share = shares is not None and slope != 0
            if k and (free[k] or is_share):
                self._add(k, (0.0, loss.scale, 0.0), mass[k])
            if is_share or (free[k] and slope not in landmarks.slopes):
                tilt = 1.0 if is_share else loss.scale / reach[k]
                bounds = (max(shares[0], 1e-4) - slope, shares[1] - slope) if shares and is_share else (None, None)
                self._add(k, (0.0, -tilt * (starts[k] + reach[k]) if k else 0.0, tilt), mass[k], bounds)
        for k in np.flatnonzero(contract.jumps)[:_MOST_SEPARATE] if loss.density is not None else ():
            if not np.any(np.abs(landmarks.losses - starts[k]) <= 1e-9 * starts[k]):
                self._add(k, (starts[k], 0.0, 0.0), 1e-4 * mass[max(k - 1, 0) : k + 1].min(), (-0.99, None))

    def __len__(self) -> int:
        return len(self.bounds)

    def applied(self, amounts: Array) -> tuple[Contract, Scalars]:
        old, count, scalars = self.contract, len(self._directions), dict(self._scalars)
        for (name, (low, high)), amount in zip(self._ranges.items(), amounts[count:], strict=True):
            scalars[name] = float(np.clip(scalars[name] + amount * (high - low), low, high))
        change = np.tensordot(amounts[:count], np.reshape(self._directions, (count, 3, len(old))), 1)
        x, a, b = np.array([old.starts, old.intercepts, old.slopes]) + change
        lines = self._thresholds(scalars) if self._tied else []
        for k, j in self._tied.items() if len(lines) == len(self._lines) else ():
            a[k], b[k] = lines[j][0] + (old.intercepts[k] - self._lines[j][0]), lines[j][1]
        kinks = np.flatnonzero((old.jumps[1:] == 0) & (np.diff(b) != 0))
        x[kinks + 1] = -np.diff(a)[kinks] / np.diff(b)[kinks]
        return replace(Contract.of_lines(np.maximum.accumulate(x), a, b), tolerance=old.tolerance), scalars
