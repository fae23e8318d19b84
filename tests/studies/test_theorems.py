"""Audits of theorems. A counter-example is checked by plain arithmetic on its atoms, or against a known threshold."""

import json
import math
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.formulas.scope import Scope
from lpdesign.studies.drawn_laws import DrawnLaw, rounder
from tests.conftest import PAPERS
from tests.theorem_catalogue import THEOREMS, theorem

# Each unit of cover saves 1 and costs `price`, so full cover is best just if the price is at most 1.
FULL_COVER = """
minimize = "mean(retained) + price * mean(cover)"
loss = { distribution = "discrete([1, 5], [0.5, 0.5])" }
define = { price = 0.5 }
[claim]
cover = "loss"
[claim.for_all]
price = [0.5, 2]
"""


def full_cover(**claim):
    keys = {"minimize": "mean(retained) + price * mean(cover)", "define": {"price": 0.5}}
    claim = {"cover": "loss", "for_all": {"price": [0.5, 2]}} | claim
    return lp.Model("discrete([1, 5], [0.5, 0.5])", **keys, claim=claim)


def test_each_case_gets_the_verdict_of_arithmetic():
    audit = lp.audit(full_cover(), cases=16)
    assert [each.verdict for each in audit.trials] == [
        "beaten" if each.case.define["price"] > 1 else "confirmed" for each in audit.trials
    ]
    assert audit.cases == 16 == audit.counts["beaten"] + audit.counts["confirmed"]
    assert (audit.verdict, audit.counter_example["define"]) == ("beaten", {"price": 2})


def test_a_counter_example_can_be_checked_by_hand():
    found = lp.audit(theorem("no_cover", with_hypothesis=False), cases=12).counter_example
    values, chances = map(json.loads, re.findall(r"\[.*?\]", found["loss"]))
    assert len(values) == 2 and all(float(f"{each:.1g}") == each for each in [*values, min(chances)])
    # Covering the step between the two atoms saves more than it costs.
    loading, level = found["define"]["loading"], found["define"]["level"]
    assert min(chances[1] / (1 - level), 1) > (1 + loading) * chances[1]


def test_the_printed_counter_example_is_a_model_that_loses(run):
    Path("model.toml").write_text(FULL_COVER + 'loss = ["uniform(low=0, high=top)"]\ntop = [1, 9]')
    status, output, _ = run("audit", "model.toml", "--cases", 4, "--report", "page.html")
    Path("counter.toml").write_text(dedent(output.split("audit it by itself.")[1].split("The search")[0]))
    again = lp.audit("counter.toml")
    assert (status, again.verdict) == (1, "beaten") and "cases" not in again.to_dict()
    assert again.model.loss.description.startswith("uniform")
    assert "Verdicts by price and top" in Path("page.html").read_text()


def test_a_counter_example_keeps_a_party_with_no_terms(run):
    claim = {"treaties": {"A": "loss", "B": "0"}, "for_all": {"price": [3, 3]}}
    keys = {"minimize": "2 * mean(retained) + price * mean(A.cover) + mean(B.cover)", "define": {"price": 0.5}}
    audit = lp.audit(lp.Model("discrete([1, 5], [0.5, 0.5])", **keys, treaties={"A": {}, "B": {}}, claim=claim))
    Path("counter.toml").write_text(audit.page().sections[0].blocks[1].text)
    assert audit.verdict == lp.audit("counter.toml").verdict == "beaten"


def test_cases_that_fail_a_hypothesis_are_left_out_and_counted():
    audit = lp.audit(full_cover(assumes="price <= 1"), cases=30)
    assert audit.verdict == "confirmed" and "no proof" in audit.reason and audit.counter_example is None
    assert audit.cases == sum(each.case.define["price"] <= 1 for each in audit.trials) < 30
    assert audit.counts["inapplicable"] == 30 - audit.cases


def test_too_few_cases_confirm_nothing():
    audit = lp.audit(full_cover(assumes="price <= 0.5"), cases=20)
    assert audit.verdict == "undecided" and "too few" in audit.reason


def test_a_narrow_loss_refutes_nothing():
    audit = lp.audit(full_cover(for_all={"price": [1.00001, 1.00002]}), cases=3)
    assert (audit.verdict, audit.counter_example) == ("undecided", None)


def test_a_model_with_no_admissible_contract_refutes_nothing():
    claim = {"cover": "loss", "for_all": {"least": [4, 9]}}
    keys = {"minimize": "mean(retained)", "subject_to": "mean(cover) >= least", "define": {"least": 1}}
    audit = lp.audit(lp.Model("discrete([1, 5], [0.5, 0.5])", **keys, claim=claim), cases=3)
    assert (audit.verdict, audit.counts["undefined"]) == ("undecided", 3)


def test_a_range_that_suits_only_the_example_refutes_nothing():
    unknowns = {"d": {"between": [0, 4]}}
    claim = {"cover": "pos(loss - d)", "unknowns": unknowns, "for_all": {"loss": ["discrete([10, 50], [0.5, 0.5])"]}}
    model = lp.Model("discrete([1, 5], [0.5, 0.5])", minimize="tvar(retained, 0.9) + 1.2 * mean(cover)", claim=claim)
    (trial,) = lp.audit(model).trials
    assert trial.verdict == "undefined" and "beyond its range" in trial.reason


