"""Formulas, laws and contracts as the source of a script. A user's names and texts appear in it only as strings."""

import math
from collections.abc import Callable, Iterator

from lpdesign.contracts.checks import excess_of, share_trends
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import smaller_and_larger
from lpdesign.formulas.expression import COVER, Expr
from lpdesign.formulas.operations import COMPARISONS, SHAPES
from lpdesign.losses.density import Density, MixedDensity, Shifted
from lpdesign.losses.families import Gamma, Hazard, Lognormal
from lpdesign.reporting.standalone import Law

# Each operator's symbol, and how tightly it binds in Python.
_INFIX = {"or": ("|", 1), "and": ("&", 2), "add": ("+", 3), "sub": ("-", 3), "mul": ("*", 4), "div": ("/", 4)}
_NEGATION, _ATOM = 5, 6
_FUNCTIONS = {op: f"np.{op}" for op in ("exp", "log", "sqrt", "abs", "where")} | {
    "pow": "np.power",
    "min": "np.minimum",
    "max": "np.maximum",
    "pos": "pos",
    "normal_cdf": "special.ndtr",
}
_LEAVES = {"loss": "loss", "cover": "cover", "retained": "retained", "chance": "s"}
_ON_GRID = {"loss": "law.grid", "cover": "contract(law.grid)", "retained": "(law.grid - contract(law.grid))"}
_BESIDE_SLOPES = {name: f"{text}[1:]" for name, text in _ON_GRID.items()}

ScipyLaw = tuple[float, str, dict[str, float]]


def cannot_state(what: str) -> InputError:
    """The refusal of a script."""
    return InputError(f"A script cannot state {what}. Write the report as .html or .tex.")


def literal(value: float) -> str:
    """A number with all its digits."""
    return repr(float(value)).removesuffix(".0").replace("inf", "np.inf")


def source(node: Expr, leaves: dict[str, str] = _LEAVES, least: int = 0) -> str:
    """A formula in NumPy, in brackets if it binds less tightly than `least`."""
    text, binding = _written(node, leaves)
    return text if binding >= least else f"({text})"


def _written(node: Expr, leaves: dict[str, str]) -> tuple[str, int]:
    op, args = node.op, node.args
    if op == "number":
        return literal(node.value), _NEGATION if node.value < 0 else _ATOM
    if op == "positive":
        return f"np.where({source(args[0], leaves)} > 0, {source(args[0], leaves)}, np.nan)", _ATOM
    if op == "neg":
        return f"-{source(args[0], leaves, _NEGATION)}", _NEGATION
    if op in _INFIX:
        symbol, binding = _INFIX[op]
        return f"{source(args[0], leaves, binding)} {symbol} {source(args[1], leaves, binding + 1)}", binding
    if op in COMPARISONS:
        left, right = (source(each, leaves) for each in args)
        size = ", loss" if node.on_contract and node.per_loss and leaves is _LEAVES else ""
        above, below = f"exceeds({left}, {right}{size})", f"exceeds({right}, {left}{size})"
        forms = {"gt": above, "lt": below, "le": f"~{above}", "ge": f"~{below}", "ne": f"({above} | {below})"}
        return forms.get(op, f"~({above} | {below})"), _NEGATION
    return _call(node, leaves), _ATOM


def _call(node: Expr, leaves: dict[str, str]) -> str:
    op = node.op
    if op in leaves:
        return leaves[op]
    if op == "truth":
        return f"np.{bool(node.value)}_"
    if op == "scalar":
        return f"value[{node.value!a}]"
    if op == "slope":
        return f"law.slope({source(node.args[0], _ON_GRID)})"
    if op in _FUNCTIONS:
        return f"{_FUNCTIONS[op]}({', '.join(source(each, leaves) for each in node.args)})"
    if not node.is_summary or not hasattr(Law, op):
        raise cannot_state(f"'{node}'")
    between = ", lambda s: " if op == "distortion" else ", "
    return f"law.{op}({between.join(map(source, node.args))})"


def contract_source(contract: Contract | Expr) -> str:
    """The body of a function of the losses x. A summary within it is still one of the law."""
    if isinstance(contract, Expr):
        return f"    return {source(contract, _LEAVES | {'loss': 'x'})} + 0 * x"
    rows = ["(x <= 0, 0),"]
    for segment, (intercept, slope) in zip(contract.segments, contract.lines, strict=True):
        payment = f"{literal(intercept)} + {literal(slope)} * x" if slope else literal(intercept)
        rows.append(f"(x <= {literal(segment.end)}, {payment}),")
    return "\n".join(
        ["    cases = [", *(f"        {row}" for row in rows), "    ]", "    return np.select(*zip(*cases))"]
    )


def requirement_source(condition: Expr, slack_of: Callable[[Expr], float]) -> str:
    """Whether a constraint is met. `slack_of` gives the error allowed in a comparison of two numbers."""
    if condition.op in ("and", "or"):
        left, right = (requirement_source(each, slack_of) for each in condition.args)
        return f"({left} {_INFIX[condition.op][0]} {right})"
    if condition.op == "convex":
        return f"never_falls(law.slope({_ON_GRID[condition.args[0].op]}))"
    if trends := share_trends(condition):
        shares = f"law.grid[1:] * law.slope({_ON_GRID[COVER.op]} / law.grid)"
        return " & ".join(f"at_most(0, {'-' * (trend < 0)}{shares}, 1e-6)" for trend in sorted(trends))
    is_shape = not condition.ops.isdisjoint(SHAPES)
    if (
        condition.op not in COMPARISONS
        or condition.op == "ne"
        or (condition.is_fixed and condition.per_loss and not is_shape)
    ):
        return source(condition, least=_NEGATION)
    smaller, larger = (source(each, _BESIDE_SLOPES if is_shape else _LEAVES) for each in smaller_and_larger(condition))
    within = "1e-6" if is_shape else "1e-7 * loss" if condition.per_loss else f"{slack_of(excess_of(condition)):.1e}"
    return f"{'equal' if condition.op == 'eq' else 'at_most'}({smaller}, {larger}, {within})"


def scipy_laws(density: Density, weight: float, shift: float = 0.0) -> Iterator[ScipyLaw]:
    """The parts of a density: the weight of each, and its name and arguments in scipy.stats."""
    moved = {"loc": shift} if shift else {}
    match density:
        case MixedDensity():
            for part, share in density.parts:
                yield from scipy_laws(part, weight * share, shift)
        case Shifted():
            yield from scipy_laws(density.original, weight, shift + density.amount)
        case Gamma():
            yield weight, "gamma", {"a": density.shape, "scale": density.scale, **moved}
        case Lognormal():
            yield weight, "lognorm", {"s": density.sigma, "scale": math.exp(density.mu), **moved}
        case Hazard():
            name, arguments = _hazard_law(density)
            yield weight, name, arguments | ({"loc": shift + density.low} if shift + density.low else {})
        case _:
            raise cannot_state("a loss that is grouped, spliced, a table of events, or a law given in Python")


def _hazard_law(law: Hazard) -> tuple[str, dict[str, float]]:
    if law.power == 1:
        name = {0: "expon", -1: "uniform"}.get(law.tail)  # type: ignore[call-overload]
        return (name, {"scale": law.scale}) if name else ("genpareto", {"c": law.tail, "scale": law.scale})
    if law.tail == 0:
        return "weibull_min", {"c": law.power, "scale": law.scale}
    return "burr12", {"c": law.power, "d": 1 / law.tail, "scale": law.scale * law.tail ** (-1 / law.power)}
