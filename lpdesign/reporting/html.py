"""Documents as one HTML file that needs nothing else. Only a tour has a script, and it can be read without."""

import math
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from itertools import count

from jinja2 import Environment
from markupsafe import Markup

from lpdesign.reporting.charts import svg
from lpdesign.reporting.document import Cell, Chart, Document, Link, Series, Stop, Table, is_number, text_of
from lpdesign.reporting.layout import GAP, SHORT_TEXT, least_width, least_widths, panels

_PAGE_WIDTH = 90  # in digits: what fits across a sheet of A4, and so across a wide window
_PHONE_WIDTH = 41
_NARROWEST_IN_CARD = 12
_WIDTH_STEP = 4  # tables whose widths round up alike share their rules of style


def write(document: Document, whole_page: bool = True) -> str:
    """The page, or without `whole_page` the part of it that a notebook shows."""
    numbers = count(1)
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.globals |= {
        "kind": lambda block: type(block).__name__,
        "text_of": text_of,
        "is_link": lambda cell: isinstance(cell, Link),
        "panels": lambda table: panels(table, _PAGE_WIDTH),
        "width_of": _width_of,
        "is_lined": _is_lined,
        "tracks_of": _tracks_of,
        "wrapping": _wrapping,
        "with_stops": _with_stops,
        # matplotlib escapes the text that it writes into a drawing.
        "drawing": lambda chart: Markup(svg(chart, f"chart{next(numbers)}")),
    }
    template = environment.from_string(_resource("page.html"))
    style, script = Markup(_resource("page.css")), Markup(_resource("tour.js"))
    return template.render(document=document, style=style, script=script, whole_page=whole_page, widths=[])


def _resource(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _width_of(table: Table) -> int:
    """In digits, the room that the table needs. With less, each row takes several lines."""
    return _WIDTH_STEP * math.ceil((least_width(table) + GAP) / _WIDTH_STEP)


def _is_lined(table: Table) -> bool:
    """Whether a phone has room for all of a row's cells but the first on one line."""
    others = least_widths(table)[1:]
    return sum(others) + len(others) - 1 <= _PHONE_WIDTH


def _tracks_of(table: Table) -> str:
    """The columns in which a row is set out where the table lacks room. None is narrower than its numbers."""
    if _is_lined(table):
        return " ".join(f"{width}fr" for width in least_widths(table)[1:]) or "1fr"
    numbers = (text_of(cell) for row in table.rows for cell in row if is_number(cell))
    longest = max((len(word) for text in numbers for word in text.split()), default=0)
    return f"repeat(auto-fill, minmax({max(longest, _NARROWEST_IN_CARD)}ch, 1fr))"


def _wrapping(cell: Cell) -> str:
    """The class that says how a cell may be broken over lines."""
    return "short" if is_number(cell) or len(text_of(cell)) <= SHORT_TEXT else "long"


def _with_stops(chart: Chart, stops: Sequence[Stop]) -> Chart:
    """The chart with a marker for each stop that lies on it, in their order."""
    places = [stop.place for stop in stops if stop.place]
    markers = Series("", [x for x, _ in places], [y for _, y in places], "stops")
    return replace(chart, draw=lambda: [*chart.draw(), markers])
