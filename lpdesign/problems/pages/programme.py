"""The report of a programme's result."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from lpdesign.contracts.naming import PLAIN
from lpdesign.contracts.treaties import Treaty
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import LOSS
from lpdesign.losses.years import RISK, YEAR
from lpdesign.problems.findings import Brief, Sketch
from lpdesign.problems.pages import parts
from lpdesign.problems.pages.basis import ALL_LINES
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.pages.towers import exceedance_chart, tower_charts
from lpdesign.problems.programme.figures import largest_occurrences
from lpdesign.reporting.document import (
    Block,
    Cell,
    Cells,
    Document,
    Fact,
    Facts,
    Paragraph,
    Section,
    Styled,
    Table,
    rounded,
    share,
)
from lpdesign.text import about, counted, figure, listing, percent

NET_NOTE = "Net is what is retained, plus the premiums, less any commission and adjustment."
_MOST_NAMED_IN_HEADLINE = 3
# A terminal shows the table of layers only if it has no more rows than this.
_MOST_LAYERS_IN_TERMINAL = 16


def placed_terms(treaty: Mapping[str, Any]) -> str:
    """What is bought of a treaty, as a slip has it."""
    if treaty["share"] is None:
        is_spelt = treaty["terms"] == treaty["contract"].terms
        return parts.plain_terms(treaty["contract"]) if is_spelt else treaty["terms"]
    if treaty["share"] == 1:
        return treaty["terms"]
    if treaty["share"] == 0:
        return "not bought"
    return f"{percent(treaty['share'], 4)} {'' if treaty['terms'] == 'quota share' else 'po '}{treaty['terms']}"


def brief(result: Any) -> Brief:
    """The objective, the premium, what is bought of each treaty, and the shadow prices."""
    placed = {
        name: placed_terms(each) if each["share"] is None else share(each["share"])
        for name, each in result.treaties.items()
    }
    premiums = {f"{name} premium": each["premium"] for name, each in result.treaties.items()}
    cells = {
        **({} if result.objective is None else {"objective": result.objective}),
        **result.values,
        "expected ceded": sum(each["expected_recovery"] for each in result.treaties.values()),
        **placed,
        **premiums,
        **parts.price_cells(result.constraints),
    }
    aim = result.model.objective_text or "premium"
    traced = list(premiums)
    return Brief(cells, aim, traced, "Where the premium goes", "Premium", traced, partial(_sketch, result))


def _sketch(result: Any, peers: Sequence[Any]) -> Sketch:
    return Sketch(headline(result.placement), tower_charts(result.placement, [each.placement for each in peers]))


def page(result: Any) -> Document:
    """What is bought, the towers, how near the optimum it is, and the year's gross and net figures."""
    model, placement = result.model, result.placement
    layers = _layer_rows(result.treaties)
    layer_tables = _layer_tables(layers, model.treaties)
    sections = [
        Section("The treaties", [treaty_table(result.treaties)]),
        Section("The towers", tower_charts(placement)),
        Section("Layers, by the year", layer_tables, in_terminal=len(layers) <= _MOST_LAYERS_IN_TERMINAL),
        Section("A plain design", _plain_blocks(result)),
        Section("The price at which each quote enters or leaves", _break_even_blocks(result)),
        Section("The optimum", [] if result.objective is None else [Facts(_optimum(result))]),
        Section("What each constraint costs", parts.constraint_tables(result.constraints)),
        Section("On fresh years", _fresh_blocks(result)),
        Section(
            "Gross, ceded and net, by the year",
            [parts.figure_table(result.figures, ALL_LINES, f"{NET_NOTE} {parts.rarity_note(result)}".strip())],
        ),
        Section(
            "By return period", [*_curves(placement), _return_period_table(result.figures, model.years.longest_period)]
        ),
        *problem_sections(model),
    ]
    outcome = {"status": result.status, "objective": result.objective, "bound": result.bound}
    flat = [row | outcome for row in layers] or [outcome]
    title = model.title or "Reinsurance programme"
    # With nothing to choose, "optimal" would praise the treaties in force.
    status = result.status if model.has_choices else "valued"
    return Document(title, headline(placement), status, _lead(result), sections, Table.of(flat), result.warnings)


def headline(placement: Any) -> str:
    """What is bought, and for how much."""
    bought = [name for name, each in placement.by_treaty.items() if each["layers"]]
    if not bought:
        return "No cover"
    names = listing(bought) if len(bought) <= _MOST_NAMED_IN_HEADLINE else f"{len(bought)} treaties"
    return f"{names}, for {about(placement.premium)} a year"


