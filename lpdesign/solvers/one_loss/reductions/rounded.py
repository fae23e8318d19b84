"""Round breakpoints. The free optimum gives a bound, a start and the cost of rounding."""

from collections.abc import Callable
from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.solvers.core.method_table import attempted
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.one_loss.convex.convexity import convex_form_or_obstacle
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.integer.round_terms import RoundTerms
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.reductions.auxiliary import with_better_bound
from lpdesign.solvers.one_loss.reductions.probabilities import with_plain_events
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import OPTIMAL_WITHIN


def with_round_terms(
    problem: ContractProblem, solve: SolveContract, rounded: Callable[[Contract | None], Solution[Contract]]
) -> Solution[Contract]:
    """The free optimum if it is round already, and else what `rounded` finds from it."""
    if problem.is_trial:
        return rounded(None)
    free = attempted(lambda: solve(replace(problem, round_to=None)))
    if isinstance(free, Refusal):
        return rounded(None)  # the round contracts may be within a method's reach all the same
    best = problem.rejudge(free.best)
    if best.is_admissible and problem.relative(free.gap, best) <= OPTIMAL_WITHIN:
        return replace(free, best=best, cost_of_rounding=0.0)
    found = rounded(free.best.design)
    found = replace(found, cost_of_rounding=max(found.best.objective - free.best.objective, 0.0))
    is_tight = problem.relative(found.best.objective - free.bound, found.best) <= OPTIMAL_WITHIN
    return with_better_bound(found, free, is_tight)


def in_bands(
    problem: ContractProblem, rules: Rules, seed: Contract | None
) -> Callable[[], Solution[Contract]] | Refusal:
    """The solve with a line for each band, if the problem is convex but for probabilities, quantiles and layers."""
    plain = with_plain_events(problem, rules)
    if isinstance(plain, Refusal):
        return plain
    uncounted = [no_moral_hazard() if "layers" in part.ops else part for part in plain.conditions]
    relaxed = replace(plain, conditions=tuple(uncounted), round_to=None)
    form = convex_form_or_obstacle(relaxed, Rules(relaxed), with_integers=True)
    if not isinstance(form, ConvexForm):
        return Refusal(f"{form} Without round_to, other methods may take it.")
    if form.relaxed:
        return form.objection_to_equality()
    return lambda: problem.adopting(RoundTerms(plain, form, rules.most_layers, seed).run(), plain)
