"""What every kind of model must give when it is solved, so that all the commands and reports serve it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from lpdesign.problems.pages.basis import basis_of
from lpdesign.problems.pages.statement import origin_of
from lpdesign.reporting.document import Cells, Chart, Document
from lpdesign.reporting.shown import Shown


class Finding(Shown):
    """Anything found out about one model: its answer, an audit, a comparison or a sweep."""

    model: Any

    @abstractmethod
    def page(self) -> Document:
        """Its report, apart from where it came from."""

    def document(self) -> Document:
        """The page, with what its figures are per, and what is needed to reproduce it."""
        basis = basis_of(self.model)
        return replace(self.page(), origin=origin_of(self.model), basis=basis.sentence if basis else "")


@dataclass(frozen=True)
class Sketch:
    """An answer at a glance."""

    headline: str
    charts: Sequence[Chart] = ()


@dataclass(frozen=True)
class Brief:
    """An answer as a row of a table. A sweep draws its first cell as the frontier, and calls that axis `aim`."""

    cells: Cells
    aim: str = ""
    # A second chart follows these cells through a sweep.
    traced: Sequence[str] = ()
    trace_title: str = "How the layers move"
    trace_axis: str = "Loss"
    # Other cells say the same in words, so these stand only in the flat table.
    flat_only: Sequence[str] = ()
    # From all the answers that are shown in turn, so that their charts can share a scale.
    sketch: Callable[[Sequence[Any]], Sketch] | None = None


class Answer(Finding):
    """What `solve` gives. It also has a `status`, "optimal" or "feasible", and `warnings`."""

    @abstractmethod
    def brief(self) -> Brief:
        """Its row in a sweep, or in the index of several models."""

    def without_extras(self) -> Self:
        """The answer without the figures that take further solves, which a study of many answers has no use for."""
        return self
