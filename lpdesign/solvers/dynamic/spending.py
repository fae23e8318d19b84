"""The best policy on one lattice, with or without a cap on reinsurance spending.

A cap is met by a price on spending, its Lagrange multiplier. Spending falls in steps as the price rises, so the
optimum is a mixture of the two policies on either side of the price at which it crosses the cap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.surplus import Course, expected_spend, followed
from lpdesign.errors import InfeasibleError, InputError
from lpdesign.solvers.dynamic.marching import Marcher

# Prices, times the size of a claim: the first one tried, one that is as good as none, and one that stops all
# spending that can be stopped.
_FIRST_PRICE = 0.003
_LEAST_PRICE = 1e-12
_GREATEST_PRICE = 1e9
# The first factor by which a price moves, if it comes from a coarser lattice and if not. It is squared at each move.
_GUIDED_FACTOR = 1.01
_BLIND_FACTOR = 4.0
_GREATEST_FACTOR = 8.0
# The share of the cap that may go unspent, for each unit of relative precision in the price.
_UNSPENT = 0.01


@dataclass(frozen=True)
class Cap:
    """The most reinsurance premium that may be expected from a starting surplus."""

    at_most: float
    from_surplus: float


@dataclass(frozen=True, eq=False)
class Mixture:
    """Courses that are followed with the given chances. The first of them keeps within any cap on its own."""

    courses: Sequence[Course]
    chances: Sequence[float]
    priced: Course  # the first course with the cost of spending counted in f, by which its settings were chosen
    price: float = 0.0
    spend: float = 0.0  # expected, where there is a cap

    @property
    def edges(self) -> Array:
        """Those of the lattice that the courses share."""
        return self.priced.edges

    def ruin(self, surplus: Array) -> Array:
        """The chance of ruin from each surplus."""
        return np.array(self.chances) @ [course.ruin(surplus) for course in self.courses]


def best_without_cap(marcher: Marcher, edges: Array, guide: Course | None) -> Mixture:
    """The one course that marching gives."""
    course = marcher.march(edges, guide=guide)
    if not np.isfinite(course.total):
        raise InputError("Ruin is certain: in some band of surplus no setting in the range leaves a positive premium.")
    return Mixture([course], [1.0], course)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The best course at one price, with and without the cost of spending in f, and by how much it passes the cap."""

    price: float
    priced: Course
    course: Course
    overspend: float


def best_within_cap(
    marcher: Marcher, edges: Array, guide: Course | None, cap: Cap, price: float, precision: float
) -> Mixture:
    """The best mixture that meets the cap. The search starts at `price`, and finds it to a relative `precision`."""
    scale = marcher.business.loss.scale
    factor = _BLIND_FACTOR if guide is None else _GUIDED_FACTOR
    over: _Trial | None = None
    within: _Trial | None = None
    attempts = 0
    while True:
        attempts += 1
        trial = _trial(marcher, edges, guide, cap, price)
        if trial.overspend > 0:
            over = trial
        else:
            within = trial
        if within is not None and _is_settled(over, within, cap, precision, scale):
            return _mixture(over, within, cap)

        if within is None:
            price = _raised(price, factor, scale)
        elif over is None or over.price == 0:
            price = _lowered(within.price, factor, scale)
        else:
            # False position can creep, so every third step halves the bracket.
            price = _between(over, within, is_halving=attempts % 3 == 0)
        factor = min(factor**2, _GREATEST_FACTOR)
        guide = min(filter(None, (over, within)), key=lambda each: abs(each.price - price)).course


def _trial(marcher: Marcher, edges: Array, guide: Course | None, cap: Cap, price: float) -> _Trial:
    priced = marcher.march(edges, price, guide)
    if not np.isfinite(priced.total):
        raise InfeasibleError(
            "Infeasible: the range allows no end to reinsurance, so spend cannot be capped.", ["spend"]
        )
    course = followed(marcher.business, edges, priced.settings)
    return _Trial(price, priced, course, expected_spend(marcher.business, course, cap.from_surplus) - cap.at_most)


def _is_settled(over: _Trial | None, within: _Trial, cap: Cap, precision: float, scale: float) -> bool:
    """Whether the cap does not bind, is all but spent, or lies between two prices that are all but equal."""
    if within.price == 0 or -within.overspend <= _UNSPENT * precision * cap.at_most:
        return True
    return over is not None and within.price <= max(over.price * (1 + 2 * precision), _LEAST_PRICE / scale)


def _raised(price: float, factor: float, scale: float) -> float:
    if price * scale > _GREATEST_PRICE:
        raise InfeasibleError(
            "Infeasible: the least cover that the ranges allow costs more than spend permits.", ["spend"]
        )
    return price * factor if price > 0 else _FIRST_PRICE / scale


def _lowered(price: float, factor: float, scale: float) -> float:
    return price / factor if price * scale > _LEAST_PRICE else 0.0


def _between(over: _Trial, within: _Trial, is_halving: bool) -> float:
    """False position in the logarithm of the price, kept clear of the bracket's ends."""
    share = 0.5 if is_halving else over.overspend / (over.overspend - within.overspend)
    return over.price * (within.price / over.price) ** float(np.clip(share, 0.1, 0.9))


def _mixture(over: _Trial | None, within: _Trial, cap: Cap) -> Mixture:
    if over is None:
        return Mixture([within.course], [1.0], within.priced, within.price, cap.at_most + within.overspend)
    chance = within.overspend / (within.overspend - over.overspend)
    return Mixture([within.course, over.course], [1 - chance, chance], within.priced, within.price, cap.at_most)
