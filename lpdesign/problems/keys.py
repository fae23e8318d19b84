"""Checks on the keys and tables that users write."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from lpdesign.errors import InputError, located
from lpdesign.formulas.scope import Scope
from lpdesign.text import listing, shortened, suggestion

# TOML puts a key under the last [table] above it, so these often land there by mistake. The second group could
# also be names of the user's own.
_ONLY_AT_THE_TOP = ("minimize", "maximize", "subject_to")
_USUALLY_AT_THE_TOP = ("title", "kind", "format", "utility", "control", "surplus", "insureds", "return_periods")
_LONGEST_PERIOD = 1_000_000


def _as_given(given: object) -> str:
    return shortened(repr(given), 50)


def table_of(given: object, known: Collection[str] | None, name: str) -> dict[str, Any]:
    """A table with no key but the known ones. If `known` is None, the user chooses the keys."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{name} must be a table of keys and values, not {_as_given(given)}.")
    for key in given:
        is_allowed = key not in _ONLY_AT_THE_TOP if known is None else key in known
        if not is_allowed and name.startswith("[") and key in _ONLY_AT_THE_TOP + _USUALLY_AT_THE_TOP:
            raise InputError(f"'{key}' stands under {name}. Move it to the top of the file, above the first [table].")
        if not is_allowed and known is not None:
            raise InputError(f"'{key}' is not a key of {name}. {suggestion(key, known)}")
    return dict(given)


def text_of(given: object, key: str, choices: Collection[str] | None = None) -> str:
    """Text, which must be one of the choices if there are any."""
    if not isinstance(given, str):
        raise InputError(f"{key} must be text in quotes, not {_as_given(given)}.")
    if choices is not None and given not in choices:
        raise InputError(f"{key} cannot be '{shortened(given)}'. {suggestion(given, choices)}")
    return given


def list_of(given: object) -> list[Any]:
    """A list, for which a single item may stand."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def plain(value: object) -> object:
    """A NumPy number as Python's own. Anything else stays as it is."""
    return value.item() if hasattr(value, "item") and getattr(value, "size", None) == 1 else value


def number_of(given: object, key: str, scope: Scope) -> float:
    """A number, given as one or as a formula of the definitions."""
    with located(key):
        return scope.number(given)


def range_of(given: object, key: str, scope: Scope, finite: bool = True) -> tuple[float, float]:
    """The two ends of a range, in order."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"{key} must be a range such as [0, 1], not {_as_given(given)}.")
    low, high = (number_of(end, key, scope) for end in given)
    if not low <= high or (finite and not math.isfinite(high - low)):
        number = "finite number" if finite else "number"
        raise InputError(f"{key} must run from a {number} to one no smaller, not [{low:g}, {high:g}].")
    return low, high


def return_periods_of(given: object) -> tuple[float, ...]:
    """The N of each "1 in N" at which reports give figures, in order."""
    periods = list_of(given.tolist() if hasattr(given, "tolist") else given)
    if not all(isinstance(each, Real) and 1 < float(each) <= _LONGEST_PERIOD for each in periods):
        raise InputError(
            f"return_periods must be numbers above 1 and at most {_LONGEST_PERIOD:,}, such as 100 and 250, "
            f"not {_as_given(given)}."
        )
    return tuple(sorted({float(each) for each in periods}))


def required(keys: Mapping[str, object], *names: str) -> None:
    """Refuse a model that lacks any of these keys."""
    if missing := [name for name in names if name not in keys]:
        raise InputError(f"The model needs {listing(missing)}, at the top of the file.")
