"""The report of a one-period model's `Result`."""

import math
from typing import Any

from lpdesign.formulas.expression import LOSS, RETAINED
from lpdesign.problems.figures import is_layered
from lpdesign.problems.pages import parts
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.result import Brief
from lpdesign.reporting.document import Document, Fact, Facts, Section, Table, rounded
from lpdesign.reporting.plots import exceedance_chart, payments_chart
from lpdesign.text import figure, percent


def brief(result: Any) -> Brief:
    """The objective, the terms, the named values and the shadow prices."""
    breakpoints = parts.breakpoint_cells(result.contract)
    cells = {
        "objective": result.objective,
        "terms": result.contract.terms,
        **breakpoints,
        "expected ceded": result.figures["ceded"]["mean"],
        **result.values,
        **result.chosen,
        **parts.price_cells(result.constraints),
    }
    return Brief(cells, result.model.objective_text, traced=list(breakpoints), flat_only=list(breakpoints))


def page(result: Any) -> Document:
    """The contract, how near the optimum it is, what each constraint costs, and the risk that is left."""
    model, contract = result.model, result.contract
    curves = {"net": (contract, RETAINED), "gross": (contract, LOSS)}
    charts = [
        payments_chart("Who pays what", model.loss, {"cover": contract}, with_retained=True),
        exceedance_chart("Gross and net exceedance", model.loss, curves),
    ]
    layers = parts.layer_tables(contract, model.loss)
    sections = [
        Section("The contract", charts),
        Section("Layers" if is_layered(contract) else "Paying ranges", layers),
        Section("The optimum", [Facts(_optimum(result))]),
        Section("What each constraint costs", parts.constraint_tables(result.constraints)),
        Section("Gross, ceded and net", [parts.figure_table(result.figures)]),
        *(
            Section(f"Under the view {name}", [parts.figure_table(view["figures"])])
            for name, view in result.views.items()
        ),
        *problem_sections(model),
        Section("Segments", [parts.segment_table(contract)], in_terminal=not layers and len(contract) > 1),
    ]
    rows = [(*segment, result.status, result.objective, result.bound) for segment in contract.segments]
    return Document(
        title=model.title or "Optimal contract",
        headline=parts.headline(contract),
        status=result.status,
        lead=_lead(result),
        sections=sections,
        data=Table(("from", "to", "cover", "slope", "status", "objective", "bound"), rows),
        warnings=result.warnings,
    )


def _optimum(result: Any) -> list[Fact]:
    chosen = [(f"{name} (chosen)", value) for name, value in result.chosen.items()]
    return [("Objective", rounded(result.objective, 9)), *parts.proof_facts(result), *result.values.items(), *chosen]


def _lead(result: Any) -> str:
    extreme = "lowest" if result.model.sign > 0 else "highest"
    aim = f"{extreme} {result.model.objective_text}"
    if result.status == "optimal":
        lead = f"It gives the {aim} that the constraints allow: {figure(result.objective)}."
    else:
        lead = f"It is the best found for the {aim}: {figure(result.objective)}."
    gross, ceded = result.figures["gross"]["mean"], result.figures["ceded"]["mean"]
    if 0 < gross < math.inf:
        lead += f" On average it pays {figure(ceded, 4)}, or {percent(ceded / gross, 3)} of the loss."
    return lead
