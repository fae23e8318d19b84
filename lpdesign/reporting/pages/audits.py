"""The report of an audit."""

from lpdesign.reporting.document import Document, Facts, Paragraph, Section, Table, rounded
from lpdesign.reporting.pages import dynamic, joint, solution
from lpdesign.reporting.pages.statement import problem_sections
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


EVIDENCE = {"one_period": solution.evidence, "joint": joint.evidence, "dynamic": dynamic.evidence}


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
