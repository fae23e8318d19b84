"""Column generation in which a column is a whole contract, so the master LP has a row per constraint and one more."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.errors import SolverError
from lpdesign.solvers.backends.solving import DenseSolver
from lpdesign.solvers.separable.pricing import Integrands
from lpdesign.solvers.statement.problem import Watch

_MOST_COLUMNS = 400
_FEASIBLE = 1e-10


class Pricing(Protocol):
    """What finds the best contract at given multipliers."""

    integrands: Integrands

    def best(self, multipliers: Array, search: bool = True) -> tuple[Array, Array]:
        """The payment on each loss, and its cost."""

    def means(self, paid: Array, weights: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Mixture:
    """A lottery over contracts: row c of `payments` with chance `chances[c]`.

    `multipliers` weigh the objective and the rows. If `breach` is above 0 the rows cannot be met, and they show why.
    """

    payments: Array
    chances: Array
    multipliers: Array
    value: float
    bound: float
    breach: float
    history: list[Array]


class Master:
    """Minimise the mean of the first formula, with the mean of each other at most 0, or 0 where `equal`."""

    def __init__(self, menu: Pricing, weights: Array, equal: Array, watch: Watch) -> None:
        self._menu, self._weights, self._equal, self._watch = menu, weights, equal, watch
        self._payments: list[Array] = []
        self._means: list[Array] = []
        self._history: list[Array] = []
        self._allowance = 0.0
        self._solver = DenseSolver()

    def _price(self, multipliers: Array, search: bool) -> float:
        """Add the best contract at these multipliers, and give the least value of the Lagrangian."""
        paid, costs = self._menu.best(multipliers, search)
        self._payments.append(paid)
        self._means.append(self._menu.means(paid, self._weights))
        self._history.append(multipliers)
        return float(weighted(self._weights, costs).sum())

    def _mix(self, seeking: bool, size: float) -> tuple[Array, Array, float]:
        """The best chances, the multipliers and the value; while `seeking`, of the worst breach instead."""
        means, count = np.array(self._means).T, len(self._equal)
        rows = np.vstack([means[1:], -means[1:][self._equal]])
        level = 0.0 if seeking else float(means[0, np.abs(means[0]).argmin()])
        costs = np.zeros(means.shape[1]) if seeking else (means[0] - level) / size
        rows = np.where(np.abs(rows) < 1e-11, 0.0, rows)
        norms = np.maximum(np.abs(np.vstack([rows, costs])).max(axis=0) / 1e3, 1.0)
        matrix = np.vstack([rows, np.ones(len(costs))]) / norms
        spare = np.append(-np.ones(len(rows)), 0.0)[:, None]
        shares, duals = self._solver.solve(
            costs=1e3 * np.append(costs / norms, 1.0 * seeking),
            matrix=np.hstack([matrix, spare * seeking]),
            lower=np.append(np.full(len(rows), -np.inf), 1.0),
            upper=np.append(np.full(len(rows), self._allowance), 1.0),
        )
        multipliers = np.maximum(-duals[:-1] / 1e3, 0.0) * (1.0 if seeking else size)
        multipliers[:count][self._equal] -= multipliers[count:]
        chances = np.maximum(shares[:-1] / norms, 0.0)
        return (
            chances,
            np.append(0.0 if seeking else 1.0, multipliers[:count]),
            float(shares[-1] if seeking else means[0] @ chances),
        )

    def solve(self, precision: float, seeds: Sequence[Array] = ()) -> Mixture:
        """`seeds` are multipliers from a like problem, whose contracts make a good start."""
        for multipliers in np.eye(len(self._equal) + 1):
            self._price(multipliers, search=False)
        for multipliers in seeds:
            self._price(multipliers, search=True)
        found = self._converge(True, 1e-3)
        if found.value > 1e-7:
            return found
        # Rows that can only just be met are given the little room that they need.
        self._allowance = max(found.value, 0.0) * 1.01 + 1e-14
        return self._converge(False, precision)

    def _converge(self, seeking: bool, precision: float) -> Mixture:
        is_exact = self._menu.integrands.is_piecewise_linear
        search, bound, best = is_exact or len(self._history) > 12, -np.inf, None
        size = abs(float(self._means[-1][0])) or max(abs(float(means[0])) for means in self._means) or 1.0
        before = None
        while True:
            try:
                chances, multipliers, value = self._mix(seeking, size)
            except SolverError:
                # A first value of all but zero makes the other columns' costs too large for the solver.
                largest = max(abs(float(means[0])) for means in self._means)
                if before is None and size < largest:
                    size = min(1e6 * size, largest)
                    continue
                if before is None:
                    raise
                chances, multipliers, value = before
                break
            before = chances, multipliers, value
            if seeking and value <= _FEASIBLE:
                break
            sizes = np.abs([means[0] for means in self._means])
            size = max(abs(value), 1e-4 * float(np.median(sizes))) or float(sizes.max()) or 1.0
            stuck = any(np.array_equal(multipliers, each) for each in self._history[-4:]) and best is not None
            least = self._price(multipliers, search)
            if search and least > bound:
                bound, best = least, multipliers
            # A contract that breaks a row by many orders tells the LP too little, so tamer ones are added.
            wild = np.sign(self._means[-1]) * (np.abs(self._means[-1]) > 1e5) * (np.arange(len(multipliers)) > 0)
            for step in (1.0, 1e-2, 1e-5) if wild.any() else ():
                self._price(multipliers + step * wild * (1.0 if seeking else size), search)
            allowed = precision * (value if seeking else size) + self._allowance * np.abs(multipliers[1:]).sum()
            if search and (
                value - bound <= allowed or stuck or len(self._means) > _MOST_COLUMNS or self._watch.is_over
            ):
                break
            # The samples alone are cheap, and do until they have nothing more to offer.
            search = search or value - least <= 1e-4 * (value if seeking else size) or len(self._means) > 60
        used = np.flatnonzero(chances > 1e-13)
        payments = np.array([self._payments[column] for column in used])
        multipliers = multipliers if best is None else best
        return Mixture(
            payments,
            chances[used] / chances[used].sum(),
            multipliers,
            value,
            bound,
            max(value, 0.0) * seeking,
            self._history,
        )
