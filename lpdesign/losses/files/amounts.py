"""A column of cells as numbers. The decimal mark, the currency and the signs are settled for the column as a whole."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.cells import MAGNITUDES, Cell, Written, is_blank, text_of, written
from lpdesign.text import shortened

# Says where the cell with this index stands, as in "in column 'Paid' on line 7".
Place = Callable[[int], str]

_NO_AMOUNT = Written(math.nan, math.nan)
# Where these are spent, the decimal mark is a point and never has three digits after it, so $1,250 is plain.
_WITH_CENTS = ("USD", "GBP", "INR")
_LAKH, _CRORE = MAGNITUDES["lakh"], MAGNITUDES["crore"]


@dataclass(frozen=True, eq=False)
class Amounts:
    """Cells, and their values under each decimal mark. `texts` has what is `Written`, unless all are plain numbers."""

    cells: Array
    with_point: Array
    with_comma: Array
    texts: list[Written]

    @cached_property
    def is_known(self) -> Array:
        """Which cells hold an amount."""
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    def is_text(self) -> Array:
        """Which cells hold something that is neither an amount nor a blank."""
        found = ~self.is_known
        found[found] = [isinstance(cell, str) and not is_blank(cell) for cell in self.cells[found]]
        return found

    def roughly(self, decimal: str | None) -> Array:
        """The values under the given mark, or the one that reads more of them, which will do to find totals by."""
        if not self.texts:
            return np.where(np.isinf(self.with_point), np.nan, self.with_point)
        comma_reads_more = np.isnan(self.with_comma).sum() < np.isnan(self.with_point).sum()
        has_comma = comma_reads_more if decimal is None else decimal == ","
        values = self.with_comma if has_comma else self.with_point
        values = np.where(np.isfinite(values), values, np.fmax(self.with_point, self.with_comma))
        credits = [index for index, each in enumerate(self.texts) if each.side == "CR"]
        values[credits] *= -1
        return np.where(np.isinf(values), np.nan, values)

    def of_rows(self, kept: Array) -> "Amounts":
        """The marked cells only."""
        if kept.all():
            return self
        texts = [each for each, is_kept in zip(self.texts, kept, strict=False) if is_kept]
        return Amounts(self.cells[kept], self.with_point[kept], self.with_comma[kept], texts)


def parsed(cells: Array) -> Amounts:
    """What each cell holds, before anything is settled."""
    if cells.dtype != object:
        numbers = cells.astype(float)
        return Amounts(numbers, numbers, numbers, [])
    texts = [written(cell) or _NO_AMOUNT for cell in cells]
    with_point = np.array([each.with_point for each in texts], float)
    with_comma = np.array([each.with_comma for each in texts], float)
    return Amounts(cells, with_point, with_comma, texts)


def settled(
    amounts: Amounts, place: Place, decimal: str | None, separator: str, comma_column: str | None = None
) -> tuple[Array, list[str]]:
    """The numbers, NaN for blanks, and any doubts.

    The file's `separator` hints at its language, and so does a `comma_column`, which has decimal commas.
    """
    is_text = amounts.is_text()
    if is_text.any():
        raise InputError(
            f"{_quoted(amounts, is_text, place)} is not an amount. Correct it or leave it empty; or if the data end "
            "above it, give their first and last line with rows."
        )
    _check_one_unit(amounts, place)
    notes: list[str] = []
    if decimal is None:
        decimal, notes = _decimal_mark(amounts, place, separator, comma_column)
    values = amounts.with_point if decimal == "." else amounts.with_comma
    unread = np.isnan(values) & amounts.is_known
    if unread.any():
        raise InputError(f"{_quoted(amounts, unread, place)} is not an amount with the decimal mark '{decimal}'.")
    if np.isinf(values).any():
        raise InputError(f"The amount {place(int(np.argmax(np.isinf(values))))} is infinite.")
    return values * _ledger_factors(amounts, place) + 0.0, notes


def amount_of(cell: Cell, decimal: str | None = None) -> float | None:
    """The number in a cell such as 2.5M, 1.234,5 or 12% (which is 0.12), or None if it holds none.

    1,250 and 1.250 are errors, unless `decimal` gives the decimal mark or a suffix shows that the dot is one.
    """
    amounts = parsed(np.array([cell], object))
    if not amounts.is_known[0]:
        return None
    return float(settled(amounts, lambda _: "here", decimal, separator="")[0][0])


def _quoted(amounts: Amounts, marked: Array, place: Place) -> str:
    index = int(np.argmax(marked))
    return f"'{shortened(text_of(amounts.cells[index]), 80)}' {place(index)}"


def _check_one_unit(amounts: Amounts, place: Place) -> None:
    currencies: dict[str, int] = {}
    is_percentage: dict[bool, int] = {}
    for index, each in enumerate(amounts.texts):
        if each.currency:
            currencies.setdefault(each.currency, index)
        if each is not _NO_AMOUNT and each.with_point != 0 and each.with_comma != 0:
            is_percentage.setdefault(each.scale == "%", index)
    if len(currencies) > 1:
        (one, here), (other, there) = list(currencies.items())[:2]
        raise InputError(
            f"The amounts are in {one} {place(here)} but in {other} {place(there)}. Convert them to one currency."
        )
    if len(is_percentage) > 1:
        raise InputError(
            f"There is a percentage {place(is_percentage[True])}, but a plain number {place(is_percentage[False])}. "
            "Write them all one way."
        )


def _ledger_factors(amounts: Amounts, place: Place) -> Array | float:
    """CR marks a credit, which is negative. In India, Cr is also a crore."""
    marked = {index: each.side for index, each in enumerate(amounts.texts) if each.side.lower() == "cr"}
    if not marked:
        return 1.0
    has_debits = any(each.side.lower() == "dr" for each in amounts.texts)
    has_lakhs = any(MAGNITUDES.get(each.scale) in (_LAKH, _CRORE) for each in amounts.texts)
    has_rupees = any(each.currency == "INR" for each in amounts.texts)
    is_credit = has_debits or (set(marked.values()) == {"CR"} and not has_rupees and not has_lakhs)
    if is_credit == has_lakhs:
        first = min(marked)
        raise InputError(
            f"'{text_of(amounts.cells[first])}' {place(first)} may be a credit or a crore. Write a minus sign for the "
            "one, or the word crore for the other."
        )
    factors = np.ones(len(amounts.cells))
    factors[list(marked)] = -1.0 if is_credit else 10.0**_CRORE
    return factors


def _decimal_mark(amounts: Amounts, place: Place, separator: str, comma_column: str | None) -> tuple[str, list[str]]:
    """The mark that some cell proves. Failing that, a dot is a decimal point unless anything suggests thousands."""
    if not amounts.texts:
        return ".", []
    proves_point = np.isnan(amounts.with_comma) & amounts.is_known
    proves_comma = np.isnan(amounts.with_point) & amounts.is_known
    if proves_point.any() and proves_comma.any():
        raise InputError(
            f"{_quoted(amounts, proves_point, place)} has a decimal point, but "
            f"{_quoted(amounts, proves_comma, place)} has a decimal comma. Write them all one way."
        )
    if proves_comma.any():
        return ",", []
    is_open = (amounts.with_point != amounts.with_comma) & amounts.is_known
    if proves_point.any() or not is_open.any():
        return ".", []
    if comma_column:
        first = amounts.with_comma[np.argmax(is_open)]
        return ",", [
            f"{_quoted(amounts, is_open, place)} was read as {first:.15g}, since column {comma_column} has decimal "
            'commas. If that is wrong, set decimal = ".".'
        ]
    return ".", _doubts_of_a_point(amounts, is_open, place, separator)


def _doubts_of_a_point(amounts: Amounts, is_open: Array, place: Place, separator: str) -> list[str]:
    """Where the open cells can be read both ways, what speaks against a decimal point. Much is an error."""
    has_comma = is_open & np.array(["," in each.digits for each in amounts.texts])
    with_commas = [amounts.texts[index] for index in np.flatnonzero(has_comma)]
    have_cents = all(each.currency in _WITH_CENTS and not each.scale for each in with_commas)
    if have_cents and np.array_equal(has_comma, is_open):
        return []
    shown = has_comma if with_commas else is_open
    first = int(np.argmax(shown))
    doubt = (
        f"{_quoted(amounts, shown, place)} is ambiguous: it is {amounts.with_point[first]:.15g} with "
        f'decimal = "." and {amounts.with_comma[first]:.15g} with decimal = ",".'
    )
    if with_commas or _suggests_thousands(amounts, is_open, separator):
        raise InputError(f"{doubt} Set one of these.")
    return [] if separator == "," else [f"{doubt} The first was read."]


def _suggests_thousands(amounts: Amounts, is_dotted: Array, separator: str) -> bool:
    """Whether there is a sign that the dots mark thousands, when each is followed by three digits."""
    dotted = [amounts.texts[index] for index in np.flatnonzero(is_dotted)]
    if all(each.scale for each in dotted):
        return separator == ";"
    # Figures of three decimals are seldom whole or round, and are seldom money.
    has_whole_numbers = np.any(amounts.is_known & ~is_dotted & (amounts.with_point != 0))
    is_round = 2 * sum(each.digits.endswith("0") for each in dotted) >= len(dotted)
    if has_whole_numbers or is_round or any(each.currency for each in dotted):
        return True
    # These are what spreadsheets write in a language with a decimal comma.
    return separator in ("", "\t", ";", "|")
