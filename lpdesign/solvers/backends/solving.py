"""The one place that calls a solver: HiGHS for LPs and MILPs, Clarabel for the rest."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import SolverError, UnsupportedError
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm, stacked

# HiGHS's tolerances are absolute, so a larger objective lets it tell smaller gains apart.
_LINEAR_OBJECTIVE = 1e3
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
_FEW_BINARIES = 60
_STALLED = 1e-7
_INTEGER = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-9}
_CLARABEL = {
    **{"tol_gap_abs": 1e-14, "tol_gap_rel": 1e-14, "tol_feas": 1e-13, "tol_ktratio": 1e-9},
    **{"static_regularization_constant": 1e-11, "accept_unknown": True},
}


class NoFeasiblePointError(SolverError):
    """The finite problem has no feasible point, which proves nothing yet of the problem itself."""


@dataclass(frozen=True, eq=False)
class Optimum:
    variables: Array
    value: float
    bound: float
    unit: float  # the largest factor in the objective
    kind: str  # LP, QP, conic problem or MILP


def optimum_of(matrix_form: MatrixForm, seconds: float = np.inf) -> Optimum:
    """The optimum. The duals are left on the matrix form's rows."""
    import cvxpy as cp

    width = matrix_form.width
    whole = {"boolean": (np.array(matrix_form.binaries),)} if matrix_form.binaries else {}
    variables = cp.Variable(width, **whole)

    def form(*blocks: Affine) -> Any:
        matrix, offset = stacked(list(blocks), width)
        return matrix @ variables + offset

    linear = matrix_form.objective.total()
    largest = [
        np.abs(linear.factors).max(initial=0),
        *(np.abs(s.factors).max(initial=0) ** 2 for s in matrix_form.squares),
    ]
    is_linear = not matrix_form.squares and not matrix_form.cones
    unit = (max(largest) or 1.0) / (_LINEAR_OBJECTIVE if is_linear else 1.0)
    objective = linear.matrix(width).toarray()[0] / unit @ variables
    if matrix_form.squares:
        objective += cp.sum_squares(form(*(square * (2 * unit) ** -0.5 for square in matrix_form.squares)))
    groups = []
    for held, equal in ((matrix_form.equalities, True), (matrix_form.inequalities, False)):
        if sum(len(each.rows) for each in held):
            rows = form(*(each.rows for each in held))
            groups.append((held, rows == 0 if equal else rows <= 0))
    cones = [_cone(cp, cone, [form(part) for part in cone.parts]) for cone in matrix_form.cones]
    extras = [constraint for extra in matrix_form.extras for constraint in extra(form)]
    problem = cp.Problem(cp.Minimize(objective), [*(rows for _, rows in groups), *cones, *extras])
    is_linear = is_linear and (not extras or problem.is_lp())
    is_integer = bool(whole) or (bool(extras) and problem.is_mixed_integer())
    if is_integer and not is_linear:
        raise UnsupportedError("Integer variables need an objective and constraints that are linear in the cover.")
    attempts = _attempts(is_linear, is_integer, seconds)
    if 0 < len(matrix_form.binaries) <= _FEW_BINARIES:
        # Nothing else can check a MILP's bound, and presolve is where HiGHS has given wrong ones.
        attempts.reverse()
    _run(cp, problem, attempts)
    if not is_linear and _duality_gap(problem, groups) > _STALLED:
        # Tight tolerances can stall the interior-point method early, where its usual ones do not.
        with suppress(SolverError):
            _run(cp, problem, attempts[1:])
        if problem.status != cp.OPTIMAL:
            _run(cp, problem, attempts)

    for held, rows in groups:
        _share(held, None if is_integer else unit * np.ravel(rows.dual_value), 1e-10 * unit)
    for cone, constraint in zip(matrix_form.cones, cones, strict=True):
        if cone.kind == "norm":
            size, direction = (np.ravel(part) for part in constraint.dual_value)
            cone.direction = -direction / max(size[0], 1e-300)
    value = float(objective.value) * unit + float(linear.offset[0])
    if is_integer:
        info = problem.solver_stats.extra_stats
        return Optimum(
            variables.value, value, value - (info.objective_function_value - info.mip_dual_bound) * unit, unit, "MILP"
        )
    kind = "LP" if is_linear else "conic problem" if matrix_form.cones or extras else "QP"
    return Optimum(variables.value, value, value, max(largest) or 1.0, kind)


