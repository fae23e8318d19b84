"""The problem of the best programme."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from lpdesign.contracts.cash_flows import (
    FLOWS,
    NET_MEANING,
    TOTALS,
    TREATY_WORDS,
    formulas_of,
    in_own_words,
)
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.stacking import double_cover
from lpdesign.contracts.treaties import Design, Treaty, misplaced, share_of, treaties_below
from lpdesign.errors import InfeasibleError
from lpdesign.formulas.algebra import ONE, ZERO, added
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, as_expr, scalar, substitute, walk
from lpdesign.formulas.yearly import BOUGHT, EXPENSES, INCOME, LARGEST, NET, SHARE, Given, own
from lpdesign.losses.years import Years
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Candidate, Solution


@dataclass(frozen=True, eq=False)
class ProgrammeProblem(Problem[Design, Ledger]):
    """The design is a choice for each of the `treaties`, judged on the `years`.

    A method that restates the problem may bring in words: scalars with their `ranges`, known yearly `amounts`, and
    payments that are `free` in each year up to a cap. A candidate holds those payments among its scalars.
    """

    noun = "programme"

    years: Years
    treaties: tuple[Treaty, ...]
    _: KW_ONLY
    amounts: Given = field(default_factory=dict)
    free: Given = field(default_factory=dict)
    effort: float = 1.0  # the share of its usual work that a search may do, which is less within another search

    def valuation(self, design: Design, scalars: Mapping[str, float] | None = None) -> Ledger:
        """Any unknown that is not among the scalars is at its least."""
        least = {scalar(name): low for name, (low, _) in self.ranges.items()} | dict.fromkeys(self.free, 0.0)
        unknowns = {word: (scalars or {}).get(word.value, value) for word, value in least.items()}
        return Ledger(self.years, self.treaties, design, {**self.amounts, **unknowns})

    def breach(self, design: Design, valuation: Ledger) -> float:
        if misplaced(self.treaties, design) or double_cover(valuation):
            return np.inf
        checks = [valuation.check(part) for part in self.parts]
        checks += [valuation.check(part, each.name) for each in self.treaties for part in each.conditions]
        return max((each.breach for each in checks), default=0.0)

    def complexity(self, design: Design) -> float:
        return sum(
            each.complexity if isinstance(each, Contract) else np.ceil(share_of(each)) for each in design.values()
        )

    def plain_designs(self) -> Iterator[Design]:
        return ({each.name: each.at(part) for each in self.treaties} for part in (0.0, 0.5, 1.0))

    def prices_from(self, solution: Solution[Design], restated: Self) -> dict[Expr, float]:
        """Conditions on each loss stay with their treaties, and keep their prices."""
        on_losses = {in_own_words(each.name, part) for each in self.treaties for part in each.conditions}
        kept = {part: price for part, price in solution.prices.items() if part in on_losses}
        return kept | super().prices_from(solution, restated)

    @property
    def chosen(self) -> list[Treaty]:
        """The treaties that are left to choose."""
        return [treaty for treaty in self.treaties if treaty.is_chosen]

    @cached_property
    def least_design(self) -> Design:
        """The design that buys as little as the treaties' own terms allow."""
        return next(self.plain_designs())

    @cached_property
    def least_ledger(self) -> Ledger:
        """The ledger of that design."""
        return self.valuation(self.least_design)

    @cached_property
    def usual_loss(self) -> float:
        """The mean loss of a year, which sets the scale of money."""
        return float(self.years.weights @ self.years.gross) or 1.0

    def allowance(self, usual_work: float) -> float:
        """The work after which a search stops. Under a time limit, the search that the user asked for stops by that."""
        return np.inf if self.effort == 1 and np.isfinite(self.deadline.at) else self.effort * usual_work

    def refuse_if_settled_terms_fail(self, candidate: Candidate[Design]) -> None:
        """Raise if a candidate breaks a condition that no choice can mend, such as one on a treaty in force."""
        ledger = self.valuation(candidate.design, candidate.scalars)
        chosen = {own(each.name, word) for each in self.chosen for word in TREATY_WORDS}
        chosen |= {LARGEST[RETAINED], *self.free, *map(scalar, self.ranges)}
        checks = [ledger.check(each) for each in self.spelt_out().conditions if chosen.isdisjoint(walk(each))]
        in_force = (each for each in self.treaties if not each.is_chosen)
        checks += [ledger.check(part, each.name) for each in in_force for part in each.conditions]
        if not all(each.is_met for each in checks):
            raise InfeasibleError

    def words(self) -> set[Expr]:
        """All that its formulas are made of."""
        return set(walk(self.objective, *self.conditions))

    def settling(self, design: Design) -> Self:
        """The problem with the treaties of a design in force."""
        settled = (each.settled(design[each.name]) if each.name in design else each for each in self.treaties)
        return replace(self, treaties=tuple(settled), starts=())

    def spelt_out(self) -> Self:
        """The same problem in each treaty's own words."""
        return self.substituting(self.spellings)

    @cached_property
    def spellings(self) -> dict[Expr, Expr]:
        """What each word that follows from others stands for. A designed treaty's cash flows follow from its cover."""
        found: dict[Expr, Expr] = {}
        for treaty in self.treaties:
            found |= _own_spellings(treaty)
        for word in TOTALS:
            parts = (own(each.name, word) for each in self.treaties)
            found[word] = added([found.get(part, part) for part in parts])
        found[RETAINED] = LOSS - found[COVER]
        found[INCOME], found[EXPENSES] = (
            as_expr(sum(each.values())) for each in (self.years.income, self.years.expenses)
        )
        found[NET] = substitute(NET_MEANING, found)
        return found


def _own_spellings(treaty: Treaty) -> dict[Expr, Expr]:
    formulas = formulas_of(treaty)
    meanings = {RETAINED: formulas[RETAINED]}
    meanings |= {word: formulas[word] for word in FLOWS if treaty.quote is None or formulas[word] is ZERO}
    if treaty.quote is None:
        meanings |= {SHARE: ONE, BOUGHT: ZERO}
    return {own(treaty.name, word): meaning for word, meaning in meanings.items()}


SolveProgramme = Callable[[ProgrammeProblem], Solution[Design]]


def exposed(problem: ProgrammeProblem) -> list[Treaty]:
    """The treaties whose loss depends on a choice, the lower orders first."""
    found: list[Treaty] = []
    for treaty in sorted(problem.treaties, key=lambda each: each.order):
        below = treaties_below(treaty, problem.treaties)
        if any(each.is_chosen or each in found for each in below) and _loss_matters(treaty, problem):
            found.append(treaty)
    return found


def _loss_matters(treaty: Treaty, problem: ProgrammeProblem) -> bool:
    """A quote that cannot be bought pays nothing whatever it sees, but a formula may still speak of what that is."""
    if treaty.box[1].share > 0:
        return True
    is_named = not problem.words().isdisjoint(
        own(treaty.name, word) for word in (LOSS, RETAINED, INCOME, *LARGEST.values())
    )
    return is_named or any(not {LOSS, RETAINED}.isdisjoint(walk(each)) for each in treaty.conditions)
