"""The rows of data, gathered by column, with how far each departs from the form that the others share."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.amounts import Amounts, parsed
from lpdesign.losses.files.cells import Cell, filled, is_amount, is_comment, is_unit, plain, text_of, written
from lpdesign.losses.files.grid import HEAD, Bulk, NumberedRow
from lpdesign.losses.files.header import numbers_the_columns
from lpdesign.losses.files.labels import has_a_bare_label, is_kind_of_claim, label_of, mentions_a_total
from lpdesign.losses.files.table import DataTable

# A cell is empty, or has words only, or has digits, as numbers, dates and references do.
_EMPTY, _WORDS, _DIGITS = range(3)
# The share of the rows that makes a kind of cell the usual one in its column.
_USUAL = 0.6
# Departures are kept as the bits of one integer.
_MOST_DESCRIBED = 60
_DIGIT = re.compile(r"\d")
_SUMMARY_TITLE = re.compile(r"\b(?:summary|totals|largest|top|r[e\u00e9]cap\w*|zusammenfassung|resumen|riepilogo)\b")
_WHOLE = re.compile(r"-?\d{1,18}")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Form:
    """The usual kind of cell in each column that describes the amounts, such as a claim's number, date and cause."""

    kinds: Mapping[int, int]
    # Whether the first of these columns gives each row a reference of its own.
    has_references: bool

    @property
    def has_digits(self) -> bool:
        """Whether a number, a date or a reference describes each claim."""
        return _DIGITS in self.kinds.values()

    def departures(self, row: NumberedRow, label: str | None = None) -> int:
        """A bit for each column where the row has less than usual: nothing, or words in place of digits.

        The row's label is words, even if it has a year in it.
        """
        if label:
            row = NumberedRow(row.line, ["words" if text_of(cell).lower() == label else cell for cell in row.cells])
        return sum(1 << bit for bit, (column, kind) in enumerate(self.kinds.items()) if _kind(row.at(column)) < kind)

    def is_stranger(self, departures: Array) -> Array:
        """Whether a row departs in its first column, or in most."""
        return (departures & 1 > 0) | (2 * np.bitwise_count(departures) > len(self.kinds))


@dataclass(frozen=True, eq=False)
class Block:
    """An entry for each row. `labels` has the words by which rows call themselves summaries, by the row's index."""

    lines: Array
    cells: Mapping[int, Array]
    amounts: Mapping[int, Amounts]
    form: Form
    departures: Array
    labels: Mapping[int, str] = field(default_factory=dict)
    # The indices of: rows that may be remarks; totals by their formula; rows with too few cells; other tables' headers.
    remarks: Sequence[int] = ()
    formulas: Sequence[int] = ()
    short: Sequence[int] = ()
    other_headers: Sequence[int] = ()

    @cached_property
    def strangers(self) -> Array:
        """Which rows are not of the form that the others share."""
        return self.form.is_stranger(self.departures) if self.departures.any() else np.zeros(len(self.lines), bool)


def _kind(cell: Cell) -> int:
    if not isinstance(cell, str) or _DIGIT.search(cell):
        return _DIGITS
    return _WORDS if cell.strip() else _EMPTY


def _is_labelled(row: NumberedRow) -> bool:
    label = label_of(row.cells)
    return label is not None and not is_kind_of_claim(label)


def _form_of(table: DataTable, amounts: Collection[int]) -> Form:
    """What the claims among the first rows usually hold beside their amounts."""
    claims = _likely_claims(table, amounts)
    if not claims:
        return Form({}, False)
    kinds: dict[int, int] = {}
    for column in range(table.width):
        usual = _usual_kind(claims, column)
        if column not in amounts and usual != _EMPTY and len(kinds) < _MOST_DESCRIBED:
            kinds[column] = usual
    first = min(kinds, default=0)
    is_distinct = len({row.at(first) for row in claims}) == len(claims)
    return Form(kinds, kinds.get(first) == _DIGITS and is_distinct)


def _likely_claims(table: DataTable, amounts: Collection[int]) -> list[NumberedRow]:
    """Those of the first rows that have an amount, and no sign of being a summary."""
    claims = [row for row in table.sample if any(map(is_amount, row.under(amounts))) and not _is_labelled(row)]
    described = [row for row in claims if set(filled(row.cells)) - set(amounts)]
    if 2 * len(described) >= len(claims):
        return described  # the rest may be subtotals with no label
    return claims


def _usual_kind(rows: Sequence[NumberedRow], column: int) -> int:
    found = sorted((_kind(row.at(column)) for row in rows), reverse=True)
    return found[math.ceil(_USUAL * len(found)) - 1]