def _duality_gap(problem: Any, groups: list[tuple[list[Held], Any]]) -> float:
    """The part of it that lies in the linear rows, as a share of the scaled objective."""
    if problem.status == "optimal":
        return 0.0
    products = sum(float(np.abs(np.ravel(rows.dual_value) * rows.expr.value).sum()) for _, rows in groups)
    return products / max(1.0, abs(problem.value))


def _share(held: list[Held], duals: Array | None, rounding: float) -> None:
    first = 0
    for each in held:
        each.duals = np.zeros(len(each.rows)) if duals is None else duals[first : first + len(each.rows)] / each.norms
        each.clear_duals = np.where(np.abs(each.duals * each.norms) > rounding, each.duals, 0.0)
        first += len(each.rows)


def _cone(cp: Any, cone: Cone, parts: list[Any]) -> Any:
    if cone.kind == "norm":
        return cp.SOC(parts[0][0], parts[1])
    if cone.kind == "square":
        return cp.SOC(parts[0] + 1, cp.vstack([2 * parts[1], parts[0] - 1]), axis=0)
    if cone.kind == "exp":
        return cp.ExpCone(parts[1], np.ones(len(cone.parts[0])), parts[0])
    return cp.PowCone3D(*parts, cone.exponent)


def _attempts(is_linear: bool, is_integer: bool, seconds: float) -> list[dict[str, Any]]:
    limit = {"time_limit": max(seconds, 0.2)} if np.isfinite(seconds) else {}
    interior = [{"solver": "CLARABEL", **options, **limit} for options in (_CLARABEL, {}, {"max_step_fraction": 0.8})]
    if not is_linear:
        return interior
    highs = {"solver": "HIGHS", **_HIGHS, **(_INTEGER if is_integer else {}), **limit}
    # Presolve can call a feasible model infeasible.
    return [highs, highs | {"presolve": "off"}, *([] if is_integer else interior[1:2])]


def _run(cp: Any, problem: Any, attempts: list[dict[str, Any]]) -> None:
    statuses = []
    for options in attempts:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                problem.solve(**options, warm_start=False)
        except cp.error.DCPError:
            raise UnsupportedError("A constraint given as a function is not convex by cvxpy's rules (DCP).") from None
        except (cp.error.SolverError, ValueError):
            statuses.append("a numerical failure")
            continue
        values = [variable.value for variable in problem.variables()]
        if problem.status in cp.settings.SOLUTION_PRESENT and all(
            v is not None and np.all(np.abs(v) < 1e20) for v in values
        ):
            return
        statuses.append(problem.status)
        if statuses.count(cp.INFEASIBLE) == 2:
            break
    if any(status.startswith("infeasible") for status in statuses):
        raise NoFeasiblePointError("The solver found no feasible point.")
    raise SolverError(f"The solver stopped with {statuses[0]}. Check that the model's terms are of sensible sizes.")


class DenseSolver:
    """HiGHS called directly, for the many tiny LPs of column generation, which cvxpy would take longer to compile."""

    def __init__(self) -> None:
        import highspy

        self._highspy, self._highs = highspy, highspy.Highs()
        for option, value in (_HIGHS | {"output_flag": False, "presolve": "off"}).items():
            self._highs.setOptionValue(option, value)

    def solve(self, costs: Array, matrix: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least of costs @ v over v >= 0 with lower <= matrix @ v <= upper: v, and the rows' duals."""
        rows, columns = matrix.shape
        model = self._highspy.HighsLp()
        model.num_row_, model.num_col_, model.row_lower_, model.row_upper_ = rows, columns, lower, upper
        model.col_cost_, model.col_lower_, model.col_upper_ = costs, np.zeros(columns), np.full(columns, np.inf)
        model.a_matrix_.start_ = np.arange(0, matrix.size + 1, rows)
        model.a_matrix_.index_, model.a_matrix_.value_ = np.tile(np.arange(rows), columns), matrix.ravel("F")
        for tolerance in (1e-10, 1e-8, 1e-7):
            self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self._highs.passModel(model)
            self._highs.run()
            if self._highs.getModelStatus() == self._highspy.HighsModelStatus.kOptimal:
                break
        else:
            raise SolverError("An LP could not be solved.")
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)
