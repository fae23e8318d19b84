"""Shadow prices for conditions that were restated in other units, whose multipliers are no longer the user's."""

from collections.abc import Iterable
from dataclasses import replace

from lpdesign.formulas.expression import Expr
from lpdesign.solvers.reductions.auxiliary import if_solved
from lpdesign.solvers.separable import eased
from lpdesign.solvers.statement.problem import Problem, Solution, Solve

# The share by which a limit is eased: far above the solves' own gaps, and small enough to give a slope.
_STEP = 1e-4


def with_prices_by_trial(problem: Problem, found: Solution, restated: Iterable[Expr], solve: Solve) -> Solution:
    """Each restated condition that binds gets its price from solving again with a little more room, or has none."""
    prices = dict(found.prices)
    for part in restated:
        if not prices.get(part):
            continue
        del prices[part]
        limit = part.args[1]
        # On atoms the optimum moves in steps, and has no slope.
        can_be_eased = limit.is_number and limit.value != 0
        if problem.loss.density is None or not can_be_eased or problem.watch.is_over:
            continue
        roomier, step = eased(problem, part, _STEP * abs(limit.value))
        if again := if_solved(solve, roomier):
            prices[part] = (again.best.objective - found.best.objective) / step
    return replace(found, prices=prices)
