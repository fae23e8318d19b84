import numpy as np
import pytest

from lpdesign.theory import golubin_2016, golubin_gridin_2010, ragulina_2014
from tests import dynamic_catalogue, joint_catalogue


def test_the_truncated_normal_gives_all_56_printed_figures():
    cases = [
        case for name, case in joint_catalogue.ANSWERS.items() if name.startswith("table") and name.endswith("normal")
    ]
    assert len(cases) == 28
    for case in cases:
        found = golubin_2016.normal_thresholds(
            case["n"], (case["alpha"], case["alpha1"]), case["q"] or np.inf, case["Q"] or np.inf
        )
        assert np.round(found, 4).tolist() == [case["printed"]["k"], case["printed"]["a"]]


def test_the_loading_from_which_nothing_is_ceded():
    found = golubin_2016.normal_last_loading(5, 0.2), golubin_2016.exact_last_loading(5, 0.2)
    assert found == pytest.approx((1.496458, 1.48832), abs=1e-6)


def test_a_constant_franchise():
    known, surplus = dynamic_catalogue.ANSWERS["franchise_constant"]["survival"], np.array([5, 10, 15, 20])
    found = ragulina_2014.survival_with_franchise(surplus, 10, 0.1, 10)
    assert found == pytest.approx([known[str(at)] for at in surplus], rel=1e-8)
    assert np.all(found < ragulina_2014.survival_without_franchise(surplus, 10, 0.1))


def test_feedback_beats_the_best_fixed_rule():
    theory = golubin_gridin_2010
    fixed, full = theory.Rule(lambda x: np.minimum(x, 9.1629073), 6.0), theory.Rule(lambda x: x, 10.0)
    plain, steered = (
        theory.long_run_criteria(
            theory.simulated_gains(lambda random, n: random.exponential(10, n), 0.5, fixed, below, 4, 500, 20_000),
            500,
            0.05,
            10,
        )
        for below in (fixed, full)
    )
    assert plain == pytest.approx((15.566, 0.665, 0.1434), rel=0.1)
    assert steered[0] < plain[0] / 2 and steered[1] > 3 and steered[2] < plain[2] / 2
