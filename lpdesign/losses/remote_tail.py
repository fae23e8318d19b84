"""Whether an exponential moment exists, which no quadrature can tell.

Under a Weibull law of shape 0.8, exp(0.01 x) f(x) falls for as far as floating point can follow it, and only then grows
without end. So the orders of growth are compared: that of the exponent, and that of -log S(x).
"""

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.loss import Loss

# A gamma or an inverse Gaussian tail has the order 1, which its last panels understate by less than this.
_ORDER_WITHIN = 0.015
# The exponent's order is read between these multiples of the last panel's end, far beyond any cap or retention.
_REMOTE = np.array([1e18, 1e20])


def remote_losses(loss: Loss) -> Array:
    """Two losses far beyond the last panel, or none if the loss is bounded."""
    if loss.density is None or len(loss.density.far_edges) < 2:
        return np.empty(0)
    return loss.density.far_edges[-1] * _REMOTE


def outgrows_tail(loss: Loss, exponents: Array) -> bool:
    """Whether E[exp(z)] is infinite by the order of a z that has these values at the `remote_losses`."""
    if loss.density is None or len(exponents) == 0 or not np.all(exponents > 0):
        return False
    edges = loss.density.far_edges[-2:]
    hazards = -np.log(loss.density.survival(edges))
    return _order(remote_losses(loss), exponents) > _order(edges, hazards) + _ORDER_WITHIN


def _order(x: Array, y: Array) -> float:
    """The p with which y grows as x^p."""
    return float(np.log(y[1] / y[0]) / np.log(x[1] / x[0]))
