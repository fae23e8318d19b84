"""Problems in the manner of the literature on optimal insurance, against answers from theorems and dense models."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lpdesign as lp
from lpdesign.errors import UnsupportedError
from lpdesign.solvers.core.solution import Refusal
from lpdesign.solvers.one_loss.methods import solve
from lpdesign.solvers.one_loss.reductions.equalities import where_they_bind, with_inequalities

GAMMA, EXPONENTIAL = "gamma(shape=2, scale=5)", "exponential(mean=1000)"
PREMIUM = {"premium": "1.2 * mean(cover)"}

CASES = {
    # The retention is exceeded with the chance 1 / 1.2.
    "the retention of a stop loss": (
        {
            "loss": "pareto(shape=3, scale=2000)",
            "minimize": "value_at_risk(retained, 0.95) + premium",
            "subject_to": "cover == pos(loss - d)",
            "define": PREMIUM,
            "choose": {"d": [0, 20000]},
        },
        1187.9757075478333,
    ),
    # The best of the family x = y + log(1 + y / a) / R.
    "the adjustment coefficient": (
        {
            "loss": GAMMA,
            "maximize": "R",
            "subject_to": "mean(exp(R * (retained + premium - 10.8))) <= 1",
            "define": {"premium": "mean(cover) + 0.02 * variance(cover)"},
            "choose": {"R": [0.001, 0.5]},
        },
        0.14796488550207992,
    ),
    # A dense conic model for each a.
    "the entropic VaR": (
        {
            "loss": GAMMA,
            "minimize": "entropic(retained, a) - log(0.05) / a + mean(cover) + 0.2 * variance(cover)",
            "subject_to": "no_moral_hazard()",
            "choose": {"a": [0.01, 2]},
        },
        18.8431029,
    ),
    # A truncated stop loss.
    "the premium inside a probability": (
        {
            "loss": EXPONENTIAL,
            "minimize": "premium",
            "subject_to": "prob(retained + premium > 2500) <= 0.01",
            "define": PREMIUM,
        },
        67.28864187597966,
    ),
    # A deductible with a jump.
    "a cost for each claim": (
        {"loss": GAMMA, "minimize": "mean(1.1 * cover + where(cover > 0, 1, 0)) + entropic(retained, 0.1)"},
        10.97032515378005,
    ),
    # The best layer that ends at the VaR.
    "an Esscher premium": (
        {
            "loss": GAMMA,
            "minimize": "value_at_risk(retained, 0.99) + esscher(cover, 0.1)",
            "subject_to": "no_moral_hazard()",
        },
        16.556089476975153,
    ),
    # An 80% quota share leaves a gain of 8, which the premium divides as 3 to 7.
    "a bargained premium": (
        {
            "loss": GAMMA,
            "maximize": "(20 - P - mean(retained) - 0.2 * variance(retained))**0.3"
            " * (P - mean(cover) - 0.05 * variance(cover))**0.7",
            "choose": {"P": [0, 30]},
        },
        2.4**0.3 * 5.6**0.7,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_known_optimum(name):
    keys, known = CASES[name]
    result = lp.Model(**keys).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(known, rel=1e-6)


def test_a_cost_for_each_claim_under_slope_limits():
    """The optimum is a stop loss, whose objective has a closed form on this law."""

    def objective(d):
        kept = (1 - np.exp(-0.05 * d)) * 2 + np.exp(-0.05 * d)
        return (11 + 1) * np.exp(-0.1 * d) + np.log(kept) / 0.05

    known = optimize.minimize_scalar(objective, bounds=(0, 50), method="bounded", options={"xatol": 1e-9})
    minimize = "mean(1.1 * cover + where(cover > 0, 1, 0)) + entropic(retained, 0.05)"
    result = lp.Model("exponential(mean=10)", minimize=minimize, subject_to="no_moral_hazard()").solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(known.fun, rel=1e-6)


def test_an_adjustment_coefficient_on_a_heavy_tail():
    """The optimum is the stop loss with R * d = log(1.3). A coarse mesh alone would end a little short of it."""
    law = stats.lognorm(1.2, scale=5)

    def excess(r):
        d = np.log(1.3) / r
        kept = integrate.quad(lambda x: np.exp(r * x) * law.sf(x), 0, d, epsrel=1e-12)[0]
        return kept + 1.3 * integrate.quad(law.sf, d, np.inf, epsrel=1e-12)[0] - 11.5

    condition = "mean(exp(R * retained)) - 1 <= R * (11.5 - 1.3 * mean(cover))"
    result = lp.Model(law, maximize="R", subject_to=[condition, "no_moral_hazard()"], choose={"R": [1e-4, 1]}).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimize.brentq(excess, 1e-3, 1, rtol=1e-12), rel=1e-6)


def test_an_equality_that_would_not_bind_is_not_relaxed():
    """The objective wants P large, so P >= variance(cover) would let it reach 50 with no cover."""
    keys = {"minimize": "mean(cover) - P", "subject_to": "P == variance(cover)", "choose": {"P": [0, 50]}}
    problem = lp.Model([1.0, 2.0, 6.0], **keys).problem()
    assert isinstance(where_they_bind(problem, with_inequalities(problem), solve), Refusal)


def test_a_product_of_two_losses_is_no_bargain():
    """Both factors are negative at the optimum, where logarithms would miss it."""
    result = lp.Model([1.0, 3.0], maximize="(mean(cover) - 1.5) * (0.2 - mean(retained))").solve()
    assert result.objective == pytest.approx(1.5 * 1.8, rel=1e-6)


@pytest.mark.skipif("LPDESIGN_DATA" not in os.environ, reason="needs the public claims data")
@pytest.mark.parametrize(
    ("shape", "known"), [("no_moral_hazard()", 34.11944466341767), ("layers(cover) <= 1", 35.60788259516164)]
)
def test_round_terms_for_the_danish_claims(shape, known):
    """The answers are those of an LP with a share for each band, and of trying every pair of multiples."""
    result = lp.Model(
        {"file": str(Path(os.environ["LPDESIGN_DATA"]) / "danish_fire.csv"), "column": "loss"},
        minimize="tvar(retained, 0.99) + premium",
        subject_to=[shape, "premium <= 0.4", "cover <= 50"],
        define={"premium": "1.3 * mean(cover)"},
        round_to=5,
    ).solve()
    assert (result.status, result.bound_kind) == ("optimal", "proven")
    assert result.objective == pytest.approx(known, rel=1e-9)


def test_rounding_has_a_cost_in_the_result_and_its_report():
    keys = {"minimize": "value_at_risk(retained, 0.95) + premium", "subject_to": "no_moral_hazard()", "define": PREMIUM}
    result = lp.Model(EXPONENTIAL, round_to=250, **keys).solve()
    attachment = 1000 * np.log(1.2)
    free = attachment + 1200 * (1 / 1.2 - 0.05)
    known = 250 + 1200 * (np.exp(-0.25) - np.exp(-3))
    assert result.status == "optimal"
    assert result.contract.breakpoints.tolist() == [250, 3000]
    assert result.to_dict()["cost_of_rounding"] == pytest.approx(known - free, rel=1e-6)
    assert "Cost of rounding" in str(result)


@pytest.mark.parametrize("amount", [0, -5, float("inf")])
def test_round_to_must_be_an_amount(amount):
    with pytest.raises(lp.InputError, match="round_to"):
        lp.Model(EXPONENTIAL, minimize="mean(cover)", round_to=amount)


def test_constraints_that_only_rounding_breaks_name_it():
    conditions = ["no_moral_hazard()", "retained <= 3", "mean(cover) <= 1.7"]
    with pytest.raises(lp.InfeasibleError, match="round_to"):
        lp.Model([1.0, 3.0, 8.0], minimize="mean(cover)", subject_to=conditions, round_to=5).solve()


def test_rounding_a_model_that_is_not_convex_is_refused():
    with pytest.raises(UnsupportedError, match="round_to"):
        lp.Model([1.0, 3.3, 8.0], minimize="esscher(cover, 0.5)", subject_to="retained <= 2.2", round_to=5).solve()
