"""The law of a per-loss term, for the summaries that depend on the order of its values."""

from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, Function, crossing, distinct, tail_sums
from lpdesign.losses.density import panel_nodes
from lpdesign.losses.loss import INSIDE, Loss, Nodes


class Outcome:
    """The law of `term(X)`, for a term that is monotone between the breaks."""

    def __init__(self, loss: Loss, term: Function, breaks: Array) -> None:
        self._loss, self._term = loss, term
        atoms = term(loss.values)
        rising = bool(np.all(atoms[1:] >= atoms[:-1]))
        order = slice(None) if rising else np.argsort(atoms, kind="stable")
        self._atoms, self._atom_probabilities = atoms[order], loss.probabilities[order]
        lower, self._upper, self._mass = loss.panels(breaks)
        inset = np.minimum(INSIDE * np.where(lower > 0, lower, self._upper), (self._upper - lower) / 4)
        self._lower, self._first, self._last = lower, lower + inset, self._upper - inset
        self._at_first, self._at_last = term(self._first), term(self._last)

    @cached_property
    def _atom_tails(self) -> Array:
        return np.append(tail_sums(self._atom_probabilities), 0.0)

    @cached_property
    def _levels(self) -> Array:
        return np.unique(np.concatenate([self._atoms, self._at_first, self._at_last]))

    def survival(self, z: Array) -> Array:
        """P(term > z)."""
        above = self._atom_tails[np.searchsorted(self._atoms, z, side="right")]
        density = self._loss.density
        if density is None:
            return np.minimum(above, 1.0)
        least, most = np.minimum(self._at_first, self._at_last), np.maximum(self._at_first, self._at_last)
        order = np.argsort(least)
        above = above + np.append(tail_sums(self._mass[order]), 0.0)[np.searchsorted(least[order], z, side="right")]
        # Pair each panel with the levels that fall inside its range of values.
        rank = np.argsort(z)
        start = np.searchsorted(z[rank], least)
        counts = np.searchsorted(z[rank], most) - start
        panel = np.repeat(np.arange(len(counts)), counts)
        level = rank[np.arange(len(panel)) - np.repeat(np.cumsum(counts) - counts - start, counts)]
        cut = crossing(lambda x: self._term(x) - z[level], self._first[panel], self._last[panel])
        rising = self._at_last[panel] > self._at_first[panel]
        part = density.mass(np.where(rising, cut, self._lower[panel]), np.where(rising, self._upper[panel], cut))
        return np.minimum(above + self._loss.density_weight * np.bincount(level, part, len(z)), 1.0)

    def exceeded_with(self, chances: Array) -> Array:
        """The least value that is exceeded with at most each chance."""
        levels = self._levels
        allowed = chances * (1 + 1e-10) + np.minimum(2e-16, 1e-3 * chances)
        if self._loss.density is not None:
            allowed = allowed + 2 * INSIDE * chances
        index = np.minimum(np.searchsorted(-self.survival(levels), -allowed), len(levels) - 1)
        result = levels[index]
        below = np.nextafter(result, -np.inf)
        inside = (index > 0) & (self.survival(below) < chances)
        if inside.any():
            lower = levels[index[inside] - 1]
            result[inside] = crossing(lambda z: self.survival(z) - chances[inside], lower, below[inside])
        return result

    def distorted_mean(self, g: Function, corners: Array) -> float:
        """The integral of g(S), for a distortion g that is smooth between the chances in `corners`."""
        levels = self._levels
        if not np.isfinite(levels).all():
            return float(levels[~np.isfinite(levels)][-1])
        if self._loss.density is None:
            return float(levels[0] + np.diff(levels) @ g(self.survival(levels[:-1])))
        # Panel ends are probed a little inside, so the two sides of a smooth edge differ only slightly.
        levels = np.union1d(distinct(levels, 1e-9), [levels[-1], *self.exceeded_with(corners)])
        levels = _filled(levels)
        z, lengths = (part.ravel() for part in panel_nodes(levels[:-1], levels[1:]))
        far = self._loss.density.far_edges[-3:]
        far = self._term(far) if len(far) == 3 else far
        unbounded = len(far) == 3 and far[0] < far[1] < far[2]
        parts = lengths * g(self.survival(z))
        if unbounded:
            # The last panel lacks the mass beyond it, so the series is continued from the two before.
            far = self._term(self._loss.density.far_edges[-4:-1])
            return float(levels[0]) + Nodes(z, lengths, far).total(np.where(z <= far[-1], parts, 0.0))
        return float(levels[0] + parts.sum())


def _filled(levels: Array) -> Array:
    """The levels, with more between any two that are decades apart, as after a flat piece at zero."""
    apart = np.flatnonzero((levels[:-1] > 0) & (levels[1:] > 50 * levels[:-1]))
    steps = (levels[apart + 1, None] / 30.0 ** np.arange(1, 9)).clip(min=levels[apart, None])
    return np.union1d(levels, steps)
