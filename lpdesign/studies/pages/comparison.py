"""The report of a `Comparison`, and what that of programmes shares with it."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from lpdesign.formulas.expression import RETAINED
from lpdesign.problems.figures import TAIL_LABELS, level_key
from lpdesign.problems.one_period import Model, Result
from lpdesign.problems.pages import states
from lpdesign.problems.pages.basis import YEAR, Basis, basis_of_loss
from lpdesign.problems.pages.parts import NOT_PRICED, market_name
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.reporting.document import (
    Block,
    Cells,
    Chart,
    Document,
    Facts,
    Section,
    Series,
    Styled,
    Table,
    rounded,
    share,
)
from lpdesign.reporting.plots import exceedance_chart, payments_chart
from lpdesign.studies.entries import Entry, levels_by_period
from lpdesign.text import about, distinct, figure, percent
from lpdesign.tolerances import OPTIMAL_WITHIN

_MOST_RIVALS_DRAWN = 6
_TIE = 1e-9  # a smaller relative distance from the optimum is rounding
_STANDARD = "best "  # begins the label of a standard treaty


def page(model: Model, optimum: Result, rows: Sequence[Entry], warnings: Sequence[str]) -> Document:
    """The contracts against the objective, by their cost and benefit, and by the tail that they leave."""
    basis = basis_of_loss(model.loss)
    # Only a year's loss calls for capital.
    saved = "Capital" if basis is YEAR else "Tail risk"
    note = ""
    if any(row.facts["premium"] is not None for row in rows):
        measure = rows[0].capital.label
        note = f"{saved} is the {measure} less the mean. The net cost is the premium less the expected ceded loss."
    tails = [_table(rows, partial(_tail, measure=measure, basis=basis)) for measure in TAIL_LABELS]
    sections = [
        Section("Against the objective", [_table(rows, _standing), *_breaches(rows)]),
        Section("The terms", [_terms(rows)]),
        Section("Cover and risk", _charts(model, rows)),
        Section(f"Cost and benefit, per {basis.unit}", [_table(rows, partial(_price, saved=saved), note)]),
        Section("The net loss by return period" if basis is YEAR else "The net loss on large claims", tails),
        *problem_sections(model),
    ]
    return Document(
        title=model.title or "Comparison",
        headline=states.headline(optimum),
        status=optimum.status,
        lead=_lead(model, optimum, rows),
        sections=sections,
        data=Table.of([_flat(row) for row in rows]),
        warnings=warnings,
    )


def behind(distance: float, best: float) -> float:
    """A distance from the optimum, without its rounding."""
    return 0.0 if abs(distance) <= _TIE * abs(best) else distance


def standing_cells(objective: float, distance: float, best: float, admissible: str) -> Cells:
    """How an objective stands to the best. One that breaks a constraint, or has a price of its own, may be better."""
    distance = behind(distance, best)
    relative = distance / abs(best or math.nan)
    cells: Cells = {"Objective": objective, "Difference": rounded(distance, 4), "Relative": None}
    if distance and not math.isnan(distance):
        side = "worse" if distance > 0 else "better"
        cells["Difference"] = Styled(distance, f"{figure(abs(distance), 4)} {side}")
    if math.isfinite(relative):
        cells["Relative"] = Styled(relative, percent(abs(relative), 3), is_share=True)
    return cells | {"Admissible": admissible}


def admissibility(is_broken: bool, broken_beyond: Sequence[str]) -> str:
    """Whether the constraints are met: no, yes, or only on the data."""
    if is_broken:
        return "no"
    return "on the data" if broken_beyond else "yes"


def kept_by_the_data(constraint: str) -> str:
    """The mark for a limit that a larger loss would break."""
    return f"keeps to '{constraint}' only because the data end"


def lead(aim: str, objective: float, nearest: tuple[str, float] | None, noun: str) -> str:
    """The optimum's objective, and the label and distance of the best of the admissible others."""
    opening = f"It gives {about(objective)} for {aim}."
    if nearest is None:
        return f"{opening} No other {noun} here meets the constraints."
    label, distance = nearest
    name = f"The {label}" if label.startswith(_STANDARD) else f"'{label}'"
    if abs(distance) <= OPTIMAL_WITHIN * abs(objective):
        return f"{opening} {name} does as well."
    if distance < 0:
        return f"{opening} As it is offered, {name[0].lower()}{name[1:]} is better by {about(-distance)}."
    return f"{opening} {name} comes nearest, and is worse by {about(distance)}."


def _lead(model: Model, optimum: Result, rows: Sequence[Entry]) -> str:
    rivals = sorted((row for row in rows[1:] if row.status == "feasible"), key=lambda row: row.facts["distance"])
    nearest = (_label(rivals[0]), rivals[0].facts["distance"]) if rivals else None
    text = lead(model.objective_text, optimum.objective, nearest, "contract")
    if rivals and rivals[0].appraisal.breaches_beyond_data:
        text += " It meets the constraints only because the data end."
    return text


