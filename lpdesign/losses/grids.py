"""The classical ways to put a loss on an even grid."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.loss import Loss, merged
from lpdesign.text import suggestion
from lpdesign.tolerances import LAST_DIGITS

METHODS = ("rounding", "round_down", "round_up", "mean_preserving")
MOST_CELLS = 1_000_000
# By default a grid ends where an unbounded loss has this probability left.
_BEYOND_THE_TOP = 1e-8


@dataclass(frozen=True)
class Grid:
    """`cells` even steps from 0 to `top`. Losses above `top` are put on it."""

    cells: int = 1000
    top: float | None = None
    method: str = "mean_preserving"

    def __post_init__(self) -> None:
        if not 1 <= self.cells <= MOST_CELLS or self.cells != int(self.cells):
            raise InputError(f"cells must be a whole number from 1 to {MOST_CELLS:,}, not {self.cells:g}.")
        if self.top is not None and not 0 < self.top < np.inf:
            raise InputError(f"top must be a finite number above 0, not {self.top:g}.")
        if self.method not in METHODS:
            raise InputError(f"'{self.method}' is not a method. {suggestion(str(self.method), METHODS)}")

    def top_for(self, loss: Loss) -> float:
        """The last grid point: `top` if it is given, or else the largest loss or a far quantile."""
        if self.top is not None:
            return float(self.top)
        largest = loss.top if np.isfinite(loss.top) else loss.quantile(1 - _BEYOND_THE_TOP)
        return largest or 1.0

    def apply(self, loss: Loss) -> Loss:
        """The loss with all its probability on the grid points."""
        cells, top = int(self.cells), self.top_for(loss)
        points = np.linspace(0, top, cells + 1)
        if self.method == "mean_preserving":
            nodes = loss.nodes(points)
            mass = shared_between_points(np.minimum(nodes.x / top, 1) * cells, nodes.weights, cells)
        else:
            mass = -np.diff(loss.survival(self._cuts(points)), prepend=1.0, append=0.0)
        return Loss(f"{loss.description} on {cells:,} cells up to {top:g}", *merged(points, mass / mass.sum()))

    def _cuts(self, points: Array) -> Array:
        """In each cell, the loss above which a claim goes to the upper point."""
        lower, upper = points[:-1], points[1:]
        # Cuts are moved a little, so that an atom which lies on a grid point stays there despite rounding.
        cuts = {
            "rounding": (lower + upper) / 2 * (1 - LAST_DIGITS),
            "round_down": upper * (1 - LAST_DIGITS),
            "round_up": lower * (1 + LAST_DIGITS),
        }
        return cuts[self.method]


def shared_between_points(positions: Array, chances: Array, last: int) -> Array:
    """Probabilities on 0, 1, ..., last: each position's is shared between its neighbours so as to keep the mean."""
    below = np.minimum(positions.astype(int), last - 1)
    upward = chances * (positions - below)
    mass = np.bincount(below, chances - upward, last + 1) + np.bincount(below + 1, upward, last + 1)
    return mass.astype(float, copy=False)
