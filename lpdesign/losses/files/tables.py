"""A file's rows: finding the header among titles, and a column by its name."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.amounts import is_amount, is_blank
from lpdesign.text import listing, shortened, suggestion

MOST_ROWS = 50_000_000
HEAD = 300
Row = tuple[int, Sequence[Any]]  # its line or row number, and its cells

_LABELS = re.compile(
    r"(?:^|[\W_])(?:id|no|nr|num|number|numero|index|idx|row|key|ref|year|yr|date|month|day|period|time|jahr|unnamed)(?:$|[\W_0-9])"
)
_AMOUNTS = re.compile(r"(?:(?:claim|loss|gross|net|total) )?(?:loss|losses|amounts?|paid|incurred|cost|severity)")


def _plain(name: Any) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(name))).strip().strip('"').casefold()


def filled(cells: Sequence[Any]) -> list[int]:
    return [index for index, cell in enumerate(cells) if cell is not None and str(cell).strip()]


class Table(ABC):
    """`wanted` holds the columns asked for, which help to tell the header from a title."""

    unit = "line"
    dots_are_doubtful = False

    def __init__(self, wanted: Sequence[str | int]) -> None:
        self.wanted = wanted

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Every row that is not wholly empty."""

    def clean_columns(self, columns: Sequence[int]) -> Array | None:
        """The columns as one array, if they hold plain numbers only and there is a quick way to read them."""
        return None

    def check_row(self, row: Row) -> None:
        """Raise if the row's cells cannot be trusted to be in their columns."""
        return None

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEAD))

    @cached_property
    def _layout(self) -> tuple[int | None, int]:
        """The position in `head` of the header, if there is one, and of the first row of data."""
        if not self.head:
            raise InputError("The file is empty.")
        names = {_plain(name) for name in self.wanted if isinstance(name, str)}
        widths = [len(filled(cells)) for _, cells in self.head]
        usual = sorted(widths[len(widths) // 2 :])[len(widths[len(widths) // 2 :]) // 2]
        named = [k for k, (_, cells) in enumerate(self.head) if names and names <= {_plain(cell) for cell in cells}]
        numeric = [[j for j, cell in enumerate(cells) if is_amount(cell)] for _, cells in self.head]
        if named:
            header = next(
                (k for k in named if widths[k] >= usual - 1 and (widths[k] > 1 or usual == 1) and not numeric[k]),
                named[0],
            )
            return header, header + 1
        if [str(cells[0]).strip() for _, cells in self.head[:3]] == ["", "0", "1"]:
            return 0, 1  # pandas numbers its rows from 0, and calls a column with no name 0
        # The header is the last row of words above the numbers; a title may hold a number, such as a year.
        later = [j for columns in numeric[len(numeric) // 2 :] for j in columns]
        columns = {j for j in later if later.count(j) >= 0.3 * (len(numeric) - len(numeric) // 2)} or set(later)
        first = next((k for k, own in enumerate(numeric) if columns & set(own)), len(numeric))
        words = [
            k
            for k, (_, cells) in enumerate(self.head[: max(first + 1, min(30, len(numeric) // 2))])
            if columns and all(j >= len(cells) or not is_amount(cells[j]) for j in columns)
            if any(j < len(cells) and not is_blank(cells[j]) for j in columns) and widths[k] >= usual - 1
            if k < first or max(widths[first:k], default=0) < widths[k]
        ]
        if words:
            header = max(reversed(words), key=lambda k: widths[k])
            return header, header + 1
        return (None, first) if columns else (0, 1)

    @cached_property
    def header(self) -> list[str] | None:
        if self._layout[0] is None:
            return None
        names = ["" if cell is None else str(cell).strip() for cell in self.head[self._layout[0]][1]]
        return [""] * self._unnamed(names) + names

    def _unnamed(self, names: list[str]) -> int:
        """How many leading columns the header leaves out."""
        return 0

    @property
    def sample(self) -> list[Row]:
        return self.head[self._layout[1] :]

    @property
    def first_row(self) -> int:
        if not self.sample:
            raise InputError("The file has no amounts in it.")
        return self.sample[0][0]

    def data(self) -> Iterator[Row]:
        for count, row in enumerate(islice(self.rows(), self._layout[1], None)):
            if count >= MOST_ROWS:
                raise InputError(f"The file has more than the limit of {MOST_ROWS:,} rows.")
            self.check_row(row)
            yield row

    def name_of(self, column: int) -> str:
        named = self.header and column < len(self.header) and self.header[column]
        return f"'{named}'" if named else f"{column + 1}"

    def has(self, name: str | int) -> bool:
        return not isinstance(name, str) or _plain(name) in map(_plain, self.header or [])

    def find(self, name: str | int) -> int:
        """The position from 0 of a column given by its header, or by its position from 1."""
        width = max([len(self.header or []), *(len(cells) for _, cells in self.sample)])
        if isinstance(name, str) and not self.has(name) and name.strip().isdecimal():
            name = int(name)
        if not isinstance(name, str):
            if not 1 <= name <= width:
                raise InputError(f"There is no column {name}: positions run from 1 to {width}.")
            return name - 1
        if self.header is None:
            raise InputError(f"The file has no header, so there is no column '{name}'. Give its position, from 1.")
        found = [j for j, each in enumerate(self.header) if each == name.strip()]
        found = found or [j for j, each in enumerate(self.header) if _plain(each) == _plain(name)]
        if not found:
            known = [each for each in self.header if each]
            hint = suggestion(name, known)
            hint = f"{hint} " if hint.startswith("Did") else ""
            raise InputError(f"There is no column '{name}'. {hint}The columns are: {shortened(', '.join(known), 400)}.")
        if len(found) > 1:
            places = listing(str(j + 1) for j in found)
            raise InputError(f"Columns {places} are all called '{name}'. Give the position of the one you mean.")
        return found[0]

    def only_amounts(self, others: Sequence[int]) -> int:
        """The one column that can be meant, when none is named."""
        rows = [cells for _, cells in self.sample]
        found = []
        for j in range(max(map(len, rows), default=0)):
            cells = [row[j] for row in rows if j < len(row) and not is_blank(row[j])]
            if j not in others and cells and sum(map(is_amount, cells)) >= 0.5 * len(cells):
                found.append((j, cells))
        called = [j for j, name in enumerate(self.header or []) if j not in others and _AMOUNTS.fullmatch(_plain(name))]
        if len(called) == 1 and called[0] not in dict(found):
            # Whatever is wrong with that column, a column of reference numbers is no substitute for it.
            return called[0]
        amounts = [j for j, cells in found if not self._is_label(j, cells, alone=len(found) == 1)]
        if len(amounts) == 1:
            return amounts[0]
        if not found:
            raise InputError("No column holds amounts. If the columns were not told apart, set separator under [loss].")
        names = listing((self.name_of(j) for j in amounts or dict(found)), "or")
        hint = "" if self.header else ' If each line is one amount with a comma in it, set separator = ";".'
        raise InputError(f"The amounts could be in column {names}. Say which with column = ... under [loss].{hint}")

    def _is_label(self, column: int, cells: list[Any], alone: bool) -> bool:
        """Whether a column of whole numbers merely counts the rows, or is named as a date or an identifier."""
        name = self.header[column] if self.header and column < len(self.header) else ""
        whole = [
            int(text) for cell in cells if (text := str(cell).strip()).isascii() and text.isdigit() and len(text) < 30
        ]
        if len(whole) < len(cells) or max(len(filled(row)) for _, row in self.sample) == 1:
            return False
        counts = len(whole) > 2 and whole[0] in (0, 1) and whole == list(range(whole[0], whole[0] + len(whole)))
        return (counts and not alone) or bool(_LABELS.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
