"""The columns that were not asked for."""

import pytest

import lpdesign as lp
from tests.losses.tables import claims, read, warned


@pytest.mark.parametrize(
    ("text", "keys", "advice"),
    [
        ("id,AnnualRate,loss / 1,0.1,5 / 2,0.01,70", {}, 'weight = "AnnualRate"'),
        ("loss,Probability / 5,90% / 70,10%", {}, 'weight = "Probability"'),
        ("event id,rate,loss / 4,0.1,5 / 4,0.1,70", {"weight": "rate"}, 'event = "event id"'),
        ("Claim No,loss / 17,5 / 18,9 / 17,70", {}, 'event = "Claim No"'),
        ("rate,loss,StdDevI / 0.1,5,2 / 0.2,70,9", {"weight": "rate"}, "deviation and exposure"),
        ("year,event,loss / 1,4,5 / 1,4,70", {"period": "year", "periods": 2}, 'event = "event"'),
        ("Return period,loss / 10,5 / 100,70", {}, "exceedance curve"),
        ("ccy,loss / EUR,5 / USD,70", {}, 'only = { "ccy" = "EUR" }'),
        ("id,loss,x / a,5,K / b,70,M", {}, "currencies or units"),
        ("year,Sample,loss / 1,1,5 / 1,2,70", {"period": "year", "periods": 2}, 'only = { "Sample"'),
        ("Trial,id,loss / 1,4,5 / 9,4,70", {"event": "id"}, 'period = "Trial"'),
        ("CatalogTypeCode,loss / STC,5 / RDS,70", {}, 'only = { "CatalogTypeCode" = "STC" }'),
        ("summary_id,type,id,loss / 1,1,4,5 / 1,2,4,6", {"event": "id"}, 'only = { "type" = "1" }'),
        ("id,loss,note / a,5,x / b,70 / c,9,y", {}, "fewer cells"),
        ("id,loss,note / a,850 / b,12,500 / c,90", {}, "12,500"),
    ],
)
def test_a_column_that_could_change_the_answer_is_named(tmp_path, text, keys, advice):
    assert advice in warned(read(tmp_path, text, column="loss", **keys))


def test_columns_that_change_nothing_raise_no_warning(tmp_path):
    text = "event_id,ccy,Exchange rate,rate,loss / 1,EUR,1.1,0.1,5 / 2,EUR,1.2,0.2,70"
    assert warned(read(tmp_path, text, column="loss", weight="rate")) == ""


@pytest.mark.parametrize("name", ["PERSPCODE", "Kind"])
def test_versions_of_a_loss_are_never_mixed_unasked(tmp_path, name):
    text = f"{name},loss\n" + "GU,9.5\n" * 400 + "GR,4.5\n" * 2
    with pytest.raises(lp.InputError, match=f'only = {{ "{name}" = "GU" }}'):
        read(tmp_path, text)
    assert claims(read(tmp_path, text, only={name: "GR"})) == [4.5, 4.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("paid,incurred / 1.5,2.5 / 3.5,4.5", "'paid' or 'incurred'"),
        ("Paid to date,Deductible / 1200,500 / 700,250", "'Paid to date' or 'Deductible'"),
        ("Premium,Loss in year / 1200,500 / 700,250", "'Premium' or 'Loss in year'"),
        ("Limit,Year-end reserve / 1200,500 / 700,250", "'Limit' or 'Year-end reserve'"),
        ("Houses,Insured damage / 3,5 to 7m / 12,about 9m", "5 to 7m"),
        ("Year,Cause / 2021,fire / 2022,hail", "Year"),
    ],
)
def test_other_numbers_do_not_stand_in_for_the_amounts(tmp_path, text, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "Trial,EVENTID,Loss / 3,81,5 / 7,40,70",
        "Ref,Incurred to date / R17,5 / R40,70",
        "Year paid,Loss year,No of losses,Cost / 2021,2019,3,5 / 2022,2020,4,70",
    ],
)
def test_references_and_dates_are_not_taken_for_amounts(tmp_path, text):
    assert claims(read(tmp_path, text)) == [5, 70]


@pytest.mark.parametrize("name", ["Return Period", "Exceedance probability", "Cumulative probability"])
def test_a_curve_gives_no_weights(tmp_path, name):
    with pytest.raises(lp.InputError, match="differences"):
        read(tmp_path, f"{name},loss / 0.1,5 / 0.01,70", weight=name)


@pytest.mark.parametrize(
    ("top", "scale"),
    [
        ("id,Loss (USD m)", "USD m"),
        ("id,Loss $000", "$000"),
        ("id,Loss ('000s)", "'000s"),
        ("All figures in thousands /  / id,Loss", "thousands"),
        ("Claims above $1m or CHF 250'000 in Munich /  / id,Loss", None),
        ("Table 3 (b) /  / id,Loss", None),
        ("Premium id ($m),Loss", None),
    ],
)
def test_a_scale_in_a_header_or_title_is_named(tmp_path, top, scale):
    warning = warned(read(tmp_path, f"{top} / a,5 / b,70", column=2))
    assert f"are in {scale} (line 1)" in warning if scale else not warning
