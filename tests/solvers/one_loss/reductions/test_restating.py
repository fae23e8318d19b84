"""Problems that a method takes only once they are restated, against answers worked out on a small sample."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lpdesign as lp
from lpdesign.solvers.one_loss.reductions.corridors import with_cones
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.expectations import restated

AMOUNTS = np.array([1.0, 2.5, 4.0, 5.0, 7.0, 9.0, 12.0, 16.0, 22.0, 35.0])
STEPS = np.diff(AMOUNTS, prepend=0.0)


def optimum(loss=AMOUNTS, **keys):
    result = lp.Model(loss, **keys).solve()
    assert result.status == "optimal"
    return result.objective


def least(function, low, high):
    return optimize.minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-9}).fun


@pytest.mark.parametrize(
    "paid",
    [
        "min(cover, 8) + 0.4 * pos(cover - 8)",
        "0.4 * max(8, cover) - pos(8 - cover) + 4.8",
        "0.2 * abs(cover - 8) + min(8, cover) + 0.2 * cover - 1.6",
    ],
)
def test_a_reinsurer_that_pays_in_part_beyond_its_capital(paid):
    """Each form is cover - 0.6 * pos(cover - 8). The LP has each step's payment, and the two largest shortfalls."""
    covers = np.tril(np.ones((10, 10)))
    costs = np.append(1.3 * covers.mean(axis=0) - covers[-2:].mean(axis=0), [0.3, 0.3])
    bounds = [*((0, step) for step in STEPS), (0, None), (0, None)]
    known = optimize.linprog(costs, np.hstack([covers[-2:], -np.eye(2)]), [8, 8], bounds=bounds).fun
    found = optimum(minimize=f"tvar(loss - ({paid}), 0.8) + 1.3 * mean(cover)", subject_to="no_moral_hazard()")
    assert found == pytest.approx(known + AMOUNTS[-2:].mean(), rel=1e-7)


@pytest.mark.parametrize(
    ("quantile", "amount"),
    [("value_at_risk(6 * sqrt(retained + 1), 0.8)", 16.0), ("-value_at_risk(-6 * sqrt(retained + 1), 0.2)", 22.0)],
)
def test_the_var_of_a_concave_term(quantile, amount):
    """The optimum is a layer that ends at the lower quantile of the loss, or at the upper one for a falling term."""
    retentions = np.append(0.0, AMOUNTS[amount >= AMOUNTS])
    known = min(6 * np.sqrt(d + 1) + 1.3 * np.clip(AMOUNTS - d, 0, amount - d).mean() for d in retentions)
    found = optimum(minimize=f"{quantile} + 1.3 * mean(cover)", subject_to="no_moral_hazard()")
    assert found == pytest.approx(known, rel=1e-6)


def test_a_dual_power_distortion_needs_no_slope_limits():
    """Each thin layer goes to the side that values it less."""
    chances = np.arange(10, 0, -1) / 10
    known = STEPS @ np.minimum(1 - (1 - chances) ** 3, 1.6 * chances)
    found = optimum(minimize="distortion(retained, g) + 1.6 * mean(cover)", define={"g(s)": "1 - (1 - s)**3"})
    assert found == pytest.approx(known, rel=1e-7)


def test_a_cost_for_each_claim_within_a_utility():
    """The optimum is a deductible that is paid only on the larger claims."""

    def disutility(deductible, smallest):
        is_paid = smallest <= AMOUNTS
        cover = np.maximum(AMOUNTS - deductible, 0) * is_paid
        return -np.log(45 - 1.1 * cover.mean() - 0.8 * is_paid.mean() - AMOUNTS + cover).mean()

    known = -min(least(lambda d, smallest=smallest: disutility(d, smallest), 0, 20) for smallest in AMOUNTS)
    found = optimum(maximize="mean(log(45 - 1.1 * mean(cover) - 0.8 * prob(cover > 0) - retained))")
    assert found == pytest.approx(known, rel=1e-6)


def test_a_curved_premium_inside_a_probability():
    """The optimum is the layer up to the quantile whose retention and premium use up the capital."""
    law = stats.weibull_min(1.5, scale=8)

    def premium(retention):
        first = integrate.quad(law.sf, retention, law.isf(0.02))[0]
        second = integrate.quad(lambda x: 2 * (x - retention) * law.sf(x), retention, law.isf(0.02))[0]
        return first + 0.3 * np.sqrt(second - first**2)

    known = premium(optimize.brentq(lambda retention: retention + premium(retention) - 12, 8, 12))
    found = optimum(
        "weibull(shape=1.5, scale=8)",
        minimize="premium",
        subject_to=["prob(retained + premium > 12) <= 0.02", "no_moral_hazard()"],
        define={"premium": "mean(cover) + 0.3 * std(cover)"},
    )
    assert found == pytest.approx(known, rel=1e-6)


