"""Curved optima: telling them from straight ones, and stating them in few segments."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.extraction import Landmarks
from lpdesign.losses.loss import Loss

_BENDS_OF_A_CURVE = 4
# The stated tolerance holds up to the loss that is exceeded with this chance.
TOLERANCE_REACH = 1e-6


def looks_curved(contract: Contract, landmarks: Landmarks, loss: Loss) -> bool:
    """Whether several segments in a row have slopes that the problem does not name."""
    if loss.density is None and len(loss.values) <= 12:
        return False
    odd = ~np.isin(contract.slopes, landmarks.slopes)
    return bool(np.any(np.convolve(odd, np.ones(_BENDS_OF_A_CURVE)) == _BENDS_OF_A_CURVE)) or (
        len(contract) > 40 and odd.sum() > 20
    )


def true_jumps(contract: Contract) -> Array:
    """Which breakpoints have a step too large to be the mismatch of two fits to one curve."""
    widths = np.diff(contract.starts)
    bend = np.abs(np.diff(contract.slopes)) * np.maximum(widths, np.append(widths[1:], widths[-1:]))
    return np.abs(contract.jumps[1:]) > bend + 1e-4 * contract.breakpoints


def sharpened(contract: Contract) -> Contract:
    """The contract with each steep sliver made the jump that it stands for, placed so that the area is kept."""
    widths = np.diff(contract.starts, append=np.inf)
    is_steep = (np.abs(contract.slopes) > 30) & (widths < 0.01 * contract.starts)
    if not is_steep.any():
        return contract
    starts, (firsts, afters) = contract.starts.copy(), np.flatnonzero(np.diff(is_steep, prepend=False)).reshape(-1, 2).T
    for first, after in zip(firsts, afters, strict=True):
        middles = starts[first:after] + widths[first:after] / 2
        paid, before, beyond = (
            widths[first:after] @ (contract.intercepts[own] + contract.slopes[own] * middles)
            for own in (slice(first, after), first - 1, after)
        )
        share = np.clip((paid - before) / ((beyond - before) or 1.0), 0, 1)
        starts[after] -= share * (starts[after] - starts[first])
    kept = ~is_steep
    return replace(
        Contract.of_lines(starts[kept], contract.intercepts[kept], contract.slopes[kept]), tolerance=contract.tolerance
    )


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
    steps = np.append(contract.jumps != 0, False)
    on = np.full((2, len(x)), -1)
    for index, (a, b) in enumerate(landmarks.lines):
        for side, values in enumerate((before, after)):
            close = (np.abs(values - a - b * x) <= allowed) & (on[side] < 0)
            values[close], on[side, close] = a + b * x[close], index
    kept = steps.copy()
    kept[[0, -1]] = True
    ends = np.flatnonzero(kept)
    pending = list(pairwise(ends.tolist()))
    while pending:  # Douglas and Peucker's algorithm
        first, last = pending.pop()
        inner = slice(first + 1, last)
        if last > first + 1:
            chord = np.interp(x[inner], x[[first, last]], [after[first], before[last]])
            miss = np.abs(chord - before[inner])
            beyond = miss > allowed[inner]
            if beyond.any():
                worst = first + 1 + int(np.argmax(miss * beyond))
                kept[worst] = True
                pending += [(first, worst), (worst, last)]
    starts, stops = np.flatnonzero(kept)[:-1], np.flatnonzero(kept)[1:]
    slopes = (before[stops] - after[starts]) / (x[stops] - x[starts])
    for plain in landmarks.slopes:
        slopes[np.abs(slopes - plain) * (x[stops] - x[starts]) <= 1e-12 * x[stops]] = plain
    return Contract.of_lines(x[starts], after[starts] - slopes * x[starts], slopes)


def through(x: Array, y: Array, weights: Array, landmarks: Landmarks, loss: Loss) -> Contract:
    """The contract that pays y at each loss x, in straight lines between them but for the jumps."""
    kept = (np.diff(x, prepend=0.0) > 1e-10 * x) | (loss.has_atom(x) & (np.diff(x, prepend=0.0) > 0))
    x, y, weights = np.append(0.0, x[kept]), np.append(0.0, y[kept]), np.append(1.0, weights[kept])
    if len(x) == 1:
        return Contract.line(0)
    slopes = np.diff(y) / np.diff(x)
    lines = np.array([y[:-1] - slopes * x[:-1], slopes])
    beside = np.minimum(np.abs(np.append(slopes[1:], 0)), np.abs(np.append(0, slopes[:-1])))
    for steep in np.flatnonzero(
        (np.abs(slopes) > 10 + 10 * beside) & (loss.density is not None) & ~loss.has_atom(x[1:])
    ):
        lines[:, steep] = lines[:, steep - 1] if steep else 0.0
    contract = Contract(x[:-1], *lines)
    # An atom's payment is kept to rounding, since a probability may hang on it.
    loose = 1e-8 * loss.scale / np.sqrt(weights[:-1] + 1e-12) * ~loss.has_atom(x[:-1])
    thin = thinned(contract, 1e-13 * x[:-1] + np.minimum(loose, 1e-7 * x[:-1]), landmarks)
    return with_tolerance(thin, contract, landmarks, loss)


def with_tolerance(thin: Contract, full: Contract, landmarks: Landmarks, loss: Loss) -> Contract:
    """The thinned contract, marked as a curve with the most by which it misses, if it is one."""
    if not looks_curved(thin, landmarks, loss):
        return thin
    within = full.starts[1:] <= loss.quantile(1 - TOLERANCE_REACH)
    if loss.density is None:
        within &= np.diff(np.searchsorted(loss.values, full.starts, side="right")) > 1
    return replace(thin, tolerance=float(np.max(misses(full)[within], initial=0.0)) + 1e-7 * loss.scale)
