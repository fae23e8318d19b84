"""Each line's part of the year's mean and of its TVaR. The parts add up to the whole, by Euler's rule.

A treaty's recoveries go to the lines that they were paid on. Its other cash flows are shared among its lines by their
incomes if its premium is a rate on income, and otherwise by their expected recoveries.
"""

from collections.abc import Callable, Mapping
from typing import TypedDict

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts.account import Account
from lpdesign.contracts.cash_flows import FLOWS
from lpdesign.contracts.ledger import Ledger
from lpdesign.formulas.expression import COVER, LOSS, Expr
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.formulas.yearly import NET, own
from lpdesign.losses.years import Years
from lpdesign.problems.programme.influence import Statistic, through_prices
from lpdesign.solvers.programme.gradients import near_quantile
from lpdesign.tolerances import ROUNDING

# A line's amount at the VaR is its mean over the years that lie within this share of the tail's chance.
_NEAR_THE_VAR = 0.25


class LineFigures(TypedDict):
    """A line's income, its means, and its parts of the TVaR. Net holds its part of the premiums."""

    income: float
    gross: float
    ceded: float
    net: float
    gross_tvar: float
    net_tvar: float


def by_line(ledger: Ledger, level: float) -> tuple[dict[str, LineFigures], dict[str, LineFigures]]:
    """Each line's figures, and their standard errors."""
    years = ledger.years
    gross = _yearly_by_line(years, years.table.amounts)
    ceded, costs = dict.fromkeys(gross, np.zeros(len(years))), dict[str, Numbers].fromkeys(gross, 0.0)
    factors: dict[str, dict[Expr, float]] = {line: {} for line in gross}
    for name, account in ledger.accounts.items():
        if not account.share:
            continue
        lines = account.treaty.lines
        paid = _yearly_by_line(years, ledger.paid_on_rows(name)) if len(lines) > 1 else {lines[0]: account.recovery}
        signs = {own(name, word): flow.sign for word, flow in FLOWS.items() if word is not COVER}
        cost = sum(sign * ledger.lookup(word) for word, sign in signs.items())
        for line, part in _parts_of(account, paid).items():
            ceded[line], costs[line] = ceded[line] + paid[line], costs[line] + part * cost
            factors[line] |= {word: part * sign for word, sign in signs.items()}
    in_gross_tail, in_net_tail = (_part_of_tvar(ledger, total, level) for total in (LOSS, NET))

    def mean(amounts: Array, words: Mapping[Expr, float]) -> Statistic:
        return _weighted(ledger, amounts, words, years.weights, amounts)

    figures, errors = {}, {}
    for line, loss in gross.items():
        net, words = loss - ceded[line] + costs[line], factors[line]
        found = (
            mean(loss, {}),
            mean(ceded[line], {}),
            mean(net, words),
            in_gross_tail(loss, {}),
            in_net_tail(net, words),
        )
        figures[line] = _record(years.income.get(line, 0.0), *(each.value for each in found))
        errors[line] = _record(0.0, *(each.error for each in found))
    return figures, errors


def _record(income: float, gross: float, ceded: float, net: float, gross_tvar: float, net_tvar: float) -> LineFigures:
    return LineFigures(income=income, gross=gross, ceded=ceded, net=net, gross_tvar=gross_tvar, net_tvar=net_tvar)


def _yearly_by_line(years: Years, on_rows: Array) -> dict[str, Array]:
    table = years.table
    totals = np.bincount(table.line.astype(np.intp) * len(years) + table.year, on_rows, len(table.lines) * len(years))
    return dict(zip(table.lines, totals.reshape(-1, len(years)), strict=True))


def _parts_of(account: Account, paid: Mapping[str, Array]) -> dict[str, float]:
    years, lines = account.years, account.treaty.lines
    sizes = np.array([years.weights @ paid[line] for line in lines])
    if account.treaty.rate_on_income:
        sizes = np.array([years.income.get(line, 0.0) for line in lines])
    sizes = sizes if sizes.any() else np.ones(len(lines))
    return dict(zip(lines, (sizes / sizes.sum()).tolist(), strict=True))


def _weighted(ledger: Ledger, amounts: Array, words: Mapping[Expr, float], weights: Array, direct: Array) -> Statistic:
    """A weighted mean of amounts, which hold these multiples of the treaties' cash flows."""
    gradient = {word: factor * (weights if word.per_loss else 1.0) for word, factor in words.items()}
    return Statistic(ledger.years, float(weights @ amounts), direct + through_prices(gradient, ledger))


def _part_of_tvar(ledger: Ledger, total: Expr, level: float) -> Callable[[Array, Mapping[Expr, float]], Statistic]:
    """A part's mean in the years that make up the total's TVaR. Years that tie at the VaR count alike."""
    weights, values, tail = ledger.years.weights, ledger.values(total)[1], 1 - level
    quantile = ledger.number(value_at_risk(total, level))
    ties = np.abs(values - quantile) <= ROUNDING * abs(quantile)
    above = (values > quantile) & ~ties
    density = (above + ties * (tail - weights @ above) / (weights @ ties)) / tail
    near = near_quantile(values, weights, tail, _NEAR_THE_VAR)
    return lambda part, words: _weighted(ledger, part, words, weights * density, density * (part - near @ part))
