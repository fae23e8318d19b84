"""What one cell holds: nothing, words, a unit, or an amount as people write it."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

# A date is text in ISO form, and an empty cell is empty text.
Cell = str | float

_MISSING = re.compile(
    r"|#?n/?a|n\.a\.?|#n/?v|<na>|na[nt]|\(?null\)?|none|missing|\\n|k\.a\.|n/?d|\.+|\?+", re.IGNORECASE
)
_SIGNS = "".join(
    chr(code)
    for code in (*range(0x24, 0x100), *range(0x20A0, 0x20C1), 0xE3F)
    if unicodedata.category(chr(code)) == "Sc"
)
_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|DKK|SEK|NOK|ISK|PLN|CZK|HUF|RON|BGN|RUB|UAH|TRY|INR|PKR|BDT|LKR|IDR|MYR|SGD|"
    "HKD|TWD|KRW|THB|PHP|VND|BRL|MXN|ARS|CLP|COP|PEN|UYU|ZAR|NGN|KES|GHS|EGP|MAD|TND|AED|SAR|QAR|KWD|BHD|OMR|ILS|BMD|"
    "DEM|FRF|XOF|XAF"
)
CURRENCY = (
    rf"(?:(?=\D)(?:[A-Z]{{0,3}}[{_SIGNS}]|(?i:{_CODES}|kr\.?|s?fr\.?|rs\.?|rp|euros?|dollars?|"
    r"z\u0142|k\u010d|ft|lei|\u0440\u0443\u0431\.?)|RM|R|\u5186|\u5143))"
)
_SAME_CURRENCY = {
    **dict.fromkeys(["\u20ac", "EURO", "EUROS"], "EUR"),
    **dict.fromkeys(["$", "US$", "DOLLAR", "DOLLARS"], "USD"),
    **dict.fromkeys(["\u20b9", "RS"], "INR"),
    "\u00a3": "GBP",
    "\u00a5": "JPY",
}
# The power of ten that each word stands for.
MAGNITUDES = {
    **dict.fromkeys(["k", "tsd", "thousand", "thousands"], 3),
    **dict.fromkeys(["lakh", "lakhs", "lac", "lacs"], 5),
    **dict.fromkeys(["m", "mm", "mn", "mio", "mln", "million", "millions"], 6),
    **dict.fromkeys(["crore", "crores"], 7),
    **dict.fromkeys(["b", "bn", "bln", "mrd", "billion", "billions"], 9),
    **dict.fromkeys(["tn", "trillion"], 12),
}
_MAGNITUDE = "|".join(sorted(MAGNITUDES, key=len, reverse=True))
_POWERS = MAGNITUDES | {"%": -2}
_AMOUNT = re.compile(
    rf"(?P<before>[-+(\s]*(?P<prefix>{CURRENCY})?[-+(\s]*)"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?(?:[.,](?!-))?|[.,][0-9]+)(?:[.,]--?|\s?/[-=])?"
    r"(?:[eEdD](?P<exponent>[-+]?[0-9]{1,3}))?"
    rf"(?:\s*(?=\D)(?P<scale>%|(?i:{_MAGNITUDE}))\.?)?"
    rf"(?P<after>[-)\s]*(?P<suffix>{CURRENCY})?[-)\s]*)(?:(?P<side>(?i:cr|dr))\.?)?"
)
_GROUPED = r"[0-9]*|[1-9][0-9]{0,2}([ '%s])[0-9]{3}(?:\1[0-9]{3})*"
_INDIAN = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_WITH_POINT = re.compile(rf"(?:{_GROUPED % ','}|{_INDIAN})(?:\.[0-9]*)?")
_WITH_COMMA = re.compile(rf"(?:{_GROUPED % '.'})(?:,[0-9]*)?")
# Most cells are of this form, which is quick to read.
_SURELY_WITH_POINT = re.compile(r"[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_POINT_TO_PLAIN = str.maketrans("", "", ", '")
_COMMA_TO_PLAIN = str.maketrans(",", ".", ". '")
_ZERO = re.compile(rf"(?i:nil|zero)|-0-|{CURRENCY}\s*--?|--?\s*{CURRENCY}")
_SCALE = re.compile(
    rf"(?i:in\s+)?(?:{CURRENCY}\s*)?(?:[x']?\s*0{{3}}(?:[,.']000)?'?s?|[x]\s*1[,.']?000|(?i:{_MAGNITUDE})\.?)"
    rf"(?:\s*(?:of\s+)?{CURRENCY})?|T(?:EUR|CHF|\u20ac)"
)
# As in "Loss (USD m)" and "Figures in thousands", but not in "Claims above $1m".
_SCALE_IN_WORDS = re.compile(
    rf"(?<!\w)(?:{CURRENCY}\s*|(?:(?i:in)\s+|(?='0)|(?<=\s[(\[])(?=\S+[)\]]))(?![bB]\b))"
    rf"(?:'?000(?:'?s)?|(?i:{_MAGNITUDE}))(?![\w&-])"
)
_UNIT = re.compile(rf"(?i:in\s+)?{CURRENCY}|%|[(\[].*[)\]]|(?i:[dmy]{{1,4}}(?:[-./][dmy]{{1,4}}){{2}})")
_TYPESET = str.maketrans(
    dict.fromkeys("\u2019\u02bc\u2018`", "'")
    | dict.fromkeys("\u2212\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_FOOTNOTE_MARKS = re.compile("[\u00b2\u00b3\u00b9\u2070-\u2089\u2460-\u2473]")
_LONGEST_AMOUNT = 200
_NOT_CALCULATED = " (not calculated: open and save the workbook)"
_ERROR = re.compile(r"#(?:REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!)|Err:\d+")


class Money(float):
    """A number that a workbook shows in a currency."""

    currency = ""


class Percentage(float):
    """A fraction that a workbook shows as a percentage."""

    def __str__(self) -> str:
        return f"{100 * self:.15g}%"


class Written(NamedTuple):
    """An amount under each reading of its marks, NaN where that reading is impossible, and what stands beside it."""

    with_point: float
    with_comma: float
    digits: str = ""
    currency: str = ""
    scale: str = ""
    side: str = ""  # CR or DR, as a ledger has it


def plain(name: object) -> str:
    """A name or label without the differences of case, spacing and typography that people overlook."""
    return (
        re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(name)))
        .strip()
        .strip('"')
        .removeprefix("# ")
        .casefold()
    )


def text_of(cell: Cell) -> str:
    """The cell as it is shown, without padding."""
    if isinstance(cell, str):
        return cell.strip()
    return str(cell).removesuffix(".0")


def filled(cells: Sequence[Cell]) -> list[int]:
    """The positions of the cells that hold anything."""
    return [position for position, cell in enumerate(cells) if not isinstance(cell, str) or cell.strip()]


def _cleaned(text: str) -> str:
    if not text.isascii():
        # Normalising would turn a raised footnote mark into one more digit.
        text = unicodedata.normalize("NFKC", _FOOTNOTE_MARKS.sub("*", text)).translate(_TYPESET)
    text = text.strip()
    # Spreadsheets keep a number as text by a leading apostrophe, or by writing ="12".
    return text.removeprefix("=").strip("\"'").strip() if text[:1] in "='\"" else text


def is_dash(cell: Cell) -> bool:
    """Whether the cell is a bare dash, which some write for zero and others for unknown."""
    return isinstance(cell, str) and set(_cleaned(cell)) == {"-"}


def is_blank(cell: Cell) -> bool:
    """Whether the cell is empty, or says that its value is missing."""
    return isinstance(cell, str) and (_MISSING.fullmatch(_cleaned(cell)) is not None or is_dash(cell))


def not_calculated(formula: str) -> str:
    """What stands in the cell of a formula that has no stored result."""
    return f"={formula if len(formula) < 30 else '...'}{_NOT_CALCULATED}"


def lacks_its_result(cell: Cell) -> bool:
    """Whether the cell is a formula that was never calculated, or that failed."""
    return isinstance(cell, str) and (cell.endswith(_NOT_CALCULATED) or _ERROR.fullmatch(cell) is not None)


def is_comment(text: str) -> bool:
    """Whether a line or its first cell opens a comment. The mark also starts #1002 and #DIV/0!, which are cells."""
    return re.match(r"\s*#(?!\S*[0-9!?](?:\s|$))", text) is not None


