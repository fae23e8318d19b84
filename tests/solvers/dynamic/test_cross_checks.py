from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_triangular

import lpdesign as lp
from lpdesign.contracts.surplus import followed, lattice
from lpdesign.errors import SolverError
from lpdesign.solvers.dynamic import cross_checks
from lpdesign.solvers.dynamic.cross_checks import bellman_optimum, cross_check, greatest_solution, occupation_optimum
from lpdesign.solvers.dynamic.marching import Marcher
from lpdesign.solvers.dynamic.spending import Cap, Mixture
from tests.conftest import PAPERS
from tests.dynamic_catalogue import dynamic_model

SURPLUS = np.array([0.0, 2.0, 5.0])
FIXED = {"range": [1, 1], "surplus": [1]}


def test_the_greatest_solution_takes_the_tightest_row_of_each_unknown():
    factors = np.array([[1.0, 0.0], [1.0, 0.0], [-0.5, 1.0], [-1.0, 1.0]])
    assert greatest_solution(factors, np.array([1.2, 0.8, 0.9, 0.7])) == pytest.approx([0.8, 1.3])


def test_rounding_does_not_decide_whether_the_bellman_lp_is_solved(monkeypatch):
    """Handed to HiGHS as it stands, this LP fails under one change in ten of its factors' last bits."""
    business = lp.load(PAPERS / "schmidli_2001/adjustment_coefficient.toml").business
    edges = lattice(business, 41.88, [20, 25], 0)
    seed = followed(business, edges, np.tile([business.range_at(0)[0], 0.0], (len(edges), 1)))
    given = []
    monkeypatch.setattr(cross_checks, "greatest_solution", lambda *rows: given.append(rows) or np.zeros(len(edges)))
    bellman_optimum(Marcher(business), seed)
    factors, sides = given[0]
    random = np.random.default_rng(0)
    for _ in range(30):
        changed = factors * (1 + 2e-16 * random.normal(size=factors.shape))
        expected = solve_triangular(changed, sides, lower=True)
        assert greatest_solution(changed, sides) == pytest.approx(expected, rel=1e-10)


def test_pricing_finds_the_better_settings_that_a_seed_lacks():
    marcher = Marcher(dynamic_model("quota_exp").business)
    edges = lattice(marcher.business, 12, SURPLUS, 0, cells=40)
    idle = followed(marcher.business, edges, np.tile([1.0, 0.0], (len(edges), 1)))
    assert bellman_optimum(marcher, idle).ruin(SURPLUS) == pytest.approx(marcher.march(edges).ruin(SURPLUS), rel=1e-3)

    check = cross_check(marcher, Mixture([idle], [1.0], idle), SURPLUS, None)
    assert check.was_run and check.difference > 0.1
    assert "differs by" in check.outcome and "Bellman LP disagrees" in check.warnings[0]


def test_slopes_that_are_too_low_disagree_as_well():
    marcher = Marcher(dynamic_model("quota_exp", **FIXED).business)
    course = marcher.march(lattice(marcher.business, 12, SURPLUS, 0, cells=40))
    wrong = replace(course, slopes=0.9 * course.slopes, tail=0.9 * course.tail)
    assert bellman_optimum(marcher, wrong).slopes == pytest.approx(course.slopes, rel=1e-9)


def test_the_occupation_lp_with_nothing_to_spend_buys_no_cover():
    marcher = Marcher(dynamic_model("quota_exp").business)
    edges = lattice(marcher.business, 12, SURPLUS, 0, cells=100)
    idle = followed(marcher.business, edges, np.tile([1.0, 0.0], (len(edges), 1)))
    survival = occupation_optimum(marcher, [idle, marcher.march(edges, price=0.0)], Cap(0.0, 2.0))
    assert survival == pytest.approx(1 - idle.ruin(SURPLUS)[1], rel=1e-5)
    # A lattice of 100 cells is itself off by 3e-4.
    assert survival == pytest.approx(1 - np.exp(-2 / 3) / 1.5, rel=1e-3)


@pytest.fixture
def failing_lp(monkeypatch):
    def fail(*_):
        raise SolverError("An LP could not be solved.")

    monkeypatch.setattr(cross_checks, "greatest_solution", fail)


def test_a_check_that_cannot_be_run_is_reported_as_such(failing_lp):
    audit = lp.audit(dynamic_model("quota_exp", **FIXED, claim={"control": "1"}))
    result = audit.optimum
    assert (result.status, audit.verdict) == ("feasible", "undecided")
    assert result.survival[0]["ruin"] == pytest.approx(np.exp(-1 / 3) / 1.5, rel=result.error)
    assert result.error < 1e-4
    (warning,) = result.warnings
    for text in (warning, result.to_dict()["method"], audit.reason):
        assert "Bellman LP" in text and "could not be solved" in text and "checked by" not in text


def test_an_unchecked_policy_still_beats_a_worse_claim(failing_lp):
    band = [{"surplus": [0, 0.3], "range": [0.6, 1]}]
    model = dynamic_model("quota_exp", **FIXED, bands=band, claim={"control": "where(surplus < 0.3, 0.6, 1)"})
    assert lp.audit(model).verdict == "beaten"
