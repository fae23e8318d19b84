"""Whether a formula rises or falls with a term in it, by interval arithmetic on its derivative."""

from lpdesign.formulas.algebra import ZERO, derivative, occurs_in, summaries_in
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.summaries import is_expectation
from lpdesign.solvers.core.intervals import Intervals
from lpdesign.solvers.core.rows import Row


def wanted_side(summary: Expr, objective: Expr, rows: list[Row], ranges: Intervals) -> int:
    """1 if a smaller value of the summary never harms, -1 if a larger one never does, else 0."""
    roots = [objective, *(side.excess for row in rows for side in row.sides())]
    sides = {_side_in(root, summary, ranges) for root in roots if occurs_in(summary, root)}
    return sides.pop() if len(sides) == 1 else 0


def _side_in(root: Expr, summary: Expr, ranges: Intervals) -> int:
    """1 if the formula rises with the summary, -1 if it falls, 0 if that cannot be told."""
    holders = [each for each in summaries_in(root) if each is not summary and occurs_in(summary, each)]
    sides = {_trend(root, each, ranges) * _side_within(each, summary, ranges) for each in holders}
    if not holders or derivative(root, {summary: 1.0}) is not ZERO:
        sides.add(_trend(root, summary, ranges))
    return sides.pop() if len(sides) == 1 else 0


def _trend(root: Expr, part: Expr, ranges: Intervals) -> int:
    """The sign of the formula's derivative by a part of it, or 0 if it has no one sign."""
    low, high = ranges.of(derivative(root, {part: 1.0}))
    return int(low >= 0) - int(high <= 0)


def _side_within(holder: Expr, summary: Expr, ranges: Intervals) -> int:
    """How a mean moves with a summary in its term, as a utility does with the premium. No derivative shows a jump."""
    term = holder.args[0]
    may_jump = any(node.is_condition and occurs_in(summary, node) for node in walk(term, into_summaries=False))
    return _side_in(term, summary, ranges) if is_expectation(holder) and not may_jump else 0
