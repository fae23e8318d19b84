"""Whole solves, against known optima, plain models, enumeration and scans."""

import itertools
import os

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from tests import plain_programmes, programme_catalogue
from tests.plain_programmes import Table

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 40))
LOADED = {"price": "1.3 * mean(cover)"}


@pytest.mark.parametrize("name", programme_catalogue.CASES)
def test_known_optima(name, data):
    result = programme_catalogue.model(name, data).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(programme_catalogue.CASES[name][-1], rel=1e-6)


# The high seeds have a convex cover beside a treaty that reaches above the data.
@pytest.mark.parametrize("seed", [*range(DRAWS), 300113, 300319])
def test_a_random_table_agrees_with_a_variable_per_amount(seed):
    plain_programmes.assert_agrees_with_plain_model(seed)


@pytest.mark.parametrize("seed", range(DRAWS // 5))
def test_random_quotes_agree_with_enumeration(seed):
    plain_programmes.assert_agrees_with_enumeration(seed)


@pytest.fixture(scope="module")
def table():
    table = Table(np.random.default_rng(6), years=40)
    assert table.unit == 1
    return table


def solved(table, treaties, minimize="tvar(net, 0.8)", subject_to="premium <= 4"):
    return lp.ProgrammeModel(table.keys, treaties=treaties, minimize=minimize, subject_to=subject_to).solve()


def tail_mean(values, weights, level):
    return min(t + weights @ np.maximum(values - t, 0) / (1 - level) for t in values)


def best_layer(table, ends, objective, budget=4):
    """The best of the layers between these ends, each with the greatest share that the budget allows, or half that."""
    year, amounts = table.amounts(plain_programmes.LINES)
    found = []
    for (low, high), part in itertools.product(itertools.combinations(ends, 2), (1, 0.5)):
        cover = table.annual(year, np.clip(amounts - low, 0, high - low))
        cover *= part * min(1, budget / (1.3 * table.weights @ cover + 1e-12))
        found.append(objective(table.gross - cover + 1.3 * table.weights @ cover))
    return min(found)


@pytest.mark.parametrize("step", [None, 4])
def test_one_layer_is_as_good_as_a_scan_of_them(table, step, short_search):
    keys = LOADED | {"subject_to": "layers(cover) <= 1"} | ({"round_to": step} if step else {})
    result, free = solved(table, {"xl": keys}), solved(table, {"xl": LOADED})
    (layer,) = result.treaties["xl"]["layers"]
    scanned = best_layer(table, np.arange(0, 80, step or 1), lambda net: tail_mean(net, table.weights, 0.8))
    assert free.objective <= result.objective <= scanned * (1 + 1e-9)
    assert result.free_bound == pytest.approx(free.objective, rel=1e-6)
    assert layer["attachment"] % (step or layer["attachment"]) == 0


def test_a_quantile_is_proven_on_a_small_table_and_beats_every_layer(table):
    result = solved(table, {"xl": LOADED}, "value_at_risk(net, 0.9)")
    assert result.status == "optimal"
    scanned = best_layer(
        table, range(0, 80, 2), lambda net: np.quantile(net, 0.9, weights=table.weights, method="inverted_cdf")
    )
    assert result.objective <= scanned


@pytest.mark.slow
def test_a_quantile_on_many_years_has_an_honest_bound():
    keys = {"lines": {"a": {"distribution": "lognormal(mu=1, sigma=1)", "count": "poisson(mean=3)"}}, "years": 4000}
    keys |= {"treaties": {"xl": LOADED}, "subject_to": "premium <= 2"}
    result = lp.ProgrammeModel(minimize="value_at_risk(net, 0.9)", **keys).solve()
    stand_in = lp.ProgrammeModel(minimize="tvar(net, 0.9)", **keys).solve()
    assert result.status == "feasible" and "not shown to be optimal" in result.warnings[0]
    assert result.bound < result.objective < stand_in.figures["net"]["value_at_risk"]["0.9"]


def test_a_later_designed_treaty_on_the_same_loss_is_proven(table):
    first, second = LOADED | {"subject_to": "cover <= 5"}, {"price": "1.1 * mean(cover) + 0.2 * std(cover)"}
    inuring = solved(table, {"first": first, "second": second | {"order": 2}})
    assert inuring.status == "optimal"
    assert inuring.objective == pytest.approx(solved(table, {"first": first, "second": second}).objective, rel=1e-6)


def test_a_chosen_share_that_inures_is_as_good_as_a_scan_of_it(table, short_search):
    def treaties(share):
        later = {"terms": "20 xs 6", "price": 2.5, "reinstatements": [1], "order": 2}
        return {
            "quota": {"terms": "quota share", "price": 1.1 * table.weights @ table.gross, "share": share},
            "xl": later,
        }

    result = solved(table, treaties([0, 0.6]), subject_to="premium <= 9")
    shares = np.linspace(0, 9 / (1.1 * table.weights @ table.gross), 16, endpoint=False)
    scanned = min(solved(table, treaties(share), subject_to="premium <= 9").objective for share in shares)
    assert result.bound <= result.objective <= scanned * (1 + 1e-6)


def test_least_shares_beside_a_designed_treaty_agree_with_enumeration(table):
    def treaties(first, second):
        low, high = {"terms": "6 xs 4", "lines": "a", "price": 1.9}, {"terms": "30 xs 10", "lines": "b", "price": 1.4}
        return {"xl": {"price": "1.8 * mean(cover)"}, "low": low | first, "high": high | second}

    result = solved(table, treaties(*[{"least_share": 0.9}] * 2), subject_to="premium <= 3")
    settings = itertools.product([{"share": 0}, {"share": [0.9, 1]}], repeat=2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(
        min(solved(table, treaties(*each), subject_to="premium <= 3").objective for each in settings)
    )


def test_the_best_return_on_capital_is_proven(table):
    income = 1.4 * table.weights @ table.gross
    result = solved(table, {"xl": LOADED}, f"(mean(net) - {income}) / (tvar(net, 0.8) - mean(net))")
    means = lambda net: table.weights @ net  # noqa: E731
    scanned = best_layer(
        table, range(0, 80, 2), lambda net: (means(net) - income) / (tail_mean(net, table.weights, 0.8) - means(net))
    )
    assert result.status == "optimal" and result.objective <= scanned


def test_a_price_that_is_not_convex_gets_a_design_but_no_bound(table):
    result = solved(table, {"xl": {"price": "1.1 * esscher(cover, 0.01)"}})
    years = result.years()
    tilt = years["weight"] * np.exp(0.01 * years["xl.cover"])
    assert result.values["premium"] == pytest.approx(1.1 * tilt @ years["xl.cover"] / tilt.sum())
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective < 0.9 * tail_mean(table.gross, table.weights, 0.8)


def test_treaties_on_overlapping_lines_never_pay_more_than_an_occurrence():
    table = Table(np.random.default_rng(8), shared=True)
    cheap = {"price": "0.5 * mean(cover)"}
    treaties = {line: cheap | {"lines": line} for line in plain_programmes.LINES} | {"whole": cheap}
    result = solved(table, treaties, "mean(net)", [])
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.5 * table.unit * table.weights @ table.gross)


@pytest.mark.parametrize("limit", ["premium <= {}", "xl.cover <= {}"])
def test_a_shadow_price_is_the_slope_of_the_optimum(table, limit):
    result, eased = (solved(table, {"xl": LOADED}, subject_to=limit.format(most)) for most in (4.03, 4.0301))
    assert result.constraints[0].shadow_price == pytest.approx((eased.objective - result.objective) / 1e-4, rel=1e-3)


@pytest.mark.parametrize("least_share", [0, 0.5])
def test_a_quote_is_bought_just_below_its_break_even_price_and_not_above(table, least_share):
    layers = {"low": ("6 xs 4", 5.0), "middle": ("10 xs 10", 2.5), "high": ("40 xs 20", 9.0)}

    def at(**prices):
        keys = {"reinstatements": [1], "least_share": least_share}
        return solved(
            table,
            {
                name: keys | {"terms": terms, "price": prices.get(name, price)}
                for name, (terms, price) in layers.items()
            },
        )

    result = at()
    assert {bool(each["share"]) for each in result.treaties.values()} == {True, False}
    for name in layers:
        price = result.break_even(name)
        assert [at(**{name: factor * price}).treaties[name]["share"] > 0 for factor in (0.995, 1.005)] == [True, False]


def test_a_break_even_price_counts_the_cover_that_the_quote_would_displace():
    # One loss of 30 in ten years. A share of either quote saves its limit on the worst year, less its price.
    loss = {"file": pd.DataFrame({"year": [1], "loss": [30.0]}), "column": "loss", "period": "year", "periods": 10}
    treaties = {"wide": {"terms": "20 xs 10", "price": 4}, "narrow": {"terms": "10 xs 10", "price": 1}}
    result = lp.ProgrammeModel(loss, treaties=treaties, minimize="tvar(net, 0.9)").solve()
    assert [each["share"] for each in result.treaties.values()] == [1, 0]
    assert result.break_even_prices == pytest.approx({"wide": 20 - (10 - 1), "narrow": 0})
    assert "break_even_price" not in result.without_extras().to_dict()["treaties"]["wide"]


def test_the_time_limit_gives_the_best_so_far(table):
    model = lp.ProgrammeModel(table.keys, treaties={"xl": LOADED}, minimize="wang(net, 1)", subject_to="premium <= 4")
    stopped, whole = model.solve(time_limit=1e-6), model.solve()
    assert stopped.status == "feasible" and stopped.warnings[0].startswith("The time limit")
    assert stopped.bound <= whole.objective <= stopped.objective
