"""The value of a formula for a given contract on the true loss. No optimiser has a part in it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from lpdesign.arrays import Array, crossing
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.algebra import by_cover, derivative, exponents_in, has_fractional_power, straight, switches
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, remembered
from lpdesign.formulas.operations import OWN_VIEW, SHAPES
from lpdesign.formulas.outcome import SAME_VALUE, Outcome
from lpdesign.formulas.pointwise import Point, near_centres, roots
from lpdesign.formulas.summaries import Distortion, summary_of, viewed
from lpdesign.losses.loss import INSIDE, NO_POINTS, Loss, Nodes
from lpdesign.losses.remote_tail import outgrows_tail, remote_losses
from lpdesign.losses.views import law_under, pooled
from lpdesign.text import figure

_SLOPE = Expr("contract_slope")
# A root or a logarithm may be infinitely steep at a breakpoint, and needs panels that shrink towards it.
_CLOSING_IN = 1 + np.concatenate([[0.0], *(sign * 0.2 ** np.arange(1, 13) for sign in (-1, 1))])
# More breakpoints than this trace a curve, whose panels are small already.
_MOST_CORNERS = 40
# From so many amounts on, a copy of the values costs more than their sum.
_LARGE_SAMPLE = 50_000
# A term that falls by less than this share from one node to the next is level, up to rounding.
_LEVEL_WITHIN = 1e-14


@remembered
def _rate_of(term: Expr) -> Expr:
    """The term's derivative by the loss, along a contract."""
    return derivative(term, {LOSS: 1.0, COVER: 0.0, RETAINED: 1.0}) + by_cover(term) * _SLOPE


class Valuer(ABC):
    """The values of formulas on some law, each summary computed once. It is the `JointLaw` that summaries are given."""

    def __init__(self, scalars: Mapping[str, float] | None) -> None:
        self.scalars = scalars or {}
        self._summaries: dict[Expr, float] = {}

    def number(self, expr: Expr) -> float:
        """The value of a formula that does not vary from loss to loss."""
        return Point({}, self.lookup).number(expr)

    def lookup(self, node: Expr) -> float:
        """The value of a scalar or a summary."""
        if node.op == "scalar" and node.value in self.scalars:
            return self.scalars[node.value]
        if node.op in SHAPES:
            raise InputError(f"'{node}' may only stand in a constraint of its own, such as slope(cover) <= 1.")
        if not node.args:
            raise InputError(f"'{node}' has no single value here. Summarise it, as in mean({node}).")
        if node not in self._summaries:
            with np.errstate(all="ignore"):
                self._summaries[node] = summary_of(node).value(self)
        return self._summaries[node]

    def mean(self, term: Expr) -> float:
        """E[term]."""
        nodes, values = self.values(term)
        return nodes.mean(values)

    def under(self, view: str) -> "Valuer":
        """The same contract under another law of the loss."""
        raise InputError(f"There is no view '{view}' here. Views serve in one-period models.")

    def worst(self, view: str, formula: Expr) -> float:
        """The greatest value of a formula over a set of laws."""
        raise InputError(
            f"There is no set of laws '{view}' here. A one-period model states one as [views.{view}] with subject_to."
        )

    def lacks_moment(self, exponent: Expr) -> bool:
        """Whether E[exp(exponent)] is infinite on account of losses that lie beyond all the nodes."""
        return False

    @abstractmethod
    def spread(self, *terms: Expr) -> tuple[Nodes, Point]:
        """Nodes that integrate the terms exactly, and the values of formulas there."""

    @abstractmethod
    def values(self, term: Expr) -> tuple[Nodes, Array]:
        """Nodes that integrate the term exactly, and its value at each."""

    @abstractmethod
    def quantile(self, term: Expr, level: float) -> float:
        """The least z with P(term <= z) >= level."""

    @abstractmethod
    def distorted_mean(self, term: Expr, distortion: Distortion) -> float:
        """The integral of g(S), for the term's survival function S."""


class Payment(Protocol):
    """What a valuation needs of a contract."""

    @property
    def breakpoints(self) -> Array:
        """The losses at which it has a kink or a jump."""

    def split(self, x: Array) -> tuple[Array, Array]:
        """The cover and the retained loss."""

    def slope_at(self, x: Array) -> Array:
        """How fast the cover grows."""


class _NoCover:
    breakpoints = NO_POINTS

    def split(self, x: Array) -> tuple[Array, Array]:
        return np.zeros_like(x), x

    def slope_at(self, x: Array) -> Array:
        return np.zeros_like(x)


