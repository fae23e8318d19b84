"""Model files of the first release, which must keep their meaning. The files in format_1/ are never to be edited."""

import tomllib
from pathlib import Path

import pytest

import lpdesign as lp

FOLDER = Path(__file__).with_name("format_1")
# The mean loss, and the objective or the last chance of ruin that the first release gave. The slowest are only read.
RELEASED = {
    "one_period_bands": (12, 48.7580566599),
    "one_period_claim": (10, 0.0489006862412),
    "one_period_grid": (10.5, 0.908579588661),
    "one_period_total": (4.2, 5.90900877456),
    "joint_claim": (1, 2.13889873601),
    "joint_portfolio": (1, None),
    "dynamic_diffusion": (1, 0.00218749120557),
    "dynamic_franchise": (10, 0.795529521768),
    "dynamic_layer": (1, None),
    "programme_table": (1417.5, 2923.03125),
    "programme_lines": (111.242480196, -535.179957),
    "programme_events": (15.1594109387, 83.2240319164),
    "programme_sheet": (1417.5, 2499.97),
    "programme_workbook": (1417.5, 2516.475),
    "programme_oed": (1417.5, 2923.03125),
}
# The first three years that have a loss, with their losses, and the objective on the fresh years.
DRAWN = {
    "programme_lines": ({1: 100.99714966, 2: 82.4823613957, 3: 53.0596477534}, -352.448329326),
    "programme_events": ({5: 39.1350659327, 6: 42.6407868258, 7: 16.0844864996}, 111.122016224),
}
KEYS = {
    "": """format kind title loss define claim minimize maximize subject_to choose grid
        insureds insurer_loading reinsurer_loading utility insurance reinsurance
        control surplus range limit bands spend approximation
        treaties lines years seed return_periods""",
    "loss": """distribution zero_probability count
        file column sheet weight negatives period periods bands separator decimal encoding line event""",
    "grid": "cells top method",
    "spend": "at_most from_surplus",
    "claim": "source cover insurance reinsurance control limit printed assumes tolerance unknowns",
}


@pytest.mark.parametrize("name", RELEASED)
def test_it_means_what_it_meant(name):
    mean, answer = RELEASED[name]
    model = lp.load(FOLDER / f"{name}.toml")
    assert model.loss.mean == pytest.approx(mean)
    if answer and model.kind == "dynamic":
        assert model.solve().survival[-1]["ruin"] == pytest.approx(answer, rel=1e-4)
    elif answer:
        assert model.solve().objective == pytest.approx(answer)


@pytest.mark.parametrize("name", DRAWN)
def test_a_seed_gives_the_years_that_it_gave(name):
    first_years, fresh_objective = DRAWN[name]
    result = lp.load(FOLDER / f"{name}.toml").solve()
    years = result.years().head(3)
    assert dict(zip(map(int, years["year"]), years["loss"], strict=True)) == pytest.approx(first_years, rel=1e-10)
    assert result.fresh["objective"] == pytest.approx(fresh_objective, rel=1e-10)


def test_its_claim_is_judged_as_it_was():
    assert lp.audit(FOLDER / "one_period_bands.toml").verdict == "confirmed"


@pytest.mark.parametrize("table", KEYS)
def test_the_files_use_every_key_of_that_release(table):
    files = [tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8")) for name in RELEASED]
    tables = [file.get(table, {}) for file in files] if table else files
    assert set().union(*tables) == set(KEYS[table].split())


def test_a_model_that_defines_a_later_word_keeps_its_own_meaning():
    def solved(result, income, expenses, commission, largest):
        define = {income: 9000, expenses: f"0.2 * {income}", commission: "0.1 * premium"}
        define |= {f"{largest}(x)": "tvar(x, 0.9)", result: f"{income} - {expenses} + {commission} - net"}
        keys = lp.load(FOLDER / "programme_table.toml").keys
        treaties = {"xl": {"terms": "2000 xs 1000", "price": f"0.05 * {income}"}}
        return lp.ProgrammeModel(
            keys["loss"], treaties=treaties, define=define, minimize=f"{largest}(-{result})"
        ).solve()

    own, renamed = solved("result", "income", "expenses", "commission", "largest"), solved(*"abcde")
    assert own.objective == pytest.approx(renamed.objective)
    assert own.values["commission"] == pytest.approx(0.1 * own.values["premium"]) and own.values["premium"] > 0
    assert own.figures["result"]["tvar"]["0.9"] == pytest.approx(-own.objective)
