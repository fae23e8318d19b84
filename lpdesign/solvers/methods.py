"""The choice of a method from the structure of a problem."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import NO_COVER
from lpdesign.errors import InfeasibleError, LpDesignError, SolverError, UnboundedError
from lpdesign.formulas.algebra import derivative, summands
from lpdesign.formulas.expression import COVER
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.words import mean
from lpdesign.losses.loss import NO_POINTS
from lpdesign.losses.samples import condensed
from lpdesign.solvers.convex.assembly import ConvexForm
from lpdesign.solvers.convex.feasibility import check_limits, feasible_knots
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.convex.refinement import ConvexMethod
from lpdesign.solvers.diagnosis import explain_failure
from lpdesign.solvers.integer.milp import EVERY_AMOUNT_UP_TO
from lpdesign.solvers.reductions import slope_limited as linked
from lpdesign.solvers.reductions.ratios import minimise_ratio
from lpdesign.solvers.search.scalars import ScalarSearch, narrowed
from lpdesign.solvers.separable.column_generation import SeparableMethod
from lpdesign.solvers.separable.expectations import is_linear, restated
from lpdesign.solvers.statement.constraints import Row, Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Problem, Solution
from lpdesign.solvers.statement.rewriting import CORE, Wrapper, as_ratio, wrappers

_LARGE_SAMPLE = 200_000


def solve(problem: Problem) -> Solution:
    rules = Rules(problem)
    check_limits(rules)
    try:
        solution = _solve(problem, rules)
    except SolverError:
        explain_failure(problem, rules)
        if problem.watch.is_over:
            raise SolverError(
                "The time limit passed before any admissible contract was found. Allow more time."
            ) from None
        raise
    if solution.best.objective == -np.inf:
        raise UnboundedError(f"The objective has no limit: it is infinite for the contract '{solution.best.contract}'.")
    return solution


def _solve(problem: Problem, rules: Rules) -> Solution:
    if only := _pinned(problem, rules):
        return only
    if np.isfinite(rules.most_layers):
        return linked.with_few_layers(problem, rules, solve)
    try:
        return _convex(problem, rules)
    except NotConvexError as error:
        obstacle = error
    if rules.only_contract is None and any(_allows_nothing(row) for row in rules.rows):
        return solve(replace(problem, conditions=(*problem.conditions, COVER == 0)))
    ranges = Ranges(rules, problem.ranges)
    for wrapper in wrappers(problem.objective, ranges)[:1]:
        if not derivative(wrapper.outer, {CORE: 1.0}).is_fixed:
            return _wrapped(problem, wrapper)
    if (ratio := as_ratio(problem.objective)) and not problem.ranges:
        return minimise_ratio(problem, *ratio, ranges.of(ratio[1])[0], solve)
    pins_cover = any(part.op == "eq" and part.per_loss for part in problem.parts)
    if rules.is_shaped or problem.raw or (pins_cover and problem.ranges):
        return (
            ScalarSearch(problem, solve).run() if problem.ranges else linked.non_convex(problem, rules, obstacle, solve)
        )
    on_quantiles = [part for part in problem.parts if any(side.op == "value_at_risk" for side in part.args)]
    return linked.with_prices_by_trial(problem, _by_moments(problem), on_quantiles, _by_moments)


def _allows_nothing(row: Row) -> bool:
    """Whether the row is a budget of zero, whose multiplier would be infinite."""
    constant, terms = summands(row.excess)
    return constant == 0 and terms.keys() == {mean(COVER)} and (row.equal or terms[mean(COVER)] > 0)


def _pinned(problem: Problem, rules: Rules) -> Solution | None:
    """Where an equality leaves only one contract, or there is never a loss, there is nothing to do but check it."""
    if (
        problem.loss.top == 0
        and not (problem.ranges or problem.raw)
        and (none := problem.judge(NO_COVER)).is_admissible
    ):
        return Solution(none, none.objective, "a check of the one contract allowed")
    if rules.only_contract is None or problem.ranges or problem.raw:
        return None
    only = problem.judge(rules.only_contract)
    if only.objective == np.inf:
        raise SolverError("The objective has no finite value for the one contract that the constraints allow.")
    if not only.is_admissible:
        raise InfeasibleError(breach=only.breach)
    return Solution(only, only.objective, "a check of the one contract allowed")


def _convex(problem: Problem, rules: Rules) -> Solution:
    form = ConvexForm(problem, rules)
    try:
        solution = ConvexMethod(form, _likely_knots(problem)).run()
    except SolverError:
        # An infeasible problem often shows itself only as a numerical failure.
        solution = None
    if solution is None:
        explain_failure(problem, rules)
        solution = ConvexMethod(form, feasible_knots(form)).run()
    if form.relaxed and (solution is None or solution.gap > 1e-6 * problem.yardstick(solution.best)):
        raise NotConvexError(form.relaxed[0].source, "Write it with <= or >= in place of ==.")
    if solution is None:
        raise SolverError("No contract was found that meets the constraints and keeps the objective finite.")
    return solution


def _likely_knots(problem: Problem) -> Array:
    """On a large sample every round is dear, so a condensed one first shows where the breakpoints lie."""
    if problem.loss.density is not None or len(problem.loss.values) < _LARGE_SAMPLE or problem.raw:
        return NO_POINTS
    small = replace(problem, loss=condensed(problem.loss, _LARGE_SAMPLE // 10), is_trial=True)
    with suppress(LpDesignError):
        found = ConvexMethod(ConvexForm(small, Rules(small))).run()
        points = found.best.contract.breakpoints if found else NO_POINTS
        return np.outer(points, 1 + np.array([-1e-3, -1e-5, 0, 1e-5, 1e-3])).ravel() if len(points) <= 40 else points
    return NO_POINTS


def _wrapped(problem: Problem, wrapper: Wrapper) -> Solution:
    """A rising function of a summary is least where the summary is."""
    inner = solve(replace(problem, objective=wrapper.core))
    best = problem.judge(inner.best.contract, inner.best.scalars)
    valuation = Valuation(problem.loss, best.contract, best.scalars)
    valuation.number(problem.objective)
    least, rate = (
        float(Point({}, valuation.lookup)(term))
        for term in (wrapper.around(max(inner.bound, wrapper.low)), wrapper.rate)
    )
    prices = {part: price * rate for part, price in inner.prices.items()}
    return replace(inner, best=best, bound=-np.inf if np.isnan(least) else min(least, best.objective), prices=prices)


def _by_moments(problem: Problem) -> Solution:
    """With no slope limits, losses are tied together only by a few means."""
    form = restated(problem)
    if not form.problem.ranges:
        return problem.adopting(_separable(form.problem), form.problem)
    if problem.loss.density is None and len(problem.loss.values) <= EVERY_AMOUNT_UP_TO:
        # On a few atoms the objective is too ragged in the scalars for a search, and a MILP is exact.
        with suppress(NotConvexError):
            return linked.by_milp(problem, Rules(problem), [])
    outer = narrowed(form)
    return problem.adopting(ScalarSearch(outer, _separable, _method_for).run(), outer)


def _separable(problem: Problem) -> Solution:
    rules = Rules(problem)
    check_limits(rules)
    if only := _pinned(problem, rules):
        return only
    if is_linear(problem.objective):
        return SeparableMethod(problem, rules).run()
    ranges = Ranges(rules, {})
    for wrapper in wrappers(problem.objective, ranges):
        if is_linear(wrapper.core):
            return _wrapped(problem, wrapper)
    if ratio := as_ratio(problem.objective):
        return minimise_ratio(problem, *ratio, ranges.of(ratio[1])[0], solve)
    raise NotConvexError(problem.objective)


def _method_for(problem: Problem) -> SeparableMethod | None:
    rules = Rules(problem)
    check_limits(rules)
    return SeparableMethod(problem, rules) if is_linear(problem.objective) and rules.only_contract is None else None
