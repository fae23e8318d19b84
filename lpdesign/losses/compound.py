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
from lpdesign.losses.density import Beyond, Density, Shifted
from lpdesign.losses.grids import shared_between_points
from lpdesign.losses.inputs import finite_number
from lpdesign.losses.loss import Loss, Reading, merged
from lpdesign.text import figure

MOST_CLAIMS = 1e6
# Floating point holds every whole number up to here.
_LARGEST_WHOLE = 1e15

_FEWEST_LATTICE_POINTS, _MOST_LATTICE_POINTS = 2**16, 2**22
_STEPS_PER_DEVIATION = 4000
# The body of the total is that of claims capped where one is exceeded with this chance in a period that has any.
_LARGE_CLAIM_CHANCE = 0.002
# Each claim's rounding adds up to a quarter of a squared step to the variance. Together they may add this share.
_ADDED_VARIANCE = 1e-6
# Amounts are multiples of a step if only this much rounding says otherwise.
_MULTIPLE_WITHIN = 1e-13
# Simpson's rule is not trusted in so many steps from zero, and on either side of a corner of the density.
_ROUGH_FROM_ZERO, _ROUGH_AT_CORNER = 200, 20
# Mass that passes the end of the padded lattice comes back at its start, damped by e^-_TILT.
_PADDING, _TILT = 4, 16.0
# Each lattice for the tail reaches so many times as far as the one before, and leaves a few points spare.
_MOST_LATTICES, _GROWTH, _SPARE_POINTS = 12, 32, 16

# Below this chance, rounding in the transform is no longer small, and one large claim takes over.
_RESOLVED = 1e-9
# Below this chance a point's mass is mostly rounding, so a bounded claim's total ends there.
_LEAST_SURE_CHANCE = 1e-13
# A point's mass is noise below this share of the largest, or below this amount.
_NOISE_SHARE, _NOISE_MASS = 1e-14, 1e-17
# Points are pooled by 8 and by 64 where the tail beyond them has less than these shares of the positive losses.
_RARE, _VERY_RARE = 2e-4, 1e-6
# A relative error in the moments above this deserves a warning.
_NOTABLE_ERROR = 1e-3


@dataclass(frozen=True)
class Count:
    """The law of the number of claims N, with its probability generating function E[z^N]."""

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
    """A Poisson number of claims: E[z^N] = exp(mean (z - 1))."""
    mean = finite_number(mean, "poisson: mean")
    return Count(f"poisson(mean={mean:.10g})", mean, mean, lambda z: np.exp(mean * (z - 1)))


def negative_binomial(mean: float, variance: float) -> Count:
    """A number that varies more than a Poisson one: E[z^N] = (1 + b (1 - z))^(-mean / b), b = variance / mean - 1."""
    mean = finite_number(mean, "negative_binomial: mean")
    variance = finite_number(variance, "negative_binomial: variance")
    if variance <= mean:
        raise InputError(f"negative_binomial: variance must be above the mean of {mean:g}, not {variance:g}.")

    def generating(z: Array) -> Array:
        odds = variance / mean - 1
        return (1 + odds * (1 - z)) ** (-mean / odds)

    return Count(f"negative_binomial(mean={mean:.10g}, variance={variance:.10g})", mean, variance, generating)


def binomial(n: float, p: float) -> Count:
    """The number of claims from n risks, each with a chance p of one: E[z^N] = (1 + p (z - 1))^n."""
    n = finite_number(n, "binomial: n")
    p = finite_number(p, "binomial: p")
    if not 1 <= n < _LARGEST_WHOLE or n != int(n) or not 0 < p <= 1:
        raise InputError(f"binomial needs a whole n of at least 1 and 0 < p <= 1, not n={n:g} and p={p:g}.")
    description = f"{n:,.0f}" if p == 1 else f"binomial(n={n:.10g}, p={p:.10g})"
    return Count(description, n * p, n * p * (1 - p), lambda z: (1 + p * (z - 1)) ** n, n)


COUNTS: dict[str, Callable[..., Count]] = {law.__name__: law for law in (poisson, negative_binomial, binomial)}


@dataclass(frozen=True)
class _Lattice:
    """The points 0, step, 2 * step and so on."""

    step: float
    points: int


@dataclass(frozen=True)
class _Atoms:
    """The total as far as the loss `reach`, and the probability `left` beyond it."""

    values: Array
    chances: Array
    reach: float
    left: float


