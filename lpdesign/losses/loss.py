"""A loss: atoms, a density, or both."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, crossing, distinct, tail_sums, weighted
from lpdesign.errors import InputError
from lpdesign.losses.density import GAUSS_NODES, GAUSS_ORDER, Density, panel_nodes
from lpdesign.losses.fits import Fit
from lpdesign.losses.observations import Observations

NO_POINTS: Array = np.empty(0)
# A panel's ends are probed this far inside it, beyond the reach of the tolerance in conditions.
INSIDE = 1e-11
_SLIVER = INSIDE / 2
# A last panel below this share of a sum ends it. One that is within the second share of the panel before never will.
_CONVERGED, _DIVERGING = 1e-15, 1e-4
# The typical loss is the mean of the positive losses, each capped where this share of them lies above.
_CAPPED_SHARE = 0.01
# 1 - 0.9 falls short of 0.1 in floating point, yet the 90th of 100 claims is the 0.9 quantile. So a chance is eased
# by a share of itself, and by the rounding of 1 - level as long as that is a small part of it.
_EASED_BY, _ROUNDING_OF_LEVEL, _SMALL_PART = 1e-10, 2e-16, 1e-3
# Beyond the last panel, constraints are probed at these multiples of its end.
_REMOTE_PROBES = 10.0 ** np.arange(1, 22, 2)


@dataclass(frozen=True)
class Reading:
    """What was read from a sample or a file, and any fit to it.

    For a total of claims, it also says how well the lattice keeps the moments.
    """

    count: int | None
    skipped: int = 0
    column: str | None = None
    warnings: tuple[str, ...] = ()
    file: str | None = None
    checksum: str | None = None
    total_weight: float | None = None
    treatment: str = ""  # which rows were picked and how they were trended, as the end of a description
    step: float | None = None
    errors: tuple[float, float] | None = None  # relative, in the mean and the standard deviation
    observations: Observations | None = field(default=None, compare=False, repr=False)
    fit: Fit | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Sorted losses and probabilities that integrate exactly what is smooth between the breaks asked for.

    Nodes of weight zero probe the ends of panels and the far tail, where constraints must hold all the same.
    """

    x: Array
    weights: Array
    far_edges: Array = field(default_factory=lambda: NO_POINTS)

    def mean(self, values: Array) -> float:
        """The expectation of a term with these values at the nodes."""
        return self.total(weighted(self.weights, values))

    def total(self, parts: Array) -> float:
        """The sum of one part per node, continued beyond the last panel; infinite where that diverges."""
        with np.errstate(invalid="ignore", over="ignore"):
            total = float(parts.sum())
        if len(self.far_edges) < 3 or not np.isfinite(total):
            return total
        first, second, third = np.searchsorted(self.x, self.far_edges[-3:], side="right")
        before, last = float(parts[first:second].sum()), float(parts[second:third].sum())
        if abs(last) <= _CONVERGED * np.abs(parts).sum():
            return total
        if abs(last) >= (1 - _DIVERGING) * abs(before):
            return float(np.copysign(np.inf, last))
        # The panels to come are taken to shrink as the last did.
        return total + last * last / (before - last)


