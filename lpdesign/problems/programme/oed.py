"""Treaties as an Open Exposure Data (OED) ReinsInfo table, both ways.

ReinsInfo does not say which lines a treaty covers, so a column `Lines` is added where that is not all of them.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lpdesign.contracts.treaties import Quote, Treaty
from lpdesign.errors import InputError, located
from lpdesign.losses.files import Cell, amount_of
from lpdesign.losses.years import YEAR
from lpdesign.problems.programme.sheet_cells import Rows, decimal_mark, name_in
from lpdesign.reporting.document import Cells, Table
from lpdesign.text import listing, shortened

REQUIRED = ("ReinsNumber", "ReinsPeril", "PlacedPercent", "ReinsCurrency", "InuringPriority", "ReinsType")
_NUMBERS = ("PlacedPercent", "CededPercent", "OccLimit", "OccAttachment", "AggLimit", "AggAttachment", "ReinsPremium")
_APPLIED = (*_NUMBERS, "ReinsLayerNumber", "ReinsName", "Reinstatement", "ReinstatementCharge", "Lines")
# These change no recovery, as long as the terms below have their defaults.
_IDLE = ("ReinsInceptionDate", "ReinsExpiryDate", "RiskLevel", "OEDVersion", "OriginalCurrency", "RateOfExchange")
# Terms that are not applied, with the values at which they change nothing.
_DEFAULTS: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("RiskLimit", "RiskAttachment", "OccFranchiseDed", "OccReverseFranchise"), (0,)),
    "DeemedPercentPlaced": (0,),
    "AggPeriod": (365, 366),
    "TreatyShare": (1,),
    "ReinsFXrate": (1,),
    "UseReinsDates": ("N",),
    "AttachmentBasis": ("LO",),
}
_FIELDS = {name.lower(): name for name in (*REQUIRED, *_APPLIED, *_IDLE, *_DEFAULTS)}
_PER_RISK = {"FAC": "facultative", "SS": "surplus share", "PR": "per risk"}
_ALL_PERILS, _NO_CURRENCY = "AA1", "XXX"


def is_reinsinfo(rows: Rows) -> bool:
    """Whether a table's headers are OED's."""
    return any(header.lower() in ("reinsnumber", "reinstype") for _, cells in rows for header in cells)


def treaties_in(rows: Rows, decimal: str | None) -> tuple[list[tuple[str, dict[str, Any]]], list[str]]:
    """Each row's name and keys, as a treaty in force; and what the reader should know."""
    decimal = decimal or decimal_mark(_numbers_in(rows))
    records = []
    currencies, perils = set[str](), set[str]()
    for line, cells in rows:
        with located(f"line {line}"):
            record = _Record(cells, decimal)
            keys = record.keys()
        records.append((record, keys))
        currencies.add(record.text("ReinsCurrency").upper())
        if "lines" not in keys:
            perils.add(record.text("ReinsPeril").upper())
    _refuse_several("ReinsCurrency", currencies, "Convert the amounts to one.")
    _refuse_several("ReinsPeril", perils, "Name each row's lines under Lines.")

    counts = Counter(record.name for record, _ in records)
    named = [(record.name if counts[record.name] == 1 else record.full_name, keys) for record, keys in records]
    unpriced = [name for name, keys in named if not keys["price"]]
    warnings = []
    if unpriced:
        warnings.append(f"ReinsPremium is missing or 0 for {listing(unpriced)}, so no premium is counted.")
    for peril in perils - {_ALL_PERILS}:
        warnings.append(f"All the losses are taken to be of the treaties' peril, {peril}.")
    return named, warnings


def _numbers_in(rows: Rows) -> Iterator[Cell]:
    for _, cells in rows:
        for header, cell in cells.items():
            if _FIELDS.get(header.lower()) in _NUMBERS:
                yield cell


def _refuse_several(field: str, values: set[str], advice: str) -> None:
    if len(values) > 1:
        raise InputError(f"{field} differs between rows ({listing(sorted(values))}), and is not applied. {advice}")


