"""The contract's variables in a matrix form, with the limits on its payments and its slope."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import straight_in_cover
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.backends.matrix_form import Affine, Held, MatrixForm
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.one_loss.convex.mesh import SAME_LOSS, Mesh
from lpdesign.solvers.one_loss.rules import Rules

# The worst miss of a curved limit is seen only at nodes, so a chord keeps this much further from it.
_SAFETY = 1.1
# A limit's slope in the open cell is measured from this multiple of its first loss on, clear of rounding.
_BEYOND_FIRST = 1.01
# A variable is scaled as if it moved at least this share of the mass, which is all that a solver can tell from none.
_LEAST_MASS = 1e-13
# Nor is its scale below this share of the most that it can be, so that far payments stay within a solver's reach.
_LEAST_SCALE = 1e-3


@dataclass(frozen=True, eq=False)
class HeldLimit:
    """Rows that hold one limit at the losses `x`. A unit added to its excess adds `per_unit` to each."""

    row: Row
    held: Held
    x: Array
    per_unit: Array
    sign: float = 0.0  # 1 for an upper limit on the payment, -1 for a lower one


class Layout:
    """`left` and `right` are the payments at the ends of each cell. `jumps` marks the knots where they may part.

    If `boxed`, no variable's scale exceeds the most that it can be, which suits cones.
    """

    def __init__(self, matrix_form: MatrixForm, mesh: Mesh, rules: Rules, jumps: Array, boxed: bool = False) -> None:
        self.matrix_form, self.mesh, self._rules = matrix_form, mesh, rules
        self.limits: list[HeldLimit] = []
        self._slopes: list[HeldLimit] = []
        self._low_slope, self._high_slope = rules.slope_range(mesh.lower + mesh.width / 2)
        is_loose = np.isinf(self._low_slope) | np.isinf(self._high_slope)
        # Between a sample's amounts a steep cell serves as a jump.
        self._jumps = jumps & is_loose[1:] & is_loose[:-1] & (mesh.loss.density is not None)

        # Neighbouring cells share a variable, unless the contract may jump between them.
        left = np.arange(mesh.count) + np.append(0, np.cumsum(self._jumps))
        self._losses = np.zeros(left[-1] + 2)
        self._losses[left], self._losses[left + 1] = mesh.lower, mesh.upper
        self._payments = matrix_form.variables(self._scales(left, boxed))
        self.left, self.right = self._payments[left], self._payments[left + 1]
        self.rise = self.right - self.left

        self._hold_within_loss()
        for row in rules.limits:
            self._hold_limit(row)
        self._hold_shape()
        if mesh.is_open:
            self._hold_rows_in_tail()

    def _scales(self, left: Array, boxed: bool) -> Array:
        """One over the root of the mass that each variable moves, which keeps the far tail within tolerances."""
        mesh = self.mesh
        # Under limits on the slope, a payment carries all those above it along.
        moved = np.cumsum(mesh.mass[::-1])[::-1] if self._rules.is_shaped else mesh.mass
        mass = np.zeros(len(self._losses))
        np.maximum.at(mass, np.concatenate([left, left + 1]), np.tile(moved, 2))
        scales = mesh.loss.scale / np.sqrt(np.maximum(mass / (mass.max() or 1.0), _LEAST_MASS)) / 3
        most = self._losses + mesh.loss.scale
        return np.minimum(scales, most) if boxed else np.maximum(scales, _LEAST_SCALE * most)

    def at(self, x: Array, cells: Array) -> Affine:
        """The payments on losses that lie in these cells."""
        position = self.mesh.position(x, cells)
        return self.left[cells] * (1 - position) + self.right[cells] * position

    def contract(self, variables: Array) -> Contract:
        """The contract at these values of the matrix form's variables."""
        return self.mesh.contract(self.left.at(variables), self.right.at(variables))

    def prices(self) -> list[tuple[Expr, Expr, float]]:
        """For each limit, its source, its rate, and the objective's rise per unit added to its excess."""
        limits = (*self.limits, *self._slopes)
        return [(each.row.source, each.row.rate, float(each.held.clear_duals @ each.per_unit)) for each in limits]

    def _hold_within_loss(self) -> None:
        """0 <= cover <= loss, where the limits on the slope do not already imply it."""
        hold, mesh = self.matrix_form.hold, self.mesh
        hold(self._payments[:1], equal=True)
        inner = slice(1, -1 if mesh.is_open else None)
        if self._low_slope.min() < 0:
            hold(-self._payments[inner])
        if self._high_slope.max() > 1:
            hold(self._payments[inner] - self._losses[inner])
        if mesh.is_open:
            hold(-self.rise[-1:])
            hold(self.rise[-1:] - mesh.width[-1])

    def _hold_limit(self, row: Row) -> None:
        """Hold the line in each cell inside a chord of the limit that is itself inside the limit."""
        mesh = self.mesh
        losses = mesh.loss.nodes(mesh.knots).x
        edge, rate = self._rules.edge(row, losses)
        # With its sign, a lower limit is an upper one too.
        for sign in (1.0, -1.0):
            applies = np.flatnonzero((sign * rate > 0) & (losses > 0))
            if len(applies) == 0:
                continue
            cells = mesh.cell_of(losses[applies])
            is_open = mesh.is_open and cells[-1] == mesh.count - 1
            chords = _chords_below(losses[applies], sign * edge[applies], cells, is_open)
            ends, cells = applies[chords.ends], cells[chords.ends]
            x = losses[ends]

            # Where a curved limit meets the opposite one no chord fits, and the cell keeps to the opposite one.
            floor, cap = self._rules.corridor(x)
            opposite = floor if sign > 0 else -cap
            is_pinched = np.isin(cells, cells[chords.heights < opposite]) & chords.is_lowered
            heights = np.where(is_pinched, opposite, chords.heights)

            # A limit that lies outside [0, loss] on the harmless side adds nothing but rows.
            needed = heights < max(sign, 0.0) * x
            held = self.matrix_form.hold(self.at(x[needed], cells[needed]) * sign - heights[needed])
            self.limits.append(HeldLimit(row, held, x[needed], 1 / np.abs(rate[ends[needed]]), sign))
            if is_open:
                self.matrix_form.hold(self.rise[-1:] * sign - chords.last_slope * mesh.width[-1])

    def _hold_shape(self) -> None:
        """The limits on the slope, which bind jumps too, convexity or concavity, and the trend of the share."""
        hold, mesh = self.matrix_form.hold, self.mesh
        middles = mesh.lower + mesh.width / 2
        for row in self._rules.slopes:
            edge, rate = self._rules.edge(row, middles)
            cells = np.flatnonzero(rate)
            held = hold(((self.rise - edge * mesh.width) * np.sign(rate))[cells])
            self._slopes.append(HeldLimit(row, held, middles[cells], mesh.width[cells] / np.abs(rate[cells])))
        steps = self.left[1:] - self.right[:-1]
        for sign, limit in ((-1.0, self._low_slope), (1.0, self._high_slope)):
            hold(steps[self._jumps & np.isfinite(limit[1:])] * sign)
            if self._rules.has_trends:
                is_limited = np.isfinite(limit)
                hold(((self.rise - np.where(is_limited, limit, 0.0) * mesh.width) * sign)[is_limited])
        slopes = self.rise * (1 / mesh.width)
        for bend in self._rules.bends:
            hold((slopes[:-1] - slopes[1:]) * bend)
        for trend in self._rules.shares:
            hold((self.left * (mesh.width / mesh.upper) - self.rise * (mesh.lower / mesh.upper))[1:] * trend)

    def _hold_rows_in_tail(self) -> None:
        """What must hold for every loss must not grow without end in the open cell."""
        for row in self._rules.rows:
            if line := straight_in_cover(row.excess):
                self.matrix_form.hold(self.rise[-1:] * line.per_cover + line.per_loss * self.mesh.width[-1])


