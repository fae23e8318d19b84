"""What depends on single occurrences, in yearly payments: the year's largest occurrence, and an event limit.

The occurrences that matter are dealt into slots, so that no year has two in one slot. What a treaty pays on a slot is
then a yearly payment like any other. The largest occurrence is a maximum over the slots, and an event limit is a
minimum within each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.treaties import Treaty
from lpdesign.formulas.algebra import ZERO, added
from lpdesign.formulas.expression import Expr, as_expr
from lpdesign.formulas.functions import maximum, minimum
from lpdesign.formulas.yearly import SHARE, own
from lpdesign.losses.files.codes import a_row_of_each
from lpdesign.losses.years import YEAR, Subject
from lpdesign.solvers.programme.formulation.payments import Payments
from lpdesign.solvers.programme.formulation.thin_layers import ThinLayers
from lpdesign.solvers.programme.problem import ProgrammeProblem


class Slots:
    """The formulas of a problem's words for occurrences, in payments that it adds as it goes."""

    def __init__(self, problem: ProgrammeProblem, payments: Payments, thin_layers: Mapping[str, ThinLayers]) -> None:
        self._years, self._ledger = problem.years, problem.least_ledger
        self._payments, self._thin_layers = payments, thin_layers

    def within_event_limit(self, treaty: Treaty) -> Expr:
        """A designed treaty's cover: that of each event that could pass the limit is capped, and the rest is not."""
        subject = self._ledger.accounts[treaty.name].subject
        occurrence = self._occurrence_of(subject)
        totals = np.bincount(occurrence, subject.amounts, len(self._year_of))
        slots = self._dealt(np.flatnonzero(totals > treaty.event_limit), totals)
        capped = [self._paid_on(treaty, slot, f"large event {rank}") for rank, slot in enumerate(slots)]
        return added([*capped, self._uncapped(treaty, totals[occurrence] <= treaty.event_limit, "small events")])

    def largest_retained(self, name: str | None) -> Expr:
        """The year's largest occurrence, after one treaty or after all but those on the year."""
        loss = self._ledger.by_occurrence(name)[0]
        sizes = np.bincount(self._occurrence_of(loss), loss.amounts, len(self._year_of))
        treaties = [each.treaty for each in self._ledger.accounts.values() if name in (None, each.treaty.name)]
        retained = []
        for rank, slot in enumerate(self._dealt(self._may_be_largest(loss, sizes), sizes)):
            label = f"occurrence {rank} of {name or 'all lines'}"
            paid = [self._paid_on(each, slot, label) for each in treaties if each.basis != YEAR]
            retained.append(
                self._payments.add_known(label, self._years.totals(self._year_of, sizes * slot)) - added(paid)
            )
        return _largest_of(retained or [ZERO])

    @cached_property
    def _year_of(self) -> Array:
        table = self._years.table
        return table.year[a_row_of_each(table.occurrence)]

    def _occurrence_of(self, subject: Subject) -> Array:
        """The occurrence that each of a subject's amounts is, or is part of."""
        return self._years.table.occurrence[subject.first_rows]

    def _may_be_largest(self, loss: Subject, sizes: Array) -> Array:
        """Of a year's single claims on one line the largest stays the largest, since no cover has moral hazard."""
        table = self._years.table
        occurrence = table.occurrence[loss.rows]
        is_single = np.bincount(occurrence)[occurrence] == 1
        year_and_line = table.year[loss.rows].astype(np.int64) * len(table.lines) + table.line[loss.rows]
        falling = np.flatnonzero(is_single)[np.argsort(-sizes[occurrence[is_single]])]
        firsts = falling[np.unique(year_and_line[falling], return_index=True)[1]]
        return np.union1d(occurrence[firsts], occurrence[~is_single])

    def _dealt(self, occurrences: Array, sizes: Array) -> list[Array]:
        """A mask for each slot: each year's largest of these occurrences, its second largest, and so on."""
        occurrences = occurrences[np.lexsort((-sizes[occurrences], self._year_of[occurrences]))]
        year = self._year_of[occurrences]
        slot = np.full(len(sizes), -1)
        slot[occurrences] = np.arange(len(year)) - np.searchsorted(year, year)
        return [slot == rank for rank in range(slot.max(initial=-1) + 1)]

    def _paid_on(self, treaty: Treaty, slot: Array, label: str) -> Expr:
        account = self._ledger.accounts[treaty.name]
        is_in_slot = slot[self._occurrence_of(account.subject)]
        if treaty.name in self._thin_layers:
            paid = self._uncapped(treaty, is_in_slot, label)
            return paid if treaty.event_limit == np.inf else minimum(paid, treaty.event_limit)
        name, account = f"{treaty.name} on {label}", replace(account, choice=1.0) if treaty.is_chosen else account
        paid_by_year = self._years.totals(account.subject.year, account.paid() * is_in_slot)
        if treaty.is_chosen:
            return self._payments.add_quoted(name, own(treaty.name, SHARE), paid_by_year)
        return as_expr(self._payments.add_known(name, paid_by_year))

    def _uncapped(self, treaty: Treaty, is_counted: Array, label: str) -> Expr:
        subject, thin_layers = self._ledger.accounts[treaty.name].subject, self._thin_layers[treaty.name]
        amounts, year = subject.amounts[is_counted], subject.year[is_counted]
        if len(amounts) == 0:
            return ZERO
        ladder, most = thin_layers.ladder.of_some(amounts, year), self._years.totals(year, amounts)
        return self._payments.add_designed(f"{treaty.name} on {label}", thin_layers, ladder, most)


def _largest_of(terms: Sequence[Expr]) -> Expr:
    """Their maximum, taken in halves, which keeps the tree shallow."""
    middle = len(terms) // 2
    return maximum(_largest_of(terms[:middle]), _largest_of(terms[middle:])) if middle else terms[0]
