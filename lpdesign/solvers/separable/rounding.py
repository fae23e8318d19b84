"""From a lottery over contracts to one payment for each loss.

Where losses are continuous a lottery is as good as a contract, since nearby losses can take different sides. An
atom cannot be divided, and needs a MILP.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.errors import SolverError
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.backends.solving import NoFeasiblePointError, optimum_of
from lpdesign.solvers.separable.master import Master, Mixture
from lpdesign.solvers.separable.pricing import Menu
from lpdesign.solvers.statement.problem import Watch

_FIRST_CORE, _LARGEST_CORE = 24, 1500
_MOST_CUTS = 14


def averaged(menu: Menu, mixture: Mixture) -> tuple[Array, Array]:
    """The mean payment on each loss, and where that is no substitute for the lottery."""
    payments, chances = mixture.payments, mixture.chances
    paid = np.where(np.ptp(payments, axis=0) > 0, chances @ payments, payments[0])
    mixed = np.flatnonzero(np.ptp(payments, axis=0) > 0)
    x, integrands = menu.x[mixed], menu.integrands
    values, allowed = integrands.values(x, paid[mixed])
    each = integrands.values(x, payments[:, mixed].T)[0]
    rounding = 1e-9 * np.abs(each).max(axis=2, initial=0) + 1e-3 * np.ptp(each, axis=2) + 1e-12
    # A convex formula does better at the mean, and a smooth one hardly differs there.
    close = np.ptp(payments[:, mixed], axis=0) <= 1e-3 * integrands.rules.loss.scale
    worse = (values - each @ chances > rounding).any(axis=0)
    apart = np.zeros(len(mixed), bool)
    for test in integrands.tests:
        apart |= np.ptp(integrands.at(x, payments[:, mixed].T)(test), axis=1) > 0
    torn = np.zeros(len(paid), bool)
    torn[mixed] = ~allowed | (worse & (apart | ~close))
    return paid, torn


def spliced(menu: Menu, weights: Array, mixture: Mixture) -> tuple[Array, Array]:
    """Payments with the lottery's means, each contract taking a range of the losses; and the few losses still split."""
    paid, torn = averaged(menu, mixture)
    rows = np.flatnonzero(torn)
    options = np.sort(mixture.payments[:, rows].T, axis=1)
    shares = mixture.chances[np.argsort(mixture.payments[:, rows].T, axis=1)]
    if len(rows) > len(mixture.chances):
        values = weighted(weights[rows, None], menu.integrands.values(menu.x[rows], options)[0])
        matrix_form = MatrixForm()
        share = matrix_form.variables(np.ones(options.size))
        matrix_form.hold(-share)
        matrix_form.hold(
            Affine(share.columns.reshape(options.shape), np.ones(options.shape), -np.ones(len(rows))), equal=True
        )
        for each in values:
            matrix_form.hold((share * each.ravel()).total() - float(np.sum(each * shares)), equal=True)
        # Larger payments go to the smaller losses, which keeps each contract's range in one piece.
        order = np.outer(weights[rows] * np.linspace(1, 2, len(rows)), np.arange(options.shape[1]))
        matrix_form.objective = (share * order.ravel()).total()
        with suppress(SolverError):
            shares = share.at(optimum_of(matrix_form).variables).reshape(options.shape)
    paid[rows] = options[np.arange(len(rows)), shares.argmax(axis=1)]
    torn[rows] = np.sum(shares * (options != paid[rows, None]), axis=1) > 1e-9
    return paid, torn


@dataclass(frozen=True, eq=False)
class Assignment:
    """The best lottery once each atom is held to one range of payments, and a bound over all such choices."""

    menu: Menu
    mixture: Mixture | None
    bound: float


