"""What the keys of [loss] make of a table's rows."""

import json
from datetime import date

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.formulas.scope import Scope
from lpdesign.losses.reading import read_loss
from lpdesign.problems.loss_table import LossTable
from tests.losses.tables import claims, read, warned

CLAIMS = "Date,Line,Paid,Reserve / 2021-03-01,fire,100,50 / 2021-09-09,Motor,200, / 2023-01-05,motor ,400,20"
EVENTS = "EventId,Rate,Mean,StdDevI,StdDevC,Exposure / 7,0.1,5,3,2,30 / 7,0.1,15,10,5,70 / 9,0.3,8,0,0,50"


def table(folder, text, by_line=False, **keys):
    (folder / "table.csv").write_text(text.replace(" / ", "\n"))
    return LossTable({"file": "table.csv", **keys}, folder, by_line)


def law(loss):
    return dict(zip(loss.values.tolist(), loss.probabilities.tolist(), strict=True))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"column": ["Paid", "Reserve"]}, [150, 200, 420]),
        ({"column": "Paid", "only": {"line": "MOTOR"}}, [200, 400]),
        ({"column": "Paid", "only": {"Line": ["fire", "motor"], "Date": 2021}}, [100, 200]),
        ({"column": "Paid", "only": {"Date": date(2023, 1, 5)}}, [400]),
        ({"column": "Paid", "only": {"Reserve": 50.0}}, [100]),
        ({"column": "Paid", "rows": [3, 4]}, [200, 400]),
        ({"column": "Paid", "rows": [1, 3]}, [100, 200]),
        ({"column": "Paid", "event": "Line"}, [100, 600]),
        ({"column": "Paid", "period": "Date", "periods": 3}, [0, 300, 400]),
        ({"column": "Paid", "trend": {"rate": 0.5, "by": "Date", "to": 2023}}, [225, 400, 450]),
    ],
)
def test_keys(tmp_path, keys, expected):
    assert claims(table(tmp_path, CLAIMS, **keys).loss(Scope({}))) == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"only": {"Line": "fires"}}, "No row has 'fires'.*Did you mean 'fire'"),
        ({"only": {"Line": "fire", "Date": 2023}}, "no row has all"),
        ({"column": ["Paid", 3]}, "counted twice"),
        ({"rows": [9, 12]}, "no amounts"),
        ({"period": "Date"}, "period and periods"),
        ({"period": "Date", "periods": 1}, "at least the 2"),
        ({"weight": "Reserve"}, "empty on line 3"),
        ({"trend": {"rate": 0.04, "by": "Line", "to": 2026}}, "'fire' .* line 2 is not a date"),
    ],
)
def test_keys_that_cannot_be_met(tmp_path, keys, message):
    with pytest.raises(lp.InputError, match=message):
        table(tmp_path, CLAIMS, **{"column": "Paid"} | keys).loss(Scope({}))


@pytest.mark.parametrize(
    "dates",
    [
        ("01/02/2021", "12/31/2021", "1/1/2023"),
        ("1.2.2021", "31.12.2021 23:59", "01.01.2023"),
        ("1 Feb 2021", "December 31st, 2021", "01JAN2023"),
        ("01-Feb-21", "31-Dec-21", "01-Jan-23"),
        ("20210201", "20211231", "20230101"),
        ("44228", "44561", "44927"),
        ("2021-02-01T00:00:00Z", "2021/12/31", "2023-01-01 00:30:00+01:00"),
    ],
)
def test_dates_stand_for_their_years(tmp_path, dates):
    text = "Loss date;Loss / {};1.5 / {};2.5 / {};7".format(*dates)
    assert claims(read(tmp_path, text, period="Loss date", periods=3)) == [0, 4, 7]


def test_fewer_periods_than_the_years_span_are_doubted(tmp_path):
    assert "2011 to 2020" in warned(read(tmp_path, "year,loss / 2011,5 / 2020,7", period="year", periods=2))


def test_periods_have_weights_and_the_loss_free_ones_take_the_rest(tmp_path):
    loss = read(tmp_path, "year,w,loss / 1,0.2,2 / 1,0.2,3 / 4,0.3,1", period="year", weight="w")
    assert (law(loss), loss.basis) == (pytest.approx({0: 0.5, 1: 0.3, 5: 0.2}), "year")


def test_bands(tmp_path):
    bands = read(tmp_path, "from,to,n / -,10,3 / 10,50,1 / Total,,4", bands=["from", "to"], weight="n")
    assert (bands.mean, bands.quantile(0.875)) == pytest.approx((11.25, 30))


