"""Ratios as objectives, by Dinkelbach's method: N / D is least where the least of N - ratio * D is zero."""

from dataclasses import replace

import numpy as np

from lpdesign.errors import InfeasibleError, SolverError, UnsupportedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.statement.problem import Candidate, Problem, Solution, Solve

_MOST_STEPS = 25


def minimise_ratio(problem: Problem, top: Expr, bottom: Expr, least_bottom: float, solve: Solve) -> Solution:
    """`least_bottom` is a value that the denominator is known not to go below."""
    if least_bottom <= 0:
        least_bottom = max(least_bottom, _least(problem, bottom, solve))
    if least_bottom < -1e-9 * abs(_value(problem, bottom, solve(replace(problem, objective=top)).best)):
        raise UnsupportedError(
            f"The denominator '{bottom}' can be negative, and then the ratio has no optimum. "
            "Add a constraint that keeps it above a positive number."
        )
    best = _start(problem, top, bottom, solve)
    for _ in range(_MOST_STEPS):
        ratio = best.objective
        try:
            step = solve(replace(problem, objective=top - ratio * bottom))
        except SolverError:
            if not problem.watch.is_over:
                raise
            return Solution(best, -np.inf, "Dinkelbach's iteration")
        found = problem.judge(step.best.contract, step.best.scalars)
        gain = ratio - found.objective if found.is_admissible else -np.inf
        if gain > -1e-11 * abs(ratio):
            best = found
        if gain <= 1e-9 * abs(ratio) or problem.watch.is_over:
            break
    if least_bottom <= 1e-6 * _value(problem, bottom, best):
        # Only contracts with a better ratio matter, and their denominators may be kept well above zero.
        rivals = replace(problem, conditions=(*problem.conditions, top <= (ratio + 1e-3 * abs(ratio)) * bottom))
        least_bottom = max(least_bottom, _least(rivals, bottom, solve))
    shortfall = min(step.bound, 0.0)
    bound = ratio + shortfall / least_bottom if least_bottom > 0 else ratio if shortfall == 0 else -np.inf
    prices = {part: price / _value(problem, bottom, best) for part, price in step.prices.items()}
    method = f"Dinkelbach's iteration around {step.method}"
    return replace(step, best=best, bound=min(bound, best.objective), method=method, prices=prices)


def _value(problem: Problem, term: Expr, candidate: Candidate) -> float:
    return Valuation(problem.loss, candidate.contract, candidate.scalars).number(term)


def _least(problem: Problem, term: Expr, solve: Solve) -> float:
    try:
        return solve(replace(problem, objective=term)).bound
    except InfeasibleError:
        raise
    except (SolverError, UnsupportedError):
        return -np.inf


def _start(problem: Problem, top: Expr, bottom: Expr, solve: Solve) -> Candidate:
    """Any admissible contract with a finite ratio."""
    for objective in (top, -bottom, top - bottom):
        try:
            found = solve(replace(problem, objective=objective)).best
        except (SolverError, UnsupportedError):
            continue
        candidate = problem.judge(found.contract, found.scalars)
        if candidate.is_admissible:
            return candidate
    raise SolverError(f"No admissible contract was found for which the denominator '{bottom}' is above zero.")
