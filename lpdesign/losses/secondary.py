"""Secondary uncertainty: the loss of a catastrophe event as a scaled beta law.

An event with mean m, standard deviation s and exposure M loses M * Beta(k m / M, k (1 - m / M)), where
k = m (M - m) / s^2 - 1. A few events keep their exact densities. Many would make every survival probability cost a
beta function for each, so each event is integrated once, and the nodes of all are pooled in narrow cells.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from lpdesign.arrays import Array, crossing
from lpdesign.errors import InputError
from lpdesign.losses.density import MixedDensity
from lpdesign.losses.families import ScaledBeta
from lpdesign.losses.inputs import amounts_of
from lpdesign.losses.loss import Loss, merged
from lpdesign.text import counted, figure

MOST_EXACT_EVENTS = 8
# Below this share of the mean a deviation changes the second moment by 1e-10, and the beta's shapes lose their digits.
_NEGLIGIBLE_DEVIATION = 1e-5
# An event is integrated until its density has fallen by e^-40, which is below rounding.
_LOG_DENSITY_DROP = 40.0
# The nodes that all the events share, and the range for one. They take about a second.
_NODES, _FEWEST_NODES, _MOST_NODES = 8_000_000, 64, 2**16
# Nodes are made in batches that fit the processor's cache.
_BATCH = 2**16
_CELLS = 2**15


@dataclass(frozen=True)
class _Events:
    """Events that each lose `exposure` * Beta(a, b), with their probabilities."""

    a: Array
    b: Array
    exposure: Array
    probability: Array

    def __getitem__(self, which: Array) -> "_Events":
        return _Events(self.a[which], self.b[which], self.exposure[which], self.probability[which])

    @property
    def mean(self) -> Array:
        return self.exposure * self.a / (self.a + self.b)

    def log_density(self, logit: Array) -> Array:
        """That of t = log(x / (M - x)), up to a constant. It is smooth and concave, even for a U-shaped law."""
        shared = np.log1p(np.exp(-np.abs(logit)))
        return -self.a * (np.maximum(-logit, 0) + shared) - self.b * (np.maximum(logit, 0) + shared)


def has_no_beta(means: Array, deviations: Array, exposures: Array) -> Array:
    """Which events no law on [0, exposure] fits: those with m > M, and those with 0 < m < M and s^2 >= m (M - m)."""
    inside = (means > 0) & (means < exposures)
    return (means > exposures) | (inside & (deviations**2 >= means * (exposures - means)))


def scaled_betas(means: ArrayLike, deviations: ArrayLike, exposures: ArrayLike, weights: ArrayLike) -> Loss:
    """The loss of one event, drawn in proportion to the weights. It is certain where s = 0, m = 0 or m = M."""
    mean = amounts_of(means, "The events' means")
    deviation = amounts_of(deviations, "The events' deviations")
    exposure = amounts_of(exposures, "The events' exposures")
    weight = amounts_of(weights, "The events' weights")
    _check(mean, deviation, exposure, weight)
    probability = weight / weight.sum()
    description = f"{counted(len(mean), 'event')} with secondary uncertainty"

    varies = (probability > 0) & (mean > 0) & (mean < exposure) & (deviation > _NEGLIGIBLE_DEVIATION * mean)
    values, chances = mean[~varies], probability[~varies]
    if not varies.any():
        return Loss(description, *merged(values, chances))

    events = _fitted(mean[varies], deviation[varies], exposure[varies], probability[varies])
    if varies.sum() > MOST_EXACT_EVENTS:
        centres, masses = _pooled(events)
        return Loss(description, *merged(np.append(values, centres), np.append(chances, masses)))
    betas = [ScaledBeta(a, b, most) for a, b, most in zip(events.a, events.b, events.exposure, strict=True)]
    density = MixedDensity(betas, events.probability.tolist())
    return Loss(description, *merged(values, chances), density, float(events.probability.sum()))


def _check(mean: Array, deviation: Array, exposure: Array, weight: Array) -> None:
    if not len(mean) == len(deviation) == len(exposure) == len(weight):
        raise InputError("Each event needs one mean, one deviation, one exposure and one weight.")
    if not weight.any():
        raise InputError("The events' weights are all zero.")
    faulty = has_no_beta(mean, deviation, exposure)
    if faulty.any():
        first = int(np.argmax(faulty))
        raise InputError(
            f"No beta law fits {counted(int(faulty.sum()), 'event')}. The first is number {first + 1:,}, with mean "
            f"{figure(mean[first])}, deviation {figure(deviation[first])} and exposure {figure(exposure[first])}. "
            "The mean may not exceed the exposure, and the deviation must be below sqrt(mean * (exposure - mean))."
        )


def _fitted(mean: Array, deviation: Array, exposure: Array, probability: Array) -> _Events:
    """The beta laws with these moments."""
    concentration = (mean * (exposure - mean) - deviation**2) / deviation**2
    return _Events(concentration * mean / exposure, concentration * (exposure - mean) / exposure, exposure, probability)


def _pooled(events: _Events) -> tuple[Array, Array]:
    """Atoms for the mixture: each cell's probability, at its mean. So the stop-loss transform is kept at its ends."""
    expected = events.probability * events.mean
    # Cells are even in log(1 + x / floor): of one relative width, but for losses too small to matter.
    floor = 0.01 * expected.sum() / events.probability.sum()
    cells_per_unit = (_CELLS - 1) / np.log1p(events.exposure.max() / floor)
    importance = np.sqrt(expected)
    counts = np.clip(_NODES * importance / importance.sum(), _FEWEST_NODES, _MOST_NODES).astype(int)
    first, last = _logit_range(events)

    masses, moments = np.zeros(_CELLS), np.zeros(_CELLS)
    batch_starts = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    for batch in np.split(np.arange(len(counts)), batch_starts):
        x, mass = _nodes(events[batch], first[batch], last[batch], counts[batch])
        cell = (np.log1p(x / floor) * cells_per_unit).astype(int)
        masses += np.bincount(cell, mass, _CELLS)
        moments += np.bincount(cell, mass * x, _CELLS)
    used = masses > 0
    return moments[used] / masses[used], masses[used]


