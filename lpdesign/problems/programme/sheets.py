"""Treaties from a table with a row for each, as a broker's sheet has them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError, located
from lpdesign.losses.files import Cell, amount_of, frame_of, named_rows
from lpdesign.problems.programme import oed
from lpdesign.problems.programme.treaty_keys import KEYS
from lpdesign.text import shortened, suggestion

_SYNONYMS = {
    "treaty": "name",
    "line": "lines",
    "rol": "rate_on_line",
    "premium": "price",
    "aad": "annual_deductible",
    "aal": "annual_limit",
    "excess": "attachment",
}
# Columns that hold no term. Any other that is not known is refused, since it may hold one.
_REMARKS = ("note", "notes", "comment", "comments", "description", "broker", "reinsurer", "market")
_COLUMNS = ("name", *KEYS, "limit", "attachment")
_AMOUNTS = ("order", "round_to", "annual_deductible", "annual_limit", "least_share", "limit", "attachment")
_IN_PERCENT = re.compile(r"[\s_]*(\(%\)|\[%\]|%)\s*$")
_NONE, _ENDLESS = ("none", "nil", "no", "[]"), ("unlimited", "unlimited free", "inf")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The treaties of a table as the keys of a model file. `lines` holds the line of the file that each stands on."""

    path: Path | None
    treaties: Mapping[str, Mapping[str, Any]]
    lines: Mapping[str, int]
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "; ".join(
            f"{name}: {', '.join(f'{k} = {v}' for k, v in keys.items())}" for name, keys in self.treaties.items()
        )

    def place_of(self, name: str) -> str:
        """Where a treaty was stated, for an error."""
        return f"{self.path.name if self.path else 'treaties'}, line {self.lines[name]} ({name})"


def read_sheet(source: Any, folder: Path = Path()) -> Sheet:
    """The treaties in a file or a data frame, which may also be an OED ReinsInfo table."""
    path = folder / Path(source).expanduser() if isinstance(source, str | PathLike) else None
    with located(str(source) if path else "treaties"):
        rows = named_rows(path or frame_of(source), (*_COLUMNS, *oed.REQUIRED))
        if not rows:
            raise InputError("It has no treaty.")
        if oed.is_reinsinfo(rows):
            named, warnings = oed.treaties_in(rows)
        else:
            decimal = _decimal_mark(rows)
            named, warnings = [_named_keys(line, cells, decimal) for line, cells in rows], []
        lines: dict[str, int] = {}
        for (line, _), (name, _) in zip(rows, named, strict=True):
            if lines.setdefault(name, line) != line:
                raise InputError(f"Lines {lines[name]} and {line} are both called '{name}'. Give each its own name.")
    return Sheet(path, dict(named), lines, tuple(warnings))


def _key_of(header: str) -> str:
    key = re.sub(r"[\s-]+", "_", _IN_PERCENT.sub("", header).strip().lower())
    return _SYNONYMS.get(key, key)


def _decimal_mark(rows: Sequence[tuple[int, Mapping[str, Cell]]]) -> str | None:
    """The mark that some single number shows to be the decimal one, if any does."""
    numeric = (*_AMOUNTS, "price", "rate_on_line")
    texts = [cell for _, cells in rows for header, cell in cells.items() if _key_of(header) in numeric]
    for mark in ",.":
        shows = re.compile(rf"0\{mark}\d+\s*%?|\d+\{mark}\d{{1,2}}\s*%?")
        if any(isinstance(text, str) and shows.fullmatch(text) for text in texts):
            return mark
    return None


def _named_keys(line: int, cells: Mapping[str, Cell], decimal: str | None) -> tuple[str, dict[str, Any]]:
    keys: dict[str, Any] = {}
    for header, cell in cells.items():
        key = _key_of(header)
        if key in _REMARKS:
            continue
        if key not in _COLUMNS or key in keys:
            hint = "Another column says the same." if key in keys else suggestion(key, _COLUMNS)
            raise InputError(f"The column '{header}' is not a term that lpdesign applies. {hint}")
        with located(f"line {line}, {header}"):
            is_bare = bool(_IN_PERCENT.search(header)) and "%" not in str(cell)
            keys[key] = _value(key, _as_percentage(cell, decimal) if is_bare else cell, decimal)
    keys = {key: value for key, value in keys.items() if value is not None}
    with located(f"line {line}"):
        if "name" not in keys:
            raise InputError("The treaty has no name. The table needs a column called name.")
        _join_terms(keys)
    return keys.pop("name"), keys


