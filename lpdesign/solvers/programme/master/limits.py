"""Linear limits on what treaties pay on one loss. Each is written into the master, and charged to the thin layers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array, distinct, tail_sums
from lpdesign.contracts.cash_flows import in_own_words
from lpdesign.contracts.stacking import Entanglement, entanglements, side_by_side
from lpdesign.contracts.treaties import Treaty
from lpdesign.formulas import yearly
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.yearly import SHARE, own
from lpdesign.losses.years import OCCURRENCE
from lpdesign.solvers.backends.matrix_form import Affine, Held
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm
from lpdesign.solvers.programme.master.columns import AllColumns, BandColumns, matrix_times
from lpdesign.solvers.programme.master.restricted import AffineBound, Iterate, MasterProblem
from lpdesign.tolerances import ROUNDING

# So many of the worst breaches of a cap get rows at a time.
_AT_A_TIME = 30


class Room:
    """At every level, the shares of the treaties that stand side by side add up to at most 1."""

    def __init__(self, treaties: Sequence[Treaty], form: YearlyForm, columns: AllColumns) -> None:
        accounts = form.formulation.ledger.accounts
        self._width = len(form.scalars)
        self._bands = [columns.bands[each.name] for each in treaties if each.name in columns.bands]
        self._taken = [accounts[each.name].contract for each in treaties if not each.is_chosen]
        self._quotes = {
            form.positions[own(each.name, yearly.SHARE).value]: each.quote.contract(1.0)
            for each in treaties
            if each.quote and each.is_chosen
        }

    def hold(self, master: MasterProblem) -> None:
        """Write a row for each stretch of levels on which no treaty's share changes."""
        fixed = [each.starts for each in (*self._taken, *self._quotes.values())]
        self._starts = distinct(np.concatenate([*fixed, *(each.edges for each in self._bands)]), ROUNDING)
        middles = (self._starts + np.append(self._starts[1:], 2 * self._starts[-1] + 1)) / 2
        self._left = np.maximum(1 - sum(each.slope_at(middles) for each in self._taken), np.zeros(len(middles)))
        self._covering = np.zeros((len(middles), self._width))
        for position, contract in self._quotes.items():
            self._covering[:, position] = contract.slope_at(middles)
        rows = matrix_times(self._covering, master.scalars) - self._left
        for bands in self._bands:
            edges = bands.edges
            band = np.searchsorted(edges, middles).clip(max=len(edges) - 1) - 1
            rows += master.shares[bands][band] * (1.0 * (middles < edges[-1]))
        self._held = master.matrix_form.hold(rows)

    def charge(self, lagrangian: AffineBound) -> None:
        """Add the rows times their multipliers. Each is spread over its thin layers as they would gain from room."""
        duals = self._held.duals.clip(min=0)
        lagrangian.constant -= float(duals @ self._left)
        lagrangian.scalars += duals @ self._covering
        if not self._bands:
            return
        ladder = self._bands[0].thin_layers.ladder
        gains = np.maximum(-np.min([lagrangian.thin[each] for each in self._bands], axis=0), 0.0)
        charges = np.zeros(len(gains))
        for dual, ends in zip(duals, pairwise([*ladder.reached(self._starts), len(gains)]), strict=True):
            inside = slice(*ends)
            shape = gains[inside] if gains[inside].any() else ladder.widths[inside]
            if dual and shape.any():
                charges[inside] = dual * shape / shape.sum()
        for bands in self._bands:
            lagrangian.thin[bands] = lagrangian.thin[bands] + charges


class _Covers(NamedTuple):
    """A designed treaty's part in some rows: each entry adds a multiple of its cover on an amount to a row."""

    rows: Array
    amounts: Array
    multiples: Array


