"""Ragulina (2014): survival under a constant franchise, for exponential claims."""

import numpy as np

from lpdesign.arrays import Array


def survival_without_franchise(surplus: Array, mean: float, loading: float) -> Array:
    """The classical formula of Cramer and Lundberg."""
    return 1 - np.exp(-loading * surplus / (mean * (1 + loading))) / (1 + loading)


def survival_with_franchise(surplus: Array, mean: float, loading: float, franchise: float) -> Array:
    """Theorem 4, whose first two pieces reach to twice the franchise; NaN beyond."""
    scale, start = (1 + loading) * (mean + franchise), loading / (1 + loading)
    both, fade = scale + mean, np.exp(-franchise / scale)
    rising = start * (1 + (scale * mean + franchise * both) * fade / both**2) - start * fade / both * surplus
    falling = -start * scale * mean / both**2 * np.exp((franchise - surplus) / mean)
    second = np.where(surplus <= 2 * franchise, rising * np.exp(surplus / scale) + falling, np.nan)
    return np.where(surplus <= franchise, start * np.exp(surplus / scale), second)
