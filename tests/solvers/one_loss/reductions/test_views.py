"""Views that rule out some of the losses that can occur, against answers worked out by hand."""

import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp

AMOUNTS, CHANCES = np.array([1.0, 3, 6, 10, 20]), np.array([0.3, 0.3, 0.2, 0.1, 0.1])
MILD = np.array([0.4, 0.3, 0.3])
MONOTONE = "no_moral_hazard()"


def solved(**keys):
    return lp.Model(lp.discrete(AMOUNTS, CHANCES), views={"mild": lp.discrete(AMOUNTS[:3], MILD)}, **keys).solve()


def optimum(**keys):
    result = solved(**keys)
    assert result.status == "optimal"
    return result.objective


def test_a_count_under_a_view_is_a_probability_under_it():
    # To keep no more than 2 of the loss of 3 takes the layer 1 xs 2.
    count = "under(mild, mean(where(retained > 2, 3, 1))) <= 1.6"
    cost = CHANCES @ np.clip(AMOUNTS - 2, 0, 1)
    assert optimum(minimize="mean(cover)", subject_to=[count, MONOTONE]) == pytest.approx(cost)


def test_an_event_is_ruled_out_only_where_its_view_has_losses():
    ruin, cost = "under(mild, prob(retained > 2))", CHANCES @ np.clip(AMOUNTS - 2, 0, 4)
    assert optimum(minimize=ruin, subject_to=[f"mean(cover) <= {1.1 * cost}", MONOTONE]) == 0
    assert optimum(minimize="mean(cover)", subject_to=[f"{ruin} <= 0", MONOTONE]) == pytest.approx(cost)


def test_wealth_may_be_negative_at_a_loss_that_the_view_rules_out():
    def disutility(paid):
        return -MILD @ np.log(8 - AMOUNTS[:3] + paid - 1.2 * CHANCES[:3] @ paid)

    best = optimize.minimize(disutility, AMOUNTS[:3], bounds=[(0, x) for x in AMOUNTS[:3]], tol=1e-13)
    utility = "under(mild, mean(log(8 - retained - 1.2 * mean(cover))))"
    assert optimum(maximize=utility) == pytest.approx(-best.fun)


def test_no_claim_is_paid_to_define_a_term_beyond_its_view():
    # With a cost for each claim, a loss is paid in full or not at all.
    best = np.maximum(MILD * np.log(8 - AMOUNTS[:3]), MILD * np.log(8) - CHANCES[:3]).sum()
    assert optimum(maximize="under(mild, mean(log(8 - retained))) - prob(cover > 0)") == pytest.approx(best)


def test_an_adjustment_coefficient_under_a_view():
    def coefficient(kept):
        income = 3.3 - 1.3 * MILD @ (AMOUNTS[:3] - kept)
        return optimize.brentq(lambda r: MILD @ np.expm1(r * kept) - r * income, 1e-6, 5)

    retention = optimize.minimize_scalar(lambda d: -coefficient(np.minimum(AMOUNTS[:3], d)), bounds=(4, 6))
    lundberg = "under(mild, mean(exp(R * retained)) - 1 - R * (3.3 - 1.3 * mean(cover))) <= 0"
    result = solved(maximize="R", choose={"R": [0.001, 2]}, subject_to=[lundberg, MONOTONE])
    assert result.objective == pytest.approx(-retention.fun, rel=1e-4)


def test_a_priced_probability_under_a_view_is_solved_with_integers():
    # To spare the losses up to one amount takes the layer from 2 to that amount.
    costs = [CHANCES @ np.clip(AMOUNTS - 2, 0, top - 2) + 9 * MILD @ (AMOUNTS[:3] > top) for top in (2, 3, 6)]
    objective = "mean(cover) + 9 * under(mild, prob(retained > 2))"
    assert optimum(minimize=objective, subject_to=MONOTONE) == pytest.approx(min(costs))


def test_a_quantile_under_a_view_is_solved_with_integers():
    # The view's 60% quantile is the loss of 3. A cover that never falls pays as much on all that are larger.
    objective = "under(mild, value_at_risk(retained, 0.6)) + 1.2 * mean(cover)"
    cost = min(3 - paid + 1.2 * 0.7 * paid + 1.2 * 0.3 * max(paid - 2, 0) for paid in (0, 2, 3))
    assert optimum(minimize=objective, subject_to="slope(cover) >= 0") == pytest.approx(cost)
