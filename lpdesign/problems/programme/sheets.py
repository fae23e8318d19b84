"""Treaties from a table with a row for each, as a broker's sheet has them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError, located
from lpdesign.losses.files import Cell, Frame, Table, frame_of, read_table
from lpdesign.losses.files.block import named_cells
from lpdesign.losses.files.cells import is_amount, is_blank, is_currency, is_scale, scale_in, text_of
from lpdesign.problems import keys as checked
from lpdesign.problems.programme import oed, sheet_cells
from lpdesign.problems.programme.sheet_cells import ENDLESS, Rows, number_in
from lpdesign.problems.programme.treaty_keys import KEYS
from lpdesign.text import shortened, suggestion

_SYNONYMS = {
    **dict.fromkeys(("treaty", "layer"), "name"),
    **dict.fromkeys(("excess", "retention"), "attachment"),
    "line": "lines",
    "rol": "rate_on_line",
    "premium": "price",
    "aad": "annual_deductible",
    "aal": "annual_limit",
}
# Columns that hold no term. Any other that is not known is refused, since it may hold one.
_REMARKS = ("note", "notes", "comment", "comments", "remarks", "description", "broker", "reinsurer", "market")
_COLUMNS = ("name", *KEYS, "limit", "attachment")
_HEADERS = (*_COLUMNS, *_SYNONYMS, *oed.REQUIRED)
_PRICES = ("price", "rate_on_line")
# In these columns, a dash or n/a can only mean that there is no such term.
_OPTIONAL = ("round_to", "annual_deductible", "annual_limit", "least_share", *_PRICES)
_WITH_AMOUNTS = (*_OPTIONAL, "terms", "limit", "attachment")
_UNIT = re.compile(r"[\s_]*(?:[(\[]([^()\[\]]*)[)\]]|(%))\s*$")
# Sums of limits, attachments and prices would pass for one more quote.
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?\W*|sum\W*", re.IGNORECASE)
_TEXTS = {"decimal": (".", ","), "separator": None, "encoding": None}


@dataclass(frozen=True, eq=False)
class Sheet:
    """The treaties of a table as the keys of a model file. `lines` holds the line of the file that each stands on."""

    path: Path | None
    treaties: Mapping[str, Mapping[str, Any]]
    lines: Mapping[str, int]
    checksum: str
    warnings: tuple[str, ...] = ()

    def place_of(self, name: str) -> str:
        """Where a treaty was stated, for an error."""
        return f"{self.path.name if self.path else 'treaties'}, line {self.lines[name]} ({name})"


def is_sheet(treaties: Any) -> bool:
    """Whether a model's treaties are still to be read. A treaty that is called file has a table of keys."""
    if isinstance(treaties, Mapping):
        return not isinstance(treaties.get("file", {}), Mapping)
    return not isinstance(treaties, Sheet)


def read_sheet(given: Any, folder: Path = Path()) -> Sheet:
    """The treaties in a file or a data frame, which may also be an OED ReinsInfo table.

    `given` may also be a table with `file`, and those keys of [loss] that say how to read it.
    """
    with located("treaties"):
        keys = _reading_keys(given if isinstance(given, Mapping) else {"file": given})
    source = keys["file"]
    path = folder / Path(source).expanduser() if isinstance(source, str | PathLike) else None
    with located(str(source) if path else "treaties"):
        table = _table_in(path or frame_of(source), keys)
        rows = named_cells(table)
        if not rows:
            raise InputError("It has no treaty.")
        reader = oed.treaties_in if oed.is_reinsinfo(rows) else _treaties_in
        named, warnings = reader(rows, table.decimal)
        lines: dict[str, int] = {}
        for (line, _), (name, _) in zip(rows, named, strict=True):
            if lines.setdefault(name, line) != line:
                raise InputError(f"Lines {lines[name]} and {line} are both called '{name}'. Give each its own name.")
    return Sheet(path, dict(named), lines, table.checksum, (*warnings, *_scales_not_applied(table)))


def _reading_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    keys = checked.table_of(given, ("file", "sheet", "rows", *_TEXTS), "a sheet of treaties")
    for key in keys.keys() & _TEXTS.keys():
        checked.text_of(keys[key], key, _TEXTS[key])
    if not isinstance(keys.get("sheet", 1), str | int):
        raise InputError("sheet must be a name in quotes or a position from 1.")
    match keys.get("rows", [1, 1]):
        case [int(first), int(last)] if 1 <= first <= last:
            return keys
    raise InputError("rows must be the first and last line of the treaties, as in [5, 12].")


def _table_in(source: Path | Frame, keys: Mapping[str, Any]) -> Table:
    """Lists in the cells may make their mark pass for the separator. The right one parts the header into its names."""
    table = read_table(source, keys, _HEADERS)
    if "separator" in keys or any(map(table.has, _HEADERS)):
        return table
    for separator in ",;\t":
        with suppress(InputError):
            other = read_table(source, {**keys, "separator": separator}, _HEADERS)
            if any(map(other.has, _HEADERS)):
                return other
    return table


