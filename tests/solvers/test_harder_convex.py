"""Convex problems of the wider literature. Each figure was found without lpdesign, in the way that its comment says."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lpdesign as lp

MONOTONE = "no_moral_hazard()"
LOGNORMAL = "lognormal(mean=10, cv=2)"
CLAIMS = np.sort(np.random.default_rng(3).lognormal(2, 1, 40))


def assert_optimal(result, objective, within=1e-6):
    assert (result.status, result.bound_kind) == ("optimal", "proven")
    assert result.objective == pytest.approx(objective, rel=within)


def test_a_power_utility_stops_at_its_pole():
    # The best stop loss, by a search over its retention.
    result = lp.Model(LOGNORMAL, maximize="mean((100 - 1.3 * mean(cover) - retained)**-2 / -2)").solve()
    assert_optimal(result, -6.395008530987044e-05)
    assert any("kept above zero" in warning for warning in result.warnings)


def test_a_utility_of_wealth_as_a_quotient():
    def utility(retention):
        kept = np.minimum(CLAIMS, retention)
        return np.mean(-1 / (40 - kept - 1.3 * np.mean(CLAIMS - kept)))

    best = optimize.minimize_scalar(lambda d: -utility(d), bounds=(0, 20), options={"xatol": 1e-9})
    assert_optimal(lp.Model(CLAIMS, maximize="mean(-1 / (40 - retained - 1.3 * mean(cover)))").solve(), -best.fun)


def test_a_divisor_that_is_always_negative_is_left_alone():
    result = lp.Model([1, 3], maximize="mean(1 / (retained - 10))").solve()
    assert_optimal(result, -0.1)
    assert not any("above zero" in warning for warning in result.warnings)


def test_a_pole_that_no_contract_avoids_is_named():
    model = lp.Model(LOGNORMAL, maximize="mean(-1 / (100 - retained))", subject_to="cover <= 50")
    with pytest.raises(lp.InputError, match=r"'-1 / \(100 - retained\)' is undefined"):
        model.solve()


@pytest.mark.parametrize("risk", ["entropic(retained, 0.01)", "mean(exp(0.01 * retained))", "mean(1.01**retained)"])
def test_a_heavy_weibull_tail_has_no_exponential_moment(risk):
    with pytest.raises(lp.InputError, match="infinite for every admissible contract"):
        lp.Model("weibull(0.8, 10)", minimize=risk, subject_to="cover <= 50").solve()


def test_a_gamma_tail_keeps_its_exponential_moment():
    result = lp.Model("gamma(0.5, 10)", minimize="entropic(retained, 0.08)", subject_to="cover == 0").solve()
    assert result.objective == pytest.approx(-0.5 * np.log(0.2) / 0.08)


def test_full_cover_leaves_nothing_of_an_infinite_mean():
    result = lp.Model("pareto(0.9, 10)", minimize="mean(retained)").solve()
    assert (result.status, result.objective) == ("optimal", 0)


def test_rank_dependent_utility():
    # A dense model in cvxpy, which is good to about 1e-5.
    model = lp.Model(
        "uniform(0, 100)",
        minimize="distortion(exp(0.02 * (retained + 15)), g)",
        subject_to=[MONOTONE, "1.2 * mean(cover) <= 15"],
        define={"g(s)": "s**0.65 / (s**0.65 + (1 - s)**0.65)**(1 / 0.65)"},
    )
    assert_optimal(model.solve(), 2.7142228001076854, within=1e-5)


def test_a_reinsurer_that_may_default():
    # The integral of the cheaper of keeping and ceding each thin layer.
    model = lp.Model(
        LOGNORMAL,
        minimize="tvar(loss - paid, 0.99) + 1.3 * mean(paid)",
        subject_to=MONOTONE,
        define={"paid": "cover - 0.6 * pos(cover - value_at_risk(cover, 0.995))"},
    )
    assert_optimal(model.solve(), 34.54181765112819)


def test_a_term_that_turns_is_not_taken_for_monotone():
    model = lp.Model(CLAIMS, minimize="wang((retained - 5)**2, 0.5)", subject_to=MONOTONE)
    with pytest.raises(lp.LpDesignError, match="No method"):
        model.solve()


def test_a_concave_distortion_needs_no_slope_limits():
    # A dense model in cvxpy among comonotone contracts.
    result = lp.Model("exponential(10)", minimize="proportional_hazard(cover, 0.8) + entropic(retained, 0.05)").solve()
    assert_optimal(result, 11.962871020562373)


def test_comonotone_contracts_match_the_best_of_all():
    x = CLAIMS[::5]
    cover = cp.Variable(len(x))
    weights = np.diff(np.linspace(0, 1, len(x) + 1) ** 0.6)
    risk = cp.sum_squares(x - cover) / len(x) + 8 * cp.dotsort(cover, weights)
    best = cp.Problem(cp.Minimize(risk), [cover >= 0, cover <= x, cover <= 6]).solve(solver="CLARABEL")
    model = lp.Model(x, minimize="mean(retained**2) + 8 * proportional_hazard(cover, 0.6)", subject_to="cover <= 6")
    assert_optimal(model.solve(), best)


@pytest.mark.parametrize(
    "objective",
    [
        "proportional_hazard(cover, 1.5) + mean(retained**2)",
        "proportional_hazard(cover, 0.8) + mean(retained / loss)",
        "mean(retained**2) - proportional_hazard(cover, 0.8)",
    ],
)
def test_comonotone_contracts_are_not_assumed_without_proof(objective):
    with pytest.raises(lp.LpDesignError, match="No method"):
        lp.Model(CLAIMS, minimize=objective).solve()


@pytest.mark.parametrize("condition", ["slope(cover / loss) >= 0", "0 >= slope(retained / loss)"])
def test_the_share_paid_never_falls(condition):
    # A stop loss up to the VaR and then a ray through the origin, by a search over the retention.
    objective = "value_at_risk(retained, 0.95) + 1.2 * mean(cover)"
    result = lp.Model("exponential(1000)", minimize=objective, subject_to=[MONOTONE, condition]).solve()
    assert_optimal(result, 1178.468008085276)
    assert len(result.contract) == 3


def test_the_slope_of_a_share_is_compared_with_zero_only():
    with pytest.raises(lp.InputError, match="only be compared with 0"):
        lp.Model(CLAIMS, minimize="mean(cover)", subject_to="slope(cover / loss) >= 0.1").solve()


def test_chosen_shares_of_layers_are_known_to_be_monotone():
    layers = np.array([np.clip(CLAIMS - 5, 0, 10), np.clip(CLAIMS - 15, 0, 50)])
    # At the 90% level the VaR of 40 claims is the 36th.
    costs = 1.5 * layers.mean(axis=1) - layers[:, 35]
    best = CLAIMS[35] + optimize.linprog(costs, [layers.mean(axis=1)], [3], bounds=(0, 1)).fun
    model = lp.Model(
        CLAIMS,
        minimize="value_at_risk(retained, 0.9) + 1.5 * mean(cover)",
        subject_to=["cover == s1 * layer(loss, 10, 5) + s2 * layer(loss, 50, 15)", "mean(cover) <= 3"],
        choose={"s1": [0, 1], "s2": [0, 1]},
    )
    assert_optimal(model.solve(), best)


def test_a_layer_that_ties_with_a_curve_is_reported():
    # A dense model in cvxpy.
    model = lp.Model(
        "exponential(1000)",
        minimize="sqrt(value_at_risk(retained + premium, 0.99)**2 + value_at_risk(cover - premium, 0.95)**2)",
        subject_to=MONOTONE,
        define={"premium": "1.2 * mean(cover)"},
    )
    result = model.solve()
    assert_optimal(result, 2118.30260524899)
    assert np.count_nonzero(result.contract.slopes) == 1


def test_an_expectile():
    # The best stop loss.
    result = lp.Model(LOGNORMAL, minimize="expectile(retained, 0.95) + 1.5 * mean(cover)", subject_to=MONOTONE).solve()
    assert_optimal(result, 14.295474477525575)


def test_a_tvar_is_proven_where_most_years_have_no_loss():
    years = np.append(np.zeros(620), np.random.default_rng(0).lognormal(12, 1.5, 380))
    assert_optimal(lp.Model(years, minimize="tvar(retained, 0.99) + 1.3 * mean(cover)").solve(), 1.3 * years.mean())


def test_a_large_sample_is_solved_exactly_in_condensed_form():
    x = np.sort(np.random.default_rng(1).lognormal(1.5, 1, 250_000))
    retention = optimize.brentq(lambda d: np.maximum(x - d, 0).mean() - 1, 0, 100, xtol=1e-13)
    model = lp.Model(x, minimize="tvar(retained, 0.99)", subject_to=[MONOTONE, "mean(cover) <= 1"])
    assert_optimal(model.solve(), retention, within=1e-10)


def test_two_beliefs():
    own = stats.lognorm(np.sqrt(np.log(5)), scale=10 / np.sqrt(5))

    def cheaper(x):
        kept = min(1, 100 * stats.lomax.sf(x, 3, scale=20))
        return min(kept, 1.1 * stats.norm.cdf(stats.norm.ppf(own.sf(x)) + 0.5))

    best = sum(integrate.quad(cheaper, *ends)[0] for ends in [(0, 5), (5, 1000), (1000, np.inf)])
    objective = "under(buyer, tvar(retained, 0.99)) + 1.1 * wang(cover, 0.5)"
    model = lp.Model(LOGNORMAL, minimize=objective, subject_to=MONOTONE, views={"buyer": "pareto(3, 20)"})
    assert_optimal(model.solve(), best)


def test_the_worst_of_two_views():
    # An LP in thin layers.
    model = lp.Model(
        LOGNORMAL,
        minimize="max(tvar(retained, 0.99), under(heavy, tvar(retained, 0.99))) + premium",
        subject_to=[MONOTONE, "premium <= 3"],
        define={"premium": "1.1 * proportional_hazard(cover, 0.7)"},
        views={"heavy": {"distribution": "pareto(3, 20)"}},
    )
    assert_optimal(model.solve(), 91.14943811287075)


def test_a_capped_cover_whose_share_never_falls_is_none():
    limits = [MONOTONE, "slope(cover / loss) >= 0", "cover <= 20"]
    result = lp.Model("exponential(10)", minimize="tvar(retained, 0.9) + 1.2 * mean(cover)", subject_to=limits).solve()
    assert_optimal(result, 10 + 10 * np.log(10))
