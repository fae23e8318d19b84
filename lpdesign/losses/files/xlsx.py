"""The cells of an xlsx workbook, straight from its XML.

The libraries fill in every cell up to the furthest one, or hide what decides an amount's meaning: whether a formula
was ever calculated, and the currency that a number is shown in.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache, cached_property
from io import BytesIO
from xml.etree.ElementTree import Element, fromstring, iterparse

from lpdesign.losses.files.cells import CURRENCY, Cell, Money, Percentage, currency_named, not_calculated

# The first and last row and column of a merged cell. Rows count from 1 and columns from 0.
Area = tuple[int, int, int, int]

_PERCENT_STYLES = (9, 10)
_DATE_STYLES = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_LAST_DAY = 2_950_000
_EMPTY_CELL = re.compile(rb'<c r="[^<>]*/>')
_DEFAULT_NAMESPACE = re.compile(rb'\sxmlns="[^"]*"')
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_OVER_A_COLUMN = re.compile(r"(?:SUM|SUBTOTAL|AVERAGE|MEDIAN|MAX|MIN|COUNTA?)\((?:\d+,)?([A-Z]+)\d+:\1\d+\)")


@dataclass
class SheetCells:
    """The filled cells of a sheet by row and column, its merged cells, totals of a column, and hidden rows."""

    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)
    merged: list[Area] = field(default_factory=list)
    totals: set[tuple[int, int]] = field(default_factory=set)
    hidden: set[int] = field(default_factory=set)


class Xlsx:
    """An open workbook. `tabs` has every tab's name in order, and `visible` those that show cells."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.main = next(path for kind, path in self._links("").values() if kind == "officeDocument")
        self.links = self._links(self.main)
        book = fromstring(archive.read(self.main))
        sheets = book.findall("{*}sheets/{*}sheet")
        self.parts = {_unescaped(sheet.attrib["name"]): self.links.get(_link_of(sheet), ("", "")) for sheet in sheets}
        self.tabs = list(self.parts)
        self.visible = [
            name
            for name, sheet in zip(self.tabs, sheets, strict=True)
            if self.parts[name][0] == "worksheet" and sheet.get("state", "visible") == "visible"
        ]
        self.awaits_calculation = _is_set(book.find("{*}calcPr"), "fullCalcOnLoad")
        self.day_zero = date(1904, 1, 1) if _is_set(book.find("{*}workbookPr"), "date1904") else date(1899, 12, 30)

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and path of each part that this one refers to."""
        folder, name = posixpath.split(part)
        links = fromstring(self.archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in links
        }

    def _part(self, wanted: str) -> Element:
        paths = [path for kind, path in self.links.values() if kind == wanted and path in self.archive.namelist()]
        return fromstring(self.archive.read(paths[0])) if paths else Element("absent")

    @cached_property
    def _strings(self) -> list[str]:
        return [_text(item) for item in self._part("sharedStrings").findall("{*}si")]

    @cached_property
    def _shown_as(self) -> list[str]:
        """For each style: "date", "%", a currency, or nothing."""
        styles = self._part("styles")
        codes = {int(each.attrib["numFmtId"]): each.attrib["formatCode"] for each in styles.iterfind("{*}numFmts/*")}
        meanings = dict.fromkeys(_DATE_STYLES, "date") | dict.fromkeys(_PERCENT_STYLES, "%")
        meanings |= {number: _meaning(code) for number, code in codes.items()}
        return [meanings.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/*")]

    def cells(self, tab: str) -> SheetCells:
        """The cells of one tab. A chart has none."""
        sheet = SheetCells()
        kind, path = self.parts[tab]
        if kind != "worksheet":
            return sheet
        formulas: dict[tuple[int, int], str] = {}
        line = 0
        for element in _elements(self.archive.read(path)):
            if element.tag.endswith("mergeCell"):
                first, _, last = element.attrib["ref"].partition(":")
                last = last or first
                sheet.merged.append((_line(first), _line(last), _column(first), _column(last)))
            else:
                line = int(element.get("r", line + 1))
                self._read_row(element, line, sheet, formulas)
        self._mark_formulas(sheet, formulas)
        return sheet

    def _read_row(self, row: Element, line: int, sheet: SheetCells, formulas: dict[tuple[int, int], str]) -> None:
        """Enter a row's values and formulas. A cell with no address follows the one before."""
        if _is_set(row, "hidden"):
            sheet.hidden.add(line)
        column = -1
        for cell in row:
            column = _column(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            children = {child.tag.rpartition("}")[2]: child for child in cell}
            value = self._value(cell, children)
            gives_empty_text = value == "" and cell.get("t") == "str"
            if "f" in children and not gives_empty_text:
                formulas[line, column] = children["f"].text or "..."
            if value != "":
                sheet.rows.setdefault(line, {})[column] = value

    def _value(self, cell: Element, children: dict[str, Element]) -> Cell:
        if "is" in children:
            return _text(children["is"])
        stored = children["v"].text if "v" in children else None
        kind = cell.get("t", "n")
        if not stored:
            return ""
        if kind == "s":
            return self._strings[int(stored)]
        if kind == "b":
            return "TRUE" if stored == "1" else "FALSE"
        if kind != "n":
            return _unescaped(stored)
        return self._number(float(stored), int(cell.get("s", 0)))

    def _number(self, number: float, style: int) -> Cell:
        shown_as = self._shown_as[style] if style < len(self._shown_as) else ""
        if shown_as == "date":
            return str(self.day_zero + timedelta(int(number))) if 0 <= number < _LAST_DAY else "#DATE!"
        if not shown_as:
            return number
        if shown_as == "%":
            return Percentage(number)
        money = Money(number)
        money.currency = shown_as
        return money

    def _mark_formulas(self, sheet: SheetCells, formulas: dict[tuple[int, int], str]) -> None:
        """Tells apart the formulas that hold no result, those that total a column, and those that await their data."""
        results = {(line, column): sheet.rows.get(line, {}).get(column, "") for line, column in formulas}
        for (line, column), formula in formulas.items():
            # Programs that write a formula without calculating it store nothing, or 0, and ask Excel to do it.
            if results[line, column] == "" or (self.awaits_calculation and results[line, column] == 0):
                sheet.rows.setdefault(line, {})[column] = not_calculated(formula)
            match = _OVER_A_COLUMN.fullmatch(formula.replace("$", ""))
            if match and _column(match[1]) == column:
                sheet.totals.add((line, column))
        for line in sorted(sheet.rows, reverse=True):
            if all(results.get((line, column)) == 0 for column in sheet.rows[line]) and not self.awaits_calculation:
                sheet.rows[line] = dict.fromkeys(sheet.rows[line], "NA")
            elif not any((line, column) in sheet.totals for column in sheet.rows[line]):
                break


def _elements(xml: bytes) -> Iterator[Element]:
    """A sheet's rows and merged areas, each forgotten once it has been used."""
    # Cells that hold only a format can outnumber the others by far, and are quicker to cut out than to parse.
    xml = _EMPTY_CELL.sub(b"", _DEFAULT_NAMESPACE.sub(b"", xml, count=1))
    for _, element in iterparse(BytesIO(xml)):
        if element.tag.rpartition("}")[2] in ("row", "mergeCell"):
            yield element
            element.clear()


def _link_of(sheet: Element) -> str:
    return next((value for name, value in sheet.attrib.items() if name.endswith("}id")), "")


def _is_set(element: Element | None, flag: str) -> bool:
    return element is not None and element.get(flag) in ("1", "true")


def _text(item: Element) -> str:
    """Plain or rich text, without its phonetic guide."""
    runs = item.findall("{*}t") or item.findall("{*}r/{*}t")
    return _unescaped("".join(run.text or "" for run in runs))


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


def _meaning(code: str) -> str:
    """What a number format shows a number as: "date", "%", a currency, or nothing."""
    unquoted = re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].', "", code)
    if re.search(r"[dy]|h+:m", unquoted, re.IGNORECASE):
        return "date"
    if "%" in unquoted:
        return "%"
    # In [$EUR-407] the sign only opens the bracket, and the number is a language.
    shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].", lambda match: f" {match[1] or ''} ", code)
    currency = re.search(rf"(?<![A-Za-z]){CURRENCY}(?![A-Za-z])", re.sub(r'["\\]', "", shown))
    return currency_named(currency[0]) if currency else ""


def _line(reference: str) -> int:
    return int(reference.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ"))


def _column(reference: str) -> int:
    return _position(reference.rstrip("0123456789"))


@cache
def _position(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
