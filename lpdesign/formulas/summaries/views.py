"""A summary under another law of the same loss, or under the worst of a set of laws."""

from lpdesign.errors import InputError
from lpdesign.formulas.expression import Expr, Term, as_expr, build, walk
from lpdesign.formulas.operations import OWN_VIEW
from lpdesign.formulas.summaries.base import JointLaw, Summary


def under(view: str, summary: Term) -> Expr:
    """The summary under a law of [views], as in under("heavy", tvar(retained, 0.99)).

    A summary within another is an amount of money, such as the premium, and keeps its value under the model's own loss.
    """
    if not isinstance(view, str):
        raise InputError("under takes the name of a view and then a summary, as in under(heavy, mean(retained)).")
    formula = as_expr(summary)
    if formula.per_loss or not formula.args:
        raise InputError(f"under takes a summary, such as mean(retained), not '{formula}'.")
    return viewed(formula, view, within=OWN_VIEW)


def worst(view: str, summary: Term) -> Expr:
    """The greatest value over a set of laws in [views], as in worst("doubt", tvar(retained, 0.99) + 1.2 * mean(cover)).

    The summaries that are added up in it are all taken under one law. As with `under`, a summary within another keeps
    its value under the model's own loss.
    """
    if not isinstance(view, str):
        raise InputError("worst takes the name of a view and then a summary, as in worst(doubt, mean(retained)).")
    formula = as_expr(summary)
    if formula.per_loss or formula.is_condition or not formula.args:
        raise InputError(f"worst takes a summary, such as mean(retained), not '{formula}'.")
    return build(Worst.word, formula, Expr("view", value=view))


def viewed(expr: Expr, view: str | None, within: str | None = None) -> Expr:
    """The formula with each summary that has no view under this one; or if it is inside another, under `within`."""
    if view is None or expr.op in (Under.word, Worst.word) or not expr.args:
        return expr
    if expr.is_summary:
        summary = build(expr.op, *(viewed(arg, within or view, within) for arg in expr.args))
        return build(Under.word, summary, Expr("view", value=view))
    args = [viewed(arg, view, within) for arg in expr.args]
    is_unchanged = all(new is old for new, old in zip(args, expr.args, strict=True))
    return expr if is_unchanged else build(expr.op, *args)


def view_of(expr: Expr) -> tuple[str | None, Expr]:
    """The name of the view that a summary is under, if any, and the summary itself."""
    return (expr.args[1].value, expr.args[0]) if expr.op == Under.word else (None, expr)


def summaries_within(*roots: Expr) -> list[Expr]:
    """Every summary, the inner ones first. One that is under a view comes with that view, and never bare."""
    summaries = [node for node in walk(*roots) if node.is_summary]
    wrapped = {node.args[0] for node in summaries if node.op == Under.word}
    return [node for node in summaries if node not in wrapped]


class Under(Summary):
    """Its `x` is one summary, and its second argument the view. It has that summary's curvature."""

    word = "under"
    label = "value under a view"
    is_internal = True

    def value(self, law: JointLaw) -> float:
        return law.under(self.parameter.value).number(self.x)


class Worst(Summary):
    """Its `x` is a sum of summaries, and its second argument the set of laws. It is convex where that sum is."""

    word = "worst"
    label = "worst case"
    is_internal = True

    def value(self, law: JointLaw) -> float:
        return law.worst(self.parameter.value, self.x)
