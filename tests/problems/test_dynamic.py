import numpy as np
import pytest

import lpdesign as lp
from tests.conftest import one_in
from tests.dynamic_catalogue import ANSWERS, KEYS, dynamic_model


@pytest.mark.parametrize("name", one_in(3, KEYS))
def test_known_answers(name):
    result, case = dynamic_model(name).solve(), ANSWERS[name]
    assert result.status == "optimal"
    assert [row["probability"] for row in result.survival] == pytest.approx(list(case["survival"].values()), rel=1e-4)
    # These switch points are known only to 0.1, or to three decimals.
    known_to = {"quota_exp_spend_cap": 0.1, "monotone_layer_pareto": 2e-3}.get(name, 0)
    assert result.switch_points == pytest.approx(case["switch_points"], rel=5e-3, abs=known_to)
    assert result.plan.all_tie == (name == "deductible_exp")


def test_small_chances_of_ruin_keep_their_digits():
    result = dynamic_model("quota_exp", range=[1, 1], surplus=[10, 40, 68]).solve()
    ruin = [row["ruin"] for row in result.survival]
    assert ruin == pytest.approx(np.exp(-np.array([10, 40, 68]) / 3) / 1.5, rel=1e-4, abs=0)


def test_a_sample_of_equal_claims():
    """For claims of size 1 at rate 1, survival below a surplus of 1 is (1 - 1 / c) exp(x / c)."""
    result = dynamic_model("quota_exp", loss=[1.0] * 5, range=[1, 1], surplus=[0, 0.5, 1]).solve()
    assert [row["probability"] for row in result.survival] == pytest.approx(
        np.exp(np.array([0, 0.5, 1]) / 1.5) / 3, rel=1e-4
    )


@pytest.mark.slow
def test_simulation_agrees():
    """Time runs in small steps, each with the share that the policy gives at its start."""
    result, random, step = dynamic_model("quota_exp", surplus=[2]).solve(), np.random.default_rng(3), 0.02
    surplus, ruined, paths = np.full(20_000, 2.0), 0, 20_000
    while len(surplus) > 20:
        kept, wait = result.policy(surplus), random.exponential(size=len(surplus))
        surplus = (
            surplus
            + (1.7 * kept - 0.2) * np.minimum(wait, step)
            - (wait < step) * kept * random.exponential(size=len(surplus))
        )
        ruined += np.count_nonzero(surplus < 0)
        surplus = surplus[(surplus >= 0) & (surplus < 14)]
    assert abs(ruined / paths - result.survival[0]["ruin"]) < 4 * np.sqrt(0.25 / paths)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": "pareto(1, 1)"}, "infinite mean"),
        ({"insurer_loading": 0}, "Ruin is certain"),
        ({"reinsurer_loading": 0.4}, "avoids ruin for free"),
        ({"control": "quota"}, "Did you mean 'quota_share'"),
        ({"range": [0, 2]}, "within .0, 1."),
        ({"loss": "pareto(2, 1)", "approximation": "diffusion"}, "variance is infinite"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(lp.InputError, match=message):
        dynamic_model("quota_exp", **changes).solve()
