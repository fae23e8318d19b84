"""The range of each searched scalar, and the values in it that are scanned."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UndefinedError, UnsupportedError
from lpdesign.formulas.expression import Expr, scalar, walk
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.column_generation import SeparableMethod
from lpdesign.solvers.one_loss.separable.expectations import Restated, is_separable
from lpdesign.tolerances import ROUNDING

# By the number of scalars: the even points of a scan, and the ratio between those that close in on zero.
_SCAN = {1: (15, 3.0), 2: (7, 6.0), 3: (4, 30.0)}
_SCAN_OF_MANY = (3, 30.0)
# A condition on one scalar costs next to nothing to test, so it is tried at so many values.
_FINE_POINTS = 20_001


@dataclass(frozen=True, eq=False)
class Axis:
    """The scanned values of one scalar. They map its range to positions from 0 to 1, evenly spaced."""

    values: Array

    @classmethod
    def of(cls, problem: ContractProblem, name: str, searched: int) -> Self:
        """The axis of one of `searched` scalars.

        The range is scanned evenly, and where it may be far too wide, by sizes as well.
        """
        low, high = problem.ranges[name]
        count, ratio = _SCAN.get(searched, _SCAN_OF_MANY)
        even = np.linspace(low, high, count)
        smallest = float(np.clip(0.0, low, high))
        step = even[1] - even[0]
        finest = max(_least_size(problem, name, smallest, step / ratio), ROUNDING * abs(smallest))
        if finest >= step / ratio:
            return cls(even)
        closer = step / ratio ** np.arange(1, np.log(step / finest) / np.log(ratio))
        apart = even[np.abs(even - smallest) > step / 2]
        values = np.concatenate([apart, [low, smallest, high], smallest + closer, smallest - closer])
        return cls(np.unique(values.clip(low, high)))

    def with_islands(self, problem: ContractProblem, name: str) -> Self:
        """The axis with a value in each stretch that the conditions on this scalar alone allow, and the scan misses."""
        own = [part for part in problem.parts if _is_on_scalar_alone(part, name)]
        if not own:
            return self
        fine = np.interp(np.linspace(0, 1, _FINE_POINTS), np.linspace(0, 1, len(self.values)), self.values)
        is_allowed = np.ones(len(fine), bool)
        for part in own:
            is_allowed &= Point({scalar(name): fine})(part) != 0
        first, after = np.flatnonzero(np.diff(is_allowed, prepend=False, append=False)).reshape(-1, 2).T
        low, high = fine[first], fine[after - 1]
        is_missed = np.searchsorted(self.values, low) == np.searchsorted(self.values, high, side="right")
        return type(self)(np.union1d(self.values, (low + high)[is_missed] / 2))

    def at(self, position: float) -> float:
        """The value at a position."""
        return float(np.interp(position, np.linspace(0, 1, len(self.values)), self.values))

    def position_of(self, value: float) -> float:
        """The position of a value."""
        return float(np.interp(value, self.values, np.linspace(0, 1, len(self.values))))


def _is_on_scalar_alone(condition: Expr, name: str) -> bool:
    return all(
        not node.is_summary and (node.args or node.is_number or node is scalar(name)) for node in walk(condition)
    )


def _least_size(problem: ContractProblem, name: str, smallest: float, seen: float) -> float:
    """The least distance from the `smallest` value to be scanned. An even scan serves for those down to `seen`.

    A user's range may be a way to say that there is no limit, and could hold money, a share or a rate. That of a frozen
    term comes from the loss, and is too wide if extremes set it, as they do for an exponential or the worst loss.
    """
    if name.isidentifier():
        return 0.1 * min(problem.loss.scale, 1 / problem.loss.scale)
    ties = (part for part in problem.parts if part.args and part.args[-1] is scalar(name))
    term = next((tie.args[0] for tie in ties if str(tie.args[0]) == name), None)
    if term is None:
        return seen
    try:
        usual = abs(Valuation(problem.loss, Contract.line(0.5), problem.middle).number(term) - smallest)
    except UndefinedError:
        return seen
    if not 0 < usual < seen:
        return seen
    return min(usual, abs(smallest) or usual)


def narrowed(form: Restated) -> ContractProblem:
    """The problem with each frozen mean held to the range that the separable conditions allow it."""
    problem, ranges = form.problem, dict(form.problem.ranges)
    thawed = problem.substituting({scalar(name): frozen for name, frozen in form.means.items()}).parts
    plain = replace(problem, ranges={}, conditions=tuple(filter(is_separable, thawed)))
    for name, frozen in form.means.items():
        if is_separable(frozen <= 0):
            low = max(ranges[name][0], _least(plain, frozen))
            high = min(ranges[name][1], -_least(plain, -frozen))
            ranges[name] = min(low, high), high
    for name, (low, high) in ranges.items():
        if not np.isfinite(high - low):
            raise UnsupportedError(
                f"'{name}' has no finite range, which the search over it needs. Cap it by a constraint."
            )
    return replace(problem, ranges=ranges)


def _least(problem: ContractProblem, term: Expr) -> float:
    """A bound on the term. Constraints that seem to conflict narrow nothing, and are left to the search."""
    extreme = replace(problem, objective=term)
    bound = SeparableMethod(extreme, Rules(extreme)).bound_near(NO_POINTS)
    return bound if bound < np.inf else -np.inf
