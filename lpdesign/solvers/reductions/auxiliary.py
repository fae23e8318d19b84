"""Problems that are solved only to sharpen the answer to another: for a start, a bound, a tie or a price."""

from collections.abc import Callable
from dataclasses import replace

from lpdesign.errors import InfeasibleError, SolverError, UnsupportedError
from lpdesign.solvers.statement.problem import Problem, Refusal, Solution, Solve


def if_solved(solve: Solve, problem: Problem) -> Solution | None:
    """The solution, or None if no contract is found. The answer that it would have sharpened stands without it."""
    try:
        return solve(problem)
    except (InfeasibleError, SolverError):
        return None


def attempted(work: Callable[[], Solution | Refusal]) -> Solution | Refusal:
    """What comes of solving a problem that the user did not state, whose failure or refusal is no error of theirs.

    That it is infeasible is a finding, and is raised.
    """
    try:
        return work()
    except (SolverError, UnsupportedError) as error:
        return Refusal(str(error))


def with_better_bound(found: Solution, relaxed: Solution, is_tight: bool) -> Solution:
    """The solution with its relaxation's bound, if that is tight or higher, or its own has not settled."""
    is_higher = not found.on_grid and relaxed.bound > found.bound
    is_better = is_tight or is_higher or not found.is_settled
    if relaxed.on_grid or not is_better:
        return found
    bound = min(relaxed.bound, found.best.objective)
    return replace(found, bound=bound, proven=relaxed.proven, on_grid=False, is_settled=True)
