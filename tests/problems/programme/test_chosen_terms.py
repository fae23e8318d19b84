"""Layers whose terms are chosen: a tower beside a search in plain NumPy, what is done with it, and bad input."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.problems.programme import conflicts

YEARS, BUDGET = 200, 6
RANDOM = np.random.default_rng(3)
EVENTS = pd.DataFrame({"year": RANDOM.integers(YEARS, size=500), "loss": RANDOM.lognormal(1.8, 1, 500).round(1)})
EVENTS["line"] = np.where(np.arange(500) % 10, "fire", "motor")
LOSS = {"file": EVENTS, "column": "loss", "period": "year", "periods": YEARS, "line": "line"}
LOW = {"attachment": [10, 30], "limit": [10, 30], "round_to": 5, "price": "1.2 * mean(cover)"}
HIGH = {"above": "low", "limit": [0, 40], "round_to": 10, "price": "1.5 * mean(cover)"}


def tower(low=(), high=(), **keys):
    treaties = {"low": LOW | dict(low), "high": HIGH | dict(high)}
    stated = {name: {key: each for key, each in own.items() if each is not None} for name, own in treaties.items()}
    aims = {"minimize": "value_at_risk(net, 0.95)", "subject_to": f"premium <= {BUDGET}"}
    return lp.ProgrammeModel(LOSS, treaties=stated, **aims | keys)


def every_tower():
    """The VaR and the premium of each."""

    def yearly(amounts):
        return np.bincount(EVENTS["year"], amounts, YEARS)

    for attachment, lower, upper in product(range(10, 31, 5), range(10, 31, 5), range(0, 41, 10)):
        low = yearly(np.clip(EVENTS["loss"] - attachment, 0, lower))
        high = yearly(np.clip(EVENTS["loss"] - attachment - lower, 0, upper))
        premium = 1.2 * low.mean() + 1.5 * high.mean()
        yield np.sort(yearly(EVENTS["loss"]) - low - high)[189] + premium, premium


@pytest.fixture(scope="module")
def best():
    return tower().solve()


def test_the_tower_is_the_best_of_all(best):
    assert best.status == "optimal"
    assert best.objective == pytest.approx(min(risk for risk, premium in every_tower() if premium <= BUDGET))


def test_the_chosen_terms_are_written_as_oed(best, tmp_path):
    path = lp.report(best.oed(), tmp_path / "ri_info.csv")
    again = lp.ProgrammeModel(LOSS, treaties=path, minimize="value_at_risk(net, 0.95)").solve()
    assert again.objective == pytest.approx(best.objective)


def test_a_programme_to_compare_with_never_beats_the_optimum():
    rows = lp.compare(tower(), against=["expiring: low = 10 xs 30; high = 10 xs 40"]).to_dict()["rows"]
    assert rows[-1]["premium"] <= BUDGET
    assert rows[0]["objective"] <= rows[-1]["objective"]


def test_a_resample_shows_the_spread_of_the_chosen_terms():
    rows = [line.split() for line in str(lp.resample(tower(), times=2)).splitlines()]
    assert ["low", "attachment"] in [each[:2] for each in rows]


def test_a_limit_that_cannot_be_met_is_given_with_the_nearest_reached():
    nearest = min(risk for risk, _ in every_tower())
    with pytest.raises(lp.InfeasibleError, match=f"{nearest:.3f}"[:-1]):
        tower(minimize="premium", subject_to=f"value_at_risk(net, 0.95) <= {nearest - 1}").solve()


@pytest.mark.parametrize("gap", [0, 1])
def test_a_miss_is_called_the_nearest_only_if_that_is_proven(monkeypatch, gap):
    def stopping_short(problem, solve=conflicts.solve):
        found = solve(problem)
        return replace(found, bound=found.bound - gap)

    monkeypatch.setattr(conflicts, "solve", stopping_short)
    with pytest.raises(lp.InfeasibleError) as error:
        tower(minimize="premium", subject_to="value_at_risk(net, 0.95) <= 1").solve()
    assert ("may come nearer" in str(error.value)) == (gap > 0)


@pytest.mark.parametrize(("order", "share", "is_doubted"), [(1, 1, True), (2, 1, False), (1, [0, 1], False)])
def test_a_quota_share_that_a_whole_layer_leaves_no_room_is_doubted(order, share, is_doubted):
    treaties = {"quota": {"terms": "quota share", "price": 30}, "low": LOW | {"order": order, "share": share}}
    model = lp.ProgrammeModel(LOSS, treaties=treaties, minimize="mean(net)")
    assert any("No share of quota can be bought" in each for each in model.solve().warnings) == is_doubted


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [
        ({"round_to": None}, {}, "needs round_to"),
        ({"limit": [30, 10]}, {}, "upside down"),
        ({"limit": [11, 14]}, {}, "no multiple of round_to"),
        ({"limit": [10, 20, 30]}, {}, "not 3 numbers"),
        ({"limit": [10, np.inf]}, {}, "must be finite"),
        ({"round_to": 1e-9}, {}, "Check their units"),
        ({"share": [0, 1], "share_step": 5}, {}, "Write 5% as 0.05"),
        ({"attachment": None}, {}, "no attachment"),
        ({"attachment": None, "above": "high"}, {}, "in a circle"),
        ({}, {"above": "lw"}, "Did you mean 'low'"),
        ({}, {"attachment": 40}, "does not stand above another"),
        ({"lines": ["fire"]}, {"lines": ["motor"]}, "must have the same lines"),
    ],
)
def test_bad_terms_are_refused_by_their_cause(low, high, message):
    with pytest.raises(lp.InputError, match=message):
        tower(low, high).solve()
