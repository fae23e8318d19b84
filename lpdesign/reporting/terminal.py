"""Documents for a terminal."""

import io
import re

from rich import box
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from lpdesign.reporting.document import Block, Document, Facts, Paragraph, Table, text_of

_COLOURS = {"good": "green", "bad": "red", "doubtful": "yellow", "plain": "default"}
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def plain(text: str, style: str = "") -> Text:
    """Users' text is never markup, and never holds a control sequence."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), style)


def _rendered(block: Block) -> RenderableType | None:
    if isinstance(block, Paragraph):
        return plain(block.text)
    if isinstance(block, Facts):
        grid = Grid.grid(padding=(0, 2))
        grid.add_column(no_wrap=True)
        grid.add_column(overflow="fold")
        for name, value in block.items:
            grid.add_row(plain(name, "dim"), plain(text_of(value)))
        return grid
    if isinstance(block, Table):
        grid = Grid(
            box=_RULED, show_edge=False, pad_edge=False, header_style="dim", collapse_padding=True, padding=(0, 1)
        )
        for name, numeric, cells in zip(block.columns, block.numeric, zip(*block.rows, strict=True), strict=False):
            least = max(len(text_of(cell)) for cell in cells) if numeric else None
            grid.add_column(plain(name), justify="right" if numeric else "left", overflow="fold", min_width=least)
        for row in block.rows:
            grid.add_row(*(plain(text_of(cell)) for cell in row))
        return grid
    return None


def write(document: Document, width: int = 120, colour: bool = False) -> str:
    stream = io.StringIO()
    console = Console(file=stream, width=width, force_terminal=colour, no_color=not colour, force_jupyter=False)
    console.print(plain(document.title, "bold"))
    status = plain(f"{document.status.upper()}  " if document.status else "", f"bold {_COLOURS[document.tone]}")
    console.print(Text.assemble("\n", status, plain(document.headline, "bold")), soft_wrap=True)
    if document.lead:
        console.print(plain(document.lead), soft_wrap=True)
    for section in document.sections:
        parts = [part for block in section.blocks if (part := _rendered(block)) is not None]
        if section.in_terminal and parts:
            console.print(plain(f"\n{section.heading}", "bold"))
            for position, part in enumerate(parts):
                console.print(Padding(part, (min(position, 1), 0, 0, 2), expand=False), crop=False)
    for warning in document.warnings:
        console.print(Text.assemble("\n", ("Warning: ", "bold yellow"), plain(warning)), soft_wrap=True)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
