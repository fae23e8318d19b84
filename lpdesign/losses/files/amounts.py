"""Cells to numbers. The decimal mark is settled for a column as a whole, never cell by cell."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.text import shortened

_BLANKS = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "#n/a",
        "#na",
        "<na>",
        "nan",
        "null",
        "none",
        "nil",
        "missing",
        "\\n",
        "k.a.",
        "n/d",
        "nd",
    ]
)
_SIGNS = "".join(
    chr(code)
    for code in (*range(0x24, 0x100), *range(0x20A0, 0x20C1), 0xE3F, 0xFFE5)
    if unicodedata.category(chr(code)) == "Sc"
)
_CODES = (
    "USD EUR GBP CHF JPY CNY RMB CAD AUD NZD DKK SEK NOK ISK PLN CZK "
    "HUF RON BGN RUB UAH TRY INR PKR BDT LKR IDR MYR SGD "
    "HKD TWD KRW THB PHP VND BRL MXN ARS CLP COP PEN UYU ZAR NGN KES GHS EGP MAD TND AED SAR QAR KWD BHD OMR ILS BMD "
    "DEM FRF XOF XAF"
)
_CURRENCY = (
    rf"(?:[A-Z]{{0,3}}[{_SIGNS}]|(?i:{_CODES.replace(' ', '|')}|kr\.?|s?fr\.?|rs\.?|rp|euros?|"
    rf"z\u0142|k\u010d|ft|lei|\u0440\u0443\u0431\.?)|R|RM|\u5186|\u5143)"
)
_AMOUNT = re.compile(
    rf"(?P<before>[-+(\s]*(?P<prefix>{_CURRENCY})?[-+(\s]*)"
    r"(?P<digits>[0-9][0-9.,' ]*?|[.,][0-9]+)(?:[.,]--?)?(?P<exponent>[eEdD][-+]?[0-9]{1,3})?"
    rf"(?P<after>[-)\s]*(?P<suffix>{_CURRENCY})?[-)\s]*)"
)
_TYPESET = str.maketrans(
    dict.fromkeys("\u00a0\u202f\u2009\u2007", " ")
    | dict.fromkeys("\u2019\u02bc\u2018`", "'")
    | dict.fromkeys("\u2212\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)


def _written_with(decimal: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), "[ '" + ("," if decimal == "." else ".") + "]"
    # The last alternative is the Indian grouping, as in 12,34,567.
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}({group})[0-9]{{3}}(?:\1[0-9]{{3}})*|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    return re.compile(rf"(?:{whole if decimal == '.' else whole.rsplit('|', 1)[0]})(?:{mark}[0-9]*)?")


_FORMS = {mark: _written_with(mark) for mark in ".,"}
_EMPTY_AMOUNT = re.compile(rf"[-.?\s]*(?:{_CURRENCY})?[-\s]*")


def _cleaned(cell: str) -> str:
    cell = cell.translate(_TYPESET).strip()
    # Spreadsheets keep a number as text by a leading apostrophe, or by writing ="12".
    return cell.removeprefix("=").strip("\"'").strip() if cell[:1] in "='\"" else cell


def is_blank(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is None or cell != cell
    cell = _cleaned(cell)
    return cell.lower() in _BLANKS or bool(_EMPTY_AMOUNT.fullmatch(cell) and not cell.isalpha() and cell not in _SIGNS)


def _parts(cell: str) -> re.Match[str] | None:
    match = _AMOUNT.fullmatch(_cleaned(cell)) if len(cell) < 200 else None
    if match is None or not any(form.fullmatch(match["digits"]) for form in _FORMS.values()):
        return None
    signs = match["before"] + match["after"]
    return match if signs.count("(") == signs.count(")") and signs.count("(") + signs.count("-") <= 1 else None


def is_amount(cell: Any) -> bool:
    if isinstance(cell, str):
        return _parts(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool) and cell == cell


def is_currency(cell: Any) -> bool:
    return isinstance(cell, str) and (
        cell.strip().upper() in _CODES.split() or (len(cell.strip()) == 1 and cell.strip() in _SIGNS)
    )


def may_be_thousands(cell: str) -> bool:
    """Whether a dot in the cell could mark thousands."""
    return "." in cell and _FORMS[","].fullmatch(cell.strip()) is not None


def amounts(cells: Sequence[Any], place: Callable[[int], str], decimal: str | None, dots_are_doubtful: bool) -> Array:
    """The cells as numbers, NaN for blanks. `place` names the row of a cell for messages."""
    values = np.full(len(cells), np.nan)
    written: dict[int, re.Match[str]] = {}
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and (match := _parts(cell)):
            written[index] = match
        elif not isinstance(cell, str) and is_amount(cell):
            values[index] = cell
        elif not is_blank(cell):
            raise InputError(
                f"'{shortened(str(cell), 40)}' {place(index)} is not an amount. Correct it, or leave it empty."
            )
    _check_one_currency(written, place)
    decimal = decimal or _decimal_mark(written, cells, place, dots_are_doubtful)
    plain = str.maketrans({"," if decimal == "." else ".": None, " ": None, "'": None, decimal: "."})
    for index, match in written.items():
        if not _FORMS[decimal].fullmatch(match["digits"]):
            raise InputError(f"'{cells[index]}' {place(index)} is not an amount with the decimal mark '{decimal}'.")
        size = float(match["digits"].translate(plain) + ("e" + match["exponent"][1:] if match["exponent"] else ""))
        signs = match["before"] + match["after"]
        values[index] = -size if "(" in signs or "-" in signs else size
    if np.isinf(values).any():
        raise InputError(f"The amount {place(int(np.argmax(np.isinf(values))))} is infinite.")
    return values + 0.0


def _check_one_currency(written: dict[int, re.Match[str]], place: Callable[[int], str]) -> None:
    same = {"\u20ac": "EUR", "EURO": "EUR", "EUROS": "EUR", "\u00a3": "GBP", "US$": "USD", "$": "USD", "\u00a5": "JPY"}
    first: dict[str, int] = {}
    for index, match in written.items():
        if currency := (match["prefix"] or match["suffix"] or "").upper().rstrip("."):
            first.setdefault(same.get(currency, currency), index)
    if len(first) > 1:
        (one, here), (other, there) = list(first.items())[:2]
        raise InputError(
            f"The amounts are in {one} {place(here)} but in {other} {place(there)}. Convert them to one currency."
        )


def _decimal_mark(
    written: dict[int, re.Match[str]], cells: Sequence[Any], place: Callable[[int], str], dots_are_doubtful: bool
) -> str:
    proof: dict[str, int] = {}
    doubtful: dict[str, list[int]] = {".": [], ",": []}
    for index, match in written.items():
        digits = match["digits"]
        marks = [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]
        if len(marks) == 1 or (match["exponent"] and not digits.isdigit()):
            proof.setdefault(marks[0] if len(marks) == 1 else "," if "," in digits else ".", index)
        elif "." in digits or "," in digits:
            doubtful["." if "." in digits else ","].append(index)
    if len(proof) == 2:
        raise InputError(
            f"'{cells[proof['.']]}' {place(proof['.'])} has a decimal point, but '{cells[proof[',']]}' "
            f"{place(proof[','])} has a decimal comma. Write them all one way."
        )
    if proof or not (doubtful["."] or doubtful[","]):
        return next(iter(proof), ".")
    if not doubtful[","]:
        # Three decimals are common, so dots are doubted only with a further sign that they mark thousands.
        dotted = [written[index] for index in doubtful["."]]
        round_ones = sum(match["digits"].endswith("0") for match in dotted)
        is_round = 2 * round_ones >= len(dotted) or (round_ones and len(dotted) < len(written))
        if not (dots_are_doubtful or is_round or any(match["prefix"] or match["suffix"] for match in dotted)):
            return "."
    mark = "," if doubtful[","] else "."
    index = doubtful[mark][0]
    digits = written[index]["digits"]
    raise InputError(
        f"'{str(cells[index]).strip()}' {place(index)} is ambiguous: it may be {digits.replace(mark, '')} or "
        f'{float(digits.replace(mark, ".")):g}. Under [loss], set decimal = "{"." if mark == "," else ","}" for the '
        f'first or decimal = "{mark}" for the second.'
    )
