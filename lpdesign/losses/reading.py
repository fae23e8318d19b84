"""From the keys of a [loss] table to the rows of its file."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from lpdesign.errors import InputError
from lpdesign.losses.files import Columns, Frame, Request, a_row_of_each, paired, read_columns, read_table
from lpdesign.losses.inputs import amounts_of
from lpdesign.losses.loss import Loss
from lpdesign.losses.oasis import NO_DEVIATIONS, Version, version_of
from lpdesign.losses.records import Records
from lpdesign.text import counted, figure, listing, shortened

_NUMBERS = ("weight", "deviation", "exposure")
_LABELS = ("period", "event", "line", "sample")
# Payments and their reversals add up to this share of themselves at most, by rounding.
_CANCELLED = 1e-12


def read_rows(source: Path | Frame, keys: Mapping[str, Any], as_years: bool = False) -> Records:
    """The rows that the keys of a [loss] table pick from a file or a data frame. A programme reads them `as_years`."""
    try:
        return _records(source, keys, as_years)
    except MemoryError:
        raise InputError("The table does not fit in memory. Leave out rows or columns, or total it first.") from None


def _records(source: Path | Frame, keys: Mapping[str, Any], as_years: bool) -> Records:
    table = read_table(source, keys, _request(keys).names)
    version = Version(keys) if "bands" in keys else version_of(table, keys)
    picked, keys = _picked(keys.get("only", {})), version.keys
    if "periods" in keys and "period" not in keys:
        raise InputError("period and periods go together: name the column that holds the period.")
    if "attritional" in keys and "period" not in keys:
        raise InputError("attritional marks the small claims of a year, so it needs period: the column of years.")
    if "deviation" in keys and "period" in keys:
        raise InputError("deviation and period cannot be used together.")
    columns = read_columns(table, replace(_request(keys), as_years=as_years)).noting(*version.notes)
    if version.is_oasis and "deviation" in keys and not columns.values["deviation"].any():
        columns = columns.noting(NO_DEVIATIONS)
    if "lines" in keys:
        columns = _a_row_for_each_line(columns, len(keys["lines"]))
    columns = _without_negatives(_net_of_recoveries(columns), keys.get("negatives"), may_settle="bands" not in keys)
    amounts_of(columns.values["column"], "The losses")
    has_equal_periods = version.is_oasis and "period" in keys
    if "weight" in keys and not columns.values["weight"].any() and not has_equal_periods:
        raise InputError(f"The weights in column {columns.names['weight']} are all zero.")
    return Records(
        columns, source.name, version.samples, version.is_oasis, picked, is_part=bool(picked) or "rows" in keys
    )


def read_loss(source: Path | Frame, keys: Mapping[str, Any]) -> Loss:
    """The loss that a [loss] table describes with `file`, before any `trend`, `count` or `zero_probability`."""
    return read_rows(source, keys).loss(keys.get("periods"))


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _picked(only: Mapping[str, Any]) -> str:
    """Such as: where line is fire or marine."""
    tests = [f"{name} is {shortened(listing(map(str, _listed(values)), 'or'))}" for name, values in only.items()]
    return f" where {listing(tests)}" if tests else ""


def _request(keys: Mapping[str, Any]) -> Request:
    amounts = {"column": _listed(keys.get("column", []))}
    numbers = {role: _listed(keys[role]) for role in _NUMBERS if role in keys}
    numbers |= {f"variable {name}": [column] for name, column in keys.get("variables", {}).items()}
    labels = {role: keys[role] for role in _LABELS if role in keys and role != "event"}
    if "bands" in keys:
        amounts = {"column": [keys["bands"][0]]}
        numbers["upper"] = [keys["bands"][1]]
    if "lines" in keys:
        amounts = {f"line {index}": [name] for index, name in enumerate(keys["lines"])}
    return Request(
        amounts=amounts,
        numbers=numbers,
        labels=labels,
        event=_listed(keys.get("event", [])),
        trend=keys["trend"]["by"] if "trend" in keys else None,
        only={name: _listed(values) for name, values in keys.get("only", {}).items()},
        attritional={name: _listed(values) for name, values in keys.get("attritional", {}).items()},
    )


def _a_row_for_each_line(columns: Columns, count: int) -> Columns:
    """A table with a column for each line, restated with a column that names the line."""
    roles = [f"line {index}" for index in range(count)]
    values = {role: np.repeat(each, count) for role, each in columns.values.items() if role not in roles}
    values["column"] = np.column_stack([columns.values[role] for role in roles]).ravel()
    values["line"] = np.tile(np.arange(count), len(columns.rows))
    names = [columns.names[role] for role in roles]
    return replace(
        columns,
        values=values,
        rows=np.repeat(columns.rows, count),
        names=columns.names | {"column": listing(names)},
        labels=columns.labels | {"line": np.array([name.strip("'") for name in names])},
    )


def _net_of_recoveries(columns: Columns) -> Columns:
    """An occurrence's negative rows, set against its others in proportion. One that is negative in all keeps a row."""
    values, amounts = columns.values, columns.values["column"]
    if "event" not in values or not np.any(amounts < 0):
        return columns
    group = reduce(paired, (values[role] for role in _LABELS if role in values))
    net, gross = np.bincount(group, amounts), np.bincount(group, np.maximum(amounts, 0))
    net[np.abs(net) <= _CANCELLED * gross] = 0
    left = np.divide(net, gross, out=np.zeros(len(net)), where=net > 0)
    netted = np.maximum(amounts, 0) * left[group]
    netted[a_row_of_each(group)[net < 0]] = net[net < 0]
    recoveries = (amounts < 0) & (gross[group] > 0)
    if recoveries.any():
        found = counted(int(recoveries.sum()), "negative amount")
        columns = columns.noting(
            f"Set {found} against the other rows of the same event ({columns.places(recoveries)})."
        )
    kept = (net[group] >= 0) | (netted < 0)
    values = {role: each[kept] for role, each in (values | {"column": netted}).items()}
    return replace(columns, values=values, rows=columns.rows[kept])


def _without_negatives(columns: Columns, policy: str | None, may_settle: bool) -> Columns:
    """Negative amounts are dropped or made zero, as `policy` says. Any other negative number is an error."""
    for role in [role for role in ("column", "upper", *_NUMBERS) if role in columns.values]:
        values, name = columns.values[role], columns.names[role]
        negative = values < 0
        if not negative.any():
            continue
        found = counted(int(negative.sum()), "negative amount")
        fault = (
            f"Column {name} has {found}, on {columns.places(negative)} (the first is {figure(values[negative][0])})."
        )
        if role != "column" or not may_settle:
            raise InputError(fault)
        if negative.all() and policy != "zero":
            raise InputError(f"Every amount in column {name} is negative. Change their sign in the file.")
        if policy is None:
            raise InputError(
                f'{fault} Under [loss], set negatives = "drop" to leave them out or "zero" to count them as no loss.'
                + ("" if "event" in columns.values else " If they are recoveries, name the column of claims as event.")
            )
        if policy == "zero":
            columns = columns.noting(f"Counted {found} as zero ({columns.places(negative)}).")
            columns = replace(columns, values=columns.values | {role: np.maximum(values, 0)})
        else:
            columns = columns.without(negative, "with a negative amount")
    return columns
