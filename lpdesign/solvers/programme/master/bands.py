"""A designed treaty as bands of thin layers, which are split wherever their thin layers' costs differ in sign."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.programme.formulation.columns import Columns, times
from lpdesign.solvers.programme.formulation.ladder import Ladder
from lpdesign.solvers.programme.formulation.shape import Shape
from lpdesign.solvers.programme.formulation.year_groups import YearGroups

# The first bands hold numbers of amounts that grow geometrically from the top.
_FIRST_BANDS = 12
# Equal amounts that were added up from different rows differ by this share. What lies between them is no layer.
_SAME_LEVEL = 1e-14


@dataclass(frozen=True, eq=False)
class Layout:
    """Bands between `edges`, each with a range for its share.

    From one band to the next the share may not fall where `steps` is 1, and may not rise where it is -1.
    """

    edges: Array
    low: Array
    high: Array
    steps: Array


class Bands(Columns):
    """The bands of one treaty. A band may end only at one of `cuts`: any level, or with rounding the round ones."""

    def __init__(self, shape: Shape, ladder: Ladder, most: Array, is_crowded: bool) -> None:
        """`is_crowded` says that a row elsewhere keeps the share within 1, so that its multiplier is found there."""
        self.shape, self.ladder, self.most, self._is_crowded = shape, ladder, most, is_crowded
        levels = ladder.levels[: ladder.reached(np.array(shape.top))]
        self._thin = len(levels)
        self._ends = shape.allowed_ends(levels)
        self.cuts = levels if self._ends is None else levels[self._ends]
        from_top = np.geomspace(1, max(len(self.cuts), 1), _FIRST_BANDS).astype(int)[: len(self.cuts)]
        self.layout = self.laid_out(np.concatenate([self.cuts[-from_top], shape.first_edges]))

    def laid_out(self, edges: Array) -> Layout:
        """Bands between these edges, with the ranges and the order that the treaty's conditions set."""
        edges = np.unique(np.append(edges, [0.0, self.shape.top]).clip(0, self.shape.top))
        low, high = self.shape.share_range(edges)
        if np.any(low > high):
            raise InfeasibleError
        return Layout(edges, low, high, np.full(len(low) - 1, self.shape.bend))

    def shares(self, form: MatrixForm, groups: YearGroups) -> Affine:
        layout = self.layout
        shares = form.variables(np.ones(len(layout.low)))
        form.hold(-shares + layout.low)
        form.hold((shares - layout.high)[(layout.high < 1) | (not self._is_crowded)])
        rises = shares[1:] - shares[:-1]
        form.hold(rises[layout.steps != 0] * -layout.steps[layout.steps != 0])
        if self.shape.is_straight:
            form.hold(rises, equal=True)
        return shares

    def cover_at(self, amounts: Array) -> Array:
        """What each band pays on each amount: a row for each amount."""
        edges = self.layout.edges
        return np.clip(amounts[:, None] - edges[:-1], 0, np.diff(edges))

    def rated_premiums(self) -> Array:
        """What the rate on line charges for each band."""
        return np.diff(np.interp(self.layout.edges, *self._rated_up_to))

    @cached_property
    def _rated_up_to(self) -> tuple[Array, Array]:
        """Each level, and what the rate on line charges for all below it."""
        return np.append(0.0, self.ladder.levels), np.append(0.0, np.cumsum(self.shape.thin_premiums(self.ladder)))

    def contract(self, edges: Array, shares: Array) -> Contract:
        """The contract that has these shares between these edges."""
        is_wide = np.diff(edges) > _SAME_LEVEL * edges[1:]
        edges, shares = np.append(edges[:-1][is_wide], edges[-1]), shares[is_wide]
        if not self._is_crowded and self.shape.is_free_between_amounts:
            edges, shares = self._with_moved_edges(edges, shares)
        return self.shape.contract(edges, shares, is_highest=self.shape.top >= self.ladder.levels[-1])

    def _with_moved_edges(self, edges: Array, shares: Array) -> tuple[Array, Array]:
        """A band with no amount inside, whose share is between its neighbours', only says where those two meet."""
        edges, shares = edges.copy(), shares.copy()
        is_thin = self.ladder.reached(edges[:-1]) >= np.searchsorted(self.ladder.levels, edges[1:])
        for band in np.flatnonzero(is_thin[1:]) + 1:
            below, above = shares[band - 1], shares[band + 1] if band + 1 < len(shares) else 0.0
            if (shares[band] - below) * (above - shares[band]) > 0:
                edges[band] += (edges[band + 1] - edges[band]) * (above - shares[band]) / (above - below)
                shares[band] = above
        return edges, shares

    def annual(self, shares: Array) -> Array:
        return self.ladder.annual(self.layout.edges, shares)

    def totals(self, year_weights: Array, known: dict[Any, Any]) -> Array:
        return self.ladder.totals(self.layout.edges, year_weights, known)

    def by_group(self, shares: Affine, groups: YearGroups, year_weights: Array) -> Affine:
        return times(self.ladder.by_group(self.layout.edges, groups, year_weights), shares)

    def thin_totals(self, year_weights: Array) -> Array:
        return self.ladder.widths * self.ladder.passing(year_weights)

    def _between_cuts(self, costs: Array) -> Array:
        """The costs of the thin layers, added up from each cut to the next."""
        if self._ends is None:
            return costs[: self._thin]
        return np.add.reduceat(costs[: self._thin], np.append(0, self._ends[:-1] + 1))

    @cached_property
    def _ranges(self) -> tuple[Any, Any]:
        """The least and the greatest share from each cut to the next."""
        if self.shape.has_one_range:
            return tuple(float(end[0]) for end in self.shape.share_range(np.array([0, self.shape.top])))  # type: ignore[return-value]
        return self.shape.share_range(np.append(0.0, self.cuts))

    def least(self, costs: Array) -> float:
        costs, (low, high) = self._between_cuts(costs), self._ranges
        free = float(np.sum(costs * low) + np.sum(np.minimum(costs, 0.0) * (high - low)))
        if not (self.shape.bend or self.shape.is_straight):
            return free
        # Shares that never fall are a mixture of covers that begin somewhere and go on to the top.
        runs = tail_sums(costs) if self.shape.bend > 0 else np.cumsum(costs)
        best_run = runs[-1] if self.shape.is_straight else runs.min()
        return max(free, float(np.min(low) * costs.sum() + min(best_run, 0.0) * (np.max(high) - np.min(low))))

    def split(self, costs: Array, worthwhile: float) -> bool:
        """Cut out of each band its dearest run of thin layers and its cheapest, where that promises enough."""
        costs, edges, new = self._between_cuts(costs), self.layout.edges, []
        for first, last in pairwise(np.searchsorted(self.cuts, edges, side="right")):
            own = costs[first:last]
            if min(own[own > 0].sum(), -own[own < 0].sum()) <= worthwhile:
                continue
            for running in (np.cumsum(own), -np.cumsum(own)):
                gains = running - np.minimum.accumulate(running.clip(max=0))
                end = int(np.argmax(gains))
                if gains[end] - max(running[-1], 0.0) > worthwhile:
                    start = int(np.argmin(running[: end + 1]))
                    new += [self.cuts[first + at] for at in ((start, end) if running[start] < 0 else (end,))]
        self.layout = self.laid_out(np.append(edges, new))
        return len(self.layout.edges) > len(edges)
