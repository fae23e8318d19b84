"""Numbers and hints as they appear in messages and reports."""

import difflib
import math
from collections.abc import Iterable

USUAL_WIDTH = 80  # of text whose reader is not known, as in a pipe
SUFFIXES = {"bn": 1e9, "m": 1e6, "k": 1e3}
# Outside this range a number written in full has too many zeros to count.
_SMALLEST_IN_FULL = 1e-5
_LARGEST_IN_FULL = 1e15
_NEARLY_ALL = 0.99  # above this, what matters in a chance is its distance from 1


def figure(value: float | None, digits: int = 7) -> str:
    """A number to so many significant digits, with thousands marked and an exponent only at the extremes."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if value == 0:
        return "0"
    if not _SMALLEST_IN_FULL <= abs(value) < _LARGEST_IN_FULL:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    written = f"{value:,.{decimals}f}"
    return written.rstrip("0").rstrip(".") if decimals else written


def money(value: float, digits: int = 7) -> str:
    """An amount as a treaty slip has it: round ones as 750k or 2.5m, others in full."""
    if math.isinf(value):
        return "unlimited"
    rounded = float(f"{value:.{digits}g}")
    if rounded >= 1e4 and rounded == float(f"{value:.3g}"):
        suffix, unit = next(item for item in SUFFIXES.items() if rounded >= item[1])
        return figure(rounded / unit) + suffix
    return figure(value, digits)


def about(value: float, digits: int = 4) -> str:
    """A number as a person would say it, such as 5,966 or 12.03m. One just below 1 is not rounded up to it."""
    if 1e6 <= abs(value) < _LARGEST_IN_FULL:
        suffix, unit = next(item for item in SUFFIXES.items() if abs(value) >= item[1])
        return figure(value / unit, digits) + suffix
    if _NEARLY_ALL < value < 1:
        digits = min(max(digits, 1 - math.floor(math.log10(1 - value))), 7)
    return figure(value, digits)


def plus_minus(value: float, error: float, unit: str = "") -> str:
    """A figure to the place of its standard error's first digit, or its second after a 1: 45.2 ± 0.6, 68.4m ± 1.3m."""
    place = math.floor(math.log10(error / 2))
    if not unit and max(abs(value), error) >= SUFFIXES["m"]:
        unit, size = next(item for item in SUFFIXES.items() if max(abs(value), error) >= item[1])
        return plus_minus(value / size, error / size, unit)
    return " ± ".join(f"{round(each, -place) + 0.0:,.{max(-place, 0)}f}{unit}" for each in (value, error))


def percent(share: float, digits: int = 7) -> str:
    """0.995 as 99.5%."""
    return figure(100 * share, digits) + "%"


def listing(words: Iterable[str], last: str = "and") -> str:
    """Words as in a sentence: a, b and c."""
    items = list(words)
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    """1 row, or 2,000 rows."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, length: int = 90) -> str:
    """The text, cut to the length with three dots if it is longer."""
    return text if len(text) <= length else text[: length - 3] + "..."


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word. It is empty if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    return f"Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    names = list({name.lower(): name for name in known}.values())
    if not names:
        return ""
    return did_you_mean(word, names) or f"Choose from: {shortened(', '.join(names), 400)}."


def sentences(*parts: str) -> str:
    """Those that are not empty, one after another."""
    return " ".join(filter(None, parts))


def distinct(labels: Iterable[str]) -> list[str]:
    """The labels, with a number after any that would repeat an earlier one in either case: a, a-2, a-3."""
    found: dict[str, str] = {}
    for label in labels:
        unique, number = label, 1
        while unique.lower() in found:
            number += 1
            unique = f"{label}-{number}"
        found[unique.lower()] = unique
    return list(found.values())
