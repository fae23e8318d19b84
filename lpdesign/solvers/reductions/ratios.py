"""Ratios as objectives, by Dinkelbach's method: N / D is least where the least of N - ratio * D is zero.

If N - ratio * D is at least -s and D at least d > 0, then N / D is at least ratio - s / d. That is the bound.
"""

from dataclasses import replace

import numpy as np

from lpdesign.errors import SolverError, UnsupportedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.reductions.auxiliary import attempted
from lpdesign.solvers.statement.problem import Candidate, Problem, Refusal, Solution, Solve

# The iteration converges superlinearly, so it meets this limit only if the steps are inexact.
_MOST_STEPS = 25
# A step that gains less than the first share ends the iteration. One that loses less than the second is still taken,
# since the prices are its own.
_CONVERGED, _ROUNDING = 1e-9, 1e-11
# As shares of the denominator at hand: a least value that is zero but for rounding, and one too small to divide by.
_ZERO_DENOMINATOR, _SMALL_DENOMINATOR = 1e-9, 1e-6
# Rivals come within this share of the best ratio, so that the best contract is safely among them.
_RIVAL = 1e-3


def minimise_ratio(problem: Problem, top: Expr, bottom: Expr, least_bottom: float, solve: Solve) -> Solution:
    """Minimise top / bottom. `least_bottom` is a value that the denominator is known not to go below."""
    if least_bottom <= 0:
        least_bottom = max(least_bottom, _least(problem, bottom, solve))
    least_top = solve(replace(problem, objective=top)).best
    if least_bottom < -_ZERO_DENOMINATOR * abs(_value(problem, bottom, least_top)):
        raise UnsupportedError(
            f"The denominator '{bottom}' can be negative, and then the ratio has no optimum. "
            "Add a constraint that keeps it above a positive number."
        )
    best = problem.judge(least_top.contract, least_top.scalars)
    if not best.is_admissible:
        best = _with_finite_ratio(problem, top, bottom, solve)
    for _ in range(_MOST_STEPS):
        ratio = best.objective
        try:
            step = solve(replace(problem, objective=top - ratio * bottom))
        except SolverError:
            # A step that the time limit cut short takes nothing from the contract before it.
            if not problem.watch.is_over:
                raise
            return Solution(best, -np.inf, "Dinkelbach's iteration")
        found = problem.rejudge(step.best)
        gain = ratio - found.objective if found.is_admissible else -np.inf
        if gain > -_ROUNDING * abs(ratio):
            best = found
        if gain <= _CONVERGED * abs(ratio) or problem.watch.is_over:
            break
    denominator = _value(problem, bottom, best)
    if least_bottom <= _SMALL_DENOMINATOR * denominator:
        # Only contracts with a better ratio matter, and their denominators may be kept well above zero.
        rivals = replace(problem, conditions=(*problem.conditions, top <= (ratio + _RIVAL * abs(ratio)) * bottom))
        least_bottom = max(least_bottom, _least(rivals, bottom, solve))
    bound = min(_bound(ratio, step.bound, least_bottom), best.objective)
    prices = {part: price / denominator for part, price in step.prices.items()}
    return replace(step, best=best, bound=bound, method=f"Dinkelbach's iteration around {step.method}", prices=prices)


def _bound(ratio: float, least_difference: float, least_bottom: float) -> float:
    """A bound on N / D, from those on N - ratio * D and on D."""
    if least_difference >= 0:
        return ratio
    if least_bottom > 0:
        return ratio + least_difference / least_bottom
    return -np.inf


def _value(problem: Problem, term: Expr, candidate: Candidate) -> float:
    return Valuation(problem.loss, candidate.contract, candidate.scalars).number(term)


def _minimised(problem: Problem, term: Expr, solve: Solve) -> Solution | None:
    """The solution with the term as objective. The user did not ask for that, so it may fail or be refused."""
    found = attempted(lambda: solve(replace(problem, objective=term)))
    return None if isinstance(found, Refusal) else found


def _least(problem: Problem, term: Expr, solve: Solve) -> float:
    """A bound on the term."""
    found = _minimised(problem, term, solve)
    return found.bound if found else -np.inf


def _with_finite_ratio(problem: Problem, top: Expr, bottom: Expr, solve: Solve) -> Candidate:
    """Any admissible contract whose denominator is above zero."""
    for objective in (-bottom, top - bottom):
        if found := _minimised(problem, objective, solve):
            candidate = problem.rejudge(found.best)
            if candidate.is_admissible:
                return candidate
    raise SolverError(f"No admissible contract was found for which the denominator '{bottom}' is above zero.")
