"""Symbolic facts about formulas: their linear structure, derivatives and switches."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, as_expr, build, remembered, walk
from lpdesign.formulas.functions import exp, log, where
from lpdesign.formulas.operations import COMPARISONS, ELEMENTWISE, PAYMENTS

ZERO, ONE = as_expr(0.0), as_expr(1.0)
SUMS = ("add", "sub", "neg")
_LONGEST_CHAIN = 16

Terms = dict[Expr, float]


@remembered
def summands(expr: Expr) -> tuple[float, Mapping[Expr, float]]:
    """The constant and the coefficients of `expr` as a sum of terms that are not themselves sums.

    `loss` is merged with `cover` and `retained`, so that w - loss + cover loses no digits at huge losses.
    """
    terms: Terms = {}
    constant = _collect(expr, 1.0, terms)
    if LOSS in terms and (COVER in terms or RETAINED in terms):
        both = terms.pop(LOSS)
        for part in (COVER, RETAINED):
            terms[part] = terms.get(part, 0.0) + both
    return constant, {term: factor for term, factor in terms.items() if factor != 0}


def _collect(node: Expr, factor: float, terms: Terms) -> float:
    """Add factor * node to the terms, and give its constant part."""
    match node.op, node.args:
        case "number", _:
            return factor * node.value if factor else 0.0
        case "add", (left, right):
            return _collect(left, factor, terms) + _collect(right, factor, terms)
        case "sub", (left, right):
            return _collect(left, factor, terms) + _collect(right, -factor, terms)
        case "neg", (inner,):
            return _collect(inner, -factor, terms)
        case "mul", (left, right) if right.is_number:
            return _collect(left, factor * right.value, terms)
        case "mul", (left, right) if left.is_number:
            return _collect(right, factor * left.value, terms)
        case "div", (left, right) if right.is_number and right.value != 0:
            return _collect(left, factor / right.value, terms)
    terms[node] = terms.get(node, 0.0) + factor
    return 0.0


def smaller_and_larger(inequality: Expr) -> tuple[Expr, Expr]:
    """The sides of an inequality, whichever way round it is written. Those of an equality keep their order."""
    left, right = inequality.args
    return (right, left) if inequality.op in ("ge", "gt") else (left, right)


def times(left: Term, right: Term) -> Expr:
    """A product that vanishes with either factor."""
    left, right = as_expr(left), as_expr(right)
    return ZERO if left is ZERO or right is ZERO else left * right


def total(constant: float, terms: Mapping[Expr, float]) -> Expr:
    """The formula with these summands."""
    return added([as_expr(constant), *(times(factor, term) for term, factor in terms.items())])


def added(terms: Sequence[Expr]) -> Expr:
    """The sum of the terms. A long one is added in halves, which keeps the tree shallow."""
    if len(terms) <= _LONGEST_CHAIN:
        return sum(terms, ZERO)
    middle = len(terms) // 2
    return added(terms[:middle]) + added(terms[middle:])


def partitioned(terms: Mapping[Expr, float], test: Callable[[Expr], bool]) -> tuple[Terms, Terms]:
    """The summands that pass the test, and the others, each with its coefficient."""
    passing = {term: factor for term, factor in terms.items() if test(term)}
    return passing, {term: factor for term, factor in terms.items() if term not in passing}


def isolated(equality: Expr, is_wanted: Callable[[Expr], bool]) -> tuple[Expr, Expr] | None:
    """A wanted summand that occurs nowhere else in the equality, and the formula that it must equal."""
    constant, terms = summands(equality.args[0] - equality.args[1])
    for term in filter(is_wanted, terms):
        rest = total(constant, {other: factor for other, factor in terms.items() if other is not term})
        if not occurs_in(term, rest):
            return term, rest / -terms[term]
    return None


def separated(expr: Expr) -> tuple[Expr, Expr]:
    """The summands that vary from loss to loss, and those that are one number for all losses."""
    constant, terms = summands(expr)
    varying, level = partitioned(terms, lambda term: term.per_loss)
    return total(0.0, varying), total(constant, level)


class Straight(NamedTuple):
    """The term per_loss * loss + per_cover * cover + rest, with a rest that is one number for all losses."""

    per_loss: float
    per_cover: float
    rest: Expr


def straight(expr: Expr) -> Straight | None:
    """The term's rates in the loss and the cover, if it is straight in both."""
    constant, terms = summands(expr)
    rest = {term: factor for term, factor in terms.items() if term.op not in ("loss", "cover", "retained")}
    if any(term.per_loss for term in rest):
        return None
    kept = terms.get(RETAINED, 0.0)
    return Straight(terms.get(LOSS, 0.0) + kept, terms.get(COVER, 0.0) - kept, total(constant, rest))


def straight_in_cover(expr: Expr) -> Straight | None:
    """The same, if the cover enters too."""
    line = straight(expr)
    if line is None or line.per_cover == 0:
        return None
    return line


def zero_of(expr: Expr) -> float | None:
    """The loss at which a straight term of the loss and plain numbers is 0."""
    line = straight(expr)
    if line is None or line.per_loss == 0 or not line.rest.is_number:
        return None
    return -line.rest.value / line.per_loss


