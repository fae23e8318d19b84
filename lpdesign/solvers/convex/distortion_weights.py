"""The weights under which a distortion measure of a rising term is a plain mean."""

import numpy as np

from lpdesign.arrays import Array, tail_sums, weighted
from lpdesign.formulas.summaries import Distortion
from lpdesign.losses.loss import INSIDE, Loss, Nodes


def distorted_weights(loss: Loss, nodes: Nodes, distortion: Distortion) -> Array:
    if loss.density is None:
        return -np.diff(distortion.g(np.append(tail_sums(nodes.weights)[1:].clip(max=1), 0.0)), prepend=1.0)
    g, survival = distortion.g, loss.survival(nodes.x)
    # Panels end at their probes, and each atom stands alone.
    is_atom = loss.has_atom(nodes.x) & (np.diff(nodes.x, append=np.inf) > 0)
    ends = np.flatnonzero(is_atom | ((nodes.weights == 0) & (np.diff(nodes.weights, prepend=0.0) < 0)))
    survival[:-1] += np.where(is_atom[1:] & (np.diff(nodes.x) == 0), nodes.weights[1:], 0.0)
    group = np.searchsorted(ends, np.arange(len(nodes.x))).clip(max=len(ends) - 1)
    # A probe lies just inside its panel, whose own end may be the very quantile at which g jumps.
    after = np.minimum(ends + 1, len(nodes.x) - 1)
    edges = np.minimum(nodes.x[ends] * (1 + INSIDE), nodes.x[after])
    at_ends = np.where(is_atom[ends] | is_atom[after], survival[ends], loss.survival(edges))
    mass = -np.diff(g(np.minimum(at_ends, 1.0)), prepend=1.0)
    step = 1e-5 * np.minimum(survival, np.maximum(1 - survival, 1e-8))
    above, below = np.minimum(survival + step, 1.0), np.minimum(survival - step, 1.0)
    for corner in distortion.corners:
        straddles = (below < corner * (1 + 1e-9)) & (above > corner * (1 - 1e-9))
        above = np.where(straddles & (survival < corner), np.maximum(corner * (1 - 1e-9), survival), above)
        below = np.where(straddles & (survival >= corner), np.minimum(corner * (1 + 1e-9), above), below)
    with np.errstate(all="ignore"):
        shape = np.where(is_atom, 0.0, weighted(nodes.weights, np.nan_to_num((g(above) - g(below)) / (above - below))))
        spread = np.bincount(group, shape, len(ends))
        # Where g jumps, as for a VaR, the mass sits at the panel's end and not within it.
        smooth = np.abs(mass - spread) < 0.2 * mass
        weights = shape * np.where(smooth, mass / spread, np.minimum(1.0, np.nan_to_num(mass / spread)))[group]
    weights[ends] += np.where(smooth, 0.0, np.maximum(mass - spread, 0.0))
    return weights
