"""Atoms, which cannot be divided among columns: Benders' decomposition over the range in which each is paid.

A MILP picks a range for each atom of a core, and column generation does the rest. Its multipliers give the MILP a
new cut. The core holds the atoms whose second-best piece has the least reduced cost at the relaxation's multipliers;
to move any other atom costs at least its own reduced cost, which bounds all that lies outside the core.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.backends.solving import NoFeasiblePointError, optimum_of
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.one_loss.separable.master import FULL_PRECISION, Combination, DantzigWolfe
from lpdesign.solvers.one_loss.separable.pricing import Pricing
from lpdesign.solvers.one_loss.separable.rounding import averaged

# These keep each MILP small: the atoms in its core, its first cuts, the ranges cut at one step, and its time.
_FIRST_CORE, _LARGEST_CORE = 24, 1500
_FIRST_CUTS = 14
_MOST_BRANCHES = 20
_MILP_SECONDS = 20.0
# The core is solved when the MILP's bound is within this share of the best value, a little above its own tolerance.
_SOLVED = 1e-8
# A MILP that has given one value, or infeasible ranges, this often is learning nothing from its cuts.
_MOST_REPEATS, _MOST_INFEASIBLE = 2, 30
# A cut whose constant is this many times its factors would only spoil the MILP's scaling.
_LARGEST_CONSTANT = 1e7


@dataclass(frozen=True, eq=False)
class Assignment:
    """The best combination, if any, within the ranges that the MILP chose; and a bound over all choices."""

    pricing: Pricing
    combination: Combination | None
    bound: float


class AtomSearch:
    """The search from `relaxed`, the best combination when atoms may be divided."""

    def __init__(
        self, pricing: Pricing, weights: Array, is_atom: Array, equal: Array, relaxed: Combination, deadline: Deadline
    ) -> None:
        self._pricing = pricing
        self._weights = weights
        self._is_atom = is_atom
        self._equal = equal
        self._relaxed = relaxed
        self._deadline = deadline
        costs = pricing.least_by_piece(relaxed.multipliers)
        self._is_allowed = np.isfinite(costs)
        rows, best = np.arange(len(weights)), costs.argmin(axis=1)
        self._low = np.where(is_atom, pricing.lower[rows, best], pricing.lower[:, 0])
        self._high = np.where(is_atom, pricing.upper[rows, best], pricing.upper[:, -1])
        is_elsewhere = (pricing.lower < self._low[:, None]) | (pricing.upper > self._high[:, None])
        second_best = np.where(is_elsewhere, costs, np.inf).min(axis=1)
        # Of each atom outside the core; infinite for every other loss.
        self._reduced_costs = weighted(weights, second_best - costs[rows, best])
        self._reduced_costs[~is_atom | (weights == 0)] = np.inf
        self._core: dict[int, list[tuple[float, float]]] = {}
        units = np.eye(len(equal) + 1)
        stride = max(1, len(relaxed.history) // _FIRST_CUTS)
        self._cuts = [relaxed.multipliers, *units, *-units, *relaxed.history[::-stride]]
        self._widen(_FIRST_CORE)

    def assignments(self) -> Iterator[Assignment]:
        """Each choice of the MILP in turn.

        A range in which an atom stays fractional is cut in two. When none does, and the MILP's bound has met the best
        value or the MILP repeats itself, the core grows fourfold. The search ends when it cannot grow.
        """
        values = [np.inf]
        while True:
            pricing, combination, bound = self._step()
            outside = self._relaxed.bound + float(self._reduced_costs.min())
            yield Assignment(pricing, combination, min(bound, outside))
            if combination and self._branch(pricing, combination):
                continue
            values.append(combination.value if combination else np.inf)
            is_solved = bound >= min(values) - _SOLVED * abs(self._relaxed.value)
            is_repeating = values.count(values[-1]) > (_MOST_REPEATS if combination else _MOST_INFEASIBLE)
            if (is_solved or is_repeating) and not self._widen(3 * len(self._core)):
                return

    def _admit(self, atom: int) -> None:
        """Take an atom into the core, with those of its pieces that lie in no other as its ranges."""
        allowed = self._is_allowed[atom]
        pieces = set(zip(self._pricing.lower[atom, allowed], self._pricing.upper[atom, allowed], strict=True))
        inner = {one for one, other in permutations(pieces, 2) if other[0] <= one[0] and one[1] <= other[1]}
        self._core[atom] = sorted(pieces - inner)
        self._reduced_costs[atom] = np.inf

    def _widen(self, count: int) -> bool:
        """Take up to so many more atoms into the core, and say whether there were any."""
        room = max(_LARGEST_CORE - len(self._core), 0)
        nearest = np.argsort(self._reduced_costs)[: min(count, room)]
        nearest = nearest[np.isfinite(self._reduced_costs[nearest])]
        for atom in nearest:
            self._admit(atom)
        return len(nearest) > 0

    def _branch(self, pricing: Pricing, combination: Combination) -> bool:
        """Cut the range of each fractional atom at its mean payment, and say whether there were any."""
        paid, is_fractional = averaged(pricing, combination)
        atoms = np.flatnonzero(is_fractional & self._is_atom)[:_MOST_BRANCHES]
        for atom in atoms:
            if atom not in self._core:
                self._admit(atom)
            at, ranges = float(paid[atom]), []
            for low, high in self._core[atom]:
                ranges += [(low, at), (at, high)] if low < at < high else [(low, high)]
            self._core[atom] = ranges
        return len(atoms) > 0

    def _step(self) -> tuple[Pricing, Combination | None, float]:
        """Pricing within the ranges that the MILP chooses, the best combination there, and the MILP's bound."""
        atoms = np.array([atom for atom, ranges in self._core.items() for _ in ranges], int)
        low, high = np.array([each for ranges in self._core.values() for each in ranges]).reshape(-1, 2).T
        milp, picked = self._milp(atoms, low, high)
        try:
            optimum = optimum_of(milp, min(self._deadline.seconds_left, _MILP_SECONDS))
        except NoFeasiblePointError:
            # No choice within the core meets the rows, so its bound is infinite.
            return self._pricing, None, np.inf
        chosen = picked.at(optimum.variables) > 0.5
        floor, cap = self._low.copy(), self._high.copy()
        floor[atoms[chosen]] = low[chosen]
        cap[atoms[chosen]] = high[chosen]
        pricing = Pricing(self._pricing.integrands, self._pricing.x, (floor, cap))
        generation = DantzigWolfe(pricing, self._weights, self._equal, self._deadline)
        combination = generation.solve(FULL_PRECISION, self._relaxed.multipliers)
        self._cuts.append(combination.multipliers)
        return pricing, None if combination.breach else combination, optimum.bound

    def _milp(self, atoms: Array, low: Array, high: Array) -> tuple[MatrixForm, Affine]:
        """Benders' master problem, and its switches: switch i holds atoms[i] to the range from low[i] to high[i]."""
        core = Pricing(self._pricing.integrands, self._pricing.x[atoms], (low, high))
        weights = self._weights[atoms]
        largest = float(np.abs(core.values[0]).max(initial=0) * weights.max(initial=0))
        sizes = np.append(abs(self._relaxed.value) or largest or 1.0, np.ones(len(self._equal)))
        milp = MatrixForm()
        picked = milp.switches(len(atoms))
        for atom in self._core:
            milp.hold(picked[atoms == atom].total() - 1.0, equal=True)
        outside = self._means_outside(milp, atoms, sizes)
        if core.integrands.is_piecewise_linear:
            values = _values_on_segments(milp, picked, core, low, high)
        else:
            values = self._values_by_cuts(milp, picked, core, sizes)
        means = [(value * weights).total() + outside[[k]] for k, value in enumerate(values)]
        milp.objective = means[0]
        for mean, is_equal in zip(means[1:], self._equal, strict=True):
            milp.hold(mean, bool(is_equal))
        return milp, picked

    def _means_outside(self, milp: MatrixForm, atoms: Array, sizes: Array) -> Affine:
        """What the losses outside the core add to each mean. At each cut it costs no less than their best payments."""
        rest = np.setdiff1d(np.arange(len(self._weights)), atoms)
        pricing = Pricing(self._pricing.integrands, self._pricing.x[rest], (self._low[rest], self._high[rest]))
        means = milp.variables(sizes)
        for cut in self._cuts:
            least = float(weighted(self._weights[rest], pricing.best(cut)[1]).sum())
            if abs(least) < _LARGEST_CONSTANT * (np.abs(cut) @ sizes):
                milp.hold(-(means * cut).total() + least)
        return means

    def _values_by_cuts(self, milp: MatrixForm, picked: Affine, core: Pricing, sizes: Array) -> list[Affine]:
        """Each integrand on each range, which at each cut costs no less than the range's best payment if picked."""
        values = [milp.variables(np.full(len(picked), size)) for size in sizes]
        for cut in self._cuts:
            least = core.best(cut)[1]
            is_usable = np.abs(least) < _LARGEST_CONSTANT * (np.abs(cut) @ sizes)
            shortfall = picked * np.where(is_usable, least, 0)
            for value, multiplier in zip(values, cut, strict=True):
                shortfall -= value * multiplier
            milp.hold(shortfall[is_usable])
        return values


def _values_on_segments(milp: MatrixForm, picked: Affine, core: Pricing, low: Array, high: Array) -> list[Affine]:
    """Each integrand on each range, exactly, where it is linear: 0 unless picked, and else between its ends."""
    at_low, at_high = (core.integrands.values(core.x, paid)[0] for paid in (low, high))
    along = milp.variables(np.ones(len(picked)))
    milp.hold(-along)
    milp.hold(along - picked)
    return [picked * first + along * (last - first) for first, last in zip(at_low, at_high, strict=True)]
