"""Treaties whose loss depends on what is chosen below them, which makes the problem not convex.

A relaxation gives the bound and a first choice of the lower treaties. With those settled the later ones are solved
exactly. Where that leaves a gap, a search among layers gives another start. From the best, the treaties that inure move
towards the optimum of a model in which the later figures are linear in theirs, and the later ones are solved again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from lpdesign.contracts.cash_flows import TREATY_WORDS
from lpdesign.contracts.contract import FULL_COVER, Contract
from lpdesign.contracts.treaties import Choice, Design, Treaty, treaties_below
from lpdesign.errors import SolverError
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import added
from lpdesign.formulas.expression import COVER, LOSS, Expr, Term, amount, scalar
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.yearly import INCOME, LARGEST, own
from lpdesign.solvers.core.solution import Solution, better, if_solved
from lpdesign.solvers.programme.branching.search import layered_start
from lpdesign.solvers.programme.problem import ProgrammeProblem, SolveProgramme, exposed
from lpdesign.solvers.programme.shapes.descent import blended, descend
from lpdesign.solvers.programme.shapes.relaxing import relaxed
from lpdesign.tolerances import OPTIMAL_WITHIN

# The search also starts at these parts of the way from the least design to the relaxation's.
_STARTS = (0.0, 0.25, 0.5, 0.75, 1.0)
# Each of the many problems that it solves may take this share of the usual work.
_WORK_FOR_EACH = 0.01
# A lower treaty is moved this part of the way to full cover, to see what the later ones make of it.
_TRIAL_MOVE = 1e-6
_METHOD = "alternating between the orders of inuring"


class _Orders:
    """The treaties by their part in the inuring, and the problems that are left when some are settled."""

    def __init__(self, problem: ProgrammeProblem, solve: SolveProgramme) -> None:
        self._problem, self._solve = problem, solve
        self.later = exposed(problem)
        inuring = {each for treaty in self.later for each in treaties_below(treaty, problem.treaties)}
        self.lower = [each for each in problem.chosen if each in inuring and each not in self.later]
        # Quotes in the middle orders move with the lower ones. To solve for them would nest one search in another.
        self._between = [each for each in self.later if each in inuring and each.has_chosen_share]
        self._moving = [*self.lower, *self._between]
        self._solved = cache(self._given)

    def settle(self, design: Design) -> Solution | None:
        """The best programme in which the treaties that move are as in this design."""
        return self._solved(*((each.name, design[each.name]) for each in self._moving))

    def settle_lowest(self, design: Design) -> Solution | None:
        """The same with the quotes between left free, which takes a whole search."""
        return self._solved(*((each.name, design[each.name]) for each in self.lower))

    def _given(self, *choices: tuple[str, Choice]) -> Solution | None:
        found = if_solved(self._solve, replace(self._problem.settling(dict(choices)), effort=_WORK_FOR_EACH))
        return found and replace(found, best=self._problem.rejudge(found.best))

    def aim(self, design: Design) -> Design | None:
        """The design with the treaties that move as they are best in the linear model at it."""
        found = if_solved(lambda: self._solve(_linearised(self._problem, self._moving, self.later, design)))
        if found is None:
            return None
        shares = {each.name: float(found.best.scalars[_size(each).value]) for each in self._between}
        return {**design, **found.best.design, **shares}

    def best_from(self, starts: Sequence[Design], best: Solution | None) -> Solution:
        """The best of the solution in hand and those that the starts settle to."""
        deadline = self._problem.deadline
        for start in starts:
            if not deadline.must_stop(has_answer=best is not None):
                best = better(best, self.settle(start))
        # Constraints may be met only if the quotes between are free too.
        for start in starts:
            if best is None and not deadline.must_stop(has_answer=False):
                best = better(best, self.settle_lowest(start))
        if best is None:
            raise SolverError("No programme was found that meets the constraints. Inuring makes the model not convex.")
        return best


def by_alternating(problem: ProgrammeProblem, solve: SolveProgramme) -> Solution[Design]:
    """The best design that can be found, with the bound of the relaxation."""
    orders = _Orders(problem, solve)
    relaxation = _relaxation(problem, solve)
    first = {**problem.least_design, **relaxation.best.design}
    best = better(orders.settle_lowest(first))
    if best is not None and problem.is_within(OPTIMAL_WITHIN, best.best, relaxation.bound):
        method = f"{relaxation.method}, with later orders relaxed and then rebuilt"
        return replace(relaxation, best=best.best, method=method, reduced_costs={})
    starts = [orders.aim(problem.least_design) or first, *problem.starts]
    if layered := layered_start(problem):
        best, starts = better(best, Solution(layered, -np.inf, _METHOD)), [layered.design, *starts]
    starts += [blended(problem.least_design, first, part) for part in _STARTS]
    best = descend(problem, orders.best_from(starts, best), lambda at: orders.aim(at.best.design), orders.settle)
    return Solution(best.best, relaxation.bound, _METHOD)


def _relaxation(problem: ProgrammeProblem, solve: SolveProgramme) -> Solution:
    """The relaxation's solution. If it is infeasible so is the problem; if it only fails, the search has no bound."""
    try:
        return solve(replace(relaxed(problem), starts=()))
    except SolverError:
        return Solution(problem.judge(problem.least_design), -np.inf, _METHOD)


