"""The largest occurrence, event limits, and free shapes beside chosen layers, against plain LPs and enumeration."""

import os

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import lpdesign as lp

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 4))
YEARS = 12


def risks(seed):
    """The keys of [loss], the amounts, and the matrices that add them up by event, and the events by year."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"year": random.integers(YEARS, size=45) + 1, "event": random.integers(1, 4, 45)})
    frame["loss"] = np.round(random.lognormal(1.5, 0.8, 45), 1) + 0.1
    keys, event = np.unique(frame[["year", "event"]], axis=0, return_inverse=True)
    by_event = 1.0 * (np.arange(len(keys))[:, None] == event.ravel())
    by_year = 1.0 * (np.arange(YEARS)[:, None] + 1 == keys[:, 0])
    loss = {"file": frame, "column": "loss", "period": "year", "periods": YEARS, "event": "event"}
    return loss, frame["loss"].to_numpy(), by_event, by_year


def free_cover(amounts):
    """What a share of each thin layer pays on each amount, the shares' limits, and the total width that they cover."""
    levels = np.unique(np.append(amounts, 0.0))
    shares = cp.Variable(len(levels) - 1)
    return (
        np.clip(amounts[:, None] - levels[:-1], 0, np.diff(levels)) @ shares,
        [shares >= 0, shares <= 1],
        np.diff(levels) @ shares,
    )


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize(("basis", "event_limit"), [("occurrence", None), ("risk", None), ("risk", 9)])
def test_a_convex_model_of_the_largest_occurrence_is_proven(seed, basis, event_limit):
    loss, amounts, by_event, by_year = risks(seed)
    paid, held, width = free_cover(amounts if basis == "risk" else by_event @ amounts)
    paid = by_event @ paid if basis == "risk" else paid
    retained = by_event @ amounts - (cp.minimum(paid, event_limit) if event_limit else paid)
    largest = cp.hstack([cp.max(retained[np.flatnonzero(each)]) for each in by_year if each.any()])
    known = cp.Problem(cp.Minimize(cp.sum(largest) / YEARS + 0.1 * cp.sum(retained) / YEARS + 0.6 * width), held).solve(
        "CLARABEL"
    )
    treaty = {"basis": basis, "rate_on_line": 0.6} | ({"event_limit": event_limit} if event_limit else {})
    objective = "mean(largest(retained)) + 0.1 * mean(retained) + premium"
    result = lp.ProgrammeModel(loss, treaties={"xl": treaty}, minimize=objective).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(known, rel=1e-6))


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_chosen_layer_beside_a_free_shape_agrees_with_enumeration(seed):
    loss, *_ = risks(seed)

    def solved(terms):
        layer = {"rate_on_line": "1.1 * rate + 0.02", "reinstatements": [1], "share": [0, 1]} | terms
        treaties = {"layer": layer, "free": {"price": "1.5 * mean(cover)"}}
        return lp.ProgrammeModel(loss, treaties=treaties, minimize="tvar(net, 0.75)", subject_to="premium <= 6").solve()

    result = solved({"attachment": [4, 12], "limit": [4, 8], "round_to": 4})
    known = min(solved({"attachment": start, "limit": limit}).objective for start in (4, 8, 12) for limit in (4, 8))
    assert (result.status, result.objective) == ("optimal", pytest.approx(known, rel=1e-6))


def test_shares_in_steps_beside_a_free_shape_agree_with_enumeration():
    loss, *_ = risks(0)

    def solved(share):
        treaties = {
            "quota": {"terms": "quota share", "price": "1.1 * mean(cover)"} | share,
            "free": {"price": "1.4 * mean(cover)"},
        }
        return lp.ProgrammeModel(
            loss, treaties=treaties, minimize="tvar(net, 0.75)", subject_to="premium <= 10"
        ).solve()

    result = solved({"share_step": 0.15})
    known = min(solved({"share": share}).objective for share in (0, 0.15, 0.3))
    assert (result.status, result.objective) == ("optimal", pytest.approx(known, rel=1e-6))
