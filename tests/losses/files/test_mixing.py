"""Rows that are added up, and the unused columns that tell them apart."""

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.losses.reading import read_rows
from tests.losses.tables import BY_EVENT, BY_YEAR, occurrences, warned, years


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("Catalog,year,event,loss / A,1,1,50 / A,2,2,70 / B,3,9,11", 'only = { "Catalog" = "A" }'),
        ("Model,year,event,loss / v21,1,1,50 / v21,2,2,70 / v23,1,801,55", 'only = { "Model" = "v21" }'),
        ("x,year,event,loss / STC,1,1,50 / STC,2,2,70 / HIST,1,801,55", 'only = { "x" = "STC" }'),
        ("climate,year,event,loss / now,1,1,50 / now,2,2,70 / 2050,1,1,65 / 2050,2,2,61", 'only = { "climate"'),
        ("key,year,event,t,loss / a1,1,1,x,11 / a2,1,1,y,9 / a3,2,2,x,57 / a4,2,2,y,50", 'only = { "t" = "x" }'),
        ("year,event,Cover,loss / 1,1,Ground-up,11 / 1,1,Insured,9 / 2,2,Ground-up,57", 'only = { "Cover"'),
        (
            "year,event,Country,loss / 1,1,EU,34 / 2,2,EU,70 / 1,1,FR,11 / 2,2,FR,57 / 1,1,DE,23 / 2,2,DE,13",
            "its parts",
        ),
        ("event,year,Age,loss / A,1,12,10 / A,1,24,18 / B,2,12,5 / B,2,24,7", 'only = { "Age" = "12" }'),
        ("event,year,Bordereau,loss / A,1,31/12/2020,10 / A,1,31/12/2021,18", 'only = { "Bordereau" = "31/12/2021" }'),
        ("year,event,Day,loss / 1,7,61,80 / 1,7,70,60", 'event = ["event", "Day"]'),
        ("year,event,Time,loss / 1,7,0.21,80 / 1,7,0.83,60", 'event = ["event", "Time"]'),
        ("year,event,When,State,loss / 1,7,3/2/2030,FL,80 / 1,7,10/19/2030,TX,60", 'event = ["event", "When"]'),
    ],
)
def test_what_sets_apart_the_rows_of_an_event_or_a_year_is_named(tmp_path, text, advice):
    assert advice in warned(years(tmp_path, text, **BY_EVENT))


@pytest.mark.parametrize(
    "text",
    [
        "year,measure,loss / 1,before,11 / 1,after,9 / 2,before,57 / 2,after,50",
        "year,Calendar year,loss / 1,2020,10 / 1,2021,18 / 1,2022,20 / 2,2021,5 / 2,2022,8 / 3,2022,7",
    ],
)
def test_versions_show_in_the_amounts_where_no_events_are_named(tmp_path, text):
    assert "versions of the same losses" in warned(years(tmp_path, text, **BY_YEAR))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,event,State,loss / 1,1,FL,5 / 1,1,GA,3 / 2,2,FL,9 / 2,2,GA,1", BY_EVENT),
        ("year,event,Type,loss / 1,1,Buildings,50 / 1,1,Contents,3 / 2,2,Buildings,9 / 2,2,Contents,1", BY_EVENT),
        ("year,event,Model,loss / 1,1,US Hurricane,50 / 1,2,US Quake,3 / 2,3,US Hurricane,9", BY_EVENT),
        ("year,event,Date,loss / 1,Ciara,2020-02-08,50 / 1,Ciara,2020-02-10,3 / 2,Bernd,2021-07-13,9", BY_EVENT),
        ("event,year,Payment date,loss / A,1,2020-03-01,10 / A,1,2021-04-01,80 / B,2,2021-02-01,5", BY_EVENT),
        ("year,event,t,loss / 1,1,x,11 / 1,1,y,9", BY_EVENT | {"only": {"t": ["x", "y"]}}),
        ("year,Status,loss / 1,Open,50 / 1,Closed,3 / 2,Open,9 / 2,Closed,11", BY_YEAR),
        ("Claim,year,Model,loss / 1,1,Golf,50 / 2,1,Polo,3 / 3,2,Golf,9", BY_YEAR),
        ("Year,loss / 1,5 / 2,7 / 3,9", {}),
    ],
)
def test_parts_add_up_in_silence(tmp_path, text, keys):
    assert warned(years(tmp_path, text, **keys)) == ""


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y"])
def test_a_bordereau_raises_no_doubt(tmp_path, form):
    rng = np.random.default_rng(0)
    days = np.append(rng.integers(0, 3000, 50), 700 + rng.integers(0, 4, 10))
    dates = pd.Timestamp("2015-01-10") + pd.to_timedelta(days, "D")
    table = {
        "File": [f"C{number}" for number in range(60)],
        "Date of loss": dates.strftime(form),
        "Reported": (dates + pd.to_timedelta(rng.integers(0, 500, 60), "D")).strftime(form),
        "Status": rng.choice(["open", "closed"], 60),
        "Deductible": rng.choice([500, 1000], 60),
        "year": dates.year,
        "event": [""] * 50 + ["Storm"] * 10,
        "loss": rng.lognormal(9, 1, 60).round(2),
    }
    pd.DataFrame(table).to_csv(tmp_path / "claims.csv", index=False)
    assert read_rows(tmp_path / "claims.csv", BY_EVENT | {"column": "loss"}).columns.notes == ()


