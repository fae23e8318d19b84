"""Values as they are typed after --set and --vary."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from lpdesign.errors import InputError
from lpdesign.formulas.scope import Scope
from lpdesign.problems.keys import plain
from lpdesign.text import counted, figure, shortened

MOST_SWEEP_POINTS = 10_000
# A comma that could mark thousands, and one that can do nothing else: nobody lists 000 or 050.
_THOUSANDS = re.compile(r"[0-9],[0-9]{3}(?![0-9])")
_ONLY_THOUSANDS = re.compile(r"[0-9],0[0-9]{2}(?![0-9])")
_ADVICE = "Write numbers with a decimal point and no thousands marks, as in 1000,2500.5."


def value_in(text: str) -> float | str:
    """A number, or else the text as a formula."""
    if not text.strip():
        raise InputError("A value is missing.")
    if _ONLY_THOUSANDS.search(text):
        raise InputError(f"'{shortened(text)}' has a comma within a number. {_ADVICE}")
    try:
        number = float(text)
    except ValueError:
        return text.strip()
    return text if math.isnan(number) else number


def values_in(given: object) -> list[Any]:
    """The values of a list, of START:STOP:COUNT or of a,b,c."""
    if not isinstance(given, str):
        return [plain(each) for each in given] if isinstance(given, Iterable) else [given]
    if _ONLY_THOUSANDS.search(given):
        raise InputError(f"'{shortened(given)}' has a comma within a number, where it would part two values. {_ADVICE}")
    if ":" in given:
        return _evenly_spaced(given)
    return [value_in(item) for item in _items(given)]


def doubts_about(given: object, values: list[Any]) -> list[str]:
    """A warning if a list looks like numbers that were cut at their commas, as 1,500,2,500 and 0,5,1,5 do."""
    if not isinstance(given, str) or "," not in given or not all(isinstance(each, float) for each in values):
        return []
    is_ordered = len({one < other for one, other in pairwise(values)}) <= 1
    has_repeats = len(set(values)) < len(values)
    if not has_repeats and (is_ordered or not _THOUSANDS.search(given)):
        return []
    read = shortened("; ".join(map(figure, values)))
    return [f"'{shortened(given)}' was read as {counted(len(values), 'value')}: {read}. {_ADVICE}"]


def _items(text: str) -> list[str]:
    """The parts between the commas that stand outside all brackets."""
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += letter
    return items


def _evenly_spaced(text: str) -> list[float]:
    numbers = [Scope().number(part) for part in text.split(":")]
    count = numbers[-1]
    is_count = count.is_integer() and 1 <= count <= MOST_SWEEP_POINTS
    if len(numbers) != 3 or not np.isfinite(numbers).all() or not is_count:
        raise InputError(
            f"'{shortened(text)}' must be START:STOP:COUNT, with a whole COUNT from 1 to {MOST_SWEEP_POINTS:,}."
        )
    # Fourteen digits make 0.30000000000000004 the 0.3 that was meant.
    return [float(f"{value:.14g}") for value in np.linspace(numbers[0], numbers[1], int(count))]
