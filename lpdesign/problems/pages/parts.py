"""The tables and facts that the reports of several kinds of result share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lpdesign.contracts.contract import Contract
from lpdesign.losses.loss import Loss
from lpdesign.problems.constraints import Standing
from lpdesign.problems.figures import TAIL_LABELS, is_layered, layer_figures
from lpdesign.reporting.document import Cell, Cells, Fact, Styled, Table, rounded, share
from lpdesign.text import figure, percent

_MOST_SEGMENTS_SHOWN = 25
_MOST_BREAKPOINTS = 6
_SMALLEST_GAP_SHOWN = 1e-12  # a smaller one is rounding
_LAYER_COLUMNS = ("Attachment", "Limit", "Share", "Expected loss", "Chance to attach", "Chance to exhaust")
_RANGE_COLUMNS = ("Losses above", "Width", "Slope", "Expected payment", "Chance to reach", "Chance to pass")


def headline(contract: Contract) -> str:
    """The contract's name and terms, or the terms alone where the name adds nothing."""
    is_said = contract.name in contract.terms or contract.name in ("none", "curved")
    text = contract.terms if is_said else f"{contract.name}: {contract.terms}"
    return text[0].upper() + text[1:]


def unlimited(amount: float) -> Cell:
    """A cell for a limit, which may be infinite."""
    return Styled(amount, "unlimited") if amount == math.inf else amount


def proof_facts(result: Any, truth: str = "the true distribution") -> list[Fact]:
    """The bound, what it holds for, the gap and the method."""
    if result.bound is None:
        return [("Bound", "none found"), ("Method", result.method)]
    holds_for = truth if result.bound_for == "distribution" else "the grid only"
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
    """The table of layers or paying ranges, if the contract has any."""
    rows = [
        (
            row["attachment"],
            unlimited(row["limit"]),
            share(row["share"], 7),
            row["expected_loss"],
            share(row["attach_probability"]),
            share(row["exhaust_probability"]),
        )
        for row in layer_figures(contract, loss)
    ]
    columns = _LAYER_COLUMNS if is_layered(contract) else _RANGE_COLUMNS
    return [Table(columns, rows)] if rows else []


def segment_table(contract: Contract) -> Table:
    """The contract's segments, or of a curve an even selection."""
    segments = contract.segments
    shown = segments[:: math.ceil(len(segments) / _MOST_SEGMENTS_SHOWN)]
    note = ""
    if len(shown) < len(segments):
        note = f"{len(shown)} of {len(segments)} segments; the JSON and CSV forms have all."
    rows = [(start, unlimited(end), cover, slope) for start, end, cover, slope in shown]
    return Table(("Loss above", "Up to", "Cover at the start", "Slope"), rows, note)


def figure_table(figures: Mapping[str, Mapping[str, Any]]) -> Table:
    """The risk figures of the gross, ceded and net loss, side by side."""
    sides = list(figures.values())
    rows = [("Mean", *(side["mean"] for side in sides)), ("Standard deviation", *(side["std"] for side in sides))]
    for measure, label in TAIL_LABELS.items():
        for level in sides[0][measure]:
            rows.append((f"{label} {percent(float(level), 9)}", *(side[measure][level] for side in sides)))
    return Table(("", "Gross", "Ceded", "Net"), rows)


def breakpoint_cells(contract: Contract, prefix: str = "") -> Cells:
    """A cell for each breakpoint of a contract that has only a few."""
    if contract.tolerance is not None or len(contract.breakpoints) > _MOST_BREAKPOINTS:
        return {}
    return {f"{prefix}breakpoint {number}": at for number, at in enumerate(contract.breakpoints.tolist(), 1)}


def price_cells(standings: Sequence[Standing], prefix: str = "") -> Cells:
    """A cell for each constraint that has a shadow price."""
    priced = (each for each in standings if each.shadow_price is not None)
    return {f"shadow price of {prefix}{each.text}": rounded(each.shadow_price, 5) for each in priced}
