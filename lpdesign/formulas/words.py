"""The functions of the language, for Python and for text alike."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from lpdesign.errors import InputError
from lpdesign.formulas.expression import CHANCE, COVER, RETAINED, Expr, Term, as_expr, build


def exp(x: Term) -> Expr:
    """The exponential function."""
    return build("exp", x)


def log(x: Term) -> Expr:
    """The natural logarithm."""
    return build("log", x)


def sqrt(x: Term) -> Expr:
    """The square root."""
    return build("sqrt", x)


def absolute(x: Term) -> Expr:
    """The absolute value."""
    return build("abs", x)


def pos(x: Term) -> Expr:
    """max(x, 0)."""
    return build("pos", x)


def minimum(a: Term, b: Term, *others: Term) -> Expr:
    """The least of the terms, loss by loss."""
    return reduce(lambda least, term: build("min", least, term), (b, *others), as_expr(a))


def maximum(a: Term, b: Term, *others: Term) -> Expr:
    """The greatest of the terms, loss by loss."""
    return reduce(lambda greatest, term: build("max", greatest, term), (b, *others), as_expr(a))


def normal_cdf(x: Term) -> Expr:
    """The standard normal distribution function."""
    return build("normal_cdf", x)


def where(condition: Expr, a: Term, b: Term) -> Expr:
    """`a` where the condition holds and `b` elsewhere; the branch not taken may be undefined."""
    return build("where", condition, a, b)


def layer(x: Term, limit: Term, attachment: Term) -> Expr:
    """min(max(x - attachment, 0), limit)."""
    return minimum(pos(as_expr(x) - attachment), limit)


def mean(x: Term) -> Expr:
    """E[x]."""
    return build("mean", x)


def variance(x: Term) -> Expr:
    """E[(x - E[x])^2]; for a sample, with divisor n."""
    return build("variance", x)


def std(x: Term) -> Expr:
    """The root of the variance."""
    return build("std", x)


def semivariance(x: Term) -> Expr:
    """The upper semivariance, E[max(x - E[x], 0)^2]."""
    return build("semivariance", x)


def prob(condition: Expr) -> Expr:
    """The probability that the condition holds."""
    return build("prob", condition)


# The name of each summary's parameter, its allowed values in words, and the test of them.
PARAMETERS: dict[str, tuple[str, str, Callable[[float], bool]]] = {
    "value_at_risk": ("level", "above 0 and below 1 (write 99% as 0.99)", lambda level: 0 < level < 1),
    "tvar": ("level", "at least 0 and below 1 (write 99% as 0.99)", lambda level: 0 <= level < 1),
    "wang": ("shift", "between -10 and 10", lambda shift: abs(shift) <= 10),
    "proportional_hazard": ("power", "above 0", lambda power: 0 < power < float("inf")),
    "esscher": ("a", "finite", lambda a: abs(a) < float("inf")),
    "entropic": ("a", "finite and not 0", lambda a: 0 < abs(a) < float("inf")),
}


def check_parameter(op: str, value: float) -> None:
    name, allowed, test = PARAMETERS[op]
    if not test(value):
        raise InputError(f"{op}: {name} must be {allowed}, not {value:g}.")


def _with_parameter(op: str, x: Term, parameter: Term) -> Expr:
    given = as_expr(parameter)
    if given.per_loss or given.on_contract:
        raise InputError(f"{op}: {PARAMETERS[op][0]} must be a number, not '{given}'. It is the second argument.")
    if given.is_number:
        check_parameter(op, given.value)
    return build(op, x, given)


def value_at_risk(x: Term, level: Term) -> Expr:
    """The lower quantile: the least z with P(x <= z) >= level."""
    return _with_parameter("value_at_risk", x, level)


def tvar(x: Term, level: Term) -> Expr:
    """The mean of the quantiles above the level."""
    return _with_parameter("tvar", x, level)


def wang(x: Term, shift: Term) -> Expr:
    """The integral of Phi(Phi^-1(S) + shift), S being the survival function of x."""
    return _with_parameter("wang", x, shift)


def proportional_hazard(x: Term, power: Term) -> Expr:
    """The integral of S^power, S being the survival function of x."""
    return _with_parameter("proportional_hazard", x, power)


def distortion(x: Term, g: Callable[[Expr], Term]) -> Expr:
    """The integral of g(S), for a function g that rises from g(0) = 0 to g(1) = 1."""
    if not callable(g):
        raise InputError('distortion: g must be a function. Define "g(s)" = "sqrt(s)" and write distortion(cover, g).')
    body = as_expr(g(CHANCE))
    if body.per_loss or body.on_contract:
        raise InputError(f"distortion: g may depend only on its argument, not be '{body}'.")
    return build("distortion", x, body)


def esscher(x: Term, a: Term) -> Expr:
    """E[x exp(a x)] / E[exp(a x)]."""
    return _with_parameter("esscher", x, a)


def entropic(x: Term, a: Term) -> Expr:
    """log(E[exp(a x)]) / a."""
    return _with_parameter("entropic", x, a)


def _of_contract(op: str, x: Any) -> Expr:
    if x is not COVER and x is not RETAINED:
        raise InputError(f"{op} takes cover or retained, not '{x}'.")
    return build(op, x)


def slope(x: Expr) -> Expr:
    """How fast `cover` or `retained` grows with the loss; infinite at a jump."""
    return _of_contract("slope", x)


def convex(x: Expr) -> Expr:
    """The condition that the slope of `cover` or `retained` never falls."""
    return _of_contract("convex", x)


def layers(x: Expr) -> Expr:
    """The number of layers in the cover, each with its own share. A cover that jumps or falls has no such number."""
    if x is not COVER:
        raise InputError(f"layers takes cover, not '{x}'.")
    return build("layers", x)


def no_moral_hazard() -> Expr:
    """The condition that neither the cover nor the retained loss falls as the loss grows."""
    condition = (slope(COVER) >= 0) & (slope(RETAINED) >= 0)
    condition.cache["label"] = "no_moral_hazard()"
    return condition


WORDS: dict[str, Callable[..., Expr]] = {
    word.__name__: word  # type: ignore[misc]
    for word in (
        *(exp, log, sqrt, pos, normal_cdf, where, layer, mean, variance, std, semivariance, prob, value_at_risk),
        *(tvar, wang, proportional_hazard, distortion, esscher, entropic, slope, convex, layers, no_moral_hazard),
    )
} | {"abs": absolute, "min": minimum, "max": maximum, "cvar": tvar}
