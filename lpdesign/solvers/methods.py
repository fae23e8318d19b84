"""The choice of a method from the structure of a problem."""

from dataclasses import replace

import numpy as np

from lpdesign.errors import SolverError, UnboundedError
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.assembly import ConvexForm
from lpdesign.solvers.backend import NoFeasiblePointError
from lpdesign.solvers.convex import ConvexMethod
from lpdesign.solvers.diagnosis import explain_failure
from lpdesign.solvers.feasibility import check_limits, feasible_knots
from lpdesign.solvers.fractional import minimise_ratio
from lpdesign.solvers.lowering import NotConvexError
from lpdesign.solvers.problem import Problem, Solution
from lpdesign.solvers.ranges import Ranges
from lpdesign.solvers.rewriting import Wrapper, as_ratio, wrappers
from lpdesign.solvers.rules import Rules
from lpdesign.solvers.scalars import search_scalars


def solve(problem: Problem) -> Solution:
    rules = Rules(problem)
    check_limits(rules)
    try:
        solution = _solve(problem, rules)
    except SolverError:
        explain_failure(problem, rules)
        raise
    if solution.best.objective == -np.inf:
        raise UnboundedError(f"The objective has no limit: it is infinite for the contract '{solution.best.contract}'.")
    return solution


def _solve(problem: Problem, rules: Rules) -> Solution:
    try:
        return _convex(problem, rules)
    except NotConvexError as error:
        obstacle = error
    ranges = Ranges(rules, problem.ranges)
    for wrapper in wrappers(problem.objective, ranges)[:1]:
        if wrapper.core is not problem.objective and wrapper.outer.ops - {
            "add",
            "sub",
            "mul",
            "div",
            "neg",
            "number",
            "scalar",
        }:
            return _wrapped(problem, wrapper)
    if problem.ranges:
        return search_scalars(problem, solve)
    if ratio := as_ratio(problem.objective):
        return minimise_ratio(problem, *ratio, ranges.of(ratio[1])[0], solve)
    raise obstacle


def _convex(problem: Problem, rules: Rules) -> Solution:
    form = ConvexForm(problem, rules)
    try:
        solution = ConvexMethod(form).run()
    except NoFeasiblePointError:
        solution = None
    if solution is None:
        solution = ConvexMethod(form, feasible_knots(form)).run()
    if form.relaxed and (solution is None or solution.gap > 1e-7 * problem.yardstick(solution.best)):
        raise NotConvexError(form.relaxed[0].source, "Write it with <= or >= in place of ==.")
    if solution is None:
        raise SolverError("No contract was found that meets the constraints on the true loss.")
    return solution


def _wrapped(problem: Problem, wrapper: Wrapper) -> Solution:
    """A rising function of a summary is least where the summary is."""
    inner = solve(replace(problem, objective=wrapper.core))
    best = problem.judge(inner.best.contract, inner.best.scalars)
    valuation = Valuation(problem.loss, best.contract, best.scalars)
    valuation.number(problem.objective)
    least, rate = (
        Point({}, valuation.lookup)(term) for term in (wrapper.around(max(inner.bound, wrapper.low)), wrapper.rate)
    )
    prices = {part: float(price * rate) for part, price in inner.prices.items()}
    return replace(
        inner, best=best, bound=-np.inf if np.isnan(least) else min(float(least), best.objective), prices=prices
    )
