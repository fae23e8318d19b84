"""Which rows of the block are read: those that `only` picks, less notes, summaries and rows with no amount."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.amounts import Amounts
from lpdesign.losses.files.block import Block
from lpdesign.losses.files.cells import (
    filled,
    is_amount,
    is_scale,
    is_unit,
    is_year,
    lacks_its_result,
    scale_in,
    text_of,
)
from lpdesign.losses.files.grid import NumberedRow, places
from lpdesign.losses.files.header import numbers_the_columns
from lpdesign.losses.files.labels import label_of, labelled, matching
from lpdesign.losses.files.sections import of_second_tables
from lpdesign.losses.files.summaries import Findings, Verdict, findings
from lpdesign.losses.files.table import DataTable
from lpdesign.text import counted, listing, shortened, suggestion


@dataclass(frozen=True, eq=False)
class Selection:
    """`kept` marks rows of the block, and `lines` and `cells` are theirs."""

    kept: Array
    lines: Array
    cells: Mapping[int, Array]
    skipped: int
    notes: tuple[str, ...]


def selected(
    table: DataTable, block: Block, amounts: Mapping[int, Amounts], only: Mapping[int, Sequence[object]]
) -> Selection:
    """The rows of claims, with a note on each other row that `only` would have picked."""
    kept, notes = picked(table, block, only, "only")
    is_known = np.any([each.is_known for each in amounts.values()], axis=0)
    is_text = np.any([each.is_text() for each in amounts.values()], axis=0)
    sizes = reduce(_known_sum, (each.roughly(table.decimal) for each in amounts.values()))
    wants_totals = any(label_of([str(value)]) for values in only.values() for value in values)
    found = {} if wants_totals else findings(block, sizes)
    for index, finding in of_second_tables(block, sizes, found).items():
        found[index] = max(finding, found.get(index, finding), key=lambda each: each[0])
    is_summary = np.zeros(len(kept), bool)
    for index, (verdict, _) in found.items():
        is_summary[index] = verdict == Verdict.SUMMARY
    skipped = 0
    for reason, marked in (
        ("with a total or other summary, which is no claim", is_summary),
        ("of text: a note or a repeated header", is_text & _remarks(block, is_known, amounts)),
        ("with an empty or NA amount, which is not taken for zero", ~is_known & ~is_text),
    ):
        left_out = kept & marked
        if left_out.any():
            lines = block.lines[left_out]
            notes.append(f"Left out {counted(len(lines), 'row')} {reason} ({places(table.grid.unit, lines)}).")
            kept, skipped = kept & ~marked, skipped + len(lines)
    if not kept.any():
        raise InputError(f"Column {table.name_of(min(amounts))} has no amounts in it.")
    notes += _doubts_of_the_scale(table, list(amounts))
    notes += _doubts_of_the_top(table, block, list(amounts))
    notes += _doubts_of_slips(table, block, kept, max(amounts))
    notes += _doubts_of_hidden_rows(table, block, kept)
    if not (kept & is_text).any():  # text among the amounts is the plainer fault, and is reported next
        notes += _doubts_of_rows(table, block, {index: found[index] for index in sorted(found) if kept[index]})
    cells = block.cells if kept.all() else {column: own[kept] for column, own in block.cells.items()}
    return Selection(kept, block.lines[kept], cells, skipped, tuple(notes))


def _known_sum(one: Array, other: Array) -> Array:
    """The sum of those that are not NaN, which is NaN only where both are."""
    total = one + other
    return np.where(np.isnan(total), np.fmax(one, other), total)


def _doubts_of_hidden_rows(table: DataTable, block: Block, kept: Array) -> Iterator[str]:
    hidden = block.lines[kept & np.isin(block.lines, list(table.grid.hidden))]
    if len(hidden):
        yield f"Read {places('row', hidden)}, though hidden in the sheet. To leave rows out, use only or rows."


def picked(table: DataTable, block: Block, wanted: Mapping[int, Sequence[object]], key: str) -> tuple[Array, list[str]]:
    """The rows that have one of the wanted values in each column, as this key of the model asks."""
    kept, notes = np.ones(len(block.lines), bool), []
    is_labelled = np.zeros(len(kept), bool)
    is_labelled[list(block.labels)] = True
    for column, values in wanted.items():
        name, masks = table.name_of(column), matching(block.cells[column], values)
        labels, codes = labelled(block.cells[column])
        absent = [str(value) for value, mask in zip(values, masks, strict=True) if not mask.any()]
        found = f"No row has {shortened(listing(map(repr, absent), 'or'))} in column {name}."
        if len(absent) == len(values):
            raise InputError(f"{key}: {found} {suggestion(absent[0], map(str, labels[:1000]))}")
        if absent:
            notes.append(found)
        matches = np.any(masks, axis=0)
        is_empty = (codes < 0) & ~matches & ~is_labelled
        if is_empty.any() and key == "only":
            lines = places(table.grid.unit, block.lines[is_empty])
            notes.append(f"Column {name} is empty on {lines}, which only therefore leaves out.")
        kept &= matches
    if not kept.any():
        raise InputError(f"{key}: no row has all these values at once.")
    return kept, notes


def _remarks(block: Block, is_known: Array, amounts: Mapping[int, Amounts]) -> Array:
    """The rows where text in place of an amount is no fault: titles, summaries, and notes below the last amount."""
    found = np.zeros(len(block.lines), bool)
    found[list(block.remarks)] = True
    strangers = block.strangers
    last = int(np.flatnonzero(is_known).max(initial=-1))
    cells = amounts[min(amounts)].cells
    for index in range(last + 1, len(found) if last >= 0 else 0):
        is_sentence = not block.form.kinds and len(text_of(cells[index]).split()) > 1
        is_set_apart = block.lines[index] - block.lines[last] > index - last
        found[index] |= strangers[index] or is_sentence or is_set_apart
    # A formula with no result may be a claim wherever it stands, unless it is plainly a total.
    for index in np.flatnonzero(found).tolist():
        found[index] = not any(lacks_its_result(each.cells[index]) for each in amounts.values())
    found[list(block.formulas)] = True
    found[list(block.labels)] |= strangers[list(block.labels)]
    return found & ~is_known


def _doubts_of_rows(table: DataTable, block: Block, found: Findings) -> Iterator[str]:
    """Stops at a row that may well be no claim, unless `rows` says that it is one; and warns of lesser doubts."""
    unit = table.grid.unit
    unsure = [index for index, (verdict, _) in found.items() if verdict == Verdict.UNSURE]
    if unsure and table.bounds is None:
        index, lines = unsure[0], block.lines
        raise InputError(
            f"The amount on {unit} {lines[index]} may be a total or something else that is no claim: "
            f"{found[index][1]}.{_unlike_columns(table, block, index)} Correct or remove it, or give the first and "
            f"last {unit} of the claims: {_choice_of_rows(lines, index)}."
        )
    doubted = list(found)
    if doubted:
        yield (
            f"Read {places(unit, block.lines[doubted])} among the claims, though {unit} {block.lines[doubted[0]]} may "
            f"be a total: {found[doubted[0]][1]}. Remove what is no claim, or leave it out with rows or only."
        )


def _unlike_columns(table: DataTable, block: Block, index: int) -> str:
    columns = [column for bit, column in enumerate(block.form.kinds) if block.departures[index] >> bit & 1]
    return f" See column {shortened(listing(map(table.name_of, columns)))}." if columns else ""


def _choice_of_rows(lines: Array, index: int) -> str:
    without = f"[{lines[0]}, {lines[index - 1]}] ends above" if index else f"[{lines[1]}, {lines[-1]}] starts below"
    return f"rows = [{lines[0]}, {lines[-1]}] includes it, and rows = {without} it"


def _doubts_of_the_scale(table: DataTable, amounts: list[int]) -> Iterator[str]:
    """A warning if the header of the amounts, or a title above it, says that they are in thousands or the like."""
    for line, scale in _scales_stated(table, amounts):
        if scale:
            place = f"{table.grid.unit} {line}" if line else "the header"
            yield f"The amounts are in {scale} ({place}), and so is every amount in the model."
            return


def _scales_stated(table: DataTable, amounts: list[int]) -> Iterator[tuple[int, str | None]]:
    """The line of each cell over the amounts and of each title, nearest first, with the scale that it may state."""
    if table.header is None:
        return
    for row in reversed(table.header.rows):
        cells = row.under(amounts)
        # Beside a column called A, one called B is a line and not billions.
        are_scales = all(map(is_scale, filter(text_of, cells)))
        for cell in cells:
            yield row.line, text_of(cell) if are_scales else scale_in(cell)
    for row in reversed(_above_the_header(table)):
        for cell in row.cells:
            yield row.line, scale_in(cell)


def _doubts_of_the_top(table: DataTable, block: Block, amounts: list[int]) -> Iterator[str]:
    """Doubts about where the header ends and the data begin."""
    unit, header = table.grid.unit, table.header
    if header:
        for row in header.below:
            if numbers_the_columns(row):
                yield f"Took {unit} {row.line} for the numbers of the columns. If it is a claim, include it with rows."
            elif not any(map(is_unit, row.under(amounts))):
                yield f"Took {unit} {row.line} for part of the header. If it is a claim, give it an amount."
    if table.bounds is not None or table.grid.has_header:
        return
    lines = [row.line for row in _above_the_header(table) if _looks_like_data(table, row, amounts)]
    if lines:
        yield f"Did not read {places(unit, lines)}, above the header. To read other {unit}s, set rows."
    yield from _doubts_of_a_year(table, block, amounts)


def _above_the_header(table: DataTable) -> list[NumberedRow]:
    if table.header is None:
        return []
    top = table.header.rows[0].line
    return [row for row in table.head if row.line < top]


def _looks_like_data(table: DataTable, row: NumberedRow, amounts: list[int]) -> bool:
    """Whether the row has every amount, and over half as many cells as the first row of data."""
    is_wide = 2 * len(filled(row.cells)) > len(filled(table.sample[0].cells))
    return is_wide and all(map(is_amount, row.under(amounts)))


def _doubts_of_a_year(table: DataTable, block: Block, amounts: list[int]) -> Iterator[str]:
    """A first row with years where the others have amounts may be the last row of the header."""
    unit, first = table.grid.unit, table.sample[0]
    years = {
        column: text_of(cell)
        for column, cell in enumerate(first.cells)
        if is_year(cell) and not all(is_year(row.at(column)) for row in table.sample[1:3])
    }
    year = next((years[column] for column in amounts if column in years), None)
    is_round = year == "2000"
    if year is None or (is_round and not block.strangers[0]):
        return
    doubt = (
        f"The first amount, {year} on {unit} {first.line}, may be a year in the header. Give the first and last {unit} "
        f"of the claims with rows = [..., {block.lines[-1]}]."
    )
    if block.strangers[0] or len(years) > 1:
        raise InputError(doubt)
    yield doubt


def _doubts_of_slips(table: DataTable, block: Block, kept: Array, column: int) -> Iterator[str]:
    """Doubts about cells that may stand in the wrong column, though their rows are not too long."""
    short = [int(block.lines[index]) for index in block.short if kept[index]]
    if short:
        yield (
            f"There are fewer cells than elsewhere on {places('line', short)}. They were taken to be the first ones; "
            "if not, add the missing separators."
        )
    beside = [row for row in table.sample if is_amount(row.at(column + 1))]
    is_sparse = 0 < len(beside) < len(table.sample) or table.usual_cells > table.expected_cells
    may_be_cut = is_sparse and table.grid.separator == ","
    if beside and may_be_cut and all(table.is_cut_amount(row, column) for row in beside):
        first = beside[0]
        yield (
            f"The cells {first.at(column)},{first.at(column + 1)} on line {first.line} may be one amount with a comma "
            "in it. If so, put quotes around it."
        )
