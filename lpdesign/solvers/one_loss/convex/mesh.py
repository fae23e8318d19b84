"""The cells on which a matrix form's contract is linear, and the few nodes that stand for each."""

from functools import cached_property
from itertools import accumulate

import numpy as np

from lpdesign.arrays import Array, distinct
from lpdesign.contracts.contract import Contract
from lpdesign.losses.loss import NO_POINTS, Loss, Nodes
from lpdesign.losses.views import laws_in

# The first knots are exceeded with these chances: evenly spaced in the body, and by ratios in the tail.
_CHANCES = np.concatenate([np.linspace(1, 0.1, 19)[1:], np.geomspace(0.07, 1e-4, 15), np.geomspace(4e-5, 1e-11, 12)])
# Up to so many atoms, or corners of a density, each get a knot from the start.
_FEW_ATOMS = 80
# A contract with more breakpoints than this is a curve, and they are not looked at one by one.
FEW_BREAKPOINTS = 40
# Losses that differ by less than this share differ by rounding.
SAME_LOSS = 1e-13
# Knots nearer than this share of the loss are one, since a cell must have room for its panel's probes.
NEAREST = 2e-10
# Knots lie between these multiples of a typical loss. The matrix form ignores losses far beyond the second; the
# checks and the bound do not.
_LEAST_KNOT, _HORIZON = 1e-12, 1e13
# The first knots leave room for later ones: this share of the horizon, and this share below a loss's top.
_FIRST_REACH, _BELOW_TOP = 1e-3, 1e-6
# A cell whose losses lie between its ends by less than this share of its probability has no inner node.
_NO_INTERIOR = 1e-9
# The open cell is cut where these shares of its probability remain, but not where a square would underflow.
_TAIL_CUTS, _LEAST_TAIL = np.array([0.1, 0.01, 1e-3]), 1e-150
# Extra panels on either side of a breakpoint, by which a bound notices one that is slightly misplaced.
AROUND = 1 + np.concatenate([sign * 10.0 ** np.arange(-9, -1, 1.5) for sign in (-1, 1)])


def first_knots(loss: Loss, corners: Array, rarest: float = 0.0) -> Array:
    """Knots spaced by quantile, far into the tail, and at the corners that the problem itself has."""
    spaced = np.concatenate([_quantiles(law, _CHANCES[_CHANCES >= rarest]) for law in laws_in(loss)])
    if loss.density is not None:
        heavy = loss.values[np.argsort(-loss.probabilities)[:_FEW_ATOMS]]
        # An atom within a density may have a payment of its own, so it gets a cell of its own.
        corners = np.concatenate([corners, loss.density.corners()[:_FEW_ATOMS], heavy, heavy * (1 - 5 * NEAREST)])
        spaced = spaced[spaced < min(_FIRST_REACH * _HORIZON * loss.scale, loss.top * (1 - _BELOW_TOP))]
    elif len(loss.values) <= _FEW_ATOMS:
        spaced = loss.values
    else:
        spaced = np.concatenate([spaced, loss.values[-4:]])
    ends = [0.0, loss.bottom]
    if np.isfinite(loss.top):
        ends.append(loss.top or 1.0)
    return added(loss, added(loss, np.unique(ends), corners), spaced)


def _quantiles(loss: Loss, chances: Array) -> Array:
    """The losses that a positive one exceeds with these chances."""
    positive = loss.survival(np.zeros(1))[0]
    return loss.exceeded_with(positive * chances) if positive else NO_POINTS


def added(loss: Loss, knots: Array, new: Array) -> Array:
    """The knots with new ones. Those of a sample lie on its amounts, on either side of what was asked."""
    new = new[(new > _LEAST_KNOT * loss.scale) & (new < min(loss.top, _HORIZON * loss.scale))]
    if loss.density is None:
        above = np.searchsorted(loss.values, new * (1 - SAME_LOSS))
        return np.union1d(knots, loss.values[np.concatenate([above, np.maximum(above - 1, 0)])])
    new = distinct(new, NEAREST)
    after = np.searchsorted(knots, new).clip(max=len(knots) - 1)
    distance = np.minimum(np.abs(knots[after] - new), np.abs(knots[after - 1] - new))
    return np.union1d(knots, new[distance > NEAREST * new])


