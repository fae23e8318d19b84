"""The rows of an OED ReinsInfo table, read as treaties in force."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lpdesign.errors import InputError, located
from lpdesign.losses.files import Cell, amount_of
from lpdesign.losses.files.cells import is_amount, is_blank
from lpdesign.losses.years import RISK, YEAR
from lpdesign.problems.programme.oed import fields
from lpdesign.problems.programme.sheet_cells import Rows, decimal_mark, name_in
from lpdesign.text import listing, shortened

_BY_RISK = {"FAC": "facultative", "SS": "surplus share"}
_TYPES = ("CXL", "AXL", "QS", "PR")
_CODES = ("ReinsPeril", "ReinsCurrency", "ReinsType")
_COUNTS = ("ReinsLayerNumber", "InuringPriority", "Reinstatement")
_NUMERIC = (*fields.AMOUNTS, *_COUNTS, "RateOfExchange", *fields.NOT_APPLIED, *fields.INERT)


def is_reinsinfo(rows: Rows) -> bool:
    """Whether a table's headers are OED's. A quote sheet may have a "Reinsurance type" too."""
    headers = {header for _, cells in rows for header in cells}
    return any(fields.field_called(each) == "ReinsNumber" or each.lower() == "reinstype" for each in headers)


class InfoRow:
    """One row of ReinsInfo. Any term in it that would change a recovery is applied or refused."""

    def __init__(self, cells: Mapping[str, Cell], decimal: str | None) -> None:
        self._decimal = decimal
        self._cells = fields.by_field(cells, fields.OF_REINSINFO, "ReinsInfo")
        for field in fields.REQUIRED:
            if field not in self._cells:
                raise InputError(f"{field} is missing, and OED requires it.")
        kind = self.text("ReinsType").upper()
        if kind not in _TYPES:
            reason = f"A {_BY_RISK[kind]} treaty has terms of its own for each risk. " if kind in _BY_RISK else ""
            raise InputError(f"ReinsType {kind} is not applied. {reason}lpdesign reads {listing(_TYPES)}.")
        self.is_on_each_risk = kind == "PR" or (kind == "QS" and self._amount("RiskLimit") > 0)
        unused = ["OccAttachment" if self.is_on_each_risk else "RiskLimit", *["RiskAttachment"] * (kind != "PR")]
        for field in self.departures_from(dict.fromkeys(unused, (0,))):
            raise InputError(f"{field} is {self.text(field)}, a term that lpdesign does not apply to this {kind}.")
        for field in filter(self._takes_effect, self.departures_from(fields.NOT_APPLIED)):
            raise InputError(f"{field} is {self.text(field)}, a term that lpdesign does not apply.")

    def departures_from(self, defaults: Mapping[str, tuple[Cell, ...]]) -> Iterator[str]:
        """Those of these fields that hold something other than their defaults."""
        for field, usual in defaults.items():
            cell = self._cells.get(field, "")
            is_usual = is_blank(cell) or self.text(field).upper() in usual or amount_of(cell, self._decimal) in usual
            if not is_usual:
                yield field

    def _takes_effect(self, field: str) -> bool:
        """A period matters only to annual terms, and the use of dates only if there are some."""
        if field == "AggPeriod":
            keys = self.keys()
            return bool(
                keys.get("basis") == YEAR or keys.keys() & {"annual_deductible", "annual_limit", "reinstatements"}
            )
        return field != "UseReinsDates" or any(map(self.text, fields.DATES))

    def text(self, field: str) -> str:
        """A field as it is written. It is empty if the row has none."""
        return fields.text_in(self._cells.get(field, ""))

    def as_standard(self) -> dict[str, Cell]:
        """The row's own OED fields, with numbers and codes as the standard has them."""
        row: dict[str, Cell] = {}
        for field, cell in self._cells.items():
            if field in _NUMERIC and is_amount(cell):
                number = self._number(field)
                row[field] = number if field in fields.AMOUNTS or number % 1 else int(number)
            elif field != fields.LINES and not is_blank(cell):
                row[field] = "".join(self.text(field).upper().split()) if field in _CODES else fields.code_in(cell)
        charges = self._stated_charges() if all(map(is_amount, self.text("ReinstatementCharge").split(";"))) else []
        row["ReinstatementCharge"] = ";".join(f"{each:.15g}" for each in charges)
        return row | {"ReinsNumber": int(self.number) if self.number.isdecimal() else self.number}

    def _number(self, field: str, default: float = 0.0) -> float:
        if field not in self._cells:
            return default
        return self._number_in(field, self._cells[field])

    def _amount(self, field: str) -> float:
        """A limit or an attachment, for which a dash is 0."""
        return 0.0 if is_blank(self._cells.get(field, "")) else self._number(field)

    def _number_in(self, field: str, cell: Cell) -> float:
        most, allowed = np.inf, "a number of at least 0"
        if field.endswith("Percent"):
            most, allowed = 1.0, "a share from 0 to 1"
        number = amount_of(cell, self._decimal)
        if number is None or number < 0 or number > most:
            raise InputError(f"{field} must be {allowed}, not '{shortened(str(cell))}'.")
        return number

    @property
    def number(self) -> str:
        """The ReinsNumber, by which ReinsScope knows it."""
        return fields.reins_number_in(self._cells["ReinsNumber"])

    @property
    def name(self) -> str:
        return name_in(self.text("ReinsName")) or f"treaty_{self.number}"

    @property
    def full_name(self) -> str:
        return f"{self.name}_{self.number}_{self.text('ReinsLayerNumber') or 1}"

    def keys(self) -> dict[str, Any]:
        """Terms apply to the ceded part of a loss, which is that part of terms that are as much larger."""
        ceded = self._number("CededPercent", 1.0)
        scale = ceded or 1.0
        attachment, limit, deductible, most = (
            self._number(field) / scale for field in ("OccAttachment", "OccLimit", "AggAttachment", "AggLimit")
        )
        keys: dict[str, Any] = {
            "order": self._number("InuringPriority"),
            "share": ceded * self._number("PlacedPercent"),
            "price": self._number("ReinsPremium") / scale,
        }
        if self.text("ReinsType").upper() == "AXL" and not (attachment or limit):
            attachment, limit, deductible, most = deductible, most, 0.0, 0.0
            keys["basis"] = YEAR
        event_limit = 0.0
        if self.is_on_each_risk:
            event_limit, keys["basis"] = limit, RISK
            attachment, limit = self._amount("RiskAttachment") / scale, self._amount("RiskLimit") / scale
        keys["terms"] = f"{limit or np.inf:.17g} xs {attachment:.17g}"
        optional = {
            "annual_deductible": deductible,
            "annual_limit": most,
            "event_limit": event_limit,
            "lines": self.lines,
        }
        keys |= {key: value for key, value in optional.items() if value}
        # With no limit there is nothing to reinstate, though OED's own examples give a quota share 99 reinstatements.
        can_reinstate = keys.get("basis") != YEAR or self._number("Reinstatement")
        if limit and "Reinstatement" in self._cells and can_reinstate:
            keys["reinstatements"] = self._charges()
        return keys

    @property
    def lines(self) -> list[str]:
        """Those that the column Lines names."""
        return [each.strip() for each in self.text(fields.LINES).split(";") if each.strip()]

    def _charges(self) -> list[float]:
        count = self._number("Reinstatement")
        charges = self._stated_charges()
        if count % 1 or count > 1000 or len(charges) not in (1, count):
            raise InputError(f"Reinstatement is {count:g}, but ReinstatementCharge has {len(charges)} charges.")
        return charges * int(count) if len(charges) == 1 else charges

    def _stated_charges(self) -> list[float]:
        cell = self._cells.get("ReinstatementCharge", "0")
        items = cell.split(";") if isinstance(cell, str) else [cell]
        return [self._number_in("ReinstatementCharge", each) for each in items]


