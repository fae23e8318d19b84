"""Linear limits on what treaties pay on one loss. Each is written into the master, and charged to the thin layers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array, distinct, tail_sums
from lpdesign.contracts.cash_flows import in_own_words
from lpdesign.contracts.stacking import Entanglement, entanglements, side_by_side
from lpdesign.contracts.treaties import Treaty
from lpdesign.formulas import yearly
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.yearly import own
from lpdesign.losses.years import OCCURRENCE
from lpdesign.solvers.backends.matrix_form import Affine, Held
from lpdesign.solvers.programme.formulation.columns import times
from lpdesign.solvers.programme.formulation.convex_form import Choices, YearlyForm
from lpdesign.solvers.programme.master.bands import Bands
from lpdesign.solvers.programme.master.restricted import Lagrangian, RestrictedMaster

# Levels that differ by less than this share are one; and a cap is broken if by more than this share of its size.
_ROUNDING = 1e-12
# So many of the worst breaches of a cap get rows at a time.
_AT_A_TIME = 30


class Room:
    """At every level, the shares of the treaties that stand side by side add up to at most 1."""

    def __init__(self, treaties: Sequence[Treaty], form: YearlyForm) -> None:
        formulation = form.formulation
        self._width = len(form.scalars)
        self._bands = [formulation.bands[each.name] for each in treaties if each.name in formulation.bands]
        self._taken = [formulation.settled_contract(each) for each in treaties if not each.is_chosen]
        self._quotes = {
            form.positions[own(each.name, yearly.SHARE).value]: each.quote.contract(1.0)
            for each in treaties
            if each.quote and each.is_chosen
        }

    def hold(self, master: RestrictedMaster) -> None:
        """Write a row for each stretch of levels on which no treaty's share changes."""
        fixed = [each.starts for each in (*self._taken, *self._quotes.values())]
        self._starts = distinct(np.concatenate([*fixed, *(each.layout.edges for each in self._bands)]), _ROUNDING)
        middles = (self._starts + np.append(self._starts[1:], 2 * self._starts[-1] + 1)) / 2
        self._left = np.maximum(1 - sum(each.slope_at(middles) for each in self._taken), np.zeros(len(middles)))
        self._covering = np.zeros((len(middles), self._width))
        for position, contract in self._quotes.items():
            self._covering[:, position] = contract.slope_at(middles)
        rows = times(self._covering, master.scalars) - self._left
        for bands in self._bands:
            edges = bands.layout.edges
            band = np.searchsorted(edges, middles).clip(max=len(edges) - 1) - 1
            rows += master.shares[bands][band] * (1.0 * (middles < edges[-1]))
        self._held = master.matrix_form.hold(rows)

    def charge(self, lagrangian: Lagrangian) -> None:
        """Add the rows times their multipliers. Each is spread over its thin layers as they would gain from room."""
        duals = self._held.duals.clip(min=0)
        lagrangian.constant -= float(duals @ self._left)
        lagrangian.scalars += duals @ self._covering
        if not self._bands:
            return
        ladder = self._bands[0].ladder
        gains = np.maximum(-np.min([lagrangian.thin[each] for each in self._bands], axis=0), 0.0)
        charges = np.zeros(len(gains))
        for dual, ends in zip(duals, pairwise([*ladder.reached(self._starts), len(gains)]), strict=True):
            inside = slice(*ends)
            shape = gains[inside] if gains[inside].any() else ladder.widths[inside]
            if dual and shape.any():
                charges[inside] = dual * shape / shape.sum()
        for bands in self._bands:
            lagrangian.thin[bands] = lagrangian.thin[bands] + charges


