"""The figures for a board, against NumPy on the ledger's years, and their standard errors against other seeds."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.reporting.document import estimated, value_of

LINES = {
    "motor": {"income": 60, "expenses": 12, "distribution": "gamma(mean=8, cv=0.8)", "count": "poisson(mean=5)"},
    "fire": {"income": 40, "expenses": 9, "distribution": "gamma(mean=12, cv=1.2)", "count": "poisson(mean=2)"},
}
TREATIES = {
    "xl": {"lines": ["fire"], "terms": "40 xs 15", "share": 1, "reinstatements": [1], "rate_on_line": "2 * rate"},
    "stop": {"basis": "year", "order": 2, "terms": "40 xs 90", "share": 0.5, "price": "mean(cover) + std(cover)"},
}


def book(**keys):
    return lp.ProgrammeModel(**{"lines": LINES, "treaties": TREATIES, "years": 2000} | keys)


def table(result, heading, position=0):
    found = next(each for each in result.document().body if each.heading == heading).written[position]
    return {row[0]: dict(zip(found.columns, map(value_of, row), strict=True)) for row in found.rows}


def quantile(values, level):
    return np.quantile(values, level, method="inverted_cdf")


def test_the_first_sheet_sets_gross_expiring_and_proposal_side_by_side():
    comparison = lp.compare(book(define={"swing": "std(net)"}), against=["expiring: xl = 50%"])
    sheet, years = table(comparison, "What it does"), comparison.optimum.years()
    loss, net, paid = years["loss"], years["net"], years["premium"] + years["reinstatement_premium"]
    weights = years["weight"]
    mean = weights.dot
    repeated = np.rint(weights * 2000).astype(int)
    gross_capital, capital = (quantile(np.repeat(each, repeated), 0.995) - mean(each) for each in (loss, net))
    expected = {
        "Mean result": 79 - mean(net),
        "Combined ratio": (mean(years["retained"]) + 21) / (100 - mean(paid)),
        "Result, 1 year in 10": 79 - quantile(np.repeat(net, repeated), 0.9),
        "Capital": capital,
        "Cost per unit of capital saved": mean(net - loss) / (gross_capital - capital),
        "Return on capital": (79 - mean(net)) / capital,
    }
    assert {name: sheet[name]["In force"] for name in expected} == pytest.approx(expected)
    assert sheet["Capital"]["Gross"] == pytest.approx(gross_capital)
    assert sheet["Premium"]["expiring"] == pytest.approx(years["xl.premium"][0] / 2)
    rows = comparison.to_dict()["rows"]
    assert [sheet["swing"][each] for each in ("In force", "Gross", "expiring")] == [r["values"]["swing"] for r in rows]
    assert rows[0]["gross_values"] == {"premium": 0, "swing": pytest.approx(mean((loss - mean(loss)) ** 2) ** 0.5)}


def test_a_models_own_capital_is_used_and_a_book_with_no_income_needs_none():
    lines = {name: {key: each[key] for key in ("distribution", "count")} for name, each in LINES.items()}
    result = book(lines=lines, define={"capital": "tvar(net, 0.9)", "per_premium": "mean(cover) / premium"}).solve()
    sheet = table(result, "What it does")
    assert sheet["Capital"]["Gross"] == pytest.approx(result.figures["gross"]["tvar"]["0.9"])
    assert "Mean net" in sheet and not {"Combined ratio", "Return on capital"} & sheet.keys()
    assert result.to_dict()["gross_values"]["per_premium"] is None


def test_full_cover_leaves_no_capital_and_a_yearly_amount_is_none():
    treaties = {"all": {"terms": "quota share", "share": 1, "price": "1.1 * mean(cover)"}}
    sheet = table(book(treaties=treaties, define={"capital": "100 - net"}).solve(), "What it does")
    assert (sheet["Capital"]["In force"], sheet["Return on capital"]["In force"]) == (0, None)


def test_lines_by_hand():
    frame = pd.DataFrame({"year": [1, 1, 2, 3], "line": list("abab"), "loss": [30, 10, 4, 8]})
    treaties = {"stop": {"basis": "year", "terms": "20 xs 10", "share": 1, "price": 4}}
    loss = {"file": frame, "column": "loss", "period": "year", "periods": 4, "line": "line"}
    found = lp.ProgrammeModel(loss, treaties=treaties, minimize="tvar(net, 0.5)").solve().to_dict()
    # The first year recovers 15 and 5, so the premium is shared as 3 and 1. The worst half is the years 1 and 3.
    assert found["lines"] == {
        "a": pytest.approx({"income": 0, "gross": 8.5, "ceded": 3.75, "net": 7.75, "gross_tvar": 15, "net_tvar": 10.5}),
        "b": pytest.approx({"income": 0, "gross": 4.5, "ceded": 1.25, "net": 4.25, "gross_tvar": 9, "net_tvar": 7.5}),
    }
    assert found["standard_errors"] is None


@pytest.mark.parametrize("stop", ["40 xs 90", "unlimited xs 60"])
def test_the_lines_add_up_to_the_book_even_where_years_tie(stop):
    result = book(treaties={"stop": {"basis": "year", "terms": stop, "share": 1, "price": 9}}).solve()
    totals = pd.DataFrame(result.lines).sum(axis=1)
    for side in ("gross", "net"):
        assert totals[side] == pytest.approx(result.figures[side]["mean"])
        assert totals[f"{side}_tvar"] == pytest.approx(result.figures[side]["tvar"]["0.99"])


def test_a_treaty_is_worth_what_the_programme_loses_without_it():
    model = book(minimize="tvar(net, 0.9)")
    result = model.solve()
    for name, row in table(result, "What each treaty is worth").items():
        rest = book(minimize="tvar(net, 0.9)", treaties={key: each for key, each in TREATIES.items() if key != name})
        assert row["Objective"] == pytest.approx(rest.solve().objective - result.objective)


def test_standard_errors_are_the_spread_between_seeds():
    formulas = {
        "cost": "mean(net) - mean(loss)",
        "var": "value_at_risk(net, 0.95)",
        "tail": "tvar(loss, 0.95) + 0 * premium",
        "ratio": "mean(result) / std(net)",
        "chance": "prob(result < 0)",
        "distorted": "wang(net, 0.5)",
        "root": "expectile(net, 0.9)",
    }
    values, errors = [], []
    for seed in range(60):
        placement = book(seed=seed, years=1000).solve().placement
        found = {name: placement.estimate(placement.model.scope.formula(each)) for name, each in formulas.items()}
        found["paired"] = found["var"] - placement.without("stop").estimate(
            placement.model.scope.formula(formulas["var"])
        )
        (lines, line_errors), (curves, curve_errors) = placement.by_line, placement.curves
        values.append([*(each.value for each in found.values()), lines["fire"]["net"], curves["gross"]["oep"]["10"]])
        errors.append(
            [*(each.error for each in found.values()), line_errors["fire"]["net"], curve_errors["gross"]["oep"]["10"]]
        )
    assert np.mean(errors, axis=0) == pytest.approx(np.std(values, axis=0, ddof=1), rel=0.25)


def test_the_years_without_a_loss_each_count_in_an_error():
    lines = {"rare": {"distribution": "exponential(mean=10)", "count": "poisson(mean=0.1)"}}
    result = book(lines=lines, treaties={"quota": {"terms": "quota share", "share": 0.5, "price": 1}}).solve()
    error = result.to_dict()["standard_errors"]["figures"]["gross"]["mean"]
    assert error == pytest.approx(result.figures["gross"]["std"] / 1999**0.5)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (45.234, 0.61, "45.2 ± 0.6"),
        (45.234, 0.13, "45.23 ± 0.13"),
        (68_402_685, 412_000, "68.4m ± 0.4m"),
        (12_345.6, 310, "12,300 ± 300"),
        (-0.01, 0.5, "0.0 ± 0.5"),
        (3.0, 1e-15, "3"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_supports(value, error, text):
    assert estimated(value, error).text == text


def test_the_workbook_has_errors_as_numbers(tmp_path):
    result = book().solve()
    rows = openpyxl.load_workbook(lp.report(result, tmp_path / "paper.xlsx"))["Summary"].values
    expected = (result.figures["result"]["mean"], result.standard_errors["figures"]["result"]["mean"])
    assert next(row for row in rows if row[0] == "Mean result")[3:5] == pytest.approx(expected)


def test_a_limit_that_fresh_years_break_by_more_than_chance_stands_at_the_top():
    def report(seed):
        limit = book(seed=seed, minimize="mean(net)").solve().objective + 0.001
        result = book(seed=seed, minimize="mean(net)", subject_to=f"mean(net) <= {limit}").solve()
        errors = (result.fresh["objective"] - limit) / result.fresh["standard_error"]
        return errors, " ".join(repr(result).split())

    (most, worst), (least, mild) = report(18), report(3)
    assert 0 < least < 2 < most
    assert "more than chance" in worst.partition("The treaties")[0]
    assert "Take note" not in mild and "may be chance" in mild


QUOTES = {
    f"xs_{start}": {"lines": ["fire"], "terms": f"10 xs {start}", "price": "1.5 * mean(cover)"}
    for start in (20, 30, 40)
}


def test_shares_that_only_fit_the_noise_come_with_whole_ones():
    result = book(treaties=QUOTES, minimize="mean(net) + 0.4 * std(net)").solve()
    assert any(0 < each["share"] < 1 for each in result.treaties.values())
    assert {each["share"] for each in result.plain.by_treaty.values()} <= {0, 1}
    assert "only fit the noise" in result.document().alerts[-1]
    # Here the budget buys most of a layer, and whole shares can buy none.
    price = book(treaties={"xs_20": QUOTES["xs_20"] | {"share": 1}}).solve().values["premium"]
    result = book(
        treaties={"xs_20": QUOTES["xs_20"]}, minimize="std(net)", subject_to=f"premium <= {0.9 * price}"
    ).solve()
    assert (result.treaties["xs_20"]["share"], result.plain) == (pytest.approx(0.9), None)


@pytest.mark.parametrize(("gap", "words"), [(0.1, "within the objective's sampling error"), (5, "5 times the obj")])
def test_a_gap_is_set_beside_the_sampling_error(gap, words):
    result = book(treaties=QUOTES, minimize="tvar(net, 0.9)").solve()
    bound = result.objective - gap * result.standard_errors["objective"]
    assert words in replace(result, status="feasible", bound=bound).document().alerts[0]


def test_a_layer_that_few_years_reach_and_one_that_inuring_leaves_idle():
    treaties = {
        "top": {"lines": ["fire"], "terms": "50 xs 95", "share": 1, "price": 0.1},
        "quota": {"lines": ["motor"], "terms": "quota share", "share": 0.9},
        "idle": {"lines": ["motor"], "order": 2, "terms": "10 xs 20", "share": 1, "price": 1},
    }
    result = book(treaties=treaties).solve()
    assert f"top (50 xs 95) rests on {result.treaties['top']['layers'][0]['years']}" in result.document().alerts[0]
    assert "The treaties of lower orders leave no loss that reaches idle." in result.warnings
    assert not any("unit" in each for each in result.warnings)


def test_a_line_whose_income_was_forgotten_is_named():
    lines = LINES | {"marine": {"attritional": "gamma(mean=5, cv=0.1)"}}
    assert "No income is stated for marine" in book(lines=lines).solve().document().alerts[-1]


def test_a_negative_term_is_written_as_a_difference():
    assert str(lp.loss + -1 * lp.cover) == "loss - cover"
    assert str(lp.loss + -2 * lp.cover) == "loss - 2 * cover"
