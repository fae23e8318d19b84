"""HiGHS called directly, for the many small LPs that cvxpy would take longer to compile than to solve."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from lpdesign.arrays import Array
from lpdesign.errors import SolverError
from lpdesign.solvers.backends.matrix_form import MatrixForm, stacked
from lpdesign.solvers.backends.solving import (
    HIGHS_OPTIONS,
    INTEGER_OPTIONS,
    LEAST_SECONDS,
    LINEAR_OBJECTIVE,
    Optimum,
    leave_duals,
    optimum_of,
)

if TYPE_CHECKING:
    import highspy

# The feasibility tolerances that a dense LP is tried with, from ours to HiGHS's own.
_DENSE_TOLERANCES = (1e-10, 1e-8, 1e-7)
# A master has few switches and dense rows, so these searches for a first solution cost more than branching does.
_NO_SUB_MILPS = {f"mip_heuristic_run_{each}": False for each in ("rins", "rens", "root_reduced_cost")}
# The nodes of a short search for whole numbers.
_SHORT_SEARCH = 50


def _highs(options: Mapping[str, object]) -> "highspy.Highs":
    import highspy

    highs = highspy.Highs()
    for option, value in (HIGHS_OPTIONS | {"output_flag": False} | dict(options)).items():
        highs.setOptionValue(option, value)
    return highs


def _is_optimal(highs: "highspy.Highs") -> bool:
    return bool(highs.getModelStatus().name == "kOptimal")


def _pass(
    highs: "highspy.Highs",
    costs: Array,
    matrix: sparse.sparray,
    rows: tuple[Array, Array],
    columns: tuple[Array, Array],
    kinds: Array,
) -> None:
    """Hand over the least of costs @ v, with v and matrix @ v within their ranges. A kind of 1 is an integer."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()  # SciPy 1.13.0 leaves them, and HiGHS's presolve then hangs or crashes
    by_row, minimise = 2, 1
    shape = (len(costs), matrix.shape[0], matrix.nnz, by_row, minimise, 0.0)
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    highs.passModel(*shape, costs, *columns, *rows, *entries, kinds.astype(np.int32))


def quick_optimum(form: MatrixForm, seconds: float = np.inf, most_nodes: int = 0) -> Optimum:
    """What `optimum_of` gives, and by way of it unless the form is linear and one run of HiGHS finds its optimum."""
    if form.is_curved or form.extras or form.is_large:
        return optimum_of(form, seconds)
    held = [*form.equalities, *form.inequalities]
    matrix, offset = stacked([each.rows for each in held], form.width)
    is_equality = np.arange(len(offset)) < sum(len(each.rows) for each in form.equalities)
    costs = form.objective.total().matrix(form.width).toarray()[0]
    largest = float(np.abs(costs).max()) or 1.0
    unit = largest / LINEAR_OBJECTIVE
    is_switch = np.isin(np.arange(form.width), form.binaries)
    rows = np.where(is_equality, -offset, -np.inf), -offset
    columns = np.where(is_switch, 0.0, -np.inf), np.where(is_switch, 1.0, np.inf)

    limits = {"time_limit": max(seconds, LEAST_SECONDS)} | ({"mip_max_nodes": most_nodes} if most_nodes else {})
    highs = _highs(INTEGER_OPTIONS | _NO_SUB_MILPS | limits)
    _pass(highs, costs / unit, matrix, rows, columns, is_switch)
    highs.run()
    info, solution = highs.getInfo(), highs.getSolution()
    is_stopped = form.binaries and highs.getModelStatus().name in ("kTimeLimit", "kSolutionLimit")
    if is_stopped and not solution.value_valid:
        raise SolverError("The MILP was stopped before it had a feasible point.")
    if not (is_stopped or _is_optimal(highs)):
        return optimum_of(form, seconds - highs.getRunTime())
    variables = np.array(solution.col_value)
    value = info.objective_function_value * unit + float(form.objective.offset.sum())
    if form.binaries:
        leave_duals(held, np.zeros(len(offset)), unit)
        gap = info.objective_function_value - info.mip_dual_bound
        return Optimum(variables, value, value - gap * unit, largest, "MILP", info.mip_node_count)
    leave_duals(held, -np.array(solution.row_dual), unit)
    return Optimum(variables, value, value, largest, "LP")


class DenseSolver:
    """One instance of HiGHS for the tiny LPs of column generation."""

    def __init__(self) -> None:
        self._highs = _highs({"presolve": "off", "mip_max_nodes": _SHORT_SEARCH} | _NO_SUB_MILPS)

    def solve(
        self, costs: Array, matrix: Array, lower: Array, upper: Array, integers: Array | None = None
    ) -> tuple[Array, Array]:
        """The least of costs @ v over v >= 0 with lower <= matrix @ v <= upper: v, and the rows' duals.

        With some `integers` marked, it is the best v that a short search finds.
        """
        zeros = np.zeros(len(costs))
        for tolerance in _DENSE_TOLERANCES:
            self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            _pass(
                self._highs,
                costs,
                matrix,
                (lower, upper),
                (zeros, zeros + np.inf),
                zeros if integers is None else integers,
            )
            self._highs.run()
            if _is_optimal(self._highs) or (integers is not None and self._highs.getSolution().value_valid):
                solution = self._highs.getSolution()
                return np.array(solution.col_value), np.array(solution.row_dual)
        raise SolverError("An LP could not be solved.")
