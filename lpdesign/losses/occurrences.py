"""The rows of a table of losses, each with its line, its occurrence and its year."""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.loss import Loss, Reading, merged
from lpdesign.losses.observations import Observations


@dataclass(frozen=True, eq=False)
class Occurrences:
    """A year-event loss table. `amounts`, `line`, `occurrence` and `year` have an entry for each row.

    The codes run from 0 with no gaps. `year_weights` and `year_labels` are for the years that have a row; what the
    weights leave of 1 belongs to the loss-free years, which `years` counts too.
    """

    amounts: Array
    line: Array
    lines: tuple[str, ...]
    occurrence: Array
    year: Array
    year_weights: Array
    year_labels: Array
    years: int
    reading: Reading
    attritional: Array | None = None  # marks the rows that are small claims in bulk, each an occurrence of its own

    @property
    def is_claim(self) -> Array:
        """Marks the rows that are not attritional."""
        return np.ones(len(self.amounts), bool) if self.attritional is None else ~self.attritional

    @property
    def loss_free_weight(self) -> float:
        """The probability of a year that has no row."""
        if self.years == len(self.year_weights):
            return 0.0
        return max(1.0 - float(self.year_weights.sum()), 0.0)

    def observed_years(self, amounts: Array) -> Observations:
        """Each year as one observation, given an amount for each that has a row. The loss-free years come last.

        Where their number is not known, their weight is shared among as many as would weigh what the others do.
        """
        weights, rest = self.year_weights, self.loss_free_weight
        loss_free = self.years - len(weights)
        if loss_free == 1 and weights.any():
            loss_free = max(round(rest / weights.mean()), 1)
        counts = np.append(np.ones(len(weights)), loss_free)
        return Observations(np.append(amounts, 0.0), counts, np.append(weights, rest / max(loss_free, 1)))

    def annual_loss(self, description: str) -> Loss:
        """The law of a year's total over all lines."""
        totals = np.bincount(self.year, self.amounts, len(self.year_weights))
        values, weights = merged(np.append(totals, 0.0), np.append(self.year_weights, self.loss_free_weight))
        seen = self.observed_years(totals)
        reading = replace(self.reading, observations=seen.where(seen.masses > 0))
        return Loss(description, values, weights / weights.sum(), reading=reading, basis="year")
