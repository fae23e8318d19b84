import cvxpy as cp
import numpy as np
import pytest

import lpdesign as lp
from lpdesign.solvers.core.deadline import Deadline
from tests.conftest import one_in
from tests.joint_catalogue import ANSWERS, EXACT, joint_model

FIRST = "table1_alpha1_0.5_q2_exact"


def assert_matches(result, name):
    case = ANSWERS[name]
    assert result.status == "optimal"
    assert result.certainty_equivalent == pytest.approx(case["certainty_equivalent"], rel=1e-6)
    assert np.all(np.diff(result.rounds) >= 0)
    if case["k"] is not None and "nocap" not in name:
        assert result.insurance.breakpoints == pytest.approx(
            [case["k"], *([case["k"] + case["q"]] if case["q"] else [])], rel=1e-4
        )
    if case["q"] is None and case["a"] >= case["n"] * case["k"] * (1 - 1e-7):
        assert result.reinsurance.name == "none"
    else:
        assert result.reinsurance.breakpoints == pytest.approx(
            [case["a"], *([case["a"] + case["Q"]] if case["Q"] else [])], rel=1e-4
        )


@pytest.mark.parametrize("name", one_in(6, EXACT))
def test_known_answers(name):
    assert_matches(joint_model(name).solve(), name)


@pytest.mark.parametrize("share", [0.0, 1.0])
@pytest.mark.parametrize("name", one_in(3, [FIRST, "table3_alpha1_0.5_exact", "cap_binds_n20"]))
def test_other_starts(name, share):
    assert_matches(joint_model(name)._solve_from(share, Deadline()), name)


@pytest.mark.parametrize("budget", [None, 0.05])
def test_a_treaty_on_the_sum_is_as_good_as_one_on_each_pair_of_claims(budget):
    x, p = np.array([0, 1, 2.5, 4, 7, 12]), np.array([0.3, 0.25, 0.2, 0.15, 0.07, 0.03])
    indemnity, ceded, both = cp.Variable(6), cp.Variable((6, 6)), np.outer(p, p)
    total = cp.outer(indemnity, np.ones(6)) + cp.outer(np.ones(6), indemnity)
    cost = cp.sum(cp.multiply(both, ceded))
    wealth = 1.2 * 2 * p @ indemnity - 1.3 * cost - total + ceded
    limits = [
        indemnity >= 0,
        indemnity >= x - 5,
        indemnity <= x,
        ceded >= 0,
        ceded <= total,
        ceded <= 4,
        cost <= (budget or 99),
    ]
    best = -5 * cp.Problem(cp.Minimize(cp.log_sum_exp(np.log(both) - 0.2 * wealth)), limits).solve(solver="CLARABEL")
    treaty = ["cover <= 4", *([f"mean(cover) <= {budget}"] if budget else [])]
    result = joint_model(
        FIRST,
        loss=lp.discrete(x, p),
        insureds=2,
        reinsurer_loading=0.3,
        insurance=["retained <= 5"],
        reinsurance=treaty,
    ).solve()
    assert (result.status, result.certainty_equivalent) == ("optimal", pytest.approx(best, rel=2e-5))


def test_simulation_agrees():
    result = joint_model("cap_binds_n20").solve()
    sums = result.insurance(np.random.default_rng(5).exponential(size=(200_000, 20))).sum(axis=1)
    ceded = result.reinsurance(sums)
    pain = np.exp(-0.2 * (result.values["premium_received"] - result.values["premium_ceded"] - sums + ceded))
    assert result.values == pytest.approx(
        {"premium_received": 1.2 * sums.mean(), "premium_ceded": 1.5 * ceded.mean()}, rel=0.02
    )
    assert abs(pain.mean() - np.exp(-0.2 * result.certainty_equivalent)) < 4 * pain.std() / np.sqrt(len(pain))


def test_insurance_only():
    result = joint_model("table3_alpha1_2_exact", reinsurer_loading=None, reinsurance=None).solve()
    assert_matches(result, "table3_alpha1_2_exact")


@pytest.mark.slow
def test_a_binding_slope_on_the_treaty_costs_the_guarantee():
    result = joint_model(FIRST, reinsurance=["0 <= slope(cover) <= 0.5"]).solve()
    assert (result.status, result.reinsurance.name) == ("feasible", "change loss")
    assert "no global guarantee" in result.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"utility": "exp(wealth)"}, "not concave"),
        ({"utility": "log(wealth + 10)"}, "undefined at a wealth that can occur"),
        ({"loss": "pareto(3, 2)"}, "expected utility is infinite"),
        ({"reinsurer_loading": 0.1}, "cheaper than the insurer"),
        ({"reinsurance": ["tvar(cover, 0.9) <= 1"]}, "means and variances"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(lp.InputError, match=message):
        joint_model(FIRST, **changes).solve()
