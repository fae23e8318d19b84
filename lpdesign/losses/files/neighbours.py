"""The columns that were not asked for: which of them holds the amounts, and which could change the answer."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.cells import (
    MAGNITUDES,
    Cell,
    filled,
    is_amount,
    is_currency,
    is_scale,
    is_year,
    plain,
    text_of,
)
from lpdesign.losses.files.codes import a_row_of_each, paired
from lpdesign.losses.files.grid import places
from lpdesign.losses.files.header import MONEY
from lpdesign.losses.files.labels import labelled, year_of_date
from lpdesign.losses.files.table import Table
from lpdesign.text import listing, shortened

# These match a header in lower case with its words set apart.
_NO_AMOUNT = re.compile(
    r"\b(?:id|no|nr|num|number|numero|index|idx|row|key|ref|year|yr|date|month|day|period|time|jahr|unnamed|code|zip|"
    r"age|count|deaths|injuries|fatalities)\b"
)
_QUALIFIER = re.compile(r" (?:of|to|per|in|for|by|at|as)\b.*")
_ENDS_IN_MONEY = re.compile(rf"(?:{MONEY.pattern}|\b(?:reserves?|ultimate|value|total))\W*$")
_AMOUNT = re.compile(rf"(?:(?:claim|loss|gross|net|total) )?{MONEY.pattern}")
# These match a header in lower case with nothing between its words.
_WEIGHT = re.compile(
    r"(?:annual|event|occurrence|poisson|period|scenario|claim)?(?:rate|freq|frequency|prob|probability|weight|count)s?|"
    r"lambda|p|likelihood|(?:number|no)ofclaims"
)
_CURVE = re.compile(
    r"returnperiod(?:years|yrs)?|rp|[aoe]?ep|cdf|percentile|(?:prob|probability)ofexceed[ae]nce|"
    r"(?:annual|non)?exceed[ae]nce(?:prob|probability|rate|frequency)?|cum(?:ulative)?(?:prob|probability|frequency)"
)
_PERIOD = re.compile(
    r"(?:sim|simulation|accident|loss)?(?:year|period|trial|iteration|simulation)(?:id|no|num|number)?"
)
_DEVIATION = re.compile(r"std(?:dev[ic]?)?|sd(?:loss)?|standarddeviation")
_EVENT = re.compile(r"(?:event|occurrence|cat)(?:id|no|nr|num|number|code|ref)|event")
_CLAIM = re.compile(r"(?:claim|loss)(?:id|no|nr|num|number|ref|reference)|claim")
_VERSION = re.compile(
    r"persp(?:ective)?(?:code)?|basis|view|version|sample(?:id|no|type)?|sidx|(?:valuation|evaluation|asat|asof)(?:date|year)?|"
    r"dev(?:elopment)?(?:year|month|lag|period)?|(?:anls|analysis)id|catalog(?:ue)?(?:type)?(?:code)?"
)
_UNIT = re.compile(r"exp|units?|scale|magnitude|mult|multiplier")
_VERSIONS = frozenset(
    ["gross", "net", "ceded", "ground up", "gu", "gr", "rl", "gul", "il", "ri", "paid", "reserve", "incurred"]
)
# A reference such as R1002 reads as an amount in rand.
_WHOLE = re.compile(r"R?[0-9]{1,30}(?:\.0)?")
_FROM_A_CURVE = (
    "Use the events or years behind the curve, or give as weight a column of the differences between its successive "
    "probabilities."
)


def _words(table: Table, column: int) -> str:
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])", " ", table.title(column)))


def _letters(table: Table, column: int) -> str:
    return re.sub(r"[\W_]", "", plain(table.title(column)))


def only_amounts(table: Table, used: Collection[int]) -> int:
    """The one column that can be meant, when none is named."""
    if not table.sample:
        raise InputError("The file has no amounts in it." if table.head else "The file is empty.")
    free = [column for column in range(table.width) if column not in used]
    numeric = [column for column in free if table.is_numeric(column)]
    called = [column for column in free if _is_called_money(table, column)]
    if len(called) == 1 and called[0] not in numeric:
        # Whatever is wrong with that column, a column of other numbers is no substitute for it.
        return called[0]
    candidates = [column for column in numeric if not _numbers_the_rows(table, column, len(numeric) == 1)]
    if len(candidates) == 1 and set(called) <= set(numeric):
        return candidates[0]
    if not numeric:
        raise InputError("No column holds amounts. If the columns were not told apart, set separator under [loss].")
    raise InputError(_choice_among(table, {*(candidates or numeric), *called}))


def _choice_among(table: Table, columns: Collection[int]) -> str:
    names = listing(map(table.name_of, sorted(columns)), "or")
    message = f"The amounts could be in column {names}. Say which with column = ... under [loss]."
    if table.header is None and table.grid.separator == ",":
        message += ' If each line is one amount with a comma in it, set separator = ";".'
    return message


def _is_called_money(table: Table, column: int) -> bool:
    """Whether the header is a word for an amount; or has one in it, above cells with digits that are no dates."""
    words = _words(table, column)
    if _AMOUNT.fullmatch(words):
        return True
    texts = [text_of(cell) for cell in table.column(column)]
    figures = [text for text in texts if re.match(r"\D{0,8}\d", text) and not year_of_date(text)]
    return bool(MONEY.search(words)) and not _is_called_otherwise(table, column) and 2 * len(figures) > len(texts)


def _is_called_otherwise(table: Table, column: int) -> bool:
    """Whether the header names a date, a reference or a count.

    Its main noun decides: "Date of loss" and "Loss year" do, but "Paid to date" and "Year-end reserve" do not.
    """
    words, letters = _words(table, column), _letters(table, column)
    if _EVENT.fullmatch(letters) or _PERIOD.fullmatch(letters) or _VERSION.fullmatch(letters):
        return True
    if not _NO_AMOUNT.search(words):
        return False
    subject = _QUALIFIER.sub("", words)
    are_dates = all(is_year(cell) or year_of_date(text_of(cell)) for cell in table.column(column))
    return are_dates or bool(_NO_AMOUNT.search(subject) and not _ENDS_IN_MONEY.search(subject))


def _numbers_the_rows(table: Table, column: int, is_alone: bool) -> bool:
    """Whether a column of whole numbers merely counts the rows, or is named as a date, a reference or a count."""
    texts = list(map(text_of, filter(is_amount, table.column(column))))
    is_only_column = all(len(filled(row.cells)) == 1 for row in table.sample)
    if is_only_column or not all(map(_WHOLE.fullmatch, texts)):
        return False
    if _is_called_otherwise(table, column):
        return True
    numbers = [int(text.removeprefix("R").removesuffix(".0")) for text in texts]
    is_index = column == 0 and table.header is not None and not table.title(column)
    return not is_alone and (is_index or _counts_from_the_start(numbers))


def _counts_from_the_start(numbers: list[int]) -> bool:
    if len(numbers) <= 2:
        return False
    first = numbers[0]
    return first <= 1 and numbers == list(range(first, first + len(numbers)))


def magnitude_column(table: Table, amounts: int) -> int | None:
    """The column that gives each amount its K, M or B, if its header says that it does."""
    own = _letters(table, amounts)
    for column in range(table.width):
        if _UNIT.fullmatch(_letters(table, column).removeprefix(own)):
            cells = table.column(column)
            if 2 * sum(plain(cell) in MAGNITUDES for cell in cells) > len(cells):
                return column
    return None


@dataclass(frozen=True)
class Neighbours:
    """The unused columns that must be read to the end, to see whether the rows are all of a kind."""

    units: list[int]
    versions: list[int]
    references: list[int]
    periods: list[int]

    @property
    def columns(self) -> list[int]:
        return [*self.units, *self.versions, *self.references, *self.periods]


def neighbours(table: Table, used: Collection[int], amounts: Collection[int], roles: Collection[str]) -> Neighbours:
    """They are told by their headers and first rows.

    References matter only if no column of events was named, and periods only if one was.
    """
    found = Neighbours([], [], [], [])
    for column in sorted(set(range(table.width)) - set(used)):
        cells, letters = table.column(column), _letters(table, column)
        if _gives_units(cells, letters, follows_amounts=column - 1 in amounts):
            found.units.append(column)
        elif _gives_versions(cells, letters) or _is_ktools_type(table, letters):
            found.versions.append(column)
        elif "event" not in roles:
            if _is_reference(letters, list(map(text_of, cells))):
                found.references.append(column)
        elif "period" not in roles and _PERIOD.fullmatch(letters):
            found.periods.append(column)
    return found


def _gives_units(cells: Sequence[Cell], letters: str, follows_amounts: bool) -> bool:
    """Whether a column holds currencies; or scales, and follows the amounts or is called a unit."""
    if not cells:
        return False
    if all(map(is_currency, cells)):
        return True
    is_placed_as_scale = follows_amounts or bool(_UNIT.fullmatch(letters))
    return is_placed_as_scale and all(map(is_scale, cells))


def _gives_versions(cells: Sequence[Cell], letters: str) -> bool:
    """Whether a column's header or its cells tell versions of a loss apart, such as gross and net."""
    if _VERSION.fullmatch(letters):
        return True
    return bool(cells) and _VERSIONS.issuperset(map(plain, cells))


