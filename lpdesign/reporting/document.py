"""What a report says, apart from how it is written out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

from lpdesign.arrays import Array
from lpdesign.reporting.posed import Posed
from lpdesign.text import figure, percent, plus_minus
from lpdesign.tolerances import NOISE

_TONES = {
    "": "plain",
    "valued": "plain",
    "optimal": "good",
    "confirmed": "good",
    "beaten": "bad",
    "infeasible": "bad",
    "misstated": "bad",
}


@dataclass(frozen=True)
class Styled:
    """A number with the text that shows it. Workbooks and CSV files get the number, and any standard error."""

    value: float | None
    text: str
    is_share: bool = False
    error: float | None = None


@dataclass(frozen=True)
class Link:
    """Text that leads to another file, whose path is relative to the report."""

    text: str
    target: str


Cell = Styled | Link | float | str | None
Cells = dict[str, Cell]
Fact = tuple[str, Cell]


def share(value: float | None, digits: int = 4) -> Styled:
    """A cell that shows a fraction as a percentage."""
    return Styled(value, "n/a" if value is None else percent(value, digits), is_share=True)


def rounded(value: float | None, digits: int) -> Styled:
    """A cell that shows a number to so many significant digits."""
    return Styled(value, figure(value, digits))


def estimated(value: float, error: float, is_share: bool = False) -> Styled:
    """A cell that shows a number with its standard error, unless that is unknown or only rounding."""
    if not math.isfinite(value):
        return Styled(None, figure(value))
    if not NOISE * max(abs(value), NOISE) < error < math.inf:
        return share(value) if is_share else rounded(value, 5)
    text = plus_minus(100 * value, 100 * error, "%") if is_share else plus_minus(value, error)
    return Styled(value, text, is_share, error)


def is_number(cell: object) -> bool:
    """Whether a cell holds a number, styled or bare."""
    return isinstance(cell, Styled | Real) and not isinstance(cell, bool)


def text_of(cell: Any) -> str:
    """A cell as a person reads it."""
    if cell is None:
        return ""
    if isinstance(cell, Styled | Link):
        return cell.text
    return figure(cell) if is_number(cell) else str(cell)


def value_of(cell: object) -> Any:
    """A cell as a program reads it: a number keeps all its digits."""
    if isinstance(cell, Link):
        return cell.text
    value: Any = cell.value if isinstance(cell, Styled) else cell
    return value.tolist() if hasattr(value, "tolist") else value


def error_of(cell: Cell) -> Styled | None:
    """A cell's standard error, as a cell of its own."""
    return Styled(cell.error, figure(cell.error, 2), cell.is_share) if isinstance(cell, Styled) and cell.error else None


@dataclass(frozen=True)
class Paragraph:
    """Plain text."""

    text: str


@dataclass(frozen=True)
class Listing(Paragraph):
    """Text to be copied, such as a model file, whose lines are kept as they are."""


@dataclass(frozen=True)
class Facts:
    """Names, each with a value."""

    items: Sequence[Fact]


@dataclass(frozen=True)
class Table:
    """Rows of cells under headings, with a note below. The first `keys` columns name a row."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    keys: int = 1

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Cell]], note: str = "", keys: int = 1) -> Self:
        """The table of rows that name their cells. The widest row sets the order, and a missing cell is blank."""
        widest_first = sorted(rows, key=len, reverse=True)
        columns = list(dict.fromkeys(name for row in widest_first for name in row))
        return cls(columns, [[row.get(name) for name in columns] for row in rows], note, keys)

    def at(self, positions: Sequence[int]) -> "Table":
        """The table of the columns at these positions."""
        rows = [[row[at] for at in positions] for row in self.rows]
        return Table([self.columns[at] for at in positions], rows, self.note, self.keys)

    def only(self, names: Sequence[str]) -> "Table":
        """The table of these columns alone."""
        return self.at([self.columns.index(name) for name in names])

    def with_errors(self) -> "Table":
        """The table with a column of standard errors after each column that has any."""
        columns: list[str] = []
        rows: list[list[Cell]] = [[] for _ in self.rows]
        for at, name in enumerate(self.columns):
            errors = [error_of(row[at]) for row in self.rows]
            width = 2 if any(errors) else 1
            columns += [name, f"{name} ±"][:width]
            for row, own, error in zip(rows, self.rows, errors, strict=True):
                row += [own[at], error][:width]
        return Table(columns, rows, self.note, self.keys)

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds any number."""
        return [any(is_number(row[j]) for row in self.rows) for j in range(len(self.columns))]


