"""Whole solves of tables so small that the answer can be worked out by hand."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.errors import UnsupportedError


def model(years, treaties, unit=1.0, **keys):
    """`years` holds each year's losses, in the unit."""
    rows = [(year, loss * unit) for year, losses in enumerate(years, 1) for loss in losses]
    frame = pd.DataFrame(rows, columns=["year", "loss"])
    loss = {"file": frame, "column": "loss", "period": "year", "periods": len(years), "rows": [1, len(rows)]}
    return lp.ProgrammeModel(loss, treaties=treaties, **keys)


def test_a_year_with_no_loss_does_not_reach_the_lowest_layer():
    # The first 10 are reached with a chance of 1/2, so they cost 4 and recover 5.
    result = model([[10], [30], [], []], {"xl": {"rate_on_line": "0.8 * chance"}}, minimize="mean(net)").solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(8)


@pytest.mark.parametrize("curve", ["1.2 * rate + 0.03", "1.2 * rate + where(loss > 1000, 0.03, 0)"])
def test_a_cover_that_would_cost_without_end_stops_at_the_largest_loss(curve):
    treaty = {"rate_on_line": curve, "subject_to": "retained <= 8"}
    result = model([[10], [30], [], []], {"xl": treaty}, minimize="mean(net)").solve()
    assert result.status == "optimal"
    assert result.treaties["xl"]["terms"] == "22 xs 8"


YEARS = [[2], [10], [14], [30], []]


def layer(unit=1.0):
    return {"xl": {"terms": f"{10 * unit:f} xs {10 * unit:f}", "price": 4 * unit}}


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize("event", ["retained / {size} > 0.12", "retained / {size} >= 0.12", "1e9 * retained > {many}"])
def test_an_event_need_not_be_in_the_unit_of_the_losses(unit, event):
    limit = f"prob({event.format(size=100 * unit, many=12e9 * unit)}) <= 0.2"
    result = model(YEARS, layer(unit), unit, minimize="premium", subject_to=limit).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2 * unit, rel=1e-5)
    assert not result.placement.broken


def test_a_year_that_no_cover_takes_off_a_threshold_is_counted():
    result = model(YEARS, layer(), minimize="prob(retained >= 10)").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.6))


def test_a_cover_just_short_of_a_strict_threshold_is_not_returned():
    result = model(YEARS, layer(), minimize="premium", subject_to="prob(retained >= 14) <= 0.2").solve()
    assert result.treaties["xl"]["share"] > 0
    assert not result.placement.broken


def test_a_quantile_of_the_cover_is_raised_as_far_as_the_budget_allows():
    result = model(YEARS, layer(), maximize="value_at_risk(cover, 0.8)", subject_to="premium <= 2").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(2))


def test_a_cap_on_what_is_retained_adds_no_layer_too_many_above_the_data():
    treaty = {"rate_on_line": "where(loss > 10, 2 * rate, 0)", "subject_to": ["retained <= 25", "layers(cover) <= 1"]}
    result = model(YEARS, {"xl": treaty}, minimize="mean(net)").solve()
    assert result.treaties["xl"]["terms"] == "10 xs 0"


def test_a_cap_on_what_is_retained_leaves_room_for_a_treaty_above_the_data():
    capped = {"price": "1.3 * mean(cover)", "subject_to": "retained <= 35"}
    high = {"terms": "50 xs 40", "share": 1, "price": 1}
    result = model(YEARS, {"xl": capped, "high": high}, minimize="mean(net)").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(12.2))


@pytest.mark.parametrize("basis, lines", [("year", ["a"]), ("occurrence", ["a", "b"])])
def test_a_treaty_on_more_lines_does_not_let_others_pay_a_loss_twice(basis, lines):
    frame = pd.DataFrame({"year": 1, "event": 1, "line": ["a", "b", "c"], "loss": [10, 10, 100]})
    loss = {"file": frame, "column": "loss", "period": "year", "periods": 1, "line": "line", "event": "event"}
    terms = "quota share" if basis == "year" else "10 xs 10"
    treaties = {
        "first": {"lines": ["a"], "terms": "10 xs 0", "price": 1},
        "second": {"lines": lines, "basis": basis, "terms": terms, "price": 1},
        "third": {"lines": ["b"], "terms": "10 xs 0", "price": 1},
        "wide": {"terms": "10 xs 110", "share": 1, "price": 1},
    }
    result = lp.ProgrammeModel(loss, treaties=treaties, minimize="mean(net)").solve()
    assert result.status == "optimal"
    assert result.figures["ceded"]["mean"] == pytest.approx(10 + 10 + 10)


def test_years_that_the_budget_leaves_on_a_threshold_do_not_end_the_search():
    result = model(YEARS, layer(), minimize="prob(retained >= 14)", subject_to="premium <= 0").solve()
    assert result.objective == pytest.approx(0.4)


def one_occurrence(losses, treaties, **keys):
    """`losses` holds the loss on each line."""
    frame = pd.DataFrame({"year": 1, "event": 1, "line": list(losses), "loss": list(losses.values())})
    loss = {"file": frame, "column": "loss", "period": "year", "periods": 1, "line": "line", "event": "event"}
    return lp.ProgrammeModel(loss, treaties=treaties, **keys)


