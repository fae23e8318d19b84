"""What the methods ask about a problem before one of them takes it. Each answer is worked out once, when asked."""

import math
from dataclasses import dataclass
from functools import cached_property

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.core.method_table import Case
from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.one_loss.convex.convexity import convex_form_or_obstacle
from lpdesign.solvers.one_loss.convex.feasibility import check_limits
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.reductions.pinned import only_contract
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.terms import stated_form
from lpdesign.solvers.one_loss.separable.expectations import NotSeparableError, Restated, restated


@dataclass(frozen=True, eq=False)
class Structure(Case[ContractProblem]):
    """A problem with its conditions sorted."""

    rules: Rules

    @classmethod
    def of(cls, problem: ContractProblem) -> "Structure":
        """Raises if the limits on the payments and their slopes alone leave no contract."""
        rules = Rules(problem)
        check_limits(rules)
        return cls(problem, rules)

    @cached_property
    def only_contract(self) -> Contract | None:
        """The contract, if there is no choice."""
        return only_contract(self.problem, self.rules)

    @cached_property
    def stated_form(self) -> tuple[Expr, Expr] | None:
        """The equality that leaves only the contract's terms to choose, and the formula that it gives the cover."""
        return stated_form(self.problem) if self.problem.ranges and not self.problem.raw else None

    @cached_property
    def convex_form(self) -> ConvexForm | NotConvexError:
        """The problem as a convex one, or the term that stands in the way."""
        return convex_form_or_obstacle(self.problem, self.rules)

    @cached_property
    def in_expectations(self) -> Restated | NotSeparableError:
        """The problem as one in expectations and a few scalars, or why it is none. Only restating it can tell."""
        try:
            return restated(self.problem)
        except NotSeparableError as obstacle:
            return obstacle

    @property
    def outer_scalars(self) -> float:
        """How many scalars the problem in expectations leaves to a search; infinite if there is no such problem."""
        form = self.in_expectations
        return len(form.problem.ranges) if isinstance(form, Restated) else math.inf

    @cached_property
    def intervals(self) -> Ranges:
        return Ranges(self.rules, self.problem.ranges)

    @cached_property
    def link(self) -> str:
        """What ties the payment on one loss to that on another, other than summaries. It is empty if nothing does."""
        if self.rules.is_shaped:
            return "limits on the contract's shape"
        if self.problem.raw:
            return "constraints given as functions"
        pins_cover = any(part.op == "eq" and part.per_loss for part in self.problem.parts)
        return "a form of contract with chosen terms" if pins_cover and self.problem.ranges else ""