def test_cumulative_amounts_are_not_added_up(tmp_path):
    text = "event,year,Transaction date,Cumulative paid / A,1,2020-03-01,10 / A,1,2021-04-01,18 / B,2,2021-04-01,5"
    keys = BY_EVENT | {"column": "Cumulative paid"}
    with pytest.raises(lp.InputError, match=r"'Transaction date'.*lines 2 and 3.*cumulative"):
        years(tmp_path, text, **keys)
    assert occurrences(years(tmp_path, text, only={"Transaction date": "2021-04-01"}, **keys)) == [5, 18]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Year", "2019 2019 2020"),
        ("Year", "1 4 9"),
        ("Date of loss", "2019-01-04 2019-05-04 2020-03-03"),
        ("Policy year", "2019/20 2019/20 2020/21"),
        ("Scenario", "1 2 1"),
        ("k", "1 1 2"),
    ],
)
def test_an_unused_column_of_years_is_named(tmp_path, name, cells):
    text = f"{name},loss" + "".join(f" / {cell},{loss}" for cell, loss in zip(cells.split(), [5, 7, 9], strict=True))
    assert f'period = "{name}"' in warned(years(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "none"),
    [("event", ""), ("event", "-"), ("event", "Non-Cat"), ("event", "0"), ("event", "9999"), ("Cat code", "0")],
)
def test_a_claim_with_no_event_is_its_own_occurrence(tmp_path, name, none):
    text = f"year,{name},loss / 1,{none},5 / 1,{none},7 / 1,41,20 / 1,41,30 / 2,{none},1"
    assert occurrences(years(tmp_path, text, event=name, **BY_YEAR)) == [1, 5, 7, 50]


@pytest.mark.parametrize(("first", "second"), [(0, 1), (999, 1003), (999, 700)])
def test_a_catalogue_may_count_through_a_placeholder(tmp_path, first, second):
    text = f"year,event,loss / 1,{first},5 / 1,{first},7 / 2,{second},20 / 2,{second},30"
    table = years(tmp_path, text, **BY_EVENT)
    assert (occurrences(table), warned(table)) == ([12, 50], "")


def test_a_code_that_is_alone_in_several_years_is_doubted(tmp_path):
    text = "year,event,loss / 1,XX,5 / 1,XX,7 / 1,K1,9 / 2,XX,1 / 2,XX,2"
    assert "'XX' in column 'event'" in warned(years(tmp_path, text, **BY_EVENT))


@pytest.mark.parametrize("event", [["event", "hour"], ["hour", "event"]])
def test_several_columns_name_an_event(tmp_path, event):
    text = "year,event,hour,loss / 1,7,0,80 / 1,7,0,3 / 1,7,9,60 / 1,8,9,11 / 1,,9,1 / 1,,9,2"
    assert occurrences(years(tmp_path, text, event=event, **BY_YEAR)) == [1, 2, 11, 60, 83]


def test_lines_that_are_spelt_alike_are_named(tmp_path):
    table = years(tmp_path, "year,line,loss / 1,Motor TPL,5 / 1,Motor-TPL,7 / 2,A+,1 / 2,A,2", line="line", **BY_YEAR)
    assert len(table.reading.warnings) == 1
    assert "'Motor TPL' and 'Motor-TPL'" in warned(table)


def test_events_that_are_spelt_alike_are_named(tmp_path):
    assert "'Ida' and 'Ida.'" in warned(years(tmp_path, "year,event,loss / 1,Ida,5 / 1,Ida.,7", **BY_EVENT))


def test_na_is_a_line(tmp_path):
    table = years(tmp_path, "year,line,loss / 1,NA,5 / 1,EU,7", line="line", **BY_YEAR)
    assert {table.lines[line]: loss for line, loss in zip(table.line, table.amounts, strict=True)} == {"NA": 5, "EU": 7}
