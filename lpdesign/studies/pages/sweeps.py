"""The report of a sweep."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpdesign.problems.findings import Brief, Sketch
from lpdesign.problems.pages.parts import PRICE_OF
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.statement import Statement
from lpdesign.reporting.charts import LONGEST_Y_LABEL
from lpdesign.reporting.document import (
    Chart,
    Document,
    Facts,
    Section,
    Series,
    Stop,
    Table,
    Tour,
    is_number,
    rounded,
    text_of,
    value_of,
)
from lpdesign.studies.rows import Row, failures, tally
from lpdesign.text import about, counted, listing, shortened

_MOST_LINES = 6
_MOST_WARNINGS = 3
_MOST_STOPS = 51  # each takes a tenth of a second to draw, or more


def label_of(point: Mapping[str, object]) -> str:
    """Such as: budget = 2, loading = 0.3."""
    return ", ".join(f"{name} = {shortened(text_of(value), 200)}" for name, value in point.items())


def page(
    model: Statement,
    names: Sequence[str],
    rows: Sequence[Row],
    warnings: Sequence[str],
    regimes: Sequence[Mapping[str, Any]],
) -> Document:
    """The frontier, how the answer moves along it, and the table of all the rows."""
    cells = [row.cells(dict(row.parameters)) for row in rows]
    table = Table.of(cells, keys=len(names))
    flat_only = {name for row in rows for name in row.brief.flat_only}
    prices = [name for name in table.columns if name.startswith(PRICE_OF)]
    stretches = [[each["name"], rounded(each["from"], 5), rounded(each["to"], 5)] for each in regimes]
    sections = [
        *([Section("Regimes", [Table(["Optimal contract", f"From {names[0]}", "To"], stretches)])] if regimes else []),
        *_drawn_sections(names, rows),
        Section("Results", [table.only([name for name in table.columns if name not in {*flat_only, *prices}])]),
        Section("Shadow prices", [_price_table(table, names, prices)] if prices else []),
        failures(rows),
        *problem_sections(model),
    ]
    return Document(
        title=model.title or "Sweep",
        headline=f"{_extent(names, rows)}: {tally(rows)}",
        status="",
        lead="",
        sections=sections,
        data=_with_messages(table, rows),
        warnings=[*warnings, *_commonest_warnings(rows, warnings)],
    )


def _with_messages(table: Table, rows: Sequence[Row]) -> Table:
    """The table with a column for the errors, if any row failed."""
    if not any(row.error for row in rows):
        return table
    messages = [str(row.error) if row.error else None for row in rows]
    lines = [[*line, message] for line, message in zip(table.rows, messages, strict=True)]
    return Table([*table.columns, "message"], lines)


def _price_table(table: Table, names: Sequence[str], prices: Sequence[str]) -> Table:
    kept = table.only([*names, *prices])
    return replace(kept, columns=[name.removeprefix(PRICE_OF) for name in kept.columns])


def _extent(names: Sequence[str], rows: Sequence[Row]) -> str:
    """Such as: 13 values of budget, from 0 to 30,000."""
    if len(names) > 1:
        return f"{counted(len(rows), 'combination')} of {listing(names)}"
    text, values = f"{counted(len(rows), 'value')} of {names[0]}", [row.parameters[names[0]] for row in rows]
    if len(rows) > 1 and all(map(is_number, values)):
        return f"{text}, from {about(min(values))} to {about(max(values))}"
    return text


def _commonest_warnings(rows: Sequence[Row], already_given: Sequence[str]) -> list[str]:
    said = [(text, row.label) for row in rows if not row.error for text in row.outcome.warnings]
    counts, labels = Counter(text for text, _ in said if text not in already_given), dict(said)
    return [
        f"At {labels[text]}: {text}" if count == 1 else f"In {count:,} rows: {text}"
        for text, count in counts.most_common(_MOST_WARNINGS)
    ]


def _drawn_sections(names: Sequence[str], rows: Sequence[Row]) -> list[Section]:
    """The axis is the numeric name with the most values, and each combination of the others is a line."""
    numeric = [name for name in names if all(is_number(row.parameters[name]) for row in rows)]
    briefs = [row.brief for row in rows if not row.error]
    if not briefs:
        return []
    if not numeric:
        return [Section("Each answer", [_tour(None, rows, {})])]
    axis = max(numeric, key=lambda name: len({row.parameters[name] for row in rows}))
    lines = _lines(axis, rows)
    lines = lines[:: math.ceil(len(lines) / _MOST_LINES)]
    brief = max(briefs, key=lambda each: len(each.traced))
    return [_frontier(brief, axis, lines), _traces(brief, axis, *lines[0])]


def _frontier(brief: Brief, axis: str, lines: Sequence[tuple[str, list[Row]]]) -> Section:
    """The first cell of each row against the axis, as a tour."""
    main = next(iter(brief.cells))
    y_label = brief.aim if 0 < len(brief.aim) <= LONGEST_Y_LABEL else main
    curves = [_series(label, line, axis, main) for label, line in lines]
    route = [row for _, line in lines for row in line]
    points = (point for curve in curves for point in zip(curve.x, curve.y, strict=True))
    places = {row: point for row, point in zip(route, points, strict=True) if all(map(math.isfinite, point))}
    chart = Chart("The efficient frontier", axis, y_label, lambda: curves)
    return Section("The frontier", [_tour(chart, route, places)])


def _traces(brief: Brief, axis: str, label: str, line: Sequence[Row]) -> Section:
    """The traced cells along one line, but for those that are always zero or have a single point."""
    every = (_series(name, line, axis, name) for name in brief.traced)
    traces = [each for each in every if np.nan_to_num(each.y).any() and np.isfinite(each.y).sum() > 1][:_MOST_LINES]
    if not traces:
        return Section(brief.trace_title, [])
    # A single line has no legend, so the title names it.
    title = f"{traces[0].label if len(traces) == 1 else brief.trace_axis} against {axis}"
    if label:
        title += f" ({label})"
    return Section(brief.trace_title, [Chart(title, axis, brief.trace_axis, lambda: traces)])


def _tour(frontier: Chart | None, route: Sequence[Row], places: Mapping[Row, tuple[float, float]]) -> Tour:
    """A stop for each row, or in a long sweep for rows that are evenly spread."""
    shown = [route[at] for at in np.unique(np.linspace(0, len(route) - 1, _MOST_STOPS).round().astype(int))]
    peers = [row.outcome for row in shown if not row.error]

    def stop(row: Row) -> Stop:
        if row.error:
            return Stop(row.label, str(row.error), [], Facts([]))
        sketch = row.brief.sketch(peers) if row.brief.sketch else Sketch("")
        cells = row.cells({}).items()
        facts = [(name, cell) for name, cell in cells if name not in row.brief.flat_only and value_of(cell) != 0]
        return Stop(row.label, sketch.headline, sketch.charts, Facts(facts), places.get(row))

    note = f"{len(shown)} of its {len(route):,} points are drawn; the table has all." * (len(shown) < len(route))
    return Tour(frontier, lambda: [stop(row) for row in shown], note)


def _lines(axis: str, rows: Sequence[Row]) -> list[tuple[str, list[Row]]]:
    """The rows that differ only along the axis, in its order, each set with its label."""
    lines: dict[Hashable, tuple[str, list[Row]]] = {}
    for row in sorted(rows, key=lambda row: row.parameters[axis]):
        others = {name: value for name, value in row.parameters.items() if name != axis}
        # Two values may print alike, so a label is no key. Rows share the very arrays and laws that were given.
        identity = tuple(value if is_number(value) else id(value) for value in others.values())
        lines.setdefault(identity, (label_of(others), []))[1].append(row)
    return list(lines.values())


def _series(label: str, rows: Sequence[Row], axis: str, column: str) -> Series:
    values = [value_of(row.brief.cells.get(column)) for row in rows]
    y = [value if is_number(value) else math.nan for value in values]
    return Series(label, [row.parameters[axis] for row in rows], y, "marked")
