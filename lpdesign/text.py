"""Numbers and hints as they appear in messages and reports."""

import difflib
import math
from collections.abc import Iterable

SUFFIXES = {"bn": 1e9, "m": 1e6, "k": 1e3}


def figure(value: float | None, digits: int = 7) -> str:
    """A number to so many significant digits, with thousands marked and an exponent only at the extremes."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    written = f"{value:,.{decimals}f}"
    return written.rstrip("0").rstrip(".") if decimals else written


def money(value: float) -> str:
    """An amount as a treaty slip has it: round ones as 750k or 2.5m, others in full."""
    if math.isinf(value):
        return "unlimited"
    rounded = float(f"{value:.7g}")
    if rounded >= 1e4 and rounded == float(f"{value:.3g}"):
        suffix, unit = next(item for item in SUFFIXES.items() if rounded >= item[1])
        return figure(rounded / unit) + suffix
    return figure(value)


def percent(share: float, digits: int = 7) -> str:
    return figure(100 * share, digits) + "%"


def listing(words: Iterable[str], last: str = "and") -> str:
    items = list(words)
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, length: int = 90) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {shortened(', '.join(by_lower_case.values()), 400)}." if by_lower_case else ""
