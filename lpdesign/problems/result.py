"""The one place where a solver's claim becomes a result.

Of a `Solution` only the design and the bound are believed. The design is valued again and every constraint is checked,
by code that knows no solver. The bound is dropped if that value, or a plain design's, shows it to be false.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Generic

from lpdesign.errors import SolverError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.signs import is_never_negative
from lpdesign.solvers.core.method_table import P, Solve
from lpdesign.solvers.core.problem import Problem, V
from lpdesign.solvers.core.solution import Candidate, D, Solution, simplest
from lpdesign.solvers.reductions.poles import pole_warnings
from lpdesign.text import figure
from lpdesign.tolerances import OPTIMAL_WITHIN

# A bound says nothing if it puts a cost above only this share of itself, or lies more than its inverse away.
_SAYS_NOTHING = 0.01


@dataclass(frozen=True, eq=False)
class Verified(Generic[D]):
    """A design that meets the constraints, and how near it is to the optimum, in the model's own sign."""

    best: Candidate[D]
    status: str
    objective: float
    bound: float | None
    bound_for: str | None
    bound_kind: str | None
    gap: float | None
    method: str
    prices: Mapping[Expr, float]
    warnings: tuple[str, ...]


def solved_in_time(problem: P, solve: Solve[P]) -> Solution:
    """What `solve` finds. If the time limit leaves it with nothing, a plain design serves where one is admissible."""
    try:
        return solve(problem)
    except SolverError:
        if not problem.deadline.is_over:
            raise
    if plain := _best_plain(problem):
        return plain
    raise SolverError(f"The time limit passed before any admissible {problem.noun} was found. Allow more time.")


def verified(problem: Problem[D, V], solution: Solution[D], sign: float, valuation: V | None = None) -> Verified[D]:
    """The solution, checked. `valuation` is that of its design, if the caller will need it again."""
    best = problem.judge(solution.best.design, solution.best.scalars, valuation)
    if not best.is_admissible:
        raise SolverError(f"The {problem.noun} found by {solution.method} does not meet the constraints.")
    solution = replace(solution, best=best)
    if (problem.starts or not problem.is_proven(solution)) and not solution.on_grid:
        plain = _best_plain(problem)
        if plain and problem.gains(plain.best, best):
            solution = replace(plain, bound=solution.bound, proven=solution.proven)
    best, bound = solution.best, _useful_bound(problem, solution)
    gap = problem.relative(abs(best.objective - bound), best)
    is_optimal, has_bound = gap <= OPTIMAL_WITHIN and solution.is_settled, math.isfinite(bound)
    doubts = [] if is_optimal else [_doubt(problem, replace(solution, bound=bound))]
    return Verified(
        best=best,
        status="optimal" if is_optimal else "feasible",
        objective=sign * best.objective + 0.0,
        bound=sign * bound + 0.0 if has_bound else None,
        bound_for=("grid" if solution.on_grid else "distribution") if has_bound else None,
        bound_kind=("proven" if solution.proven else "numerical") if has_bound else None,
        gap=gap if has_bound else None,
        method=solution.method,
        prices=solution.prices,
        warnings=(*doubts, *pole_warnings(problem, best)),
    )


def _best_plain(problem: Problem[D, V]) -> Solution[D] | None:
    best = simplest(problem.judge(design, problem.middle) for design in (*problem.starts, *problem.plain_designs()))
    return None if best is None else Solution(best, -math.inf, "a check of known designs")


def _useful_bound(problem: Problem[D, V], solution: Solution[D]) -> float:
    """The solution's bound; or minus infinity, if its own design beats it or it says nothing."""
    if solution.on_grid:
        return solution.bound
    best = solution.best
    bound = problem.checked(solution.bound, best)
    if is_never_negative(problem.objective):
        bound = min(max(bound, 0.0), best.objective)
    if problem.is_within(OPTIMAL_WITHIN, best, bound):
        return bound
    is_about_zero = abs(bound) <= _SAYS_NOTHING * best.objective
    is_remote = not problem.is_within(1 / _SAYS_NOTHING, best, bound)
    return -math.inf if is_about_zero or is_remote else bound


def _doubt(problem: Problem[D, V], solution: Solution[D]) -> str:
    """Why a design is called feasible and not optimal."""
    opening = f"This {problem.noun} meets the constraints, but it is not shown to be optimal"
    if problem.deadline.is_over:
        opening = f"The time limit ended the search. {opening}"
    if solution.on_grid:
        return f"{opening}: the bound is for the grid, and a finer grid would move the answer."
    if solution.gap == math.inf:
        return f"{opening}, and no bound was found."
    return f"{opening}: a better one could improve the objective by up to {figure(solution.gap, 3)}."
