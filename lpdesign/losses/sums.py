"""The law of the sum of n like payments, by FFT, accurate far into the tail where a utility weighs it most.

Each payment is spread over three lattice points by a quadratic spline, which makes the law smooth in the payments;
the variance that this adds is taken out again, so a few weights may be slightly negative.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from lpdesign.arrays import Array

POINTS = 2**15
_SPREADS_COVERED = 50


@dataclass(frozen=True, eq=False)
class Sum:
    """Weights on the lattice `step * (first + i)`, and on a few `far` sums in which one payment is huge."""

    step: float
    first: int
    lattice: Array
    far: Array
    far_weights: Array

    @property
    def x(self) -> Array:
        return np.concatenate([self.step * (self.first + np.arange(len(self.lattice))), self.far])

    @property
    def weights(self) -> Array:
        return np.concatenate([self.lattice, self.far_weights])


def _moments(y: Array, weights: Array) -> tuple[float, float]:
    mean = float(weights @ y / weights.sum())
    return mean, float(np.sqrt(weights @ (y - mean) ** 2 / weights.sum()))


def _tilted(y: Array, weights: Array, tilt: float) -> Array:
    return weights * np.exp(tilt * (y - y.max()) + min(tilt * y.max(), 600.0))


def _bearable(y: Array, weights: Array, tilt: float, cut: float, is_bounded: bool) -> float:
    """The tilt, lowered until the payments near the cut no longer dominate."""
    for _ in range(40):
        tilted = _tilted(y, weights, tilt)
        if tilt * cut < 500 and (is_bounded or tilted[y > 0.8 * cut].sum() <= 1e-9 * tilted.sum()):
            return tilt
        tilt *= 0.7
    return 0.0


def sums_of(y: Array, weights: Array, count: int, aversion: float, points: int = POINTS) -> tuple[Sum, Sum]:
    """The sums of `count` payments and of one fewer. `aversion` is the rate at which the tail's weight may grow."""
    y, weights = y[weights > 0], weights[weights > 0]
    order = np.argsort(y)
    y, weights = y[order], weights[order]
    tails = np.cumsum(weights[::-1])[::-1]
    usual = y[min(np.searchsorted(-tails, -1e-3 * weights[y > 0].sum() / count), len(y) - 1)]
    mean, spread = _moments(np.minimum(y, usual), weights)
    cut = min(y[-1], max(3 * usual, _SPREADS_COVERED * spread * count**0.5), y[tails > 1e-60][-1])
    logarithms = np.log(weights) + aversion * y
    weighty = y[logarithms >= logarithms.max() - 30][-1]
    # Under a light tail the lattice reaches as far as the utility still gives weight.
    cut = max(cut, min(1.3 * weighty, y[-1])) if weighty < 0.75 * y[-1] else cut
    body, is_bounded = y <= cut, bool(cut == y[-1])
    top_tilt = _bearable(y[body], weights[body], 1.25 * aversion, cut, is_bounded)
    # Past the point where even the tilted chance is negligible, a payment counts as huge.
    tilted = _tilted(y[body], weights[body], top_tilt)
    cut = y[body][np.cumsum(tilted[::-1])[::-1] > 1e-17 * tilted.sum()][-1]
    body = y <= cut
    spreads = [_moments(y[body], _tilted(y[body], weights[body], tilt))[1] for tilt in (0.0, top_tilt)]
    width = min(22 * max(spreads) * count**0.5 + 2 * cut, 1.01 * count * cut) or 1.0
    width = max(width, 1.05 * cut, 1e-6 * count * mean)
    # A step that changes seldom keeps the objective comparable from one contract to the next.
    step = 2 ** (np.ceil(2 * np.log2(width / (points - 200))) / 2)
    shift = (_moments(y[body], _tilted(y[body], weights[body], top_tilt))[0] - mean) * count
    tilts = (
        np.linspace(0, top_tilt, int(np.clip(2 + shift / (7 * spreads[0] * count**0.5 + 1e-300), 2, 12)))
        if top_tilt
        else [0.0]
    )
    position = y[body] / step
    nearest = np.rint(position).astype(int)
    offset, single = position - nearest, np.zeros(nearest.max() + 5)
    for side, share in ((1, (0.5 - offset) ** 2 / 2), (2, 0.75 - offset**2), (3, (0.5 + offset) ** 2 / 2)):
        single += np.bincount(nearest + side, weights[body] * share, len(single))
    single = np.convolve(single, [-1 / 8, 5 / 4, -1 / 8], "same")
    lattices = _powers(single, (count, count - 1), np.array(tilts) * step, points)
    found = []
    for n, (first, lattice) in zip((count, count - 1), lattices, strict=True):
        found.append(Sum(step, first - 2 * n, lattice, *_with_a_huge_one(y, weights, body, n)))
    return found[0], found[1]


def _powers(single: Array, counts: tuple[int, ...], tilts: Array, points: int) -> list[tuple[int, Array]]:
    """Each convolution power, with the index of its first entry. Every entry comes from the tilt that suits it best."""
    index, parts = np.arange(len(single)), [list[tuple[int, Array, Array]]() for _ in counts]
    for tilt in tilts:
        tilted = single * np.exp(tilt * index)
        total = tilted.sum()
        centre = tilted @ index / total
        spread = np.sqrt(max(tilted @ (index - centre) ** 2 / total, 0.0))
        spectrum = fft.rfft(tilted / total, points)
        for own, n in zip(parts, counts, strict=True):
            start = int(max(n * centre - min(10 * spread * n**0.5 + 3 * n**0.5 + 50, points / 2), 0))
            with np.errstate(under="ignore"):
                mass = np.roll(fft.irfft(spectrum**n, points), -start)
            noise = 4e-16 * np.sqrt(n + 10) * np.abs(mass).max() * 30
            own.append(
                (
                    start,
                    np.where(np.abs(mass) > noise, mass, 0.0),
                    n * np.log(total) - tilt * (start + np.arange(points)),
                )
            )
    found = []
    for own in parts:
        first = min(start for start, _, _ in own)
        size = max(start for start, _, _ in own) + points - first
        best, lattice = np.full(size, np.inf), np.zeros(size)
        for start, mass, logarithm in own:
            window = slice(start - first, start - first + points)
            better = logarithm < best[window]
            with np.errstate(under="ignore"):
                lattice[window] = np.where(better, mass * np.exp(np.minimum(logarithm, 600)), lattice[window])
            best[window] = np.minimum(best[window], logarithm)
        used = np.flatnonzero(lattice)
        found.append((first + int(used[0]), lattice[used[0] : used[-1] + 1]))
    return found


def _with_a_huge_one(y: Array, weights: Array, body: Array, count: int) -> tuple[Array, Array]:
    """The sums with a payment beyond the lattice: that payment, plus the mean of the others."""
    chance = float(weights[~body].sum())
    if chance == 0 or count == 0:
        return np.empty(0), np.empty(0)
    some = -np.expm1(count * np.log1p(-chance))
    huge = count * chance / some
    others = (count - huge) * (weights[body] @ y[body]) / (1 - chance)
    groups = np.floor(40 * np.log(y[~body] / y[~body][0])).astype(int)
    mass = np.bincount(groups, weights[~body])
    centres = np.bincount(groups, weights[~body] * y[~body])[mass > 0] / mass[mass > 0]
    return huge * centres + others, mass[mass > 0] * some / chance
