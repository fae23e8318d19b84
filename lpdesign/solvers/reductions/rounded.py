"""Round breakpoints. The free optimum gives a bound, a start and the cost of rounding."""

from collections.abc import Callable
from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.words import no_moral_hazard
from lpdesign.solvers.convex import ConvexForm, convex_form_or_obstacle
from lpdesign.solvers.integer import RoundTerms
from lpdesign.solvers.reductions.auxiliary import attempted, with_better_bound
from lpdesign.solvers.reductions.probabilities import with_plain_events
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN, Problem, Refusal, Solution, Solve


def with_round_terms(problem: Problem, solve: Solve, rounded: Callable[[Contract | None], Solution]) -> Solution:
    """The free optimum if it is round already, and else what `rounded` finds from it."""
    if problem.is_trial:
        return rounded(None)
    free = attempted(lambda: solve(replace(problem, round_to=None)))
    if isinstance(free, Refusal):
        return rounded(None)  # the round contracts may be within a method's reach all the same
    best = problem.rejudge(free.best)
    if best.is_admissible and problem.relative(free.gap, best) <= OPTIMAL_WITHIN:
        return replace(free, best=best, cost_of_rounding=0.0)
    found = rounded(free.best.contract)
    found = replace(found, cost_of_rounding=max(found.best.objective - free.best.objective, 0.0))
    is_tight = problem.relative(found.best.objective - free.bound, found.best) <= OPTIMAL_WITHIN
    return with_better_bound(found, free, is_tight)


def in_bands(problem: Problem, rules: Rules, seed: Contract | None) -> Callable[[], Solution] | Refusal:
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
