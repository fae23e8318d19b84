"""Interval arithmetic: the values that a formula can take over all contracts in the corridor."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.formulas.algebra import is_affine_in_cover, summands
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.operations import ELEMENTWISE, SUMMARIES
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.statement.constraints import Rules, depends_on_summary

Interval = tuple[Any, Any]
_RISING = ("exp", "pos", "min", "max", "normal_cdf")
_ANYTHING: Interval = (-np.inf, np.inf)


class Ranges:
    def __init__(self, rules: Rules, scalars: Mapping[str, tuple[float, float]], nodes: Nodes | None = None) -> None:
        self._rules, self._scalars, self._given = rules, scalars, nodes
        self._known: dict[Expr, Interval] = {}

    @cached_property
    def _nodes(self) -> Nodes:
        return self._given or self._rules.loss.nodes(self._rules.corners)

    @property
    def losses(self) -> Array:
        return self._nodes.x

    @cached_property
    def _sides(self) -> list[Point]:
        x = self._nodes.x
        return [paying(x, side, self._rules.lookup) for side in self._rules.corridor(x)]

    def of(self, expr: Expr) -> tuple[float, float]:
        """The least and greatest value at any loss; wider than the truth, never narrower."""
        with np.errstate(all="ignore"):
            low, high = (np.ravel(end) for end in self._interval(expr))
        low, high = low[~np.isnan(low)], high[~np.isnan(high)]
        return float(low.min()) if len(low) else -np.inf, float(high.max()) if len(high) else np.inf

    def pointwise(self, expr: Expr) -> Interval:
        """The least and greatest value at each node."""
        with np.errstate(all="ignore"):
            low, high = (np.broadcast_to(end, self._nodes.x.shape) for end in self._interval(expr))
        return low, high

    def _interval(self, expr: Expr) -> Interval:
        if expr not in self._known:
            self._known[expr] = self._compute(expr)
        return self._known[expr]

    def _compute(self, expr: Expr) -> Interval:
        if expr.op == "scalar":
            return self._scalars.get(expr.value, _ANYTHING)
        if not depends_on_summary(expr) and is_affine_in_cover(expr):
            low, high = (side(expr) for side in self._sides)
            return np.minimum(low, high), np.maximum(low, high)
        if expr.is_condition or expr.op == "prob":
            return 0.0, 1.0
        if expr.op in ("add", "sub", "neg"):
            constant, terms = summands(expr)
            scaled = [_product(self._interval(term), (factor, factor)) for term, factor in terms.items()]
            return constant + sum(low for low, _ in scaled), constant + sum(high for _, high in scaled)
        if expr.op in SUMMARIES:
            return self._of_summary(expr, *self._interval(expr.args[0]))
        return _of_operation(expr, [self._interval(arg) for arg in expr.args])

    def _of_summary(self, expr: Expr, low: Any, high: Any) -> Interval:
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        if expr.op == "mean":
            return self._nodes.mean(low), self._nodes.mean(high)
        if expr.op in ("variance", "semivariance", "std", "norm"):
            square = self._nodes.mean(np.maximum(low * low, high * high))
            return 0.0, square if "variance" in expr.op else np.sqrt(square)
        if expr.op == "value_at_risk" and expr.args[1].is_number and np.ndim(low) == np.ndim(high) == 1:
            # The nodes place a quantile only roughly, so the range is taken from levels on either side.
            tail = 1 - expr.args[1].value
            return self._exceeded_with(low, min(1.0, 1.3 * tail)), self._exceeded_with(high, 0.75 * tail)
        return np.min(low), np.max(high)

    def _exceeded_with(self, values: Array, chance: float) -> float:
        order = np.argsort(-values)
        return float(
            values[order[min(int(np.searchsorted(np.cumsum(self._nodes.weights[order]), chance)), len(order) - 1)]]
        )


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
    if expr.op in _RISING:
        return tuple(ELEMENTWISE[expr.op](*ends) for ends in zip(*inner, strict=True))
    if expr.op in ("log", "sqrt"):
        return ELEMENTWISE[expr.op](np.maximum(low, 0.0)), ELEMENTWISE[expr.op](np.maximum(high, 0.0))
    if expr.op == "abs":
        return _magnitude(low, high)
    if expr.op == "mul":
        return _power(low, high, 2) if expr.args[0] is expr.args[1] else _product(inner[0], inner[1])
    if expr.op == "div":
        return _product(inner[0], _power(np.asarray(inner[1][0]), np.asarray(inner[1][1]), -1))
    if expr.op == "where":
        return np.fmin(inner[1][0], inner[2][0]), np.fmax(inner[1][1], inner[2][1])
    if expr.op == "pow" and expr.args[1].is_number:
        return _power(low, high, expr.args[1].value)
    return (0.0, np.inf) if expr.op == "pow" and np.all(low >= 0) else _ANYTHING
