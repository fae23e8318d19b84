"""Ruling cells out: a cell goes if the limits fail even with every other treaty at its most favourable.

A limit on a sum is tested directly. A limit on a quantile is tested by counting the years that must fail. Where few
cells are left, their combinations are tested. An LP then finds the mixture of the linear limits that is hardest to
meet, which is tested as one more sum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array, Numbers, ratio
from lpdesign.formulas.algebra import ZERO
from lpdesign.solvers.backends.direct import DenseSolver
from lpdesign.solvers.programme.branching.cells import ATTACHMENT_AT, LIMIT_AT
from lpdesign.solvers.programme.branching.regions import Cut, Mixture, Region
from lpdesign.solvers.programme.branching.rows import Limit
from lpdesign.solvers.programme.branching.sums import Counted, Sums, cell_combinations, combined, knapsack_multipliers
from lpdesign.solvers.programme.branching.work import CALL, ELEMENT, LP
from lpdesign.solvers.programme.intervals.words import sum_of
from lpdesign.tolerances import HUGE, NOISE, ROUNDING

# A year is tested against a budget at these multiples of the multiplier that suits the whole region.
_MULTIPLES = (0.5, 1.5)
# The LP takes at most so many single years, and is solved so many times while tangents are added.
_MOST_YEARS, _CUTTING_ROUNDS = 50, 4
# Tangents that the LP did not use are dropped, but for the latest few.
_SPARE_CUTS = 3
# Splitting is steered by so many of the years in doubt.
_SAMPLED_YEARS = 16


class Doubt(NamedTuple):
    """The years that may or may not fail a limit, and the weight that may fail among them."""

    years: Array
    spare: float


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A region, with what is known there. `cuts` are the linear limits that some of it may fail."""

    region: Region
    cuts: Sequence[Cut]
    doubts: Mapping[Limit, Doubt]

    def with_cuts(self, cuts: Sequence[Cut], kept: Sequence[Limit]) -> "Subproblem":
        """The same with these cuts, and with only what it knows of the limits that are kept."""
        doubts = {limit: each for limit, each in self.doubts.items() if limit in kept}
        return Subproblem(self.region, [*cuts, *(each for each in self.cuts if each.limit in kept)], doubts)

    @property
    def years_in_play(self) -> int:
        """About how many years each cell is valued in."""
        tangents = [np.size(part.weights) for cut in self.cuts[-1:] for part in cut.parts]
        return sum(len(each.years) for each in self.doubts.values()) + sum(tangents)