def test_a_hypothesis_can_ask_for_a_finite_moment():
    laws = ["pareto(shape=1.5, scale=1)", "pareto(shape=3, scale=1)"]
    audit = lp.audit(full_cover(assumes="variance(loss) < inf", for_all={"loss": laws}))
    assert [each.verdict for each in audit.trials] == ["inapplicable", "confirmed"]


def test_a_stated_example_that_loses_is_a_counter_example():
    audit = lp.audit(full_cover(for_all={"loss": ["exponential(2)"]}, cover="loss / 2"), cases=1)
    assert audit.verdict == "beaten" and audit.counter_example["loss"]


def test_setting_a_name_fixes_it():
    audit = lp.audit(full_cover().with_values({"price": 0.75}))
    assert (audit.verdict, [each.case.define for each in audit.trials]) == ("confirmed", [{"price": 0.75}])


def test_the_seed_alone_decides_the_cases():
    alone = lp.audit(full_cover(), cases=10, seed=3)
    with ThreadPoolExecutor(2) as pool:
        shared = lp.audit(full_cover(), cases=10, seed=3, executor=pool)
    assert (shared.trials, shared.to_dict()) == (alone.trials, alone.to_dict())
    assert lp.audit(full_cover(), cases=10, seed=4).trials != alone.trials


@pytest.mark.slow
def test_processes_give_the_same_answer():
    model = theorem("tvar_stop_loss", with_hypothesis=False)
    assert lp.audit(model, cases=40, jobs=2).to_dict() == lp.audit(model, cases=40).to_dict()


def test_an_interrupt_keeps_what_is_done_and_confirms_nothing():
    def progress(text):
        if text == "12 of 40 done":
            raise KeyboardInterrupt

    audit = lp.audit(full_cover(for_all={"price": [0, 1]}), cases=40, progress=progress)
    assert (audit.verdict, audit.cases, audit.to_dict()["interrupted"]) == ("undecided", 12, True)


def test_a_claim_may_leave_the_search_until_it_is_asked_for():
    model = full_cover(cases=0)
    assert lp.audit(model).verdict == "confirmed" and "--cases" in lp.audit(model).remarks[-1]
    assert lp.audit([model], cases=8).rows[0].status == "beaten"


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"for_all": {}}, "It is empty"),
        ({"for_all": {"prize": [0, 1]}}, "Did you mean 'price'"),
        ({"for_all": {"price": [2, 1]}}, "no smaller"),
        ({"for_all": {"price": 2}}, "must be a range"),
        ({"for_all": {"loss": "all"}}, "loss 'all'"),
        ({"for_all": {"loss": []}}, "at least one law"),
        ({"for_all": {"loss": ["exponental(1)"]}}, "Did you mean 'exponential'"),
        ({"cases": -1}, "whole number"),
    ],
)
def test_slips_are_named(claim, message):
    with pytest.raises(lp.InputError, match=message):
        lp.audit(full_cover(**claim))


def test_any_law_is_of_every_kind_and_of_the_scale_given():
    rng = np.random.default_rng(0)
    drawn = [DrawnLaw.drawn(rng, 1e6, turn) for turn in range(26)]
    kinds = {"atoms", "a mass at zero", "a mixture", "a heavy tail", "a light tail", "bounded"}
    assert {each.kind for each in drawn} == kinds
    for law in drawn:
        loss = Scope().value(str(law.near(rng)))
        assert 5e4 < loss.mean / loss.survival(np.zeros(1))[0] < 2e7
        assert all(math.isclose(sum(part.weight for part in each.parts), 1) for each in law.rounder())


def test_rounder_numbers():
    assert list(rounder(0.0372)) == [0.04, 0.03, 0.037, 0.038]
    assert list(rounder(-15)) == [-20, -10]
    assert list(rounder(200)) == list(rounder(0)) == []


def test_regimes_change_where_a_layer_stops_paying_for_itself(run):
    """A layer that is reached with the chance s costs price * s, and saves min(s / 0.3, 1). Here s is 1 or 0.25."""
    text = FULL_COVER.replace("mean(retained)", "tvar(retained, 0.7)").replace("0.5, 0.5", "0.75, 0.25")
    Path("model.toml").write_text(text)
    _, output, _ = run("sweep", "model.toml", "--vary", "price=0.3,5", "--regimes", "--json")
    regimes = json.loads(output)["regimes"]
    assert [each["name"] for each in regimes] == ["full cover", "stop loss", "none"]
    ends = [end for each in regimes for end in (each["from"], each["to"])]
    assert ends == pytest.approx([0.3, 1, 1, 1 / 0.3, 1 / 0.3, 5], rel=5e-5)
    status, _, errors = run("sweep", "model.toml", "--vary", "price=2", "--regimes")
    assert status == 2 and "at least two" in errors


@pytest.mark.slow
@pytest.mark.parametrize("name", THEOREMS)
def test_a_theorem_stands_or_falls_with_its_hypothesis(name):
    assert lp.audit(theorem(name, with_hypothesis=False), cases=0).verdict == "confirmed"
    assert lp.audit(theorem(name, with_hypothesis=False)).verdict in ("beaten", "infeasible")
    assert lp.audit(theorem(name, with_hypothesis=True)).verdict == "confirmed"


@pytest.mark.slow
@pytest.mark.parametrize("path", [each for each in sorted(PAPERS.rglob("*.toml")) if "for_all" in each.read_text()])
def test_no_theorem_of_the_papers_is_refuted(path):
    assert lp.audit(path, cases=16).counter_example is None
