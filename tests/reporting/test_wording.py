"""What a report says of its basis, its sample and its rivals."""

import hashlib
import json
import re
from pathlib import Path

import pytest

import lpdesign as lp

CLAIMS = [1, 1, 2, 2, 3, 4, 6, 6, 9, 12]
YEARS = {"year": [1, 1, 2, 3, 4, 4], "loss": [1, 9, 2, 12, 3, 6]}


def said(result):
    return " ".join(repr(result).split())


def on_claims(*constraints, **keys):
    return lp.Model(
        CLAIMS,
        minimize="variance(retained) + premium",
        subject_to=["premium <= 1.8", *constraints],
        define={"premium": "1.5 * mean(cover)"},
        **keys,
    )


@pytest.fixture
def years(tmp_path):
    (tmp_path / "years.csv").write_text(
        "year,loss\n" + "".join(f"{a},{b}\n" for a, b in zip(*YEARS.values(), strict=True))
    )
    return {"file": str(tmp_path / "years.csv"), "column": "loss", "period": "year", "periods": 4}


def test_claims_are_not_spoken_of_as_years():
    result = on_claims().solve()
    text = said(result)
    for phrase in (
        "Excess of loss: unlimited xs 5.25",
        "per claim",
        "1 claim in 100",
        "programme",
        "resample",
        "tail =",
    ):
        assert phrase in text
    assert "for these 10 claims)" in text and "true distribution" not in text
    assert " 4 claims" in text  # 6, 6, 9 and 12 reach the layer
    assert result.to_dict()["contract"]["name"] == "stop loss"
    assert not re.search("return period|capital|stop loss", said(lp.compare(on_claims())).lower())
    assert "better contract is excess of loss" in said(lp.audit(on_claims(claim={"cover": "0.1 * loss"})))


def test_cover_on_a_years_total_is_aggregate(years):
    text = said(lp.Model(years, minimize="variance(retained)", subject_to="mean(cover) <= 1").solve())
    assert "Aggregate stop loss: unlimited xs 9" in text and "these 4 years" in text and "per claim" not in text


def test_an_unbounded_total_has_no_largest():
    loss = {"distribution": "discrete([1, 2], [0.5, 0.5])", "count": "poisson(2)"}
    assert "Size mean 3 Lattice" in said(lp.Model(loss, minimize="mean(retained)").solve())


def test_a_comparison_marks_what_the_data_flatter():
    comparison = lp.compare(
        on_claims("cover <= 10"), ["open: unlimited xs 9", "capped: 10 xs 9", "5 xs 50", "unlimited xs 4"]
    )
    text, rows = said(comparison), {row["label"]: row for row in comparison.to_dict()["rows"]}
    assert "open keeps to 'cover <= 10' only because the data end" in text and "capped keeps" not in text
    assert "5 xs 50 not priced by the data" in text and rows["5 xs 50"]["rate_on_line"] is None
    assert rows["open"]["status"] == "feasible"
    assert re.search(r"unlimited xs 4 [\d.]+ [\d.]+ better [\d.]+% no", text)


def test_a_breach_is_shown_at_a_loss_that_matters():
    model = lp.Model("exponential(10)", minimize="mean(retained)", subject_to="cover <= 0.5 * loss")
    (breach,) = lp.compare(model, "full cover").to_dict()["rows"][-1]["broken"]
    assert (breach["by"], breach["at_loss"]) == pytest.approx((5, 10))


def test_a_price_takes_the_place_of_the_premium():
    comparison = lp.compare(on_claims(), ["gift: unlimited xs 2 for 0.1", "dear: 10 xs 2 @ 30%"])
    *_, gift, dear = comparison.to_dict()["rows"]
    # Either leaves 1, 1 and eight of 2, whose variance is 0.16.
    assert (gift["objective"], gift["premium"], gift["status"]) == (pytest.approx(0.26), 0.1, "feasible")
    assert (dear["objective"], dear["rate_on_line"], dear["broken"][0]["by"]) == pytest.approx((3.16, 0.3, 1.2))
    assert "'gift' is better by" in said(comparison)


def test_a_price_that_the_model_cannot_use_is_pointed_out():
    comparison = lp.compare(lp.Model(CLAIMS, minimize="mean(retained)"), "5 xs 5 for 2")
    assert comparison.to_dict()["rows"][-1]["premium"] == 2 and "defines no premium" in comparison.warnings[-1]


