"""OED's ReinsInfo and ReinsScope, both ways."""

import hashlib
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.contracts.treaties import Layer, Quote
from lpdesign.problems.programme.placement import Placement
from tests.conftest import EXAMPLES
from tests.plain_books import Book
from tests.plain_programmes import LINES, Table, random_quote

TABLE = Table(np.random.default_rng(6), years=40)
SIMULATED = 'kind = "programme"\nyears = 50\n[lines.a]\ndistribution = "exponential(5)"\ncount = 2\n'
OED = "ReinsNumber,ReinsPeril,PlacedPercent,ReinsCurrency,InuringPriority,ReinsType"
HALF = f"{OED},ReinsPremium\n4,AA1,0.5,CHF,1,QS,9\n"


def model_of(tmp_path, text):
    (tmp_path / "treaties.csv").write_text(text)
    return lp.ProgrammeModel(TABLE.keys, treaties=tmp_path / "treaties.csv", minimize="mean(net)")


def losses_by(column, lines):
    """One year, with losses of 100, 20 and 4 on three lines."""
    frame = pd.DataFrame({"year": 1, column: lines, "loss": [100.0, 20.0, 4.0]})
    return {"file": frame, "column": "loss", "period": "year", "periods": 1, "line": column}


def solved(folder, losses, info=HALF, scope=None):
    (folder / "ri_info.csv").write_text(info)
    if scope:
        (folder / "ri_scope.csv").write_text(scope)
    return lp.ProgrammeModel(losses, treaties=folder / "ri_info.csv").solve()


BY_CLASS = losses_by("class", ["fire", "hull", "crop"])
BY_PERIL = losses_by("peril", ["WTC", "WSS", "QEQ"])


def test_oed_with_decimal_commas(tmp_path):
    model = model_of(tmp_path, f"{OED},OccLimit\n".replace(",", ";") + "1;AA1;0,8;EUR;1;CXL;500.000\n")
    assert model.treaties[0].quote == Quote(0, 500_000, share=(0.8, 0.8))


def test_oed_terms_apply_in_their_order(tmp_path):
    header = f"{OED},CededPercent,OccAttachment,OccLimit,AggAttachment,AggLimit,RiskLimit"
    result = model_of(tmp_path, f"{header}\n1,AA1,0.8,USD,1,CXL,0.5,2,3,1,4,0\n").solve()
    year, amounts = TABLE.amounts(LINES)
    recovered = 0.8 * np.clip(TABLE.annual(year, np.clip(0.5 * amounts - 2, 0, 3)) - 1, 0, 4)
    assert result.figures["ceded"]["mean"] == pytest.approx(TABLE.weights @ recovered)
    assert "no premium is counted" in result.warnings[0]


@pytest.mark.parametrize("seed", range(10))
def test_an_oed_file_reads_back_to_the_same_figures(tmp_path, seed):
    random = np.random.default_rng(seed)
    treaties = {line: random_quote(random, 1)[0] | {"lines": line, "share": random.uniform()} for line in LINES}
    treaties["xl"] = {"lines": ["a", "b"], "order": 2, "price": "1.3 * mean(cover)"}
    treaties["top"] = random_quote(random, 1, "year")[0] | {"lines": "c", "order": 3, "share": 0.9}
    result = lp.ProgrammeModel(
        TABLE.keys, treaties=treaties, minimize="tvar(net, 0.8)", subject_to="xl.premium <= 2"
    ).solve()
    again = lp.ProgrammeModel(TABLE.keys, treaties=lp.report(result.oed(), tmp_path / "ri_info.csv")).solve()
    assert again.years()["net"].tolist() == pytest.approx(result.years()["net"].tolist(), rel=1e-9)


