import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.controls import Business

CLAIMS = np.random.default_rng(0).lognormal(size=200)
PAYMENTS = {
    "quota_share": ([0.6, 0], 0.6 * CLAIMS),
    "excess_of_loss": ([1.5, 0], np.minimum(CLAIMS, 1.5)),
    "layer": ([1.5, 2], CLAIMS - np.clip(CLAIMS - 1.5, 0, 2)),
    "franchise": ([1.5, 0], CLAIMS * (CLAIMS > 1.5)),
    "deductible": ([1.5, 0], np.maximum(CLAIMS - 1.5, 0)),
}


@pytest.mark.parametrize("control", PAYMENTS)
def test_each_control_against_its_payments(control):
    setting, paid = PAYMENTS[control]
    business, settings = Business(lp.sample(CLAIMS), control, 0.2, 0.3, (0, 2)), np.array([setting], float)
    assert business.payment(settings[0])(CLAIMS) == pytest.approx(paid)
    for u in (0.0, 0.7, 2.5):
        assert business.excess(settings, np.array([u]))[0, 0] == pytest.approx(np.maximum(paid - u, 0).mean())
        assert business.exceeding(settings, u)[0] == pytest.approx(np.mean(paid > u))
