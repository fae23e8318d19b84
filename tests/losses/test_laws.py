import numpy as np
import pytest
from scipy import stats

import lpdesign as lp
from lpdesign.losses.grids import Grid
from lpdesign.losses.laws import as_loss, shifted


@pytest.mark.parametrize(
    ("loss", "law"),
    [
        (lp.exponential(10), stats.expon(scale=10)),
        (lp.gamma(0.3, 4), stats.gamma(0.3, scale=4)),
        (lp.gamma(mean=6, cv=0.5), stats.gamma(4, scale=1.5)),
        (lp.lognormal(2, 1.5), stats.lognorm(1.5, scale=np.exp(2))),
        (lp.weibull(0.6, 3), stats.weibull_min(0.6, scale=3)),
        (lp.pareto(2.2, 20), stats.lomax(2.2, scale=20)),
        (lp.single_pareto(3, 5), stats.pareto(3, scale=5)),
        (lp.gpd(-0.3, 2), stats.genpareto(-0.3, scale=2)),
        (lp.burr(2, 1.5, 7), stats.burr12(1.5, 2, scale=7)),
        (lp.uniform(2, 9), stats.uniform(2, 7)),
        (shifted(lp.gamma(0.3, 4), 100), stats.gamma(0.3, loc=100, scale=4)),
        (shifted(lp.single_pareto(3, 5), -5), stats.lomax(3, scale=5)),
        (shifted(lp.discrete([1, 2], [0.75, 0.25]), 2), stats.bernoulli(0.25, loc=3)),
        (as_loss(stats.invgauss(0.7)), stats.invgauss(0.7)),
    ],
    ids=lambda each: "scipy" if hasattr(each, "ppf") else str(each),
)
def test_a_law_matches_scipy(loss, law):
    nodes = loss.nodes()
    assert loss.mean == pytest.approx(law.mean(), rel=1e-9)
    assert nodes.mean((nodes.x - loss.mean) ** 2) == pytest.approx(law.var(), rel=1e-7)
    assert loss.quantile(0.999) == pytest.approx(law.ppf(0.999), rel=1e-9)


def test_infinite_moments_are_infinite():
    nodes = lp.pareto(2, 1).nodes()
    assert (lp.pareto(1, 1).mean, nodes.mean(nodes.x**2)) == (np.inf, np.inf)


def test_mixtures_and_no_loss():
    loss = lp.mixture([lp.exponential(1), lp.discrete([5], [1])], [0.75, 0.25]).with_zero_probability(0.5)
    assert loss.mean == pytest.approx(1.0)
    assert loss.survival(np.array([0.0, 4.0])) == pytest.approx([0.5, 0.125 + 0.375 * np.exp(-4)])


@pytest.mark.parametrize(
    ("method", "mean"),
    [
        ("round_down", 1 / np.expm1(1)),
        ("round_up", 1 + 1 / np.expm1(1)),
        ("rounding", np.exp(0.5) / np.expm1(1)),
        ("mean_preserving", 1),
    ],
)
def test_fixed_grids(method, mean):
    assert Grid(40, 40, method).apply(lp.exponential(1)).mean == pytest.approx(mean)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lp.exponential(-1), "mean must be above 0"),
        (lambda: lp.gamma(2, mean=1), "either shape and scale"),
        (lambda: lp.discrete([1, 2], [0.5, 0.6]), "add up to 1"),
        (lambda: lp.sample([1, -2, np.nan]), "missing"),
        (lambda: shifted(lp.uniform(1, 2), -1.5), "would make losses negative"),
        (lambda: as_loss(stats.norm()), "never negative"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(lp.InputError, match=message):
        make()