class Valuation(Valuer):
    """Formulas valued for one contract, one loss and one choice of the scalars."""

    def __init__(self, loss: Loss, contract: Payment | None = None, scalars: Mapping[str, float] | None = None) -> None:
        super().__init__(scalars)
        self.loss = loss
        self.contract = contract or _NoCover()
        self._roots: dict[Expr, Array] = {}
        self._views: dict[str, Valuation] = {}
        self._outcomes: dict[Expr, Outcome] = {}
        self._placed: dict[bytes, tuple[Nodes, dict[Expr, Array]]] = {}

    def under(self, view: str) -> "Valuation":
        if view not in self._views:
            self._views[view] = Valuation(law_under(self.loss, view), self.contract, self.scalars)
        return self._views[view]

    def for_check(self, condition: Expr) -> tuple["Valuation", Expr]:
        """Where a condition is checked, and as what. One on each loss holds wherever any view can have a loss."""
        if pooled(self.loss) is self.loss:
            return self, condition
        return Valuation(pooled(self.loss), self.contract, self.scalars), viewed(condition, OWN_VIEW)

    def is_on_signal(self, *terms: Expr) -> bool:
        """Whether the terms vary only with what the contract pays on, so that `at` can give their values."""
        return True

    def leaves(self, x: Array) -> dict[Expr, Array]:
        """The loss, the cover and the retained loss at these losses."""
        cover, retained = self.contract.split(x)
        return {LOSS: x, COVER: cover, RETAINED: retained}

    def at(self, x: Array) -> Point:
        """The values of formulas at these losses."""
        return Point(self.leaves(x), self.lookup)

    def breaks(self, *terms: Expr) -> Array:
        """The losses at which the contract or one of the terms has a kink or a jump."""
        found = self.contract.breakpoints
        if self.loss.density is None:
            return found
        found = np.union1d(found, near_centres(*terms))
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
        breaks = self.breaks(*terms)
        if self.loss.density is not None and len(breaks) <= _MOST_CORNERS and any(map(has_fractional_power, terms)):
            breaks = np.outer(breaks, _CLOSING_IN).ravel()
        return self._place(breaks)

    def values(self, term: Expr) -> tuple[Nodes, Array]:
        nodes, point = self.spread(term)
        values = np.broadcast_to(point(term), nodes.x.shape)
        undefined = np.isnan(values) & (nodes.weights > 0)
        if undefined.any():
            loss = figure(nodes.x[undefined][0])
            raise UndefinedError(f"'{point.culprit(term, undefined)}' is undefined at a loss of {loss}.")
        return nodes, values

    def mean(self, term: Expr) -> float:
        nodes, values = self.values(term)
        if len(values) > _LARGE_SAMPLE and self.loss.density is None:
            # A large sample is spared a copy. Only a zero weight on an infinite value needs more care.
            total = float(nodes.weights @ np.ascontiguousarray(values))
            return nodes.mean(values) if np.isnan(total) else total
        # Only a term that overflows at the last probe can outgrow the tail beyond the nodes.
        if np.isinf(values[-1]) and any(map(self.lacks_moment, exponents_in(term))):
            return float(values[-1])
        return nodes.mean(values)

    def lacks_moment(self, exponent: Expr) -> bool:
        x = remote_losses(self.loss)
        return len(x) > 0 and outgrows_tail(self.loss, np.broadcast_to(self.at(x)(exponent), x.shape))

    def outcome(self, term: Expr) -> Outcome:
        """The law of the term, cut where it turns so that each piece is monotone."""
        if term not in self._outcomes:
            breaks = self.breaks(term)
            if self.loss.density is not None and straight(term) is None:
                breaks = np.union1d(breaks, roots(self._rate_of(term), self._with_slope, self._place(breaks)[0].x))
            self._outcomes[term] = Outcome(self.loss, lambda x: np.broadcast_to(self.at(x)(term), x.shape), breaks)
        return self._outcomes[term]

    def peaks(self, term: Expr, x: Array) -> Array:
        """The losses that can occur between these sorted nodes, at which the term has a smooth maximum."""
        if self.loss.density is None:
            return NO_POINTS
        rate = self._rate_of(term)
        signs = np.broadcast_to(self._with_slope(x).sign(rate), x.shape)
        # The two nodes beside a break have no loss between them.
        turns = np.flatnonzero((signs[:-1] > 0) & (signs[1:] < 0) & (np.diff(x) > 4 * INSIDE * x[1:]))
        if len(turns) == 0:
            return NO_POINTS
        found = crossing(lambda points: self._with_slope(points)(rate), x[turns], x[turns + 1])
        return found[self.loss.density.pdf(found) > 0]

    def _rate_of(self, term: Expr) -> Expr:
        return _rate_of(term)

    def _with_slope(self, x: Array) -> Point:
        return Point(self.leaves(x) | {_SLOPE: self.contract.slope_at(x)}, self.lookup)

    def distorted_mean(self, term: Expr, distortion: Distortion) -> float:
        self.values(term)  # raises where the term is undefined
        return self.outcome(term).distorted_mean(distortion.g, distortion.corners)

    def quantile(self, term: Expr, level: float) -> float:
        nodes, values = self.values(term)
        likely = values if self.loss.density is None else values[nodes.weights > 0]
        falls = np.flatnonzero(likely[1:] < likely[:-1])
        if np.all(likely[falls] - likely[falls + 1] <= _LEVEL_WITHIN * np.abs(likely[falls + 1])):
            return self._at_quantile(term, self.loss.quantile(level))
        return float(self.outcome(term).exceeded_with(np.array([1 - level]))[0])

    def _at_quantile(self, term: Expr, loss: float) -> float:
        """A rising term at a quantile of the loss. Of a jump there only the lower side counts, but on an atom."""
        here, just_below = self.at(np.array([loss, loss * (1 - 2 * INSIDE)]))(term) * np.ones(2)
        is_at_break = np.any(np.abs(self.breaks(term) - loss) <= INSIDE * loss)
        jumps = is_at_break and here - just_below > SAME_VALUE * loss
        if jumps and not self.loss.has_atom(np.array([loss]))[0]:
            return float(just_below)
        return float(here)
