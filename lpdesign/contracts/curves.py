"""Curved optima: telling them from straight ones, and stating them in few segments."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.extraction import Landmarks
from lpdesign.losses.loss import Loss

# The stated tolerance holds up to the loss that is exceeded with this chance.
TOLERANCE_REACH = 1e-6
# It is never stated as less than this share of a usual loss, the accuracy of a solver's payments.
_LEAST_TOLERANCE = 1e-7

# A curve has so many segments in a row with slopes that the problem does not name, or so many in all in a contract of
# twice as many. On a loss with no more amounts than the last figure, nothing is a curve.
_BENDS_OF_A_CURVE, _SCATTERED_BENDS = 4, 20
_FEW_AMOUNTS = 12
# A step below this share of the loss is no jump.
_LEAST_JUMP = 1e-4
# A segment steeper than this, and narrower than this share of the loss, stands for a jump. So does a chord between
# two payments that is steeper than the last figure times 1 + the slope beside it.
_STEEP, _NARROW = 30, 0.01
_STEEP_CHORD = 10
# Shares of the loss: two losses that are one, a payment's rounding, what taking a named slope may move a payment by,
# and the most that thinning may.
_SAME_LOSS, _PAYMENT_ROUNDING, _TO_NAMED_SLOPE, _MOST_THINNING = 1e-10, 1e-13, 1e-12, 1e-7
# Thinning may move a payment by this share of a usual loss, over the root of its probability.
_THINNING, _LEAST_WEIGHT = 1e-8, 1e-12


def looks_curved(contract: Contract, landmarks: Landmarks, loss: Loss) -> bool:
    """Whether several segments in a row have slopes that the problem does not name."""
    if loss.density is None and len(loss.values) <= _FEW_AMOUNTS:
        return False
    is_odd = ~np.isin(contract.slopes, landmarks.slopes)
    has_a_run = np.any(np.convolve(is_odd, np.ones(_BENDS_OF_A_CURVE)) == _BENDS_OF_A_CURVE)
    has_many = len(contract) > 2 * _SCATTERED_BENDS and is_odd.sum() > _SCATTERED_BENDS
    return bool(has_a_run or has_many)


def true_jumps(contract: Contract) -> Array:
    """Which breakpoints have a step too large to be the mismatch of two fits to one curve."""
    widths = np.diff(contract.starts)
    bend = np.abs(np.diff(contract.slopes)) * np.maximum(widths, np.append(widths[1:], widths[-1:]))
    return np.abs(contract.jumps[1:]) > bend + _LEAST_JUMP * contract.breakpoints


def sharpened(contract: Contract) -> Contract:
    """The contract with each steep sliver made the jump that it stands for, placed so that the area is kept."""
    widths = np.diff(contract.starts, append=np.inf)
    is_steep = (np.abs(contract.slopes) > _STEEP) & (widths < _NARROW * contract.starts)
    if not is_steep.any():
        return contract
    starts = contract.starts.copy()
    for first, after in np.flatnonzero(np.diff(is_steep, prepend=False)).reshape(-1, 2):
        sliver = slice(first, after)
        middles = starts[sliver] + widths[sliver] / 2
        # The areas over the sliver: under its own lines, under the one before it, and under the one beyond.
        paid, before, beyond = (
            widths[sliver] @ (contract.intercepts[own] + contract.slopes[own] * middles)
            for own in (sliver, first - 1, after)
        )
        share = np.clip((paid - before) / ((beyond - before) or 1.0), 0, 1)
        starts[after] -= share * (starts[after] - starts[first])
    sharp = Contract.of_lines(starts[~is_steep], contract.intercepts[~is_steep], contract.slopes[~is_steep])
    return replace(sharp, tolerance=contract.tolerance)


def steadied(contract: Contract, loss: Loss) -> Contract:
    """The contract carried straight on from where it first falls in the far tail, which a solver can hardly see."""
    is_remote = contract.starts > loss.quantile(1 - TOLERANCE_REACH)
    falls = np.flatnonzero(is_remote & ((contract.slopes < 0) | (contract.jumps < 0)))
    if len(falls) == 0:
        return contract
    kept = slice(falls[0])
    steady = Contract.of_lines(contract.starts[kept], contract.intercepts[kept], contract.slopes[kept])
    return replace(steady, tolerance=contract.tolerance)


def misses(contract: Contract) -> Array:
    """For each bounded segment, about how far a smooth curve through its ends strays from it."""
    widths = np.diff(contract.starts)
    if len(widths) < 2:
        return np.zeros(len(widths))
    curvature = np.abs(np.diff(contract.slopes)) / ((widths + np.append(widths[1:], widths[-1])) / 2)
    # A true kink shows at one end of a segment only.
    return np.minimum(curvature, np.append(curvature[0], curvature[:-1])) * widths**2 / 4


def thinned(contract: Contract, allowed: Array, landmarks: Landmarks) -> Contract:
    """The contract with the payment at each breakpoint moved by at most `allowed`, to need fewer of them."""
    x = np.append(contract.starts, 2 * contract.starts[-1] or 1.0)
    before = np.append(0.0, contract.intercepts + contract.slopes * x[1:])
    after = np.append(contract.intercepts + contract.slopes * x[:-1], before[-1])
    allowed = np.append(allowed, allowed[-1])
    before, after = (_snapped(x, payments, allowed, landmarks) for payments in (before, after))
    is_fixed = np.append(contract.jumps != 0, True)
    is_fixed[0] = True

    knots = _needed_knots(x, before, after, allowed, is_fixed)
    starts, stops = knots[:-1], knots[1:]
    widths = x[stops] - x[starts]
    slopes = (before[stops] - after[starts]) / widths
    for named in landmarks.slopes:
        slopes[np.abs(slopes - named) * widths <= _TO_NAMED_SLOPE * x[stops]] = named
    return Contract.of_lines(x[starts], after[starts] - slopes * x[starts], slopes)


def _snapped(x: Array, payments: Array, allowed: Array, landmarks: Landmarks) -> Array:
    """Each payment moved onto the first named line that is near enough."""
    snapped = payments
    for a, b in reversed(landmarks.lines):
        snapped = np.where(np.abs(payments - a - b * x) <= allowed, a + b * x, snapped)
    return snapped


def _needed_knots(x: Array, before: Array, after: Array, allowed: Array, is_fixed: Array) -> Array:
    """Knots whose chords miss no payment by more than is allowed, by Douglas and Peucker's algorithm."""
    is_kept = is_fixed.copy()
    pending = list(pairwise(np.flatnonzero(is_kept).tolist()))
    while pending:
        first, last = pending.pop()
        if last == first + 1:
            continue
        inner = slice(first + 1, last)
        miss = np.abs(np.interp(x[inner], x[[first, last]], [after[first], before[last]]) - before[inner])
        is_beyond = miss > allowed[inner]
        if is_beyond.any():
            worst = first + 1 + int(np.argmax(miss * is_beyond))
            is_kept[worst] = True
            pending += [(first, worst), (worst, last)]
    return np.flatnonzero(is_kept)


