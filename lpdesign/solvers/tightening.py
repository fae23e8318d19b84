"""Small moves of a contract's segments that make constraints hold exactly on the true loss."""

from collections.abc import Callable, Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.extraction import Landmarks
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.solvers.rules import Row

_EXACT = 2e-14
_STEPS = 8
_MOST_MOVES = 24


class _Moves:
    """The ways a contract can move without leaving a landmark: lifting or tilting a segment, or shifting a jump."""

    def __init__(self, contract: Contract, landmarks: Landmarks, loss: Loss) -> None:
        self.contract = contract
        starts, count = contract.starts, len(contract)
        mass = np.maximum(-np.diff(loss.survival(starts), append=0.0), 1e-12)
        centres = starts + np.minimum(np.diff(starts, append=np.inf) / 2, starts + loss.scale)
        moves, efforts = [], []

        def add(segment: int, start: float, intercept: float, slope: float, effort: float) -> None:
            move = np.zeros((3, count))
            move[:, segment] = start, intercept, slope
            moves.append(move)
            efforts.append(effort)

        for k, (a, b) in enumerate(zip(contract.intercepts.tolist(), contract.slopes.tolist(), strict=True)):
            if (a, b) not in landmarks.lines:
                if k:
                    add(k, 0.0, loss.scale, 0.0, mass[k])
                if b not in landmarks.slopes:
                    tilt = loss.scale / (centres[k] - starts[k])
                    add(k, 0.0, -tilt * centres[k] if k else 0.0, tilt, mass[k])
            pinned = np.any(np.abs(landmarks.losses - starts[k]) <= 1e-9 * starts[k])
            if contract.jumps[k] and loss.density is not None and not pinned:
                add(k, starts[k], 0.0, 0.0, 1e-4 * mass[k - 1 : k + 1].min())
        self.directions, self.ease = np.array(moves).reshape(-1, 3, count), np.array(efforts) ** -0.5

    def applied(self, amounts: Array) -> Contract:
        old = self.contract
        x, a, b = np.array([old.starts, old.intercepts, old.slopes]) + np.tensordot(amounts, self.directions, 1)
        kinks = np.flatnonzero((old.jumps[1:] == 0) & (np.diff(b) != 0))
        x[kinks + 1] = -np.diff(a)[kinks] / np.diff(b)[kinks]
        return Contract.of_lines(np.maximum.accumulate(x), a, b)


def _excesses(rows: Sequence[Row], valuation: Valuation) -> tuple[Array, Array]:
    """Each row's greatest excess, and its size."""
    found = []
    for row in rows:
        point = valuation.spread(row.excess)[1] if row.excess.per_loss else Point({}, valuation.lookup)
        excess, size = np.broadcast_arrays(np.ravel(point(row.excess)), np.ravel(point.size(row.excess)))
        worst = np.argmax(excess - 1e-14 * size)
        found.append((excess[worst], size[worst]))
    return np.array(found)[:, 0], np.array(found)[:, 1]


def tightened(
    contract: Contract,
    landmarks: Landmarks,
    valued: Callable[[Contract], Valuation],
    rows: Sequence[Row],
    binding: Sequence[Row],
) -> Contract:
    """Newton's method on the binding and the broken rows, with the step that moves the payments least."""
    if not rows:
        return contract
    valuation = valued(contract)
    excess, sizes = _excesses(rows, valuation)
    if not np.isfinite(excess).all():
        return contract
    sizes = np.where(sizes > 0, sizes, 1.0)
    held = np.array([row.equal or any(row.source is each.source for each in binding) for row in rows]) | (excess > 0)
    if np.all(np.abs(excess[held]) <= _EXACT * sizes[held]):
        return contract
    moves = _Moves(contract, landmarks, valuation.loss)
    if not 0 < len(moves.ease) <= _MOST_MOVES:
        return contract

    def residual(amounts: Array) -> Array:
        return _excesses(rows, valued(moves.applied(amounts)))[0] / sizes

    amounts, now = np.zeros(len(moves.ease)), excess / sizes
    slopes = None
    for _ in range(_STEPS):
        if slopes is None or np.abs(now[held]).max() > 1e-5:
            slopes = np.column_stack([(residual(amounts + step) - now) / 1e-7 for step in 1e-7 * np.eye(len(amounts))])
        if not np.isfinite(slopes).all():
            break
        step = moves.ease * np.linalg.lstsq(slopes[held] * moves.ease, -now[held], rcond=1e-6)[0]
        after = residual(amounts + step)
        if not np.abs(after[held]).max() < 0.9 * np.abs(now[held]).max():
            break
        amounts, now, held = amounts + step, after, held | (after > _EXACT)
        if np.abs(now[held]).max() <= _EXACT:
            break
    return moves.applied(amounts)
