"""Lines joined by a copula. Each keeps the years that it had, and only their order changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.text import listing
from lpdesign.tolerances import ROUNDING

# The nearest correlations are given to so many decimals, which so many projections reach with room to spare.
_DECIMALS, _PROJECTIONS = 3, 200

Blocks = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Copula:
    """Student's t copula, which is the Gaussian one if `df` is infinite. Pairs with no correlation given have 0."""

    correlations: tuple[tuple[str, str, float], ...]
    df: float = np.inf

    def matrix(self, blocks: Blocks) -> Array:
        """The correlations between blocks of lines, for each of which any of its lines may speak."""
        block_of = {name: position for position, block in enumerate(blocks) for name in block}
        matrix, stated = np.eye(len(blocks)), dict[frozenset[int], tuple[str, float]]()
        for one, other, correlation in self.correlations:
            row, column = block_of[one], block_of[other]
            if row == column:
                raise InputError(
                    f"[dependence]: {one} and {other} share their events or their table, which already says how they "
                    "move together. Leave out their correlation."
                )
            pair, earlier = stated.setdefault(frozenset((row, column)), (f"{one} and {other}", correlation))
            if earlier != correlation:
                raise InputError(
                    f"[dependence]: {one} and {other} have the correlation {correlation:g}, but {pair} have "
                    f"{earlier:g}. A pair has only one, and lines that share their events or their table count as one."
                )
            matrix[row, column] = matrix[column, row] = correlation
        if np.linalg.eigvalsh(matrix)[0] < -ROUNDING:
            nearest = _nearest_correlations(matrix)
            pairs = (
                f'["{blocks[row][0]}", "{blocks[column][0]}", {nearest[row, column]:g}]'
                for row, column in combinations(range(len(blocks)), 2)
                if nearest[row, column]
            )
            raise InputError(
                "[dependence]: The correlations cannot all hold: with 0 for the pairs left out, their matrix is not "
                f"positive semi-definite. The nearest that can are {listing(pairs)}."
            )
        return matrix

    def points(self, blocks: Blocks, years: int, rng: np.random.Generator) -> Array:
        """A point for each year, with a row for each block. Only their ranks are used, so the margins stay t."""
        points = _with_eigenvalues(self.matrix(blocks), np.sqrt) @ rng.standard_normal((len(blocks), years))
        if self.df < np.inf:
            points /= np.sqrt(rng.chisquare(self.df, years) / self.df)
        return points


def in_order_of(coordinate: Array, totals: Array) -> Array:
    """The place of each year, such that the totals come in the same order as the coordinate (Iman and Conover)."""
    places = np.empty(len(totals), np.int32)
    places[np.argsort(totals, kind="stable")] = np.argsort(coordinate)
    return places


def _with_eigenvalues(matrix: Array, change: Callable[[Array], Array]) -> Array:
    """A function of a symmetric matrix, whose negative eigenvalues count as 0."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * change(values.clip(min=0))) @ vectors.T


def _nearest_correlations(matrix: Array) -> Array:
    """Higham's alternating projections. The answer is shrunk by as much as rounding could take it out of bounds."""
    nearest, correction = matrix, np.zeros_like(matrix)
    for _ in range(_PROJECTIONS):
        corrected = nearest - correction
        nearest = _with_eigenvalues(corrected, np.positive)
        correction = nearest - corrected
        np.fill_diagonal(nearest, 1.0)
    return np.round(nearest * (1 - len(matrix) * 10.0**-_DECIMALS / 2), _DECIMALS)
