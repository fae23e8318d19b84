"""A programme's terms as a slip has them, and its charts: each line's tower, and the curves by return period."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.naming import PLAIN
from lpdesign.formulas.yearly import NET
from lpdesign.losses.years import RISK, YEAR
from lpdesign.problems.pages import parts
from lpdesign.problems.programme.figures import LayerFigures, TreatyFigures, at_return_periods
from lpdesign.problems.programme.placement import Placement
from lpdesign.reporting.document import Chart, Series
from lpdesign.text import about, listing, percent, shortened

# A tower is drawn this far above its highest breakpoint, so that an unlimited layer shows as running off the top.
_HEADROOM = 1.25
_MOST_TOWERS = 24
# The curve of the result stops at this chance, since the luckiest years would stretch its axis.
_ALL_BUT_THE_BEST = 0.99

# The names of the treaties, by order, basis and line.
_Stacks = dict[tuple[int, str, str], list[str]]


def placed_terms(treaty: TreatyFigures) -> str:
    """What is bought of a treaty, as a slip has it."""
    if treaty["share"] is None:
        is_spelt = treaty["terms"] == treaty["contract"].terms
        return parts.plain_terms(treaty["contract"]) if is_spelt else treaty["terms"]
    if treaty["share"] == 1:
        return treaty["terms"]
    if treaty["share"] == 0:
        return "not bought"
    return f"{percent(treaty['share'], 4)} {'' if treaty['terms'] == 'quota share' else 'po '}{treaty['terms']}"


def layer_terms(layer: LayerFigures) -> str:
    """A layer at 100%, as a person would say it."""
    if layer["attachment"] == 0 and math.isinf(layer["limit"]):
        return "quota share"
    return f"{PLAIN.amount(layer['limit'])} xs {PLAIN.amount(layer['attachment'])}"


def annual_terms(treaty: TreatyFigures) -> list[str]:
    """What limits a quote's payments over a year, if it is bought."""
    if not treaty["share"]:
        return []
    terms = [] if treaty["reinstatements"] is None else [_reinstatements(treaty["reinstatements"])]
    amounts = {"deductible": treaty["annual_deductible"], "limit": treaty["annual_limit"]}
    return terms + [f"{name} {PLAIN.amount(amount)}" for name, amount in amounts.items() if 0 < amount < math.inf]


def _reinstatements(costs: Sequence[float]) -> str:
    """As a slip has them, such as: reinst. 1 free + 2 @ 100%."""
    runs = ((len(list(run)), f"@ {percent(cost, 4)}" if cost else "free") for cost, run in groupby(costs))
    return "reinst. " + " + ".join(f"{count} {cost}" for count, cost in runs) if costs else "no reinstatement"


def tower_charts(placement: Placement, among: Sequence[Placement] = ()) -> list[Chart]:
    """A tower for each line, order and basis. Lines that have the same treaties share one.

    Placements `among` the same others have the same towers, on the same scales.
    """
    peers = [placement, *among]
    stacks = _stacks(peers)
    towers: dict[tuple[int, str, tuple[str, ...]], list[str]] = {}
    for (order, basis, line), names in sorted(stacks.items(), key=lambda item: item[0][0]):
        towers.setdefault((order, basis, tuple(names)), []).append(line)
    charts = []
    for (order, basis, stacked), lines in list(towers.items())[:_MOST_TOWERS]:
        loss = "The year's loss" if basis == YEAR else f"Loss {'on' if basis == RISK else 'in'} one {basis}"
        title = _title(lines, order, stacks)
        charts.append(Chart(title, "Share placed, %", loss, partial(_blocks, stacked, peers), framed=True))
    return charts


def _stacks(peers: Sequence[Placement]) -> _Stacks:
    """The treaties that any of the placements buys."""
    stacks: _Stacks = {}
    for name, each in peers[0].by_treaty.items():
        if any(peer.by_treaty[name]["layers"] for peer in peers):
            for line in each["lines"]:
                stacks.setdefault((each["order"], each["basis"], line), []).append(name)
    return stacks


