"""A programme valued claim by claim. No optimiser has a part in it.

Each order of treaties sees the table's rows, and the lines' incomes, net of the lower orders. A recovery is shared
among the rows that it was paid on in proportion to their amounts. Annual terms and event limits are shared in
proportion to the losses in the layer, so the order of a year's claims never matters. What that would put on a row
beyond its amount goes to the others.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lpdesign.arrays import Array, Numbers, ratio
from lpdesign.contracts.account import Account
from lpdesign.contracts.cash_flows import NET_MEANING, TOTALS, TREATY_WORDS
from lpdesign.contracts.checks import Check, check, check_at, is_void
from lpdesign.contracts.treaties import Design, Layer, Treaty, connected, lines_of, share_of
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.yearly import EXPENSES, INCOME, LARGEST, NET, PREMIUM, Given, YearlyValuation, own
from lpdesign.losses.years import OCCURRENCE, YEAR, ByLine, Subject, Years
from lpdesign.tolerances import MET_WITHIN, ROUNDING


def _set_off(subject: Subject, left: Array) -> Array:
    """What is left of the subject's rows, once those overpaid are set off against the others of the same amount."""
    unpaid, overpaid = left.clip(min=0), (-left).clip(min=0)
    owed, surplus = subject.of_rows(unpaid).amounts, subject.of_rows(overpaid).amounts
    met = np.minimum(owed, surplus)
    still_unpaid = unpaid[subject.rows] * subject.to_rows(1 - ratio(met, owed))
    return still_unpaid - overpaid[subject.rows] * subject.to_rows(1 - ratio(met, surplus))


def _income_after(income: ByLine, accounts: Sequence[Account]) -> ByLine:
    """What these treaties' premiums leave of each line's income. Each is shared among its lines by their incomes."""
    spent = {each.treaty: each.placed(PREMIUM) / each.income for each in accounts if each.income}
    left = {line: 1 - sum(part for each, part in spent.items() if line in each.lines) for line in income}
    return {line: amount * max(left[line], 0.0) for line, amount in income.items()}


