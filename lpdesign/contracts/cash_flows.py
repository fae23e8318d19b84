"""The money that passes under a treaty in a year. Each flow is declared here once, and `net` is derived from them.

The ledger values a flow's formula on the years, and multiplies it by the share that is placed. The optimiser takes a
quote's flows from the ledger, and puts the same formula into its problem for a treaty that it designs. So a new flow
needs one entry in `CASH_FLOWS`, and is then a word of the language, a column of `result.years()` and part of `net`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise

from lpdesign.contracts.treaties import Treaty
from lpdesign.formulas.algebra import ZERO, added, times, total
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, substitute
from lpdesign.formulas.functions import layer, maximum
from lpdesign.formulas.yearly import (
    ADJUSTMENT,
    BOUGHT,
    COMMISSION,
    INCOME,
    LARGEST,
    LIMIT,
    PREMIUM,
    RATED_PREMIUM,
    REINSTATEMENT_PREMIUM,
    SHARE,
    own,
    words_in,
)

# A flow's sign in what the year costs the buyer.
COST, RECEIPT = 1, -1


@dataclass(frozen=True, eq=False)
class CashFlow:
    """`word` is a `payment` if the flow varies from year to year, and a `scalar` if it is settled up front.

    `formula` gives a treaty's flow at 100%, in its own `loss`, `cover` and `income`, and the flows before it.
    `key` is that of its mean among a treaty's figures.
    """

    word: Expr
    sign: int
    key: str
    formula: Callable[[Treaty], Expr]


def _premium(treaty: Treaty) -> Expr:
    """The price, the rate on line over the layers, and the rate on the subject income; but at least the minimum."""
    rated = ZERO if treaty.rate_on_line is ZERO else RATED_PREMIUM
    premium = treaty.price + rated + times(treaty.rate_on_income, INCOME)
    return maximum(premium, treaty.minimum_premium) if treaty.minimum_premium else premium


def _reinstatement_premium(treaty: Treaty) -> Expr:
    """Each reinstatement costs its share of the premium, pro rata as to the amount of the limit that it restores."""
    if treaty.quote is None:
        return ZERO
    charges, used = [], 0
    for cost, run in groupby(treaty.quote.reinstatements or ()):
        count = len(list(run))
        charges.append(times(cost, layer(COVER / LIMIT, count, used)))
        used += count
    return times(PREMIUM, added(charges))


def _commission(treaty: Treaty) -> Expr:
    """The premium times a rate, which is linear in cover / premium between the scale's points and flat outside them."""
    commission = times(treaty.commission[0][1], PREMIUM) if treaty.commission else ZERO
    for (start, rate), (end, next_rate) in pairwise(treaty.commission):
        slope = (next_rate - rate) / (end - start)
        commission += times(slope, layer(COVER, (end - start) * PREMIUM, start * PREMIUM))
    return commission


CASH_FLOWS = (
    CashFlow(COVER, RECEIPT, "expected_recovery", lambda _: COVER),
    CashFlow(PREMIUM, COST, "premium", _premium),
    CashFlow(REINSTATEMENT_PREMIUM, COST, "expected_reinstatement_premium", _reinstatement_premium),
    CashFlow(COMMISSION, RECEIPT, "expected_commission", _commission),
    CashFlow(ADJUSTMENT, RECEIPT, "expected_adjustment", lambda treaty: treaty.adjustment),
)
FLOWS = {flow.word: flow for flow in CASH_FLOWS}

# What the year costs the buyer.
NET_MEANING = LOSS + total(0.0, {flow.word: flow.sign for flow in CASH_FLOWS})
# The words that are summed over the treaties, and all those of which each treaty has its own.
TOTALS = (*FLOWS, BOUGHT)
TREATY_WORDS = (*TOTALS, LOSS, RETAINED, SHARE, INCOME, RATED_PREMIUM, *LARGEST.values())
# What a treaty's cash flows are made of. Its account gives these.
_PRIMITIVES = (LOSS, COVER, INCOME, RATED_PREMIUM, LIMIT)


def in_own_words(name: str, formula: Expr) -> Expr:
    """A formula from inside a treaty, as it is written outside: with NAME.cover for cover."""
    return substitute(formula, {word: own(name, word) for word in TREATY_WORDS})


@lru_cache(maxsize=1024)
def formulas_of(treaty: Treaty) -> dict[Expr, Expr]:
    """Each of a treaty's words at 100%, as a formula of NAME.loss, NAME.cover and its other primitives."""
    formulas = {word: own(treaty.name, word) for word in _PRIMITIVES}
    formulas[RETAINED] = formulas[LOSS] - formulas[COVER]
    for flow in CASH_FLOWS:
        formulas[flow.word] = substitute(flow.formula(treaty), formulas)
    return formulas


def primitives_in(formula: Expr, treaty: Treaty) -> dict[Expr, Expr]:
    """The treaty's primitives in one of those formulas, each with the plain word for it."""
    plain = {own(treaty.name, word): word for word in _PRIMITIVES}
    return {word: plain[word] for word in words_in(formula)}


def uses_income(treaty: Treaty) -> bool:
    """Whether any of a treaty's cash flows depends on its subject income."""
    return any(INCOME in set(words_in(flow.formula(treaty))) for flow in CASH_FLOWS)
