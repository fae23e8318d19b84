"""A problem in which no chosen treaty inures to another, so that every payment is linear in the choices.

The choices are scalars, such as the quotes' shares, and a share of each thin layer of each designed treaty.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.account import Account
from lpdesign.contracts.cash_flows import TREATY_WORDS
from lpdesign.contracts.stacking import entanglements, side_by_side
from lpdesign.contracts.treaties import Treaty, connected
from lpdesign.formulas.algebra import ZERO, added
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, scalar, substitute
from lpdesign.formulas.yearly import BOUGHT, INCOME, LARGEST, RATED_PREMIUM, SHARE, YearlyValuation, own, words_in
from lpdesign.losses.loss import NO_POINTS
from lpdesign.losses.years import YEAR
from lpdesign.solvers.programme.formulation.ladder import ladders
from lpdesign.solvers.programme.formulation.occurrences import Slots
from lpdesign.solvers.programme.formulation.payments import Payments
from lpdesign.solvers.programme.formulation.shape import Shape, share_range
from lpdesign.solvers.programme.formulation.thin_layers import ThinLayers
from lpdesign.solvers.programme.problem import ProgrammeProblem


class Formulation:
    """`objective` and `conditions` are the problem's in the choices alone, followed by those that the terms imply.

    `integers` are the scalars that must be whole numbers, and `rated` those that stand for a treaty's rate on line.
    """

    def __init__(self, problem: ProgrammeProblem) -> None:
        self.problem, self.years, self.ledger = problem, problem.years, problem.least_ledger
        self.ranges = {scalar(name): ends for name, ends in problem.ranges.items()}
        self.payments = Payments(problem)
        self.thin_layers: dict[str, ThinLayers] = {}
        self.rated: dict[Expr, ThinLayers] = {}
        self.integers: list[Expr] = []
        self.known = YearlyValuation(self.years.weights, self.payments.known)
        self._slots = Slots(problem, self.payments, self.thin_layers)
        spelt = problem.spelt_out()
        conditions = [*spelt.conditions, *self._within_each_year()]
        used = set(words_in(spelt.objective, *conditions))
        for basis in sorted({treaty.basis for treaty in problem.treaties}):
            for stack in connected([each for each in problem.treaties if each.basis == basis]):
                self._add_designed(stack)
        self._words: dict[Expr, Term] = {}
        for treaty in problem.treaties:
            if treaty.has_chosen_share:
                conditions += self._add_share(treaty, own(treaty.name, BOUGHT) in used)
            owned = {own(treaty.name, word): word for word in TREATY_WORDS}
            # A copy, so that the ledger does not keep every quote's yearly figures.
            account = replace(self.ledger.accounts[treaty.name])
            self._words |= {each: self._meaning(account, word) for each, word in owned.items() if each in used}
        if LARGEST[LOSS] in used:
            self._words[LARGEST[LOSS]] = self.payments.add_known("largest loss", self.ledger.lookup(LARGEST[LOSS]))
        if LARGEST[RETAINED] in used:
            self._words[LARGEST[RETAINED]] = self._slots.largest_retained(None)
        self.objective = self.in_choices(spelt.objective)
        self.conditions = [self.in_choices(each) for each in conditions]

    def in_choices(self, expr: Expr) -> Expr:
        """A part of the problem's formulas, once those are spelt out, in the choices alone."""
        return substitute(expr, self._words)

    def _meaning(self, account: Account, word: Expr) -> Term:
        """What stands for one of a treaty's words. A quote's cash flow is its share of the ledger's figure at 100%."""
        treaty = account.treaty
        owned = own(treaty.name, word)
        if not treaty.is_chosen or word in {LOSS, INCOME, LARGEST[LOSS]}:
            return self.payments.add_known(owned.value, self.ledger.lookup(owned))
        if word is LARGEST[RETAINED]:
            return self._slots.largest_retained(treaty.name)
        if owned in self.ranges:
            return owned
        if treaty.quote:
            return self.payments.add_quoted(owned.value, own(treaty.name, SHARE), account.at_100(word))
        assert word is COVER, "A designed treaty's other cash flows are spelt out in its cover."
        if treaty.event_limit < np.inf:
            return self._slots.within_event_limit(treaty)
        thin_layers = self.thin_layers[treaty.name]
        return self.payments.add_designed(owned.value, thin_layers, thin_layers.ladder, account.loss)

    def _within_each_year(self) -> list[Expr]:
        """Treaties side by side on different bases may together recover no more than the year's loss."""
        covers = covers_within_year(self.problem)
        return [cover <= self.payments.add_known(f"loss under {cover}", loss) for cover, loss in covers]

    def _add_share(self, treaty: Treaty, is_counted: bool) -> list[Expr]:
        """Make a quote's share a scalar. Whole numbers say whether it is bought at all, and how many steps of it."""
        assert treaty.quote is not None
        share, bought, (low, high) = own(treaty.name, SHARE), own(treaty.name, BOUGHT), treaty.quote.share
        self.ranges[share] = share_range(self.ledger.accounts[treaty.name])
        conditions = []
        if step := treaty.share_step:
            steps = scalar(f"steps of {treaty.name}")
            self.ranges[steps] = round(low / step), round(high / step)
            self.integers.append(steps)
            conditions.append(share == step * steps)
        if is_counted or treaty.quote.least_share > low:
            self.ranges.setdefault(bought, (0.0, 1.0))
            self.integers.append(bought)
            conditions += [share <= high * bought, share >= max(treaty.quote.least_share, step or 0.0) * bought]
        return conditions

    def _add_designed(self, stack: Sequence[Treaty]) -> None:
        """Give thin layers to the designed treaties among some of one order and basis that have lines in common."""
        accounts = [self.ledger.accounts[each.name] for each in stack]
        designed = [each for each in accounts if each.treaty.quote is None and each.treaty.is_chosen]
        if not designed:
            return
        beside = np.concatenate([NO_POINTS, *(each.whole.breakpoints for each in accounts if each not in designed)])
        shapes = [Shape(each.treaty, each.subject, self.years, beside) for each in designed]
        highest = max(beside.max(initial=0.0), *(each.top for each in shapes))
        for shape in shapes:
            shape.reach_if_endless(float(highest))
        further = np.concatenate([each.further_levels() for each in shapes])
        crowded = {each for sharing in side_by_side(stack) for each in sharing}
        own_ladders = ladders([each.subject for each in designed], further, len(self.years))
        for shape, ladder in zip(shapes, own_ladders, strict=True):
            treaty = shape.treaty
            thin_layers = self.thin_layers[treaty.name] = ThinLayers(shape, ladder, treaty in crowded)
            if treaty.rate_on_line is not ZERO:
                premium = own(treaty.name, RATED_PREMIUM)
                self.rated[premium] = thin_layers
                self.ranges[premium] = 0.0, float(thin_layers.premiums.sum())


def covers_within_year(problem: ProgrammeProblem) -> Iterator[tuple[Expr, Array]]:
    """Each sum of covers that could pay a year's loss twice, with that loss as it is with the least cover below."""
    for tangle in entanglements(problem.treaties, problem.years):
        if tangle.basis == YEAR:
            names = [each.name for each in tangle.treaties]
            subject = problem.least_ledger.overpaid(names, tangle.lines, YEAR)[0]
            yield added([own(name, COVER) for name in names]), problem.years.totals(subject.year, subject.amounts)