def _scales_not_applied(table: Table) -> Iterator[str]:
    """A warning if a title or a row of units says that amounts are in thousands or the like."""
    assert table.header is not None
    titles = [row for row in table.head if row.line < table.header.main.line]
    for row in (*titles, *table.header.below):
        scales = (text_of(cell) if is_scale(cell) else scale_in(cell) for cell in row.cells)
        if scale := next(filter(None, scales), None):
            yield (
                f"The treaties' amounts are said to be in {scale} ({table.grid.unit} {row.line}). They are taken as "
                "they are written, so the losses must be in the same unit."
            )


def _key_and_unit(header: str) -> tuple[str, str]:
    """A header may end in a percent sign or a currency."""
    match = _UNIT.search(header)
    unit = (match[1] or match[2] or "") if match else ""
    if match and (unit == "%" or is_currency(unit)):
        header = header[: match.start()]
    key = re.sub(r"[\s-]+", "_", header.strip().lower())
    return _SYNONYMS.get(key, key), unit


def _treaties_in(rows: Rows, decimal: str | None) -> tuple[list[tuple[str, dict[str, Any]]], list[str]]:
    filled = [(*_key_and_unit(header), cell) for _, cells in rows for header, cell in cells.items()]
    amounts = [each for key, _, cell in filled if key in _WITH_AMOUNTS for each in sheet_cells.amounts_in(cell)]
    sheet_cells.check_one_currency([*amounts, *(f"1 {unit}" for _, unit, _ in filled)])
    decimal = decimal or sheet_cells.decimal_mark(amounts)
    return [_named_keys(line, cells, decimal) for line, cells in rows], []


def _named_keys(line: int, cells: Mapping[str, Cell], decimal: str | None) -> tuple[str, dict[str, Any]]:
    """The name of a row's treaty, and its keys as a model file would give them."""
    keys = _keys_in(line, cells, decimal)
    with located(f"line {line}"):
        if "name" not in keys:
            raise InputError("The treaty has no name. The table needs a column called name.")
        if _TOTAL.fullmatch(keys["name"]):
            raise InputError(f"'{keys['name']}' may add up other rows. Leave it out with rows, or rename it.")
        _join_terms(keys)
    return keys.pop("name"), keys


def _keys_in(line: int, cells: Mapping[str, Cell], decimal: str | None) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for header, cell in cells.items():
        key, unit = _key_and_unit(header)
        if key in _REMARKS:
            continue
        if key not in _COLUMNS or key in keys:
            hint = "Another column says the same." if key in keys else suggestion(key, _COLUMNS)
            raise InputError(f"The column '{header}' is not a term that lpdesign applies. {hint}")
        with located(f"line {line}, {header}"):
            if unit == "%" and "%" not in str(cell) and not is_blank(cell):
                cell = _as_percentage(cell, decimal)
            keys[key] = _value(key, cell, decimal)
    return {key: value for key, value in keys.items() if value is not None}


def _as_percentage(cell: Cell, decimal: str | None) -> str:
    """Under a header with a percent sign, a number of at most 1 could be a fraction that is shown as a percentage."""
    number = number_in(cell, decimal)
    if 0 < number <= 1:
        raise InputError(f"{number:g} could be {number:g}% or {100 * number:g}%. Take the % out of the header.")
    return f"{number!r}%".replace(".", decimal or ".")


def _join_terms(keys: dict[str, Any]) -> None:
    """A limit and an attachment in columns of their own are the terms. Only a row with a price formula needs none."""
    layer = [keys.pop(key) for key in ("limit", "attachment") if key in keys]
    if len(layer) == 2 and "terms" not in keys:
        keys["terms"] = " xs ".join(map(text_of, layer))
        return
    has_price_formula = not all(is_amount(keys.get(key, 0.0)) for key in _PRICES)
    if layer or not ("terms" in keys or has_price_formula):
        raise InputError(
            f"'{shortened(keys['name'])}' needs either terms, or both a limit and an attachment. If it is no treaty, "
            "remove it, or leave it out with rows."
        )


def _value(key: str, cell: Cell, decimal: str | None) -> Any:
    text = text_of(cell)
    if key in _OPTIONAL and is_blank(cell):
        return None
    match key:
        case "name":
            return sheet_cells.name_in(text)
        case "terms":
            return sheet_cells.terms_in(text, decimal)
        case "basis":
            return text.lower()
        case "lines":
            return None if text.lower() == "all" else sheet_cells.items_in(text, r"[;,+|]")
        case "subject_to":
            return sheet_cells.items_in(text, ";")
        case "reinstatements":
            return sheet_cells.reinstatements_in(cell, decimal)
        case "share":
            return sheet_cells.share_in(cell, decimal)
    if text.lower() in ENDLESS:
        return float("inf")
    if key in _PRICES or is_amount(cell):
        return sheet_cells.as_formula(cell, decimal)
    return number_in(cell, decimal)