class AtomSearch:
    """Benders' decomposition. A MILP picks a range for each doubtful atom, and column generation does the rest.

    An atom is doubtful, and in the core, if at the relaxation's multipliers another piece costs little more than its
    best. Leaving any other atom's best piece would cost more than the gap.
    """

    def __init__(
        self, menu: Menu, weights: Array, is_atom: Array, equal: Array, relaxed: Mixture, watch: Watch
    ) -> None:
        self._menu, self._weights, self._equal, self._watch, self._relaxed = menu, weights, equal, watch, relaxed
        self._is_atom = is_atom
        _, costs = menu.by_piece(relaxed.multipliers)
        rows, best = np.arange(len(weights)), costs.argmin(axis=1)
        self._low = np.where(is_atom, menu.lower[rows, best], menu.lower[:, 0])
        self._high = np.where(is_atom, menu.upper[rows, best], menu.upper[:, -1])
        elsewhere = (menu.lower < self._low[:, None]) | (menu.upper > self._high[:, None])
        self._regret = weighted(weights, np.where(elsewhere, costs, np.inf).min(axis=1) - costs[rows, best])
        self._regret[~is_atom | (weights == 0)] = np.inf
        self._is_open = np.isfinite(costs)
        self._ranges: dict[int, list[tuple[float, float]]] = {}
        units = np.eye(len(equal) + 1)
        self._cuts = [
            relaxed.multipliers,
            *units,
            *-units,
            *relaxed.history[:: -max(1, len(relaxed.history) // _MOST_CUTS)],
        ]
        self.widen(_FIRST_CORE)

    def _admit(self, atom: int) -> list[tuple[float, float]]:
        if atom not in self._ranges:
            pieces = set(
                zip(
                    self._menu.lower[atom, self._is_open[atom]],
                    self._menu.upper[atom, self._is_open[atom]],
                    strict=True,
                )
            )
            inside = {a for a in pieces for b in pieces if a != b and b[0] <= a[0] and a[1] <= b[1]}
            self._ranges[atom], self._regret[atom] = sorted(pieces - inside), np.inf
        return self._ranges[atom]

    def widen(self, count: int = 0) -> bool:
        """Take more atoms into the core; by default three times as many as it has."""
        nearest = np.argsort(self._regret)[: min(count or 3 * len(self._ranges), _LARGEST_CORE - len(self._ranges))]
        return bool([self._admit(atom) for atom in nearest[np.isfinite(self._regret[nearest])]])

    @property
    def outside_bound(self) -> float:
        """No contract that takes an atom outside the core off its best piece does better than this."""
        return self._relaxed.bound + float(self._regret.min())

    def branch(self, found: Assignment) -> bool:
        """Cut the range of each atom that is still a lottery, at its mean payment."""
        paid, torn = averaged(found.menu, found.mixture) if found.mixture else (self._low, np.zeros(1, bool))
        atoms = np.flatnonzero(torn & self._is_atom)[:20]
        for atom in atoms:
            ranges, at = self._admit(atom), float(paid[atom])
            ranges[:] = [
                part for low, high in ranges for part in ([(low, at), (at, high)] if low < at < high else [(low, high)])
            ]
        return len(atoms) > 0

    def step(self) -> Assignment:
        atoms = np.array([atom for atom, ranges in self._ranges.items() for _ in ranges], int)
        low, high = np.array([each for ranges in self._ranges.values() for each in ranges]).reshape(-1, 2).T
        try:
            chosen, bound = self._choose(atoms, low, high)
        except NoFeasiblePointError:
            return Assignment(self._menu, None, np.inf)
        ends = self._low.copy(), self._high.copy()
        ends[0][atoms[chosen]], ends[1][atoms[chosen]] = low[chosen], high[chosen]
        menu = Menu(self._menu.integrands, self._menu.x, ends)
        mixture = Master(menu, self._weights, self._equal, self._watch).solve(1e-10, [self._relaxed.multipliers])
        self._cuts.append(mixture.multipliers)
        return Assignment(menu, None if mixture.breach else mixture, bound)

    def _choose(self, atoms: Array, low: Array, high: Array) -> tuple[Array, float]:
        integrands, x, weights = self._menu.integrands, self._menu.x, self._weights
        rest = np.setdiff1d(np.arange(len(x)), atoms)
        others, core = (
            Menu(integrands, x[rest], (self._low[rest], self._high[rest])),
            Menu(integrands, x[atoms], (low, high)),
        )
        matrix_form = MatrixForm()
        size = (
            abs(self._relaxed.value)
            or float(np.abs(core.values[0]).max(initial=0) * weights[atoms].max(initial=0))
            or 1.0
        )
        sizes = np.append(size, np.ones(len(self._equal)))
        picked, elsewhere = matrix_form.switches(len(atoms)), matrix_form.variables(sizes)
        for atom in self._ranges:
            matrix_form.hold(picked[atoms == atom].total() - 1.0, equal=True)
        for cut in self._cuts:
            least = float(weighted(weights[rest], others.best(cut)[1]).sum())
            if abs(least) < 1e7 * (np.abs(cut) @ sizes):
                matrix_form.hold(-(elsewhere * cut).total() + least)
        if integrands.is_piecewise_linear:
            start, end = (integrands.values(x[atoms], paid)[0] for paid in (low, high))
            along = matrix_form.variables(np.ones(len(atoms)))
            matrix_form.hold(-along)
            matrix_form.hold(along - picked)
            means = [picked * first + along * (last - first) for first, last in zip(start, end, strict=True)]
        else:
            means = [matrix_form.variables(np.full(len(atoms), each)) for each in sizes]
            for cut in self._cuts:
                costs = core.best(cut)[1]
                usable = np.abs(costs) < 1e7 * (np.abs(cut) @ sizes)
                matrix_form.hold(
                    sum(
                        (mean * -factor for mean, factor in zip(means, cut, strict=True)),
                        picked * np.where(usable, costs, 0),
                    )[usable]
                )
        totals = [(mean * weights[atoms]).total() + elsewhere[[k]] for k, mean in enumerate(means)]
        matrix_form.objective = totals[0]
        for total, is_equal in zip(totals[1:], self._equal, strict=True):
            matrix_form.hold(total, bool(is_equal))
        optimum = optimum_of(matrix_form, min(self._watch.seconds_left, 20.0))
        return picked.at(optimum.variables) > 0.5, optimum.bound