@pytest.mark.parametrize("lines", [["a", "b"], ["b"]])
def test_a_later_order_does_not_recover_what_overlapping_treaties_have_paid(lines, short_search):
    # The wide treaty pays 10, and 60% of the narrow one leaves just the 4 that the last can pay.
    treaties = {
        "narrow": {"lines": ["a"], "terms": "10 xs 0", "price": 1},
        "wide": {"terms": "10 xs 10", "share": 1, "price": 1},
        "last": {"lines": lines, "terms": "4 xs 0", "share": 1, "price": 1, "order": 2},
    }
    result = one_occurrence({"a": 10, "b": 10}, treaties, minimize="mean(net)").solve()
    assert result.figures["ceded"]["mean"] == pytest.approx(20)
    assert result.objective == pytest.approx(2.6)


def test_a_later_order_sees_the_year_net_of_treaties_on_both_bases():
    treaties = {
        "xl": {"terms": "90 xs 10", "share": 1, "price": 1},
        "stop": {"terms": "50 xs 150", "basis": "year", "share": 1, "price": 1},
        "rest": {"terms": "quota share", "share": 1, "price": 1, "order": 2},
    }
    result = model([[100] + [10] * 10], treaties).solve()
    assert result.treaties["rest"]["expected_recovery"] == pytest.approx(200 - 90 - 50)


def test_too_many_sets_of_overlapping_lines_are_refused():
    lines = [f"line{number}" for number in range(30)]
    treaties = {line: {"lines": [lines[0], line], "terms": "1 xs 1", "price": 1} for line in lines[1:]}
    with pytest.raises(UnsupportedError, match="overlap on more than 1,024 sets of lines"):
        one_occurrence(dict.fromkeys(lines, 1), treaties, minimize="mean(net)").solve()
    in_force = {name: keys | {"share": 0.01} for name, keys in treaties.items()}
    assert one_occurrence(dict.fromkeys(lines, 1), in_force).solve().figures["ceded"]["mean"] == pytest.approx(0.29)


@pytest.mark.parametrize("own, at_top", [([], ["top.retained <= 25"]), (["retained <= 25"], [])])
def test_a_later_quote_that_is_not_bought_still_sees_the_loss_net(own, at_top):
    # Half of 10 xs 10 takes the largest loss from 30 to 25.
    top = {"terms": "5 xs 15", "share": 0, "price": 1, "order": 2, "subject_to": own}
    result = model(YEARS, layer() | {"top": top}, minimize="premium", subject_to=at_top).solve()
    assert result.objective == pytest.approx(2, rel=1e-3)


def test_the_bound_allows_for_a_later_price_that_falls_below_nothing():
    # The first layer is too dear. The second is fair but for its rebate, which comes off the mean loss of 11.2.
    top = {"terms": "5 xs 15", "price": "mean(cover) - 3", "order": 2}
    result = model(YEARS, layer() | {"top": top}, minimize="mean(net)").solve()
    assert result.objective == pytest.approx(8.2)
    assert result.bound <= 8.2


def test_a_cap_on_each_recovery_allows_for_the_annual_limit():
    # All of the quote pays 20 on the loss of 50, so the cap holds nothing back.
    quote = {"terms": "40 xs 10", "price": 1, "annual_limit": 20, "subject_to": "cover <= 20"}
    result = model([[50], [10], [], []], {"xl": quote}, minimize="tvar(net, 0.75)").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(31))
    assert "only because" not in str(lp.compare(result.model))


def worst_retained(losses, deductible, most):
    """What 10 xs 5 leaves of any one loss, over every order of the year, claim by claim."""
    worst = 0.0
    for order in permutations(losses):
        to_erode, left = deductible, most
        for loss in order:
            in_layer = min(max(loss - 5, 0), 10)
            eroded = min(in_layer, to_erode)
            paid = min(in_layer - eroded, left)
            to_erode, left, worst = to_erode - eroded, left - paid, max(worst, loss - paid)
    return worst


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("share", [1, [0, 1]])
def test_a_cap_on_each_retention_holds_in_every_order_of_the_year(seed, share):
    random = np.random.default_rng(seed)
    years = [random.integers(1, 17, random.integers(1, 5)).tolist() for _ in range(3)]
    deductible, most = int(random.choice([0, 2, 6])), int(random.choice([7, 12, 20]))
    worst = max(worst_retained(losses, deductible, most) for losses in years)
    quote = {"terms": "10 xs 5", "price": 3, "share": share, "annual_deductible": deductible, "annual_limit": most}

    def solved(cap):
        return model(years, {"xl": quote}, minimize="premium", subject_to=f"xl.retained <= {cap}").solve()

    assert solved(worst).status == "optimal"
    with pytest.raises(lp.InfeasibleError, match="retained"):
        solved(worst - 0.01)


def test_a_relaxation_that_fails_does_not_end_the_search():
    # Only the whole quota share leaves no variance, and then the layer below it is a waste.
    treaties = {"xl": {"terms": "40 xs 10", "price": 6}, "quota": {"terms": "quota share", "price": 14, "order": 2}}
    keys = {"minimize": "value_at_risk(net, 0.8)", "subject_to": "variance(net) <= 0"}
    result = model([[50], [35], [25], *[[]] * 7], treaties, **keys).solve()
    assert result.objective == pytest.approx(14)
