import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import EXAMPLES, PAPERS, ROOT

TAIL = EXAMPLES / "tail_protection.toml"


def test_json_is_strict_and_alone(run):
    status, output, _ = run("solve", TAIL, "--json", "--set", "budget=2 * 5000", "--report", "out/treaty.md")
    found = json.loads(output, parse_constant=pytest.fail)
    assert (status, found["values"]["premium"], found["contract"]["segments"][-1]["to"]) == (
        0,
        pytest.approx(10_000),
        None,
    )
    assert found["loss"]["count"] == 2000


@pytest.mark.parametrize(
    ("arguments", "expected", "message"),
    [
        (["solve", TAIL, "--set", "budgit=1"], 2, "Did you mean 'budget'"),
        (["solve", TAIL, "--set", "budget=-1"], 3, "premium <= budget"),
        (["solve", "missing.toml"], 2, "no such file"),
        (["audit", TAIL], 2, "no [claim]"),
        (["compare", TAIL, "--against", "5 over 2"], 2, "not a treaty"),
        (["sweep", TAIL, "--vary", "budget=1:2"], 2, "START:STOP:COUNT"),
    ],
)
def test_a_failure_says_why_and_leaves_the_report(run, arguments, expected, message):
    Path("treaty.html").write_text("earlier")
    status, _, errors = run(*arguments, "--report", "treaty.html")
    assert (status, Path("treaty.html").read_text()) == (expected, "earlier")
    assert message in errors


def test_files_of_the_user_are_never_overwritten(run):
    run("examples", "demo")
    assert run("solve", "demo/tail_protection.toml", "--report", "demo/data/claims.csv")[0] == 2
    Path("demo/portfolio.toml").write_text("mine")
    assert (run("examples", "demo")[0], Path("demo/portfolio.toml").read_text()) == (2, "mine")


def test_the_examples_are_copied_to_the_paths_that_are_listed(run):
    listed = run("examples")[1].splitlines()
    run("examples", "demo")
    copied = {path.relative_to("demo").as_posix() for path in Path("demo").rglob("*.toml")}
    assert copied == {line for line in listed if line.endswith(".toml")}
    assert {"tail_protection.toml", "classical/borch.toml", "schmidli_2001/diffusion.toml"} <= copied
    assert Path("demo/data/claims.csv").exists() and max(map(len, listed)) <= 80


def test_several_audits_get_an_index(run):
    models = PAPERS / "classical" / "borch.toml", PAPERS / "kaluszka_2005" / "false_modified_variance.toml"
    status, output, _ = run("audit", *models, "--json", "--report", "pages")
    assert (status, [row["verdict"] for row in json.loads(output)["rows"]]) == (1, ["confirmed", "infeasible"])
    assert 'href="borch.html"' in Path("pages/index.html").read_text("utf-8") and Path("pages/borch.html").exists()


def test_files_of_one_name_in_two_folders_each_get_a_checksum(run):
    for folder, amounts in {"north": "1\n2", "south": "3\n4"}.items():
        Path(folder).mkdir()
        Path(folder, "claims.csv").write_text(f"loss\n{amounts}\n")
        Path(folder, "model.toml").write_text('minimize = "mean(retained)"\n[loss]\nfile = "claims.csv"')
    rows = json.loads(run("solve", "north", "south", "--json", "--report", "all.md")[1])["rows"]
    assert [row["label"] for row in rows] == ["model", "model-2"]
    assert all(row["loss"]["sha256"] in Path("all.md").read_text("utf-8") for row in rows)


def process(folder, *arguments, stdout=subprocess.PIPE, **environment):
    """Runs Python in a folder, as a process of its own."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, stdout=stdout, stderr=subprocess.PIPE
    )


def test_a_typo_is_reported_without_cvxpy(tmp_path):
    (tmp_path / "typo.toml").write_text('minimize = "varianse(retained)"\n[loss]\ndistribution = "exponential(1)"')
    errors = process(tmp_path, "-X", "importtime", "-m", "lpdesign", "solve", "typo.toml").stderr
    assert b"Did you mean 'variance'" in errors and b"cvxpy" not in errors


def test_an_audit_keeps_its_status_when_the_reader_leaves(tmp_path):
    (tmp_path / "model.toml").write_text(
        'minimize = "mean(retained)"\n[loss]\ndistribution = "discrete([1], [1])"\n[claim]\ncover = "0"'
    )
    reader, writer = os.pipe()
    os.close(reader)
    done = process(tmp_path, "-m", "lpdesign", "audit", "model.toml", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_an_ascii_locale_and_a_notebooks_backend(tmp_path):
    text = 'title = "Sch\u00e4den \u20ac"\nminimize = "mean(retained)"\n[loss]\nfile = "sch\u00e4den.csv"'
    (tmp_path / "mod\u00e8le.toml").write_text(text, "utf-8")
    (tmp_path / "sch\u00e4den.csv").write_text("loss\n1\n2\n")
    environment = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "MPLBACKEND": "not_installed"}
    done = process(tmp_path, "-m", "lpdesign", "solve", "mod\u00e8le.toml", "--report", "r\u00e9.md", **environment)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "r\u00e9.md").read_text("utf-8")
    assert "Sch\u00e4den \u20ac" in page and "mod\u00e8le.toml" in page and "sch\u00e4den.csv" in page
    assert (tmp_path / "r\u00e9.chart1.svg").exists()


def test_an_error_is_wrapped_for_a_terminal_alone(run, monkeypatch):
    formula = "1 + " * 20 + "budgit"
    piped = run("solve", TAIL, "--set", f"budget={formula}")[2].splitlines()
    monkeypatch.setattr("lpdesign.streams.is_terminal", lambda stream: True)
    monkeypatch.setenv("COLUMNS", "50")
    shown = run("solve", TAIL, "--set", f"budget={formula}")[2].splitlines()
    assert len(piped) == 3
    assert " ".join(shown[:-2]) == piped[0]
    assert all(len(line) <= 50 for line in shown[:-2] if " " in line)
    assert shown[-2:] == piped[-2:]


def test_a_whole_number_that_was_set_is_reported_as_typed(run):
    run("solve", TAIL, "--set", "budget=5000", "--report", "treaty.md")
    assert re.search(r"budget = 5000(?![.\d])", Path("treaty.md").read_text())
