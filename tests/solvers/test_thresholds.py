"""Steps, spikes and ranges as users write them, against answers worked by hand."""

from math import exp, log

import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp

LOSS, MONOTONE = lp.exponential(10), "no_moral_hazard()"


def layer_mean(low, high=np.inf):
    return 10 * (exp(-low / 10) - exp(-high / 10))


@pytest.mark.parametrize("below", ["<", "<="])
@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ("retained <= where(loss {} 20, 5, 50)", layer_mean(5, 20) + layer_mean(65)),
        ("retained <= where(loss {} 20, 50, 5)", layer_mean(5)),
        ("cover >= where(loss {} 6.3, 0, 5)", layer_mean(1.3, 6.3)),
    ],
)
def test_a_strict_step_is_the_same_on_a_continuous_law(below, limit, expected):
    result = lp.Model(LOSS, minimize="mean(cover)", subject_to=[limit.format(below), MONOTONE]).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("below", "paid"), [("<", 20), ("<=", 0)])
def test_an_amount_on_a_step(below, paid):
    formula = f"where(loss {below} 20, 0, loss)"
    model = lp.Model([5, 20, 30], minimize="mean(retained)", subject_to=f"cover <= {formula}", claim={"cover": formula})
    assert lp.audit(model).verdict == "confirmed"
    pinned = lp.Model([5, 20, 30], minimize="mean(cover)", subject_to=f"cover == {formula}").solve()
    assert pinned.objective == pytest.approx((paid + 30) / 3)


def test_a_narrow_spike_in_a_limit_is_seen():
    result = lp.Model(LOSS, minimize="mean(cover)", subject_to="cover >= where((loss - 7.3)**2 < 1e-4, 5, 0)").solve()
    assert result.objective == pytest.approx(5 * (exp(-0.729) - exp(-0.731)), rel=1e-7)


def test_a_payment_on_a_threshold_does_not_exceed_it():
    model = lp.Model(
        [1, 2, 7], minimize="tvar(retained, 0.9) + 0.5 * mean(cover)", subject_to="prob(cover > 0.5) <= 0.5"
    )
    assert model.solve().contract(2) == 0.5


@pytest.mark.parametrize("top", [1e4, 1e9])
def test_a_range_far_wider_than_the_losses(top):
    """The least VaR for a budget: the truncated stop loss that ends at the quantile and costs just that."""
    end = 10 * log(100)
    expected = optimize.brentq(lambda a: layer_mean(a, end) - 0.01 * (end - a) - 1, 1, end)
    constraints = ["prob(retained > a) <= 0.01", "mean(cover) <= 1"]
    result = lp.Model(LOSS, minimize="a", subject_to=constraints, choose={"a": [0, top]}).solve()
    assert result.objective == pytest.approx(expected, rel=1e-6)


def test_a_cap_far_beyond_need():
    result = lp.Model(LOSS, minimize="variance(retained)", subject_to="mean(cover) <= 1e15").solve()
    assert (result.status, result.contract.name, result.constraints[0].shadow_price) == ("optimal", "full cover", 0)


@pytest.mark.slow
def test_a_treaty_is_compared_at_the_scalar_that_admits_it():
    model = lp.Model(
        LOSS,
        minimize="variance(retained) + 20 * mean(cover)",
        subject_to="cover == pos(loss - d)",
        choose={"d": [0, 1e4]},
    )
    rows = lp.compare(model, ["unlimited xs 20"]).to_dict()["rows"]
    assert rows[-1]["chosen"]["d"] == pytest.approx(20)
    assert rows[0]["objective"] == pytest.approx(min(row["objective"] for row in rows))


def test_a_stopped_search_does_not_call_a_model_infeasible():
    amounts = np.random.default_rng(3).lognormal(0, 1, 500)
    aim, caps = "prob(retained > 2) + 2 * prob(retained > 4)", ["mean(cover) <= 0.4", "prob(retained > 0.6) <= 0.3"]
    try:
        result = lp.Model(amounts, minimize=aim, subject_to=caps).solve(time_limit=1e-6)
    except lp.SolverError as error:
        assert "time limit" in str(error)
    else:
        assert all(each.slack >= -1e-9 for each in result.constraints)