def is_amount(cell: Cell) -> bool:
    """Whether the cell is a number, or text that reads as one under either decimal mark."""
    return not isinstance(cell, str) or _parsed(cell) is not None


def is_currency(cell: Cell) -> bool:
    """Whether the cell is a currency's code or sign, and no more."""
    return isinstance(cell, str) and re.fullmatch(rf"(?i:{_CODES})|[A-Z]{{0,3}}[{_SIGNS}]", cell.strip()) is not None


def is_scale(cell: Cell) -> bool:
    """Whether the cell says what amounts are counted in, as $000 and "EUR m" do."""
    return isinstance(cell, str) and _SCALE.fullmatch(_cleaned(cell.strip().strip("()[]"))) is not None


def scale_in(cell: Cell) -> str | None:
    """The words by which a title or a header says what amounts are counted in."""
    match = _SCALE_IN_WORDS.search(_cleaned(text_of(cell)))
    return re.sub(r"^(?i:in)\s+", "", match[0]) if match else None


def is_unit(cell: Cell) -> bool:
    """Whether the cell is what a row of units holds: a scale, a currency, a date format or a word in brackets."""
    return is_scale(cell) or (not is_amount(cell) and _UNIT.fullmatch(text_of(cell)) is not None)


def is_year(cell: Cell) -> bool:
    """Whether the cell could be a year of a claims history."""
    return re.fullmatch(r"(?:19[5-9]|20[0-5])[0-9]", text_of(cell)) is not None


