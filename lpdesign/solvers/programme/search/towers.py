"""A cover as a few stretches of constant share, whose ends a search can move."""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.solvers.programme.master.bands import Bands, Layout

# An end may first move by this share of itself, and never by more than this share of the way to the next.
_FIRST_REACH, _OF_THE_WAY = 0.3, 0.45
# Its reach grows after a move that used nearly all of it the same way as before, and otherwise shrinks.
_NEARLY_ALL, _GROWTH, _SHRINKAGE = 0.95, 1.5, 0.35
# An end is settled once its reach is below this share of itself, even with amounts within it.
_SETTLED = 1e-6
# An end that will be rounded is settled once its reach is below this share of the step.
_OF_A_STEP = 0.1
# Shares this near are equal.
_SAME_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Tower:
    """`shares` holds that of each stretch, from 0 to the top. One of 0 is a gap, and stays one.

    The first and the last stretch may have no width, so that a layer can leave the bottom or the top.
    """

    top: float
    ends: Array
    shares: Array
    is_gap: Array
    reach: Array
    last_move: Array
    is_settled: bool = False

    def _flanks(self) -> Array:
        """For each end, the lowest and the highest level that it may move to, with itself between them."""
        widths = np.diff(self.ends, prepend=0.0, append=self.top)
        room = widths * np.where(np.isin(np.arange(len(widths)), (0, len(widths) - 1)) & self.is_gap, 1, _OF_THE_WAY)
        below, above = np.minimum(self.reach, room[:-1]), np.minimum(self.reach, room[1:])
        return np.column_stack([self.ends - below, self.ends, self.ends + above]).clip(0, self.top)

    def layout(self, bands: Bands, can_move: bool) -> Layout:
        """A band for each stretch; and if the ends `can_move`, one on either side of each."""
        if not can_move:
            edges = np.concatenate([[0.0], self.ends, [self.top]])
            is_wide = np.diff(edges) > 0
            layout = bands.laid_out(edges)
            return replace(layout, high=np.where(self.is_gap[is_wide], layout.low, layout.high))
        edges = np.concatenate([[0.0], self._flanks().ravel(), [self.top]])
        low, high = bands.shape.share_range(edges)
        is_gap = np.zeros(len(low), bool)
        is_gap[::3] = self.is_gap
        low = np.where(np.diff(edges) > 0, low, 0.0)
        rises = np.where(self.is_gap[1:], False, self.is_gap[:-1] | (np.diff(self.shares) >= 0))
        return Layout(edges, low, np.where(is_gap, low, high), np.repeat(np.where(rises, 1, -1), 3))

    def moved(self, bands: Bands, shares: Array) -> "Tower":
        """The tower that pays on amounts beyond the flanks what these shares of its movable layout do."""
        flanks, stretches = self._flanks(), shares[::3]
        below, above = stretches[:-1], stretches[1:]
        sides = np.column_stack([shares[1::3], shares[2::3]])
        as_below = (np.diff(flanks) * (sides - above[:, None])).sum(axis=1)
        differs = np.abs(below - above) > _SAME_SHARE
        ends = np.where(differs, flanks[:, 0] + as_below / np.where(differs, below - above, 1.0), self.ends)
        ends = ends.clip(flanks[:, 0], flanks[:, 2])
        move = ends - self.ends
        is_pressing = (np.abs(move) >= _NEARLY_ALL * self.reach) & (move * self.last_move >= 0)
        ladder = bands.ladder
        has_amounts = ladder.reached(flanks[:, 0]) < np.searchsorted(ladder.levels, flanks[:, 2])
        is_open = (is_pressing | has_amounts) & (self.reach > _SETTLED * np.maximum(ends, _SETTLED * self.top))
        is_open &= is_pressing | (self.reach > _OF_A_STEP * (bands.shape.treaty.round_to or 0.0))
        reach = self.reach * np.where(is_pressing, _GROWTH, _SHRINKAGE)
        return replace(self, ends=ends, shares=stretches, reach=reach, last_move=move, is_settled=not is_open.any())

    def rounded(self, step: float, way: int) -> "Tower":
        """The tower with round ends: the nearest; or for a `way` of 1 those that pay more, and of -1 less."""
        falls = -way * np.sign(np.diff(self.shares))
        multiples = self.ends / step
        chosen = np.select([falls > 0, falls < 0], [np.ceil(multiples), np.floor(multiples)], np.round(multiples))
        return replace(self, ends=np.maximum.accumulate(step * chosen).clip(0, self.top))

    def with_end_moved(self, end: int, move: float) -> "Tower":
        """The tower with one end moved, though not past its neighbours."""
        padded = np.concatenate([[0.0], self.ends, [self.top]])
        padded[end + 1] = np.clip(padded[end + 1] + move, padded[end], padded[end + 2])
        return replace(self, ends=padded[1:-1])


def nearest_tower(contract: Contract, count: int, bands: Bands, year_weights: Array, emphasis: float) -> Tower:
    """The tower of at most so many layers whose shares are nearest to a contract's, by weighted least squares."""
    top, ladder = bands.shape.top, bands.ladder
    edges = np.append(contract.starts[contract.starts < top], top)
    weighed = np.cumsum(ladder.widths * ladder.passing(year_weights) ** emphasis)
    weights = np.diff(np.interp(edges, np.append(0.0, ladder.levels), np.append(0.0, weighed)))
    fitted = _fitted_shares(contract.slopes[: len(weights)], np.maximum(weights, np.finfo(float).tiny), count)
    changes = np.flatnonzero(np.diff(fitted, prepend=0.0, append=0.0))
    ends = edges[changes]
    shares = np.append(0.0, np.append(fitted, 0.0)[changes])
    # A convex cover may not stop, and a concave one must start at once.
    first, last = int(bands.shape.bend < 0 and len(ends) > 0), len(ends) - int(bands.shape.bend > 0 and len(ends) > 0)
    ends, shares = ends[first:last], shares[first : last + 1]
    reach = _FIRST_REACH * np.where(ends > 0, ends, np.append(ends[1:], top))
    return Tower(top, ends, shares, shares == 0, reach, np.zeros(len(ends)))


def _fitted_shares(shares: Array, weights: Array, count: int) -> Array:
    """By dynamic programming: a run of segments at its mean share gains its weight times that share squared."""
    size = len(shares)
    mass, paid = (np.append(0.0, np.cumsum(each)) for each in (weights, weights * shares))
    with np.errstate(all="ignore"):
        gains = np.nan_to_num(
            np.triu(np.subtract.outer(paid, paid) ** 2 / np.subtract.outer(mass, mass).T, 1), posinf=0
        )
    is_run = np.triu(np.ones_like(gains, bool), 1)
    best, totals = np.zeros(size + 1), []
    for _ in range(min(count, size)):
        totals.append(np.where(is_run, best[:, None] + gains, 0.0))
        best = np.maximum.accumulate(np.maximum(totals[-1].max(axis=0), best))
    fitted, reach = np.zeros(size), size
    for total in totals[::-1]:
        start, end = np.unravel_index(np.argmax(total[:, : reach + 1]), (size + 1, reach + 1))
        if start < end:
            fitted[start:end] = np.average(shares[start:end], weights=weights[start:end])
            reach = int(start)
    return fitted
