"""The law of a per-loss term, for the summaries that depend on the order of its values."""

from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, Function, Numbers, crossing, distinct, tail_sums
from lpdesign.losses.density import panel_nodes
from lpdesign.losses.loss import INSIDE, Loss, Nodes

# Panel ends are probed a little inside, so a continuous term differs by up to this share on the two sides of an edge.
SAME_VALUE = 1e-9
# Sums of probabilities are off by up to this share, and 1 - level by the spacing of floats near 1.
_SUMMING, _SPACING = 1e-10, 2e-16
# That spacing must not swamp a chance that is itself tiny.
_MOST_ROUNDING = 1e-3
# The integral over the term's values is cut into steps of at most this ratio, which Gauss's rule spans.
_WIDEST_RATIO, _FILLING_RATIO = 50, 30.0
# So few values are sorted as fast as they are picked out.
_FEW = 200


def with_rounding(chances: Numbers) -> Numbers:
    """The chances, raised by their rounding: 1 - 0.9 falls short of 0.1, yet the 90th of 100 is the 0.9 quantile."""
    return chances * (1 + _SUMMING) + np.minimum(_SPACING, _MOST_ROUNDING * chances)


def largest_first(values: Array, weights: Array, chance: float) -> Array:
    """The positions of the largest values in falling order: all, or enough of them to weigh more than this chance."""
    count = _FEW + int(2 * chance * len(values))
    if 2 * count < len(values):
        largest = np.argpartition(-values, count)[:count]
        if weights[largest].sum() > with_rounding(with_rounding(chance)):
            return largest[np.argsort(-values[largest])]
    return np.argsort(-values)


def exceeded_with(values: Array, weights: Array, chance: float) -> float:
    """The least of the weighted values that is exceeded with at most this chance."""
    falling = largest_first(values, weights, chance)
    rank = int(np.searchsorted(np.cumsum(weights[falling]), with_rounding(chance), side="right"))
    return float(values[falling[min(rank, len(falling) - 1)]])


class Outcome:
    """The law of `term(X)`, for a term that is monotone between the breaks."""

    def __init__(self, loss: Loss, term: Function, breaks: Array) -> None:
        self._loss, self._term = loss, term
        atoms = term(loss.values)
        is_rising = np.all(atoms[1:] >= atoms[:-1])
        order = slice(None) if is_rising else np.argsort(atoms, kind="stable")
        self._atoms = atoms[order]
        self._atom_probabilities = loss.probabilities[order]
        lower, upper, self._mass = loss.panels(breaks)
        inset = np.minimum(INSIDE * np.where(lower > 0, lower, upper), (upper - lower) / 4)
        self._lower, self._upper = lower, upper
        self._first, self._last = lower + inset, upper - inset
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
        wholly_above = np.append(tail_sums(self._mass[order]), 0.0)
        above = above + wholly_above[np.searchsorted(least[order], z, side="right")]
        panel, level = _straddling(least, most, z)
        cut = crossing(lambda x: self._term(x) - z[level], self._first[panel], self._last[panel])
        rising = self._at_last[panel] > self._at_first[panel]
        part = density.mass(np.where(rising, cut, self._lower[panel]), np.where(rising, self._upper[panel], cut))
        return np.minimum(above + self._loss.density_weight * np.bincount(level, part, len(z)), 1.0)

    def exceeded_with(self, chances: Array) -> Array:
        """The least value that is exceeded with at most each chance."""
        levels = self._levels
        allowed = with_rounding(chances)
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
        levels = _filled(np.union1d(distinct(levels, SAME_VALUE), [levels[-1], *self.exceeded_with(corners)]))
        z, lengths = (part.ravel() for part in panel_nodes(levels[:-1], levels[1:]))
        parts = lengths * g(self.survival(z))
        far_edges = self._loss.density.far_edges
        is_unbounded = len(far_edges) >= 3 and np.all(np.diff(self._term(far_edges[-3:])) > 0)
        if not is_unbounded:
            return float(levels[0] + parts.sum())
        # The last panel lacks the mass beyond it, so the series is continued from the two before.
        far = self._term(far_edges[-4:-1])
        return float(levels[0]) + Nodes(z, lengths, far).total(np.where(z <= far[-1], parts, 0.0))


def _straddling(least: Array, most: Array, levels: Array) -> tuple[Array, Array]:
    """The positions of every panel and level such that the level falls within the panel's values."""
    rank = np.argsort(levels)
    start = np.searchsorted(levels[rank], least)
    counts = np.searchsorted(levels[rank], most) - start
    panel = np.repeat(np.arange(len(counts)), counts)
    within_panel = np.arange(len(panel)) - np.repeat(np.cumsum(counts) - counts, counts)
    return panel, rank[start[panel] + within_panel]


def _filled(levels: Array) -> Array:
    """The levels, with more between any two that are decades apart, as after a flat piece at zero."""
    apart = np.flatnonzero((levels[:-1] > 0) & (levels[1:] > _WIDEST_RATIO * levels[:-1]))
    steps = levels[apart + 1, None] / _FILLING_RATIO ** np.arange(1, 9)
    return np.union1d(levels, steps.clip(min=levels[apart, None]))
