"""A local search: solve a convex model of the problem at the design in hand, and move towards its optimum."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.treaties import Choice, Design
from lpdesign.solvers.core.solution import Candidate, Solution, better
from lpdesign.solvers.programme.problem import ProgrammeProblem

_MOST_MOVES = 20
# A move is shortened by this factor until it gains, at most so many times, and its length then tuned in so many tries.
_SHORTENING, _MOST_SHORTENINGS, _TUNINGS = 0.25, 5, 14
# A move that gains less than this share of the objective is the last.
_WORTHWHILE = 1e-6
# An inadmissible design is drawn back towards an admissible one in so many bisections.
_BISECTIONS = 14


def blended(first: Design, second: Design, part: float) -> Design:
    """The design this part of the way from one to the other. Treaties that the second lacks stay as they are."""
    return {name: _between(choice, second.get(name, choice), part) for name, choice in first.items()}


def _between(first: Choice, second: Choice, part: float) -> Choice:
    if part == 1 or first is second:
        return second
    if not isinstance(first, Contract) or not isinstance(second, Contract):
        return float(first + part * (second - first))  # type: ignore[operator]
    starts = np.union1d(first.starts, second.starts)
    slopes = [each.slopes[np.searchsorted(each.starts, starts, side="right") - 1] for each in (first, second)]
    return Contract.of_slopes(starts, slopes[0] + part * (slopes[1] - slopes[0]))


def drawn_back(problem: ProgrammeProblem, design: Design, anchor: Candidate) -> Candidate:
    """The design, or by bisection the last admissible one on the way to it from the anchor."""
    last, near, far, part = anchor, 0.0, 1.0, 1.0
    for _ in range(_BISECTIONS):
        trial = problem.judge(blended(anchor.design, design, part), anchor.scalars)
        if trial.is_admissible:
            last, near = trial, part
        else:
            far = part
        if near == far:
            break
        part = (near + far) / 2
    return last


def descend(
    problem: ProgrammeProblem,
    best: Solution,
    aim_from: Callable[[Solution], Design | None],
    settle: Callable[[Design], Solution | None],
) -> Solution:
    """`aim_from` gives the model's optimum, and `settle` an admissible solution at or near a design, if it can."""
    for _ in range(_MOST_MOVES):
        aim = None if problem.deadline.is_over else aim_from(best)
        if aim is None:
            break
        before, best = best, _along(problem, best, aim, settle)
        if problem.relative(before.best.objective - best.best.objective, best.best) <= _WORTHWHILE:
            break
    return best


def _along(
    problem: ProgrammeProblem, start: Solution, aim: Design, settle: Callable[[Design], Solution | None]
) -> Solution:
    """The best solution found on the way from the start to the aim."""
    found = [start]

    def objective(part: float) -> float:
        solution = None if problem.deadline.is_over else better(settle(blended(start.best.design, aim, part)), None)
        if solution is None:
            return start.best.objective + abs(start.best.objective) * (1 + part)
        found.append(solution)
        return solution.best.objective

    for part in _SHORTENING ** np.arange(_MOST_SHORTENINGS + 1):
        objective(part)
        if problem.gains(found[-1].best, start.best):
            longest = min(part / _SHORTENING, 1.0)
            minimize_scalar(objective, bounds=(0, longest), method="bounded", options={"maxiter": _TUNINGS})
            break
    return min(found, key=lambda each: each.best.objective)
