"""The sheets of a workbook, as grids."""

import io
import json
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from lpdesign.errors import InputError
from lpdesign.losses.files.cells import Cell, filled, plain
from lpdesign.losses.files.grid import NumberedRow, RowSource
from lpdesign.losses.files.ods import MOST_SHEET_CELLS, Ods
from lpdesign.losses.files.xlsx import SheetCells, Xlsx
from lpdesign.text import shortened, suggestion

# A wider run of empty columns is closed up to this, so that a stray far cell costs nothing.
_WIDEST_GAP = 50
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ParseError,
    ExpatError,
    LookupError,
    ValueError,
    StopIteration,
    EOFError,
    RuntimeError,
)


class Worksheet(RowSource):
    """One sheet. A cell that is merged down over several rows stands in each of them."""

    unit = "row"

    def __init__(self, name: str, sheet: SheetCells) -> None:
        self.name, self._cells, self.hidden = name, sheet.rows, sheet.hidden
        self._position = _closed_up({column for cells in sheet.rows.values() for column in cells})
        if len(sheet.rows) * max(self._position.values(), default=0) > MOST_SHEET_CELLS:
            raise InputError(f"Sheet '{name}' spans more than the limit of {MOST_SHEET_CELLS:,} cells. Save it as CSV.")
        self.totals = {(line, self._position[column]) for line, column in sheet.totals}
        continued = set()
        for top, bottom, column, _ in sheet.merged:
            if column in sheet.rows.get(top, {}):
                for line in filter(sheet.rows.__contains__, range(top + 1, bottom + 1)):
                    sheet.rows[line][column] = sheet.rows[top][column]
                    continued.add((line, self._position[column]))
        self.continued = continued

    def rows(self) -> Iterator[NumberedRow]:
        for line in sorted(self._cells):
            cells: list[Cell] = [""] * (self._position[max(self._cells[line])] + 1)
            for column, cell in self._cells[line].items():
                cells[self._position[column]] = cell
            if filled(list(self._cells[line].values())):
                yield NumberedRow(line, cells)


def _closed_up(columns: set[int]) -> dict[int, int]:
    positions, previous, position = {}, -1, -1
    for column in sorted(columns):
        position += min(column - previous, _WIDEST_GAP + 1)
        positions[column], previous = position, column
    return positions


def xml_sheets(content: bytes, sheet: str | int | None) -> list[Worksheet]:
    """The sheet of an xlsx or ods workbook that is asked for, or else all that are visible."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "content.xml" in archive.namelist():
            ods = Ods(archive.read("content.xml"))
            return [Worksheet(name, ods.tabs[name]) for name in _chosen(list(ods.tabs), ods.visible, sheet)]
        book = Xlsx(archive)
        return [Worksheet(name, book.cells(name)) for name in _chosen(book.tabs, book.visible, sheet)]
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"This workbook is damaged or locked ({error!r}). Save it again, as xlsx or CSV.") from None


def binary_sheets(content: bytes, sheet: str | int | None) -> list[Worksheet]:
    """The same for an xls or xlsb workbook."""
    program = [sys.executable, "-P", str(Path(__file__).with_name("calamine.py"))]
    done = subprocess.run(program, input=content, capture_output=True, check=False)
    if done.returncode:
        complaints = [line for line in done.stderr.decode(errors="replace").splitlines() if not line.startswith("note")]
        reason = shortened("".join(complaints[-1:]).rpartition("Error: ")[2])
        raise InputError(
            f"This workbook cannot be read ({reason}). It may have a password, or a stray cell far from its data. "
            "Save it as xlsx or CSV, with no password."
        )
    tabs = {tab["name"]: tab for tab in json.loads(done.stdout)}
    sheets = []
    for name in _chosen(list(tabs), [name for name, tab in tabs.items() if tab["is_visible"]], sheet):
        cells = SheetCells(merged=tabs[name]["merged"])
        for line, column, cell in tabs[name]["cells"]:
            cells.rows.setdefault(line, {})[column] = cell
        sheets.append(Worksheet(name, cells))
    return sheets


def _chosen(tabs: list[str], visible: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return visible or tabs
    named = [name for name in tabs if plain(name) == plain(sheet)]
    if named:
        return named[:1]
    if isinstance(sheet, int) and 1 <= sheet <= len(tabs):
        return [tabs[sheet - 1]]
    raise InputError(f"There is no sheet '{sheet}'. {suggestion(str(sheet), tabs)}")
