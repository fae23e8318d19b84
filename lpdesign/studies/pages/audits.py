"""The report of an `Audit`."""

from dataclasses import replace
from functools import partial
from typing import Any

from lpdesign.problems.findings import Brief
from lpdesign.problems.pages.posing import posed
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.reporting.document import Cells, Document, Fact, Facts, Paragraph, Section, Styled, Table, rounded
from lpdesign.reporting.posed import Entrant, Posed, Requirement
from lpdesign.studies.pages.exhibits import Exhibit
from lpdesign.text import figure

_HEADLINES = {
    "confirmed": "The claim is optimal",
    "beaten": "The claim is not optimal",
    "infeasible": "The claim breaks a constraint",
    "misstated": "The claim is optimal, but a printed figure is wrong",
    "undecided": "The claim is neither confirmed nor refuted",
    "inapplicable": "The theorem does not apply",
}
_SMALLEST_GAP_SHOWN = 1e-9
# The figures by which a claim is judged, of which the first that an audit has stands in an index.
_JUDGED_BY = ("certainty_equivalent", "ruin", "objective")


def _gap_text(gap: float | None) -> str:
    if gap is None:
        return "n/a"
    return "below 1e-9" if abs(gap) < _SMALLEST_GAP_SHOWN else f"{gap:.1e}"


def brief(audit: Any) -> Brief:
    """The source, the figure that was judged, and the gap."""
    cells: Cells = {"source": audit.claim.source, "claimed": None, "optimum": None}
    by_word = {each.name.partition("(")[0]: each for each in audit.figures}
    judged = next((by_word[word] for word in _JUDGED_BY if word in by_word), None)
    if judged:
        cells |= {"claimed": judged.analytic, "optimum": judged.numerical}
    return Brief(cells | {"gap": Styled(audit.gap, _gap_text(audit.gap))})


def page(audit: Any, exhibit: Exhibit) -> Document:
    """The claim, the evidence, and each figure as printed, by formula and by the optimiser."""
    margins = [
        ("Claim's gap to the bound", _gap_text(audit.gap)),
        ("Tolerance", f"{audit.claim.tolerance:g}, relative"),
    ]
    evidence = Facts([*exhibit.facts, *margins])
    sections = [
        Section("The claim", [Facts(_claim_facts(audit))]),
        Section("The evidence", [evidence, *map(Paragraph, audit.remarks), *exhibit.charts]),
        Section("Figures", [_figure_table(audit)]),
        *problem_sections(audit.model),
    ]
    rows = [
        (each.name, each.printed, each.analytic, each.numerical, audit.verdict, audit.gap) for each in audit.figures
    ]
    return Document(
        title=audit.model.title or "Audit",
        headline=_HEADLINES[audit.verdict],
        status=audit.verdict,
        lead=exhibit.reason or audit.reason,
        sections=sections,
        data=Table(("figure", "printed", "analytic", "numerical", "verdict", "gap"), rows),
        warnings=audit.model.data_warnings,
        posed=partial(_posed, audit) if audit.model.kind == "one_period" else None,
    )


def _posed(audit: Any) -> Posed:
    """The problem with both contracts. The premises are the hypotheses, the unknowns' equations and any misprints."""
    claim = audit.claim
    problem = replace(posed(audit.model, audit.optimum), verdict=audit.verdict, tolerance=claim.tolerance)
    if not audit.contracts:
        return problem
    premises = [Requirement(each.text, each.condition) for each in claim.hypotheses]
    premises += [Requirement(str(each.equation), each.equation) for each in claim.unknowns if each.equation is not None]
    misprinted = {each.name for each in audit.figures if each.agrees is False and audit.verdict == "misstated"}
    for each in claim.printed:
        if each.name in misprinted:
            error = abs((problem.objective if each.term is None else each.term) - each.value)
            premises.append(Requirement(f"{each.name} is not {each.text}", error >= each.unit))
    entrant = Entrant(audit.contracts["cover"], audit.claimed["unknowns"], claim.formulas["cover"])
    return replace(problem, claim=entrant, premises=premises)


def _claim_facts(audit: Any) -> list[Fact]:
    claim = audit.claim
    facts: list[Fact] = [("Source", claim.source)] if claim.source else []
    facts += [(key.capitalize(), text) for key, text in claim.texts.items()]
    for unknown in claim.unknowns:
        rule = "the best value"
        if unknown.equation is not None:
            rule = f"such that {audit.model.keys['claim']['unknowns'][unknown.name]['such_that']}"
        facts.append((unknown.name, f"{rule}, from {figure(unknown.low)} to {figure(unknown.high)}"))
    for hypothesis in claim.hypotheses:
        outcome = "fails" if hypothesis.text in audit.failed_hypotheses else "holds"
        facts.append(("Assumes", f"{hypothesis.text} ({outcome})"))
    return facts


def _figure_table(audit: Any) -> Table:
    rows = []
    for each in audit.figures:
        mark = "misprinted" if each.agrees is False else ""
        rows.append((each.name, each.printed, rounded(each.analytic, 7), rounded(each.numerical, 7), mark))
    return Table(("", "Printed", "Analytic", "Numerical", ""), rows)
