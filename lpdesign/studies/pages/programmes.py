"""The report of a comparison of programmes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.pages import board
from lpdesign.problems.pages.parts import NOT_PRICED
from lpdesign.problems.pages.programme import anatomy, at_period, first_sheet, headline
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.pages.towers import layer_terms, placed_terms
from lpdesign.problems.programme.placement import Placement
from lpdesign.reporting.document import Block, Cells, Document, Facts, Section, Styled, Table, rounded
from lpdesign.studies.appraisal import breaks_beyond
from lpdesign.studies.entries import USUAL_PERIODS
from lpdesign.studies.pages.comparison import (
    admissibility,
    behind,
    kept_by_the_data,
    lead,
    standing_cells,
)
from lpdesign.text import distinct, sentences


class Contender(Protocol):
    """What the page needs of a row of the comparison."""

    @property
    def label(self) -> str: ...
    @property
    def placement(self) -> Placement: ...
    @property
    def status(self) -> str: ...
    @property
    def distance(self) -> float | None: ...
    @property
    def optimum(self) -> board.Proposal: ...


def page(rows: Sequence[Contender]) -> Document:
    """The board's sheet with a column for each programme, then how each stands to the optimum, which is the first."""
    optimum, model = rows[0].optimum, rows[0].placement.model
    labels = distinct(row.label for row in rows)
    # The book with no cover has the column that is headed Gross.
    rivals = [row for row in rows[1:] if any(each["layers"] for each in row.placement.by_treaty.values())]
    headings = distinct(["Gross", "Proposal", "In force", *(row.label for row in rivals)])[3:]
    sections = [
        *first_sheet(optimum.placement, {label: row.placement for label, row in zip(headings, rivals, strict=True)}),
        Section("Against the objective", [] if model.objective is None else _standings(rows)),
        Section("What each buys", [_purchases(rows, labels)]),
        Section("The net year by return period", [_table(rows, _tail)]),
        *anatomy(optimum),
        *problem_sections(model),
    ]
    flat = [{"label": row.label, "status": row.status} | _flat(row) for row in rows]
    return Document(
        title=model.title or "Comparison of programmes",
        headline=headline(optimum.placement),
        status=optimum.status if model.has_choices else "valued",
        lead=sentences(board.effect(optimum.placement), _lead(rows)),
        sections=sections,
        data=Table.of(flat),
        warnings=optimum.warnings,
        alerts=board.alerts(optimum),
    )


def _table(rows: Sequence[Contender], cells: Callable[[Contender], Cells], note: str = "") -> Table:
    return Table.of([{"Programme": row.label, **cells(row)} for row in rows], note)


def _flat(row: Contender) -> Cells:
    cells = {name.lower(): cell for part in (_flat_standing, _cost, _tail) for name, cell in part(row).items()}
    cells |= {f"treaty {name}": placed_terms(each) for name, each in row.placement.by_treaty.items()}
    return cells | {name: value for name, value in row.placement.values.items() if name not in cells}


def _flat_standing(row: Contender) -> Cells:
    distance = None if row.distance is None else behind(row.distance, row.optimum.placement.objective or 0.0)
    return {"Objective": row.placement.objective, "Worse by": distance, "Breaks": "; ".join(row.placement.broken)}


def _standings(rows: Sequence[Contender]) -> list[Block]:
    best = rows[0].placement

    def cells(row: Contender) -> Cells:
        admissible = admissibility(bool(row.placement.broken), _broken_beyond_data(row.placement))
        own, lead = row.placement.estimate(best.model.objective), best.lead_on(row.placement)
        found = standing_cells(own.value, lead.value, own.value - best.model.sign * lead.value, admissible)
        found["Objective"] = board.shown(best, own)
        if (size := board.cell(best, abs(lead.value), lead.error)).error:
            found["Difference"] = Styled(
                lead.value, f"{size.text} {'worse' if lead.value > 0 else 'better'}", error=size.error
            )
        return found

    remarks = [(row.label, "\n".join(lines)) for row in rows if (lines := _remarks(row.placement))]
    note = "The error of a difference is that of the paired difference, on the same years." * best.is_simulated
    return [_table(rows, cells, note), *([Facts(remarks)] if remarks else [])]


def _remarks(placement: Placement) -> list[str]:
    """What a programme breaks, and where it goes beyond the data."""
    unreached = [
        f"{name}: {layer_terms(layer)} is {NOT_PRICED.text}"
        for name, treaty in placement.by_treaty.items()
        for layer in treaty["layers"]
        if not layer["occurrences"]
    ]
    broken = [f"breaks '{text}'" for text in placement.broken]
    return [*broken, *map(kept_by_the_data, _broken_beyond_data(placement)), *unreached]


def _broken_beyond_data(placement: Placement) -> list[str]:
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


def _purchases(rows: Sequence[Contender], labels: Sequence[str]) -> Table:
    """A row for each treaty that some programme buys, and a column for each programme that buys any."""
    buyers = {label: row.placement.by_treaty for label, row in zip(labels, rows, strict=True)}
    buyers = {label: own for label, own in buyers.items() if any(each["layers"] for each in own.values())}
    names = [name for name in rows[0].placement.by_treaty if any(own[name]["layers"] for own in buyers.values())]
    cells = [
        (name, *(placed_terms(own[name]) if own[name]["layers"] else "" for own in buyers.values())) for name in names
    ]
    return Table(("Treaty", *buyers), cells)


def _cost(row: Contender) -> Cells:
    figures = row.placement.figures
    may_cost = any(each.quote and any(each.quote.reinstatements or ()) for each in row.placement.model.treaties)
    return {
        "Premium": rounded(row.placement.premium, 5),
        **({"Reinstating": rounded(row.placement.reinstatement_premium, 4)} if may_cost else {}),
        "Expected ceded": rounded(figures["ceded"]["mean"], 5),
        "Net mean": rounded(figures["net"]["mean"], 5),
        "Net standard deviation": rounded(figures["net"]["std"], 5),
    }


def _tail(row: Contender) -> Cells:
    curve = row.placement.figures["net"]["aep"]
    model = row.placement.model
    periods = list(curve)
    if not model.chosen_periods and len(periods) > len(USUAL_PERIODS):
        usual = [period for period in curve if float(period) in USUAL_PERIODS]
        periods = usual if len(usual) > 1 else periods[-len(USUAL_PERIODS) :]
    return {f"1 in {period}": at_period(row.placement, "net", "aep", period) for period in periods}


def _lead(rows: Sequence[Contender]) -> str:
    best = rows[0].placement
    if best.objective is None:
        return "The model has no objective, so the programmes are only valued."
    others = [(row.label, row.distance or 0.0) for row in rows[1:] if row.status == "feasible"]
    return lead(
        best.model.objective_text, best.objective, min(others, key=lambda other: other[1], default=None), "programme"
    )
