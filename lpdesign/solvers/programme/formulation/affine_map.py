"""A yearly formula that is affine in the payments, as a linear function of the choices."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import ZERO, derivative, summands
from lpdesign.formulas.expression import Expr, substitute, walk
from lpdesign.formulas.yearly import Given
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.formulation.payments import Payments
from lpdesign.solvers.programme.formulation.year_groups import YearGroups
from lpdesign.tolerances import ROUNDING

_FIRST_YEARS = 200


@dataclass(frozen=True, eq=False)
class AffineMap:
    """In each year: `offset`, plus each designed payment times its factor, plus a sparse matrix times the scalars.

    The matrix has the `entries` at the rows `years` and the columns `scalars`, of which there are `width`.
    """

    offset: Array
    factors: Mapping[Expr, Numbers]
    years: Array
    scalars: Array
    entries: Array
    width: int

    @classmethod
    def of(cls, expr: Expr, formulation: Formulation) -> "AffineMap":
        """The map of a formula. The columns of its matrix are the formulation's scalars, in their order."""
        point, shape = formulation.known.point(), formulation.years.weights.shape
        rates, payments = _rates(expr), formulation.payments
        for word in rates.keys() - payments.quoted.keys() - payments.most.keys():
            raise NotImplementedError(f"'{word}' is a payment that the formulation does not know.")
        unpaid = substitute(expr, dict.fromkeys(rates, 0.0))
        for part in (unpaid, *rates.values()):
            faulty = ~np.isfinite(point(part))
            if faulty.any():
                raise UndefinedError(f"'{point.culprit(part, faulty)}' is undefined or infinite in some years.")
        positions = {scalar: position for position, scalar in enumerate(formulation.ranges)}
        parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for word in (word for word in rates if word in payments.quoted):
            quoted, rate = payments.quoted[word], np.broadcast_to(point(rates[word]), shape)
            column = np.full(len(quoted.years), positions[quoted.share])
            parts.append((quoted.years, column, quoted.amounts * rate[quoted.years]))
        factors = {word: point(rate) for word, rate in rates.items() if word in payments.most}
        years, scalars, entries = map(np.concatenate, zip(*parts, strict=True))
        return cls(np.broadcast_to(point(unpaid), shape), factors, years, scalars, entries, len(positions))

    def value(self, paid: Given, scalars: Array) -> Array:
        """The formula in each year, given the designed payments and the scalars."""
        value = self.offset + self._by_year(self.entries * scalars[self.scalars])
        for word, factor in self.factors.items():
            value += factor * paid[word]
        return value

    def _by_year(self, entries: Array) -> Numbers:
        return np.bincount(self.years, entries, len(self.offset)) if len(entries) else 0.0

    def interval(self, low: Array, high: Array, caps: Given) -> tuple[Array, Array]:
        """Its least and greatest value in each year, for scalars in their ranges and payments up to their caps."""
        ends = self.entries * low[self.scalars], self.entries * high[self.scalars]
        least = self.offset + self._by_year(np.minimum(*ends))
        most = self.offset + self._by_year(np.maximum(*ends))
        for word, factor in self.factors.items():
            least += np.minimum(factor, 0.0) * caps[word]
            most += np.maximum(factor, 0.0) * caps[word]
        return least, most

    def fixed_ranking(self, low: Array, high: Array, payments: Payments) -> Array | None:
        """The years in rising order of the formula, if no choice can change that order.

        A cover with no moral hazard moves by between none and all of a step in its loss. So where that loss is one
        amount a year, each step from a year to the next has a least value. The order holds if none is negative.
        """
        ladders = (payments.designed[word].ladder if word in payments.designed else None for word in self.factors)
        if any(map(np.ndim, self.factors.values())) or not all(each and each.has_one_a_year for each in ladders):
            return None
        losses = [(factor, payments.most[word]) for word, factor in self.factors.items()]
        half_covered = self.value({word: payments.most[word] / 2 for word in self.factors}, (low + high) / 2)
        # A few years settle it where the order does change, which spares a sort of them all.
        for count in (_FIRST_YEARS, len(self.offset)):
            rising = np.argsort(half_covered[:count], kind="stable")
            least = np.diff(self.offset[rising])
            least += sum(np.minimum(factor * np.diff(loss[rising]), 0.0) for factor, loss in losses)
            years, scalars, entries = (each[self.years < count] for each in (self.years, self.scalars, self.entries))
            for scalar in np.unique(scalars):
                steps = np.diff(np.bincount(years, entries * (scalars == scalar), count)[rising])
                least += np.minimum(steps * low[scalar], steps * high[scalar])
            if np.any(least < -ROUNDING * np.abs(half_covered[rising[1:]])):
                return None
        return rising

    def scalar_totals(self, year_weights: Array) -> Array:
        """Each scalar's factor in the sum over the years with these weights."""
        return np.bincount(self.scalars, self.entries * year_weights[self.years], self.width)

    def scalars_by_group(self, groups: YearGroups, year_weights: Array) -> Array:
        """The same within each group of years: a row for each group."""
        cells = groups.labels[self.years] * self.width + self.scalars
        totals = np.bincount(cells, self.entries * year_weights[self.years], (groups.count + 1) * self.width)
        return totals.reshape(groups.count + 1, self.width)[:-1]


def _rates(expr: Expr) -> dict[Expr, Expr]:
    """The derivative by each payment. Term by term, since a sum of many quotes has as many payments."""
    rates: dict[Expr, Expr] = {}
    for term, factor in summands(expr)[1].items():
        for word in (node for node in walk(term) if node.op == "payment"):
            rates[word] = rates.get(word, ZERO) + factor * derivative(term, {word: 1.0})
    return rates
