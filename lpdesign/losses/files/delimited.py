"""Tables in text whose cells are set apart by one character."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise

import numpy as np

from lpdesign.errors import InputError
from lpdesign.losses.files.cells import Cell, is_amount, is_comment, is_year, plain
from lpdesign.losses.files.grid import FOOT, HEAD, Bulk, NumberedRow, RowSource, check_row_count

_USUAL_DECIMALS = 3
# The separator of a file with one column: a character that text never holds.
NO_SEPARATOR = "\x1f"
# A line that is drawn across a printed table.
RULE = re.compile(r"[\s|+:,;]*[-=_\u2500]{3}[-=_\u2500\s|+:,;]*")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_SPACED = re.compile(r'"([^"]*)"|([^ \t]+)')
_GAP_WITHOUT_COMMA = re.compile(r"[^\s,] {2,}[^\s,]")
_END = "\x00"
_CHUNK = 2**16
# The references of later rows may begin with so many more letters than the first, and still be read in bulk.
_SPARE_LETTERS = 4
_LONGEST_HEAD = 200_000
# The share of the rows with amounts that a separator must cut.
_MOST = 0.6


class Delimited(RowSource):
    """CSV and its kin."""

    def __init__(self, text: str, separator: str) -> None:
        self.text, self.separator = text, separator
        self.line_count = text.count("\n") + 1
        check_row_count(self.line_count - 2)

    def rows(self) -> Iterator[NumberedRow]:
        return self.split(self.text)

    def split(self, text: str) -> Iterator[NumberedRow]:
        """The rows of some part of the text."""
        # The mark after the last line ends up inside a cell if a quotation mark is left open.
        lines = chain(chain.from_iterable(map(io.StringIO, chunks(text))), [_END])
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line and self._has_swallowed_rows(cells):
                    raise _unclosed(line)
                joined = "".join(cells)
                if joined.strip() and joined != _END and not RULE.fullmatch(joined):
                    yield NumberedRow(line, cells)
                line = reader.line_num + 1
        except csv.Error:
            raise _unclosed(line) from None

    def _has_swallowed_rows(self, cells: list[str]) -> bool:
        """Whether a row of several lines is really several rows: lines of full width, with an amount in one place."""
        if cells[-1].endswith(_END):
            return True
        lines = [line.split(self.separator) for line in self.separator.join(cells).split("\n")]
        full = [line for line in lines if len(line) >= len(cells)]
        return any(sum(map(is_amount, column)) > 1 for column in zip(*full, strict=False))

    def bulk(self, first: NumberedRow, types: Mapping[int, type]) -> Bulk | None:
        start, end = _start_of_line(self.text, first.line), len(self.text)
        while self.text.endswith("\n", start, end):
            end -= 1
        # A field for every column makes NumPy refuse a row of another width.
        fields = [(str(column), types.get(column, _opening(cell))) for column, cell in enumerate(first.cells)]
        lines = chain.from_iterable(chunk.removesuffix("\n").split("\n") for chunk in chunks(self.text, start))
        delimiter = None if self.separator == " " else self.separator
        try:
            with warnings.catch_warnings(action="error"):
                table = np.loadtxt(lines, dtype=fields, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
        except (ValueError, Warning):
            return None  # some cell is not of its type, or some row of its width
        if first.line + len(table) - 1 != self.line_count - (len(self.text) - end):
            return None  # an empty line, or a cell of several lines, would upset the numbering
        foot = "\n".join(self.text[max(start, end - _LONGEST_HEAD) : end].split("\n")[1:][-FOOT:])
        is_all_numbers = all(np.issubdtype(kind, np.number) for _, kind in fields)
        words = () if is_all_numbers else chunks(self.text, start)
        openings = [table[name] for name, _ in fields]
        return Bulk({column: openings[column] for column in types}, openings, list(self.split(foot)), words)


def _opening(cell: Cell) -> str:
    """NumPy's type for as much of such a cell as would show a digit, if it has one."""
    digit = re.search("[0-9]", str(cell))
    return f"U{digit.end() + _SPARE_LETTERS if digit else 1}"


def _unclosed(line: int) -> InputError:
    return InputError(f"A quotation mark on line {line} is never closed, or a cell there is far too long.")


def _start_of_line(text: str, line: int) -> int:
    start = 0
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    return start


def chunks(text: str, start: int = 0) -> Iterator[str]:
    """The text in pieces of whole lines, so that its first rows can be read without a copy of it all."""
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield text[start:end]
        start = end


def head_lines(text: str) -> list[str]:
    """The first lines that hold anything but a rule."""
    lines = text[:_LONGEST_HEAD].split("\n")
    if len(text) > _LONGEST_HEAD and len(lines) > 1:
        lines.pop()
    return [line for line in lines[:HEAD] if line.strip() and not RULE.fullmatch(line)]


