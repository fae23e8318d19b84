"""The parts of a matrix form that need integer variables: events, quantiles and the number of layers."""

from __future__ import annotations

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UnsupportedError
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.convex.graph import Event
from lpdesign.solvers.convex.mesh import Mesh
from lpdesign.solvers.convex.variables import Layout
from lpdesign.solvers.statement.intervals import Ranges


def indicated(event: Event, term: Affine, matrix_form: MatrixForm, mesh: Mesh, ranges: Ranges) -> Affine:
    """The event's probability or quantile, with a binary for each cell. `ranges` are those at the mesh's nodes."""
    low, high = ranges.pointwise(event.term)
    floor = 0.0 if event.tail is None else float(low.min())
    if not np.isfinite(high - floor).all():
        raise UnsupportedError(f"'{event.term}' has no finite range, which its probability needs. Cap the cover.")
    # A flag marks each cell in which the term may exceed the level. In a cell of one amount that is exact.
    flags = matrix_form.switches(mesh.count)
    level = Affine.constant(0.0) if event.tail is None else matrix_form.variables(mesh.loss.scale)
    is_zero = mesh.nodes.x == 0
    at_zero = matrix_form.switches(1)
    room = np.maximum(high - floor, 0.0)
    matrix_form.hold((term - level - flags[mesh.cells] * room)[~is_zero])
    matrix_form.hold((term - level - at_zero * room)[is_zero])
    nothing = float(mesh.nodes.weights[is_zero].sum())
    mass = mesh.mass - nothing * (np.arange(mesh.count) == 0)
    chance = (flags * mass).total() + at_zero * nothing
    if event.tail is None:
        return chance
    matrix_form.hold(chance - event.tail * (1 + 1e-10))
    matrix_form.hold(-level + floor)
    return level


class Tower:
    """At most `count` layers, each with one share. A layer may begin and end part of the way through a cell."""

    def __init__(self, layout: Layout, count: int) -> None:
        matrix_form, self._mesh = layout.matrix_form, layout.mesh
        cells = self._mesh.count
        self._layers: list[tuple[Affine, Affine]] = []
        slopes, previous = Affine.constant(np.zeros(cells)), None
        for _ in range(count):
            # Whether the layer has begun, and whether it has ended, by the end of each cell.
            begun, ended = matrix_form.switches(cells + 1), matrix_form.switches(cells + 1)
            share, slope = matrix_form.variables(1.0), matrix_form.variables(np.ones(cells))
            for rows in (
                *(begun[:1], begun[:-1] - begun[1:], ended[:-1] - ended[1:], ended - begun),
                *(share - 1.0, -slope, slope - share, slope - begun[1:] + ended[:-1]),
                share - slope + begun[:-1] - ended[1:] - 1.0,
                *([] if previous is None else [begun - previous]),
            ):
                matrix_form.hold(rows)
            slopes, previous = slopes + slope, ended
            self._layers.append((share, slope))
        matrix_form.hold(layout.right - layout.left - slopes * self._mesh.width, equal=True)

    def contract(self, variables: Array) -> Contract:
        mesh, starts, slopes = self._mesh, [0.0], [0.0]
        for share_variable, slope_variables in self._layers:
            own = slope_variables.at(variables)
            used = np.flatnonzero(own > 1e-8)
            if len(used) == 0:
                continue
            share = float(own.max()) if len(used) > 2 else float(share_variable.at(variables)[0])
            share = 1.0 if share > 1 - 1e-8 else share
            start = max(mesh.upper[used[0]] - own[used[0]] / share * mesh.width[used[0]], starts[-1])
            start = starts[-1] if start - starts[-1] <= 1e-8 * mesh.upper[used[0]] else start
            is_open = used[-1] == mesh.count - 1 and (mesh.is_open or own[-1] > share - 1e-8)
            starts += [start] if is_open else [start, start + own @ mesh.width / share]
            slopes += [share] if is_open else [share, 0.0]
        return Contract.of_slopes(starts, slopes)
