"""The total of a random number of claims, by the fast Fourier transform.

Claims are put on a lattice in a way that keeps their mean. The lattice is made as fine as the body of the total
needs; where the tail reaches beyond it, coarser lattices carry on, and the far tail is that of the largest claim.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import fft

from lpdesign.arrays import Array, tail_sums
from lpdesign.errors import InputError
from lpdesign.losses.density import Density
from lpdesign.losses.loss import Loss, Reading, merged
from lpdesign.text import figure

MOST_CLAIMS = 1e6
_FEWEST_POINTS, _MOST_POINTS = 2**16, 2**22
_STEPS_PER_SPREAD = 4000
# Mass that passes the end of the padded lattice comes back at its start, damped by e^-_TILT.
_TILT = 16.0
# Below this chance rounding in the transform is no longer small.
_RESOLVED = 1e-9


@dataclass(frozen=True)
class Count:
    """The law of the number of claims, with its probability generating function."""

    description: str
    mean: float
    variance: float
    generating: Callable[[Array], Array]
    most: float = math.inf

    def __post_init__(self) -> None:
        if not 0 < self.mean <= MOST_CLAIMS:
            raise InputError(
                f"{self.description}: the mean number of claims must be above 0 and at most {MOST_CLAIMS:,.0f}."
            )

    def __repr__(self) -> str:
        return self.description


def poisson(mean: float) -> Count:
    """A Poisson number of claims."""
    return Count(f"poisson(mean={mean:.10g})", mean, mean, lambda z: np.exp(mean * (z - 1)))


def negative_binomial(mean: float, variance: float) -> Count:
    """A number of claims that varies more than a Poisson one."""
    if not mean < variance < math.inf:
        raise InputError(f"negative_binomial: variance must be above the mean of {mean:g}, not {variance:g}.")
    odds = variance / mean - 1 if mean > 0 else 1.0
    description = f"negative_binomial(mean={mean:.10g}, variance={variance:.10g})"
    return Count(description, mean, variance, lambda z: (1 + odds * (1 - z)) ** (-mean / odds))


def binomial(n: float, p: float) -> Count:
    """The number of claims from n risks, each with a chance p of one."""
    if not 1 <= n < 1e15 or n != int(n) or not 0 < p <= 1:
        raise InputError(f"binomial needs a whole n of at least 1 and 0 < p <= 1, not n={n:g} and p={p:g}.")
    description = f"{n:,.0f}" if p == 1 else f"binomial(n={n:.10g}, p={p:.10g})"
    return Count(description, n * p, n * p * (1 - p), lambda z: (1 + p * (z - 1)) ** n, n)


COUNTS: dict[str, Callable[..., Count]] = {law.__name__: law for law in (poisson, negative_binomial, binomial)}


class _Beyond(Density):
    """A claim plus a shift, given that the sum exceeds `low`."""

    def __init__(self, claim: Density, shift: float, low: float) -> None:
        self._claim, self._shift, self.low = claim, shift, low
        self._chance = float(claim.survival(np.array(low - shift)))

    def _pdf(self, x: Array) -> Array:
        return self._claim.pdf(x - self._shift) / self._chance

    def _survival(self, x: Array) -> Array:
        return self._claim.survival(x - self._shift) / self._chance


def _on_lattice(claim: Loss, step: float, points: int) -> Array:
    """Each claim's probability shared between the two nearest lattice points; larger claims are left out."""
    atoms = claim.values / step
    inside = atoms < points
    below, chances = atoms[inside].astype(int), claim.probabilities[inside]
    upward = chances * (atoms[inside] - below)
    mass = np.bincount(below, chances - upward, points + 1) + np.bincount(below + 1, upward, points + 1) + 0.0
    if claim.density is not None:
        # The mean survival over each step gives the shares: by Simpson's rule, and exactly where it is rough.
        edges = np.arange(points + 1) * step
        at_edges = claim.density.survival(edges)
        means = (at_edges[:-1] + 4 * claim.density.survival(edges[:-1] + step / 2) + at_edges[1:]) / 6
        near = (claim.density.corners() / step).clip(max=points).astype(int)
        rough = np.unique(
            np.concatenate([np.arange(200), np.add.outer(near, np.arange(-2, 20)).ravel()]).clip(0, points - 1)
        )
        nodes = Loss("", density=claim.density, density_weight=1.0).nodes(np.union1d(edges[rough], edges[rough + 1]))
        cell = np.searchsorted(edges, nodes.x) - 1
        within = cell < points
        excess = np.bincount(cell[within], (nodes.weights * (nodes.x / step - cell))[within], points)
        means[rough] = at_edges[rough + 1] + excess[rough]
        mass[:points] -= claim.density_weight * np.diff(means, prepend=1.0)
    return mass[:points]


def _total_on_lattice(claim: Loss, count: Count, step: float, points: int) -> Array:
    """The exact law of the lattice total up to the lattice's end, which larger claims cannot affect."""
    damping = np.exp(-_TILT * np.arange(points) / (4 * points))
    spectrum = fft.rfft(_on_lattice(claim, step, points) * damping, 4 * points)
    with np.errstate(under="ignore"):
        return fft.irfft(count.generating(spectrum), 4 * points)[:points] / damping


def _common_step(claim: Loss, finest: float) -> float | None:
    """A step of which every claim is a multiple, so that the lattice is exact."""
    if claim.density is not None:
        return None
    for unit in 10.0 ** np.arange(np.ceil(np.log10(claim.top)), np.log10(finest) - 4, -1):
        multiples = claim.values / unit
        if multiples[-1] < 1e15 and np.allclose(multiples, np.round(multiples), rtol=1e-13, atol=0):
            step = float(np.gcd.reduce(np.round(multiples).astype(np.int64)) * unit)
            return step if step >= finest else None
    return None


