"""The report of a `Comparison`."""

from collections.abc import Callable, Sequence
from typing import Any

from lpdesign.formulas.expression import RETAINED
from lpdesign.problems.figures import TAIL_LABELS, level_key
from lpdesign.problems.pages.parts import headline
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.reporting.document import Cells, Chart, Document, Section, Series, Table, rounded, share
from lpdesign.reporting.plots import exceedance_chart, payments_chart
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN
from lpdesign.text import distinct, figure

LEVELS_BY_RETURN_PERIOD = {years: 1 - 1 / years for years in (10, 100, 200, 250)}
_MOST_RIVALS_DRAWN = 6
_TIE = 1e-9  # a smaller relative distance from the optimum is rounding


def page(comparison: Any) -> Document:
    """The contracts against the objective, by their cost and benefit, and by the tail that they leave."""
    rows, optimum = comparison.rows, comparison.optimum
    note = ""
    if rows[0].facts["premium"] is not None:
        capital = rows[0].capital.label
        note = f"Capital is the {capital} less the mean. The net cost is the premium less the expected ceded loss."
    sections = [
        Section("Against the objective", [_table(rows, _standing)]),
        Section("Cover and risk", _charts(comparison)),
        Section("Cost and benefit", [_table(rows, _price, note)]),
        Section("The net loss by return period", [_table(rows, _tail)]),
        *problem_sections(comparison.model),
    ]
    return Document(
        title=comparison.model.title or "Comparison",
        headline=headline(optimum.contract),
        status=optimum.status,
        lead=_lead(comparison),
        sections=sections,
        data=Table.of([_flat(row) for row in rows]),
        warnings=comparison.warnings,
    )


def _table(rows: Sequence[Any], cells: Callable[[Any], Cells], note: str = "") -> Table:
    return Table.of([{"Contract": row.label, **cells(row)} for row in rows], note)


def _flat(row: Any) -> Cells:
    cells = {"label": row.label, "status": row.status, **_standing(row), **_price(row), **_tail(row)}
    return {name.lower(): cell for name, cell in cells.items()}


def _standing(row: Any) -> Cells:
    distance, relative = row.facts["distance"], row.facts["relative_distance"]
    if abs(distance) <= _TIE * abs(row.optimum.objective):
        distance = relative = 0.0
    return {
        "Terms": row.facts["contract"]["terms"],
        "Objective": row.facts["objective"],
        "Worse by": rounded(distance, 4),
        "Relative": share(relative, 3),
        "Breaks": "; ".join(str(each).replace("'", "") for each in row.appraisal.breaches),
    }


def _price(row: Any) -> Cells:
    facts, net = row.facts, row.facts["figures"]["net"]
    cells: Cells = {"Expected ceded": rounded(facts["expected_ceded"], 5)}
    if facts["premium"] is not None:
        cells["Premium"] = rounded(facts["premium"], 5)
        cells["Rate on line"] = share(facts["rate_on_line"], 3)
        cells["Capital saved"] = rounded(facts["capital_saved"], 5)
        cells["Net cost per unit saved"] = share(facts["cost_of_capital"], 3)
    return cells | {"Net mean": rounded(net["mean"], 5), "Net standard deviation": rounded(net["std"], 5)}


def _tail(row: Any) -> Cells:
    net = row.facts["figures"]["net"]
    return {
        f"{label} 1 in {years}": rounded(net[measure][level_key(level)], 5)
        for measure, label in TAIL_LABELS.items()
        for years, level in LEVELS_BY_RETURN_PERIOD.items()
    }


def _charts(comparison: Any) -> list[Chart]:
    optimum, *rivals = comparison.rows
    # The user's own treaties come last in the table, but must not be the ones left off a chart.
    drawn = [optimum, *rivals[-_MOST_RIVALS_DRAWN:]]
    rows = dict(zip(distinct(row.label for row in drawn), drawn, strict=True))
    loss, capital = comparison.model.loss, optimum.capital
    has_premium = all(row.facts["premium"] is not None for row in drawn)
    cost, cost_label = ("premium", "Premium") if has_premium else ("expected_ceded", "Expected ceded loss")

    def points() -> list[Series]:
        return [
            Series(label, [row.facts[cost]], [row.appraisal.valuation.number(capital.risk(RETAINED))], "points")
            for label, row in rows.items()
        ]

    contracts = {label: row.appraisal.contract for label, row in rows.items()}
    return [
        payments_chart("What each contract pays", loss, contracts),
        exceedance_chart("Net exceedance", loss, {label: (each, RETAINED) for label, each in contracts.items()}),
        Chart("Cost against risk", cost_label, f"Net {capital.label}", points),
    ]


def _lead(comparison: Any) -> str:
    objective = comparison.optimum.objective
    opening = f"It gives {figure(objective)} for {comparison.model.objective_text}."
    rivals = [row for row in comparison.rows[1:] if row.status == "feasible"]
    if not rivals:
        return f"{opening} No other contract here meets the constraints."
    nearest = min(rivals, key=lambda row: row.facts["distance"])
    name = f"The {nearest.label}" if nearest.label.startswith("best") else f"'{nearest.label}'"
    if nearest.facts["distance"] <= OPTIMAL_WITHIN * abs(objective):
        return f"{opening} {name} does as well."
    return f"{opening} {name} comes nearest, with {figure(nearest.facts['objective'])}."
