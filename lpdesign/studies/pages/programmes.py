"""The report of a comparison of programmes."""

from collections.abc import Callable, Sequence
from typing import Any

from lpdesign.formulas import yearly
from lpdesign.problems.pages.programme import headline, placed_terms
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.pages.towers import exceedance_chart
from lpdesign.reporting.document import Cells, Document, Section, Styled, Table, rounded
from lpdesign.text import distinct, figure

_TIE = 1e-9  # a smaller relative distance from the optimum is rounding
_MOST_PERIODS = 4


def page(comparison: Any) -> Document:
    """The programmes against the objective, what each buys and costs, and the net year that each leaves."""
    rows, model = comparison.rows, comparison.model
    labels = list(distinct(row.label for row in rows))

    def net() -> dict[str, Any]:
        return {label: row.placement.ledger.values(yearly.NET)[1] for label, row in zip(labels, rows, strict=True)}

    curves = exceedance_chart("The net year (AEP)", net, model.years.weights, max(model.return_periods))
    sections = [
        Section("Against the objective", [] if model.objective is None else [_table(rows, _standing)]),
        Section("What each buys", [_purchases(rows, labels)]),
        Section("Cost and benefit, a year", [_table(rows, _cost, "Net is what is retained, plus the premiums.")]),
        Section("The net year by return period", [curves, _table(rows, _tail)]),
        *problem_sections(model),
    ]
    flat = [{"label": row.label, "status": row.status} | _flat(row) for row in rows]
    optimum = comparison.optimum
    title, lead = model.title or "Comparison of programmes", _lead(comparison)
    return Document(
        title, headline(optimum.placement), optimum.status, lead, sections, Table.of(flat), optimum.warnings
    )


def _table(rows: Sequence[Any], cells: Callable[[Any], Cells], note: str = "") -> Table:
    return Table.of([{"Programme": row.label, **cells(row)} for row in rows], note)


def _flat(row: Any) -> Cells:
    cells = {name.lower(): cell for part in (_standing, _cost, _tail) for name, cell in part(row).items()}
    return cells | {f"treaty {name}": placed_terms(each) for name, each in row.placement.by_treaty.items()}


def _standing(row: Any) -> Cells:
    distance = row.distance
    if distance is not None and abs(distance) <= _TIE * abs(row.optimum.objective):
        distance = 0.0
    behind = rounded(distance, 4) if (distance or 0) >= 0 else Styled(distance, f"better by {figure(-distance, 4)}")
    return {"Objective": row.placement.objective, "Worse by": behind, "Breaks": "; ".join(row.placement.broken)}


def _purchases(rows: Sequence[Any], labels: Sequence[str]) -> Table:
    """A row for each treaty that some programme buys, and a column for each programme that buys any."""
    buyers = {label: row.placement.by_treaty for label, row in zip(labels, rows, strict=True)}
    buyers = {label: own for label, own in buyers.items() if any(each["layers"] for each in own.values())}
    names = [name for name in rows[0].placement.by_treaty if any(own[name]["layers"] for own in buyers.values())]
    cells = [
        (name, *(placed_terms(own[name]) if own[name]["layers"] else "" for own in buyers.values())) for name in names
    ]
    return Table(("Treaty", *buyers), cells)


def _cost(row: Any) -> Cells:
    figures = row.placement.figures
    return {
        "Premium": rounded(row.placement.premium, 5),
        "Expected ceded": rounded(figures["ceded"]["mean"], 5),
        "Net mean": rounded(figures["net"]["mean"], 5),
        "Net standard deviation": rounded(figures["net"]["std"], 5),
    }


def _tail(row: Any) -> Cells:
    curve = row.placement.figures["net"]["aep"]
    usual = [period for period in curve if period in ("10", "100", "200", "250")]
    periods = usual if len(curve) > _MOST_PERIODS and len(usual) > 1 else list(curve)[-_MOST_PERIODS:]
    return {f"1 in {period}": rounded(curve[period], 5) for period in periods}


def _lead(comparison: Any) -> str:
    objective = comparison.optimum.objective
    if objective is None:
        return "The model has no objective, so the programmes are only valued."
    opening = f"It gives {figure(objective, 5)} for {comparison.model.objective_text}."
    rivals = [row for row in comparison.rows[1:] if row.status == "feasible"]
    if not rivals:
        return f"{opening} No other programme here meets the constraints."
    nearest = min(rivals, key=lambda row: row.distance)
    return f"{opening} Of the others, '{nearest.label}' comes nearest, with {figure(nearest.placement.objective, 5)}."
