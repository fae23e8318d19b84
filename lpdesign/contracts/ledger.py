"""A programme valued occurrence by occurrence. No optimiser has a part in it.

Each order of treaties sees the table's rows net of the lower orders. A recovery is shared among the rows that it was
paid on in proportion to their amounts, and annual terms among the year's occurrences in proportion to their losses in
the layer, so the order of a year's occurrences never matters. What that would put on a row beyond its amount goes to
the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array, tail_sums, weighted
from lpdesign.contracts.checks import MET_WITHIN, Check, check, check_at, is_void
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.treaties import Design, Quote, Treaty, connected, lines_of
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.yearly import Values, YearlyValuation, own
from lpdesign.losses.density import panel_nodes
from lpdesign.losses.years import OCCURRENCE, YEAR, Subject, Years

# A rate on line that depends on the level is integrated between levels this far apart, down to this share of the top.
_PANELS = np.geomspace(1e-9, 1, 200)
# A row that is paid in full may be overpaid by this share in rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Account:
    """One treaty's figures in every year. A designed treaty has a share of 1."""

    years: Years
    treaty: Treaty
    subject: Subject
    choice: Contract | float

    @property
    def share(self) -> float:
        """The part that is placed."""
        return 1.0 if isinstance(self.choice, Contract) else self.choice

    @property
    def quote(self) -> Quote:
        """Its annual terms, of which a designed treaty has none."""
        return self.treaty.quote or Quote()

    @cached_property
    def whole(self) -> Contract:
        """What it pays on one loss at 100%, before annual terms."""
        return self.choice if isinstance(self.choice, Contract) else self.quote.contract(1.0)

    @property
    def contract(self) -> Contract:
        """What the placed share pays on one loss, before annual terms."""
        return self.choice if isinstance(self.choice, Contract) else self.quote.contract(self.choice)

    def _in_layers(self) -> tuple[Array, Array]:
        """The positions of the amounts that reach its layers, and what those pay on them at 100%."""
        attachment = self.whole.starts[self.whole.slopes != 0].min(initial=np.inf)
        hit = np.flatnonzero(self.subject.amounts > attachment)
        return hit, self.whole(self.subject.amounts[hit])

    @cached_property
    def loss(self) -> Array:
        """The subject's total in each year."""
        return self.years.totals(self.subject.year, self.subject.amounts)

    @cached_property
    def whole_recovery(self) -> Array:
        """Each year's recovery at 100%."""
        hit, in_layers = self._in_layers()
        in_year = self.years.totals(self.subject.year[hit], in_layers)
        return np.clip(in_year - self.quote.annual_deductible, 0, self.quote.most_in_year)

    @property
    def recovery(self) -> Array:
        """Each year's recovery."""
        return self.share * self.whole_recovery if self.share else np.zeros(len(self.years))

    def paid(self) -> Array:
        """The recovery on each of the subject's amounts."""
        hit, in_layers = self._in_layers()
        passed: Array | float = self.share
        if self.quote.has_annual_terms:
            year = self.subject.year[hit]
            passed = _ratio(self.recovery, self.years.totals(year, in_layers))[year]
        return np.bincount(hit, in_layers * passed, len(self.subject.amounts))

    def extremes(self) -> tuple[Array, Array]:
        """Each amount twice, with the least and the most that is paid on it, since a year's losses have no order."""
        amounts, year = self.subject.amounts, self.subject.year
        in_layer = self.whole(amounts)
        ends = self.quote.paid_range(in_layer, self.years.totals(year, in_layer)[year])
        return np.tile(amounts, 2), self.share * np.concatenate(ends)

    def reinstatement_charge(self) -> Array:
        """Each year's reinstatement premium, as a multiple of the premium."""
        charge, limit = np.zeros(len(self.years)), self.quote.limit
        for used, cost in enumerate(self.quote.reinstatements or ()):
            charge += cost * np.clip(self.whole_recovery / limit - used, 0, 1)
        return charge

    @cached_property
    def _amounts(self) -> "_Ranking":
        return _Ranking.of(self.subject.amounts, self.years.weights[self.subject.year])

    @cached_property
    def _peaks(self) -> "_Ranking":
        return _Ranking.of(self.years.largest(self.subject.year, self.subject.amounts), self.years.weights)

    def rate_and_chance(self, levels: Array) -> tuple[Array, Array]:
        """The expected number of amounts a year that pass each level, and the chance of at least one."""
        return self._amounts.weight_above(levels), self._peaks.weight_above(levels).clip(max=1)

    def counts_above(self, levels: Array) -> tuple[Array, Array]:
        """The number of amounts in the data that pass each level, and the number of years that have one."""
        return self._amounts.count_above(levels), self._peaks.count_above(levels)

    def expected_between(self, lower: Array, upper: Array) -> Array:
        """The expected loss a year in each of these layers."""
        levels = np.append(0.0, self._amounts.values)
        from_top = np.append(tail_sums(np.diff(levels) * self._amounts.tails[:-1]), 0.0)
        return np.interp(lower, levels, from_top) - np.interp(upper, levels, from_top)

    def rated_between(self, lower: Array, upper: Array) -> Array:
        """What the rate on line charges for each of these layers: its integral over them."""
        curve = self.treaty.rate_on_line
        if curve.is_number:
            return weighted(np.full(len(lower), curve.value), upper - lower)
        # Most amounts lie below the lowest layer, and sorting them would be most of the work.
        reaching = self.subject.amounts > lower.min(initial=np.inf)
        amounts, year = self.subject.amounts[reaching], self.subject.year[reaching]
        known = np.concatenate([[0.0], lower, upper[np.isfinite(upper)], amounts, yearly.steps_in(curve)])
        top = 2 * known.max() or 1.0
        edges = np.union1d(known.clip(min=0), top * _PANELS if "loss" in curve.ops else top)
        costs = self._panel_costs(edges, _Ranking.of(amounts, self.years.weights[year]))
        # The last panel lies above all the data, and stands for all the levels there.
        if costs[-1] > 0:
            costs[-1] = np.inf
        ranges = zip(np.searchsorted(edges, lower), np.searchsorted(edges, upper), strict=True)
        return np.array([costs[first:last].sum() for first, last in ranges])

    def _panel_costs(self, edges: Array, amounts: "_Ranking") -> Array:
        """The integral of the rate on line between each two edges. None of the amounts may lie between them."""
        curve, middles = self.treaty.rate_on_line, (edges[1:] + edges[:-1]) / 2
        if "loss" in curve.ops:
            levels, widths = panel_nodes(edges[:-1], edges[1:])
        else:
            levels, widths = middles[:, None], np.diff(edges)[:, None]
        rate, chance = amounts.weight_above(middles), self._peaks.weight_above(middles).clip(max=1)
        point = Point({LOSS: levels, yearly.RATE: rate[:, None], yearly.CHANCE_OF_ANY: chance[:, None]})
        return (point(curve) * widths).sum(axis=1)

    def rated_premium(self, contract: Contract) -> float:
        """What the rate on line charges for a contract."""
        layers = [each for each in contract.segments if each.slope]
        if self.treaty.rate_on_line is ZERO or not layers:
            return 0.0
        starts, ends, _, shares = np.array(layers).T
        return float(shares @ self.rated_between(starts, ends))


