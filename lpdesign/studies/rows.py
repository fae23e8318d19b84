"""One model's outcome among many, and what the reports of many share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from lpdesign.errors import InfeasibleError, LpDesignError, UnboundedError
from lpdesign.problems.findings import Brief
from lpdesign.reporting.document import Cells, Paragraph, Section
from lpdesign.reporting.shown import strict
from lpdesign.text import listing

_STATUS_OF_ERROR = {InfeasibleError: "infeasible", UnboundedError: "unbounded"}


@dataclass(frozen=True, eq=False)
class Row:
    """One model's answer or audit, or the error that stood in its place. The label is only for people to read."""

    label: str
    outcome: Any
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def error(self) -> LpDesignError | None:
        """Why there is no answer."""
        return self.outcome if isinstance(self.outcome, LpDesignError) else None

    @property
    def status(self) -> str:
        """The answer's status, the audit's verdict, or the kind of error."""
        if self.error:
            return _STATUS_OF_ERROR.get(type(self.error), "error")
        return str(self.outcome.status)

    @cached_property
    def brief(self) -> Brief:
        """The outcome's own cells in a table."""
        return Brief({}) if self.error else self.outcome.brief()

    def cells(self, head: Cells) -> Cells:
        """The row in a table, after the cells that tell it from the others."""
        own = {"status": self.status, **self.brief.cells}
        return head | {name: cell for name, cell in own.items() if name not in head}

    def to_dict(self) -> dict[str, Any]:
        """The outcome's JSON, after its label and parameters."""
        head: dict[str, Any] = {"label": self.label}
        if self.parameters:
            head["parameters"] = self.parameters
        if self.error is None:
            return strict(head) | self.outcome.to_dict()
        failure = {
            "status": self.status,
            "objective": None,
            "bound": None,
            "contract": None,
            "message": str(self.error),
            "conflict": getattr(self.error, "conflict", ()),
        }
        return strict(head | failure)


def tally(rows: Sequence[Row]) -> str:
    """Such as: 3 optimal and 1 infeasible."""
    counts = Counter(row.status for row in rows)
    return listing(f"{count} {status}" for status, count in counts.most_common()) or "none finished"


def failures(rows: Sequence[Row]) -> Section:
    """The errors of the rows that have one."""
    return Section("Rows with no answer", [Paragraph(f"{row.label}: {row.error}") for row in rows if row.error])
