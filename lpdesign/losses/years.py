"""The years of a programme, and the loss that a treaty on some of its lines sees in them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.files.codes import a_row_of_each
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.occurrences import Occurrences

RISK, OCCURRENCE, YEAR = "risk", "occurrence", "year"


@dataclass(frozen=True, eq=False)
class Subject:
    """What a treaty applies to: an amount for each risk, each occurrence or each year, with the year that it is in.

    `rows` are the rows of the table that enter, and `unit` says which amount each is part of. It is None where every
    amount is one row. For risks, `event` numbers their occurrences from 1, and is 0 for attritional losses.
    """

    amounts: Array
    year: Array
    rows: Array
    unit: Array | None
    event: Array | None = None

    def of_rows(self, row_amounts: Array) -> "Subject":
        """The same occurrences or years, with other amounts in the table's rows."""
        own = row_amounts[self.rows]
        return replace(self, amounts=own if self.unit is None else np.bincount(self.unit, own, len(self.year)))

    def to_rows(self, values: Array) -> Array:
        """For each of `rows`, the value of the amount that it is part of."""
        return values if self.unit is None else values[self.unit]

    @property
    def first_rows(self) -> Array:
        """One of the table's rows for each amount."""
        return self.rows if self.unit is None else self.rows[a_row_of_each(self.unit)]


ByLine = Mapping[str, float]


class Years:
    """A table's years with their weights. The loss-free years, if it has any, are one more at the end.

    `income` and `expenses` are a year's, for each line that states them.
    """

    def __init__(self, table: Occurrences, income: ByLine | None = None, expenses: ByLine | None = None) -> None:
        self.table, self.income, self.expenses = table, income or {}, expenses or {}
        self.has_loss_free = table.loss_free_weight > 0
        weights = np.append(table.year_weights, [table.loss_free_weight] * self.has_loss_free)
        self.weights: Array = weights / weights.sum()
        self._subjects: dict[tuple[tuple[str, ...], str, bool], Subject] = {}

    def __len__(self) -> int:
        return len(self.weights)

    def with_table(self, table: Occurrences) -> "Years":
        """Other years of the same book."""
        return Years(table, self.income, self.expenses)

    @property
    def longest_period(self) -> int:
        """The return period of the least likely year."""
        return max(self.table.years, round(1 / self.weights[self.weights > 0].min()))

    def totals(self, year: Array, amounts: Array) -> Array:
        """The sum of the amounts in each year."""
        return np.bincount(year, amounts, len(self)).astype(float, copy=False)

    def largest(self, year: Array, amounts: Array) -> Array:
        """The largest of the amounts in each year."""
        found = np.zeros(len(self))
        np.maximum.at(found, year, amounts)
        return found

    @cached_property
    def gross(self) -> Array:
        """Each year's loss over all lines."""
        return self.totals(self.table.year, self.table.amounts)

    def subject(self, lines: tuple[str, ...], basis: str, with_attritional: bool = True) -> Subject:
        """The gross loss of these lines: row by row, or added up within each occurrence or each year."""
        key = lines, basis, with_attritional or self.table.attritional is None
        if key not in self._subjects:
            self._subjects[key] = self._subject(*key)
        return self._subjects[key]

    def _subject(self, lines: tuple[str, ...], basis: str, with_attritional: bool) -> Subject:
        table = self.table
        is_claim = table.is_claim
        rows = np.flatnonzero(np.isin(table.lines, lines)[table.line] & (is_claim | with_attritional)).astype(np.int32)
        if basis == RISK:
            return Subject(table.amounts[rows], table.year[rows], rows, None, ((table.occurrence + 1) * is_claim)[rows])
        if basis == OCCURRENCE and self.has_single_rows:
            return Subject(table.amounts[rows], table.year[rows], rows, None)
        codes = (table.occurrence if basis == OCCURRENCE else table.year)[rows]
        position = np.cumsum(np.bincount(codes) > 0) - 1
        unit = position[codes]
        year = np.zeros(unit.max(initial=-1) + 1, int)
        year[unit] = table.year[rows]
        return Subject(np.bincount(unit, table.amounts[rows]), year, rows, unit)

    @cached_property
    def has_single_rows(self) -> bool:
        """Whether every occurrence is one row, and so of one line."""
        return self.table.occurrence.max(initial=-1) + 1 == len(self.table.occurrence)

    def law_of(self, subject: Subject) -> Loss:
        """A subject's amounts as a law, on which conditions for each occurrence can be checked."""
        amounts = subject.amounts if len(subject.amounts) else np.zeros(1)
        values, counts = merged(amounts, None)
        return Loss("the treaty's loss", values, counts / counts.sum())
