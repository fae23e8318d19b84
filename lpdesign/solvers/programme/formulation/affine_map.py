"""A yearly formula that is affine in the payments, as a linear function of the choices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import derivative, summands
from lpdesign.formulas.expression import Expr, substitute, walk
from lpdesign.solvers.programme.formulation.columns import Columns
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.formulation.year_groups import YearGroups


@dataclass(frozen=True, eq=False)
class AffineMap:
    """In each year: `offset`, plus each designed payment times its factor, plus a sparse matrix times the scalars.

    The matrix has the `entries` at the rows `years` and the columns `scalars`, of which there are `width`.
    """

    offset: Array
    factors: Mapping[Columns, Any]
    years: Array
    scalars: Array
    entries: Array
    width: int

    @classmethod
    def of(cls, expr: Expr, formulation: Formulation) -> "AffineMap":
        """The affine_map of a formula. The columns of its matrix are the formulation's scalars, in their order."""
        point, shape = formulation.known.point(), formulation.years.weights.shape
        rates = _rates(expr)
        for word in rates.keys() - formulation.quoted.keys() - formulation.columns.keys():
            raise NotImplementedError(f"'{word}' is a payment that the formulation does not know.")
        unpaid = substitute(expr, dict.fromkeys(rates, 0.0))
        for part in (unpaid, *rates.values()):
            faulty = ~np.isfinite(point(part))
            if faulty.any():
                raise UndefinedError(f"'{point.culprit(part, faulty)}' is undefined or infinite in some years.")
        positions = {scalar: position for position, scalar in enumerate(formulation.ranges)}
        parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for word in (word for word in rates if word in formulation.quoted):
            quoted, rate = formulation.quoted[word], np.broadcast_to(point(rates[word]), shape)
            column = np.full(len(quoted.years), positions[quoted.share])
            parts.append((quoted.years, column, quoted.amounts * rate[quoted.years]))
        factors = {
            formulation.columns[word]: point(rate) for word, rate in rates.items() if word in formulation.columns
        }
        years, scalars, entries = map(np.concatenate, zip(*parts, strict=True))
        return cls(np.broadcast_to(point(unpaid), shape), factors, years, scalars, entries, len(positions))

    def value(self, paid: Mapping[Columns, Array], scalars: Array) -> Array:
        """The formula in each year, given the designed payments and the scalars."""
        value = self.offset + self._by_year(self.entries * scalars[self.scalars])
        for columns, factor in self.factors.items():
            value += factor * paid[columns]
        return value

    def _by_year(self, entries: Array) -> Any:
        return np.bincount(self.years, entries, len(self.offset)) if len(entries) else 0.0

    def interval(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Its least and greatest value in each year, for scalars between `low` and `high`."""
        ends = self.entries * low[self.scalars], self.entries * high[self.scalars]
        least = self.offset + self._by_year(np.minimum(*ends))
        most = self.offset + self._by_year(np.maximum(*ends))
        for columns, factor in self.factors.items():
            least += np.minimum(factor, 0.0) * columns.most
            most += np.maximum(factor, 0.0) * columns.most
        return least, most

    def scalar_totals(self, year_weights: Array) -> Array:
        """Each scalar's factor in the sum over the years with these weights."""
        return np.bincount(self.scalars, self.entries * year_weights[self.years], self.width)

    def scalars_by_group(self, groups: YearGroups, year_weights: Array) -> Array:
        """The same within each group of years: a row for each group."""
        cells = groups.labels[self.years] * self.width + self.scalars
        totals = np.bincount(cells, self.entries * year_weights[self.years], (groups.count + 1) * self.width)
        return totals.reshape(groups.count + 1, self.width)[:-1]


def _rates(expr: Expr) -> dict[Expr, Any]:
    """The derivative by each payment. Term by term, since a sum of many quotes has as many payments."""
    rates: dict[Expr, Any] = {}
    for term, factor in summands(expr)[1].items():
        for word in (node for node in walk(term) if node.op == "payment"):
            rates[word] = rates.get(word, 0.0) + factor * derivative(term, {word: 1.0})
    return rates