class Caps:
    """Rows of which few bind: multiples of covers at given amounts, plus multiples of scalars, are at most a cap.

    `covers` holds each designed treaty's part in the rows, and `scalars` the multiples of the scalars by position.
    """

    def __init__(
        self,
        covers: Mapping[BandColumns, _Covers],
        scalars: Mapping[int, Array],
        caps: Array,
        first: Array,
        source: tuple[Expr, Expr] | None = None,
    ) -> None:
        """`first` are the rows to begin with. `source` is their condition, with the rate at which it adds to them."""
        self._covers, self._scalars, self._caps, self._watched = covers, scalars, caps, first
        self.source = source
        sums = [
            np.bincount(rows, np.abs(amounts * multiples), len(caps)) for rows, amounts, multiples in covers.values()
        ]
        largest = np.max(sums or [caps], axis=0)
        self._sizes = np.where(caps != 0, np.abs(caps), largest).clip(min=np.finfo(float).tiny)
        self._held: Held | None = None

    def hold(self, master: MasterProblem) -> None:
        """Write the rows that are watched."""
        at = self._watched
        rows = Affine.constant(-self._caps[at]) - master.breach * self._sizes[at]
        for bands, covers in self._covers.items():
            entries = np.flatnonzero(np.isin(covers.rows, at))
            factors = (at[:, None] == covers.rows[entries]) * covers.multiples[entries]
            rows += matrix_times(factors @ bands.cover_at(covers.amounts[entries]), master.shares[bands])
        for position, multiples in self._scalars.items():
            rows += master.scalars[[position]] * multiples[at]
        self._held = master.matrix_form.hold(rows) if len(at) else None

    @property
    def multipliers(self) -> Array:
        """Those of the rows in the latest master."""
        return np.empty(0) if self._held is None else self._held.duals.clip(min=0)

    def charge(self, lagrangian: AffineBound) -> None:
        """Add the rows times their multipliers. A thin layer is part of the cover at every amount above it."""
        duals = self.multipliers
        at = self._watched[: len(duals)]
        lagrangian.constant -= float(duals @ self._caps[at])
        lagrangian.eased += float(duals @ self._sizes[at])
        for position, multiples in self._scalars.items():
            lagrangian.scalars[position] += duals @ multiples[at]
        for bands, (rows, amounts, multiples) in self._covers.items():
            ladder, charges = bands.thin_layers.ladder, np.bincount(at, duals, len(self._caps))[rows] * multiples
            charged = np.flatnonzero(charges)
            ending = np.bincount(ladder.reached(amounts[charged]), charges[charged], len(ladder.levels) + 1)
            lagrangian.thin[bands] = lagrangian.thin[bands] + ladder.widths * tail_sums(ending)[1:]

    def breaches(self, iterate: Iterate) -> Array:
        """Each row's excess as a share of its size."""
        excess = -self._caps
        for bands, (rows, amounts, multiples) in self._covers.items():
            edges = iterate.edges[bands]
            paid = np.append(0.0, np.cumsum(iterate.shares[bands] * np.diff(edges)))
            excess = excess + np.bincount(rows, multiples * np.interp(amounts, edges, paid), len(excess))
        for position, multiples in self._scalars.items():
            excess = excess + multiples * iterate.scalars[position]
        return excess / self._sizes

    def refine(self, breaches: Array) -> bool:
        """Add rows for the worst of the rows that are broken more than their neighbours."""
        breaches = np.pad(breaches, 1, constant_values=-np.inf)
        breaches[self._watched + 1] = -np.inf
        here = breaches[1:-1]
        peaks = np.flatnonzero((here > ROUNDING) & (here >= breaches[:-2]) & (here > breaches[2:]))
        self._watched = np.append(self._watched, peaks[np.argsort(-here[peaks])[:_AT_A_TIME]])
        return len(peaks) > 0


def rooms_of(form: YearlyForm, columns: AllColumns) -> list[Room]:
    """The room at each level, wherever a chosen treaty has to share it."""
    sharing = side_by_side(form.formulation.problem.treaties)
    return [Room(treaties, form, columns) for treaties in sharing if any(each.is_chosen for each in treaties)]


def caps_of(form: YearlyForm, columns: AllColumns) -> Iterator[Caps]:
    """Each designed treaty's limits on its cover, and those that keep an occurrence from being paid twice."""
    formulation = form.formulation
    for name, bands in columns.bands.items():
        shape = bands.thin_layers.shape
        rules, corners = shape.rules, np.append(shape.corners, shape.top)
        if rules is None or not rules.limits:
            continue
        amounts = np.unique(np.concatenate([rules.loss.values, bands.thin_layers.cuts, corners]))
        for row in rules.limits:
            edge, rate = rules.edge(row, amounts)
            source = in_own_words(name, row.source), row.rate
            yield Caps(
                {bands: _Covers(np.arange(len(amounts)), amounts, rate)},
                {},
                rate * edge,
                np.searchsorted(amounts, corners),
                source,
            )
    for tangle in entanglements(formulation.problem.treaties, formulation.years):
        if tangle.basis == OCCURRENCE and any(each.is_chosen for each in tangle.treaties):
            yield _within_each_occurrence(tangle, form, columns)


def _within_each_occurrence(tangle: Entanglement, form: YearlyForm, columns: AllColumns) -> Caps:
    """The treaties' covers add up to at most the loss. Annual terms are left out, as they are from the room."""
    ledger = form.formulation.ledger
    whole = ledger.overpaid([tangle.treaties[0].name], tangle.lines, OCCURRENCE)[0]
    unit_of_row = np.zeros(len(ledger.years.table.amounts), int)
    unit_of_row[whole.rows] = whole.to_rows(np.arange(len(whole.amounts)))
    covers, scalars, left = {}, {}, whole.amounts.copy()
    for treaty in tangle.treaties:
        account = ledger.accounts[treaty.name]
        units, amounts = unit_of_row[account.subject.first_rows], account.subject.amounts
        if treaty.name in columns.bands:
            covers[columns.bands[treaty.name]] = _Covers(units, amounts, np.ones(len(units)))
            continue
        paid = np.minimum(np.bincount(units, account.whole(amounts), len(left)), treaty.event_limit)
        if treaty.is_chosen:
            scalars[form.positions[own(treaty.name, SHARE).value]] = paid
        else:
            left -= account.share * paid
    return Caps(covers, scalars, left.clip(min=0), np.empty(0, int))
