"""Bounds against optima found by quadrature and root finding alone."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lpdesign as lp


def expected(law, function, low=0.0, high=np.inf):
    return integrate.quad(lambda x: function(x) * law.pdf(x), low, high, epsabs=1e-13, epsrel=1e-12, limit=500)[0]


@pytest.mark.parametrize(
    ("limit", "floor", "cap"),
    [
        ("cover >= 0.1 * log(1 + loss)", lambda x: 0.1 * np.log1p(x), lambda x: x),
        ("cover <= loss**2 / (4 * loss + 40)", lambda x: 0.0, lambda x: x**2 / (4 * x + 40)),
    ],
)
@pytest.mark.slow
def test_between_curved_limits(limit, floor, cap):
    """The optimum pays the floor up to some loss, and the cap beyond it."""
    law = stats.lomax(3.5, scale=20)

    def moment(power, turn):
        below = expected(law, lambda x: x**power * floor(x), 0, turn)
        return below + expected(law, lambda x: x**power * cap(x), turn)

    turn = optimize.brentq(lambda at: moment(0, at) - 1, 0.1, 500)
    result = lp.Model("pareto(3.5, 20)", maximize="mean(loss * cover)", subject_to=[limit, "mean(cover) <= 1"]).solve()
    assert result.status == "optimal"
    assert result.objective * (1 - 1e-8) <= moment(1, turn) <= result.bound * (1 + 1e-9)
    assert result.contract.starts[np.argmax(result.contract.jumps)] == pytest.approx(turn, rel=1e-4)


@pytest.mark.slow
def test_a_narrow_valley_beside_the_best_stop_loss():
    """Under an Esscher budget the best stop loss is a corner of its own family, and a change loss beats it."""
    law = stats.gamma(4, scale=0.25)

    def change_loss_variance(share):
        def moments(function, at):
            return expected(law, lambda x: function(x, 0.0), 0, at) + expected(
                law, lambda x: function(x, share * (x - at)), at, 60
            )

        def premium(at):
            return moments(lambda x, c: c * np.exp(0.1 * c), at) / moments(lambda x, c: np.exp(0.1 * c), at)

        at = optimize.brentq(lambda at: premium(at) - 0.097, 0.5, 3)
        return moments(lambda x, c: (x - c) ** 2, at) - moments(lambda x, c: x - c, at) ** 2

    model = lp.Model("gamma(4, 0.25)", minimize="variance(retained)", subject_to="esscher(cover, 0.1) <= 0.097")
    result, challenger = model.solve(), change_loss_variance(0.92)
    assert challenger < change_loss_variance(1.0)
    assert result.status == "optimal"
    assert result.objective <= challenger


@pytest.mark.slow
def test_a_concave_objective_under_slope_limits_finds_the_policy_limit():
    model = lp.Model(
        "exponential(10)", minimize="mean(sqrt(1 + retained))", subject_to=["mean(cover) <= 2", "no_moral_hazard()"]
    )
    result = model.solve()
    assert result.contract.name == "policy limit"
    assert result.contract(100) == pytest.approx(-10 * np.log(0.8), rel=1e-6)
