"""Documents for a terminal."""

import io
import re
from typing import assert_never

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from lpdesign.reporting.document import Chart, Document, Facts, Paragraph, Section, Table, text_of

_COLOURS = {"good": "green", "bad": "red", "doubtful": "yellow", "plain": "default"}
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def _plain(text: str, style: str = "") -> Text:
    """Users' text is never markup, and never holds a control sequence."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), style)


def _facts(facts: Facts) -> Grid:
    grid = Grid.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for name, value in facts.items:
        grid.add_row(_plain(name, "dim"), _plain(text_of(value)))
    return grid


def _table(table: Table) -> Grid:
    grid = Grid(box=_RULED, show_edge=False, pad_edge=False, header_style="dim", collapse_padding=True, padding=(0, 1))
    columns = zip(*table.rows, strict=True)
    for name, is_numeric, cells in zip(table.columns, table.numeric, columns, strict=False):
        if is_numeric:
            unbroken = max(len(text_of(cell)) for cell in cells)
            grid.add_column(_plain(name), justify="right", overflow="fold", min_width=unbroken)
        else:
            grid.add_column(_plain(name), overflow="fold")
    for row in table.rows:
        grid.add_row(*(_plain(text_of(cell)) for cell in row))
    return grid


def _rendered(block: Paragraph | Facts | Table) -> Text | Grid:
    match block:
        case Paragraph():
            return _plain(block.text)
        case Facts():
            return _facts(block)
        case Table():
            return _table(block)
    assert_never(block)


def _print_section(console: Console, section: Section) -> None:
    parts = [_rendered(block) for block in section.blocks if not isinstance(block, Chart)]
    if parts:
        console.print(_plain(f"\n{section.heading}", "bold"))
    for position, part in enumerate(parts):
        lines_above = min(position, 1)
        console.print(Padding(part, (lines_above, 0, 0, 2), expand=False), crop=False)


def write(document: Document, width: int = 120, colour: bool = False) -> str:
    """The answer, the sections meant for a terminal without their charts, and last the warnings."""
    stream = io.StringIO()
    console = Console(file=stream, width=width, force_terminal=colour, no_color=not colour, force_jupyter=False)
    console.print(_plain(document.title, "bold"))
    status = _plain(f"{document.status.upper()}  " if document.status else "", f"bold {_COLOURS[document.tone]}")
    console.print(Text.assemble("\n", status, _plain(document.headline, "bold")), soft_wrap=True)
    if document.lead:
        console.print(_plain(document.lead), soft_wrap=True)
    for section in document.body:
        if section.in_terminal:
            _print_section(console, section)
    for warning in document.warnings:
        console.print(Text.assemble("\n", ("Warning: ", "bold yellow"), _plain(warning)), soft_wrap=True)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
