"""Cells that name things: periods, events and lines, and the words by which a row calls itself a summary."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.files.cells import Cell, is_blank, plain, text_of
from lpdesign.losses.files.codes import coded
from lpdesign.losses.files.dates import ISO_DATE, year_of_date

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


def distinct_cells(cells: Array) -> tuple[list[Any], Array]:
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
    distinct, codes = distinct_cells(cells)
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


def spelt_alike(labels: Array) -> list[list[str]]:
    """The sets of labels that differ only in accents, spaces and punctuation. A sign, as in A+, is part of a name."""
    spellings = defaultdict[str, list[str]](list)
    for label in map(str, labels):
        letters = unicodedata.normalize("NFKD", plain(label).replace("&", "and"))
        spellings[re.sub(r"(?<!\d)[^\w+<>]|[^\w+<>](?!\d)", "", letters)].append(label)
    return [each for each in spellings.values() if len(each) > 1]


def matching(cells: Array, values: Sequence[object]) -> list[Array]:
    """For each value, which cells have it. A year matches its dates too."""
    distinct, codes = distinct_cells(cells)
    spellings = list(map(_spellings_of_cell, distinct))
    masks = []
    for wanted in map(_spellings_of_value, values):
        is_wanted = np.array([not wanted.isdisjoint(own) for own in spellings], bool)
        masks.append(is_wanted[codes])
    return masks


def _spellings_of_cell(cell: Cell) -> set[object]:
    """Its label, its text, its number, and the year and the day of a date."""
    text = text_of(cell)
    spellings = {_key(cell), plain(text), year_of_date(text), *_as_number(cell)}
    days = {each[:10] for each in spellings if isinstance(each, str) and ISO_DATE.fullmatch(each.upper())}
    return spellings | days


def _spellings_of_value(value: object) -> set[object]:
    key = _key(value if isinstance(value, Real) and not isinstance(value, bool) else str(value))
    spellings: set[Any] = {plain(value) if key is None else key}
    if not isinstance(value, str):
        spellings.update(_as_number(value))
    return spellings


def _as_number(cell: object) -> list[float]:
    text = str(cell).strip().replace(",", ".")
    return [float(text)] if re.fullmatch(r"-?\d{1,15}\.\d+", text) else []
