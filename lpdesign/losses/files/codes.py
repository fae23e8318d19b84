"""Whole numbers that stand for the distinct values of a column."""

import numpy as np

from lpdesign.arrays import Array

# Up to this many distinct values, a binary search among them stays in the processor's cache and beats an argsort.
_FEW = 2**12


def coded(keys: Array) -> tuple[Array, Array]:
    """The distinct keys in order, and for each key its position among them."""
    if len(keys) and keys.dtype.kind == "i" and int(keys.max()) - int(keys.min()) < 4 * len(keys):
        offsets = keys - keys.min()
        is_used = np.zeros(int(offsets.max()) + 1, bool)
        is_used[offsets] = True
        return np.flatnonzero(is_used) + keys.min(), (np.cumsum(is_used) - 1)[offsets]
    ordered = np.sort(keys)
    distinct = np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])
    if len(distinct) <= _FEW:
        return distinct, np.searchsorted(distinct, keys)
    return distinct, np.unique(keys, return_inverse=True)[1]


def paired(first: Array, second: Array) -> Array:
    """A code for each distinct pair of codes, in the order of the first and then of the second."""
    return coded(first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second)[1]


def a_row_of_each(codes: Array) -> Array:
    """For each code from 0 up, the position of a row that has it."""
    rows = np.zeros(int(codes.max(initial=-1)) + 1, int)
    rows[codes] = np.arange(len(codes))
    return rows