@dataclass(frozen=True, eq=False)
class _Chords:
    """A line in each cell, by its heights at the cell's first and last points. An open cell has a slope instead."""

    ends: Array  # indices of points
    heights: Array
    is_lowered: Array  # whether the limit sags below its own chord in that cell
    last_slope: float


def _chords_below(x: Array, limit: Array, cells: Array, is_open: bool) -> _Chords:
    """In each cell, the chord of the limit through the sorted points `x`, lowered until it is below them all."""
    first = np.flatnonzero(np.diff(cells, prepend=-1))
    last = np.append(first[1:], len(cells)) - 1
    with np.errstate(all="ignore"):
        slopes = np.where(x[last] > x[first], (limit[last] - limit[first]) / (x[last] - x[first]), 0.0)
        if is_open:
            start, beyond = first[-1], x > _BEYOND_FIRST * x[first[-1]]
            slopes[-1] = np.min((limit[beyond] - limit[start]) / (x[beyond] - x[start]), initial=1.0)
    own = np.repeat(np.arange(len(first)), last - first + 1)
    chord = limit[first][own] + slopes[own] * (x - x[first][own])
    above = chord - limit - SAME_LOSS * (x + np.abs(limit))
    sags = _SAFETY * np.maximum.reduceat(above.clip(min=0), first)
    ends = np.concatenate([first, last[:-1] if is_open else last])
    heights = np.minimum(chord, limit + SAME_LOSS * x) - sags[own]
    return _Chords(ends, heights[ends], sags[own[ends]] != 0, slopes[-1])
