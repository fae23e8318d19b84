"""The docs' commands and models run, and give the output that the docs show."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import lpdesign as lp
from tests.conftest import EXAMPLES, ROOT

BOOK = EXAMPLES / "book"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def follow(page, run, monkeypatch):
    """Runs a page's commands in turn, checks each output that it shows, and gives their exit statuses."""
    statuses = []
    for language, text in re.findall(r"```(sh|text)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        if language == "text":
            assert text in statuses[-1][1]
            continue
        for program, *arguments in map(shlex.split, text.splitlines()):
            if program == "cd":
                monkeypatch.chdir(*arguments)
            else:
                statuses.append(run(*arguments))
    return [status for status, _, _ in statuses]


def test_the_readme_shows_the_model_that_it_runs(run):
    command = shlex.split(blocks("README.md", "sh")[0].rpartition("&&")[2])
    model = ROOT / command[2]
    status, output, _ = run(command[1], model, *command[3:])
    assert (status, blocks("README.md", "toml")) == (0, [model.read_text("utf-8")])
    assert blocks("README.md", "text")[0] in output


def test_the_readme_audit(run):
    command, _, shown = blocks("README.md", "console")[0].partition("\n")
    status, output, _ = run("audit", ROOT / command.split()[-1])
    assert status == 1 and shown in output


def test_the_tutorial(run, monkeypatch):
    assert set(follow("docs/tutorial.md", run, monkeypatch)) == {0}
    written = {"paper.html", "frontier.html", "spread.html", "renewal.xlsx", "ri_info.csv", "ri_scope.csv"}
    assert written <= {path.name for path in Path().iterdir()}
    assert blocks("docs/tutorial.md", "csv") == [(BOOK / "quotes.csv").read_text("utf-8")]
    *parts, own_table = blocks("docs/tutorial.md", "toml")
    assert all(part in (BOOK / "book.toml").read_text("utf-8") for part in parts)
    Path("years.csv").write_text(
        "year,line,event,kind,loss\n1,motor,1,small,60\n1,property,2,large,30\n1,property,2,large,5\n"
    )
    stated = (BOOK / "book.toml").read_text("utf-8").replace("years = 50_000", "")
    Path("own.toml").write_text(stated.partition("[lines.")[0] + own_table + stated[stated.index("[treaties.") :])
    assert lp.load("own.toml").years.gross[0] == 95


def test_from_a_theorem_to_a_verdict(run, monkeypatch):
    model, hypothesis = blocks("docs/theorem.md", "toml")
    Path("theorem.toml").write_text(model)
    Path("mended.toml").write_text(model.replace("[claim]\n", f"[claim]\n{hypothesis}"))
    assert follow("docs/theorem.md", run, monkeypatch) == [0, 1, 0, 0, 1]
    assert subprocess.run([sys.executable, "check.py"], capture_output=True).returncode == 0


def test_the_models_in_the_reference(run):
    models = blocks("docs/models.md", "toml")
    assert models
    for text in models:
        Path("model.toml").write_text(text)
        assert lp.load("model.toml").solve().status == "optimal"


def test_the_whole_book(run):
    Path("book.toml").write_text(blocks("docs/books.md", "toml")[0])
    result = lp.load("book.toml").solve()
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.figures["result"]["tvar"]["0.99"] == pytest.approx(-45)


@pytest.mark.parametrize(("page", "printed"), [("README.md", "50 xs"), ("docs/commands.md", "50% po 20 xs 10")])
def test_the_python_in_the_docs(run, capsys, page, printed):
    for code in blocks(page, "python"):
        exec(code, {})
    assert printed in capsys.readouterr().out


def test_every_link_leads_to_a_file():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("reports/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))]
    assert links and [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