def _is_ktools_type(table: Table, letters: str) -> bool:
    """Oasis's tables from before ORD have each loss twice: analytical as type 1, and sampled as type 2."""
    return letters == "type" and table.has("summary_id")


def _is_reference(letters: str, texts: list[str]) -> bool:
    has_digits = all(re.search(r"\d", text) for text in texts)
    repeats = len(set(texts)) < len(texts)
    return has_digits and bool(_EVENT.fullmatch(letters) or (repeats and _CLAIM.fullmatch(letters)))


def doubts_of_mixing(
    table: Table, found: Neighbours, cells: Mapping[int, Array], lines: Array, values: Mapping[str, Array]
) -> Iterator[str]:
    """Warnings that the rows which were read differ in their unit, version or period, or repeat an event."""
    for column in (*found.units, *found.versions):
        labels, _ = labelled(cells[column])
        if len(labels) < 2:
            continue
        shown = shortened(listing(map(str, labels[:20])), 100)
        choice = f'only = {{ "{table.title(column) or column + 1}" = "{labels[0]}" }}'
        if column in found.units:
            yield (
                f"Column {table.name_of(column)} names several currencies or units ({shown}), yet the amounts were "
                f"taken to be in one. Convert them, or choose one with {choice}."
            )
        elif _letters(table, column).startswith("persp") or {plain(label) for label in labels} <= _VERSIONS:
            raise InputError(
                f"Column {table.name_of(column)} shows several versions of the losses ({shown}), which must not be "
                f"mixed. Choose one with {choice}, or list all those that belong together."
            )
        else:
            yield (
                f"Column {table.name_of(column)} has several values ({shown}), and all were read. If they are "
                f"versions of the same losses, choose one with {choice}."
            )
    for column in found.references:
        _, codes = labelled(cells[column])
        groups = paired(values["period"], codes + 1) if "period" in values else codes + 1
        repeated = (np.bincount(groups)[groups] > 1) & (codes >= 0)
        if repeated.any():
            yield (
                f"Column {table.name_of(column)} repeats a value ({places(table.grid.unit, lines[repeated])}), yet "
                f'each row was read as a loss of its own. To add up the parts of one, set event = "'
                f'{table.title(column)}"; to choose among versions of it, use only.'
            )
    for column in found.periods:
        codes, events = labelled(cells[column])[1], values["event"]
        differs = codes != codes[a_row_of_each(events)][events]
        if differs.any():
            rows = places(table.grid.unit, lines[events == events[np.argmax(differs)]])
            yield (
                f"The rows of one event were added up, though column {table.name_of(column)} differs among them "
                f'({rows}). If each is an occurrence of its own, set period = "{table.title(column)}", or leave out '
                "event."
            )


