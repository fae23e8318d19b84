"""The report of a programme's result."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from lpdesign.arrays import Array
from lpdesign.contracts.naming import PLAIN
from lpdesign.contracts.treaties import Treaty
from lpdesign.formulas.algebra import ZERO
from lpdesign.losses.years import RISK, YEAR
from lpdesign.problems.findings import Brief, Sketch
from lpdesign.problems.pages import board, parts
from lpdesign.problems.pages.basis import ALL_LINES
from lpdesign.problems.pages.board import Proposal, cell, shown
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.pages.towers import (
    annual_terms,
    exceedance_chart,
    layer_terms,
    outcome_chart,
    placed_terms,
    tower_charts,
)
from lpdesign.problems.programme.figures import LayerFigures, TreatyFigures, largest_occurrences
from lpdesign.problems.programme.placement import Placement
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
    estimated,
    rounded,
    share,
    value_of,
)
from lpdesign.text import about, counted, figure, listing, sentences

NET_NOTE = "Net is what is retained, plus the premiums, less any commission and adjustment."
_MOST_NAMED_IN_HEADLINE = 3
# A terminal shows the table of layers only if it has no more rows than this.
_MOST_LAYERS_IN_TERMINAL = 16


def brief(result: Proposal) -> Brief:
    """The objective, the premium, what is bought of each treaty, and the shadow prices."""
    placement, treaties = result.placement, result.placement.by_treaty
    placed = {
        name: placed_terms(each) if each["share"] is None or treaty.widest else share(each["share"])
        for treaty, (name, each) in zip(placement.treaties, treaties.items(), strict=True)
    }
    premiums = {f"{name} premium": each["premium"] for name, each in treaties.items()}
    cells: Cells = {
        **({} if placement.objective is None else {"objective": placement.objective}),
        **placement.values,
        "expected ceded": sum(each["expected_recovery"] for each in treaties.values()),
        **placed,
        **premiums,
        **parts.price_cells(result.constraints),
    }
    aim = placement.model.objective_text or "premium"
    traced = list(premiums)
    return Brief(cells, aim, traced, "Where the premium goes", "Premium", traced, partial(_sketch, result))


def _sketch(result: Proposal, peers: Sequence[Proposal]) -> Sketch:
    return Sketch(headline(result.placement), tower_charts(result.placement, [each.placement for each in peers]))


def first_sheet(placement: Placement, others: Mapping[str, Placement]) -> list[Section]:
    """What is bought, what it costs and what it does, beside the book with no cover and any other programmes."""
    programmes = {**others, "Proposal" if placement.model.has_choices else "In force": placement}
    picture = outcome_chart(dict(reversed(programmes.items())))
    return [
        Section("The treaties", [treaty_table(placement)]),
        Section("What it does", [board.side_by_side(programmes), picture]),
    ]


def anatomy(result: Proposal) -> list[Section]:
    """The towers, the part that each treaty and each line plays, and any plain design."""
    return [
        Section("The towers", tower_charts(result.placement)),
        Section("What each treaty is worth", board.without_each(result.placement)),
        Section("By line", board.line_tables(result.placement)),
        Section("A plain design", _plain_blocks(result)),
    ]


def page(result: Proposal) -> Document:
    """A sheet to decide from; then the layers, how near the optimum it is, and the year's gross and net figures."""
    placement, model = result.placement, result.placement.model
    layers = [(name, layer) for name, each in placement.by_treaty.items() for layer in each["layers"]]
    layer_tables = _layer_tables(layers, placement)
    sections = [
        *first_sheet(placement, {}),
        *anatomy(result),
        Section("Layers, by the year", layer_tables, in_terminal=len(layers) <= _MOST_LAYERS_IN_TERMINAL),
        Section("The price at which each quote enters or leaves", _break_even_blocks(result)),
        Section("The optimum", [Facts(_optimum(result))] if model.has_choices else []),
        Section("What each constraint costs", parts.constraint_tables(result.constraints)),
        Section("On fresh years", _fresh_blocks(result)),
        Section("Gross, ceded and net, by the year", [_figure_table(result)]),
        Section("By return period", [_largest_chart(placement), _return_period_table(placement)]),
        *problem_sections(model),
    ]
    outcome: Cells = {"status": result.status, "objective": placement.objective, "bound": result.bound}
    flat = [_flat_row(name, placement.by_treaty[name], layer) | outcome for name, layer in layers] or [outcome]
    return Document(
        title=model.title or "Reinsurance programme",
        headline=headline(placement),
        # With nothing to choose, "optimal" would praise the treaties in force.
        status=result.status if model.has_choices else "valued",
        lead=sentences(board.effect(placement), _aim(result)),
        sections=sections,
        data=Table.of(flat),
        warnings=result.warnings,
        alerts=board.alerts(result),
    )


def headline(placement: Placement) -> str:
    """What is bought, and for how much."""
    bought = [name for name, each in placement.by_treaty.items() if each["layers"]]
    if not bought:
        return "No cover"
    names = listing(bought) if len(bought) <= _MOST_NAMED_IN_HEADLINE else f"{len(bought)} treaties"
    return f"{names}, for {about(placement.premium)} a year"


