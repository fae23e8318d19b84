"""Small moves of a contract on the true loss: to make constraints hold exactly, or to reach a local optimum."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UndefinedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.signs import magnitude
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.recovery.parameters import Parameters, Scalars
from lpdesign.solvers.statement.constraints import Row

Valued = Callable[[Contract, Scalars], Valuation]
_EXACT = 2e-14
_STEPS = 8
_NUDGE = 1e-7


def excesses(rows: Sequence[Row], valuation: Valuation) -> tuple[Array, Array]:
    """Each row's greatest excess, and its size."""
    found = np.zeros((2, len(rows)))
    for index, row in enumerate(rows):
        point = valuation.spread(row.excess)[1] if row.excess.per_loss else Point({}, valuation.lookup)
        excess, size = np.broadcast_arrays(
            np.ravel(point(row.excess)), np.ravel(point.size(row.excess) + point(magnitude(row.excess)))
        )
        with np.errstate(invalid="ignore"):
            worst = np.argmax(excess - 1e-14 * size)
        found[:, index] = excess[worst], size[worst]
    return found[0], np.where((found[1] > 0) & np.isfinite(found[1]), found[1], 1.0)


def _slopes(function: Callable[[Array], Array], at: Array, now: Array, moves: Parameters) -> Array:
    steps = [
        -_NUDGE if high is not None and here + _NUDGE > high else _NUDGE
        for here, (_, high) in zip(at, moves.bounds, strict=True)
    ]
    with np.errstate(invalid="ignore"):
        return np.column_stack([(function(at + step) - now) / step.sum() for step in np.diag(steps)])


def tightened(
    moves: Parameters, valued: Valued, rows: Sequence[Row], binding: Sequence[Row], start: Array | None = None
) -> Array:
    """Newton's method on the binding and the broken rows, with the step that moves the payments least."""
    amounts = np.zeros(len(moves)) if start is None else start
    if not rows or not len(moves):
        return amounts
    excess, sizes = excesses(rows, valued(*moves.applied(amounts)))
    held = np.array([row.equal or any(row.source is each.source for each in binding) for row in rows]) | (excess > 0)

    def residual(amounts: Array) -> Array:
        return excesses(rows, valued(*moves.applied(amounts)))[0] / sizes

    now, slopes = excess / sizes, None
    for _ in range(_STEPS):
        if not np.isfinite(now).all() or np.all(np.abs(now[held]) <= _EXACT):
            break
        if slopes is None or np.abs(now[held]).max() > 1e-5:
            slopes = _slopes(residual, amounts, now, moves)
        if not np.isfinite(slopes).all():
            break
        step = moves.ease * np.linalg.lstsq(slopes[held] * moves.ease, -now[held], rcond=1e-7)[0]
        for share in (1.0, 0.4, 0.1):
            after = residual(amounts + share * step)
            if np.linalg.norm(after[held]) < (1 - 0.1 * share) * np.linalg.norm(now[held]):
                break
        else:
            break
        amounts, now, held = amounts + share * step, after, held | (after > _EXACT)
    return amounts


def descended(
    moves: Parameters, valued: Valued, objective: Expr, rows: Sequence[Row]
) -> tuple[Array, dict[Row, float]]:
    """The nearest local optimum over the moves, and the rows' multipliers there if they are determined."""
    from scipy import optimize

    start = valued(*moves.applied(np.zeros(len(moves))))
    level, sizes = start.number(objective), excesses(rows, start)[1]
    size, equal = abs(level) or 1.0, np.array([row.equal for row in rows], bool)

    @cache
    def values(amounts: tuple[float, ...]) -> Array:
        valuation = valued(*moves.applied(np.array(amounts)))
        try:
            found = np.append((valuation.number(objective) - level) / size, excesses(rows, valuation)[0] / sizes)
        except UndefinedError:
            return np.full(1 + len(rows), 1e3)
        return np.nan_to_num(found, nan=1e3).clip(-1e3, 1e3)

    def at(amounts: Array) -> Array:
        return values(tuple(amounts))

    def part(kind: str, chosen: Array | int, sign: float) -> dict:
        return {
            "type": kind,
            "fun": lambda v: sign * at(v)[chosen],
            "jac": lambda v: sign * _slopes(at, v, at(v), moves)[chosen],
        }

    groups = (("eq", 1 + np.flatnonzero(equal)), ("ineq", 1 + np.flatnonzero(~equal)))
    aim, constraints = part("", 0, 1.0), [part(kind, chosen, -1.0) for kind, chosen in groups if len(chosen)]
    options = {"ftol": 1e-13, "maxiter": 40}
    end = optimize.minimize(
        aim["fun"],
        np.zeros(len(moves)),
        jac=aim["jac"],
        method="SLSQP",
        bounds=moves.bounds,
        constraints=constraints,
        options=options,
    ).x
    active = np.flatnonzero(equal | (at(end)[1:] > -1e-8))
    inside = [
        (low is None or here > low + 1e-9) and (high is None or here < high - 1e-9)
        for here, (low, high) in zip(end, moves.bounds, strict=True)
    ]
    slopes = _slopes(at, end, at(end), moves)[:, inside]
    multipliers = dict.fromkeys(rows, 0.0)
    if len(active):
        found, _, rank, _ = np.linalg.lstsq(slopes[1 + active].T, -slopes[0], rcond=1e-5)
        for index, value in zip(active.tolist(), found * size / sizes[active], strict=True):
            multipliers[rows[index]] = float(value) if rank == len(active) else np.nan
    return end, multipliers
