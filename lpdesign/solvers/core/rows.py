"""A comparison in the standard form of optimisation: a term that is at most zero, or is zero."""

from dataclasses import dataclass

from lpdesign.contracts.checks import excess_of
from lpdesign.formulas.algebra import ONE
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.functions import where
from lpdesign.formulas.operations import COMPARISONS, SHAPES


@dataclass(frozen=True, eq=False)
class Row:
    """`excess` is at most zero, or is zero if `equal`. A unit rise in the right-hand side adds `rate` to it."""

    source: Expr
    excess: Expr
    rate: Expr
    equal: bool = False

    def sides(self) -> list["Row"]:
        """The inequalities that make up the row."""
        if not self.equal:
            return [self]
        return [Row(self.source, self.excess, self.rate), Row(self.source, -self.excess, -self.rate)]


def as_row(condition: Expr) -> Row | None:
    """A comparison as a row. So too `waiver or comparison`, if the contract has no part in the waiver."""
    if condition.op == "or":
        for waiver, demand in (condition.args, condition.args[::-1]):
            row = as_row(demand)
            if row and waiver.is_fixed and waiver.ops.isdisjoint(SHAPES):
                return Row(condition, where(waiver, 0, row.excess), row.rate, row.equal)
    if condition.op not in COMPARISONS or condition.op == "ne":
        return None
    rate = ONE if condition.op in ("ge", "gt") else -ONE
    return Row(condition, excess_of(condition), rate, condition.op == "eq")
