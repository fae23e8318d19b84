"""Constraints on an exponential loss of mean 10 that can plainly be met, or plainly cannot."""

import pytest

import lpdesign as lp
from lpdesign import cover, loss, mean, retained
from lpdesign.formulas.summaries.expectile import expectile
from lpdesign.solvers.one_loss.convex.feasibility import check_limits, feasible_knots
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules


def form_of(*conditions):
    problem = ContractProblem(lp.exponential(10), objective=mean(retained), conditions=conditions)
    return ConvexForm(problem, Rules(problem))


@pytest.mark.parametrize("factor", [1e3, 1e18])
def test_a_row_that_no_contract_meets_is_found_whatever_its_factors(factor):
    with pytest.raises(lp.InfeasibleError):
        feasible_knots(form_of(factor * mean(cover) + mean(retained) <= 5, lp.no_moral_hazard()))


def test_a_floor_that_the_slope_carries_over_a_cap():
    limits = cover >= lp.where((loss > 5) & (loss < 6), 3, 0), cover <= lp.where(loss > 20, 2, 9)
    check_limits(form_of(*limits).rules)
    with pytest.raises(lp.InfeasibleError):
        check_limits(form_of(*limits, lp.slope(cover) >= 0).rules)


def test_a_summary_with_a_threshold_of_its_own_among_rows_that_clash():
    with pytest.raises(lp.InfeasibleError):
        feasible_knots(form_of(mean(cover) <= 2, expectile(retained, 0.9) <= 7))


def test_only_rows_that_can_only_just_be_met_get_an_allowance():
    roomy, tight = (form_of(mean(cover) <= 2.5, mean(retained) <= cap) for cap in (8, 7.5))
    feasible_knots(roomy)
    feasible_knots(tight)
    assert not roomy.allowances
    assert 0 < max(tight.allowances.values()) < 1e-7
