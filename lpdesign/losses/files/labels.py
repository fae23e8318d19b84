"""Cells that name things: periods, events and lines, dates, and the words by which a row calls itself a summary."""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.cells import Cell, is_blank, plain, text_of
from lpdesign.losses.files.codes import coded

_TOTAL_STEMS = ("tota", "sum", "som", "gesamt", "i alt", "\u0438\u0442\u043e\u0433", "\u5408\u8a08", "\u5408\u8ba1")
_LOWER_CASE, _NO_LETTERS = bytes(range(256)).lower(), b"0123456789.,;:-/\t\n"
_A_CELL_TO_A_LINE, _FIGURES = bytes.maketrans(b",;|\t", b"\n" * 4), b"0123456789.:-/"
_TOTAL = (
    r"(?:(?:grand|sub|sous|overall|zwischen|end)\W?)?(?:total(?:s|e|es)?|totaal|sum|summ[ae]|suma|som(?:a|me)|"
    r"(?:ins)?gesamt(?:summe|betrag|ergebnis)?|i alt|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08|\u5408\u8ba1)"
)
_STATISTIC = (
    r"average|avg|mean|median|max(?:imum)?|min(?:imum)?|count|number of|no\. of|largest|smallest|std|st\.? ?dev|"
    r"standard deviation|variance|page|mittelwert|durchschnitt|anzahl|moyenne"
)
_ANY_WORD = re.compile(rf"\b(?:{_TOTAL}|{_STATISTIC}|all)\b")
_A_TOTAL = re.compile(rf"\b{_TOTAL}\b")
_LABEL = re.compile(
    rf"\W*(?:(?:{_TOTAL}|{_STATISTIC})\b.*|.*\b(?:{_TOTAL}|average|count)|all(?: other (?:claims|losses).*)?)\W*"
)
_BARE = re.compile(rf"\W*(?:{_TOTAL}|{_STATISTIC})\W*")
_KIND_OF_CLAIM = re.compile(
    r"total\W+(?:loss\b|theft|disab|write)|(?:perte|rdida|perda|danno) total|(?:general|particular) av"
)
_LONGEST_LABEL = 60

_MONTH = r"(?:\d\d?|[^\W\d]{3,10}\.?)"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_TIME = r"(?:[T ,:]+\d\d?:\d\d.*)?"
_DATES = (
    re.compile(rf"(?P<year>\d{{4}})[-/.\u5e74]{_MONTH}[-/.\u6708]\d\d?\u65e5?{_TIME}"),
    re.compile(rf"(?:[^\W\d]+,? )?(?:{_DAY}[-/. ]+{_MONTH}|{_MONTH}[-/. ]+{_DAY})[-/., ]+(?P<year>\d{{4}}){_TIME}"),
    re.compile(rf"\d\d?[^\W\d]{{3}}(?P<year>\d{{4}}){_TIME}"),
    re.compile(r"(?P<year>(?:19|20)\d\d)(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"),
)
_SHORT_DATE = re.compile(rf"\d\d?[-/. ]{_MONTH}[-/. ](?P<year>\d\d){_TIME}")
# A year of two digits below this is in the 2000s, as spreadsheets have it.
_PIVOT = 50
# Spreadsheets count days from this one. Their counts for the years 1927 to 2118 are taken for dates.
_DAY_ZERO = date(1899, 12, 30)
_SERIALS = range(10_000, 80_000)


def label_of(cells: Sequence[Cell]) -> str | None:
    """The words, in lower case, by which a row calls itself a total or another summary."""
    words = [cell.lower() for cell in cells if isinstance(cell, str) and len(cell) < _LONGEST_LABEL]
    if not _ANY_WORD.search("\n".join(words)):
        return None
    return next((cell.strip() for cell in words if _LABEL.fullmatch(cell)), None)


def mentions_a_total(text: str) -> bool:
    """Whether a word for a total is anywhere in a text, which may be very long."""
    # A pattern is slow over a table's many digits, so it is only tried if the letters alone hold a word's stem.
    letters = text.encode().translate(_LOWER_CASE, _NO_LETTERS).decode() if text.isascii() else text.lower()
    return any(stem in letters for stem in _TOTAL_STEMS) and _A_TOTAL.search(text.lower()) is not None


def is_bare(label: str) -> bool:
    """Whether a label is the word alone, as "Subtotal" is and "Total Energies" is not."""
    return _BARE.fullmatch(label) is not None


def has_a_bare_label(text: str) -> bool:
    """Whether any cell of a text, which may be very long, is such a word alone but for its figures."""
    # Without their figures, few of a table's cells differ.
    cells = set(text.encode().translate(_A_CELL_TO_A_LINE, _FIGURES).split(b"\n"))
    return any(is_bare(cell.decode().lower()) for cell in cells)


def is_kind_of_claim(label: str) -> bool:
    """Whether a label is what claims are called too, as "Total loss" is."""
    return _KIND_OF_CLAIM.search(label) is not None


def _key(cell: Any) -> int | str | None:
    """What a label is the same as others by: its whole number, or its plain text. It is None for a blank."""
    text = text_of(float(cell) if isinstance(cell, Real) and not isinstance(cell, int) else cell)
    if re.fullmatch(r"-?\d{1,18}(?:[.,]0{1,2})?", text):
        return int(re.split("[.,]", text)[0])
    # NA is North America, or no answer; only the user knows which, so `matching` still finds it.
    return None if is_blank(text) else plain(text)


