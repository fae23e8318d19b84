"""Solving on a fixed grid that the user asks for. The contract is still judged on the true loss."""

from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.errors import SolverError
from lpdesign.losses.grids import MOST_CELLS, Grid
from lpdesign.solvers.core.solution import Solution, if_solved
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import OPTIMAL_WITHIN


def on_grid(problem: ContractProblem, grid: Grid, solve: SolveContract) -> Solution[Contract]:
    """The optimum for the grid. Its bound is settled if the true loss and a finer grid both agree with it."""
    found = solve(replace(problem, loss=grid.apply(problem.loss)))
    recovery = Recovery(problem, Rules(problem))
    best = recovery.judge(found.best.design, found.best.scalars)
    if not best.is_admissible:
        best = recovery.repaired(found.best.design, found.best.scalars, ())
    if not best.is_admissible:
        raise SolverError(
            "The best contract on the grid breaks a constraint, or has no finite objective, on the true loss. "
            "Use more cells or a higher top, or remove [grid]."
        )
    allowed = OPTIMAL_WITHIN * problem.yardstick(best)
    is_settled = False
    if abs(best.objective - found.bound) <= allowed:
        finer = if_solved(solve, _on_finer_grid(problem, grid))
        is_settled = finer is not None and abs(finer.bound - found.bound) <= allowed
    method = f"{found.method}, for a {grid.method.replace('_', '-')} grid of {int(grid.cells):,} cells"
    return replace(found, best=best, method=method, on_grid=True, is_settled=is_settled)


def _on_finer_grid(problem: ContractProblem, grid: Grid) -> ContractProblem:
    """The problem on a grid that reaches twice as far, with cells of half the width."""
    top = min(2 * grid.top_for(problem.loss), problem.loss.top) or 1.0
    finer = replace(grid, cells=min(4 * int(grid.cells) + 1, MOST_CELLS), top=top)
    return replace(problem, loss=finer.apply(problem.loss))
