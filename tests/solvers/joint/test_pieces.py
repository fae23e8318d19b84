import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import FULL_COVER, NO_COVER, Contract
from lpdesign.contracts.portfolio import Book, Position
from lpdesign.formulas.algebra import ZERO
from lpdesign.solvers.joint.payment_gains import gain_under_treaty
from lpdesign.solvers.joint.tangent import tangent_bound
from lpdesign.solvers.joint.treaty_step import TreatyOptimum, best_treaty
from lpdesign.solvers.joint.treaty_terms import TreatyTerms, in_means
from lpdesign.solvers.one_loss.problem import ContractProblem
from tests.joint_catalogue import ANSWERS, joint_model

NAME = "table3_alpha1_0.5_exact"
CASE, MODEL = ANSWERS[NAME], joint_model(NAME)


def limited(limit):
    return Book(MODEL.market, Contract.of_slopes([0, limit], [1, 0]))


def test_the_treaty_step_finds_the_known_attachment():
    found = best_treaty(TreatyTerms(MODEL.market, []), Position(limited(CASE["k"]), NO_COVER), {}, 1e-12)
    assert found.position.treaty.breakpoints == pytest.approx([CASE["a"]], rel=1e-4)


def test_the_gain_of_a_payment_without_a_treaty():
    """It is 1 + loading - exp(0.2 y) / E exp(0.2 I)."""
    gain = gain_under_treaty(TreatyOptimum(Position(limited(2), NO_COVER), {}, {}))
    paid = np.array([0.5, 1.5, 3.0])
    assert gain(paid) == pytest.approx(1.2 - np.exp(0.2 * paid) / (1.25 - 0.25 * np.exp(-1.6)), abs=1e-5)


@pytest.mark.parametrize("limit", [1.0, 4.0])
def test_the_tangent_at_a_poor_pair_lies_above_the_optimum(limit):
    now = TreatyOptimum(Position(limited(limit), Contract.of_slopes([0, 6], [0, 1])), {}, {})
    bound = tangent_bound(now, ContractProblem(MODEL.loss, objective=ZERO), NO_COVER, FULL_COVER)
    assert now.position.certainty_equivalent < CASE["certainty_equivalent"] < bound < np.inf


@pytest.mark.parametrize(
    ("text", "is_convex"),
    [
        ("cover <= 3", True),
        ("mean(cover) <= 1", True),
        ("std(cover) <= 1", False),
        ("cover <= max(loss - 2, 0)", False),
    ],
)
def test_which_terms_leave_a_bound(text, is_convex):
    terms = TreatyTerms(MODEL.market, [in_means(MODEL.scope.formula(text))])
    assert (terms.why_not_convex is None) == is_convex


@pytest.mark.parametrize("word", ["variance", "std", "semivariance"])
def test_a_spread_written_in_means_keeps_its_value(word):
    position = Position(limited(2), Contract.of_slopes([0, 4], [0, 1]))
    above = position.ceded - position.weights @ position.ceded
    square = position.weights @ (np.maximum(above, 0) if word == "semivariance" else above) ** 2
    side = in_means(MODEL.scope.formula(f"{word}(cover) <= 1")).args[0]
    assert position.number(side) == pytest.approx(square**0.5 if word == "std" else square)


def test_a_million_insureds_are_solved():
    """With full cover and no treaty the sum has a gamma law."""
    result = joint_model(NAME, insureds=10**6, utility="1 - exp(-1e-5 * wealth)").solve()
    assert result.status == "optimal"
    assert result.certainty_equivalent == pytest.approx(1e6 * (1.2 + np.log1p(-1e-5) / 1e-5), rel=1e-7)


def test_sums_too_unlikely_to_compute_are_refused():
    model = joint_model(NAME, insureds=10**6, insurance=["retained <= 0"], reinsurance=["cover <= 35"])
    with pytest.raises(lp.InputError, match=r"1,000,000 insureds.*cannot be computed"):
        model.solve()
