"""Tables in text, with cells set apart by a separator or by runs of spaces."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.amounts import is_amount, may_be_thousands
from lpdesign.losses.files.tables import HEAD, MOST_ROWS, Row, Table, filled

SEPARATORS = ("\t", ";", "|", ",", " ")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_NONE = "\x1f"
_SPACED = re.compile(r'"([^"]*)"|([^ \t]+)')


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        rows = (
            [quoted or bare for quoted, bare in _SPACED.findall(line)]
            for line in io.StringIO(text)
            for line in [line[:-1] if line[-1] == "\n" else line]
        )
        yield from ((number, cells) for number, cells in enumerate(rows, 1) if cells and not cells[0].startswith("#"))
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            if reader.line_num > first and _swallows_rows(cells, separator):
                raise csv.Error
            if any(map(str.strip, cells)) and not (cells[0].startswith("# ") and len(filled(cells)) == 1):
                yield first, cells
            first = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"A quotation mark on line {first} is never closed, or a cell there is far too long."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell that runs over several lines holds what look like rows of the table."""
    for cell in cells:
        lines = cell.split("\n")[1:]
        if cell.endswith("\n") and cell is cells[-1] and len(lines) > 1:
            return True
        if sum(any(map(is_amount, line.split(separator))) and separator in line for line in lines) >= 2:
            return True
    return False


def _guess_separator(head: str, wanted: Sequence[str | int]) -> str:
    """The first separator that cuts most rows, and the header, into the same number of cells."""
    for separator in SEPARATORS:
        if separator not in head and not (separator == " " and "\t" in head):
            continue
        try:
            rows = [cells for _, cells in _split(head, separator)]
        except InputError:
            rows = [line.split(separator) for line in head.split("\n") if line.strip()]
        data = [cells for cells in rows if any(map(is_amount, cells))] or rows
        is_common = sum(len(cells) > 1 for cells in data) >= 0.6 * len(data) and len(data) >= min(0.2 * len(rows), 3)
        if data and is_common and not (separator in ", " and _is_one_column(head, separator, wanted)):
            return separator
    return _NONE


def _is_one_column(head: str, separator: str, wanted: Sequence[str | int]) -> bool:
    """Whether the commas or spaces lie within amounts, as in 1250,50 or 1 250."""
    lines = [line.strip() for line in head.split("\n") if line.strip()]
    if lines[0].startswith(separator):
        return False
    numeric = [k for k, line in enumerate(lines) if is_amount(line) and not (separator == "," and '",' in line)]
    if (
        not numeric
        or len(numeric) < 0.5 * (len(lines) - numeric[0])
        or any(isinstance(w, int) and w > 1 for w in wanted)
    ):
        return False
    above = lines[numeric[0] - 1] if numeric[0] else None
    if above is not None and (separator not in above.strip(separator) or above.strip('"') in wanted):
        return True
    counts = {lines[k].count(separator) for k in numeric}
    if separator == " ":
        return not any(name in (above or "").split() for name in wanted) and (
            len(counts) > 1
            or above is not None
            or not all(part.isdigit() for k in numeric for part in lines[k].split())
        )
    # With no header, two columns of whole numbers would seldom have leading zeros, a dot, or rows of other widths.
    return above is None and (len(counts) > 1 or any(re.search(r",0[0-9]|[^0-9,]", lines[k]) for k in numeric))


class Delimited(Table):
    def __init__(self, text: str, separator: str | None, wanted: Sequence[str | int]) -> None:
        super().__init__(wanted)
        if declared := re.match(r'"?sep=(.)"?\n', text):
            text, separator = text[declared.end() - 1 :], separator or declared[1]
        separator = None if separator is None else _SPELLED.get(separator.lower(), separator)
        if separator is not None and (len(separator) != 1 or separator in '"\n\r'):
            raise InputError(f'separator must be one character, such as ";", or "tab" or "space", not {separator!r}.')
        head = "\n".join(text[:200_000].split("\n")[: HEAD + 1][: -1 if len(text) > 200_000 else None])
        self.text, self.separator = text, separator or _guess_separator(head, wanted)
        self.dots_are_doubtful = self.separator == ";"

    def rows(self) -> Iterator[Row]:
        # Copying a large text only to look at its first rows would cost more than reading them all.
        cut = self.text.find("\n", 2**21) + 1
        seen = 0
        if cut and not self.text.count('"', 0, cut) % 2:
            for row in _split(self.text[:cut], self.separator):
                seen = row[0]
                yield row
        yield from (row for row in _split(self.text, self.separator) if row[0] > seen)

    def _unnamed(self, names: list[str]) -> int:
        """R writes row names with no header above them."""
        rows = [cells for _, cells in self.sample]
        counted = all(len(cells) == len(names) + 1 and cells[0].isdigit() for cells in rows)
        return int(counted and len(rows) > 1 and [int(cells[0]) for cells in rows] == list(range(1, len(rows) + 1)))

    def check_row(self, row: Row) -> None:
        line, cells = row
        width = len(self.header) if self.header else max(filled(self.sample[0][1])) + 1
        if len(cells) > width and filled(cells[width:]) and any(map(is_amount, cells)):
            raise InputError(
                f"Line {line} has {max(filled(cells)) + 1} cells where {width} are expected, so its amount cannot be "
                "told. Put quotes around cells that contain the separator, or set separator under [loss]."
            )
        if self.separator == " " and len(cells) < width and is_amount(cells[0]):
            raise InputError(
                f"Line {line} has {len(cells)} cells where {width} are expected. Write NA for an empty one."
            )

    def clean_columns(self, columns: Sequence[int]) -> Array | None:
        sample = [cells for _, cells in self.sample]
        if len(self.head) < HEAD or len({len(cells) for cells in sample}) > 1 or max(columns) >= len(sample[0]):
            return None
        for column in columns:
            dotted = [cells[column] for cells in sample if "." in cells[column]]
            if dotted and all(map(may_be_thousands, dotted)):
                return None
        self.check_row(self.sample[0])
        # A field for every column makes NumPy refuse rows of another width, as the careful reader does.
        fields = [(f"f{j}", float if j in columns else "U1") for j in range(len(sample[0]))]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                table = np.loadtxt(
                    _lines(self.text),
                    dtype=fields,
                    delimiter=None if self.separator == " " else self.separator,
                    skiprows=self.first_row - 1,
                    comments=None,
                    quotechar='"',
                    max_rows=None,
                )
        except ValueError:
            return None
        values = np.column_stack([table[f"f{j}"] for j in columns])
        lines = self.text.count("\n", 0, len(self.text.rstrip())) + 2 - self.first_row
        late_dots = any(
            not any("." in cells[j] for cells in sample) and np.any(values[:, k] % 1) for k, j in enumerate(columns)
        )
        return values if np.isfinite(values).all() and len(values) == lines <= MOST_ROWS and not late_dots else None

    @property
    def last_row(self) -> Sequence[str]:
        end = len(self.text.rstrip())
        return next(_split(self.text[self.text.rfind("\n", 0, end) + 1 : end], self.separator), (0, []))[1]


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end
