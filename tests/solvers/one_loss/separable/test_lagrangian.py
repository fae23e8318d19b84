"""The dual bound, against its closed form for the chance of ruin on an exponential law."""

import numpy as np
import pytest

from lpdesign.contracts.contract import NO_COVER
from lpdesign.solvers.one_loss.separable.lagrangian import Lagrangian
from tests.solvers.stating import form_of

RUIN = "exponential(10)", "prob(retained > 15)", "mean(cover) <= 1"


def at_price(price, knots, contract=None):
    form = form_of(*RUIN)
    return Lagrangian(form, np.array([1, price * form.scales[0]]), np.array(knots), contract)


def exact(price):
    """E[min(price * pos(X - 15), 1)] - price."""
    return 10 * price * np.exp(-1.5) * -np.expm1(-0.1 / price) - price


def test_the_least_value_is_exact_if_the_kinks_are_knots():
    lagrangian = at_price(0.08, [15, 27.5])
    assert lagrangian.proven(lagrangian.least()) == pytest.approx(exact(0.08), rel=1e-11)


def test_the_allowance_covers_the_error_from_a_kink_between_knots():
    errors, margins = [], []
    for price in np.linspace(0.03, 0.2, 12):
        lagrangian = at_price(price, [15.0])
        least = lagrangian.least()
        errors.append(least.value - exact(price))
        margins.append(exact(price) - lagrangian.proven(least))
    assert max(errors) > 1e-8
    rounding = 1e-15  # all that is left where the kink falls on a panel's end
    assert -rounding <= min(margins) <= max(margins) < 20 * max(np.abs(errors))


def test_a_contracts_excess_lies_where_it_differs_from_the_best():
    least = at_price(0.08, [15, 27.5], NO_COVER).least()
    assert least.excess.sum() == pytest.approx(np.exp(-1.5) - 0.08 - exact(0.08))
    assert least.excess[(least.x < 15) | (least.x > 27.5)].max() == 0


def test_the_price_of_a_limit_is_what_the_losses_that_reach_it_would_gain():
    form = form_of("exponential(10)", "mean(retained)", "cover <= 8")
    (price,) = Lagrangian(form, np.ones(1), np.array([8.0])).limit_prices().values()
    assert price == pytest.approx(-np.exp(-0.8), rel=1e-5)


def test_a_bound_on_a_count_of_equally_likely_amounts_is_rounded_up():
    form = form_of(np.arange(1.0, 8), "1 + 2 * prob(retained > 3)")
    assert form.rounded_bound(1.3) == pytest.approx(1 + 4 / 7)
    assert form.rounded_bound(1 + 2 / 7 + 1e-12) == pytest.approx(1 + 2 / 7)
    assert form_of(np.arange(1.0, 8), "prob(retained > 3) + mean(cover)").rounded_bound(0.3) == 0.3
