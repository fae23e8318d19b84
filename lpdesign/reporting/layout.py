"""How a table is fitted to a width, in characters: text wraps, numbers never do, and what is left over goes below."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from lpdesign.reporting.document import Cell, Table, is_number, text_of

GAP = 2  # between two columns
# Text up to this long stays on one line, and a longer word may be broken.
SHORT_TEXT = 24


@dataclass(frozen=True)
class _Column:
    """The width that a column cannot do without, that at which no cell wraps, and that of its heading."""

    least: int
    whole: int
    heading: int

    @classmethod
    def of(cls, name: str, cells: Sequence[Cell]) -> "_Column":
        longest_word = max(map(cell_len, name.split()), default=1)
        # A heading may take three lines.
        for_heading = min(max(longest_word, cell_len(name) // 3), SHORT_TEXT)
        whole = max([for_heading, *(cell_len(text_of(cell)) for cell in cells)])
        numbers = [cell_len(text_of(cell)) for cell in cells if is_number(cell)]
        return cls(max([min(whole, SHORT_TEXT), *numbers]), whole, cell_len(name))


def _columns(table: Table) -> list[_Column]:
    return [_Column.of(name, [row[at] for row in table.rows]) for at, name in enumerate(table.columns)]


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)


def least_widths(table: Table) -> list[int]:
    """The width that each column cannot do without."""
    return [column.least for column in _columns(table)]


def least_width(table: Table) -> int:
    """The width below which the table cannot be read as a table."""
    return _span(least_widths(table))


def column_widths(table: Table, width: int) -> list[int]:
    """Each column's width. Any room to spare unwraps the cells first, and then the headings."""
    columns = _columns(table)
    widths = [column.least for column in columns]
    for wanted in ([each.whole for each in columns], [each.heading for each in columns]):
        while _span(widths) < width:
            lacking = [at for at in range(len(widths)) if widths[at] < wanted[at]]
            if not lacking:
                break
            widths[min(lacking, key=widths.__getitem__)] += 1
    return widths


def panels(table: Table, width: int) -> list[Table]:
    """The table without its blank columns, as the fewest tables that fit. Each repeats the columns that name a row."""
    least = least_widths(table)
    filled = [at for at in range(len(least)) if any(text_of(row[at]) for row in table.rows)]
    keys = [at for at in filled if at < table.keys]
    others = filled[len(keys) :]

    def grouped(room: int) -> list[list[int]]:
        groups = [keys + others[:1]]
        for at in others[1:]:
            if _span([least[each] for each in (*groups[-1], at)]) > room:
                groups.append(list(keys))
            groups[-1].append(at)
        return groups

    # The narrowest room that takes no more tables shares the columns evenly among them.
    fewest = len(grouped(width))
    even = next(groups for groups in map(grouped, range(width + 1)) if len(groups) == fewest)
    return [table.at(group) for group in even if group]