def gathered(table: DataTable, amounts: Collection[int], numbers: Collection[int], labels: Collection[int]) -> Block:
    """The cells of the columns of amounts, of other numbers and of labels."""
    if not table.sample:
        raise InputError("The file has no amounts in it.")
    form = _form_of(table, amounts)
    in_bulk = _in_bulk(table, form, amounts, numbers, labels)
    return in_bulk or _row_by_row(table, form, amounts, {*amounts, *numbers, *labels})


def _row_by_row(table: DataTable, form: Form, amounts: Collection[int], columns: Collection[int]) -> Block:
    grid = table.grid
    cells: dict[int, list[Cell]] = {column: [] for column in columns}
    lines, departures, labels = list[int](), list[int](), dict[int, str]()
    remarks, short, other_headers = list[int](), list[int](), list[int]()
    numbering = [row.cells for row in table.header.below if numbers_the_columns(row)] if table.header else []
    fewest_cells = min(table.usual_cells, table.expected_cells) if grid.separator else 0
    # The numbers of the columns are repeated with the header on each page.
    for index, row in enumerate(row for row in table.data() if row.cells not in numbering):
        lines.append(row.line)
        if label := label_of(row.cells):
            labels[index] = label
        departures.append(form.departures(row, label))
        for column, own in cells.items():
            own.append(row.at(column))
        if _is_remark(table, row, amounts, departs=departures[-1] > 0):
            remarks.append(index)
            if _is_another_header(table, row):
                other_headers.append(index)
        if len(row.cells) < fewest_cells:
            short.append(index)
    # A merged amount is one amount, however many rows it spans.
    for index, column in _among(grid.continued, lines, amounts):
        cells[column][index] = ""
    formulas = [index for index, _ in _among(grid.totals, lines, amounts)]
    arrays = {column: np.array(own, object) for column, own in cells.items()}
    values = {column: parsed(arrays[column]) for column in amounts}
    bits = np.array(departures, np.int64)
    return Block(np.array(lines), arrays, values, form, bits, labels, remarks, formulas, short, other_headers)


def _is_remark(table: DataTable, row: NumberedRow, amounts: Collection[int], departs: bool) -> bool:
    """Whether a row is a comment, a title that stands alone, or the header again."""
    cells = row.under(amounts)
    if not all(isinstance(cell, str) for cell in cells):
        return False
    if is_comment(text_of(row.cells[0])) or (departs and len(filled(row.cells)) == 1):
        return True
    headers = table.header.rows if table.header else ()
    return any(cells == header.under(amounts) for header in headers)


def _is_another_header(table: DataTable, row: NumberedRow) -> bool:
    """Whether a remark is a title that announces a summary, or names the columns otherwise than the header does."""
    texts = [plain(row.cells[column]) for column in filled(row.cells)]
    if len(texts) < 2 or table.header is None:
        return _SUMMARY_TITLE.search(" ".join(texts)) is not None
    return all(texts != [plain(each.cells[column]) for column in filled(each.cells)] for each in table.header.rows)


def _among(cells: Collection[tuple[int, int]], lines: list[int], columns: Collection[int]) -> list[tuple[int, int]]:
    """Those of a grid's cells that are in these lines and columns, each with its line's index."""
    index_of = {line: index for index, line in enumerate(lines)} if cells else {}
    return [(index_of[line], column) for line, column in cells if line in index_of and column in columns]


def _in_bulk(
    table: DataTable, form: Form, amounts: Collection[int], numbers: Collection[int], labels: Collection[int]
) -> Block | None:
    """A long table read at once, unless anything suggests that some row needs a closer look."""
    sample = table.sample
    is_long = len(table.head) >= HEAD and table.bounds is None
    is_regular = {len(row.cells) for row in sample} == {table.expected_cells}
    if not is_long or not is_regular or _has_suspects(form, sample):
        return None
    bulk = _typed_columns(table, [*amounts, *numbers], labels)
    if bulk is None or _may_hold_summaries(form, bulk):
        return None
    values = {column: parsed(bulk.columns[column]) for column in amounts}
    if any(each.is_text().any() for each in values.values()):
        return None
    count = len(bulk.columns[min(amounts)])
    lines = sample[0].line + np.arange(count)
    return Block(lines, bulk.columns, values, form, _gaps_of_strangers(form, bulk, count))


def _may_hold_summaries(form: Form, bulk: Bulk) -> bool:
    """Whether the foot has suspects, words stand in place of a leading date or reference, or a label is anywhere."""
    if _has_suspects(form, bulk.foot):
        return True
    leading = min(form.kinds, default=0)
    if form.kinds.get(leading) == _DIGITS and _has_words(bulk.openings[leading]):
        return True
    return any(mentions_a_total(text) or (not form.has_references and has_a_bare_label(text)) for text in bulk.words)


