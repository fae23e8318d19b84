"""Contracts that are straight between given edges, written on a mesh that may be finer than those bands."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, distinct
from lpdesign.contracts.contract import Contract
from lpdesign.solvers.backends.matrix_form import Affine
from lpdesign.solvers.one_loss.convex.assembly import MeshAssembly, Step
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import Mesh
from lpdesign.solvers.one_loss.rules import Rules

# Where a contract may jump at an edge, it does so within a cell of this share of the edge.
_SLIVER = 1e-9


class BandPartition:
    """`edges` start at 0, and the last band has no end. `cuts` are further knots, by which terms are integrated."""

    def __init__(self, rules: Rules, edges: Array, cuts: Array) -> None:
        loss, self.edges, self._rules = rules.loss, edges, rules
        is_loose = np.isinf(rules.slope_range(edges)).any(axis=0) & (edges > 0)
        self._after_jump = edges * (1 + _SLIVER * is_loose)
        own = np.union1d(edges, self._after_jump)
        cuts = distinct(cuts[(cuts > 0) & (cuts < loss.top)], _SLIVER)
        above = np.searchsorted(own, cuts).clip(max=len(own) - 1)
        is_apart = np.minimum(np.abs(own[above] - cuts), np.abs(own[above - 1] - cuts)) > _SLIVER * cuts
        ends = [loss.top] if np.isfinite(loss.top) else []
        self.mesh = Mesh(loss, np.unique(np.concatenate([own, cuts[is_apart], ends])))

    @cached_property
    def first_cells(self) -> Array:
        """The first cell of each band, after any jump."""
        return np.searchsorted(self.mesh.lower, self._after_jump).clip(max=self.mesh.count - 1)

    @cached_property
    def continues(self) -> Array:
        """For each cell but the first, whether it goes on with the line of the one before."""
        return ~np.isin(self.mesh.lower[1:], np.union1d(self.edges, self._after_jump))

    def contract(self, step: Step, noise: float) -> Contract:
        """The step's contract. Slopes within `noise` of a plain one or of their neighbour's become that."""
        ends = np.append(self.edges[1:], self.mesh.upper[-1])
        at_edge, at_start, at_end = (step.contract.split(x)[0] for x in (self.edges, self._after_jump, ends))
        slopes = (at_end - at_start) / np.maximum(ends - self._after_jump, np.finfo(float).tiny)
        for plain in self._rules.plain_slopes:
            slopes[np.abs(slopes - plain) <= noise] = plain
        for band in np.flatnonzero(np.abs(np.diff(slopes)) <= noise):
            slopes[band + 1] = slopes[band]
        jumps = at_start - at_edge
        jumps[np.abs(jumps) <= max(noise, 10 * _SLIVER) * self.edges] = 0.0
        return Contract.of_slopes(self.edges, slopes.clip(*self._rules.slope_range((self.edges + ends) / 2)), jumps)


class BandedAssembly(MeshAssembly):
    """The matrix form of a contract that is straight in each band, and made of at most so many layers."""

    def __init__(
        self,
        form: ConvexForm,
        bands: BandPartition,
        most_layers: float,
        last: Step | None = None,
        tangents: Sequence[Contract] = (),
    ) -> None:
        around = last.contract if last else Contract.line(0.5)
        is_local = form.is_quadratic or last is not None or bool(tangents)
        super().__init__(form, bands.mesh, around, last, is_local, tangents)
        self._bands, self._most_layers = bands, most_layers

    def optimum(self, seconds: float = np.inf) -> Step:
        """The solution. Jumps are left to the slivers."""
        return self.solve(np.zeros(self.mesh.count - 1, bool), seconds)

    def _write_graph(self) -> dict:
        slopes = self.layout.rise * (1 / self.mesh.width)
        self.matrix_form.hold((slopes[1:] - slopes[:-1])[self._bands.continues], equal=True)
        if np.isfinite(self._most_layers):
            self._hold_layers(slopes[self._bands.first_cells])
        return super()._write_graph()

    def _hold_layers(self, slopes: Affine) -> None:
        """Each layer is a run of whole bands with one share, and lies above the one before."""
        form, count = self.matrix_form, len(slopes)
        total, last_ended = Affine.constant(np.zeros(count)), None
        for _ in range(int(self._most_layers)):
            # In each band, whether the layer has begun and whether it has ended. Neither is undone.
            begun, ended = form.switches(count), form.switches(count)
            share, slope = form.variables(1.0), form.variables(np.ones(count))
            inside = begun - ended
            for rows in (begun[:-1] - begun[1:], ended[:-1] - ended[1:], share - 1.0):
                form.hold(rows)
            for rows in (-slope, slope - inside, slope - share, share - slope + inside - 1.0):
                form.hold(rows)
            if last_ended is not None:
                form.hold(begun - last_ended)
            total, last_ended = total + slope, ended
        form.hold(slopes - total, equal=True)
