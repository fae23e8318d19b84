"""Means of piecewise-linear terms, such as the tail in a TVaR, written on groups of years.

By Jensen's inequality the term of a group's mean year is a bound on its mean over the group. The two are equal where
all of the group lies on one side of every kink, so only the years near a kink need rows of their own.
"""

from dataclasses import replace

import numpy as np

from lpdesign.formulas.outcome import exceeded_with
from lpdesign.solvers.backends.matrix_form import Affine, Held
from lpdesign.solvers.dcp.graph import Expectation, Larger, Node, Trace, WeightedSum
from lpdesign.solvers.programme.formulation.convex_form import TrialPoint, YearlyForm
from lpdesign.solvers.programme.formulation.year_groups import YearGroups
from lpdesign.solvers.programme.master.restricted import MasterProblem
from lpdesign.solvers.programme.master.tangents import Linearisation, is_linear, yearly_nodes


def can_pool(node: Node) -> bool:
    """Whether the node is a mean whose term is made of affine parts by maxima, and by sums with constant factors."""
    bent = (each for each in yearly_nodes(node) if not is_linear(each))
    return isinstance(node, Expectation) and all(map(_is_the_same_each_year, bent))


def _is_the_same_each_year(node: Node) -> bool:
    return isinstance(node, Larger) or (
        isinstance(node, WeightedSum) and not any(each.per_loss for each in node.factors)
    )


class Pool:
    """The groups of years, and the kinks that the latest master has on them or on single numbers."""

    def __init__(self, form: YearlyForm, first: TrialPoint) -> None:
        self._fixed = first.trace  # affine nodes have the same slopes at any trial
        self.groups = YearGroups.whole(form.formulation.years.weights)
        self._sides: dict[Larger, list[Held]] = {}
        self._rows: dict[Node, Affine] = {}
        pooled = (each for node in form.order if can_pool(node) for each in yearly_nodes(node))
        self._kinks = [each for each in dict.fromkeys(pooled) if isinstance(each, Larger)]
        for kink in self._kinks:
            lead = kink.lead(first.trace)
            centre = 0.0 if kink.share is None else exceeded_with(lead, self.groups.weights, kink.share)
            self.groups = self.groups.split(lead - centre)

    def begin(self) -> None:
        """Forget the last master."""
        self._sides, self._rows = {}, {}

    def mean(self, node: Node, master: MasterProblem) -> Affine:
        """The mean, written on the groups."""
        return master.matrix_form.total(self._on_groups(node.children[0], master) * self.groups.mass)

    def larger(self, node: Larger, first: Affine, second: Affine, master: MasterProblem) -> Affine:
        """A variable that is at least both."""
        larger = master.matrix_form.variables((first - second).norms) + second
        self._sides[node] = [master.matrix_form.hold(side - larger) for side in (first, second)]
        return larger

    def _on_groups(self, node: Node, master: MasterProblem) -> Affine:
        if node not in self._rows:
            self._rows[node] = self._written(node, master)
        return self._rows[node]

    def _written(self, node: Node, master: MasterProblem) -> Affine:
        if is_linear(node) or not node.per_loss:
            return master.of_linearisation(Linearisation.of(node, self._fixed), self.groups)
        inner = [self._on_groups(child, master) for child in node.children]
        if isinstance(node, Larger):
            return self.larger(node, inner[0], inner[1], master)
        scaled = (rows * float(factor) for rows, factor in zip(inner, node.slopes(self._fixed), strict=True))
        return sum(scaled, Affine.constant(0.0))

    def with_subgradients(self, trace: Trace) -> Trace:
        """The trace with the subgradient at each kink that the master's multipliers point to."""
        choices = dict(trace.choices)
        for node, sides in self._sides.items():
            first, second = (side.duals.clip(min=0) for side in sides)
            shares = np.divide(first, first + second, out=np.zeros(len(first)), where=first + second > 0)
            choices[node] = shares[self.groups.labels] if node.per_loss else shares[0]
        return replace(trace, choices=choices)

    def refine(self, trial: TrialPoint) -> bool:
        """Split the groups that a kink runs through at this trial."""
        before = self.groups
        for kink in self._kinks:
            self.groups = self.groups.split(kink.lead(trial.trace))
        return self.groups is not before
