"""The pricing problem: for each loss, the payment at which the Lagrangian is least, wherever that lies.

The range of payments is cut into pieces wherever a formula jumps or bends. A formula that is linear on each piece is
least at an end; any other is sampled on each piece, and searched around its lowest samples.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lpdesign.arrays import Array, crossing, weighted
from lpdesign.formulas.algebra import ZERO, by_cover, has_cover, is_affine_in_cover, switches
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import HUGE

# The open end of a piece is approached to this share of a typical loss.
INSET = 1e-8
# A comparison calls amounts equal within a share of their size. These shares of a huge loss are just clear of that,
# and well clear of it.
_JUST_CLEAR, _WELL_CLEAR = 1e-11, 1e-6
# A term that changes sign more often than this is rounding noise about zero.
_MOST_ROOTS = 12
# A dip is searched if it could win by falling this many times as far as the samples beside it rise.
_DEEPEST_DIP = 3
_ZOOMS = 4
_ZOOM_POINTS = np.linspace(0, 1, 9)


def combined(multipliers: Array, values: Array) -> Array:
    """The Lagrangian: the sum over k of multipliers[k] * values[k]."""
    return (multipliers @ values.reshape(len(values), -1)).reshape(values.shape[1:])


@dataclass(frozen=True, eq=False)
class Integrands:
    """The objective's and the rows' formulas, whose means matter, and conditions that every loss must meet."""

    terms: Sequence[Expr]
    conditions: Sequence[Expr]
    rules: Rules

    @cached_property
    def _nodes(self) -> list[Expr]:
        return list(walk(*self.terms, *self.conditions, into_summaries=False))

    @cached_property
    def cuts(self) -> list[Expr]:
        """The terms at whose zeros a formula jumps, bends or is at its steepest."""
        steep = [node.args[0] for node in self._nodes if _is_steep_at_zero(node)]
        once = dict.fromkeys([*switches(*self.terms, *self.conditions), *steep])
        return [cut for cut in (*once, *self._lone_points) if has_cover(cut)]

    @property
    def _lone_points(self) -> list[Expr]:
        """The cuts at which the comparisons may agree with neither side, as for == or for both > and >=.

        Such a cut is made twice, so that the one payment on it is a piece of its own.
        """
        kinds: dict[Expr, set[str]] = defaultdict(set)
        for node in self.comparisons:
            kinds[node.args[0] - node.args[1]].add(node.op)
        return [cut for cut, ops in kinds.items() if len(ops) > 1 or ops & {"eq", "ne"}]

    @cached_property
    def comparisons(self) -> list[Expr]:
        """The comparisons that a payment can change, at which a formula may jump."""
        return [node for node in self._nodes if node.op in COMPARISONS and has_cover(node)]

    @cached_property
    def is_piecewise_linear(self) -> bool:
        """Whether the ends of the pieces are all that pricing need look at, which makes it exact."""
        return all(by_cover(by_cover(term)) is ZERO for term in (*self.terms, *self.cuts))

    def at(self, x: Array, paid: Array) -> Point:
        """The point at which loss x[i] is paid paid[i], which may be an array of payments."""
        return paying(x.reshape(x.shape + (1,) * (paid.ndim - x.ndim)), paid, self.rules.lookup)

    def values(self, x: Array, paid: Array) -> tuple[Array, Array]:
        """Each formula at the payments, and where all are defined and the conditions met."""
        point = self.at(x, paid)
        values = np.empty((len(self.terms), *paid.shape))
        for index, term in enumerate(self.terms):
            values[index] = point(term)
        undefined = np.isnan(values)
        allowed = np.asarray(~undefined.any(axis=0))
        for condition in self.conditions:
            allowed &= point(condition) != 0
        values[undefined] = 0.0
        return values.clip(-HUGE, HUGE, out=values), allowed

    def costs(self, x: Array, paid: Array, multipliers: Array) -> Array:
        """The Lagrangian at the payments, infinite where they are not allowed."""
        values, allowed = self.values(x, paid)
        return np.where(allowed, combined(multipliers, values), np.inf)

    def means(self, x: Array, paid: Array, weights: Array) -> Array:
        """The mean of each formula under one contract."""
        return weighted(weights, self.values(x, paid)[0]).sum(axis=1)


def _is_steep_at_zero(node: Expr) -> bool:
    if node.op == "pow":
        exponent = node.args[1]
        return not (exponent.is_number and exponent.value in range(9))
    return node.op in ("normal_cdf", "log", "sqrt")


@cache
def _sample_pattern(care: int) -> tuple[Array, Array, Array]:
    """Even shares of a piece; and distances from an end, as shares of a typical loss and of the piece."""
    return np.linspace(0, 1, 10 * care)[:-1], np.geomspace(2e-3, 4, 6 * care), np.geomspace(3e-3, 0.45, 6 * care)


class Pricing:
    """The pricing problem on the losses `x`, with payments between `ends`, by default the model's own limits.

    `lower` and `upper` have a row per loss and a column per piece. `care` multiplies the samples.
    """

    def __init__(
        self, integrands: Integrands, x: Array, ends: tuple[Array, Array] | None = None, care: int = 1
    ) -> None:
        self.integrands = integrands
        self.x = x
        self._care = care
        self._scale = integrands.rules.loss.scale
        low, high = ends or integrands.rules.corridor(x)
        edges = np.column_stack([np.minimum(low, high), high])
        for cut in integrands.cuts:
            roots = self._roots(cut, edges).clip(edges[:, :1], edges[:, -1:])
            edges = np.sort(np.column_stack([edges, roots]), axis=1)
        self.lower, self.upper = self._closed(edges[:, :-1], edges[:, 1:])
        if integrands.is_piecewise_linear:
            self._payments = np.stack([self.lower, self.upper], -1)
        else:
            self._payments = self._samples(self.lower, self.upper)
        self.values, allowed = integrands.values(x, self._payments)
        self._barred = np.where(allowed, 0.0, np.inf)
        self.is_feasible = bool(allowed.any(axis=(1, 2)).all())

    def best(self, multipliers: Array, search: bool = True) -> tuple[Array, Array]:
        """The best payment for each loss, the least of those that tie, and its cost.

        Without `search` only the samples are compared, which is quick and bounds nothing.
        """
        costs = combined(multipliers, self.values) + self._barred
        paid, least = self._lowest_samples(costs)
        if search:
            self._search_dips(multipliers, costs, paid, least, to_beat=least.min(axis=1, keepdims=True))
        rows = np.arange(len(self.x))
        piece = least.argmin(axis=1)
        return paid[rows, piece], least[rows, piece]

    def least_by_piece(self, multipliers: Array) -> Array:
        """The least cost in each piece of each loss."""
        costs = combined(multipliers, self.values) + self._barred
        paid, least = self._lowest_samples(costs)
        self._search_dips(multipliers, costs, paid, least, to_beat=least)
        return least

    def _samples(self, lower: Array, upper: Array) -> Array:
        """Evenly spread, and closing in on each end, where the losses' own scale matters more than the piece's."""
        even, by_scale, by_width = _sample_pattern(self._care)
        lower, upper = lower[..., None], upper[..., None]
        width = upper - lower
        offsets = np.minimum(self._scale * by_scale, width * by_width)
        samples = np.concatenate([lower + width * even, upper, lower + offsets, upper - offsets], axis=-1)
        return np.sort(samples, axis=-1)

    def _roots(self, cut: Expr, edges: Array) -> Array:
        """The payments at which the term changes sign, a column for each, filled out with zeros."""
        at, count = self.integrands.at, len(self.x)
        if is_affine_in_cover(cut):
            unpaid = at(self.x, np.zeros(count))
            with np.errstate(all="ignore"):
                return np.nan_to_num(-unpaid(cut) / unpaid(by_cover(cut)) * np.ones(count))[:, None]
        samples = self._samples(edges[:, :-1], edges[:, 1:])
        samples = samples.reshape(count, samples.shape[1] * samples.shape[2])
        above = at(self.x, samples)(cut) > 0
        rows, before = np.nonzero(above[:, :-1] != above[:, 1:])
        rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
        roots = np.zeros((count, rank.max(initial=-1) + 1))
        brackets = samples[rows, before], samples[rows, before + 1]
        roots[rows, rank] = crossing(lambda paid: at(self.x[rows], paid)(cut), *brackets)
        return roots[:, :_MOST_ROOTS]

    def _closed(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Each piece's ends, moved inward where the end itself belongs to the next piece."""
        width = upper - lower
        inside = self.integrands.at(self.x, lower + np.minimum(width / 2, self._scale + _WELL_CLEAR * upper))
        inset = np.minimum(np.maximum(INSET * self._scale, _JUST_CLEAR * self.x)[:, None], width / 3)

        def is_open(end: Array) -> Array:
            point = self.integrands.at(self.x, end)
            differs = np.zeros(end.shape, bool)
            for comparison in self.integrands.comparisons:
                differs |= point(comparison) != inside(comparison)
            return differs

        return np.where(is_open(lower), lower + inset, lower), np.where(is_open(upper), upper - inset, upper)

    def _lowest_samples(self, costs: Array) -> tuple[Array, Array]:
        """The best sampled payment in each piece, and its cost."""
        lowest = costs.argmin(axis=2)
        flat = lowest + costs.shape[2] * np.arange(lowest.size).reshape(lowest.shape)
        return self._payments.take(flat), costs.take(flat)

    def _search_dips(self, multipliers: Array, costs: Array, paid: Array, least: Array, to_beat: Array) -> None:
        """Improve `paid` and `least` in place, around each sample that lies below its neighbours and might win."""
        if self.integrands.is_piecewise_linear:
            return
        mirrored = np.concatenate([costs[..., 1:2], costs, costs[..., -2:-1]], axis=2)
        rows, pieces, index = np.nonzero((mirrored[..., :-2] > costs) & (mirrored[..., 2:] >= costs))
        here = costs[rows, pieces, index]
        rise = np.maximum(mirrored[rows, pieces, index], mirrored[rows, pieces, index + 2]) - here
        might_win = here - _DEEPEST_DIP * rise <= np.broadcast_to(to_beat, least.shape)[rows, pieces]
        rows, pieces, index = rows[might_win], pieces[might_win], index[might_win]
        low = self._payments[rows, pieces, np.maximum(index - 1, 0)]
        high = self._payments[rows, pieces, np.minimum(index + 1, costs.shape[2] - 1)]
        found, cost = self._zoom(self.x[rows], low, high, multipliers)
        # Of several dips in one piece the last written stays, so the lowest goes last.
        order = np.argsort(-cost)
        better = order[cost[order] < least[rows, pieces][order]]
        paid[rows[better], pieces[better]] = found[better]
        least[rows[better], pieces[better]] = cost[better]

    def _zoom(self, x: Array, low: Array, high: Array, multipliers: Array) -> tuple[Array, Array]:
        """The best payment in each bracket and its cost, by ever finer grids and then a parabola."""
        rows, last = np.arange(len(x)), len(_ZOOM_POINTS) - 1
        for _ in range(_ZOOMS + 2 * (self._care - 1)):
            grid = low[:, None] + (high - low)[:, None] * _ZOOM_POINTS
            costs = self.integrands.costs(x, grid, multipliers)
            best = costs.argmin(axis=1)
            low = grid[rows, np.maximum(best - 1, 0)]
            high = grid[rows, np.minimum(best + 1, last)]
        centre = best.clip(1, last - 1)
        before, here, after = (costs[rows, centre + step] for step in (-1, 0, 1))
        with np.errstate(all="ignore"):
            shift = (grid[:, 1] - grid[:, 0]) * (before - after) / (2 * (before - 2 * here + after))
        vertex = np.fmin(np.fmax(grid[rows, centre] + shift, low), high)
        at_vertex, at_best = self.integrands.costs(x, vertex, multipliers), costs[rows, best]
        return np.where(at_vertex < at_best, vertex, grid[rows, best]), np.minimum(at_vertex, at_best)
