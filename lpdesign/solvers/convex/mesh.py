"""The cells on which a matrix form's contract is linear, and the few nodes that stand for each."""

from functools import cached_property
from itertools import accumulate

import numpy as np

from lpdesign.arrays import Array, distinct
from lpdesign.contracts.contract import Contract
from lpdesign.losses.loss import NO_POINTS, Loss, Nodes

_CHANCES = np.concatenate([np.linspace(1, 0.1, 19)[1:], np.geomspace(0.07, 1e-4, 15), np.geomspace(4e-5, 1e-11, 12)])
_FEW_ATOMS = 80
# Knots nearer than this share of the loss are one.
NEAREST = 2e-10
# The matrix form ignores losses beyond this many typical ones; the checks and the bound do not.
_HORIZON = 1e13
# Extra panels on either side of a breakpoint, by which a bound notices one that is slightly misplaced.
AROUND = 1 + np.concatenate([sign * 10.0 ** np.arange(-9, -1, 1.5) for sign in (-1, 1)])


def first_knots(loss: Loss, corners: Array, rarest: float = 0.0) -> Array:
    """Knots spaced by quantile, far into the tail, and at the corners that the problem itself has."""
    positive = loss.survival(np.zeros(1))[0]
    spaced = loss.exceeded_with(positive * _CHANCES[_CHANCES >= rarest]) if positive else NO_POINTS
    if loss.density is None:
        spaced = loss.values if len(loss.values) <= _FEW_ATOMS else np.concatenate([spaced, loss.values[-4:]])
    else:
        heavy = loss.values[np.argsort(-loss.probabilities)[:_FEW_ATOMS]]
        ends = loss.density.corners()
        # An atom within a density may have a payment of its own, so it gets a cell of its own.
        corners = np.concatenate([corners, ends[:_FEW_ATOMS], heavy, heavy * (1 - 5 * NEAREST)])
        spaced = spaced[(spaced < 1e-3 * _HORIZON * loss.scale) & (spaced < loss.top * (1 - 1e-6))]
    limits = [0.0, loss.bottom, (loss.top or 1.0) if np.isfinite(loss.top) else 0.0]
    return added(loss, added(loss, np.unique(limits), corners), spaced)


def added(loss: Loss, knots: Array, new: Array) -> Array:
    """The knots with new ones. Those of a sample lie on its amounts, on either side of what was asked."""
    new = new[(new > 1e-12 * loss.scale) & (new < min(loss.top, _HORIZON * loss.scale))]
    if loss.density is None:
        above = np.searchsorted(loss.values, new * (1 - 1e-13))
        return np.union1d(knots, loss.values[np.concatenate([above, np.maximum(above - 1, 0)])])
    new = distinct(new, NEAREST)
    index = np.searchsorted(knots, new).clip(1, len(knots) - 1) if len(knots) > 1 else np.zeros(len(new), int)
    apart = np.minimum(np.abs(knots[index] - new), np.abs(knots[index - 1] - new)) > NEAREST * new
    return np.union1d(knots, new[apart])


