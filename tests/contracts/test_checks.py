"""A limit on each loss holds between the nodes at which formulas are valued."""

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.checks import check
from lpdesign.contracts.contract import NO_COVER
from lpdesign.formulas.valuation import Valuation


@pytest.mark.parametrize("centre", np.random.default_rng(0).uniform(1, 40, 5).tolist())
def test_a_narrow_breach_is_found(centre):
    """The line is the parabola's tangent at the centre, and when it is lifted it passes it only near there."""
    valuation = Valuation(lp.exponential(10), NO_COVER)
    tangent = 2 * centre * lp.loss - centre**2 + lp.cover
    assert check(tangent <= lp.loss * lp.loss, valuation).is_met
    lifted = tangent + 1e-6 * centre**2 <= lp.loss * lp.loss
    for condition in (lifted, lifted | (lp.loss > 50)):
        assert check(condition, valuation).at_loss == pytest.approx(centre, rel=1e-3)


def test_a_breach_where_no_loss_can_occur_is_none():
    model = lp.Model("mixture([uniform(0, 4), uniform(6, 10)], [0.5, 0.5])", minimize="mean(cover)")
    assert check(10 * lp.loss - 24.5 + lp.cover <= lp.loss * lp.loss, Valuation(model.loss, NO_COVER)).is_met


@pytest.mark.parametrize(("law", "at"), [("exponential(10)", 7.3), ("uniform(0, 50)", 0.9)])
def test_chosen_scalars_do_not_slip_between_the_nodes(law, at):
    """A line below a parabola is at most the parabola's own height."""
    result = lp.Model(
        law,
        maximize=f"a + {at} * b - mean(cover)",
        subject_to="a + b * loss <= loss**2 - cover",
        choose={"a": [-2000, 200], "b": [-100, 100]},
    ).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(at**2, rel=2e-7))