def compound(claim: Loss, count: Count) -> Loss:
    """The law of X_1 + ... + X_N, for independent claims X_i and their number N."""
    if claim.top == 0 or count.most == count.mean == 1:
        return claim
    lattice = _body_lattice(claim, count)
    atoms = _atoms_of_total(claim, count, lattice)
    values, chances = merged(atoms.values, atoms.chances)
    total = Loss(f"the total of {count} claims, each {claim}", values, chances / chances.sum())
    if claim.density is not None and np.isinf(claim.top) and atoms.left > 0:
        tail = Beyond(Shifted(claim.density, _other_claims(claim, count, atoms)), atoms.reach)
        probabilities = total.probabilities * (1 - atoms.left)
        total = replace(total, probabilities=probabilities, density=tail, density_weight=atoms.left)
    return replace(total, reading=_with_error(claim, count, total, lattice.step))


def _other_claims(claim: Loss, count: Count, atoms: _Atoms) -> float:
    """What the other claims add to the one large claim of the far tail."""
    usual = min(count.mean * claim.scale, atoms.reach / 2)
    # Light tails fall too fast for one claim to reach so far; there the shift only has to keep the tail's rate.
    large_claim = float(claim.exceeded_with(np.array([min(atoms.left / count.mean, 0.5)]))[0])
    return max(usual, atoms.reach - large_claim)


def _moments(claim: Loss, count: Count, cap: float = np.inf) -> tuple[float, float]:
    """The mean and standard deviation of the total of claims capped at `cap`."""
    nodes = claim.nodes()
    capped = np.minimum(nodes.x, cap)
    first, second = nodes.mean(capped), nodes.mean(capped**2)
    if not np.isfinite(second):
        return count.mean * first, np.inf
    variance = count.mean * (second - first**2) + count.variance * first**2
    return count.mean * first, math.sqrt(max(variance, 0.0))


def _body_lattice(claim: Loss, count: Count) -> _Lattice:
    """A lattice that reaches ten standard deviations and two large claims beyond the mean of the total."""
    positive_claims = count.mean * float(claim.survival(np.zeros(1))[0])
    chance_of_any = min(positive_claims, 1)
    large = float(claim.exceeded_with(np.array([_LARGE_CLAIM_CHANCE * chance_of_any / count.mean]))[0])
    mean, deviation = _moments(claim, count, large)
    reach = min(mean + 10 * deviation + 2 * large, count.most * claim.top * 1.001)

    size = deviation or mean
    resolving = size / math.sqrt(chance_of_any) / _STEPS_PER_DEVIATION
    keeping_variance = size * 2 * math.sqrt(_ADDED_VARIANCE) / math.sqrt(positive_claims)
    finest = reach / _MOST_LATTICE_POINTS
    step = _common_step(claim, finest) or max(min(resolving, keeping_variance), finest)
    points = np.clip(2 ** np.ceil(np.log2(reach / step + 2)), _FEWEST_LATTICE_POINTS, _MOST_LATTICE_POINTS)
    return _Lattice(step, int(points))


def _common_step(claim: Loss, finest: float) -> float | None:
    """A step of which every claim is a multiple, so that the lattice is exact."""
    if claim.density is not None:
        return None
    for unit in 10.0 ** np.arange(np.ceil(np.log10(claim.top)), np.log10(finest) - 4, -1):
        multiples = claim.values / unit
        whole = np.round(multiples)
        if multiples[-1] < _LARGEST_WHOLE and np.allclose(multiples, whole, rtol=_MULTIPLE_WITHIN, atol=0):
            step = float(np.gcd.reduce(whole.astype(np.int64)) * unit)
            return step if step >= finest else None
    return None


def _lattice_beyond(reach: float) -> _Lattice:
    """A coarser lattice, on which `reach` lies midway between two points."""
    points_within = round((_FEWEST_LATTICE_POINTS - _SPARE_POINTS) / _GROWTH - 0.5) + 0.5
    return _Lattice(reach / points_within, _FEWEST_LATTICE_POINTS)


def _atoms_of_total(claim: Loss, count: Count, lattice: _Lattice) -> _Atoms:
    """The total on the body's lattice, and then on ever coarser ones, each sharing out what the last one left."""
    resolved = _RESOLVED * min(1.0, 100 * count.mean)
    last_chance = resolved if np.isinf(claim.top) else _LEAST_SURE_CHANCE
    values, chances = [], []
    reach, left = 0.0, 1.0
    for index in range(_MOST_LATTICES):
        x = np.arange(lattice.points) * lattice.step
        mass = _total_on_lattice(claim, count, lattice)
        survival = 1 - np.cumsum(mass)
        start = int(np.searchsorted(x, reach))
        end = _points_used(survival, last_chance)
        reach = x[end - 1] + lattice.step / 2
        if end <= start:
            left = 0.0
            break
        if index > 0:
            mass[start:end] = -np.diff(np.minimum.accumulate(np.append(left, survival[start:end])).clip(min=0))
        centres, masses = _pooled_in_tails(x[start:end], mass[start:end], lattice.step)
        values.append(centres)
        chances.append(masses)
        left = max(left - float(masses.sum()), 0.0)
        if left <= resolved:
            break
        lattice = _lattice_beyond(reach)
    return _Atoms(np.concatenate(values), np.concatenate(chances), reach, left)


