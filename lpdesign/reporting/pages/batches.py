"""The index of several models, and the report of a sweep."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lpdesign.reporting.document import (
    Chart,
    Document,
    Link,
    Paragraph,
    Section,
    Series,
    Styled,
    Table,
    is_number,
    value_of,
)
from lpdesign.reporting.pages import dynamic, joint, solution
from lpdesign.reporting.pages.audits import gap_text
from lpdesign.reporting.pages.statement import problem_sections
from lpdesign.studies.batches import Batch, Row
from lpdesign.studies.sweeping import Sweep
from lpdesign.studies.verdicts import Audit, Figure
from lpdesign.text import counted, figure, listing

_MOST_LINES = 6


def _tally(rows: Sequence[Row]) -> str:
    return (
        listing(f"{count} {status}" for status, count in Counter(row.status for row in rows).most_common())
        or "none finished"
    )


def _failures(rows: Sequence[Row]) -> list[Section]:
    notes = [Paragraph(f"{row.label}: {row.error}") for row in rows if row.error]
    return [Section("Rows with no answer", notes)] if notes else []


# For each kind of model, a result's cells in a table. The first is what a frontier shows.
CELLS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "one_period": solution.cells,
    "joint": joint.cells,
    "dynamic": dynamic.cells,
}


def _cells(row: Row) -> dict[str, Any]:
    if row.error:
        return {}
    if isinstance(row.outcome, Audit):
        judged = [each for each in row.outcome.figures if each.name.split("(")[0] in ("certainty_equivalent", "ruin")]
        judged = judged or [each for each in row.outcome.figures if each.name == "objective"]
        main = judged[-1] if judged else Figure("", None, None, None)
        gap = Styled(row.outcome.gap, gap_text(row.outcome.gap))
        return {"source": row.outcome.claim.source, "claimed": main.analytic, "optimum": main.numerical, "gap": gap}
    return CELLS[row.outcome.model.kind](row.outcome)


def _table(heads: Sequence[Mapping[str, Any]], rows: Sequence[Row], leave_out: str = "\0") -> Table:
    cells = [_cells(row) for row in rows]
    full = [
        {**head, "status": row.status} | {k: v for k, v in own.items() if k not in head}
        for head, row, own in zip(heads, rows, cells, strict=True)
    ]
    widest = sorted(full, key=len, reverse=True)
    columns = [name for name in dict.fromkeys(name for each in widest for name in each) if leave_out not in name]
    return Table(columns or ["status"], [[each.get(name) for name in columns] for each in full])


def index_page(batch: Batch, links: Mapping[str, str] | None) -> Document:
    heads = [
        {"model": Link(row.label, links[row.label]) if links and row.label in links else row.label}
        for row in batch.rows
    ]
    table = _table(heads, batch.rows)
    shown = [
        j
        for j, name in enumerate(table.columns)
        if name in ("model", "status", "source", "claimed", "optimum", "gap", "objective", "terms")
    ]
    brief = Table([table.columns[j].capitalize() for j in shown], [[row[j] for j in shown] for row in table.rows])
    is_audit = any(isinstance(row.outcome, Audit) for row in batch.rows)
    status = (
        ("confirmed" if all(row.status == "confirmed" for row in batch.rows) else "not confirmed") if is_audit else ""
    )
    reasons = [
        Paragraph(f"{row.label}: {row.outcome.reason}")
        for row in batch.rows
        if is_audit and not row.error and row.status != "confirmed"
    ]
    sections = [
        Section("Results", [brief]),
        *[Section("Why not confirmed", reasons)] * bool(reasons),
        *_failures(batch.rows),
    ]
    headline = f"{counted(len(batch.rows), 'model')}: {_tally(batch.rows)}"
    return Document(
        "Audits" if is_audit else "Models",
        headline,
        status if status == "confirmed" else "",
        "",
        sections,
        table,
        batch.warnings,
    )


def _sweep_charts(sweep: Sweep, table: Table) -> list[Chart]:
    counts = {name: len({str(row.parameters[name]) for row in sweep.rows}) for name in sweep.names}
    numeric = [name for name in sweep.names if all(is_number(row.parameters[name]) for row in sweep.rows)]
    solved = [row for row in sweep.rows if not row.error]
    if not numeric or not solved:
        return []
    axis = max(numeric, key=counts.__getitem__)
    groups: dict[str, list[int]] = {}
    for k, row in sorted(enumerate(sweep.rows), key=lambda item: item[1].parameters[axis]):
        others = (
            f"{name} = {value if isinstance(value, str) else figure(value)}"
            for name, value in row.parameters.items()
            if name != axis
        )
        groups.setdefault(", ".join(others), []).append(k)

    def series(label: str, column: str, members: list[int]) -> Series:
        values = [value_of(table.rows[k][table.columns.index(column)]) for k in members]
        y = np.array([value if is_number(value) else np.nan for value in values], float)
        return Series(label, [sweep.rows[k].parameters[axis] for k in members], y, "marked")

    main, first = next(iter(_cells(solved[0]))), next(iter(groups))
    picked = list(groups.items())[:: -(-len(groups) // _MOST_LINES)]
    y_label = getattr(sweep.model, "objective_text", main)
    charts = [
        Chart(
            "The efficient frontier",
            axis,
            y_label if len(y_label) <= 36 else main,
            lambda: [series(label, main, ks) for label, ks in picked],
        )
    ]
    moving = [
        name for name in table.columns if "breakpoint" in name or name.startswith(("control at", "switch point"))
    ][:_MOST_LINES]
    if moving:
        title = f"How the {'policy moves' if sweep.model.kind == 'dynamic' else 'layers move'}" + f" ({first})" * bool(
            first
        )
        charts.append(
            Chart(
                title,
                axis,
                "Control" if sweep.model.kind == "dynamic" else "Loss",
                lambda: [series(name, name, groups[first]) for name in moving],
            )
        )
    return charts


def sweep_page(sweep: Sweep) -> Document:
    heads = [row.parameters for row in sweep.rows]
    table = _table(heads, sweep.rows)
    if any(row.error for row in sweep.rows):
        rows = [[*cells, row.error and str(row.error)] for cells, row in zip(table.rows, sweep.rows, strict=True)]
        table = Table([*table.columns, "message"], rows)
    doubts = Counter(
        text for row in sweep.rows if not row.error for text in row.outcome.warnings if text not in sweep.warnings
    )
    warnings = [*sweep.warnings, *(f"In {counted(count, 'row')}: {text}" for text, count in doubts.most_common(3))]
    charts = _sweep_charts(sweep, table)
    sections = [
        *[Section("The frontier", charts)] * bool(charts),
        # The terms already spell out the breakpoints; the flat table has them as numbers.
        Section("Results", [_table(heads, sweep.rows, leave_out="breakpoint")]),
        *_failures(sweep.rows),
        *problem_sections(sweep.model),
    ]
    headline = f"{counted(len(sweep.rows), 'point')} over {listing(sweep.names)}: {_tally(sweep.rows)}"
    return Document(sweep.model.title or "Sweep", headline, "", "", sections, table, warnings)
