import numpy as np
import pytest

from lpdesign.losses.years import Subject
from lpdesign.solvers.programme.formulation.ladder import ladders
from lpdesign.solvers.programme.formulation.year_groups import YearGroups

RANDOM = np.random.default_rng(1)
YEARS, EDGES = 30, np.array([0, 2.5, 4, 4.05, 9, 60])
AMOUNTS, YEAR = np.round(RANDOM.lognormal(1, 1, 200), 1), RANDOM.integers(YEARS, size=200)
WEIGHTS = RANDOM.normal(size=YEARS)


def by_year(edges):
    """What each band pays in each year, amount by amount."""
    return (np.arange(YEARS)[:, None] == YEAR) @ np.clip(AMOUNTS[:, None] - edges[:-1], 0, np.diff(edges))


@pytest.fixture
def ladder():
    return ladders([Subject(AMOUNTS, YEAR, np.arange(200), None)], np.array([4.05, 60]), YEARS)[0]


def test_a_ladder_sums_as_a_matrix_would(ladder):
    shares, groups = np.array([0, 0.3, 1, 0, 0.5]), YearGroups(np.ones(YEARS), np.arange(YEARS) % 4, 3)
    assert ladder.annual(EDGES, shares) == pytest.approx(by_year(EDGES) @ shares)
    assert ladder.totals(EDGES, WEIGHTS, {}) == pytest.approx(WEIGHTS @ by_year(EDGES))
    within = (groups.labels == np.arange(3)[:, None]) * WEIGHTS
    assert ladder.by_group(EDGES, groups, WEIGHTS) == pytest.approx(within @ by_year(EDGES))


def test_one_pass_prices_every_thin_layer(ladder):
    assert ladder.widths * ladder.passing(WEIGHTS) == pytest.approx(WEIGHTS @ by_year(np.append(0, ladder.levels)))


def test_split_groups_lose_nothing_at_a_kink():
    weights, lead = RANDOM.dirichlet(np.ones(50_000)), RANDOM.normal(size=50_000) - 2
    groups = YearGroups.whole(weights).split(lead)
    assert groups.mass @ np.maximum(groups.means(lead), 0) == pytest.approx(weights @ np.maximum(lead, 0), rel=1e-12)
    assert groups.count < 50 and groups.split(lead) is groups
