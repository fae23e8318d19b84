"""The report of a comparison of programmes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from lpdesign.formulas import yearly
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.pages.parts import NOT_PRICED
from lpdesign.problems.pages.programme import NET_NOTE, at_period, headline, layer_terms, placed_terms
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.pages.towers import exceedance_chart
from lpdesign.reporting.document import Block, Cells, Document, Facts, Section, Table, rounded
from lpdesign.studies.appraisal import breaks_beyond
from lpdesign.studies.pages.comparison import (
    USUAL_PERIODS,
    admissibility,
    behind,
    kept_by_the_data,
    lead,
    standing_cells,
)
from lpdesign.text import distinct


def page(comparison: Any) -> Document:
    """The programmes against the objective, what each buys and costs, and the net year that each leaves."""
    rows, model = comparison.rows, comparison.model
    labels = list(distinct(row.label for row in rows))

    def net() -> dict[str, Any]:
        return {label: row.placement.ledger.values(yearly.NET)[1] for label, row in zip(labels, rows, strict=True)}

    curves = exceedance_chart("The net year (AEP)", net, model)
    sections = [
        Section("Against the objective", [] if model.objective is None else _standings(rows)),
        Section("What each buys", [_purchases(rows, labels)]),
        Section("Cost and benefit, a year", [_table(rows, _cost, NET_NOTE)]),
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
    cells = {name.lower(): cell for part in (_flat_standing, _cost, _tail) for name, cell in part(row).items()}
    return cells | {f"treaty {name}": placed_terms(each) for name, each in row.placement.by_treaty.items()}


def _flat_standing(row: Any) -> Cells:
    distance = None if row.distance is None else behind(row.distance, row.optimum.objective)
    return {"Objective": row.placement.objective, "Worse by": distance, "Breaks": "; ".join(row.placement.broken)}


def _standings(rows: Sequence[Any]) -> list[Block]:
    def cells(row: Any) -> Cells:
        admissible = admissibility(bool(row.placement.broken), _broken_beyond_data(row.placement))
        return standing_cells(row.placement.objective, row.distance, row.optimum.objective, admissible)

    remarks = [(row.label, "\n".join(lines)) for row in rows if (lines := _remarks(row.placement))]
    return [_table(rows, cells), *([Facts(remarks)] if remarks else [])]


def _remarks(placement: Any) -> list[str]:
    """What a programme breaks, and where it goes beyond the data."""
    unreached = [
        f"{name}: {layer_terms(layer)} is {NOT_PRICED.text}"
        for name, treaty in placement.by_treaty.items()
        for layer in treaty["layers"]
        if not layer["occurrences"]
    ]
    broken = [f"breaks '{text}'" for text in placement.broken]
    return [*broken, *map(kept_by_the_data, _broken_beyond_data(placement)), *unreached]


def _broken_beyond_data(placement: Any) -> list[str]:
    """The limits on a treaty's payments that it keeps to only because no larger loss is in the years."""
    ledger = placement.ledger

    def breaks(name: str, condition: Expr) -> bool:
        account = ledger.accounts[name]
        paid, quote = account.contract, account.quote
        if quote.most_in_year < quote.limit:  # no one loss gets more than its year
            paid = replace(quote, limit=quote.most_in_year).contract(account.share)
        return breaks_beyond(condition, Valuation(ledger.years.law_of(account.subject), paid))

    kept = (each for each in placement.model.clauses if each.text not in placement.broken)
    return [each.text for each in kept if any(name and breaks(name, part) for name, part in each.parts)]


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
    may_cost = any(each.quote and any(each.quote.reinstatements or ()) for each in row.placement.model.treaties)
    return {
        "Premium": rounded(row.placement.premium, 5),
        **({"Reinstating": rounded(row.placement.reinstatement_premium, 4)} if may_cost else {}),
        "Expected ceded": rounded(figures["ceded"]["mean"], 5),
        "Net mean": rounded(figures["net"]["mean"], 5),
        "Net standard deviation": rounded(figures["net"]["std"], 5),
    }


def _tail(row: Any) -> Cells:
    curve = row.placement.figures["net"]["aep"]
    model = row.placement.model
    periods = list(curve)
    if not model.chosen_periods and len(periods) > len(USUAL_PERIODS):
        usual = [period for period in curve if float(period) in USUAL_PERIODS]
        periods = usual if len(usual) > 1 else periods[-len(USUAL_PERIODS) :]
    return {f"1 in {period}": at_period(curve, period, model.years.longest_period) for period in periods}


def _lead(comparison: Any) -> str:
    objective = comparison.optimum.objective
    if objective is None:
        return "The model has no objective, so the programmes are only valued."
    others = [(row.label, row.distance) for row in comparison.rows[1:] if row.status == "feasible"]
    return lead(comparison.model, objective, min(others, key=lambda other: other[1], default=None), "programme")
