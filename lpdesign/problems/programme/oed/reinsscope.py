"""The lines that OED treaties cover, by their rows of ReinsScope and by their perils.

A table of losses knows only each loss's line. So one field of the scope can be applied: the one whose values are the
lines. Any other is refused, since passing over it would cede losses that the treaty does not cover.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lpdesign.errors import InputError, located
from lpdesign.losses.files.cells import is_amount, written
from lpdesign.problems.programme.oed import fields
from lpdesign.problems.programme.oed.reinsinfo import InfoRow
from lpdesign.problems.programme.sheet_cells import Rows
from lpdesign.problems.programme.treaty_keys import line_called
from lpdesign.text import listing, shortened

# The filters that one row of ReinsScope fills, with their values.
Filter = Mapping[str, str]

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".gz", ".zip")
_WITHOUT_SCOPE = "If the treaties cover all the losses, write treaties = { file = ..., scope = false }."


@dataclass(frozen=True, eq=False)
class ReinsScope:
    """By ReinsNumber, the rows of a ReinsScope table. A treaty covers the losses that match any of its rows."""

    path: Path | None
    checksum: str
    filters: Mapping[str, Sequence[Filter]]
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, rows: Rows, path: Path | None, checksum: str) -> "ReinsScope":
        """The scope that a table's rows state."""
        filters: dict[str, list[Filter]] = {}
        warnings = set()
        for line, given in rows:
            with located(f"line {line}"):
                cells = fields.by_field(given, fields.OF_REINSSCOPE, "ReinsScope")
                if "ReinsNumber" not in cells:
                    raise InputError("ReinsNumber is missing, and OED requires it.")
            own = {field: fields.code_in(cell) for field, cell in cells.items() if field in fields.FILTERS}
            filters.setdefault(fields.reins_number_in(cells["ReinsNumber"]), []).append(own)
            ceded = written(cells.get("CededPercent", ""))
            if ceded and 1 not in (ceded.with_point, ceded.with_comma):
                warnings.add("As in Oasis, the CededPercent of ReinsScope is not applied: it is for surplus shares.")
        return cls(path, checksum, filters, tuple(warnings))

    @classmethod
    def of_everything(cls, rows: Mapping[str, InfoRow]) -> "ReinsScope":
        """The scope under which these treaties cover all the losses."""
        return cls(None, "", {row.number: [{}] for row in rows.values()})


def scope_path(info: Path) -> Path:
    """Where the scope of a ReinsInfo file belongs: ri_scope.csv for ri_info.csv, and cat_scope.csv for cat.csv."""
    match = re.fullmatch(r"(.*)(info)(.*)", info.name, re.IGNORECASE | re.DOTALL)
    if match is None:
        return info.with_stem(f"{info.stem}_scope")
    word = {"INFO": "SCOPE", "Info": "Scope"}.get(match[2], "scope")
    return info.with_name(f"{match[1]}{word}{match[3]}")


def scopes_beside(info: Path) -> list[Path]:
    """The files that may hold the scope of a ReinsInfo file: that of its own name, or else those of no other file's."""
    if scope_path(info).is_file():
        return [scope_path(info)]
    try:
        tables = sorted(each for each in info.parent.iterdir() if each.suffix.lower() in _TABLES)
    except OSError:  # a folder may allow its files to be read, but not listed
        return []
    scopes = [each for each in tables if re.search(r"^(?![.~]).*scope", each.name, re.IGNORECASE) and each != info]
    own = [each for each in scopes if each.stem.lower() == scope_path(info).stem.lower()]
    taken = {scope_path(each).stem.lower() for each in tables}
    return own or [each for each in scopes if each.stem.lower() not in taken]


