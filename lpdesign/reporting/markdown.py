"""Documents as Markdown, with each chart in an SVG file beside it."""

import re
from typing import Any
from urllib.parse import quote

from lpdesign.reporting.charts import svg
from lpdesign.reporting.document import Document, Facts, Link, Paragraph, Table, text_of

_MARKUP = re.compile(r"[\\`\[\]|~$]|\*(?! )|(?<! )\*|(?<!\w)_|_(?!\w)|^[-+#*=>]|(?<=:)//|@|(?<=www)\.")


def _escaped(cell: Any) -> str:
    text = re.sub(r"&(?=#?\w+;)", "&amp;", " ".join(text_of(cell).replace("\n", "; ").split()))
    text = re.sub(r"<(?![ =])", "&lt;", text)
    if not re.fullmatch(r"-[0-9.,e%+-]+", text):
        text = _MARKUP.sub(lambda found: "\\" + found[0], text)
    return f"[{text}]({quote(cell.target)})" if isinstance(cell, Link) else text


def _table(table: Table) -> str:
    rule = ["---:" if numeric else "---" for numeric in table.numeric]
    rows = [map(_escaped, table.columns), rule, *(map(_escaped, row) for row in table.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + (f"\n\n{_escaped(table.note)}" if table.note else "")


def write(document: Document, stem: str) -> dict[str, str]:
    """The text of each file by its name, the page itself last."""
    status = f"**{document.status.capitalize()}.** " if document.status else ""
    parts, files = (
        [f"# {_escaped(document.title)}", status + _escaped(document.headline), _escaped(document.lead)],
        dict[str, str](),
    )
    parts += [f"> **Warning.** {_escaped(warning)}" for warning in document.warnings]
    for section in document.sections:
        parts.append(f"## {_escaped(section.heading)}")
        for block in section.blocks:
            if isinstance(block, Paragraph):
                parts.append(_escaped(block.text))
            elif isinstance(block, Facts):
                parts.append("\n".join(f"- **{_escaped(name)}:** {_escaped(value)}" for name, value in block.items))
            elif isinstance(block, Table):
                parts.append(_table(block))
            else:
                name = f"{stem}.chart{len(files) + 1}.svg"
                files[name] = svg(block, name) + "\n"
                parts.append(f"![{_escaped(block.title)}]({quote(name)})")
    return files | {f"{stem}.md": "\n\n".join(filter(None, parts)) + "\n"}
