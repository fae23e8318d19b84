"""The allowance that a proven bound makes for being an integral found by quadrature.

A dual bound integrates what each loss could gain on the contract. That has kinks between the nodes, where Gauss's
rule is not exact. So the bound is found twice, the second time on panels of half the width, and the difference
between the two estimates the error.
"""

from collections.abc import Callable

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.loss import Loss

# Halving a panel quarters the error from a kink in it, which leaves a third of the difference on average. Where the
# kink lies matters too, so six times that is allowed.
_DIFFERENCES_ALLOWED = 2.0


def halved(loss: Loss, breaks: Array) -> Array:
    """The breaks, with one more in the middle of each panel of `loss.nodes(breaks)`."""
    lower, upper, _ = loss.panels(breaks)
    # A panel of the tail can span decades, and its nodes are spaced by logarithm.
    middles = np.where(lower > 0, np.sqrt(lower) * np.sqrt(upper), upper / 2)
    return np.concatenate([breaks, middles])


def proven_bound(bound: float, loss: Loss, breaks: Array, bound_with: Callable[[Array], float]) -> float:
    """A lower bound that was integrated on `loss.nodes(breaks)`, less an estimate of its error of quadrature.

    `bound_with(other_breaks)` finds the same bound on `loss.nodes(other_breaks)`. A sum over atoms has no such error.
    """
    if loss.density is None or not np.isfinite(bound):
        return bound
    finer = bound_with(halved(loss, breaks))
    if not np.isfinite(finer):
        return -np.inf
    return finer - _DIFFERENCES_ALLOWED * abs(finer - bound)