class _Record:
    def __init__(self, cells: Mapping[str, Cell], decimal: str | None) -> None:
        self._decimal = decimal
        for header in cells:
            if header.lower() not in _FIELDS:
                raise InputError(f"'{header}' is not a field of ReinsInfo that lpdesign applies. Remove the column.")
        self._cells = {_FIELDS[header.lower()]: cell for header, cell in cells.items()}
        for field in REQUIRED:
            if field not in self._cells:
                raise InputError(f"{field} is missing, and OED requires it.")
        kind = self.text("ReinsType").upper()
        if kind not in ("CXL", "AXL", "QS"):
            reason = f"A {_PER_RISK[kind]} treaty needs each risk's own loss. " if kind in _PER_RISK else ""
            raise InputError(f"ReinsType {kind} is not applied. {reason}lpdesign reads CXL, AXL and QS.")
        for field in self._cells.keys() & _DEFAULTS.keys():
            if (
                self.text(field).upper() not in _DEFAULTS[field]
                and amount_of(self._cells[field], decimal) not in _DEFAULTS[field]
            ):
                raise InputError(f"{field} is {self.text(field)}, a term that lpdesign does not apply.")

    def text(self, field: str) -> str:
        cell = self._cells.get(field, "")
        return f"{cell:.15g}" if isinstance(cell, float) else str(cell)

    def _number(self, field: str, default: float = 0.0) -> float:
        if field not in self._cells:
            return default
        return self._number_in(field, self._cells[field])

    def _number_in(self, field: str, cell: Cell) -> float:
        most, allowed = np.inf, "a number of at least 0"
        if field.endswith("Percent"):
            most, allowed = 1.0, "a share from 0 to 1"
        number = amount_of(cell, self._decimal)
        if number is None or number < 0 or number > most:
            raise InputError(f"{field} must be {allowed}, not '{shortened(str(cell))}'.")
        return number

    @property
    def name(self) -> str:
        return name_in(self.text("ReinsName")) or f"treaty_{self.text('ReinsNumber')}"

    @property
    def full_name(self) -> str:
        return f"{self.name}_{self.text('ReinsNumber')}_{self.text('ReinsLayerNumber') or 1}"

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
        keys["terms"] = f"{limit or np.inf:.17g} xs {attachment:.17g}"
        optional = {"annual_deductible": deductible, "annual_limit": most, "lines": self._lines()}
        keys |= {key: value for key, value in optional.items() if value}
        can_reinstate = limit and "basis" not in keys
        if self._number("Reinstatement") or ("Reinstatement" in self._cells and can_reinstate):
            keys["reinstatements"] = self._charges()
        return keys

    def _lines(self) -> list[str]:
        return [each.strip() for each in self.text("Lines").split(";") if each.strip()]

    def _charges(self) -> list[float]:
        count = self._number("Reinstatement")
        charges = [
            self._number_in("ReinstatementCharge", each)
            for each in (self.text("ReinstatementCharge") or "0").split(";")
        ]
        if count % 1 or count > 1000 or len(charges) not in (1, count):
            raise InputError(f"Reinstatement is {count:g}, but ReinstatementCharge has {len(charges)} charges.")
        return charges * int(count) if len(charges) == 1 else charges


def reinsinfo(treaties: Sequence[tuple[Treaty, Mapping[str, Any]]], all_lines: tuple[str, ...]) -> Table:
    """A row for each layer that is bought, from each treaty and its figures. ReinsPremium is at 100%."""
    rows = [
        _without_noise(_row(number, position, name, treaty, quote, layer))
        | ({} if treaty.lines == all_lines else {"Lines": ";".join(treaty.lines)})
        for number, (treaty, figures) in enumerate((each for each in treaties if each[1]["layers"]), 1)
        for position, (name, quote, layer) in enumerate(_layers(treaty, figures["layers"]), 1)
    ]
    return Table.of(rows) if rows else Table(REQUIRED, [])


def _without_noise(row: Cells) -> Cells:
    """Numbers to the 15 digits that a spreadsheet keeps, so that a share of 0.48 is not 0.47999999999999987."""
    return {field: float(f"{cell:.15g}") if isinstance(cell, float) else cell for field, cell in row.items()}


def _layers(treaty: Treaty, layers: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, Quote, Mapping[str, Any]]]:
    for position, layer in enumerate(layers, 1):
        name = treaty.name if len(layers) == 1 else f"{treaty.name}_{position}"
        yield name, treaty.quote or Quote(layer["attachment"], layer["limit"]), layer


def _row(number: int, position: int, name: str, treaty: Treaty, quote: Quote, layer: Mapping[str, Any]) -> Cells:
    kind, occurrence = "CXL", (quote.attachment, quote.limit)
    annual = quote.annual_deductible, quote.annual_limit
    if treaty.basis == YEAR:
        kind, occurrence = "AXL", (0.0, np.inf)
        annual = quote.attachment + annual[0], min(quote.limit - annual[0], annual[1])
    if quote.is_quota_share and not quote.has_annual_terms and treaty.basis != YEAR:
        kind = "QS"
    charges = quote.reinstatements
    return {
        "ReinsNumber": number,
        "ReinsLayerNumber": position,
        "ReinsName": name,
        "ReinsPeril": _ALL_PERILS,
        "CededPercent": 1,
        "OccLimit": np.nan_to_num(occurrence[1], posinf=0.0),
        "OccAttachment": occurrence[0],
        "AggLimit": np.nan_to_num(annual[1], posinf=0.0),
        "AggAttachment": annual[0],
        "PlacedPercent": layer["share"],
        "ReinsCurrency": _NO_CURRENCY,
        "InuringPriority": treaty.order,
        "ReinsType": kind,
        "Reinstatement": None if charges is None else len(charges),
        "ReinstatementCharge": ";".join(f"{each:.15g}" for each in charges or ()),
        "ReinsPremium": layer["premium"] / layer["share"],
    }
