"""Lines that are stated apart: small claims, policy limits, tables of years, and the copula that joins them."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lpdesign as lp

MOTOR = {"attritional": "gamma(mean=140, cv=0.06)", "distribution": "single_pareto(shape=2.5, minimum=1)"}
MOTOR |= {"count": "poisson(mean=4)", "policy_limit": 5, "income": 200}
SMALL = {"attritional": "lognormal(mean=30, cv=0.3)"}
ROWS = pd.DataFrame(
    {
        "year": [1, 1, 1, 3, 4, 4, 4],
        "event": ["Ann", "Ann", "Bob", "Cy", "Di", "Di", "Di"],
        "line": ["fire", "marine", "fire", "marine", "fire", "marine", "fire"],
        "loss": [10.0, 3, 7, 5, 30, 20, 1],
    }
)
TABLE = {"file": ROWS, "column": "loss", "period": "year", "periods": 5, "event": "event"}
FIRE, MARINE = (TABLE | {"only": {"line": line}} for line in ("fire", "marine"))
EVENTS = {"file": pd.DataFrame({"id": [1, 2], "rate": [0.1, 0.2], "loss": [10.0, 20.0]}), "column": "loss"}
EVENTS |= {"event": "id", "weight": "rate", "count": "poisson"}


def book(lines, *correlation, copula=None, **keys):
    if correlation or copula:
        keys["dependence"] = {"correlation": list(correlation), "copula": copula or "gaussian"}
    return lp.ProgrammeModel(lines=lines, treaties={"xl": {"terms": "100 xs 2", "price": 1, "share": 1}}, **keys)


def years_of(table, line):
    """The amounts of a line's rows in each year."""
    found = [[] for _ in range(table.years)]
    own = table.line == table.lines.index(line)
    for year, amount in zip(table.year_labels[table.year[own]], table.amounts[own], strict=True):
        found[year - 1].append(amount)
    return found


def totals(table, *lines):
    return sum(np.array([sum(year) for year in years_of(table, line)]) for line in lines)


def test_small_claims_are_no_occurrence_and_have_no_policy_limit():
    result = book({"motor": MOTOR, "home": SMALL}, years=20_000).solve()
    capped_claim = 1 + (1 - 5**-1.5) / 1.5
    gross = result.figures["gross"]
    assert gross["mean"] == pytest.approx(170 + 4 * capped_claim, abs=4 * gross["std"] / 20_000**0.5)
    assert gross["oep"]["100"] == 5
    assert result.treaties["xl"]["expected_recovery"] == pytest.approx(4 * (2**-1.5 - 5**-1.5) / 1.5, rel=0.04)


def test_a_policy_limit_gives_claims_a_finite_mean():
    line = {"distribution": "pareto(shape=0.8, scale=1)", "count": 1, "policy_limit": 50}
    assert book({"a": line}, years=10).data_warnings == []


def test_new_keys_leave_the_claims_of_a_seed_as_they_were():
    plain = {key: MOTOR[key] for key in ("distribution", "count")}
    before, after = (book({"motor": each}, years=50).years.table for each in (plain, MOTOR))
    assert after.amounts[after.is_claim].tolist() == np.minimum(before.amounts, 5).tolist()


def test_a_table_is_repeated_whole_beside_a_simulated_line():
    assert book({"fire": FIRE, "home": SMALL}).years.table.years == 5
    model = book({"fire": FIRE | {"policy_limit": 25}, "home": SMALL}, years=15)
    for table in (model.years.table, model.simulation.drawn(stream=1)):
        assert years_of(table, "fire") == [[10, 7], [], [], [25, 1], []] * 3
    assert len(set(totals(model.years.table, "home"))) == 15
    report = str(book({"fire": FIRE, "home": SMALL}, minimize="mean(net)").solve())
    assert "Those of fire are still the table's" in " ".join(report.split())


def test_a_lines_table_may_mark_attritional_rows():
    gross = book({"fire": TABLE | {"attritional": {"line": "fire"}}}).solve().figures["gross"]
    assert (gross["oep"]["5"], gross["aep"]["5"]) == (20, 51)


