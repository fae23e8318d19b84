"""All the contracts open to a designed treaty: a share of each thin layer."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.contracts.contract import Contract
from lpdesign.solvers.core.intervals import Interval
from lpdesign.solvers.programme.formulation.ladder import Ladder
from lpdesign.solvers.programme.formulation.shape import Shape
from lpdesign.tolerances import LAST_DIGITS


class ThinLayers:
    """A share may change only at one of `cuts`: at any level of the ladder, or with rounding at the round ones."""

    def __init__(self, shape: Shape, ladder: Ladder, is_crowded: bool) -> None:
        """`is_crowded` says that a row elsewhere keeps the share within 1, so that its multiplier is found there."""
        self.shape, self.ladder, self.is_crowded = shape, ladder, is_crowded
        levels = ladder.levels[: ladder.reached(np.array(shape.top))]
        self._thin = len(levels)
        self._ends = shape.allowed_ends(levels)
        self.cuts = levels if self._ends is None else levels[self._ends]

    @cached_property
    def premiums(self) -> Array:
        """What the rate on line charges for each thin layer."""
        return self.shape.thin_premiums(self.ladder)

    def premiums_between(self, edges: Array) -> Array:
        """The same for each band between these edges."""
        return np.diff(np.interp(edges, *self._rated_up_to))

    @cached_property
    def _rated_up_to(self) -> tuple[Array, Array]:
        """Each level, and what the rate on line charges for all below it."""
        return np.append(0.0, self.ladder.levels), np.append(0.0, np.cumsum(self.premiums))

    def contract(self, edges: Array, shares: Array) -> Contract:
        """The contract that has these shares between these edges."""
        # Equal amounts that were added up from different rows differ in their last digits, with no layer between.
        is_wide = np.diff(edges) > LAST_DIGITS * edges[1:]
        edges, shares = np.append(edges[:-1][is_wide], edges[-1]), shares[is_wide]
        if not self.is_crowded and self.shape.is_free_between_amounts:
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

    def _between_cuts(self, costs: Array) -> Array:
        """The costs of the thin layers, added up from each cut to the next."""
        if self._ends is None:
            return costs[: self._thin]
        return np.add.reduceat(costs[: self._thin], np.append(0, self._ends[:-1] + 1))

    @cached_property
    def _ranges(self) -> Interval:
        """The least and the greatest share from each cut to the next."""
        if self.shape.has_one_range:
            low, high = self.shape.share_range(np.array([0, self.shape.top]))
            return float(low[0]), float(high[0])
        return self.shape.share_range(np.append(0.0, self.cuts))

    def least(self, costs: Array) -> float:
        """The least total of these costs of the thin layers, over all the shares that are allowed."""
        costs, (low, high) = self._between_cuts(costs), self._ranges
        free = float(np.sum(costs * low) + np.sum(np.minimum(costs, 0.0) * (high - low)))
        if not (self.shape.bend or self.shape.is_straight):
            return free
        # Shares that never fall are a mixture of covers that begin somewhere and go on to the top.
        runs = tail_sums(costs) if self.shape.bend > 0 else np.cumsum(costs)
        best_run = runs[-1] if self.shape.is_straight else runs.min()
        return max(free, float(np.min(low) * costs.sum() + min(best_run, 0.0) * (np.max(high) - np.min(low))))

    def promising_edges(self, edges: Array, costs: Array, worthwhile: float) -> list[float]:
        """The ends of each band's dearest run of thin layers and of its cheapest, where a split promises enough."""
        costs, new = self._between_cuts(costs), []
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
        return new
