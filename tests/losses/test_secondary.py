import numpy as np
import pytest
from scipy import stats

import lpdesign as lp
from lpdesign.losses.compound import compound, poisson
from lpdesign.losses.secondary import MOST_EXACT_EVENTS, scaled_betas


def excess(loss, retention):
    nodes = loss.nodes(np.array([retention]))
    return nodes.mean(np.maximum(nodes.x - retention, 0))


def exact_excess(means, deviations, exposures, weights, retention):
    k = means * (exposures - means) / deviations**2 - 1
    a, b = k * means / exposures, k * (1 - means / exposures)
    z = retention / exposures
    return np.average(means * stats.beta.sf(z, a + 1, b) - retention * stats.beta.sf(z, a, b), weights=weights)


def events(count, shape):
    random = np.random.default_rng(count)
    means = random.lognormal(12, 2, count)
    if shape == "skewed":
        exposures = means * random.uniform(20, 2000, count)
        deviations = means * random.uniform(0.2, 4, count)
    else:
        exposures = means * random.uniform(1.05, 5, count)
        deviations = np.sqrt(means * (exposures - means)) * random.uniform(0.8, 0.9999, count)
    return means, deviations, exposures, random.dirichlet(np.ones(count))


def test_the_yearly_cost_of_a_layer_on_one_event():
    loss = scaled_betas([20], [20], [100], [0.1])
    assert 0.1 * (excess(loss, 30.0) - excess(loss, 80.0)) == pytest.approx(0.48021265, abs=1e-8)


@pytest.mark.parametrize("shape", ["skewed", "U-shaped"])
@pytest.mark.parametrize("count", [3, MOST_EXACT_EVENTS + 1, 3000])
def test_a_table_keeps_its_mean_and_its_stop_loss_premiums(count, shape):
    table = events(count, shape)
    loss = scaled_betas(*table)
    assert loss.mean == pytest.approx(table[0] @ table[3], rel=1e-10)
    for retention in (loss.mean, 0.99 * loss.quantile(0.99)):
        assert excess(loss, retention) == pytest.approx(exact_excess(*table, retention), rel=1e-5)


def test_a_narrow_event_far_below_its_exposure_keeps_its_variance():
    nodes = scaled_betas([10], [0.1], [1e9], [1]).nodes()
    assert nodes.mean((nodes.x - 10) ** 2) == pytest.approx(0.01, rel=1e-7)


def test_events_with_no_spread_are_atoms():
    loss = scaled_betas([0, 5, 9, 20], [3, 0, 1, 20], [10, 10, 9, 100], [1, 1, 1, 1])
    assert loss.values.tolist() == [0, 5, 9]
    assert loss.probabilities.tolist() == [0.25, 0.25, 0.25]
    assert loss.mean == pytest.approx(8.5)


@pytest.mark.parametrize("count", [2, 30])
def test_a_poisson_year_of_events(count):
    means, deviations, _, rates = table = events(count, "U-shaped")
    nodes = compound(scaled_betas(*table), poisson(1.0)).nodes()
    assert nodes.mean(nodes.x) == pytest.approx(rates @ means, rel=1e-6)
    assert nodes.mean((nodes.x - rates @ means) ** 2) == pytest.approx(rates @ (means**2 + deviations**2), rel=1e-5)


@pytest.mark.parametrize(("mean", "deviation"), [(20, 40), (20, 41), (101, 0)])
def test_moments_that_no_law_has_are_refused(mean, deviation):
    with pytest.raises(lp.InputError, match=r"No beta law fits 1 event\. The first is number 2"):
        scaled_betas([20, mean], [20, deviation], [100, 100], [1, 1])