class Pruning:
    """One round on one subproblem. It leaves the `open_sums`, by which to split, and the LP's `mixture`."""

    def __init__(self, subproblem: Subproblem, limits: Sequence[Limit], solver: DenseSolver) -> None:
        self._region, self._cuts, self._doubts = subproblem.region, list(subproblem.cuts), dict(subproblem.doubts)
        self._limits, self._solver, self._space = limits, solver, subproblem.region.space
        self._others = cache(lambda limit: self._region.limits_of(limit.other, limit.sums))
        self.kept = {name: np.ones(len(each), bool) for name, each in self._region.cells.items()}
        self.open_sums: list[Sums] = []
        self.open_limits: list[Limit] = []
        self.mixture: Mixture | None = None
        self.is_promising = False  # the mixture is a whole combination that no test rules out
        self._counted: list[Counted] = []

    def run(self) -> Subproblem | None:
        """What is left of the subproblem, before the cells that are not `kept` are taken out."""
        self._keep_stacked()
        linear = self._on_cuts(self._cuts)
        is_open = linear.ceiling > 0
        self._cuts, linear = list(compress(self._cuts, is_open)), linear[is_open]
        if not self._keep_meeting(linear):
            return None
        firm = []
        for limit in (each for each in self._limits if each.allowed is not None):
            years = self._count_failing_years(limit, linear)
            if years is None:
                return None
            firm.append(years)
        taken = cell_combinations(linear, self._counted, self.kept)
        if not self._keep({name: np.isin(np.arange(len(self.kept[name])), each) for name, each in taken.items()}):
            return None
        if not self._combine(linear, firm):
            return None
        self._favour(taken)
        self.open_limits += dict.fromkeys(each.limit for each in self._cuts)
        return Subproblem(self._region, self._cuts, self._doubts)

    def _keep(self, allowed: Mapping[str, Numbers]) -> bool:
        for name, each in allowed.items():
            self.kept[name] &= each
        return all(each.any() for each in self.kept.values())

    def _favour(self, taken: Mapping[str, Array]) -> None:
        """Where years are counted, the most promising combination is a better guide than the LP's mixture."""
        is_kept = np.all([self.kept[name][each] for name, each in taken.items()], axis=0)
        if taken and self._counted and is_kept.any():
            cells = {name: each[is_kept.argmax()] for name, each in taken.items()}
            shares = {name: self._region.cells[name].shares[:, cell].mean() for name, cell in cells.items()}
            self.mixture = (self.mixture or {}) | {name: [(cell, 1.0, shares[name])] for name, cell in cells.items()}
            self.is_promising = len(taken) == sum(each.sum() > 1 or name in taken for name, each in self.kept.items())

    def _keep_meeting(self, sums: Sums) -> bool:
        return not np.any(sums.floor > 0) and self._keep(
            {name: ~each.any(axis=1) for name, each in sums.failing().items()}
        )

    def _keep_stacked(self) -> None:
        """A layer above another needs a cell of that one which can end where it attaches."""
        cells, layered = self._region.cells, self._space.layered
        for name, top in layered.tops.items():
            limits = cells[name].low[:, LIMIT_AT]
            self._keep(
                {name: cells[name].low[:, ATTACHMENT_AT] + np.where(limits < np.inf, limits, 0) <= top * (1 + ROUNDING)}
            )
        for lower, upper, may_leave_gap in layered.stacked:
            ends = [each[:, [ATTACHMENT_AT]] + each[:, [LIMIT_AT]] for each in (cells[lower].low, cells[lower].high)]
            fits = ends[0] <= cells[upper].high[:, ATTACHMENT_AT] * (1 + ROUNDING)
            fits &= may_leave_gap | (ends[1] >= cells[upper].low[:, ATTACHMENT_AT] * (1 - ROUNDING))
            fits &= self.kept[lower][:, None] & self.kept[upper]
            self._keep({lower: fits.any(axis=1), upper: fits.any(axis=0)})

    def _on_cuts(self, cuts: Sequence[Cut]) -> Sums:
        region = self._region
        offsets = np.reshape([sum_of([each.offset(region), self._others(each.limit)]) for each in cuts], (-1, 2)).T
        whole, counted = {}, {}
        for name, cells in region.cells.items():
            parts = np.zeros((3, len(cells), len(cuts)))
            for position, cut in enumerate(cuts):
                if cut.takes(name):
                    parts[:, :, position] = *cut.whole(name, cells), cut.counted(name, cells)
                    self._space.work.add(2 * CALL + 50 * ELEMENT * len(cells))
            whole[name], counted[name] = (parts[0], parts[1]), parts[2]
        self._space.work.add(6 * CALL * len(whole))
        return Sums(region, (offsets[0], offsets[1]), whole, counted)

    def _count_failing_years(self, limit: Limit, linear: Sums) -> Sums | None:
        """Rule out the cells with which too many years must fail. It gives the years that may not fail at all."""
        region, weights = self._region, self._space.weights
        years, spare = self._doubts.get(limit) or Doubt(np.arange(len(weights)), limit.allowed or 0.0)
        sums = self._in_years(limit, years)
        is_open = sums.ceiling > 0
        years, sums = years[is_open], sums[is_open]
        tests = [sums, *self._against_a_budget(sums, linear)] if len(years) else [sums]
        cells_in_all = sum(map(len, region.cells.values()))
        self._space.work.add(
            (len(tests) + 3) * (3 * CALL * len(region.cells) + 2 * ELEMENT * cells_in_all * len(years))
        )
        must_fail = np.any([each.floor > 0 for each in tests], axis=0)
        failing = [each.failing() for each in tests]
        fails = {name: np.logical_or.reduce([each[name] for each in failing]) for name in region.cells}
        are_few = {name: each @ weights[years] <= spare for name, each in fails.items()}
        if weights[years] @ must_fail > spare or not self._keep(are_few):
            return None
        spare -= weights[years] @ must_fail
        in_doubt = np.flatnonzero(~must_fail)
        if weights[years[in_doubt]].sum() <= spare:
            in_doubt = in_doubt[:0]
        self._doubts[limit] = Doubt(years[in_doubt], spare)
        if len(in_doubt):
            # Where the shares are settled, a whole combination needs no multiplier to keep to the budget.
            has_ranges = any(np.ptp(each.shares, axis=0).any() for each in region.cells.values())
            worthwhile = [each[in_doubt] for each in tests[: len(tests) if has_ranges else 1]]
            self._counted.append(Counted(worthwhile, weights[years[in_doubt]], spare))
            # The years that matter most are those on the verge of failing.
            nearest = in_doubt[np.argsort(-ratio(sums.floor, sums.ceiling - sums.floor)[in_doubt], kind="stable")]
            nearest = nearest[: max(_MOST_YEARS, 2 * int(spare * len(weights)))]
            self.open_sums.append(sums[nearest[:: 1 + len(nearest) // _SAMPLED_YEARS]])
            self.open_limits.append(limit)
            in_doubt = nearest[weights[years[nearest]] > spare][:_MOST_YEARS]
        return sums[in_doubt]

    def _in_years(self, limit: Limit, years: Array) -> Sums:
        """By how much a limit is passed in each of these years."""
        region = self._region
        rates = {name: limit.term.rates.get(name, {}) for name in region.cells}
        offset = sum_of([region.offset(limit.term, years), self._others(limit), (np.zeros(len(years)),) * 2])
        whole = {name: cells.whole(rates[name], years) for name, cells in region.cells.items()}
        counted = {name: cells.counted(rates[name])[:, None] for name, cells in region.cells.items()}
        return Sums(region, offset, whole, counted)

    def _against_a_budget(self, yearly: Sums, linear: Sums) -> list[Sums]:
        """Lagrangian relaxation: each year's sum, plus multiples of the linear limit that is nearest to failing."""
        if not self._cuts:
            return []
        budget = linear[np.argmax(ratio(linear.floor, linear.ceiling - linear.floor), keepdims=True)]
        multipliers = knapsack_multipliers(yearly, budget)
        return [yearly.plus(budget, each * multipliers) for each in _MULTIPLES if multipliers.any()]

    def _combine(self, linear: Sums, firm: Sequence[Sums]) -> bool:
        """Solve the LP, and add the tangents that its solution fails. It says whether anything is left."""
        curved = [each for each in self._limits if each.convex is not ZERO]
        uses = np.ones(len(self._cuts))
        for _ in range(_CUTTING_ROUNDS):
            blocks = [linear, *firm]
            if sum(len(each.floor) for each in blocks) > 1 - bool(curved):
                multipliers = self._solve(blocks)
                uses = multipliers[0]
                if not self._keep_meeting(combined(blocks, multipliers)):
                    return False
            new = [cut for limit in curved if (cut := self._failed_tangent(limit))]
            if not new:
                break
            self._cuts += new
            linear, uses = self._on_cuts(self._cuts), np.append(uses, np.ones(len(new)))
            if not self._keep_meeting(linear):
                return False
        is_kept = np.array([each.limit.convex is ZERO for each in self._cuts], bool) | (uses > 0)
        is_kept[-_SPARE_CUTS:] = True
        self._cuts, linear = list(compress(self._cuts, is_kept)), linear[is_kept]
        is_level = np.array([each.is_between_levels for each in self._cuts], bool)
        is_tangent = np.array([each.limit.convex is not ZERO for each in self._cuts], bool)
        groups = [
            *np.flatnonzero(~is_level & ~is_tangent)[:, None],
            np.flatnonzero(is_tangent),
            np.flatnonzero(is_level & (uses[is_kept] > 0)),
        ]
        self.open_sums += [linear[each] for each in groups if len(each)]
        return True

    def _failed_tangent(self, limit: Limit) -> Cut | None:
        valuation = self._region.valuation(limit.sums, self.mixture)
        cut = Cut.of_convex(limit, valuation)
        if cut is None:
            return None
        term = self._region.value(limit.term, False, self.mixture)
        is_first = not any(each.limit is limit for each in self._cuts)
        return cut if is_first or term + valuation.number(limit.convex) + self._others(limit)[0] > 0 else None

    def _solve(self, blocks: Sequence[Sums]) -> list[Array]:
        """The multiplier of each sum, in the LP that mixes each treaty's cells so that the worst sum is least."""
        parts, corners = [], {}
        for name, cells in self._region.cells.items():
            is_corner = self.kept[name] & np.array([[True], [False]]) | self.kept[name] & (
                cells.shares[0] < cells.shares
            )
            end, cell = corners[name] = np.nonzero(is_corner)
            shares = cells.shares[end, cell, None]
            parts.append(np.hstack([shares * each.whole[name][0][cell] + each.counted[name][cell] for each in blocks]))
        floor = np.concatenate([each.offset[0] for each in blocks]) + sum(each.min(axis=0) for each in parts)
        rises = np.vstack([each - each.min(axis=0) for each in parts]).T
        scales = np.maximum(np.minimum(rises.max(axis=1), -floor / NOISE), np.abs(floor)) + 1 / HUGE
        owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        # The last variable is 1 more than the worst sum, so that it is not negative.
        sums = np.column_stack([np.minimum(rises / scales[:, None], 1.0), -np.ones(len(floor))])
        one_each = np.append(owners, -1) == np.arange(len(parts))[:, None]
        ones = np.ones(len(parts))
        lower, upper = np.append(np.full(len(floor), -np.inf), ones), np.append(-floor / scales - 1, ones)
        self._space.work.add(LP + 50 * ELEMENT * sums.size)
        weights, duals = self._solver.solve(
            np.append(np.zeros(len(owners)), 1.0), np.vstack([sums, one_each]), lower, upper
        )
        self.mixture = {}
        for position, (name, (end, cell)) in enumerate(corners.items()):
            own = weights[:-1][owners == position]
            taken = np.argsort(-own)[: np.count_nonzero(own > NOISE)]
            self.mixture[name] = [
                (cell[at], own[at], self._region.cells[name].shares[end[at], cell[at]]) for at in taken
            ]
        multipliers = np.maximum(-duals[: len(floor)], 0.0) / scales
        return np.split(multipliers, np.cumsum([len(each.floor) for each in blocks])[:-1])
