"""Constraints written in cvxpy, against the same ones solved on five amounts by cvxpy alone."""

import cvxpy as cp
import numpy as np
import pytest

import lpdesign as lp
from lpdesign.solvers.backends.rescaling import Rescaling

AMOUNTS, CHANCES = np.array([1.0, 4.0, 9.0, 20.0, 50.0]), np.array([0.4, 0.3, 0.15, 0.1, 0.05])


def with_own_variable(cover, chances, unit):
    spent = cp.Variable()
    return [chances @ cover <= spent, spent <= 2 * unit]


LIMITS = {
    "square": lambda cover, chances, unit: [chances @ cp.square(cover) <= 9 * unit**2],
    "norm": lambda cover, chances, unit: [cp.norm(cp.multiply(chances**0.5, cover)) <= 3 * unit],
    "power": lambda cover, chances, unit: [chances @ cp.power(cover, 1.5) <= 5 * unit**1.5],
    "exp": lambda cover, chances, unit: [chances @ cp.exp(cover / (10 * unit)) <= 1.3],
    "own variable": with_own_variable,
}


def solved(limit, unit=1.0):
    return lp.Model(lp.discrete(AMOUNTS * unit, CHANCES), minimize="variance(retained)", subject_to=[limit]).solve()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("name", LIMITS)
def test_the_unit_of_money_does_not_matter(name, unit):
    cover = cp.Variable(5, nonneg=True)
    variance = CHANCES @ cp.square(AMOUNTS - cover - CHANCES @ (AMOUNTS - cover))
    plain = cp.Problem(cp.Minimize(variance), [cover <= AMOUNTS, *LIMITS[name](cover, CHANCES, 1.0)])
    result = solved(lambda cover, _, chances: LIMITS[name](cover, chances, unit), unit)
    assert result.status == "optimal"
    assert result.objective / unit**2 == pytest.approx(plain.solve(solver="CLARABEL"), rel=2e-6)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (lambda cover, _, chances: chances @ cover <= cp.Parameter(name="budget"), "'budget', which has no value"),
        (lambda cover, _, chances: chances @ cover <= np.nan, "NaN"),
        (lambda cover, _, chances: chances @ cp.square(cover) >= 1, "not convex"),
        (lambda cover, _, chances: True, "must return a cvxpy constraint"),
    ],
)
def test_a_faulty_function_is_explained(limit, words):
    with pytest.raises(lp.LpDesignError, match=words):
        solved(limit)


ATOMS = {
    "abs and max": lambda z, unit: cp.max(cp.abs(z - 3 * unit)),
    "largest": lambda z, unit: cp.sum_largest(z, 2) + cp.dotsort(z, np.array([1.0, 2.0])),
    "root": lambda z, unit: -cp.sum(cp.sqrt(z)) - cp.geo_mean(z) / unit**0.5,
    "quotient": lambda z, unit: cp.quad_over_lin(z, z[0]) + unit**2 * cp.sum(cp.inv_pos(z)),
    "quadratic form": lambda z, unit: cp.quad_form(z, np.diag(CHANCES)) + cp.sum_squares(z),
    "huber": lambda z, unit: cp.sum(cp.huber(z, 5 * unit)),
    "logarithms": lambda z, unit: -cp.sum(cp.log(z) + cp.log1p(z)),
    "entropy": lambda z, unit: cp.sum(cp.kl_div(z, unit) - cp.entr(z)),
}


@pytest.mark.parametrize("name", ATOMS)
def test_rescaling_keeps_the_meaning_of_a_constraint(name):
    unit, cover = 1e6, cp.Variable(5)
    cover.value = AMOUNTS / 3 * unit
    side = ATOMS[name](cover, unit)
    (restated,) = Rescaling([side <= 2 * side.value], cover, AMOUNTS * unit).constraints(cover)
    left, right = (each.value for each in restated.args)
    assert restated.is_dcp()
    assert 2 * left == pytest.approx(right, rel=1e-12)
    assert 1e-3 < abs(right) <= 1 + 1e-12


def test_a_square_on_a_law_in_large_money():
    """The least variance for a mean square of 9 is by a change loss, whose best retention a scan finds."""
    retention = np.linspace(0, 30, 30_001)
    beyond = np.exp(-retention / 10)
    share = np.sqrt(9 / (200 * beyond))
    variances = 100 - 2 * share * beyond * (10 * retention + 100) + 9 - (10 * share * beyond) ** 2
    limit = [lambda cover, _, chances: chances @ cp.square(cover) <= 9e14]
    result = lp.Model(lp.exponential(1e8), minimize="variance(retained)", subject_to=limit).solve()
    assert (result.status, result.objective / 1e14) == ("optimal", pytest.approx(variances.min(), rel=1e-6))
