"""Limits on every word of a programme over a box of terms, carried through the orders of inuring.

It follows `contracts/ledger.py`: each order takes a part of each row of the table, and the next order sees the rest.
"""

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np

from lpdesign.contracts.cash_flows import NET_MEANING, TREATY_WORDS, formulas_of
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.stacking import is_mixed
from lpdesign.contracts.treaties import Choice, Layer, Treaty, connected, treaties_below
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.yearly import BOUGHT, NET, SHARE, own
from lpdesign.solvers.core.intervals import Interval, product_of
from lpdesign.solvers.programme.intervals.accounts import IntervalAccount, RatedLayers, Seen, on_both
from lpdesign.solvers.programme.intervals.words import WordIntervals, scaled, sum_of
from lpdesign.solvers.programme.problem import ProgrammeProblem

Boxes = Mapping[str, tuple[Layer, Layer]]


class IntervalLedger:
    """`boxes` holds the least and the greatest terms of any treaty that is not to range over all of its own."""

    def __init__(self, problem: ProgrammeProblem, boxes: Boxes | None = None) -> None:
        self._problem, self._years = problem, problem.years
        self._boxes = {each.name: each.box for each in problem.treaties} | dict(boxes or {})
        self._owners = {own(each.name, word): (each, word) for each in problem.treaties for word in TREATY_WORDS}
        self._accounts: dict[Treaty, IntervalAccount] = {}
        self._left: dict[int, Interval] = {}

    def intervals(self) -> WordIntervals:
        """Limits on any formula in the programme's words."""
        return WordIntervals(self._years.weights, self.of_word)

    def account(self, treaty: Treaty) -> IntervalAccount:
        """The limits on a treaty's own figures."""
        if treaty not in self._accounts:
            seen = self.seen(treaty)
            rated = cache(partial(RatedLayers, treaty, seen, self._years))
            self._accounts[treaty] = IntervalAccount(treaty, seen, *self._boxes[treaty.name], rated)
        return self._accounts[treaty]

    def seen(self, treaty: Treaty) -> Seen:
        """The loss that a treaty applies to. It is exact if all that inures to it is settled."""
        below = treaties_below(treaty, self._problem.treaties)
        choices = {each.name: choice for each in below if (choice := self._only_choice(each)) is not None}
        if len(choices) < len(below):
            gross = self._years.subject(treaty.lines, treaty.basis)
            return Seen(self._years.weights, *map(gross.of_rows, self._rows(treaty.order)))
        design = {**self._problem.least_design, **choices}
        subject = Ledger(self._years, [*below, treaty], design).accounts[treaty.name].subject
        return Seen(self._years.weights, subject, subject)

    def _only_choice(self, treaty: Treaty) -> Choice | None:
        if treaty.quote is None:
            return treaty.contract
        low, high = self._boxes[treaty.name]
        return low.share if low == high else None

    def _rows(self, order: int) -> Interval:
        """What the lower orders leave of each row."""
        lower = max((each.order for each in self._problem.treaties if each.order < order), default=None)
        if lower is None:
            return (self._years.table.amounts,) * 2
        if order not in self._left:
            self._left[order] = self._less(
                self._rows(lower), [each for each in self._problem.treaties if each.order == lower]
            )
        return self._left[order]

    def _less(self, rows: Interval, treaties: Sequence[Treaty]) -> Interval:
        least_paid, most_paid = np.zeros((2, len(rows[0])))
        for account in map(self.account, treaties):
            subject, (least, most) = account.seen.low, account.fractions_paid()
            least_paid[subject.rows] += subject.to_rows(least)
            most_paid[subject.rows] += subject.to_rows(most)
        least_left = rows[0] * (1 - most_paid)
        if any(map(is_mixed, connected(treaties))):
            # What is put on a row beyond its amount may come off any other row of its year.
            year = self._years.table.year
            least_left -= self._years.totals(year, rows[1] * np.maximum(most_paid - 1, 0))[year]
        return np.maximum(least_left, 0.0), np.maximum(rows[1] * (1 - least_paid), 0.0)

    def of_word(self, word: Expr) -> Interval:
        """The limits on one word."""
        problem, gross = self._problem, self._years.gross
        if word in problem.amounts or word is LOSS:
            return (problem.amounts.get(word, gross),) * 2
        if word in problem.free:
            return 0.0, problem.free[word]
        if word.value in problem.ranges:
            return problem.ranges[word.value]
        if word in self._owners:
            return self._of_treaty(*self._owners[word])
        if word is RETAINED:
            return sum_of([(gross, gross), scaled(self.of_word(COVER), -1)])
        if word is NET:
            return self.intervals().interval(NET_MEANING)
        total = sum_of(self._of_treaty(each, word) for each in problem.treaties)
        return (total[0], np.minimum(total[1], gross)) if word is COVER else total

    def _of_treaty(self, treaty: Treaty, word: Expr) -> Interval:
        account = self.account(treaty)
        shares = account.low.share, account.high.share
        if word is SHARE:
            return shares
        if word is BOUGHT:
            return on_both(lambda share: float(treaty.quote is not None and share > 0), shares)
        if word is RETAINED:
            least, most = self.intervals().interval(formulas_of(treaty)[word])
            return np.maximum(least, 0.0), most
        whole = account.at_100(word)[0]
        return whole if word is LOSS else product_of(whole, shares)


def intervals_of(problem: ProgrammeProblem) -> WordIntervals:
    """Limits on any formula, over all the problem's designs."""
    return IntervalLedger(problem).intervals()
