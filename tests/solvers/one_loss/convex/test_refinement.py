"""Models that end `feasible` without one of the method's safeguards."""

import pytest
from scipy import integrate, optimize

import lpdesign as lp
from lpdesign.solvers.one_loss.convex.reading import StepReader
from tests.textbook import Draw

NEEDS = {
    "a target below an overstated step": 20053,
    "multipliers gathered at one loss": 20054,
    "more cuts when the gap lags": 20029,
}


@pytest.mark.parametrize("safeguard", NEEDS)
def test_a_model_that_needs(safeguard, monkeypatch):
    # Breaking ties takes most of the time, and has no part in the gap.
    monkeypatch.setattr(StepReader, "_break_tie", lambda *_: None)
    assert Draw(NEEDS[safeguard], continuous=True).model().solve().status == "optimal"


def test_a_tvar_with_a_variance_premium_is_proven():
    """The optimum is a layer, since a unit of cover costs more the more is paid."""

    def objective(ends):
        retention, top = ends
        beyond = 10 * (1 + ends / 25) ** -2.5
        paid = beyond[0] - beyond[1]
        square = integrate.quad(lambda x: 2 * (x - retention) * (1 + x / 25) ** -3.5, retention, top)[0]
        return retention + beyond[1] / 0.1 + 1.5 * paid + 0.02 * (square - paid**2)

    known = optimize.minimize(objective, [4, 220], method="Nelder-Mead", options={"fatol": 1e-10}).fun
    minimize = "tvar(retained, 0.9) + 1.5 * mean(cover) + 0.02 * variance(cover)"
    result = lp.Model("pareto(shape=3.5, scale=25)", minimize=minimize).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(known, rel=1e-7)


def test_a_rising_curve_does_not_fall_where_the_solver_cannot_see_it():
    utility = "mean(-exp(0.05 * (retained + 1.3 * mean(cover) + 0.2 * std(cover))))"
    result = lp.Model("gamma(mean=10, cv=1)", maximize=utility).solve()
    assert result.status == "optimal" and result.contract.slopes.min() >= 0