class Coverage:
    """The `lines` that each treaty covers, by its name. `column` is the header under which the losses name theirs."""

    def __init__(
        self, rows: Mapping[str, InfoRow], scope: ReinsScope | None, known: tuple[str, ...], column: str
    ) -> None:
        self._known, self._named_field = known, fields.field_called(column)
        self.warnings: list[str] = []
        self._rows = {name: row for name, row in rows.items() if not row.lines}
        self.lines = dict.fromkeys(self._rows, known)
        stated = [name for name in rows if name not in self._rows]
        if scope is None and len(known) > 1 and not stated:
            self.warnings.append(
                "No ReinsScope was found, so no treaty is limited to some lines. If there is one, name it, as in "
                "treaties = { file = ..., scope = ... }."
            )
        if scope is not None:
            if stated and scope.checksum:
                self.warnings.append(f"The column Lines says what is covered by {listing(stated)}, and not ReinsScope.")
            if strays := sorted(scope.filters.keys() - {row.number for row in rows.values()}):
                self.warnings.append(
                    f"ReinsScope has rows for ReinsNumber {shortened(listing(strays))}, which ReinsInfo lacks."
                )
            with located(scope.path.name if scope.path else "scope"):
                self._apply_scope(scope)
        self._apply_perils()

    def _apply_scope(self, scope: ReinsScope) -> None:
        for name, row in self._rows.items():
            if row.number not in scope.filters:
                raise InputError(f"The scope has no row for ReinsNumber {row.number} ({name}). {_WITHOUT_SCOPE}")
        filters = [each for row in self._rows.values() for each in scope.filters[row.number]]
        values = {field: sorted({each[field] for each in filters if field in each}) for field in fields.FILTERS}
        values = {field: own for field, own in values.items() if own}
        applied = self._field_of_lines(values)
        for field in (each for each in values if each != applied):
            self._pass_over(field, values[field])
        if applied is None:
            return
        for name, row in self._rows.items():
            if all(applied in each for each in scope.filters[row.number]):
                self.lines[name] = self._lines_among([each[applied] for each in scope.filters[row.number]], name)

    def _field_of_lines(self, values: Mapping[str, Sequence[str]]) -> str | None:
        """The field that heads the column of lines, or else the one with most values that are lines."""
        if self._named_field in fields.FILTERS and self._named_field in values:
            return self._named_field
        lines = {field: {line_called(each, self._known) for each in own} - {None} for field, own in values.items()}
        # Portfolios, accounts and Oasis's summaries are all numbered from 1, so equal numbers prove little.
        by_number = {field for field, own in values.items() if field != "LOB" and all(map(is_amount, own))}
        is_doubtful = len(self._known) == 1 or self._named_field in fields.FILTERS
        fitting = [field for field in values if lines[field] and not (field in by_number and is_doubtful)]
        best = max(fitting, key=lambda field: (field not in by_number, len(lines[field])), default=None)
        if best in by_number:
            self.warnings.append(f"The numbers of the losses' lines are taken to be the {best} of ReinsScope.")
        return best

    def _pass_over(self, field: str, values: Sequence[str]) -> None:
        """Nearly every scope names its portfolio. If it names one only, that is what was modelled."""
        if field != "PortNumber" or len(values) > 1:
            raise InputError(
                f"The scope limits treaties by {field} ({shortened(listing(values))}), but the lines of the losses are "
                f'{shortened(listing(self._known))}. Give the losses by {field}, with line = "{field}". '
                f"{_WITHOUT_SCOPE}"
            )
        self.warnings.append(
            f"All the losses are taken to be of the one portfolio in the scope, PortNumber {values[0]}."
        )

    def _lines_among(self, values: Sequence[str], name: str) -> tuple[str, ...]:
        lines = {value: line_called(value, self._known) for value in values}
        if missing := shortened(listing(value for value, line in lines.items() if line is None)):
            doubt = f"The scope of {name} has {missing}, which is not among the lines of the losses"
            if not any(lines.values()):
                raise InputError(f"{doubt} ({shortened(listing(self._known))}). Correct it, or remove the treaty.")
            self.warnings.append(f"{doubt}.")
        return tuple(line for line in self._known if line in lines.values())

    def _apply_perils(self) -> None:
        """Perils are applied where the lines are their codes. Otherwise nothing tells a loss's peril."""
        perils = {name: fields.perils_in(row.text("ReinsPeril")) for name, row in self._rows.items()}
        limited = {name: own for name, own in perils.items() if fields.ALL_PERILS not in own}
        is_named = any(fields.perils_in(line) & own for line in self._known for own in limited.values())
        if is_named or all(fields.perils_in(line) <= fields.PERILS for line in self._known):
            for name, own in limited.items():
                self.lines[name] = self._lines_of_perils(name, own)
            return
        for lines in dict.fromkeys(self.lines.values()):
            codes = {
                perils[name]: row.text("ReinsPeril") for name, row in self._rows.items() if self.lines[name] == lines
            }
            if len(codes) > 1:
                raise InputError(
                    f"ReinsPeril differs between treaties on the same losses ({listing(codes.values())}). Give the "
                    "losses by peril, with OED's codes as their lines, or name each treaty's lines in ReinsScope."
                )
            ((own, code),) = codes.items()
            if fields.ALL_PERILS not in own:
                losses = "losses" if lines == self._known else f"losses in {listing(lines)}"
                self.warnings.append(f"All the {losses} are taken to be of the treaties' peril, {code}.")

    def _lines_of_perils(self, name: str, perils: frozenset[str]) -> tuple[str, ...]:
        lines = tuple(line for line in self.lines[name] if fields.perils_in(line) & perils)
        if not lines or not all(fields.perils_in(line) <= perils for line in lines):
            raise InputError(
                f"The ReinsPeril of {name}, {self._rows[name].text('ReinsPeril')}, is not made up of lines of the "
                f"losses ({shortened(listing(self._known))}). Give the losses by single perils, or remove the treaty."
            )
        return lines
