"""What a report says, apart from how it is written out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from lpdesign.arrays import Array
from lpdesign.text import figure, percent


@dataclass(frozen=True)
class Styled:
    """A number with the text that shows it. Workbooks and CSV files get the number."""

    value: float | None
    text: str
    is_share: bool = False


@dataclass(frozen=True)
class Link:
    text: str
    target: str


def share(value: float | None, digits: int = 4) -> Styled:
    return Styled(value, "n/a" if value is None else percent(value, digits), is_share=True)


def rounded(value: float | None, digits: int) -> Styled:
    return Styled(value, figure(value, digits))


def is_number(cell: Any) -> bool:
    return isinstance(cell, Styled | Real) and not isinstance(cell, bool)


def text_of(cell: Any) -> str:
    if isinstance(cell, Styled | Link):
        return cell.text
    return "" if cell is None else figure(cell) if is_number(cell) else str(cell)


def value_of(cell: Any) -> Any:
    value: Any = cell.value if isinstance(cell, Styled) else cell.text if isinstance(cell, Link) else cell
    return value.item() if hasattr(value, "item") else value


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Facts:
    """Names, each with a value."""

    items: Sequence[tuple[str, Any]]


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        return [any(is_number(row[j]) for row in self.rows) for j in range(len(self.columns))]


@dataclass(frozen=True, eq=False)
class Series:
    """`style` is line, guide (a faint reference line), points or marked (a line with points)."""

    label: str
    x: Array | Sequence[float]
    y: Array | Sequence[float]
    style: str = "line"


@dataclass(frozen=True, eq=False)
class Chart:
    """`draw` is called only by the formats that show charts."""

    title: str
    x_label: str
    y_label: str
    draw: Callable[[], Sequence[Series]]
    log_y: bool = False


Block = Paragraph | Facts | Table | Chart


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]
    in_terminal: bool = True


@dataclass(frozen=True)
class Document:
    """`data` is the one flat table that a CSV file or a DataFrame holds."""

    title: str
    headline: str
    status: str
    lead: str
    sections: Sequence[Section]
    data: Table
    warnings: Sequence[str] = field(default_factory=tuple)

    @property
    def tone(self) -> str:
        good, bad = ("optimal", "confirmed"), ("beaten", "infeasible", "misstated", "not confirmed")
        return (
            "good" if self.status in good else "bad" if self.status in bad else "doubtful" if self.status else "plain"
        )
