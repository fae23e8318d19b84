"""A programme as OED's ReinsInfo and ReinsScope tables."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpdesign.contracts.treaties import Quote, Treaty
from lpdesign.formulas.algebra import ZERO
from lpdesign.losses.years import RISK, YEAR
from lpdesign.problems.programme.oed import fields
from lpdesign.problems.programme.oed.reinsinfo import InfoRow
from lpdesign.problems.programme.oed.reinsscope import Filter, ReinsScope, scope_path
from lpdesign.reporting.document import Cells, Companion, Document, Origin, Section, Table
from lpdesign.reporting.shown import Shown, strict
from lpdesign.text import listing

# The fields that are always written, with their defaults. Oasis stops if it has no RiskLevel, though a blank serves.
_USUAL_ROW: Cells = {
    **dict.fromkeys(("ReinsNumber", "ReinsLayerNumber", "ReinsName")),
    "ReinsPeril": fields.ALL_PERILS,
    "CededPercent": 1,
    **dict.fromkeys(("OccLimit", "OccAttachment", "AggLimit", "AggAttachment"), 0.0),
    "PlacedPercent": None,
    "ReinsCurrency": "XXX",  # ISO 4217's code for no currency
    **dict.fromkeys(("InuringPriority", "ReinsType", "Reinstatement")),
    "ReinstatementCharge": "",
    "ReinsPremium": 0.0,
    "RiskLevel": None,
}
# The widths of ReinsName and ReinstatementCharge in the standard.
_LONGEST_NAME, _LONGEST_CHARGES = 30, 50
# A charge is rounded to fit its field, but to no fewer digits than a slip would have.
_CHARGE_DIGITS = range(15, 3, -1)

# A row of ReinsInfo, with its rows of ReinsScope.
Layer = tuple[Cells, Sequence[Filter]]


@dataclass(frozen=True, eq=False, repr=False)
class OedTables(Shown):
    """ReinsInfo and ReinsScope, which `report` writes as two .csv files. `warnings` say what they leave out."""

    info: Table
    scope: Table
    inputs: Sequence[Path]
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, layers: Sequence[Layer], inputs: Sequence[Path], warnings: Sequence[str]) -> "OedTables":
        """The tables of these layers. A scope is a ReinsNumber's, so a layer with another scope gets a new number."""
        info, scopes = list[Cells](), dict[Any, Sequence[Filter]]()
        taken = {row["ReinsNumber"] for row, _ in layers}
        spare = (number for number in range(1, 2 * len(layers) + 1) if number not in taken)
        positions = Counter[Any]()
        for row, filters in layers:
            number = row["ReinsNumber"] if scopes.get(row["ReinsNumber"], filters) == filters else next(spare)
            scopes[number] = filters
            positions[number] += 1
            info.append(_fitted(_USUAL_ROW | {"ReinsLayerNumber": positions[number]} | row | {"ReinsNumber": number}))
        scope = [[number, *map(each.get, fields.FILTERS)] for number, filters in scopes.items() for each in filters]
        return cls(
            Table.of(info) if info else Table(list(_USUAL_ROW), []),
            Table(["ReinsNumber", *fields.FILTERS], scope),
            inputs,
            warnings,
        )

    def to_dict(self) -> dict[str, Any]:
        tables = {"rows": self.info, "scope": self.scope}
        rows = {key: [dict(zip(t.columns, row, strict=True)) for row in t.rows] for key, t in tables.items()}
        return strict(rows | {"warnings": self.warnings})

    def document(self) -> Document:
        sections = [Section("Layers", [self.info]), Section("Scope", [self.scope])]
        origin, companion = Origin(inputs=self.inputs), Companion(self.scope, scope_path)
        return Document("OED ReinsInfo", "", "", "", sections, self.info, self.warnings, origin, companion=companion)


def layers_read(rows: Mapping[str, InfoRow], scope: ReinsScope | None, line_column: str) -> list[Layer]:
    """Treaties that came from OED are in force, so they go back as they came."""
    layers: list[Layer] = []
    for name, row in rows.items():
        filters = scope.filters[row.number] if scope and not row.lines else _filters(row.lines, line_column)
        layers.append(({"ReinsName": name, **row.as_standard()}, filters))
    return layers


