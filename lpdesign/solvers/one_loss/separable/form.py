"""A problem that is linear in means, as the integrands of its objective and of its scaled rows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lpdesign.formulas.algebra import derivative, summaries_in
from lpdesign.formulas.expression import Expr, substitute
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import is_probability
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.dcp.rewriting import bounds_on_summary
from lpdesign.solvers.one_loss.convex.feasibility import scale_of
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.expectations import integrand, linear_form
from lpdesign.solvers.one_loss.separable.pricing import Integrands

# Probabilities that are typed in are usually whole multiples of one of these.
_DECIMAL_UNITS = (1e-2, 1e-3, 1e-4)
# A unit finer than this is below the tolerance of the checks, so rounding to it gains nothing.
_FINEST_UNIT = 1e-8
# How near a whole number of units counts as on it: for an atom (relatively), for a cap, and for a computed bound.
_WHOLE_ATOM, _WHOLE_CAP, _WHOLE_BOUND = 1e-11, 1e-9, 1e-6


class SeparableForm:
    """Minimise the mean of the first integrand, with the mean of each other at most 0, or 0 where `equal`.

    Integrand k + 1 is that of `rows[k]`, divided by `scales[k]`.
    """

    def __init__(self, problem: ContractProblem, rules: Rules) -> None:
        self.problem = problem
        self.rules = rules
        ranges = Ranges(rules, {})
        self.rows: list[Row] = []
        conditions = list(rules.choices)
        for row in rules.rows:
            if row.excess.per_loss:
                conditions.append(row.source)
            elif form := linear_form(row, ranges, rules):
                self.rows.append(self._rounded_row(form))
            else:
                self.rows += map(self._rounded_row, bounds_on_summary(row, ranges, rules.lookup))
        self.equal = np.array([row.equal for row in self.rows], bool)
        self.scales = np.array([scale_of(row, problem) for row in self.rows])
        terms = [integrand(row.excess) / scale for row, scale in zip(self.rows, self.scales, strict=True)]
        self.integrands = Integrands([integrand(problem.objective), *terms], conditions, rules)

    def rounded_bound(self, bound: float) -> float:
        """The bound, rounded up if the objective counts equally likely amounts."""
        constant, step = self._steps_of(self.problem.objective)
        if not step or not np.isfinite(bound):
            return bound
        return constant + step * np.ceil((bound - constant) / step - _WHOLE_BOUND)

    def _rounded_row(self, row: Row) -> Row:
        """The row, with a cap on a count of equally likely amounts rounded down (a Chvátal-Gomory cut)."""
        constant, step = self._steps_of(row.excess)
        if row.equal or not step:
            return row
        return replace(row, excess=row.excess + (step * np.ceil(constant / step - _WHOLE_CAP) - constant))

    def _steps_of(self, expr: Expr) -> tuple[float, float]:
        """If the formula is a constant plus a multiple of one probability: the constant, and its least step."""
        summaries = summaries_in(expr)
        if len(summaries) != 1 or not is_probability(summaries[0]):
            return 0.0, 0.0
        point = Point({}, self.rules.lookup)
        constant = float(point(substitute(expr, {summaries[0]: 0.0})))
        factor = float(point(derivative(expr, {summaries[0]: 1.0})))
        return constant, abs(factor) * self._unit

    @cached_property
    def _unit(self) -> float:
        """The probability of which every atom's is a whole multiple, or 0."""
        loss = self.problem.loss
        if loss.density is not None:
            return 0.0
        count = loss.reading and loss.reading.count
        for unit in (float(loss.probabilities.min()), 1 / (count or 1), *_DECIMAL_UNITS):
            if unit > _FINEST_UNIT:
                multiples = loss.probabilities / unit
                if np.allclose(multiples, np.round(multiples), rtol=_WHOLE_ATOM, atol=0):
                    return unit
        return 0.0
