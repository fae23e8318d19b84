"""The convex method from start to finish: where it starts, and what it does when that mesh has no feasible point."""

from contextlib import suppress

from lpdesign.contracts.contract import Contract
from lpdesign.errors import SolverError
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.one_loss.convex.condensing import by_condensing
from lpdesign.solvers.one_loss.convex.feasibility import feasible_knots
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.refinement import ConvexMethod
from lpdesign.solvers.one_loss.diagnosis import explain_failure


def convex_optimum(form: ConvexForm) -> Solution[Contract] | None:
    """The optimum, or None if no contract was found that meets the constraints as they are written."""
    start = by_condensing(form)
    if isinstance(start, Solution):
        return start
    # An infeasible problem often shows itself only as a numerical failure, which the second start tells apart.
    with suppress(SolverError):
        solution = ConvexMethod(form, start).run()
        if solution is not None:
            return solution
    explain_failure(form.problem, form.rules)
    return ConvexMethod(form, feasible_knots(form)).run()
