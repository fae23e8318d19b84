"""The cells of xls and xlsb workbooks, by python-calamine.

It lays out the whole rectangle up to the furthest cell, and aborts if that does not fit in memory. So this file is run
as a program of its own, from a workbook on its input to JSON on its output, and imports nothing from the package.
"""

import io
import json
import sys
from typing import Any

_MOST_MEMORY = 2**31


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or soft > _MOST_MEMORY:
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, hard))


def _cell(value: Any) -> str | float:
    return value if type(value) in (int, float) else str(value)


def _tab(book: Any, about: Any) -> dict[str, Any]:
    """A tab's name, whether it shows cells, its filled cells as (line, column, value), and its merged areas."""
    tab = {"name": about.name, "is_visible": False, "cells": [], "merged": []}
    if not str(about.typ).endswith("WorkSheet"):
        return tab
    sheet = book.get_sheet_by_name(about.name)
    rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
    filled = ((line, row) for line, row in rows if row.count("") < len(row))
    cells = [(line, column, _cell(value)) for line, row in filled for column, value in enumerate(row) if value != ""]
    merged = [(top + 1, bottom + 1, left, right) for (top, left), (bottom, right) in sheet.merged_cell_ranges or []]
    return tab | {"is_visible": str(about.visible).endswith(".Visible"), "cells": cells, "merged": merged}


def main() -> None:
    """Writes the tabs of the workbook on the standard input."""
    from python_calamine import CalamineWorkbook

    _limit_memory()
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sys.stdout.write(json.dumps([_tab(book, about) for about in book.sheets_metadata]))


if __name__ == "__main__":
    main()
