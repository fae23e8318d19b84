"""Where to start a search under slope limits: the best paths through a lattice of losses and payments.

From each loss to the next the cover takes its least or its greatest slope, so the best contract at given multipliers
is a shortest path. That is global on the lattice and assumes no shape, but it bounds nothing off the lattice.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.errors import LpDesignError
from lpdesign.formulas.expression import scalar
from lpdesign.solvers.separable.column_generation import SeparableMethod
from lpdesign.solvers.separable.master import Master, Mixture
from lpdesign.solvers.separable.pricing import Integrands
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem

_STEPS, _FAR_POINTS = 150, 12
_SCAN = {0: 1, 1: 11, 2: 5, 3: 3}
_MOST_TRIALS_KEPT = 3


class Lattice:
    """Stands in for a menu. Beyond the even steps, the cover keeps one slope for ever."""

    def __init__(self, integrands: Integrands, shaped: Rules) -> None:
        loss, self.integrands = shaped.loss, integrands
        low, high = (float(np.clip(end, 0, 1)) for end in shaped.extreme_slopes)
        chances = loss.survival(np.zeros(1)) * np.geomspace(4e-3, 1e-7, _FAR_POINTS + 1)
        far = loss.exceeded_with(chances).clip(min=1e-3 * loss.scale)
        self.x = np.append(np.linspace(0, far[0], _STEPS + 1), far[1:])
        self.weights = -np.diff(loss.survival((self.x[1:] + self.x[:-1]) / 2), prepend=1.0, append=0.0)
        # A state counts the steep steps so far. Each has a second column, for a cover that stays steep beyond them.
        steep = far[0] / _STEPS * np.arange(_STEPS + 1)
        beyond = np.maximum(self.x - far[0], 0)[:, None]
        self._payments = low * self.x[:, None] + (high - low) * np.hstack([steep + 0 * beyond, steep + beyond])
        self._values, allowed = integrands.values(self.x, self._payments)
        floor, cap = (side[:, None] for side in shaped.corridor(self.x))
        allowed &= (self._payments >= floor - steep[1]) & (self._payments <= cap + steep[1])
        self._barred = np.where(allowed | (self.weights[:, None] == 0), 0.0, 1e100)

    def best(self, multipliers: Array, search: bool = True) -> tuple[Array, Array]:
        costs = np.tensordot(multipliers, self._values, 1)
        parts, count = weighted(self.weights[:, None], costs) + self._barred, _STEPS + 1
        ends = parts[count:].sum(axis=0).reshape(2, count)
        ahead, climbs = ends.min(axis=0), np.zeros((_STEPS, count), bool)
        for step in range(_STEPS, 0, -1):
            ahead = ahead + parts[step, :count]
            climbs[step - 1, :-1] = ahead[1:] < ahead[:-1]
            ahead[:-1] = np.minimum(ahead[1:], ahead[:-1])
        states = [0]
        for choices in climbs:
            states.append(states[-1] + int(choices[states[-1]]))
        states += [states[-1] + count * int(ends[:, states[-1]].argmin())] * _FAR_POINTS
        rows = np.arange(len(self.x))
        return self._payments[rows, states], costs[rows, states]

    def means(self, paid: Array, weights: Array) -> Array:
        return weighted(weights, self.integrands.values(self.x, paid)[0]).sum(axis=1)


def best_paths(separable: Problem, shaped: Rules) -> Iterator[tuple[Lattice, Array, dict[str, float]]]:
    """`separable` is the problem in means, without its slope limits. Each path comes with its scalars."""
    scans = [np.linspace(0, 1, _SCAN.get(len(separable.ranges), 2) + 2)[1:-1] ** 2 for _ in separable.ranges]
    trials: list[tuple[Lattice, Mixture, dict[str, float]]] = []
    for shares in product(*scans):
        ends = zip(separable.ranges.items(), shares, strict=True)
        values = {name: float(low + share * (high - low)) for (name, (low, high)), share in ends}
        fixed = replace(separable.fixing({scalar(name): value for name, value in values.items()}), is_trial=True)
        with suppress(LpDesignError):
            method = SeparableMethod(fixed, Rules(fixed))
            lattice = Lattice(method.integrands, shaped)
            trials.append((lattice, Master(lattice, lattice.weights, method.equal, fixed.watch).solve(1e-3), values))
    trials.sort(key=lambda trial: (trial[1].breach, trial[1].value))
    for lattice, mixture, values in trials[:_MOST_TRIALS_KEPT]:
        for paid in (mixture.chances @ mixture.payments, *mixture.payments[: 4 * (len(mixture.chances) > 1)]):
            yield lattice, paid, values
