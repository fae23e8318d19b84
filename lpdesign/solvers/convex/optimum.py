"""The convex method from start to finish: where it starts, and what it does when that mesh has no feasible point."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import LpDesignError, SolverError
from lpdesign.losses.loss import NO_POINTS
from lpdesign.losses.samples import condensed
from lpdesign.losses.views import laws_in
from lpdesign.solvers.convex.feasibility import feasible_knots
from lpdesign.solvers.convex.form import ConvexForm
from lpdesign.solvers.convex.refinement import ConvexMethod
from lpdesign.solvers.diagnosis import explain_failure
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem, Solution

# From so many amounts on, a sample is first solved condensed to so many.
_LARGE_SAMPLE, _CONDENSED = 200_000, 20_000
# The condensed sample places a breakpoint to about these shares. More breakpoints than _MOST_CORNERS trace a curve.
_NEARBY, _MOST_CORNERS = np.array([-1e-3, -1e-5, 0, 1e-5, 1e-3]), 40


def convex_optimum(form: ConvexForm) -> Solution | None:
    """The optimum, or None if no contract was found that meets the constraints as they are written."""
    # An infeasible problem often shows itself only as a numerical failure, which the second start tells apart.
    with suppress(SolverError):
        solution = ConvexMethod(form, _likely_knots(form.problem)).run()
        if solution is not None:
            return solution
    explain_failure(form.problem, form.rules)
    return ConvexMethod(form, feasible_knots(form)).run()


def _likely_knots(problem: Problem) -> Array:
    """On a large sample every round is dear, so a condensed one first shows where the breakpoints lie."""
    if problem.loss.density is not None or len(problem.loss.values) < _LARGE_SAMPLE or problem.raw:
        return NO_POINTS
    if len(laws_in(problem.loss)) > 1:
        return NO_POINTS
    small = replace(problem, loss=condensed(problem.loss, _CONDENSED), is_trial=True)
    found = None
    # This is only a head start: whatever is wrong with the problem, the whole sample will show it.
    with suppress(LpDesignError):
        found = ConvexMethod(ConvexForm(small, Rules(small))).run()
    if found is None:
        return NO_POINTS
    points = found.best.contract.breakpoints
    return np.outer(points, 1 + _NEARBY).ravel() if len(points) <= _MOST_CORNERS else points
