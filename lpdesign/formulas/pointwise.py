"""The NumPy value of a formula, loss by loss."""

from collections.abc import Callable

import numpy as np

from lpdesign.arrays import Array, Numbers, crossing
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.algebra import centres, summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.operations import COMPARISONS, ELEMENTWISE, EQUAL_WITHIN, compare

Lookup = Callable[[Expr], Numbers]
# A power can turn within any distance of its centre, so losses close in on it by factors of ten.
_TOWARDS_CENTRE = 10.0 ** -np.arange(1, 8)


def _unknown(node: Expr) -> float:
    raise InputError(f"'{node}' cannot be used here.")


class Point:
    """Values of formulas at given leaves. `lookup` answers for summaries and scalars."""

    def __init__(self, leaves: dict[Expr, Numbers], lookup: Lookup = _unknown) -> None:
        self._known = leaves
        self._lookup = lookup

    def __call__(self, expr: Expr) -> Numbers:
        with np.errstate(all="ignore"):
            return self._value(expr)

    def number(self, expr: Expr) -> float:
        """The value of a formula that is one number. Raises, naming the term at fault, if it has none."""
        value = float(self(expr))
        if np.isnan(value):
            raise UndefinedError(f"'{self.culprit(expr)}' is undefined.")
        return value

    def size(self, expr: Expr) -> Numbers:
        """The size of what is added up in `expr`, in which cover and retained count as the whole loss."""
        constant, terms = summands(expr)
        size = abs(constant)
        with np.errstate(all="ignore"):
            for term, factor in terms.items():
                whole = LOSS if term is COVER or term is RETAINED else term
                size = size + abs(factor) * np.abs(self._value(whole))
        return size

    def sign(self, switch: Expr) -> Numbers:
        """1 or -1, or 0 where the term is zero to rounding."""
        value, size = self(switch), self.size(switch)
        return np.where(np.abs(value) > EQUAL_WITHIN * np.where(np.isfinite(size), size, 0), np.sign(value), 0.0)

    def _value(self, node: Expr) -> Numbers:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: Expr) -> Numbers:
        if node.op in ("number", "truth"):
            return np.float64(node.value)
        if node.op == "table":
            return node.value(self._value(LOSS))
        if node.op in ("add", "sub"):
            constant, terms = summands(node)
            result = np.float64(constant)
            for term, factor in terms.items():
                result = result + (self._value(term) if factor == 1 else factor * self._value(term))
            return result
        if node.op in COMPARISONS:
            left, right = node.args
            return compare(node.op, self._value(left), self._value(right), self.size(left) + self.size(right))
        if node.op in ("div", "positive") and not node.args[-1].per_loss:
            *others, divisor = node.args
            return ELEMENTWISE[node.op](*map(self._value, others), self._unless_rounding(divisor))
        if node.op in ELEMENTWISE:
            return ELEMENTWISE[node.op](*map(self._value, node.args))
        return np.asarray(self._lookup(node), float)[()]

    def _unless_rounding(self, divisor: Expr) -> Numbers:
        """A divisor, or 0 if its terms cancel but for rounding, as a TVaR and a mean do under full cover."""
        return np.abs(self.sign(divisor)) * self._value(divisor)

    def culprit(self, expr: Expr, at: Array | bool = True) -> Expr:
        """The innermost term that makes `expr` undefined at the marked places."""
        if expr.is_summary:
            return expr
        for position, arg in enumerate(expr.args):
            taken = True
            if expr.op == "where" and position > 0:
                taken = self(expr.args[0]) == (position == 1)
            undefined = np.isnan(self(arg)) & at & taken
            if np.any(undefined):
                found = self.culprit(arg, undefined)
                # A divisor that is not above zero has a value all the same. It is the quotient that has none.
                return expr if found.op == "positive" else found
        return expr


def paying(x: Array, cover: Array, lookup: Lookup = _unknown) -> Point:
    """The values of formulas where these losses get these payments."""
    return Point({LOSS: x, COVER: cover, RETAINED: x - cover}, lookup)


def near_centres(*terms: Expr) -> Array:
    """Losses that close in on each centre of the terms."""
    return np.outer(centres(*terms), 1 + np.concatenate([-_TOWARDS_CENTRE, [0.0], _TOWARDS_CENTRE])).ravel()


def roots(switch: Expr, at: Callable[[Array], Point], x: Array) -> Array:
    """Where `switch` changes sign along the sorted points `x`."""
    signs = np.broadcast_to(at(x).sign(switch), x.shape)
    signed = np.flatnonzero(signs)
    flips = np.flatnonzero(signs[signed[:-1]] != signs[signed[1:]])
    if len(flips) == 0:
        return np.empty(0)
    return crossing(lambda points: at(points)(switch), x[signed[flips]], x[signed[flips + 1]])
