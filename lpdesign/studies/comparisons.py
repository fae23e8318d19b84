"""The result of comparing contracts under a one-period model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from lpdesign.problems.findings import Finding
from lpdesign.problems.one_period import Model, Result
from lpdesign.reporting.document import Document
from lpdesign.studies.entries import Entry
from lpdesign.studies.pages import comparison


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Finding):
    """A row for each contract, the optimum first."""

    model: Model
    optimum: Result
    rows: Sequence[Entry]
    warnings: Sequence[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": self.model.kind,
            "title": self.model.title,
            "capital": asdict(self.rows[0].capital),
            "rows": [row.to_dict() for row in self.rows],
            "warnings": list(self.warnings),
        }

    def page(self) -> Document:
        return comparison.page(self.model, self.optimum, self.rows, self.warnings)