def _label(row: Entry) -> str:
    if not row.label.startswith(_STANDARD):
        return row.label
    return _STANDARD + market_name(row.label.removeprefix(_STANDARD), basis_of_loss(row.optimum.model.loss))


def _table(rows: Sequence[Entry], cells: Callable[[Entry], Cells], note: str = "") -> Table:
    return Table.of([{"Contract": _label(row), **cells(row)} for row in rows], note)


def _standing(row: Entry) -> Cells:
    admissible = admissibility(row.status == "infeasible", row.appraisal.breaches_beyond_data)
    return standing_cells(row.facts["objective"], row.facts["distance"], row.optimum.objective, admissible)


def _terms(rows: Sequence[Entry]) -> Facts:
    """Those of each contract whose label does not say them."""
    terms = ((_label(row), row.offered or row.facts["contract"]["terms"]) for row in rows)
    return Facts([(label, text) for label, text in terms if text != label])


def _breaches(rows: Sequence[Entry]) -> list[Block]:
    """What each contract breaks, and what it would break if the data went on."""
    facts = []
    for row in rows:
        lines = [f"breaks {each}" for each in row.appraisal.breaches]
        lines += map(kept_by_the_data, row.appraisal.breaches_beyond_data)
        if lines:
            facts.append((_label(row), "\n".join(lines)))
    return [Facts(facts)] if facts else []


def _price(row: Entry, saved: str) -> Cells:
    facts, net = row.facts, row.facts["figures"]["net"]
    cells: Cells = {"Expected ceded": NOT_PRICED if row.is_beyond_data else rounded(facts["expected_ceded"], 5)}
    if facts["premium"] is not None:
        cells["Premium"] = rounded(facts["premium"] or (None if row.is_beyond_data else 0.0), 5)
        cells["Rate on line"] = share(facts["rate_on_line"], 3)
        cells[f"{saved} saved"] = rounded(facts["capital_saved"], 5)
        cells["Net cost per unit saved"] = share(facts["cost_of_capital"], 3)
    return cells | {"Net mean": rounded(net["mean"], 5), "Net standard deviation": rounded(net["std"], 5)}


def _by_period(row: Entry, measure: str) -> dict[float, Styled]:
    net = row.facts["figures"]["net"][measure]
    return {period: rounded(net[level_key(level)], 5) for period, level in levels_by_period(row.optimum.model).items()}


def _tail(row: Entry, measure: str, basis: Basis) -> Cells:
    return {
        f"{TAIL_LABELS[measure]}, {basis.one_in(period)}": cell for period, cell in _by_period(row, measure).items()
    }


def _flat(row: Entry) -> Cells:
    """The row for programs to read, whose names are the same on every basis."""
    facts = row.facts
    distance = behind(facts["distance"], row.optimum.objective)
    cells: Cells = {
        "label": row.label,
        "status": row.status,
        "terms": facts["contract"]["terms"],
        "objective": facts["objective"],
        "worse by": distance,
        "relative": share(facts["relative_distance"] if distance else 0.0),
        "breaks": "; ".join(str(each).replace("'", "") for each in row.appraisal.breaches),
        **{name.lower(): cell for name, cell in _price(row, "Capital").items()},
    }
    for measure, label in TAIL_LABELS.items():
        cells |= {f"{label.lower()} 1 in {period:g}": cell for period, cell in _by_period(row, measure).items()}
    return cells | {"breaks beyond the data": "; ".join(row.appraisal.breaches_beyond_data)}


def _charts(model: Model, entries: Sequence[Entry]) -> list[Chart]:
    optimum, *rivals = entries
    # The user's own treaties come last in the table, but must not be the ones left off a chart.
    drawn = [optimum, *rivals[-_MOST_RIVALS_DRAWN:]]
    rows = dict(zip(distinct(map(_label, drawn)), drawn, strict=True))
    loss, capital = model.loss, optimum.capital
    has_premium = all(row.facts["premium"] is not None for row in drawn)
    cost, cost_label = ("premium", "Premium") if has_premium else ("expected_ceded", "Expected ceded loss")

    def points() -> list[Series]:
        return [
            Series(label, [row.facts[cost]], [row.appraisal.valuation.number(capital.risk(RETAINED))], "points")
            for label, row in rows.items()
        ]

    contracts = {label: row.appraisal.contract for label, row in rows.items()}
    net = {label: (row.appraisal.valuation, RETAINED) for label, row in rows.items()}
    return [
        payments_chart("What each contract pays", model.signal_law, contracts, index=model.index),
        exceedance_chart("Net exceedance", loss, net, basis_of_loss(loss).unit),
        Chart("Cost against risk", cost_label, f"Net {capital.label}", points),
    ]
