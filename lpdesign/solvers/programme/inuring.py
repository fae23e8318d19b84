"""Treaties whose loss depends on what is chosen below them, which makes the problem not convex.

A relaxation gives the bound and a first choice of the lower treaties. With those settled the later ones are solved
exactly. Where that leaves a gap, a scan gives more places to start. From the best, the treaties that inure move towards
the optimum of a model in which the later figures are linear in theirs, and the later ones are solved again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from lpdesign.contracts.contract import FULL_COVER, Contract
from lpdesign.contracts.treaties import Design, Treaty
from lpdesign.errors import SolverError
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import added
from lpdesign.formulas.expression import COVER, LOSS, Expr, Term, amount, scalar
from lpdesign.formulas.words import mean
from lpdesign.formulas.yearly import own
from lpdesign.solvers.programme.descent import blended, descend
from lpdesign.solvers.programme.relaxing import exposed, relaxed, treaties_below
from lpdesign.solvers.programme.renewal import Answer, Renewal, Solve, better, judged_by, or_none
from lpdesign.solvers.programme.scanning import scanned

# The lower quotes are also started at these parts of their ranges.
_STARTS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
# A lower treaty is moved this part of the way to full cover, to see what the later ones make of it.
_NUDGE = 1e-6
_METHOD = "alternating between the orders of inuring"


class _Orders:
    """The treaties by their part in the inuring, and the problems that are left when some are settled."""

    def __init__(self, renewal: Renewal, solve: Solve) -> None:
        self._renewal, self._solve = renewal, solve
        self.later = exposed(renewal)
        inuring = {each for treaty in self.later for each in treaties_below(treaty, renewal.treaties)}
        self.lower = [each for each in renewal.chosen if each in inuring and each not in self.later]
        # Quotes in the middle orders move with the lower ones. To solve for them would nest one search in another.
        self._between = [each for each in self.later if each in inuring and each.has_chosen_share]
        self._moving = [*self.lower, *self._between]
        self._solved = cache(self._given)

    def settle(self, design: Design) -> Answer | None:
        """The best programme in which the treaties that move are as in this design."""
        return self._solved(*((each.name, design[each.name]) for each in self._moving))

    def settle_lowest(self, design: Design) -> Answer | None:
        """The same with the quotes between left free, which takes a whole search."""
        return self._solved(*((each.name, design[each.name]) for each in self.lower))

    def _given(self, *choices: tuple[str, Contract | float]) -> Answer | None:
        found = or_none(self._solve, self._renewal.settling(dict(choices)))
        return judged_by(self._renewal, found)

    def aim(self, design: Design) -> Design | None:
        """The design with the treaties that move as they are best in the linear model at it."""
        found = or_none(lambda: self._solve(_linearised(self._renewal, self._moving, self.later, design)))
        if found is None:
            return None
        shares = {each.name: float(found.best.values[_size(each)]) for each in self._between}
        return {**design, **found.best.design, **shares}

    def best_from(self, starts: Sequence[Design], best: Answer | None) -> Answer:
        """The best of the answer in hand and those that the starts settle to."""
        watch = self._renewal.watch
        for start in starts:
            if not watch.must_stop(has_answer=best is not None):
                best = better(best, self.settle(start))
        # Constraints may be met only if the quotes between are free too.
        for start in starts:
            if best is None and not watch.must_stop(has_answer=False):
                best = better(best, self.settle_lowest(start))
        if best is None:
            raise SolverError("No programme was found that meets the constraints. Inuring makes the model not convex.")
        return best


def by_alternating(renewal: Renewal, solve: Solve) -> Answer:
    """The best design that can be found, with the bound of the relaxation."""
    orders = _Orders(renewal, solve)
    relaxation = _relaxation(renewal, solve)
    first = {**renewal.least_design, **relaxation.best.design}
    best = better(orders.settle_lowest(first), None)
    if best is not None and renewal.is_proven(best.best, relaxation.bound):
        method = f"{relaxation.method}, with later orders relaxed and then rebuilt"
        return replace(relaxation, best=best.best, method=method, reduced_costs={}, convex=None)

    plain = scanned(renewal, best.best if best else renewal.judge(first, renewal.least_ledger.given))
    best = better(best, Answer(plain, -np.inf, _METHOD))
    unhelped = orders.aim(renewal.least_design) or plain.design
    starts = [plain.design, unhelped, *_starts(renewal, orders.lower, first)]
    best = descend(renewal, orders.best_from(starts, best), lambda at: orders.aim(at.best.design), orders.settle)
    return Answer(best.best, relaxation.bound, _METHOD)


def _relaxation(renewal: Renewal, solve: Solve) -> Answer:
    """The relaxation's answer. If it is infeasible so is the renewal; if it only fails, the search has no bound."""
    try:
        return solve(relaxed(renewal))
    except SolverError:
        return Answer(renewal.judge(renewal.least_design, renewal.least_ledger.given), -np.inf, _METHOD)


def _starts(renewal: Renewal, lower: Sequence[Treaty], relaxed_design: Design) -> Iterator[Design]:
    """Designs on the way from the least to the relaxation's, and to the most of every lower quote."""
    most = {each.name: each.quote.share[1] for each in lower if each.quote}
    for part in _STARTS:
        yield blended(renewal.least_design, relaxed_design, part)
        if most and part:
            yield blended(renewal.least_design, most, part)


def _size(treaty: Treaty) -> Expr:
    return scalar(f"size of {treaty.name}")


def _linearised(renewal: Renewal, moving: Sequence[Treaty], later: Sequence[Treaty], design: Design) -> Renewal:
    """The renewal without the later treaties, whose figures are linear in their size and in what inures to them."""
    values = renewal.least_ledger.given
    ledger = renewal.ledger(design, values)
    nudged = {each: renewal.ledger(blended(design, _whole(each), _NUDGE), values) for each in moving}
    amounts, ranges = dict(renewal.amounts), dict(renewal.ranges)

    def known(name: str, value: Any) -> Term:
        amounts[amount(name)] = value
        return amount(name) if np.ndim(value) else value

    def change_in(word: Expr, treaty: Treaty) -> Iterator[Expr]:
        for mover, moved in nudged.items():
            if mover.order >= treaty.order:
                continue
            cause = own(mover.name, yearly.SHARE if mover.quote else COVER)
            now = ledger.lookup(cause)
            rise = moved.lookup(cause) - now
            effect = moved.lookup(word) - ledger.lookup(word)
            decision = _size(mover) if mover in later else cause
            change = decision - known(f"{cause} now", now)
            if cause.per_loss and not word.per_loss:
                rise, change = renewal.years.weights @ rise, mean(change)
            rate = effect / np.where(rise != 0, rise, np.inf)
            yield known(f"{word} by {cause}", rate) * change

    meanings: dict[Expr, Term] = {}
    for treaty in later:
        size, choice = _size(treaty), design[treaty.name]
        ranges[size] = _sizes(treaty, choice)
        whole = ledger if isinstance(choice, Contract) else renewal.ledger({**design, treaty.name: 1.0}, values)
        for word in yearly.TREATY_WORDS:
            word_of_treaty = own(treaty.name, word)
            factor = 1.0 if word in {LOSS, yearly.BOUGHT} else size
            value = (ledger if word is yearly.BOUGHT else whole).lookup(word_of_treaty)
            changes = [*change_in(word_of_treaty, treaty)]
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
