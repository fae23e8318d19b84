"""The stop-loss transform E[(X - u)+] of a loss, tabulated for millions of look-ups."""

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.losses.loss import Loss

_STEPS_PER_PANEL = 600


class StopLoss:
    """Exact for atoms. It is summed from the far end, so a tiny tail keeps its relative accuracy."""

    def __init__(self, loss: Loss) -> None:
        x = np.append(0.0, loss.values)
        if loss.density is not None:
            edges = loss.density.edges[loss.density.edges < 1e30 * loss.scale]
            lower, upper = edges[:-1, None], edges[1:, None]
            shares = np.linspace(0, 1, max(8, min(_STEPS_PER_PANEL, 200_000 // len(edges))))
            wide = (lower > 0) & (upper > 2 * lower)
            x = np.append(
                x,
                np.where(
                    wide, lower * (upper / np.where(wide, lower, upper)) ** shares, lower + (upper - lower) * shares
                ),
            )
        self._x = x = np.unique(x)
        inner = (x[:-1] + np.diff(x) * share for share in (0.5 - 12**-0.5, 0.5 + 12**-0.5))
        parts = np.diff(x) * sum(map(loss.survival, inner)) / 2
        nodes = loss.nodes(x[-1:])
        self._values = np.append(tail_sums(parts), 0.0) + nodes.mean(np.maximum(nodes.x - x[-1], 0.0))

    def __call__(self, u: Array) -> Array:
        return np.interp(u, self._x, self._values, right=0.0)
