"""The greatest product of gains, as in Nash's bargaining, found as the greatest sum of their logarithms.

That needs every gain to be positive at the optimum. It is so if all but one of them can never be negative, and some
contract makes the product positive.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import ZERO, summands
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.words import log
from lpdesign.solvers.reductions.auxiliary import if_solved
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Problem, Refusal, Solution, Solve

# Coefficients that differ by less than this share are the same but for rounding.
_SAME = 1e-12
# A gain is taken to be about this share of its terms, so that its logarithm is small whatever the unit of money.
_USUAL_GAIN = 0.3


@dataclass(frozen=True, eq=False)
class Product:
    """The objective is `constant` less a positive multiple of exp(-z), where z is the objective of `in_logarithms`."""

    constant: float
    in_logarithms: Problem


def as_product(problem: Problem, rules: Rules, ranges: Ranges) -> Product | None:
    """The objective as a product to be raised, if it is one whose logarithm may be taken."""
    constant, terms = summands(problem.objective)
    if len(terms) != 1 or max(terms.values()) > 0:
        return None
    factors = list(_factors(next(iter(terms)), 1.0))
    gains = [(gain, power) for gain, power in factors if not gain.is_fixed]
    if len(gains) < 2 or any(ranges.of(gain)[0] <= 0 for gain, _ in factors if gain.is_fixed):
        return None
    # A root is defined only where its argument is not negative.
    doubtful = [power for gain, power in gains if power % 1 == 0 and not _is_never_negative(gain, rules, ranges)]
    if doubtful not in ([], [1.0]):
        return None
    logarithms = (power * log(gain / _usual_size(gain, problem)) for gain, power in gains)
    return Product(constant, replace(problem, objective=-sum(logarithms, ZERO)))


def maximise_product(problem: Problem, product: Product, solve: Solve) -> Solution | Refusal:
    """The optimum in logarithms, with its bound and its prices carried back."""
    found = if_solved(solve, product.in_logarithms)
    if found is None:
        return Refusal("No contract was found that makes every factor of the product positive.")
    best = problem.rejudge(found.best)
    size = product.constant - best.objective
    prices = {part: price * size for part, price in found.prices.items()}
    with np.errstate(over="ignore"):
        bound = product.constant - size * float(np.exp(found.gap))
    return replace(found, best=best, bound=bound, prices=prices)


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


def _is_never_negative(gain: Expr, rules: Rules, ranges: Ranges) -> bool:
    """Whether the gain's range shows it, or a constraint holds the gain at or above a number that is not negative."""
    if ranges.of(gain)[0] >= 0:
        return True
    constant, terms = summands(gain)
    for excess in (side.excess for row in rules.rows for side in row.sides()):
        floor, held = summands(-excess)
        if held.keys() != terms.keys():
            continue
        ratios = np.array([terms[term] / held[term] for term in terms])
        is_multiple = ratios[0] > 0 and np.allclose(ratios, ratios[0], rtol=_SAME, atol=0)
        if is_multiple and constant >= ratios[0] * floor - _SAME * abs(constant):
            return True
    return False


def _usual_size(gain: Expr, problem: Problem) -> float:
    """About the gain's size, from the least of its terms under a 50% quota share."""
    constant, terms = summands(gain)
    valuation = Valuation(problem.loss, Contract.line(0.5), problem.middle)
    sizes = [abs(constant), *(abs(factor * valuation.number(term)) for term, factor in terms.items())]
    return _USUAL_GAIN * min((size for size in sizes if 0 < size < np.inf), default=1.0)
