"""A problem in which no chosen treaty inures to another, so that every recovery is linear in the choices.

The choices are scalars, such as the quotes' shares, and the thin shares of each designed treaty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.cash_flows import FLOWS, TREATY_WORDS
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.stacking import entanglements, side_by_side
from lpdesign.contracts.treaties import Quote, Treaty, connected
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO, added
from lpdesign.formulas.expression import COVER, LOSS, Expr, Term, amount, scalar, substitute, walk
from lpdesign.formulas.yearly import INCOME, LARGEST, YearlyValuation, own
from lpdesign.losses.loss import NO_POINTS
from lpdesign.losses.years import YEAR, Subject
from lpdesign.solvers.programme.formulation.columns import Columns, FreePayments
from lpdesign.solvers.programme.formulation.ladder import ladders
from lpdesign.solvers.programme.formulation.shape import Shape, share_range
from lpdesign.solvers.programme.master.bands import Bands
from lpdesign.solvers.programme.problem import ProgrammeProblem


@dataclass(frozen=True, eq=False)
class Quoted:
    """A payment of the scalar `share` times `amounts` in these `years`, and of nothing in the others."""

    share: Expr
    years: Array
    amounts: Array


class Formulation:
    """`objective` and `conditions` are the problem's in the choices alone, followed by those that the terms imply.

    `switches` are the scalars that must be 0 or 1, and `rated` those that stand for a treaty's rate on line.
    """

    def __init__(self, problem: ProgrammeProblem) -> None:
        self.problem, self.years = problem, problem.years
        self.ledger = problem.least_ledger
        self.ranges = {scalar(name): ends for name, ends in problem.ranges.items()}
        self.quoted: dict[Expr, Quoted] = {}
        self.columns: dict[Expr, Columns] = {word: FreePayments(cap) for word, cap in problem.free.items()}
        self.bands: dict[str, Bands] = {}
        self.rated: dict[Expr, Bands] = {}
        self.switches: list[Expr] = []
        self._amounts: dict[Expr, Any] = {**problem.amounts, LOSS: self.years.gross}
        self.known = YearlyValuation(self.years.weights, self._amounts)

        spelt = problem.spelt_out()
        conditions = [*spelt.conditions, *self._within_each_year()]
        used = set(walk(spelt.objective, *conditions))
        words: dict[Expr, Term] = {}
        for treaty in problem.treaties:
            words |= self._fixed_words(treaty, used)
            if treaty.quote and treaty.is_chosen:
                words |= self._add_quote(treaty, used)
                conditions += self._all_or_nothing(treaty, treaty.quote, used)
        for basis in {treaty.basis for treaty in problem.treaties}:
            for stack in connected([each for each in problem.treaties if each.basis == basis]):
                self._add_designed(stack)
        self._words = words
        self.objective = self.in_choices(spelt.objective)
        self.conditions = [self.in_choices(each) for each in conditions]

    def in_choices(self, expr: Expr) -> Expr:
        """A part of the problem's formulas, once those are spelt out, in the choices alone."""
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
        unchanging = (LOSS, INCOME, LARGEST[LOSS]) if treaty.is_chosen else TREATY_WORDS
        for each in unchanging:
            word = own(treaty.name, each)
            if word in used:
                value = self.ledger.lookup(word)
                words[word] = self._known_amount(word.value, value) if np.ndim(value) else value
        return words

    def _within_each_year(self) -> list[Expr]:
        """Treaties side by side on different bases may together recover no more than the year's loss."""
        conditions = []
        for tangle in entanglements(self.problem.treaties, self.years):
            if tangle.basis == YEAR:
                names = [each.name for each in tangle.treaties]
                subject = self.ledger.overpaid(names, tangle.lines, YEAR)[0]
                loss = self._known_amount(f"loss of {names}", self.years.totals(subject.year, subject.amounts))
                conditions.append(added([own(name, COVER) for name in names]) <= loss)
        return conditions

    def _add_quote(self, treaty: Treaty, used: set[Expr]) -> dict[Expr, Term]:
        """Make the quote's share a scalar. Each of its cash flows is that share times the ledger's figure at 100%."""
        share, account = own(treaty.name, yearly.SHARE), replace(self.ledger.accounts[treaty.name])
        self.ranges[share] = share_range(account)
        words: dict[Expr, Term] = {}
        for flow in FLOWS:
            word = own(treaty.name, flow)
            if word not in used:
                continue
            whole = account.at_100(flow)
            if np.ndim(whole):
                years = np.flatnonzero(whole)
                self.quoted[word] = Quoted(share, years, whole[years])
            else:
                words[word] = whole * share
        return words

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
