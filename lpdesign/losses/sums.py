"""The law of the sum of n like payments, by FFT, accurate far into the tail where a utility weighs it most.

An FFT keeps digits only near the mode. So the law is tilted by exp(t * payment) for several t, each of which moves
the mode further out, and every sum is taken from the tilt that suits it best.

Each payment is spread over three lattice points by a quadratic spline, which makes the law smooth in the payments;
the variance that this adds is taken out again, so a few weights may be slightly negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import fft

from lpdesign.arrays import Array, tail_sums

POINTS = 2**15
# The points of an FFT that are left over for the spline's spread.
_SPARE_POINTS = 200
# The lattice of one payment starts so many steps below zero, to hold that spread.
_MARGIN = 2

# A payment is usual unless any of the n passes it with less than this chance.
_UNUSUAL = 1e-3
# The lattice holds single payments of up to so many standard deviations of the sum, unless they are rarer than this.
_SPREADS_COVERED = 50
_RAREST_PAYMENT = 1e-60
# A payment whose weight under the utility is below exp(-this) of the greatest has none.
_WEIGHTLESS = 30
# A tilted chance below this is lost in rounding.
_NEGLIGIBLE = 1e-17
# Tilts go a little past the risk aversion, but payments in the top fifth may carry only this share of the tilted law.
_PAST_AVERSION = 1.25
_SHARE_NEAR_CUT = 1e-9
# Exponents are kept below these, short of overflow.
_GREATEST_TILTING, _GREATEST_EXPONENT = 500, 600.0

# In standard deviations of the sum: the width of one FFT, its reach below its mode, and the gap between two modes.
_WIDTH = 22
_REACH_BELOW = 10
_MODES_APART = 7
_MOST_TILTS = 12
# A chance below the first figure is about to underflow. No tilt is of use whose mode lies far past that, at a chance
# of exp(-the second).
_UNDERFLOW = 1e-290
_GREATEST_RARITY = 1000
# The lattice of a sum that hardly varies still spans this share of its mean.
_LEAST_WIDTH = 1e-6
# The rounding of a transform raised to the power n, as a share of its peak, is below this times sqrt(n + 10).
_FFT_NOISE = 1.2e-14
# Huge payments are grouped, so many groups to each factor of e.
_GROUPS = 40


@dataclass(frozen=True, eq=False)
class Sum:
    """Weights on the lattice `step * (first + i)`, and on a few `far` sums in which one payment is huge."""

    step: float
    first: int
    lattice: Array
    far: Array
    far_weights: Array

    @property
    def underflows(self) -> bool:
        """Whether the lattice ends because greater sums are too unlikely for floating point."""
        return bool(abs(self.lattice[-1]) < _UNDERFLOW)

    @property
    def x(self) -> Array:
        """Every sum, those of the lattice first."""
        return np.concatenate([self.step * (self.first + np.arange(len(self.lattice))), self.far])

    @property
    def weights(self) -> Array:
        """The weight of each."""
        return np.concatenate([self.lattice, self.far_weights])


@dataclass(frozen=True, eq=False)
class _Payments:
    """Sorted payments `y`, with weights in proportion to their chances."""

    y: Array
    weights: Array

    @property
    def top(self) -> float:
        return float(self.y[-1])

    @cached_property
    def mean(self) -> float:
        return float(self.weights @ self.y / self.weights.sum())

    @cached_property
    def spread(self) -> float:
        return float(np.sqrt(self.weights @ (self.y - self.mean) ** 2 / self.weights.sum()))

    def where(self, is_kept: Array) -> "_Payments":
        return _Payments(self.y[is_kept], self.weights[is_kept])

    def tilted(self, tilt: float) -> "_Payments":
        exponents = tilt * (self.y - self.top) + min(tilt * self.top, _GREATEST_EXPONENT)
        return _Payments(self.y, self.weights * np.exp(exponents))

    def rarity_under(self, tilt: float) -> float:
        """Cramer's rate: n payments average the tilted mean with a chance of about exp(-n times this)."""
        tilted = self.tilted(tilt)
        return tilt * tilted.mean - float(np.log(tilted.weights.sum()) - np.log(self.weights.sum()))

    def last_reached_with(self, weight: float) -> float:
        """The greatest payment with more than this weight at or above it."""
        return float(self.y[tail_sums(self.weights) > weight][-1])


