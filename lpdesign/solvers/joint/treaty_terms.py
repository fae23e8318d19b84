"""The constraints on the treaty: limits and slopes that hold for every sum, and rows on its means."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lpdesign.contracts.checks import check, excess_of, is_void
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.portfolio import Market, Position
from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import derivative, straight
from lpdesign.formulas.expression import COVER, Expr, substitute, walk
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.summaries import is_expectation, is_probability, summary_of
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.losses.loss import Loss
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import MET_WITHIN

# The sums at which limits and slopes are read, as multiples of a usual sum, and the least chance given to one.
_ANY_SUM = np.append(0.0, np.geomspace(1e-4, 1e8, 400))
_LEAST_CHANCE = 1e-200


def _summaries(formula: Expr) -> list[Expr]:
    return [node for node in walk(formula) if node.is_summary]


def _can_be_followed(node: Expr) -> bool:
    """Whether a summary is the mean or the spread of a term that holds no other summary."""
    summary = summary_of(node)
    is_spread = summary.translation == 0 and summary.in_simpler() is not None
    is_mean = is_expectation(node) and not is_probability(node)
    return (is_mean or is_spread) and not _summaries(summary.x)


def in_means(condition: Expr) -> Expr:
    """A condition on the treaty with its spreads written as means, which is all that the method can follow."""
    for node in _summaries(condition):
        if condition.per_loss or not _can_be_followed(node):
            raise UnsupportedError(
                f"'{node}' cannot be used in '{condition}'. The treaty takes limits for every loss, slope "
                "constraints, and constraints on means and variances of the ceded and retained sums."
            )
    while forms := {
        node: form for node in _summaries(condition) if (form := summary_of(node).in_simpler()) is not None
    }:
        condition = substitute(condition, forms)
    return condition


def _is_row(condition: Expr) -> bool:
    return not condition.per_loss and condition.ops.isdisjoint(SHAPES) and bool(_summaries(condition))


def _is_linear(row: Expr) -> bool:
    """Whether a row is a fixed combination of the means of straight terms."""
    excess = excess_of(row)
    return all(straight(node.args[0]) and derivative(excess, {node: 1.0}).is_number for node in _summaries(excess))


def _bends_only(limit: Contract, direction: int) -> bool:
    return not limit.jumps.any() and bool(np.all(direction * np.diff(limit.slopes) >= 0))


class TreatyTerms:
    """The `conditions` on a treaty. Those on its means are the `rows`, and the others make the `rules`."""

    def __init__(self, market: Market, conditions: Sequence[Expr]) -> None:
        self.conditions = [each for each in conditions if not is_void(each)]
        self.rows = [each for each in self.conditions if _is_row(each)]
        # Limits and slopes hold for any sum, so any unbounded law serves to read them.
        chances = np.exp(-_ANY_SUM)
        any_law = Loss("any sum", market.usual_sum * _ANY_SUM, chances.clip(_LEAST_CHANCE) / chances.sum())
        limits = tuple(each for each in self.conditions if not _is_row(each))
        on_sums = ContractProblem(any_law, objective=mean(COVER), conditions=limits)
        self.rules = Rules(on_sums)
        self._recovery = Recovery(on_sums, self.rules)

    def clipped(self, treaty: Contract) -> Contract:
        """The treaty, brought within the limits and slopes."""
        return self._recovery.clipped(treaty)

    def are_met(self, position: Position, within: float = MET_WITHIN) -> bool:
        """Whether a position's treaty meets every condition."""
        return all(check(each, position.valuation).breach <= within for each in self.conditions)

    @cached_property
    def why_not_convex(self) -> str | None:
        """Why no tangent bounds the objective, if none does. The constraints must be convex in the sum as well."""
        lower, upper = self.rules.envelopes
        has_other_limits = self.rules.has_curved_limit or self.rules.rows or self.rules.choices
        if has_other_limits or not (_bends_only(lower, 1) and _bends_only(upper, -1)):
            return "a limit on the treaty is not convex in the sum, so the pair may be only locally optimal"
        for row in self.rows:
            if not _is_linear(row):
                return f"'{row}' is not linear in the treaty, so the pair may be only locally optimal"
        return None