def _title(lines: Sequence[str], order: int, stacks: _Stacks) -> str:
    """The lines of a tower, and the treaties that inure to it."""
    inuring = []
    for (other, _, line), names in stacks.items():
        if other < order and line in lines:
            inuring += names
    title = shortened(listing(lines), 50)
    if inuring:
        title += f", net of {shortened(listing(dict.fromkeys(inuring)), 40)}"
    orders = sorted({each for each, _, _ in stacks})
    return f"Order {order}: {title}" if len(orders) > 1 else title


def _height(names: Sequence[str], peers: Sequence[Placement]) -> float:
    """Above every breakpoint, or where there is none, the largest loss."""
    highest = max(peer.by_treaty[name]["contract"].starts[-1] for peer in peers for name in names)
    if highest:
        return _HEADROOM * float(highest)
    return max(float(peers[0].ledger.accounts[name].subject.amounts.max(initial=1.0)) for name in names)


def _blocks(names: Sequence[str], peers: Sequence[Placement]) -> list[Series]:
    """The outline of each treaty of the first peer. At each level the shares stand side by side, quota shares first."""
    treaties, top = peers[0].by_treaty, _height(names, peers)
    quota_shares_first = sorted(names, key=lambda name: treaties[name]["terms"] != "quota share")
    contracts = {name: treaties[name]["contract"] for name in quota_shares_first}
    starts = np.unique(np.concatenate([each.starts for each in contracts.values()]))
    edges = np.append(starts, top)
    levels, left, series = np.repeat(edges, 2)[1:-1], np.zeros(2 * len(starts)), []
    for name, contract in contracts.items():
        right = left + 100 * np.repeat(contract.slope_at((edges[1:] + edges[:-1]) / 2), 2)
        label = f"{name}, unlimited" if contract.slopes[-1] and len(contract) > 1 else name
        slip = _slip(treaties[name])
        series.append(Series(label, np.append(left, right[::-1]), np.append(levels, levels[::-1]), "block", slip))
        left = right
    return [*series, Series("retained", np.append(left, [100, 100]), np.append(levels, [top, 0]), "blank")]


def _slip(treaty: TreatyFigures) -> list[str]:
    """A treaty's terms and its price, in lines that fit under a tower."""
    layers = treaty["layers"]
    if not layers:
        return ["not bought"]
    terms = [placed_terms(treaty)]
    if treaty["share"] is None and treaty["terms"] == treaty["contract"].terms:
        terms = placed_terms(treaty).replace(" and ", ", ").split(", ")
    rate = layers[0]["rate_on_line"] if len(layers) == 1 else None
    price = f"for {about(treaty['premium'])}" + (f", {percent(rate, 3)} on line" if rate else "")
    return [*terms, *annual_terms(treaty), price]


def _by_chance(placement: Placement, values: Array, commonest: float = 1.0) -> tuple[Array, Array]:
    """The amounts that the years' values reach, and the chance of each."""
    years = placement.model.years
    periods = np.geomspace(1 / commonest, min(max(placement.model.return_periods), years.longest_period), 200)
    return at_return_periods(values, years.weights, periods), 1 / periods


def exceedance_chart(title: str, curves: Callable[[], Mapping[str, Array]], placement: Placement) -> Chart:
    """Each curve holds a value for each of the model's years."""

    def draw() -> list[Series]:
        return [Series(label, *_by_chance(placement, each)) for label, each in curves().items()]

    return Chart(title, "Amount", "Chance in a year of reaching it", draw, log_y=True)


def outcome_chart(programmes: Mapping[str, Placement]) -> Chart:
    """The distribution of the year's result under each programme and gross. With no income, that of the net year."""
    first = next(iter(programmes.values()))
    everything = {**programmes, "Gross": first.gross}

    def net() -> dict[str, Array]:
        return {label: each.ledger.values(NET)[1] for label, each in everything.items()}

    def results() -> list[Series]:
        curves = {
            label: _by_chance(each, -each.ledger.values(each.result)[1], _ALL_BUT_THE_BEST)
            for label, each in everything.items()
        }
        return [Series(label, -deficits, chances) for label, (deficits, chances) in curves.items()]

    if first.model.years.income:
        return Chart("How bad a year can be", "The year's result", "Chance of this or worse", results, log_y=True)
    return exceedance_chart("The year's losses and premiums (AEP)", net, first)
