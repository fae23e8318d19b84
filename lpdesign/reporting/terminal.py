"""Documents for a terminal."""

import io
import re
from collections.abc import Sequence
from textwrap import indent
from typing import Literal, assert_never

from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from lpdesign.reporting.document import Cell, Document, Facts, Listing, Paragraph, Section, Table, text_of
from lpdesign.reporting.layout import GAP, column_widths, panels

_COLOURS = {"good": "green", "bad": "red", "doubtful": "yellow", "plain": "default"}
_INDENT = 2


def _plain(text: str, style: str = "") -> Text:
    """Users' text is never markup, and never holds a control sequence."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), style)


def _facts(facts: Facts, width: int) -> Grid:
    grid = Grid.grid(padding=(0, GAP))
    longest_name = max((cell_len(name) for name, _ in facts.items), default=0)
    grid.add_column(overflow="fold", width=min(longest_name, width // 3))
    grid.add_column(overflow="fold")
    for name, value in facts.items:
        grid.add_row(_plain(name, "dim"), _plain(text_of(value)))
    return grid


def _table(table: Table, width: int) -> Group:
    widths = column_widths(table, width)

    def grid(rows: Sequence[Sequence[Cell]], style: str, vertical: Literal["top", "bottom"]) -> Grid:
        made = Grid.grid(padding=(0, GAP))
        for is_numeric, own in zip(table.numeric, widths, strict=True):
            made.add_column(justify="right" if is_numeric else "left", overflow="fold", width=own, vertical=vertical)
        for row in rows:
            made.add_row(*(_plain(text_of(cell), style) for cell in row))
        return made

    rule = "-" * min(sum(widths) + GAP * (len(widths) - 1), width)
    return Group(grid([table.columns], "dim", "bottom"), Text(rule, "dim"), grid(table.rows, "", "top"))


def _rendered(block: Paragraph | Facts | Table, width: int) -> list[RenderableType | Listing]:
    match block:
        case Listing():
            return [block]
        case Paragraph():
            return [_plain(block.text)]
        case Facts():
            return [_facts(block, width)]
        case Table():
            note = [_plain(block.note, "dim")] if block.note else []
            return [*(_table(panel, width) for panel in panels(block, width)), *note]
    assert_never(block)


def _print_section(console: Console, section: Section) -> None:
    parts = [part for block in section.written for part in _rendered(block, console.width - _INDENT)]
    if parts:
        console.print(_plain(f"\n{section.heading}", "bold"))
    for position, part in enumerate(parts):
        if isinstance(part, Listing):  # a line that is folded could not be copied
            console.print(_plain("\n" + indent(part.text, " " * _INDENT)), soft_wrap=True)
        else:
            console.print(Padding(part, (min(position, 1), 0, 0, _INDENT)))


def write(document: Document, width: int, colour: bool = False) -> str:
    """The answer, the sections meant for a terminal without their charts, and last the warnings."""
    stream = io.StringIO()
    console = Console(file=stream, width=width, force_terminal=colour, no_color=not colour, force_jupyter=False)
    console.print(_plain(document.title, "bold"))
    status = _plain(f"{document.status.upper()}  " if document.status else "", f"bold {_COLOURS[document.tone]}")
    console.print(Text.assemble("\n", status, _plain(document.headline, "bold")))
    for text in filter(None, (document.lead, document.basis)):
        console.print(_plain(text))
    for alert in document.alerts:
        console.print(Text.assemble("\n", ("Take note: ", "bold yellow"), _plain(alert)))
    for section in document.body:
        if section.in_terminal:
            _print_section(console, section)
    for warning in document.warnings:
        console.print(Text.assemble("\n", ("Warning: ", "bold yellow"), _plain(warning)))
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
