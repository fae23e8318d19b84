"""The figures by which an actuary reads a programme, all from its ledger."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NotRequired, TypedDict, cast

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
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.summaries.quantiles import tvar, value_at_risk
from lpdesign.formulas.summaries.spreads import std
from lpdesign.formulas.yearly import own
from lpdesign.losses.years import RISK
from lpdesign.problems.figures import level_key
from lpdesign.problems.programme.influence import estimate, window
from lpdesign.text import counted

RETURN_PERIODS = (2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000)
SIDES = {"gross": LOSS, "ceded": COVER, "retained": RETAINED, "net": yearly.NET}
# A tail or a layer that rests on fewer years than this says little.
FEW_YEARS = 10

_OF_A_QUOTE = ("attachment", "limit", "reinstatements", "annual_deductible", "annual_limit")
# A contract of more layers than this is described by their number.
_MOST_LAYERS_SPELT = 4


class LayerFigures(TypedDict):
    """A layer's terms and annual figures, with the counts of the years and the occurrences that reach it."""

    attachment: float
    limit: float
    share: float
    expected_loss: float
    premium: float
    rate_on_line: float | None
    attach_probability: float
    exhaust_probability: float
    years: int
    occurrences: int


class TreatyFigures(TypedDict):
    """A treaty's terms and annual figures. A designed treaty has no share, and none of a quote's own terms."""

    lines: list[str]
    basis: str
    order: int
    terms: str
    share: float | None
    expected_recovery: float
    premium: float
    expected_reinstatement_premium: float
    expected_commission: float
    expected_adjustment: float
    contract: Contract
    layers: list[LayerFigures]
    attachment: NotRequired[float]
    limit: NotRequired[float]
    reinstatements: NotRequired[tuple[float, ...] | None]
    annual_deductible: NotRequired[float]
    annual_limit: NotRequired[float]
    price: NotRequired[float]
    event_limit: NotRequired[float]


class SideFigures(TypedDict):
    """The risk figures of one side of the year, by level and by return period. The result has no `oep`."""

    mean: float
    std: float
    value_at_risk: dict[str, float]
    tvar: dict[str, float]
    aep: dict[str, float]
    oep: NotRequired[dict[str, float]]


# By side, then `aep` or `oep`, then by return period.
Curves = dict[str, dict[str, dict[str, float]]]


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


def period_curves(ledger: Ledger, result: Expr, periods: Sequence[float]) -> tuple[Curves, Curves]:
    """Each side's `aep` and `oep`, and their standard errors. The result's bad years are those in which it is low."""
    years, chances = ledger.years, 1 / np.array(periods, float)
    commoner, rarer, width = window(chances, years)
    wanted = np.concatenate([periods, 1 / np.asarray(commoner), 1 / np.asarray(rarer)])
    # The data do not reach beyond their longest period.
    known = np.where(np.array(periods) > years.longest_period, np.nan, 1.0)
    of_premium, keys = estimate(yearly.PREMIUM, ledger).error, [f"{period:g}" for period in periods]
    curves: Curves = {side: {} for side in (*SIDES, "result")}
    errors: Curves = {side: {} for side in curves}

    def add(side: str, kind: str, values: Array, sign: int = 1) -> None:
        reached, low, high = at_return_periods(sign * values, years.weights, wanted).reshape(3, -1) * known
        error = (high - low) / width * np.sqrt(chances * (1 - chances) / years.table.years)
        error = np.hypot(error, of_premium if kind == "aep" and side in ("net", "result") else 0.0)
        curves[side][kind] = dict(zip(keys, (sign * reached).tolist(), strict=True))
        errors[side][kind] = dict(zip(keys, error.tolist(), strict=True))

    for side, largest in largest_occurrences(ledger).items():
        add(side, "aep", ledger.values(SIDES[side])[1])
        add(side, "oep", largest)
    add("result", "aep", ledger.values(result)[1], -1)
    return curves, errors


def side_figures(
    number: Callable[[Expr], float], term: Expr, levels: Sequence[float], curves: Mapping[str, object], sign: int = 1
) -> SideFigures:
    """What `number` gives for each risk figure of a term. With a sign of -1 its tail is that of its low values."""
    bad = term if sign > 0 else -term
    tails = {
        measure.__name__: {level_key(at): number(sign * measure(bad, at)) for at in levels}
        for measure in (value_at_risk, tvar)
    }
    return cast(SideFigures, {"mean": number(mean(term)), "std": number(std(term)), **tails, **curves})


def flow_errors(ledger: Ledger, name: str) -> dict[str, float]:
    """The standard error of each of a treaty's expected cash flows."""
    words = {flow.key: own(name, flow.word) for flow in CASH_FLOWS}
    return {key: estimate(mean(word) if word.per_loss else word, ledger).error for key, word in words.items()}


def treaty_figures(ledger: Ledger, name: str) -> TreatyFigures:
    """A treaty's terms and annual figures."""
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
    return cast(TreatyFigures, found)


def _expected(ledger: Ledger, word: Expr) -> float:
    value = ledger.lookup(word)
    return float(ledger.years.weights @ value if np.ndim(value) else value)


def terms_of(contract: Contract) -> str:
    """A designed cover's terms, or the number of its layers where they are many."""
    layers = int(np.count_nonzero(contract.slopes))
    return contract.terms if layers <= _MOST_LAYERS_SPELT else counted(layers, "layer")


def _layers(account: Account, premium: float, recovery: float) -> list[LayerFigures]:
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
    return [cast(LayerFigures, dict(zip(columns, row, strict=True))) for row in rows]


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