def test_the_command_writes_oed(run, tmp_path):
    (tmp_path / "m.toml").write_text(
        f'{SIMULATED}[treaties.xl]\nterms = "80% po 6 xs 4"\nprice = 2\nreinstatements = [0, 1]\n'
    )
    assert run("solve", "m.toml", "--oed")[0] == 2
    assert run("solve", "m.toml", "--report", "ri.csv", "--oed")[0] == 0
    row = pd.read_csv(tmp_path / "ri.csv").iloc[0]
    fields = ["ReinsType", "OccLimit", "OccAttachment", "PlacedPercent", "Reinstatement", "ReinstatementCharge"]
    assert row[fields].tolist() == ["CXL", 6, 4, 0.8, 2, "0;1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{OED},OccLimit\n1,AA1,1,USD,1,CXL,500.000\n".replace(",", ";"), "'500.000' here is ambiguous"),
        (f"{OED}\n1,AA1,1,USD,1,SS\n", "ReinsType SS is not applied"),
        (f"{OED},RiskLimit\n1,AA1,1,USD,1,CXL,5\n", "RiskLimit is 5"),
        (f"{OED},OccFranchiseDed\n1,AA1,1,USD,1,CXL,5\n", "OccFranchiseDed is 5"),
        (f"{OED}\n1,AA1,0.1,USD,1,QS\n2,AA1,0.1,EUR,1,QS\n", "ReinsCurrency differs"),
        (f"{OED}\n1,WW1,0.1,USD,1,QS\n2,QQ1,0.1,USD,1,QS\n", "ReinsPeril differs"),
        (f"{OED}\n1,AA1,80,USD,1,QS\n", "PlacedPercent must be a share from 0 to 1"),
        (f"{OED},OccLimt\n1,AA1,1,USD,1,CXL,5\n", "Did you mean 'OccLimit'"),
        (f"{OED},AggLimit,AggPeriod\n1,AA1,1,USD,1,CXL,5,730\n", "AggPeriod is 730"),
        (f"{OED},UseReinsDates,ReinsExpiryDate\n1,AA1,1,USD,1,QS,Y,2027-06-30\n", "UseReinsDates is Y"),
    ],
)
def test_what_is_not_applied_or_not_certain_is_refused(tmp_path, text, message):
    with pytest.raises(lp.InputError, match=message):
        model_of(tmp_path, text)


@pytest.mark.parametrize(
    ("losses", "scope", "ceded", "doubt"),
    [
        (BY_CLASS, "ReinsNumber,LOB\n4,fire\n4,Crop\n5,hull\n", 52, "ReinsNumber 5, which ReinsInfo lacks"),
        (BY_CLASS, "ReinsNumber,LOB,Remarks\n04,fire,new\n4e0,crop,\n", 52, ""),
        (BY_CLASS, "reins_number;lob\n4.0;hull\n", 10, ""),
        (BY_CLASS, "ReinsNumber,LOB\n4,fire\n4,\n", 62, ""),
        (BY_CLASS, "ReinsNumber\n4\n", 62, ""),
        (BY_CLASS, "ReinsNumber,PortNumber,LOB\n4,1,hull\n", 10, "one portfolio in the scope"),
        (BY_CLASS, "ReinsNumber,LOB\n4,hull\n4,cyber\n", 10, "cyber, which is not among the lines"),
        (BY_CLASS, "ReinsNumber,LOB,CededPercent\n4,hull,0.3\n", 10, "CededPercent of ReinsScope is not applied"),
        (BY_CLASS, None, 62, "No ReinsScope was found"),
        (losses_by("land", ["GB", "FR", "DE"]), "ReinsNumber,CountryCode\n4,FR\n4,DE\n", 12, ""),
        (losses_by("AccNumber", [1, 2, 3]), "ReinsNumber,PortNumber,AccNumber\n4,1,003\n", 2, "one portfolio"),
        (losses_by("book", [1, 2, 3]), "ReinsNumber,PortNumber\n4,2\n", 10, "taken to be the PortNumber"),
    ],
)
def test_a_treaty_covers_its_scope(tmp_path, losses, scope, ceded, doubt):
    result = solved(tmp_path, losses, scope=scope)
    assert result.figures["ceded"]["mean"] == pytest.approx(ceded)
    assert [doubt in each for each in result.model.data_warnings] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("scope", "message"),
    [
        ("ReinsNumber,LOB\n5,fire\n", "no row for ReinsNumber 4"),
        ("ReinsNumber,LOB,LocNumber\n4,fire,L7\n", "limits treaties by LocNumber"),
        ("ReinsNumber,PortNumber\n4,East\n4,West\n", "limits treaties by PortNumber"),
        ("ReinsNumber,LOB\n4,cyber\n", "limits treaties by LOB"),
        ("ReinsNumber,Region\n4,fire\n", "'Region' is not a field of ReinsScope"),
        ("ReinsNumber,LOB\n", "no row for ReinsNumber 4"),
    ],
)
def test_a_scope_that_the_losses_cannot_follow_is_refused_unless_it_is_waived(tmp_path, scope, message):
    with pytest.raises(lp.InputError, match=message):
        solved(tmp_path, BY_CLASS, scope=scope)
    waived = lp.ProgrammeModel(BY_CLASS, treaties={"file": tmp_path / "ri_info.csv", "scope": False})
    assert not waived.data_warnings
    assert waived.solve().figures["ceded"]["mean"] == pytest.approx(62)