def _points_used(survival: Array, last_chance: float) -> int:
    """How many points it takes until only `last_chance` is left; all but the spare ones if that is never."""
    count = int(np.searchsorted(-np.minimum.accumulate(survival), -last_chance)) + 1
    return count if count < len(survival) else len(survival) - _SPARE_POINTS + 1


def _total_on_lattice(claim: Loss, count: Count, lattice: _Lattice) -> Array:
    """The exact law of the lattice total up to the lattice's end, which larger claims cannot affect."""
    length = _PADDING * lattice.points
    damping = np.exp(-_TILT * np.arange(lattice.points) / length)
    spectrum = fft.rfft(_claim_on_lattice(claim, lattice) * damping, length)
    with np.errstate(under="ignore"):
        return fft.irfft(count.generating(spectrum), length)[: lattice.points] / damping


def _claim_on_lattice(claim: Loss, lattice: _Lattice) -> Array:
    """Each claim's probability shared between the two nearest lattice points; larger claims are left out."""
    positions = claim.values / lattice.step
    inside = positions < lattice.points
    mass = shared_between_points(positions[inside], claim.probabilities[inside], lattice.points)[:-1]
    if claim.density is not None:
        # Shared so, a point gets the mean survival over the step before it, less that over the step after.
        mass -= claim.density_weight * np.diff(_mean_survival(claim.density, lattice), prepend=1.0)
    return mass


def _mean_survival(density: Density, lattice: _Lattice) -> Array:
    """The mean of S over each step: by Simpson's rule, and by the density's own panels where it is rough."""
    step, points = lattice.step, lattice.points
    edges = np.arange(points + 1) * step
    at_edges = density.survival(edges)
    means = (at_edges[:-1] + 4 * density.survival(edges[:-1] + step / 2) + at_edges[1:]) / 6

    corners = (density.corners() / step).clip(max=points).astype(int)
    beside_corners = np.add.outer(corners, np.arange(-_ROUGH_AT_CORNER, _ROUGH_AT_CORNER))
    rough = np.unique(np.append(np.arange(_ROUGH_FROM_ZERO), beside_corners).clip(0, points - 1))
    nodes = Loss("", density=density, density_weight=1.0).nodes(np.union1d(edges[rough], edges[rough + 1]))
    cell = np.searchsorted(edges, nodes.x) - 1
    within = cell < points
    excess = np.bincount(cell[within], (nodes.weights * (nodes.x / step - cell))[within], points)
    means[rough] = at_edges[rough + 1] + excess[rough]
    return means


def _pooled_in_tails(x: Array, mass: Array, step: float) -> tuple[Array, Array]:
    """Points far in either tail merged with their neighbours, at their mean. One that stands out stays alone."""
    mass = np.where(mass > max(_NOISE_SHARE * mass.max(), _NOISE_MASS), mass, 0.0)
    tail = np.minimum(np.cumsum(mass), tail_sums(mass))
    positive = 1 - mass[0]
    stands_out = (mass > 0.01 * tail) & (mass > _LEAST_SURE_CHANCE)
    # A new group begins each time that the points' shares of a group add up to a whole one.
    shares = np.select([stands_out, tail > _RARE * positive, tail > _VERY_RARE * positive], [2.0, 1.0, 1 / 8], 1 / 64)
    group = np.floor(np.cumsum(shares)).astype(int) + np.cumsum(np.append(0, stands_out[:-1]))

    totals = np.bincount(group, mass)
    used = totals > 0
    centres = np.bincount(group, mass * x)[used] / totals[used]
    alone = np.bincount(group)[used] == 1
    return np.where(alone, np.round(centres / step) * step, centres), totals[used]


def _with_error(claim: Loss, count: Count, total: Loss, step: float) -> Reading:
    """The claim's reading, with the relative errors in the total's mean and standard deviation."""
    pairs = zip(_moments(total, binomial(1, 1)), _moments(claim, count), strict=True)
    errors = [abs(found / exact - 1) if 0 < exact < np.inf else 0.0 for found, exact in pairs]
    reading = replace(claim.reading or Reading(None), step=step, errors=(errors[0], errors[1]))
    if max(errors) <= _NOTABLE_ERROR:
        return reading
    note = (
        f"The total is approximate: on a lattice of step {figure(step, 3)} "
        f"its moments are off by up to {max(errors):.1%}."
    )
    return replace(reading, warnings=(*reading.warnings, note))
