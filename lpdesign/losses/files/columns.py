"""Columns of numbers from any supported file, with an account of every row left out."""

import gzip
import hashlib
import io
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.amounts import amounts, is_amount, is_blank, is_currency
from lpdesign.losses.files.decoding import CODE_PAGES, can_decode, decoded, marked_encoding, read_bytes
from lpdesign.losses.files.delimited import Delimited
from lpdesign.losses.files.tables import Table, filled
from lpdesign.losses.files.totals import adds_up, label_of, totals_among
from lpdesign.losses.files.workbooks import LARGEST_UNPACKED, Parquet, read_sheet
from lpdesign.text import counted, listing

_LABELS = ("period", "event", "line", "sample")


@dataclass
class _Found:
    """`values` has an array for each role asked for; `rows` gives the line or row that each entry came from."""

    values: dict[str, Array]
    names: dict[str, str]
    rows: Array
    unit: str
    checksum: str
    skipped: int = 0
    notes: list[str] = field(default_factory=list)
    texts: dict[str, Array] = field(default_factory=dict)

    def places(self, marked: Array) -> str:
        rows = self.rows[marked]
        shown = [f"{row}" for row in rows[:5]] + ([f"{len(rows) - 5:,} more"] if len(rows) > 5 else [])
        return f"{self.unit}{'s' if len(rows) > 1 else ''} {listing(shown)}"

    def leave_out(self, marked: Array, reason: str) -> None:
        if marked.any():
            self.notes.append(f"Left out {counted(int(marked.sum()), 'row')} {reason} ({self.places(marked)}).")
            self.skipped += int(marked.sum())
            self.values, self.rows = {role: each[~marked] for role, each in self.values.items()}, self.rows[~marked]


def _open(content: bytes, wanted: list[str | int], options: Mapping[str, Any]) -> Table:
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LARGEST_UNPACKED + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError("The compressed file is damaged.") from None
        if len(content) > LARGEST_UNPACKED:
            raise InputError(f"The file unpacks to more than the limit of {LARGEST_UNPACKED // 2**20:,} MB.")
    if content.startswith(b"PK\x03\x04"):
        return read_sheet(content, options.get("sheet"), wanted)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old (.xls) or a password-protected workbook. Save it as xlsx or CSV.")
    if "sheet" in options:
        raise InputError("sheet is given, but this is not a workbook.")
    if content.startswith(b"PAR1"):
        return Parquet(content, wanted)
    table = Delimited(decoded(content, options.get("encoding")), options.get("separator"), wanted)
    if not all(map(table.has, wanted)) and "encoding" not in options and marked_encoding(content) is None:
        others = (
            Delimited(decoded(content, page), table.separator, wanted)
            for page in CODE_PAGES
            if can_decode(content, page)
        )
        return next((other for other in others if all(map(other.has, wanted))), table)
    return table


def _read(table: Table, roles: Mapping[str, str | int | None], options: Mapping[str, Any]) -> _Found:
    """The first role holds the amounts, and may be left for the file to settle. A period may be any label."""
    named = {role: table.find(name) for role, name in roles.items() if name is not None}
    places = {role: named[role] if role in named else table.only_amounts(list(named.values())) for role in roles}
    names = {role: table.name_of(column) for role, column in places.items()}
    columns = _Found({}, names, np.array([table.first_row]), table.unit, "")
    clean = table.clean_columns(list(places.values())) if options.get("decimal", ".") == "." else None
    if clean is not None and not _may_hold_totals(table, clean[:, 0]):
        columns.values, columns.rows = dict(zip(places, clean.T, strict=True)), table.first_row + np.arange(len(clean))
    else:
        _read_carefully(table, places, options.get("decimal"), columns)
    if len(columns.rows) == 0:
        raise InputError(f"Column {next(iter(names.values()))} has no amounts in it.")
    columns.notes += _doubts(table, next(iter(places.values())))
    return columns


