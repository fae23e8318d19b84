"""Every bundled model, against the verdicts and figures that docs/papers.md and reports/ state."""

import re

import pytest

import lpdesign as lp
from lpdesign.reporting import markdown
from reports import make, paper_tables
from tests.conftest import EXAMPLES, PAPERS, ROOT
from tests.joint_catalogue import ANSWERS

NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def names_in(folder):
    return [path.relative_to(folder).with_suffix("").as_posix() for path in sorted(folder.rglob("*.toml"))]


def rows_of(text):
    """The cells of each row of a Markdown page's tables."""
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("|")]


def report(name):
    return (ROOT / "reports" / f"{name}.md").read_text("utf-8")


def numbers(text):
    return [float(each.replace(",", "")) for each in NUMBER.findall(text)]


@pytest.mark.parametrize("name", names_in(EXAMPLES))
def test_an_example_is_solved(name):
    assert lp.load(EXAMPLES / f"{name}.toml").solve().status == "optimal"


@pytest.mark.parametrize("name", names_in(PAPERS))
def test_a_claim_gets_its_published_verdict(name):
    audit = lp.audit(PAPERS / f"{name}.toml")
    listed = next(row for row in rows_of((ROOT / "docs" / "papers.md").read_text("utf-8")) if f"/{name}.toml" in row[1])
    _, verdict, claimed, optimum, _ = next(row for row in rows_of(report("README")) if row[0] == name)
    assert audit.verdict == verdict == listed[-1]
    assert (audit.verdict == "confirmed") == ("false_" not in name)
    cells = audit.brief().cells
    figures = [cells[key] for key in ("claimed", "optimum") if cells[key] is not None]
    assert figures == pytest.approx(numbers(f"{claimed} {optimum}"), rel=1e-5, abs=1e-9)
    for each in audit.figures if audit.verdict == "confirmed" else ():
        assert each.numerical is None or each.numerical == pytest.approx(each.analytic, rel=1e-4, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*paper_tables.PAGES, *make.AUDITS, "quotes"])
def test_a_kept_report_has_the_figures_of_today(name):
    """Only the numbers in tables are compared, so that a change of wording makes no report stale."""
    texts = markdown.write(make.document_of(name), name)[f"{name}.md"], report(name)
    fresh, kept = (numbers(" ".join(" ".join(row) for row in rows_of(text))) for text in texts)
    assert kept and fresh == pytest.approx(kept, rel=2e-3, abs=1e-7)


def test_the_kept_joint_tables_hold_the_known_answers():
    rows = [row for row in rows_of(report("golubin_2016")) if row[-1] == "confirmed"]
    known = [case for name, case in ANSWERS.items() if name.startswith("table") and name.endswith("exact")]
    for column, name in ((4, "k"), (5, "k"), (8, "a")):
        found = sorted(float(row[column]) for row in rows)
        assert found == pytest.approx(sorted(case[name] for case in known), abs=2e-4)
