"""What the rows of a table mean: claims, events, the losses of periods, or grouped data."""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.events import Events
from lpdesign.losses.families import Histogram
from lpdesign.losses.files import Columns, a_row_of_each, coded, paired
from lpdesign.losses.loss import Loss, Reading, merged
from lpdesign.losses.oasis import WEIGHT_ROUNDING, periods_of_weight
from lpdesign.losses.occurrences import Occurrences
from lpdesign.losses.periods import doubts_of_chances, whole_years
from lpdesign.losses.secondary import has_no_beta
from lpdesign.text import counted, figure, percent

_MOST_BANDS = 2000
# A year farther than this from all the data is a slip, such as 26 for 2026.
_LONGEST_TREND = 200
# Figures that should be equal may have been stored in single precision.
_SINGLE_PRECISION = 1e-6
# A deviation that is too large is cut to this share of the largest variance, where the beta can still be integrated.
_WIDEST_BETA = 0.99


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of a table as they were read. `samples` is how many times each event or period was simulated."""

    columns: Columns
    source: str
    samples: int = 1
    is_oasis: bool = False
    treatment: str = ""
    is_part: bool = False  # of the file's rows, as `only` or `rows` picks

    def trended(self, rate: float, to: float) -> "Records":
        """Each amount times (1 + rate)^(to - its year)."""
        values = self.columns.values
        if np.abs(to - values["trend"]).min() > _LONGEST_TREND:
            raise InputError(f"trend goes to the year {to:g}, but the data start in {values['trend'].min():g}.")
        with np.errstate(over="ignore"):
            factors = (1 + rate) ** (to - values["trend"])
        if not np.isfinite(factors).all() or not factors.all():
            raise InputError(f"A trend of {rate:g} a year to {to:g} is too large to compute with.")
        money = {role: values[role] * factors for role in values.keys() & {"column", "upper", "deviation", "exposure"}}
        treatment = f"{self.treatment}, trended by {percent(rate)} a year to {to:g}"
        return replace(self, columns=replace(self.columns, values=values | money), treatment=treatment)

    def loss(self, periods: float | None) -> Loss:
        """The law of a period's total if the rows have periods, and else that of one claim or event."""
        values = self.columns.values
        origin = f"from column {self.columns.names['column']} of {self.source}{self.treatment}"
        if "upper" in values:
            return self._banded()
        if "period" in values:
            table = self.occurrences(periods)
            span = counted(table.years // self.samples, "period")
            if self.samples > 1:
                span = f"{self.samples:,} samples of {span}"
            return table.annual_loss(f"the totals of {counted(len(table.amounts), 'row')} over {span} {origin}")
        events = self.events()
        count = len(events.means)
        if events.deviations is not None:
            return events.severity(f"{counted(count, 'event')} with beta-distributed losses {origin}")
        kind = "weighted sample" if "weight" in values else "sample"
        return events.severity(f"a {kind} of {counted(count, 'amount')} {origin}")

    def events(self) -> Events:
        """An entry for each event, or for each sample of it. The rows of one event share a rate, and add up."""
        columns = self.columns
        if "period" in columns.values or "upper" in columns.values:
            raise InputError("A table of periods or of bands is no table of events.")
        event = self._event_codes()
        labels = self._event_labels() if "event" in columns.values else None
        rates = self._shared_weight(event, "event")
        entry = event
        if self.samples > 1:
            # A sample with no loss has no row, but it has its share of the rate.
            entry = event * self.samples + coded(columns.values["sample"])[1]
            rates = np.repeat(rates / self.samples, self.samples)
            labels = None if labels is None else np.repeat(labels, self.samples)
        sums = {
            role: np.bincount(entry, columns.values[role], len(rates))
            for role in columns.values.keys() & {"column", "deviation", "exposure"}
        }
        total_weight = float(rates.sum()) if "weight" in columns.values else None
        reading = self._reading(len(rates), total_weight=total_weight)
        events = Events(labels, rates, sums["column"], sums.get("deviation"), sums.get("exposure"), reading)
        return self._within_exposure(events, entry)

    def occurrences(self, periods: float | None) -> Occurrences:
        """The rows by line, occurrence and year. With no column of periods, each occurrence is a year."""
        columns, values = self.columns, self.columns.values
        if values.keys() & {"upper", "deviation"} or (self.is_oasis and "period" not in values):
            raise InputError("A table of bands, or of uncertain events, has no years. Simulate them, with a count.")
        event = self._event_codes()
        notes: list[str] = []
        if "period" in values:
            used, period = coded(values["period"])
            labels = columns.labels["period"][used]
            if "weight" not in values and periods is not None:
                labels, period, notes = whole_years(labels, period, periods, columns.names["period"])
            weights, count, doubts = self._period_weights(period, labels, periods)
            notes += doubts
        else:
            period = event
            weights = self._shared_weight(event, "event")
            notes = doubts_of_chances(weights, columns.names["weight"], self.is_part) if "weight" in values else []
            weights, count = weights / weights.sum(), len(weights)
            labels = self._event_labels() if "event" in values else np.arange(1, count + 1)
        year = period
        if self.samples > 1:
            year = paired(period, values["sample"])
            row = a_row_of_each(year)
            weights = weights[period[row]] / self.samples
            samples = columns.labels["sample"][values["sample"][row]]
            labels = np.char.add(np.char.add(labels[period[row]].astype(str), "/"), samples.astype(str))
        line, lines = self._line_codes()
        occurrence = paired(year, event) if "event" in values else event
        years = count * self.samples
        reading = self._reading(years, *notes)
        line, occurrence, year = (codes.astype(np.int32) for codes in (line, occurrence, year))
        amounts, attritional = values["column"], values.get("attritional")
        return Occurrences(amounts, line, lines, occurrence, year, weights, labels, years, reading, attritional)

    def named_events(self) -> tuple[Array, Array]:
        """The events' names, and each row's position among them. A row with none has minus its place in the file."""
        columns = self.columns
        names = columns.labels.get("event", np.empty(0)).astype(str)
        codes = columns.values.get("event", len(names))
        return names, np.where(codes < len(names), codes, -columns.rows.astype(np.int64))

    @property
    def are_totals(self) -> bool:
        """Whether each row is known to be an event's total over all its risks, as a catastrophe model gives it."""
        return "deviation" in self.columns.values or (self.is_oasis and len(self._line_codes()[1]) == 1)

    def _reading(self, count: int, *notes: str, total_weight: float | None = None) -> Reading:
        return Reading(
            count=count,
            skipped=self.columns.skipped,
            column=self.columns.names["column"].replace("'", ""),
            warnings=tuple(f"{self.source}: {note}" for note in (*self.columns.notes, *notes)),
            file=self.source,
            checksum=self.columns.checksum,
            total_weight=total_weight,
            treatment=self.treatment,
        )

    def _event_codes(self) -> Array:
        """Each row's event. With no column of events, each row of the file is one."""
        return coded(self.columns.values.get("event", self.columns.rows))[1]

    def _event_labels(self) -> Array:
        """An event that has no name is known by its place in its file, so that no other table shares it."""
        columns, labels = self.columns, self.columns.labels["event"]
        used, codes = coded(columns.values["event"])
        is_named = used < len(labels)
        if is_named.all():
            return labels[used]
        rows = columns.rows[a_row_of_each(codes)[~is_named]]
        unnamed = [f"{columns.unit} {row} of {columns.checksum[:8]}" for row in rows]
        return np.append(labels[used[is_named]].astype(str), unnamed)

    def _line_codes(self) -> tuple[Array, tuple[str, ...]]:
        columns = self.columns
        if "line" not in columns.values:
            return np.zeros(len(columns.rows), int), (columns.names["column"].replace("'", ""),)
        used, codes = coded(columns.values["line"])
        return codes, tuple(str(name) for name in columns.labels["line"][used])

    def _shared_weight(self, group: Array, noun: str) -> Array:
        """The weight of each event or period, on which all its rows must agree."""
        given = self.columns.values.get("weight")
        if given is None:
            return np.ones(group.max() + 1)
        row = a_row_of_each(group)
        differs = np.abs(given - given[row][group]) > _SINGLE_PRECISION * given
        if differs.any():
            places = self.columns.places(group == group[np.argmax(differs)])
            raise InputError(
                f"The rows of one {noun} share one weight, but column {self.columns.names['weight']} differs on "
                f"{places}."
            )
        return given[row]

    def _period_weights(self, period: Array, labels: Array, periods: float | None) -> tuple[Array, int, list[str]]:
        """The probability of each period that has a row, the number of all periods, and any doubt of that number."""
        name = self.columns.names["period"]
        weights = self._shared_weight(period, "period") if "weight" in self.columns.values else None
        notes = []
        if self.is_oasis and weights is not None and np.ptp(weights) <= _SINGLE_PRECISION * weights[0]:
            if periods is None and weights[0] > 0:
                last = int(labels[-1]) if labels.dtype.kind == "i" else 0
                periods, is_doubtful = periods_of_weight(float(weights[0]), last)
                if is_doubtful:
                    notes.append(
                        f"The weight {weights[0]:g} was taken for 1 in {periods:,}, but Oasis rounds it to six "
                        "decimals. Set periods to the number that was run."
                    )
            weights = None
        if periods is None and weights is None:
            raise InputError(
                f"period and periods go together: say how many periods column {name} stands for, loss-free ones "
                "included."
            )
        if periods is not None and (periods != int(periods) or periods < len(labels)):
            raise InputError(
                f"periods must be a whole number, at least the {len(labels):,} that column {name} has, not {periods:g}."
            )
        if periods is not None and _span(labels) > periods:
            notes.append(f"The periods run from {labels[0]} to {labels[-1]}, yet periods is {figure(periods)}.")
        if weights is not None:
            return *self._as_probabilities(weights, periods), notes
        assert periods is not None
        return np.full(len(labels), 1 / periods), int(periods), notes

    def _as_probabilities(self, weights: Array, periods: float | None) -> tuple[Array, int]:
        """Weights of periods, checked against 1. Unless `periods` says more, one loss-free period has the rest."""
        total, rounding = float(weights.sum()), _SINGLE_PRECISION + WEIGHT_ROUNDING * len(weights)
        found = f"The periods' weights in column {self.columns.names['weight']} add up to {figure(total)}"
        if total > 1 + rounding:
            raise InputError(f"{found}. They are probabilities, so they cannot pass 1.")
        if periods is None:
            periods = len(weights) + (total < 1 - _SINGLE_PRECISION)
        if periods > len(weights):
            return weights / max(total, 1.0), int(periods)
        if total < 1 - rounding:
            raise InputError(f"{found}, and periods = {periods:g} leaves no loss-free period to take the rest of 1.")
        return weights / total, int(periods)

    def _within_exposure(self, events: Events, entry: Array) -> Events:
        """Refuses a mean above its exposure, and cuts back a deviation that no loss within the exposure can have."""
        if events.deviations is None or events.exposures is None:
            return events
        above = events.means > events.exposures * (1 + _SINGLE_PRECISION)
        if above.any():
            raise InputError(
                f"The mean loss is above the exposure in column {self.columns.names['exposure']} on "
                f"{self.columns.places(above[entry])}."
            )
        exposures = np.maximum(events.exposures, events.means)
        too_wide = has_no_beta(events.means, events.deviations, exposures)
        if not too_wide.any():
            return replace(events, exposures=exposures)
        widest = np.sqrt(_WIDEST_BETA * events.means * (exposures - events.means))
        note = (
            f"No beta law between 0 and the exposure has the mean and deviation on "
            f"{self.columns.places(too_wide[entry])}. Such a deviation was cut to just below "
            "sqrt(mean * (exposure - mean)), at which the loss is all or nothing."
        )
        reading = self._reading(len(exposures), note, total_weight=events.reading.total_weight)
        deviations = np.where(too_wide, widest, events.deviations)
        return replace(events, deviations=deviations, exposures=exposures, reading=reading)

    def _banded(self) -> Loss:
        columns = self.columns
        lower, upper = columns.values["column"], columns.values["upper"]
        if np.any(upper < lower):
            raise InputError(f"The band on {columns.places(upper < lower)} ends below its start.")
        if len(lower) > _MOST_BANDS:
            raise InputError(
                f"There are {len(lower):,} bands, and the limit is {_MOST_BANDS:,}. Use their midpoints as a sample."
            )
        weights = columns.values.get("weight", np.ones(len(lower)))
        shares, spread = weights / weights.sum(), (upper > lower) & (weights > 0)
        name = f"{columns.names['column']} to {columns.names['upper']}"
        total_weight = float(weights.sum()) if "weight" in columns.values else None
        return Loss(
            f"{counted(len(lower), 'band')}, uniform within each, from column {name} of {self.source}{self.treatment}",
            *merged(lower[~spread], shares[~spread]),
            density=Histogram(lower[spread], upper[spread], shares[spread]) if spread.any() else None,
            density_weight=float(shares[spread].sum()),
            reading=replace(self._reading(len(lower), total_weight=total_weight), column=name.replace("'", "")),
        )


def _span(labels: Array) -> int:
    """How many periods lie from the first to the last if they are numbered, and otherwise 0."""
    return int(labels[-1] - labels[0] + 1) if labels.dtype.kind == "i" else 0
