"""The restricted master LP, and the generation of its columns (Dantzig and Wolfe).

A column is a whole contract, so the LP has a row per constraint, and one more that makes the shares add up to 1. Its
duals are the multipliers for pricing, whose least Lagrangian is a bound. The LP's value less that bound is the best
column's reduced cost, negated.
"""

from dataclasses import dataclass
from statistics import median
from typing import Protocol

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.errors import SolverError
from lpdesign.solvers.backends.direct import DenseSolver
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.one_loss.separable.pricing import Integrands

# The precision at which the gap that is left is the LP solver's own rounding.
FULL_PRECISION = 1e-10
_MOST_COLUMNS = 400
# Phase one need only tell a breach from none. Rows that miss by less than the checks allow count as met.
_PHASE_ONE_PRECISION, _LEAST_BREACH = 1e-3, 1e-7
# Means of scaled rows, and shares, below these are rounding.
_NO_MEAN, _NO_SHARE = 1e-11, 1e-13
# HiGHS's tolerances are absolute, so costs are raised by this factor, and no column's entries exceed it.
_SPAN = 1e3
# A value is measured against no less than this share of a typical column's, in case it is all but zero.
_LEAST_SIZE = 1e-4
# Pricing by samples alone is cheap, and serves until it reaches this precision or there are this many columns.
_SAMPLES_PRECISION, _MOST_SAMPLED = 1e-4, 60
# Rows that can only just be met are given a little more room than phase one needed, and all get room for rounding.
_ROOM_FACTOR, _LEAST_ROOM = 1.01, 1e-14
# A column that misses a scaled row by more than this is priced again, with that row's multiplier raised by these.
MAX_ROW_VIOLATION, MULTIPLIER_STEPS = 1e5, (1.0, 1e-2, 1e-5)


class PricingProblem(Protocol):
    """What finds the best contract on the losses `x` at given multipliers."""

    integrands: Integrands
    x: Array

    def best(self, multipliers: Array, search: bool = True) -> tuple[Array, Array]:
        """The payment on each loss, and its cost. Without `search` they need only be good, and bound nothing."""


@dataclass(frozen=True, eq=False)
class Combination:
    """A convex combination of contracts, in which row c of `payments` has the share `shares[c]`.

    `multipliers` weigh the objective and the rows, and give the `bound`; `history` holds all that were priced.
    If `breach` is above 0 the rows cannot be met, and the multipliers show why.
    """

    payments: Array
    shares: Array
    multipliers: Array
    value: float
    bound: float
    breach: float
    history: list[Array]


@dataclass(frozen=True, eq=False)
class MasterOptimum:
    """The columns' shares, the multipliers of the objective and the rows, and the LP's value."""

    shares: Array
    multipliers: Array
    value: float


class MasterLp:
    """The LP over the columns so far. Each holds the objective's mean and then the rows', which must be at most 0."""

    def __init__(self, equal: Array) -> None:
        self.columns: list[Array] = []
        self._equal = equal
        self._solver = DenseSolver()

    def least_breach(self) -> MasterOptimum:
        """Phase one: the shares under which the worst breach of a row is least."""
        shares, duals, breach = self._solve(np.zeros(len(self.columns)), room=0.0, is_elastic=True)
        return MasterOptimum(shares, np.append(0.0, duals), breach)

    def least_objective(self, size: float, room: float) -> MasterOptimum:
        """Phase two: the best shares that miss no row by more than `room`. `size` is about the objective's own."""
        objective = np.array([column[0] for column in self.columns])
        level = objective[np.abs(objective).argmin()]
        shares, duals, _ = self._solve((objective - level) / size, room, is_elastic=False)
        return MasterOptimum(shares, np.append(1.0, size * duals), float(objective @ shares))

    def size_at(self, shares: Array) -> float:
        """What the objective is measured against, near these shares of the first columns."""
        objective = [float(column[0]) for column in self.columns]
        sizes = [abs(each) for each in objective]
        value = float(shares @ objective[: len(shares)])
        return max(abs(value), _LEAST_SIZE * median(sizes)) or max(sizes) or 1.0

    def _solve(self, costs: Array, room: float, is_elastic: bool) -> tuple[Array, Array, float]:
        """The shares, the rows' multipliers, and the value of a last variable that eases all rows if `is_elastic`."""
        means = np.array(self.columns).T[1:]
        rows = np.vstack([means, -means[self._equal]])
        rows[np.abs(rows) < _NO_MEAN] = 0.0
        norms = np.maximum(np.abs(np.vstack([rows, costs])).max(axis=0) / _SPAN, 1.0)
        matrix = np.zeros((len(rows) + 1, len(costs) + 1))
        matrix[:-1, :-1] = rows / norms
        matrix[-1, :-1] = 1 / norms
        matrix[:-1, -1] = -float(is_elastic)
        variables, duals = self._solver.solve(
            costs=_SPAN * np.append(costs / norms, float(is_elastic)),
            matrix=matrix,
            lower=np.append(np.full(len(rows), -np.inf), 1.0),
            upper=np.append(np.full(len(rows), room), 1.0),
        )
        multipliers, of_lower_sides = np.split(np.maximum(-duals[:-1] / _SPAN, 0.0), [len(means)])
        multipliers[self._equal] -= of_lower_sides
        return np.maximum(variables[:-1] / norms, 0.0), multipliers, float(variables[-1])


