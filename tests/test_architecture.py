import ast
import os
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import lpdesign as lp
from tests.conftest import ROOT

PARTS = ["losses", "formulas", "contracts", "solvers", "reporting", "problems", "theory", "studies"]
PACKAGE = ROOT / "lpdesign"
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
PUBLIC = """
    Model JointModel DynamicModel ProgrammeModel load audit compare sweep resample report
    exponential gamma lognormal weibull pareto lomax single_pareto gpd burr uniform discrete mixture sample
    loss cover retained exp log sqrt abs pos min max normal_cdf where layer
    mean variance std semivariance prob value_at_risk tvar cvar expectile wang proportional_hazard distortion
    esscher entropic under worst slope convex layers no_moral_hazard
    LpDesignError InputError InfeasibleError UnboundedError SolverError
"""


def imports_of(module):
    """The modules that a file imports, within functions and for type checkers too."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import, which these tests cannot follow"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else node.module for name in names}
    return found


IMPORTS = {module: imports_of(module) for module in FILES}


def within(place, modules=FILES):
    """Those of the modules that are this file, or lie in this folder at any depth."""
    return {module for module in modules if f"{module}.".startswith(f"lpdesign.{place}.")}


def reached_from(place):
    """All that a file or folder imports, directly or through others."""
    reached, waiting = set(), list(within(place))
    assert waiting
    while waiting:
        new = IMPORTS.get(waiting.pop(), set()) - reached
        reached |= new
        waiting += new
    return reached


def test_there_are_no_import_circles():
    TopologicalSorter(IMPORTS).prepare()  # its error names the circle


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_from_those_before_it(part):
    reached = reached_from(part)
    assert not [module for later in PARTS[PARTS.index(part) + 1 :] for module in within(later, reached)]


def test_every_folder_is_a_part():
    assert {module.split(".")[1] for module in FILES if module.count(".") > 1} == set(PARTS)


def test_the_optimiser_and_the_closed_forms_are_walled_apart():
    assert not within("solvers", reached_from("theory"))
    assert not within("theory", reached_from("solvers") | reached_from("problems"))
    assert not [
        module for module in within("solvers") if re.search(r"""["'.]claim\b""", FILES[module].read_text("utf-8"))
    ]


def test_a_claim_does_not_move_the_optimum():
    keys = {"loss": "exponential(10)", "minimize": "mean(retained)", "subject_to": "mean(cover) <= 2"}
    audited = lp.audit(lp.Model(**keys, claim={"cover": "0.2 * loss"}))
    assert audited.optimum.to_dict() == lp.Model(**keys).solve().to_dict()


def test_only_the_solvers_import_a_solver():
    users = {
        module for module, names in IMPORTS.items() if any(name.startswith(("cvxpy", "highspy")) for name in names)
    }
    assert users and users <= within("solvers")


def test_every_public_name_is_listed_here_and_in_the_docs():
    table = (ROOT / "docs" / "commands.md").read_text("utf-8").split("| Kind | Names |")[1].split("\n\n")[0]
    assert sorted(re.findall(r"`(\w+)`", table)) == sorted(PUBLIC.split())
    assert set(dir(lp)) == {*PUBLIC.split(), "__version__"}
    assert set(dir(lp)) - set(lp.__all__) == {"abs", "max", "min"}


def test_type_checkers_see_the_public_names():
    assert "from lpdesign.public import *" in FILES["lpdesign"].read_text("utf-8")


def test_every_public_function_and_class_has_its_own_docstring():
    assert not [name for name in PUBLIC.split() if callable(getattr(lp, name)) and not getattr(lp, name).__doc__]


def test_the_docs_name_every_part_of_the_solvers():
    named = set(re.findall(r"`(\w+)(?:\.py|/)?`", (ROOT / "docs" / "architecture.md").read_text("utf-8")))
    assert {path.stem for path in (PACKAGE / "solvers").glob("[a-z]*")} <= named


def test_the_help_starts_without_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "lpdesign", "--help"]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    assert "lpdesign.cli" in done.stderr and "numpy" not in done.stderr and "usage" in done.stdout
