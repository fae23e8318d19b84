"""Documents as one HTML file that needs nothing else."""

from importlib.resources import files
from itertools import count

from jinja2 import Environment
from markupsafe import Markup

from lpdesign.reporting.charts import svg
from lpdesign.reporting.document import Chart, Document, Link, text_of


def write(document: Document, whole_page: bool = True) -> str:
    """The page, or without `whole_page` the part of it that a notebook shows."""
    numbers = count(1)
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.globals |= {
        "kind": lambda block: type(block).__name__,
        "text_of": text_of,
        "is_link": lambda cell: isinstance(cell, Link),
        "charts_of": lambda section: [block for block in section.blocks if isinstance(block, Chart)],
        # matplotlib escapes the text that it writes into a drawing.
        "drawing": lambda chart: Markup(svg(chart, f"chart{next(numbers)}")),
    }
    template, style = ((files(__package__) / name).read_text(encoding="utf-8") for name in ("page.html", "page.css"))
    return environment.from_string(template).render(document=document, style=Markup(style), whole_page=whole_page)
