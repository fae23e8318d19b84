"""Where a table's header stands among titles and units, and what it calls each column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse
from statistics import median_high

from lpdesign.losses.files.cells import Cell, filled, is_amount, is_blank, is_scale, is_unit, is_year, plain, text_of
from lpdesign.losses.files.grid import NumberedRow

MONEY = re.compile(r"\b(?:loss|losses|amounts?|paid|incurred|costs?|severity|damages?)\b")
# A column holds numbers if this share of the rows have one there.
_NUMERIC_SHARE = 0.3
# Rows of facts about a report, such as its year, come before the header only within so many rows.
_LONGEST_PREAMBLE = 30
# A row of data may count 1, 2, 3 by chance, but no further.
_LONGEST_COUNT = 3


@dataclass(frozen=True)
class Header:
    """The row that names the columns, with a row of groups `above` it and rows of units or more words `below`."""

    main: NumberedRow
    above: tuple[NumberedRow, ...] = ()
    below: tuple[NumberedRow, ...] = ()

    @property
    def rows(self) -> tuple[NumberedRow, ...]:
        return (*self.above, self.main, *self.below)

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def parts(self, column: int) -> list[str]:
        """A column's words from top to bottom. A group's name runs on to the right, as that of a merged cell does."""
        parts: list[str] = []
        for row in reversed([*self.above, self.main, *filterfalse(numbers_the_columns, self.below)]):
            part = text_of(row.at(column))
            if not part and parts and not is_unit(parts[0]):
                part = next(filter(None, map(text_of, reversed(row.cells[:column]))), "")
            if part and part not in parts:
                parts.insert(0, part)
        return parts

    def name(self, column: int) -> str:
        """The shortest name that tells a column from the others."""
        own = text_of(self.main.at(column))
        return own if own and self._counts[own] == 1 else " ".join(self.parts(column))

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(map(text_of, self.main.cells))


def find_header(head: Sequence[NumberedRow], wanted: Sequence[str | int], first_line: int | None) -> Header | None:
    """The header among the first rows. `first_line` is where the data start, if the user has said so."""
    data = [row for row in head if row.line >= (first_line or 0)]
    numeric, width = _form(data)
    candidates = list(head)
    if first_line is not None:
        candidates = [row for row in reversed(head) if row.line <= first_line]
    main = _naming(candidates, wanted) or _of_words(candidates, numeric, width, first_line is not None)
    if main is None:
        return None
    index = head.index(main)
    above = [row for row in head[index - 1 : index] if row.line == main.line - 1 and _names_groups(row, numeric)]
    below = []
    for row in head[index + 1 : -1]:
        is_stated_data = first_line is not None and row.line >= first_line
        is_numbering = numbers_the_columns(row) and _is_unlike_data(row, head[-1], numeric)
        if is_stated_data or not (is_numbering or _continues_header(row, numeric)):
            break
        below.append(row)
    return Header(main, tuple(above), tuple(below))


def numbers_the_columns(row: NumberedRow) -> bool:
    """Whether a row counts 1, 2, 3 or (1), (2), (3) = (1) - (2) across the table, as those of official forms do."""
    texts = [text_of(row.cells[column]).partition("=")[0].strip("()[].- ") for column in filled(row.cells)]
    return len(texts) > 1 and texts == [str(number) for number in range(1, len(texts) + 1)]


def _is_unlike_data(row: NumberedRow, other: NumberedRow, numeric: set[int]) -> bool:
    """Whether a row of numbers is in brackets, is too long for chance, or stands over words or years."""
    columns = filled(row.cells)
    is_misplaced = not numeric >= set(columns) or any(map(is_year, other.cells[: columns[-1]]))
    return text_of(row.cells[columns[0]]) != "1" or len(columns) > _LONGEST_COUNT or is_misplaced


def _is_figure(cell: Cell) -> bool:
    return is_amount(cell) and not is_scale(cell)


def _figures(row: NumberedRow) -> set[int]:
    return {column for column, cell in enumerate(row.cells) if _is_figure(cell)}


def _form(rows: Sequence[NumberedRow]) -> tuple[set[int], int]:
    """The columns that hold numbers, and how many cells a row of data fills. The first rows may be titles."""
    with_figures = [row for row in rows if _figures(row)] or rows
    with_figures = list(filterfalse(numbers_the_columns, with_figures)) or with_figures
    later = with_figures[len(with_figures) // 3 :]
    counts = Counter(column for row in later for column in _figures(row))
    numeric = {column for column, count in counts.items() if count >= _NUMERIC_SHARE * len(later)}
    return numeric or set(counts), median_high([len(filled(row.cells)) for row in later] or [0])


def _naming(rows: Sequence[NumberedRow], wanted: Sequence[str | int]) -> NumberedRow | None:
    """The first row that has most of the wanted names. A title may be one of them too, but it stands alone."""
    # A short number is a position, and could be any cell of the data.
    names = {plain(name) for name in wanted if isinstance(name, str) and not re.fullmatch(r"\s*\d{0,3}\s*", name)}
    if not names:
        return None

    def merit(row: NumberedRow) -> tuple[int, bool, bool]:
        found = names & {plain(text_of(cell)) for cell in row.cells}
        return len(found), len(filled(row.cells)) > 1, _opens_a_table(row, rows)

    best = max(rows, key=merit, default=None)
    return best if best is not None and merit(best)[0] else None


def _opens_a_table(row: NumberedRow, rows: Sequence[NumberedRow]) -> bool:
    """Whether a row is more than a fact about the report, such as "Loss, 12" above a wider table."""
    return not _figures(row) or len(filled(row.cells)) >= len(filled(rows[len(rows) // 2].cells))


def _of_words(rows: Sequence[NumberedRow], numeric: set[int], width: int, is_bounded: bool) -> NumberedRow | None:
    """The likeliest of the wide rows that have words where the data have numbers."""
    if not numeric:
        return max(rows[:_LONGEST_PREAMBLE], key=lambda row: len(filled(row.cells)), default=None)
    if [text_of(row.at(0)) for row in rows[:3]] == ["", "0", "1"]:
        return rows[0]  # pandas numbers its rows from 0, and calls a column with no name 0
    wide = [row for row in rows if _has_words_over(row, numeric) and _is_wide(row, width)]
    if is_bounded:
        named = [row for row in wide if not _holds_units(row)]
        nearest = [row for row in named if row.line >= named[0].line - 1]
    else:
        firsts = {tuple(row.cells): row for row in reversed(wide)}  # a header may be repeated on each page
        nearest = [row for row in firsts.values() if _precedes_the_data(row, rows, numeric)]
    return max(nearest, key=_merit, default=None)


def _merit(row: NumberedRow) -> tuple[bool, int, bool, bool, int]:
    """A header is no row of units, and is wide, speaks of money, has no digits and comes late, in that order."""
    words = plain(" ".join(map(text_of, row.cells)))
    has_digits = any(map(str.isdigit, words))
    return not _holds_units(row), len(filled(row.cells)), bool(MONEY.search(words)), not has_digits, row.line


def _has_words_over(row: NumberedRow, numeric: set[int]) -> bool:
    cells = row.under(numeric)
    # R leaves out the header of its row names, so the words may stand one column to the left.
    has_words = not all(map(is_blank, cells)) or len(row.cells) == min(numeric)
    return has_words and not any(map(_is_figure, cells))


def _is_wide(row: NumberedRow, width: int) -> bool:
    count = len(filled(row.cells))
    return count >= width - 1 or count >= max(2, width / 2)


def _precedes_the_data(row: NumberedRow, rows: Sequence[NumberedRow], numeric: set[int]) -> bool:
    """Whether any numbers above the row are in a short preamble: narrower, or set apart by an empty line."""
    index = rows.index(row)
    above = [each for each in rows[:index] if _figures(each) & numeric]
    if not above:
        return True
    is_wider = all(len(filled(each.cells)) < len(filled(row.cells)) for each in above)
    is_set_apart = above[-1].line + index - rows.index(above[-1]) < row.line
    return index < _LONGEST_PREAMBLE and 2 * len(above) < len(rows) - index and (is_wider or is_set_apart)


def _holds_units(row: NumberedRow) -> bool:
    return any(map(is_unit, row.cells))


def _names_groups(row: NumberedRow, numeric: set[int]) -> bool:
    """Whether the row above the header is more than a title, and no row of data."""
    return filled(row.cells) != [0] and not _figures(row) >= numeric


def _continues_header(row: NumberedRow, numeric: set[int]) -> bool:
    """Whether a row has units or words over the numbers, and has no digits that would make it a claim."""
    words = [cell for cell in row.cells if not is_unit(cell)]
    has_digits = any(character.isdigit() for cell in words for character in text_of(cell))
    over_numbers = row.under(numeric)
    return not has_digits and not all(map(is_blank, over_numbers)) and not any(map(_is_figure, over_numbers))
