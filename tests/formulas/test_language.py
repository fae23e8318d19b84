import contextlib

import numpy as np
import pytest
from scipy import integrate, stats

import lpdesign as lp
from lpdesign.contracts.notation import parse_terms
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.valuation import Valuation

LAYER = parse_terms("20 xs 10")


def value(text, loss, contract=LAYER):
    return Valuation(loss, contract).number(Scope({"g(s)": "min(3 * s, 1)"}).formula(text))


def over_layer(g):
    return integrate.quad(lambda x: g(np.exp(-x / 10)), 10, 30, points=[10 * np.log(3)], epsabs=1e-13)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mean(cover)", over_layer(lambda s: s)),
        ("wang(cover, 0.7)", over_layer(lambda s: stats.norm.cdf(stats.norm.ppf(s) + 0.7))),
        ("proportional_hazard(cover, 0.5)", over_layer(np.sqrt)),
        ("distortion(cover, g)", over_layer(lambda s: min(3 * s, 1))),
        ("tvar(cover, 0.8)", 10 * np.log(5) - 10 + 50 * (0.2 - np.exp(-3))),
        ("value_at_risk(retained, 0.99)", 10 * np.log(100) - 20),
        ("prob(retained > 10)", np.exp(-3)),
        ("prob(retained >= 10 and loss < 20)", np.exp(-1) - np.exp(-2)),
        ("semivariance(loss)", 200 / np.e),
        ("esscher(loss, 0.05)", 20),
        ("entropic(loss, 0.05)", 20 * np.log(2)),
        ("entropic(loss, 0.1)", np.inf),
        ("mean(sqrt(pos(loss - 10)))", np.sqrt(10 * np.pi) / 2 / np.e),
        ("mean(where(loss > 5, log(loss - 5), 0))", np.exp(-0.5) * (np.log(10) - np.euler_gamma)),
        ("-2^2 + 2**3**0 * 3", 2),
    ],
)
def test_values_on_a_law(text, expected):
    assert value(text, lp.exponential(10)) == pytest.approx(expected, rel=1e-9)


def test_values_on_a_sample():
    loss = lp.sample(np.arange(1, 101))
    assert value("value_at_risk(loss, 0.9)", loss) == 90
    assert value("tvar(loss, 0.985)", loss) == pytest.approx((100 + 99 / 2) / 1.5)
    assert value("variance(loss)", loss) == pytest.approx(np.var(np.arange(100)))


def test_objects_and_text_are_one_formula():
    assert Scope().formula("tvar(retained, 0.99) + 1.3 * mean(cover)") is lp.tvar(lp.retained, 0.99) + 1.3 * lp.mean(
        lp.cover
    )
    with pytest.raises(lp.InputError, match="no truth value"):
        bool(lp.cover <= 3)


@pytest.mark.parametrize(
    ("define", "text", "message"),
    [
        ({}, "var(retained)", "variance.*value_at_risk"),
        ({}, "mean(retaind)", "Did you mean 'retained'"),
        ({}, "tvar(loss, 99)", "write 99% as 0.99"),
        ({}, "__import__('os')", "'"),
        ({"a": "b", "b": "a + 1"}, "a", "refers to itself"),
        ({"a0": "loss"} | {f"a{k + 1}": f"a{k} + a{k}" for k in range(50)}, "a50", "too large"),
        ({"f0(x)": "x + 1"} | {f"f{k + 1}(x)": f"f{k}(f{k}(x))" for k in range(50)}, "f50(1)", "too large"),
        ({}, "(" * 500 + "1" + ")" * 500, "nested|brackets"),
    ],
)
def test_bad_formulas(define, text, message):
    with pytest.raises(lp.InputError, match=message):
        Scope(define).formula(text)


def test_a_tower_of_powers_is_refused_at_once():
    with pytest.raises(lp.InputError, match="too large"):
        Scope().number("9**9**9")


def test_any_text_gives_a_value_or_an_lpdesign_error():
    random, parsed = np.random.default_rng(1), 0
    words = "mean( tvar( where( min( pareto( poisson( discrete( ) ) ) ( [ ] , , + - * / ** <= == = "
    words += 'and loss cover 0 1 0.5 1e999 inf x \u00b2 " xs po % m unlimited'
    for _ in range(6000):
        text = " ".join(random.choice(words.split(), random.integers(1, 7)))
        with contextlib.suppress(lp.LpDesignError):
            parsed += isinstance(Scope().value(text), Expr)
        with contextlib.suppress(lp.LpDesignError):
            parse_terms(text)
    assert parsed > 100