def _doubts(table: Table, column: int) -> list[str]:
    """What in the first rows suggests that the amounts are not all of a kind."""
    rows, found = [cells for _, cells in table.sample], []
    for other in zip(*rows, strict=False):
        if all(map(is_currency, other)) and len(names := sorted({cell.strip().upper() for cell in other})) > 1:
            found.append(
                f"The rows name several currencies ({listing(names)}), yet the amounts were taken to be in one."
            )
    first = str(rows[0][column]).strip() if column < len(rows[0]) else ""
    if table.header is None and re.fullmatch(r"(?:19[5-9]|20[0-5])[0-9]", first):
        found.append(f'The first amount, {first}, may be a header. If so, set column = "{first}".')
    return found


def _may_hold_totals(table: Table, values: Array) -> bool:
    if adds_up(values[:-1], values[-1]) or adds_up(values[1:], values[0]):
        return True
    if not isinstance(table, Delimited):
        return False
    # Subtotals would make the last row, or some row of the head, a total or an emptier row.
    rows = [table.last_row, *(cells for _, cells in table.sample)]
    return any(map(label_of, rows)) or len(filled(rows[0])) < min(len(filled(cells)) for cells in rows[1:])


def _read_carefully(table: Table, places: Mapping[str, int], decimal: str | None, columns: _Found) -> None:
    cells: dict[str, list[Any]] = {role: [] for role in places}
    numbers, labels, widths = list[int](), dict[int, str](), list[int]()
    for number, row in table.data():
        if label := label_of(row):
            labels[len(numbers)] = label
        numbers.append(number)
        widths.append(len(row) - row.count("") - row.count(None))
        for role, column in places.items():
            cells[role].append(row[column] if column < len(row) else None)
    columns.rows = np.array(numbers)
    first = next(iter(places))
    remarks = _remarks(
        cells[first],
        widths,
        table.header[places[first]] if table.header and places[first] < len(table.header) else None,
    )
    remarks |= {index for index in labels if not is_amount(cells[first][index])}
    for role, own in cells.items():
        # The other cells of a note or a total need not be numbers.
        for index in remarks if role in (first, *_LABELS) else remarks | set(labels):
            own[index] = own[index] if role != first and is_amount(own[index]) else None

        def place(index: int, role: str = role) -> str:
            return f"in column {columns.names[role]} on {table.unit} {numbers[index]}"

        is_label = role in _LABELS and not all(is_blank(cell) or is_amount(cell) for cell in own)
        if is_label:
            columns.texts[role] = np.array(list(dict.fromkeys(str(cell).strip() for cell in own if not is_blank(cell))))
        columns.values[role] = _numbered(own) if is_label else amounts(own, place, decimal, table.dots_are_doubtful)
    totals, notes = totals_among(columns.values[first], labels, widths)
    columns.notes += notes
    is_remark = np.isin(np.arange(len(numbers)), list(remarks))
    columns.leave_out(totals, "with a total or other summary, which is no claim")
    columns.leave_out(is_remark[~totals], "of text: a note or a repeated header")
    columns.leave_out(np.isnan(columns.values[first]), "with an empty or NA amount")
    for role, values in columns.values.items():
        if np.isnan(values).any():
            raise InputError(
                f"Column {columns.names[role]} is empty on {columns.places(np.isnan(values))}, which has an amount."
            )


def _remarks(column: list[Any], widths: list[int], header: str | None) -> set[int]:
    """Rows that repeat the header, and lone notes below the last amount."""
    found = {index for index, cell in enumerate(column) if header and cell == header}
    for index in reversed(range(len(column))):
        if is_amount(column[index]):
            break
        if widths[index] == 1 and not is_blank(column[index]) and len(str(column[index]).split()) > 1:
            found.add(index)
    return found


def _numbered(column: list[Any]) -> Array:
    codes: dict[str, int] = {}
    return np.array(
        [np.nan if is_blank(cell) else codes.setdefault(str(cell).strip(), len(codes)) for cell in column], float
    )