def sums_of(y: Array, weights: Array, count: int, aversion: float, points: int = POINTS) -> tuple[Sum, Sum]:
    """The sums of `count` payments and of one fewer. `aversion` is the rate at which the tail's weight may grow."""
    y, weights = y[weights > 0], weights[weights > 0]
    order = np.argsort(y)
    payments = _Payments(y[order], weights[order])
    body, top_tilt = _body(payments, count, aversion)
    huge = payments.where(payments.y > body.top)
    step = _step(body, top_tilt, count, points)
    tilts = _tilts(body, top_tilt, count)

    single = _spread_out(body, step)
    counts = (count, count - 1)
    windows = zip(*(_powers(single, counts, tilt * step, points) for tilt in tilts), strict=True)
    total, others = (
        Sum(step, first - _MARGIN * n, lattice, *_with_a_huge_one(body, huge, n))
        for n, (first, lattice) in zip(counts, map(_joined, windows), strict=True)
    )
    return total, others


def _body(payments: _Payments, count: int, aversion: float) -> tuple[_Payments, float]:
    """The payments that the lattice holds, and the greatest tilt that they bear. The rest count as huge."""
    cut = _cut(payments, count, aversion)
    body = payments.where(payments.y <= cut)
    tilt = _bearable_tilt(body, _PAST_AVERSION * aversion, cut, is_bounded=cut == payments.top)
    tilted = body.tilted(tilt)
    return body.where(body.y <= tilted.last_reached_with(_NEGLIGIBLE * tilted.weights.sum())), tilt


def _cut(payments: _Payments, count: int, aversion: float) -> float:
    """A payment large enough that one beyond it dwarfs the spread of the others' sum."""
    y, weights = payments.y, payments.weights
    rare = _UNUSUAL * weights[y > 0].sum() / count
    usual = y[min(np.searchsorted(-tail_sums(weights), -rare), len(y) - 1)]
    spread_of_sum = _Payments(np.minimum(y, usual), weights).spread * count**0.5
    cut = min(max(3 * usual, _SPREADS_COVERED * spread_of_sum), payments.last_reached_with(_RAREST_PAYMENT))

    # Under a light tail the lattice reaches as far as the utility still gives weight.
    logarithms = np.log(weights) + aversion * y
    weighty = y[logarithms >= logarithms.max() - _WEIGHTLESS][-1]
    is_light = weighty < 0.75 * payments.top
    return float(max(cut, 1.3 * weighty) if is_light else cut)


def _bearable_tilt(body: _Payments, tilt: float, cut: float, is_bounded: bool) -> float:
    """The tilt, lowered until the payments near the cut no longer dominate."""
    for _ in range(40):
        tilted = body.tilted(tilt).weights
        is_contained = is_bounded or tilted[body.y > 0.8 * cut].sum() <= _SHARE_NEAR_CUT * tilted.sum()
        if is_contained and tilt * cut < _GREATEST_TILTING:
            return tilt
        tilt *= 0.7
    return 0.0


def _step(body: _Payments, top_tilt: float, count: int, points: int) -> float:
    """A step at which one FFT spans the sum under any tilt."""
    spread_of_sum = max(body.spread, body.tilted(top_tilt).spread) * count**0.5
    width = min(_WIDTH * spread_of_sum + 2 * body.top, 1.01 * count * body.top) or 1.0
    width = max(width, 1.05 * body.top, _LEAST_WIDTH * count * body.mean)
    # A step that changes seldom keeps the objective comparable from one contract to the next.
    return 2 ** (np.ceil(2 * np.log2(width / (points - _SPARE_POINTS))) / 2)


