"""Interval arithmetic: the values that a formula can take over all designs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.formulas.algebra import SUMS, is_affine, partitioned, summands, total
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.operations import ELEMENTWISE
from lpdesign.formulas.summaries import summary_of
from lpdesign.losses.loss import Nodes

Interval = tuple[Numbers, Numbers]
ANYTHING: Interval = (-np.inf, np.inf)


class Intervals(ABC):
    """Limits on any formula, built up from those on the formulas that are affine in the payments."""

    def __init__(self, scalars: Mapping[str, Interval]) -> None:
        self._scalars = scalars
        self._known: dict[Expr, Interval] = {}

    @property
    @abstractmethod
    def nodes(self) -> Nodes:
        """The outcomes at which limits are found."""

    @abstractmethod
    def of_affine(self, expr: Expr) -> Interval:
        """The least and greatest value at each node of a formula that is affine in the payments."""

    def of(self, expr: Expr) -> tuple[float, float]:
        """The least and greatest value at any loss; wider than the truth, never narrower."""
        with np.errstate(all="ignore"):
            low, high = (np.ravel(end) for end in self.interval(expr))
        least, most = np.fmin.reduce(low), np.fmax.reduce(high)
        return float(np.fmax(least, -np.inf)), float(np.fmin(most, np.inf))

    def pointwise(self, expr: Expr) -> Interval:
        """The least and greatest value at each node."""
        with np.errstate(all="ignore"):
            low, high = (np.broadcast_to(end, self.nodes.x.shape) for end in self.interval(expr))
        return low, high

    def interval(self, expr: Expr) -> Interval:
        """The same, as one number for all nodes wherever that will do."""
        if expr not in self._known:
            self._known[expr] = self._compute(expr)
        return self._known[expr]

    def _compute(self, expr: Expr) -> Interval:
        if expr.op == "scalar":
            return self._scalars.get(expr.value, ANYTHING)
        if is_affine(expr):
            return self.of_affine(expr)
        if expr.is_condition:
            return 0.0, 1.0
        if expr.op in SUMS:
            return self._of_sum(*summands(expr))
        if expr.is_summary:
            low, high = self.interval(expr.args[0])
            return summary_of(expr).interval(self.nodes, np.fmax(low, -np.inf), np.fmin(high, np.inf))
        return of_operation(expr, [self.interval(arg) for arg in expr.args])

    def _of_sum(self, constant: float, terms: Mapping[Expr, float]) -> Interval:
        """The terms that are affine in the payments are taken together, since they move together."""
        plain, others = partitioned(terms, is_affine)
        parts = [self.interval(total(0.0, plain))]
        parts += [product_of(self.interval(term), (factor, factor)) for term, factor in others.items()]
        low, high = (sum(ends[::-1], constant) for ends in zip(*parts, strict=True))
        return low, high


def product_of(left: Interval, right: Interval) -> Interval:
    """Limits on a product, which lie at the corners."""
    corners = np.broadcast_arrays(*(ELEMENTWISE["mul"](np.asarray(a), np.asarray(b)) for a in left for b in right))
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _magnitude(low: Numbers, high: Numbers) -> Interval:
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _power(low: Array, high: Array, power: float) -> Interval:
    if power % 2 == 0:
        low, high = _magnitude(low, high)
    elif power % 1:
        low, high = np.maximum(low, 0.0), np.maximum(high, 0.0)
    if power > 0:
        return low**power, high**power
    signed = (low >= 0) | (high < 0)
    return np.where(signed, (high + 0.0) ** power, -np.inf), np.where(signed, (low + 0.0) ** power, np.inf)


def of_operation(expr: Expr, inner: list[Interval]) -> Interval:
    """Limits on an elementwise operation, from those on its arguments."""
    low, high = (np.asarray(end, dtype=float) for end in inner[0])
    match expr.op, expr.args:
        case "exp" | "pos" | "min" | "max" | "normal_cdf", _:
            return tuple(ELEMENTWISE[expr.op](*ends) for ends in zip(*inner, strict=True))
        case "log" | "sqrt", _:
            return ELEMENTWISE[expr.op](np.maximum(low, 0.0)), ELEMENTWISE[expr.op](np.maximum(high, 0.0))
        case "positive", _:
            return np.maximum(low, 0.0), np.maximum(high, 0.0)
        case "abs", _:
            return _magnitude(low, high)
        case "mul", (left, right):
            return _power(low, high, 2) if left is right else product_of(inner[0], inner[1])
        case "div", _:
            return product_of(inner[0], _power(np.asarray(inner[1][0]), np.asarray(inner[1][1]), -1))
        case "where", _:
            return np.fmin(inner[1][0], inner[2][0]), np.fmax(inner[1][1], inner[2][1])
        case "pow", (_, power) if power.is_number:
            return _power(low, high, power.value)
        case "pow", _:
            return (0.0, np.inf) if np.all(low >= 0) else ANYTHING
        case "slope" | "layers", _:
            return ANYTHING
    raise NotImplementedError(f"'{expr.op}' has no rule of interval arithmetic.")
