"""The values that a formula can take over all contracts on one loss that keep to the limits on each payment."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InfeasibleError, UndefinedError, UnsupportedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.formulas.summaries.views import view_of
from lpdesign.losses.loss import Nodes
from lpdesign.losses.views import law_under
from lpdesign.solvers.core.intervals import Interval, Intervals
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules


class Ranges(Intervals):
    """Limits over all contracts in the corridor, at the given nodes or at the loss's own."""

    def __init__(self, rules: Rules, scalars: Mapping[str, tuple[float, float]], nodes: Nodes | None = None) -> None:
        super().__init__(scalars)
        self._rules, self._given = rules, nodes

    @cached_property
    def nodes(self) -> Nodes:
        return self._given or self._rules.loss.nodes(self._rules.corners)

    @property
    def losses(self) -> Array:
        """The losses at the nodes."""
        return self.nodes.x

    @cached_property
    def _sides(self) -> list[Point]:
        return [paying(self.losses, side, self._rules.lookup) for side in self._rules.corridor(self.losses)]

    def _compute(self, expr: Expr) -> Interval:
        view, summary = view_of(expr)
        if view is None:
            return super()._compute(expr)
        if summary.is_fixed:
            return self.of_affine(expr)
        nodes = law_under(self._rules.loss, view).nodes(self._rules.corners)
        return Ranges(self._rules, self._scalars, nodes).of(summary)

    def of_affine(self, expr: Expr) -> Interval:
        at_least_paid, at_most_paid = (side(expr) for side in self._sides)
        return np.minimum(at_least_paid, at_most_paid), np.maximum(at_least_paid, at_most_paid)


def ranges_of(problem: ContractProblem) -> Ranges:
    """Limits over all contracts. Constraints that cannot be sorted are left out: a solve will say why."""
    try:
        rules = Rules(problem)
        rules.corridor(np.array([problem.loss.scale]))
    except (InfeasibleError, UndefinedError, UnsupportedError):
        rules = Rules(replace(problem, conditions=()))
    return Ranges(rules, problem.ranges)
