"""The value of a formula for a given contract on the true loss. No optimiser has a part in it."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.algebra import by_cover, derivative, has_fractional_power, straight, switches
from lpdesign.formulas.distortions import distortion_of, parameter_of
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.operations import DISTORTIONS, SHAPES
from lpdesign.formulas.outcome import Outcome
from lpdesign.formulas.pointwise import Point, near_centres, roots
from lpdesign.formulas.words import pos
from lpdesign.losses.loss import INSIDE, NO_POINTS, Loss, Nodes
from lpdesign.text import figure

_SLOPE = Expr("contract_slope")
# A root or a logarithm may be infinitely steep at a breakpoint, and needs panels that shrink towards it.
_CLOSING_IN = 1 + np.concatenate([[0.0], *(sign * 0.2 ** np.arange(1, 13) for sign in (-1, 1))])


class Payment(Protocol):
    """What a valuation needs of a contract."""

    @property
    def breakpoints(self) -> Array: ...

    def split(self, x: Array) -> tuple[Array, Array]:
        """The cover and the retained loss."""

    def slope_at(self, x: Array) -> Array: ...


class _NoCover:
    breakpoints = NO_POINTS

    def split(self, x: Array) -> tuple[Array, Array]:
        return np.zeros_like(x), x

    def slope_at(self, x: Array) -> Array:
        return np.zeros_like(x)


class Valuation:
    """Formulas valued for one contract, one loss and one choice of the scalars."""

    def __init__(self, loss: Loss, contract: Payment | None = None, scalars: Mapping[str, float] | None = None) -> None:
        self.loss, self.contract, self.scalars = loss, contract or _NoCover(), scalars or {}
        self._summaries: dict[Expr, float] = {}
        self._roots: dict[Expr, Array] = {}
        self._outcomes: dict[Expr, Outcome] = {}
        self._placed: dict[bytes, tuple[Nodes, dict[Expr, Array]]] = {}

    def number(self, expr: Expr) -> float:
        point = Point({}, self.lookup)
        value = float(point(expr))
        if np.isnan(value):
            raise UndefinedError(f"'{point.culprit(expr)}' is undefined.")
        return value

    def leaves(self, x: Array) -> dict[Expr, Array]:
        cover, retained = self.contract.split(x)
        return {LOSS: x, COVER: cover, RETAINED: retained}

    def at(self, x: Array) -> Point:
        return Point(self.leaves(x), self.lookup)

    def breaks(self, *terms: Expr) -> Array:
        """The losses at which the contract or one of the terms has a kink or a jump."""
        found = self.contract.breakpoints
        if self.loss.density is not None:
            found = np.union1d(found, near) if len(near := near_centres(*terms)) else found
            for switch in switches(*terms):
                if switch.per_loss:
                    if switch not in self._roots:
                        self._roots[switch] = roots(switch, self.at, self._place(found)[0].x)
                    found = np.union1d(found, self._roots[switch])
        return found

    def _place(self, breaks: Array) -> tuple[Nodes, Point]:
        key = breaks.tobytes()
        if key not in self._placed:
            nodes = self.loss.nodes(breaks)
            self._placed[key] = nodes, self.leaves(nodes.x)
        # A kept Point would refer back to this valuation, and a large sample's arrays would outlive it.
        return self._placed[key][0], Point(self._placed[key][1], self.lookup)

    def spread(self, *terms: Expr) -> tuple[Nodes, Point]:
        """Nodes that integrate the terms exactly, and the values there."""
        breaks = self.breaks(*terms)
        if self.loss.density is not None and len(breaks) <= 40 and any(map(has_fractional_power, terms)):
            breaks = np.outer(breaks, _CLOSING_IN).ravel()
        return self._place(breaks)

    def _values(self, term: Expr) -> tuple[Nodes, Array]:
        nodes, point = self.spread(term)
        values = np.broadcast_to(point(term), nodes.x.shape)
        undefined = np.isnan(values) & (nodes.weights > 0)
        if undefined.any():
            loss = figure(nodes.x[undefined][0])
            raise UndefinedError(f"'{point.culprit(term, undefined)}' is undefined at a loss of {loss}.")
        return nodes, values

    def outcome(self, term: Expr) -> Outcome:
        if term not in self._outcomes:
            breaks = self.breaks(term)
            if self.loss.density is not None and straight(term) is None:
                rate = derivative(term, {LOSS: 1.0, COVER: 0.0, RETAINED: 1.0}) + by_cover(term) * _SLOPE
                breaks = np.union1d(breaks, roots(rate, self._with_slope, self._place(breaks)[0].x))
            self._outcomes[term] = Outcome(self.loss, lambda x: np.broadcast_to(self.at(x)(term), x.shape), breaks)
        return self._outcomes[term]

    def _with_slope(self, x: Array) -> Point:
        return Point(self.leaves(x) | {_SLOPE: self.contract.slope_at(x)}, self.lookup)

    def lookup(self, node: Expr) -> float:
        if node.op == "scalar" and node.value in self.scalars:
            return self.scalars[node.value]
        if node.op in SHAPES:
            raise InputError(f"'{node}' may only stand in a constraint of its own, such as slope(cover) <= 1.")
        if not node.args:
            raise InputError(f"'{node}' has no single value here. Summarise it, as in mean({node}).")
        if node not in self._summaries:
            with np.errstate(all="ignore"):
                self._summaries[node] = self._summary(node)
        return self._summaries[node]

    def _summary(self, node: Expr) -> float:
        term = node.args[0]
        nodes, values = self._values(term)
        if node.op in ("mean", "prob"):
            return nodes.mean(values)
        if node.op == "norm":
            return float(np.sqrt(nodes.mean(values**2)))
        if node.op in ("variance", "std", "semivariance"):
            centre = nodes.mean(values)
            if not np.isfinite(centre):
                return np.inf
            if node.op == "semivariance":
                nodes, values = self._values(pos(term - centre))
                return nodes.mean(values**2)
            variance = nodes.mean((values - centre) ** 2)
            return variance if node.op == "variance" else float(np.sqrt(variance))
        if node.op in DISTORTIONS:
            distortion = distortion_of(node, self.lookup)
            return self.outcome(term).distorted_mean(distortion.g, distortion.corners)
        parameter = parameter_of(node, self.lookup)
        if node.op in ("esscher", "entropic"):
            return _tilted(node.op, nodes, values, parameter)
        if node.op == "tvar" and parameter == 0:
            return nodes.mean(values)
        quantile = self._quantile(term, nodes, values, parameter)
        if node.op == "value_at_risk" or np.isinf(quantile):
            return quantile
        nodes, excess = self._values(pos(term - quantile))
        return quantile + nodes.mean(excess) / (1 - parameter)

    def _quantile(self, term: Expr, nodes: Nodes, values: Array, level: float) -> float:
        likely = values if self.loss.density is None else values[nodes.weights > 0]
        if np.all(np.diff(likely) >= -1e-14 * np.abs(likely[1:])):
            loss = np.array([self.loss.quantile(level)])
            # Of a jump at the quantile itself only the lower side counts, on whichever side rounding put it.
            near = self.breaks(term)
            near = near[np.abs(near - loss) <= INSIDE * loss]
            if len(near) and not self.loss.has_atom(loss)[0]:
                both = self.at(np.array([loss[0], loss[0] * (1 - 2 * INSIDE)]))(term) * np.ones(2)
                return float(both[0] if both[0] - both[1] <= 1e-9 * loss[0] else both[1])
            return float(np.ravel(self.at(loss)(term))[0])
        return float(self.outcome(term).exceeded_with(np.array([1 - level]))[0])


def _tilted(op: str, nodes: Nodes, values: Array, a: float) -> float:
    """The Esscher premium or the entropic measure, with the largest exponent taken out."""
    exponents = np.where(nodes.weights > 0, a * values + np.log(nodes.weights), -np.inf)
    peak = exponents.max()
    parts = np.exp(exponents - peak)
    mass = nodes.total(parts)
    if not np.isfinite(mass):
        return float(np.copysign(np.inf, a))
    return float(peak + np.log(mass)) / a if op == "entropic" else nodes.total(weighted(parts, values)) / mass
