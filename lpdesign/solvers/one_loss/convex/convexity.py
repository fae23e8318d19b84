"""Whether a problem is convex, as an answer and not an exception."""

from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules


def convex_form_or_obstacle(
    problem: ContractProblem, rules: Rules, with_integers: bool = False
) -> ConvexForm | NotConvexError:
    """The problem's convex form, or else what stands in the way. Only writing the form out can tell."""
    try:
        return ConvexForm(problem, rules, with_integers)
    except NotConvexError as obstacle:
        return obstacle


def obstacle_to_convexity(problem: ContractProblem, rules: Rules, with_integers: bool = False) -> NotConvexError | None:
    """The first term that keeps the problem from being convex, if there is one."""
    found = convex_form_or_obstacle(problem, rules, with_integers)
    return found if isinstance(found, NotConvexError) else None
