"""Checks on the keys and tables that users write."""

from collections.abc import Collection, Mapping
from typing import Any

from lpdesign.errors import InputError, located
from lpdesign.formulas.scope import Scope
from lpdesign.text import listing, shortened, suggestion

_TOP_LEVEL = (
    "title",
    "kind",
    "format",
    "minimize",
    "maximize",
    "subject_to",
    "utility",
    "control",
    "surplus",
    "insureds",
)


def table_of(given: Any, known: Collection[str] | None, name: str) -> dict[str, Any]:
    """A table with no key but the known ones."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{name} must be a table of keys and values, not {shortened(repr(given), 50)}.")
    for key in given:
        if (
            key in _TOP_LEVEL
            and name.startswith("[")
            and key not in (known or set(_TOP_LEVEL[:3]) | set(_TOP_LEVEL[6:]))
        ):
            raise InputError(f"'{key}' stands under {name}. Move it to the top of the file, above the first [table].")
        if known is not None and key not in known:
            raise InputError(f"'{key}' is not a key of {name}. {suggestion(key, known)}")
    return dict(given)


def text_of(given: Any, key: str, choices: Collection[str] | None = None) -> str:
    if not isinstance(given, str):
        raise InputError(f"{key} must be text in quotes, not {shortened(repr(given), 50)}.")
    if choices is not None and given not in choices:
        raise InputError(f"{key} cannot be '{shortened(given)}'. {suggestion(given, choices)}")
    return given


def list_of(given: Any) -> list[Any]:
    """A list, for which a single item may stand."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def number_of(given: Any, key: str, scope: Scope) -> float:
    with located(key):
        return scope.number(given)


def range_of(given: Any, key: str, scope: Scope, finite: bool = True) -> tuple[float, float]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"{key} must be a range such as [0, 1], not {shortened(repr(given), 50)}.")
    low, high = (number_of(end, key, scope) for end in given)
    if not low <= high or (finite and not abs(high - low) < float("inf")):
        raise InputError(
            f"{key} must run from a {'finite ' * finite}number to one no smaller, not [{low:g}, {high:g}]."
        )
    return low, high


def required(keys: Mapping[str, Any], *names: str) -> None:
    if missing := [name for name in names if name not in keys]:
        raise InputError(f"The model needs {listing(missing)}, at the top of the file.")