@pytest.mark.parametrize("are_apart", [False, True])
def test_lines_of_one_table_or_one_catalogue_share_their_years_and_events(are_apart):
    lines = {"fire": FIRE, "marine": MARINE}
    if are_apart:
        lines = {name: TABLE | {"file": ROWS[ROWS["line"] == name]} for name in lines}
    model = book(lines)
    whole = lp.ProgrammeModel(TABLE | {"line": "line"}, treaties=model.keys["treaties"])
    assert model.solve().to_dict()["figures"] == whole.solve().to_dict()["figures"]
    assert model.solve().fresh is None
    assert any("same events in the same years" in each for each in model.data_warnings) == are_apart


def test_unrelated_tables_meet_year_by_year_and_share_no_event():
    other = pd.DataFrame({"year": [3, 4], "event": ["Ann", "Bob"], "loss": [2.0, 9.0]})
    model = book({"fire": FIRE, "other": TABLE | {"file": other}})
    assert totals(model.years.table, "fire", "other").tolist() == [17, 0, 2, 40, 0]
    assert (model.solve().figures["gross"]["oep"]["5"], model.data_warnings) == (31, [])


@pytest.mark.parametrize("copula", ["gaussian", "t(df=3)"])
def test_each_line_keeps_its_years_and_kendalls_tau_is_the_copulas(copula):
    lines, years = {"motor": MOTOR, "home": SMALL, "farm": SMALL}, 6000
    model = book(lines, ["motor", "home", 0.6], ["farm", "home", -0.3], copula=copula, years=years)
    alone = book(lines, years=years).years.table
    for line in lines:
        assert sorted(years_of(model.years.table, line)) == sorted(years_of(alone, line))
    for table in (model.years.table, model.simulation.drawn(stream=1)):
        for one, other, rho in (("motor", "home", 0.6), ("home", "farm", -0.3), ("motor", "farm", 0)):
            tau = 2 * np.arcsin(rho) / np.pi
            # Daniels and Kendall's bound on the standard error.
            within = 2 * np.sqrt(2 * (1 - tau**2) / years)
            assert stats.kendalltau(totals(table, one), totals(table, other))[0] == pytest.approx(tau, abs=within)


def test_the_t_copula_brings_bad_years_together_even_with_no_correlation():
    table = book({"a": SMALL, "b": SMALL}, copula="t(2)", years=20_000).years.table
    are_bad = [totals(table, line) > np.quantile(totals(table, line), 0.95) for line in "ab"]
    level = stats.t(2).ppf(0.05)
    chance = stats.multivariate_t([0, 0], df=2).cdf([level, level], random_state=1)
    assert np.mean(are_bad[0] & are_bad[1]) == pytest.approx(chance, abs=4 * np.sqrt(chance / 20_000))


@pytest.mark.parametrize("block", [(FIRE, MARINE), (EVENTS, EVENTS)])
def test_a_block_moves_as_one(block):
    lines = {"a": block[0], "b": block[1], "home": SMALL}
    joint, apart = (book(lines, *pairs, years=200).years.table for pairs in ([["b", "home", 1]], []))
    pairs = [sorted(zip(years_of(table, "a"), years_of(table, "b"), strict=True)) for table in (joint, apart)]
    assert pairs[0] == pairs[1]
    assert np.all(np.diff(totals(joint, "a", "b")[np.argsort(totals(joint, "home"))]) >= 0)


def test_a_sweep_varies_a_correlation_and_a_model_travels_with_it():
    model = book({"a": SMALL, "b": SMALL}, ["a", "b", "rho"], define={"rho": 0}, years=300)
    for rho in (-1, 1):
        table = pickle.loads(pickle.dumps(model.with_values({"rho": rho}))).years.table
        assert stats.kendalltau(totals(table, "a"), totals(table, "b"))[0] == pytest.approx(rho)


