"""Curved summaries and distortion measures, held by their tangents at earlier trials (Kelley's cutting planes).

Tangents alone close in slowly. So where a node has second derivatives, the objective also gets the curvature of the
Lagrangian at the latest trial, and the step is Newton's. The rows stay a relaxation, whatever the curvature.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.solvers.backends.matrix_form import Affine, Held
from lpdesign.solvers.dcp.curved import AT_TIP, LogMeanExp, Norm, Smooth
from lpdesign.solvers.dcp.graph import Node, Trace
from lpdesign.solvers.programme.formulation.convex_form import TrialPoint, YearlyForm
from lpdesign.solvers.programme.formulation.year_groups import YearGroups
from lpdesign.solvers.programme.master.restricted import MasterProblem
from lpdesign.solvers.programme.master.tangents import Linearisation, Plane, tangent_at

# A tangent is dropped once it has had no multiplier in so many masters.
_IDLE_ROUNDS = 25
# Curvature only steers, so of many years it is taken from a sample: this many of the largest, and ever fewer below.
_ALL_OF_LARGEST = 2000
# An eigenvalue below this share of the largest is rounding.
_LEAST_EIGENVALUE = 1e-14


@dataclass(eq=False)
class _Cut:
    tangent: Plane
    idle: int = 0


class Cuts:
    """The tangents of one node. `adjoint` is the derivative of the Lagrangian by it in the latest master."""

    def __init__(self, node: Node, form: YearlyForm, sample: "Sample", first: TrialPoint) -> None:
        self._node, self._form, self._sample = node, form, sample
        self._cuts: list[_Cut] = []
        self._held: list[Held] = []
        self.adjoint = 0.0
        self.add(first)

    def add(self, trial: TrialPoint) -> None:
        """Add the tangent at a trial, which becomes the centre of the curvature."""
        self._centre = trial.trace
        self._cuts = [cut for cut in self._cuts if cut.idle < _IDLE_ROUNDS]
        self._cuts.append(_Cut(tangent_at(self._node, trial.trace, self._form)))

    def write(self, master: MasterProblem) -> Affine:
        """A variable that is on the far side of every tangent."""
        rows = [master.of_tangent(cut.tangent) for cut in self._cuts]
        value = float(self._centre.values[self._node])
        variable = master.matrix_form.variables(max(abs(value), rows[-1].norms[0])) + value
        self._held = [master.matrix_form.hold((row - variable) * self._node.curvature) for row in rows]
        if self.adjoint and not master.is_integer:
            master.matrix_form.squares += [rows * abs(self.adjoint) ** 0.5 for rows in self._curvature(master)]
        return variable

    def blend(self) -> Plane:
        """The mean of the tangents under the master's multipliers."""
        duals = np.array([held.duals[0] for held in self._held]).clip(min=0)
        if not duals.any():
            return self._cuts[-1].tangent
        blend = Plane.nil(self._form)
        for cut, dual in zip(self._cuts, duals, strict=False):
            if dual:
                blend.add(cut.tangent, dual / duals.sum())
        return blend

    def age(self) -> None:
        """Count another master for each tangent that had no multiplier in it."""
        for cut, held in zip(self._cuts, self._held, strict=False):
            cut.idle = 0 if held.clear_duals[0] else cut.idle + 1

    def _curvature(self, master: MasterProblem) -> Iterator[Affine]:
        """Rows whose squares add up to the node's second derivative along a step from the centre."""
        node, trace = self._node, self._centre
        child, weights = node.children[0], trace.sites.weights
        if isinstance(node, Smooth):
            centre = trace.values[child]
            yield (master.written[child] - float(centre)) * np.sqrt(_finite(node.expansion(centre)[2]))
            return
        slope = np.abs(node.slopes(trace)[0])
        for inner, rate in Linearisation.of(child, trace).curved.items():
            bend = _finite(inner.expansion(trace.values[inner.children[0]])[2])
            yield self._sample.squares(master, inner.children[0], trace, slope * np.abs(rate) * bend)
        if isinstance(node, LogMeanExp):
            yield self._sample.squares(master, child, trace, slope, less_along=np.ones(len(weights)))
        if isinstance(node, Norm) and trace.values[node] > AT_TIP * self._sample.usual_amount:
            yield self._sample.squares(master, child, trace, weights / trace.values[node], trace.values[child])


def _finite(second_derivative: Any) -> Any:
    return np.nan_to_num(np.abs(second_derivative), posinf=0.0)


class Sample:
    """The years from which curvature is taken, each standing for so many."""

    def __init__(self, form: YearlyForm) -> None:
        self._formulation = form.formulation
        self.usual_amount = float(form.formulation.years.weights @ form.formulation.years.gross)

    @cached_property
    def _drawn(self) -> tuple[Array, Array]:
        """The years, drawn systematically with a chance inverse to their best rank on any treaty, and their counts."""
        formulation = self._formulation
        losses = {id(each.subject): each for each in formulation.ledger.accounts.values()}
        ranks = np.min([1 + np.argsort(np.argsort(-each.loss)) for each in losses.values()], axis=0)
        chances = np.minimum(_ALL_OF_LARGEST / ranks, 1.0)
        years = np.flatnonzero((np.diff(np.floor(np.cumsum(chances)), prepend=0.0) > 0) | (chances == 1))
        return years, 1 / chances[years]

    def squares(
        self, master: MasterProblem, node: Node, trace: Trace, weights: Array, less_along: Array | None = None
    ) -> Affine:
        """Rows whose squares add up to the weighted sum of a yearly node's squared steps from the trace.

        The part of the step that is a multiple of `less_along` is left out.
        """
        years, counts = self._drawn
        tangent = Linearisation.of(node, trace)
        step = replace(tangent, constant=tangent.constant - trace.values[node])
        rows = master.of_linearisation(step, YearGroups.singles(trace.sites.weights, years))
        columns = np.unique(rows.columns)
        roots = np.sqrt(np.broadcast_to(weights, trace.sites.weights.shape)[years] * counts)
        matrix = rows.matrix(master.matrix_form.width)[:, columns].toarray()
        matrix = np.column_stack([matrix, rows.offset]) * roots[:, None]
        if less_along is not None and (length := np.linalg.norm(roots * less_along[years])):
            along = roots * less_along[years] / length
            matrix -= np.outer(along, along @ matrix)
        factor = _root_of(matrix.T @ matrix)
        return Affine(np.broadcast_to(columns, factor[:, :-1].shape), factor[:, :-1], factor[:, -1])


def _root_of(gram: Array) -> Array:
    """A matrix R with R'R equal to a Gram matrix, found at unit diagonal so that thin bands keep their digits."""
    scales = np.sqrt(np.diag(gram))
    safe = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(safe, safe))
    kept = values > _LEAST_EIGENVALUE * values.max()
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scales
