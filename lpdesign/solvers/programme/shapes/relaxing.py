"""A relaxation of a problem with inuring: one with none, which allows whatever the true one does, and so gives a bound.

A later treaty's cash flows become unknowns of their own, between the limits that interval arithmetic gives them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Numbers
from lpdesign.contracts.cash_flows import FLOWS
from lpdesign.contracts.treaties import Treaty, treaties_below
from lpdesign.errors import SolverError
from lpdesign.formulas.algebra import ONE, ZERO, added
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, amount, payment, scalar, substitute
from lpdesign.formulas.yearly import BOUGHT, INCOME, LARGEST, RATED_PREMIUM, SHARE, own
from lpdesign.losses.years import YEAR
from lpdesign.solvers.core.intervals import Interval
from lpdesign.solvers.programme.formulation.shape import cap_in
from lpdesign.solvers.programme.intervals.ledger import IntervalLedger
from lpdesign.solvers.programme.problem import ProgrammeProblem, exposed


def relaxed(problem: ProgrammeProblem) -> ProgrammeProblem:
    """Each exposed treaty is moved down beside those below it where that is the same, and else pays as it likes."""
    relaxation = _Relaxation(problem)
    for treaty in exposed(problem):
        relaxation.relax(treaty)
    return relaxation.problem()


class _Relaxation:
    def __init__(self, problem: ProgrammeProblem) -> None:
        self._true, self._limits = problem.spelt_out(), IntervalLedger(problem)
        self._treaties = {each.name: each for each in problem.treaties}
        self._meanings: dict[Expr, Term] = {}
        self._conditions: list[Expr] = []
        self._amounts, self._free, self._ranges = dict(problem.amounts), dict(problem.free), dict(problem.ranges)

    def problem(self) -> ProgrammeProblem:
        conditions = (*self._true.conditions, *self._conditions)
        restated = replace(self._true, conditions=conditions).substituting(self._meanings)
        treaties = tuple(self._treaties.values())
        free = {word: cap for word, cap in self._free.items() if word in restated.words()}
        return replace(restated, treaties=treaties, amounts=self._amounts, free=free, ranges=self._ranges)

    def _mean(self, treaty: Treaty, word: Expr, meaning: Expr) -> None:
        self._meanings[own(treaty.name, word)] = substitute(meaning, self._meanings)

    def _known(self, name: str, values: Numbers) -> Term:
        if np.ndim(values) == 0:
            return float(values)
        self._amounts[amount(name)] = values
        return amount(name)

    def _unknown(self, word: Expr, width: Numbers) -> Expr:
        """A new unknown from 0 to the width, which is one number or one for each year as the word is."""
        name = f"room in {word}"
        if not np.isfinite(width).all():
            raise SolverError(f"'{word}' has no finite range.")
        if not np.any(width):
            return ZERO
        if word.per_loss:
            self._free[payment(name)] = np.broadcast_to(width, self._true.years.weights.shape)
            return payment(name)
        self._ranges[name] = 0.0, float(width)
        return scalar(name)

    def relax(self, treaty: Treaty) -> None:
        account = self._limits.account(treaty)
        below, gross = treaties_below(treaty, self._true.treaties), self._true.years.subject(treaty.lines, YEAR)
        if all(set(each.lines) <= set(treaty.lines) for each in below):
            loss = self._known(f"gross loss of {treaty.name}", self._true.years.totals(gross.year, gross.amounts))
            self._mean(treaty, LOSS, loss - added([own(each.name, COVER) for each in below]))
        else:
            self._between_limits(treaty, LOSS, account.at_100(LOSS)[0], ONE)
        for word in (INCOME, *LARGEST.values()):
            self._between_limits(treaty, word, self._limits.of_word(own(treaty.name, word)), ONE)
        order = self._order_to_join(treaty, below)
        if order is not None:
            caps = tuple(each for each in treaty.conditions if cap_in(each) < np.inf)
            self._treaties[treaty.name] = replace(treaty, order=order, conditions=caps, round_to=None)
            return
        del self._treaties[treaty.name]
        least, most = self._limits.of_word(LARGEST[RETAINED])
        self._meanings[LARGEST[RETAINED]] = self._known("least peak", least) + self._unknown(
            LARGEST[RETAINED], most - least
        )
        # Both sides are raised, to give the limit a scale in a year that leaves this treaty nothing.
        self._conditions.append(own(treaty.name, COVER) + LOSS <= own(treaty.name, LOSS) + LOSS)
        share = self._share_of(treaty)
        words = [*FLOWS] if treaty.quote else [COVER, RATED_PREMIUM]
        for word, limits in zip(words, account.at_100(*words), strict=True):
            self._between_limits(treaty, word, limits, share)
        if treaty.quote is None:
            cap, seen = min(map(cap_in, treaty.conditions), default=np.inf), account.seen
            capped = seen.totals((0 * seen.low.amounts, np.minimum(seen.high.amounts, cap)))
            self._between_limits(treaty, COVER, capped, share)
        elif treaty.quote.is_quota_share and not (
            treaty.has_annual_terms or treaty.is_chosen or treaty.event_limit < np.inf
        ):
            self._mean(treaty, COVER, treaty.quote.share[1] * own(treaty.name, LOSS))

    def _share_of(self, treaty: Treaty) -> Expr:
        if treaty.quote is None:
            return ONE
        share, bought, (low, high) = own(treaty.name, SHARE), own(treaty.name, BOUGHT), treaty.quote.share
        self._ranges |= {share.value: (low, high), bought.value: (float(low > 0), 1.0)}
        self._conditions.append(share <= high * bought)
        return share

    def _between_limits(self, treaty: Treaty, word: Expr, limits: Interval, share: Expr) -> None:
        """At a share s, a word lies from s * least to s * most. That is s * most, less an unknown."""
        (least, most), owned = limits, own(treaty.name, word)
        greatest_share = 1.0 if share is ONE else treaty.box[1].share
        shortfall = self._unknown(owned, greatest_share * (most - least))
        self._mean(treaty, word, share * self._known(f"most of {owned}", most) - shortfall)

    def _order_to_join(self, treaty: Treaty, below: Sequence[Treaty]) -> int | None:
        """The order in which a designed treaty could stand beside those below it, and have the same covers open to it.

        What they leave rises with the loss, so any cover of it is a cover of the loss within the room that they leave.
        """
        if treaty.quote or not treaty.is_chosen or treaty.event_limit < np.inf or "loss" in treaty.rate_on_line.ops:
            return None
        if not all(each.name in self._treaties for each in below):
            return None
        now = [self._treaties[each.name] for each in below]
        order = min((each.order for each in now if each.is_chosen), default=None)
        if order is None:
            return None
        for each in now:
            if each.order < order:
                continue
            if (each.lines, each.basis, each.order) != (treaty.lines, treaty.basis, order):
                return None
            if each.has_annual_terms or each.event_limit < np.inf or each.widest:
                return None
        return order
