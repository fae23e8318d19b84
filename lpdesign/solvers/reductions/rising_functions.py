"""An objective f(g), where f is a rising function of one number. It is least where g is, and f(g's bound) bounds it."""

from dataclasses import replace

import numpy as np

from lpdesign.formulas.algebra import summands, summaries_in
from lpdesign.formulas.expression import substitute
from lpdesign.formulas.functions import exp
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import is_expectation
from lpdesign.formulas.summaries.tilted import entropic
from lpdesign.solvers.core.method_table import Case, P, Plan, Solve
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Refusal, Solution, if_solved
from lpdesign.solvers.dcp.rewriting import Wrapper, wrappers
from lpdesign.tolerances import OPTIMAL_WITHIN


def through_rising_function(case: Case[P], solve: Solve[P]) -> Plan:
    """The plan to minimise g. Only a curved f is worth taking off."""
    found = wrappers(case.problem.objective, case.intervals)
    if not found or not found[0].is_curved:
        return Refusal("The objective is no curved, rising function of one term.")
    return lambda: minimise_core(case.problem, found[0], solve)


def through_entropic_measure(case: Case[P], solve: Solve[P]) -> Plan:
    """The plan for an exponential utility: mean(c + k exp(z)) is c + k exp(g), where g = log(mean(exp(z))).

    From one design to another the utility may change by dozens of powers of ten, while g stays of the size of z.
    """
    restated = {}
    for node in filter(is_expectation, summaries_in(case.problem.objective)):
        constant, terms = summands(node.args[0])
        if [term.op for term in terms] == ["exp"]:
            ((term, factor),) = terms.items()
            restated[node] = constant + factor * exp(entropic(term.args[0], 1))
    found = wrappers(substitute(case.problem.objective, restated), case.intervals) if restated else []
    if not found:
        return Refusal("The objective is no exponential utility.")
    return lambda: minimise_core(case.problem, found[0], solve)


def minimise_core(problem: P, wrapper: Wrapper, solve: Solve[P]) -> Solution:
    """The optimum of g, with its bound and its prices carried through f."""
    inner = solve(replace(problem, objective=wrapper.core))
    found = _carried_out(problem, wrapper, inner)
    has_lost_its_proof = problem.is_within(OPTIMAL_WITHIN, inner.best, inner.bound) and not problem.is_proven(found)
    if not has_lost_its_proof:
        return found
    rate = float(Point({}, problem.valuation(found.best.design, found.best.scalars).lookup)(wrapper.rate))
    if not 0 < rate < np.inf:
        return found
    # A steep f magnifies the relative gap. With this constant added to g, the two relative gaps are the same.
    shift = problem.yardstick(found.best) / rate - inner.best.objective
    again = if_solved(solve, replace(problem, objective=wrapper.core + shift))
    if again is None:
        return found
    return _carried_out(problem, wrapper, replace(again, bound=max(again.bound - shift, inner.bound)))


def _carried_out(problem: Problem, wrapper: Wrapper, inner: Solution) -> Solution:
    valuation = problem.valuation(inner.best.design, inner.best.scalars)
    valuation.number(problem.objective)  # raises, naming the term, if f is undefined there
    point = Point({}, valuation.lookup)
    least = float(point(wrapper.around(max(inner.bound, wrapper.low))))
    best = problem.judge(inner.best.design, inner.best.scalars, valuation)
    return inner.transformed(best, -np.inf if np.isnan(least) else least, float(point(wrapper.rate)))