@dataclass(frozen=True)
class Request:
    """The columns to read, by role."""

    amounts: Mapping[str, Sequence[str | int]]
    numbers: Mapping[str, Sequence[str | int]]
    labels: Mapping[str, str | int]
    period: str | int | None
    trend: str | int | None
    only: Mapping[str, Sequence[Any]]
    keeps_events: bool

    @property
    def names(self) -> list[str | int]:
        listed = [name for names in (*self.amounts.values(), *self.numbers.values()) for name in names]
        return [name for name in (*listed, *self.labels.values(), self.period, self.trend) if name is not None]


@dataclass(frozen=True, eq=False)
class Columns:
    """`values` has an array for each role; for a label, its codes in `labels`."""

    values: dict[str, Array]
    labels: dict[str, Array]
    names: dict[str, str]
    rows: Array
    unit: str
    checksum: str
    skipped: int
    notes: tuple[str, ...]

    def places(self, marked: Array) -> str:
        return _Found({}, {}, self.rows, self.unit, "").places(marked)

    def noting(self, *notes: str) -> "Columns":
        return replace(self, notes=(*self.notes, *notes))

    def without(self, marked: Array, reason: str) -> "Columns":
        noted = self.noting(f"Left out {counted(int(marked.sum()), 'row')} {reason} ({self.places(marked)}).")
        values = {role: each[~marked] for role, each in self.values.items()}
        return replace(noted, values=values, rows=self.rows[~marked], skipped=self.skipped + int(marked.sum()))


@dataclass(frozen=True)
class Opened:
    """A file with its header found."""

    table: Table
    options: Mapping[str, Any]
    checksum: str

    def has(self, *names: str) -> bool:
        return all(map(self.table.has, names))

    def has_numbers(self, name: str) -> bool:
        return any(is_amount(cells[self.table.find(name)]) for _, cells in self.table.sample)

    def whole_numbers(self, name: str, among: Any = None) -> list[int]:
        found = np.unique(_read(self.table, {"column": name}, {}).values["column"]).astype(int)
        return found.tolist() if among is None else found[np.isin(found, among)].tolist()


def read_table(source: Any, options: Mapping[str, Any], wanted: list[str | int]) -> Opened:
    if "rows" in options:
        raise InputError("rows is not supported.")
    content = read_bytes(source)
    return Opened(_open(content, wanted, options), options, hashlib.sha256(content).hexdigest())


def read_columns(opened: Opened, request: Request) -> Columns:
    summed = {**request.amounts, **request.numbers}
    roles: dict[str, str | int | None] = {}
    for role, names in summed.items():
        roles |= {f"{role}:{k}": name for k, name in enumerate(names)}
        roles.setdefault(f"{role}:0", None)
    roles |= request.labels
    roles |= {role: name for role, name in (("period", request.period), ("trend", request.trend)) if name is not None}
    roles |= {f"only {name}": name for name in request.only}
    found = _read(opened.table, roles, opened.options)
    kept = np.ones(len(found.rows), bool)
    for name, wanted in request.only.items():
        kept &= np.isin(found.values[f"only {name}"], wanted)
    values, labels, titles = {}, {}, dict(found.names)
    for role in summed:
        parts = [each for each in roles if each.startswith(f"{role}:")]
        values[role] = np.sum([found.values[each][kept] for each in parts], axis=0)
        titles[role] = " + ".join(found.names[each] for each in parts)
    for role in roles.keys() & set(_LABELS):
        distinct, values[role] = np.unique(found.values[role][kept], return_inverse=True)
        whole = distinct if np.any(distinct % 1) else distinct.astype(int)
        labels[role] = found.texts[role][whole] if role in found.texts else whole
    if "trend" in roles:
        values["trend"] = found.values["trend"][kept]
    notes = tuple(found.notes)
    return Columns(values, labels, titles, found.rows[kept], found.unit, opened.checksum, found.skipped, notes)