def test_the_means_in_one_premium_are_searched_as_one():
    utility = "mean(log(45 - 1.1 * mean(cover) - 0.8 * prob(cover > 0) - retained))"
    (merged,) = restated(lp.Model(AMOUNTS, maximize=utility).problem()).means.values()
    value = lp.Model(AMOUNTS, minimize=merged, subject_to="cover == pos(loss - 10)").solve().objective
    assert value == pytest.approx(-1.1 * 4.5 - 0.8 * 0.4)


def test_a_cost_for_each_claim_within_a_utility_under_slope_limits():
    """The optimum is a stop loss, whose expected utility has a closed form on a uniform law."""

    def disutility(d):
        wealth = 30 - 1.05 * (20 - d) ** 2 / 40 - 0.3 * (20 - d) / 20
        return -(2 / 3 * (wealth**1.5 - (wealth - d) ** 1.5) + (20 - d) * np.sqrt(wealth - d)) / 20

    utility = "mean(sqrt(30 - 1.05 * mean(cover) - 0.3 * prob(cover > 0) - retained))"
    found = optimum("uniform(low=0, high=20)", maximize=utility, subject_to="no_moral_hazard()")
    assert found == pytest.approx(-least(disutility, 0, 20), rel=1e-6)


def test_the_one_payment_between_a_strict_and_a_loose_comparison():
    found = optimum(minimize="prob(retained > 6) - prob(retained >= 6) + 0.01 * mean(cover)")
    assert found == pytest.approx(-0.6 + 0.01 * np.maximum(AMOUNTS - 6, 0).mean())


def test_a_quantile_held_equal():
    # Three amounts may stay above 6, so 7, 9 and 12 are brought down to it.
    assert optimum(minimize="mean(cover)", subject_to="2 * value_at_risk(retained, 0.7) + 1 == 13") == pytest.approx(1)


def test_an_equality_among_scalars():
    keys = {"minimize": "prob(retained > a)", "choose": {"a": [0, 9], "b": [0, 0.5]}}
    result = lp.Model("exponential(10)", subject_to=["a + b == 7.1", "mean(cover) <= 0.1 * b"], **keys).solve()

    def ruin(b):
        def cost(top):
            return integrate.quad(lambda x: (x - 7.1 + b) * np.exp(-x / 10) / 10, 7.1 - b, top)[0]

        return np.exp(-optimize.brentq(lambda top: cost(top) - 0.1 * b, 7.1 - b, 50) / 10)

    assert (result.status, result.objective) == ("optimal", pytest.approx(least(ruin, 1e-6, 0.5), rel=1e-6))
    assert sum(result.chosen.values()) == pytest.approx(7.1)
    with pytest.raises(lp.LpDesignError, match="cannot land on"):
        lp.Model(AMOUNTS, subject_to=["a**2 == 31", "mean(cover) <= 0.5"], **keys).solve()


def test_the_cone_of_a_quantile_under_a_view_is_at_that_view_s_quantile():
    keys = {"minimize": "under(light, value_at_risk(retained, 0.95))", "subject_to": "no_moral_hazard()"}
    problem = lp.Model("exponential(10)", views={"light": "exponential(4)"}, **keys).problem()
    assert list(with_cones(problem, Rules(problem)).ranges.values()) == [pytest.approx((0, 4 * np.log(20)))]


def test_an_entropic_value_at_risk_is_convex_with_its_tail_inside_the_logarithm():
    def cost(retention):
        kept = np.minimum(AMOUNTS, retention)
        return 4 * np.log(np.exp(kept / 4).mean() / 0.05) + 1.3 * (AMOUNTS - kept).mean()

    objective = "4 * log(mean(exp(retained / 4)) / 0.05) + 1.3 * mean(cover)"
    result = lp.Model(AMOUNTS, minimize=objective, subject_to="no_moral_hazard()").solve()
    assert (result.status, result.bound_kind) == ("optimal", "proven")
    assert result.objective == pytest.approx(least(cost, 0, 35))