@dataclass(frozen=True, eq=False)
class Series:
    """One curve of a chart. A guide is a faint line for reference, and a marked line has its points shown.

    A block is the outline of a filled shape, and a blank that of an empty one. Stops are those of a `Tour`.
    Dots are for many points, and a scatter for many that differ in kind. `details` are further lines in the legend.
    """

    label: str
    x: Array | Sequence[float]
    y: Array | Sequence[float]
    style: Literal["line", "guide", "points", "marked", "block", "blank", "stops", "dots", "scatter", "band"] = "line"
    details: Sequence[str] = ()

    @classmethod
    def band(cls, label: str, x: Array, lower: Array, upper: Array) -> Self:
        """The shaded area between two curves."""
        return cls(label, [*x, *x[::-1]], [*lower, *upper[::-1]], "band")


@dataclass(frozen=True, eq=False)
class Chart:
    """`draw` is called only by the formats that show charts. One that is `framed` is a tower: narrow, and filled."""

    title: str
    x_label: str
    y_label: str
    draw: Callable[[], Sequence[Series]]
    log_y: bool = False
    framed: bool = False
    log_x: bool = False


@dataclass(frozen=True)
class Stop:
    """What a tour shows at one point. `place` is where that lies on the tour's chart, if it does."""

    label: str
    headline: str
    charts: Sequence[Chart]
    facts: Facts
    place: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Tour:
    """A chart along which the reader of a page can move. Other formats show the chart alone, and never call `stops`."""

    chart: Chart | None
    stops: Callable[[], Sequence[Stop]]
    note: str = ""


Block = Paragraph | Facts | Table | Chart | Tour


@dataclass(frozen=True)
class Section:
    """Blocks under a heading. A section with no blocks is left out."""

    heading: str
    blocks: Sequence[Block]
    in_terminal: bool = True

    @property
    def written(self) -> list[Paragraph | Facts | Table]:
        """The blocks that are not drawn."""
        return [block for block in self.blocks if not isinstance(block, Chart | Tour)]

    @property
    def charts(self) -> list[Chart]:
        """Its charts, with that of any tour."""
        blocks = (block.chart if isinstance(block, Tour) else block for block in self.blocks)
        return [block for block in blocks if isinstance(block, Chart)]


@dataclass(frozen=True)
class Origin:
    """What is needed to reproduce a result, and the files that its report must not overwrite."""

    stated: Sequence[Fact] = ()
    provenance: Sequence[Fact] = ()
    inputs: Sequence[Path] = ()


@dataclass(frozen=True)
class Companion:
    """A second table that a CSV report needs. `path_beside` gives its file from the report's."""

    table: Table
    path_beside: Callable[[Path], Path]


@dataclass(frozen=True)
class Document:
    """A whole report. `data` is the one flat table that a CSV file or a DataFrame holds.

    `basis` says what the figures are per, and `posed` gives a problem on one loss as mathematics. `alerts` could
    change the decision, so every format has them at the top.
    """

    title: str
    headline: str
    status: str
    lead: str
    sections: Sequence[Section]
    data: Table
    warnings: Sequence[str] = ()
    origin: Origin = Origin()
    basis: str = ""
    companion: Companion | None = None
    posed: Callable[[], Posed] | None = None
    alerts: Sequence[str] = ()

    @property
    def body(self) -> list[Section]:
        """The sections that have something to say, and last the provenance."""
        sections = [section for section in self.sections if section.blocks]
        if self.origin.provenance:
            sections.append(Section("To reproduce this", [Facts(self.origin.provenance)], in_terminal=False))
        return sections

    @property
    def tone(self) -> str:
        """How the status is coloured: good, bad, doubtful or plain."""
        return _TONES.get(self.status, "doubtful")
