"""Limits on every word of a programme over a box of terms, carried through the orders of inuring.

It follows `contracts/ledger.py`: each order takes a part of each row of the table, and the next order sees the rest.
"""

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np

from lpdesign.contracts.cash_flows import FLOWS, NET_MEANING, TREATY_WORDS, formulas_of
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.stacking import is_mixed
from lpdesign.contracts.treaties import Choice, Layer, Treaty, connected, treaties_below
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.yearly import BOUGHT, EXPENSES, INCOME, LARGEST, NET, PREMIUM, SHARE, own
from lpdesign.losses.years import OCCURRENCE, YEAR, Subject
from lpdesign.solvers.core.intervals import Interval, product_of
from lpdesign.solvers.programme.intervals.accounts import IntervalAccount, RatedLayers, Seen, on_both
from lpdesign.solvers.programme.intervals.words import WordIntervals, scaled, sum_of
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.tolerances import HUGE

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
        """The loss and the income that a treaty applies to. They are exact if all that inures to it is settled."""
        years, below = self._years, treaties_below(treaty, self._problem.treaties)
        choices = {each.name: choice for each in below if (choice := self._only_choice(each)) is not None}
        if len(choices) == len(below):
            account = Ledger(years, [*below, treaty], {**self._problem.least_design, **choices}).accounts[treaty.name]
            return Seen(years.weights, account.subject, account.subject, (account.income,) * 2)
        low, high = map(treaty.subject_in(years).of_rows, self._rows(treaty.order))
        lines = treaty.lines if years.income else ()
        return Seen(years.weights, low, high, sum_of(self._income(line, treaty.order) for line in lines))

    def _income(self, line: str, order: int) -> Interval:
        """What the premiums of the lower orders leave of a line's income."""
        least = most = self._years.income.get(line, 0.0)
        for lower in sorted({each.order for each in self._problem.treaties if each.order < order}):
            paying = [each for each in self._problem.treaties if each.order == lower and line in each.lines]
            premiums = (self._of_treaty(each, PREMIUM) for each in paying)
            incomes = (np.maximum(self.account(each).seen.income, 1 / HUGE) for each in paying)
            spent = sum_of(
                product_of(paid, (1 / high, 1 / low)) for paid, (low, high) in zip(premiums, incomes, strict=True)
            )
            least, most = least * max(1 - spent[1], 0.0), most * max(1 - spent[0], 0.0)
        return least, most

    def _only_choice(self, treaty: Treaty) -> Choice | None:
        if treaty.quote is None:
            return treaty.contract
        low, high = self._boxes[treaty.name]
        if low != high:
            return None
        return low if treaty.widest else low.share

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
        least_paid, most_paid = self._fractions_paid(treaties)
        least_left = rows[0] * (1 - most_paid)
        if any(map(is_mixed, connected(treaties))):
            # What is put on a row beyond its amount may come off any other row of its year.
            year = self._years.table.year
            least_left -= self._years.totals(year, rows[1] * np.maximum(most_paid - 1, 0))[year]
        return np.maximum(least_left, 0.0), np.maximum(rows[1] * (1 - least_paid), 0.0)

    def _fractions_paid(self, treaties: Sequence[Treaty]) -> Interval:
        """The part of each row that these treaties of one order pay."""
        least_paid, most_paid = np.zeros((2, len(self._years.table.amounts)))
        for account in map(self.account, treaties):
            subject, (least, most) = account.seen.low, account.fractions_paid()
            least_paid[subject.rows] += subject.to_rows(least)
            most_paid[subject.rows] += subject.to_rows(most)
        return least_paid, most_paid

    def _largest(self, claims: Subject, rows: Interval, treaties: Sequence[Treaty]) -> Interval:
        """Each year's largest occurrence among these rows, less what the treaties pay on them."""
        least, most = rows
        for order in {each.order for each in treaties}:
            paid = product_of(
                self._rows(order), self._fractions_paid([each for each in treaties if each.order == order])
            )
            least, most = least - paid[1], most - paid[0]
        return on_both(lambda each: self._years.largest(claims.year, claims.of_rows(each).amounts), (least, most))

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
        if word is INCOME or word is EXPENSES or word is LARGEST[LOSS]:
            return (problem.least_ledger.lookup(word),) * 2
        if word is LARGEST[RETAINED]:
            claims = self._years.subject(self._years.table.lines, OCCURRENCE, with_attritional=False)
            return self._largest(claims, self._rows(0), [each for each in problem.treaties if each.basis != YEAR])
        if word is RETAINED:
            return sum_of([(gross, gross), scaled(self.of_word(COVER), -1)])
        if word is NET:
            return self.intervals().interval(NET_MEANING)
        total = sum_of(self._of_treaty(each, word) for each in problem.treaties)
        return (total[0], np.minimum(total[1], gross)) if word is COVER else total

    def _of_treaty(self, treaty: Treaty, word: Expr) -> Interval:
        account = self.account(treaty)
        shares = account.shares
        if word is SHARE:
            return shares
        if word is BOUGHT:
            return on_both(lambda share: float(treaty.quote is not None and share > 0), shares)
        if word is RETAINED:
            least, most = self.intervals().interval(formulas_of(treaty)[word])
            return np.maximum(least, 0.0), most
        if word in set(LARGEST.values()):
            claims = self._years.subject(treaty.lines, OCCURRENCE, with_attritional=False)
            return self._largest(claims, self._rows(treaty.order), [treaty] * (word is LARGEST[RETAINED]))
        if account.high.limit == 0 and word in FLOWS:
            return 0.0, 0.0
        whole = account.at_100(word)[0]
        return whole if word is LOSS or word is INCOME else product_of(whole, shares)


def intervals_of(problem: ProgrammeProblem) -> WordIntervals:
    """Limits on any formula, over all the problem's designs."""
    return IntervalLedger(problem).intervals()
