"""Dates, years, and parts of years such as quarters, as people write them."""

import re
from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.cells import plain

_MONTH = r"(?:\d\d?|[^\W\d]{3,10}\.?)"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_TIME = r"(?:[T ,:]+\d\d?:\d\d.*)?"
ISO_DATE = re.compile(rf"(?P<year>\d{{4}})[-/.\u5e74]{_MONTH}[-/.\u6708]\d\d?\u65e5?{_TIME}")
_DATES = (
    ISO_DATE,
    re.compile(rf"(?:[^\W\d]+,? )?(?:{_DAY}[-/. ]+{_MONTH}|{_MONTH}[-/. ]+{_DAY})[-/., ]+(?P<year>\d{{4}}){_TIME}"),
    re.compile(rf"\d\d?[^\W\d]{{3}}(?P<year>\d{{4}}){_TIME}"),
    re.compile(r"(?P<year>(?:19|20)\d\d)(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"),
)
_SHORT_DATE = re.compile(rf"\d\d?[-/. ]{_MONTH}[-/. ](?P<year>\d\d){_TIME}")
_SHORT_YEAR = re.compile(r"(?i)(?:[a-z]{1,2}y ?|')?(\d\d?)")
# A year of two digits below this is in the 2000s, as spreadsheets have it.
_PIVOT = 50
# Spreadsheets count days from this one. Their counts for the years 1927 to 2118 are taken for dates.
_DAY_ZERO = date(1899, 12, 30)
_SERIALS = range(10_000, 80_000)
_DAYS_A_YEAR = 365.25
# How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "j[a\u00e4]n|ene|gen", "f[e\u00e9][bv]", "m[a\u00e4]a?r|mr[zt]", "a[pbv]r", "ma[iyg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|ao[u\u00fb]", "se[pt]", "o[cktu]t", "nov", "d[e\u00e9i][cz]",
)  # fmt: skip
_FULL_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"(?P<year>(?:19|20)?\d\d)"
_PART = r"(?P<part>[qthsmw]\d\d?|\d[qth]|[^\W\d]{3,10}\.?)"
_PARTS_OF_YEARS = (
    re.compile(rf"{_ANY_YEAR}[-/. ]*{_PART}"),
    re.compile(rf"{_PART}[-/. ']*?{_ANY_YEAR}"),
    re.compile(rf"{_FULL_YEAR}(?:[-/.]|(?=\d\d))(?P<part>\d\d?)"),
    re.compile(rf"(?P<part>\d\d?)[-/.]{_FULL_YEAR}"),
)
# Quarters or trimesters, halves or semesters, months and weeks.
_PARTS_A_YEAR = {"q": 4, "t": 4, "h": 2, "s": 2, "m": 12, "": 12, "w": 53}


class PartOfYear(NamedTuple):
    """The third quarter of 2021 is (2021, 3, 4)."""

    year: int
    number: int
    out_of: int


def year_of_date(text: str) -> int | None:
    """The year of a date. Whether the day or the month comes first does not matter to it."""
    for form in _DATES:
        if match := form.fullmatch(text):
            return int(match["year"])
    if match := _SHORT_DATE.fullmatch(text):
        return _in_full(int(match["year"]))
    return None


def has_short_year(label: object) -> bool:
    """Whether a year has two digits and no month's name beside it, so that it could be something else."""
    text = str(label)
    return bool(_SHORT_YEAR.fullmatch(text) or _SHORT_DATE.fullmatch(text)) and not re.search("[A-Za-z]{3}", text)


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
    """The year of each label, which is a date or has one year in it, as 2021, 21, 2021Q3, 202103 and 2021/22 do."""
    years = [_year_in(str(label)) for label in labels]
    are_dates = any(year_of_date(str(label)) for label in labels)
    if (are_dates or None in years) and (of_dates := years_of_dates(labels, title, place)) is not None:
        return of_dates
    if None in years:
        odd = years.index(None)
        raise InputError(f"'{labels[odd]}' {place(odd)} is not a date or a year.")
    return np.array(years)


def _year_in(text: str) -> int | None:
    if match := re.search(r"(?<!\d)((?:1[89]|2[01])\d\d)(?!\d)", text) or _SHORT_YEAR.fullmatch(text):
        return _in_full(int(match[1]))
    part = part_of_year(text)
    return part.year if part else None


def _in_full(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < _PIVOT else 1900)


def _month_named(word: str) -> int | None:
    return next((month for month, start in enumerate(_MONTH_NAMES, 1) if re.match(start, word)), None)


def part_of_year(text: str) -> PartOfYear | None:
    """The half, quarter, month or week in a label such as 2021Q3, Q3 21, 2021-03, 202103 or Mar-21."""
    for form in _PARTS_OF_YEARS:
        if match := form.fullmatch(text.lower()):
            digits = re.sub(r"\D", "", match["part"])
            out_of = _PARTS_A_YEAR[match["part"].replace(digits, "")] if digits else 12
            number = int(digits) if digits else _month_named(match["part"])
            if number and number <= out_of:
                return PartOfYear(_in_full(int(match["year"])), number, out_of)
    return None


def parts_of_years(labels: Array) -> list[PartOfYear] | None:
    """The part of a year that each label is, if they all are. 2010/11 and 2011/12 are whole years."""
    parts = []
    for label in labels:
        if (part := part_of_year(str(label))) is None:
            return None
        parts.append(part)
    return None if all(part.number == (part.year + 1) % 100 for part in parts) else parts


def days_of(labels: Array, title: str) -> list[Array]:
    """For each way to read some times, their distances in days from any one day. They are exact to a day or two.

    Times that are no dates or days, such as years and quarters, are all far apart.
    """
    texts = list(map(str, labels))
    dates = list(map(_year_and_two_numbers, texts))
    if any(dates):
        year, first, second, is_known = np.array([each or [np.nan] * 4 for each in dates], float).T
        orders = [(first, second)] + [(second, first)] * (not np.nanmin(is_known))
        possible = [(month, day) for month, day in orders if np.nanmax(month) <= 12] or orders
        return [(year + (month - 1) / 12) * _DAYS_A_YEAR + day for month, day in possible]
    if labels.dtype.kind == "i" and re.search(r"dat[eu]|fecha|day|doy|tag\b|jour\b", plain(title)):
        return [labels]
    return [np.arange(len(labels)) * _DAYS_A_YEAR]


def _year_and_two_numbers(text: str) -> tuple[int, int, int, bool] | None:
    """A date's year, its month and day in some order, and whether the month is known to be the first of the two."""
    year = year_of_date(text)
    if year is None:
        return None
    if text.isdecimal():
        return year, int(text[4:6]), int(text[6:]), True
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    starts_with_year = numbers[0] == year
    numbers = numbers[starts_with_year:]
    months = list(filter(None, map(_month_named, re.findall(r"[^\W\d]{3,}", text.lower()))))
    if months or len(numbers) < 2:
        return year, months[-1] if months else 1, numbers[0], True
    if re.match(r"\d+\.", text) and not starts_with_year:
        return year, numbers[1], numbers[0], True
    return year, numbers[0], numbers[1], starts_with_year
