"""A grid with its header found: its rows of data, and its columns by name."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import dropwhile, islice, takewhile

from lpdesign.errors import InputError
from lpdesign.losses.files.cells import Cell, filled, is_amount, is_blank, plain, text_of, written
from lpdesign.losses.files.grid import HEAD, NumberedRow, RowSource
from lpdesign.losses.files.header import Header, find_header
from lpdesign.text import did_you_mean, listing, sentences, shortened


class DataTable:
    """`bounds` and `decimal` are the keys `rows` and `decimal`. Columns count from 0, but users' positions from 1."""

    def __init__(
        self,
        grid: RowSource,
        wanted: Sequence[str | int],
        bounds: Sequence[int] | None,
        decimal: str | None,
        checksum: str,
    ) -> None:
        self.grid, self.wanted, self.bounds, self.decimal, self.checksum = grid, wanted, bounds, decimal, checksum

    @cached_property
    def head(self) -> list[NumberedRow]:
        """The first rows; with `bounds`, also those around the first line of the data."""
        rows = self.grid.rows()
        if self.bounds is None:
            return list(islice(rows, HEAD))
        first, last = self.bounds
        top, above, data = list[NumberedRow](), deque[NumberedRow](maxlen=HEAD), list[NumberedRow]()
        for row in takewhile(lambda row: row.line <= last and len(data) < HEAD, rows):
            if row.line >= first:
                data.append(row)
            else:
                (top if len(top) < HEAD else above).append(row)
        return [*top, *above, *data]

    @cached_property
    def header(self) -> Header | None:
        if self.grid.has_header:
            return Header(self.head[0])
        header = find_header(self.head, self.wanted, self.bounds[0] if self.bounds else None)
        if header is None or not self._lacks_a_name(header):
            return header
        firsts = [row.cells[0] for row in self.head if row.line > header.main.line]
        if len(set(firsts)) == len(firsts):  # each row starts with a name of its own, as R writes it
            return Header(NumberedRow(header.main.line, ["", *header.main.cells]))
        is_title = header.width == 1 and plain(header.main.cells[0]) not in map(plain, self.wanted)
        return None if is_title else header

    def _lacks_a_name(self, header: Header) -> bool:
        """Whether every row has one more cell than the header."""
        rows = [row for row in self.head if row.line > header.main.line]
        widths = {len(row.cells) for row in rows}
        if not self.grid.separator or len(rows) < 2 or widths != {header.width + 1}:
            return False
        is_cut = all(any(self.is_cut_amount(row, column) for column in range(header.width)) for row in rows)
        is_padded = not any(text_of(row.cells[-1]) for row in rows)
        return not is_cut and not is_padded

    def is_cut_amount(self, row: NumberedRow, column: int) -> bool:
        """Whether a cell and the next could be one amount, cut at its thousands mark or decimal comma."""
        joined = f"{row.at(column)}{self.grid.separator}{row.at(column + 1)}".strip()
        return re.fullmatch(r"\W?\d{1,3}[, ]\d{3}(?:\.\d+)?|[\d.]+,\d\d", joined) is not None

    @cached_property
    def sample(self) -> list[NumberedRow]:
        """The first rows of data."""
        rows = [row for row in self.head if not self.bounds or row.line >= self.bounds[0]]
        if self.header is not None:
            return [row for row in rows if row.line > self.header.rows[-1].line]
        return list(dropwhile(lambda row: not any(map(is_amount, row.cells)), rows))

    @cached_property
    def width(self) -> int:
        """The number of columns, which a stray cell beside the data may add to."""
        return max([self.header.width if self.header else 0, *(len(row.cells) for row in self.sample)])

    def column(self, column: int) -> list[Cell]:
        """What a column holds in the first rows, without the blanks."""
        return [row.at(column) for row in self.sample if not is_blank(row.at(column))]

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds amounts, mostly."""
        cells = self.column(column)
        return bool(cells) and 2 * sum(map(is_amount, cells)) >= len(cells)

    @cached_property
    def comma_column(self) -> str | None:
        """The name of a column whose amounts can only have a decimal comma, unless another's can only have a point."""
        with_comma = None
        for column in range(self.width):
            amounts = list(filter(None, map(written, self.column(column))))
            if len(amounts) < len(self.column(column)):
                continue
            if any(math.isnan(each.with_comma) for each in amounts):
                return None
            if any(math.isnan(each.with_point) for each in amounts):
                with_comma = with_comma or self.name_of(column)
        return with_comma

    def data(self) -> Iterator[NumberedRow]:
        """Every row of data. One whose cells may have slipped out of their columns is an error."""
        if not self.sample:
            return
        for row in dropwhile(lambda row: row.line < self.sample[0].line, self.grid.rows()):
            if self.bounds and row.line > self.bounds[1]:
                return
            if self.grid.separator and len(row.cells) != self.expected_cells:
                self._check_cells(row)
            yield row

    @cached_property
    def usual_cells(self) -> int:
        """The commonest number of cells in a row."""
        return Counter(len(row.cells) for row in self.sample).most_common(1)[0][0]

    @cached_property
    def expected_cells(self) -> int:
        """The number of cells that the header allows, or else the first rows."""
        if self.header is not None:
            return self.header.width
        return min(self.usual_cells, len(self.sample[0].cells))

    def _check_cells(self, row: NumberedRow) -> None:
        expected = self.expected_cells
        if not any(map(is_amount, row.cells)) or text_of(row.cells[0]).startswith("# "):
            return
        found = f"Line {row.line} has {len(row.cells)} cells where {expected} are expected"
        if len(row.cells) > expected and (filled(row.cells[expected:]) or self._may_have_slipped(row)):
            raise InputError(
                f"{found}, so the amount on line {row.line} cannot be told. Put quotes around cells that contain the "
                "separator, or set separator or rows."
            )
        if len(row.cells) < expected and self.grid.separator == " ":
            raise InputError(
                f"{found}, so the amount on line {row.line} cannot be told. Write NA for an empty cell, or give the "
                "first and last line of the data with rows."
            )

    def _may_have_slipped(self, row: NumberedRow) -> bool:
        """Whether an extra empty cell may be the last column's, pushed out by a separator within another cell."""
        return self._last_column_has_gaps and (len(row.cells) > self.usual_cells or self._is_ragged)

    @cached_property
    def _last_column_has_gaps(self) -> bool:
        rows = [row for row in self.sample if any(map(is_amount, row.cells))]
        return any(not text_of(row.at(self.expected_cells - 1)) for row in rows)

    @cached_property
    def _is_ragged(self) -> bool:
        return any(len(row.cells) == self.expected_cells for row in self.sample)

    def title(self, column: int) -> str:
        """A column's header, if it has one."""
        return self.header.name(column) if self.header else ""

    def name_of(self, column: int) -> str:
        """A column as messages name it."""
        return f"'{' '.join(self.title(column).split())}'" if self.title(column) else f"{column + 1}"

    def _called(self, name: str) -> list[int]:
        """The columns with this name: exactly, else but for case and spacing, else in some row of the header."""
        header = self.header
        if header is None:
            return []
        columns = range(header.width)
        parts = [header.parts(column) for column in columns]
        loosely = [column for column in columns if plain(name) in map(plain, [*parts[column], " ".join(parts[column])])]
        exactly = [column for column in loosely if header.name(column) == name.strip()]
        is_group = len(header.rows) > 1 and len(loosely) > 1
        return loosely if is_group else exactly or loosely

    def has(self, *names: str | int) -> bool:
        """Whether all these columns are there."""
        return all(not isinstance(name, str) or self._called(name) for name in names)

    def find(self, name: str | int) -> int:
        """The column with this header, or at this position from 1."""
        if not self.head:
            raise InputError("The file is empty.")
        if isinstance(name, str) and not self.has(name) and name.strip().isdecimal():
            name = int(name)
        if not isinstance(name, str):
            if not 1 <= name <= self.width:
                raise InputError(f"There is no column {name}: positions run from 1 to {self.width}.")
            return name - 1
        if self.header is None:
            raise InputError(f"The file has no header, so there is no column '{name}'. Give its position, from 1.")
        found = self._called(name)
        if not found:
            known = list(filter(None, map(self.title, range(self.width))))
            choices = f"The columns are: {shortened(', '.join(known), 400)}."
            raise InputError(sentences(f"There is no column '{name}'.", did_you_mean(name, known), choices))
        if len(found) > 1:
            columns = listing(f"{column + 1} ({' '.join(self.header.parts(column))})" for column in found)
            raise InputError(f"Columns {columns} are all called '{name}'. Give the position of the one you mean.")
        return found[0]
