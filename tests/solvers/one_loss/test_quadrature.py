"""The allowance for quadrature, against integrals that have a closed form."""

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.one_loss.quadrature import halved, proven_bound

LOSS = lp.exponential(10)


def integrator(loss, function):
    def integral(breaks):
        nodes = loss.nodes(breaks)
        return nodes.mean(function(nodes.x))

    return integral


@pytest.mark.parametrize("loss", [LOSS, lp.pareto(2.5, 20), lp.uniform(2, 9)], ids=str)
def test_halving_cuts_every_panel_in_two(loss):
    breaks = np.array([3.0, 7.5])
    lower, upper, _ = loss.panels(breaks)
    wide = upper > lower * (1 + 1e-9)
    edges = loss.panels(halved(loss, breaks))[0]
    inside = np.searchsorted(edges, upper) - np.searchsorted(edges, lower, side="right")
    assert np.all(inside[wide] == 1)


def test_the_allowance_covers_the_error_from_kinks_between_nodes():
    """The integrand is minus a sum of stop losses, and E(X - d)+ = 10 exp(-d / 10)."""
    random = np.random.default_rng(0)
    plain_errors, proven_errors = [], []
    for retentions in random.uniform(1, 40, (100, 3)):
        integral = integrator(LOSS, lambda x, d=retentions: -np.maximum(x[:, None] - d, 0).sum(axis=1))
        true = -10 * np.exp(-retentions / 10).sum()
        plain = integral(NO_POINTS)
        plain_errors.append(plain - true)
        proven_errors.append(proven_bound(plain, LOSS, NO_POINTS, integral) - true)
    assert np.mean(np.array(plain_errors) > 0) > 0.3
    assert np.mean(np.array(proven_errors) > 0) < 0.1
    assert min(proven_errors) > -5 * max(np.abs(plain_errors))


def test_a_smooth_integrand_loses_only_rounding():
    integral = integrator(LOSS, np.square)
    assert proven_bound(integral(NO_POINTS), LOSS, NO_POINTS, integral) == pytest.approx(200, rel=1e-13)


def test_a_sum_over_atoms_is_not_found_twice():
    assert proven_bound(3.0, lp.sample([1, 5]), NO_POINTS, lambda _: pytest.fail("integrated again")) == 3.0


@pytest.mark.parametrize("finer", [-np.inf, np.inf, np.nan])
def test_a_bound_that_the_finer_rule_cannot_find_is_withdrawn(finer):
    assert proven_bound(3.0, LOSS, NO_POINTS, lambda _: finer) == -np.inf
