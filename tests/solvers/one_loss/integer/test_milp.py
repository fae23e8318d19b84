from itertools import combinations

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.integer.milp import MixedMethod
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules

AMOUNTS, CHANCES = np.array([2.0, 6.0, 7.5, 11.0, 19.0]), np.array([0.3, 0.1, 0.3, 0.2, 0.1])
RUIN = lp.prob(lp.retained - 5 > 0)


def run(objective, *conditions):
    problem = ContractProblem(lp.discrete(AMOUNTS, CHANCES), objective=objective, conditions=conditions)
    return MixedMethod(ConvexForm(problem, Rules(problem), with_integers=True)).run()


@pytest.mark.parametrize(("power", "budget"), [(1, 2.0), (2, 7.4)])
def test_the_least_chance_of_ruin_is_a_knapsack(power, budget):
    costs = CHANCES * np.maximum(AMOUNTS - 5, 0) ** power
    subsets = [list(saved) for size in range(6) for saved in combinations(range(5), size)]
    least = min(1 - CHANCES[saved].sum() for saved in subsets if costs[saved].sum() <= budget)
    found = run(RUIN, lp.mean(lp.cover**power) <= budget)
    assert found.proven
    assert (found.best.objective, found.bound) == (pytest.approx(least), pytest.approx(least))


def test_a_chance_that_the_budget_cannot_buy():
    with pytest.raises(InfeasibleError):
        run(lp.mean(lp.cover), RUIN <= 0.05, lp.mean(lp.cover) <= 1)


def test_a_tower_that_passes_a_limit_is_offered_at_a_smaller_share():
    problem = ContractProblem(
        lp.exponential(10),
        objective=lp.mean(lp.retained),
        conditions=(lp.cover <= 0.6 * lp.loss, lp.layers(lp.cover) <= 1),
    )
    method = MixedMethod(ConvexForm(problem, Rules(problem), with_integers=True))
    *_, scaled = method._towers_of(Contract.of_slopes([0, 10, 50], [0, 1, 0]))
    assert scaled([10, 30, 50, 99]) == pytest.approx([0, 15, 30, 30])
