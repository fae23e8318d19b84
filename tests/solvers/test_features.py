"""Kinds of model that the catalogue lacks, and the edges of the others."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, optimize

import lpdesign as lp

LOSS, NO_HAZARD = lp.exponential(10), "no_moral_hazard()"


def solve(objective, *constraints, loss=LOSS, **keys):
    return lp.Model(loss, minimize=objective, subject_to=list(constraints), **keys).solve()


@pytest.mark.parametrize(
    ("objective", "constraints", "bound"),
    [
        ("variance(retained)", ["mean(cover) <= c"], 2),
        ("variance(retained)", ["cover <= c", "mean(cover) <= 2"], 12),
        ("mean(cover**2) / mean(cover)", ["mean(cover) >= c"], 6),
        ("normal_cdf(sqrt(mean(cover**2)) / 10)", ["retained <= c"], 8),
        ("tvar(retained, 0.9) + 1.2 * mean(cover)", ["slope(cover) <= c", NO_HAZARD], 0.7),
        ("prob(retained > 15)", ["mean(cover) <= c"], 1),
        ("prob(retained > 15)", ["mean(cover) + std(cover) <= c"], 2),
        pytest.param("prob(retained > 15)", ["mean(cover) <= c", NO_HAZARD], 1, marks=pytest.mark.slow),
        pytest.param("mean(cover)", ["prob(retained > 15) <= c", NO_HAZARD], 0.1, marks=pytest.mark.slow),
    ],
)
def test_a_shadow_price_is_the_slope_of_the_optimum(objective, constraints, bound):
    below, at, above = (solve(objective, *constraints, define={"c": bound * step}) for step in (0.999, 1, 1.001))
    assert at.constraints[0].shadow_price == pytest.approx(
        (above.objective - below.objective) / (0.002 * bound), rel=2e-3
    )


def test_a_curved_optimum_is_called_curved():
    result = solve("mean(retained**2 + loss * cover**2 / 10)")
    x = np.linspace(0, 100, 1001)
    assert (result.status, result.contract.name) == ("optimal", "curved")
    assert np.abs(result.contract(x) - x / (1 + x / 10)).max() <= result.contract.tolerance < 0.05


def test_a_curved_limit_is_kept_and_reached():
    result = solve("mean((7 - loss) * cover)", "cover <= sqrt(loss)")
    x = np.geomspace(1e-3, 1e6, 20_000)
    assert np.all(result.contract(x) <= np.sqrt(x) * (1 + 1e-7))
    assert result.objective == pytest.approx(
        integrate.quad(lambda x: (7 - x) * x**0.5 * np.exp(-x / 10) / 10, 7, np.inf)[0], rel=1e-6
    )


def test_a_limit_on_layers():
    """Cover gains on two ranges of loss. One layer must choose between them, or bridge the gap."""
    objective = "mean(cover * where(loss < 5, -3, where(loss < 12, 3, -1)))"
    free, one = solve(objective, NO_HAZARD), solve(objective, "layers(cover) <= 1")
    x = np.linspace(0, 300, 600_001)
    tails = np.cumsum((np.where(x < 5, -3, np.where(x < 12, 3, -1)) * np.exp(-x / 10) / 10)[::-1])[::-1] * x[1]
    spent = np.cumsum(tails) * x[1]
    assert one.objective == pytest.approx(np.min(spent - np.maximum.accumulate(spent)), rel=1e-3)
    assert (one.status, np.count_nonzero(one.contract.slopes), np.count_nonzero(free.contract.slopes)) == (
        "optimal",
        1,
        2,
    )


def test_var_with_no_shape_constraint():
    result = solve("value_at_risk(retained, 0.95) + 1.2 * mean(cover)", loss=lp.exponential(1000))
    assert (result.status, result.contract.name) == ("optimal", "truncated stop loss")
    assert result.objective == pytest.approx(951.75187118, rel=1e-6)


def test_a_strict_threshold_is_cleared():
    result = solve("prob(retained >= 15)", "mean(cover) <= 1")
    assert result.objective == pytest.approx(0.048900686241, rel=1e-6)


def test_a_chosen_scalar():
    result = solve("P + 0.1 * mean(retained**2)", "mean(exp(0.02 * (cover - P))) <= 1", choose={"P": [0, 20]})
    other = solve("entropic(cover, 0.02) + 0.1 * mean(retained**2)")
    assert (result.status, result.objective) == ("optimal", pytest.approx(other.objective, rel=1e-6))


def test_a_constraint_in_cvxpy():
    result = solve(
        "variance(retained)", lambda cover, losses, probabilities: [cp.sum(cp.multiply(probabilities, cover)) <= 2.5]
    )
    assert (result.status, result.bound_for, result.contract.name) == ("optimal", "grid", "stop loss")
    assert result.contract.breakpoints == pytest.approx([10 * np.log(4)], rel=1e-6)


def test_a_coarse_grid_is_not_called_optimal():
    result = solve("variance(retained)", "mean(cover) <= 2.5", grid={"cells": 20, "top": 100, "method": "round_down"})
    assert (result.status, result.bound_for) == ("feasible", "grid")
    assert result.figures["ceded"]["mean"] <= 2.5 * (1 + 1e-7)


def test_a_stopped_solve_is_feasible():
    model = lp.Model(LOSS, minimize="prob(retained > 15)", subject_to="mean(cover) + variance(cover) <= 12")
    result = model.solve(time_limit=0.01)
    assert (result.status, result.constraints[0].slack >= 0) == ("feasible", True)
    assert "time limit" in result.warnings[0]


@pytest.mark.parametrize(
    ("loss", "objective", "constraints", "expected"),
    [
        ([7], "mean(retained**2)", ["mean(cover) <= 3"], 16),
        ([4] * 50, "tvar(retained, 0.9)", ["mean(cover) <= 1", NO_HAZARD], 3),
        ([0, 0, 0], "variance(retained) + mean(cover)", [], 0),
        (LOSS, "variance(retained)", ["mean(cover) <= 0"], 100),
        (LOSS, "variance(retained)", ["mean(cover) <= 1e9"], 0),
        (LOSS, "prob(retained > 15)", ["mean(cover) <= 0"], np.exp(-1.5)),
        (np.arange(1, 101), "tvar(retained, 0.9999)", ["mean(cover) <= 0.03"], 98),
        (lp.pareto(1.5, 1), "mean(retained**2)", ["mean(cover) <= 1"], 2.0),
        (LOSS, "mean(cover**2)", ["mean(cover) >= 10"], 200),
        (
            LOSS,
            "variance(cover)",
            ["retained <= 10", f"mean(cover) <= {10 / np.e * (1 + 1e-9)}"],
            200 / np.e - 100 / np.e**2,
        ),
    ],
)
def test_edge_cases(loss, objective, constraints, expected):
    result = solve(objective, *constraints, loss=loss)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6, abs=1e-12))


@pytest.mark.parametrize(
    ("constraints", "conflict"),
    [
        (
            ["mean(cover) <= 1", NO_HAZARD, "cover <= 500 * loss", "retained <= 5"],
            ["mean(cover) <= 1", "retained <= 5"],
        ),
        (["mean(cover) <= 9", "cover <= 5000", "retained <= 8"], ["cover <= 5000", "retained <= 8"]),
        (["mean(cover) >= 10.001", "cover <= 7"], ["mean(cover) >= 10.001"]),
        (
            ["prob(retained > 15) <= 0.01", "variance(cover) <= 900", "mean(cover) <= 1"],
            ["prob(retained > 15) <= 0.01", "mean(cover) <= 1"],
        ),
    ],
)
def test_a_smallest_conflict_is_named(constraints, conflict):
    with pytest.raises(lp.InfeasibleError) as caught:
        solve("mean(retained)", *constraints)
    assert list(caught.value.conflict) == conflict


@pytest.mark.parametrize(
    ("loss", "objective", "constraints", "message"),
    [
        (lp.pareto(1.5, 1), "variance(retained)", ["cover <= 50"], "'variance.retained.' is infinite for every"),
        (lp.pareto(0.9, 1), "tvar(retained, 0.9) + mean(cover)", [], "infinite for every"),
        (LOSS, "variance(retained) - wang(cover, 1)", [], "no_moral_hazard"),
        (LOSS, "retained", [], "Summarise"),
    ],
)
def test_refusals(loss, objective, constraints, message):
    with pytest.raises(lp.InputError, match=message):
        solve(objective, *constraints, loss=loss)


def test_warnings():
    assert "pays less for a larger loss" in solve("prob(retained > 15)", "mean(cover) <= 1").warnings[0]
    assert (
        "beyond the largest loss" in solve("variance(retained)", "mean(cover) <= 1", loss=[1, 2, 5, 9, 20]).warnings[0]
    )


def test_figures_of_a_layer():
    found = solve("variance(retained)", "mean(cover) <= 2", "cover <= 12").to_dict()
    start = optimize.brentq(lambda d: 10 * np.exp(-d / 10) * (1 - np.exp(-1.2)) - 2, 0, 50)
    chances = {"attach_probability": np.exp(-start / 10), "exhaust_probability": np.exp(-start / 10 - 1.2)}
    assert found["layers"] == [
        pytest.approx({"attachment": start, "limit": 12, "share": 1, "expected_loss": 2} | chances)
    ]
    assert found["figures"]["net"]["tvar"]["0.99"] == pytest.approx(10 * np.log(100) - 2)


@pytest.mark.parametrize("limited", ["cover", "mean(cover)", "layers(cover)", "slope(cover)"])
def test_an_infinite_limit_changes_nothing(limited):
    keys = {"minimize": "prob(retained > 12)", "define": {"most": np.inf}}
    plain, result = (
        lp.Model("exponential(10)", subject_to=["mean(cover) <= 2", *more], **keys).solve()
        for more in ([], [f"{limited} <= most"])
    )
    assert (result.status, result.contract.terms) == ("optimal", plain.contract.terms)
