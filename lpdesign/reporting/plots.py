"""The charts that several reports share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.reporting.document import Chart, Series


def losses_to_draw(loss: Loss, contracts: Sequence[Any]) -> Array:
    """Losses from 0 to past every breakpoint that a loss has any real chance to reach, with both sides of each."""
    positive = float(loss.survival(np.zeros(1))[0]) or 1.0
    usual, remote = loss.exceeded_with(positive * np.array([0.02, 1e-5]))
    breaks = np.concatenate([np.empty(0), *(each.breakpoints for each in contracts if len(each.breakpoints) <= 40)])
    top = max(usual, 1.35 * breaks[breaks <= 2 * remote].max(initial=0)) or 1.0
    breaks = breaks[breaks < top]
    return np.unique(np.concatenate([np.linspace(0, top, 160), breaks * (1 - 1e-9), breaks * (1 + 1e-9)]))


def payments_chart(title: str, loss: Loss, contracts: Mapping[str, Any], with_retained: bool = False) -> Chart:
    def draw() -> list[Series]:
        x = losses_to_draw(loss, list(contracts.values()))
        series = [Series(label, x, contract.split(x)[0]) for label, contract in contracts.items()]
        if with_retained:
            series.append(Series("retained", x, next(iter(contracts.values())).split(x)[1]))
        highest = min(x[-1], 1.3 * max(float(np.nanmax(each.y)) for each in series)) or x[-1]
        return [*series, Series("whole loss", [0, highest], [0, highest], "guide")]

    return Chart(title, "Loss", "Amount" if with_retained else "Cover", draw)


def exceedance_chart(title: str, loss: Loss, curves: Mapping[str, tuple[Any, Expr]], rarest: float = 1e-3) -> Chart:
    """Each curve is a contract and the part of the loss to show under it."""

    def draw() -> list[Series]:
        positive = float(loss.survival(np.zeros(1))[0]) or 1.0
        least = min(rarest, 0.01 * positive)
        if loss.density is None:
            least = max(least / 10, min(float(loss.probabilities[-1]) / 2, 0.1))
        chances = np.geomspace(1 - 1e-6, least, 240)
        found = []
        for label, (contract, term) in curves.items():
            valuation = Valuation(loss, contract)
            found.append(Series(label, valuation.outcome(term).exceeded_with(chances), chances))
        return found

    return Chart(title, "Amount", "Chance of exceeding it", draw, log_y=True)