def _distinct(cells: Array) -> tuple[list[Any], Array]:
    """The distinct cells, and each cell's position among them."""
    if cells.dtype.kind == "f" and np.isnan(cells).any():
        cells = np.where(np.isnan(cells), "", cells.astype(object))
    if cells.dtype != object:
        distinct, codes = coded(cells)
        return distinct.tolist(), codes
    positions: dict[Any, int] = {}
    codes = np.fromiter((positions.setdefault(cell, len(positions)) for cell in cells), int, len(cells))
    return list(positions), codes


def labelled(cells: Array) -> tuple[Array, Array]:
    """A column's labels, and each row's code among them, which is -1 for a blank.

    Whole numbers are put in order. Texts keep the order and the spelling in which they first appear.
    """
    if cells.dtype.kind in "iu":
        return coded(cells.astype(np.int64))
    distinct, codes = _distinct(cells)
    keys = [_key(cell) for cell in distinct]
    spelled: dict[Any, str] = {}
    for key, cell in zip(keys, distinct, strict=True):
        if key is not None:
            spelled.setdefault(key, text_of(cell))
    if all(isinstance(key, int) for key in spelled):
        order = sorted(spelled)
        labels = np.array(order)
    else:
        order = list(spelled)
        labels = np.array(list(spelled.values()))
    position = {key: code for code, key in enumerate(order)}
    return labels, np.array([position.get(key, -1) for key in keys], int)[codes]


def matching(cells: Array, values: Sequence[Any]) -> list[Array]:
    """For each value, which cells have it. A year matches its dates too."""
    distinct, codes = _distinct(cells)
    spellings = list(map(_spellings_of_cell, distinct))
    masks = []
    for wanted in map(_spellings_of_value, values):
        is_wanted = np.array([not wanted.isdisjoint(own) for own in spellings], bool)
        masks.append(is_wanted[codes])
    return masks


def _spellings_of_cell(cell: Any) -> set[Any]:
    """Its label, its text, its number, and the year and the day of a date."""
    text = text_of(cell)
    spellings = {_key(cell), plain(text), year_of_date(text), *_as_number(cell)}
    days = {each[:10] for each in spellings if isinstance(each, str) and _DATES[0].fullmatch(each.upper())}
    return spellings | days


def _spellings_of_value(value: Any) -> set[Any]:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    key = _key(value if is_number else str(value))
    spellings: set[Any] = {plain(value) if key is None else key}
    if not isinstance(value, str):
        spellings.update(_as_number(value))
    return spellings


def _as_number(cell: Any) -> list[float]:
    text = str(cell).strip().replace(",", ".")
    return [float(text)] if re.fullmatch(r"-?\d{1,15}\.\d+", text) else []


def year_of_date(text: str) -> int | None:
    """The year of a date. Whether the day or the month comes first does not matter to it."""
    for form in _DATES:
        if match := form.fullmatch(text):
            return int(match["year"])
    if match := _SHORT_DATE.fullmatch(text):
        return int(match["year"]) + (2000 if int(match["year"]) < _PIVOT else 1900)
    return None


def has_short_year(label: Any) -> bool:
    """Whether a date gives its year in two digits, so that it could also come first."""
    return _SHORT_DATE.fullmatch(str(label)) is not None and not re.search("[A-Za-z]{3}", str(label))


def years_of_dates(labels: Array, title: str, place: Callable[[int], str]) -> Array | None:
    """The calendar year of each label, if they are dates. `place` says where a label stands."""
    is_called_date = re.search(r"dat(?:e|um|a|o)\b|fecha|\bdol\b|\bday\b", plain(title)) is not None
    if labels.dtype.kind == "i":
        return _years_of_numbers(labels, is_called_date)
    years = [year_of_date(str(label)) for label in labels]
    if None not in years:
        return np.array(years)
    if not (any(years) or is_called_date):
        return None
    odd = years.index(None)
    raise InputError(f"'{labels[odd]}' {place(odd)} is not a date. Write dates as 2021-03-31, or give years.")


def _years_of_numbers(labels: Array, is_called_date: bool) -> Array | None:
    """Rising whole numbers may be a spreadsheet's days, or dates such as 20210331."""
    first, last = int(labels[0]), int(labels[-1])
    if is_called_date and first in _SERIALS and last in _SERIALS:
        return np.array([(_DAY_ZERO + timedelta(int(days))).year for days in labels])
    if not (year_of_date(str(first)) and year_of_date(str(last))):
        return None
    years = [year_of_date(str(label)) for label in labels]
    return None if None in years else np.array(years)


def calendar_years(labels: Array, title: str, place: Callable[[int], str]) -> Array:
    """The year of each label, which is a date or has one year in it, as 2021, 2021Q3 and 2021/22 do."""
    found = [re.findall(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)", str(label)) for label in labels]
    are_dates = any(year_of_date(str(label)) for label in labels)
    if (are_dates or not all(found)) and (years := years_of_dates(labels, title, place)) is not None:
        return years
    if not all(found):
        odd = found.index([])
        raise InputError(f"'{labels[odd]}' {place(odd)} is not a date or a year of four digits.")
    return np.array([int(own[0]) for own in found])
