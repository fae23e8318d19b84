"""The report of a solved one-period model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import LOSS, RETAINED
from lpdesign.losses.loss import Loss
from lpdesign.problems.constraints import Standing
from lpdesign.problems.figures import is_layered, layer_figures
from lpdesign.problems.result import Result
from lpdesign.reporting.document import Chart, Document, Facts, Section, Series, Styled, Table, rounded, share
from lpdesign.reporting.pages.statement import problem_sections
from lpdesign.reporting.plots import exceedance_chart, losses_to_draw, payments_chart
from lpdesign.studies.verdicts import Audit
from lpdesign.text import figure, percent

_MOST_SEGMENTS_SHOWN, _MOST_BREAKPOINTS = 25, 6


def headline(contract: Contract) -> str:
    is_said = contract.name in contract.terms or contract.name in ("none", "curved")
    text = contract.terms if is_said else f"{contract.name}: {contract.terms}"
    return text[0].upper() + text[1:]


def unlimited(amount: float) -> Any:
    return Styled(amount, "unlimited") if amount == float("inf") else amount


def proof_facts(result: Any) -> list[tuple[str, Any]]:
    if result.bound is None:
        return [("Bound", "none found"), ("Method", result.method)]
    holds_for = "the true distribution" if result.bound_for == "distribution" else "the grid only"
    gap = "below 1e-12" if result.gap < 1e-12 else f"{result.gap:.1e}"
    bound = Styled(result.bound, f"{figure(result.bound, 9)} ({result.bound_kind}, for {holds_for})")
    return [("Bound", bound), ("Relative gap", Styled(result.gap, gap)), ("Method", result.method)]


def constraint_table(standings: Sequence[Standing], aim: str = "objective") -> Table:
    rows = [(each.text, rounded(each.slack, 6), rounded(each.shadow_price, 6)) for each in standings]
    note = f"The shadow price is the change in the {aim} for each unit that the right-hand side rises."
    return Table(("Constraint", "Slack", "Shadow price"), rows, note)


def layer_table(contract: Contract, loss: Loss) -> Table:
    rows = [
        (
            *(row["attachment"], unlimited(row["limit"]), share(row["share"], 7), row["expected_loss"]),
            *(share(row["attach_probability"]), share(row["exhaust_probability"])),
        )
        for row in layer_figures(contract, loss)
    ]
    if is_layered(contract):
        return Table(("Attachment", "Limit", "Share", "Expected loss", "Chance to attach", "Chance to exhaust"), rows)
    return Table(("Losses above", "Width", "Slope", "Expected payment", "Chance to reach", "Chance to pass"), rows)


def segment_table(contract: Contract) -> Table:
    segments = contract.segments
    shown = segments[:: -(-len(segments) // _MOST_SEGMENTS_SHOWN)]
    note = (
        ""
        if len(shown) == len(segments)
        else f"{len(shown)} of {len(segments)} segments; the JSON and CSV forms have all."
    )
    rows = [(start, unlimited(end), cover, slope) for start, end, cover, slope in shown]
    return Table(("Loss above", "Up to", "Cover at the start", "Slope"), rows, note)


def figure_table(figures: dict[str, dict[str, Any]]) -> Table:
    sides = list(figures.values())
    rows = [("Mean", *(side["mean"] for side in sides)), ("Standard deviation", *(side["std"] for side in sides))]
    for key, name in (("value_at_risk", "VaR"), ("tvar", "TVaR")):
        rows += [
            (f"{name} {percent(float(level), 9)}", *(side[key][level] for side in sides)) for level in sides[0][key]
        ]
    return Table(("", "Gross", "Ceded", "Net"), rows)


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


def contract_cells(contract: Contract, prefix: str = "") -> dict[str, Any]:
    points = (
        contract.breakpoints.tolist() if len(contract) <= _MOST_BREAKPOINTS + 1 and contract.tolerance is None else []
    )
    return {prefix.strip() or "terms": contract.terms} | {
        f"{prefix}breakpoint {k}": at for k, at in enumerate(points, 1)
    }


def cells(result: Any) -> dict[str, Any]:
    found = {
        "objective": result.objective,
        **contract_cells(result.contract),
        "expected ceded": result.figures["ceded"]["mean"],
    }
    found |= result.values | result.chosen
    priced = (each for each in result.constraints if each.shadow_price is not None)
    return found | {f"shadow price of {each.text}": rounded(each.shadow_price, 5) for each in priced}


def evidence(audit: Audit) -> tuple[list[tuple[str, Any]], list[Chart]]:
    contracts = {"numerical optimum": audit.optimum.contract} if audit.optimum else {}
    facts: list[tuple[str, Any]] = [("Numerical optimum", repr(each)) for each in contracts.values()]
    if audit.contracts:
        contracts["claim"] = audit.contracts["cover"]
        facts.insert(0, ("Claimed contract", "{name}: {terms}".format(**audit.claimed["contract"])))
    facts += proof_facts(audit.optimum)[::2] if audit.optimum else []
    return facts, contract_charts("cover", audit.model.loss, contracts) if contracts else []


def _lead(result: Result) -> str:
    model, figures = result.model, result.figures
    aim = f"{'lowest' if model.sign > 0 else 'highest'} {model.objective_text}"
    standing = (
        f"It gives the {aim} that the constraints allow"
        if result.status == "optimal"
        else f"It is the best found for the {aim}"
    )
    gross, ceded = figures["gross"]["mean"], figures["ceded"]["mean"]
    part = (
        f" On average it pays {figure(ceded, 4)}, or {percent(ceded / gross, 3)} of the loss."
        if 0 < gross < float("inf")
        else ""
    )
    return f"{standing}: {figure(result.objective)}.{part}"


def page(result: Result) -> Document:
    model, contract = result.model, result.contract
    charts = [
        payments_chart("Who pays what", model.loss, {"cover": contract}, with_retained=True),
        exceedance_chart(
            "Gross and net exceedance", model.loss, {"net": (contract, RETAINED), "gross": (contract, LOSS)}
        ),
    ]
    layers = layer_table(contract, model.loss)
    named = [*result.values.items(), *((f"{name} (chosen)", value) for name, value in result.chosen.items())]
    sections = [
        Section("The contract", charts),
        *([Section("Layers" if is_layered(contract) else "Paying ranges", [layers])] if layers.rows else []),
        Section("The optimum", [Facts([("Objective", rounded(result.objective, 9)), *proof_facts(result), *named])]),
        *(
            [Section("What each constraint costs", [constraint_table(result.constraints)])]
            if result.constraints
            else []
        ),
        Section("Gross, ceded and net", [figure_table(result.figures)]),
        *problem_sections(model),
        Section("Segments", [segment_table(contract)], in_terminal=not layers.rows and len(contract) > 1),
    ]
    rows = [(*segment, result.status, result.objective, result.bound) for segment in contract.segments]
    data = Table(("from", "to", "cover", "slope", "status", "objective", "bound"), rows)
    return Document(
        model.title or "Optimal contract",
        headline(contract),
        result.status,
        _lead(result),
        sections,
        data,
        result.warnings,
    )