def _aim(result: Proposal) -> str:
    placement, model = result.placement, result.placement.model
    if placement.objective is None:
        return ""
    objective = shown(placement, placement.estimate(model.objective))
    value = objective.text if objective.error else about(placement.objective)
    aim = f"{'lowest' if model.sign > 0 else 'highest'} {model.objective_text}"
    if not model.has_choices:
        return f"It gives {value} for {model.objective_text}."
    if result.status == "optimal":
        return f"It gives the {aim} that the constraints allow: {value}."
    return f"It is the best found for the {aim}: {value}."


def treaty_table(placement: Placement) -> Table:
    """What is bought of each treaty, with its premium and its expected recovery a year."""
    treaties = placement.by_treaty
    has_orders = len({each["order"] for each in treaties.values()}) > 1
    rows = []
    for name, each in treaties.items():
        errors = placement.treaty_errors[name]
        cells: Cells = {"Treaty": name, **({"Order": each["order"]} if has_orders else {})}
        cells["Bought"] = placed_terms(each) + (_basis(each) if each["layers"] else "")
        cells["Annual terms"] = ", ".join(annual_terms(each))
        cells["Premium"] = cell(placement, each["premium"], errors["premium"])
        cells["Recovery"] = cell(placement, each["expected_recovery"], errors["expected_recovery"])
        rows.append(cells)
    others = {
        "Reinstatements add {} a year to the premium.": placement.reinstatement_premium,
        "Commissions bring {} a year.": sum(each["expected_commission"] for each in treaties.values()),
        "Adjustments bring {} a year.": sum(each["expected_adjustment"] for each in treaties.values()),
    }
    note = sentences(
        "Recoveries are a year's mean.",
        *(text.format(about(amount, 2 if placement.is_simulated else 4)) for text, amount in others.items() if amount),
        "Terms apply to each occurrence unless they say otherwise.",
        "Each order applies to what the lower ones leave." * has_orders,
    )
    return Table.of(rows, note)


def _basis(treaty: TreatyFigures) -> str:
    """What a treaty's terms apply to, unless that is each occurrence."""
    if treaty["basis"] != RISK:
        return " on the year" * (treaty["basis"] == YEAR)
    limit = treaty["event_limit"]
    return " on each risk" + (f", {PLAIN.amount(limit)} an event" if limit < math.inf else "")


def _flat_row(name: str, treaty: TreatyFigures, layer: LayerFigures) -> Cells:
    named: Cells = {"treaty": name, "lines": "; ".join(treaty["lines"]), "basis": treaty["basis"]}
    return named | {"order": treaty["order"]} | cast(Cells, layer)


def _layer_tables(layers: Sequence[tuple[str, LayerFigures]], placement: Placement) -> list[Block]:
    """A table of each layer's money, and one of its chances."""
    if not layers:
        return []
    counts = Counter(name for name, _ in layers)
    treaties: Sequence[Treaty] = placement.treaties
    money_note = ""
    if any(counts[each.name] > 1 and each.price is not ZERO for each in treaties):
        money_note = "A price formula is shared among a treaty's layers by their expected losses."
    chance_note = "The chances are for a year. The counts are of the years and occurrences that reach the layer."
    if any(counts[each.name] and each.has_annual_terms for each in treaties):
        chance_note += " To exhaust is to reach the top of the layer once, not to use up its annual terms."
    if any(counts[name] and each.get("annual_deductible") for name, each in placement.by_treaty.items()):
        chance_note += " A year that reaches a layer pays nothing until it passes the annual deductible."
    return [
        Table.of([_money_row(*each) for each in layers], money_note, keys=2),
        Table.of([_chance_row(*each) for each in layers], chance_note, keys=2),
    ]


def _money_row(name: str, layer: LayerFigures) -> Cells:
    row: Cells = {
        "Treaty": name,
        "Layer": layer_terms(layer),
        "Share": share(layer["share"]),
        "Expected loss": parts.NOT_PRICED,
        "Premium": None,
        "Rate on line": None,
    }
    if layer["occurrences"]:
        row["Expected loss"] = rounded(layer["expected_loss"], 3)
    if layer["occurrences"] or layer["premium"]:
        row["Premium"] = rounded(layer["premium"], 4)
        row["Rate on line"] = share(layer["rate_on_line"], 3)
    return row


def _chance_row(name: str, layer: LayerFigures) -> Cells:
    row: Cells = {
        "Treaty": name,
        "Layer": layer_terms(layer),
        "Pays": Styled(None, "not in the data"),
        "Exhausts": None,
        "Years reached": layer["years"],
        "Occurrences": layer["occurrences"],
    }
    if layer["occurrences"]:
        row["Pays"] = share(layer["attach_probability"], 3)
        row["Exhausts"] = parts.exhaustion(layer, True)
    return row