def _lead(result: Any) -> str:
    model, gross, ceded = result.model, result.figures["gross"]["mean"], result.figures["ceded"]["mean"]
    part = f", or {percent(ceded / gross, 3)} of the loss" if gross else ""
    recovers = f"On average it recovers {about(ceded)} a year{part}."
    if reinstating := result.placement.reinstatement_premium:
        recovers += f" Reinstatements add {about(reinstating)} a year to the premium."
    if result.objective is None:
        return recovers
    aim, value = f"{'lowest' if model.sign > 0 else 'highest'} {model.objective_text}", about(result.objective)
    if not model.has_choices:
        return f"It gives {value} for {model.objective_text}. {recovers}"
    if result.status == "optimal":
        return f"It gives the {aim} that the constraints allow: {value}. {recovers}"
    return f"It is the best found for the {aim}: {value}. {recovers}"


def treaty_table(treaties: Mapping[str, Mapping[str, Any]]) -> Table:
    """What is bought of each treaty, with its premium and its expected recovery a year."""
    has_reinstatements = any(each["expected_reinstatement_premium"] for each in treaties.values())
    has_orders = len({each["order"] for each in treaties.values()}) > 1
    rows = []
    for name, each in treaties.items():
        cells: Cells = {"Treaty": name, **({"Order": each["order"]} if has_orders else {})}
        cells["Bought"] = placed_terms(each) + (_basis(each) if each["layers"] else "")
        cells["Annual terms"] = _annual_terms(each)
        cells |= {"Premium": rounded(each["premium"], 5), "Recovery": rounded(each["expected_recovery"], 5)}
        if has_reinstatements:
            cells["Reinstating"] = rounded(each["expected_reinstatement_premium"], 4)
        rows.append(cells)
    expected = "The recovery and the premium for reinstating are" if has_reinstatements else "The recovery is"
    return Table.of(rows, f"{expected} expected, a year. Terms apply to each occurrence unless they say otherwise.")


def _basis(treaty: Mapping[str, Any]) -> str:
    """What a treaty's terms apply to, unless that is each occurrence."""
    if treaty["basis"] != RISK:
        return " on the year" * (treaty["basis"] == YEAR)
    limit = treaty["event_limit"]
    return " on each risk" + (f", {PLAIN.amount(limit)} an event" if limit < math.inf else "")


def _annual_terms(treaty: Mapping[str, Any]) -> str:
    """What limits a quote's payments over a year, if it is bought."""
    if not treaty["share"]:
        return ""
    terms = [] if treaty["reinstatements"] is None else [_reinstatements(treaty["reinstatements"])]
    amounts = {"deductible": treaty["annual_deductible"], "limit": treaty["annual_limit"]}
    terms += [f"{name} {PLAIN.amount(amount)}" for name, amount in amounts.items() if 0 < amount < math.inf]
    return ", ".join(terms)


def _reinstatements(costs: Sequence[float]) -> str:
    """As a slip has them, such as: reinst. 1 free + 2 @ 100%."""
    runs = ((len(list(run)), f"@ {percent(cost, 4)}" if cost else "free") for cost, run in groupby(costs))
    return "reinst. " + " + ".join(f"{count} {cost}" for count, cost in runs) if costs else "no reinstatement"