def currency_named(written_as: str) -> str:
    """One name for a currency's several spellings."""
    name = written_as.strip().upper().rstrip(".")
    return _SAME_CURRENCY.get(name, name)


def written(cell: Cell) -> Written | None:
    """The amount in a cell, if it holds one."""
    if isinstance(cell, str):
        return _parsed(cell)
    return Written(cell, cell, currency=getattr(cell, "currency", ""))


@lru_cache(maxsize=2**14)
def _parsed(cell: str) -> Written | None:
    if _SURELY_WITH_POINT.fullmatch(cell):
        return Written(float(cell), math.nan if "." in cell else float(cell), cell)
    text = _cleaned(cell)
    if len(text) > _LONGEST_AMOUNT:
        return None
    match = _AMOUNT.fullmatch(text)
    if match is None:
        return Written(0.0, 0.0) if _ZERO.fullmatch(text) else None
    return _of_parts(match)


def _of_parts(match: re.Match[str]) -> Written | None:
    """The amount that signs, digits and suffixes make, if they fit together."""
    signs = match["before"] + match["after"]
    negations = signs.count("(") + signs.count("-")
    if signs.count("(") != signs.count(")") or negations + bool(match["side"]) > 1:
        return None
    digits, scale = match["digits"], (match["scale"] or "").lower()
    # Shifting the exponent is exact, where multiplying by a power of ten would round.
    template = f"{'-' * negations}%se{int(match['exponent'] or 0) + _POWERS.get(scale, 0)}"
    with_point = with_comma = math.nan
    if _WITH_POINT.fullmatch(digits) and not (match["exponent"] and "," in digits):
        with_point = float(template % digits.translate(_POINT_TO_PLAIN))
    if _WITH_COMMA.fullmatch(digits) and not (match["exponent"] and "." in digits):
        with_comma = float(template % digits.translate(_COMMA_TO_PLAIN))
    if math.isnan(with_point) and math.isnan(with_comma):
        return None
    currency = currency_named(match["prefix"] or match["suffix"] or "")
    return Written(with_point, with_comma, digits, currency, scale, match["side"] or "")
