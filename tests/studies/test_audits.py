"""Every report in reports/ against what the code gives now, and every true one-period claim spoiled in five ways."""

import re

import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp
from lpdesign.reporting import markdown
from lpdesign.studies.appraisal import Appraisal, as_contract
from reports import make
from tests.conftest import ROOT
from tests.joint_catalogue import ANSWERS

MODELS = ROOT / "models"
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def assert_same_figures(document, name, monkeypatch):
    """Lines on the method, the gap and the versions may differ from machine to machine."""
    monkeypatch.setattr(markdown, "svg", lambda chart, name: "")
    texts = markdown.write(document, "page")["page.md"], (ROOT / "reports" / f"{name}.md").read_text("utf-8")
    fresh, kept = (
        [line for line in text.splitlines() if not re.search(r"Method|gap|Versions|error|!\[|worse by", line)]
        for text in texts
    )
    assert [NUMBER.sub("#", line) for line in fresh] == [NUMBER.sub("#", line) for line in kept]
    fresh, kept = (
        [float(each.replace(",", "")) for each in NUMBER.findall(" ".join(lines))] for lines in (fresh, kept)
    )
    assert fresh == pytest.approx(
        kept, rel=2e-3 if "ruin" in texts[1].lower() and "Control" in texts[1] else 1e-4, abs=1e-7
    )


@pytest.mark.parametrize(
    "name", [path.relative_to(MODELS).with_suffix("").as_posix() for path in sorted(MODELS.rglob("*.toml"))]
)
def test_a_model_gives_its_committed_report(name, monkeypatch):
    result = make.result_of(MODELS / f"{name}.toml")
    assert_same_figures(result.document(), name, monkeypatch)
    if not hasattr(result, "verdict"):
        assert result.status == "optimal"
        return
    listed = next(
        line for line in (ROOT / "docs" / "papers.md").read_text("utf-8").splitlines() if f"/{name}.toml" in line
    )
    assert listed.endswith(f"| {result.verdict} |")
    assert (result.verdict == "confirmed") == ("false_" not in name)
    for each in result.figures if result.verdict == "confirmed" else ():
        assert each.numerical is None or each.numerical == pytest.approx(each.analytic, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("golubin_gridin_2010/tables", make.gridin_tables),
        ("schmidli_2001/figures", make.schmidli_figures),
        ("ragulina_2014/comparisons", make.ragulina_comparisons),
    ],
)
def test_the_committed_tables(name, page, monkeypatch):
    assert_same_figures(page(), name, monkeypatch)


def test_the_committed_joint_tables_hold_the_known_answers():
    text = (ROOT / "reports" / "golubin_2016" / "tables.md").read_text("utf-8")
    rows = [[cell.strip() for cell in line.split("|")] for line in text.splitlines() if line.endswith("confirmed |")]
    known = [case for name, case in ANSWERS.items() if name.startswith("table") and name.endswith("exact")]
    for columns, name in (((5, 6), "k"), ((9,), "a")):
        for column in columns:
            assert sorted(float(row[column]) for row in rows) == pytest.approx(
                sorted(case[name] for case in known), abs=2e-4
            )


def with_claim(model, cover, values, **keys):
    """The model with its claim's unknowns fixed at the values."""
    unknowns = {name: {"between": [value, value]} for name, value in values.items()}
    return lp.Model(**model.keys | {"claim": {"cover": cover, "unknowns": unknowns} | keys})


