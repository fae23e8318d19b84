"""Formulas written back as text."""

from collections.abc import Sequence
from typing import Any, Protocol

from lpdesign.formulas.operations import COMPARISONS, OWN_VIEW

# Each operator's symbol, and how tightly it binds.
_INFIX = {"or": ("or", 1), "and": ("and", 2), "add": ("+", 4), "sub": ("-", 4), "mul": ("*", 5), "div": ("/", 5)}
_INFIX |= {op: (symbol, 3) for op, symbol in COMPARISONS.items()} | {"pow": ("**", 7)}
_NEGATION, _ATOM = 6, 8


class Printable(Protocol):
    """What printing needs of a formula."""

    op: str
    value: Any

    @property
    def args(self) -> Sequence["Printable"]:
        """The operands."""


def _binding(node: Printable) -> int:
    if node.op == "positive":
        return _binding(node.args[0])
    if node.op == "neg" or (node.op == "number" and node.value < 0):
        return _NEGATION
    return _INFIX[node.op][1] if node.op in _INFIX else _ATOM


def _operand(node: Printable, least: int) -> str:
    return written(node) if _binding(node) >= least else f"({written(node)})"


def written(node: Printable) -> str:
    """The formula as a user would type it, with no more brackets than it needs."""
    if isinstance(node.value, str):
        return node.value
    if node.op == "number":
        return f"{node.value:.12g}"
    if node.op == "truth":
        return "0 == 0" if node.value else "0 == 1"
    if node.op == "positive":
        return written(node.args[0])
    if node.op in ("under", "worst"):
        summary, view = map(written, node.args)
        return summary if view == OWN_VIEW else f"{node.op}({view}, {summary})"
    if node.op == "neg":
        return "-" + _operand(node.args[0], _NEGATION)
    if node.op == "add" and (text := _operand(node.args[1], _INFIX["mul"][1])).startswith("-"):
        return f"{_operand(node.args[0], _INFIX['add'][1])} - {text[1:].removeprefix('1 * ')}"
    if node.op in _INFIX:
        symbol, binding = _INFIX[node.op]
        left, right = (binding + 1, binding) if node.op == "pow" else (binding, binding + 1)
        return f"{_operand(node.args[0], left)} {symbol} {_operand(node.args[1], right)}"
    if node.args:
        return f"{node.op}({', '.join(map(written, node.args))})"
    return node.op
