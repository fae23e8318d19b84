"""The report of an audit."""

from typing import Any

import numpy as np

from lpdesign.losses.loss import Loss
from lpdesign.reporting.document import Chart, Document, Facts, Paragraph, Section, Series, Table, rounded
from lpdesign.reporting.pages.solution import proof_facts
from lpdesign.reporting.pages.statement import problem_sections
from lpdesign.reporting.plots import losses_to_draw, payments_chart
from lpdesign.studies.verdicts import Audit
from lpdesign.text import figure

_HEADLINES = {
    "confirmed": "The claim is optimal",
    "beaten": "The claim is not optimal",
    "infeasible": "The claim breaks a constraint",
    "misstated": "The claim is optimal, but a printed figure is wrong",
    "undecided": "The claim is neither confirmed nor refuted",
    "inapplicable": "The theorem does not apply",
}


def gap_text(gap: float | None) -> str:
    return "n/a" if gap is None else "below 1e-9" if abs(gap) < 1e-9 else f"{gap:.1e}"


def contract_charts(name: str, loss: Loss, contracts: dict[str, Any]) -> list[Chart]:
    """Both contracts on one chart, and their difference on another."""
    charts = [payments_chart(f"The claimed and the numerical {name}", loss, contracts)]
    if len(contracts) == 2:

        def draw() -> list[Series]:
            x = losses_to_draw(loss, list(contracts.values()))
            difference = contracts["claim"].split(x)[0] - contracts["numerical optimum"].split(x)[0]
            # Between two jumps that all but coincide, the difference says nothing.
            jumps = np.concatenate(
                [each.breakpoints for each in contracts.values() if len(each.breakpoints) <= 40] + [[]]
            )
            away = np.abs(x[:, None] - jumps).min(axis=1, initial=np.inf) > 1e-4 * x[-1]
            return [Series("difference", x[away], np.round(difference[away] / loss.scale, 5) * loss.scale)]

        charts.append(Chart("The claim less the numerical optimum", "Loss", "Difference in cover", draw))
    return charts


def _one_period(audit: Audit) -> tuple[list[tuple[str, Any]], list[Chart]]:
    contracts = {"numerical optimum": audit.optimum.contract} if audit.optimum else {}
    facts: list[tuple[str, Any]] = [("Numerical optimum", repr(each)) for each in contracts.values()]
    if audit.contracts:
        contracts["claim"] = audit.contracts["cover"]
        facts.insert(0, ("Claimed contract", "{name}: {terms}".format(**audit.claimed["contract"])))
    facts += proof_facts(audit.optimum)[::2] if audit.optimum else []
    return facts, contract_charts("cover", audit.model.loss, contracts) if contracts else []


EVIDENCE = {"one_period": _one_period}


def page(audit: Audit) -> Document:
    claim = audit.claim
    facts, charts = EVIDENCE[audit.model.kind](audit)
    stated = [("Source", claim.source)] * bool(claim.source) + [
        (key.capitalize(), text) for key, text in claim.texts.items()
    ]
    for each in claim.unknowns:
        rule = (
            "the best value"
            if each.equation is None
            else f"such that {audit.model.keys['claim']['unknowns'][each.name]['such_that']}"
        )
        stated.append((each.name, f"{rule}, from {figure(each.low)} to {figure(each.high)}"))
    stated += [
        ("Assumes", f"{each.text} ({'fails' if each.text in audit.failed_hypotheses else 'holds'})")
        for each in claim.hypotheses
    ]
    rows = [
        (
            each.name,
            each.printed,
            rounded(each.analytic, 7),
            rounded(each.numerical, 7),
            "misprinted" * (each.agrees is False),
        )
        for each in audit.figures
    ]
    evidence = Facts(
        [*facts, ("Claim's gap to the bound", gap_text(audit.gap)), ("Tolerance", f"{claim.tolerance:g}, relative")]
    )
    sections = [
        Section("The claim", [Facts(stated)]),
        Section("The evidence", [evidence, *map(Paragraph, audit.remarks), *charts]),
        Section("Figures", [Table(("", "Printed", "Analytic", "Numerical", ""), rows)]),
        *problem_sections(audit.model),
    ]
    data = [
        (each.name, each.printed, each.analytic, each.numerical, audit.verdict, audit.gap) for each in audit.figures
    ]
    table = Table(("figure", "printed", "analytic", "numerical", "verdict", "gap"), data)
    warnings = audit.model.loss.reading.warnings if audit.model.loss.reading else ()
    return Document(
        audit.model.title or "Audit", _HEADLINES[audit.verdict], audit.verdict, audit.reason, sections, table, warnings
    )
