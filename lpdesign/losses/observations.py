"""The observations behind a sample's law, which a fit needs and a resample draws from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lpdesign.arrays import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Each of the `amounts` was seen `counts` times, and each of those times has the same one of the `weights`."""

    amounts: Array
    counts: Array
    weights: Array

    @property
    def size(self) -> int:
        """The number of observations."""
        return int(self.counts.sum())

    @property
    def masses(self) -> Array:
        """The whole weight of each amount."""
        return self.counts * self.weights

    @property
    def effective_size(self) -> float:
        """Kish's: so many observations of equal weight would give as exact a mean."""
        relative = self.weights / self.weights.max()
        return float((self.counts @ relative) ** 2 / (self.counts @ relative**2))

    def where(self, kept: Array) -> Self:
        """Those of the amounts that are marked."""
        return type(self)(self.amounts[kept], self.counts[kept], self.weights[kept])

    def above(self, threshold: float) -> Self:
        """Those that exceed the threshold."""
        return self.where(self.amounts > threshold)

    def redrawn(self, rng: np.random.Generator) -> Self:
        """As many observations, drawn from these with replacement. Each keeps its weight."""
        counts = rng.multinomial(self.size, self.counts / self.size).astype(float)
        return replace(self, counts=counts).where(counts > 0)
