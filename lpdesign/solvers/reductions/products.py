"""The greatest product of gains, as in Nash's bargaining, found as the greatest sum of their logarithms.

That needs every gain to be positive at the optimum. It is so if all but one of them can never be negative, and some
design makes the product positive.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lpdesign.formulas.algebra import ZERO, summands
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.functions import log
from lpdesign.solvers.core.method_table import Case, P, Plan, Solve
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Refusal, Solution, if_solved
from lpdesign.tolerances import ROUNDING

# A gain is taken to be about this share of its terms, so that its logarithm is small whatever the unit of money.
_USUAL_GAIN = 0.3


def _in_logarithms(case: Case[P]) -> P | None:
    """The problem in logarithms, if the objective is a product to be raised whose logarithm may be taken."""
    problem, intervals = case.problem, case.intervals
    terms = summands(problem.objective)[1]
    if len(terms) != 1 or max(terms.values()) > 0:
        return None
    factors = list(_factors(next(iter(terms)), 1.0))
    gains = [(gain, power) for gain, power in factors if not gain.is_fixed]
    if len(gains) < 2 or any(intervals.of(gain)[0] <= 0 for gain, _ in factors if gain.is_fixed):
        return None
    # A root is defined only where its argument is not negative.
    doubtful = [power for gain, power in gains if power % 1 == 0 and not _is_never_negative(gain, case)]
    if doubtful not in ([], [1.0]):
        return None
    logarithms = (power * log(gain / _usual_size(gain, problem)) for gain, power in gains)
    return replace(problem, objective=-sum(logarithms, ZERO))


def through_logarithms(case: Case[P], solve: Solve[P], can_solve: Callable[[P], bool]) -> Plan:
    """The plan to maximise the sum of the logarithms, if the table of methods `can_solve` that with a bound."""
    restated = _in_logarithms(case)
    if restated is None or not can_solve(restated):
        return Refusal("The objective is no product of concave gains.")
    return lambda: _carried_back(case.problem, if_solved(solve, restated))


def _carried_back(problem: Problem, found: Solution | None) -> Solution | Refusal:
    """The objective is a constant less the product. A gap of g in logarithms leaves the product a factor of exp(g)."""
    if found is None:
        return Refusal("No design was found that makes every factor of the product positive.")
    best = problem.rejudge(found.best)
    constant = summands(problem.objective)[0]
    product = constant - best.objective
    with np.errstate(over="ignore"):
        return found.transformed(best, constant - product * float(np.exp(found.gap)), product)


def _factors(expr: Expr, power: float) -> Iterator[tuple[Expr, float]]:
    """Each factor with its power. A root of a product stays whole, since both its factors could be negative."""
    match expr.op, expr.args:
        case "mul", (left, right) if power % 1 == 0:
            yield from _factors(left, power)
            yield from _factors(right, power)
        case "pow", (base, exponent) if exponent.is_number and exponent.value > 0 and power == 1:
            yield from _factors(base, exponent.value)
        case "sqrt", (base,) if power == 1:
            yield base, 0.5
        case _:
            yield expr, power


def _is_never_negative(gain: Expr, case: Case) -> bool:
    """Whether the gain's range shows it, or a constraint holds the gain at or above a number that is not negative."""
    if case.intervals.of(gain)[0] >= 0:
        return True
    constant, terms = summands(gain)
    for excess in (side.excess for row in case.problem.rows for side in row.sides()):
        floor, held = summands(-excess)
        if held.keys() != terms.keys():
            continue
        ratios = np.array([terms[term] / held[term] for term in terms])
        is_multiple = ratios[0] > 0 and np.allclose(ratios, ratios[0], rtol=ROUNDING, atol=0)
        if is_multiple and constant >= ratios[0] * floor - ROUNDING * abs(constant):
            return True
    return False


def _usual_size(gain: Expr, problem: Problem) -> float:
    """About the gain's size, from the least of its terms under a half share of all."""
    constant, terms = summands(gain)
    _, half_share, _ = problem.plain_designs()
    valuation = problem.valuation(half_share, problem.middle)
    sizes = [abs(constant), *(abs(factor * valuation.number(term)) for term, factor in terms.items())]
    return _USUAL_GAIN * min((size for size in sizes if 0 < size < np.inf), default=1.0)