def _layer_rows(treaties: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [
        {"treaty": name, "lines": "; ".join(each["lines"]), "basis": each["basis"], "order": each["order"], **layer}
        for name, each in treaties.items()
        for layer in each["layers"]
    ]


def layer_terms(layer: Mapping[str, Any]) -> str:
    """A layer at 100%, as a person would say it."""
    if layer["attachment"] == 0 and math.isinf(layer["limit"]):
        return "quota share"
    return f"{PLAIN.amount(layer['limit'])} xs {PLAIN.amount(layer['attachment'])}"


def _layer_tables(layers: list[dict[str, Any]], treaties: Sequence[Treaty]) -> list[Block]:
    """A table of each layer's money, and one of its chances."""
    if not layers:
        return []
    counts = Counter(each["treaty"] for each in layers)
    money_note = ""
    if any(counts[each.name] > 1 and each.price is not ZERO for each in treaties):
        money_note = "A price formula is shared among a treaty's layers by their expected losses."
    chance_note = "The chances are for a year. The counts are of the years and occurrences that reach the layer."
    if any(counts[each.name] and each.has_annual_terms for each in treaties):
        chance_note += " To exhaust is to reach the top of the layer once, not to use up its annual terms."
    return [
        Table.of(list(map(_money_row, layers)), money_note, keys=2),
        Table.of(list(map(_chance_row, layers)), chance_note, keys=2),
    ]


def _money_row(layer: dict[str, Any]) -> Cells:
    row: Cells = {
        "Treaty": layer["treaty"],
        "Layer": layer_terms(layer),
        "Share": share(layer["share"]),
        "Expected loss": parts.NOT_PRICED,
        "Premium": None,
        "Rate on line": None,
    }
    if layer["occurrences"]:
        row["Expected loss"] = rounded(layer["expected_loss"], 4)
    if layer["occurrences"] or layer["premium"]:
        row["Premium"] = rounded(layer["premium"], 4)
        row["Rate on line"] = share(layer["rate_on_line"], 3)
    return row


def _chance_row(layer: dict[str, Any]) -> Cells:
    row: Cells = {
        "Treaty": layer["treaty"],
        "Layer": layer_terms(layer),
        "Attaches": Styled(None, "not in the data"),
        "Exhausts": None,
        "Years": layer["years"],
        "Occurrences": layer["occurrences"],
    }
    if layer["occurrences"]:
        row["Attaches"] = share(layer["attach_probability"], 3)
        row["Exhausts"] = parts.exhaustion(layer, True)
    return row


def _plain_blocks(result: Any) -> list[Block]:
    plain = result.plain
    if plain is None:
        return []
    most = max(len(each["layers"]) for each in result.treaties.values())
    cost = result.model.sign * (plain.objective - result.objective)
    verdict = f"{'better' if cost < 0 else 'worse'} by {figure(abs(cost), 3)}"
    if result.objective:
        verdict += f" ({percent(abs(cost / result.objective), 2)})"
    wanted = "layers(cover) <= 2 to each treaty's subject_to"
    if not all(each.quote or each.round_to for each in result.model.treaties):
        wanted += ", and round_to for round terms"
    text = (
        f"The optimum has up to {most} layers in a treaty, and most are noise in the years. This design gives "
        f"{figure(plain.objective, 5)}, which is {verdict}. To solve for it, add {wanted}."
    )
    return [Paragraph(text), treaty_table(plain.by_treaty), *tower_charts(plain)]


def _break_even_blocks(result: Any) -> list[Block]:
    rows = []
    for name, price in result.break_even_prices.items():
        each = result.treaties[name]
        change = share(price / each["price"] - 1, 3) if each["price"] and math.isfinite(price) else None
        break_even = Styled(price, "any price") if math.isinf(price) else rounded(price, 4)
        rows.append((name, each["terms"], share(each["share"]), rounded(each["price"], 5), break_even, change))
    note = "Prices are at 100%. Above its break-even price none of a quote is bought, other prices being as they are."
    if rows:
        return [Table(("Quote", "Terms", "Bought", "Quoted", "Break-even", "Change"), rows, note)]
    if any(each.is_optional for each in result.model.treaties):
        return [Paragraph("Here these prices take several solves for each quote. Ask for them with --break-even.")]
    return []


def _optimum(result: Any) -> list[Fact]:
    facts: list[Fact] = [("Objective", rounded(result.objective, 9))]
    facts += parts.proof_facts(result)
    if result.cost_of_rounding is not None:
        facts.append(("Any shape gains at most", rounded(result.cost_of_rounding, 4)))
    return [*facts, *result.values.items()]


def _fresh_blocks(result: Any) -> list[Block]:
    fresh = result.fresh
    if fresh is None or fresh["objective"] is None:
        return []
    value = f"{figure(fresh['objective'], 6)}, with a standard error of {figure(fresh['standard_error'], 2)}"
    facts: list[Fact] = [("Objective", Styled(fresh["objective"], value)), ("premium", rounded(fresh["premium"], 5))]
    facts += [
        (each["text"], f"missed by {figure(-each['slack'], 3)}") for each in fresh["constraints"] if not each["met"]
    ]
    text = f"The design is valued and priced again on {counted(fresh['years'], 'year')} that it never saw."
    if kept := [name for name, line in result.model.simulation.lines.items() if line.kept]:
        text += f" Those of {listing(kept)} are still the table's."
    return [Paragraph(text), Facts(facts)]


def _curves(placement: Any) -> list[Block]:
    ledger = placement.ledger

    def annual() -> dict[str, Any]:
        return {"net with premiums": ledger.values(yearly.NET)[1], "gross": ledger.values(LOSS)[1]}

    def largest() -> dict[str, Any]:
        sides = largest_occurrences(ledger)
        return {side: sides[side] for side in ("net", "gross")}

    return [
        exceedance_chart("The year's total (AEP)", annual, placement.model),
        exceedance_chart("The year's largest occurrence (OEP)", largest, placement.model),
    ]


def at_period(curve: Mapping[str, float], period: str, years: float) -> Cell:
    """A curve's figure at a return period, unless the years cannot tell it."""
    return rounded(curve[period], 5) if float(period) <= years else Styled(None, "beyond the data")


def _return_period_table(figures: Mapping[str, Mapping[str, Any]], years: float) -> Table:
    curves = {
        f"{side.capitalize()} {key.upper()}": figures[side][key] for key in ("aep", "oep") for side in ("gross", "net")
    }
    rows: list[tuple[Cell, ...]] = [
        (f"1 in {figure(float(period))}", *(at_period(each, period, years) for each in curves.values()))
        for period in figures["gross"]["aep"]
    ]
    note = (
        "The net AEP includes the premiums. The net OEP is after the treaties on risks and occurrences, with no "
        "premium. As in Oasis, 1 in 100 of 1,000 years is the 10th largest, where the VaR is the 11th."
    )
    return Table(("Years", *curves), rows, note)
