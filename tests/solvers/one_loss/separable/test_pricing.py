"""The best payment on each loss, against formulas and dense grids."""

import numpy as np
import pytest
from scipy.special import ndtr

from lpdesign.solvers.one_loss.separable.pricing import Pricing
from tests.solvers.stating import form_of

X = np.array([0.5, 4.0, 14.0, 15.0, 16.0, 24.0, 26.0, 90.0])


def priced(objective, *conditions, price=0.0):
    """The payments and costs when a unit of cover costs `price`."""
    form = form_of("exponential(10)", f"{objective} + {price} * mean(cover)", *conditions)
    return Pricing(form.integrands, X).best(np.ones(1))


def test_ruin_is_bought_off_where_that_costs_less_than_it():
    paid, costs = priced("prob(retained > 15)", price=0.1)
    assert paid.tolist() == [0, 0, 0, 0, 1, 9, 0, 0]
    assert costs == pytest.approx(np.clip(0.1 * (X - 15), 0, 1))


def test_an_open_end_is_approached_and_not_taken():
    paid, _ = priced("prob(retained >= 15)", price=0.1)
    assert np.all(X[3:6] - paid[3:6] < 15)
    assert paid[3:6] == pytest.approx([0, 1, 9], abs=1e-6)


def test_a_smooth_least_cost_is_found_between_the_samples():
    paid, _ = priced("mean(retained**2)", price=7.3)
    assert paid == pytest.approx(np.maximum(X - 3.65, 0), abs=1e-7)


@pytest.mark.parametrize("price", [0.01, 0.05, 0.2])
def test_no_point_of_a_dense_grid_beats_the_lower_of_two_valleys(price):
    def cost(x, paid):
        return ndtr((x - paid - 12) / 0.7) + ndtr((x - paid - 3) / 0.2) / 2 + price * paid

    paid, costs = priced("mean(normal_cdf((retained - 12) / 0.7) + normal_cdf((retained - 3) / 0.2) / 2)", price=price)
    assert costs == pytest.approx(cost(X, paid), rel=1e-12)
    assert np.all(costs <= cost(X, np.linspace(0, 1, 20_001)[:, None] * X).min(axis=0) + 1e-12)


def test_a_choice_between_ranges_is_kept():
    paid, _ = priced("mean((cover - 3)**2)", "cover <= 1 or cover >= 4.5")
    assert paid == pytest.approx([0.5, 1, *[4.5] * 6])


def test_a_loss_with_no_allowed_payment_makes_pricing_infeasible():
    form = form_of("exponential(10)", "mean(cover)", "cover**2 >= 1 or cover >= 2")
    assert not Pricing(form.integrands, X).is_feasible
    assert Pricing(form.integrands, X[1:]).is_feasible
