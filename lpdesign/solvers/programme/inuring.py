"""Treaties whose loss depends on what is chosen below them, which makes the problem not convex.

A relaxation gives the bound and a first choice of the lower treaties. With those settled the later ones are solved
exactly. Where that leaves a gap, the lower ones move towards the optimum of a model in which the later recoveries are
linear in theirs, and the later ones are solved again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpdesign.contracts.contract import FULL_COVER, Contract
from lpdesign.contracts.treaties import Design, Treaty
from lpdesign.errors import SolverError
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import added
from lpdesign.formulas.expression import COVER, LOSS, Expr, Term, amount, scalar
from lpdesign.formulas.yearly import own
from lpdesign.solvers.programme.descent import blended, descend
from lpdesign.solvers.programme.relaxing import exposed, relaxed, treaties_below
from lpdesign.solvers.programme.renewal import Answer, Renewal, Solve, better, judged_by, or_none

# The lower quotes are also started at these parts of their ranges.
_STARTS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
# A lower treaty is moved this part of the way to full cover, to see what the later ones make of it.
_NUDGE = 1e-6


def by_alternating(renewal: Renewal, solve: Solve) -> Answer:
    """The best design that can be found, with the bound of the relaxation."""
    later = exposed(renewal)
    inuring = [each for treaty in later for each in treaties_below(treaty, renewal.chosen)]
    lower = [each for each in renewal.chosen if each in inuring and each not in later]
    relaxation = solve(relaxed(renewal))

    def settle(design: Design) -> Answer | None:
        settled = renewal.settling({each.name: design[each.name] for each in lower})
        return judged_by(renewal, or_none(solve, settled))

    def aim_from(at: Answer) -> Design | None:
        found = or_none(lambda: solve(_linearised(renewal, lower, later, at.best.design)))
        return found.best.design if found else None

    best = better(settle(relaxation.best.design), None)
    if best is not None and renewal.is_proven(best.best, relaxation.bound):
        method = f"{relaxation.method}, with later orders relaxed and then rebuilt"
        return replace(relaxation, best=best.best, method=method, reduced_costs={}, convex=None)
    for start in _starts(renewal, lower, relaxation.best.design):
        if not renewal.watch.must_stop(has_answer=best is not None):
            best = better(best, settle(start))
    if best is None:
        raise SolverError("No programme was found that meets the constraints. Inuring makes the model not convex.")
    best = descend(renewal, best, aim_from, settle)
    return Answer(best.best, relaxation.bound, "alternating between the orders of inuring")


def _starts(renewal: Renewal, lower: Sequence[Treaty], relaxed_design: Design) -> Iterator[Design]:
    """Designs on the way from the least to the relaxation's, and to the most of every lower quote."""
    most = {each.name: each.quote.share[1] for each in lower if each.quote}
    for part in _STARTS:
        yield blended(renewal.least_design, relaxed_design, part)
        if most and part:
            yield blended(renewal.least_design, most, part)


def _linearised(renewal: Renewal, lower: Sequence[Treaty], later: Sequence[Treaty], design: Design) -> Renewal:
    """The renewal without the later treaties, whose figures are linear in their size and in the lower recoveries."""
    values = renewal.least_ledger.given
    ledger = renewal.ledger(design, values)
    nudged = {each.name: renewal.ledger(blended(design, _whole(each), _NUDGE), values) for each in lower}
    amounts, ranges = dict(renewal.amounts), dict(renewal.ranges)

    def known(name: str, value: Any) -> Term:
        amounts[amount(name)] = value
        return amount(name) if np.ndim(value) else value

    def change_in(word: Expr) -> Iterator[Expr]:
        for name, moved in nudged.items():
            cover = own(name, COVER)
            rise, effect = (moved.lookup(each) - ledger.lookup(each) for each in (cover, word))
            rate = np.divide(effect, rise, out=np.zeros(len(rise)), where=rise != 0)
            yield known(f"{word} by {cover}", rate) * (cover - known(f"{cover} now", ledger.lookup(cover)))

    meanings: dict[Expr, Term] = {}
    for treaty in later:
        size, choice = scalar(f"size of {treaty.name}"), design[treaty.name]
        ranges[size] = _sizes(treaty, choice)
        whole = ledger if isinstance(choice, Contract) else renewal.ledger({**design, treaty.name: 1.0}, values)
        for word in yearly.TREATY_WORDS:
            word_of_treaty = own(treaty.name, word)
            factor = 1.0 if word in {LOSS, yearly.BOUGHT} else size
            value = (ledger if word is yearly.BOUGHT else whole).lookup(word_of_treaty)
            changes = [*change_in(word_of_treaty)] if word.per_loss else []
            meanings[word_of_treaty] = factor * known(f"{word_of_treaty} whole", value) + added(changes)
    others = tuple(each for each in renewal.treaties if each not in later)
    return replace(renewal.spelt_out().substituting(meanings), treaties=others, amounts=amounts, ranges=ranges)


def _whole(treaty: Treaty) -> Design:
    """A choice beyond any that the treaty can have, or at least no less."""
    return {treaty.name: FULL_COVER if treaty.quote is None else 2.0}


def _sizes(treaty: Treaty, choice: Contract | float) -> tuple[float, float]:
    """The multiples of a later treaty that the model may buy: of a quote at 100%, or of a contract as it is."""
    if isinstance(choice, Contract):
        return (0.0, 2.0) if treaty.is_chosen else (1.0, 1.0)
    assert treaty.quote is not None
    low, high = treaty.quote.share
    if treaty.quote.least_share and not choice:
        return 0.0, 0.0
    return max(low, treaty.quote.least_share), high
