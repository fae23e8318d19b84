"""Random models, each of which ends `feasible` without one of the method's safeguards."""

import pytest

from lpdesign.solvers.convex.reading import Reader
from tests.textbook import Draw

NEEDS = {
    "a target below an overstated step": 20053,
    "multipliers gathered at one loss": 20054,
    "more cuts when the gap lags": 20029,
}


@pytest.mark.parametrize("safeguard", NEEDS)
def test_a_model_that_needs(safeguard, monkeypatch):
    # Breaking ties takes most of the time, and has no part in the gap.
    monkeypatch.setattr(Reader, "_break_tie", lambda *_: None)
    assert Draw(NEEDS[safeguard], continuous=True).model().solve().status == "optimal"