def _gaps_of_strangers(form: Form, bulk: Bulk, count: int) -> Array:
    """The departures of the rows whose empty cells make them strangers, as a subtotal with no label is."""
    departures = np.zeros(count, np.int64)
    for bit, column in enumerate(form.kinds):
        departures[bulk.is_empty(column)] |= 1 << bit
    return departures * form.is_stranger(departures) if departures.any() else departures


def _has_words(cells: Array) -> bool:
    """Whether any cell holds something, but no digit."""
    if cells.dtype.kind == "U":
        letters = np.ascontiguousarray(cells).view(np.uint32).reshape(len(cells), -1)
        for place in range(letters.shape[1]):
            letters = letters[(letters[:, place] < ord("0")) | (letters[:, place] > ord("9"))]
        return bool(letters.any())
    return cells.dtype == object and _WORDS in map(_kind, cells.tolist())


def _has_suspects(form: Form, rows: Sequence[NumberedRow]) -> bool:
    departures = np.array([form.departures(row) for row in rows], np.int64)
    return any(map(_is_labelled, rows)) or bool(form.is_stranger(departures).any())


def _typed_columns(table: DataTable, numbers: Collection[int], labels: Collection[int]) -> Bulk | None:
    """The columns as floats and integers where all their cells are plainly such, and otherwise as cells."""
    as_cells: dict[int, type] = dict.fromkeys([*labels, *numbers], object)
    if max(as_cells) >= table.expected_cells:
        return None
    floats = [column for column in numbers if _is_plain(table, column)]
    integers = [column for column in labels if column not in numbers and _is_whole(table, column)]
    typed = as_cells | dict.fromkeys(integers, np.int64) | dict.fromkeys(floats, float)
    bulk = table.grid.bulk(table.sample[0], typed)
    if typed == as_cells:
        return bulk
    if bulk is not None and all(_stays_plain(table, column, bulk.columns[column]) for column in floats):
        return bulk
    return table.grid.bulk(table.sample[0], as_cells)


def _stays_plain(table: DataTable, column: int, values: Array) -> bool:
    """Whether the later rows bring no missing number, and no dot whose meaning the first rows leave open."""
    has_dots = any(not isinstance(cell, str) or "." in cell for cell in table.column(column))
    return bool(np.isfinite(values).all() and (has_dots or np.array_equal(values, np.rint(values))))


def _is_plain(table: DataTable, column: int) -> bool:
    """Whether the first rows hold numbers as a program writes them, with no dot that could mark thousands."""
    texts = [row.at(column) for row in table.sample]
    if table.decimal == "," or not all(_PLAIN_NUMBER.fullmatch(text_of(cell)) for cell in texts):
        return False
    dotted = [written(cell) for cell in texts if isinstance(cell, str) and "." in cell]
    return not dotted or table.decimal == "." or any(each and math.isnan(each.with_comma) for each in dotted)


def _is_whole(table: DataTable, column: int) -> bool:
    return all(_WHOLE.fullmatch(str(row.at(column))) for row in table.sample)


def named_cells(table: DataTable) -> list[tuple[int, dict[str, Cell]]]:
    """Each row's line, and its filled cells by header. Comments and a row of units are passed over."""
    header = table.header
    if header is None:
        raise InputError("The file has no header." if table.head else "The file is empty.")
    names = [text_of(header.main.at(column)) or table.title(column) for column in range(header.width)]
    _refuse_repeats(names)
    # In a table of text, a row of words beneath the header is data.
    beneath = filterfalse(_holds_only_units, header.below)
    found = []
    for row in (*beneath, *table.data()):
        is_comment = text_of(row.cells[0]).startswith("# ")
        if not is_comment and filled(row.cells):
            cells = {_name_at(names, column): _trimmed(row.cells[column]) for column in filled(row.cells)}
            found.append((row.line, cells))
    return found


def _refuse_repeats(names: Sequence[str]) -> None:
    counts = Counter(map(plain, names))
    for name in filter(None, names):
        if counts[plain(name)] > 1:
            raise InputError(f"Several columns are called '{name}'. Give each a name of its own.")


def _holds_only_units(row: NumberedRow) -> bool:
    return all(is_unit(row.cells[column]) for column in filled(row.cells))


def _name_at(names: list[str], column: int) -> str:
    return names[column] if column < len(names) and names[column] else f"column {column + 1}"


def _trimmed(cell: Cell) -> Cell:
    return cell.strip() if isinstance(cell, str) else cell
