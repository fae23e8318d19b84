"""The columns that were not named: which holds the amounts or their magnitudes, and which could be weights."""

import re
from collections.abc import Collection, Iterator

from lpdesign.errors import InputError
from lpdesign.losses.files.cells import MAGNITUDES, filled, is_amount, is_year, plain, text_of
from lpdesign.losses.files.dates import year_of_date
from lpdesign.losses.files.header import MONEY
from lpdesign.losses.files.headings import UNIT, is_called_no_amount, letters, words
from lpdesign.losses.files.table import DataTable
from lpdesign.text import listing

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
_DEVIATION = re.compile(r"std(?:dev[ic]?)?|sd(?:loss)?|standarddeviation")
# A reference such as R1002 reads as an amount in rand.
_WHOLE = re.compile(r"R?[0-9]{1,30}(?:\.0)?")
_FROM_A_CURVE = (
    "Use the events or years behind the curve, or give as weight a column of the differences between its successive "
    "probabilities."
)


def only_amounts(table: DataTable, used: Collection[int]) -> int:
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


def _choice_among(table: DataTable, columns: Collection[int]) -> str:
    names = listing(map(table.name_of, sorted(columns)), "or")
    message = f"The amounts could be in column {names}. Say which with column = ... under [loss]."
    if table.header is None and table.grid.separator == ",":
        message += ' If each line is one amount with a comma in it, set separator = ";".'
    return message


def _is_called_money(table: DataTable, column: int) -> bool:
    """Whether the header is a word for an amount; or has one in it, above cells with digits that are no dates."""
    header = words(table, column)
    if _AMOUNT.fullmatch(header):
        return True
    texts = [text_of(cell) for cell in table.column(column)]
    figures = [text for text in texts if re.match(r"\D{0,8}\d", text) and not year_of_date(text)]
    return bool(MONEY.search(header)) and not is_called_no_amount(table, column) and 2 * len(figures) > len(texts)


def _numbers_the_rows(table: DataTable, column: int, is_alone: bool) -> bool:
    """Whether a column of whole numbers merely counts the rows, or is named as a date, a reference or a count."""
    texts = list(map(text_of, filter(is_amount, table.column(column))))
    is_only_column = all(len(filled(row.cells)) == 1 for row in table.sample)
    if is_only_column or not all(map(_WHOLE.fullmatch, texts)):
        return False
    if is_called_no_amount(table, column):
        return True
    numbers = [int(text.removeprefix("R").removesuffix(".0")) for text in texts]
    is_index = column == 0 and table.header is not None and not table.title(column)
    are_years = not table.title(column) and len(texts) > 2 and all(map(is_year, texts))
    return not is_alone and (is_index or are_years or _counts_from_the_start(numbers))


def _counts_from_the_start(numbers: list[int]) -> bool:
    if len(numbers) <= 2:
        return False
    first = numbers[0]
    return first <= 1 and numbers == list(range(first, first + len(numbers)))


def magnitude_column(table: DataTable, amounts: int) -> int | None:
    """The column that gives each amount its K, M or B, if its header says that it does."""
    own = letters(table, amounts)
    for column in range(table.width):
        if UNIT.fullmatch(letters(table, column).removeprefix(own)):
            cells = table.column(column)
            if 2 * sum(plain(cell) in MAGNITUDES for cell in cells) > len(cells):
                return column
    return None


def check_weights(table: DataTable, column: int) -> None:
    """Refuses, as weights, the chances of a curve: those are of a loss and all beyond it."""
    if _CURVE.fullmatch(letters(table, column)):
        raise InputError(
            f"Column {table.name_of(column)} gives points of a curve, but weight is each row's own chance, rate or "
            f"count. {_FROM_A_CURVE}"
        )


def doubts_of_unused(table: DataTable, used: Collection[int], roles: Collection[str]) -> Iterator[str]:
    """Warnings that a column of weights, return periods or deviations is there, and has no role."""
    unused = [column for column in range(table.width) if column not in used and table.is_numeric(column)]

    def called(pattern: re.Pattern[str]) -> list[int]:
        return [column for column in unused if pattern.fullmatch(letters(table, column))]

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
