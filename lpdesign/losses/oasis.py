"""Oasis's Open Results Data (ORD) tables, which are known by their columns.

Such a table holds each loss several times: as samples, and as statistics of them. One version is chosen here.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpdesign.errors import InputError
from lpdesign.losses.files import DataTable, amount_of, plain, whole_numbers
from lpdesign.text import counted, listing

_CURVES = {
    "an exceedance probability table (EPT)": ("EPType", "ReturnPeriod", "Loss"),
    "a quantile period loss table (QPLT)": ("Period", "EventId", "Quantile", "Loss"),
    "a quantile event loss table (QELT)": ("EventId", "Quantile", "Loss"),
}
_MEAN_SAMPLE = -1
_SAMPLE_TYPES = {1: "analytical means", 2: "means of the samples"}
# PeriodWeight is printed to six decimals.
WEIGHT_ROUNDING = 5e-7
# A number of periods that is known to within this share is not worth a warning.
_PERIODS_KNOWN_WITHIN = 0.01
_DATE = ("Year", "Month", "Day", "Hour", "Minute")
NO_DEVIATIONS = (
    "Every standard deviation that was read is 0, so each event's loss was taken to be certain. Oasis works out "
    "SDLoss only from two samples or more, and gives it under only = { SampleType = 2 }."
)


@dataclass(frozen=True)
class Version:
    """The keys that read one version of a table's losses, its number of samples, and what to tell the user."""

    keys: Mapping[str, Any]
    samples: int = 1
    notes: tuple[str, ...] = ()
    is_oasis: bool = False


def version_of(table: DataTable, keys: Mapping[str, object]) -> Version:
    """The user's keys, with those that an ORD table implies. Any other table implies none."""
    for name, columns in _CURVES.items():
        if table.has(*columns):
            raise InputError(
                f"This is {name} of Oasis. Its rows are points of a curve, not losses. Use the sample or moment "
                "period loss table (SPLT or MPLT) of the same run."
            )
    has_averages = table.has("SampleType", "MeanLoss") and (table.has("SDLoss") or table.has("SummaryId"))
    if has_averages and not table.has("EventId") and not table.has("Period"):
        raise InputError("This is an average loss table (ALT) of Oasis. Use the period loss table of the same run.")
    if table.has("EventId", "SampleId", "Loss"):
        return _of_samples(table, _with_dates(table, keys))
    if table.has("EventId", "SampleType", "MeanLoss"):
        return _of_moments(table, _with_dates(table, keys))
    return Version(keys)


def _with_dates(table: DataTable, keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """An event may happen twice in a period, so an occurrence is an event on a date."""
    if not table.has("Period") or plain(keys.get("event", "EventId")) != plain("EventId"):
        return keys
    return {**keys, "event": ["EventId", *filter(table.has, _DATE)]}


def _shared_keys(table: DataTable) -> dict[str, Any]:
    implied = {"event": "EventId", "period": "Period", "line": "SummaryId"}
    if table.has("Period"):
        implied["weight"] = "PeriodWeight"
    return {key: column for key, column in implied.items() if table.has(column)}


def _asked_for(table: DataTable, keys: Mapping[str, Any], column: str) -> list[int]:
    """The values of a column that `only` names."""
    named = [values for name, values in keys.get("only", {}).items() if plain(name) == plain(column)]
    asked = [amount_of(str(value)) for value in np.ravel(named[0])] if named else []
    if any(value is None or value % 1 for value in asked):
        raise InputError(f"only: {column} must be a whole number, or a list of them.")
    return sorted({int(value) for value in asked if value is not None})


def _of_samples(table: DataTable, keys: Mapping[str, Any]) -> Version:
    implied = _shared_keys(table) | {"column": "Loss", "sample": "SampleId"}
    notes = []
    if not table.has("Period") and "weight" not in keys:
        notes.append("This Oasis event table has no rates, so its events count as equally likely.")
    chosen = _asked_for(table, keys, "SampleId")
    if len(chosen) > 1 and min(chosen) < 1:
        raise InputError(
            "A SampleId below 1 is a statistic of the samples. Under only, choose samples or one of those."
        )
    if chosen:
        return Version(implied | dict(keys), len(chosen), tuple(notes), is_oasis=True)
    present = whole_numbers(table, "SampleId")
    chosen = [each for each in present if each > 0] or [_MEAN_SAMPLE]
    samples = max(*chosen, 1)
    statistics = [str(each) for each in present if each not in chosen]
    if chosen == [_MEAN_SAMPLE]:
        notes.append("This Oasis table has no samples, so its mean losses (SampleId -1) were read.")
    elif statistics:
        notes.append(
            f"Read {counted(samples, 'sample')} of this Oasis table, and left out the statistics beside the samples "
            f"(SampleId {listing(statistics)})."
        )
    if len(chosen) < samples:
        notes.append(
            f"Only {len(chosen):,} of the samples 1 to {samples:,} have a row, and the rest count as free of loss. "
            "If they were removed, name those that remain with only = { SampleId = [...] }."
        )
    only = {**keys.get("only", {}), "SampleId": chosen}
    return Version(implied | dict(keys) | {"only": only}, samples, tuple(notes), is_oasis=True)


def _of_moments(table: DataTable, keys: Mapping[str, Any]) -> Version:
    implied = _shared_keys(table) | {"column": "MeanLoss"}
    notes = []
    if not table.has("Period"):
        if table.has("SDLoss", "MaxLoss") and plain(keys.get("column", "MeanLoss")) == plain("MeanLoss"):
            implied |= {"deviation": "SDLoss", "exposure": "MaxLoss"}
        if table.has("EventRate") and table.is_numeric(table.find("EventRate")):
            implied["weight"] = "EventRate"
        elif "weight" not in keys:
            notes.append("This Oasis event table has no rates, so its events count as equally likely.")
    chosen = _asked_for(table, keys, "SampleType")
    if len(chosen) > 1:
        raise InputError("Each SampleType is a version of the same losses. Under only, choose one.")
    only = dict(keys.get("only", {}))
    if not chosen:
        kind = min(whole_numbers(table, "SampleType"), default=1)
        only["SampleType"] = [kind]
        notes.append(
            f"Read the {_SAMPLE_TYPES.get(kind, 'means')} of this Oasis table (SampleType {kind}). Another is chosen "
            "with only = { SampleType = ... }."
        )
    return Version(implied | dict(keys) | {"only": only}, 1, tuple(notes), is_oasis=True)


def periods_of_weight(weight: float, last: int) -> tuple[int, bool]:
    """The roundest number of equally likely periods whose weight prints as this, and whether it is in doubt.

    0.000001 is any number from 666,667 to 2 million. The `last` period that has a row can bear the guess out.
    """
    periods = nearest = max(round(1 / weight), 1)
    was_printed = math.isclose(weight, round(weight, 6), rel_tol=WEIGHT_ROUNDING)
    rounding = WEIGHT_ROUNDING if was_printed else WEIGHT_ROUNDING * weight
    for digits in range(1, len(str(nearest))):
        rounded = int(np.round(nearest, -digits))
        if abs(1 / rounded - weight) <= rounding and rounded >= last:
            periods = rounded
    is_exact = math.isclose(periods * weight, 1, rel_tol=2 * WEIGHT_ROUNDING)
    is_narrow = rounding <= _PERIODS_KNOWN_WITHIN * weight
    is_borne_out = 0 <= periods - last <= _PERIODS_KNOWN_WITHIN * periods
    return periods, not (is_exact and (is_narrow or is_borne_out))
