"""The outcomes of several models, and their index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lpdesign.problems.pages.basis import basis_of
from lpdesign.problems.pages.statement import origin_of
from lpdesign.reporting.document import Cells, Document, Link, Paragraph, Section, Table
from lpdesign.reporting.shown import Shown
from lpdesign.studies.rows import Row, failures, tally
from lpdesign.studies.verdicts import Audit
from lpdesign.text import counted

_RESULT_COLUMNS = ("model", "status", "claimed", "optimum", "gap", "objective", "terms")
_CONTEXT_COLUMNS = ("source", "figures")


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Shown):
    """A row for each model that was finished."""

    rows: Sequence[Row]
    warnings: Sequence[str] = ()
    is_interrupted: bool = False

    @property
    def models(self) -> list[Any]:
        """Those that have an outcome."""
        return [row.outcome.model for row in self.rows if not row.error]

    def to_dict(self) -> dict[str, Any]:
        rows = [row.to_dict() for row in self.rows]
        return {"rows": rows, "interrupted": self.is_interrupted, "warnings": list(self.warnings)}

    def document(self) -> Document:
        return self.index({})

    def index(self, links: Mapping[Row, str]) -> Document:
        """The table of all the rows, in which these lead to pages of their own."""
        names = {row: Link(row.label, target) for row, target in links.items()}
        table = Table.of([row.cells({"model": names.get(row, row.label)}) | _per(row) for row in self.rows])
        audits = [row for row in self.rows if isinstance(row.outcome, Audit)]
        doubts = [Paragraph(f"{row.label}: {row.outcome.reason}") for row in audits if row.status != "confirmed"]
        if audits:  # they have too many columns for one table
            title, results = "Audits", _shown(table, _RESULT_COLUMNS)
            sources = [_shown(table, ("model", *_CONTEXT_COLUMNS))]
        else:
            title, results = "Models", _shown(table, (*_RESULT_COLUMNS, *_CONTEXT_COLUMNS))
            sources = []
        sections = [
            Section("Results", [results]),
            Section("Why not confirmed", doubts),
            failures(self.rows),
            Section("Sources", sources),
        ]
        is_confirmed = {row.status for row in self.rows} == {"confirmed"}
        return Document(
            title=title,
            headline=f"{counted(len(self.rows), 'model')}: {tally(self.rows)}",
            status="confirmed" if is_confirmed else "",
            lead="",
            sections=sections,
            data=table,
            warnings=self.warnings,
            origin=origin_of(*self.models),
        )


def _shown(table: Table, names: Sequence[str]) -> Table:
    kept = table.only([name for name in names if name in table.columns])
    return Table([name.capitalize() for name in kept.columns], kept.rows)


def _per(row: Row) -> Cells:
    basis = None if row.error else basis_of(row.outcome.model)
    return {"figures": basis.per} if basis else {}
