import numpy as np
import pytest

from lpdesign.solvers.one_loss.convex.stopping import Progress, doubt_in_breakpoints, should_stop


def rounds_taken(gaps, doubts=None, knots=50):
    """The round after which a solve with these gaps stops, or None if it goes on."""
    history = [Progress(gap, doubt, knots) for gap, doubt in zip(gaps, doubts or [100.0] * len(gaps), strict=True)]
    return next((count for count in range(1, len(history) + 1) if should_stop(history[:count])), None)


def test_the_aim_needs_both_a_small_gap_and_a_sure_shape():
    assert rounds_taken([1e-3, 1e-6, 1e-9], doubts=[0, 0, 0]) == 3
    assert rounds_taken([1e-9, 1e-10, 1e-11], doubts=[9, 3, 0.5]) == 3


def test_steady_progress_goes_on():
    assert rounds_taken([0.1 * 0.4**count for count in range(25)]) is None


def test_a_curve_that_grows_smoother_goes_on_though_its_gap_rests():
    assert rounds_taken([1e-9] * 4, doubts=[64, 16, 4, 3]) == 4


@pytest.mark.parametrize(
    ("gap", "knots", "rounds"),
    [(1e-9, 50, 2), (1e-7, 50, 3), (1e-3, 50, 6), (1e-3, 1000, 3), (np.inf, 50, 6), (0.0, 50, 2)],
)
def test_patience_with_a_gap_that_rests(gap, knots, rounds):
    assert rounds_taken([gap] * 10, knots=knots) == rounds


def test_breakpoints_are_sure_if_they_rest_or_the_gap_is_tiny():
    points = np.array([2.0, 5.0])
    assert doubt_in_breakpoints(1e-9, points, points * (1 + 1e-8)) < 1
    assert doubt_in_breakpoints(1e-14, points, None) < 1
    assert doubt_in_breakpoints(1e-9, points, points * 1.001) > 1
    assert doubt_in_breakpoints(1e-9, points, points[:1]) > 1
