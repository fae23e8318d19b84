"""A matrix form solved through cvxpy: by HiGHS for LPs and MILPs, and by Clarabel for the rest."""

import time
from dataclasses import dataclass
from operator import eq, le
from typing import TYPE_CHECKING, Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import SolverError, UnsupportedError
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm, stacked

if TYPE_CHECKING:
    import cvxpy as cp

Options = dict[str, Any]

# HiGHS's tolerances are absolute, so a larger objective lets it tell smaller gains apart.
LINEAR_OBJECTIVE = 1e3
# A breakpoint is off by about the root of the objective's error, so both solvers are asked for all their digits.
HIGHS_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
INTEGER_OPTIONS = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-9}
_CLARABEL = {
    "tol_gap_abs": 1e-14,
    "tol_gap_rel": 1e-14,
    "tol_feas": 1e-13,
    "tol_ktratio": 1e-9,
    "static_regularization_constant": 1e-11,
}
# An answer is accurate if its residuals and its duality gap are below this, a tenth of what `optimal` allows.
_ACCURATE = 1e-7
# A multiplier below this share of the objective's largest factor is the solver's rounding.
_DUAL_ROUNDING = 1e-10
# The variables are scaled to about 1, and from here on the solvers take a number for infinity.
_INFINITE = 1e20
# A MILP with no more switches than this is quick without presolve.
_FEW_BINARIES = 60
# A solver is given this long even when the time is up, so that the step under way can finish.
LEAST_SECONDS = 0.2


class NoFeasiblePointError(SolverError):
    """The finite problem has no feasible point, which proves nothing yet of the problem itself."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """What a solver found. No point of the matrix form is below `bound`, which is -inf if the answer is inaccurate."""

    variables: Array
    value: float
    bound: float
    unit: float  # the largest factor in the objective
    kind: str  # LP, QP, conic problem or MILP
    nodes: int = 0  # that a MILP took


@dataclass(frozen=True, eq=False)
class _Answer:
    """One attempt's solution in cvxpy's terms, with the worst of its residuals and its duality gap."""

    solution: Any
    error: float


def optimum_of(matrix_form: MatrixForm, seconds: float = np.inf) -> Optimum:
    """The optimum. The duals are left on the matrix form's rows."""
    stated = _Statement(matrix_form)
    attempts = _attempts(stated.kind, len(matrix_form.binaries))
    if matrix_form.is_large and stated.kind == "LP":
        attempts = [*_attempts("conic problem", 0)[:2], *attempts]
    with np.errstate(all="ignore"):
        answer = _best_answer(stated.problem, attempts, seconds)
        stated.problem.unpack(answer.solution)
    stated.hand_back_duals()
    value = float(stated.problem.value) * stated.unit + float(matrix_form.objective.offset.sum())
    if stated.kind == "MILP":
        search = answer.solution.attr["solver_specific_stats"]
        bound = value - (search.objective_function_value - search.mip_dual_bound) * stated.unit
    else:
        bound = value if answer.error <= _ACCURATE else -np.inf
    return Optimum(stated.variables.value, value, bound, stated.largest_factor, stated.kind)


class _Statement:
    """A matrix form as a cvxpy problem, whose objective is in multiples of `unit` and lacks the constant."""

    def __init__(self, matrix_form: MatrixForm) -> None:
        import cvxpy as cp

        self._form = form = matrix_form
        switches = (np.array(form.binaries),) if form.binaries else False
        self.variables = cp.Variable(form.width, boolean=switches)

        costs = form.objective.total().matrix(form.width).toarray()[0]
        curvatures = [np.abs(square.factors).max(initial=0) ** 2 for square in form.squares]
        self.largest_factor = float(max([np.abs(costs).max(), *curvatures])) or 1.0
        self.unit = self.largest_factor if form.is_curved else self.largest_factor / LINEAR_OBJECTIVE
        objective = costs / self.unit @ self.variables
        if form.squares:
            objective += cp.sum_squares(self._rows(*(square * (2 * self.unit) ** -0.5 for square in form.squares)))

        self._groups: list[tuple[list[Held], Any]] = []
        for group, relation in ((form.equalities, eq), (form.inequalities, le)):
            blocks = [held.rows for held in group]
            if any(map(len, blocks)):
                self._groups.append((group, relation(self._rows(*blocks), 0)))
        self._cones = [self._cone(cone) for cone in form.cones]
        extras = [constraint for extra in form.extras for constraint in extra(self._rows)]
        self.problem = cp.Problem(cp.Minimize(objective), [*(rows for _, rows in self._groups), *self._cones, *extras])
        self.kind = self._kind()

    def _rows(self, *blocks: Affine) -> "cp.Expression":
        matrix, offset = stacked(list(blocks), self._form.width)
        return matrix @ self.variables + offset

    def _cone(self, cone: Cone) -> "cp.Constraint":
        import cvxpy as cp

        first, second, *rest = (self._rows(part) for part in cone.parts)
        match cone.kind:
            case "norm":
                return cp.SOC(first[0], second)
            case "square":
                return cp.SOC(first + 1, cp.vstack([2 * second, first - 1]), axis=0)
            case "exp":
                return cp.ExpCone(second, rest[0] if rest else np.ones(first.size), first)
            case "power":
                return cp.PowCone3D(first, second, *rest, cone.exponent)
        raise ValueError(f"There is no cone of the kind '{cone.kind}'.")

    def _kind(self) -> str:
        form = self._form
        if form.extras and not self.problem.is_dcp():
            raise UnsupportedError("A constraint given as a function is not convex by cvxpy's rules (DCP).")
        is_linear = not form.is_curved and (not form.extras or self.problem.is_lp())
        has_integers = self.problem.is_mixed_integer()
        if is_linear:
            return "MILP" if has_integers else "LP"
        if has_integers:
            raise UnsupportedError("Integer variables need an objective and constraints that are linear in the cover.")
        return "conic problem" if form.cones or form.extras else "QP"

    def hand_back_duals(self) -> None:
        """Leave the multipliers on the matrix form's rows and norms, in its own units. Those of a MILP are zero."""
        for group, constraint in self._groups:
            duals = np.zeros(constraint.size) if self.kind == "MILP" else np.ravel(constraint.dual_value)
            leave_duals(group, duals, self.unit)
        for cone, constraint in zip(self._form.cones, self._cones, strict=True):
            if cone.kind == "norm":
                size, direction = (np.ravel(part) for part in constraint.dual_value)
                cone.direction = -direction / max(size[0], np.finfo(float).tiny)


