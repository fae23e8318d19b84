"""Whether the rows that were read belong together, judged by the columns that were not asked for.

Rows are pooled or added up in silence only if no unused column tells them apart in a way that could matter. A column
of parts, such as regions or claim numbers, never matters. A currency or a version matters wherever it varies. Any other
matters if it sets apart twins: rows of one event that nothing shows to be different parts of it.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain, permutations

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.cells import plain, text_of
from lpdesign.losses.files.codes import a_row_of_each, coded, paired
from lpdesign.losses.files.dates import days_of, year_of_date
from lpdesign.losses.files.grid import places
from lpdesign.losses.files.headings import (
    CLAIM,
    EVENT,
    PERIOD,
    VERSIONS,
    ColumnRole,
    holds_times,
    kind_of,
    letters,
    may_give_years,
)
from lpdesign.losses.files.labels import distinct_cells, labelled
from lpdesign.losses.files.selection import Selection
from lpdesign.losses.files.table import DataTable
from lpdesign.text import listing, shortened

# Reading labels is slow, so groups of rows are compared until they come to so many rows.
_MOST_COMPARED = 50_000
# In days. Twins may lie within the usual hours clause of 168 hours, and the claims of one event within one of 672.
_GAP_OF_TWINS, _GAP_OF_PARTS = 7, 28
# A total and its parts may each have been rounded.
_SUM_OF_PARTS_WITHIN = 1e-4
_CUMULATIVE = re.compile(r"[ck]umul|^cum")


@dataclass(frozen=True)
class Unused:
    """The unused columns that must be read to the end, by what is to be learnt from them."""

    kinds: Mapping[int, ColumnRole]
    repeating: list[int]  # numbers of events or claims, which may repeat
    years: list[int]  # the likeliest column of years, in a table whose rows are taken for years

    @property
    def columns(self) -> list[int]:
        return [*self.kinds, *self.repeating, *self.years]

    def of_kind(self, *kinds: ColumnRole) -> list[int]:
        return [column for column, kind in self.kinds.items() if kind in kinds]


def unused_columns(
    table: DataTable, used: Collection[int], amounts: Collection[int], roles: Collection[str], as_years: bool
) -> Unused:
    """Those that could matter, given the roles that have a column. Leaving out the rest keeps a long table quick."""
    free = [column for column in range(table.width) if column not in used]
    kinds = {column: kind_of(table, column, follows_amounts=column - 1 in amounts) for column in free}
    if _cumulative(table, amounts):  # then even a date of payment is a date of valuation
        kinds |= {
            column: ColumnRole.LATER_TIME
            for column in free
            if kinds[column] == ColumnRole.PART and holds_times(table, column)
        }
    adds_rows = "period" in roles or "event" in roles
    matter = set(ColumnRole) - {ColumnRole.FIGURE} if adds_rows else {ColumnRole.UNIT, ColumnRole.VERSION}
    repeating = [column for column in free if _may_repeat(table, column, has_events="event" in roles)]
    lacks_years = as_years and "period" not in roles
    years = [column for column in free if lacks_years and may_give_years(table, column, kinds[column])]
    years.sort(key=lambda column: (not PERIOD.fullmatch(letters(table, column)), kinds[column] != ColumnRole.TIME))
    return Unused({column: kind for column, kind in kinds.items() if kind in matter}, repeating, years[:1])


def _cumulative(table: DataTable, amounts: Collection[int]) -> list[str]:
    return [table.name_of(column) for column in amounts if _CUMULATIVE.search(letters(table, column))]


def _may_repeat(table: DataTable, column: int, has_events: bool) -> bool:
    header, texts = letters(table, column), list(map(text_of, table.column(column)))
    repeats_claims = CLAIM.fullmatch(header) and len(set(texts)) < len(texts)
    is_called_so = not has_events and bool(EVENT.fullmatch(header) or repeats_claims)
    return is_called_so and all(re.search(r"\d", text) for text in texts)


class Mixing:
    """The doubts of the selected rows. `values` has what was read for each role, from the columns given after it."""

    def __init__(
        self,
        table: DataTable,
        unused: Unused,
        selection: Selection,
        values: Mapping[str, Array],
        amounts: Mapping[str, list[int]],
        event: list[int],
    ) -> None:
        self.table, self.unused, self.values, self.event = table, unused, values, event
        self.cells, self.lines = selection.cells, selection.lines
        self.sizes = np.sum([values[role] for role in amounts], axis=0)
        self.cumulative = _cumulative(table, list(chain(*amounts.values())))

    def doubts(self) -> Iterator[str]:
        """The warnings. What cannot be right is an error."""
        yield from self._of_repeats()
        yield from self._of_years()
        for column, kind in self.unused.kinds.items():
            if self._holds_versions(column, kind):
                yield self._doubt_of_versions(column, kind)
        yield from self._of_times()

    def _grouped_by(self, *roles: str) -> Array:
        codes = [self.values[role] for role in roles if role in self.values]
        return reduce(paired, codes) if codes else np.zeros(len(self.lines), int)

    def _split_by(self, groups: Array, columns: Collection[int]) -> Array:
        """Each group, divided by the values of these columns."""
        for column in columns:
            groups = paired(groups, _codes_within(groups, self.cells[column]))
        return groups

    @cached_property
    def _added(self) -> Array:
        """A code that the rows of one line share in one event, or in one year if no events are named."""
        return self._grouped_by("period", "sample", "event", "line")

    @cached_property
    def _alike(self) -> Array:
        return self._split_by(self._added, self.unused.of_kind(ColumnRole.PART))

    @cached_property
    def _twins(self) -> Array:
        """With no events named, each row is a loss of its own, and has no twin."""
        if not self.event:
            return np.arange(len(self.lines))
        return self._split_by(self._alike, self.unused.of_kind(ColumnRole.REFERENCE))

    def _places(self, rows: Array) -> str:
        return places(self.table.grid.unit, self.lines[rows])

    def _key(self, column: int) -> str:
        """A column as a model names it."""
        return f'"{self.table.title(column) or column + 1}"'

    def _of_repeats(self) -> Iterator[str]:
        """An event or a claim that has several rows, which were not joined."""
        for column in self.unused.repeating:
            codes = labelled(self.cells[column])[1]
            repeated = _in_company(paired(self._grouped_by("period"), codes + 1)) & (codes >= 0)
            if repeated.any():
                yield (
                    f"Column {self.table.name_of(column)} repeats a value ({self._places(repeated)}), yet each row "
                    f"was read as a loss of its own. To add up the parts of one, set event = {self._key(column)}; "
                    "to choose among versions of it, use only."
                )

    def _of_years(self) -> Iterator[str]:
        """With no period, each occurrence is a year. That is so only if a column of years has each of them once."""
        for column in self.unused.years:
            years = labelled(self.cells[column])[0]
            if len(years) and year_of_date(str(years[0])):
                years = np.unique([year_of_date(str(label)) or 0 for label in years[:_MOST_COMPARED]])
            has_gaps = years.dtype.kind == "i" and np.ptp(years) >= len(years) and "weight" not in self.values
            if has_gaps or len(years) < len(coded(self.values.get("event", self.lines))[0]):
                yield (
                    f"Each {'event' if self.event else 'row'} was taken for a year of its own, and column "
                    f"{self.table.name_of(column)} was not used. If it gives the years, set period = "
                    f"{self._key(column)}, and periods to their number, loss-free ones included."
                )

    def _holds_versions(self, column: int, kind: ColumnRole) -> bool:
        """Whether a column's values may state the same losses again, or in another unit."""
        cells = self.cells[column]
        if kind in (ColumnRole.UNIT, ColumnRole.VERSION):
            return _has_several(cells)
        if kind == ColumnRole.VIEW:
            claims = [
                each for each in self.unused.of_kind(ColumnRole.PART) if CLAIM.fullmatch(letters(self.table, each))
            ]
            years = self._grouped_by("period" if "period" in self.values else "event")
            return _has_several(cells[_differing(self._split_by(years, claims), cells)])
        if kind == ColumnRole.CATEGORY:
            sets_twins_apart = _has_several(cells[_differing(self._twins, cells)])
            return sets_twins_apart or self._restates(column) or self._sums_parts(column)
        if kind in (ColumnRole.TIME, ColumnRole.LATER_TIME):
            return not self.event and self._restates(column)
        return kind == ColumnRole.PART and self._sums_parts(column)

    def _restates(self, column: int) -> bool:
        """Whether the amounts show versions: most rows have their like, one to a value, and one is within another.

        Net is within gross, and an early valuation within a later one. Of two parts, now one is larger, now the other.
        """
        rows = _first_groups(self._alike, _in_company(self._alike))
        groups, version = coded(self._alike[rows])[1], _codes(self.cells[column][rows])
        is_usual = 2 * len(rows) > min(len(self.lines), _MOST_COMPARED)
        if not is_usual or _in_company(paired(groups, version)).any() or not _has_several(self.cells[column][rows]):
            return False
        commonest = np.argsort(-np.bincount(version), kind="stable")[:3]
        sizes = np.full((len(commonest), groups.max() + 1), np.nan)
        for own, value in zip(sizes, commonest, strict=True):
            own[groups[version == value]] = self.sizes[rows[version == value]]
        most = max(sizes.shape[1] // 2, 1)
        return any(
            np.sum(inner <= outer) > most and not np.any(inner > outer) for inner, outer in permutations(sizes, 2)
        )

    def _sums_parts(self, column: int) -> bool:
        """Whether a value, such as Europe among countries, has as much as all the others wherever it stands."""
        totals, counts = np.bincount(self._added, self.sizes)[self._added], np.bincount(self._added)[self._added]
        is_half = np.isclose(2 * self.sizes, totals, rtol=_SUM_OF_PARTS_WITHIN, atol=0)
        is_sum = is_half & (counts > 2) & (totals > 0)
        if not is_sum.any():
            return False
        codes = _codes(self.cells[column])
        is_always_half = (np.bincount(codes, ~is_half) == 0) & (np.bincount(codes) > 1)
        return bool(is_always_half[codes[is_sum]].any())

    def _doubt_of_versions(self, column: int, kind: ColumnRole) -> str:
        name, labels = self.table.name_of(column), labelled(self.cells[column])[0]
        shown = shortened(listing(map(str, labels[:20])), 100)
        choice = f'only = {{ {self._key(column)} = "{labels[0]}" }}'
        if kind == ColumnRole.UNIT:
            return (
                f"Column {name} names several currencies or units ({shown}), yet the amounts were taken to be in one. "
                f"Convert them, or choose one with {choice}."
            )
        if kind == ColumnRole.VERSION and (
            letters(self.table, column).startswith("persp") or set(map(plain, labels)) <= VERSIONS
        ):
            raise InputError(
                f"Column {name} shows several versions of the losses ({shown}), which must not be mixed. Choose one "
                f"with {choice}, or list all those that belong together."
            )
        return (
            f"Column {name} has several values ({shown}), and all were read. If they are versions of the same losses, "
            f"or a total and its parts, choose one with {choice}. If they belong together, list them all there."
        )

    def _of_times(self) -> Iterator[str]:
        """One warning, if the rows of an event lie far apart in time."""
        if not self.event:
            return
        times = self.unused.of_kind(ColumnRole.TIME, ColumnRole.LATER_TIME)
        found = [(column, self._far_apart(self._twins, column, _GAP_OF_TWINS)) for column in times]
        if dates := self.unused.of_kind(ColumnRole.TIME):
            occurrences = self._grouped_by("period", "sample", "event")
            spread = [(column, self._far_apart(occurrences, column, _GAP_OF_PARTS)) for column in dates]
            # A column that keeps each occurrence together may be the date of loss, and the others of something else.
            found += spread if all(len(rows) for _, rows in spread) else []
        for column, rows in found:
            if len(rows):
                yield self._doubt_of_time(column, rows)
                return

    def _far_apart(self, groups: Array, column: int, gap: int) -> Array:
        """The rows of the first group whose times have a longer gap, whether 03/04 is in March or in April."""
        rows = _differing(groups, self.cells[column])
        labels, codes = labelled(self.cells[column][rows])
        rows, codes = rows[codes >= 0], codes[codes >= 0]
        if not len(rows):
            return rows
        found = [_with_a_gap(groups[rows], days[codes], gap) for days in days_of(labels, self.table.title(column))]
        # Twins are suspect already, so for them one way of reading is enough.
        faulty = reduce(np.union1d if gap == _GAP_OF_TWINS else np.intersect1d, found)
        return rows[np.isin(groups[rows], faulty[:1])]

    def _doubt_of_time(self, column: int, rows: Array) -> str:
        key, last = self._key(column), text_of(self.cells[column][rows].tolist()[-1])
        found = f"Column {self.table.name_of(column)} sets apart the rows of one event ({self._places(rows)})"
        choice = f'keep the latest valuation, as in only = {{ {key} = "{last}" }}'
        if self.cumulative and _in_company(self._twins)[rows].any():
            raise InputError(f"{found}, and the cumulative amounts in {self.cumulative[0]} do not add up. So {choice}.")
        apart = f"event = [{', '.join(map(self._key, [*self.event, column]))}]"
        if "period" not in self.values and PERIOD.fullmatch(letters(self.table, column)):
            apart = f"period = {key}"
        return (
            f"{found}, yet they were added up. If they are separate occurrences, set {apart}. If they are cumulative, "
            f"{choice}."
        )


def _codes(cells: Array) -> Array:
    """Equal for equal cells. Numbering them as they come is several times quicker than labelling them."""
    return distinct_cells(cells)[1] if len(cells) else np.zeros(0, int)


def _codes_within(groups: Array, cells: Array) -> Array:
    """The same, but only for rows that share their group: in a long table, most are often alone."""
    rows = np.flatnonzero(_in_company(groups))
    codes = np.zeros(len(groups), int)
    codes[rows] = _codes(cells[rows])
    return codes


def _has_several(cells: Array) -> bool:
    """Whether there are several labels, blanks and ways of writing aside."""
    return len(cells) > 1 and len(labelled(cells)[0]) > 1


def _in_company(groups: Array) -> Array:
    """Which rows share their group with another."""
    return np.bincount(groups)[groups] > 1


def _first_groups(groups: Array, marked: Array) -> Array:
    """The positions of the marked rows, in as many whole groups as are compared."""
    sizes = np.bincount(groups, marked)
    return np.flatnonzero(marked & (np.cumsum(sizes) - sizes < _MOST_COMPARED)[groups])


def _differing(groups: Array, cells: Array) -> Array:
    """The rows of the first groups within which these cells differ."""
    codes = _codes_within(groups, cells)
    differs = codes != codes[a_row_of_each(groups)[groups]]
    return _first_groups(groups, np.bincount(groups, differs)[groups] > 0)


def _with_a_gap(groups: Array, days: Array, gap: int) -> Array:
    """The groups in which one day follows another by at least this many."""
    order = np.lexsort((days, groups))
    groups, days = groups[order], days[order]
    return groups[1:][(np.diff(groups) == 0) & (np.diff(days) >= gap)]
