"""The keys of a treaty, checked and read."""

import re
from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from lpdesign.contracts.treaties import Treaty
from lpdesign.errors import InputError, located
from lpdesign.formulas.scope import Scope
from lpdesign.losses.files import plain
from lpdesign.losses.years import OCCURRENCE, RISK, YEAR
from lpdesign.problems.keys import list_of, table_of, text_of
from lpdesign.problems.programme.sheet_headers import advice_on_rates, key_meant_by
from lpdesign.problems.programme.treaty_prices import with_prices
from lpdesign.problems.programme.treaty_terms import with_quote
from lpdesign.problems.programme.treaty_values import TreatyKeys
from lpdesign.text import sentences, shortened, suggestion

OF_QUOTES = ("reinstatements", "annual_deductible", "annual_limit", "share", "least_share")
_OF_LAYERS = ("attachment", "limit", "above")
_OF_PRICES = ("price", "rate_on_line", "rate_on_income", "minimum_premium", "commission", "adjustment")
KEYS = (
    *("lines", "basis", "order", "terms", *_OF_LAYERS, "event_limit", *_OF_PRICES),
    *("subject_to", "round_to", "share_step", *OF_QUOTES),
)

# No line is written to a finer share than this.
_FINEST_SHARE_STEP = 1e-4


def treaties_of(
    stated: Mapping[str, object], scope: Scope, place_of: Callable[[str], str], share_step: float | None
) -> list[Treaty]:
    """The treaties that these keys state, without their constraints. `share_step` serves those that give none."""
    found: dict[str, Treaty] = {}
    for name in _lowest_first(stated, place_of):
        with located(place_of(name)):
            keys = TreatyKeys(_known_keys(stated[name]), scope)
            found[name] = _treaty_of(name, keys, found.get(str(keys.given.get("above"))), share_step)
    return [found[name] for name in stated]


def _lowest_first(stated: Mapping[str, object], place_of: Callable[[str], str]) -> list[str]:
    """The names, each after that of the treaty that it stands above."""
    below: dict[str, list[str]] = {}
    for name, given in stated.items():
        with located(place_of(name)):
            keys = table_of(given, None, "a treaty")
            below[name] = [text_of(keys["above"], "above", stated)] if "above" in keys else []
    try:
        return list(TopologicalSorter(below).static_order())
    except CycleError as error:
        circle = " above ".join(error.args[1][::-1])
        raise InputError(
            f"The treaties stand above each other in a circle: {circle}. Give one an attachment."
        ) from None


def _treaty_of(name: str, keys: TreatyKeys, lower: Treaty | None, share_step: float | None) -> Treaty:
    """No lines stands for all of them. A treaty above another has by default that one's lines, basis and order."""
    usual = lower or Treaty(name, ())
    basis = text_of(keys.given.get("basis", usual.basis), "basis", (OCCURRENCE, YEAR, RISK))
    order = keys.number("order", usual.order)
    if order < 1 or order % 1:
        raise InputError(f"order must be a whole number from 1, not {order:g}.")
    if basis != RISK:
        keys.refuse(("event_limit",), 'a treaty on each risk, with basis = "risk"')
    is_quoted = any(key in keys for key in ("terms", *_OF_LAYERS))
    treaty = Treaty(
        name,
        _lines(keys) or usual.lines,
        basis,
        int(order),
        round_to=keys.number("round_to", 0, above_zero=True) or None,
        event_limit=keys.number("event_limit", np.inf, above_zero=True),
        share_step=share_step_of(keys) or (share_step if is_quoted else None),
    )
    if not is_quoted:
        keys.refuse(OF_QUOTES, "a quote, which has terms")
    return with_prices(with_quote(treaty, keys, lower) if is_quoted else treaty, keys)


def share_step_of(keys: TreatyKeys) -> float | None:
    """The step of a chosen share, if one is given."""
    step = keys.number("share_step", 0, above_zero=True)
    if step and not _FINEST_SHARE_STEP <= step <= 1:
        raise InputError(f"share_step must be from {_FINEST_SHARE_STEP:g} to 1, not {step:g}. Write 5% as 0.05.")
    return step or None


def _lines(keys: TreatyKeys) -> tuple[str, ...]:
    lines = list_of(keys.given.get("lines"))
    if "lines" in keys and not (lines and all(isinstance(each, str | int) for each in lines)):
        raise InputError('lines must name one line or more, as in ["property"]. Leave it out for all of them.')
    return tuple(map(str, lines))


def check_tower(upper: Treaty, lower: Treaty) -> None:
    """Raises unless a treaty sees the same loss as the one that it stands above."""
    for key in ("lines", "basis", "order"):
        if getattr(upper, key) != getattr(lower, key):
            raise InputError(f"It stands above {lower.name}, so it must have the same {key}. Leave out its own.")


def _known_keys(given: object) -> dict[str, object]:
    """A key is offered in place of an unknown one only if it means the same."""
    keys = table_of(given, None, "a treaty")
    for key in (each for each in keys if each not in KEYS):
        meant = key_meant_by(key)
        meant = "terms" if meant == "exhaustion" else meant
        choices = sentences(advice_on_rates(key), f"Choose from: {', '.join(KEYS)}.")
        hint = f"Did you mean '{meant}'?" if meant in KEYS else choices
        raise InputError(f"'{shortened(key)}' is not a key of a treaty. {hint}")
    return keys


def line_called(name: str, known: tuple[str, ...]) -> str | None:
    """The line of this name, or else the only one that differs from it just in case, spacing or leading zeros."""

    def loosely(text: str) -> str:
        return re.sub(r"^0+(?=\d+$)", "", plain(text))

    alike = [name] if name in known else [line for line in known if loosely(line) == loosely(name)]
    return alike[0] if len(alike) == 1 else None


def on_lines(treaty: Treaty, known: tuple[str, ...]) -> tuple[str, ...]:
    """A treaty's lines in the order of the known ones."""
    lines = {name: line_called(name, known) for name in treaty.lines}
    for name in (name for name, line in lines.items() if line is None):
        hint = "Give a percentage as share." if name.endswith("%") else suggestion(name, known)
        raise InputError(f"There is no line '{shortened(name)}' in the losses. {hint}")
    return tuple(line for line in known if line in lines.values()) or known
