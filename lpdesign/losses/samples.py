"""Losses given as amounts, with or without weights."""

import numpy as np
from numpy.typing import ArrayLike

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.loss import Loss, Reading, merged
from lpdesign.text import counted, shortened


def amounts_of(given: ArrayLike, what: str) -> Array:
    """`given` as a flat array of finite numbers, none negative."""
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers, not {shortened(repr(given), 60)}.") from None
    if numbers.ndim == 2 and 1 in numbers.shape:
        numbers = numbers.ravel()
    if numbers.ndim != 1 or len(numbers) == 0:
        raise InputError(f"{what} must be one list or column with at least one number, not of shape {numbers.shape}.")
    for fault, faulty in (("missing or infinite", ~np.isfinite(numbers)), ("negative", numbers < 0)):
        if faulty.any():
            first = int(np.argmax(faulty))
            raise InputError(
                f"{what} include {counted(int(faulty.sum()), f'{fault} number')}; "
                f"the first is {numbers[first]:g}, at position {first + 1}. Remove or correct them."
            )
    if numbers.max() > 1e90:
        raise InputError(f"{what} reach {numbers.max():g}, which is too large to compute with.")
    return numbers


def condensed(loss: Loss, groups: int) -> Loss:
    """A sample with neighbouring amounts pooled at their mean, fewer of them towards the largest."""
    count = len(loss.values)
    ranks = np.append(np.linspace(0, count - 1, groups // 2), count - np.geomspace(1, count, groups // 2))
    starts = np.unique(ranks.astype(int))
    chances = np.add.reduceat(loss.probabilities, starts)
    means = np.add.reduceat(loss.probabilities * loss.values, starts) / chances
    return Loss(loss.description, *merged(means, chances))


def sample(amounts: ArrayLike, weights: ArrayLike | None = None) -> Loss:
    """The empirical law of some amounts. Weights, counts or event rates are scaled to add up to 1."""
    values = amounts_of(amounts, "The losses")
    shares = None if weights is None else amounts_of(weights, "The weights")
    if shares is not None and len(shares) != len(values):
        raise InputError(f"There are {len(values):,} losses but {len(shares):,} weights.")
    if shares is not None and not shares.any():
        raise InputError("The weights are all zero.")
    atoms, totals = merged(values, shares)
    description = f"a {'' if shares is None else 'weighted '}sample of {counted(len(values), 'amount')}"
    return Loss(description, atoms, totals / totals.sum(), reading=Reading(len(values)))