def test_a_scope_under_another_name(tmp_path):
    (tmp_path / "SourceReinsScope.csv").write_text("ReinsNumber,LOB\n4,hull\n")
    assert solved(tmp_path, BY_CLASS).figures["ceded"]["mean"] == pytest.approx(10)
    (tmp_path / "old scope.csv").write_text("ReinsNumber,LOB\n4,crop\n")
    with pytest.raises(lp.InputError, match="Say which"):
        solved(tmp_path, BY_CLASS)
    named = {"file": tmp_path / "ri_info.csv", "scope": pd.DataFrame({"ReinsNumber": [4], "LOB": ["fire"]})}
    assert lp.ProgrammeModel(BY_CLASS, treaties=named).treaties[0].lines == ("fire",)


@pytest.mark.parametrize(("perils", "ceded"), [("WW1", 60), ("WW2", 50), ("qq1; WSS", 12), ("AA1", 62)])
def test_perils_are_applied_where_they_are_the_lines(tmp_path, perils, ceded):
    assert solved(tmp_path, BY_PERIL, HALF.replace("AA1", perils)).figures["ceded"]["mean"] == pytest.approx(ceded)


def test_a_treaty_on_none_of_the_losses_perils_is_refused(tmp_path):
    with pytest.raises(lp.InputError, match="ReinsPeril of treaty_4, ORF"):
        solved(tmp_path, BY_PERIL, HALF.replace("AA1", "ORF"))


@pytest.mark.parametrize(
    "info",
    [
        HALF.replace("ReinsPeril", "ReinsPerilCode").replace("PlacedPercent", "Placement Percent"),
        f"{OED},DeemedPercentPlaced,TreatyShare,AggPeriod,UseReinsDates\n4,AA1,0.5,CHF,1,QS,1,0.3,30,Y\n",
        f"{OED},OccLimit,Reinstatement,ReinstatementCharge\n4,AA1,0.5,CHF,1,QS,0,99,0\n",
        f"{OED}\n4,ORF;OSF,0.2,CHF,1,QS\n5,OSF;ORF,0.2,CHF,1,QS\n6,OO1,0.1,CHF,1,QS\n",
    ],
    ids=["early names", "inert terms", "nothing to reinstate", "the same perils"],
)
def test_what_changes_no_recovery_is_read(tmp_path, info):
    assert solved(tmp_path, BY_CLASS, info).figures["ceded"]["mean"] == pytest.approx(62)


def test_the_released_column_of_lines_is_read_and_goes_back_as_a_scope(tmp_path):
    result = solved(tmp_path, BY_CLASS, f"{OED},Lines\n4,AA1,0.5,CHF,1,QS,fire;crop\n")
    assert result.figures["ceded"]["mean"] == pytest.approx(52)
    assert "Lines" not in pd.read_csv(lp.report(result.oed(), tmp_path / "new.csv"))
    scope = pd.read_csv(tmp_path / "new_scope.csv")
    assert scope[["ReinsNumber", "LOB"]].values.tolist() == [[4, "fire"], [4, "crop"]]


