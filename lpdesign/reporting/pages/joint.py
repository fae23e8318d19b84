"""The report of a joint model."""

from typing import Any

import numpy as np

from lpdesign.formulas.expression import LOSS, RETAINED
from lpdesign.problems.joint import SIDES, JointResult
from lpdesign.reporting.document import Chart, Document, Facts, Section, Series, Table, rounded
from lpdesign.reporting.pages.solution import (
    constraint_table,
    contract_cells,
    contract_charts,
    figure_table,
    headline,
    proof_facts,
)
from lpdesign.reporting.pages.statement import problem_sections
from lpdesign.reporting.plots import exceedance_chart, payments_chart
from lpdesign.studies.verdicts import Audit
from lpdesign.text import figure


def cells(result: JointResult) -> dict[str, Any]:
    found: dict[str, Any] = {"certainty equivalent": result.certainty_equivalent, "objective": result.objective}
    for side in SIDES:
        found |= contract_cells(getattr(result, side), f"{side} ")
        priced = (each for each in result.constraints[side] if each.shadow_price is not None)
        found |= {f"shadow price of {side} {each.text}": rounded(each.shadow_price, 5) for each in priced}
    return found


def evidence(audit: Audit) -> tuple[list[tuple[str, Any]], list[Chart]]:
    facts, charts = list[tuple[str, Any]](), []
    for side in SIDES:
        contracts = {"numerical optimum": getattr(audit.optimum, side)} if audit.optimum else {}
        if audit.contracts:
            facts.append((f"Claimed {side}", audit.claimed[side]["terms"]))
        facts += [(f"Numerical {side}", each.terms) for each in contracts.values()]
        if audit.optimum and audit.contracts:
            loss = audit.model.loss if side == "insurance" else audit.optimum.position.book.law
            charts += contract_charts(side, loss, contracts | {"claim": audit.contracts[side]})
    return facts, charts


def page(result: JointResult) -> Document:
    model, law, treaty = result.model, result.position.book.law, result.reinsurance
    rounds = np.array(result.rounds)
    charts = [
        payments_chart(
            "Insurance: each insured's loss", model.loss, {"indemnity": result.insurance}, with_retained=True
        ),
        payments_chart("Reinsurance: the sum of the indemnities", law, {"ceded": treaty}, with_retained=True),
        exceedance_chart(
            "The sum before and after reinsurance", law, {"after": (treaty, RETAINED), "before": (treaty, LOSS)}
        ),
        Chart(
            "Convergence",
            "Round",
            "Certainty equivalent",
            lambda: [Series("", np.arange(len(rounds)), rounds, "marked")],
        ),
    ]
    optimum: list[tuple[str, Any]] = [
        ("Certainty equivalent", rounded(result.certainty_equivalent, 9)),
        ("Expected utility", rounded(result.objective, 9)),
    ]
    optimum += [
        *proof_facts(result),
        *((name.replace("_", " ").capitalize(), value) for name, value in result.values.items()),
    ]
    sections = [
        Section(
            "The contracts", [Facts([(side.capitalize(), headline(getattr(result, side))) for side in SIDES]), *charts]
        ),
        Section("The optimum", [Facts(optimum)]),
        *(
            Section(
                f"What each constraint on the {side} costs",
                [constraint_table(result.constraints[side], "certainty equivalent")],
            )
            for side in SIDES
            if result.constraints[side]
        ),
        Section("The sum of the indemnities", [figure_table(result.figures)]),
        *problem_sections(model),
    ]
    rows = [
        (side, *segment, result.status, result.certainty_equivalent)
        for side in SIDES
        for segment in getattr(result, side).segments
    ]
    data = Table(("contract", "from", "to", "cover", "slope", "status", "certainty_equivalent"), rows)
    lead = (
        f"With {model.market.insureds:,} insureds, this is worth a sure "
        f"{figure(result.certainty_equivalent)} to the insurer."
    )
    title, terms = (
        model.title or "Insurance and reinsurance",
        f"Insurance: {result.insurance.terms}. Reinsurance: {treaty.terms}.",
    )
    return Document(title, terms, result.status, lead, sections, data, result.warnings)
