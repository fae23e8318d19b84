"""Where to start a search under slope limits: the best paths through a lattice of losses and payments.

From each loss to the next the cover takes its least or its greatest slope, so pricing is a shortest-path problem.
That is global on the lattice and assumes no shape, but it bounds nothing off the lattice.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.errors import InfeasibleError, InputError, SolverError
from lpdesign.formulas.expression import scalar
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.expectations import is_linear
from lpdesign.solvers.one_loss.separable.form import SeparableForm
from lpdesign.solvers.one_loss.separable.master import Combination, DantzigWolfe
from lpdesign.solvers.one_loss.separable.pricing import Integrands, combined

_STEPS = 150
# The even steps end at the loss exceeded with the first of these chances, and the far points lie at the others.
_FAR_CHANCES = np.geomspace(4e-3, 1e-7, 13)
# The steps span at least this share of a typical loss. Nothing finer than that share of the objective is asked of them.
_SHORTEST, _PRECISION = 1e-3, 1e-3
# The cost of a payment that is not allowed. It is finite, so that the path with the fewest of them is still found.
_BARRED = 1e100
# By the number of scalars, the values that are tried for each.
_SCAN = {1: 11, 2: 5, 3: 3}
_MOST_TRIALS, _MOST_COLUMNS = 3, 4


@dataclass(frozen=True, eq=False)
class Path:
    """Payments on the losses `x`, which have the probabilities `weights`, and the scalars that go with them."""

    x: Array
    paid: Array
    weights: Array
    scalars: dict[str, float]


class Lattice:
    """Pricing under the slope limits of `shaped`. Beyond the even steps, the cover keeps one slope for ever."""

    def __init__(self, integrands: Integrands, shaped: Rules) -> None:
        self.integrands = integrands
        loss = shaped.loss
        flattest, steepest = np.clip(shaped.extreme_slopes, 0, 1)
        far = loss.exceeded_with(loss.survival(np.zeros(1)) * _FAR_CHANCES).clip(min=_SHORTEST * loss.scale)
        self.x = np.append(np.linspace(0, far[0], _STEPS + 1), far[1:])
        self.weights = -np.diff(loss.survival((self.x[1:] + self.x[:-1]) / 2), prepend=1.0, append=0.0)
        # A state counts the steep steps so far. Each has a second column, for a cover that stays steep beyond them.
        step = far[0] / _STEPS
        climbed = np.tile(step * np.arange(_STEPS + 1), (len(self.x), 1))
        beyond = np.maximum(self.x - far[0], 0)[:, None]
        self._payments = flattest * self.x[:, None] + (steepest - flattest) * np.hstack([climbed, climbed + beyond])
        self._values, allowed = integrands.values(self.x, self._payments)
        floor, cap = (side[:, None] for side in shaped.corridor(self.x))
        allowed &= (self._payments >= floor - step) & (self._payments <= cap + step)
        self._barred = np.where(allowed | (self.weights[:, None] == 0), 0.0, _BARRED)

    def best(self, multipliers: Array, search: bool = True) -> tuple[Array, Array]:
        """The payments on the shortest path, by dynamic programming from the largest loss down, and their costs."""
        costs = combined(multipliers, self._values)
        lengths = weighted(self.weights[:, None], costs) + self._barred
        count = _STEPS + 1
        tails = lengths[count:].sum(axis=0).reshape(2, count)
        to_go = tails.min(axis=0)
        climbs = np.zeros((_STEPS, count), bool)
        for step in range(_STEPS, 0, -1):
            to_go = to_go + lengths[step, :count]
            climbs[step - 1, :-1] = to_go[1:] < to_go[:-1]
            to_go[:-1] = np.minimum(to_go[1:], to_go[:-1])
        states = [0]
        for choices in climbs:
            states.append(states[-1] + int(choices[states[-1]]))
        in_tail = states[-1] + count * int(tails[:, states[-1]].argmin())
        columns = np.pad(states, (0, len(self.x) - count), constant_values=in_tail)
        rows = np.arange(len(self.x))
        return self._payments[rows, columns], costs[rows, columns]


def best_paths(separable: ContractProblem, shaped: Rules) -> Iterator[Path]:
    """For the best few values of the scalars, the best combination of paths, and the paths that it combines.

    `separable` is the problem in means, without its slope limits.
    """
    trials: list[tuple[Combination, Lattice, dict[str, float]]] = []
    for scalars in _scan(separable):
        fixed = separable.substituting({scalar(name): value for name, value in scalars.items()})
        if not is_linear(fixed.objective):
            continue
        # Scalars at which the problem has no answer only give no start.
        with suppress(InfeasibleError, InputError, SolverError):
            form = SeparableForm(fixed, Rules(fixed))
            lattice = Lattice(form.integrands, shaped)
            combination = DantzigWolfe(lattice, lattice.weights, form.equal, fixed.deadline).solve(_PRECISION)
            trials.append((combination, lattice, scalars))
    trials.sort(key=lambda trial: (trial[0].breach, trial[0].value))
    for combination, lattice, scalars in trials[:_MOST_TRIALS]:
        yield Path(lattice.x, combination.shares @ combination.payments, lattice.weights, scalars)
        if len(combination.shares) > 1:
            for paid in combination.payments[:_MOST_COLUMNS]:
                yield Path(lattice.x, paid, lattice.weights, scalars)


def _scan(problem: ContractProblem) -> Iterator[dict[str, float]]:
    """Values inside the scalars' ranges, closer together at the lower ends."""
    shares = np.linspace(0, 1, _SCAN.get(len(problem.ranges), 2) + 2)[1:-1] ** 2
    axes = [(low + shares * (high - low)).tolist() for low, high in problem.ranges.values()]
    return (dict(zip(problem.ranges, values, strict=True)) for values in product(*axes))
