"""The tables and facts that the reports of several kinds of result share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lpdesign.contracts import naming
from lpdesign.contracts.contract import Contract
from lpdesign.losses.loss import Loss
from lpdesign.problems.constraints import Standing
from lpdesign.problems.figures import SIDES, TAIL_LABELS, counts_above, is_layered, layer_figures, sample_size
from lpdesign.problems.pages.basis import CLAIM, YEAR, Basis, basis_of_loss, scope_of
from lpdesign.reporting.document import Cell, Cells, Fact, Styled, Table, rounded, share
from lpdesign.text import counted, figure, percent

PRICE_OF = "shadow price of "
NOT_PRICED = Styled(None, "not priced by the data")
_ON_EACH_CLAIM = {"stop loss": "excess of loss", "change loss": "share of an excess of loss"}
_NAMED_BY_TERMS = ("none", "full cover", "quota share", "curved")
_MOST_SEGMENTS_SHOWN = 25
_MOST_BREAKPOINTS = 6
_SMALLEST_GAP_SHOWN = 1e-12  # a smaller one is rounding
_LEVEL_ROUNDING = 1e-6  # relative, in the chance beyond a level
_LAYER_COLUMNS = ("Attachment", "Limit", "Share", "Expected loss", "Chance to attach", "Chance to exhaust")
_RANGE_COLUMNS = ("Losses above", "Width", "Slope", "Expected payment", "Chance to reach", "Chance to pass")


def plain_terms(contract: Contract) -> str:
    """The contract's terms, with the digits that a person would use."""
    if contract.tolerance is not None:
        return contract.terms
    return naming.of_segments(contract.segments, not contract.jumps.any(), naming.PLAIN).terms


def market_name(name: str, basis: Basis | None) -> str:
    """To the market a stop loss is a cover on a total. On each claim, the same shape is an excess of loss."""
    return _ON_EACH_CLAIM.get(name, name) if basis is CLAIM else name


def named(name: str, terms: str, basis: Basis) -> str:
    """A contract's name and terms, or the terms alone where the name adds nothing."""
    if name in _NAMED_BY_TERMS:
        return terms
    return f"{'aggregate ' * (basis is YEAR)}{market_name(name, basis)}: {terms}"


def headline(contract: Contract, basis: Basis) -> str:
    """The contract as a person would say it."""
    text = named(contract.name, plain_terms(contract), basis)
    return text[0].upper() + text[1:]


def one_in(level: float, basis: Basis) -> str:
    """A confidence level as its odds, such as 1 claim in 200."""
    return basis.one_in(float(f"{1 / (1 - level):.4g}"))


def unlimited(amount: float) -> Cell:
    """A cell for a limit, which may be infinite."""
    return Styled(amount, "unlimited") if amount == math.inf else amount


def proof_facts(result: Any) -> list[Fact]:
    """The bound, what it holds for, the gap and the method."""
    if result.bound is None:
        return [("Bound", "none found"), ("Method", result.method)]
    scope = scope_of(result.model.loss)
    if result.model.keys.get("views"):
        scope += " and the views"
    holds_for = scope if result.bound_for == "distribution" else "the grid only"
    bound = f"{figure(result.bound, 9)} ({result.bound_kind}, for {holds_for})"
    gap = f"below {_SMALLEST_GAP_SHOWN:g}" if result.gap < _SMALLEST_GAP_SHOWN else f"{result.gap:.1e}"
    return [
        ("Bound", Styled(result.bound, bound)),
        ("Relative gap", Styled(result.gap, gap)),
        ("Method", result.method),
    ]


def constraint_tables(standings: Sequence[Standing], aim: str = "objective") -> list[Table]:
    """The table of slacks and shadow prices, if there are constraints."""
    rows = [(each.text, rounded(each.slack, 6), rounded(each.shadow_price, 6)) for each in standings]
    note = f"The shadow price is the change in the {aim} for each unit that the right-hand side rises."
    return [Table(("Constraint", "Slack", "Shadow price"), rows, note)] if rows else []


