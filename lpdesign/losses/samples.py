"""Losses given as amounts, with or without weights."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.inputs import amounts_of, check_aligned
from lpdesign.losses.loss import Loss, Reading, merged
from lpdesign.losses.observations import Observations
from lpdesign.text import counted

# Floating point holds every whole number up to here.
_LARGEST_COUNT = 1e15


def sample(amounts: ArrayLike, weights: ArrayLike | None = None) -> Loss:
    """The empirical law: P(X = amounts[i]) = weights[i] / sum(weights), with equal weights by default.

    Each is a list, an array or one column of real numbers. The weights may be counts or event rates.
    """
    values = amounts_of(amounts, "The losses")
    description = f"sample of {counted(len(values), 'amount')}"
    shares = None
    if weights is not None:
        description = f"weighted {description}"
        shares = amounts_of(weights, "The weights")
        if len(shares) != len(values):
            raise InputError(f"There are {len(values):,} losses but {len(shares):,} weights.")
        check_aligned(amounts, weights, "The losses and the weights")
        if not shares.any():
            raise InputError("The weights are all zero.")
    return empirical(f"a {description}", values, shares, Reading(len(values)))


def empirical(description: str, amounts: Array, weights: Array | None, reading: Reading) -> Loss:
    """The law of checked amounts. Whole weights are numbers of observations; with any others, each row is one."""
    values, totals = merged(amounts, weights)
    if weights is None or (weights.sum() < _LARGEST_COUNT and not np.any(weights % 1)):
        seen = Observations(values, totals, np.broadcast_to(1.0, len(values)))
    else:
        seen = Observations(amounts, np.ones(len(amounts)), weights).where(weights > 0)
    return Loss(description, values, totals / totals.sum(), reading=replace(reading, observations=seen))


def condensed(loss: Loss, groups: int) -> Loss:
    """A sample with neighbouring amounts pooled at their mean, fewer of them towards the largest."""
    count = len(loss.values)
    even_ranks = np.linspace(0, count - 1, groups // 2)
    tail_ranks = count - np.geomspace(1, count, groups // 2)
    starts = np.unique(np.append(even_ranks, tail_ranks).astype(int))
    chances = np.add.reduceat(loss.probabilities, starts)
    means = np.add.reduceat(loss.probabilities * loss.values, starts) / chances
    return Loss(loss.description, *merged(means, chances))
