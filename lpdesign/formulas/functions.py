"""The words that act loss by loss, and those that speak of a contract's shape."""

from functools import reduce

from lpdesign.errors import InputError
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, as_expr, build


def exp(x: Term) -> Expr:
    """e to the power x, as in mean(exp(0.1 * retained))."""
    return build("exp", x)


def log(x: Term) -> Expr:
    """The natural logarithm, as in mean(log(100 - retained)). A contract must keep x above 0."""
    return build("log", x)


def sqrt(x: Term) -> Expr:
    """The square root, as in mean(sqrt(100 - retained)). A contract must keep x from falling below 0."""
    return build("sqrt", x)


def absolute(x: Term) -> Expr:
    """max(x, -x)."""
    return build("abs", x)


def pos(x: Term) -> Expr:
    """max(x, 0)."""
    return build("pos", x)


def minimum(a: Term, b: Term, *others: Term) -> Expr:
    """The least of the terms, loss by loss, as in cover <= min(loss, 20)."""
    return reduce(lambda least, term: build("min", least, term), (b, *others), as_expr(a))


def maximum(a: Term, b: Term, *others: Term) -> Expr:
    """The greatest of the terms, loss by loss, as in cover >= max(loss - 20, 0)."""
    return reduce(lambda greatest, term: build("max", greatest, term), (b, *others), as_expr(a))


def normal_cdf(x: Term) -> Expr:
    """P(Z <= x) for a standard normal Z."""
    return build("normal_cdf", x)


def where(condition: Expr, a: Term, b: Term) -> Expr:
    """`a` where the condition holds and `b` elsewhere; the branch not taken may be undefined."""
    return build("where", condition, a, b)


def layer(x: Term, limit: Term, attachment: Term) -> Expr:
    """min(max(x - attachment, 0), limit)."""
    return minimum(pos(as_expr(x) - attachment), limit)


def _is_word(x: object, word: Expr) -> bool:
    """Whether x is the word, or a treaty's own as in NAME.cover."""
    return x is word or (isinstance(x, Expr) and x.op == "payment" and x.value.endswith(f".{word}"))


def _of_contract(op: str, x: object) -> Expr:
    if not _is_word(x, COVER) and not _is_word(x, RETAINED):
        shares = ", or either over the loss" * (op == "slope")
        raise InputError(f"{op} takes cover or retained{shares}, not '{x}'.")
    return build(op, x)


def slope(x: Expr) -> Expr:
    """How fast `cover` or `retained` grows with the loss; infinite at a jump. For example, slope(cover) <= 0.8.

    The slope of a share may be compared with 0, as in slope(cover / loss) >= 0.
    """
    if x is COVER / LOSS or x is RETAINED / LOSS:
        return build("slope", x)
    return _of_contract("slope", x)


def convex(x: Expr) -> Expr:
    """The condition that the slope of `cover` or `retained` never falls."""
    return _of_contract("convex", x)


def layers(x: Expr) -> Expr:
    """The number of layers, each with its own share, as in layers(cover) <= 2. A cover that jumps or falls has none."""
    if not _is_word(x, COVER):
        raise InputError(f"layers takes cover, not '{x}'.")
    return build("layers", x)


def no_moral_hazard() -> Expr:
    """The condition 0 <= slope(cover) <= 1: neither the cover nor the retained loss falls as the loss grows."""
    condition = (slope(COVER) >= 0) & (slope(RETAINED) >= 0)
    return Expr(condition.op, condition.args, "no_moral_hazard()")