def through(x: Array, y: Array, weights: Array, landmarks: Landmarks, loss: Loss) -> Contract:
    """The contract that pays y at each loss x, in straight lines between them but for the jumps."""
    gaps = np.diff(x, prepend=0.0)
    kept = (gaps > _SAME_LOSS * x) | (loss.has_atom(x) & (gaps > 0))
    x, y, weights = np.append(0.0, x[kept]), np.append(0.0, y[kept]), np.append(1.0, weights[kept])
    if len(x) == 1:
        return Contract.line(0)
    starts, slopes = x[:-1], np.diff(y) / np.diff(x)
    lines = np.array([y[:-1] - slopes * starts, slopes])
    if loss.density is not None:
        beside = np.minimum(np.abs(np.append(slopes[1:], 0)), np.abs(np.append(0, slopes[:-1])))
        is_jump = (np.abs(slopes) > _STEEP_CHORD * (1 + beside)) & ~loss.has_atom(x[1:])
        for chord in np.flatnonzero(is_jump):
            lines[:, chord] = lines[:, chord - 1] if chord else 0.0
    contract = Contract(starts, *lines)
    # An atom's payment is kept to rounding, since a probability may hang on it.
    loose = _THINNING * loss.scale / np.sqrt(weights[:-1] + _LEAST_WEIGHT) * ~loss.has_atom(starts)
    thin = thinned(contract, _PAYMENT_ROUNDING * starts + np.minimum(loose, _MOST_THINNING * starts), landmarks)
    return with_tolerance(thin, contract, landmarks, loss)


def with_tolerance(thin: Contract, full: Contract, landmarks: Landmarks, loss: Loss) -> Contract:
    """The thinned contract, marked as a curve with the most by which it misses, if it is one."""
    if not looks_curved(thin, landmarks, loss):
        return thin
    within = full.starts[1:] <= loss.quantile(1 - TOLERANCE_REACH)
    if loss.density is None:
        within &= np.diff(np.searchsorted(loss.values, full.starts, side="right")) > 1
    return replace(thin, tolerance=float(np.max(misses(full)[within], initial=0.0)) + _LEAST_TOLERANCE * loss.scale)
