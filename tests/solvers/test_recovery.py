import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.scope import Scope
from lpdesign.solvers.core.solution import Candidate, simplest
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules


def recovery_of(objective, *conditions):
    formula = Scope().formula
    problem = ContractProblem(
        lp.exponential(10), objective=formula(objective), conditions=tuple(map(formula, conditions))
    )
    return Recovery(problem, Rules(problem))


def stop_loss(retention):
    return Contract.of_slopes([0, retention], [0, 1])


def test_repair_makes_a_broken_budget_exact():
    found = recovery_of("variance(retained)", "mean(cover) <= 2").repaired(stop_loss(15), {}, [])
    assert found.design.breakpoints == pytest.approx([10 * np.log(5)], rel=1e-10)


def test_polish_finds_the_retention_and_its_price():
    """The mean square of what is kept falls by twice the retention for each unit of budget."""
    recovery = recovery_of("mean(retained**2)", "mean(cover) <= 2")
    found, prices = recovery.polish(recovery.judge(stop_loss(25), {}))
    assert found.design.breakpoints == pytest.approx([10 * np.log(5)], rel=1e-9)
    assert list(prices.values()) == pytest.approx([-20 * np.log(5)], rel=1e-5)


def test_pruning_drops_a_payment_that_buys_nothing():
    recovery = recovery_of("prob(retained > 5)", "mean(cover) <= 3")
    wasteful = Contract.of_lines([0, 5, 20, 30], [0, -5, 0, 1], [0, 1, 0, 0])
    assert recovery.pruned(recovery.judge(wasteful, {})).design.name == "truncated stop loss"


def test_a_tie_goes_to_the_simpler_contract_and_a_breach_earns_nothing():
    layer = Contract.of_slopes([0, 5, 50], [0, 1, 0])
    plain = Candidate(stop_loss(5), {}, 1.0, 0.0, 1.0)
    assert simplest([plain, Candidate(layer, {}, 1 - 1e-12, 0.0, 1.0, layer.complexity)]) is plain
    assert simplest([plain, Candidate(layer, {}, 1 - 1e-7, 1e-8, 1.0, layer.complexity)]) is plain
    assert simplest([plain, Candidate(layer, {}, 1 - 1e-7, 0.0, 1.0, layer.complexity)]).design is layer
    assert simplest([Candidate(layer, {}, 0.0, 1e-3, 1.0, layer.complexity)]) is None


def test_a_searched_mean_leaves_no_payment_that_buys_nothing():
    claims = np.random.default_rng(1).lognormal(2, 1, 2000)
    model = lp.Model(claims, minimize="prob(retained > 20)", subject_to="mean(cover) + 0.05 * variance(cover) <= 1")
    assert model.solve().contract.name == "truncated stop loss"
