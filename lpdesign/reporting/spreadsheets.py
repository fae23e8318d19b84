"""Documents as a workbook or a CSV file. Numbers stay numbers, and users' text never becomes a formula."""

import csv
import io
import math
import re
from typing import Any

from lpdesign.reporting.document import Document, Facts, Paragraph, Section, Styled, Table, is_number, text_of, value_of


def _csv_cell(cell: Any) -> Any:
    value = value_of(cell)
    return "'" + value if isinstance(value, str) and re.match(r"\s*[-=+@]|[\t\r]", value) else value


def write_csv(document: Document, record: Facts) -> bytes:
    """The flat table. What is needed to reproduce it stands in the last columns of the first row."""
    record = Facts([item for item in record.items if item[0].lower().replace(" ", "_") not in document.data.columns])
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(
        map(_csv_cell, [*document.data.columns, *(name.lower().replace(" ", "_") for name, _ in record.items)])
    )
    for position, row in enumerate(document.data.rows):
        extra = (text_of(value).replace("\n", "; ") if position == 0 else "" for _, value in record.items)
        writer.writerow(map(_csv_cell, [*row, *extra]))
    # Excel reads UTF-8 only behind a byte-order mark, which other readers can do without.
    return stream.getvalue().encode("utf-8" if stream.getvalue().isascii() else "utf-8-sig", "replace")


def _number_format(cell: Any, value: float) -> str:
    if isinstance(cell, Styled) and cell.is_share:
        return "0.00%" if value == 0 or abs(value) >= 1e-3 else "0.00000%" if abs(value) >= 1e-6 else "0.00E+00"
    if value == int(value) or abs(value) >= 1e4:
        return "#,##0"
    return "#,##0.0000" if abs(value) >= 0.01 else "0.000E+00"


class _Sheet:
    def __init__(self, sheet: Any) -> None:
        self.sheet, self.row, self.widths = sheet, 0, dict[int, int]()
        sheet.sheet_view.showGridLines = False

    def add(self, cells: Any, role: str = "row") -> None:
        from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

        self.row += 1
        for column, content in enumerate(cells, 1):
            cell, value = self.sheet.cell(self.row, column), value_of(content)
            if is_number(value) and math.isfinite(value):
                cell.value, cell.number_format = value, _number_format(content, value)
            elif text := re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", text_of(content)):
                cell.value = text.replace("\n", "; ")[:32_000]
                cell.data_type, cell.quotePrefix = "s", text[0] in "=+-@"
            side = (
                "left"
                if role in ("fact", "title", "text") or not (is_number(content) or (column > 1 and role == "header"))
                else "right"
            )
            cell.alignment = Alignment(horizontal=side, vertical="top", wrap_text=role in ("header", "row"))
            cell.font = Font(
                bold=role in ("title", "header") or (role == "fact" and column == 1), size=13 if role == "title" else 11
            )
            if role == "header":
                cell.fill, cell.border = PatternFill("solid", fgColor="E8EEF4"), Border(bottom=Side("thin"))
            if role in ("header", "row") or (role == "fact" and column == 1):
                self.widths[column] = min(max(self.widths.get(column, 12), len(text_of(content)) + 3), 48)
                self.sheet.column_dimensions[cell.column_letter].width = self.widths[column]

    def add_section(self, section: Section) -> None:
        for block in section.blocks:
            if isinstance(block, Paragraph):
                self.add([block.text], "text")
            elif isinstance(block, Facts):
                for item in block.items:
                    self.add(item, "fact")
            elif isinstance(block, Table):
                self.add(block.columns, "header")
                for row in block.rows:
                    self.add(row)
                self.add([block.note] if block.note else [], "text")
            self.add([])


def write_workbook(document: Document) -> bytes:
    """A summary sheet with everything but the charts, and the flat table on a sheet of its own."""
    import openpyxl

    book = openpyxl.Workbook()
    book.active.title = "Summary"
    summary, data = _Sheet(book.active), _Sheet(book.create_sheet("Data"))
    summary.add([document.title], "title")
    for line in (f"{document.status}: {document.headline}".removeprefix(": "), document.lead, *document.warnings, ""):
        summary.add([line], "text")
    for section in document.sections:
        if any(isinstance(block, Paragraph | Facts | Table) for block in section.blocks):
            summary.add([section.heading], "title")
            summary.add_section(section)
    data.add_section(Section("", [document.data]))
    data.sheet.freeze_panes = "B2"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
