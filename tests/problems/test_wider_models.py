"""What users type and get back for several covers, sets of laws and further variables."""

import json

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from tests.conftest import ROOT

LOSS = "discrete([1, 4, 9, 20], [0.4, 0.3, 0.2, 0.1])"
WORST = "worst(doubt, tvar(retained, 0.9) + 1.5 * mean(cover))"
ROWS = pd.DataFrame({"loss": [0, 9, 2, 12, 0, 30.0], "rain": [5, 0, 5, 0, 9, 0], "day": [1, 2, 3, 4, 5, 6]})
PANEL = {
    "loss": LOSS,
    "minimize": "tvar(retained, 0.9) + price * mean(A.cover) + 1.6 * mean(B.cover)",
    "subject_to": "no_moral_hazard()",
    "treaties": {"A": {"subject_to": "cover <= 5"}, "B": {}},
    "define": {"price": 1.2},
}


def doubting(*limits, minimize=WORST, loss=LOSS):
    return {"loss": loss, "minimize": minimize, "views": {"doubt": {"subject_to": list(limits)}}}


def on_column(column, **keys):
    loss, variables = {"file": ROWS, "column": "loss"}, {"w": {"column": column}}
    return {"loss": loss, "variables": variables, "pays_on": "w", "minimize": "mean(retained**2)", **keys}


def test_each_treaty_keeps_its_own_constraints_and_the_covers_add_up():
    result, x = lp.Model(**PANEL).solve(), np.array([1, 4, 9, 20])
    own = {name: each["contract"](x) for name, each in result.treaties.items()}
    assert own["A"] == pytest.approx([0, 3, 5, 5]) and own["B"] == pytest.approx([0, 0, 3, 14])
    assert result.contract(x) == pytest.approx(own["A"] + own["B"])


def test_an_index_cover_pays_the_mean_loss_even_where_the_index_is_zero():
    result = lp.Model(**on_column("rain")).solve()
    assert result.contract([0, 5, 9]) == pytest.approx([17, 1, 0], abs=1e-4)
    assert result.basis_risk["large_unpaid"] == 0 and result.basis_risk["overpaid"] >= 0.5


def test_the_worst_law_is_in_the_set_and_gives_the_objective():
    result = lp.Model(**doubting("mean(loss) == 6", "std(loss) <= 3")).solve()
    view = result.views["doubt"]
    gross, net, ceded = (view["figures"][side] for side in ("gross", "net", "ceded"))
    assert (gross["mean"], gross["std"]) == pytest.approx((6, 3), rel=1e-4)
    assert net["tvar"]["0.9"] + 1.5 * ceded["mean"] == pytest.approx(result.objective, rel=1e-4)


def test_a_models_own_worst_wins():
    model = lp.Model(LOSS, minimize="worst(retained) + 2 * mean(cover)", define={"worst(z)": "mean(z)"})
    assert model.solve().objective == pytest.approx(5.4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (doubting("mean(loss) == 6", "loss <= 5"), "No law meets"),
        (doubting("mean(loss) == 30", "wasserstein(1) <= 1"), "No law meets"),
        (doubting("2 <= likelihood_ratio <= 3"), "No law meets"),
        (doubting("std(loss) <= 5"), "needs a known mean"),
        (doubting("mean(loss) >= 6"), "infinite"),
        (doubting("mean(loss) == 6", minimize="worst(doubt, variance(retained) + variance(cover))"), "infinite"),
        (doubting("relative_entropy <= 0.1", loss="pareto(3, 20)"), "infinite"),
        (doubting("mean(loss) == 6", minimize="worst(doubt, value_at_risk(retained, 0.9))"), "worst cannot take"),
        (doubting("mean(loss) == 6", minimize="under(doubt, mean(retained))"), "is a set of laws"),
        ({"loss": LOSS, "minimize": WORST}, "no set of laws"),
        (on_column("day"), "never falls"),
        (on_column("rain", pays_on="wind"), "no variable"),
        (PANEL | {"subject_to": ["A.cover >= 0.5 * loss"]}, "conflict"),
        (PANEL | {"subject_to": [], "minimize": "wang(retained, 0.5) + 1.1 * mean(cover)"}, "Add no_moral_hazard"),
        (PANEL | {"variables": {"z": LOSS}, "minimize": "wang(retained + z, 0.5)"}, "only convex"),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises(lp.LpDesignError, match=words):
        lp.Model(**keys).solve()


@pytest.mark.parametrize(("second", "verdict"), [("pos(loss - 6)", "confirmed"), ("pos(loss - 9)", "beaten")])
def test_a_claim_gives_each_treaty(second, verdict):
    claim = {"treaties": {"A": "layer(loss, 5, d)", "B": second}, "unknowns": {"d": {"between": [0, 1]}}}
    assert lp.audit(lp.Model(**PANEL, claim=claim)).verdict == verdict


@pytest.mark.parametrize("keys", [PANEL, on_column("rain"), doubting("0.5 <= likelihood_ratio <= 2")])
def test_every_report_is_written(keys, tmp_path):
    result = lp.Model(**keys).solve()
    for suffix in ("md", "csv", "xlsx", "tex"):
        lp.report(result, tmp_path / f"report.{suffix}")
    assert any(title in (tmp_path / "report.md").read_text() for title in ("The treaties", "Basis risk", "worst law"))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["status"] == "optimal"
    with pytest.raises(lp.InputError, match="A script cannot state"):
        lp.report(result, tmp_path / "check.py")


@pytest.mark.slow
def test_a_comparison_tries_each_seller():
    rows = lp.compare(lp.Model(**PANEL), against=["5 xs 1"]).to_dict()["rows"]
    objectives = {row["label"]: row["objective"] for row in rows}
    assert objectives["5 xs 1 from B"] - objectives["5 xs 1 from A"] == pytest.approx(0.4 * 2.4)
    assert min(row["distance"] for row in rows if row["status"] != "infeasible") > -1e-9


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "models" / "wider").glob("*.toml")), ids=lambda path: path.stem)
def test_a_bundled_claim_is_confirmed_for_all(path):
    assert lp.audit(path, cases=3).verdict == "confirmed"
