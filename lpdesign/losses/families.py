"""The densities of the named distributions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lpdesign.arrays import Array, tail_sums
from lpdesign.losses.density import Density


@dataclass(eq=False)
class Gamma(Density):
    """A density in proportion to x^(shape - 1) exp(-x / scale)."""

    shape: float
    scale: float

    def _pdf(self, x: Array) -> Array:
        z = x / self.scale
        return np.exp(special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape)) / self.scale

    def _survival(self, x: Array) -> Array:
        return special.gammaincc(self.shape, x / self.scale)

    def _cdf(self, x: Array) -> Array:
        return special.gammainc(self.shape, x / self.scale)


@dataclass(eq=False)
class Lognormal(Density):
    """The law of exp(mu + sigma * Z), for a standard normal Z."""

    mu: float
    sigma: float

    def _pdf(self, x: Array) -> Array:
        return np.exp(-0.5 * ((np.log(x) - self.mu) / self.sigma) ** 2) / (x * self.sigma * np.sqrt(2 * np.pi))

    def _survival(self, x: Array) -> Array:
        return special.ndtr((self.mu - np.log(x)) / self.sigma)

    def _cdf(self, x: Array) -> Array:
        return special.ndtr((np.log(x) - self.mu) / self.sigma)


@dataclass(eq=False)
class Hazard(Density):
    """S(x) = (1 + tail * z)^(-1 / tail) with z = ((x - low) / scale)^power, and exp(-z) where `tail` is 0.

    The exponential, Weibull, Pareto, generalised Pareto, Burr and uniform laws are all of this form.
    """

    scale: float
    power: float = 1.0
    tail: float = 0.0
    low: float = 0.0
    high: float = np.inf

    def _z(self, x: Array) -> Array:
        return ((x - self.low) / self.scale) ** self.power

    def _cumulative_hazard(self, x: Array) -> Array:
        return np.log1p(self.tail * self._z(x)) / self.tail if self.tail else self._z(x)

    def _pdf(self, x: Array) -> Array:
        z = self._z(x)
        return self._survival(x) * self.power * (z / (1 + self.tail * z)) / (x - self.low)

    def _survival(self, x: Array) -> Array:
        return np.exp(-self._cumulative_hazard(x))

    def _cdf(self, x: Array) -> Array:
        return -np.expm1(-self._cumulative_hazard(x))


@dataclass(eq=False)
class ScaledBeta(Density):
    """`high` times a beta law, whose density is in proportion to z^(a - 1) (1 - z)^(b - 1)."""

    a: float
    b: float
    high: float = 1.0

    def _pdf(self, x: Array) -> Array:
        rising = special.xlogy(self.a - 1, x / self.high)
        falling = special.xlog1py(self.b - 1, -x / self.high)
        return np.exp(rising + falling - special.betaln(self.a, self.b)) / self.high

    def _survival(self, x: Array) -> Array:
        # The complement of the distribution function is used where it keeps its digits, since betaincc is slow.
        z = np.asarray(x / self.high)
        above = np.asarray(1 - special.betainc(self.a, self.b, z))
        far = above < 0.01
        above[far] = special.betainc(self.b, self.a, 1 - z[far])
        return above

    def _cdf(self, x: Array) -> Array:
        return special.betainc(self.a, self.b, x / self.high)


class Histogram(Density):
    """Uniform within each band. Bands may overlap or leave gaps."""

    def __init__(self, lower: Array, upper: Array, weights: Array) -> None:
        self._edges = np.union1d(lower, upper)
        self.low = float(self._edges[0])
        self.high = float(self._edges[-1])
        inside = (self._edges[:-1, None] >= lower) & (self._edges[1:, None] <= upper)
        self._heights = inside @ (weights / weights.sum() / (upper - lower))
        mass = self._heights * np.diff(self._edges)
        self._below = np.append(0.0, np.cumsum(mass))
        self._above = np.append(tail_sums(mass), 0.0)

    def _pdf(self, x: Array) -> Array:
        return self._heights[np.searchsorted(self._edges[1:-1], x)]

    def _survival(self, x: Array) -> Array:
        return np.interp(x, self._edges, self._above)

    def _cdf(self, x: Array) -> Array:
        return np.interp(x, self._edges, self._below)

    def corners(self) -> Array:
        """The ends of the bands."""
        return self._edges
