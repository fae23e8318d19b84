"""Golubin and Gridin (2010): the surplus process behind their long-run criteria, by simulation.

Claims arrive at rate 1. After each one the insurer picks a rule, and earns premium for it until the next.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, Function


@dataclass(frozen=True)
class Rule:
    """The insurer's payment on a claim, and its mean."""

    payment: Function
    mean_payment: float


def simulated_gains(
    draw: Callable[[np.random.Generator, int], Array],
    loading: float,
    above: Rule,
    below: Rule,
    line: float,
    horizon: float,
    paths: int = 4000,
    seed: int = 2010,
) -> Array:
    """Each path's gain by the horizon, using `below` while the gain is under line * time, and else `above`."""
    random = np.random.default_rng(seed)
    time, gain = np.zeros(paths), np.zeros(paths)
    while (time < horizon).any():
        is_behind, wait, claims = gain < line * time, random.exponential(size=paths), draw(random, paths)
        premium = (1 + loading) * np.where(is_behind, below.mean_payment, above.mean_payment)
        gain += premium * np.clip(horizon - time, 0, wait)
        time += wait
        gain -= (time < horizon) * np.where(is_behind, below.payment(claims), above.payment(claims))
    return gain


def long_run_criteria(gains: Array, horizon: float, aversion: float, deviation: float) -> tuple[float, float, float]:
    """Variance over mean (Theorem 1), the mean-variance rate (Theorem 3), and the chance of a deviation (Theorem 4)."""
    mean, variance = float(gains.mean()), float(gains.var())
    strays = np.abs(gains - mean) > deviation * np.sqrt(horizon)
    return variance / mean, (mean - aversion * variance) / horizon, float(strays.mean())
