from itertools import combinations

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.errors import InfeasibleError
from lpdesign.solvers.convex import ConvexForm
from lpdesign.solvers.integer import MixedMethod
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem

AMOUNTS, CHANCES = np.array([2.0, 6.0, 7.5, 11.0, 19.0]), np.array([0.3, 0.1, 0.3, 0.2, 0.1])
RUIN = lp.prob(lp.retained - 5 > 0)


def run(objective, *conditions):
    problem = Problem(lp.discrete(AMOUNTS, CHANCES), objective, conditions)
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
