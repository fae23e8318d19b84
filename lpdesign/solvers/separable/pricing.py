"""The payments open to each loss, and the one that minimises a weighted sum of formulas, wherever it lies.

The range of payments is cut wherever a formula jumps or bends. A formula that is linear on each piece is least at
an end; any other is sampled on each piece, and searched around its lowest samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, crossing, weighted
from lpdesign.formulas.algebra import ZERO, by_cover, has_cover, is_affine_in_cover, switches
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.solvers.statement.constraints import Rules

# The open end of a piece is approached to this share of a typical loss.
INSET = 1e-8
_ZOOMS, _ZOOM_POINTS = 4, np.linspace(0, 1, 9)


@dataclass(frozen=True, eq=False)
class Integrands:
    """The objective's and the rows' formulas, whose means matter, and conditions that every loss must meet."""

    terms: Sequence[Expr]
    conditions: Sequence[Expr]
    rules: Rules

    @cached_property
    def cuts(self) -> list[Expr]:
        roots = (*self.terms, *self.conditions)
        nodes = list(walk(*roots, into_summaries=False))
        steep = [node.args[0] for node in nodes if node.op in ("normal_cdf", "log", "sqrt")]
        steep += [
            node.args[0]
            for node in nodes
            if node.op == "pow" and not (node.args[1].is_number and node.args[1].value in range(9))
        ]
        # A single payment at which an equality holds is a piece of its own, so that cut is made twice.
        twice = [node.args[0] - node.args[1] for node in nodes if node.op in ("eq", "ne")]
        return [cut for cut in (*dict.fromkeys([*switches(*roots), *steep]), *twice) if has_cover(cut)]

    @cached_property
    def tests(self) -> list[Expr]:
        return [
            node
            for node in walk(*self.terms, *self.conditions, into_summaries=False)
            if node.op in COMPARISONS and has_cover(node)
        ]

    @cached_property
    def is_piecewise_linear(self) -> bool:
        return all(by_cover(by_cover(term)) is ZERO for term in (*self.terms, *self.cuts))

    def at(self, x: Array, y: Array) -> Point:
        return paying(x.reshape(x.shape + (1,) * (y.ndim - x.ndim)), y, self.rules.lookup)

    def values(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Each formula at the payments, and where all are defined and the conditions met."""
        point = self.at(x, y)
        values = np.array([np.broadcast_to(point(term), y.shape) for term in self.terms])
        allowed = ~np.isnan(values).any(axis=0)
        for condition in self.conditions:
            allowed &= point(condition) != 0
        return np.nan_to_num(values, nan=0.0).clip(-1e150, 1e150), allowed

    def costs(self, x: Array, y: Array, multipliers: Array) -> Array:
        values, allowed = self.values(x, y)
        return np.where(allowed, np.tensordot(multipliers, values, 1), np.inf)


