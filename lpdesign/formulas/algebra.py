"""Symbolic facts about formulas: their linear structure, derivatives and switches."""

import math

from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, as_expr, build, walk
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.formulas.words import exp, log, where

ZERO, ONE = as_expr(0.0), as_expr(1.0)


def summands(expr: Expr) -> tuple[float, dict[Expr, float]]:
    """The constant and the coefficients of `expr` as a sum of terms that are not themselves sums.

    `loss` is merged with `cover` and `retained`, so that w - loss + cover loses no digits at huge losses.
    """
    if "summands" not in expr.cache:
        terms: dict[Expr, float] = {}
        constant = _collect(expr, 1.0, terms)
        if LOSS in terms and (COVER in terms or RETAINED in terms):
            both = terms.pop(LOSS)
            for part in (COVER, RETAINED):
                terms[part] = terms.get(part, 0.0) + both
        expr.cache["summands"] = constant, {term: factor for term, factor in terms.items() if factor != 0}
    return expr.cache["summands"]


def _collect(node: Expr, factor: float, terms: dict[Expr, float]) -> float:
    if node.is_number:
        return factor * node.value if factor else 0.0
    if node.op in ("add", "sub"):
        sign = 1 if node.op == "add" else -1
        return _collect(node.args[0], factor, terms) + _collect(node.args[1], sign * factor, terms)
    if node.op == "neg":
        return _collect(node.args[0], -factor, terms)
    if node.op in ("mul", "div"):
        left, right = node.args
        if right.is_number and (node.op == "mul" or right.value != 0):
            return _collect(left, factor * right.value if node.op == "mul" else factor / right.value, terms)
        if left.is_number and node.op == "mul":
            return _collect(right, factor * left.value, terms)
    terms[node] = terms.get(node, 0.0) + factor
    return 0.0


def times(left: Term, right: Term) -> Expr:
    """A product that vanishes with either factor."""
    left, right = as_expr(left), as_expr(right)
    return ZERO if left is ZERO or right is ZERO else left * right


def total(constant: float, terms: dict[Expr, float]) -> Expr:
    return sum((times(factor, term) for term, factor in terms.items()), as_expr(constant))


def straight(expr: Expr) -> tuple[float, float, Expr] | None:
    """(a, b, rest) such that `expr` is a * loss + b * cover + rest, with a rest that is one number for all losses."""
    constant, terms = summands(expr)
    rest = {term: factor for term, factor in terms.items() if not any(term is leaf for leaf in (LOSS, COVER, RETAINED))}
    if any(term.per_loss for term in rest):
        return None
    kept = terms.get(RETAINED, 0.0)
    return terms.get(LOSS, 0.0) + kept, terms.get(COVER, 0.0) - kept, total(constant, rest)


def has_cover(expr: Expr) -> bool:
    """Whether the payment on the loss at hand enters, other than through a summary."""
    if "has_cover" not in expr.cache:
        own = expr is COVER or expr is RETAINED
        expr.cache["has_cover"] = own or (expr.per_loss and any(map(has_cover, expr.args)))
    return bool(expr.cache["has_cover"])


def has_fractional_power(expr: Expr) -> bool:
    """Whether a per-loss root, logarithm or other power that is not whole enters."""
    if "has_fractional_power" not in expr.cache:
        is_whole = expr.op != "pow" or (expr.args[1].is_number and expr.args[1].value % 1 == 0)
        own = expr.op in ("sqrt", "log") or not is_whole
        expr.cache["has_fractional_power"] = expr.per_loss and (own or any(map(has_fractional_power, expr.args)))
    return bool(expr.cache["has_fractional_power"])


def is_affine_in_cover(expr: Expr) -> bool:
    """Whether `expr` is a(loss) + b(loss) * cover, its summaries held fixed."""
    if not has_cover(expr) or not expr.args:
        return True
    first, last = expr.args[0], expr.args[-1]
    allowed = {
        "mul": not (has_cover(first) and has_cover(last)),
        "div": not has_cover(last),
        "where": not has_cover(first),
    }.get(expr.op, expr.op in ("add", "sub", "neg"))
    return allowed and all(map(is_affine_in_cover, expr.args))


