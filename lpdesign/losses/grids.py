"""The classical ways to put a loss on an even grid."""

from dataclasses import dataclass

import numpy as np

from lpdesign.errors import InputError
from lpdesign.losses.loss import Loss, merged
from lpdesign.text import suggestion

METHODS = ("rounding", "round_down", "round_up", "mean_preserving")
MOST_CELLS = 1_000_000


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
        return self.top or (loss.top if np.isfinite(loss.top) else loss.quantile(1 - 1e-8)) or 1.0

    def apply(self, loss: Loss) -> Loss:
        cells, top = int(self.cells), self.top_for(loss)
        points = np.linspace(0, top, cells + 1)
        if self.method == "mean_preserving":
            nodes = loss.nodes(points)
            position = np.minimum(nodes.x / top, 1) * cells
            below = np.minimum(position.astype(int), cells - 1)
            upward = nodes.weights * (position - below)
            mass = np.bincount(below, nodes.weights - upward, cells + 1) + np.bincount(below + 1, upward, cells + 1)
        else:
            # The nudges keep an atom that lies on a grid point where it is.
            cuts = {
                "rounding": (points[:-1] + points[1:]) / 2 * (1 - 1e-14),
                "round_down": points[1:] * (1 - 1e-14),
                "round_up": points[:-1] * (1 + 1e-14),
            }[self.method]
            mass = -np.diff(loss.survival(cuts), prepend=1.0, append=0.0)
        return Loss(f"{loss.description} on {cells:,} cells up to {top:g}", *merged(points, mass / mass.sum()))
