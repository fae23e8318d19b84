import numpy as np
import pytest
from scipy.special import logsumexp

import lpdesign as lp
from lpdesign.losses.sums import sums_of

NODES = lp.exponential(1).nodes()


@pytest.mark.parametrize("count", [1, 5, 2000])
def test_sums_of_exponentials_have_the_moments_of_a_gamma_law(count):
    for n, found in zip((count, count - 1), sums_of(NODES.x, NODES.weights, count, 0.2), strict=True):
        assert found.weights.sum() == pytest.approx(1)
        assert found.weights @ found.x == pytest.approx(n, abs=1e-6 * count)
        assert found.weights @ (found.x - n) ** 2 == pytest.approx(n, abs=1e-6 * count)
        assert logsumexp(0.2 * found.x, b=found.weights) == pytest.approx(-n * np.log(0.8), abs=1e-6 * count)
        assert not found.underflows


def test_huge_payments_keep_the_mean_of_a_heavy_tail():
    nodes = lp.pareto(3, 2).nodes()
    total, _ = sums_of(nodes.x, nodes.weights, 20, 0.0)
    assert len(total.far) and total.weights @ total.x == pytest.approx(20)
