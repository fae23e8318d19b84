"""Documents as Markdown, with each chart in an SVG file beside it."""

import re
from textwrap import indent
from typing import assert_never
from urllib.parse import quote

from lpdesign.reporting.charts import svg
from lpdesign.reporting.document import Cell, Document, Facts, Link, Listing, Paragraph, Table, text_of

# Only what could be read as markup is escaped, so that the file stays legible as plain text.
_MARKUP = re.compile(
    r"""
      [\\`\[\]|~$@]
    | \*(?![ ]) | (?<![ ])\*            # but not the sign of a product, between spaces
    | (?<![^\W_])_ | _(?![^\W_])        # but not a single one within a name
    | ^[+\#=>] | ^-(?![0-9.])           # the start of a list, a heading or a quotation
    | \#$                               # the end of a heading
    | (?<=:)// | (?<=www)\.             # a bare link
    """,
    re.VERBOSE,
)
_NUMBER_OF_AN_ITEM = re.compile(r"^([0-9]+)([.)])(?= |$)")


def _escaped(cell: Cell) -> str:
    text = " ".join(text_of(cell).replace("\n", "; ").split())
    text = re.sub(r"&(?=#?\w+;)", "&amp;", text)
    text = re.sub(r"<(?![ =])", "&lt;", text)
    text = _MARKUP.sub(r"\\\g<0>", text)
    text = _NUMBER_OF_AN_ITEM.sub(r"\1\\\2", text)
    return f"[{text}]({quote(cell.target)})" if isinstance(cell, Link) else text


def _table(table: Table) -> str:
    rule = ["---:" if numeric else "---" for numeric in table.numeric]
    rows = [map(_escaped, table.columns), rule, *(map(_escaped, row) for row in table.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _opening(document: Document) -> list[str]:
    status = f"**{document.status.capitalize()}.** " if document.status else ""
    warnings = [f"> **Take note.** {_escaped(alert)}" for alert in document.alerts]
    warnings += [f"> **Warning.** {_escaped(warning)}" for warning in document.warnings]
    answer = status + _escaped(document.headline)
    return [f"# {_escaped(document.title)}", answer, _escaped(document.lead), _escaped(document.basis), *warnings]


def write(document: Document, stem: str) -> dict[str, str]:
    """The text of each file by its name, the page itself last."""
    parts = _opening(document)
    charts: dict[str, str] = {}
    for section in document.body:
        if section.written or section.charts:
            parts.append(f"## {_escaped(section.heading)}")
        for block in section.written:
            match block:
                case Listing():
                    parts.append(indent(block.text, "    "))
                case Paragraph():
                    parts.append(_escaped(block.text))
                case Facts():
                    parts.append("\n".join(f"- **{_escaped(name)}:** {_escaped(value)}" for name, value in block.items))
                case Table():
                    parts += [_table(block), _escaped(block.note)]
                case _:
                    assert_never(block)
        for chart in section.charts:
            name = f"{stem}.chart{len(charts) + 1}.svg"
            charts[name] = svg(chart, name) + "\n"
            parts.append(f"![{_escaped(chart.title)}]({quote(name)})")
    return charts | {f"{stem}.md": "\n\n".join(filter(None, parts)) + "\n"}
