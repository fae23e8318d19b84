"""A ratio N / D as the objective, such as a return on capital, by Dinkelbach's method.

Where D is positive, the least ratio is the r at which the least of N - r D is zero. Each step minimises N - r D, and
takes the ratio of the design found for the next r. If N - r D is at least -s and D is at least d > 0, then no ratio is
below r - s / d. That is the bound.
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from lpdesign.errors import SolverError, UnboundedError, UnsupportedError
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.core.method_table import Case, P, Plan, Solve, attempted
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Candidate, Refusal, Solution
from lpdesign.solvers.dcp.rewriting import as_ratio
from lpdesign.tolerances import MET_WITHIN, NOISE, TIED

# The iteration converges superlinearly, so it meets this limit only if the steps are inexact.
_MOST_ITERATIONS = 25
# A denominator below this share of the one at hand is too small to divide a bound by.
_SMALL_DENOMINATOR = 1e-6
# Rivals come within this share of the best ratio, so that the best design is safely among them.
_RIVAL = 1e-3


def by_dinkelbach(case: Case[P], solve: Solve[P]) -> Plan:
    """The plan for an objective that is a ratio."""
    ratio = as_ratio(case.problem.objective)
    if ratio is None or case.problem.ranges:
        return Refusal("The objective is no ratio of terms in the design alone.")
    return lambda: minimise_ratio(case.problem, *ratio, case.intervals.of(ratio[1])[0], solve)


def minimise_ratio(problem: P, top: Expr, bottom: Expr, least_bottom: float, solve: Solve[P]) -> Solution:
    """Minimise top / bottom. `least_bottom` is a value that the denominator is known not to go below."""
    least_top = solve(replace(problem, objective=top)).best
    if least_bottom <= 0 and (lowest := _minimised(problem, bottom, solve)):
        if lowest.best.objective < -NOISE * max(abs(problem.value(bottom, least_top)), lowest.best.size):
            raise UnsupportedError(
                f"The denominator '{bottom}' can be negative, and then the ratio has no optimum. "
                "Add a constraint that keeps it above a positive number."
            )
        least_bottom = max(least_bottom, lowest.bound)
    best = problem.rejudge(least_top)
    if not best.is_admissible:
        best = _with_finite_ratio(problem, top, bottom, solve)
    for _ in range(_MOST_ITERATIONS):
        ratio = best.objective
        try:
            step = solve(replace(problem, objective=top - ratio * bottom))
        except SolverError:
            # A step that the time limit cut short takes nothing from the design before it.
            if not problem.deadline.is_over:
                raise
            return Solution(best, -np.inf, "Dinkelbach's iteration")
        found = problem.rejudge(step.best)
        _refuse_if_unbounded(problem, top, bottom, found)
        gain = ratio - found.objective if found.is_admissible else -np.inf
        # A step that only ties is taken too, since the prices are its own.
        if gain > -TIED * abs(ratio):
            best = found
        if gain <= NOISE * abs(ratio) or problem.deadline.is_over:
            break
    denominator = problem.value(bottom, best)
    if least_bottom <= _SMALL_DENOMINATOR * denominator:
        # Only designs with a better ratio matter, and their denominators may be kept well above zero.
        rivals = replace(problem, conditions=(*problem.conditions, top <= (ratio + _RIVAL * abs(ratio)) * bottom))
        if lowest := _minimised(rivals, bottom, solve):
            least_bottom = max(least_bottom, lowest.bound)
    solution = step.transformed(best, _bound(ratio, step.bound, least_bottom), 1 / denominator)
    return replace(solution, method=f"Dinkelbach's iteration around {step.method}")


def _refuse_if_unbounded(problem: Problem, top: Expr, bottom: Expr, step: Candidate) -> None:
    """Raise if a step's design has a negative numerator and a denominator of zero. Near it N / D has no limit."""
    if step.is_admissible:
        return
    numerator = replace(problem, objective=top).rejudge(step)
    denominator = replace(problem, objective=bottom).rejudge(step)
    if abs(denominator.objective) <= NOISE * denominator.size and numerator.objective < -MET_WITHIN * numerator.size:
        raise UnboundedError(
            f"The objective has no limit, because its denominator '{bottom}' can be brought to zero while the "
            "numerator cannot. Add a constraint that keeps the denominator above a positive number."
        )


def _bound(ratio: float, least_difference: float, least_bottom: float) -> float:
    """A bound on N / D, from those on N - ratio * D and on D."""
    if least_difference >= 0:
        return ratio
    if least_bottom > 0:
        return ratio + least_difference / least_bottom
    return -np.inf


def _minimised(problem: P, term: Expr, solve: Solve[P]) -> Solution | None:
    """The solution with the term as objective. The user did not ask for that, so it may fail or be refused."""
    found = attempted(lambda: solve(replace(problem, objective=term)))
    return None if isinstance(found, Refusal) else found


def _with_finite_ratio(problem: P, top: Expr, bottom: Expr, solve: Solve[P]) -> Candidate:
    """Any admissible design whose denominator is above zero."""
    solved = (_minimised(problem, objective, solve) for objective in (-bottom, top - bottom))
    found = (problem.rejudge(each.best) for each in solved if each)
    plain = (problem.judge(design) for design in problem.plain_designs())
    for candidate in chain(found, plain):
        if candidate.is_admissible:
            return candidate
    raise SolverError(f"No admissible design was found for which the denominator '{bottom}' is above zero.")