def _tilts(body: _Payments, top_tilt: float, count: int) -> Array:
    """Tilts from 0 towards the top one, near enough to each other that no sum falls between their FFTs."""
    if top_tilt == 0:
        return np.zeros(1)
    while count * body.rarity_under(top_tilt) > _GREATEST_RARITY:
        top_tilt *= 0.9
    shift = (body.tilted(top_tilt).mean - body.mean) * count
    gaps = max(shift, 0.0) / (_MODES_APART * body.spread * count**0.5) if body.spread else 0.0
    return np.linspace(0, top_tilt, int(min(2 + gaps, _MOST_TILTS)))


def _spread_out(body: _Payments, step: float) -> Array:
    """The law of one payment on the lattice, with its mean and its variance."""
    position = body.y / step
    nearest = np.rint(position).astype(int)
    offset = position - nearest
    single = np.zeros(nearest.max() + 2 * _MARGIN + 1)
    for side, share in ((-1, (0.5 - offset) ** 2 / 2), (0, 0.75 - offset**2), (1, (0.5 + offset) ** 2 / 2)):
        single += np.bincount(nearest + _MARGIN + side, body.weights * share, len(single))
    # The spline adds a quarter of a squared step to the variance, and this takes it out.
    return np.convolve(single, [-1 / 8, 5 / 4, -1 / 8], "same")


class _Window(NamedTuple):
    """From the index `start` on, the law of a sum is `mass` times exp(`log_factor`)."""

    start: int
    mass: Array
    log_factor: Array


def _powers(single: Array, counts: Sequence[int], tilt: float, points: int) -> list[_Window]:
    """Each convolution power, around its mode under one tilt."""
    index = np.arange(len(single))
    tilted = single * np.exp(tilt * index)
    total = tilted.sum()
    centre = tilted @ index / total
    spread = np.sqrt(max(tilted @ (index - centre) ** 2 / total, 0.0))
    spectrum = fft.rfft(tilted / total, points)
    windows = []
    for n in counts:
        # The spline gives even a sure payment a spread of a few steps.
        below = min((_REACH_BELOW * spread + 3) * n**0.5 + 50, points / 2)
        start = int(max(n * centre - below, 0))
        with np.errstate(under="ignore"):
            mass = np.roll(fft.irfft(spectrum**n, points), -start)
        noise = _FFT_NOISE * np.sqrt(n + 10) * np.abs(mass).max()
        log_factor = n * np.log(total) - tilt * (start + np.arange(points))
        windows.append(_Window(start, np.where(np.abs(mass) > noise, mass, 0.0), log_factor))
    return windows


def _joined(windows: Sequence[_Window]) -> tuple[int, Array]:
    """One lattice and the index of its first entry. Each entry comes from the window that magnifies rounding least."""
    first = min(each.start for each in windows)
    size = max(each.start + len(each.mass) for each in windows) - first
    least, lattice = np.full(size, np.inf), np.zeros(size)
    for start, mass, log_factor in windows:
        own = slice(start - first, start - first + len(mass))
        with np.errstate(under="ignore"):
            untilted = mass * np.exp(np.minimum(log_factor, _GREATEST_EXPONENT))
        lattice[own] = np.where(log_factor < least[own], untilted, lattice[own])
        least[own] = np.minimum(least[own], log_factor)
    used = np.flatnonzero(lattice)
    return first + int(used[0]), lattice[used[0] : used[-1] + 1]


def _with_a_huge_one(body: _Payments, huge: _Payments, count: int) -> tuple[Array, Array]:
    """The sums with a payment beyond the lattice, and their weights: that payment, plus the mean of the others."""
    chance = float(huge.weights.sum())
    if chance == 0 or count == 0:
        return np.empty(0), np.empty(0)
    chance_of_any = -np.expm1(count * np.log1p(-chance))
    how_many = count * chance / chance_of_any
    groups = np.floor(_GROUPS * np.log(huge.y / huge.y[0])).astype(int)
    mass = np.bincount(groups, huge.weights)
    centres = np.bincount(groups, huge.weights * huge.y)[mass > 0] / mass[mass > 0]
    return how_many * centres + (count - how_many) * body.mean, mass[mass > 0] * chance_of_any / chance
