"""Chances of ruin from lattices of ever finer step: Richardson's extrapolation, and the error that it leaves.

The logarithms of the odds are extrapolated, so an error is relative to ruin and to survival alike.
"""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np
from scipy.special import expit, logit

from lpdesign.arrays import Array
from lpdesign.contracts.surplus import LEAST_CHANCE

Figures = TypeVar("Figures", float, Array)

# A chance of ruin below this has too few sure digits to be judged.
RAREST_RUIN = 1e-12
# A chance with a relative error of this much says nothing.
UNKNOWN = 1.0

_GREATEST_CHANCE = 1 - 1e-16
# What no finer lattice removes: the tabulated claims and the search for a setting leave the rate at which ruin falls
# off by about this share, and so the logarithm of the odds too.
_RATE_ERROR = 1e-7
# A kink between two edges errs irregularly, so two extrapolations can agree by chance. A kink spoils only its own
# cell, so the whole correction counts as error up to the first figure, and beyond that the second share of it.
_MOST_FROM_KINKS = 2e-5
_SHARE_OF_CORRECTION = 0.01
# Changes that shrink more slowly than this from one lattice to the next, or grow, are summed as if at this ratio.
_SLOWEST_RATIO = 0.95
# Keeps the exponential of an error finite.
_GREATEST_ERROR = 700.0


class OnLattice(Protocol):
    """A course, or a mixture of courses."""

    @property
    def edges(self) -> Array:
        """Those of its lattice."""

    def ruin(self, surplus: Array) -> Array:
        """The chance of ruin from each surplus."""


def limit_of(coarse: Figures, fine: Figures) -> Figures:
    """The limit of figures whose error is of second order in the step, from one step and its half."""
    return fine + (fine - coarse) / 3


def least_error(ruin: Array) -> Array:
    """The relative error that these chances have even with no lattice."""
    return _RATE_ERROR * (1 + np.abs(np.log(np.maximum(ruin, RAREST_RUIN))))


def extrapolated(courses: Sequence[OnLattice], surplus: Array) -> tuple[Array, Array]:
    """The chance of ruin at each surplus and its relative error, from courses on three or more lattices.

    A chance that is surely below `RAREST_RUIN` is given no error.
    """
    log_odds, errors = _limit_and_error(courses, surplus)
    ruin = np.where(courses[-1].ruin(surplus) < 1, expit(log_odds), 1.0)

    # Steps wider than the claims make ruin vanish on every lattice alike. That shows at the lower surpluses, where it
    # has vanished on some only, so a tiny chance is believed only as far as all those before it.
    edges = courses[0].edges
    along, errors_along = _limit_and_error(courses, edges)
    worst_so_far = np.maximum.accumulate(errors_along)
    at_most = np.minimum.accumulate(along + worst_so_far)
    below = np.searchsorted(edges, surplus, side="right") - 1
    if_tiny = np.where(at_most[below] < logit(RAREST_RUIN), 0.0, worst_so_far[below])

    errors = np.where(ruin > RAREST_RUIN, errors + least_error(ruin), if_tiny)
    return ruin, np.expm1(np.minimum(errors, _GREATEST_ERROR))


def _limit_and_error(courses: Sequence[OnLattice], surplus: Array) -> tuple[Array, Array]:
    """The logarithm of the odds of ruin, and its error.

    If the changes from lattice to lattice go on shrinking by the ratio r of the last two, the last extrapolation is
    off by r / (1 - r) times its distance from the one before. No less than that whole distance is counted.
    """
    coarse, middle, fine = (logit(each.ruin(surplus).clip(LEAST_CHANCE, _GREATEST_CHANCE)) for each in courses[-3:])
    before, last = limit_of(coarse, middle), limit_of(middle, fine)
    earlier, later = middle - coarse, fine - middle
    ratio = np.divide(later, earlier, out=np.ones(len(surplus)), where=earlier != 0).clip(0.5, _SLOWEST_RATIO)
    to_come = np.abs(last - before) * ratio / (1 - ratio)
    correction = np.abs(last - fine)
    irregular = np.maximum(np.minimum(correction, _MOST_FROM_KINKS), _SHARE_OF_CORRECTION * correction)
    return last, np.maximum(to_come, irregular)
