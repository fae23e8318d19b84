"""The report of a `JointResult`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import LOSS, RETAINED
from lpdesign.problems.findings import Brief, Sketch
from lpdesign.problems.pages import parts
from lpdesign.problems.pages.basis import CLAIM, PORTFOLIO, YEAR
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.reporting.document import Cells, Chart, Document, Fact, Facts, Section, Series, Table, rounded
from lpdesign.reporting.plots import exceedance_chart, payments_chart
from lpdesign.text import about

_BASES = {"insurance": CLAIM, "reinsurance": YEAR}


def _contracts(result: Any) -> dict[str, Contract]:
    return {"insurance": result.insurance, "reinsurance": result.reinsurance}


def brief(result: Any) -> Brief:
    """The worth of the pair, and the terms and shadow prices of each contract."""
    cells: Cells = {"certainty equivalent": result.certainty_equivalent, "objective": result.objective}
    traced: list[str] = []
    for side, contract in _contracts(result).items():
        breakpoints = parts.breakpoint_cells(contract, f"{side} ")
        cells |= {side: contract.terms, **breakpoints, **parts.price_cells(result.constraints[side], f"{side} ")}
        traced += breakpoints
    return Brief(cells, traced=traced, flat_only=traced, sketch=partial(_sketch, result))


def _sketch(result: Any, peers: Sequence[Any]) -> Sketch:
    return Sketch(_headline(result), _payment_charts(result, peers))


def _headline(result: Any) -> str:
    return " ".join(f"{side.capitalize()}: {parts.plain_terms(each)}." for side, each in _contracts(result).items())


def page(result: Any) -> Document:
    """Both contracts, what they are worth to the insurer, and the sum of the indemnities before and after."""
    model, contracts = result.model, _contracts(result)
    terms = Facts(
        [(side.capitalize(), parts.named(each.name, each.terms, _BASES[side])) for side, each in contracts.items()]
    )
    sections = [Section("The contracts", [terms, *_charts(result)]), Section("The optimum", [Facts(_optimum(result))])]
    for side in contracts:
        costs = parts.constraint_tables(result.constraints[side], "certainty equivalent")
        sections.append(Section(f"What each constraint on the {side} costs", costs))
    sections.append(Section("The sum of the indemnities", [parts.figure_table(result.figures, PORTFOLIO)]))
    rows = [
        (side, *segment, result.status, result.certainty_equivalent)
        for side, contract in contracts.items()
        for segment in contract.segments
    ]
    worth = about(result.certainty_equivalent)
    return Document(
        title=model.title or "Insurance and reinsurance",
        headline=_headline(result),
        status=result.status,
        lead=f"With {model.market.insureds:,} insureds, this is worth a sure {worth} to the insurer.",
        sections=[*sections, *problem_sections(model)],
        data=Table(("contract", "from", "to", "cover", "slope", "status", "certainty_equivalent"), rows),
        warnings=result.warnings,
    )


def _payment_charts(result: Any, peers: Sequence[Any] = ()) -> list[Chart]:
    sides = {
        "insurance": ("Insurance: each insured's loss", result.model.loss, "indemnity"),
        "reinsurance": ("Reinsurance: the sum of the indemnities", result.position.book.law, "ceded"),
    }
    return [
        payments_chart(title, loss, {label: getattr(result, side)}, True, [getattr(each, side) for each in peers])
        for side, (title, loss, label) in sides.items()
    ]


def _charts(result: Any) -> list[Chart]:
    total, treaty = result.position.book.law, result.reinsurance
    curves = {"after": (treaty, RETAINED), "before": (treaty, LOSS)}
    return [
        *_payment_charts(result),
        exceedance_chart("The sum before and after reinsurance", total, curves, PORTFOLIO.unit),
        _convergence_chart(result.rounds),
    ]


def _convergence_chart(rounds: Sequence[float]) -> Chart:
    series = Series("", range(len(rounds)), rounds, "marked")
    return Chart("Convergence", "Round", "Certainty equivalent", lambda: [series])


def _optimum(result: Any) -> list[Fact]:
    return [
        ("Certainty equivalent", rounded(result.certainty_equivalent, 9)),
        ("Expected utility", rounded(result.objective, 9)),
        *parts.proof_facts(result),
        *((name.replace("_", " ").capitalize(), value) for name, value in result.values.items()),
    ]
