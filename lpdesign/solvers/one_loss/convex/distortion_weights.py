"""The weights under which a mean under a view, or a distortion measure of a rising term, is a plain mean."""

import numpy as np

from lpdesign.arrays import Array, tail_sums, weighted
from lpdesign.formulas.summaries import Distortion
from lpdesign.losses.loss import INSIDE, Loss, Nodes
from lpdesign.losses.views import likelihood_ratio

# The step of the central difference for g', as a share of the distance to the nearer end of [0, 1]; and the least
# distance from 1 that is used, below which the step would be lost to rounding.
_STEP, _NEAR_ONE = 1e-5, 1e-8
# A difference keeps this share of a corner's own chance away from it.
_BESIDE_CORNER = 1e-9
# If g' accounts for a panel's weight to within this share, the rest is quadrature's error and no jump of g.
_SMOOTH_WITHIN = 0.2


def view_weights(loss: Loss, nodes: Nodes, view: Loss) -> Array:
    """The probabilities that a view gives to the nodes of the loss that pools it with others."""
    return nodes.weights if view is loss else nodes.weights * likelihood_ratio(view, loss, nodes.x)


def distorted_weights(loss: Loss, nodes: Nodes, distortion: Distortion, view: Loss) -> Array:
    """The weights of the loss's nodes under the survival function g(S), S being that of the view.

    Each panel gets its exact weight, the fall of g(S) across it, which is spread within it by g'(S).
    """
    g, chances = distortion.g, view_weights(loss, nodes, view)
    if loss.density is None:
        survival = np.append(tail_sums(chances)[1:].clip(max=1), 0.0)
        return -np.diff(g(survival), prepend=1.0)
    x, survival = nodes.x, view.survival(nodes.x)
    is_atom = loss.has_atom(x) & (np.diff(x, append=np.inf) > 0)
    # A probe that falls on an atom lies before it.
    survival[:-1] += np.where(is_atom[1:] & (np.diff(x) == 0), chances[1:], 0.0)

    # Panels end at their probes, and each atom stands alone.
    is_last_probe = (nodes.weights == 0) & (np.diff(nodes.weights, prepend=0.0) < 0)
    ends = np.flatnonzero(is_atom | is_last_probe)
    panel = np.searchsorted(ends, np.arange(len(x))).clip(max=len(ends) - 1)
    # A probe lies just inside its panel, whose own end may be the very quantile at which g jumps.
    after = np.minimum(ends + 1, len(x) - 1)
    edges = np.minimum(x[ends] * (1 + INSIDE), x[after])
    at_ends = np.where(is_atom[ends] | is_atom[after], survival[ends], view.survival(edges))
    exact = -np.diff(g(np.minimum(at_ends, 1.0)), prepend=1.0)

    with np.errstate(all="ignore"):
        by_slope = np.where(is_atom, 0.0, weighted(chances, _slope(distortion, survival)))
        spread = np.bincount(panel, by_slope, len(ends))
        is_smooth = np.abs(exact - spread) < _SMOOTH_WITHIN * exact
        weights = by_slope * np.where(is_smooth, exact / spread, np.minimum(1.0, np.nan_to_num(exact / spread)))[panel]
    # Where g jumps, as for a VaR, the weight sits at the panel's end and not within it.
    weights[ends] += np.where(is_smooth, 0.0, np.maximum(exact - spread, 0.0))
    return weights


def _slope(distortion: Distortion, chances: Array) -> Array:
    """g' by differences that straddle none of its corners."""
    step = _STEP * np.minimum(chances, np.maximum(1 - chances, _NEAR_ONE))
    above, below = np.minimum(chances + step, 1.0), np.minimum(chances - step, 1.0)
    for corner in distortion.corners:
        just_below, just_above = corner * (1 - _BESIDE_CORNER), corner * (1 + _BESIDE_CORNER)
        straddles = (below < just_above) & (above > just_below)
        above = np.where(straddles & (chances < corner), np.maximum(just_below, chances), above)
        below = np.where(straddles & (chances >= corner), np.minimum(just_above, above), below)
    return np.nan_to_num((distortion.g(above) - distortion.g(below)) / (above - below))
