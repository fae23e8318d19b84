"""The stop-loss transform E[(X - u)+] of a loss, tabulated for millions of look-ups."""

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.losses.density import points_in_panels
from lpdesign.losses.loss import Loss

_MOST_TABLE_POINTS = 200_000
_FEWEST_PER_PANEL, _MOST_PER_PANEL = 8, 600
# No retention lies this many typical losses out.
_REACH = 1e30
_TWO_GAUSS_NODES = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


class StopLoss:
    """The integral of the survival function from u on, interpolated linearly, which is exact for atoms.

    It is summed from the far end, so a tiny tail keeps its relative accuracy.
    """

    def __init__(self, loss: Loss) -> None:
        x = _table_points(loss)
        widths = np.diff(x)
        mean_survival = sum(loss.survival(x[:-1] + share * widths) for share in _TWO_GAUSS_NODES) / 2
        nodes = loss.nodes(x[-1:])
        beyond = nodes.mean(np.maximum(nodes.x - x[-1], 0.0))
        self._x = x
        self._values = np.append(tail_sums(widths * mean_survival), 0.0) + beyond

    def __call__(self, u: Array) -> Array:
        return np.interp(u, self._x, self._values, right=0.0)


def _table_points(loss: Loss) -> Array:
    """Zero, the atoms, and many points in each of the density's panels."""
    points = np.union1d(0.0, loss.values)
    if loss.density is None:
        return points
    edges = loss.density.edges[loss.density.edges < _REACH * loss.scale]
    per_panel = np.clip(_MOST_TABLE_POINTS // len(edges), _FEWEST_PER_PANEL, _MOST_PER_PANEL)
    return np.union1d(points, points_in_panels(edges[:-1], edges[1:], np.linspace(0, 1, per_panel))[0])