class Mesh:
    """Cell i holds the losses in (lower[i], upper[i]]. Under an unbounded loss the last one is open: it has no end.

    The `fine` nodes integrate the true loss. The few `nodes` of each cell stand for them in a matrix form.
    """

    def __init__(self, loss: Loss, knots: Array) -> None:
        self.loss, self.knots, self.is_open = loss, knots, bool(np.isinf(loss.top))
        self.fine, self.lower = loss.nodes(knots), knots[:-1]
        if self.is_open:
            kept = self.fine.x <= 10 * _HORIZON * loss.scale
            self.fine, self.lower = Nodes(self.fine.x[kept], self.fine.weights[kept]), knots
        self.count = len(self.lower)
        # The fine nodes of cell i are those from starts[i] up to starts[i + 1].
        self.starts = np.concatenate([[0], np.searchsorted(self.fine.x, self.lower[1:], "right"), [len(self.fine.x)]])
        self.filled = np.flatnonzero(np.diff(self.starts))
        self.mass = self.totals(self.fine.weights)
        self.upper = np.append(knots[1:], knots[-1] + self._reach()) if self.is_open else knots[1:]
        self.width = self.upper - self.lower

    @property
    def is_complete(self) -> bool:
        """Whether every loss that can occur is a knot, so that the mesh restricts no contract."""
        values = self.loss.values
        return self.loss.density is None and len(values) <= len(self.knots) and bool(np.isin(values, self.knots).all())

    def _reach(self) -> float:
        """The root mean square excess in the open cell, which serves as its width."""
        tail = slice(self.starts[-2], None)
        squares = self.fine.weights[tail] @ (self.fine.x[tail] - self.knots[-1]) ** 2
        return float(np.sqrt(squares / self.mass[-1])) if squares > 0 else float(self.knots[-1])

    def totals(self, values: Array) -> Array:
        """Sums over the fine nodes of each cell."""
        return self.by_cell(self.fine.x, values)

    def by_cell(self, x: Array, values: Array) -> Array:
        """Sums in each cell of values at any sorted losses."""
        starts = np.append(0, np.searchsorted(x, self.lower[1:], "right"))
        filled, sums = np.diff(starts, append=len(x)) > 0, np.zeros(self.count)
        sums[filled] = np.add.reduceat(values, starts[filled])
        return sums

    def cell_of(self, x: Array) -> Array:
        """The cell that holds each loss."""
        return np.maximum(np.searchsorted(self.lower, x) - 1, 0)

    def group_of(self, x: Array) -> Array:
        """The losses that share multipliers: no loss at all, and then each cell."""
        return np.searchsorted(self.lower, x)

    def position(self, x: Array, cells: Array) -> Array:
        """0 at the lower end of the cell and 1 at the upper."""
        return (x - self.lower[cells]) / self.width[cells]

    @property
    def fine_positions(self) -> Array:
        """The position of each fine node in its cell."""
        counts = np.diff(self.starts)
        return (self.fine.x - np.repeat(self.lower, counts)) / np.repeat(self.width, counts)

    @cached_property
    def nodes(self) -> Nodes:
        """Each cell's first and last loss and one between, weighted to match its first three moments."""
        # No loss at all is a node of its own, since nothing can be paid on it.
        nothing = int(self.fine.x[0] == 0 and self.starts[1] > 1)
        cells = self.filled
        first = self.fine.x[np.maximum(self.starts[cells], nothing)]
        last = self.fine.x[self.starts[cells + 1] - 1]
        t, weights = self.fine_positions, np.append(np.zeros(nothing), self.fine.weights[nothing:])
        moments = [self.totals(part)[cells] for part in accumulate([weights, t, t, t], np.multiply)]

        middle, shares, used = _lobatto(self.position(first, cells), self.position(last, cells), *moments)
        if self.is_open:
            middle[-1], shares[-1] = _radau(*(moment[-1] for moment in moments[:3]))
            used[-1] = True, True, False
        between = np.clip(self.lower[cells] + middle * self.width[cells], first, last)
        x = np.column_stack([first, between, last])[used]
        weights = np.append(self.fine.weights[:nothing], shares[used].clip(min=0))
        return Nodes(np.append(self.fine.x[:nothing], x), weights)

    @cached_property
    def cells(self) -> Array:
        """The cell of each node."""
        return self.cell_of(self.nodes.x)

    def lumped(self, weights: Array) -> Array:
        """Other weights on the fine nodes, moved to the `nodes` so that each cell keeps its mass and its mean, and
        as much of its spread as weights of one sign can."""
        x, count = self.nodes.x, len(self.nodes.x)
        if count == 1:
            return weights.sum(keepdims=True)
        below = (np.searchsorted(x, self.fine.x, "right") - 1).clip(0, count - 2)
        past, widths = self.fine.x - x[below], np.diff(x)[below]
        position = np.divide(past, widths, out=np.zeros(len(past)), where=widths > 0)
        shared = np.bincount(below, weights * (1 - position), count) + np.bincount(below + 1, weights * position, count)

        # Sharing a weight between two nodes overstates the mean square. A second difference takes that back.
        overstated = np.bincount(below, weights * past * (widths - past), count)
        has_three = (self.cells[:-2] == self.cells[2:]) & (np.diff(x)[:-1] > 0) & (np.diff(x)[1:] > 0) & (x[:-2] > 0)
        middle = 1 + np.flatnonzero(has_three)
        left, right = x[middle] - x[middle - 1], x[middle + 1] - x[middle]
        wanted = (overstated[middle - 1] + overstated[middle]) / (left + right)
        moved = np.minimum.reduce([wanted, shared[middle - 1] * left, shared[middle + 1] * right])
        shared[middle - 1] -= moved / left
        shared[middle + 1] -= moved / right
        shared[middle] += moved / left + moved / right
        return shared.clip(min=0)

    def contract(self, left: Array, right: Array) -> Contract:
        """The contract with these payments at the ends of the cells."""
        slopes = (right - left) / self.width
        return Contract(self.lower, left - slopes * self.lower, slopes)

    def split(self, cells: Array, pieces: Array | int) -> Array:
        """New knots that cut each of the cells into so many pieces."""
        counts = np.broadcast_to(pieces, len(cells))
        return np.concatenate([NO_POINTS, *map(self._cuts, cells, counts)])

    def _cuts(self, cell: int, pieces: int) -> Array:
        low, high = self.lower[cell], self.upper[cell]
        if self.is_open and cell == self.count - 1:
            return self.loss.exceeded_with(max(self.mass[cell], _LEAST_TAIL) * _TAIL_CUTS)
        if self.loss.density is None:
            return self.fine.x[np.linspace(self.starts[cell], self.starts[cell + 1] - 1, pieces + 1).astype(int)]
        spacing = np.geomspace if high > 4 * low > 0 else np.linspace
        return spacing(low, high, pieces + 1)[1:-1]

    def around(self, points: Array, nearest: float) -> Array:
        """Knots on each of a few breakpoints and just beside it, so that it can move either way.

        None comes nearer to it than the share `nearest`.
        """
        if len(points) > FEW_BREAKPOINTS:
            return NO_POINTS
        found = [points]
        for side in (-1, 1):
            reach = self.width[self.cell_of(points * (1 + side * nearest / 2))] / 8
            found.append((points + side * reach)[reach > nearest * points])
        return np.concatenate(found)


