"""Treaties from a table with a row for each: a broker's quote sheet, or OED's ReinsInfo with its ReinsScope."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from lpdesign.contracts.treaties import Treaty
from lpdesign.errors import InputError, located
from lpdesign.losses.files import Cell, DataTable, Frame, frame_of, read_table
from lpdesign.losses.files.block import named_cells
from lpdesign.losses.files.cells import is_amount, is_scale, scale_in, text_of
from lpdesign.problems import keys as checked
from lpdesign.problems.programme import sheet_rows
from lpdesign.problems.programme.oed import fields, reinsinfo, writing
from lpdesign.problems.programme.oed.reinsinfo import InfoRow
from lpdesign.problems.programme.oed.reinsscope import Coverage, ReinsScope, scope_path, scopes_beside
from lpdesign.problems.programme.sheet_cells import scale_not_applied
from lpdesign.problems.programme.sheet_headers import USUAL_HEADERS, heading_of
from lpdesign.problems.programme.sheet_rows import QuoteRow
from lpdesign.problems.programme.treaty_keys import line_called
from lpdesign.text import listing

_TEXTS = {"decimal": (".", ","), "separator": None, "encoding": None}


@dataclass(frozen=True, eq=False)
class Sheet:
    """The treaties of a table, by name.

    If the table is ReinsInfo, `oed_rows` holds each treaty's row, and `scope` any ReinsScope that goes with it.
    """

    path: Path | None
    rows: Mapping[str, QuoteRow]
    checksum: str
    warnings: tuple[str, ...] = ()
    oed_rows: Mapping[str, InfoRow] = field(default_factory=dict)
    scope: ReinsScope | None = None

    @property
    def treaties(self) -> dict[str, Mapping[str, Any]]:
        """Each treaty's keys, as a model file would give them."""
        return {name: row.keys for name, row in self.rows.items()}

    def place_of(self, name: str) -> str:
        """Where a treaty was stated, for an error."""
        return f"{self.path.name if self.path else 'treaties'}, line {self.rows[name].line} ({name})"


def is_sheet(treaties: object) -> bool:
    """Whether a model's treaties are still to be read. A treaty that is called file has a table of keys."""
    if isinstance(treaties, Mapping):
        return not isinstance(treaties.get("file", {}), Mapping)
    return not isinstance(treaties, Sheet)


def read_sheet(given: object, folder: Path = Path()) -> Sheet:
    """The treaties in a file or a data frame.

    `given` may also be a table with `file`, those keys of [loss] that say how to read it, and OED's `scope`.
    """
    with located("treaties"):
        keys = _reading_keys(given if isinstance(given, Mapping) else {"file": given})
    path = _path_of(keys["file"], folder)
    with located(str(keys["file"]) if path else "treaties"):
        table = _table_in(path or frame_of(keys["file"]), keys, (*USUAL_HEADERS, *fields.REQUIRED))
        sheet = _sheet_of(table, path)
        if not sheet.oed_rows and "scope" in keys:
            raise InputError("scope is for an OED ReinsInfo table. A quote sheet has a column of lines.")
    return _with_scope(sheet, keys, folder) if sheet.oed_rows else sheet


def _path_of(source: object, folder: Path) -> Path | None:
    return folder / Path(source).expanduser() if isinstance(source, str | PathLike) else None


def _sheet_of(table: DataTable, path: Path | None) -> Sheet:
    rows = named_cells(table)
    oed_rows: list[tuple[str, InfoRow]] = []
    if reinsinfo.is_reinsinfo(rows):
        oed_rows, warnings = reinsinfo.rows_in(rows, table.decimal)
        stated = [QuoteRow(line, name, row.keys()) for (line, _), (name, row) in zip(rows, oed_rows, strict=True)]
    else:
        stated, warnings = sheet_rows.treaties_in(rows, table.decimal)
    if not stated:
        raise InputError("It has no treaty.")
    by_name: dict[str, QuoteRow] = {}
    for row in stated:
        if by_name.setdefault(row.name, row) is not row:
            raise InputError(
                f"Lines {by_name[row.name].line} and {row.line} are both called '{row.name}'. Give each its own name, "
                "or if they are rival quotes, a column of reinsurers."
            )
    return Sheet(path, by_name, table.checksum, (*warnings, *_scales_not_applied(table)), dict(oed_rows))


