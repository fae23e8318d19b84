"""What the master problem needs of anything that it designs: a few shares, which stand for very many."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.programme.formulation.year_groups import YearGroups


def times(matrix: Array, variables: Affine) -> Affine:
    """The product of a matrix, or of one row, and a vector of plain variables."""
    factors = np.atleast_2d(matrix) * variables.factors[:, 0]
    return Affine(np.broadcast_to(variables.columns[:, 0], factors.shape), factors, np.zeros(len(factors)))


class Columns(ABC):
    """A yearly payment that is linear in many thin shares. The master sees them in bands, each with one share."""

    most: Array  # that it can pay in each year

    @abstractmethod
    def shares(self, form: MatrixForm, groups: YearGroups) -> Affine:
        """A variable for each band, held within its range."""

    @abstractmethod
    def annual(self, shares: Array) -> Array:
        """The payment in each year."""

    @abstractmethod
    def totals(self, year_weights: Array, known: dict[Any, Any]) -> Array:
        """What each band pays, summed over the years with these weights. `known` is kept along with the weights."""

    @abstractmethod
    def by_group(self, shares: Affine, groups: YearGroups, year_weights: Array) -> Affine:
        """The payment summed within each group of years, with these weights."""

    @abstractmethod
    def thin_totals(self, year_weights: Array) -> Array:
        """What each thin share pays, summed over the years with these weights."""

    @abstractmethod
    def least(self, costs: Array) -> float:
        """The least total of these costs of the thin shares, over all that are allowed."""


class FreePayments(Columns):
    """A payment that may be anything from 0 to a cap in each year. Its bands are the master's groups of years."""

    def __init__(self, cap: Array) -> None:
        self.most = cap
        self._groups = YearGroups.whole(np.ones(len(cap)))

    def shares(self, form: MatrixForm, groups: YearGroups) -> Affine:
        self._groups = groups
        shares = form.variables(np.ones(groups.count))
        form.hold(-shares)
        form.hold(shares - 1.0)
        return shares

    def annual(self, shares: Array) -> Array:
        return self.most * shares[self._groups.labels]

    def totals(self, year_weights: Array, known: dict[Any, Any]) -> Array:
        return self._groups.totals(year_weights * self.most)

    def by_group(self, shares: Affine, groups: YearGroups, year_weights: Array) -> Affine:
        # The groups asked for are the bands themselves or single years, so each lies within one band.
        band = np.zeros(groups.count + 1, int)
        band[groups.labels] = self._groups.labels
        return shares[band[:-1]] * groups.totals(year_weights * self.most)

    def thin_totals(self, year_weights: Array) -> Array:
        return year_weights * self.most

    def least(self, costs: Array) -> float:
        return float(np.minimum(costs, 0.0).sum())