def test_the_rows_of_an_event_share_a_rate_and_add_up(tmp_path):
    keys = {"column": "Mean", "weight": "Rate", "event": "EventId", "exposure": "Exposure"}
    events = table(tmp_path, EVENTS, deviation=["StdDevI", "StdDevC"], **keys).events(Scope({}))
    found = [events.labels, events.rates, events.means, events.deviations, events.exposures]
    assert np.array(found).T.tolist() == [[7, 0.1, 20, 20, 100], [9, 0.3, 8, 0, 50]]
    drawn = events.draw(np.zeros(100_000, int), np.random.default_rng(1))
    assert (drawn.mean(), drawn.std()) == pytest.approx((20, 20), rel=0.02)
    # The first event is 100 times Beta(0.6, 2.4), and costs 50 xs 30 this much a year. The second never reaches it.
    nodes = events.severity("").nodes(np.array([30.0, 80.0]))
    assert 0.4 * nodes.mean(np.clip(nodes.x - 30, 0, 50)) == pytest.approx(0.48021265, rel=1e-6)


def test_rows_keep_their_year_event_and_line(tmp_path):
    text = "year,event,line,loss / 3,a,fire,10 / 3,a,motor,5 / 3,b,fire,1 / 1,a,motor,7"
    keys = {"period": "year", "periods": 4, "event": "event", "line": "line"}
    rows = table(tmp_path, text, by_line=True, **keys).occurrences(Scope({}))
    assert [rows.lines[code] for code in rows.line] == ["fire", "motor", "fire", "motor"]
    assert rows.year_labels[rows.year].tolist() == [3, 3, 3, 1]
    assert sorted(np.bincount(rows.occurrence, rows.amounts)) == [1, 7, 15]
    assert (rows.years, rows.loss_free_weight) == (4, 0.5)


def test_a_column_for_each_line(tmp_path):
    rows = table(tmp_path, CLAIMS, by_line=True, lines=["Paid", "Reserve"]).occurrences(Scope({}))
    assert dict(zip(rows.lines, np.bincount(rows.line, rows.amounts), strict=True)) == {"Paid": 700, "Reserve": 70}
    assert np.bincount(rows.occurrence, rows.amounts).tolist() == [150, 200, 420]


def test_totals_of_laws_that_print_alike_are_kept_apart():
    values = ", ".join(str(1000 * k) for k in range(1, 20))
    source = LossTable({"distribution": f"discrete([{values}, top], {[0.05] * 20})", "count": "poisson(2)"})
    assert [source.loss(Scope({"top": top})).mean for top in (20_000, 500_000)] == pytest.approx([21_000, 69_000])


def test_public_catastrophe_and_grouped_data(data):
    keys = {
        "minimize": "tvar(retained, 0.98) + 1.5 * mean(cover)",
        "subject_to": ["mean(cover) <= 2e4", "no_moral_hazard()"],
    }
    events = lp.Model(
        {"file": data / "piwind_plt.csv", "column": "loss", "period": "period", "periods": 1000}, **keys
    ).solve()
    years = lp.Model({"file": data / "piwind_ylt.csv", "column": "loss"}, **keys).solve()
    assert events.contract.terms == years.contract.terms
    annual = lp.Model(
        {"file": data / "us_hurricane_elt.csv", "column": "loss", "weight": "rate", "count": "poisson"}, **keys
    )
    assert annual.loss.mean == pytest.approx(6_309_377, abs=1)
    grouped = read_loss(data / "dental_grouped.csv", {"bands": ["lower", "upper"], "weight": "count"})
    assert grouped.mean == pytest.approx(353.34, abs=0.005)


def test_the_messy_files_beside_the_public_data(data):
    folder = data.parent / "messy"
    if not folder.is_dir():
        pytest.skip("there are no messy files beside the data")
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        refusal = expected.get("error_mentions") or expected.get("or_error_mentions")
        try:
            loss = read_loss(folder / name, expected["loss"])
        except lp.InputError as error:
            assert refusal and all(word in str(error) for word in refusal), name
            continue
        warnings = " ".join(loss.reading.warnings)
        assert all(word in warnings for word in expected.get("warning_mentions", [])), name
        if not all(word in warnings for word in expected.get("or_warning_mentions", ["no other way out"])):
            assert (loss.mean, loss.top) == pytest.approx((expected["mean"], expected["max"])), name
            assert loss.reading.count == expected.get("count", loss.reading.count), name


def test_recoveries_are_set_against_their_own_claim(tmp_path):
    text = "claim,loss / A,100 / B,300 / A,150 / B,-50 / C,0.3 / C,-0.1 / C,-0.2"
    assert claims(read(tmp_path, text, event="claim")) == pytest.approx([0, 250, 250])
    text += " / D,20 / D,-30"
    with pytest.raises(lp.InputError, match="the first is -10"):
        read(tmp_path, text, event="claim")
    assert claims(read(tmp_path, text, event="claim", negatives="drop")) == pytest.approx([0, 250, 250])
    assert claims(read(tmp_path, text, event="claim", negatives="zero")) == pytest.approx([0, 0, 250, 250])


def test_a_trend_takes_quarters_and_needs_a_whole_year(tmp_path):
    text, trend = "Date,loss / 2021Q3,100 / 2022Q1,100", {"rate": 0.5, "by": "Date"}
    assert claims(table(tmp_path, text, trend=trend | {"to": 2023}).loss(Scope())) == [150, 225]
    with pytest.raises(lp.InputError, match="the year 23"):
        table(tmp_path, text, trend=trend | {"to": 23}).loss(Scope())
