"""What the form of a formula alone shows of its sign and size."""

from lpdesign.formulas.algebra import SUMS, ZERO, summands, total
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.summaries import is_expectation, is_probability, summary_of, view_of, viewed
from lpdesign.formulas.summaries.expectations import mean

_NEVER_NEGATIVE = frozenset(["loss", "cover", "retained", "exp", "sqrt", "abs", "pos", "positive", "normal_cdf"])


def is_never_negative(expr: Expr) -> bool:
    """Whether its form alone shows that `expr` is at least 0."""
    if expr.is_summary:
        summary = summary_of(expr)
        return summary.is_never_negative or (summary.is_internal and is_never_negative(summary.x))
    if expr.op in SUMS or expr.is_number:
        constant, terms = summands(expr)
        return constant >= 0 and all(factor > 0 and is_never_negative(term) for term, factor in terms.items())
    match expr.op, expr.args:
        case "where", (_, *branches):
            return all(map(is_never_negative, branches))
        case "mul" | "div" | "min", args:
            return all(map(is_never_negative, args))
        case "max", args:
            return any(map(is_never_negative, args))
        case "pow", (base, power):
            return (power.is_number and power.value % 2 == 0) or is_never_negative(base)
    return expr.op in _NEVER_NEGATIVE


def magnitude(excess: Expr) -> Expr:
    """A lone mean that is compared with zero has no size but that of what it adds up. Anything else gives 0."""
    constant, terms = summands(excess)
    if constant or len(terms) != 1:
        return ZERO
    ((term, factor),) = terms.items()
    view, term = view_of(term)
    if not is_expectation(term) or is_probability(term):
        return ZERO
    constant, inner = summands(term.args[0])
    sizes = {abs(each): abs(own) for each, own in inner.items()}
    return abs(factor) * viewed(mean(total(abs(constant), sizes)), view)
