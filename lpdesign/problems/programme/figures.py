"""The figures by which an actuary reads a programme, all from its ledger."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.account import Account
from lpdesign.contracts.cash_flows import CASH_FLOWS, FLOWS
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.rate_on_line import exceedances
from lpdesign.errors import InputError, LpDesignError
from lpdesign.formulas import yearly
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.yearly import own
from lpdesign.losses.years import RISK
from lpdesign.problems.figures import risk_figures
from lpdesign.text import counted

RETURN_PERIODS = (2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000)
SIDES = {"gross": LOSS, "ceded": COVER, "retained": RETAINED, "net": yearly.NET}

_OF_A_QUOTE = ("attachment", "limit", "reinstatements", "annual_deductible", "annual_limit")
# A contract of more layers than this is described by their number.
_MOST_LAYERS_SPELT = 4


def at_return_periods(values: Array, weights: Array, periods: Array) -> Array:
    """The value that is reached once in each period, as Oasis has it.

    Of N equally likely years it is the (N / period)-th largest, and between two ranks it is linear in the period.
    """
    falling = np.argsort(-values)
    falling = falling[weights[falling] > 0]
    own_weights = weights[falling]
    last = np.cumsum(own_weights)
    first = last - own_weights + own_weights.min()
    chances = np.column_stack([first, last]).ravel()
    return np.interp(-periods, -1 / chances, np.repeat(values[falling], 2))


def largest_occurrences(ledger: Ledger) -> dict[str, Array]:
    """For each side, each year's largest amount on one occurrence. Premiums and covers on the year have no part."""
    gross, ceded = ledger.by_occurrence()
    sides = {"gross": gross.amounts, "ceded": ceded, "retained": gross.amounts - ceded}
    largest = {side: ledger.years.largest(gross.year, amounts) for side, amounts in sides.items()}
    return largest | {"net": largest["retained"]}


def result_of(ledger: Ledger, scope: Scope) -> Expr:
    """The year's result: what the model means by that word, if it is an amount in each year."""
    with suppress(LpDesignError):
        result = scope.formula("result")
        if result.per_loss and not result.is_condition and np.isfinite(ledger.values(result)[1]).all():
            return result
    return yearly.INCOME - yearly.EXPENSES - yearly.NET


def figures_by_side(
    ledger: Ledger, result: Expr, levels: Sequence[float], periods: Sequence[float]
) -> dict[str, dict[str, Any]]:
    """For each side of the year: the usual risk figures, and `aep` and `oep` by return period.

    The result has no `oep`. Its tail is that of the bad years, in which it is low.
    """

    def by_period(values: Array) -> dict[str, float]:
        reached = at_return_periods(values, ledger.years.weights, np.array(periods, float))
        reached[np.array(periods) > ledger.years.longest_period] = np.nan  # the data do not reach so far
        return {f"{period:g}": float(value) for period, value in zip(periods, reached, strict=True)}

    def of_year(term: Expr) -> dict[str, Any]:
        return risk_figures(ledger, term, sorted(set(levels))) | {"aep": by_period(ledger.values(term)[1])}

    largest, deficit = largest_occurrences(ledger), of_year(-result)
    found = {side: of_year(term) | {"oep": by_period(largest[side])} for side, term in SIDES.items()}
    mean, std = deficit.pop("mean"), deficit.pop("std")
    tails = {key: {at: -value for at, value in each.items()} for key, each in deficit.items()}
    return found | {"result": {"mean": -mean, "std": std, **tails}}


def treaty_figures(ledger: Ledger, name: str) -> dict[str, Any]:
    """A treaty's terms and annual figures. A designed treaty has no share."""
    account = ledger.accounts[name]
    treaty = account.treaty
    flows = {flow.key: _expected(ledger, own(name, flow.word)) for flow in CASH_FLOWS}
    found = {
        "lines": list(treaty.lines),
        "basis": treaty.basis,
        "order": treaty.order,
        "terms": treaty.quote.terms if treaty.quote else terms_of(account.contract),
        "share": account.share if treaty.quote else None,
        **flows,
        "contract": account.contract,
        "layers": _layers(account, flows["premium"], flows["expected_recovery"]),
    }
    if treaty.quote:
        terms = {key: getattr(treaty.quote, key) for key in _OF_A_QUOTE}
        found |= terms | {"price": ledger.whole_premium(name) if treaty.quote.limit else 0.0}
    if treaty.basis == RISK:
        found["event_limit"] = treaty.event_limit
    return found


def _expected(ledger: Ledger, word: Expr) -> float:
    value = ledger.lookup(word)
    return float(ledger.years.weights @ value if np.ndim(value) else value)


def terms_of(contract: Contract) -> str:
    """A designed cover's terms, or the number of its layers where they are many."""
    layers = int(np.count_nonzero(contract.slopes))
    return contract.terms if layers <= _MOST_LAYERS_SPELT else counted(layers, "layer")


def _layers(account: Account, premium: float, recovery: float) -> list[dict[str, Any]]:
    """A price formula is for the whole treaty, and is shared among its layers by their expected losses."""
    segments = [each for each in account.contract.segments if each.slope]
    if not segments:
        return []
    starts, ends, _, shares = np.array(segments).T
    amounts, peaks = exceedances(account.subject, account.years, starts.min())
    if account.treaty.quote:
        expected, premiums = np.array([recovery]), np.array([premium])
        limits, attach = np.array([account.quote.limit]), np.array([account.years.weights @ (account.recovery > 0)])
    else:
        expected, limits = shares * amounts.expected_between(starts, ends), ends - starts
        if account.treaty.event_limit < np.inf and expected.any():
            expected *= recovery / expected.sum()
        rated = shares * account.rated_between(starts, ends)
        parts = expected / expected.sum() if expected.any() else np.full(len(starts), 1 / len(starts))
        premiums, attach = rated + (premium - rated.sum()) * parts, peaks.weight_above(starts).clip(max=1)
    columns = {
        "attachment": starts,
        "limit": limits,
        "share": shares,
        "expected_loss": expected,
        "premium": premiums,
        "rate_on_line": np.where(np.isfinite(limits), premiums / (shares * limits), None),
        "attach_probability": attach,
        "exhaust_probability": peaks.weight_above(np.nextafter(ends, 0)).clip(max=1),
        "years": peaks.count_above(starts),
        "occurrences": amounts.count_above(starts),
    }
    rows = zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def years_frame(ledger: Ledger, scope: Scope) -> Any:
    """A row for each year that has a loss, and one for all those that have none. A book with income has its result."""
    try:
        import pandas
    except ImportError:
        raise InputError("A DataFrame needs pandas. Install it with: pip install pandas") from None
    years, labels = ledger.years, ledger.years.table.year_labels.tolist()
    words = [*dict.fromkeys([LOSS, COVER, RETAINED, *FLOWS]), yearly.NET]
    words += [own(name, word) for name in ledger.accounts for word in FLOWS]
    columns = {"year": labels + ["no loss"] * years.has_loss_free, "weight": years.weights}
    terms = {str(word): word for word in words} | ({"result": result_of(ledger, scope)} if years.income else {})
    return pandas.DataFrame(columns | {name: np.array(ledger.values(term)[1]) for name, term in terms.items()})
