import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.checks import check
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.extraction import Extraction, Landmarks
from lpdesign.contracts.formula import FormulaContract
from lpdesign.contracts.notation import parse_terms
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.valuation import Valuation

LOSS = lp.exponential(10)


def contract(text):
    return FormulaContract(Scope().formula(text), LOSS).exact


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *[("0 * loss", "none"), ("loss", "full cover"), ("0.3 * loss", "quota share"), ("pos(loss - 5)", "stop loss")],
        *[("0.5 * pos(loss - 5)", "change loss"), ("layer(loss, 50, 10)", "layer"), ("min(loss, 4)", "policy limit")],
        ("max(min(loss, 4), loss - 2)", "limit with deductible"),
        ("layer(loss, 2, 1) + 0.5 * layer(loss, 5, 3)", "tower"),
        ("where(loss > 3, loss, 0)", "franchise"),
        ("where(loss <= 30, pos(loss - 15), 0)", "truncated stop loss"),
    ],
)
def test_a_shape_is_named_and_found_again_from_noisy_payments(text, name):
    true, x = contract(text), np.linspace(0.1, 80, 800)
    noisy = true(x) + np.random.default_rng(0).normal(0, 1e-7, len(x))
    landmarks = Landmarks([(0.0, 0.0), (0.0, 1.0)], [0.0, 1.0], np.empty(0))
    found = next(Extraction(x, noisy, np.exp(-x / 10) / 100, landmarks).contracts([1e-4]))
    assert true.name == name
    assert found.starts == pytest.approx(true.starts, abs=0.06 if true.jumps.any() else 1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_terms_parse_back(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 7)
    starts = np.cumsum(np.append(0, random.lognormal(size=count - 1))) * 10.0 ** random.integers(-7, 12)
    tower = Contract.of_slopes(starts, random.choice([0, 1, random.random()], count))
    again = parse_terms(tower.terms)
    assert again.starts == pytest.approx(tower.starts, rel=2e-6, abs=0)
    assert again.slopes == pytest.approx(tower.slopes, rel=1e-6)


def test_market_notation():
    assert parse_terms("50% po 5m xs 2m and unlimited xs 7,500k")([1e6, 4e6, 9e6]).tolist() == [0, 1e6, 4e6]
    with pytest.raises(lp.InputError, match="overlap"):
        parse_terms("5 xs 0 and 30% quota share")


@pytest.mark.parametrize(
    ("text", "condition", "is_met"),
    [
        ("layer(loss, 50, 10)", "cover <= 50 and no_moral_hazard() and layers(cover) <= 1", True),
        ("min(loss, 50) + 0.01 * pos(loss - 5000)", "cover <= 50", False),
        ("where(loss > 3, loss, 0)", "slope(cover) <= 1", False),
        ("where(loss > 3, loss, 0)", "slope(cover) >= 0", True),
        ("min(loss, 4)", "convex(cover)", False),
        ("0.100001 * loss", "mean(cover) <= 1", False),
    ],
)
def test_checks(text, condition, is_met):
    assert check(Scope().formula(condition), Valuation(LOSS, contract(text))).is_met == is_met
