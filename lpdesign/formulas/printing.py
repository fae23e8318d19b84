"""Formulas written back as text."""

from lpdesign.formulas.expression import Expr
from lpdesign.formulas.operations import COMPARISONS

_INFIX = {"or": ("or", 1), "and": ("and", 2), "add": ("+", 4), "sub": ("-", 4), "mul": ("*", 5), "div": ("/", 5)}
_INFIX |= {op: (symbol, 3) for op, symbol in COMPARISONS.items()} | {"pow": ("**", 7)}
_NEGATION, _ATOM = 6, 8


def _binding(node: Expr) -> int:
    if node.op == "neg" or (node.is_number and node.value < 0):
        return _NEGATION
    return _INFIX[node.op][1] if node.op in _INFIX else _ATOM


def _operand(node: Expr, least: int) -> str:
    return written(node) if _binding(node) >= least else f"({written(node)})"


def written(node: Expr) -> str:
    if "label" in node.cache:
        return str(node.cache["label"])
    if node.is_number:
        return f"{node.value:.12g}"
    if node.op == "truth":
        return "0 == 0" if node.value else "0 == 1"
    if node.op == "neg":
        return "-" + _operand(node.args[0], _NEGATION)
    if node.op in _INFIX:
        symbol, binding = _INFIX[node.op]
        left, right = (binding + 1, binding) if node.op == "pow" else (binding, binding + 1)
        return f"{_operand(node.args[0], left)} {symbol} {_operand(node.args[1], right)}"
    if node.args:
        return f"{node.op}({', '.join(map(written, node.args))})"
    return str(node.value if node.op == "scalar" else node.op)
