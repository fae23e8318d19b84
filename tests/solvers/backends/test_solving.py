"""Small matrix forms whose optima and multipliers are known by hand."""

import warnings

import numpy as np
import pytest

from lpdesign.errors import SolverError
from lpdesign.solvers.backends import solving
from lpdesign.solvers.backends.direct import DenseSolver
from lpdesign.solvers.backends.matrix_form import Affine, Cone, MatrixForm
from lpdesign.solvers.backends.solving import NoFeasiblePointError, optimum_of


def knapsack(unit, whole):
    """Items worth 6, 10 and 12 units, of weights 1, 2 and 3, and room for a weight of 4."""
    form = MatrixForm()
    taken = form.switches(3) if whole else form.variables(np.ones(3))
    form.objective = (taken * (-unit * np.array([6.0, 10.0, 12.0]))).total()
    form.hold(-taken)
    form.hold(taken - 1.0)
    return form, taken, form.hold((taken * np.array([1.0, 2.0, 3.0])).total() - 4.0)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_an_lp_gives_its_optimum_and_multiplier_in_any_unit(unit):
    form, taken, room = knapsack(unit, whole=False)
    optimum = optimum_of(form)
    assert (optimum.kind, optimum.value / unit, optimum.bound / unit) == ("LP", pytest.approx(-20), pytest.approx(-20))
    assert taken.at(optimum.variables) == pytest.approx([1, 1, 1 / 3])
    assert room.duals / unit == pytest.approx([4])


def test_a_milp_gives_the_next_best_once_a_setting_is_barred():
    form, taken, _ = knapsack(1.0, whole=True)
    best = optimum_of(form)
    assert (best.kind, best.value, best.bound) == ("MILP", pytest.approx(-18), pytest.approx(-18))
    form.bar(np.round(taken.at(best.variables)))
    assert optimum_of(form).value == pytest.approx(-16)


def nearest_point(as_norm):
    """The point of x + y <= 1 that is nearest to (2, 3), which is (0, 1)."""
    form = MatrixForm()
    point = form.variables(np.ones(2))
    form.hold(point.total() - 1.0)
    if as_norm:
        form.objective = form.variables(1.0)
        form.cones.append(Cone("norm", (form.objective, point - np.array([2.0, 3.0]))))
    else:
        form.squares.append(point - np.array([2.0, 3.0]))
    return form, point


@pytest.mark.parametrize(("as_norm", "kind", "value"), [(False, "QP", 4), (True, "conic problem", 8**0.5)])
def test_squares_and_cones(as_norm, kind, value):
    form, point = nearest_point(as_norm)
    optimum = optimum_of(form)
    assert (optimum.kind, optimum.value) == (kind, pytest.approx(value))
    assert point.at(optimum.variables) == pytest.approx([0, 1], abs=1e-6)


def test_an_inaccurate_answer_gives_no_bound_and_no_warning(monkeypatch):
    monkeypatch.setattr(solving, "_attempts", lambda *_: [("CLARABEL", {"max_iter": 2})])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert optimum_of(nearest_point(as_norm=True)[0]).bound == -np.inf


def test_a_solve_leaves_the_warning_filters_alone(monkeypatch):
    """They belong to all threads at once."""
    optimum_of(nearest_point(as_norm=True)[0])
    added = []
    monkeypatch.setattr(warnings, "simplefilter", lambda *args, **_: added.append(args))
    optimum_of(nearest_point(as_norm=True)[0])
    assert ("ignore",) not in added


def test_no_feasible_point_differs_from_no_optimum():
    form, taken, _ = knapsack(1.0, whole=False)
    form.hold(Affine.constant(3.0) - taken.total())
    with pytest.raises(NoFeasiblePointError):
        optimum_of(form)
    endless = MatrixForm()
    endless.objective = endless.variables(1.0)
    endless.hold(endless.objective)
    with pytest.raises(SolverError, match="unbounded"):
        optimum_of(endless)


def test_the_dense_solver():
    amounts, duals = DenseSolver().solve(np.array([2.0, 3.0]), np.array([[1.0, 2.0]]), np.array([4.0]), np.array([9.0]))
    assert (amounts, duals) == (pytest.approx([0, 2]), pytest.approx([1.5]))
