"""The charts of contracts that several reports share."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Payment, Valuation
from lpdesign.losses.loss import Loss
from lpdesign.reporting.document import Chart, Series

# The chances, among the losses above zero, of one that a chart must show and of one that it need not.
_USUAL, _REMOTE = 0.02, 1e-5
_MOST_BREAKPOINTS = 40  # a contract with more is a curve, and none of them matters alone
_BESIDE = 1e-9  # the relative step to either side of a breakpoint, so that a jump is drawn upright
_SAME_JUMP = 1e-4  # jumps within this share of the axis all but coincide
_ALMOST_SURE = 1 - 1e-6
_RAREST = 1e-3


def _chance_of_a_loss(loss: Loss) -> float:
    return float(loss.survival(np.zeros(1))[0]) or 1.0


def _breakpoints(contracts: Iterable[Contract | FormulaContract]) -> Array:
    few = [each.breakpoints for each in contracts if len(each.breakpoints) <= _MOST_BREAKPOINTS]
    return np.concatenate([np.empty(0), *few])


def _losses_to_draw(loss: Loss, contracts: Iterable[Contract | FormulaContract]) -> Array:
    """Losses from 0 to past every breakpoint that a loss has any real chance to reach, with both sides of each."""
    usual, remote = loss.exceeded_with(_chance_of_a_loss(loss) * np.array([_USUAL, _REMOTE]))
    breaks = _breakpoints(contracts)
    last = breaks[breaks <= 2 * remote].max(initial=0)
    top = max(usual, 1.35 * last) or 1.0
    breaks = breaks[breaks < top]
    return np.unique(np.concatenate([np.linspace(0, top, 160), breaks * (1 - _BESIDE), breaks * (1 + _BESIDE)]))


def payments_chart(
    title: str,
    loss: Loss,
    contracts: Mapping[str, Contract | FormulaContract],
    with_retained: bool = False,
    among: Sequence[Contract | FormulaContract] = (),
    index: str | None = None,
) -> Chart:
    """What each contract pays against the loss, and perhaps what the first leaves.

    The charts of contracts `among` the same others have the same axes. With an `index`, `loss` is its law.
    """

    def draw() -> list[Series]:
        x = _losses_to_draw(loss, [*contracts.values(), *among])
        series = [Series(label, x, contract.split(x)[0]) for label, contract in contracts.items()]
        if index:
            return series
        if with_retained:
            first = next(iter(contracts.values()))
            series.append(Series("retained", x, first.split(x)[1]))
        highest = max(float(np.nanmax(each.y)) for each in series)
        end = x[-1] if among or not highest else min(x[-1], 1.3 * highest)
        return [*series, Series("whole loss", [0, end], [0, end], "guide")]

    return Chart(title, index or "Loss", "Amount" if with_retained and not index else "Cover", draw)


def difference_chart(
    title: str, loss: Loss, one: Contract | FormulaContract, other: Contract | FormulaContract
) -> Chart:
    """What one contract pays less what another does."""

    def draw() -> list[Series]:
        x = _losses_to_draw(loss, [one, other])
        # Between two jumps that all but coincide, the difference says nothing.
        to_nearest = np.abs(x[:, None] - _breakpoints([one, other])).min(axis=1, initial=np.inf)
        x = x[to_nearest > _SAME_JUMP * x[-1]]
        difference = one.split(x)[0] - other.split(x)[0]
        return [Series("difference", x, np.round(difference / loss.scale, 5) * loss.scale)]

    return Chart(title, "Loss", "Difference in cover", draw)


def exceedance_chart(
    title: str, loss: Loss, curves: Mapping[str, tuple[Payment | Valuation, Expr]], unit: str
) -> Chart:
    """Each curve is a contract or its valuation, and the part of the loss to show under it. It is of one `unit`."""

    def draw() -> list[Series]:
        rarest = min(_RAREST, 0.01 * _chance_of_a_loss(loss))
        if loss.density is None:
            past_the_largest = min(float(loss.probabilities[-1]) / 2, 0.1)
            rarest = max(rarest / 10, past_the_largest)
        chances = np.geomspace(_ALMOST_SURE, rarest, 240)
        series = []
        for label, (cover, term) in curves.items():
            valuation = cover if isinstance(cover, Valuation) else Valuation(loss, cover)
            series.append(Series(label, valuation.outcome(term).exceeded_with(chances), chances))
        return series

    return Chart(title, "Amount", f"Chance that a {unit} exceeds it", draw, log_y=True)
