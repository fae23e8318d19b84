"""Golubin (2016), Theorem 1, for exponential losses of mean 1 and exponential utility, as its tables compute it.

The indemnity is max(min(x, k), x - q) and the insurer keeps max(min(s, a), s - Q) of the sum s. The tables take the
sum as a normal law truncated at zero, and truncate it after adding k, not before as the text says.
"""

import numpy as np
from scipy import optimize
from scipy.special import log_ndtr, ndtr

# Roots are found to this share, far beyond the four decimals of the tables.
_PRECISION = 1e-12


def _indemnity_moments(k: float, q: float) -> tuple[float, float]:
    """The mean and the variance of one indemnity."""
    beyond = np.exp(-k - q)
    mean, square = 1 - np.exp(-k) + beyond, 2 * (1 - (1 + k) * np.exp(-k) + (1 + k) * beyond)
    return mean, square - mean**2


def _mean_exponential(mean: float, variance: float, a: float, cap: float, aversion: float) -> float:
    """E exp(aversion * kept), for a normal sum conditioned to be positive."""
    spread, tilted = np.sqrt(variance), mean + aversion * variance
    growth = aversion * mean + aversion**2 * variance / 2
    below = np.exp(growth) * (ndtr((a - tilted) / spread) - ndtr(-tilted / spread))
    within = np.exp(aversion * a) * (ndtr((a + cap - mean) / spread) - ndtr((a - mean) / spread))
    above = np.exp(growth - aversion * cap + log_ndtr((tilted - a - cap) / spread)) if np.isfinite(cap) else 0.0
    return float((below + within + above) / ndtr(mean / spread))


def _equations(
    k: float, a: float, n: int, loadings: tuple[float, float], q: float, cap: float, aversion: float
) -> list[float]:
    """Equations (6) and (7): the gains from paying one more unit at k, and from keeping one more at a."""
    mean, variance = _indemnity_moments(k, q)
    whole = _mean_exponential(n * mean, n * variance, a, cap, aversion)
    given_k = _mean_exponential(k + (n - 1) * mean, (n - 1) * variance, a, cap, aversion)
    return [1 + loadings[0] - given_k / whole, 1 + loadings[1] - np.exp(aversion * a) / whole]


def normal_thresholds(
    n: int, loadings: tuple[float, float], q: float = np.inf, cap: float = np.inf, aversion: float = 0.2
) -> tuple[float, float]:
    """k and a, from equations (6) and (7) on the truncated normal. `loadings` are the insurer's and the reinsurer's."""
    k, a = optimize.fsolve(
        lambda v: _equations(v[0], v[1], n, loadings, q, cap, aversion), [2.0, n + 2.0], xtol=_PRECISION
    )
    return float(k), float(a)


def normal_last_loading(n: int, insurer_loading: float, aversion: float = 0.2) -> float:
    """Proposition 3 on the truncated normal: the reinsurer's loading from which nothing is ceded, where a = n k."""

    def equations(v: list[float]) -> list[float]:
        return _equations(v[0], n * v[0], n, (insurer_loading, v[1]), np.inf, np.inf, aversion)

    return float(optimize.fsolve(equations, [2.0, 1.0], xtol=_PRECISION)[1])


def exact_last_loading(n: int, insurer_loading: float) -> float:
    """Proposition 3 on the exact law, for exponential utility and any loss that can exceed k."""
    return (1 + insurer_loading) ** n - 1
