"""What a rate on line charges for a layer: its integral over the layer's levels.

The rate on line is a formula of the level (`loss`), the expected number of amounts a year that pass it (`rate`), and
the chance of at least one (`chance`). The last two step at each amount, so the integral is a sum over panels.
"""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, tail_sums, weighted
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import switches, zero_of
from lpdesign.formulas.expression import LOSS, Expr, remembered, walk
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.formulas.pointwise import Point, roots
from lpdesign.formulas.yearly import CHANCE_OF_ANY, RATE, words_in
from lpdesign.losses.density import panel_nodes
from lpdesign.losses.years import Subject, Years

# A rate on line that depends on the level is integrated between levels this far apart, down to this share of the top.
_PANELS = np.geomspace(1e-9, 1, 200)
# Its steps are sought between these levels, which are 0.3% apart and span any unit of money.
_LEVELS = np.geomspace(1e-12, 1e18, 24_001)


@remembered
def steps_in(curve: Expr) -> tuple[float, ...]:
    """The levels at which a rate on line has a kink or a step. Raises if a step's level cannot be told."""
    for test in (node for node in walk(curve) if node.op in COMPARISONS):
        if LOSS in (words := set(words_in(test))) and len(words) > 1:
            raise InputError(
                f"'{test}' compares the level with its rate or its chance, so its step cannot be priced exactly. "
                "Compare loss with an amount, or rate with a number."
            )
    levels: list[float] = []
    for switch in (each for each in switches(curve) if set(words_in(each)) == {LOSS}):
        zero = zero_of(switch)
        levels += roots(switch, lambda x: Point({LOSS: x}), _LEVELS).tolist() if zero is None else [zero]
    return tuple(levels)


@dataclass(frozen=True, eq=False)
class Exceedance:
    """Sorted values, and the total weight from each on."""

    values: Array
    tails: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Exceedance":
        """From values in any order."""
        rising = np.argsort(values)
        return cls(values[rising], np.append(tail_sums(weights[rising]), 0.0))

    def count_above(self, levels: Array) -> Array:
        """How many values pass each level."""
        return len(self.values) - np.searchsorted(self.values, levels, side="right")

    def weight_above(self, levels: Array) -> Array:
        """What those weigh."""
        return self.tails[np.searchsorted(self.values, levels, side="right")]

    def expected_between(self, lower: Array, upper: Array) -> Array:
        """The weighted sum of the values' parts in each of these layers."""
        levels = np.append(0.0, self.values)
        from_top = np.append(tail_sums(np.diff(levels) * self.tails[:-1]), 0.0)
        return np.interp(lower, levels, from_top) - np.interp(upper, levels, from_top)


def exceedances(subject: Subject, years: Years, above: float = 0.0) -> tuple[Exceedance, Exceedance]:
    """Those of a subject's amounts, and of each year's largest. They hold for levels from `above` up."""
    # Most amounts lie below the lowest layer, and sorting them would be most of the work.
    reaching = subject.amounts > above
    amounts, year = subject.amounts[reaching], subject.year[reaching]
    peaks = years.largest(year, amounts)
    return Exceedance.of(amounts, years.weights[year]), Exceedance.of(peaks[peaks > 0], years.weights[peaks > 0])


def panel_edges(curve: Expr, levels: Array) -> Array:
    """These levels, and enough others that the curve is smooth from each to the next. The last lies above them all."""
    known = np.concatenate([[0.0], levels[np.isfinite(levels)], steps_in(curve)])
    top = 2 * known.max() or 1.0
    return np.union1d(known.clip(min=0), top * _PANELS if "loss" in curve.ops else top)


def panel_levels(curve: Expr, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The levels at which the curve is valued, and the width that each stands for: a row for each panel."""
    if "loss" in curve.ops:
        return panel_nodes(lower, upper)
    return (lower + upper)[:, None] / 2, (upper - lower)[:, None]


def rated_between(curve: Expr, subject: Subject, years: Years, lower: Array, upper: Array) -> Array:
    """What the rate on line charges for each of these layers."""
    if curve.is_number:
        return weighted(np.full(len(lower), curve.value), upper - lower)
    amounts, peaks = exceedances(subject, years, lower.min(initial=np.inf))
    edges = panel_edges(curve, np.concatenate([lower, upper, amounts.values]))
    levels, widths = panel_levels(curve, edges[:-1], edges[1:])
    rate, chance = (each.weight_above(edges[:-1, None]) for each in (amounts, peaks))
    costs = (Point({LOSS: levels, RATE: rate, CHANCE_OF_ANY: chance.clip(max=1)})(curve) * widths).sum(axis=1)
    # The last panel lies above all the data, and stands for all the levels there.
    if costs[-1] > 0:
        costs[-1] = np.inf
    ranges = zip(np.searchsorted(edges, lower), np.searchsorted(edges, upper), strict=True)
    return np.array([costs[first:last].sum() for first, last in ranges])
