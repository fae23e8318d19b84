"""The losses on which columns are priced: every atom, and a few nodes for each cell of the density."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.loss import NO_POINTS, Loss
from lpdesign.solvers.one_loss.convex.mesh import Mesh, added, first_knots

# A density of less weight than this is below the tolerance of the checks, so the loss is as good as its atoms.
_LEAST_DENSITY = 1e-8


@dataclass(frozen=True, eq=False)
class LossSites:
    """`continuous` is the law of the loss apart from its atoms, if there is any, and `knots` divide it into cells."""

    loss: Loss
    continuous: Loss | None
    knots: Array

    @classmethod
    def first(cls, loss: Loss, corners: Array) -> Self:
        """Cells spaced by quantile, with knots at the corners."""
        if loss.density is None:
            return cls(loss, None, NO_POINTS)
        continuous = Loss("", density=loss.density, density_weight=1.0) if len(loss.values) else loss
        return cls(loss, continuous, first_knots(continuous, corners))

    @property
    def can_be_refined(self) -> bool:
        """Whether the cells carry enough probability for more of them to matter."""
        return self.loss.density_weight > _LEAST_DENSITY

    @cached_property
    def mesh(self) -> Mesh:
        """The cells, which only a loss with a density has."""
        assert self.continuous is not None
        return Mesh(self.continuous, self.knots)

    @property
    def x(self) -> Array:
        """The losses, sorted."""
        return self._table[0]

    @property
    def weights(self) -> Array:
        """Their probabilities."""
        return self._table[1]

    @property
    def is_atom(self) -> Array:
        """Which are atoms on which something can be paid."""
        return self._table[2]

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        loss = self.loss
        if self.continuous is None:
            return loss.values, loss.probabilities, loss.values > 0
        nodes = self.mesh.nodes
        x = np.concatenate([nodes.x, loss.values])
        weights = np.concatenate([nodes.weights * loss.density_weight, loss.probabilities])
        is_atom = np.concatenate([np.zeros(len(nodes.x), bool), loss.values > 0])
        order = np.argsort(x, kind="stable")
        return x[order], weights[order], is_atom[order]

    def with_knots(self, points: Array) -> Self:
        """The sites with knots at these points too."""
        if self.continuous is None:
            return self
        return replace(self, knots=added(self.continuous, self.knots, points))

    def cuts(self, cells: Array, pieces: int) -> Array:
        """The knots that would divide each of the cells into so many pieces."""
        return self.mesh.split(cells, np.full(len(cells), pieces))
