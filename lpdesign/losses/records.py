"""Losses from the rows of a file: claims, weighted events, period tables and grouped data."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.families import Histogram
from lpdesign.losses.files.columns import Columns, read_columns
from lpdesign.losses.loss import Loss, Reading, merged
from lpdesign.losses.samples import sample
from lpdesign.text import counted, figure

_MOST_BANDS = 2000


def read_loss(path: Path, keys: Mapping[str, Any]) -> Loss:
    """The loss that a [loss] table describes with `file`, before any `count` or `zero_probability`."""
    roles = (
        dict(zip(("lower", "upper"), keys["bands"], strict=True)) if "bands" in keys else {"column": keys.get("column")}
    )
    columns = read_columns(path, roles | {role: keys[role] for role in ("weight", "period") if role in keys}, keys)
    _settle_negatives(columns, keys.get("negatives"))
    values, weights = next(iter(columns.values.values())), columns.values.get("weight")
    if weights is not None and not weights.any():
        raise InputError(f"The weights in column {columns.names['weight']} are all zero.")
    if "bands" in keys:
        loss = _banded(columns, np.ones(len(values)) if weights is None else weights)
    elif "period" in keys:
        loss = _by_period(columns, keys["periods"])
    else:
        loss = sample(values, weights)
    name = " to ".join(columns.names[role] for role in roles)
    reading = Reading(
        count=int(keys.get("periods", len(values))),
        skipped=columns.skipped,
        column=name.replace("'", ""),
        warnings=tuple(f"{path.name}: {note}" for note in columns.notes),
        file=path.name,
        checksum=columns.checksum,
        total_weight=None if weights is None else float(weights.sum()),
    )
    return replace(loss, description=f"{loss.description} from column {name} of {path.name}", reading=reading)


def _settle_negatives(columns: Columns, policy: str | None) -> None:
    for role, values in list(columns.values.items()):
        negative = columns.values[role] < 0
        if role == "period" or not negative.any():
            continue
        found = f"{counted(int(negative.sum()), 'negative amount')}"
        if role != "column" or policy is None:
            remedy = ' Under [loss], set negatives = "drop" to leave them out or "zero" to count them as no loss.'
            raise InputError(
                f"Column {columns.names[role]} has {found}, on {columns.places(negative)} "
                f"(the first is {figure(columns.values[role][negative][0])}).{remedy if role == 'column' else ''}"
            )
        if policy == "zero":
            columns.notes.append(f"Counted {found} as zero ({columns.places(negative)}).")
            columns.values[role] = np.maximum(values, 0)
        elif negative.all():
            raise InputError(
                f"Every amount in column {columns.names[role]} is negative. Change their sign in the file."
            )
        else:
            columns.leave_out(negative, "with a negative amount")


def _by_period(columns: Columns, periods: float) -> Loss:
    labels, totals = np.unique(columns.values["period"], return_inverse=True)
    totals = np.bincount(totals, columns.values["column"])
    if periods != int(periods) or periods < len(labels):
        raise InputError(
            f"periods must be a whole number, at least the {len(labels):,} that column {columns.names['period']} "
            f"has, not {periods:g}."
        )
    if labels[0] <= 1 and labels[-1] > periods:
        columns.notes.append(f"Periods are numbered up to {figure(labels[-1])}, yet periods is {figure(periods)}.")
    values, counts = merged(np.append(totals, 0.0), np.append(np.ones(len(totals)), periods - len(totals)))
    rows = counted(len(columns.rows), "row")
    return Loss(f"the totals of {rows} over {counted(int(periods), 'period')}", values, counts / periods)


def _banded(columns: Columns, weights: Array) -> Loss:
    lower, upper = columns.values["lower"], columns.values["upper"]
    if np.any(upper < lower):
        raise InputError(f"The band on {columns.places(upper < lower)} ends below its start.")
    if len(lower) > _MOST_BANDS:
        raise InputError(
            f"There are {len(lower):,} bands, and the limit is {_MOST_BANDS:,}. Use their midpoints as a sample."
        )
    shares, spread = weights / weights.sum(), (upper > lower) & (weights > 0)
    return Loss(
        f"{counted(len(lower), 'band')}, uniform within each,",
        *merged(lower[~spread], shares[~spread]),
        density=Histogram(lower[spread], upper[spread], shares[spread]) if spread.any() else None,
        density_weight=float(shares[spread].sum()),
    )
