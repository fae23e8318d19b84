"""The cells of an OpenDocument workbook, straight from its XML.

python-calamine gives an error such as #REF! as an empty cell, and does not show which cells are merged.
"""

from dataclasses import dataclass, field
from xml.parsers import expat

from lpdesign.errors import InputError
from lpdesign.losses.files.cells import Cell, Money, Percentage, currency_named, not_calculated
from lpdesign.losses.files.xlsx import SheetCells

MOST_SHEET_CELLS = 100_000_000
_CELLS = ("table-cell", "covered-table-cell")
_SPACES = {"s": " ", "tab": "\t", "line-break": "\n"}


@dataclass
class _Element:
    """A row or a cell that is being read. Attributes go by their names without a prefix."""

    attributes: dict[str, str]
    text: list[str] = field(default_factory=list)

    def count(self, name: str) -> int:
        return int(self.attributes.get(name, 1))


class Ods:
    """`tabs` has the cells of every sheet by its name, and `visible` the names of those that are shown."""

    def __init__(self, content: bytes) -> None:
        self.tabs: dict[str, SheetCells] = {}
        self.visible: list[str] = []
        self._hidden_styles: set[str] = set()
        self._style = ""
        self._sheet, self._row, self._cell = SheetCells(), _Element({}), _Element({})
        self._filled: list[tuple[int, _Element]] = []
        self._line, self._column, self._count = 1, 0, 0
        self._open: list[str] = []
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._add_text
        parser.Parse(content, True)

    def _start(self, name: str, prefixed: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        attributes = {key.rpartition(":")[2]: value for key, value in prefixed.items()}
        if tag == "style":
            self._style = attributes.get("name", "")
        elif tag == "table-properties" and attributes.get("display") == "false":
            self._hidden_styles.add(self._style)
        elif tag == "table":
            self._sheet, self._line = self.tabs.setdefault(attributes["name"], SheetCells()), 1
            self.visible += [attributes["name"]] * (attributes.get("style-name") not in self._hidden_styles)
        elif tag == "table-row":
            self._row, self._filled, self._column = _Element(attributes), [], 0
        elif tag in _CELLS:
            self._cell = _Element(attributes)
        self._open.append(tag)
        if tag == "p":
            self._add_text("\n" if self._cell.text else "")
        elif tag in _SPACES:
            self._add_text(_SPACES[tag])

    def _add_text(self, text: str) -> None:
        """Only a cell's own paragraphs count, and not those of a comment or a drawing."""
        if "p" in self._open and self._open[self._open.index("p") - 1] in _CELLS:
            self._cell.text.append(text)

    def _end(self, _: str) -> None:
        tag = self._open.pop()
        if tag in _CELLS:
            if tag == "table-cell" and _value(self._cell) != "":
                self._filled.append((self._column, self._cell))
            self._column += self._cell.count("number-columns-repeated")
        elif tag == "table-row":
            repeats = self._row.count("number-rows-repeated")
            self._count += repeats * sum(cell.count("number-columns-repeated") for _, cell in self._filled)
            if self._count > MOST_SHEET_CELLS:
                raise InputError(f"The workbook has more than the limit of {MOST_SHEET_CELLS:,} cells. Save it as CSV.")
            for line in range(self._line, self._line + repeats) if self._filled else ():
                self._enter_row(line)
            self._line += repeats

    def _enter_row(self, line: int) -> None:
        row = self._sheet.rows.setdefault(line, {})
        if self._row.attributes.get("visibility", "visible") != "visible":
            self._sheet.hidden.add(line)
        for column, cell in self._filled:
            row |= dict.fromkeys(range(column, column + cell.count("number-columns-repeated")), _value(cell))
            if (height := cell.count("number-rows-spanned")) > 1:
                self._sheet.merged.append((line, line + height - 1, column, column))


def _value(cell: _Element) -> Cell:
    attributes, shown = cell.attributes, "".join(cell.text)
    if attributes.get("value-type") == "error":
        return shown
    if "value" in attributes and "currency" in attributes:
        money = Money(attributes["value"])
        money.currency = currency_named(attributes["currency"])
        return money
    if "value" in attributes:
        return (Percentage if attributes.get("value-type") == "percentage" else float)(attributes["value"])
    # A formula whose result is empty text has an empty paragraph.
    if "formula" in attributes and "value-type" not in attributes and not cell.text:
        return not_calculated(attributes["formula"].partition("=")[2])
    return attributes.get("date-value", "").replace("T", " ") or attributes.get("string-value") or shown
