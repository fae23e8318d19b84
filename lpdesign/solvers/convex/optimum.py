"""The convex method from start to finish: where it starts, and what it does when that mesh has no feasible point."""

from contextlib import suppress

from lpdesign.errors import SolverError
from lpdesign.solvers.convex.condensing import by_condensing
from lpdesign.solvers.convex.feasibility import feasible_knots
from lpdesign.solvers.convex.form import ConvexForm
from lpdesign.solvers.convex.refinement import ConvexMethod
from lpdesign.solvers.diagnosis import explain_failure
from lpdesign.solvers.statement.problem import Solution


def convex_optimum(form: ConvexForm) -> Solution | None:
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
