"""Small moves of a contract on the true loss: to make constraints hold exactly, or to reach a local optimum."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from lpdesign.arrays import Array, Function
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UndefinedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.signs import magnitude
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.one_loss.recovery.parameters import Bounds, Parameters, Scalars
from lpdesign.tolerances import DIFFERENCE_STEP, LAST_DIGITS

Valued = Callable[[Contract, Scalars], Valuation]

# Shares of a row's size: an excess that is exactly none; one so small that the old Jacobian still serves;
# and a slack so small that the row is active.
_EXACT, _NEARLY_EXACT, _ACTIVE = 2e-14, 1e-5, 1e-8
_POLISHING_STEPS = 8
_SHARES_OF_STEP = (1.0, 0.4, 0.1)
# Multipliers need rows that are independent by more than the Jacobian's noise.
_DEPENDENT_ROWS = 1e-5
_AT_BOUND = 1e-9
# Stands for an undefined or huge relative value, which SQP then backs away from.
_FAR_WORSE = 1e3
_SQP_OPTIONS = {"ftol": 1e-13, "maxiter": 40}


def excesses(rows: Sequence[Row], valuation: Valuation) -> tuple[Array, Array]:
    """Each row's greatest excess, and its size."""
    greatest, sizes = np.zeros((2, len(rows)))
    for index, row in enumerate(rows):
        point = valuation.spread(row.excess)[1] if row.excess.per_loss else Point({}, valuation.lookup)
        size = point.size(row.excess) + point(magnitude(row.excess))
        excess, size = np.broadcast_arrays(np.ravel(point(row.excess)), np.ravel(size))
        with np.errstate(invalid="ignore"):
            worst = np.argmax(excess - LAST_DIGITS * size)
        greatest[index], sizes[index] = excess[worst], size[worst]
    return greatest, np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)


def _jacobian(function: Function, at: Array, value: Array, bounds: Sequence[Bounds]) -> Array:
    """By forward differences, or backward ones at an upper bound."""
    highs = np.array([np.inf if high is None else high for _, high in bounds])
    steps = np.diag(np.where(at + DIFFERENCE_STEP > highs, -DIFFERENCE_STEP, DIFFERENCE_STEP))
    with np.errstate(invalid="ignore"):
        return np.column_stack([(function(at + step) - value) / step.sum() for step in steps])


def tightened(
    moves: Parameters, valued: Valued, rows: Sequence[Row], binding: Sequence[Row], start: Array | None = None
) -> Array:
    """Newton's method on the binding and the broken rows, with the step that moves the payments least."""
    amounts = np.zeros(len(moves)) if start is None else start
    if not rows or not len(moves):
        return amounts
    excess, sizes = excesses(rows, valued(*moves.applied(amounts)))
    is_binding = np.array([row.equal or any(row.source is each.source for each in binding) for row in rows])
    held = is_binding | (excess > 0)

    def residual(amounts: Array) -> Array:
        return excesses(rows, valued(*moves.applied(amounts)))[0] / sizes

    now, jacobian = excess / sizes, None
    for _ in range(_POLISHING_STEPS):
        if not np.isfinite(now).all() or np.all(np.abs(now[held]) <= _EXACT):
            break
        if jacobian is None or np.abs(now[held]).max() > _NEARLY_EXACT:
            jacobian = _jacobian(residual, amounts, now, moves.bounds)
        if not np.isfinite(jacobian).all():
            break
        # Singular values below the step of the difference quotients are their noise.
        step = moves.ease * np.linalg.lstsq(jacobian[held] * moves.ease, -now[held], rcond=DIFFERENCE_STEP)[0]
        taken = _backtracked(residual, amounts, step, now, held)
        if taken is None:
            break
        amounts, now = taken
        held = held | (now > _EXACT)
    return amounts


def _backtracked(residual: Function, at: Array, step: Array, now: Array, held: Array) -> tuple[Array, Array] | None:
    """The first share of a step that shrinks the held residuals enough (Armijo's rule), and the residuals there."""
    for share in _SHARES_OF_STEP:
        after = residual(at + share * step)
        if np.linalg.norm(after[held]) < (1 - 0.1 * share) * np.linalg.norm(now[held]):
            return at + share * step, after
    return None


def descended(
    moves: Parameters, valued: Valued, objective: Expr, rows: Sequence[Row], is_late: Callable[[], bool]
) -> tuple[Array, dict[Row, float]]:
    """The nearest local optimum over the moves, and the rows' multipliers there: NaN if they are not determined.

    Once it `is_late`, every new point looks far worse, which ends the descent.
    """
    from scipy import optimize

    origin = np.zeros(len(moves))
    start = valued(*moves.applied(origin))
    level, sizes = start.number(objective), excesses(rows, start)[1]
    size, is_equality = abs(level) or 1.0, np.array([row.equal for row in rows], bool)

    @cache
    def remembered(amounts: tuple[float, ...]) -> Array:
        if is_late():
            return np.full(1 + len(rows), _FAR_WORSE)
        valuation = valued(*moves.applied(np.array(amounts)))
        try:
            found = np.append((valuation.number(objective) - level) / size, excesses(rows, valuation)[0] / sizes)
        except UndefinedError:
            return np.full(1 + len(rows), _FAR_WORSE)
        return np.nan_to_num(found, nan=_FAR_WORSE).clip(-_FAR_WORSE, _FAR_WORSE)

    def values(amounts: Array) -> Array:
        """The objective's relative change, and then each row's relative excess."""
        return remembered(tuple(amounts))

    def jacobian(amounts: Array) -> Array:
        return _jacobian(values, amounts, values(amounts), moves.bounds)

    def constraint(kind: str, chosen: Array) -> dict:
        return {"type": kind, "fun": lambda at: -values(at)[1:][chosen], "jac": lambda at: -jacobian(at)[1:][chosen]}

    groups = (("eq", is_equality), ("ineq", ~is_equality))
    end = optimize.minimize(
        lambda at: values(at)[0],
        origin,
        jac=lambda at: jacobian(at)[0].copy(),  # SLSQP needs it contiguous
        method="SLSQP",
        bounds=moves.bounds,
        constraints=[constraint(kind, chosen) for kind, chosen in groups if chosen.any()],
        options=_SQP_OPTIONS,
    ).x
    is_active = is_equality | (values(end)[1:] > -_ACTIVE)
    is_inside = list(map(_is_inside, end, moves.bounds))
    multipliers = _multipliers(jacobian(end)[:, is_inside], is_active) * size / sizes
    return end, dict(zip(rows, multipliers.tolist(), strict=True))


def _is_inside(amount: float, bounds: Bounds) -> bool:
    low, high = bounds
    return (low is None or amount > low + _AT_BOUND) and (high is None or amount < high - _AT_BOUND)


def _multipliers(jacobian: Array, is_active: Array) -> Array:
    """The weights with which the gradients of the active rows cancel that of the objective, which comes first."""
    multipliers = np.zeros(len(is_active))
    if is_active.any():
        found, _, rank, _ = np.linalg.lstsq(jacobian[1:][is_active].T, -jacobian[0], rcond=_DEPENDENT_ROWS)
        multipliers[is_active] = found if rank == is_active.sum() else np.nan
    return multipliers
