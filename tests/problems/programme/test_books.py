"""A whole book on one table: income, attritional losses, cover for each risk, commission, and the words for them."""

import os

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from tests.plain_books import Book

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 40))
ROWS = pd.DataFrame(
    [(1, 7, "large", 4.0)] * 3 + [(2, 8, "large", loss) for loss in (8, 4, 4, 4, 4)] + [(2, 8, "small", 50.0)],
    columns=["year", "event", "kind", "loss"],
).assign(line="fire")
LOSS = {"file": ROWS, "column": "loss", "period": "year", "periods": 2, "event": "event", "line": "line"}
LOSS["attritional"] = {"kind": "small"}
FIRE = {"fire": {"income": 100, "expenses": 20}}
PER_RISK = {"basis": "risk", "terms": "5 xs 5", "share": 1, "price": 1}
QUOTA = {"terms": "quota share", "share": 0.5}


def book(treaty=QUOTA, lines=FIRE, loss=LOSS, **keys):
    return lp.ProgrammeModel(loss, lines=lines, treaties={"t": treaty}, **keys)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_random_books_agree_with_a_ledger_that_goes_claim_by_claim(seed):
    plain = Book(seed)
    by_year = pd.DataFrame(map(plain.figures, range(plain.years)))
    words = ["result", "largest(loss)", "largest(retained)"]
    define = {f"m{position}": f"mean({word})" for position, word in enumerate(words)}
    result = plain.model(define=define).solve()
    found = result.years()
    expected = by_year.iloc[[-1 if year == "no loss" else year for year in found["year"]]].drop(columns=words[1:])
    assert found[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9, abs=1e-9)
    assert [result.values[name] for name in define] == pytest.approx(by_year[words].mean().tolist(), rel=1e-9)
    assert result.figures["result"]["mean"] == pytest.approx(by_year["result"].mean(), rel=1e-9)


def test_cover_for_each_risk_inures_to_cover_for_the_event():
    treaties = {"risks": PER_RISK, "cat": {"terms": "15 xs 15", "order": 2, "share": 1, "price": 1}}
    result = lp.ProgrammeModel(LOSS, treaties=treaties).solve()
    assert [each["expected_recovery"] for each in result.treaties.values()] == pytest.approx([1.5, 3])
    assert (result.figures["gross"]["oep"]["2"], result.figures["gross"]["aep"]["2"]) == (24, 74)
    assert "5 xs 5 on each risk" in str(result) and "2 occurrences" in str(result)
    assert not [each for each in result.warnings if "risk" in each]


def test_the_tail_of_the_result_is_that_of_the_bad_years():
    # The years lose 12 and 74. Half is ceded for 50, of which 15 comes back.
    result = book(QUOTA | {"commission": 0.3}).solve().figures["result"]
    assert (result["mean"], result["std"]) == pytest.approx((23.5, 15.5))
    assert (result["aep"]["2"], result["value_at_risk"]["0.99"], result["tvar"]["0.99"]) == pytest.approx((8, 8, 8))


@pytest.mark.parametrize(
    ("own", "mean"), [("income - net", 28.5), ("mean(net)", 8.5), ("net > 5", 8.5), ("share * net", 8.5)]
)
def test_the_figures_give_the_models_own_result_if_it_is_a_yearly_amount(own, mean):
    assert book(define={"result": own}).solve().figures["result"]["mean"] == pytest.approx(mean)


def test_a_sweep_varies_an_income():
    model = book(lines={"Fire": {"income": "2 * size"}}, define={"size": 50})
    premiums = [model.with_values({"size": size}).solve().values["premium"] for size in (50, 80)]
    assert premiums == [50, 80]


def test_a_resample_keeps_the_income_and_the_attritional_rows():
    model = book(define={"peak": "tvar(largest(loss), 0.9)", "paid": "premium"})
    replicates = lp.resample(model, times=6, jobs=1).replicates
    assert {each.figures["peak"] for each in replicates} <= {12, 24}
    assert {each.figures["paid"] for each in replicates} == {50}


@pytest.mark.parametrize(
    ("measure", "is_doubted"),
    [("tvar(result, 0.9)", True), ("tvar(-result, 0.9)", False), ("tvar(result, 0.1)", False)],
)
def test_the_good_tail_of_the_result_is_doubted(measure, is_doubted):
    warnings = book(define={"capital": measure}, subject_to="capital <= 1000").solve().warnings
    assert any("measures the best years" in each for each in warnings) == is_doubted


def test_the_report_states_each_lines_keys():
    lines = {"fire": {"income": 100, "attritional": "gamma(mean=60, cv=0.1)"}}
    stated = dict(book(lines=lines, loss=None, years=10).solve().document().origin.stated)
    assert stated["Lines"] == "fire = {income = 100, attritional = gamma(mean=60, cv=0.1)}"


def test_attritional_rows_need_no_event_and_other_rows_no_mark():
    rows = ROWS.assign(kind=ROWS["kind"].replace("large", None), event=ROWS["event"].where(ROWS["kind"] == "large"))
    model = book(loss=LOSS | {"file": rows})
    assert (model.data_warnings, model.solve().figures["gross"]["oep"]["2"]) == ([], 24)


