"""Event loss tables, in which an event's loss may itself be uncertain."""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.loss import Loss, Reading
from lpdesign.losses.samples import empirical
from lpdesign.losses.secondary import scaled_betas


@dataclass(frozen=True, eq=False)
class Events:
    """An entry for each event. Where the table gives no rates they are all 1, and `reading.total_weight` is None.

    With `deviations` and `exposures`, an event's loss is the beta law on [0, exposure] with its mean and deviation.
    """

    labels: Array | None
    rates: Array
    means: Array
    deviations: Array | None
    exposures: Array | None
    reading: Reading

    def where(self, kept: Array) -> "Events":
        """Those of the events that are marked."""
        columns = {name: getattr(self, name) for name in ("labels", "rates", "means", "deviations", "exposures")}
        return replace(self, **{name: each[kept] for name, each in columns.items() if each is not None})

    def draw(self, indices: Array, rng: np.random.Generator) -> Array:
        """A loss for each of these events, drawn independently."""
        losses = self.means[indices]
        if self.deviations is None or self.exposures is None:
            return losses
        variances, exposures = self.deviations[indices] ** 2, self.exposures[indices]
        varies = (variances > 0) & (losses > 0) & (losses < exposures)
        means, most = losses[varies], exposures[varies]
        concentration = means * (most - means) / variances[varies] - 1
        losses[varies] = most * rng.beta(concentration * means / most, concentration * (1 - means / most))
        return losses

    def severity(self, description: str) -> Loss:
        """The law of one occurrence: each event's own, mixed in proportion to the rates."""
        if self.deviations is not None and self.exposures is not None:
            mixed = scaled_betas(self.means, self.deviations, self.exposures, self.rates)
            return replace(mixed, description=description, reading=self.reading)
        are_alike = self.reading.total_weight is None and np.ptp(self.rates) == 0
        rates = None if are_alike else self.rates
        return empirical(description, self.means, rates, self.reading)
