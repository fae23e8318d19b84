"""From payments on a list of losses to contracts, each judged on the true loss."""

from collections.abc import Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.curves import looks_curved, through
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.core.solution import Candidate, simplest
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.separable.pricing import INSET
from lpdesign.tolerances import TIED

# Fitting segments takes time quadratic in the points, so of more than this only a selection is fitted.
_MOST_POINTS_FITTED = 700
_MOST_SEGMENTS = 100
# A fit that misses the target by no more than this share is well within what is called optimal.
_NEAR_ENOUGH = 1e-7


def fitted(
    recovery: Recovery, x: Array, paid: Array, weights: Array, binding: Sequence[Row], target: float
) -> list[Candidate[Contract]]:
    """Ever closer fits to the payments, moved so that the binding rows are exact, until one reaches the target.

    If none comes near it, a straight fit on a continuous law has its breakpoints polished. In any other case the
    contract through all the payments is tried.
    """
    loss = recovery.problem.loss
    recovery.follow_open_ends(x, paid, weights, INSET * loss.scale)
    through_all = through(x, paid, weights, recovery.landmarks, loss)
    kept = _selection(x, through_all)
    masses = np.maximum(np.add.reduceat(weights, kept), np.finfo(float).tiny)
    tried: list[Candidate[Contract]] = []
    is_curved = looks_curved(through_all, recovery.landmarks, loss)
    for sketch in recovery.sketches(x[kept], paid[kept], masses):
        if looks_curved(sketch, recovery.landmarks, loss):
            is_curved = True
            break
        tried.append(recovery.repaired(sketch, {}, binding))
        if _reaches(tried[-1], target, TIED / 100):
            return tried
    best = simplest(tried)
    if best and _reaches(best, target, _NEAR_ENOUGH):
        return tried
    if best is None or is_curved or loss.density is None:
        return [*tried, recovery.repaired(through_all, {}, binding)]
    return [*tried, recovery.polish(best)[0]]


def _reaches(candidate: Candidate[Contract], target: float, within: float) -> bool:
    return candidate.is_admissible and candidate.objective <= target + within * abs(target)


def _selection(x: Array, contract: Contract) -> Array:
    """The indices of the losses to fit. Of many: some evenly spaced, the largest, and those at breakpoints."""
    if len(x) <= _MOST_POINTS_FITTED:
        return np.arange(len(x))
    chosen = [np.linspace(0, len(x) - 1, 150), len(x) - np.geomspace(1, len(x), 60)]
    if len(contract) <= _MOST_SEGMENTS:
        chosen.append(np.add.outer(np.searchsorted(x, contract.breakpoints), np.arange(-2, 3)).ravel())
    return np.unique(np.concatenate(chosen).astype(int).clip(0, len(x) - 1))
