"""The report of a one-period model's `Result`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import LOSS, RETAINED
from lpdesign.problems.figures import is_layered
from lpdesign.problems.findings import Brief, Sketch
from lpdesign.problems.pages import parts, states
from lpdesign.problems.pages.basis import basis_of_loss
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.reporting.document import Chart, Document, Fact, Facts, Section, Table, rounded
from lpdesign.reporting.plots import exceedance_chart, payments_chart
from lpdesign.text import about, percent


def brief(result: Any) -> Brief:
    """The objective, the terms, the named values and the shadow prices."""
    breakpoints = {} if result.treaties else parts.breakpoint_cells(result.contract)
    for name, each in result.treaties.items():
        breakpoints |= parts.breakpoint_cells(each["contract"], f"{name} ")
    cells = {
        "objective": result.objective,
        "terms": result.contract.terms,
        **{f"{name} terms": each["contract"].terms for name, each in result.treaties.items()},
        **breakpoints,
        "expected ceded": result.figures["ceded"]["mean"],
        **result.values,
        **result.chosen,
        **parts.price_cells(result.constraints),
    }
    traced = list(breakpoints)
    return Brief(cells, result.model.objective_text, traced, flat_only=traced, sketch=partial(_sketch, result))


def _sketch(result: Any, peers: Sequence[Any]) -> Sketch:
    return Sketch(states.headline(result), [_payments(result, [each.contract for each in peers])])


def _payments(result: Any, among: Sequence[Contract] = ()) -> Chart:
    covers = {"cover": result.contract} | {name: each["contract"] for name, each in result.treaties.items()}
    model = result.model
    return payments_chart("Who pays what", model.signal_law, covers, with_retained=True, among=among, index=model.index)


def page(result: Any) -> Document:
    """The contract, how near the optimum it is, what each constraint costs, and the risk that is left."""
    model, contract = result.model, result.contract
    basis = basis_of_loss(model.loss)
    curves = {"net": (result.valuation, RETAINED), "gross": (result.valuation, LOSS)}
    charts = [
        _payments(result),
        exceedance_chart("Gross and net exceedance", model.loss, curves, basis.unit),
    ]
    layers = [] if model.index else parts.layer_tables(contract, model.loss)
    sections = [
        Section("The contract", charts),
        *states.treaty_sections(result),
        *states.basis_risk_sections(result),
        Section("Layers" if is_layered(contract) else "Paying ranges", layers),
        Section("The optimum", [Facts(_optimum(result))]),
        Section("What each constraint costs", parts.constraint_tables(result.constraints)),
        Section(
            f"Gross, ceded and net, per {basis.unit}",
            [parts.figure_table(result.figures, basis, parts.rarity_note(result))],
        ),
        *(
            Section(f"Under the view {name}", [parts.figure_table(view["figures"], basis)])
            for name, view in result.views.items()
            if name in model.views
        ),
        *states.worst_law_sections(result),
        *problem_sections(model),
        Section("Segments", [parts.segment_table(contract, model.index)], in_terminal=not layers and len(contract) > 1),
    ]
    columns, outcome = (
        ("from", "to", "cover", "slope", "status", "objective", "bound"),
        (result.status, result.objective, result.bound),
    )
    data = Table(columns, [(*segment, *outcome) for segment in contract.segments])
    if result.treaties:
        rows = [(name, *part, *outcome) for name, each in result.treaties.items() for part in each["contract"].segments]
        data = Table(("treaty", *columns), rows)
    return Document(
        title=model.title or ("Optimal contract" if result.status == "optimal" else "Best contract found"),
        headline=states.headline(result),
        status=result.status,
        lead=_lead(result),
        sections=sections,
        data=data,
        warnings=result.warnings,
    )


def _optimum(result: Any) -> list[Fact]:
    chosen = [(f"{name} (chosen)", value) for name, value in result.chosen.items()]
    facts = [("Objective", rounded(result.objective, 9)), *parts.proof_facts(result)]
    if result.model.round_to:
        facts.append(("Breakpoints are multiples of", result.model.round_to))
    if result.cost_of_rounding is not None:
        facts.append(("Cost of rounding", result.cost_of_rounding))
    return [*facts, *result.values.items(), *chosen]


def _lead(result: Any) -> str:
    extreme = "lowest" if result.model.sign > 0 else "highest"
    aim = f"{extreme} {result.model.objective_text}"
    if result.status == "optimal":
        lead = f"It gives the {aim} that the constraints allow: {about(result.objective)}."
    else:
        lead = f"It is the best found for the {aim}: {about(result.objective)}."
    gross, ceded = result.figures["gross"]["mean"], result.figures["ceded"]["mean"]
    if 0 < gross < math.inf:
        per = basis_of_loss(result.model.loss).per
        lead += f" On average it pays {about(ceded)} {per}, or {percent(ceded / gross, 3)} of the loss."
    return lead