class Ledger(YearlyValuation):
    """Every treaty's account under a design, and the value of any formula in the programme's words.

    `given` holds further words, such as the scalars that a method has brought in.
    """

    def __init__(self, years: Years, treaties: Sequence[Treaty], design: Design, given: Given | None = None) -> None:
        super().__init__(years.weights, given or {})
        self.years = years
        self.accounts: dict[str, Account] = {}
        self._left: dict[int, Array] = {}  # by order, the rows as its treaties see them
        rows, income, below = years.table.amounts, years.income, list[Account]()
        for order in sorted({treaty.order for treaty in treaties}):
            if below:
                rows, income = self._less(rows, below), _income_after(income, below)
            self._left[order] = rows
            below = self._opened([treaty for treaty in treaties if treaty.order == order], design, rows, income)
            self.accounts |= {each.treaty.name: each for each in below}
        self.accounts = {treaty.name: self.accounts[treaty.name] for treaty in treaties}
        self._owners = {own(name, word): (name, word) for name in self.accounts for word in TREATY_WORDS}
        self._known: dict[Expr, Numbers] = {}

    def _opened(self, treaties: Sequence[Treaty], design: Design, rows: Array, income: ByLine) -> list[Account]:
        seen = cache(lambda gross: gross if rows is self.years.table.amounts else gross.of_rows(rows))
        accounts = []
        for treaty in treaties:
            choice = design[treaty.name]
            if isinstance(choice, Layer):
                treaty, choice = treaty.with_terms(choice), share_of(choice)
            subject_income = sum(income.get(line, 0.0) for line in treaty.lines)
            accounts.append(Account(self.years, treaty, seen(treaty.subject_in(self.years)), subject_income, choice))
        return accounts

    def _recovered(self, rows: Array, accounts: Sequence[Account]) -> Array:
        """What these treaties of one order pay on each row."""
        recovered = np.zeros(len(rows))
        for account in accounts:
            subject = account.subject
            recovered[subject.rows] += rows[subject.rows] * subject.to_rows(ratio(account.paid(), subject.amounts))
        return recovered

    def paid_on_rows(self, name: str) -> Array:
        """What one treaty pays on each row of the table."""
        return self._recovered(self._left[self.accounts[name].treaty.order], [self.accounts[name]])

    def _less(self, rows: Array, accounts: Sequence[Account]) -> Array:
        """What these treaties of one order leave of each row. All that they pay is taken off."""
        left = rows - self._recovered(rows, accounts)
        if np.any(left < -ROUNDING * rows):
            for group in connected([each.treaty for each in accounts if each.recovery.any()]):
                for basis in (OCCURRENCE, YEAR):
                    subject = self.years.subject(lines_of(group), basis)
                    left[subject.rows] = _set_off(subject, left)
        return np.maximum(left, 0.0)

    def by_occurrence(self, name: str | None = None) -> tuple[Subject, Array]:
        """Each occurrence's loss, and what is recovered of it: by one treaty, or by all but those on the year."""
        if name is None:
            accounts = [each for each in self.accounts.values() if each.treaty.basis != YEAR]
            loss = self.years.subject(self.years.table.lines, OCCURRENCE, with_attritional=False)
        else:
            accounts, treaty = [self.accounts[name]], self.accounts[name].treaty
            loss = self.years.subject(treaty.lines, OCCURRENCE, with_attritional=False).of_rows(
                self._left[treaty.order]
            )
        ceded = np.zeros(len(self.years.table.amounts))
        for order, rows in self._left.items():
            ceded += self._recovered(rows, [each for each in accounts if each.treaty.order == order and each.share])
        return loss, loss.of_rows(ceded).amounts

    def _largest(self, word: Expr, name: str | None = None) -> Array:
        loss, ceded = self.by_occurrence(name)
        return self.years.largest(loss.year, loss.amounts if word is LARGEST[LOSS] else loss.amounts - ceded)

    def overpays_a_row(self, names: Sequence[str]) -> bool:
        """Whether these treaties of one order, each shared pro rata, put more on some row than its amount."""
        accounts = [self.accounts[name] for name in names]
        rows = self._left[accounts[0].treaty.order]
        return bool(np.any(self._recovered(rows, accounts) > (1 + MET_WITHIN) * rows))

    def overpaid(self, names: Sequence[str], lines: tuple[str, ...], basis: str) -> tuple[Subject, Array]:
        """The loss of these lines, and by how much these treaties of one order pay more than each amount of it."""
        accounts = [self.accounts[name] for name in names]
        rows = self._left[accounts[0].treaty.order]
        subject = self.years.subject(lines, basis).of_rows(rows)
        excess = subject.of_rows(self._recovered(rows, accounts)).amounts - subject.amounts
        return subject, np.where(excess > MET_WITHIN * subject.amounts, excess, 0.0)

    def whole_premium(self, name: str) -> float:
        """A treaty's premium at 100%."""
        return self.accounts[name].at_100(PREMIUM)

    def lookup(self, node: Expr) -> Numbers:
        if node in self.given or node.args:
            return super().lookup(node)
        if node in self._owners:
            name, word = self._owners[node]
            return self._largest(word, name) if word in set(LARGEST.values()) else self.accounts[name].placed(word)
        if node not in self._known:
            self._known[node] = self._of_programme(node)
        return self._known[node]

    def _of_programme(self, word: Expr) -> Numbers:
        if word is LOSS:
            return self.years.gross
        if word is RETAINED:
            return self.years.gross - self.lookup(COVER)
        if word is NET:
            return self.point()(NET_MEANING)
        if word is INCOME or word is EXPENSES:
            return sum((self.years.income if word is INCOME else self.years.expenses).values())
        if word in set(LARGEST.values()):
            return self._largest(word)
        if word in set(TOTALS):
            return sum((each.placed(word) for each in self.accounts.values()), 0.0)
        return super().lookup(word)

    def check(self, condition: Expr, name: str | None = None) -> Check:
        """How a condition stands: on the years, or on each amount that the named treaty applies to."""
        if name is None:
            return check_at(condition, self.point(), self.years.gross if condition.per_loss else None)
        account = self.accounts[name]
        is_on_payments = condition.ops.isdisjoint(SHAPES) and not is_void(condition)
        is_capped = account.treaty.has_annual_terms or (account.treaty.quote and account.treaty.event_limit < np.inf)
        if is_capped and is_on_payments and len(account.subject.amounts):
            amounts, paid = np.tile(account.subject.amounts, 2), account.share * np.concatenate(account.paid_range())
            return check_at(condition, Point({LOSS: amounts, COVER: paid, RETAINED: amounts - paid}), amounts)
        return check(condition, Valuation(self.years.law_of(account.subject), account.contract))
