"""The constraints on the treaty."""

from lpdesign.errors import UnsupportedError
from lpdesign.formulas.expression import Expr, substitute, walk
from lpdesign.formulas.words import mean, sqrt


def in_means(condition: Expr) -> Expr:
    """A condition on the treaty with its variances written as means, which is all that the method can follow."""
    for node in walk(condition):
        if node.is_summary and (
            node.op not in ("mean", "variance", "std")
            or condition.per_loss
            or any(each.is_summary for each in walk(node.args[0]))
        ):
            raise UnsupportedError(
                f"'{node}' cannot be used in '{condition}'. The treaty takes limits for every loss, slope "
                "constraints, and constraints on means and variances of the ceded and retained sums."
            )
    spreads = {
        node: mean((node.args[0] - mean(node.args[0])) ** 2)
        for node in walk(condition)
        if node.op in ("variance", "std")
    }
    return substitute(
        condition, {node: square if node.op == "variance" else sqrt(square) for node, square in spreads.items()}
    )
