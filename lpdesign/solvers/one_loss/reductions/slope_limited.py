"""Non-convex problems in which slope limits or a count of layers link each loss to its neighbours.

Without those links the problem can be solved globally, and that relaxation gives a bound and a start. If its contract
keeps to them anyway it is the answer. Otherwise a MILP takes the problem if it can, and a local search if not.
"""

from collections.abc import Sequence
from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError, UnboundedError
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.formulas.summaries import is_probability
from lpdesign.solvers.core.method_table import attempted
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.one_loss.convex.convexity import convex_form_or_obstacle
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.integer.milp import MixedMethod
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.reductions.auxiliary import with_better_bound
from lpdesign.solvers.one_loss.reductions.caps import by_caps
from lpdesign.solvers.one_loss.reductions.corridors import from_standard_treaties
from lpdesign.solvers.one_loss.reductions.levels import LevelSearch
from lpdesign.solvers.one_loss.reductions.prices import with_prices_by_trial
from lpdesign.solvers.one_loss.reductions.probabilities import as_tail_event, through_quantiles, with_plain_events
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.local import local_search, without_shapes
from lpdesign.tolerances import OPTIMAL_WITHIN

_NO_TAIL_EVENT = Refusal("A probability is not of a tail event.")


def by_milp(problem: ContractProblem, rules: Rules, seeds: Sequence[Contract]) -> Solution[Contract] | Refusal:
    """The optimum, if only probabilities, quantiles and a count of layers keep the problem from being convex.

    `seeds` are contracts that are likely to lie near it.
    """
    form = _with_integers(problem, rules)
    return form if isinstance(form, Refusal) else problem.adopting(MixedMethod(form, seeds).run(), form.problem)


def _with_integers(problem: ContractProblem, rules: Rules) -> ConvexForm | Refusal:
    """The problem as one that is convex once its switches are set."""
    plain = with_plain_events(problem, rules)
    if isinstance(plain, Refusal):
        return plain
    form = convex_form_or_obstacle(plain, Rules(plain), with_integers=True)
    if not isinstance(form, ConvexForm):
        return Refusal(f"Integer variables do not help, since {form}")
    if form.relaxed:
        return form.objection_to_equality()
    return form


def with_few_layers(problem: ContractProblem, rules: Rules, solve: SolveContract) -> Solution[Contract]:
    """The optimum under a limit on the number of layers."""
    if rules.most_layers < 0:
        raise InfeasibleError
    kept = (part for part in problem.parts if "layers" not in part.ops)
    relaxed = solve(replace(problem, conditions=(*kept, no_moral_hazard())))
    best = problem.rejudge(relaxed.best)
    if best.is_admissible:
        return replace(relaxed, best=best)
    return _from_relaxation(problem, rules, relaxed)


def non_convex(problem: ContractProblem, rules: Rules, solve: SolveContract) -> Solution[Contract] | Refusal:
    """The optimum under slope limits, by the first method that does not refuse."""
    for method in (_by_convex_problems, _by_standard_treaties):
        found = method(problem, rules, solve)
        if not isinstance(found, Refusal):
            return found
    return _by_relaxing(problem, rules, solve)


def _by_convex_problems(problem: ContractProblem, rules: Rules, solve: SolveContract) -> Solution[Contract] | Refusal:
    """The solution by VaRs, or where the problem has no such form, by a search over caps."""

    def run() -> Solution[Contract] | Refusal:
        found = by_quantiles(problem, rules, solve)
        return by_caps(problem, rules, solve) if isinstance(found, Refusal) else found

    return attempted(run)


def _by_standard_treaties(problem: ContractProblem, rules: Rules, _: SolveContract) -> Solution[Contract] | Refusal:
    if not isinstance(_with_integers(problem, rules), Refusal):
        return Refusal("A MILP can hold the problem, and needs no local search.")
    return from_standard_treaties(problem, rules)


def _by_relaxing(problem: ContractProblem, rules: Rules, solve: SolveContract) -> Solution[Contract] | Refusal:
    """The relaxation's optimum if it keeps to the limits, and else what is found from it or without it."""
    relaxed = _relaxation(problem, solve)
    if isinstance(relaxed, Refusal):
        exact = by_milp(problem, rules, [])
        if isinstance(exact, Refusal) and problem.deadline.is_over:
            raise SolverError("The relaxation found no contract in the time allowed.")
        return exact
    best = problem.rejudge(relaxed.best)
    if best.is_admissible and problem.relative(relaxed.gap, best) <= OPTIMAL_WITHIN:
        return replace(relaxed, best=best)
    return _from_relaxation(problem, rules, relaxed)


def by_quantiles(problem: ContractProblem, rules: Rules, solve: SolveContract) -> Solution[Contract] | Refusal:
    """The solution by VaRs, if the objective is a tail event or every probability is a capped one."""
    plain = with_plain_events(problem, rules)
    if isinstance(plain, Refusal):
        return _NO_TAIL_EVENT
    if event := as_tail_event(plain.objective, rules):
        return problem.adopting(LevelSearch(plain, rules, event, solve).run(), plain)
    changed = [old for new, old in zip(plain.conditions, problem.parts, strict=True) if new is not old]
    if not changed or any(map(_has_event, (plain.objective, *plain.parts))):
        return _NO_TAIL_EVENT

    def solve_plainly(roomier: ContractProblem) -> Solution[Contract]:
        restated = with_plain_events(roomier, Rules(roomier))
        assert isinstance(restated, ContractProblem)  # it differs only in a number
        return solve(restated)

    return with_prices_by_trial(problem, through_quantiles(problem, plain, solve), changed, solve_plainly)


def _has_event(expr: Expr) -> bool:
    return any(is_probability(node) and not node.is_fixed for node in walk(expr))


def _relaxation(problem: ContractProblem, solve: SolveContract) -> Solution[Contract] | Refusal:
    """The solution without the limits on shape. If that problem is infeasible then so is this one, which is raised."""
    if problem.raw:
        return Refusal("Constraints given as functions are not relaxed.")
    try:
        return attempted(lambda: solve(replace(without_shapes(problem), is_relaxation=True)))
    except UnboundedError:
        return Refusal("The limits on the shape are all that makes the problem finite.")


def _from_relaxation(problem: ContractProblem, rules: Rules, relaxed: Solution[Contract]) -> Solution[Contract]:
    """The solution by a MILP or a local search, each started from the relaxation's, with the better bound."""
    found = by_milp(problem, rules, [relaxed.best.design])
    if isinstance(found, Refusal):
        found = local_search(problem, rules, relaxed)
    is_tight = found.best.objective - relaxed.bound <= OPTIMAL_WITHIN * problem.yardstick(found.best)
    return with_better_bound(found, relaxed, is_tight)
