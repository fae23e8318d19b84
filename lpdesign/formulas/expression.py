"""The expression tree. Equal formulas are one object, so identity serves as structural equality."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from lpdesign.arrays import Numbers
from lpdesign.errors import InputError
from lpdesign.formulas.operations import (
    AMOUNTS,
    COMPARISONS,
    CONDITIONS,
    ELEMENTWISE,
    INEQUALITIES,
    NOT_SUMMARIES,
    PAYMENTS,
    SHAPES,
    compare,
)
from lpdesign.formulas.printing import written

MOST_TERMS = 20_000
DEEPEST = 120

# Facts about a formula are remembered beside it, never on it, since equal formulas are one object.
remembered = lru_cache(maxsize=MOST_TERMS)

_INTERNED: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


class Expr:
    """A number, a per-loss term or a condition. Build it with operators and the functions of `lpdesign`."""

    op: str
    args: tuple[Expr, ...]
    value: Any  # of a number or a truth; the name of a scalar, an amount, a payment or a named condition
    size: int
    depth: int
    is_summary: bool  # turns a term that varies from loss to loss into one number
    per_loss: bool  # varies from loss to loss
    on_contract: bool  # depends on the contract
    ops: frozenset[str]  # every operation at or below this node

    __array_ufunc__ = None  # makes NumPy numbers defer to the reflected operators

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: object = None) -> Expr:
        key = (op, value, *map(id, args))
        known = _INTERNED.get(key)
        if known is not None:
            return known
        node = super().__new__(cls)
        node.op, node.args, node.value = op, args, value
        node.size = 1 + sum(arg.size for arg in args)
        node.depth = 1 + max((arg.depth for arg in args), default=0)
        if node.size > MOST_TERMS or node.depth > DEEPEST:
            raise InputError(
                f"The formula is too large: with its definitions written out it may have {MOST_TERMS:,} terms, "
                f"nested {DEEPEST} deep."
            )
        node.ops = frozenset([op]).union(*(arg.ops for arg in args))
        node.on_contract = not node.ops.isdisjoint(PAYMENTS)
        node.is_summary = bool(args) and op not in NOT_SUMMARIES
        varies = op in PAYMENTS or op in AMOUNTS or any(arg.per_loss for arg in args)
        node.per_loss = varies and not node.is_summary and op not in SHAPES
        return _INTERNED.setdefault(key, node)

    def __reduce__(self) -> tuple[object, ...]:
        return Expr, (self.op, self.args, self.value)

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return written(self)

    def __bool__(self) -> bool:
        raise InputError(
            f"'{self}' has no truth value until a contract is chosen. Join conditions with & and |, "
            "write a chain such as 0 <= cover <= 5 as two constraints, and use lpdesign's min and max."
        )

    @property
    def is_condition(self) -> bool:
        """Whether it is true or false, and not a number."""
        return self.op in CONDITIONS

    @property
    def is_inequality(self) -> bool:
        """Whether it says that one side is below the other, strictly or not."""
        return self.op in INEQUALITIES

    @property
    def is_number(self) -> bool:
        """Whether it is a plain number, held in `value`."""
        return self.op == "number"

    @property
    def is_fixed(self) -> bool:
        """Whether nothing that the optimiser chooses enters."""
        return not self.on_contract and "scalar" not in self.ops

    @property
    def is_constant(self) -> bool:
        """Whether it is the same for all losses and all choices, as mean(loss) is."""
        return self.is_fixed and not self.per_loss

    def __add__(self, other: Term) -> Expr:
        return build("add", self, other)

    def __radd__(self, other: Term) -> Expr:
        return build("add", other, self)

    def __sub__(self, other: Term) -> Expr:
        return build("sub", self, other)

    def __rsub__(self, other: Term) -> Expr:
        return build("sub", other, self)

    def __mul__(self, other: Term) -> Expr:
        return build("mul", self, other)

    def __rmul__(self, other: Term) -> Expr:
        return build("mul", other, self)

    def __truediv__(self, other: Term) -> Expr:
        return build("div", self, other)

    def __rtruediv__(self, other: Term) -> Expr:
        return build("div", other, self)

    def __pow__(self, other: Term) -> Expr:
        return build("pow", self, other)

    def __rpow__(self, other: Term) -> Expr:
        return build("pow", other, self)

    def __neg__(self) -> Expr:
        return build("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return build("abs", self)

    def __le__(self, other: Term) -> Expr:
        return build("le", self, other)

    def __lt__(self, other: Term) -> Expr:
        return build("lt", self, other)

    def __ge__(self, other: Term) -> Expr:
        return build("ge", self, other)

    def __gt__(self, other: Term) -> Expr:
        return build("gt", self, other)

    def __eq__(self, other: Term) -> Expr:  # type: ignore[override]
        return build("eq", self, other)

    def __ne__(self, other: Term) -> Expr:  # type: ignore[override]
        return build("ne", self, other)

    def __and__(self, other: Expr) -> Expr:
        return build("and", self, other)

    def __or__(self, other: Expr) -> Expr:
        return build("or", self, other)


Term = Expr | float

LOSS = Expr("loss")
"""The gross loss."""
COVER = Expr("cover")
"""What the contract pays on the loss."""
RETAINED = Expr("retained")
"""loss - cover."""
# The argument of a distortion function.
CHANCE = Expr("chance")


def scalar(name: str) -> Expr:
    """A number that is not known yet: chosen by the optimiser, or an unknown of a claim."""
    return Expr("scalar", value=name)


def table(function: Callable[[Numbers], Numbers]) -> Expr:
    """A function of the loss that is given by numbers and not by a formula. Solvers make these; users do not."""
    return Expr("table", value=function)


def amount(name: str) -> Expr:
    """A known amount that varies from one outcome to the next, such as a line's gross loss in a year."""
    return Expr("amount", value=name)


