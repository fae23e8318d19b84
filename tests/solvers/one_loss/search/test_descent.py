"""Descent on functions whose lowest points are known."""

from functools import cache

import numpy as np
import pytest

from lpdesign.solvers.one_loss.search.descent import FINEST_STEP, Rank, descend, is_bottom


def ranking(objective, breach=lambda *at: 0.0):
    return cache(lambda at: Rank(breach(*at), np.inf) if breach(*at) > 0 else Rank(0.0, objective(*at)))


@pytest.mark.parametrize(
    ("objective", "lowest"),
    [(lambda t: np.cosh(5 * (t - 0.83)), 0.83), (lambda t: abs(t - 0.27), 0.27), (lambda t: t, 0), (lambda t: -t, 1)],
)
def test_one_scalar_is_followed_beyond_the_first_bracket(objective, lowest):
    assert descend(ranking(objective), (0.5,), 0.01, FINEST_STEP) == pytest.approx((lowest,), abs=1e-7)


def test_a_smooth_valley_takes_fewer_trials_than_golden_sections():
    rank = ranking(lambda t: np.cosh(5 * (t - 0.53)))
    descend(rank, (0.5,), 0.1, FINEST_STEP)
    assert rank.cache_info().misses < np.log(0.2 / FINEST_STEP) / np.log(1.618) / 2


def test_a_feasible_sliver_is_reached_and_followed_to_its_edge():
    rank = ranking(lambda t: t, breach=lambda t: abs(t - 0.7) - 1e-4)
    (end,) = descend(rank, (0.2,), 0.05, FINEST_STEP)
    assert rank((end,)).is_feasible and end == pytest.approx(0.6999, abs=1e-7)


def test_two_scalars_in_a_slanting_valley():
    rank = ranking(lambda s, t: 1 + 30 * (s - t - 0.1) ** 2 + (s + t - 0.9) ** 2)
    assert descend(rank, (0.8, 0.2), 0.15, FINEST_STEP) == pytest.approx((0.5, 0.4), abs=1e-4)


def test_a_bottom_is_told_from_a_point_beside_a_narrow_valley():
    rank = ranking(lambda t: 1 + 1e4 * (t - 0.5) ** 2)
    assert is_bottom(rank, (0.5,), 1.0, 1e-7)
    assert not is_bottom(rank, (0.50002,), rank((0.50002,)).objective, 1e-7)


def test_a_crease_along_a_diagonal_is_no_bottom():
    assert not is_bottom(ranking(lambda s, t: 10 * abs(s - t) + s + t), (0.5, 0.5), 1.0, 1e-7)
