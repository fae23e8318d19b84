"""The continuous part of a loss, and the panels on which it is integrated.

Panels end at quantiles, from a probability of 1e-14 at the bottom to e^-456 at the top, and are halved until ten Gauss
nodes give each one's probability.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from lpdesign.arrays import Array, Function, distinct

GAUSS_ORDER = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(GAUSS_ORDER)
GAUSS_NODES = (_NODES + 1) / 2

# The probabilities below the first edges, and above the others.
_LOWER_LEVELS = np.concatenate([10.0 ** np.arange(-14, -3), [1e-3, 0.003, 0.01, 0.03, 0.06], np.arange(0.1, 0.5, 0.1)])
_UPPER_LEVELS = np.concatenate([[0.5, 0.4, 0.3, 0.2], np.exp(-np.arange(2.0, 8)), np.exp(-np.arange(8.0, 32, 2))])
# Evenly spaced in log survival, so that a power tail contributes a geometric series.
_FAR_LEVELS = np.exp(-np.arange(32.0, 460, 8))
# These serve a scipy law that computes its survival as 1 - cdf, and so loses the far tail in rounding.
_LESS_FAR_LEVELS = np.exp(-np.arange(10.0, 28, 2))
# A tail is trusted while the survival at a quantile is within this share of what was asked.
_FAITHFUL_WITHIN = 1e-3
# The series of a tail is continued from its last two panels.
_FEWEST_FAR_EDGES = 3
# Quantiles are sought over nearly all of floating point, which this many bisections of the logarithm resolve.
_LEAST_QUANTILE, _GREATEST_QUANTILE, _BISECTIONS = 1e-290, 1e290, 62
# Cubes of the losses up to here are finite.
_LAST_EDGE = 1e100
_MOST_DECADES = 60
# A panel is halved while its nodes miss its probability by more than this, unless it is too narrow to matter.
_PANEL_ERROR, _NARROWEST_PANEL = 1e-12, 1e-9
_MOST_HALVINGS, _MOST_PANELS = 24, 1000


class Density(ABC):
    """A continuous law on [low, high]. A subclass gives its formulas, which need only hold inside that range."""

    low: float = 0.0
    high: float = np.inf

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _survival(self, x: Array) -> Array: ...

    def _cdf(self, x: Array) -> Array:
        return 1 - self._survival(x)

    def pdf(self, x: Array) -> Array:
        """The density, taken as 0 at a pole."""
        with np.errstate(all="ignore"):
            values = np.where((x > self.low) & (x < self.high), self._pdf(x), 0.0)
        return np.where(np.isfinite(values), values, 0.0)

    def survival(self, x: Array) -> Array:
        """P(X > x)."""
        return self._extended(self._survival, x, below=1.0, above=0.0)

    def cdf(self, x: Array) -> Array:
        """P(X <= x)."""
        return self._extended(self._cdf, x, below=0.0, above=1.0)

    def _extended(self, formula: Function, x: Array, below: float, above: float) -> Array:
        """A formula with its values outside the support. Where it overflows to NaN, x is as good as beyond."""
        with np.errstate(all="ignore"):
            values = formula(np.clip(x, self.low, self.high))
        values = np.where((x >= self.high) | np.isnan(values), above, values)
        return np.where(x <= self.low, below, values)

    def mass(self, lower: Array, upper: Array) -> Array:
        """The probability between two points, taken from whichever tail keeps more digits."""
        above = self.survival(lower)
        return np.maximum(np.where(above < 0.5, above - self.survival(upper), self.cdf(upper) - self.cdf(lower)), 0)

    def corners(self) -> Array:
        """Points where the density is not smooth."""
        return np.array([self.low, self.high] if np.isfinite(self.high) else [self.low])

    def _least_where(self, holds: Function, count: int) -> Array:
        """The least loss at which each of `count` conditions holds, by bisection of its logarithm."""
        low = np.full(count, np.log(max(self.low, _LEAST_QUANTILE)))
        high = np.full(count, np.log(min(self.high, _GREATEST_QUANTILE)))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            reached = holds(np.exp(middle))
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)
        return np.clip(np.exp(high), self.low, self.high)

    def _exceeded_with(self, chances: Array) -> Array:
        return self._least_where(lambda x: self.survival(x) <= chances, len(chances))

    def _body_edges(self) -> Array:
        """The quantiles short of an unbounded tail, and the corners."""
        lower = self._least_where(lambda x: self.cdf(x) >= _LOWER_LEVELS, len(_LOWER_LEVELS))
        upper = self._exceeded_with(_UPPER_LEVELS)
        if 2 * upper[-1] < self.high < np.inf:
            # A remote top would leave a last panel so wide that even its tiny mass moved the moments.
            upper = np.append(upper, self._exceeded_with(_FAR_LEVELS))
        # Very skewed laws put many decades between quantiles; powers of the loss need panels within them.
        median, top = upper[0], min(upper[-1], _LAST_EDGE)
        decades = np.geomspace(median, top, min(_MOST_DECADES, 2 + int(abs(np.log10(top) - np.log10(median)))))
        return np.concatenate([lower, upper, decades, self.corners()])

    @cached_property
    def far_edges(self) -> Array:
        """The last edges of an unbounded law, at survival probabilities in geometric progression."""
        if np.isfinite(self.high):
            return np.empty(0)
        edges = self._faithful_quantiles(_FAR_LEVELS)
        return edges if len(edges) >= _FEWEST_FAR_EDGES else self._faithful_quantiles(_LESS_FAR_LEVELS)

    def _faithful_quantiles(self, chances: Array) -> Array:
        """The losses exceeded with these falling chances, as far as the law computes them truly."""
        edges = self._exceeded_with(chances)
        faithful = (np.abs(self.survival(edges) / chances - 1) < _FAITHFUL_WITHIN) & (edges < _LAST_EDGE)
        return edges[np.logical_and.accumulate(faithful)]

    @cached_property
    def edges(self) -> Array:
        """Panel edges between which ten Gauss nodes integrate the density to rounding."""
        edges = distinct(np.concatenate([self._body_edges(), self.far_edges]))
        edges = edges[edges <= (self.far_edges[-1] if len(self.far_edges) else _LAST_EDGE)]
        if np.isfinite(self.high) and len(edges):
            edges[-1] = self.high
        most_panels = _MOST_PANELS + 2 * len(self.corners())
        for _ in range(_MOST_HALVINGS):
            lower, upper = edges[:-1], edges[1:]
            middles, off_centre = points_in_panels(lower, upper, np.array([0.5, 0.7]))[0].T
            # Symmetric nodes are blind to a jump in the middle of a panel, so a part of it is tried as well.
            error = np.maximum(self._panel_error(lower, upper), self._panel_error(lower, off_centre))
            rough = (error > _PANEL_ERROR) & (upper - lower > _NARROWEST_PANEL * upper)
            if not rough.any() or len(edges) > most_panels:
                break
            edges = np.union1d(edges, middles[rough])
        return edges

    def _panel_error(self, lower: Array, upper: Array) -> Array:
        x, lengths = panel_nodes(lower, upper)
        return np.abs((self.pdf(x) * lengths).sum(axis=1) - self.mass(lower, upper))


def points_in_panels(lower: Array, upper: Array, shares: Array) -> tuple[Array, Array]:
    """The points x at these shares of the way through each panel, a row per panel, and dx / d(share) there.

    A panel that spans more than a factor of 2 is divided evenly in log x.
    """
    lower, upper = lower[:, None], upper[:, None]
    wide = (lower > 0) & (upper > 2 * lower)
    span = np.log(np.where(wide, upper, 1) / np.where(wide, lower, 1))
    x = np.where(wide, lower * np.exp(span * shares), lower + (upper - lower) * shares)
    return x, np.where(wide, x * span, upper - lower)


_gauss_rule = cache(np.polynomial.legendre.leggauss)


def panel_nodes(lower: Array, upper: Array, order: int = GAUSS_ORDER) -> tuple[Array, Array]:
    """So many Gauss nodes and the length that each stands for, a row per panel."""
    nodes, weights = _gauss_rule(order)
    x, stretch = points_in_panels(lower, upper, (nodes + 1) / 2)
    return x, stretch * (weights / 2)


class MixedDensity(Density):
    """A weighted mixture of densities."""

    def __init__(self, parts: Sequence[Density], weights: Sequence[float]) -> None:
        self.parts = [(part, weight / sum(weights)) for part, weight in zip(parts, weights, strict=True)]
        self.low = min(part.low for part in parts)
        self.high = max(part.high for part in parts)

    def _pdf(self, x: Array) -> Array:
        return np.sum([weight * part.pdf(x) for part, weight in self.parts], axis=0)

    def _survival(self, x: Array) -> Array:
        return np.sum([weight * part.survival(x) for part, weight in self.parts], axis=0)

    def _cdf(self, x: Array) -> Array:
        return np.sum([weight * part.cdf(x) for part, weight in self.parts], axis=0)

    def corners(self) -> Array:
        """Those of every part."""
        return np.unique(np.concatenate([part.corners() for part, _ in self.parts]))

    def _body_edges(self) -> Array:
        return np.concatenate([super()._body_edges(), *(part._body_edges() for part, _ in self.parts)])


class Shifted(Density):
    """The law of X + `amount`."""

    def __init__(self, original: Density, amount: float) -> None:
        self.original = original
        self.amount = amount
        self.low = max(original.low + amount, 0.0)
        self.high = original.high + amount

    def _pdf(self, x: Array) -> Array:
        return self.original.pdf(x - self.amount)

    def _survival(self, x: Array) -> Array:
        return self.original.survival(x - self.amount)

    def _cdf(self, x: Array) -> Array:
        return self.original.cdf(x - self.amount)

    def corners(self) -> Array:
        """The original's, shifted."""
        return np.maximum(self.original.corners() + self.amount, 0.0)

    def _body_edges(self) -> Array:
        moved = np.maximum(self.original._body_edges() + self.amount, 0.0)
        return np.concatenate([super()._body_edges(), moved])


class Beyond(Density):
    """The law of X given that it exceeds `low`."""

    def __init__(self, original: Density, low: float) -> None:
        self._original = original
        self._chance = float(original.survival(np.array(low)))
        self.low = low
        self.high = original.high

    def _pdf(self, x: Array) -> Array:
        return self._original.pdf(x) / self._chance

    def _survival(self, x: Array) -> Array:
        return self._original.survival(x) / self._chance