def _size(treaty: Treaty) -> Expr:
    return scalar(f"size of {treaty.name}")


def _linearised(
    problem: ProgrammeProblem, moving: Sequence[Treaty], later: Sequence[Treaty], design: Design
) -> ProgrammeProblem:
    """The problem without the later treaties, whose figures are linear in their size and in what inures to them."""
    ledger = problem.valuation(design)
    nudged = {each: problem.valuation(blended(design, _whole(each), _TRIAL_MOVE)) for each in moving}
    amounts, ranges = dict(problem.amounts), dict(problem.ranges)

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
                rise, change = problem.years.weights @ rise, mean(change)
            rate = effect / np.where(rise != 0, rise, np.inf)
            yield known(f"{word} by {cause}", rate) * change

    meanings: dict[Expr, Term] = {}
    for treaty in later:
        size, choice = _size(treaty), design[treaty.name]
        ranges[size.value] = _sizes(treaty, choice)
        whole = ledger if isinstance(choice, Contract) else problem.valuation({**design, treaty.name: 1.0})
        for word in TREATY_WORDS:
            word_of_treaty = own(treaty.name, word)
            factor = 1.0 if word in {LOSS, INCOME, yearly.BOUGHT, *LARGEST.values()} else size
            value = (ledger if word is yearly.BOUGHT else whole).lookup(word_of_treaty)
            changes = [*change_in(word_of_treaty, treaty)]
            meanings[word_of_treaty] = factor * known(f"{word_of_treaty} whole", value) + added(changes)
    others = tuple(each for each in problem.treaties if each not in later)
    return replace(
        problem.spelt_out().substituting(meanings),
        treaties=others,
        starts=(),
        effort=_WORK_FOR_EACH,
        amounts=amounts,
        ranges=ranges,
    )


def _whole(treaty: Treaty) -> Design:
    """A choice beyond any that the treaty can have, or at least no less."""
    return {treaty.name: FULL_COVER if treaty.quote is None else 2.0}


def _sizes(treaty: Treaty, choice: Choice) -> tuple[float, float]:
    """The multiples of a later treaty that the model may buy: of a quote at 100%, or of a contract as it is."""
    if isinstance(choice, Contract):
        return (0.0, 2.0) if treaty.is_chosen else (1.0, 1.0)
    assert treaty.quote is not None
    low, high = treaty.quote.share
    if treaty.quote.least_share and not choice:
        return 0.0, 0.0
    return max(low, treaty.quote.least_share), high