@pytest.mark.parametrize(
    "name",
    [
        f"{path.parent.name}/{path.stem}"
        for folder in ("classical", "golubin_gridin_2010")
        for path in sorted((MODELS / folder).glob("*.toml"))
    ],
)
def test_a_spoiled_claim_is_not_confirmed(name):
    model = lp.load(MODELS / f"{name}.toml")
    true = lp.audit(model)
    cover, values, best = model.keys["claim"]["cover"], true.claimed["unknowns"], true.claimed["objective"]

    def verdict(text, **keys):
        return lp.audit(with_claim(model, text, values, **keys)).verdict

    def valued(text):
        return Appraisal(model, as_contract(model.scope_with(tuple(values)).formula(text), model.loss, values), values)

    digits = f"{abs(best):.6e}"
    at = next(k for k in range(2, 7) if digits[k] != digits[k + 1]) if digits[2:8] != "000000" else None
    if at is not None:
        swapped = "-" * (best < 0) + digits[:at] + digits[at + 1] + digits[at] + digits[at + 2 :]
        assert verdict(cover, printed={"objective": swapped}) == "misstated"
    assert verdict(f"{cover} + pos(loss - 1e6)  * 2") == "infeasible"
    # Another family: part of the way to a contract that is admissible and worse.
    rivals = ["0.3 * loss", "0.5 * pos(loss - 100)", "loss", "0.7 * loss", "0.25 * loss", "0.1 * loss"]
    rival = next(
        each
        for each in rivals
        if not valued(each).breaches and model.sign * (valued(each).objective - best) > 1e-4 * abs(best)
    )

    def mixed(share):
        return f"{1 - share} * ({cover}) + {share} * ({rival})"

    share = optimize.brentq(lambda share: model.sign * (valued(mixed(share)).objective - best) / abs(best) - 5e-6, 0, 1)
    assert (verdict(rival), verdict(mixed(share)), verdict(mixed(share), tolerance=1e-5)) == (
        "beaten",
        "beaten",
        "confirmed",
    )


BORCH = {
    "loss": "exponential(10)",
    "minimize": "variance(retained)",
    "subject_to": ["mean(cover) <= 2.5", "cover <= 1e4"],
}


@pytest.mark.parametrize(
    ("claim", "verdict", "reason"),
    [
        ({"cover": "layer(loss, 1e4, 10 * log(4))"}, "confirmed", "tolerance of 1e-06"),
        ({"cover": "layer(loss, 1e4, 10 * log(4) + 1.9e-5)"}, "beaten", "better contract"),
        ({"cover": "layer(loss, 1e4, 10 * log(4 / 1.005))"}, "infeasible", "by 0.0125"),
        ({"cover": "pos(loss - 10 * log(4))"}, "infeasible", "cover <= 1e4"),
        ({"cover": "a * min(loss, 1e4)", "unknowns": {"a": {"between": [0, 1]}}}, "beaten", "better contract"),
        ({"cover": "layer(loss, 1e4, 10 * log(4))", "tolerance": 1e-15}, "undecided", "only to"),
        (
            {
                "cover": "pos(loss - d)",
                "assumes": ["mean(loss) > 10"],
                "unknowns": {"d": {"between": [0, 1], "such_that": "d == 5"}},
            },
            "inapplicable",
            "mean.loss. > 10",
        ),
    ],
)
def test_verdicts(claim, verdict, reason):
    audit = lp.audit(lp.Model(**BORCH, claim=claim))
    assert (audit.verdict, audit.optimum.objective) == (verdict, pytest.approx(75 - 50 * np.log(4) + 18.75))
    assert re.search(reason, audit.reason)


def test_contracts_that_tie_are_confirmed_with_a_remark():
    audit = lp.audit(
        lp.Model(
            "exponential(10)",
            minimize="mean(retained)",
            subject_to="mean(cover) <= 2",
            claim={
                "cover": "where(loss > 1, min(loss, k), 0)",
                "unknowns": {"k": {"between": [1, 9], "such_that": "mean(cover) == 2"}},
            },
        )
    )
    assert (audit.verdict, "not unique" in audit.remarks[0]) == ("confirmed", True)


def test_a_policy_outside_its_range_is_infeasible():
    model = lp.load(MODELS / "ragulina_2014" / "theorem_8.toml")
    assert lp.audit(lp.DynamicModel(**model.keys | {"claim": {"control": "surplus / 100"}})).verdict == "infeasible"