class DantzigWolfe:
    """Minimise the mean of the first integrand, with the mean of each other at most 0, or 0 where `equal`.

    A phase stops when the LP's value is within its precision of the best bound. It stops short, with the bound that it
    has, when the LP repeats its multipliers or fails, or when the columns or the time run out.
    """

    def __init__(self, pricing: PricingProblem, weights: Array, equal: Array, deadline: Deadline) -> None:
        self._pricing = pricing
        self._weights = weights
        self._deadline = deadline
        self._master = MasterLp(equal)
        self._payments: list[Array] = []
        self._history: list[Array] = []
        self._room = 0.0
        for multipliers in np.eye(len(equal) + 1):
            self._price(multipliers, search=False)

    def solve(self, precision: float, start: Array | None = None) -> Combination:
        """The best combination. `start` holds the multipliers of a like problem."""
        if start is not None:
            self._price(start, search=True)
        feasible, bound = self._phase(self._master.least_breach(), _PHASE_ONE_PRECISION)
        if feasible.value > _LEAST_BREACH:
            return self._combination(feasible, bound, breach=feasible.value)
        self._room = _ROOM_FACTOR * max(feasible.value, 0.0) + _LEAST_ROOM
        first = self._master.least_objective(self._master.size_at(feasible.shares), self._room)
        return self._combination(*self._phase(first, precision), breach=0.0)

    def _phase(self, optimum: MasterOptimum, precision: float) -> tuple[MasterOptimum, float]:
        """Columns from samples while those serve, and then from a search, which alone gives a bound."""
        if not self._pricing.integrands.is_piecewise_linear:
            optimum, _ = self._generate(optimum, max(precision, _SAMPLES_PRECISION), _MOST_SAMPLED, search=False)
        return self._generate(optimum, precision, _MOST_COLUMNS, search=True)

    def _generate(
        self, optimum: MasterOptimum, precision: float, most_columns: int, search: bool
    ) -> tuple[MasterOptimum, float]:
        """From an optimum of either phase: the last, with the multipliers that gave the best bound, and that."""
        master = self._master
        is_phase_one = optimum.multipliers[0] == 0
        bound, best = -np.inf, optimum.multipliers
        priced: set[bytes] = set()
        while not (is_phase_one and optimum.value <= FULL_PRECISION):
            multipliers = optimum.multipliers
            if multipliers.tobytes() in priced:
                break
            priced.add(multipliers.tobytes())
            least = self._price(multipliers, search)
            if least > bound:
                bound, best = least, multipliers
            size = optimum.value if is_phase_one else master.size_at(optimum.shares)
            self._tame(multipliers, 1.0 if is_phase_one else size, search)
            is_closed = optimum.value - bound <= precision * size + self._room * np.abs(multipliers[1:]).sum()
            if is_closed or len(master.columns) > most_columns or self._deadline.is_over:
                break
            try:
                optimum = master.least_breach() if is_phase_one else master.least_objective(size, self._room)
            except SolverError:
                # Columns that differ by rounding can defeat the solver. The last optimum and the bound still hold.
                break
        return MasterOptimum(optimum.shares, best, optimum.value), bound

    def _price(self, multipliers: Array, search: bool) -> float:
        """Add the best column at these multipliers, and give the least value of the Lagrangian."""
        paid, costs = self._pricing.best(multipliers, search)
        self._master.columns.append(self._pricing.integrands.means(self._pricing.x, paid, self._weights))
        self._payments.append(paid)
        self._history.append(multipliers)
        return float(weighted(self._weights, costs).sum())

    def _tame(self, multipliers: Array, size: float, search: bool) -> None:
        """A column that misses a row by many orders tells the LP too little, so tamer ones are added after it."""
        rows = self._master.columns[-1][1:]
        is_wild = np.abs(rows) > MAX_ROW_VIOLATION
        if is_wild.any():
            for step in MULTIPLIER_STEPS:
                self._price(multipliers + step * size * np.append(0.0, np.sign(rows) * is_wild), search)

    def _combination(self, optimum: MasterOptimum, bound: float, breach: float) -> Combination:
        used = np.flatnonzero(optimum.shares > _NO_SHARE)
        payments = np.array([self._payments[column] for column in used])
        shares = optimum.shares[used] / optimum.shares[used].sum()
        return Combination(payments, shares, optimum.multipliers, optimum.value, bound, breach, self._history)
