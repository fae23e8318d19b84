"""The continuous part of a loss, and the panels on which it is integrated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, Function, distinct

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
GAUSS_NODES, GAUSS_WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2

_LOWER_LEVELS = np.concatenate([10.0 ** np.arange(-14, -3), [1e-3, 0.003, 0.01, 0.03, 0.06], np.arange(0.1, 0.5, 0.1)])
_UPPER_LEVELS = np.concatenate([[0.5, 0.4, 0.3, 0.2], np.exp(-np.arange(2.0, 8)), np.exp(-np.arange(8.0, 32, 2))])
# Evenly spaced in log survival, so that a power tail contributes a geometric series.
_FAR_LEVELS = np.exp(-np.arange(32.0, 460, 8))


class Density(ABC):
    """A continuous law on [low, high]."""

    low: float = 0.0
    high: float = np.inf

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _survival(self, x: Array) -> Array: ...

    def _cdf(self, x: Array) -> Array:
        return 1 - self._survival(x)

    def pdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.where((x > self.low) & (x < self.high), self._pdf(x), 0.0)
        return np.where(np.isfinite(values), values, 0.0)

    def survival(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._survival(np.clip(x, self.low, self.high))
        return np.where(x <= self.low, 1.0, np.where((x >= self.high) | np.isnan(values), 0.0, values))

    def cdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._cdf(np.clip(x, self.low, self.high))
        return np.where(x <= self.low, 0.0, np.where((x >= self.high) | np.isnan(values), 1.0, values))

    def mass(self, lower: Array, upper: Array) -> Array:
        """The probability between two points, taken from whichever tail keeps more digits."""
        above = self.survival(lower)
        return np.maximum(np.where(above < 0.5, above - self.survival(upper), self.cdf(upper) - self.cdf(lower)), 0)

    def corners(self) -> Array:
        """Points where the density is not smooth."""
        return np.array([self.low, self.high] if np.isfinite(self.high) else [self.low])

    def _first(self, reached: Function, count: int) -> Array:
        low = np.full(count, np.log(max(self.low, 1e-290)))
        high = np.full(count, np.log(min(self.high, 1e290)))
        for _ in range(62):
            middle = (low + high) / 2
            done = reached(np.exp(middle))
            low, high = np.where(done, low, middle), np.where(done, middle, high)
        return np.clip(np.exp(high), self.low, self.high)

    def _body_edges(self) -> Array:
        lower = self._first(lambda x: self.cdf(x) >= _LOWER_LEVELS, len(_LOWER_LEVELS))
        upper = self._first(lambda x: self.survival(x) <= _UPPER_LEVELS, len(_UPPER_LEVELS))
        if 2 * upper[-1] < self.high < np.inf:
            # A remote top would leave a last panel so wide that even its tiny mass moved the moments.
            upper = np.append(upper, self._first(lambda x: self.survival(x) <= _FAR_LEVELS, len(_FAR_LEVELS)))
        # Very skewed laws put many decades between quantiles; powers of the loss need panels within them.
        top = min(upper[-1], 1e100)
        decades = np.geomspace(upper[0], top, min(60, 2 + int(abs(np.log10(top / upper[0])))))
        return np.concatenate([lower, upper, decades, self.corners()])

    @cached_property
    def far_edges(self) -> Array:
        """The last edges of an unbounded law, at survival probabilities in geometric progression."""
        if np.isfinite(self.high):
            return np.empty(0)
        for levels in (_FAR_LEVELS, np.exp(-np.arange(10.0, 28, 2))):
            edges = self._first(lambda x, levels=levels: self.survival(x) <= levels, len(levels))  # type: ignore[misc]
            # Some scipy laws lose their tail in rounding; stop where the survival is no longer what was asked.
            faithful = (np.abs(self.survival(edges) / levels - 1) < 1e-3) & (edges < 1e100)
            edges = edges[np.logical_and.accumulate(faithful)]
            if len(edges) >= 3:
                break
        return edges

    @cached_property
    def edges(self) -> Array:
        """Panel edges between which ten Gauss nodes integrate the density to rounding."""
        edges = distinct(np.concatenate([self._body_edges(), self.far_edges]))
        edges = edges[edges <= (self.far_edges[-1] if len(self.far_edges) else 1e100)]
        edges[-1] = self.high if np.isfinite(self.high) else edges[-1]
        for _ in range(24):
            x, width = panel_nodes(edges[:-1], edges[1:])
            error = np.abs((self.pdf(x) * width).sum(axis=1) - self.mass(edges[:-1], edges[1:]))
            rough = (error > 1e-12) & (np.diff(edges) > 1e-9 * edges[1:])
            if not rough.any() or len(edges) > 1000 + 2 * len(self.corners()):
                break
            edges = np.unique(np.concatenate([edges, x[rough, 4:6].mean(axis=1)]))
        return edges


def panel_nodes(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Gauss nodes and the length each stands for, a row per panel; wide panels are spaced by logarithm."""
    lower, upper = lower[:, None], upper[:, None]
    wide = (lower > 0) & (upper > 2 * lower)
    span = np.log(np.where(wide, upper, 1) / np.where(wide, lower, 1))
    x = np.where(wide, lower * np.exp(span * GAUSS_NODES), lower + (upper - lower) * GAUSS_NODES)
    return x, np.where(wide, x * span, upper - lower) * GAUSS_WEIGHTS


class MixedDensity(Density):
    """A weighted mixture of densities."""

    def __init__(self, parts: Sequence[Density], weights: Sequence[float]) -> None:
        self.parts = [(part, weight / sum(weights)) for part, weight in zip(parts, weights, strict=True)]
        self.low, self.high = min(part.low for part in parts), max(part.high for part in parts)

    def _pdf(self, x: Array) -> Array:
        return np.sum([weight * part.pdf(x) for part, weight in self.parts], axis=0)

    def _survival(self, x: Array) -> Array:
        return np.sum([weight * part.survival(x) for part, weight in self.parts], axis=0)

    def _cdf(self, x: Array) -> Array:
        return np.sum([weight * part.cdf(x) for part, weight in self.parts], axis=0)

    def corners(self) -> Array:
        return np.unique(np.concatenate([part.corners() for part, _ in self.parts]))

    def _body_edges(self) -> Array:
        return np.concatenate([super()._body_edges(), *(part._body_edges() for part, _ in self.parts)])


class Shifted(Density):
    """The law of X + `amount`."""

    def __init__(self, original: Density, amount: float) -> None:
        self._original = original
        self._amount = amount
        self.low = max(original.low + amount, 0.0)
        self.high = original.high + amount

    def _pdf(self, x: Array) -> Array:
        return self._original.pdf(x - self._amount)

    def _survival(self, x: Array) -> Array:
        return self._original.survival(x - self._amount)

    def _cdf(self, x: Array) -> Array:
        return self._original.cdf(x - self._amount)

    def corners(self) -> Array:
        return np.maximum(self._original.corners() + self._amount, 0.0)

    def _body_edges(self) -> Array:
        moved = np.maximum(self._original._body_edges() + self._amount, 0.0)
        return np.concatenate([super()._body_edges(), moved])
