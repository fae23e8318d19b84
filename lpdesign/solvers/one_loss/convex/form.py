"""A convex problem's objective and rows as a graph, with the properties that decide how it is solved."""

from functools import cached_property

import numpy as np

from lpdesign.formulas.algebra import summands
from lpdesign.formulas.signs import is_never_negative
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.core.solution import Refusal
from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.dcp.curved import CURVED, is_quadratic
from lpdesign.solvers.dcp.graph import Larger, Node, in_order
from lpdesign.solvers.dcp.rewriting import forms_of
from lpdesign.solvers.one_loss.convex.ranking import Lowering
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules

# A cap of more than so many typical losses would spoil the solver's scaling.
_HUGE_CAP = 1e4


class ConvexForm:
    """A problem's objective and rows as a graph. Raises NotConvexError if it has none."""

    def __init__(self, problem: ContractProblem, rules: Rules, with_integers: bool = False) -> None:
        self.problem, self.rules, self._lower = problem, rules, Lowering(problem, rules, with_integers)
        if rules.choices:
            raise NotConvexError(rules.choices[0])
        # Curved equalities, of which only the convex side is held.
        self.relaxed: list[Row] = []
        # Room given to rows that can only just be met, well within the tolerance of the checks.
        self.allowances: dict[Row, float] = {}
        self.objective = self._lower.convex(problem.objective)
        self.rows = [self._convex_row(row) for row in rules.rows if not self._is_out_of_reach(row)]
        self.rows += self._lower.side_rows
        self.order = in_order(self.objective, *(node for _, node in self.rows))
        # A sum of squares is never negative, and a tangent at zero would show that only to rounding.
        self.least = 0.0 if is_never_negative(problem.objective) else -np.inf

    def _is_out_of_reach(self, row: Row) -> bool:
        """Whether it is a huge cap that no contract can reach."""
        is_huge = summands(row.excess)[0] < -_HUGE_CAP * self.problem.loss.scale
        return is_huge and not (row.equal or row.excess.per_loss) and self._lower.ranges.of(row.excess)[1] < 0

    def _convex_row(self, row: Row) -> tuple[Row, Node]:
        """The first equivalent of the row that is convex, with its node."""
        failures = []
        for form in forms_of(row, self._lower.ranges, self.rules.lookup):
            try:
                bend = self._lower(form.excess).curvature
                if form.equal and bend:
                    # Only one side of a curved equality is convex; the check on the result shows if that was enough.
                    self.relaxed.append(row)
                    form = form.sides()[bend < 0]
                return form, self._lower.convex(form.excess)
            except NotConvexError as error:
                failures.append(error)
        raise failures[0]

    def objection_to_equality(self) -> Refusal:
        """What to tell a user where it is not enough to hold one side of a curved equality."""
        return Refusal(f"'{self.relaxed[0].source}' is not convex. Write it with <= or >= in place of ==.")

    @cached_property
    def is_linear(self) -> bool:
        """Whether the problem is an LP on every mesh."""
        return not any(isinstance(node, CURVED) for node in self.order)

    @cached_property
    def is_strictly_convex(self) -> bool:
        """Whether some term curves with each payment, and not just with a few summaries of them."""
        return any(isinstance(node, CURVED) and node.children[0].per_loss for node in self.order)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether any term is the larger of two, as in a TVaR or a positive part."""
        return any(isinstance(node, Larger) for node in self.order)

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the only curved terms are squares that enter the objective linearly."""
        return is_quadratic(self.objective, [node for _, node in self.rows])