def _lobatto(a: Array, b: Array, m0: Array, m1: Array, m2: Array, m3: Array) -> tuple[Array, Array, Array]:
    """Lobatto's rule for laws on [a, b] with these moments: the inner node, the weights of a, that node and b, and
    which of the three are needed."""
    # The inner node is the mean under the weight (t - a)(b - t), which vanishes at both ends.
    inner_mass = (a + b) * m1 - m2 - a * b * m0
    inner_moment = (a + b) * m2 - m3 - a * b * m1
    has_inner = inner_mass > _NO_INTERIOR * m0
    with np.errstate(all="ignore"):
        middle = np.where(has_inner, inner_moment / inner_mass, (a + b) / 2)
        at_middle = np.where(has_inner, inner_mass / ((middle - a) * (b - middle)), 0.0)
        at_b = np.where(b > a, (m1 - a * m0 - at_middle * (middle - a)) / (b - a), 0.0)
    weights = np.column_stack([m0 - at_middle - at_b, at_middle, at_b])
    return middle, weights, np.column_stack([np.ones(len(a), bool), has_inner, b > a])


def _radau(m0: float, m1: float, m2: float) -> tuple[float, tuple[float, float, float]]:
    """Radau's rule for a law from 0 on with these moments: the inner node, and weights as in `_lobatto`."""
    if m2 <= 0:
        return 1.0, (m0, 0.0, 0.0)
    at_middle = m1**2 / m2
    return m2 / m1, (m0 - at_middle, at_middle, 0.0)
