"""Whether what a table gives as its years, and as their chances, can be that."""

import math
import re

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files import coded, plain
from lpdesign.losses.files.dates import parts_of_years
from lpdesign.text import figure

_NAMES_OF_PARTS = {2: "halves of years", 4: "quarters", 12: "months", 53: "weeks"}
_PART_OF_A_YEAR = re.compile(r"quart|qtr|trimest|month|monat|\bmois\b|\bmese?\b|week|woche|semaine|semana")
_BARE_PART = re.compile(r"q[1-4]|h[12]|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]{0,6}|\d{4}[.,]\d+")
_RATE = re.compile(r"rate\b|lambda|\btaux\b|\btas(?:a|so)\b")
_FREQUENCY = re.compile(r"fr[e\u00e9](?:q|cu)|h\u00e4ufig")
_RELATIVE = re.compile(r"weight|gewicht|poids|peso|\bwt?\b")
# Chances that are written to two decimals may miss 1 by this much.
_WRITTEN_WITHIN = 0.02


def whole_years(labels: Array, period: Array, periods: float, name: str) -> tuple[Array, Array, list[str]]:
    """The periods' labels, each row's code and any doubt, with quarters or months gathered into their years.

    They stay as they are if `periods` is large enough to be a count of them.
    """
    parts = parts_of_years(labels)
    if parts is None:
        are_parts = _PART_OF_A_YEAR.search(plain(name)) or (
            labels.dtype.kind == "U" and any(map(_BARE_PART.fullmatch, map(plain, labels)))
        )
        return labels, period, [_doubt_of_parts(name, "parts of years")] if are_parts else []
    kind = _NAMES_OF_PARTS[parts[0].out_of]
    positions = [part.year * part.out_of + part.number for part in parts]
    if periods > max(positions) - min(positions):
        return labels, period, [_doubt_of_parts(name, kind)]
    years, year = coded(np.array([part.year for part in parts]))
    return years, year[period], [f"Column {name} holds {kind}, which were gathered into their calendar years."]


def _doubt_of_parts(name: str, kind: str) -> str:
    return (
        f"Column {name} seems to hold {kind}, not years, yet annual terms and figures apply to each. For years, give "
        "a column of years or dates as period, and their number as periods."
    )


def doubts_of_chances(weights: Array, name: str, is_part: bool) -> list[str]:
    """Refuses the rates of events as the chances of years, and doubts other weights that must be rescaled.

    Counts and percentages are plainly relative. So may be the weights of a part of a table.
    """
    total, header = float(weights.sum()), plain(name)
    is_whole = any(math.isclose(total, whole, rel_tol=_WRITTEN_WITHIN) for whole in (1, 100))
    if (is_whole or not np.any(weights % 1)) and not _RATE.search(header):
        return []
    found = (
        f"With no period each row is a year, and column {name} gives its chance. These chances add up to "
        f"{figure(total)}"
    )
    advice = (
        "If they are the yearly rates of events, simulate years: move these keys to [lines.NAME], with count = "
        '"poisson".' + " If the rest of 1 is the chance of no loss, add a row for it." * (total < 1)
    )
    is_plainly_relative = is_part or _RELATIVE.search(header) or total > 1
    if not is_whole and (_RATE.search(header) or _FREQUENCY.search(header) or not is_plainly_relative):
        raise InputError(f"{found}. {advice}")
    return [f"{found}, and were scaled to 1. {advice}"]
