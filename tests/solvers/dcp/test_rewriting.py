"""A constraint that is any function of one summary, as a range of that summary."""

import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp

AMOUNTS = np.array([1.0, 3, 6, 10, 20])


def test_a_narrow_range_is_found():
    retention = optimize.brentq(lambda d: np.maximum(AMOUNTS - d, 0).mean() - 3 * np.exp(0.01), 0, 20)
    result = lp.Model(AMOUNTS, minimize="mean(retained**2)", subject_to="abs(log(mean(cover) / 3)) <= 0.01").solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.mean(np.minimum(AMOUNTS, retention) ** 2))


def test_a_narrow_hole_in_the_range_is_seen():
    model = lp.Model(AMOUNTS, minimize="mean(retained**2)", subject_to="abs(mean(cover) - 3) >= 0.05")
    with pytest.raises(lp.InputError, match="separate ranges"):
        model.solve()