class Menu:
    """`payments` has a row per loss, a column per piece and a layer per sample. `care` multiplies the samples."""

    def __init__(
        self, integrands: Integrands, x: Array, ends: tuple[Array, Array] | None = None, care: int = 1
    ) -> None:
        self.integrands, self.x, self._care = integrands, x, care
        self._scale = integrands.rules.loss.scale
        low, high = ends or integrands.rules.corridor(x)
        edges = np.column_stack([np.minimum(low, high), high])
        for cut in integrands.cuts:
            edges = np.sort(np.column_stack([edges, self._roots(cut, edges).clip(edges[:, :1], edges[:, -1:])]), axis=1)
        self.lower, self.upper = self._closed(edges[:, :-1], edges[:, 1:])
        self.payments = (
            self._samples(self.lower, self.upper)
            if not integrands.is_piecewise_linear
            else np.stack([self.lower, self.upper], -1)
        )
        self.values, allowed = integrands.values(x, self.payments)
        self._barred = np.where(allowed, 0.0, np.inf)
        self.is_open = allowed.any(axis=(1, 2))

    def _samples(self, lower: Array, upper: Array) -> Array:
        """Evenly spread, and closing in on each end, where the losses' own scale matters more than the piece's."""
        lower, upper = lower[..., None], upper[..., None]
        offsets = np.minimum(
            self._scale * np.geomspace(2e-3, 4, 6 * self._care),
            (upper - lower) * np.geomspace(3e-3, 0.45, 6 * self._care),
        )
        even = lower + (upper - lower) * np.linspace(0, 1, 10 * self._care)[:-1]
        return np.sort(np.concatenate([even, upper, lower + offsets, upper - offsets], axis=-1), axis=-1)

    def _roots(self, cut: Expr, edges: Array) -> Array:
        """The payments at which the term changes sign, a column for each, or the lowest payment where it does not."""
        at = self.integrands.at
        if is_affine_in_cover(cut):
            point = at(self.x, np.zeros(len(self.x)))
            with np.errstate(all="ignore"):
                return np.nan_to_num(-point(cut) / point(by_cover(cut)) * np.ones(len(self.x)))[:, None]
        y = self._samples(edges[:, :-1], edges[:, 1:])
        y = y.reshape(len(y), y.shape[1] * y.shape[2])
        above = at(self.x, y)(cut) > 0
        rows, columns = np.nonzero(above[:, :-1] != above[:, 1:])
        rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
        found = np.zeros((len(self.x), rank.max(initial=-1) + 1))
        found[rows, rank] = crossing(lambda paid: at(self.x[rows], paid)(cut), y[rows, columns], y[rows, columns + 1])
        return found[:, :12]

    def _closed(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Each piece's ends, moved inward where the end itself belongs to the next piece."""
        middle = self.integrands.at(self.x, lower + np.minimum((upper - lower) / 2, self._scale + 1e-6 * upper))
        inset = np.minimum(np.maximum(INSET * self._scale, 1e-11 * self.x)[:, None], (upper - lower) / 3)
        ends = []
        for end, inward in ((lower, inset), (upper, -inset)):
            point, differs = self.integrands.at(self.x, end), np.zeros(end.shape, bool)
            for test in self.integrands.tests:
                differs |= point(test) != middle(test)
            ends.append(np.where(differs, end + inward, end))
        return ends[0], ends[1]

    def by_piece(self, multipliers: Array, search: bool = True, every_piece: bool = True) -> tuple[Array, Array]:
        """The best payment in each piece, and its cost. Without `every_piece`, hopeless ones are not searched."""
        costs = np.tensordot(multipliers, self.values, 1) + self._barred
        best = costs.argmin(axis=2)[..., None]
        paid, least = (np.take_along_axis(each, best, 2)[..., 0] for each in (self.payments, costs))
        if search and not self.integrands.is_piecewise_linear:
            padded = np.concatenate([costs[..., 1:2], costs, costs[..., -2:-1]], axis=2)
            with np.errstate(invalid="ignore"):
                rises = padded[..., :-2] - costs, padded[..., 2:] - costs
                hope = costs - 3 * np.fmax(*rises) <= (
                    least[..., None] if every_piece else least.min(axis=1)[:, None, None]
                )
            rows, pieces, index = np.nonzero((rises[0] > 0) & (rises[1] >= 0) & hope)
            low, high = (self.payments[rows, pieces, np.clip(index + step, 0, costs.shape[2] - 1)] for step in (-1, 1))
            found, cost = self._zoom(self.x[rows], low, high, multipliers)
            order = np.argsort(-cost)
            better = order[cost[order] < least[rows, pieces][order]]
            paid[rows[better], pieces[better]], least[rows[better], pieces[better]] = found[better], cost[better]
        return paid, least

    def _zoom(self, x: Array, low: Array, high: Array, multipliers: Array) -> tuple[Array, Array]:
        rows = np.arange(len(x))
        for _ in range(_ZOOMS + 2 * (self._care - 1)):
            y = low[:, None] + (high - low)[:, None] * _ZOOM_POINTS
            costs = self.integrands.costs(x, y, multipliers)
            best = costs.argmin(axis=1)
            low, high = y[rows, np.maximum(best - 1, 0)], y[rows, np.minimum(best + 1, len(_ZOOM_POINTS) - 1)]
        centre = best.clip(1, len(_ZOOM_POINTS) - 2)
        before, here, after = (costs[rows, centre + step] for step in (-1, 0, 1))
        with np.errstate(all="ignore"):
            vertex = y[rows, centre] + (y[:, 1] - y[:, 0]) * (before - after) / (2 * (before - 2 * here + after))
        vertex = np.clip(np.nan_to_num(vertex), low, high)
        at_vertex = self.integrands.costs(x, vertex, multipliers)
        return np.where(at_vertex < costs[rows, best], vertex, y[rows, best]), np.minimum(at_vertex, costs[rows, best])

    def best(self, multipliers: Array, search: bool = True) -> tuple[Array, Array]:
        """The best payment for each loss, the least of those that tie, and its cost."""
        paid, least = self.by_piece(multipliers, search, every_piece=False)
        rows, piece = np.arange(len(self.x)), least.argmin(axis=1)
        return paid[rows, piece], least[rows, piece]

    def means(self, paid: Array, weights: Array) -> Array:
        return weighted(weights, self.integrands.values(self.x, paid)[0]).sum(axis=1)
