"""Plain designs, valued by the ledger alone: a grid of each quote's shares, and single layers for a designed treaty.

A valuation costs far less than a solve and cares nothing for convexity, so this shows a local search where to begin.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice, product
from math import prod

import numpy as np

from lpdesign.contracts.account import Account
from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.contracts.treaties import Choice, Design
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.solvers.programme.search.descent import drawn_back
from lpdesign.tolerances import MET_WITHIN

# A quote is tried at these parts of its range, and a layer's ends at these quantiles of the amounts that it applies to.
_PARTS = np.linspace(0, 1, 11)
_QUANTILES = (0.25, 0.5, 0.7, 0.85, 0.95, 0.99, 1.0)
# At most so many combinations are valued, which takes about as long as a few convex solves.
_MOST_DESIGNS, _MOST_CORNERS = 160, 32

Options = Mapping[str, Sequence[Choice]]


def scanned(problem: ProgrammeProblem, start: Candidate) -> Candidate:
    """The best of the start and the plain designs, or else the nearest to being admissible."""
    options = {each.name: _options(problem.least_ledger.accounts[each.name]) for each in problem.chosen}
    least, best = problem.judge(problem.least_design, start.scalars), start

    def trials() -> Iterator[Candidate]:
        for design in islice(_together(options), _MOST_DESIGNS):
            yield problem.judge({**least.design, **design}, start.scalars)
        # A grid misses the corners at which one quote takes the whole budget, and concave terms favour those.
        for each in problem.chosen:
            if each.quote and least.is_admissible:
                yield drawn_back(problem, {each.name: each.quote.share[1]}, least)
        if len(options) > 1:
            for name, choices in options.items():
                yield from (problem.judge({**best.design, name: choice}, start.scalars) for choice in choices)

    for trial in trials():
        best = min(best, trial, key=_rank)
        if problem.deadline.is_over:
            break
    return best


def _rank(candidate: Candidate) -> tuple[float, float]:
    return max(candidate.breach, MET_WITHIN), candidate.objective


def _options(account: Account) -> Sequence[Choice]:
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