def _plain_blocks(result: Proposal) -> list[Block]:
    placement, plain = result.placement, result.plain_unasked
    if plain is None:
        advice = "Many thin layers may only fit the noise in the years. lpdesign compare seeks a design with few."
        return [Paragraph(advice)] if result.has_many_layers else []
    lead = placement.lead_on(plain)
    size = estimated(abs(lead.value), lead.error).text
    verdict = "That is within the error of the paired difference, so the finer terms only fit the noise in the years."
    if not placement.is_level_with(plain):
        verdict = "That is more than the error of the paired difference, though a fit to these years flatters it."
    designed = [each for each in placement.treaties if each.quote is None]
    kind, wanted = "in whole shares", "share_step = 1 to each quoted layer"
    if result.has_many_layers:
        kind, wanted = "with few layers", "layers(cover) <= 2 to each designed treaty's subject_to"
        wanted += ", and round_to for round terms" * (not all(each.round_to for each in designed))
    text = f"This design {kind} is {'better' if lead.value < 0 else 'worse'} by {size} in the objective. {verdict}"
    return [Paragraph(f"{text} To solve for it, add {wanted}."), treaty_table(plain), *tower_charts(plain)]


def _break_even_blocks(result: Proposal) -> list[Block]:
    rows = []
    for name, price in result.break_even_prices.items():
        each = result.placement.by_treaty[name]
        change = share(price / each["price"] - 1, 3) if each["price"] and math.isfinite(price) else None
        break_even = Styled(price, "any price") if math.isinf(price) else rounded(price, 4)
        rows.append((name, each["terms"], share(each["share"]), rounded(each["price"], 5), break_even, change))
    note = "Prices are at 100%. Above its break-even price none of a quote is bought, other prices being as they are."
    if rows:
        return [Table(("Quote", "Terms", "Bought", "Quoted", "Break-even", "Change"), rows, note)]
    if any(each.is_optional for each in result.placement.treaties):
        return [Paragraph("Here these prices take several solves for each quote. Ask for them with --break-even.")]
    return []


def _optimum(result: Proposal) -> list[Fact]:
    facts: list[Fact] = [("Objective", rounded(result.placement.objective, 9)), *parts.proof_facts(result)]
    if result.cost_of_rounding is not None:
        facts.append(("Any shape gains at most", rounded(result.cost_of_rounding, 4)))
    return facts


def _fresh_blocks(result: Proposal) -> list[Block]:
    fresh = result.on_fresh_years
    if fresh is None:
        return []
    objective, error = fresh.figures["objective"], fresh.figures["standard_error"]
    facts: list[Fact] = [] if objective is None else [("Objective", estimated(objective, error or 0.0))]
    facts.append(("Premium", estimated(fresh.figures["premium"], fresh.premium_error)))
    misses = {
        each.text: f"missed by {board.missed_by(each)}" + ", which may be chance" * each.is_chance
        for each in fresh.misses
    }
    facts += [(each["text"], misses.get(each["text"], "met")) for each in fresh.figures["constraints"]]
    text = f"The design is valued and priced again on {counted(fresh.figures['years'], 'year')} that it never saw."
    if kept := [name for name, line in result.placement.model.simulation.lines.items() if line.kept]:
        text += f" Those of {listing(kept)} are still the table's."
    return [Paragraph(text), Facts(facts)]


def _figure_table(result: Proposal) -> Table:
    placement = result.placement
    table = parts.figure_table(placement.figures, ALL_LINES, sentences(NET_NOTE, parts.rarity_note(result)))
    if not placement.is_simulated:
        return table
    errors = parts.figure_table(placement.figure_errors, ALL_LINES)
    pairs = zip(table.rows, errors.rows, strict=True)
    rows = [(row[0], *map(estimated, map(value_of, row[1:]), map(value_of, own[1:]))) for row, own in pairs]
    return replace(table, rows=rows)


def _largest_chart(placement: Placement) -> Block:
    def largest() -> dict[str, Array]:
        sides = largest_occurrences(placement.ledger)
        return {side: sides[side] for side in ("net", "gross")}

    return exceedance_chart("The year's largest occurrence (OEP)", largest, placement)


def at_period(placement: Placement, side: str, kind: str, period: str) -> Cell:
    """A figure of a side's `aep` or `oep`, unless the years cannot tell it."""
    if float(period) > placement.model.years.longest_period:
        return Styled(None, "beyond the data")
    value, error = (each[side][kind][period] for each in placement.curves)
    return cell(placement, value, error)


def _return_period_table(placement: Placement) -> Table:
    curves = [(side, kind) for kind in ("aep", "oep") for side in ("gross", "net")]
    rows = [
        (f"1 in {figure(float(period))}", *(at_period(placement, *curve, period) for curve in curves))
        for period in placement.figures["gross"]["aep"]
    ]
    note = (
        "The net AEP includes the premiums. The net OEP is after the treaties on risks and occurrences, with no "
        "premium. As in Oasis, 1 in 100 of 1,000 years is the 10th largest, where the VaR is the 11th."
    )
    return Table(("Years", *(f"{side.capitalize()} {kind.upper()}" for side, kind in curves)), rows, note)
