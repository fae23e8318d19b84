"""A depth-first search for a design whose objective lies below a level. If it ends with none, that is a bound."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from lpdesign.contracts.treaties import Layer
from lpdesign.formulas.algebra import ZERO
from lpdesign.solvers.backends.direct import DenseSolver
from lpdesign.solvers.programme.branching.cells import Cells
from lpdesign.solvers.programme.branching.incumbent import Incumbent
from lpdesign.solvers.programme.branching.layers import Layers
from lpdesign.solvers.programme.branching.pruning import Pruning, Subproblem
from lpdesign.solvers.programme.branching.regions import Corners, Cut, Region, Space
from lpdesign.solvers.programme.branching.rows import Limit
from lpdesign.solvers.programme.branching.splitting import Splitting
from lpdesign.tolerances import GAP_SOUGHT

# A node is pruned and refined at most so many times, and again only while that changes this share of its cells.
_MOST_PRUNINGS, _CHANGE = 12, 0.2


class Waiting(NamedTuple):
    """A part of a subproblem that is still to be searched, and about what `part` of the whole tree it is."""

    parent: Subproblem
    corners: Corners
    part: float


def _is_one_design(cells: Iterable[Cells]) -> bool:
    return all(np.array_equal(each.low, each.high) or not each.shares.any() for each in cells)


def _point_in(region: Region, pruning: Pruning) -> Layers:
    """The middle of each treaty's heaviest cell in the LP's mixture, at the mixture's share."""
    point = {}
    for name, cells in region.cells.items():
        taken = [each for each in (pruning.mixture or {}).get(name, []) if pruning.kept[name][each[0]]]
        cell = taken[0][0] if taken else np.flatnonzero(pruning.kept[name])[pruning.kept[name].sum() // 2]
        middle = Layer(*(cells.low[cell] + cells.high[cell]) / 2)
        alike = [(weight, share) for at, weight, share in taken if cells.columns[at] == cells.columns[cell]]
        point[name] = (
            middle._replace(share=np.average(np.array(alike)[:, 1], weights=np.array(alike)[:, 0]))
            if alike and middle.limit
            else middle
        )
    return point


# The designs that the LP points to are tried while that takes no more than this share of a tree's work.
_PROBING = 0.25
# One in so many of those is the start of a local search.
_PROBES_TO_A_SEARCH = 40


class SearchTree:
    """Its level lies `distance` below the best design, and falls to just below any design that it finds."""

    def __init__(
        self, space: Space, incumbent: Incumbent, distance: float, waiting: Sequence[Waiting] | None = None
    ) -> None:
        """It searches the whole space, or else what is `waiting` in a tree with a higher level."""
        self._space, self._incumbent, self._solver = space, incumbent, DenseSolver()
        self._aims: list[Limit] = []
        self._probes = count(1)
        if waiting is None:
            root = Subproblem(space.whole(), self._first_cuts(space.rows.constraints), {})
            waiting = [Waiting(root, {}, 1.0)]
        self.waiting, self.work_done, self._work_on_probes = list(waiting), 0.0, 0.0
        self.is_stuck = False  # it has come to designs that it can neither tell apart nor rule out
        self._aim_at(incumbent.level(distance))

    @property
    def explored(self) -> float:
        """About what share of it is done."""
        return 1 - sum(each.part for each in self.waiting)

    def _aim_at(self, level: float) -> None:
        self.level, self._aims = level, self._space.rows.objective_below(level)
        cuts, kept = self._first_cuts(self._aims), self._space.rows.constraints
        self.waiting = [each._replace(parent=each.parent.with_cuts(cuts, kept)) for each in self.waiting]

    def _first_cuts(self, limits: Sequence[Limit]) -> list[Cut]:
        """The limits on one number. A convex one starts with its tangent at the best design."""
        region, cuts = self._incumbent.region_at(self._incumbent.terms), list[Cut | None]()
        for limit in (each for each in limits if each.allowed is None):
            cuts.append(Cut.of(limit) if limit.convex is ZERO else Cut.of_convex(limit, region.valuation(limit.sums)))
        return list(filter(None, cuts))

    def search(self, work: float) -> bool:
        """Go on until it has had this much work in all. It says whether it has come to an end."""
        while self.waiting and self.work_done < work and self._space.work.left > 0 and not self.is_stuck:
            before = self._space.work.done
            if self._incumbent.level(GAP_SOUGHT) < self.level:
                self._aim_at(self._incumbent.level(GAP_SOUGHT))
            self._expand(self.waiting.pop())
            self.work_done += self._space.work.done - before
        return not self.waiting

    def _expand(self, node: Waiting) -> None:
        pruned = self._pruned(replace(node.parent, region=self._space.region(node.corners, node.parent.region)))
        if pruned is None:
            return
        subproblem, pruning, splitting = pruned
        local, before = self._incumbent.local, self._space.work.done
        terms = local.rounded(local.terms_of(_point_in(subproblem.region, pruning)))
        if not splitting.doubt:
            # Only the ledger can rule out one design. That says nothing of others, however near they are.
            self._incumbent.judge(terms)
            if not _is_one_design(splitting.cells.values()):
                self._incumbent.consider(local.terms_of(subproblem.region.point))
                self.is_stuck = self._incumbent.level(GAP_SOUGHT) >= self.level
                self.waiting.append(node)
            return
        kept = {name: (each.low, each.high) for name, each in splitting.cells.items() if not pruning.kept[name].all()}
        halves = splitting.halves(pruning.mixture)
        self.waiting += [Waiting(subproblem, kept | dict(each), node.part / len(halves)) for each in reversed(halves)]
        if self._work_on_probes <= _PROBING * self.work_done:
            self._incumbent.consider(terms, pruning.is_promising)
            if next(self._probes) % _PROBES_TO_A_SEARCH == 0:
                self._incumbent.search_from(terms, scale=0.5)
            self._work_on_probes += self._space.work.done - before

    def _pruned(self, subproblem: Subproblem) -> tuple[Subproblem, Pruning, Splitting] | None:
        """What is left after ruling cells out and cutting them up by turns, or None if nothing is."""
        limits, rounds = [*self._aims, *self._space.rows.constraints], count(1)
        while True:
            pruning = Pruning(subproblem, limits, self._solver)
            left = pruning.run()
            if left is None:
                return None
            splitting = Splitting(left.region, pruning)
            corners = splitting.refined(left.years_in_play)
            kept = {name: int(pruning.kept[name].sum()) for name in corners}
            changed = sum(
                len(low) + len(left.region.cells[name]) - 2 * kept[name] for name, (low, _) in corners.items()
            )
            if next(rounds) == _MOST_PRUNINGS or changed <= _CHANGE * sum(map(len, left.region.cells.values())):
                return left, pruning, splitting
            subproblem = replace(left, region=self._space.region(corners, left.region))
