"""Problems that are solved only to sharpen the answer to another: for a start, a bound, a tie or a price."""

from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.solvers.statement.problem import Problem, Solution, Solve


def if_solved(solve: Solve, problem: Problem) -> Solution | None:
    """The solution, or None if no contract is found. The answer that it would have sharpened stands without it."""
    try:
        return solve(problem)
    except (InfeasibleError, SolverError):
        return None
