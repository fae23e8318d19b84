"""The price at which a quote enters the best programme or leaves it, the other prices staying as they are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lpdesign.contracts.treaties import Design
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import as_expr
from lpdesign.solvers.programme.methods import solve
from lpdesign.solvers.programme.renewal import Renewal, or_none

# A share this small keeps a quote in the problem, so that it is priced, and changes nothing else.
_TOKEN_SHARE = 1e-12
# By solving again, the price is found to this share of itself, and sought within this factor of the one quoted.
_WITHIN, _FARTHEST = 1e-3, 64.0


def optional_quotes(renewal: Renewal) -> list[str]:
    """The quotes that may be bought or left out."""
    return [each.name for each in renewal.chosen if each.quote and each.quote.share[0] == 0]


def _at_prices(renewal: Renewal, prices: Mapping[str, float], most_share: float | None = None) -> Renewal:
    treaties = list(renewal.treaties)
    for position, treaty in enumerate(treaties):
        if treaty.name in prices and treaty.quote:
            quote = replace(treaty.quote, share=(0.0, most_share)) if most_share else treaty.quote
            treaties[position] = replace(treaty, quote=quote, price=as_expr(prices[treaty.name]), rate_on_line=ZERO)
    return replace(renewal, treaties=tuple(treaties))


def prices_from_multipliers(renewal: Renewal, design: Design) -> dict[str, float]:
    """For a convex renewal and its optimum. The quotes that it leaves out share one set of multipliers."""
    names = optional_quotes(renewal)
    groups = [[name for name in names if design[name] == 0], *([name] for name in names if design[name] != 0)]
    found = {name: price for group in groups if group for name, price in _without(renewal, design, group).items()}
    return {name: found[name] for name in names if name in found and not renewal.watch.is_over}


def _without(renewal: Renewal, design: Design, names: Sequence[str]) -> dict[str, float]:
    """Without a quote the multipliers do not depend on its price, so its reduced cost is linear in that."""
    ledger = renewal.ledger(design)
    quoted = {name: ledger.whole_premium(name) or 1.0 for name in names}
    as_quoted = or_none(lambda: solve(_at_prices(renewal, quoted, _TOKEN_SHARE)))
    for_nothing = or_none(lambda: solve(_at_prices(renewal, dict.fromkeys(names, 0.0), _TOKEN_SHARE)))
    if as_quoted is None or for_nothing is None:
        return dict.fromkeys(names, np.inf)
    found = {}
    for name in names:
        gain = -for_nothing.reduced_costs[name]
        cost = as_quoted.reduced_costs[name] + gain
        found[name] = 0.0 if gain <= 0 else quoted[name] * gain / cost if cost > 0 else np.inf
    return found


def price_by_solving_again(renewal_now: Callable[[], Renewal], design: Design, name: str) -> float:
    """For any renewal, by bisection of the price's logarithm. `renewal_now` gives each solve its own time limit."""

    def is_wanted(price: float) -> bool:
        found = or_none(lambda: solve(_at_prices(renewal_now(), {name: price})))
        return found is not None and found.best.design[name] != 0

    quoted, is_bought = renewal_now().ledger(design).whole_premium(name) or 1.0, design[name] != 0
    farthest = quoted * _FARTHEST if is_bought else quoted / _FARTHEST
    if is_wanted(farthest) == is_bought:
        return np.inf if is_bought else 0.0
    cheap, dear = sorted((quoted, farthest))
    while dear > cheap * (1 + _WITHIN):
        middle = (cheap * dear) ** 0.5
        cheap, dear = (middle, dear) if is_wanted(middle) else (cheap, middle)
    return float(cheap)
