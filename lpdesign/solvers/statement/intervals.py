"""Interval arithmetic: the values that a formula can take over all contracts in the corridor."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.formulas.algebra import SUMS, is_plain, partitioned, summands, total
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.operations import ELEMENTWISE
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.formulas.summaries import summary_of, view_of
from lpdesign.losses.loss import Nodes
from lpdesign.losses.views import law_under
from lpdesign.solvers.statement.constraints import Rules

Interval = tuple[Any, Any]
_ANYTHING: Interval = (-np.inf, np.inf)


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
            low, high = (np.ravel(end) for end in self._interval(expr))
        least, most = np.fmin.reduce(low), np.fmax.reduce(high)
        return float(np.fmax(least, -np.inf)), float(np.fmin(most, np.inf))

    def pointwise(self, expr: Expr) -> Interval:
        """The least and greatest value at each node."""
        with np.errstate(all="ignore"):
            low, high = (np.broadcast_to(end, self.nodes.x.shape) for end in self._interval(expr))
        return low, high

    def _interval(self, expr: Expr) -> Interval:
        if expr not in self._known:
            self._known[expr] = self._compute(expr)
        return self._known[expr]

    def _compute(self, expr: Expr) -> Interval:
        if expr.op == "scalar":
            return self._scalars.get(expr.value, _ANYTHING)
        if is_plain(expr):
            return self.of_affine(expr)
        if expr.is_condition:
            return 0.0, 1.0
        if expr.op in SUMS:
            return self._of_sum(*summands(expr))
        if expr.is_summary:
            low, high = self._interval(expr.args[0])
            return summary_of(expr).interval(self.nodes, np.fmax(low, -np.inf), np.fmin(high, np.inf))
        return _of_operation(expr, [self._interval(arg) for arg in expr.args])

    def _of_sum(self, constant: float, terms: Mapping[Expr, float]) -> Interval:
        """The terms that are affine in the payments are taken together, since they move together."""
        plain, others = partitioned(terms, is_plain)
        parts = [self._interval(total(0.0, plain))]
        parts += [_product(self._interval(term), (factor, factor)) for term, factor in others.items()]
        low, high = (sum(ends[::-1], constant) for ends in zip(*parts, strict=True))
        return low, high


class Ranges(Intervals):
    """Limits over all contracts in the corridor, at the given nodes or at the loss's own."""

    def __init__(self, rules: Rules, scalars: Mapping[str, tuple[float, float]], nodes: Nodes | None = None) -> None:
        super().__init__(scalars)
        self._rules, self._given = rules, nodes

    @cached_property
    def nodes(self) -> Nodes:
        return self._given or self._rules.loss.nodes(self._rules.corners)

    @property
    def losses(self) -> Array:
        """The losses at the nodes."""
        return self.nodes.x

    @cached_property
    def _sides(self) -> list[Point]:
        return [paying(self.losses, side, self._rules.lookup) for side in self._rules.corridor(self.losses)]

    def _compute(self, expr: Expr) -> Interval:
        view, summary = view_of(expr)
        if view is None:
            return super()._compute(expr)
        if summary.is_fixed:
            return self.of_affine(expr)
        nodes = law_under(self._rules.loss, view).nodes(self._rules.corners)
        return Ranges(self._rules, self._scalars, nodes).of(summary)

    def of_affine(self, expr: Expr) -> Interval:
        at_least_paid, at_most_paid = (side(expr) for side in self._sides)
        return np.minimum(at_least_paid, at_most_paid), np.maximum(at_least_paid, at_most_paid)


def _product(left: Interval, right: Interval) -> Interval:
    corners = np.broadcast_arrays(*(ELEMENTWISE["mul"](np.asarray(a), np.asarray(b)) for a in left for b in right))
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _magnitude(low: Any, high: Any) -> Interval:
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


def _of_operation(expr: Expr, inner: list[Interval]) -> Interval:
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
            return _power(low, high, 2) if left is right else _product(inner[0], inner[1])
        case "div", _:
            return _product(inner[0], _power(np.asarray(inner[1][0]), np.asarray(inner[1][1]), -1))
        case "where", _:
            return np.fmin(inner[1][0], inner[2][0]), np.fmax(inner[1][1], inner[2][1])
        case "pow", (_, power) if power.is_number:
            return _power(low, high, power.value)
        case "pow", _:
            return (0.0, np.inf) if np.all(low >= 0) else _ANYTHING
        case "slope" | "layers", _:
            return _ANYTHING
    raise NotImplementedError(f"'{expr.op}' has no rule of interval arithmetic.")
