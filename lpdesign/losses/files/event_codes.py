"""Which rows name no event, and so are occurrences of their own."""

import re

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.files.cells import plain
from lpdesign.losses.files.codes import a_row_of_each, paired
from lpdesign.losses.files.headings import EVENT

_NO_EVENT = re.compile(
    r"(?:no|non|not|kein\w*|nicht|aucun\w*|sans|hors|sin|ningun\w*|nessun\w*|geen|ohne|nein)"
    r"(?:\W*(?:an? )?(?:[ck]at\w*|event\w*|evenement|ereignis|code\w*|applicable|assigned)\b.*)?|"
    r"n|nc|nil|false|\(?blank\)?|unknown|unassigned|uncoded|tb[acd]|attritional|"
    r"(?:single|individual)(?: risk| loss| claim)?"
)
_NULL_NUMBER = re.compile(r"0+|-[0-9]+|9{3,}")
_OF_CATASTROPHES = re.compile(r"\b(?:nat ?)?[ck]at(?:astro\w+|nat|code|no|id)?\b|\bpcs\b|kumul")


def is_called_event(header: str) -> bool:
    """Whether a header speaks of events or catastrophes, so that its 0 is no hour and its N no region."""
    return bool(_OF_CATASTROPHES.search(header) or EVENT.fullmatch(header.replace(" ", "")))


def placeholders(labels: Array, codes: Array, header: str, period: Array | None) -> tuple[Array, Array]:
    """Which labels stand for "no event", and which others may.

    Words say so. A number such as 0 or 9999 is a real event in a catalogue that counts through it. It is none under a
    header such as "Cat code", or if it is used unlike the others: in more rows, or alone in several years.
    """
    if labels.dtype.kind == "i":
        # Whole numbers are in order. Nines stand out only far beyond the rest.
        is_none, is_null = np.zeros(len(labels), bool), labels <= 0
        is_null[-1] |= bool(_NULL_NUMBER.fullmatch(str(labels[-1]))) and np.all(2 * labels[:-1] < labels[-1])
        is_in_a_count = (labels == 0) & (1 in labels)
    else:
        texts = list(map(plain, labels))
        is_none = np.array([bool(_NO_EVENT.fullmatch(text)) for text in texts], bool)
        is_null = np.array([bool(_NULL_NUMBER.fullmatch(text)) for text in texts], bool)
        is_in_a_count = np.zeros(len(labels), bool)
    rows = np.bincount(codes[codes >= 0], minlength=len(labels))
    most_of_others = rows[~is_null].max(initial=1)
    spans_years = _alone_in_spanning_years(codes, len(labels), period)
    stands_out = spans_years | (~is_in_a_count & (rows > most_of_others))
    is_none |= is_null & (stands_out | bool(_OF_CATASTROPHES.search(header)))
    is_common = np.where(is_in_a_count, rows > most_of_others, rows >= max(most_of_others, 2))
    return is_none, (spans_years | (is_null & is_common)) & ~is_none


def _alone_in_spanning_years(codes: Array, count: int, period: Array | None) -> Array:
    """Marks a label that has several rows in each of several years, if there are others and each keeps to one year."""
    if period is None or count < 2:
        return np.zeros(count, bool)
    codes, period = codes[codes >= 0], period[codes >= 0]
    occurrence = paired(codes, period)
    label = codes[a_row_of_each(occurrence)]
    spans_years = np.bincount(label, minlength=count) > 1
    return spans_years & (spans_years.sum() == 1) & (np.bincount(label, np.bincount(occurrence) > 1, count) > 1)