def check_weights(table: Table, column: int) -> None:
    """Refuses, as weights, the chances of a curve: those are of a loss and all beyond it."""
    if _CURVE.fullmatch(_letters(table, column)):
        raise InputError(
            f"Column {table.name_of(column)} gives points of a curve, but weight is each row's own chance, rate or "
            f"count. {_FROM_A_CURVE}"
        )


def doubts_of_unused(table: Table, used: Collection[int], roles: Collection[str]) -> Iterator[str]:
    """Warnings that a column of weights, return periods or deviations is there, and has no role."""
    unused = [column for column in range(table.width) if column not in used and table.is_numeric(column)]

    def called(pattern: re.Pattern[str]) -> list[int]:
        return [column for column in unused if pattern.fullmatch(_letters(table, column))]

    if "weight" not in roles:
        weights = called(_WEIGHT)
        if "period" in roles:
            weights = [column for column in weights if len(set(table.column(column))) > 1]
        if weights:
            yield (
                f"Column {table.name_of(weights[0])} was not used, so the rows count as equally likely. If it holds "
                f'their rates, probabilities or counts, set weight = "{table.title(weights[0])}".'
            )
        for column in called(_CURVE):
            yield (
                f"Column {table.name_of(column)} suggests that the rows are points of an exceedance curve, yet they "
                f"count as equally likely losses. {_FROM_A_CURVE}"
            )
    deviations = listing(map(table.name_of, called(_DEVIATION)))
    if deviations and {"deviation", "period"}.isdisjoint(roles):
        yield (
            f"Each event's loss was taken to be certain. To allow for its standard deviation in {deviations}, "
            "set deviation and exposure."
        )
