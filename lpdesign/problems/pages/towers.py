"""The charts of a programme: each line's tower, and the curves by return period."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.ledger import Account
from lpdesign.losses.years import YEAR
from lpdesign.problems.programme.figures import at_return_periods
from lpdesign.reporting.document import Chart, Series
from lpdesign.text import listing, shortened

# A tower is drawn this far above its highest breakpoint, so that an unlimited layer shows as running off the top.
_HEADROOM = 1.25
_MOST_TOWERS = 24


def tower_charts(placement: Any) -> list[Chart]:
    """A tower for each line, order and basis. Lines that have the same treaties share one."""
    stacks: dict[tuple[int, str, str], list[str]] = {}
    for name, each in placement.by_treaty.items():
        for line in each["lines"] if each["layers"] else ():
            stacks.setdefault((each["order"], each["basis"], line), []).append(name)
    towers: dict[tuple[int, str, tuple[str, ...]], list[str]] = {}
    for (order, basis, line), names in sorted(stacks.items(), key=lambda item: item[0][0]):
        towers.setdefault((order, basis, tuple(names)), []).append(line)
    lowest = min((order for order, _, _ in towers), default=1)
    charts = []
    for (order, basis, stacked), lines in list(towers.items())[:_MOST_TOWERS]:
        loss = "The year's loss" if basis == YEAR else "Loss in one occurrence"
        title = shortened(listing(lines), 50) + f", net of orders below {order}" * (order > lowest)
        accounts = [placement.ledger.accounts[name] for name in stacked]
        charts.append(Chart(title, "Share placed, %", loss, partial(_blocks, accounts), framed=True))
    return charts


def _blocks(accounts: Sequence[Account]) -> list[Series]:
    """Each treaty's outline. At every level the shares stand side by side, those of quota shares first."""
    accounts = sorted(accounts, key=lambda each: each.contract.slopes.min() == 0)
    starts = np.unique(np.concatenate([each.contract.starts for each in accounts]))
    top = _HEADROOM * starts[-1] or max(float(each.subject.amounts.max(initial=1.0)) for each in accounts)
    edges = np.append(starts, top)
    levels, left, series = np.repeat(edges, 2)[1:-1], np.zeros(2 * len(starts)), []
    for account in accounts:
        right = left + 100 * np.repeat(account.contract.slope_at((edges[1:] + edges[:-1]) / 2), 2)
        series.append(
            Series(account.treaty.name, np.append(left, right[::-1]), np.append(levels, levels[::-1]), "block")
        )
        left = right
    return [*series, Series("retained", np.append(left, [100, 100]), np.append(levels, [top, 0]), "blank")]


def exceedance_chart(title: str, curves: Callable[[], Mapping[str, Array]], weights: Array, longest: float) -> Chart:
    """Each curve holds a value for each year."""

    def draw() -> list[Series]:
        periods = np.geomspace(1, longest, 200)
        return [
            Series(label, at_return_periods(each, weights, periods), 1 / periods) for label, each in curves().items()
        ]

    return Chart(title, "Amount", "Chance in a year of reaching it", draw, log_y=True)
