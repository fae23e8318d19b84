"""Data drawn again with replacement: the claims of a sample, the years of a table, or the events of a catalogue."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.events import Events
from lpdesign.losses.files import a_row_of_each
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.occurrences import Occurrences

# P(N <= k) for a Poisson number of mean 1, as far as floating point can tell it from 1.
_POISSON_CDF = special.pdtr(np.arange(20), 1.0)


@dataclass(frozen=True)
class Draw:
    """One resample of a study. Within it, the data of different `lines` are drawn independently."""

    seed: int
    number: int
    line: str = ""

    def generator(self) -> np.random.Generator:
        """A stream that depends on nothing else, so that any process draws the same."""
        return np.random.default_rng([self.seed, self.number, *self.line.encode()])

    def of_sample(self, loss: Loss) -> Loss:
        """The law of as many observations, drawn from those of a sample."""
        assert loss.reading is not None and loss.reading.observations is not None
        original = loss.reading.observations
        seen = original.redrawn(self.generator())
        values, masses = merged(seen.amounts, seen.masses)
        reading = replace(loss.reading, observations=seen)
        if reading.total_weight is not None:
            reading = replace(reading, total_weight=float(masses.sum()))
        return replace(loss, values=values, probabilities=masses / masses.sum(), reading=reading)

    def of_years(self, table: Occurrences) -> Occurrences:
        """As many years, loss-free ones included. A year that is drawn twice is there twice, with all its rows."""
        years = table.observed_years(np.zeros(len(table.year_weights)))
        drawn = self.generator().multinomial(years.size, years.counts / years.size)
        copies = drawn[:-1]
        if not copies @ table.year_weights > 0:
            raise InputError("No year with a loss was drawn.")
        copies_of_row = copies[table.year]
        row = np.repeat(np.arange(len(table.year)), copies_of_row)
        copy = np.arange(len(row)) - _firsts(copies_of_row)[row]
        copies_of_occurrence = copies_of_row[a_row_of_each(table.occurrence)]
        return replace(
            table,
            amounts=table.amounts[row],
            line=table.line[row],
            attritional=None if table.attritional is None else table.attritional[row],
            occurrence=_firsts(copies_of_occurrence)[table.occurrence[row]] + copy,
            year=_firsts(copies)[table.year[row]] + copy,
            year_weights=np.repeat(table.year_weights, copies) / (drawn @ years.weights),
            year_labels=np.repeat(table.year_labels, copies),
            years=years.size,
        )

    def of_events(self, events: Events) -> Events:
        """Each event's rate times the number of times that it is drawn, which is Poisson with a mean of 1.

        That number follows from the event's label, so that tables which share an event still agree on its rate.
        """
        if events.labels is None:
            chances = self.generator().random(len(events.rates))
        else:
            chances = np.array([self._chance_of(label) for label in events.labels.astype(str)])
        rates = events.rates * np.searchsorted(_POISSON_CDF, chances)
        if not rates.any():
            raise InputError("No event was drawn.")
        reading = events.reading
        if reading.total_weight is not None:
            reading = replace(reading, total_weight=float(rates.sum()))
        return replace(events, rates=rates, reading=reading).where(rates > 0)

    def _chance_of(self, label: str) -> float:
        digest = hashlib.blake2b(f"{self.seed} {self.number} {label}".encode(), digest_size=6).digest()
        return int.from_bytes(digest, "big") / 256 ** len(digest)


def _firsts(copies: Array) -> Array:
    """Where the first copy of each item stands, once all the copies are in a row."""
    return np.cumsum(copies) - copies


def is_sample(loss: Loss) -> bool:
    """Whether a loss is the law of its observations, and not a fit to them, a total of them or a shift."""
    if loss.density is not None or loss.reading is None:
        return False
    seen = loss.reading.observations
    if seen is None or loss.reading.errors:
        return False
    return math.isclose(loss.mean, np.average(seen.amounts, weights=seen.masses))
