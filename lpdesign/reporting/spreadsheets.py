"""Documents as a workbook or a CSV file. Numbers stay numbers, and users' text never becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, assert_never

from lpdesign.reporting.document import (
    Cell,
    Document,
    Facts,
    Paragraph,
    Styled,
    Table,
    error_of,
    is_number,
    text_of,
    value_of,
)

# The least size for which each of Excel's formats shows enough digits.
_SHARE_FORMATS = ((1e-3, "0.00%"), (1e-6, "0.00000%"), (0, "0.00E+00"))
_AMOUNT_FORMATS = ((1e4, "#,##0"), (0.01, "#,##0.0000"), (0, "0.000E+00"))
_LONGEST_TEXT = 32_000  # a cell holds 32,767 characters
_NARROWEST_COLUMN = 12
_WIDEST_COLUMN = 48
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel reads _x0041_ as the letter A, unless the first underscore is itself written in that way.
_START_OF_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


def _csv_cell(cell: Cell) -> object:
    value = value_of(cell)
    could_be_formula = isinstance(value, str) and re.match(r"\s*[-=+@]|[\t\r]", value)
    return f"'{value}" if could_be_formula else value


def write_csv(document: Document) -> bytes:
    """The flat table. What is needed to reproduce it stands in the last columns of the first row."""
    facts = (*document.origin.stated, *document.origin.provenance)
    named = {name.lower().replace(" ", "_"): text_of(value).replace("\n", "; ") for name, value in facts}
    record = {name: text for name, text in named.items() if name not in document.data.columns}
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_csv_cell, [*document.data.columns, *record]))
    for row in document.data.rows:
        writer.writerow(map(_csv_cell, [*row, *record.values()]))
        record = dict.fromkeys(record, "")
    text = stream.getvalue()
    # Excel reads UTF-8 only behind a byte-order mark, which other readers can do without.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


@dataclass(frozen=True)
class _Look:
    is_bold: bool = False
    size: int = 11
    sets_width: bool = False
    is_in_table: bool = False
    is_shaded: bool = False


_TEXT = _Look()
_TITLE = _Look(is_bold=True, size=13)
_NAME = _Look(is_bold=True, sets_width=True)
_HEADING = _Look(is_bold=True, sets_width=True, is_in_table=True, is_shaded=True)
_ENTRY = _Look(sets_width=True, is_in_table=True)


def _number_format(content: Cell, value: float) -> str:
    is_share = isinstance(content, Styled) and content.is_share
    formats = _SHARE_FORMATS if is_share else _AMOUNT_FORMATS
    if value == int(value):
        return formats[0][1]
    return next(code for least, code in formats if abs(value) >= least)


def _fill(cell: Any, content: Cell) -> None:
    value = value_of(content)
    if is_number(value) and math.isfinite(value):
        cell.value = value
        cell.number_format = _number_format(content, value)
        return
    text = _NOT_IN_XML.sub(" ", text_of(content)).replace("\n", "; ")
    if text:
        cell.value = _START_OF_AN_ESCAPE.sub("_x005F_", text)[:_LONGEST_TEXT]
        cell.data_type = "s"
        cell.quotePrefix = text[0] in "=+-@"


class _Sheet:
    """A worksheet that is filled from the top down."""

    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self._row = 0
        self._widths: dict[int, int] = {}
        sheet.sheet_view.showGridLines = False

    def add_line(self, text: str = "", look: _Look = _TEXT) -> None:
        """A row with one cell of text, or an empty row."""
        self._add_row([text], look)

    def add_block(self, block: Paragraph | Facts | Table) -> None:
        """A block, and an empty row below it."""
        match block:
            case Paragraph():
                self.add_line(block.text)
            case Facts():
                for name, value in block.items:
                    self.add_line(name, _NAME)
                    self._put(2, value, _TEXT)
                    if error := error_of(value):
                        self._put(3, f"± {error.text}", _TEXT)
            case Table():
                self._add_row(block.columns, _HEADING)
                for row in block.rows:
                    self._add_row(row, _ENTRY)
                self._add_row([block.note] if block.note else [], _TEXT)
            case _:
                assert_never(block)
        self._row += 1

    def _add_row(self, cells: Sequence[Cell], look: _Look) -> None:
        self._row += 1
        for column, content in enumerate(cells, 1):
            self._put(column, content, look)

    def _put(self, column: int, content: Cell, look: _Look) -> None:
        from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

        cell = self._sheet.cell(self._row, column)
        _fill(cell, content)
        heads_numbers = look is _HEADING and column > 1
        side = "right" if heads_numbers or (look.is_in_table and is_number(content)) else "left"
        cell.alignment = Alignment(horizontal=side, vertical="top", wrap_text=look.is_in_table)
        cell.font = Font(bold=look.is_bold, size=look.size)
        if look.is_shaded:
            cell.fill = PatternFill("solid", fgColor="E8EEF4")
            cell.border = Border(bottom=Side("thin"))
        if look.sets_width:
            needed = min(len(text_of(content)) + 3, _WIDEST_COLUMN)
            self._widths[column] = max(self._widths.get(column, _NARROWEST_COLUMN), needed)
            self._sheet.column_dimensions[cell.column_letter].width = self._widths[column]


def write_workbook(document: Document) -> bytes:
    """A summary sheet with everything but the charts, and the flat table on a sheet of its own."""
    import openpyxl

    book = openpyxl.Workbook()
    book.active.title = "Summary"
    summary = _Sheet(book.active)
    summary.add_line(document.title, _TITLE)
    answer = f"{document.status}: {document.headline}".removeprefix(": ")
    for line in (answer, document.lead, document.basis, *document.alerts, *document.warnings, ""):
        summary.add_line(line)
    for section in document.body:
        if section.written:
            summary.add_line(section.heading, _TITLE)
        for block in section.written:
            summary.add_block(block.with_errors() if isinstance(block, Table) else block)
    data = book.create_sheet("Data")
    _Sheet(data).add_block(document.data)
    data.freeze_panes = "B2"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