def layers_bought(
    treaties: Sequence[tuple[Treaty, Mapping[str, Any]]], all_lines: tuple[str, ...], line_column: str
) -> Iterator[Layer]:
    """The layers that are bought, from each treaty and its figures. ReinsPremium is at 100%."""
    bought = [(treaty, figures["layers"]) for treaty, figures in treaties if figures["layers"]]
    for number, (treaty, layers) in enumerate(bought, 1):
        filters = _filters(() if treaty.lines == all_lines else treaty.lines, line_column)
        for position, layer in enumerate(layers, 1):
            name = treaty.name if len(layers) == 1 else f"{treaty.name}_{position}"
            yield {"ReinsNumber": number, "ReinsName": name, **_terms(treaty, layer)}, filters


def terms_left_out(treaties: Sequence[tuple[Treaty, Mapping[str, Any]]]) -> Iterator[str]:
    """A warning for each kind of term that is bought, and for which OED has no field."""
    bought = {treaty: len(figures["layers"]) for treaty, figures in treaties if figures["layers"]}
    lost = {
        "OED has no field for the commission of {}, which is left out.": [each for each in bought if each.commission],
        "OED has no field for the adjustment of {}, which is left out.": [
            each for each in bought if each.adjustment is not ZERO
        ],
        "OED cannot share one event limit among the layers of {}. Each has it whole, so they may recover more.": [
            each for each, layers in bought.items() if layers > 1 and each.event_limit < np.inf
        ],
    }
    return (warning.format(listing(each.name for each in own)) for warning, own in lost.items() if own)


def _filters(lines: Sequence[str], line_column: str) -> list[Filter]:
    """Lines are values of LOB, unless their column bears the name of another field. A blank row covers everything."""
    field = next((each for each in fields.FILTERS if each == fields.field_called(line_column)), "LOB")
    return [{field: line} for line in lines] or [{}]


def _terms(treaty: Treaty, layer: Mapping[str, Any]) -> Cells:
    quote = treaty.quote or Quote(layer["attachment"], layer["limit"])
    kind, occurrence = "CXL", (quote.attachment, quote.limit)
    annual = quote.annual_deductible, quote.annual_limit
    if treaty.basis == YEAR:
        kind, occurrence = "AXL", (0.0, np.inf)
        annual = quote.attachment + annual[0], min(quote.limit - annual[0], annual[1])
    if quote.is_quota_share and not quote.has_annual_terms and treaty.basis != YEAR:
        kind = "QS"
    of_risks: Cells = {}
    if treaty.basis == RISK:
        # A designed treaty's event limit is on what it pays, and OED's is at 100% of the layer.
        kind, occurrence = "PR", (0.0, treaty.event_limit / (1 if treaty.quote else layer["share"]))
        limit = np.nan_to_num(quote.limit, posinf=0.0)
        of_risks = {"RiskLimit": limit, "RiskAttachment": quote.attachment, "RiskLevel": "LOC"}
    charges = quote.reinstatements
    return {
        "OccLimit": np.nan_to_num(occurrence[1], posinf=0.0),
        "OccAttachment": occurrence[0],
        "AggLimit": np.nan_to_num(annual[1], posinf=0.0),
        "AggAttachment": annual[0],
        "PlacedPercent": layer["share"],
        "InuringPriority": treaty.order,
        "ReinsType": kind,
        "Reinstatement": None if charges is None else len(charges),
        "ReinstatementCharge": ";".join(f"{each:.15g}" for each in charges or ()),
        "ReinsPremium": layer["premium"] / layer["share"],
        **of_risks,
    }


def _fitted(row: Cells) -> Cells:
    """Text to the widths of its fields, and numbers to 15 digits, so that 0.48 is not 0.47999999999999987."""
    row = {field: float(f"{cell:.15g}") if isinstance(cell, float) else cell for field, cell in row.items()}
    name, charges = str(row["ReinsName"]), str(row["ReinstatementCharge"])
    return row | {"ReinsName": name[:_LONGEST_NAME].rstrip(), "ReinstatementCharge": _shortened_charges(charges)}


def _shortened_charges(text: str) -> str:
    """One number stands for charges that are all alike. A list too long for its field is rounded, but never cut."""
    charges = text.split(";")
    if len(set(charges)) == 1:
        return charges[0]
    rounded = (";".join(f"{float(each):.{digits}g}" for each in charges) for digits in _CHARGE_DIGITS)
    return next((each for each in rounded if len(each) <= _LONGEST_CHARGES), text)