def magnitude(excess: Expr) -> Expr:
    """A lone mean that is compared with zero has no size but that of what it adds up. Anything else gives 0."""
    constant, terms = summands(excess)
    if constant or len(terms) != 1 or next(iter(terms)).op != "mean":
        return ZERO
    ((term, factor),) = terms.items()
    constant, inner = summands(term.args[0])
    return abs(factor) * build("mean", total(abs(constant), {abs(each): abs(own) for each, own in inner.items()}))


def is_never_negative(expr: Expr) -> bool:
    """Whether its form alone shows that `expr` is at least 0."""
    if expr.op == "where":
        return all(map(is_never_negative, expr.args[1:]))
    if expr.op in ("add", "sub", "neg") or expr.is_number:
        constant, terms = summands(expr)
        return constant >= 0 and all(factor > 0 and is_never_negative(term) for term, factor in terms.items())
    if expr.op in ("mul", "div", "min"):
        return all(map(is_never_negative, expr.args))
    if expr.op == "pow" and expr.args[1].is_number and expr.args[1].value % 2 == 0:
        return True
    return expr.op in _NEVER_NEGATIVE or (bool(expr.args) and expr.op != "log" and is_never_negative(expr.args[0]))


_NEVER_NEGATIVE = frozenset(
    [
        "loss",
        "cover",
        "retained",
        "exp",
        "sqrt",
        "abs",
        "pos",
        "normal_cdf",
        "prob",
        "variance",
        "semivariance",
        "std",
        "norm",
    ]
)


def derivative(expr: Expr, seeds: dict[Expr, Term]) -> Expr:
    """The derivative of `expr`, given those of some of its nodes. Other leaves and summaries are constants."""
    found = {node: as_expr(seed) for node, seed in seeds.items()}
    for node in walk(expr, into_summaries=False):
        if node not in found:
            inner = [found.get(arg, ZERO) for arg in node.args]
            constant = node.is_condition or node.op not in _DIFFERENTIABLE or all(part is ZERO for part in inner)
            found[node] = ZERO if constant else _chain_rule(node, inner)
    return found[expr]


def by_cover(expr: Expr) -> Expr:
    """The derivative with respect to the payment on the loss at hand."""
    if "by_cover" not in expr.cache:
        expr.cache["by_cover"] = derivative(expr, {COVER: 1.0, RETAINED: -1.0})
    return expr.cache["by_cover"]


_DIFFERENTIABLE = frozenset(
    ["add", "sub", "neg", "mul", "div", "pow", "exp", "log", "sqrt", "abs", "pos", "min", "max", "normal_cdf", "where"]
)


def _chain_rule(node: Expr, inner: list[Expr]) -> Expr:
    a, b, da, db = node.args[0], node.args[-1], inner[0], inner[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return build(node.op, *inner)
        case "mul":
            return times(da, b) + times(a, db)
        case "div":
            return (da - times(node, db)) / b
        case "pow":
            return times(times(b, a ** (b - 1)), da) + times(node * log(a), db)
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sqrt":
            return 0.5 * a**-0.5 * da
        case "normal_cdf":
            return exp(-0.5 * a**2) / math.sqrt(2 * math.pi) * da
        case "abs":
            return where(a >= 0, da, -da)
        case "pos":
            return where(a > 0, da, 0)
        case "where":
            return where(a, inner[1], db)
    return where(a >= b, da, db) if node.op == "max" else where(a <= b, da, db)


def centres(*roots: Expr) -> list[float]:
    """Losses around which a power or a bell curve can change faster than any grid sees, as in (loss - 7)**2."""
    found = set()
    for node in walk(*roots, into_summaries=False):
        if node.op in ("pow", "normal_cdf") and node.per_loss and node.args[0].is_fixed:
            line = straight(node.args[0])
            if line and line[0] and line[2].is_number and -line[2].value / line[0] > 0:
                found.add(-line[2].value / line[0])
    return sorted(found)


def switches(*roots: Expr) -> list[Expr]:
    """The terms whose change of sign puts a kink or a jump into the formulas, inner ones first."""
    found: dict[Expr, None] = {}
    for node in walk(*roots, into_summaries=False):
        if node.op in ("abs", "pos"):
            found[node.args[0]] = None
        elif node.op in ("min", "max") or node.op in COMPARISONS:
            found[node.args[0] - node.args[1]] = None
    return [switch for switch in found if not switch.is_number]