def test_a_resample_draws_the_years_of_a_block_together_and_joins_them_alike(monkeypatch):
    model = book({"fire": FIRE, "marine": MARINE, "home": SMALL}, ["fire", "home", 1], years=50)
    tables, solve = [], lp.ProgrammeModel.solve
    monkeypatch.setattr(lp.ProgrammeModel, "solve", lambda self, **keys: tables.append(self.years.table) or solve(self))
    lp.resample(model, times=5, jobs=1)
    assert len({totals(table, "fire").sum() for table in tables}) > 1
    for table in tables:
        pairs = set(zip(totals(table, "fire"), totals(table, "marine"), strict=True))
        assert pairs <= {(17, 3), (0, 5), (31, 20), (0, 0)}
        assert np.all(np.diff(totals(table, "fire", "marine")[np.argsort(totals(table, "home"))]) >= 0)


def test_correlations_that_cannot_all_hold_are_refused_with_the_nearest_that_can():
    lines = dict.fromkeys("abc", SMALL)
    with pytest.raises(lp.InputError, match="cannot all hold") as error:
        book(lines, ["a", "b", 1], ["b", "c", 1], years=10)
    nearest = [json.loads(each) for each in re.findall(r'\[".*?\]', str(error.value))]
    # The example in Higham (2002), Computing the nearest correlation matrix.
    assert [each[2] for each in nearest] == pytest.approx([0.7607, 0.1573, 0.7607], abs=2e-3)
    assert book(lines, *nearest, years=10).years.table.years == 10


PAIR = {"a": SMALL, "b": SMALL}
WEIGHTED = ROWS.assign(chance=ROWS["year"] / 10)


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        ({"a": FIRE}, {"years": 12}, "has 5 years, which do not divide years = 12.* multiple of 5"),
        ({"a": FIRE, "b": TABLE | {"file": ROWS[:2], "periods": 3}}, {}, "has 3 years, which do not.* multiple of 15"),
        ({"a": FIRE, "b": MARINE | {"periods": 10}}, {}, "share their years, so each needs the same periods"),
        ({"a": TABLE | {"file": WEIGHTED, "weight": "chance"}}, {}, "must be equally likely"),
        ({"a": {"file": ROWS, "column": "loss"}}, {}, r"\[lines.a\]: It needs a count"),
        ({"a": {"distribution": "exponential(1)"}}, {}, "It needs a count"),
        ({"a": {"income": 5}}, {}, "It has no losses"),
        ({"a": SMALL | {"policy_limit": 5}}, {}, "the line has only attritional losses"),
        ({"a": MOTOR | {"policy_limit": 0}}, {}, "policy_limit: It must be above 0"),
        ({"a": MOTOR | {"attritional": {"kind": "small"}}}, {}, "marks rows only in a table of years"),
        ({"a": {"attritional": "poisson(3)"}}, {}, r"\[lines.a\] attritional.* not a distribution of amounts"),
        ({"a": {"attritional": 140}}, {}, "attritional is not a number, but the law"),
        (PAIR, {"dependence": {"copula": "clayton"}}, 'copula must be "gaussian"'),
        (PAIR, {"dependence": {"copula": "t(df=0)"}}, "df must be at least 1"),
        (PAIR, {"dependence": {"correlations": []}}, "Did you mean 'correlation'"),
        (PAIR, {"dependence": {"correlation": 0.3}}, "must list pairs of lines"),
        (PAIR, {"dependence": {"correlation": [[1, 0.3], [0.3, 1]]}}, "must list pairs of lines"),
        (PAIR, {"dependence": {"correlation": [["a", "c", 0.3]]}}, "There is no line 'c'"),
        (PAIR, {"dependence": {"correlation": [["a", "a", 0.3]]}}, "a is named twice"),
        (PAIR, {"dependence": {"correlation": [["a", "b", 30]]}}, "must be from -1 to 1, not 30"),
        (PAIR, {"dependence": {"correlation": [["a", "b", 0.3], ["b", "a", 0.4]]}}, "A pair has only one"),
        ({"a": FIRE, "b": MARINE}, {"dependence": {"correlation": [["a", "b", 0.3]]}}, "share their events or their"),
        ({"a": EVENTS, "b": EVENTS}, {"dependence": {"correlation": [["a", "b", 0]]}}, "share their events or their"),
    ],
)
def test_bad_input(lines, keys, message):
    with pytest.raises(lp.InputError, match=message):
        book(lines, **keys)