def _as_percentage(cell: Cell, decimal: str | None) -> str:
    """Under a header with a percent sign, a number of at most 1 could be a fraction that is shown as a percentage."""
    number = _number(cell, decimal)
    if 0 < number <= 1:
        raise InputError(f"{number:g} could be {number:g}% or {100 * number:g}%. Take the % out of the header.")
    return f"{number!r}%".replace(".", decimal or ".")


def _join_terms(keys: dict[str, Any]) -> None:
    """A limit and an attachment in columns of their own are the terms."""
    if keys.keys().isdisjoint({"limit", "attachment"}):
        return
    if "terms" in keys or not keys.keys() >= {"limit", "attachment"}:
        raise InputError("Give either terms, or both a limit and an attachment.")
    keys["terms"] = f"{keys.pop('limit'):.15g} xs {keys.pop('attachment'):.15g}"


def _value(key: str, cell: Cell, decimal: str | None) -> Any:
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    match key:
        case "name" | "terms":
            return text
        case "basis":
            return text.lower()
        case "lines":
            return None if text.lower() == "all" else _items(text, r"[;,+|]")
        case "subject_to":
            return _items(text, ";")
        case "reinstatements":
            return _reinstatements(cell, text.lower(), decimal)
        case "share":
            return _share(cell, text, decimal)
        case "price" | "rate_on_line":
            number = amount_of(cell, decimal)
            return text if number is None else f"{100 * number:.15g}%" if "%" in text else number
    return float("inf") if text.lower() in _ENDLESS else _number(cell, decimal)


def _number(cell: Cell, decimal: str | None) -> float:
    number = amount_of(cell, decimal)
    if number is None:
        raise InputError(f"'{shortened(str(cell))}' is not a number.")
    return number


def _items(text: str, separators: str) -> list[str]:
    items = re.split(separators, text.strip().removeprefix("[").removesuffix("]"))
    return [each.strip(" '\"") for each in items if each.strip()]


def _numbers(text: str, decimal: str | None) -> list[str]:
    """The items of a list of numbers. A comma parts them unless it is the decimal mark."""
    is_decimal = decimal == "," or ";" in text
    if decimal is None and re.fullmatch(r"0,\d+", text):
        raise InputError(f"'{text}' could be one number or two. Part numbers with a semicolon, or use a decimal point.")
    return _items(text, r"[;|/]|,\s" if is_decimal else r"[;|/,]|(?<=[\d%])\s+(?=\d)")


def _share(cell: Cell, text: str, decimal: str | None) -> Any:
    if not isinstance(cell, str):
        return _number(cell, decimal)
    ends = _numbers(re.sub(r"(?<=[\d%])\s*(-|\u2013|to|\.\.)\s*(?=\d)", "; ", text), decimal)
    if "%" in ends[-1]:
        ends = [each if "%" in each else f"{each}%" for each in ends]
    return [_number(each, decimal) for each in ends]


def _reinstatements(cell: Cell, text: str, decimal: str | None) -> list[float] | None:
    """The cost of each. The market's "2 @ 100%" and "1 free" are read too."""
    if text in _NONE or text in _ENDLESS:
        return [] if text in _NONE else None
    items = _numbers(text, decimal) if isinstance(cell, str) else [text]
    if len(items) == 1 and not text.startswith("[") and re.fullmatch(r"0|[2-9]|\d\d+", text):
        raise InputError(
            f'\'{text}\' could be the number of reinstatements or the cost of one. Write none, "1 free", or "2 @ 100%".'
        )
    costs = []
    for item in items:
        counted = re.fullmatch(r"(\d{1,2})\s*(?:@|at|x|(?=free))\s*(.+)", item)
        count, cost = (int(counted[1]), counted[2]) if counted else (1, item)
        costs += count * [0.0 if cost == "free" else _number(cost, decimal if isinstance(cell, str) else ".")]
    return costs