def cover_given_by(condition: Expr) -> Expr | None:
    """The formula of the loss and the scalars to which an equality for every loss sets the cover, if it does."""
    if condition.op != "eq" or not condition.per_loss:
        return None
    constant, terms = summands(condition.args[0] - condition.args[1])
    parts, others = partitioned(terms, lambda term: term is COVER or term is RETAINED)
    kept = parts.get(RETAINED, 0.0)
    rate = parts.get(COVER, 0.0) - kept
    if rate == 0 or any(term.on_contract for term in others):
        return None
    return -(total(constant, others) + times(kept, LOSS)) / rate


@remembered
def has_cover(expr: Expr) -> bool:
    """Whether the payment on the loss at hand enters, other than through a summary."""
    return expr.op in PAYMENTS or (expr.per_loss and any(map(has_cover, expr.args)))


@remembered
def depends_on_summary(expr: Expr) -> bool:
    """Whether a scalar, or a summary of the contract, enters."""
    return any(not node.per_loss and not node.is_fixed for node in walk(expr, into_summaries=False))


@remembered
def has_fractional_power(expr: Expr) -> bool:
    """Whether a per-loss root, logarithm, pole or power that is not whole enters."""
    if not expr.per_loss:
        return False
    if expr.op == "pow" and not (expr.args[1].is_number and expr.args[1].value % 1 == 0):
        return True
    return expr.op in ("sqrt", "log", "positive") or any(map(has_fractional_power, expr.args))


@remembered
def is_affine_in_cover(expr: Expr) -> bool:
    """Whether `expr` is a(loss) + b(loss) * cover, its summaries held fixed."""
    if not has_cover(expr) or not expr.args:
        return True
    match expr.op, expr.args:
        case "mul", (left, right):
            is_linear = not (has_cover(left) and has_cover(right))
        case "div", (_, divisor):
            is_linear = not has_cover(divisor)
        case "where", (test, _, _):
            is_linear = not has_cover(test)
        case _:
            is_linear = expr.op in SUMS
    return is_linear and all(map(is_affine_in_cover, expr.args))


def is_affine(expr: Expr) -> bool:
    """Whether the formula is a(loss) + b(loss) * cover, with nothing else to choose in it."""
    return is_affine_in_cover(expr) and not depends_on_summary(expr)


def exponents_in(expr: Expr) -> list[Expr]:
    """Each z that varies from loss to loss and stands as exp(z), or as a power of a number."""
    nodes = [node for node in walk(expr, into_summaries=False) if node.per_loss]
    powers = [log(node.args[0]) * node.args[1] for node in nodes if node.op == "pow" and not node.args[0].per_loss]
    return powers + [node.args[0] for node in nodes if node.op == "exp"]


def occurs_in(part: Expr, root: Expr) -> bool:
    """Whether the part is the root, or lies anywhere below it."""
    return any(node is part for node in walk(root))


def summaries_in(*roots: Expr) -> list[Expr]:
    """The outermost summaries that depend on the contract."""
    return [node for node in walk(*roots, into_summaries=False) if node.is_summary and node.on_contract]


def derivative(expr: Expr, seeds: dict[Expr, Term]) -> Expr:
    """The derivative of `expr`, given those of some of its nodes. Other leaves and summaries are constants."""
    found = {node: as_expr(seed) for node, seed in seeds.items()}
    for node in walk(expr, into_summaries=False):
        if node not in found:
            inner = [found.get(arg, ZERO) for arg in node.args]
            constant = node.is_condition or node.op not in ELEMENTWISE or all(part is ZERO for part in inner)
            found[node] = ZERO if constant else _chain_rule(node, inner)
    return found[expr]


@remembered
def by_cover(expr: Expr) -> Expr:
    """The derivative with respect to the payment on the loss at hand."""
    return derivative(expr, {COVER: 1.0, RETAINED: -1.0})


@remembered
def by_loss(expr: Expr) -> Expr:
    """The derivative of a formula of the loss alone."""
    return derivative(expr, {LOSS: 1.0})


def _chain_rule(node: Expr, inner: list[Expr]) -> Expr:
    a, b = node.args[0], node.args[-1]
    da, db = inner[0], inner[-1]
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
        case "positive":
            return da
        case "abs":
            return where(a >= 0, da, -da)
        case "pos":
            return where(a > 0, da, 0)
        case "where":
            return where(a, inner[1], db)
        case "max":
            return where(a >= b, da, db)
        case "min":
            return where(a <= b, da, db)
    raise NotImplementedError(f"'{node.op}' has no derivative.")


def centres(*roots: Expr) -> list[float]:
    """Losses around which a power or a bell curve can change faster than any grid sees, as in (loss - 7)**2."""
    found = set()
    for node in walk(*roots, into_summaries=False):
        if node.op in ("pow", "normal_cdf") and node.per_loss and node.args[0].is_fixed:
            zero = zero_of(node.args[0])
            if zero is not None and zero > 0:
                found.add(zero)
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