def layer_tables(contract: Contract, loss: Loss) -> list[Table]:
    """The table of layers or paying ranges, if the contract has any. With data it says what each rests on."""
    layers = layer_figures(contract, loss)
    if not layers:
        return []
    columns = list(_LAYER_COLUMNS if is_layered(contract) else _RANGE_COLUMNS)
    rows = [_layer_cells(each, loss) for each in layers]
    counts = counts_above(loss, [each["attachment"] for each in layers])
    if counts is None:
        return [Table(columns, rows)]
    unit = basis_of_loss(loss).unit
    rests = [[*row, Styled(count, counted(count, unit))] for row, count in zip(rows, counts, strict=True)]
    return [Table([*columns, "Rests on"], rests)]


def _layer_cells(layer: Mapping[str, float], loss: Loss) -> list[Cell]:
    terms: list[Cell] = [layer["attachment"], unlimited(layer["limit"]), share(layer["share"], 7)]
    if sample_size(loss) and not layer["attach_probability"]:
        return [*terms, NOT_PRICED, None, None]
    exhausts = exhaustion(layer, bool(sample_size(loss)))
    return [*terms, layer["expected_loss"], share(layer["attach_probability"]), exhausts]


def exhaustion(layer: Mapping[str, Any], is_on_data: bool) -> Cell:
    """A layer's chance to be paid in full. That no loss in the data reaches its top does not make that 0%."""
    if layer["limit"] == math.inf:
        return None
    if is_on_data and not layer["exhaust_probability"]:
        return Styled(None, "not in the data")
    return share(layer["exhaust_probability"], 3)


def segment_table(contract: Contract, index: str | None = None) -> Table:
    """The contract's segments, or of a curve an even selection."""
    segments = contract.segments
    shown = segments[:: math.ceil(len(segments) / _MOST_SEGMENTS_SHOWN)]
    note = ""
    if len(shown) < len(segments):
        note = f"{len(shown)} of {len(segments)} segments; the JSON and CSV forms have all."
    rows = [(start, unlimited(end), cover, slope) for start, end, cover, slope in shown]
    return Table((f"{index or 'Loss'} above", "Up to", "Cover at the start", "Slope"), rows, note)


def figure_table(figures: Mapping[str, Mapping[str, Any]], basis: Basis, note: str = "") -> Table:
    """The risk figures of the gross, ceded and net loss, side by side."""
    sides = [figures[side] for side in SIDES]
    rows = [("Mean", *(side["mean"] for side in sides)), ("Standard deviation", *(side["std"] for side in sides))]
    for measure, label in TAIL_LABELS.items():
        for level in sides[0][measure]:
            name = f"{label} {percent(float(level), 6)}, {one_in(float(level), basis)}"
            rows.append((name, *(side[measure][level] for side in sides)))
    return Table(("", "Gross", "Ceded", "Net"), rows, note)


def rarity_note(result: Any) -> str:
    """A caution, if some level of the result's figures is rarer than its sample can tell."""
    loss = result.model.loss
    rarest = 1 - max(map(float, result.figures["gross"]["tvar"]))
    if not sample_size(loss) or rarest >= loss.probabilities[-1] * (1 - _LEVEL_ROUNDING):
        return ""
    return (
        f"Levels rarer than {one_in(1 - loss.probabilities[-1], basis_of_loss(loss))} show only the worst in the data."
    )


def breakpoint_cells(contract: Contract, prefix: str = "") -> Cells:
    """A cell for each breakpoint of a contract that has only a few."""
    if contract.tolerance is not None or len(contract.breakpoints) > _MOST_BREAKPOINTS:
        return {}
    return {f"{prefix}breakpoint {number}": at for number, at in enumerate(contract.breakpoints.tolist(), 1)}


def price_cells(standings: Sequence[Standing], prefix: str = "") -> Cells:
    """A cell for each constraint that has a shadow price."""
    priced = (each for each in standings if each.shadow_price is not None)
    return {f"{PRICE_OF}{prefix}{each.text}": rounded(each.shadow_price, 5) for each in priced}