def _logit_range(events: _Events) -> tuple[Array, Array]:
    """The logits on either side of each mode at which the density has become negligible."""
    mode = np.log(events.a / events.b)
    level = events.log_density(mode) - _LOG_DENSITY_DROP

    def excess(logit: Array) -> Array:
        return events.log_density(logit) - level

    # The log density lies below both a t and -b t, which brackets the two crossings.
    return crossing(excess, mode, 2 * level / events.a), crossing(excess, mode, -2 * level / events.b)


def _nodes(events: _Events, first: Array, last: Array, counts: Array) -> tuple[Array, Array]:
    """Losses and probabilities for each event in turn: the midpoint rule in v, where logit = centre + width sinh(v).

    The substitution puts most nodes where the money is, and crosses the long flat tails of a small shape in a few.
    """
    centre = np.log((events.a + 1) / (events.b + 1))
    width = 2 * np.sqrt(1 / (events.a + 1) + 1 / (events.b + 1))
    start = np.arcsinh((first - centre) / width)
    step = (np.arcsinh((last - centre) / width) - start) / counts
    peak = events.log_density(np.log(events.a / events.b))

    owner = np.repeat(np.arange(len(counts)), counts)
    offsets = np.cumsum(counts) - counts
    v = start[owner] + step[owner] * (np.arange(len(owner)) - offsets[owner] + 0.5)
    logit = centre[owner] + width[owner] * np.sinh(v)
    each = events[owner]
    mass = np.exp(each.log_density(logit) - peak[owner]) * np.cosh(v)
    mass /= np.add.reduceat(mass, offsets)[owner]
    x = each.exposure * special.expit(logit)
    # What the rule misses of an event's mean is made up by scaling its losses.
    x *= (events.mean / np.add.reduceat(mass * x, offsets))[owner]
    return np.minimum(x, each.exposure), mass * each.probability
