"""A `where` that turns on a summary or a scalar, such as a cost for buying at all: each case is solved on its own.

A case keeps its condition as a constraint, with the boundary included. So the lesser of the two bounds is a bound.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import smaller_and_larger
from lpdesign.formulas.expression import Expr, walk
from lpdesign.solvers.core.intervals import Intervals
from lpdesign.solvers.core.method_table import Case, P, Plan, Solve
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Refusal, Solution, simplest


def deciding_tests(problem: Problem) -> list[Expr]:
    """The inequalities that the optimiser can turn, and that pick one branch of a `where` for all losses."""
    tests = (node.args[0] for node in walk(problem.objective, *problem.parts) if node.op == "where")
    inequalities = (node for test in tests for node in walk(test) if node.is_inequality)
    return [node for node in inequalities if not node.per_loss and not node.is_fixed]


def by_cases(case: Case[P], solve: Solve[P]) -> Plan:
    """The plan to take the better of the optima where the first such inequality holds and where it fails."""
    tests = deciding_tests(case.problem)
    if not tests:
        return Refusal("No where(...) turns on a summary or a scalar.")
    return lambda: _on_both_sides(case.problem, tests[0], case.intervals, solve)


def _on_both_sides(problem: P, test: Expr, intervals: Intervals, solve: Solve[P]) -> Solution:
    smaller, larger = smaller_and_larger(test)
    cases = []
    for holds, low, high in ((False, larger, smaller), (True, smaller, larger)):
        case = problem.substituting({test: holds})
        if intervals.of(low - high)[1] > 0:
            case = replace(case, conditions=(*case.conditions, low <= high))
        cases.append(partial(solved_case, problem, case, solve))
    return best_of(cases, f"whether '{test}' holds or not")


def best_of(cases: Iterable[Callable[[], Solution]], wording: str) -> Solution:
    """The best solution of cases that between them hold every design. `wording` names them in an error."""
    found: list[Solution] = []
    is_complete = True
    for case in cases:
        try:
            found.append(case())
        except InfeasibleError:
            continue  # no design lies in this case
        except SolverError:
            is_complete = False  # the other case may still give a design, but no bound
    if is_complete and not found:
        raise InfeasibleError
    best = simplest([each.best for each in found])
    if best is None:
        raise SolverError(f"No design was found that meets the constraints, {wording}.")
    return replace(
        next(each for each in found if each.best is best),
        bound=min(best.objective, *(each.bound for each in found)) if is_complete else -np.inf,
        proven=all(each.proven for each in found),
        on_grid=any(each.on_grid for each in found),
        is_settled=all(each.is_settled for each in found),
    )


def solved_case(problem: P, case: P, solve: Solve[P]) -> Solution:
    """The case's solution, judged by the problem itself, whose test may fall the other way on the boundary."""
    solution = solve(case)
    best = problem.rejudge(solution.best)
    return replace(solution, best=best, prices=problem.prices_from(solution, case))
