"""Constraints written in cvxpy, against the same ones solved on five amounts by cvxpy alone."""

import cvxpy as cp
import numpy as np
import pytest

import lpdesign as lp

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
