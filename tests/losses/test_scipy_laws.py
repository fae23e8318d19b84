import pickle

import numpy as np
import pytest
from scipy import stats

import lpdesign as lp
from lpdesign.losses.laws import as_loss

TABLE = stats.rv_discrete(values=([0.1, 0.7, 2.3], [0.5, 0.25, 0.25]))
needs_random_variables = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="scipy is older than 1.16")


def assert_has_moments(law, mean, variance):
    nodes = as_loss(law).nodes()
    assert nodes.x[0] >= 0
    assert nodes.mean(nodes.x) == pytest.approx(mean, rel=1e-9)
    assert nodes.mean((nodes.x - mean) ** 2) == pytest.approx(variance, rel=1e-8)


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (stats.poisson(3, loc=0.1), 3.1, 3),
        (stats.poisson(3, 1e6 / 3), 3 + 1e6 / 3, 3),
        (stats.nbinom(n=2, p=0.25, loc=0.7), 6.7, 24),
        (stats.geom(0.5, loc=-1), 1, 2),
        (stats.randint(-2, 3, loc=2.3), 2.3, 2),
        (stats.binom(np.int8(127), np.float32(0.5)), 63.5, 31.75),
        (TABLE, 0.8, 0.81),
        (TABLE(loc=0.2), 1.0, 0.81),
        (TABLE(0.2), 1.0, 0.81),
        (stats.rv_discrete(values=([-1, 2, 4], [0, 0.5, 0.5])), 3, 1),
        (stats.gamma(np.float32(0.5), np.int8(100), np.int8(100)), 150, 5000),
        (stats.uniform(np.int8(100), np.int8(120)), 160, 1200),
        (stats.rv_histogram(([1, 3], [0, 1, 2]), density=True)(loc=1, scale=2), 3.5, 13 / 12),
        (stats.expon, 1, 1),
        (stats.truncnorm(-100 / 11, np.inf, loc=100, scale=11), 100, 121),
    ],
)
def test_shifted_and_scaled_laws(law, mean, variance):
    assert_has_moments(law, mean, variance)


@pytest.mark.parametrize("miss", [0.1 + 0.2 - 0.3, 0.3 - 0.1 - 0.2])
@pytest.mark.parametrize("family", [stats.poisson, stats.gamma])
def test_a_support_that_misses_zero_by_rounding_starts_at_zero(family, miss):
    assert as_loss(family(2, loc=miss)).bottom == 0


@needs_random_variables
def test_random_variables():
    assert_has_moments(3 * stats.Uniform(a=1, b=2) + 1, 5.5, 0.75)
    assert_has_moments(stats.Uniform(a=np.float32(1), b=np.float32(4)), 2.5, 0.75)
    assert_has_moments(10 * stats.make_distribution(stats.gamma)(a=2.0), 20, 200)
    assert_has_moments(stats.exp(stats.Normal()), np.exp(0.5), np.e * (np.e - 1))
    assert_has_moments(stats.Binomial(n=10, p=0.3), 3, 2.1)
    assert_has_moments(stats.make_distribution(stats.poisson)(mu=3.0), 3, 3)
    assert_has_moments(stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=4, b=5)]), 2.5, 4 + 1 / 12)


@needs_random_variables
def test_random_variables_that_are_no_loss():
    for law, message in [
        (stats.Normal(mu=100, sigma=1), "never negative"),
        (stats.Uniform(a=[0, 1], b=2), "array of laws"),
        (stats.Uniform(a=2, b=1), "invalid parameters"),
        (stats.Uniform, "its parameters"),
    ]:
        with pytest.raises(lp.InputError, match=message):
            as_loss(law)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.poisson(3, loc=-0.5), "down to -0.5"),
        (stats.expon(loc=-1e-4), "never negative"),
        (stats.dlaplace(1), "never negative"),
        (stats.poisson(-1), "invalid parameters"),
        (stats.poisson(3, loc=[0, 1]), "one finite number"),
        (stats.gamma([1, 2]), "array of laws"),
        (stats.gamma, "to freeze it"),
        (stats.geom(1e-9), "too many values"),
    ],
)
def test_laws_that_are_no_loss(law, message):
    with pytest.raises(lp.InputError, match=message):
        as_loss(law)


def test_a_scipy_loss_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(as_loss(stats.gamma(2, loc=1)))).mean == pytest.approx(3)
