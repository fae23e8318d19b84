"""The contract's variables in a matrix form, with the limits on its payments and its slope."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import straight
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.backends.matrix_form import Affine, Held, MatrixForm
from lpdesign.solvers.convex.mesh import Mesh
from lpdesign.solvers.statement.constraints import Row, Rules

# The worst miss of a curved limit is seen only at nodes, so a chord keeps this much further from it.
_SAFETY = 1.1


@dataclass(frozen=True, eq=False)
class Bound:
    """Rows that hold one limit at the losses `x`. A unit added to its excess adds `per_unit` to each."""

    row: Row
    held: Held
    x: Array
    per_unit: Array
    sign: float = 0.0  # 1 for an upper limit on the payment, -1 for a lower one


class Layout:
    """`left` and `right` are the payments at the ends of each cell. `jumps` marks the knots where they may part."""

    def __init__(self, matrix_form: MatrixForm, mesh: Mesh, rules: Rules, jumps: Array, boxed: bool = False) -> None:
        self.matrix_form, self.mesh, self.rules = matrix_form, mesh, rules
        self.limits: list[Bound] = []
        self.slopes: list[Bound] = []
        self.low_slope, self.high_slope = rules.slope_range(mesh.lower + mesh.width / 2)
        loose = np.isinf(self.low_slope) | np.isinf(self.high_slope)
        self.jumps = jumps & loose[1:] & loose[:-1] & (mesh.loss.density is not None)
        self._place_variables(boxed)
        self._hold_within_loss()
        for row in rules.limits:
            self._hold_limit(row)
        self._hold_shape()
        for row in rules.rows if mesh.is_open else ():
            # What must hold for every loss must not grow without end in the open cell.
            if row.excess.per_loss and (line := straight(row.excess)) and line[1]:
                matrix_form.hold((self.right - self.left)[-1:] * line[1] + line[0] * mesh.width[-1])

    def _place_variables(self, boxed: bool) -> None:
        mesh = self.mesh
        left = np.arange(mesh.count) + np.append(0, np.cumsum(self.jumps))
        count = left[-1] + 2
        place = np.zeros(count)
        place[left], place[left + 1] = mesh.lower, mesh.upper
        # Scaling by the root of the mass that a variable moves keeps the far tail within the solvers' tolerances.
        mass = np.zeros(count)
        moved = np.cumsum(mesh.mass[::-1])[::-1] if self.rules.is_shaped else mesh.mass
        np.maximum.at(mass, np.concatenate([left, left + 1]), np.tile(moved, 2))
        scales = mesh.loss.scale / np.sqrt(np.maximum(mass / (mass.max() or 1.0), 1e-13)) / 3
        reach = place + mesh.loss.scale
        scales = np.minimum(scales, reach) if boxed else np.maximum(scales, 1e-3 * reach)
        self.values, self.places = self.matrix_form.variables(scales), place
        self.left, self.right = self.values[left], self.values[left + 1]

    def at(self, x: Array, cells: Array | None = None) -> Affine:
        cells = self.mesh.cell_of(x) if cells is None else cells
        position = self.mesh.position(x, cells)
        return self.left[cells] * (1 - position) + self.right[cells] * position

    def contract(self, variables: Array) -> Contract:
        return self.mesh.contract(self.left.at(variables), self.right.at(variables))

    def _hold_within_loss(self) -> None:
        self.matrix_form.hold(self.values[:1], equal=True)
        inner = slice(1, -1 if self.mesh.is_open else None)
        if self.low_slope.min() < 0:
            self.matrix_form.hold(-self.values[inner])
        if self.high_slope.max() > 1:
            self.matrix_form.hold(self.values[inner] - self.places[inner])
        if self.mesh.is_open:
            rise = (self.right - self.left)[-1:]
            self.matrix_form.hold(-rise)
            self.matrix_form.hold(rise - self.mesh.width[-1])

    def _hold_limit(self, row: Row) -> None:
        """Hold the line in each cell inside a chord of the limit that is itself inside the limit."""
        mesh = self.mesh
        nodes = mesh.loss.nodes(mesh.knots)
        x, cells = nodes.x, mesh.cell_of(nodes.x)
        edge, rate = self.rules.edge(row, x)
        for sign in (1.0, -1.0):
            applies = np.flatnonzero((sign * rate > 0) & (x > 0))
            if len(applies) == 0:
                continue
            at, limit, own = x[applies], sign * edge[applies], cells[applies]
            first = np.flatnonzero(np.diff(own, prepend=-1))
            last = np.append(first[1:], len(own)) - 1
            with np.errstate(all="ignore"):
                slopes = np.where(at[last] > at[first], (limit[last] - limit[first]) / (at[last] - at[first]), 0.0)
                is_open = mesh.is_open and own[-1] == mesh.count - 1
                if is_open:
                    beyond = at > 1.01 * at[first[-1]]
                    slopes[-1] = np.min((limit[beyond] - limit[first[-1]]) / (at[beyond] - at[first[-1]]), initial=1.0)
            counts = last - first + 1
            chord = np.repeat(limit[first], counts) + np.repeat(slopes, counts) * (at - np.repeat(at[first], counts))
            sag = _SAFETY * np.maximum.reduceat((chord - limit - 1e-13 * (at + np.abs(limit))).clip(min=0), first)
            ends = np.concatenate([first, last[:-1] if is_open else last])
            sag = np.concatenate([sag, sag])[: len(ends)]
            held = np.minimum(chord, limit + 1e-13 * at)[ends] - sag
            # Where a curved limit meets the opposite one no chord fits, and the cell keeps to the opposite one.
            opposite = sign * self.rules.corridor(at[ends])[int(sign < 0)]
            is_pinched = np.isin(own[ends], own[ends][held < opposite]) & (sag != 0)
            held = np.where(is_pinched, opposite, held)
            # A limit that lies outside [0, loss] on the harmless side adds nothing but rows.
            needed = held < (at[ends] if sign > 0 else 0.0)
            ends, held = ends[needed], held[needed]
            rows = self.matrix_form.hold(self.at(at[ends], own[ends]) * sign - held)
            self.limits.append(Bound(row, rows, at[ends], 1 / np.abs(rate[applies][ends]), sign))
            if is_open:
                self.matrix_form.hold((self.right - self.left)[-1:] * sign - slopes[-1] * mesh.width[-1])

    def _hold_shape(self) -> None:
        mesh, rise = self.mesh, self.right - self.left
        middle = mesh.lower + mesh.width / 2
        for row in self.rules.slopes:
            edge, rate = self.rules.edge(row, middle)
            cells = np.flatnonzero(rate)
            rows = self.matrix_form.hold(((rise - edge * mesh.width) * np.sign(rate))[cells])
            self.slopes.append(Bound(row, rows, middle[cells], mesh.width[cells] / np.abs(rate[cells])))
        steps = self.left[1:] - self.right[:-1]
        for sign, ends in ((-1.0, self.low_slope), (1.0, self.high_slope)):
            self.matrix_form.hold(steps[self.jumps & np.isfinite(ends[1:])] * sign)
            if self.rules.bends:
                self.matrix_form.hold((rise - ends * mesh.width) * sign)
        slopes = rise * (1 / mesh.width)
        for bend in self.rules.bends:
            self.matrix_form.hold((slopes[:-1] - slopes[1:]) * bend)

    def prices(self) -> list[tuple[Expr, Expr, float]]:
        """For each limit, its source, its rate, and the objective's rise per unit added to its excess."""
        return [
            (b.row.source, b.row.rate, float(b.held.clear_duals @ b.per_unit)) for b in (*self.limits, *self.slopes)
        ]