TOTALS = ROWS.groupby(["year", "event", "kind", "line"], as_index=False).sum()
OASIS = pd.DataFrame({"Period": [1, 2], "PeriodWeight": 0.5, "EventId": [3, 4], "SummaryId": 1, "SampleId": 1})
OASIS["Loss"] = [10.0, 20.0]
EVENTS = pd.DataFrame({"id": [1, 2], "rate": [0.1, 0.2], "mean": [10.0, 20.0], "sd": [1.0, 2.0], "most": 99.0})
OF_EVENTS = {"file": EVENTS, "column": "mean", "weight": "rate", "count": "poisson"}
OF_PERIODS = {"file": ROWS, "column": "loss", "period": "year", "periods": 2, "count": 1}


@pytest.mark.parametrize(
    "keys",
    [
        {"loss": LOSS | {"file": TOTALS}},
        {"loss": None, "lines": {"fire": {"file": TOTALS, "column": "loss", "period": "year", "periods": 2}}},
        {"loss": None, "lines": {"fire": OF_EVENTS}, "years": 10},
    ],
)
def test_cover_for_each_risk_on_what_may_be_totals_gets_a_warning(keys):
    assert [each for each in book(PER_RISK, **keys).data_warnings if "If they are events' totals" in each]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lines": None}, "takes its share of the income, but no income is given for fire"),
        (
            {"treaty": {"terms": "5 xs 5", "share": 1, "rate_on_income": 0.1}, "lines": None},
            "rated on income, but no income",
        ),
        ({"treaty": {"terms": "5 xs 5", "rate_on_income": 7}}, 'For 7%, write 0.07 or "7%"'),
        ({"treaty": QUOTA | {"commission": 25}}, 'commission: 25 would be 2,500%. For 25%, write 0.25 or "25%"'),
        ({"treaty": QUOTA | {"commission": [[66, 0.3], [78, 0.2]]}}, "For 66%, write 0.66"),
        ({"treaty": QUOTA | {"commission": [[0.78, 0.2], [0.66, 0.3]]}}, "The scale is not in order"),
        ({"treaty": QUOTA | {"event_limit": 5}}, "event_limit is for a treaty on each risk"),
        ({"treaty": QUOTA | {"adjustment": "0.1 * net"}}, "'net' has no meaning here"),
        ({"lines": {"fier": {"income": 1}}}, "There is no line 'fier' in the losses. Did you mean 'fire'"),
        ({"lines": FIRE | {"Fire": {"income": 1}}}, "the same line of the losses as fire"),
        ({"lines": {"fire": {"incom": 1}}}, r"'incom' is not a key of \[lines.fire\]. Did you mean 'income'"),
        ({"lines": {"fire": {"income": -1}}}, "income: It cannot be negative"),
        ({"lines": {"fire": {"expenses": "25%"}}}, "expenses must be an amount of money"),
        ({"lines": {"fire": {"policy_limit": 5}}}, "takes only income and expenses, and not policy_limit"),
        ({"loss": LOSS | {"attritional": {"kind": "smal"}}}, "attritional: No row has 'smal' in column 'kind'"),
        ({"loss": LOSS | {"attritional": "gamma(mean=1, cv=1)"}}, "attritional must be a table"),
        ({"loss": {"file": ROWS, "column": "loss", "attritional": {"kind": "small"}}}, "so it needs period"),
        ({"dependence": {}}, r"The lines of \[loss\] share their years"),
        ({"treaty": PER_RISK, "loss": {"file": OASIS}, "lines": None}, "are the totals of whole events"),
        ({"treaty": PER_RISK, "loss": None, "lines": {"a": OF_PERIODS}, "years": 9}, "totals of whole events or per"),
        (
            {"treaty": PER_RISK, "loss": None, "lines": {"a": OF_EVENTS | {"deviation": "sd", "exposure": "most"}}},
            "the losses of a are the totals of whole events",
        ),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(lp.InputError, match=message):
        book(**keys)


def test_shares_with_commission_are_proven_best():
    treaties = {
        "quota": {"terms": "quota share", "commission": [[0.2, 0.5], [0.7, 0.3]]},
        "risks": PER_RISK | {"share": 0, "order": 2},
    }
    result = lp.ProgrammeModel(LOSS, lines=FIRE, treaties=treaties, minimize="tvar(net, 0.5)").solve()
    # At 100% the quota share costs 50 in the good year and 70 in the bad one, where the losses are 12 and 74.
    best = min(max(12 + 38 * share, 74 - 4 * share) for share in np.linspace(0, 1, 101))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_a_sliding_scale_and_a_swing_rate_agree_with_another_package():
    """The means and deviations are over the annual laws that aggregate 0.30.1 gives by Fourier transform."""
    years = 100_000
    line = {"distribution": "lognormal(mean=3.5, cv=1.2)", "count": "poisson(mean=20)", "income": 100}
    sliding = {"terms": "quota share", "share": 1, "commission": [[0.66, 0.30], [0.78, 0.20]]}
    swing = {"terms": "8 xs 12", "share": 1, "price": 4, "adjustment": "premium - min(max(1.25 * cover, 2), 9)"}
    for treaty, word, mean, deviation in (
        (sliding, "commission", 25.8031, 4.5998),
        (swing, "adjustment", -0.2370, 3.002),
    ):
        model = book(treaty, {"a": line}, None, years=years, minimize=f"mean({word})")
        assert model.solve().objective == pytest.approx(mean, abs=3 * deviation / years**0.5)
