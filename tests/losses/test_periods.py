"""What a table gives as its years, and as their chances."""

import pytest

import lpdesign as lp
from tests.losses.tables import claims, read, warned, years


def dated(cells):
    return "when,loss" + "".join(f" / {cell},{loss}" for cell, loss in zip(cells.split(), [5, 7, 90], strict=True))


@pytest.mark.parametrize(
    "cells", ["2019Q1 2019Q4 2021Q2", "2019-01 2019-07 2021-03", "201901 201907 202103", "Jan-19 Jul-19 Mar-21"]
)
def test_parts_of_years_are_gathered(tmp_path, cells):
    loss = read(tmp_path, dated(cells), column="loss", period="when", periods=3)
    assert claims(loss) == [0, 12, 90]
    assert "calendar years" in warned(loss)


@pytest.mark.parametrize("cells", ["2019Q1 2019Q2 2019Q4", "Q1 Q2 Q4", "Jan Jul Mar", "2019.25 2019.5 2019.75"])
def test_parts_that_periods_may_count_are_kept_and_doubted(tmp_path, cells):
    loss = read(tmp_path, dated(cells), column="loss", period="when", periods=4)
    assert claims(loss) == [0, 5, 7, 90]
    assert "not years" in warned(loss)


def test_treaty_years_are_no_months(tmp_path):
    loss = read(tmp_path, dated("2009/10 2010/11 2011/12"), column="loss", period="when", periods=3)
    assert (claims(loss), warned(loss)) == ([5, 7, 90], "")


@pytest.mark.parametrize("cells", ["99 99 00", "FY99 FY99 FY00", "199903 199911 200005", "1999Q1 1999Q4 2000Q2"])
def test_a_trend_goes_by_the_year_in_a_label(tmp_path, cells):
    (path := tmp_path / "claims.csv").write_text(dated(cells).replace(" / ", "\n"))
    keys = {"file": path, "column": "loss", "trend": {"rate": 0.5, "by": "when", "to": 2000}}
    assert lp.Model(keys, minimize="mean(retained)").loss.mean == pytest.approx((1.5 * 12 + 90) / 3)


@pytest.mark.parametrize(("name", "weights"), [("Annual rate", (2, 1)), ("lambda", (0.5, 0.7)), ("p", (0.05, 0.07))])
def test_the_rates_of_events_are_no_chances_of_years(tmp_path, name, weights):
    with pytest.raises(lp.InputError, match=r"add up to.*poisson"):
        years(tmp_path, f"{name},loss / {weights[0]},5 / {weights[1]},70", weight=name)


@pytest.mark.parametrize(("weights", "is_doubted"), [((0.75, 0.25), False), ((3, 1), False), ((0.3, 0.1), True)])
def test_relative_weights_are_scaled(tmp_path, weights, is_doubted):
    table = years(tmp_path, f"weight,loss / {weights[0]},4 / {weights[1]},80", weight="weight")
    assert table.annual_loss("").mean == pytest.approx(23)
    assert ("scaled to 1" in warned(table)) == is_doubted
