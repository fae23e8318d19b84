import pytest

import lpdesign as lp
from lpdesign.losses.reading import read_loss
from tests.losses.tables import claims, occurrences, read, warned, years

SAMPLES = (
    "Period,PeriodWeight,EventId,SummaryId,SampleId,Loss / 1,0.5,8,1,-1,90 / 1,0.5,8,1,1,100 / 1,0.5,8,2,1,11 / "
    "1,0.5,8,1,2,60 / 1,0.5,9,1,-5,999 / 1,0.5,9,1,2,3"
)
MOMENTS = "EventId,SummaryId,SampleType,EventRate,MeanLoss,SDLoss,MaxLoss / 1,1,1,0.1,20,0,100 / 1,1,2,0.1,24,9,100"


@pytest.mark.parametrize(
    ("keys", "years"),
    [
        ({}, [0, 0, 63, 111]),
        ({"periods": 3}, [0, 0, 0, 0, 63, 111]),
        ({"only": {"SampleId": -1}}, [0, 90]),
        ({"only": {"sampleid": [2]}}, [0, 63]),
        ({"only": {"SummaryId": 2}}, [0, 0, 0, 11]),
    ],
)
def test_a_year_is_a_sample_of_a_period(tmp_path, keys, years):
    assert claims(read(tmp_path, SAMPLES, **keys)) == years


def test_one_type_of_moments_is_read_and_named(tmp_path):
    analytical = read(tmp_path, MOMENTS)
    assert (analytical.mean, analytical.reading.total_weight) == pytest.approx((20, 0.1))
    assert "SampleType 1" in warned(analytical)
    assert "taken to be certain" in warned(analytical)
    assert "taken to be certain" not in warned(read(tmp_path, MOMENTS, only={"SampleType": 2}))
    assert read(tmp_path, MOMENTS, only={"SampleType": 2}).mean == pytest.approx(24)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("SummaryId,EPCalc,EPType,ReturnPeriod,Loss / 1,1,1,100,5", {}, "points of a curve"),
        ("SummaryId,SampleType,MeanLoss / 1,1,5.5 / 2,1,70", {}, "average loss table"),
        (SAMPLES, {"only": {"SampleId": [-1, 1]}}, "statistic of the samples"),
        (MOMENTS, {"only": {"SampleType": [1, 2]}}, "choose one"),
    ],
)
def test_what_is_no_loss_is_refused(tmp_path, text, keys, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("name", "mean"),
    [("splt.csv", 231_395.02), ("splt.parquet", 232_122.91), ("mplt.csv", 235_819.23)],
)
def test_the_average_annual_loss_is_that_of_oasis(data, name, mean):
    assert read_loss(data / f"piwind_ord_{name}", {}).mean == pytest.approx(mean, abs=0.01)


def test_an_event_on_two_dates_is_two_occurrences(tmp_path):
    header = "Period,PeriodWeight,EventId,Month,Day,Hour,SummaryId,SampleId,Loss"
    table = years(tmp_path, f"{header} / 1,0.5,8,2,3,0,1,1,40 / 1,0.5,8,2,3,0,2,1,5 / 1,0.5,8,2,9,0,1,1,70")
    assert (occurrences(table), warned(table)) == ([45, 70], "")


@pytest.mark.parametrize(
    ("weight", "last", "periods", "is_doubted"),
    [
        ("0.001000", 3, 1000, False),
        ("0.000001", 999_990, 10**6, False),
        ("0.000001", 750_000, 10**6, True),
        ("0.000033", 29_999, 30_000, True),
    ],
)
def test_a_rounded_period_weight_is_doubted(tmp_path, weight, last, periods, is_doubted):
    loss = read(tmp_path, f"Period,PeriodWeight,EventId,SampleId,Loss / {last},{weight},8,1,60")
    assert loss.mean == pytest.approx(60 / periods)
    assert ("Set periods" in warned(loss)) == is_doubted
