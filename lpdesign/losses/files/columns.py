"""The columns that were asked for, as numbers and labels, with an account of every row left out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.amounts import Amounts, Place, parsed, settled
from lpdesign.losses.files.block import Block, gathered
from lpdesign.losses.files.cells import MAGNITUDES, is_blank, is_dash, is_year, lacks_its_result, plain
from lpdesign.losses.files.codes import a_row_of_each, coded, paired
from lpdesign.losses.files.dates import calendar_years, has_short_year, years_of_dates
from lpdesign.losses.files.event_codes import is_called_event, placeholders
from lpdesign.losses.files.grid import places
from lpdesign.losses.files.headings import words
from lpdesign.losses.files.labels import labelled, spelt_alike
from lpdesign.losses.files.mixing import Mixing, unused_columns
from lpdesign.losses.files.neighbours import check_weights, doubts_of_unused, magnitude_column, only_amounts
from lpdesign.losses.files.selection import Selection, picked, selected
from lpdesign.losses.files.table import DataTable
from lpdesign.text import counted, listing

Name = str | int
# A few warnings are enough to send the user back to the column.
_MOST_SPELLINGS = 5


@dataclass(frozen=True)
class Request:
    """The columns to read, by role. Those of one role are summed, and amounts with none are left to be found.

    The label "period" may be dates, which stand for their years. `trend` is a column of dates or years. The
    columns of `event` name an event together. With `as_years`, the rows are to make years even if they have no period.
    """

    amounts: Mapping[str, Sequence[Name]]
    numbers: Mapping[str, Sequence[Name]] = field(default_factory=dict)
    labels: Mapping[str, Name] = field(default_factory=dict)
    event: Sequence[Name] = ()
    as_years: bool = False
    trend: Name | None = None
    only: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    attritional: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # marks rows, which then name no event

    @property
    def names(self) -> list[Name]:
        """Every column that is named."""
        summed = [name for names in (*self.amounts.values(), *self.numbers.values()) for name in names]
        labels = [*self.labels.values(), *self.event]
        return [name for name in (*summed, *labels, self.trend, *self.only, *self.attritional) if name is not None]


@dataclass(frozen=True, eq=False)
class Columns:
    """`values` has an array for each role; for a label, its codes in `labels`. `rows` has the line of each entry.

    A row that names no event has a code of its own, beyond the labels.
    """

    values: dict[str, Array]
    labels: dict[str, Array]
    names: dict[str, str]
    rows: Array
    unit: str
    checksum: str
    skipped: int
    notes: tuple[str, ...]

    def places(self, marked: Array) -> str:
        """The lines of the marked entries, for a message."""
        return places(self.unit, self.rows[marked])

    def noting(self, *notes: str) -> "Columns":
        """The same, with more warnings."""
        return replace(self, notes=(*self.notes, *notes))

    def without(self, marked: Array, reason: str) -> "Columns":
        """The other entries, with a warning that gives the reason."""
        noted = self.noting(f"Left out {counted(int(marked.sum()), 'row')} {reason} ({self.places(marked)}).")
        values = {role: each[~marked] for role, each in self.values.items()}
        return replace(noted, values=values, rows=self.rows[~marked], skipped=self.skipped + int(marked.sum()))


@dataclass(frozen=True)
class _Positions:
    """A request with its columns found. `magnitudes` gives, for a column of amounts, that of its K, M or B."""

    amounts: dict[str, list[int]]
    numbers: dict[str, list[int]]
    labels: dict[str, int]
    event: list[int]
    only: dict[int, Sequence[Any]]
    attritional: dict[int, Sequence[Any]]
    magnitudes: dict[int, int]

    @property
    def of_amounts(self) -> list[int]:
        return [column for columns in self.amounts.values() for column in columns]

    @property
    def of_numbers(self) -> list[int]:
        return [column for columns in self.numbers.values() for column in columns]

    @property
    def of_labels(self) -> list[int]:
        return [*self.labels.values(), *self.event, *self.only, *self.attritional, *self.magnitudes.values()]


def _positions(table: DataTable, request: Request) -> _Positions:
    """Where the columns that were asked for stand, with those that give their magnitudes."""

    def find_all(names: Iterable[str | int]) -> list[int]:
        return list(map(table.find, names))

    named = find_all(request.names)
    amounts = {role: find_all(names) or [only_amounts(table, named)] for role, names in request.amounts.items()}
    numbers = {role: find_all(names) for role, names in request.numbers.items()}
    label_names = {**request.labels, "trend": request.trend}
    labels = {role: table.find(name) for role, name in label_names.items() if name}
    only = {table.find(name): values for name, values in request.only.items()}
    attritional = {table.find(name): values for name, values in request.attritional.items()}

    summed = list(chain(*amounts.values()))
    for columns in (summed, *numbers.values()):
        _refuse_repeats(table, columns)
    for column in numbers.get("weight", ()):
        check_weights(table, column)
    money = chain(summed, *(columns for role, columns in numbers.items() if role != "weight"))
    magnitudes = {column: found for column in money if (found := magnitude_column(table, column)) is not None}
    return _Positions(amounts, numbers, labels, find_all(request.event), only, attritional, magnitudes)


def _refuse_repeats(table: DataTable, columns: Sequence[int]) -> None:
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(f"Column {table.name_of(column)} is named twice, and would be counted twice.")


def read_columns(table: DataTable, request: Request) -> Columns:
    """The rows of claims, by role."""
    positions = _positions(table, request)
    used = {*positions.of_amounts, *positions.of_numbers, *positions.of_labels}
    roles = [*request.labels, *["event"] * bool(request.event)]
    others = unused_columns(table, used, positions.of_amounts, roles, request.as_years)
    block = gathered(table, positions.of_amounts, positions.of_numbers, [*positions.of_labels, *others.columns])
    amounts = {column: _with_zeros(table, request, block, column) for column in positions.of_amounts}
    selection = selected(table, block, amounts, positions.only)
    reader = _Reader(table, positions, selection)

    values = {role: reader.summed(columns, amounts) for role, columns in positions.amounts.items()}
    values |= {role: reader.complete(columns) for role, columns in positions.numbers.items()}
    labels = {}
    for role, column in positions.labels.items():
        labels[role], values[role] = reader.labelled(role, column)
    if positions.attritional:
        marked, doubts = picked(table, block, positions.attritional, "attritional")
        values["attritional"] = marked[selection.kept]
        reader.notes += doubts
    if positions.event:
        labels["event"], values["event"] = reader.events(values.get("period"), values.get("attritional", False))
    if "trend" in labels:
        values["trend"] = labels.pop("trend")[values["trend"]].astype(float)

    summed = positions.amounts | positions.numbers
    names = {role: " + ".join(map(table.name_of, columns)) for role, columns in summed.items()}
    names |= {role: table.name_of(column) for role, column in positions.labels.items()}
    notes = (
        *selection.notes,
        *reader.notes,
        *Mixing(table, others, selection, values, positions.amounts, positions.event).doubts(),
        *doubts_of_unused(table, used, values),
    )
    return Columns(values, labels, names, selection.lines, table.grid.unit, table.checksum, selection.skipped, notes)


def whole_numbers(table: DataTable, name: str) -> list[int]:
    """The distinct whole numbers in a column, in order."""
    column = table.find(name)
    values = gathered(table, [column], [], []).amounts[column].roughly(table.decimal)
    return [int(value) for value in np.unique(values[np.isfinite(values)])]


def _with_zeros(table: DataTable, request: Request, block: Block, column: int) -> Amounts:
    """A column of amounts, in which a dash is zero if the rows are outcomes or years, or if it is an accountant's.

    Among claims, or beside a written 0, a bare dash is more likely an amount that is not known.
    """
    amounts, cells = block.amounts[column], block.cells[column]
    is_open = ~amounts.is_known & ~block.strangers
    dashes = [index for index in np.flatnonzero(is_open) if is_dash(cells[index])]
    if not dashes or np.any(amounts.with_point == 0):
        return amounts
    is_padded = all(cells[index].endswith("  ") for index in dashes)
    if not (is_padded or request.numbers or _has_a_row_a_year(table)):
        return amounts
    cells = cells.copy()
    cells[dashes] = 0.0
    return parsed(cells)


def _has_a_row_a_year(table: DataTable) -> bool:
    years = ([cell for cell in table.column(column) if is_year(cell)] for column in range(table.width))
    return any(len(set(own)) == len(own) and 2 * len(own) > len(table.sample) for own in years)


class _Reader:
    """Reads the columns of the selected rows, and collects what there is to say about them."""

    def __init__(self, table: DataTable, positions: _Positions, selection: Selection) -> None:
        self.table, self.positions, self.selection = table, positions, selection
        self.notes: list[str] = []

    def _place(self, column: int) -> Place:
        name, unit = self.table.name_of(column), self.table.grid.unit
        return lambda index: f"in column {name} on {unit} {self.selection.lines[index]}"

    def _places(self, marked: Array) -> str:
        return places(self.table.grid.unit, self.selection.lines[marked])

    def _numbers(self, column: int, amounts: Amounts) -> Array:
        table = self.table
        values, notes = settled(amounts, self._place(column), table.decimal, table.grid.separator, table.comma_column)
        self.notes += notes
        if column not in self.positions.magnitudes:
            return values
        source = self.positions.magnitudes[column]
        if any(each.scale for each in amounts.texts):
            raise InputError(f"Column {self.table.name_of(source)} gives a magnitude to amounts that have their own.")
        self.notes.append(f"Multiplied column {self.table.name_of(column)} as {self.table.name_of(source)} says.")
        return values * 10.0 ** np.fromiter(self._powers(source, values), float)

    def _powers(self, column: int, values: Array) -> Iterator[int]:
        for index, cell in enumerate(self.selection.cells[column]):
            if plain(cell) not in MAGNITUDES and not is_blank(cell) and values[index] > 0:
                raise InputError(f"'{cell}' {self._place(column)(index)} is no magnitude, such as K, M or B.")
            yield MAGNITUDES.get(plain(cell), 0)

    def summed(self, columns: list[int], amounts: Mapping[int, Amounts]) -> Array:
        """The sum of columns of amounts. Each row has an amount in some column, so a blank in another is zero."""
        total = np.zeros(len(self.selection.lines))
        for column in columns:
            values = self._numbers(column, amounts[column].of_rows(self.selection.kept))
            is_empty = np.isnan(values)
            if is_empty.any():
                name = self.table.name_of(column)
                self.notes.append(f"Counted an empty or NA amount in column {name} as zero ({self._places(is_empty)}).")
            total += np.where(is_empty, 0.0, values)
        return total

    def complete(self, columns: list[int]) -> Array:
        """The sum of columns that must have a number in each row. A dash is zero."""
        total = np.zeros(len(self.selection.lines))
        for column in columns:
            cells = self.selection.cells[column]
            if cells.dtype == object:
                cells = np.array([0.0 if is_dash(cell) else cell for cell in cells], object)
            values = self._numbers(column, parsed(cells))
            self._check_filled(column, np.isnan(values))
            total += values
        return total

    def _check_filled(self, column: int, is_empty: Array) -> None:
        if is_empty.any():
            name = self.table.name_of(column)
            raise InputError(f"Column {name} is empty on {self._places(is_empty)}, which has an amount.")

    def labelled(self, role: str, column: int) -> tuple[Array, Array]:
        """A column's labels and each row's code. Dates stand for their years, as a period and for a trend."""
        labels, codes = self._lines(column) if role == "line" else self._labels(column)
        self._check_filled(column, codes < 0)
        if role not in ("period", "trend"):
            return labels, codes

        def place(label: int) -> str:
            return self._place(column)(int(np.argmax(codes == label)))

        years_of = years_of_dates if role == "period" else calendar_years
        years = years_of(labels, self.table.title(column), place)
        if years is None:
            return labels, codes
        if has_short_year(labels[0]):
            self.notes.append(f"'{labels[0]}' {place(0)} was taken to be in {years[0]}, and the rest likewise.")
        distinct, of_label = coded(years)
        return distinct, of_label[codes]

    def _labels(self, column: int) -> tuple[Array, Array]:
        labels, codes = labelled(self.selection.cells[column])
        for code, label in enumerate(labels.tolist() if labels.dtype.kind == "U" else ()):
            if lacks_its_result(label):
                raise InputError(f"'{label}' {self._place(column)(int(np.argmax(codes == code)))} has no value.")
        return labels, codes

    def _lines(self, column: int) -> tuple[Array, Array]:
        """Lines of business, among which NA is North America."""
        name, cells = self.table.name_of(column), self.selection.cells[column]
        labels, codes = self._labels(column)
        unnamed = np.flatnonzero(codes < 0)
        is_na = np.array([cell == "NA" for cell in map(str.strip, map(str, cells[unnamed]))], bool)
        if is_na.any():
            codes[unnamed[is_na]] = len(labels)
            if not all(str(label).isupper() for label in labels):
                self.notes.append(f"Took NA in column {name} for a line ({self._places(codes == len(labels))}).")
            labels = np.append(labels.astype(str), "NA")
        self._doubt_spellings(column, labels, "line")
        return labels, codes

    def _doubt_spellings(self, column: int, labels: Array, noun: str) -> None:
        for spellings in spelt_alike(labels)[:_MOST_SPELLINGS] if labels.dtype.kind == "U" else ():
            self.notes.append(
                f"Column {self.table.name_of(column)} has {listing(map(repr, spellings))}, which were taken for "
                f"different {noun}s. If they are one {noun}, spell them alike."
            )

    def events(self, period: Array | None, is_attritional: Array | bool) -> tuple[Array, Array]:
        """The events' labels and each row's code. A row that names no event has a code beyond the labels."""
        parts = [self._named_events(column, period, is_attritional) for column in self.positions.event]
        is_named = np.all([codes >= 0 for _, codes in parts], axis=0)
        named = reduce(paired, (codes[is_named] for _, codes in parts))
        labels = parts[0][0]
        if len(parts) > 1:
            row = np.flatnonzero(is_named)[a_row_of_each(named)]
            texts = (names.astype(str)[codes[row]] for names, codes in parts)
            labels = reduce(lambda start, end: np.char.add(np.char.add(start, "/"), end), texts)
        codes = len(labels) + np.cumsum(~is_named) - 1
        codes[is_named] = named
        return labels, codes

    def _named_events(self, column: int, period: Array | None, is_attritional: Array | bool) -> tuple[Array, Array]:
        """A column's labels and codes, with -1 for a blank or a placeholder."""
        name, header = self.table.name_of(column), words(self.table, column)
        labels, codes = self._labels(column)
        codes = np.where(is_attritional, -1, codes)
        if not len(labels) or not (len(self.positions.event) == 1 or is_called_event(header)):
            return labels, codes
        is_none, is_suspect = placeholders(labels, codes, header, period)
        self._doubt_spellings(column, labels[~is_none], "event")
        unnamed = is_none[codes] & (codes >= 0)
        if unnamed.sum() > 1:
            self.notes.append(
                f"Took {listing(map(repr, labels[is_none].astype(str).tolist()))} in column {name} for no event, so "
                f"each such row is an occurrence of its own ({self._places(unnamed)}). If it is an event, rename it."
            )
        self.notes += [
            f"The rows with '{label}' in column {name} were added up as one event. If it means no event, leave those "
            "cells empty."
            for label in labels[is_suspect]
        ]
        return labels, np.where(unnamed, -1, codes)
