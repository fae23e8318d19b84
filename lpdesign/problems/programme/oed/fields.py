"""The fields of OED's reinsurance tables, and its codes for perils."""

import difflib
import re
from collections.abc import Collection, Mapping

from lpdesign.errors import InputError
from lpdesign.losses.files import Cell, plain
from lpdesign.losses.files.cells import written
from lpdesign.problems.programme.sheet_headers import MISSPELT, Holds, heading_of

REQUIRED = ("ReinsNumber", "ReinsPeril", "PlacedPercent", "ReinsCurrency", "InuringPriority", "ReinsType")
AMOUNTS = (
    *("PlacedPercent", "CededPercent", "ReinsPremium"),
    *("RiskLimit", "RiskAttachment", "OccLimit", "OccAttachment", "AggLimit", "AggAttachment"),
)
DATES = ("ReinsInceptionDate", "ReinsExpiryDate")
# Terms that are not applied, with the values at which they change nothing.
NOT_APPLIED: dict[str, tuple[Cell, ...]] = {
    **dict.fromkeys(("OccFranchiseDed", "OccReverseFranchise"), (0,)),
    "AggPeriod": (365, 366),
    "UseReinsDates": ("N",),
    "AttachmentBasis": ("LO",),
}
# Terms that Oasis does not apply either, with their defaults.
INERT: dict[str, tuple[Cell, ...]] = {"DeemedPercentPlaced": (0,), "TreatyShare": (1,), "ReinsFXrate": (1,)}
_DESCRIPTIVE = ("RiskLevel", "OEDVersion", "OriginalCurrency", "RateOfExchange")
# No field of OED. The first release wrote a treaty's lines under it, and such files are still read.
LINES = "Lines"
OF_REINSINFO = (
    *REQUIRED,
    *AMOUNTS,
    *("ReinsLayerNumber", "ReinsName", "Reinstatement", "ReinstatementCharge", LINES),
    *(*DATES, *NOT_APPLIED, *INERT, *_DESCRIPTIVE),
)
# A row of ReinsScope covers the losses that match all of these that it fills.
FILTERS = (
    *("PortNumber", "AccNumber", "PolNumber", "LocGroup", "LocNumber"),
    *("CedantName", "ProducerName", "LOB", "CountryCode", "ReinsTag"),
)
OF_REINSSCOPE = ("ReinsNumber", *FILTERS, "CededPercent", *_DESCRIPTIVE)

# Early files, and people, write out the words that OED now shortens.
_SHORTENED = {
    "reinsurance": "reins",
    "occurr?ence": "occ",
    "aggregate": "agg",
    "placement": "placed",
    "portfolio": "port",
    "account": "acc",
    "policy": "pol",
    "location": "loc",
    "deductible": "ded",
    "treatypercent": "treatyshare",
    "(?<=attachment)point|(?<=peril)(codes?|s)|(?<=currency)code|(?<=charge)s|(?<=reinstatement)(s|number)$": "",
}

ALL_PERILS = "AA1"
_PERIL_GROUPS = {
    "BB1": "BBF BSK",
    "CC1": "CSB CPD",
    "GG1": "XCH",
    "MM1": "MNT MTR",
    "OO1": "ORF OSF",
    "PP1": "PNF",
    "QQ1": "QEQ QFF QTS QSL QLS QLF",
    "VV1": "VVA VVE VVL",
    "WW1": "WTC WEC WSS",
    "WW2": "WTC WEC",
    "XX1": "XSL XTD XHL XLT",
    "XZ1": "XSL XTD XHL XLT ZSN ZIC ZFZ ZST",
    "ZZ1": "ZSN ZIC ZFZ ZST",
}
PERILS = frozenset(" ".join(_PERIL_GROUPS.values()).split())


def _spelling(header: str) -> str:
    letters = re.sub(r"\W", "", plain(header))
    for long, short in _SHORTENED.items():
        letters = re.sub(long, short, letters)
    return letters


_FIELD_OF = {_spelling(field): field for field in (*OF_REINSINFO, *OF_REINSSCOPE)}


def field_called(header: str) -> str | None:
    """The field of either table that a header names, in any case and spacing, or by an early name."""
    return _FIELD_OF.get(_spelling(header))


def by_field(cells: Mapping[str, Cell], fields: Collection[str], table: str) -> dict[str, Cell]:
    """A row's cells under the names that the standard gives them. Remarks are passed over."""
    found: dict[str, Cell] = {}
    for header, cell in cells.items():
        field = field_called(header)
        if field is None and (heading := heading_of(header)) and heading.holds is Holds.REMARK:
            continue
        if field is None or field not in fields:
            nearest = difflib.get_close_matches(_spelling(header), map(_spelling, fields), 1, MISSPELT)
            hint = f" Did you mean '{_FIELD_OF[nearest[0]]}'?" if nearest else ""
            raise InputError(
                f"'{header}' is not a field of {table}.{hint} If it holds a term, rename it as OED does; otherwise "
                "remove it."
            )
        if field in found:
            raise InputError(f"Two columns give {field}. Keep one.")
        found[field] = cell
    return found


def text_in(cell: Cell) -> str:
    """A cell as text, without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=\s*[-=+@])", "", cell) if isinstance(cell, str) else f"{cell:.15g}"


def code_in(cell: Cell) -> str:
    """A number or a name that rows are matched by. A program that saves 7 as 7.0 does not change it."""
    return re.sub(r"^(\d+)\.0$", r"\1", text_in(cell))


def reins_number_in(cell: Cell) -> str:
    """A ReinsNumber, in one spelling however a whole number is written."""
    amount = written(cell)
    return f"{amount.with_point:.0f}" if amount and amount.with_point % 1 == 0 else code_in(cell)


def perils_in(text: str) -> frozenset[str]:
    """The single perils in a list of codes, which may stand for groups."""
    codes = re.findall(r"[^;,\s]+", text.upper())
    if ALL_PERILS in codes:
        return frozenset([ALL_PERILS])
    return frozenset(peril for code in codes for peril in _PERIL_GROUPS.get(code, code).split())
