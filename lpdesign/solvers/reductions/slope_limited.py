"""Non-convex problems in which slope limits or a count of layers link each loss to its neighbours.

Without those links the problem can be solved globally, and that relaxation gives a bound and a start. If its contract
keeps to them anyway it is the answer. Otherwise a MILP takes the problem if it can, and a local search if not.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError, UnboundedError, UnsupportedError
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.summaries import is_probability
from lpdesign.formulas.words import no_moral_hazard
from lpdesign.solvers.convex import ConvexForm, convex_form_or_obstacle
from lpdesign.solvers.integer import MixedMethod
from lpdesign.solvers.reductions.caps import by_caps, capped
from lpdesign.solvers.reductions.corridors import from_standard_treaties
from lpdesign.solvers.reductions.levels import LevelSearch
from lpdesign.solvers.reductions.prices import with_prices_by_trial
from lpdesign.solvers.reductions.probabilities import as_tail_event, through_quantiles, with_plain_events
from lpdesign.solvers.search import local_search, without_shapes
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN, Problem, Refusal, Solution, Solve


def by_milp(problem: Problem, rules: Rules, seeds: Sequence[Contract]) -> Solution | Refusal:
    """The optimum, if only probabilities, quantiles and a count of layers keep the problem from being convex.

    `seeds` are contracts that are likely to lie near it.
    """
    form = _with_integers(problem, rules)
    return form if isinstance(form, Refusal) else problem.adopting(MixedMethod(form, seeds).run(), form.problem)


def _with_integers(problem: Problem, rules: Rules) -> ConvexForm | Refusal:
    """The problem as one that is convex once its switches are set."""
    plain = with_plain_events(problem, rules)
    if isinstance(plain, Refusal):
        return plain
    form = convex_form_or_obstacle(plain, Rules(plain), with_integers=True)
    if not isinstance(form, ConvexForm):
        return Refusal(f"Integer variables do not help, since {form}")
    if form.relaxed:
        return Refusal(f"'{form.relaxed[0].source}' is not convex. Write it with <= or >= in place of ==.")
    return form


def with_few_layers(problem: Problem, rules: Rules, solve: Solve) -> Solution:
    """The optimum under a limit on the number of layers."""
    if rules.most_layers < 0:
        raise InfeasibleError
    kept = (part for part in problem.parts if "layers" not in part.ops)
    relaxed = solve(replace(problem, conditions=(*kept, no_moral_hazard())))
    best = problem.judge(relaxed.best.contract, relaxed.best.scalars)
    if best.is_admissible:
        return replace(relaxed, best=best)
    return _from_relaxation(problem, rules, relaxed)


def non_convex(problem: Problem, rules: Rules, solve: Solve) -> Solution | Refusal:
    """The optimum under slope limits: by quantiles or caps if that can be done, and else from the relaxation."""
    # These forms are not the user's. If they fail or are refused, the problem as written may still be solved.
    with suppress(SolverError, UnsupportedError):
        if found := by_quantiles(problem, rules, solve):
            return found
        if outer := capped(problem):
            return by_caps(problem, outer, solve)
    if isinstance(_with_integers(problem, rules), Refusal) and (local := from_standard_treaties(problem, rules)):
        return local
    if relaxed := _relaxation(problem, solve):
        best = problem.judge(relaxed.best.contract, relaxed.best.scalars)
        if best.is_admissible and problem.relative(relaxed.gap, best) <= OPTIMAL_WITHIN:
            return replace(relaxed, best=best)
        return _from_relaxation(problem, rules, relaxed)
    exact = by_milp(problem, rules, [])
    if isinstance(exact, Refusal) and problem.watch.is_over:
        raise SolverError("The relaxation found no contract in the time allowed.")
    return exact


def by_quantiles(problem: Problem, rules: Rules, solve: Solve) -> Solution | None:
    """The solution by VaRs, if the objective is a tail event or every probability is a capped one."""
    plain = with_plain_events(problem, rules)
    if isinstance(plain, Refusal):
        return None
    if event := as_tail_event(plain.objective, rules):
        return problem.adopting(LevelSearch(plain, rules, event, solve).run(), plain)
    changed = [old for new, old in zip(plain.conditions, problem.parts, strict=True) if new is not old]
    if not changed or any(map(_has_event, (plain.objective, *plain.parts))):
        return None

    def solve_plainly(roomier: Problem) -> Solution:
        restated = with_plain_events(roomier, Rules(roomier))
        assert isinstance(restated, Problem)  # it differs only in a number
        return solve(restated)

    return with_prices_by_trial(problem, through_quantiles(problem, plain, solve), changed, solve_plainly)


def _has_event(expr: Expr) -> bool:
    return any(is_probability(node) and not node.is_fixed for node in walk(expr))


def _relaxation(problem: Problem, solve: Solve) -> Solution | None:
    """The solution without the limits on shape. If that problem is infeasible then so is this one, which is raised."""
    if problem.raw:
        return None
    try:
        return solve(replace(without_shapes(problem), is_relaxation=True))
    except (UnsupportedError, SolverError, UnboundedError):
        # The limits may be all that makes the problem finite, or its distortions linear. It then has no relaxation.
        return None


def _from_relaxation(problem: Problem, rules: Rules, relaxed: Solution) -> Solution:
    """The solution by a MILP or a local search, each started from the relaxation's, with the better bound."""
    found = by_milp(problem, rules, [relaxed.best.contract])
    if isinstance(found, Refusal):
        found = local_search(problem, rules, relaxed)
    if not _has_better_bound(relaxed, found, problem):
        return found
    bound = min(relaxed.bound, found.best.objective)
    return replace(found, bound=bound, proven=relaxed.proven, on_grid=False, is_settled=True)


def _has_better_bound(relaxed: Solution, found: Solution, problem: Problem) -> bool:
    """Whether the relaxation's bound is tight or higher. A settled bound for a grid yields only to a tight one."""
    if relaxed.on_grid:
        return False
    is_tight = found.best.objective - relaxed.bound <= OPTIMAL_WITHIN * problem.yardstick(found.best)
    if is_tight or not found.is_settled:
        return True
    return not found.on_grid and relaxed.bound > found.bound
