"""What must hold in every year, or in all but a few. Only the years that a trial has found wanting get rows."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import UnsupportedError
from lpdesign.formulas.outcome import exceeded_with, with_rounding
from lpdesign.solvers.backends.matrix_form import Affine, Held
from lpdesign.solvers.dcp.graph import Event, Node
from lpdesign.solvers.programme.formulation.convex_form import TrialPoint, YearlyForm
from lpdesign.solvers.programme.formulation.year_groups import YearGroups
from lpdesign.solvers.programme.master.restricted import MasterProblem
from lpdesign.solvers.programme.master.tangents import Linearisation, Plane, is_linear

# So many of the worst years are added at a time. A quantile starts with twice its tail, and a few to spare.
_AT_A_TIME, _SPARE = 100, 20
# A term is above a level if by more than this share of its size.
_LEAST_EXCESS = 1e-11
# Weights that are typed, or are counts of years, are multiples of one unit. The least is at most so many of it.
_MOST_UNITS = 100


def _size_of(low: Array, high: Array) -> float:
    """The size of a term with this range in each year. Either end may be 0 in all of them."""
    ends = np.abs(np.append(low, high))
    return float(ends[np.isfinite(ends)].max(initial=0.0)) or 1.0


def surely_above(low: Array, high: Array) -> Array:
    """The years in which a term with this range is above 0 whatever is chosen."""
    return low > _LEAST_EXCESS * _size_of(low, high)


def _attainable(tail: float, weights: Array) -> float:
    """The most that some years can weigh within a tail. A MILP would let in one more that passes it by a hair."""
    kinds = np.unique(weights[weights > 0])
    for unit in kinds[0] / np.arange(1, _MOST_UNITS + 1):
        counts = kinds / unit
        if np.allclose(counts, np.round(counts), rtol=_LEAST_EXCESS, atol=0):
            return float(unit * np.floor(with_rounding(tail) / unit))
    return tail


@dataclass(eq=False)
class _Batch:
    linearisation: Linearisation
    years: Array


class LazyRows:
    """A yearly node, by its tangents in the years in which it was highest."""

    def __init__(self, node: Node, form: YearlyForm) -> None:
        self._node, self._form = node, form
        self._batches: list[_Batch] = []

    @property
    def years(self) -> Array:
        """The year of each row."""
        return np.concatenate([np.empty(0, int), *(batch.years for batch in self._batches)])

    def watch(self, trial: TrialPoint, is_wanting: Array, most: int = _AT_A_TIME) -> bool:
        """Add rows for the highest of these years. An affine node needs no second row for a year."""
        merges = is_linear(self._node) and bool(self._batches)
        wanting = np.setdiff1d(np.flatnonzero(is_wanting), self.years if merges else [])
        worst = wanting[np.argsort(-trial.trace.values[self._node][wanting])[:most]]
        if merges:
            self._batches[0].years = np.append(self._batches[0].years, worst)
        elif len(worst):
            self._batches.append(_Batch(Linearisation.of(self._node, trial.trace), worst))
        return len(worst) > 0

    def rows(self, master: MasterProblem) -> list[tuple[Array, Affine]]:
        """Each batch's years, and the tangents in them."""
        weights = self._form.formulation.years.weights
        return [
            (batch.years, master.of_linearisation(batch.linearisation, YearGroups.singles(weights, batch.years)))
            for batch in self._batches
        ]

    def summed(self, multipliers: list[Array]) -> Plane:
        """The sum of the rows times these multipliers."""
        tangent = Plane.nil(self._form)
        for batch, own in zip(self._batches, multipliers, strict=False):
            weights = np.zeros(len(self._form.formulation.years))
            weights[batch.years] = own
            tangent.add(batch.linearisation.summed(weights, self._form))
        return tangent


class EveryYear:
    """A yearly node that must be at most 0. Its breach is relative to `size`."""

    def __init__(self, node: Node, size: float, form: YearlyForm, first: TrialPoint) -> None:
        self._node, self._size = node, size
        self._watched = LazyRows(node, form)
        self._held: list[Held] = []
        self._watched.watch(first, np.ones(len(form.formulation.years), bool))

    def hold(self, master: MasterProblem) -> None:
        """Write the rows of the years watched."""
        eased = master.breach * self._size
        self._held = [master.matrix_form.hold(rows - eased) for _, rows in self._watched.rows(master)]

    @property
    def multiplier(self) -> float:
        """The total multiplier on the rows."""
        return float(sum(held.duals.clip(min=0).sum() for held in self._held))

    def tangent(self) -> Plane:
        """The sum of the rows times their multipliers."""
        return self._watched.summed([held.duals.clip(min=0) for held in self._held])

    def refine(self, trial: TrialPoint) -> bool:
        """Add rows for the years in which the trial fails."""
        return self._watched.watch(trial, trial.trace.values[self._node] > _LEAST_EXCESS * self._size)


class Exceedances:
    """A probability or a quantile, with a switch for each watched year that lets the term pass the level."""

    def __init__(self, node: Event, form: YearlyForm, first: TrialPoint) -> None:
        self._node, self._weights = node, form.formulation.years.weights
        self._watched = LazyRows(node.children[0], form)
        self._low, self._high = form.intervals.pointwise(node.term)
        # No quantile is below that of each year's best case, so a year that cannot pass that needs no switch.
        self._floor = 0.0 if node.tail is None else exceeded_with(self._low, self._weights, node.tail)
        if not np.isfinite(self._high - self._floor).all():
            raise UnsupportedError(f"'{node.term}' has no finite range, which its probability needs.")
        self._size = _size_of(self._low, self._high)
        self._most_excused = 1.0 if node.tail is None else _attainable(node.tail, self._weights)
        level = 0.0 if node.tail is None else float(first.trace.values[node])
        self._first_above = int(np.sum(first.trace.values[node.children[0]] > level))
        self._watched.watch(first, self._high > self._floor, self.years_in_doubt)

    @property
    def years_in_doubt(self) -> int:
        """About how many switches it will come to need."""
        return min(_SPARE + 2 * self._first_above, int(np.sum(self._high > self._floor)))

    def write(self, master: MasterProblem) -> Affine:
        """The probability of the switches that are on; or a level that the others keep to."""
        form, tail = master.matrix_form, self._node.tail
        years = self._switched = np.unique(self._watched.years)
        switches = self._switches = form.switches(len(years))
        self._level = Affine.constant(0.0) if tail is None else form.variables(self._size) + self._floor
        for own, rows in self._watched.rows(master):
            room = np.maximum(self._high[own] - self._floor, 0.0)
            form.hold(rows - self._level - switches[np.searchsorted(years, own)] * room)
        chance = (switches * self._weights[years]).total()
        if tail is None:
            # A year that sits on the threshold of a >= passes it by less than the MILP can see.
            form.hold(-switches + 1.0 * surely_above(self._low, self._high)[years])
            return chance
        form.hold(chance - with_rounding(self._most_excused))
        form.hold(-self._level + self._floor)
        return self._level

    def refine(self, trial: TrialPoint, variables: Array) -> bool:
        """Add rows for the years that pass the level at this trial with no switch that is on."""
        is_wanting = trial.trace.values[self._node.children[0]] > self._level.at(variables) + _LEAST_EXCESS * self._size
        is_wanting[self._switched[self._switches.at(variables) > 0.5]] = False
        return self._watched.watch(trial, is_wanting)
