"""Rows of cells, whatever file they came from."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.cells import Cell
from lpdesign.text import listing

MOST_ROWS = 50_000_000
# So many rows are looked at to learn a table's form.
HEAD = 300
# So many rows at the end are looked at before a table is read in bulk.
FOOT = 20
_MOST_LISTED = 5


class NumberedRow(NamedTuple):
    """The cells of a row, and its number as an editor or a spreadsheet shows it."""

    line: int
    cells: Sequence[Cell]

    def at(self, column: int) -> Cell:
        """A cell, which is empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""

    def under(self, columns: Iterable[int]) -> list[Cell]:
        """The cells in these columns."""
        return [self.at(column) for column in columns]


@dataclass(frozen=True)
class Bulk:
    """Whole columns read at once, with the last rows and all the text in pieces, in which to look for totals.

    `openings` has every column, though perhaps only the first characters of each cell.
    """

    columns: dict[int, Array]
    openings: Sequence[Array]
    foot: list[NumberedRow]
    words: Iterable[str]

    def is_empty(self, column: int) -> Array:
        """Which cells of any column hold nothing."""
        cells = self.openings[column]
        return np.isnan(cells) if cells.dtype.kind in "iuf" else cells == ""


class RowSource(ABC):
    """A source of rows. The attributes hold what its format tells besides the cells."""

    unit = "line"
    # What sets the cells apart in text. It is empty for other formats, where a cell cannot slip out of its column.
    separator = ""
    # Whether the first row is known to be the header.
    has_header = False
    # The (line, column) of cells that only continue a merged cell above, and of those that total their own column.
    continued: Collection[tuple[int, int]] = ()
    totals: Collection[tuple[int, int]] = ()
    # The lines that a spreadsheet does not show.
    hidden: Collection[int] = ()

    @abstractmethod
    def rows(self) -> Iterator[NumberedRow]:
        """Every row that is not wholly empty."""

    def bulk(self, first: NumberedRow, types: Mapping[int, type]) -> Bulk | None:
        """These columns from the row `first` on, if they all have their types and there is a quick way to read them."""
        return None


def check_row_count(count: int) -> None:
    """Refuses a table that is too long, before any work is spent on it."""
    if count > MOST_ROWS:
        raise InputError(f"The file has more than the limit of {MOST_ROWS:,} rows.")


def places(unit: str, lines: Sequence[int] | Array) -> str:
    """Such as "lines 3, 8 and 9", cut short after a few."""
    shown = [str(line) for line in lines[:_MOST_LISTED]]
    if len(lines) > _MOST_LISTED:
        shown.append(f"{len(lines) - _MOST_LISTED:,} more")
    return f"{unit}{'s' if len(lines) > 1 else ''} {listing(shown)}"
