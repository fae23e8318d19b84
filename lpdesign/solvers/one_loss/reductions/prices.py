"""Shadow prices for conditions that were restated in other units, whose multipliers are no longer the user's."""

from collections.abc import Iterable
from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.core.solution import Solution, if_solved
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.separable.lagrangian import eased

# The share by which a limit is eased: far above the solves' own gaps, and small enough to give a slope.
_STEP = 1e-4


def with_prices_by_trial(
    problem: ContractProblem, found: Solution[Contract], restated: Iterable[Expr], solve: SolveContract
) -> Solution[Contract]:
    """Each restated condition that binds gets its price from solving again with a little more room, or has none."""
    prices = dict(found.prices)
    for part in restated:
        if not prices.get(part):
            continue
        del prices[part]
        limit = part.args[1]
        # On atoms the optimum moves in steps, and has no slope.
        can_be_eased = limit.is_number and limit.value != 0
        if problem.loss.density is None or not can_be_eased or problem.deadline.is_over:
            continue
        roomier, step = eased(problem, part, _STEP * abs(limit.value))
        if again := if_solved(solve, roomier):
            prices[part] = (again.best.objective - found.best.objective) / step
    return replace(found, prices=prices)
