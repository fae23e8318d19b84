"""The charts of a programme: each line's tower, and the curves by return period."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.years import RISK, YEAR
from lpdesign.problems.programme.figures import at_return_periods
from lpdesign.reporting.document import Chart, Series
from lpdesign.text import listing, shortened

# A tower is drawn this far above its highest breakpoint, so that an unlimited layer shows as running off the top.
_HEADROOM = 1.25
_MOST_TOWERS = 24

# The names of the treaties, by order, basis and line.
_Stacks = dict[tuple[int, str, str], list[str]]


def tower_charts(placement: Any, among: Sequence[Any] = ()) -> list[Chart]:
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


def _stacks(peers: Sequence[Any]) -> _Stacks:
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
    return title


def _height(names: Sequence[str], peers: Sequence[Any]) -> float:
    """Above every breakpoint, or where there is none, the largest loss."""
    highest = max(peer.by_treaty[name]["contract"].starts[-1] for peer in peers for name in names)
    if highest:
        return _HEADROOM * float(highest)
    return max(float(peers[0].ledger.accounts[name].subject.amounts.max(initial=1.0)) for name in names)


def _blocks(names: Sequence[str], peers: Sequence[Any]) -> list[Series]:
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
        series.append(Series(label, np.append(left, right[::-1]), np.append(levels, levels[::-1]), "block"))
        left = right
    return [*series, Series("retained", np.append(left, [100, 100]), np.append(levels, [top, 0]), "blank")]


def exceedance_chart(title: str, curves: Callable[[], Mapping[str, Array]], model: Any) -> Chart:
    """Each curve holds a value for each of the model's years."""

    def draw() -> list[Series]:
        weights = model.years.weights
        periods = np.geomspace(1, min(max(model.return_periods), model.years.longest_period), 200)
        return [
            Series(label, at_return_periods(each, weights, periods), 1 / periods) for label, each in curves().items()
        ]

    return Chart(title, "Amount", "Chance in a year of reaching it", draw, log_y=True)