def payment(name: str) -> Expr:
    """An amount that varies from one outcome to the next and is being designed, such as a treaty's recoveries."""
    return Expr("payment", value=name)


def as_expr(term: object) -> Expr:
    """A formula from a formula, a number or a truth."""
    if isinstance(term, Expr):
        return term
    if isinstance(term, bool | np.bool_):
        return Expr("truth", value=float(term))
    if not isinstance(term, Real) or (isinstance(term, float) and math.isnan(term)):
        raise InputError(f"Expected a number or a formula, not {term!r}.")
    try:
        return Expr("number", value=float(term) + 0.0)
    except OverflowError:
        raise InputError("A number is too large to compute with.") from None


def check_kinds(op: str, args: tuple[Expr, ...], conditions: int) -> None:
    """Raise unless so many of the first arguments are conditions, and the rest numbers."""
    for arg in args[:conditions]:
        if not arg.is_condition:
            raise InputError(f"'{op}' needs a condition such as retained > 10, not '{arg}'.")
    for arg in args[conditions:]:
        if arg.is_condition:
            raise InputError(f"'{arg}' is a condition where a number is needed. Use where(condition, 1, 0).")


_CONDITIONS_TAKEN = {"and": 2, "or": 2, "where": 1}
_NEUTRAL = {"add": 0.0, "sub": 0.0, "mul": 1.0, "div": 1.0, "pow": 1.0}


def _of_constants(op: str, args: tuple[Expr, ...]) -> Expr:
    numbers = [np.float64(arg.value) for arg in args]
    with np.errstate(all="ignore"):
        if op in COMPARISONS:
            return as_expr(bool(compare(op, numbers[0], numbers[1], max(map(abs, numbers)))))
        value = float(ELEMENTWISE[op](*numbers))
    overflows = math.isinf(value) and not any(map(math.isinf, numbers))
    if math.isnan(value) or overflows:
        # It stays as written: `where` may yet ignore it, and an error can name it.
        return Expr(op, args)
    return as_expr(bool(value) if op in CONDITIONS else value)


def build(op: str, *terms: object) -> Expr:
    """The operation on the terms, with constants folded and neutral ones dropped."""
    args = tuple(map(as_expr, terms))
    if op not in NOT_SUMMARIES:
        return Expr(op, args)
    check_kinds(op, args, _CONDITIONS_TAKEN.get(op, 0))
    first, last = args[0], args[-1]
    if op == "where" and first.op == "truth":
        return args[1] if first.value else args[2]
    if op not in SHAPES and all(arg.op in ("number", "truth") for arg in args):
        return _of_constants(op, args)
    if last.is_number and last.value == _NEUTRAL.get(op):
        return first
    if op in ("add", "mul") and first.is_number and first.value == _NEUTRAL[op]:
        return last
    return Expr(op, args)


def walk(*roots: Expr, into_summaries: bool = True) -> Iterator[Expr]:
    """Every node once, each after its arguments."""
    seen: set[Expr] = set()

    def visit(node: Expr) -> Iterator[Expr]:
        if node not in seen:
            seen.add(node)
            if into_summaries or not node.is_summary:
                for arg in node.args:
                    yield from visit(arg)
            yield node

    for root in roots:
        yield from visit(root)


def substitute(expr: Expr, replacements: Mapping[Expr, Term], into_summaries: bool = True) -> Expr:
    """The formula with some of its nodes replaced."""
    new = {old: as_expr(replacement) for old, replacement in replacements.items()}

    def visit(node: Expr) -> Expr:
        if node not in new:
            opaque = not node.args or (node.is_summary and not into_summaries)
            new[node] = node if opaque else build(node.op, *map(visit, node.args))
        return new[node]

    return visit(expr)
