"""The restricted master problem: a matrix form in the bands' shares and the scalars."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lpdesign.arrays import Array
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.backends.solving import Optimum
from lpdesign.solvers.dcp.graph import Node
from lpdesign.solvers.programme.formulation.convex_form import TrialPoint, YearlyForm
from lpdesign.solvers.programme.formulation.year_groups import YearGroups
from lpdesign.solvers.programme.master.columns import AllColumns, BandColumns, ShareColumns, matrix_times
from lpdesign.solvers.programme.master.tangents import Linearisation, Plane


class MasterProblem:
    """`written` holds each node that is one number for all years. `breach` is the share by which any row is eased.

    With `is_integer` the formulation's integers are whole, and nothing is curved.
    """

    def __init__(
        self,
        form: YearlyForm,
        columns: AllColumns,
        groups: YearGroups,
        box: Array,
        breach: float | None,
        is_integer: bool,
    ) -> None:
        """The scalars lie between the two rows of `box`. A `breach` of None is a variable."""
        self.form, self.columns, self.is_integer = form, columns, is_integer
        self.matrix_form = matrix_form = MatrixForm()
        self.shares: dict[ShareColumns, Affine] = {each: each.shares(matrix_form, groups) for each in columns}
        self.scalars = matrix_form.variables(np.array([node.size for node in form.scalars]))
        matrix_form.hold(-self.scalars + box[0])
        matrix_form.hold(self.scalars - box[1])
        self.written: dict[Node, Affine] = {node: self.scalar(node.name) for node in form.scalars}
        self.breach = matrix_form.variables(1.0) if breach is None else Affine.constant(breach)
        if breach is None:
            matrix_form.hold(-self.breach)
        for word, thin_layers in form.formulation.rated.items():
            bands = columns.bands_of(thin_layers)
            premium = matrix_times(thin_layers.premiums_between(bands.edges), self.shares[bands])
            matrix_form.hold(premium - self.scalar(word.value), equal=True)
        for word in form.formulation.integers * is_integer:
            least, most = form.formulation.ranges[word]
            digits = 2.0 ** np.arange(max(int(most - least).bit_length(), 1))
            in_binary = (matrix_form.switches(len(digits)) * digits).total()
            matrix_form.hold(in_binary + least - self.scalar(word.value), equal=True)

    def scalar(self, name: str) -> Affine:
        """The variable of a scalar."""
        return self.scalars[[self.form.positions[name]]]

    def of_tangent(self, tangent: Plane) -> Affine:
        """A tangent as one row."""
        row = matrix_times(tangent.scalars, self.scalars) + tangent.constant
        for word, weights in tangent.year_weights.items():
            columns = self.columns.of[word]
            row += matrix_times(columns.totals(word, weights, tangent.known.setdefault(word, {})), self.shares[columns])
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
                rows += matrix_times(affine_map.scalars_by_group(groups, weights), self.scalars[: affine_map.width])
            for word, factor in affine_map.factors.items():
                columns = self.columns.of[word]
                rows += columns.by_group(word, self.shares[columns], groups, weights * factor)
        return rows


@dataclass(frozen=True, eq=False)
class Iterate:
    """A master's solution: the `shares` of the bands, the `edges` that those had then, and the `scalars`.

    `trial` is its value on all the years. Where some term is undefined there, the trial is drawn back short of it.
    """

    optimum: Optimum
    shares: Mapping[ShareColumns, Array]
    edges: Mapping[BandColumns, Array]
    scalars: Array
    trial: TrialPoint
    seeks_feasibility: bool  # the master minimised the worst breach
    is_drawn_back: bool = False


@dataclass(eq=False)
class AffineBound:
    """The Lagrangian: an affine function of all the choices, below which no admissible objective lies.

    `thin` is the cost of each thin share. `eased` is the total multiplier on the breach.
    """

    constant: float
    scalars: Array
    thin: dict[ShareColumns, Array] = field(default_factory=dict)
    eased: float = 0.0

    def least(self, box: Array) -> float:
        """Its least value over all the choices, which is a bound."""
        of_scalars = (self.scalars * box).min(axis=0).sum()
        return float(self.constant + of_scalars + sum(columns.least(costs) for columns, costs in self.thin.items()))