def test_a_round_trip_keeps_numbers_perils_currency_and_scope(tmp_path):
    header = f"{OED},ReinsLayerNumber,CededPercent,OccLimit,OccAttachment,ReinsInceptionDate"
    rows = ["9,WW2,0.9,JPY,1,CXL,2,0.5,5,15,2027-04-01", "2,QQ1,1,JPY,2,QS,1,0.25,0,0,2027-04-01"]
    scope = "ReinsNumber,PortNumber,LOB\n9,P1,fire\n2,P1,hull\n2,P1,crop\n"
    lp.report(solved(tmp_path, BY_CLASS, "\n".join([header, *rows]), scope).oed(), tmp_path / "out" / "ri_info.csv")
    for name in ("ri_info.csv", "ri_scope.csv"):
        given, back = pd.read_csv(tmp_path / name), pd.read_csv(tmp_path / "out" / name)
        assert back[given.columns].values.tolist() == given.values.tolist()


@pytest.mark.parametrize("line", ["+5m", "=total", "fire; theft", "007", "a, b"])
def test_any_name_of_a_line_reads_back(tmp_path, line):
    losses = losses_by("class", ["fire", line, "crop"])
    treaties = {"qs": {"lines": [line], "terms": "quota share", "share": 0.5, "price": 9}}
    path = lp.report(lp.ProgrammeModel(losses, treaties=treaties).solve().oed(), tmp_path / "ri_info.csv")
    assert lp.ProgrammeModel(losses, treaties=path).solve().figures["ceded"]["mean"] == pytest.approx(10)


def test_text_fits_the_fields_of_the_standard():
    keys = {"terms": "6 xs 4", "share": 1, "price": 2, "reinstatements": [1 / 3, 2 / 3, 1 / 7, 1 / 9]}
    (row,) = lp.ProgrammeModel(BY_CLASS, treaties={"long " * 9: keys}).solve().oed().to_dict()["rows"]
    assert len(row["ReinsName"]) <= 30 and len(row["ReinstatementCharge"]) <= 50 and "RiskLevel" in row
    assert list(map(float, row["ReinstatementCharge"].split(";"))) == pytest.approx(keys["reinstatements"])


def test_the_scope_is_an_input_of_the_model(tmp_path):
    result = solved(tmp_path, BY_CLASS, scope="ReinsNumber,LOB\n4,fire\n")
    with pytest.raises(lp.InputError, match="would overwrite"):
        lp.report(result.oed(), tmp_path / "ri.csv")
    checksum = hashlib.sha256((tmp_path / "ri_scope.csv").read_bytes()).hexdigest()
    assert checksum in lp.report(result, tmp_path / "report.csv").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ods_tools"), reason="needs the command ods_tools, of the package ods-tools")
@pytest.mark.parametrize("name", ["design", "quotes"])
def test_the_renewal_passes_the_validator_of_oasis(tmp_path, name):
    def check():
        files = [f"--{each.stem.replace('_', '-')}={each.name}" for each in tmp_path.glob("*.csv")]
        run = subprocess.run(["ods_tools", "check", *files], cwd=tmp_path, capture_output=True, text=True)
        return run.returncode, run.stdout + run.stderr

    # The validator takes no treaties without an exposure.
    (tmp_path / "location.csv").write_text(
        "PortNumber,AccNumber,LocNumber,CountryCode,LocPerilsCovered,BuildingTIV,LocCurrency\n1,1,1,GB,AA1,1,GBP\n"
    )
    (tmp_path / "account.csv").write_text(
        "PortNumber,AccNumber,AccCurrency,PolNumber,PolPerilsCovered\n1,1,GBP,1,AA1\n"
    )
    path = lp.report(lp.load(EXAMPLES / "renewal" / f"{name}.toml").solve().oed(), tmp_path / "ri_info.csv")
    status, said = check()
    assert status == 0 and "WARNING" not in said and "ERROR" not in said, said
    pd.read_csv(path).assign(Lines="property").to_csv(path, index=False)
    assert "'Lines' is not a valid" in check()[1]


