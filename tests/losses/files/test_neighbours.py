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
        ("Houses,Insured damage / 3,5 to 7m / 12,about 9m", "5 to 7m"),
        ("Year,Cause / 2021,fire / 2022,hail", "Year"),
    ],
)
def test_other_numbers_do_not_stand_in_for_the_amounts(tmp_path, text, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, text)
