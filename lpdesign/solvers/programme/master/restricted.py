"""One master problem being written: a matrix form in the bands' shares and the scalars."""

from dataclasses import dataclass, field

import numpy as np

from lpdesign.arrays import Array
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.dcp.graph import Node
from lpdesign.solvers.programme.formulation.columns import Columns, times
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm
from lpdesign.solvers.programme.formulation.year_groups import YearGroups
from lpdesign.solvers.programme.master.tangents import Linearisation, Plane


class RestrictedMaster:
    """`written` holds each node that is one number for all years. `breach` is the share by which any row is eased.

    With `is_integer` the switches are 0 or 1, and nothing is curved.
    """

    def __init__(
        self, form: YearlyForm, groups: YearGroups, low: Array, high: Array, breach: float | None, is_integer: bool
    ) -> None:
        """The scalars lie between `low` and `high`. A `breach` of None is a variable."""
        self.form, self.is_integer = form, is_integer
        self.matrix_form = matrix_form = MatrixForm()
        self.shares: dict[Columns, Affine] = {
            columns: columns.shares(matrix_form, groups) for columns in form.formulation.columns.values()
        }
        self.scalars = matrix_form.variables(np.array([node.size for node in form.scalars]))
        matrix_form.hold(-self.scalars + low)
        matrix_form.hold(self.scalars - high)
        self.written: dict[Node, Affine] = {node: self.scalar(node.name) for node in form.scalars}
        self.breach = matrix_form.variables(1.0) if breach is None else Affine.constant(breach)
        if breach is None:
            matrix_form.hold(-self.breach)
        for word, bands in form.formulation.rated.items():
            premium = times(bands.rated_premiums(), self.shares[bands])
            matrix_form.hold(premium - self.scalar(word.value), equal=True)
        for word in form.formulation.switches * is_integer:
            matrix_form.hold(matrix_form.switches(1) - self.scalar(word.value), equal=True)

    def scalar(self, name: str) -> Affine:
        """The variable of a scalar."""
        return self.scalars[[self.form.positions[name]]]

    def of_tangent(self, tangent: Plane) -> Affine:
        """A tangent as one row."""
        row = times(tangent.scalars, self.scalars) + tangent.constant
        for columns, weights in tangent.year_weights.items():
            row += times(columns.totals(weights, tangent.known.setdefault(columns, {})), self.shares[columns])
        for node, slope in tangent.inputs.items():
            row += self.written[node] * slope
        return row.total()

    def of_linearisation(self, linearisation: Linearisation, groups: YearGroups) -> Affine:
        """Its mean within each group of years."""
        rows = Affine.constant(groups.means(linearisation.constant))
        for node, slope in linearisation.terms.items():
            if not node.per_loss:
                rows += self.written[node] * groups.means(slope)
                continue
            affine_map, weights = self.form.affine_map(node), groups.fractions * slope
            rows += groups.totals(weights * affine_map.offset)
            if len(affine_map.entries):
                rows += times(affine_map.scalars_by_group(groups, weights), self.scalars[: affine_map.width])
            for columns, factor in affine_map.factors.items():
                rows += columns.by_group(self.shares[columns], groups, weights * factor)
        return rows


@dataclass(eq=False)
class Lagrangian:
    """An affine function of all the choices that no admissible objective lies below.

    `thin` is the cost of each thin share. `eased` is the total multiplier on the breach.
    """

    constant: float
    scalars: Array
    thin: dict[Columns, Array] = field(default_factory=dict)
    eased: float = 0.0

    def least(self, low: Array, high: Array) -> float:
        """Its least value over all the choices, which is a bound."""
        of_scalars = np.minimum(self.scalars * low, self.scalars * high).sum()
        return float(self.constant + of_scalars + sum(columns.least(costs) for columns, costs in self.thin.items()))
