"""The rows of a table of losses, each with its line, its occurrence and its year."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.loss import Loss, Reading, merged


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

    @property
    def loss_free_weight(self) -> float:
        """The probability of a year that has no row."""
        if self.years == len(self.year_weights):
            return 0.0
        return max(1.0 - float(self.year_weights.sum()), 0.0)

    def annual_loss(self, description: str) -> Loss:
        """The law of a year's total over all lines."""
        totals = np.bincount(self.year, self.amounts, len(self.year_weights))
        values, weights = merged(np.append(totals, 0.0), np.append(self.year_weights, self.loss_free_weight))
        return Loss(description, values, weights / weights.sum(), reading=self.reading, basis="year")