class Caps:
    """Rows of which few bind: multiples of covers at given amounts, plus multiples of scalars, are at most a cap.

    `covers` holds the amounts and the multiples for each designed treaty, and `scalars` the multiples by position.
    """

    def __init__(
        self,
        covers: Mapping[Bands, tuple[Array, Array]],
        scalars: Mapping[int, Array],
        caps: Array,
        first: Array,
        source: tuple[Expr, Expr] | None = None,
    ) -> None:
        """`first` are the rows to begin with. `source` is their condition, with the rate at which it adds to them."""
        self._covers, self._scalars, self._caps, self._watched = covers, scalars, caps, first
        self.source = source
        largest = np.max([np.abs(amounts * multiples) for amounts, multiples in covers.values()] or [caps], axis=0)
        self._sizes = np.where(caps != 0, np.abs(caps), largest).clip(min=np.finfo(float).tiny)
        self._held: Held | None = None

    def hold(self, master: RestrictedMaster) -> None:
        """Write the rows that are watched."""
        at = self._watched
        rows = Affine.constant(-self._caps[at]) - master.breach * self._sizes[at]
        for bands, (amounts, multiples) in self._covers.items():
            rows += times(bands.cover_at(amounts[at]) * multiples[at, None], master.shares[bands])
        for position, multiples in self._scalars.items():
            rows += master.scalars[[position]] * multiples[at]
        self._held = master.matrix_form.hold(rows) if len(at) else None

    @property
    def multipliers(self) -> Array:
        """Those of the rows in the latest master."""
        return np.empty(0) if self._held is None else self._held.duals.clip(min=0)

    def charge(self, lagrangian: Lagrangian) -> None:
        """Add the rows times their multipliers. A thin layer is part of the cover at every amount above it."""
        duals = self.multipliers
        at = self._watched[: len(duals)]
        lagrangian.constant -= float(duals @ self._caps[at])
        lagrangian.eased += float(duals @ self._sizes[at])
        for position, multiples in self._scalars.items():
            lagrangian.scalars[position] += duals @ multiples[at]
        for bands, (amounts, multiples) in self._covers.items():
            ladder = bands.ladder
            ending = np.bincount(ladder.reached(amounts[at]), duals * multiples[at], len(ladder.levels) + 1)
            lagrangian.thin[bands] = lagrangian.thin[bands] + ladder.widths * tail_sums(ending)[1:]

    def breaches(self, choices: Choices) -> Array:
        """Each row's excess as a share of its size."""
        excess = -self._caps
        for bands, (amounts, multiples) in self._covers.items():
            edges = choices.edges[bands]
            paid = np.append(0.0, np.cumsum(choices.shares[bands] * np.diff(edges)))
            excess = excess + multiples * np.interp(amounts, edges, paid)
        for position, multiples in self._scalars.items():
            excess = excess + multiples * choices.scalars[position]
        return excess / self._sizes

    def refine(self, breaches: Array) -> bool:
        """Add rows for the worst of the rows that are broken more than their neighbours."""
        breaches = np.pad(breaches, 1, constant_values=-np.inf)
        breaches[self._watched + 1] = -np.inf
        here = breaches[1:-1]
        peaks = np.flatnonzero((here > _ROUNDING) & (here >= breaches[:-2]) & (here > breaches[2:]))
        self._watched = np.append(self._watched, peaks[np.argsort(-here[peaks])[:_AT_A_TIME]])
        return len(peaks) > 0


def rooms_of(form: YearlyForm) -> list[Room]:
    """The room at each level, wherever a chosen treaty has to share it."""
    sharing = side_by_side(form.formulation.problem.treaties)
    return [Room(treaties, form) for treaties in sharing if any(each.is_chosen for each in treaties)]


def caps_of(form: YearlyForm) -> Iterator[Caps]:
    """Each designed treaty's limits on its cover, and those that keep an occurrence from being paid twice."""
    formulation = form.formulation
    for name, bands in formulation.bands.items():
        rules, corners = bands.shape.rules, np.append(bands.shape.corners, bands.shape.top)
        if rules is None or not rules.limits:
            continue
        amounts = np.unique(np.concatenate([rules.loss.values, bands.cuts, corners]))
        for row in rules.limits:
            edge, rate = rules.edge(row, amounts)
            source = in_own_words(name, row.source), row.rate
            yield Caps({bands: (amounts, rate)}, {}, rate * edge, np.searchsorted(amounts, corners), source)
    for tangle in entanglements(formulation.problem.treaties, formulation.years):
        if tangle.basis == OCCURRENCE and any(each.is_chosen for each in tangle.treaties):
            yield _within_each_occurrence(tangle, form)


def _within_each_occurrence(tangle: Entanglement, form: YearlyForm) -> Caps:
    """The treaties' covers add up to at most the loss. Annual terms are left out, as they are from the room."""
    formulation = form.formulation
    whole = formulation.ledger.overpaid([tangle.treaties[0].name], tangle.lines, OCCURRENCE)[0]
    unit_of_row = np.zeros(len(formulation.years.table.amounts), int)
    unit_of_row[whole.rows] = whole.to_rows(np.arange(len(whole.amounts)))
    covers, scalars, left = {}, {}, whole.amounts.copy()
    for treaty in tangle.treaties:
        subject, seen = formulation.subject(treaty), np.zeros(len(left))
        seen[unit_of_row[subject.rows]] = subject.to_rows(subject.amounts)
        if not treaty.is_chosen:
            left -= formulation.settled_contract(treaty)(seen)
        elif treaty.quote:
            scalars[form.positions[own(treaty.name, yearly.SHARE).value]] = treaty.quote.contract(1.0)(seen)
        else:
            covers[formulation.bands[treaty.name]] = seen, np.ones(len(left))
    return Caps(covers, scalars, left.clip(min=0), np.empty(0, int))
