import ast
import re

import pytest

import lpdesign as lp
from tests.conftest import ROOT

PARTS = ["losses", "formulas", "contracts", "solvers", "problems", "theory", "studies", "reporting"]
PACKAGE = ROOT / "lpdesign"


def imported(path):
    """The modules that a file imports, within functions too."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    found = {
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    return found | {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}


def parts_used(part):
    return {
        name.split(".")[1]
        for path in (PACKAGE / part).rglob("*.py")
        for name in imported(path)
        if name.startswith("lpdesign.")
    }


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_from_those_above_it(part):
    assert parts_used(part) and parts_used(part).isdisjoint(PARTS[PARTS.index(part) + 1 :])


def test_the_optimiser_and_the_closed_forms_are_walled_apart():
    assert parts_used("theory").isdisjoint(["solvers", "problems"])
    assert parts_used("solvers").isdisjoint(["theory", "studies"])
    assert not any(
        re.search(r"""["'.]claim\b""", path.read_text("utf-8")) for path in (PACKAGE / "solvers").rglob("*.py")
    )


def test_a_claim_does_not_move_the_optimum():
    keys = {"loss": "exponential(10)", "minimize": "mean(retained)", "subject_to": "mean(cover) <= 2"}
    assert (
        lp.audit(lp.Model(**keys, claim={"cover": "0.2 * loss"})).optimum.to_dict()
        == lp.Model(**keys).solve().to_dict()
    )


def test_only_the_solvers_import_a_solver():
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if any(name.startswith(("cvxpy", "highspy")) for name in imported(path))
    }
    assert users == {"solvers"}


def test_the_docs_list_the_public_names_and_the_solvers():
    table = (ROOT / "docs" / "commands.md").read_text("utf-8").split("| Kind | Names |")[1].split("\n\n")[0]
    assert sorted(re.findall(r"`(\w+)`", table)) == [name for name in dir(lp) if name != "__version__"]
    assert all(getattr(lp, name) is not None for name in dir(lp))
    named = set(re.findall(r"`(\w+)(?:\.py)?`", (ROOT / "docs" / "architecture.md").read_text("utf-8")))
    assert {path.stem for path in (PACKAGE / "solvers").glob("[a-z]*")} <= named
