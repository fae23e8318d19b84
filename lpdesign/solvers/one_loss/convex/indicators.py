"""The parts of a matrix form that need integer variables: events, quantiles and the number of layers."""

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UnsupportedError
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.dcp.graph import Event
from lpdesign.solvers.one_loss.convex.mesh import Mesh
from lpdesign.solvers.one_loss.convex.variables import Layout
from lpdesign.solvers.one_loss.ranges import Ranges

# Ten times the tolerance within which HiGHS holds a MILP's rows.
_MILP_ROUNDING = 1e-8
# 1 - 0.9 falls short of 0.1 in floating point, yet ten claims in a hundred may exceed the 0.9 quantile.
_LEVEL_ROUNDING = 1e-10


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
    weights = mesh.fine.weights if event.weighing is None else event.weighing.at(mesh.fine)
    nothing = float(weights[mesh.fine.x == 0].sum())
    mass = mesh.totals(weights) - nothing * (np.arange(mesh.count) == 0)
    chance = (flags * mass).total() + at_zero * nothing
    if event.tail is None:
        return chance
    matrix_form.hold(chance - event.tail * (1 + _LEVEL_ROUNDING))
    matrix_form.hold(-level + floor)
    return level


class Tower:
    """At most `count` layers, each with one share. A layer may begin and end part of the way through a cell."""

    def __init__(self, layout: Layout, count: int) -> None:
        matrix_form, self._mesh = layout.matrix_form, layout.mesh
        hold, cells = matrix_form.hold, self._mesh.count
        self._layers: list[tuple[Affine, Affine]] = []
        total_slope, last_ended = Affine.constant(np.zeros(cells)), None
        for _ in range(count):
            # At each knot, whether the layer has begun and whether it has ended. Neither is undone.
            begun, ended = matrix_form.switches(cells + 1), matrix_form.switches(cells + 1)
            hold(begun[:1])
            hold(begun[:-1] - begun[1:])
            hold(ended[:-1] - ended[1:])
            hold(ended - begun)
            # Its slope is 0 outside it, its share in the cells wholly inside it, and in between at its two ends.
            share, slope = matrix_form.variables(1.0), matrix_form.variables(np.ones(cells))
            hold(share - 1.0)
            hold(-slope)
            hold(slope - share)
            hold(slope - begun[1:] + ended[:-1])
            hold(share - slope + begun[:-1] - ended[1:] - 1.0)
            if last_ended is not None:
                hold(begun - last_ended)
            total_slope, last_ended = total_slope + slope, ended
            self._layers.append((share, slope))
        hold(layout.rise - total_slope * self._mesh.width, equal=True)

    def contract(self, variables: Array) -> Contract:
        """The layers at these values of the variables, each with its ends placed inside their cells."""
        mesh, starts, slopes = self._mesh, [0.0], [0.0]
        for share_variable, slope_variables in self._layers:
            own = slope_variables.at(variables)
            used = np.flatnonzero(own > _MILP_ROUNDING)
            if len(used) == 0:
                continue
            share = float(own.max() if len(used) > 2 else share_variable.at(variables)[0])
            if share > 1 - _MILP_ROUNDING:
                share = 1.0
            first = used[0]
            start = mesh.upper[first] - own[first] / share * mesh.width[first]
            if start - starts[-1] <= _MILP_ROUNDING * mesh.upper[first]:
                start = starts[-1]
            starts.append(start)
            slopes.append(share)
            is_unlimited = used[-1] == mesh.count - 1 and (mesh.is_open or own[-1] > share - _MILP_ROUNDING)
            if not is_unlimited:
                starts.append(start + own @ mesh.width / share)
                slopes.append(0.0)
        return Contract.of_slopes(starts, slopes)
