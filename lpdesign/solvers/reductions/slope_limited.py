"""Non-convex problems in which slope limits or a count of layers link each loss to its neighbours."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError, UnboundedError, UnsupportedError
from lpdesign.formulas.expression import Expr, build
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.words import no_moral_hazard
from lpdesign.solvers.convex.assembly import ConvexForm
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.integer.milp import MixedMethod
from lpdesign.solvers.reductions.probabilities import least_probability, lone_event, with_plain_events
from lpdesign.solvers.search.local import local_search
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN, Problem, Refusal, Solution, Solve


def with_few_layers(problem: Problem, rules: Rules, solve: Solve) -> Solution:
    """Often the optimum has few enough layers anyway. Otherwise it still gives a bound, and a place to start."""
    if rules.most_layers < 0:
        raise InfeasibleError
    kept = (part for part in problem.parts if "layers" not in part.ops)
    relaxed = solve(replace(problem, conditions=(*kept, no_moral_hazard())))
    best = problem.judge(relaxed.best.contract, relaxed.best.scalars)
    if best.is_admissible:
        return replace(relaxed, best=best)
    found = by_milp(problem, rules, [relaxed.best.contract])
    if isinstance(found, Refusal):
        found = local_search(problem, rules, relaxed)
    return _with_bound_of(relaxed, found, problem)


def non_convex(problem: Problem, rules: Rules, solve: Solve) -> Solution | Refusal:
    with suppress(UnsupportedError, SolverError):
        plain = with_plain_events(problem, rules)
        if lone_event(plain.objective, rules):
            return problem.adopting(least_probability(plain, rules, solve), plain)
        has_events = any("prob" in each.ops and not each.is_fixed for each in (plain.objective, *plain.parts))
        if not has_events and any(new is not old for new, old in zip(plain.conditions, problem.parts, strict=True)):
            changed = [old for new, old in zip(plain.conditions, problem.parts, strict=True) if new is not old]
            found = problem.adopting(solve(plain), plain)
            return with_prices_by_trial(
                problem, found, changed, lambda eased: solve(with_plain_events(eased, Rules(eased)))
            )
    relaxed = None
    if not problem.raw:
        with suppress(UnsupportedError, SolverError, UnboundedError):
            free = replace(problem, conditions=tuple(each for each in problem.parts if each.ops.isdisjoint(SHAPES)))
            relaxed = solve(replace(free, is_relaxation=True))
    best = relaxed and problem.judge(relaxed.best.contract, relaxed.best.scalars)
    if relaxed and best and best.is_admissible and problem.relative(relaxed.gap, best) <= OPTIMAL_WITHIN:
        return replace(relaxed, best=best)
    found = by_milp(problem, rules, [relaxed.best.contract] if relaxed else [])
    if isinstance(found, Refusal):
        if relaxed is None and problem.watch.is_over:
            raise SolverError
        if relaxed is None:
            return found
        found = local_search(problem, rules, relaxed)
    return _with_bound_of(relaxed, found, problem)


def with_prices_by_trial(problem: Problem, found: Solution, restated: Iterable[Expr], solve: Solve) -> Solution:
    """A condition that was restated in other units gets its price from solving again with a little more room."""
    prices = dict(found.prices)
    for part in (part for part in restated if prices.get(part)):
        del prices[part]
        if problem.loss.density is not None and part.args[1].is_number and not problem.watch.is_over:
            step = 1e-4 * abs(part.args[1].value) * (1 if part.op in ("le", "lt") else -1)
            eased = build(part.op, part.args[0], part.args[1] + step)
            again = replace(problem, conditions=tuple(eased if each is part else each for each in problem.parts))
            with suppress(SolverError, InfeasibleError, ZeroDivisionError):
                prices[part] = (solve(again).best.objective - found.best.objective) / step
    return replace(found, prices=prices)


def by_milp(problem: Problem, rules: Rules, seeds: list[Contract]) -> Solution | Refusal:
    try:
        plain = with_plain_events(problem, rules)
        form = ConvexForm(plain, Rules(plain), with_integers=True)
    except NotConvexError as obstacle:  # only writing the form out can tell
        return Refusal(f"Integer variables do not help, since {obstacle}")
    if form.relaxed:
        return Refusal(f"'{form.relaxed[0].source}' is not convex. Write it with <= or >= in place of ==.")
    return problem.adopting(MixedMethod(form, seeds).run(), plain)


def _with_bound_of(relaxed: Solution | None, found: Solution, problem: Problem) -> Solution:
    """A relaxation's bound holds too, and replaces one for a grid if it is tight or the other never settled."""
    if relaxed is None or relaxed.on_grid:
        return found
    is_tight = found.best.objective - relaxed.bound <= OPTIMAL_WITHIN * problem.yardstick(found.best)
    if is_tight or not found.is_settled or (not found.on_grid and relaxed.bound > found.bound):
        bound = min(relaxed.bound, found.best.objective)
        return replace(found, bound=bound, proven=relaxed.proven, on_grid=False, is_settled=True)
    return found
