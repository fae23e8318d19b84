"""No solver can put a figure into a result: each here is a stub that says what it likes."""

import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import Contract
from lpdesign.problems.programme import model as programme
from lpdesign.solvers.core.solution import Candidate, Solution
from lpdesign.solvers.one_loss import methods

AMOUNTS = [2.0, 4.0, 10.0, 24.0]


@pytest.fixture(params=["one period", "programme"])
def claiming(request, monkeypatch):
    """The result of least mean(retained) with mean(cover) <= 5, from a solver that claims a share and its figures."""
    keys = {"minimize": "mean(retained)", "subject_to": "mean(cover) <= 5"}

    def result(share, objective=0.0, bound=0.0, fails=False, time_limit=None):
        def solve(problem):
            if fails:
                raise lp.SolverError("Nothing was found.")
            design = Contract.line(share) if request.param == "one period" else {"quota": share}
            return Solution(Candidate(design, {}, objective, 0.0), bound, "a stub")

        if request.param == "one period":
            monkeypatch.setattr(methods, "solve", solve)
            return lp.Model(AMOUNTS, **keys).solve(time_limit=time_limit)
        monkeypatch.setattr(programme, "solve", solve)
        loss = {
            "file": pd.DataFrame({"year": [1, 2, 3, 4], "loss": AMOUNTS}),
            "column": "loss",
            "period": "year",
            "periods": 4,
        }
        treaties = {"quota": {"terms": "quota share", "price": 1}}
        return lp.ProgrammeModel(loss, treaties=treaties, **keys).solve(time_limit=time_limit)

    return result


def test_a_false_objective_is_not_repeated(claiming):
    result = claiming(0.5, objective=1.0, bound=1.0)
    assert (result.status, result.objective, result.bound) == ("feasible", 5.0, 1.0)


def test_an_inadmissible_design_is_not_reported(claiming):
    with pytest.raises(lp.SolverError, match="does not meet the constraints"):
        claiming(0.9, objective=1.0, bound=1.0)


@pytest.mark.parametrize("bound", [6.0, 1e-9, -1e9])
def test_a_bound_that_is_beaten_or_says_nothing_is_none(claiming, bound):
    result = claiming(0.5, objective=bound, bound=bound)
    assert (result.status, result.bound, result.gap, result.bound_kind) == ("feasible", None, None, None)


def test_a_plain_design_is_returned_at_a_time_limit(claiming):
    result = claiming(0.0, fails=True, time_limit=1e-9)
    assert (result.status, result.objective, result.bound) == ("feasible", 5.0, None)