class Mesh:
    """Cell i holds the losses in (lower[i], upper[i]]. Under an unbounded loss the last one has no end."""

    def __init__(self, loss: Loss, knots: Array) -> None:
        self.loss, self.knots, self.is_open = loss, knots, bool(np.isinf(loss.top))
        nodes = loss.nodes(knots)
        kept = nodes.x <= 10 * _HORIZON * loss.scale if self.is_open else None
        self.fine = Nodes(nodes.x[kept], nodes.weights[kept]) if self.is_open else nodes
        self.lower = knots if self.is_open else knots[:-1]
        self.count = len(self.lower)
        # The fine nodes of cell i are those from starts[i] up to starts[i + 1].
        self.starts = np.concatenate([[0], np.searchsorted(self.fine.x, self.lower[1:], "right"), [len(self.fine.x)]])
        self.filled = np.flatnonzero(np.diff(self.starts))
        self.mass = self.totals(self.fine.weights)
        self.upper = np.append(knots[1:], knots[-1] + self._reach()) if self.is_open else knots[1:]
        self.width = self.upper - self.lower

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
        return np.maximum(np.searchsorted(self.lower, x) - 1, 0)

    def group_of(self, x: Array) -> Array:
        """The losses that share multipliers: no loss at all, and then each cell."""
        return np.searchsorted(self.lower, x)

    def position(self, x: Array, cells: Array) -> Array:
        """0 at the lower end of the cell and 1 at the upper."""
        return (x - self.lower[cells]) / self.width[cells]

    @property
    def fine_positions(self) -> Array:
        counts = np.diff(self.starts)
        return (self.fine.x - np.repeat(self.lower, counts)) / np.repeat(self.width, counts)

    @cached_property
    def nodes(self) -> Nodes:
        """Each cell's two ends and a point between, weighted to match its first three moments (Lobatto's rule)."""
        # No loss at all is a node of its own, since nothing can be paid on it.
        nothing = int(self.fine.x[0] == 0 and self.starts[1] > 1)
        first = self.fine.x[np.maximum(self.starts[self.filled], nothing)]
        last = self.fine.x[self.starts[self.filled + 1] - 1]
        t, weights = self.fine_positions, np.append(np.zeros(nothing), self.fine.weights[nothing:])
        m0 = self.totals(weights)[self.filled]
        m1, m2, m3 = (self.totals(part)[self.filled] for part in accumulate([weights * t, t, t], np.multiply))
        a, b = self.position(first, self.filled), self.position(last, self.filled)
        inner, moment = (a + b) * m1 - m2 - a * b * m0, (a + b) * m2 - m3 - a * b * m1
        has_inner = inner > 1e-9 * m0
        with np.errstate(all="ignore"):
            middle = np.where(has_inner, moment / inner, (a + b) / 2)
            at_middle = np.where(has_inner, inner / ((middle - a) * (b - middle)), 0.0)
            at_last = np.where(b > a, (m1 - a * m0 - at_middle * (middle - a)) / (b - a), 0.0)
        used = np.column_stack([np.ones(len(a), bool), has_inner, b > a])
        if self.is_open:
            # With no upper end, two moments are matched (Radau's rule).
            middle[-1], at_middle[-1] = (m2[-1] / m1[-1], m1[-1] ** 2 / m2[-1]) if m2[-1] > 0 else (1.0, 0.0)
            at_last[-1], used[-1] = 0.0, (True, True, False)
        x = np.column_stack(
            [first, np.clip(self.lower[self.filled] + middle * self.width[self.filled], first, last), last]
        )
        shares = np.column_stack([m0 - at_middle - at_last, at_middle, at_last])[used].clip(min=0)
        return Nodes(np.append(self.fine.x[:nothing], x[used]), np.append(self.fine.weights[:nothing], shares))

    @cached_property
    def cells(self) -> Array:
        """The cell of each node."""
        return self.cell_of(self.nodes.x)

    def contract(self, left: Array, right: Array) -> Contract:
        """The contract with these payments at the ends of the cells."""
        slopes = (right - left) / self.width
        return Contract(self.lower, left - slopes * self.lower, slopes)

    def split(self, cells: Array, pieces: Array) -> Array:
        """New knots that cut each of the cells into so many pieces."""
        found = [NO_POINTS]
        for cell, count in zip(cells, pieces, strict=True):
            low, high = self.lower[cell], self.upper[cell]
            if self.is_open and cell == self.count - 1:
                found.append(self.loss.exceeded_with(max(self.mass[cell], 1e-150) * np.array([0.1, 0.01, 1e-3])))
            elif self.loss.density is None:
                found.append(
                    self.fine.x[np.linspace(self.starts[cell], self.starts[cell + 1] - 1, count + 1).astype(int)]
                )
            else:
                found.append((np.geomspace if high > 4 * low > 0 else np.linspace)(low, high, count + 1)[1:-1])
        return np.concatenate(found)

    def around(self, points: Array, nearest: float) -> Array:
        """Knots on each of a few breakpoints and just beside it, so that it can move either way."""
        if len(points) > 40:
            return NO_POINTS
        found = [points]
        for side in (-1, 1):
            reach = self.width[self.cell_of(points * (1 + side * nearest / 2))] / 8
            found.append((points + side * reach)[reach > nearest * points])
        return np.concatenate(found)