def _with_scope(sheet: Sheet, keys: Mapping[str, Any], folder: Path) -> Sheet:
    """The sheet with the ReinsScope table that `scope` names, or else with the one that lies beside its file."""
    source, notes = keys.get("scope", True), []
    if source is False:
        return replace(sheet, scope=ReinsScope.of_everything(sheet.oed_rows))
    if source is True and sheet.path is None:
        return sheet
    path = _path_of(source, folder)
    if source is True and sheet.path:
        found = scopes_beside(sheet.path)
        if len(found) > 1:
            raise InputError(
                f"The scope of {sheet.path.name} could be {listing((each.name for each in found), 'or')}. Say which, "
                "as in treaties = { file = ..., scope = ... }, or write scope = false."
            )
        if not found:
            return sheet
        (path,) = found
        if path != scope_path(sheet.path):
            notes.append(f"{path.name} is taken for the ReinsScope of {sheet.path.name}.")
    with located(path.name if path else "scope"):
        table = _table_in(path or frame_of(source), {}, fields.OF_REINSSCOPE)
        scope = ReinsScope.of(named_cells(table), path, table.checksum)
    return replace(sheet, scope=scope, warnings=(*sheet.warnings, *notes, *scope.warnings))


def _reading_keys(given: Mapping[str, object]) -> dict[str, Any]:
    keys = checked.table_of(given, ("file", "sheet", "rows", "scope", *_TEXTS), "a sheet of treaties")
    for key in keys.keys() & _TEXTS.keys():
        checked.text_of(keys[key], key, _TEXTS[key])
    if not isinstance(keys.get("sheet", 1), str | int):
        raise InputError("sheet must be a name in quotes or a position from 1.")
    match keys.get("rows", [1, 1]):
        case [int(first), int(last)] if 1 <= first <= last:
            return keys
    raise InputError("rows must be the first and last line of the treaties, as in [5, 12].")


def _table_in(source: Path | Frame, keys: Mapping[str, Any], usual: Sequence[str]) -> DataTable:
    """The table under its header. The `usual` headers help to tell its sheet and its separator.

    A first reading shows how this file words its headers, and a second looks for just those. So a row of data is not
    taken for the header because one of its cells is a usual one. Lists in the cells may make their mark pass for the
    separator: the right one parts the header into its names.
    """
    table = read_table(source, keys, usual)
    headers = _headers_among(table)
    for separator in () if "separator" in keys else ",;\t":
        if not headers:
            with suppress(InputError):
                other = {**keys, "separator": separator}
                if headers := _headers_among(read_table(source, other, usual)):
                    keys = other
    return read_table(source, keys, headers)


def _headers_among(table: DataTable) -> list[str]:
    """The known headers in those of the first rows that have more of them than they have amounts."""
    found = []
    for row in table.head:
        known = [text_of(cell) for cell in row.cells if _is_known_header(cell)]
        if len(known) > sum(map(is_amount, row.cells)):
            found += known
    return list(dict.fromkeys(found))


def _is_known_header(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(heading_of(cell) or fields.field_called(cell))


def _scales_not_applied(table: DataTable) -> Iterator[str]:
    """A warning if a title or a row of units says that amounts are in thousands or the like."""
    assert table.header is not None
    titles = [row for row in table.head if row.line < table.header.main.line]
    for row in (*titles, *table.header.below):
        scales = (text_of(cell) if is_scale(cell) else scale_in(cell) for cell in row.cells)
        if scale := next(filter(None, scales), None):
            yield scale_not_applied(scale, f"{table.grid.unit} {row.line}")


def _line_column(model_keys: Mapping[str, Any]) -> str:
    """The header under which a model's table of losses names each row's line, if the model gives one."""
    return str(model_keys["loss"].keys.get("line", "")) if "loss" in model_keys else ""


def within_scope(
    treaties: Sequence[Treaty], lines: tuple[str, ...], model_keys: Mapping[str, Any]
) -> tuple[list[Treaty], list[str]]:
    """A model's treaties, with those from OED on the lines that they cover; and what the reader should know."""
    sheet = model_keys["treaties"]
    if not isinstance(sheet, Sheet):
        return list(treaties), []
    if not sheet.oed_rows:
        return list(treaties), list(_lines_in_labels(sheet, lines))
    coverage = Coverage(sheet.oed_rows, sheet.scope, lines, _line_column(model_keys))
    return [replace(each, lines=coverage.lines.get(each.name, each.lines)) for each in treaties], coverage.warnings


def _lines_in_labels(sheet: Sheet, lines: tuple[str, ...]) -> Iterator[str]:
    """A warning if a sheet has no lines, but names some under a header such as Section."""
    if len(lines) == 1 or any("lines" in row.keys for row in sheet.rows.values()):
        return
    if names := [row.name for row in sheet.rows.values() if any(line_called(each, lines) for each in row.labels)]:
        yield f"All lines are covered by {listing(names)}, though a line is named. To apply it, add a column of lines."


def oed_layers(
    placed: Sequence[tuple[Treaty, Mapping[str, Any]]], lines: tuple[str, ...], model_keys: Mapping[str, Any]
) -> list[writing.Layer]:
    """What OED's tables are to hold, from each of a model's treaties with its figures."""
    sheet, column = model_keys["treaties"], _line_column(model_keys)
    if isinstance(sheet, Sheet) and sheet.oed_rows:
        return writing.layers_read(sheet.oed_rows, sheet.scope, column)
    return list(writing.layers_bought(placed, lines, column))