def test_a_programme_has_the_same_marks(years):
    treaties = {"xl": {"price": "1.2 * mean(cover)", "subject_to": "cover <= 10"}}
    model = lp.ProgrammeModel(years, treaties=treaties, minimize="tvar(net, 0.5)", return_periods=[2, 50])
    text = said(lp.compare(model, ["open: xl = unlimited xs 5", "high: xl = 5 xs 50"]))
    assert "open keeps to 'xl: cover <= 10' only because the data end" in text
    assert "high xl: 5 xs 50 is not priced by the data" in text
    assert "1 in 2 1 in 50" in text and "beyond the data" in text


def test_return_periods_can_be_chosen(run):
    Path("model.toml").write_text('minimize = "mean(cover)"\n[loss]\ndistribution = "exponential(1)"')
    gross = json.loads(run("solve", "model.toml", "--json", "--return-periods", "50,4")[1])["figures"]["gross"]
    assert gross["value_at_risk"] == pytest.approx({"0.75": 1.386294, "0.98": 3.912023})
    assert "1 claim in 25" in said(lp.compare(on_claims(return_periods=25)))
    for bad in ("1", "0.99", "ten", "1,000"):
        status, _, errors = run("solve", "model.toml", "--return-periods", bad)
        assert status == 2 and "--return-periods" in errors


def test_a_loss_is_described_with_its_rows_and_its_trend(years):
    keys = years | {"only": {"year": [2021, 2022]}, "trend": {"rate": 0.04, "by": "year", "to": 2027}}
    Path(years["file"]).write_text("year,loss\n2021,1\n2022,9\n2023,4")
    programme = lp.ProgrammeModel(keys, treaties={"xl": {"terms": "5 xs 5", "price": 1, "share": 1}})
    for model in (lp.Model(keys, minimize="mean(retained)"), programme):
        assert "years.csv where year is 2021 or 2022, trended by 4% a year to 2027" in model.loss.description
    assert "Left out" not in said(programme.solve())


def test_a_long_sheet_of_quotes_is_stated_in_full_with_its_checksum(years, tmp_path):
    sheet = tmp_path / "quotes.csv"
    sheet.write_text("name,terms,price,share\n" + "".join(f"layer_{n},1 xs {n},0.5,100%\n" for n in range(50)))
    report = lp.report(lp.ProgrammeModel(years, treaties=sheet).solve(), tmp_path / "report.csv").read_text("utf-8")
    assert "layer_49 = {" in report and f"{hashlib.sha256(sheet.read_bytes()).hexdigest()} (quotes.csv)" in report


def test_the_cost_of_reinstating_is_in_plain_view(years):
    quote = {"terms": "4 xs 2", "price": 2, "reinstatements": [1, 1, 0], "share": 1}
    model = lp.ProgrammeModel(years, treaties={"xl": quote})
    text = said(model.solve())
    # The four years use 4, 0, 4 and 5 of the layer, each 4 of which cost 2 to reinstate.
    assert "Reinstatements add 1.625 a year" in text and "2 @ 100% + 1 free" in text and "annual terms." in text
    assert re.search(r"Premium 0 2 Reinstating 0 1\.625 ", said(lp.compare(model)))


@pytest.mark.parametrize(
    ("price", "is_shared"), [({"price": "1.2 * mean(cover)"}, True), ({"rate_on_line": 0.1}, False)]
)
def test_only_a_price_formula_is_said_to_be_shared(years, price, is_shared):
    limits = ["cover == min(loss, 1) + layer(loss, 9, 3)"]
    result = lp.ProgrammeModel(years, treaties={"xl": price | {"subject_to": limits}}, minimize="premium").solve()
    assert len(result.treaties["xl"]["layers"]) > 1 and ("is shared" in said(result)) == is_shared


def test_the_nearest_stop_loss_keeps_to_the_budget_though_it_breaks_a_cap():
    model = lp.Model("exponential(10)", minimize="mean(retained)", subject_to=["mean(cover) <= 1", "cover <= 20"])
    comparison = lp.compare(model)
    assert comparison.to_dict()["rows"][3]["expected_ceded"] == pytest.approx(1)
    assert "No unlimited excess of loss meets" in comparison.warnings[-1]


def test_a_sweep_says_where_a_single_warning_arose():
    model = lp.Model(CLAIMS, minimize="mean(retained)", subject_to="cover <= cap", define={"cap": 1})
    assert "At cap = 50: " in said(lp.sweep(model, cap=[1, 50], jobs=1))