def leave_duals(group: list[Held], duals: Array, unit: float) -> None:
    """Share a solver's multipliers among the rows that were stacked for it, whose objective was in `unit`s."""
    ends = np.cumsum([len(held.rows) for held in group])
    for held, own in zip(group, np.split(duals, ends[:-1]), strict=True):
        held.duals = unit * own / held.norms
        held.clear_duals = np.where(np.abs(own) > _DUAL_ROUNDING, held.duals, 0.0)


def _attempts(kind: str, binaries: int) -> list[tuple[str, Options]]:
    """The solvers and their options, in the order in which they are tried."""
    # With this, cvxpy hands over the last point of a run that stalled, and its residuals say what it is worth.
    usual = {"accept_unknown": True}
    if kind not in ("LP", "MILP"):
        # Tight tolerances can stall the interior-point method early, where its usual ones or shorter steps do not.
        return [("CLARABEL", usual | options) for options in (_CLARABEL, {}, {"max_step_fraction": 0.8})]
    # Presolve can call a feasible model infeasible.
    highs: list[Options] = [HIGHS_OPTIONS | {"presolve": each} for each in _presolves(binaries)]
    if kind == "MILP":
        return [("HIGHS", options | INTEGER_OPTIONS) for options in highs]
    return [*(("HIGHS", options) for options in highs), ("CLARABEL", usual)]


def _presolves(binaries: int) -> tuple[str, str]:
    """The order of its settings. Nothing else can check a MILP's bound, and presolve has given wrong ones."""
    return ("off", "choose") if 0 < binaries <= _FEW_BINARIES else ("choose", "off")


def _best_answer(problem: "cp.Problem", attempts: list[tuple[str, Options]], seconds: float) -> _Answer:
    """The first accurate answer, or else the least inaccurate. Two certificates of infeasibility end the attempts."""
    import cvxpy as cp

    deadline = time.monotonic() + seconds
    answers: list[_Answer] = []
    failures: list[str] = []
    for solver, options in attempts:
        limit = {"time_limit": max(deadline - time.monotonic(), LEAST_SECONDS)} if np.isfinite(seconds) else {}
        outcome = _attempt(problem, solver, options | limit)
        if isinstance(outcome, _Answer):
            answers.append(outcome)
            if outcome.error <= _ACCURATE or time.monotonic() >= deadline:
                break
        else:
            failures.append(outcome)
            if failures.count(cp.INFEASIBLE) == 2:
                break
    best = min(answers, key=lambda answer: answer.error, default=None)
    if cp.INFEASIBLE in failures and (best is None or best.error > _ACCURATE):
        raise NoFeasiblePointError("The solver found no feasible point.")
    if best is None:
        raise SolverError(f"The solver stopped with {failures[0]}. Check that the model's terms are of sensible sizes.")
    return best


def _attempt(problem: "cp.Problem", solver: str, options: Options) -> _Answer | str:
    """One run of a solver: its answer, or the status with which it gave none.

    These are the steps of `problem.solve`, less its warning of an inaccurate answer. A filter could silence that
    only for all threads at once.
    """
    import cvxpy as cp

    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
        report = chain.solve_via_data(problem, data, solver_opts=dict(options))
        solution = chain.invert(report, inverse)
    except (cp.error.SolverError, ValueError):  # cvxpy raises ValueError for data that have overflowed
        return "a numerical failure"
    if solution.status in cp.settings.INF_OR_UNB:
        return str(solution.status)
    has_point = solution.status in cp.settings.SOLUTION_PRESENT
    if not (has_point and all(np.all(np.abs(values) < _INFINITE) for values in solution.primal_vars.values())):
        return "a numerical failure"
    if solver == "HIGHS":
        return _Answer(solution, 0.0 if solution.status == cp.OPTIMAL else np.inf)
    gap = abs(report.obj_val - report.obj_val_dual) / max(1.0, abs(report.obj_val))
    return _Answer(solution, float(np.nan_to_num(np.max([gap, report.r_prim, report.r_dual]), nan=np.inf)))