RISKS = {"file": pd.DataFrame({"year": 1, "event": [1, 1, 1, 2], "loss": [40.0, 20, 8, 12]}), "column": "loss"}
RISKS |= {"period": "year", "periods": 1, "event": "event"}
OF_RISKS = f"{OED},CededPercent,RiskAttachment,RiskLimit,OccLimit,OccAttachment,RiskLevel\n"


@pytest.mark.parametrize(
    ("row", "recovery"),
    [
        ("PR,0.5,5,10,12,0,LOC", 0.8 * (min(10 + 5 + 0, 12) + 1)),
        ("PR,1,5,0,0,0,LOC", 0.8 * (35 + 15 + 3 + 7)),
        ("QS,0.5,0,8,0,0,LOC", 0.8 * (8 + 8 + 4 + 6)),
    ],
)
def test_risk_terms_apply_to_the_ceded_part_of_each_row(tmp_path, row, recovery):
    result = solved(tmp_path, RISKS, f"{OF_RISKS}1,AA1,0.8,USD,1,{row}\n")
    assert result.figures["ceded"]["mean"] == pytest.approx(recovery)
    assert "Each row of the losses is taken for one risk at the RiskLevel LOC." in result.warnings


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["PR,1,5,10,0,3,LOC"], "OccAttachment is 3, a term that lpdesign does not apply to this PR"),
        (["QS,1,5,10,0,0,LOC"], "RiskAttachment is 5"),
        (["PR,1,5,10,0,0,LOC", "PR,1,15,10,0,0,ACC"], r"RiskLevel differs between rows \(ACC and LOC\)"),
    ],
)
def test_risk_terms_that_are_not_applied_are_refused(tmp_path, rows, message):
    with pytest.raises(lp.InputError, match=message):
        solved(tmp_path, RISKS, OF_RISKS + "".join(f"{n},AA1,1,USD,1,{row}\n" for n, row in enumerate(rows, 1)))


@pytest.mark.parametrize("seed", range(8))
def test_a_book_reads_back_but_for_what_oed_says_that_it_left_out(tmp_path, seed):
    model = Book(seed).model()
    result = model.solve()
    again = lp.ProgrammeModel(model.keys["loss"], treaties=lp.report(result.oed(), tmp_path / "ri_info.csv")).solve()
    words = ["cover", "premium", "reinstatement_premium"]
    assert again.years()[words].to_numpy() == pytest.approx(result.years()[words].to_numpy(), rel=1e-9)
    for key in ("commission", "adjustment"):
        said = " ".join(each for each in result.oed().to_dict()["warnings"] if key in each)
        assert re.findall(r"t\d+", said) == [name for name, keys in model.keys["treaties"].items() if key in keys]


def test_the_command_says_what_oed_cannot_hold(run, tmp_path):
    (tmp_path / "m.toml").write_text(
        f'{SIMULATED}[treaties.qs]\nterms = "QS"\nshare = 1\nprice = 9\ncommission = 0.2\n'
    )
    status, _, errors = run("solve", "m.toml", "--oed", "--report", "ri_info.csv")
    assert status == 0 and "OED has no field for the commission of qs" in errors


def test_chosen_terms_are_written_as_they_were_chosen():
    treaty = {"attachment": [5, 30], "limit": [5, 40], "round_to": 5, "rate_on_line": 0.1}
    model = lp.ProgrammeModel(RISKS, treaties={"xl": treaty}, minimize="mean(net)")
    in_force = lp.ProgrammeModel(RISKS, treaties={"xl": {"terms": "1 xs 1", "share": 1, "price": 1}}).solve()
    result = replace(in_force, model=model, placement=Placement(model, model.treaties, {"xl": Layer(10, 20, 0, 1)}))
    (row,) = result.oed().to_dict()["rows"]
    assert (row["OccAttachment"], row["OccLimit"], row["ReinsPremium"]) == (10, 20, 2)
