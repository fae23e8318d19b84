"""Whether a problem is convex, as an answer and not an exception."""

from lpdesign.solvers.convex.form import ConvexForm
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem


def convex_form_or_obstacle(problem: Problem, rules: Rules, with_integers: bool = False) -> ConvexForm | NotConvexError:
    """The problem's convex form, or else what stands in the way. Only writing the form out can tell."""
    try:
        return ConvexForm(problem, rules, with_integers)
    except NotConvexError as obstacle:
        return obstacle


def obstacle_to_convexity(problem: Problem, rules: Rules, with_integers: bool = False) -> NotConvexError | None:
    """The first term that keeps the problem from being convex, if there is one."""
    found = convex_form_or_obstacle(problem, rules, with_integers)
    return found if isinstance(found, NotConvexError) else None
