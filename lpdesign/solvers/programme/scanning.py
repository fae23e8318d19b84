"""Plain designs, valued by the ledger alone: a grid of each quote's shares, and single layers for a designed treaty.

A valuation costs far less than a solve and cares nothing for convexity, so this shows a local search where to begin.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice, product
from math import prod

import numpy as np

from lpdesign.contracts.checks import MET_WITHIN
from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.contracts.ledger import Account
from lpdesign.contracts.treaties import Design
from lpdesign.solvers.programme.descent import drawn_back
from lpdesign.solvers.programme.renewal import Proposal, Renewal

# A quote is tried at these parts of its range, and a layer's ends at these quantiles of the amounts that it applies to.
_PARTS = np.linspace(0, 1, 11)
_QUANTILES = (0.25, 0.5, 0.7, 0.85, 0.95, 0.99, 1.0)
# At most so many combinations are valued, which takes about as long as a few convex solves.
_MOST_DESIGNS, _MOST_CORNERS = 160, 32

Options = Mapping[str, Sequence[Contract | float]]


def scanned(renewal: Renewal, start: Proposal) -> Proposal:
    """The best of the start and the plain designs, or else the nearest to being admissible."""
    options = {each.name: _options(renewal.least_ledger.accounts[each.name]) for each in renewal.chosen}
    least, best = renewal.judge(renewal.least_design, start.values), start

    def trials() -> Iterator[Proposal]:
        for design in islice(_together(options), _MOST_DESIGNS):
            yield renewal.judge({**least.design, **design}, start.values)
        # A grid misses the corners at which one quote takes the whole budget, and concave terms favour those.
        for each in renewal.chosen:
            if each.quote and least.is_admissible:
                yield drawn_back(renewal, {each.name: each.quote.share[1]}, least)
        if len(options) > 1:
            for name, choices in options.items():
                yield from (renewal.judge({**best.design, name: choice}, start.values) for choice in choices)

    for trial in trials():
        best = min(best, trial, key=_rank)
        if renewal.watch.is_over:
            break
    return best


def _rank(proposal: Proposal) -> tuple[float, float]:
    return max(proposal.breach, MET_WITHIN), proposal.objective


def _options(account: Account) -> Sequence[Contract | float]:
    """The choices that are tried for one treaty, from the least to the most."""
    treaty, amounts = account.treaty, account.subject.amounts
    if treaty.quote:
        low, high = treaty.quote.share
        shares = np.interp(_PARTS, [0, 1], [max(low, treaty.quote.least_share), high])
        return np.union1d(low, shares).tolist()
    levels = np.quantile(amounts, _QUANTILES) if len(amounts) else np.empty(0)
    if treaty.round_to:
        levels = np.ceil(levels / treaty.round_to) * treaty.round_to
    layers = sorted(combinations(np.union1d(0.0, levels), 2), key=np.ptp)
    return [NO_COVER, *(Contract.of_slopes([0.0, *ends], [0.0, 1.0, 0.0]) for ends in layers)]


def _together(options: Options) -> Iterator[Design]:
    """Every combination if there are few. Else corners, and then an endless sample that is the same in every run."""
    if prod(map(len, options.values())) <= _MOST_DESIGNS:
        yield from (dict(zip(options, choices, strict=True)) for choices in product(*options.values()))
        return
    # A tight constraint is often met only where some treaties are bought in full, which a sample all but never hits.
    ends = [(choices[-1], choices[0]) for choices in options.values()]
    for corner in islice(product(*ends), _MOST_CORNERS):
        yield dict(zip(options, corner, strict=True))
    draw = np.random.default_rng(0).integers
    while True:
        yield {name: choices[int(draw(len(choices)))] for name, choices in options.items()}
