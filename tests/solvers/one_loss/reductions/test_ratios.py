"""Dinkelbach's method around a `solve` that only compares a few contracts."""

import numpy as np
import pytest

from lpdesign.contracts.contract import Contract
from lpdesign.errors import UnsupportedError
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.reductions.ratios import minimise_ratio
from tests.solvers.stating import problem_of

X = np.array([1.0, 4.0, 10.0])
SHARES = np.linspace(0, 1, 21)


def least_ratio(text, least_bottom, gap=0.0):
    def among_quota_shares(problem):
        judged = (problem.judge(Contract.line(share)) for share in SHARES)
        best = min((each for each in judged if each.is_admissible), key=lambda each: each.objective)
        return Solution(best, best.objective - gap, "enumeration")

    problem = problem_of(X, text)
    return minimise_ratio(problem, *problem.objective.args, least_bottom, among_quota_shares)


def test_the_least_ratio_is_found_though_the_least_numerator_has_none():
    found = least_ratio("(6 + mean(cover**2)) / mean(cover)", 0.0)
    least = np.min((6 + SHARES[1:] ** 2 * np.mean(X**2)) / (SHARES[1:] * X.mean()))
    assert (found.best.objective, found.bound) == pytest.approx((least, least), rel=1e-12)


def test_a_steps_gap_is_divided_by_the_least_denominator():
    assert least_ratio("(6 + mean(cover**2)) / (2 + mean(cover))", 2.0, gap=0.01).gap == pytest.approx(0.005)


def test_a_denominator_that_can_be_negative_is_refused():
    with pytest.raises(UnsupportedError, match="can be negative"):
        least_ratio("mean(cover**2) / (mean(cover) - 1.1)", -np.inf)