def words_of(line: str) -> list[str]:
    """The cells of a line that runs of spaces set apart, unless they are within quotes."""
    return [quoted or bare for quoted, bare in _SPACED.findall(line)]


def separator_named(given: str) -> str:
    """The character that the key `separator` means."""
    separator = _SPELLED.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\n\r':
        raise InputError(f'separator must be one character, such as ";", or "tab" or "space", not {given!r}.')
    return separator


def guess_separator(text: str, wanted: Sequence[str | int]) -> str:
    """Of the separators that cut most of the rows that then show an amount, the one that makes the best table."""
    lines = [line for line in head_lines(text) if not is_comment(line)]
    if not lines:
        return NO_SEPARATOR
    possible = [
        separator
        for separator in _SEPARATORS
        if not (separator == "," and _is_aligned_with_stray_commas(lines))
        and _cuts_most(lines, separator)
        and not _lies_within_cells(lines, separator, wanted)
    ]
    # Free text has spaces in any table, so they come last whatever they make.
    marks = [separator for separator in possible if separator != " "] or possible
    return max(marks, key=lambda separator: _merit(lines, separator, wanted), default=NO_SEPARATOR)


def _merit(lines: list[str], separator: str, wanted: Sequence[str | int]) -> tuple[int, bool]:
    """How many of the wanted names are then cells; and whether every line is cut, or any has an amount."""
    rows = [_cut(line, separator) for line in lines]
    cells = list(chain(*rows))
    names = {plain(name) for name in wanted if isinstance(name, str)} & set(map(plain, cells))
    return len(names), min(map(len, rows)) > 1 or any(map(is_amount, cells))


def _is_aligned_with_stray_commas(lines: list[str]) -> bool:
    with_gaps = list(filter(_GAP_WITHOUT_COMMA.search, lines))
    return len(with_gaps) >= _MOST * len(lines) and not all("," in line for line in lines)


def _cuts_most(lines: list[str], separator: str) -> bool:
    """Whether most rows that show an amount have several cells, and they are more than a title."""
    rows = [_cut(line, separator) for line in lines]
    data = [cells for cells in rows if any(map(is_amount, cells))] or rows
    is_common = sum(len(cells) > 1 for cells in data) >= _MOST * len(data)
    is_more_than_a_title = len(data) >= min(len(rows) / 5, 3)
    return is_common and is_more_than_a_title


def _cut(line: str, separator: str) -> list[str]:
    if separator == " ":
        return words_of(line)
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True))


def _lies_within_cells(lines: list[str], separator: str, wanted: Sequence[str | int]) -> bool:
    """Whether the commas or spaces are those of a single column of amounts, as in 1250,50 or 1 250."""
    if separator not in ", " or any(isinstance(name, int) and name > 1 for name in wanted):
        return False
    lines = [line.strip() for line in lines]
    numeric = [index for index, line in enumerate(lines) if is_amount(line) and '",' not in line]
    with_digits = sum(any(map(str.isdigit, line)) for line in lines)
    if not numeric or 2 * len(numeric) < with_digits or lines[0].startswith(separator):
        return False
    if separator == "," and _are_two_columns([lines[index] for index in numeric]):
        return plain(lines[numeric[0] - 1]) in map(plain, wanted)
    if numeric[0] == 0:
        return _are_unlike_columns([lines[index] for index in numeric], separator)
    return _names_one_column(lines[numeric[0] - 1], separator, {plain(name) for name in wanted})


def _are_two_columns(amounts: list[str]) -> bool:
    """Whether a year or a running number stands before each comma; or what follows it cannot be decimals.

    Decimals are few, or all of one length, or else have no zeros at their end.
    """
    pairs = [re.fullmatch(r"([0-9]{1,18}),(0|[1-9][0-9]*)", line) for line in amounts]
    before, after = ([pair[part] for pair in pairs if pair] for part in (1, 2))
    if len(before) < max(len(amounts), 3):
        return False
    are_counted = all(int(second) == int(first) + 1 for first, second in pairwise(before))
    long = [each for each in after if len(each) > _USUAL_DECIMALS]
    are_ragged = bool(long) and len(set(map(len, after))) > 1
    return all(map(is_year, before)) or (are_ragged and (are_counted or any(each.endswith("0") for each in long)))


def _are_unlike_columns(amounts: list[str], separator: str) -> bool:
    """Columns of whole numbers would seldom have rows of several widths, leading zeros or other marks."""
    is_ragged = len({line.count(separator) for line in amounts}) > 1
    return is_ragged or any(re.search(rf"{separator}0[0-9]|[^0-9{separator}]", line) for line in amounts)


def _names_one_column(header: str, separator: str, wanted: set[str]) -> bool:
    """Spaces are common within a name, so they part it only if a part is wanted."""
    parts = {plain(part) for part in _cut(header.strip(separator), separator)}
    if len(parts) == 1 or plain(header) in wanted:
        return True
    return separator == " " and not parts & wanted