def _moments(claim: Loss, count: Count, cap: float = np.inf) -> tuple[float, float]:
    """The mean and standard deviation of the total of claims capped at `cap`."""
    nodes = claim.nodes()
    first, second = nodes.mean(np.minimum(nodes.x, cap)), nodes.mean(np.minimum(nodes.x, cap) ** 2)
    if not np.isfinite(second):
        return count.mean * first, np.inf
    return count.mean * first, math.sqrt(max(count.mean * (second - first**2) + count.variance * first**2, 0.0))


def _plan(claim: Loss, count: Count) -> tuple[float, int]:
    """The step and the number of points for the body of the total."""
    paying = count.mean * float(claim.survival(np.zeros(1))[0])
    large = float(claim.exceeded_with(np.array([0.002 * min(paying, 1) / count.mean]))[0])
    mean, spread = _moments(claim, count, large)
    reach = min(mean + 10 * spread + 2 * large, count.most * claim.top * 1.001)
    # Each claim's rounding adds up to a quarter of a squared step to the variance.
    step = min(
        (spread or mean) / math.sqrt(min(paying, 1)) / _STEPS_PER_SPREAD, (spread or mean) * 2e-3 / math.sqrt(paying)
    )
    step = _common_step(claim, reach / _MOST_POINTS) or max(step, reach / _MOST_POINTS)
    points = int(np.clip(2 ** np.ceil(np.log2(reach / step + 2)), _FEWEST_POINTS, _MOST_POINTS))
    return step, points


def _thinned(x: Array, mass: Array, step: float) -> tuple[Array, Array]:
    """Points far in either tail merged with their neighbours, at their mean."""
    mass = np.where(mass > max(1e-14 * mass.max(), 1e-17), mass, 0.0)
    rarity = np.minimum(np.cumsum(mass), tail_sums(mass))
    width = np.where(rarity > 2e-4 * (1 - mass[0]), 1.0, np.where(rarity > 1e-6 * (1 - mass[0]), 1 / 8, 1 / 64))
    group = np.floor(np.cumsum(np.where((mass > 0.01 * rarity) & (mass > 1e-13), 2.0, width))).astype(int)
    group += np.cumsum(np.append(0, (mass > 0.01 * rarity)[:-1] & (mass[:-1] > 1e-13)))
    totals = np.bincount(group, mass)
    alone = np.bincount(group)[totals > 0] == 1
    centres = np.bincount(group, mass * x)[totals > 0] / totals[totals > 0]
    return np.where(alone, np.round(centres / step) * step, centres), totals[totals > 0]


def compound(claim: Loss, count: Count) -> Loss:
    """The total of `count` independent claims."""
    if claim.top == 0 or count.most == count.mean == 1:
        return claim
    step, points = first_step, _ = _plan(claim, count)
    unbounded = claim.density is not None and np.isinf(claim.top)
    values, chances, reached, left = list[Array](), list[Array](), -1.0, 1.0
    resolved = _RESOLVED * min(1.0, 100 * count.mean)
    while left > resolved and len(values) < 12:
        mass, x = _total_on_lattice(claim, count, step, points), np.arange(points) * step
        beyond = 1 - np.cumsum(mass)
        # Each lattice takes over at a midpoint of its own, with whatever the finer one left.
        start = int(np.searchsorted(x, reached))
        end = min(int(np.searchsorted(-np.minimum.accumulate(beyond), -(resolved if unbounded else 1e-13))) + 1, points)
        end = end if end < points else points - 15
        mass = -np.diff(np.minimum.accumulate(np.append(left, beyond[start:end])).clip(min=0)) if values else mass[:end]
        part = _thinned(x[start:end], mass, step) if len(mass) else (x[:0], x[:0])
        values.append(part[0])
        chances.append(part[1])
        reached, left = x[end - 1] + step / 2, max(left - float(part[1].sum()), 0.0) if end > start else 0.0
        step, points = (reached * 32 / (_FEWEST_POINTS - 16)), _FEWEST_POINTS
        step = reached / (round(reached / step - 0.5) + 0.5)
    atoms, probabilities = merged(np.concatenate(values), np.concatenate(chances))
    total = Loss(f"the total of {count} claims, each {claim}", atoms, probabilities / probabilities.sum())
    shift = min(count.mean * claim.scale, reached / 2)
    if claim.density is not None and unbounded and left > 0:
        # Light tails fall too fast for one claim to reach so far; there the shift only has to keep the tail's rate.
        shift = max(shift, reached - float(claim.exceeded_with(np.array([min(left / count.mean, 0.5)]))[0]))
        total = replace(
            total,
            probabilities=total.probabilities * (1 - left),
            density=_Beyond(claim.density, shift, reached),
            density_weight=left,
        )
    return replace(total, reading=_with_error(claim, count, total, first_step))


def _with_error(claim: Loss, count: Count, total: Loss, step: float) -> Reading:
    exact, found = _moments(claim, count), _moments(total, binomial(1, 1))
    errors = [abs(got / true - 1) if 0 < true < np.inf else 0.0 for got, true in zip(found, exact, strict=True)]
    reading = replace(claim.reading or Reading(None), step=step, errors=(errors[0], errors[1]))
    if max(errors) > 1e-3:
        note = (
            f"The total is approximate: on a lattice of step {figure(step, 3)} "
            f"its moments are off by up to {max(errors):.1%}."
        )
        return replace(reading, warnings=(*reading.warnings, note))
    return reading
