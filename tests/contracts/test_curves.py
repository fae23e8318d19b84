import numpy as np
import pytest

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.curves import sharpened, thinned
from lpdesign.contracts.extraction import Landmarks


def test_thinning_keeps_within_what_is_allowed():
    x = np.linspace(0, 10, 1001)
    full = Contract.of_slopes(x[:-1], np.diff(np.log1p(x)) / np.diff(x))
    thin = thinned(full, np.full(len(full), 1e-3), Landmarks([(0.0, 0.0)], [0.0, 1.0], np.empty(0)))
    assert len(thin) < 50 and np.abs(thin(x) - np.log1p(x)).max() <= 1e-3


def test_a_steep_sliver_becomes_a_jump_at_its_middle():
    sharp = sharpened(Contract.of_slopes([0, 10, 10.02], [0, 200, 0]))
    assert sharp.breakpoints == pytest.approx([10.01]) and sharp.jumps == pytest.approx([0, 4])
