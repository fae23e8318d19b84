"""The master's variables for whatever it designs: a few shares, each of which stands for very many."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InfeasibleError
from lpdesign.formulas.expression import Expr
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.programme.formulation.ladder import BandSums
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.formulation.payments import Designed
from lpdesign.solvers.programme.formulation.thin_layers import ThinLayers
from lpdesign.solvers.programme.formulation.year_groups import YearGroups

# The first bands hold numbers of amounts that grow geometrically from the top.
_FIRST_BANDS = 12


def matrix_times(matrix: Array, variables: Affine) -> Affine:
    """The product of a matrix, or of one row, and a vector of plain variables."""
    factors = np.atleast_2d(matrix) * variables.factors[:, 0]
    return Affine(np.broadcast_to(variables.columns[:, 0], factors.shape), factors, np.zeros(len(factors)))


class ShareColumns(ABC):
    """Yearly payments, each known by its word, that are linear in many thin shares. The master sees those in bands."""

    @abstractmethod
    def shares(self, form: MatrixForm, groups: YearGroups) -> Affine:
        """A variable for each band, held within its range."""

    @abstractmethod
    def annual(self, word: Expr, shares: Array) -> Array:
        """A payment in each year."""

    @abstractmethod
    def totals(self, word: Expr, year_weights: Array, known: BandSums) -> Array:
        """What each band pays, summed over the years with these weights. `known` is kept along with the weights."""

    @abstractmethod
    def by_group(self, word: Expr, shares: Affine, groups: YearGroups, year_weights: Array) -> Affine:
        """A payment summed within each group of years, with these weights."""

    @abstractmethod
    def thin_totals(self, word: Expr, year_weights: Array) -> Array:
        """What each thin share pays, summed over the years with these weights."""

    @abstractmethod
    def least(self, costs: Array) -> float:
        """The least total of these costs of the thin shares, over all that are allowed."""


class BandColumns(ShareColumns):
    """A designed treaty's thin layers, in bands between `edges`. They are split where their costs differ in sign."""

    def __init__(self, thin_layers: ThinLayers, payments: Mapping[Expr, Designed], further_edges: Array) -> None:
        self.thin_layers, self._shape, self._payments = thin_layers, thin_layers.shape, payments
        cuts = thin_layers.cuts
        from_top = np.geomspace(1, max(len(cuts), 1), _FIRST_BANDS).astype(int)[: len(cuts)]
        self._lay_out(np.concatenate([cuts[-from_top], self._shape.first_edges, further_edges]))

    def _lay_out(self, edges: Array) -> None:
        self.edges = np.unique(np.append(edges, [0.0, self._shape.top]).clip(0, self._shape.top))
        self._low, self._high = self._shape.share_range(self.edges)
        if np.any(self._low > self._high):
            raise InfeasibleError

    def split(self, costs: Array, worthwhile: float) -> bool:
        """Add the edges that these costs of the thin layers call for. It says whether there were any."""
        before = len(self.edges)
        self._lay_out(np.append(self.edges, self.thin_layers.promising_edges(self.edges, costs, worthwhile)))
        return len(self.edges) > before

    def cover_at(self, amounts: Array) -> Array:
        """What each band pays on each amount: a row for each amount."""
        return np.clip(amounts[:, None] - self.edges[:-1], 0, np.diff(self.edges))

    def shares(self, form: MatrixForm, groups: YearGroups) -> Affine:
        shares = form.variables(np.ones(len(self._low)))
        form.hold(-shares + self._low)
        form.hold((shares - self._high)[(self._high < 1) | (not self.thin_layers.is_crowded)])
        if self._shape.is_straight or self._shape.bend:
            form.hold((shares[:-1] - shares[1:]) * (self._shape.bend or 1), equal=self._shape.is_straight)
        return shares

    def annual(self, word: Expr, shares: Array) -> Array:
        return self._payments[word].ladder.annual(self.edges, shares)

    def totals(self, word: Expr, year_weights: Array, known: BandSums) -> Array:
        return self._payments[word].ladder.totals(self.edges, year_weights, known)

    def by_group(self, word: Expr, shares: Affine, groups: YearGroups, year_weights: Array) -> Affine:
        return matrix_times(self._payments[word].ladder.by_group(self.edges, groups, year_weights), shares)

    def thin_totals(self, word: Expr, year_weights: Array) -> Array:
        ladder = self._payments[word].ladder
        return ladder.widths * ladder.passing(year_weights)

    def least(self, costs: Array) -> float:
        return self.thin_layers.least(costs)


class FreePayments(ShareColumns):
    """A payment that may be anything from 0 to a cap in each year. Its bands are the master's groups of years."""

    def __init__(self, cap: Array) -> None:
        self._cap = cap
        self._groups = YearGroups.whole(np.ones(len(cap)))

    def shares(self, form: MatrixForm, groups: YearGroups) -> Affine:
        self._groups = groups
        shares = form.variables(np.ones(groups.count))
        form.hold(-shares)
        form.hold(shares - 1.0)
        return shares

    def annual(self, word: Expr, shares: Array) -> Array:
        return self._cap * shares[self._groups.labels]

    def totals(self, word: Expr, year_weights: Array, known: BandSums) -> Array:
        return self._groups.totals(year_weights * self._cap)

    def by_group(self, word: Expr, shares: Affine, groups: YearGroups, year_weights: Array) -> Affine:
        # The groups asked for are the bands themselves or single years, so each lies within one band.
        band = np.zeros(groups.count + 1, int)
        band[groups.labels] = self._groups.labels
        return shares[band[:-1]] * groups.totals(year_weights * self._cap)

    def thin_totals(self, word: Expr, year_weights: Array) -> Array:
        return year_weights * self._cap

    def least(self, costs: Array) -> float:
        return float(np.minimum(costs, 0.0).sum())


class AllColumns:
    """The columns of one run of column generation: the `bands` of each designed treaty, and those `of` each payment."""

    def __init__(self, formulation: Formulation, edges: Mapping[str, Array]) -> None:
        designed = formulation.payments.designed
        self.bands = {
            name: BandColumns(each, designed, edges.get(name, NO_POINTS))
            for name, each in formulation.thin_layers.items()
        }
        self.free = {word: FreePayments(cap) for word, cap in formulation.problem.free.items()}
        self.of: dict[Expr, ShareColumns] = {word: self.bands_of(each.thin_layers) for word, each in designed.items()}
        self.of |= self.free

    def bands_of(self, thin_layers: ThinLayers) -> BandColumns:
        """The bands that stand for these thin layers."""
        return self.bands[thin_layers.shape.treaty.name]

    def __iter__(self) -> Iterator[ShareColumns]:
        return iter([*self.free.values(), *self.bands.values()])