@dataclass(frozen=True, eq=False)
class Loss:
    """The law of a non-negative loss: `probabilities` on sorted `values`, and the rest spread by `density`.

    `basis` is "year" where the loss is a period's total, and "claim" where it is one claim or event.
    """

    description: str
    values: Array = field(default_factory=lambda: NO_POINTS)
    probabilities: Array = field(default_factory=lambda: NO_POINTS)
    density: Density | None = None
    density_weight: float = 0.0
    reading: Reading | None = None
    basis: str = "claim"

    def __repr__(self) -> str:
        return self.description

    @property
    def bottom(self) -> float:
        """The least loss that can occur."""
        return float(self.values[:1].min(initial=self.density.low if self.density else np.inf))

    @property
    def top(self) -> float:
        """The greatest loss that can occur, which may be infinite."""
        return float(self.values[-1:].max(initial=self.density.high if self.density else 0.0))

    @property
    def checksum(self) -> str:
        """The SHA-256 of the atoms and their probabilities."""
        return hashlib.sha256(self.values.tobytes() + self.probabilities.tobytes()).hexdigest()

    @property
    def fingerprint(self) -> str:
        """A digest of the whole law: its atoms, and its density's survival at the edges of the panels."""
        parts = [self.values, self.probabilities, np.array([self.density_weight])]
        if self.density is not None:
            parts += [self.density.edges, self.density.survival(self.density.edges)]
        return hashlib.sha256(b"|".join(part.tobytes() for part in parts)).hexdigest()

    @cached_property
    def mean(self) -> float:
        """E[X], which may be infinite."""
        nodes = self.nodes()
        return nodes.mean(nodes.x)

    @cached_property
    def scale(self) -> float:
        """A typical positive loss, finite even where the mean is not."""
        positive = float(self.survival(np.zeros(1))[0])
        if positive == 0:
            return 1.0
        nodes = self.nodes()
        cap = float(self.exceeded_with(np.array([_CAPPED_SHARE * positive]))[0])
        return nodes.mean(np.minimum(nodes.x, cap)) / positive

    @cached_property
    def _atom_tails(self) -> Array:
        return np.append(tail_sums(self.probabilities), 0.0)

    def survival(self, x: Array) -> Array:
        """P(X > x)."""
        above = self._atom_tails[np.searchsorted(self.values, x, side="right")]
        if self.density is not None:
            above = above + self.density_weight * self.density.survival(x)
        return np.minimum(above, 1.0)

    def has_atom(self, x: Array) -> Array:
        """Whether each loss has a probability of its own."""
        return np.searchsorted(self.values, x, side="right") > np.searchsorted(self.values, x)

    def exceeded_with(self, chances: Array) -> Array:
        """The least loss that is exceeded with at most each chance."""
        allowed = chances * (1 + _EASED_BY) + np.minimum(_ROUNDING_OF_LEVEL, _SMALL_PART * chances)
        if self.density is None:
            ascending = self._atom_tails[:0:-1]
            return self.values[len(self.values) - np.searchsorted(ascending, allowed, side="right")]
        edges = np.union1d(self.density.edges, self.values)
        index = np.minimum(np.searchsorted(-self.survival(edges), -allowed), len(edges) - 1)
        upper, lower = edges[index], edges[np.maximum(index - 1, 0)]
        below = np.nextafter(upper, 0)
        inside = (self.survival(below) < chances) & (index > 0)
        if inside.any():
            upper[inside] = crossing(lambda x: self.survival(x) - chances[inside], lower[inside], below[inside])
        return upper

    def quantile(self, level: float) -> float:
        """The lower quantile."""
        if level not in self._quantiles:
            self._quantiles[level] = float(self.exceeded_with(np.array([1.0 - level]))[0])
        return self._quantiles[level]

    @cached_property
    def _quantiles(self) -> dict[float, float]:
        return {}

    def panels(self, breaks: Array = NO_POINTS) -> tuple[Array, Array, Array]:
        """The lower ends, upper ends and probabilities of the density's panels, cut at atoms and `breaks`."""
        if self.density is None:
            return NO_POINTS, NO_POINTS, NO_POINTS
        edges = self.density.edges
        cuts = np.concatenate([breaks, self.values])
        # No sliver is left beside a cut, since it would lie on both sides of a threshold at once.
        cuts = distinct(cuts[(cuts > edges[0] * (1 + _SLIVER)) & (cuts < edges[-1] * (1 - _SLIVER))], _SLIVER)
        if len(cuts):
            after = np.searchsorted(edges, cuts)
            near = [side[np.abs(edges[side] - cuts) < _SLIVER * cuts] for side in (after - 1, after)]
            edges = np.union1d(np.delete(edges, np.concatenate(near)), cuts)
        mass = self.density_weight * self.density.mass(edges[:-1], edges[1:])
        return edges[:-1][mass > 0], edges[1:][mass > 0], mass[mass > 0]

    def nodes(self, breaks: Array = NO_POINTS, order: int = GAUSS_ORDER) -> Nodes:
        """Nodes that integrate whatever is smooth between the `breaks`, with so many in each panel."""
        if self.density is None:
            return Nodes(self.values, self.probabilities)
        is_plain = len(breaks) == 0 and order == GAUSS_ORDER
        return self._plain_nodes if is_plain else self._nodes(self.density, breaks, order)

    @cached_property
    def _plain_nodes(self) -> Nodes:
        assert self.density is not None
        return self._nodes(self.density, NO_POINTS, GAUSS_ORDER)

    def _nodes(self, density: Density, breaks: Array, order: int) -> Nodes:
        lower, upper, mass = self.panels(breaks)
        x, weights = weighted_nodes(density, lower, upper, mass, order)
        x = _with_ends(x, lower, upper).ravel()
        weights = np.pad(weights, ((0, 0), (1, 1))).ravel()
        if np.isinf(density.high):
            remote = breaks[breaks > upper[-1]]
            probes = np.unique(np.concatenate([upper[-1] * _REMOTE_PROBES, remote, remote * (1 + INSIDE)]))
            x, weights = np.append(x, probes), np.append(weights, np.zeros(len(probes)))
        if len(self.values):
            position = np.searchsorted(x, self.values, side="right")
            x, weights = np.insert(x, position, self.values), np.insert(weights, position, self.probabilities)
        return Nodes(x, weights, density.far_edges)

    def with_zero_probability(self, chance: float) -> "Loss":
        """This loss, except that with the given chance there is none."""
        if not 0 <= chance < 1:
            raise InputError(f"zero_probability must be at least 0 and below 1, not {chance:g}.")
        if chance == 0:
            return self
        values, probabilities = merged(np.append(self.values, 0), np.append(self.probabilities * (1 - chance), chance))
        return replace(
            self,
            description=f"{self.description}, with a chance of {chance:g} of no loss",
            values=values,
            probabilities=probabilities,
            density_weight=self.density_weight * (1 - chance),
        )


def weighted_nodes(density: Density, lower: Array, upper: Array, mass: Array, order: int) -> tuple[Array, Array]:
    """A row of Gauss nodes for each panel, and weights that add up to its mass."""
    x, lengths = panel_nodes(lower, upper, order)
    weights = density.pdf(x) * lengths
    weights = np.where(weights.sum(axis=1, keepdims=True) > 0, weights, lengths)
    return x, weights * (mass / weights.sum(axis=1))[:, None]


def _with_ends(x: Array, lower: Array, upper: Array) -> Array:
    """Each panel's row of nodes, between a probe just inside either end."""
    before_first_node = GAUSS_NODES[0] / 2 * (upper - lower)
    inset = np.minimum(INSIDE * np.where(lower > 0, lower, upper), before_first_node)
    first = np.maximum(lower + inset, np.nextafter(lower, np.inf))
    last = np.maximum(upper - np.minimum(INSIDE * upper, before_first_node), first)
    return np.column_stack([first, x.clip(first[:, None], last[:, None]), last])


def merged(values: Array, weights: Array | None) -> tuple[Array, Array]:
    """Distinct sorted values with their total weights, less those of weight zero."""
    if weights is None:
        values, counts = np.unique(values, return_counts=True)
        return values, counts.astype(float)
    values, index = np.unique(values, return_inverse=True)
    totals = np.bincount(index, weights, len(values))
    return values[totals > 0], totals[totals > 0]
