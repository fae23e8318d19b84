"""The price at which a quote enters the best programme or leaves it, the other prices staying as they are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpdesign.contracts.treaties import Design
from lpdesign.errors import InfeasibleError, SolverError, UndefinedError
from lpdesign.formulas.yearly import SHARE, own
from lpdesign.solvers.core.solution import if_solved
from lpdesign.solvers.programme.methods import solve
from lpdesign.solvers.programme.problem import ProgrammeProblem

# A quote is priced at this share. With none of it, many multipliers may fit, and most overstate what it is worth.
_TOKEN_SHARE = 1e-4
# The secant method stops at a step of this share of the price. Reduced costs have few kinks, so it seldom takes many.
_SETTLED, _SECANT_STEPS = 1e-5, 20
# By solving again, the price is found to this share of itself, and sought within this factor of the one quoted.
_WITHIN, _FARTHEST = 1e-3, 4096.0
# Each of those solves may take this share of the usual work.
_WORK_FOR_A_PRICE = 0.03


def optional_quotes(problem: ProgrammeProblem) -> list[str]:
    """The quotes that may be bought or left out."""
    return [each.name for each in problem.chosen if each.is_optional]


def _at_price(
    problem: ProgrammeProblem, name: str, price: float, share: tuple[float, float] | None = None
) -> ProgrammeProblem:
    treaties = list(problem.treaties)
    for position, treaty in enumerate(treaties):
        if treaty.name == name and treaty.quote:
            quote = replace(treaty.quote, share=share or treaty.quote.share)
            treaties[position] = replace(treaty.priced_at(price), quote=quote)
    return replace(problem, treaties=tuple(treaties))


def _first_guess(problem: ProgrammeProblem, design: Design, name: str) -> float:
    """The quoted price, or if that is 0, the expected recovery."""
    ledger = problem.valuation(design)
    return ledger.whole_premium(name) or float(ledger.years.weights @ ledger.accounts[name].whole_recovery) or 1.0


def price_from_multipliers(problem: ProgrammeProblem, design: Design, name: str) -> float | None:
    """For a convex problem and its optimum: the price at which the reduced cost of a first small share is 0.

    That cost is convex and rising in the price. The result is None if the solves fail or do not settle.
    """

    def reduced_cost(price: float) -> float:
        return solve(_at_price(problem, name, price, (_TOKEN_SHARE, 2 * _TOKEN_SHARE))).reduced_costs[
            own(name, SHARE).value
        ]

    try:
        price = _root(reduced_cost, _first_guess(problem, design, name))
    except InfeasibleError:  # the constraints need more of it, or leave no room for any
        return np.inf if design[name] else 0.0
    except (SolverError, UndefinedError):
        return None
    return None if problem.deadline.is_over else price


def _root(cost_at: Callable[[float], float], guess: float) -> float | None:
    """The price at which a rising cost reaches 0, by secants from 0 and the guess."""
    last, last_cost, price = 0.0, cost_at(0.0), guess
    if last_cost >= 0:
        return 0.0
    for _ in range(_SECANT_STEPS):
        cost = cost_at(price)
        slope = (cost - last_cost) / (price - last)
        if slope <= 0:
            return np.inf if cost < 0 else None
        last, last_cost, price = price, cost, price - cost / slope
        if abs(price - last) <= _SETTLED * price:
            return price
    return None


def price_by_solving_again(problem_now: Callable[[], ProgrammeProblem], design: Design, name: str) -> float:
    """For any problem, by bisection of the price's logarithm. `problem_now` gives each solve its own time limit."""

    def is_wanted(price: float) -> bool:
        found = if_solved(solve, replace(_at_price(problem_now(), name, price), effort=_WORK_FOR_A_PRICE))
        return found is not None and found.best.design[name] != 0

    quoted, is_bought = _first_guess(problem_now(), design, name), design[name] != 0
    farthest = quoted * _FARTHEST if is_bought else quoted / _FARTHEST
    if is_wanted(farthest) == is_bought:
        return np.inf if is_bought else 0.0
    cheap, dear = sorted((quoted, farthest))
    while dear > cheap * (1 + _WITHIN):
        middle = (cheap * dear) ** 0.5
        cheap, dear = (middle, dear) if is_wanted(middle) else (cheap, middle)
    return float(cheap)