def rows_in(rows: Rows, decimal: str | None) -> tuple[list[tuple[str, InfoRow]], list[str]]:
    """Each row with the name of its treaty; and what the reader should know."""
    amounts = (
        cell for _, cells in rows for header, cell in cells.items() if fields.field_called(header) in fields.AMOUNTS
    )
    decimal = decimal or decimal_mark(amounts)
    read, prices = [], []
    for line, cells in rows:
        with located(f"line {line}"):
            read.append(InfoRow(cells, decimal))
            prices.append(read[-1].keys()["price"])
    _check_one_currency(read)
    warnings = _risk_level_warnings(read)
    counts = Counter(row.name for row in read)
    named = [(row.name if counts[row.name] == 1 else row.full_name, row) for row in read]
    if unpriced := [name for (name, _), price in zip(named, prices, strict=True) if not price]:
        warnings.append(f"ReinsPremium is missing or 0 for {listing(unpriced)}, so no premium is counted.")
    if inert := sorted({field for row in read for field in row.departures_from(fields.INERT)}):
        warnings.append(f"As in Oasis, no recovery is changed by {listing(inert, 'or')}.")
    return named, warnings


def _check_one_currency(read: list[InfoRow]) -> None:
    currencies = sorted({row.text("ReinsCurrency").upper() for row in read})
    if len(currencies) > 1:
        raise InputError(
            f"ReinsCurrency differs between rows ({listing(currencies)}), and is not applied. Convert the amounts to "
            "one."
        )


def _risk_level_warnings(read: list[InfoRow]) -> list[str]:
    """What a row of the losses is taken for. Treaties on each risk must agree on that."""
    levels = sorted({row.text("RiskLevel").upper() for row in read if row.is_on_each_risk} - {""})
    if len(levels) > 1:
        raise InputError(f"RiskLevel differs between rows ({listing(levels)}), but a row of the losses is one risk.")
    return [f"Each row of the losses is taken for one risk at the RiskLevel {level}." for level in levels]
