"""The report of a comparison."""

from typing import Any

from lpdesign.formulas.expression import RETAINED
from lpdesign.reporting.document import Chart, Document, Section, Series, Table, rounded, share
from lpdesign.reporting.pages.solution import headline
from lpdesign.reporting.pages.statement import problem_sections
from lpdesign.reporting.plots import exceedance_chart, payments_chart
from lpdesign.studies.comparing import RETURN_PERIODS, Comparison, Entry
from lpdesign.text import figure, percent

_MEASURES = {"value_at_risk": "VaR", "tvar": "TVaR"}
_MOST_DRAWN = 7


def _standing(row: Entry) -> dict[str, Any]:
    facts = row.facts
    is_tied = abs(facts["distance"]) <= 1e-9 * abs(row.optimum.objective)
    return {
        **{"Terms": facts["contract"]["terms"], "Objective": facts["objective"]},
        **{
            "Worse by": rounded(0.0 if is_tied else facts["distance"], 4),
            "Relative": share(0.0 if is_tied else facts["relative_distance"], 3),
        },
        "Breaks": "; ".join(str(each).replace("'", "") for each in row.appraisal.breaches),
    }


def _price(row: Entry) -> dict[str, Any]:
    facts = row.facts
    cells: dict[str, Any] = {"Expected ceded": rounded(facts["expected_ceded"], 5)}
    if facts["premium"] is not None:
        cells |= {"Premium": rounded(facts["premium"], 5), "Rate on line": share(facts["rate_on_line"], 3)}
        cells |= {
            "Capital saved": rounded(facts["capital_saved"], 5),
            "Net cost per unit saved": share(facts["cost_of_capital"], 3),
        }
    net = facts["figures"]["net"]
    return cells | {"Net mean": rounded(net["mean"], 5), "Net standard deviation": rounded(net["std"], 5)}


def _tail(row: Entry) -> dict[str, Any]:
    net = row.facts["figures"]["net"]
    return {
        f"{name} 1 in {years}": rounded(net[key][f"{1 - 1 / years:.10g}"], 5)
        for key, name in _MEASURES.items()
        for years in RETURN_PERIODS
    }


def _table(comparison: Comparison, *parts: Any, note: str = "") -> Table:
    rows = [
        {"Contract": row.label} | {name: cell for part in parts for name, cell in part(row).items()}
        for row in comparison.rows
    ]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return Table(columns, [[row.get(name) for name in columns] for row in rows], note)


def _charts(comparison: Comparison, risk: str) -> list[Chart]:
    # The user's own treaties come last in the table, but must not be the ones left off a chart.
    rows = list(comparison.rows[:1]) + list(comparison.rows[1:])[-(_MOST_DRAWN - 1) :]
    loss, (measure, level) = comparison.model.loss, rows[0].capital
    has_premium = all(row.facts["premium"] is not None for row in rows)

    def points() -> list[Series]:
        costs = [row.facts["premium" if has_premium else "expected_ceded"] for row in rows]
        risks = [row.facts["figures"]["net"][measure][f"{level:.10g}"] for row in rows]
        return [Series(row.label, [cost], [own], "points") for row, cost, own in zip(rows, costs, risks, strict=True)]

    return [
        payments_chart("What each contract pays", loss, {row.label: row.appraisal.contract for row in rows}),
        exceedance_chart("Net exceedance", loss, {row.label: (row.appraisal.contract, RETAINED) for row in rows}),
        Chart("Cost against risk", "Premium" if has_premium else "Expected ceded loss", f"Net {risk}", points),
    ]


def _lead(comparison: Comparison) -> str:
    optimum, rivals = comparison.optimum, [row for row in comparison.rows[1:] if row.status == "feasible"]
    opening = f"It gives {figure(optimum.objective)} for {comparison.model.objective_text}."
    if not rivals:
        return f"{opening} No other contract here meets the constraints."
    nearest = min(rivals, key=lambda row: row.facts["distance"])
    name = f"The {nearest.label}" if nearest.label.startswith("best") else f"'{nearest.label}'"
    if nearest.facts["distance"] <= 1e-6 * abs(optimum.objective):
        return f"{opening} {name} does as well."
    return f"{opening} {name} comes nearest, with {figure(nearest.facts['objective'])}."


def page(comparison: Comparison) -> Document:
    measure, level = comparison.rows[0].capital
    risk = f"{_MEASURES[measure]} {percent(level)}"
    capital = f"Capital is the {risk} less the mean. The net cost is the premium less the expected ceded loss."
    sections = [
        Section("Against the objective", [_table(comparison, _standing)]),
        Section("Cover and risk", _charts(comparison, risk)),
        Section(
            "Cost and benefit",
            [_table(comparison, _price, note=capital * (comparison.rows[0].facts["premium"] is not None))],
        ),
        Section("The net loss by return period", [_table(comparison, _tail)]),
        *problem_sections(comparison.model),
    ]
    data = _table(comparison, lambda row: {"Status": row.status}, _standing, _price, _tail)
    data = Table(["label", *(name.lower() for name in data.columns[1:])], data.rows)
    optimum, title = comparison.optimum, comparison.model.title or "Comparison"
    return Document(
        title, headline(optimum.contract), optimum.status, _lead(comparison), sections, data, comparison.warnings
    )
