"""Programmes as users state them: files, commands, reports, and what is refused."""

import json
import pickle

import pandas as pd
import pytest

import lpdesign as lp

FRAME = pd.DataFrame(
    {
        "year": [1, 1, 2, 3, 3, 5],
        "line": ["fire", "motor", "fire", "fire", "motor", "motor"],
        "loss": [12, 4, 31, 7, 18, 2.5],
    }
)
LOSS = {"file": FRAME, "column": "loss", "period": "year", "periods": 6, "line": "line"}
DESIGNED, QUOTE = {"price": "1.3 * mean(cover)"}, {"terms": "10 xs 10", "price": 2}
MODEL = """
kind = "programme"
minimize = "tvar(net, 0.95)"
subject_to = ["premium <= budget"]
years = 1500

[define]
budget = 3
margin = "premium - mean(cover)"

[lines.fire]
distribution = "pareto(shape=2.5, scale=10)"
count = "poisson(mean=2)"

[lines.motor]
distribution = "lognormal(mu=1, sigma=1)"
count = "poisson(mean=3)"

[treaties.fire_xl]
lines = ["fire"]
price = "1.3 * mean(cover)"

[treaties.motor_first]
lines = ["motor"]
terms = "20 xs 10"
rate_on_line = "9%"
reinstatements = [1]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "renewal.toml").write_text(MODEL)
    return tmp_path / "renewal.toml"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tail": "gpd", "threshold": "90%"}, r"^\[lines.x\]: threshold is an amount, not a level"),
        ({"tail": "gpd"}, r"^\[lines.x\]: Too few amounts"),
        ({"colum": "loss"}, r"^'colum' is not a key of \[lines.x\]"),
        ({"column": "paid"}, r"^\[lines.x\]: .*no column 'paid'"),
    ],
)
def test_an_error_in_a_line_names_that_line_alone(keys, message):
    with pytest.raises(lp.InputError, match=message):
        lp.ProgrammeModel(lines={"x": {"file": FRAME, "count": 1} | keys}, treaties={"xl": QUOTE | {"share": 1}})


@pytest.mark.parametrize(
    ("treaty", "message"),
    [
        (DESIGNED | {"lines": ["fier"]}, "no line 'fier'.*Did you mean 'fire'"),
        ({}, r"\[treaties.xl\]: The treaty has no price"),
        ({"price": 5}, "must depend on its cover"),
        ({"price": "1.2 * cover"}, "not one number"),
        ({"price": "premium"}, "'premium' has no meaning here"),
        ({"rate_on_line": "mean(cover)"}, "formula of loss, rate and chance"),
        ({"terms": "10 xs 10", "rate_on_line": 12}, 'For 12%, write 0.12 or "12%"'),
        ({"terms": "quota share", "rate_on_line": 0.1}, "no limit for a rate on line"),
        (QUOTE | {"rate_on_line": 0.1}, "is not the rate on line of 10% times the limit"),
        ({"terms": "unlimited xs 5", "price": 1, "reinstatements": [1]}, "no limit to reinstate"),
        (QUOTE | {"reinstatements": 2}, "must list the cost of each"),
        (QUOTE | {"reinstatements": [100]}, "Write 100% as 1"),
        (QUOTE | {"share": 80}, "Write 80% as 0.8"),
        (QUOTE | {"share": [0, 0.2], "least_share": 0.5}, "above the greatest share"),
        (QUOTE | {"round_to": 5}, "round_to is for a treaty to be designed"),
        (QUOTE | {"terms": "5 xs 5 and 5 xs 10"}, "not one layer"),
        (DESIGNED | {"annual_limit": 5}, "annual_limit is for a quote"),
        (DESIGNED | {"subject_to": "cover <= 2 * mean(cover)"}, "is for each loss"),
        (DESIGNED | {"subject_to": "mean(net) <= 2"}, "'net' is the whole programme's"),
        (DESIGNED | {"order": 1.5}, "whole number"),
        (DESIGNED | {"basis": "claim"}, "Choose from: occurrence, year"),
    ],
)
def test_a_bad_treaty_is_named(treaty, message):
    with pytest.raises(lp.InputError, match=message):
        lp.ProgrammeModel(LOSS, treaties={"xl": treaty}, minimize="mean(net)")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loss": LOSS | {"periods": 3}}, "periods"),
        ({"loss": None}, "Give either"),
        ({"loss": {"distribution": "exponential(1)"}}, r"Simulate under \[lines.NAME\]"),
        ({"loss": None, "lines": {"a": {"distribution": "exponential(1)"}}}, "needs a count"),
        ({"years": 10}, "years is for simulated lines"),
        ({"minimize": None}, "Give one objective, since xl must be chosen"),
        ({"minimize": "net"}, "varies from year to year"),
        ({"treaties": {}}, "needs a treaty"),
        ({"subject_to": "layers(cover) <= 1"}, "under that treaty's subject_to"),
        ({"subject_to": "share <= 1"}, "Write NAME.share"),
        (
            {"treaties": {"a": QUOTE | {"share": 0.7}, "b": {"terms": "40% quota share", "price": 1}}},
            "110% of a loss above 10",
        ),
        (
            {"treaties": {"a": {"terms": "100% quota share", "price": 1}, "b": QUOTE | {"share": 1, "basis": "year"}}},
            "twice",
        ),
        ({"treaties": {"a": QUOTE}, "subject_to": "bought >= 1"}, "Give it a least_share"),
    ],
)
def test_a_bad_model_is_named(keys, message):
    with pytest.raises(lp.InputError, match=message):
        lp.ProgrammeModel(**{"loss": LOSS, "treaties": {"xl": DESIGNED}, "minimize": "mean(net)"} | keys).solve()


@pytest.mark.parametrize(
    ("treaty", "conflict"),
    [
        (DESIGNED | {"subject_to": "cover <= 5"}, ("retained <= 20", "xl: cover <= 5")),
        (QUOTE | {"share": 1}, ("retained <= 20",)),
        (DESIGNED | {"subject_to": "retained <= 3"}, ("premium <= 9", "xl: retained <= 3")),
    ],
)
def test_constraints_that_conflict_are_named(treaty, conflict):
    limits = ["mean(cover) >= 0", "retained <= 20", "premium <= 9"]
    with pytest.raises(lp.InfeasibleError) as raised:
        lp.ProgrammeModel(LOSS, treaties={"xl": treaty}, minimize="mean(net)", subject_to=limits).solve()
    assert raised.value.conflict == conflict


def test_a_limit_holds_on_each_occurrence_and_a_summary_on_the_year():
    def cover(*limits):
        model = lp.ProgrammeModel(LOSS, treaties={"xl": DESIGNED}, maximize="mean(cover)", subject_to=list(limits))
        return model.solve().years()["cover"].tolist()

    assert cover("xl.cover <= 3") == pytest.approx([6, 3, 6, 2.5, 0])
    assert max(cover("cover <= 3")) == pytest.approx(3)


def test_the_top_share_goes_on_as_far_as_the_limit_allows():
    treaty = DESIGNED | {"lines": "fire", "subject_to": ["cover <= 100", "retained <= 10 or loss > 50"]}
    result = lp.ProgrammeModel(LOSS, treaties={"xl": treaty}, minimize="premium").solve()
    assert result.treaties["xl"]["terms"] == "100 xs 10"
    assert "neither priced nor tested" in result.warnings[0]


def test_quotes_that_touch_keep_their_names():
    treaties = {"first": QUOTE | {"share": 1}, "second": {"terms": "10 xs 20", "price": 1, "share": 1}}
    result = lp.ProgrammeModel(LOSS, treaties=treaties).solve()
    assert [(each["terms"], len(each["layers"])) for each in result.treaties.values()] == [
        ("10 xs 10", 1),
        ("10 xs 20", 1),
    ]


def test_solve_gives_json_whose_parts_add_up(run, path):
    status, output, _ = run("solve", path, "--json")
    found = json.loads(output)
    figures, treaties = found["figures"], found["treaties"].values()
    assert (status, found["status"], found["loss"]["basis"]) == (0, "optimal", "year")
    assert sum(layer["premium"] for each in treaties for layer in each["layers"]) == pytest.approx(3)
    assert sum(layer["expected_loss"] for each in treaties for layer in each["layers"]) == pytest.approx(
        figures["ceded"]["mean"]
    )
    charges = sum(each["expected_reinstatement_premium"] for each in treaties)
    assert figures["net"]["mean"] == pytest.approx(figures["gross"]["mean"] + found["values"]["margin"] + charges)
    assert figures["net"]["tvar"]["0.95"] == pytest.approx(found["objective"])


def test_the_standard_error_on_fresh_years_is_the_spread_between_seeds(path):
    treaties = {"xl": {"terms": "80% po 20 xs 10", "price": "1.3 * mean(cover)"}}
    keys = lp.load(path).keys | {"treaties": treaties, "subject_to": None, "minimize": "mean(min(net, 60))"}
    results = [lp.ProgrammeModel(**keys | {"seed": seed}).solve() for seed in range(25)]
    fresh = pd.DataFrame([each.fresh for each in results])
    assert fresh["objective"].std() == pytest.approx(fresh["standard_error"].mean(), rel=0.4)
    assert all(each.objective != each.fresh["objective"] for each in results)


@pytest.mark.parametrize("ending", [".html", ".md", ".xlsx", ".csv"])
def test_every_report_is_written(run, path, ending):
    status, output, _ = run("solve", path, "--report", f"report{ending}")
    assert status == 0 and "On fresh years" in output
    written = path.with_name(f"report{ending}")
    text = (
        pd.read_excel(written, header=None, engine="openpyxl").to_string()
        if ending == ".xlsx"
        else written.read_text("utf-8")
    )
    assert "fire_xl" in text


def test_many_layers_come_with_a_plain_design(path):
    result = lp.load(path).solve()
    assert len(result.treaties["fire_xl"]["layers"]) > 3 >= 1 + len(result.plain.by_treaty["fire_xl"]["layers"])
    assert result.objective < result.plain.objective < 1.01 * result.objective
    assert "A plain design" in repr(result)


def test_compare_values_the_expiring_programme(run, path):
    against = ["expiring: fire_xl = 30 xs 20 for 1.5; motor_first = 80%", "fire_xl = 50% po 30 xs 20"]
    status, output, _ = run("compare", path, "--json", *(each for text in against for each in ("--against", text)))
    rows = {row["label"]: row for row in json.loads(output)["rows"]}
    in_force = {"a": {"lines": "fire", "terms": "100% po 30 xs 20", "price": 1.5}}
    in_force["b"] = lp.load(path).keys["treaties"]["motor_first"] | {"share": 0.8}
    valued = lp.ProgrammeModel(**lp.load(path).keys | {"treaties": in_force}).solve()
    assert status == 0 and rows["expiring"]["objective"] == pytest.approx(valued.objective)
    assert rows["no cover"]["objective"] == pytest.approx(valued.figures["gross"]["tvar"]["0.95"])
    assert rows[against[1]]["premium"] == pytest.approx(1.3 * valued.treaties["a"]["expected_recovery"] / 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fire = 5 xs 5", "Did you mean 'fire_xl'"),
        ("5 xs 5", "names no treaty.*fire_xl or motor_first"),
        ("motor_first = 5 xs 5", "give the share"),
    ],
)
def test_a_bad_programme_to_compare_is_named(path, text, message):
    with pytest.raises(lp.InputError, match=message):
        lp.compare(lp.load(path), against=text)


def test_a_programme_that_could_not_be_placed_is_not_admissible():
    treaties = {"quote": QUOTE | {"lines": "fire", "share": [0, 0.8], "least_share": 0.2}}
    treaties["xl"] = DESIGNED | {"lines": "motor", "round_to": 5}
    model = lp.ProgrammeModel(LOSS, treaties=treaties, minimize="tvar(net, 0.5)")
    against = ["quote = 80%; xl = 10 xs 5", "quote = 100%", "quote = 10%", "xl = 10 xs 4"]
    rows = lp.compare(model, against=against).to_dict()["rows"][-4:]
    shares = "quote: a share from 0% to 80%, and at least 20% if any"
    assert [[each["text"] for each in row["broken"]] for row in rows] == [[], [shares], [shares], ["xl: round_to = 5"]]


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({}, None),
        ({"terms": "10k xs 10k"}, "No loss reaches xl."),
        ({"terms": "0.01 xs 0.01"}, "Less than 1% of the mean loss exhausts xl."),
        ({"price": 0.002}, "Less than 10% of the expected recovery buys xl."),
    ],
)
def test_a_quote_in_another_unit_than_the_losses_is_doubted(keys, doubt):
    warnings = lp.ProgrammeModel(LOSS, treaties={"xl": QUOTE | keys}, minimize="mean(net)").solve().warnings
    assert [each.partition(" Check")[0] for each in warnings] == ([doubt] if doubt else [])


def test_a_sweep_gives_each_budget_its_own_optimum(path):
    frame = lp.sweep(lp.load(path), budget=[1, 2]).to_frame()
    assert frame["objective"].tolist() == pytest.approx(
        [lp.load(path, budget=each).solve().objective for each in (1, 2)]
    )


def test_a_result_survives_the_trip_from_a_worker(path):
    result = lp.load(path).solve()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_line_called_b_is_not_taken_for_billions():
    loss = {"file": pd.DataFrame({"A": [50, 30, 5], "B": [0, 5, 20]}), "lines": ["A", "B"]}
    model = lp.ProgrammeModel(loss, treaties={"xl": {"terms": "20 xs 10", "price": 4, "share": 1}})
    assert model.solve().warnings == ()
