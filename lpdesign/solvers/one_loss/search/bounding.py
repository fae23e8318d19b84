"""A bound for a problem in expectations and a few scalars, where the contract that attains it is only a start."""

from functools import cache

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.search.descent import NOWHERE, Position, Rank, descend
from lpdesign.solvers.one_loss.search.scalars import ESTIMATE_ERROR, ROUGH_STEP, SLACK, ScalarSearch
from lpdesign.solvers.one_loss.search.trials import Trials, separable_method
from lpdesign.tolerances import OPTIMAL_WITHIN

# A smooth valley rises by far less than the slack over this step.
_FINEST_STEP = 3e-5
# On several scalars a fine descent takes hundreds of bounds. The bottom is taken to lie within this share of the rough.
ROUGH_BOUND = 1e-3


def bounded(outer: ContractProblem, near: Contract) -> tuple[float, Solution[Contract] | None]:
    """The least of the trials' bounds, which is numerical, and the solution of the trial that has it.

    The bounds are tightest if the optimum's breakpoints are those of `near`. Every trial must be linear in its means.
    """

    def solve(trial: ContractProblem) -> Solution[Contract]:
        method = separable_method(trial)
        assert method is not None  # the caller has seen to that
        return method.run(enough=OPTIMAL_WITHIN / 3)

    trials = Trials(outer, solve, separable_method)
    bottoms = ScalarSearch(trials).rough_bottoms()
    if not bottoms or not trials.estimate(bottoms[0]).is_feasible:
        return -np.inf, None
    lowest = trials.estimate(bottoms[0]).objective
    rivals = [each for each in bottoms if trials.estimate(each) <= Rank(0.0, lowest + ESTIMATE_ERROR * abs(lowest))]

    @cache
    def rank(position: Position) -> Rank:
        return trials.ranked(lambda at: _bound_at(trials, at, near.breakpoints), position)

    if len(trials.axes) > 1:
        bottom = bottoms[0]
        level = rank(bottom).objective
        level -= ROUGH_BOUND * abs(level) if np.isfinite(level) else 0.0
    else:
        bottom = min((descend(rank, each, ROUGH_STEP, _FINEST_STEP, flat=SLACK) for each in rivals), key=rank)
        level = rank(bottom).objective
    if outer.deadline.is_over or level == np.inf:
        level = -np.inf
    trials.solve(bottom)
    return level, trials.solutions.get(bottom)


def _bound_at(trials: Trials, position: Position, breakpoints: Array) -> Rank:
    method = None if trials.problem.deadline.is_over else trials.method(position)
    return NOWHERE if method is None else Rank(0.0, method.bound_near(breakpoints))
