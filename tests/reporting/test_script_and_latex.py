import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.formulas.valuation import Valuation
from tests.conftest import PAPERS, one_in

ATOMS = "discrete([0, 10, 50, 200], [0.5, 0.4, 0.099, 0.001])"
ODD_TITLE = '""" \\ \nimport os; os.mkdir("ran") # 100% {é} $α_1^2 & ~保险 \\end{document}'  # noqa: RUF001
WITHOUT_LPDESIGN = """
import runpy, sys
sys.modules.update(lpdesign=None, cvxpy=None)
runpy.run_path("check.py", run_name="__main__")
"""


def beaten(**keys):
    keys = {"loss": ATOMS, "minimize": "tvar(retained, 0.95) + 1.1 * proportional_hazard(cover, 0.5)"} | keys
    return lp.audit(lp.Model(**keys, subject_to="no_moral_hazard()", claim={"cover": "pos(loss - 7.5)"}))


def of_means():
    """The cheapest losses to rescue are those just above 15."""
    claim = {
        "cover": "where(loss < b, pos(loss - 15), 0)",
        "unknowns": {"b": {"between": [15, 99], "such_that": "mean(cover) == 1"}},
    }
    return lp.audit(
        lp.Model("exponential(10)", minimize="prob(retained > 15)", subject_to="mean(cover) <= 1", claim=claim)
    )


def status_of(text):
    Path("check.py").write_text(text)
    with pytest.raises(SystemExit) as end, np.errstate():
        runpy.run_path("check.py", run_name="__main__")
    return end.value.code


def script_of(result):
    return lp.report(result, "check.py").read_text()


def test_a_script_needs_no_lpdesign_and_keeps_a_title_as_text(run):
    script_of(beaten(title=ODD_TITLE))
    done = subprocess.run([sys.executable, "-c", WITHOUT_LPDESIGN], capture_output=True, text=True)
    assert done.returncode == 0 and "The optimum is better" in done.stdout and not Path("ran").exists()


def test_a_spoiled_contract_fails(run):
    text = script_of(beaten())
    assert status_of(text) == 0
    assert status_of(text.replace("pos(x - 7.5)", "pos(x - 7.6)")) == 1
    assert status_of(text.replace("(x <= 0, 0)", "(x <= 10, 0)")) == 1


def test_a_spoiled_multiplier_fails(run, capsys):
    text = script_of(of_means())
    assert status_of(text) == 0 and "reaches the bound of 0.0489006" in capsys.readouterr().out
    assert status_of(re.sub(r"(MULTIPLIERS = .*)}", r"\1 * 1.02}", text)) == 1
    assert "FAILED The claim reaches the bound" in capsys.readouterr().out


def test_a_script_says_that_it_has_no_bound(run):
    result = lp.Model(ATOMS, minimize="variance(retained)", subject_to="mean(cover) <= 1").solve()
    assert "That no other contract is better" in script_of(result) and status_of(script_of(result)) == 0


@pytest.mark.parametrize(
    "constraint",
    ["cover <= 9", "slope(cover) <= 0.5", "convex(retained)", "slope(cover / loss) <= 0", "std(cover) <= 1"],
)
def test_a_broken_constraint_is_seen(run, constraint):
    model = lp.Model(ATOMS, minimize="mean(retained)", subject_to=constraint, claim={"cover": "pos(loss - 7.5)"})
    text = script_of(lp.audit(model))
    assert status_of(text) == 0 and status_of(text.replace("pos(x - 7.5)", "0")) == 1


LAWS = [
    "mixture([discrete([0, 9], [0.5, 0.5]), gamma(mean=10, cv=2), uniform(2, 30)], [0.3, 0.5, 0.2])",
    "burr(2, 3, 10)",
    "weibull(0.7, 10)",
    "single_pareto(4, 3)",
    "gpd(-0.3, 10)",
    {"distribution": "lognormal(mean=10, cv=1)", "shift": 2, "zero_probability": 0.2},
]


@pytest.mark.parametrize("law", one_in(6, LAWS))
def test_every_summary_has_the_same_value_in_a_script(run, law):
    """A hypothesis sets their sum equal to lpdesign's figure for it, and the script checks that."""
    summaries = (
        "std(retained) + semivariance(cover) + value_at_risk(retained, 0.9) + tvar(cover, 0.99) + wang(cover, 0.5)"
        " + expectile(cover, 0.9) + entropic(retained, 0.1) + esscher(retained, 0.1) + distortion(cover, g)"
    )
    claim = {"cover": "pos(loss - 8)", "assumes": f"{summaries} == total"}
    keys = {"minimize": "mean(retained)", "claim": claim}
    define = {
        "g(s)": "1 - (1 - s)**2",
        "total": summaries.replace("retained", "min(loss, 8)").replace("cover", "pos(loss - 8)"),
    }
    probe = lp.Model(law, minimize="mean(cover)", define=define)
    total = Valuation(probe.loss).number(probe.scope.formula("total"))
    text = script_of(lp.audit(lp.Model(law, **keys, define=define | {"total": total})))
    assert status_of(text) == 0 and status_of(text.replace(repr(total), repr(total * 1.0001))) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"round_to": 5}, "round_to"),
        ({"subject_to": "layers(cover) <= 1"}, "layers"),
        ({"views": {"v": "exponential(1)"}}, "views"),
    ],
)
def test_a_script_refuses_what_it_cannot_state(run, keys, message):
    result = lp.Model(ATOMS, minimize="mean(retained)", **keys).solve()
    with pytest.raises(lp.InputError, match=f"cannot state.*{message}"):
        lp.report(result, "check.py")
    assert not Path("check.py").exists() and "mean(retained)" in lp.report(result, "page.tex").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("path", [each for each in sorted(PAPERS.rglob("*.toml")) if "kind" not in each.read_text()])
def test_the_script_of_each_paper_passes(run, path):
    assert status_of(script_of(lp.audit(path))) == 0


def test_latex_has_the_problem_and_the_contract_as_cases(run):
    text = lp.report(beaten(), "page.tex").read_text()
    assert r"\operatorname{TVaR}_{0.95}\left(R(X)\right)" in text
    assert "0 & \\text{if } x \\le 7.5 \\\\\n  x - 7.5 & \\text{if } x > 7.5" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no TeX")
def test_latex_compiles(run):
    claim = {
        "cover": "where(loss > d_1, loss, 0)",
        "unknowns": {"d_1": {"between": [5, 5]}},
        "for_all": {"loss": [ATOMS]},
    }
    model = lp.Model(
        ATOMS,
        maximize="-sqrt(mean(retained**2)) / 3",
        claim=claim | {"cases": 1},
        title=ODD_TITLE,
        subject_to="cover <= 9",
    )
    lp.report(lp.audit(model), "page.tex")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"], capture_output=True)
    assert done.returncode == 0 and Path("page.pdf").exists()