@dataclass(frozen=True, eq=False)
class _Ranking:
    """Sorted values, and the total weight from each on."""

    values: Array
    tails: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "_Ranking":
        rising = np.argsort(values)
        return cls(values[rising], np.append(tail_sums(weights[rising]), 0.0))

    def count_above(self, levels: Array) -> Array:
        return len(self.values) - np.searchsorted(self.values, levels, side="right")

    def weight_above(self, levels: Array) -> Array:
        return self.tails[np.searchsorted(self.values, levels, side="right")]


def _ratio(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0)


def _set_off(subject: Subject, left: Array) -> Array:
    """What is left of the subject's rows, once those overpaid are set off against the others of the same amount."""
    unpaid, overpaid = left.clip(min=0), (-left).clip(min=0)
    owed, surplus = subject.of_rows(unpaid).amounts, subject.of_rows(overpaid).amounts
    met = np.minimum(owed, surplus)
    still_unpaid = unpaid[subject.rows] * subject.to_rows(1 - _ratio(met, owed))
    return still_unpaid - overpaid[subject.rows] * subject.to_rows(1 - _ratio(met, surplus))


class Ledger(YearlyValuation):
    """Every treaty's account under a design, and the value of any formula in the programme's words.

    `given` holds further words, such as the scalars that a method has brought in.
    """

    def __init__(self, years: Years, treaties: Sequence[Treaty], design: Design, given: Values | None = None) -> None:
        super().__init__(years.weights, given or {})
        self.years = years
        self.accounts: dict[str, Account] = {}
        self._left: dict[int, Array] = {}  # by order, the rows as its treaties see them
        rows = years.table.amounts
        for order in sorted({treaty.order for treaty in treaties}):
            if self.accounts:
                lower = max(self._left)
                rows = self._less(rows, [each for each in self.accounts.values() if each.treaty.order == lower])
            self._left[order] = rows
            self._open([treaty for treaty in treaties if treaty.order == order], design, rows)
        self.accounts = {treaty.name: self.accounts[treaty.name] for treaty in treaties}
        self._owners = {own(name, word): (name, word) for name in self.accounts for word in yearly.TREATY_WORDS}
        self._known: dict[Expr, Any] = {}

    def _open(self, treaties: Sequence[Treaty], design: Design, rows: Array) -> None:
        subjects = {(each.lines, each.basis): self.years.subject(each.lines, each.basis) for each in treaties}
        if rows is not self.years.table.amounts:
            subjects = {key: subject.of_rows(rows) for key, subject in subjects.items()}
        for each in treaties:
            self.accounts[each.name] = Account(self.years, each, subjects[each.lines, each.basis], design[each.name])

    def _recovered(self, rows: Array, accounts: Sequence[Account]) -> Array:
        """What these treaties of one order pay on each row."""
        recovered = np.zeros(len(rows))
        for account in accounts:
            subject = account.subject
            recovered[subject.rows] += rows[subject.rows] * subject.to_rows(_ratio(account.paid(), subject.amounts))
        return recovered

    def _less(self, rows: Array, accounts: Sequence[Account]) -> Array:
        """What these treaties of one order leave of each row. All that they pay is taken off."""
        left = rows - self._recovered(rows, accounts)
        if np.any(left < -_ROUNDING * rows):
            for group in connected([each.treaty for each in accounts if each.recovery.any()]):
                for basis in (OCCURRENCE, YEAR):
                    subject = self.years.subject(lines_of(group), basis)
                    left[subject.rows] = _set_off(subject, left)
        return np.maximum(left, 0.0)

    def by_occurrence(self) -> tuple[Subject, Array]:
        """Each occurrence's gross loss, and what the treaties on occurrences recover of it."""
        gross = self.years.subject(self.years.table.lines, OCCURRENCE)
        ceded = np.zeros(len(self.years.table.amounts))
        for order, rows in self._left.items():
            accounts = (each for each in self.accounts.values() if each.treaty.basis == OCCURRENCE and each.share)
            ceded += self._recovered(rows, [each for each in accounts if each.treaty.order == order])
        return gross, gross.of_rows(ceded).amounts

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
        account = self.accounts[name]
        price, rated = account.treaty.price, account.rated_premium(account.whole)
        if price.is_number:
            return price.value + rated
        words = {LOSS: account.loss, COVER: account.whole_recovery, RETAINED: account.loss - account.whole_recovery}
        return YearlyValuation(self.years.weights, words).number(price) + rated

    def lookup(self, node: Expr) -> Any:
        if node in self.given or node.args:
            return super().lookup(node)
        if node in self._owners and self._owners[node][1].per_loss:
            # Yearly figures are cheap to make again, and dear to keep for many treaties.
            return self._of_word(node)
        if node not in self._known:
            self._known[node] = self._of_word(node)
        return self._known[node]

    def _of_word(self, word: Expr) -> Any:
        if word in self._owners:
            name, word = self._owners[word]
            return self._of_treaty(self.accounts[name], word)
        if word is LOSS:
            return self.years.gross
        if word is RETAINED:
            return self.years.gross - self.lookup(COVER)
        if word is yearly.NET:
            return self.lookup(RETAINED) + self.lookup(yearly.PREMIUM) + self.lookup(yearly.REINSTATEMENT_PREMIUM)
        if word in {COVER, yearly.REINSTATEMENT_PREMIUM, yearly.PREMIUM, yearly.BOUGHT}:
            nothing = np.zeros(len(self.years)) if word.per_loss else 0.0
            return sum((self.lookup(own(name, word)) for name, each in self.accounts.items() if each.share), nothing)
        return super().lookup(word)

    def _of_treaty(self, account: Account, word: Expr) -> Any:
        name = account.treaty.name
        figures = {
            LOSS: lambda: account.loss,
            COVER: lambda: account.recovery,
            RETAINED: lambda: account.loss - account.recovery,
            yearly.SHARE: lambda: account.share,
            yearly.BOUGHT: lambda: float(account.treaty.quote is not None and account.share > 0),
            yearly.PREMIUM: lambda: account.share and account.share * self.whole_premium(name),
            yearly.RATED_PREMIUM: lambda: account.rated_premium(account.contract),
            yearly.REINSTATEMENT_PREMIUM: lambda: self._reinstatement_premium(account),
        }
        return figures[word]()

    def _reinstatement_premium(self, account: Account) -> Array:
        if not (account.share and account.treaty.charges_to_reinstate):
            return np.zeros(len(self.years))
        return self.lookup(own(account.treaty.name, yearly.PREMIUM)) * account.reinstatement_charge()

    def check(self, condition: Expr, name: str | None = None) -> Check:
        """How a condition stands: on the years, or on each amount that the named treaty applies to."""
        if name is None:
            return check_at(condition, self.point(), self.years.gross if condition.per_loss else None)
        account = self.accounts[name]
        is_on_payments = condition.ops.isdisjoint(SHAPES) and not is_void(condition)
        if account.treaty.has_annual_terms and is_on_payments and len(account.subject.amounts):
            amounts, paid = account.extremes()
            return check_at(condition, Point({LOSS: amounts, COVER: paid, RETAINED: amounts - paid}), amounts)
        return check(condition, Valuation(self.years.law_of(account.subject), account.contract))
