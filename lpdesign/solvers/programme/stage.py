"""A renewal in which no chosen treaty inures to another, so that every recovery is linear in the choices.

The choices are scalars, such as the quotes' shares, and the thin shares of each designed treaty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.stacking import entanglements, side_by_side
from lpdesign.contracts.treaties import Quote, Treaty, connected
from lpdesign.errors import InfeasibleError
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO, added
from lpdesign.formulas.expression import COVER, LOSS, Expr, Term, amount, substitute, walk
from lpdesign.formulas.yearly import YearlyValuation, own
from lpdesign.losses.loss import NO_POINTS
from lpdesign.losses.years import YEAR, Subject
from lpdesign.solvers.programme.bands import Bands
from lpdesign.solvers.programme.columns import Columns, FreePayments
from lpdesign.solvers.programme.ladder import ladders
from lpdesign.solvers.programme.renewal import Renewal
from lpdesign.solvers.programme.shape import Shape, rules_of


@dataclass(frozen=True, eq=False)
class Quoted:
    """A payment of the scalar `share` times `amounts` in these `years`, and of nothing in the others."""

    share: Expr
    years: Array
    amounts: Array


# A floor on a payment below this share of the loss is none, and two shares that differ by no more are one.
_ROUNDING = 1e-12


class Stage:
    """`objective` and `conditions` are the renewal's in the choices alone, followed by those that the terms imply.

    `switches` are the scalars that must be 0 or 1, and `rated` those that stand for a treaty's rate on line.
    """

    def __init__(self, renewal: Renewal) -> None:
        self.renewal, self.years = renewal, renewal.years
        self.ledger = renewal.least_ledger
        self.ranges: dict[Expr, tuple[float, float]] = dict(renewal.ranges)
        self.quoted: dict[Expr, Quoted] = {}
        self.columns: dict[Expr, Columns] = {word: FreePayments(cap) for word, cap in renewal.free.items()}
        self.bands: dict[str, Bands] = {}
        self.rated: dict[Expr, Bands] = {}
        self.switches: list[Expr] = []
        self._amounts: dict[Expr, Any] = {**renewal.amounts, LOSS: self.years.gross}
        self.known = YearlyValuation(self.years.weights, self._amounts)

        spelt = renewal.spelt_out()
        conditions = [*spelt.conditions, *self._within_each_year()]
        used = set(walk(spelt.objective, *conditions))
        words: dict[Expr, Term] = {}
        for treaty in renewal.treaties:
            words |= self._fixed_words(treaty, used)
            if treaty.quote and treaty.is_chosen:
                words |= self._add_quote(treaty, treaty.quote)
                conditions += self._all_or_nothing(treaty, treaty.quote, used)
        for basis in {treaty.basis for treaty in renewal.treaties}:
            for stack in connected([each for each in renewal.treaties if each.basis == basis]):
                self._add_designed(stack)
        self._words = words
        self.objective = self.in_choices(spelt.objective)
        self.conditions = [self.in_choices(each) for each in conditions]

    def in_choices(self, expr: Expr) -> Expr:
        """A part of the renewal's formulas, once those are spelt out, in the choices alone."""
        return substitute(expr, self._words)

    def subject(self, treaty: Treaty) -> Subject:
        """The loss that a treaty sees, net of the treaties in force below it."""
        return self.ledger.accounts[treaty.name].subject

    def _known_amount(self, name: str, values: Array) -> Expr:
        self._amounts[amount(name)] = values
        return amount(name)

    def _fixed_words(self, treaty: Treaty, used: set[Expr]) -> dict[Expr, Term]:
        """The values of those of a treaty's words that no choice changes."""
        words: dict[Expr, Term] = {}
        unchanging = (LOSS,) if treaty.is_chosen else yearly.TREATY_WORDS
        for each in unchanging:
            word = own(treaty.name, each)
            if word in used:
                value = self.ledger.lookup(word)
                words[word] = self._known_amount(word.value, value) if word.per_loss else value
        return words

    def _within_each_year(self) -> list[Expr]:
        """Treaties side by side on different bases may together recover no more than the year's loss."""
        conditions = []
        for tangle in entanglements(self.renewal.treaties, self.years):
            if tangle.basis == YEAR:
                names = [each.name for each in tangle.treaties]
                subject = self.ledger.overpaid(names, tangle.lines, YEAR)[0]
                loss = self._known_amount(f"loss of {names}", self.years.totals(subject.year, subject.amounts))
                conditions.append(added([own(name, COVER) for name in names]) <= loss)
        return conditions

    def _add_quote(self, treaty: Treaty, quote: Quote) -> dict[Expr, Term]:
        """Make the quote's share a scalar, and give the meaning of its premium."""
        share, subject = own(treaty.name, yearly.SHARE), self.subject(treaty)
        self.ranges[share] = self._share_range(treaty, quote)
        premium = self.ledger.whole_premium(treaty.name)
        hit = np.flatnonzero(subject.amounts > quote.attachment)
        in_layer = np.minimum(subject.amounts[hit], quote.exhaustion) - quote.attachment
        in_year = np.bincount(subject.year[hit], in_layer)
        years = np.flatnonzero(in_year > quote.annual_deductible)
        recovered = np.minimum(in_year[years] - quote.annual_deductible, quote.most_in_year)
        self.quoted[own(treaty.name, COVER)] = Quoted(share, years, recovered)
        if quote.reinstatements:
            charges = premium * np.cumsum([0.0, *quote.reinstatements])
            charged = np.interp(recovered, quote.limit * np.arange(len(charges)), charges)
            self.quoted[own(treaty.name, yearly.REINSTATEMENT_PREMIUM)] = Quoted(share, years, charged)
        return {own(treaty.name, yearly.PREMIUM): premium * share}

    def _share_range(self, treaty: Treaty, quote: Quote) -> tuple[float, float]:
        """The quote's range of shares, narrowed by its conditions on each amount."""
        subject = self.subject(treaty)
        rules = rules_of(treaty, subject, self.years)
        if rules is None:
            return quote.share
        amounts = subject.amounts
        in_layer = np.clip(amounts - quote.attachment, 0, quote.limit)
        least_paid, most_paid = quote.paid_range(in_layer, np.bincount(subject.year, in_layer)[subject.year])
        floor, cap = rules.corridor(amounts)
        is_needed, is_paid = floor > _ROUNDING * amounts, most_paid > 0
        if np.any(least_paid[is_needed] == 0):
            raise InfeasibleError
        low = np.max(floor[is_needed] / least_paid[is_needed], initial=quote.share[0])
        high = np.min(cap[is_paid] / most_paid[is_paid], initial=quote.share[1])
        within_layer = quote.attachment + in_layer[in_layer > 0] / 2
        high = rules.slope_range(within_layer)[1].min(initial=high)
        if low > high + _ROUNDING:
            raise InfeasibleError
        return float(min(low, high)), float(high)

    def _all_or_nothing(self, treaty: Treaty, quote: Quote, used: set[Expr]) -> list[Expr]:
        """Where it matters whether a quote is bought at all, a switch says so."""
        share, bought = own(treaty.name, yearly.SHARE), own(treaty.name, yearly.BOUGHT)
        if bought not in used and quote.least_share <= quote.share[0]:
            return []
        self.ranges.setdefault(bought, (0.0, 1.0))
        self.switches.append(bought)
        return [share <= quote.share[1] * bought, share >= quote.least_share * bought]

    def _add_designed(self, stack: Sequence[Treaty]) -> None:
        """Give bands to the designed treaties among some of one order and basis that have lines in common."""
        designed = [each for each in stack if each.quote is None and each.is_chosen]
        if not designed:
            return
        fixed = [self.ledger.accounts[each.name].whole for each in stack if each not in designed]
        beside = np.concatenate([NO_POINTS, *(each.breakpoints for each in fixed)])
        shapes = [Shape(each, self.subject(each), self.years, beside) for each in designed]
        highest = max(beside.max(initial=0.0), *(each.top for each in shapes))
        for shape in shapes:
            shape.reach_if_endless(float(highest))
        further = np.concatenate([each.further_levels() for each in shapes])
        crowded = {each for sharing in side_by_side(stack) for each in sharing}
        own_ladders = ladders([self.subject(each) for each in designed], further, len(self.years))
        for treaty, shape, ladder in zip(designed, shapes, own_ladders, strict=True):
            bands = Bands(shape, ladder, self.ledger.accounts[treaty.name].loss, treaty in crowded)
            self.bands[treaty.name] = self.columns[own(treaty.name, COVER)] = bands
            if treaty.rate_on_line is not ZERO:
                premium = own(treaty.name, yearly.RATED_PREMIUM)
                self.rated[premium] = bands
                self.ranges[premium] = 0.0, float(shape.thin_premiums(ladder).sum())

    def settled_contract(self, treaty: Treaty) -> Contract:
        """What a treaty that is not chosen pays on one loss."""
        return self.ledger.accounts[treaty.name].contract
