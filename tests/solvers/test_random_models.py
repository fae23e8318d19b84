import os

import pytest

from tests import challengers, enumeration, textbook

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 40))


def seeds(count, slow):
    return [pytest.param(seed, marks=[pytest.mark.slow] if seed in slow else []) for seed in range(count)]


# The high seeds are rare kinds: a stalled solver, all zeros, a distortion in tiny money, a floor under convexity.
@pytest.mark.parametrize("seed", sorted({*range(DRAWS), 5769, 7007, 7225, 7232}))
def test_a_sample_agrees_with_the_plain_form(seed):
    textbook.assert_agrees_on_sample(seed)


@pytest.mark.parametrize("seed", sorted({*range(DRAWS // 4), 7314}))
def test_a_law_agrees_with_the_plain_form(seed):
    textbook.assert_agrees_on_law(seed)


@pytest.mark.parametrize("seed", range(DRAWS // 4))
def test_the_wider_kinds_agree_with_the_plain_form(seed):
    agrees = textbook.assert_agrees_on_sample if seed % 5 else textbook.assert_agrees_on_law
    agrees(seed, textbook.WiderDraw)


def test_noise_in_the_last_slope_does_not_break_a_curved_cap():
    draw = textbook.WiderDraw(500074, continuous=True)
    assert draw.model().solve().objective == pytest.approx(draw.solve_plainly(), rel=1e-4)


@pytest.mark.parametrize("seed", range(DRAWS // 2))
def test_ruin_agrees_with_enumeration(seed):
    enumeration.assert_agrees_with_enumeration(seed)


@pytest.mark.parametrize("seed", seeds(DRAWS // 5, slow={1, 6}))
def test_no_challenger_beats_the_optimum_on_a_sample(seed):
    challengers.assert_withstands_challengers(seed)


@pytest.mark.parametrize("seed", seeds(DRAWS // 10, slow={0, 4, 5}))
def test_no_challenger_beats_the_optimum_on_a_law(seed):
    challengers.assert_withstands_challengers_on_law(seed)
