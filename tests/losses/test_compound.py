import numpy as np
import pytest
from scipy import stats

import lpdesign as lp
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.sums import sums_of


def total(distribution, count):
    return lp.Model({"distribution": distribution, "count": count}, minimize="mean(cover)").loss


def test_poisson_lognormal():
    loss = total("lognormal(mu=2, sigma=1)", "poisson(50)")
    value = Valuation(loss).number
    assert loss.mean == pytest.approx(609.1247, abs=1e-4)
    assert value(lp.std(lp.loss)) == pytest.approx(142.026, abs=1e-3)
    assert loss.quantile(0.995) == pytest.approx(1062.19, abs=0.1)
    assert value(lp.mean(lp.layer(lp.loss, 200, 700))) == pytest.approx(21.6423, abs=1e-4)
    assert max(loss.reading.errors) < 1e-6


@pytest.mark.parametrize(
    ("claim", "count", "law"),
    [
        ("discrete([1], [1])", "negative_binomial(4, 12)", stats.nbinom(2, 1 / 3)),
        ("discrete([0, 1], [0.5, 0.5])", "binomial(20, 0.4)", stats.binom(20, 0.2)),
        ("exponential(1)", 7, stats.gamma(7)),
    ],
)
def test_known_totals(claim, count, law):
    x = np.array([0.5, 3.5, 9.5, 15.5])
    assert total(claim, count).survival(x) == pytest.approx(law.sf(x), rel=2e-3, abs=1e-12)


def test_a_heavy_tail_neither_wraps_around_nor_is_cut_off():
    loss = total("pareto(1.5, 10)", "poisson(3)")
    assert loss.probabilities[0] == pytest.approx(np.exp(-3), rel=0.01)
    assert loss.mean == pytest.approx(60, rel=1e-6)
    assert Valuation(loss).number(lp.variance(lp.loss)) == np.inf


def test_a_sum_keeps_the_tail_that_a_utility_weighs():
    nodes = lp.exponential(1).nodes(np.linspace(0, 10, 50))
    whole, _ = sums_of(nodes.x, nodes.weights, 500, aversion=0.2)
    assert np.log(whole.weights @ np.exp(0.2 * whole.x)) == pytest.approx(-500 * np.log(0.8), rel=1e-8)


@pytest.mark.parametrize("count", ["poisson", "negative_binomial(4, 2)", 2.5, "exponential(1)"])
def test_bad_counts(count):
    with pytest.raises(lp.InputError, match="count"):
        total("exponential(1)", count)
