"""What every method for programmes is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from lpdesign.contracts.checks import MET_WITHIN
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.stacking import double_cover
from lpdesign.contracts.treaties import Design, Treaty
from lpdesign.errors import InfeasibleError, SolverError, UndefinedError
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ONE, ZERO, added, summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, substitute, walk
from lpdesign.formulas.yearly import Values, own
from lpdesign.losses.years import Years
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN, Watch

# An objective below this share of its size without cover is as good as zero, and gaps are relative to that instead.
_AS_GOOD_AS_ZERO = 1e-4
# Objectives that differ by less than this share are a tie.
_TIE = 1e-9

# A condition on the years is known by its position; one on each occurrence by its treaty's name and itself.
Source = int | tuple[str, Expr]
Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Proposal:
    """A design with its objective and its worst breach, both from the ledger. `values` are a method's own unknowns."""

    design: Design
    values: Values
    objective: float
    breach: float

    @property
    def is_admissible(self) -> bool:
        """Whether it meets every condition."""
        return self.breach <= MET_WITHIN and self.objective < np.inf


@dataclass(frozen=True, eq=False)
class Renewal:
    """Minimise `objective` over the treaties that are left to choose, subject to the conditions.

    A method that restates a renewal may bring in words: scalars with their `ranges`, known yearly `amounts`, and
    payments that are `free` in each year up to a cap. It keeps each condition in its position.
    """

    years: Years
    treaties: tuple[Treaty, ...]
    objective: Expr
    conditions: tuple[Expr, ...] = ()
    watch: Watch = field(default_factory=Watch)
    ranges: Mapping[Expr, tuple[float, float]] = field(default_factory=dict)
    amounts: Values = field(default_factory=dict)
    free: Values = field(default_factory=dict)

    @property
    def chosen(self) -> list[Treaty]:
        """The treaties that are left to choose."""
        return [treaty for treaty in self.treaties if treaty.is_chosen]

    @cached_property
    def least_design(self) -> Design:
        """The design that buys as little as the treaties' own terms allow."""
        return {each.name: each.least for each in self.treaties}

    @cached_property
    def least_ledger(self) -> Ledger:
        """The ledger of that design, with any unknowns at their least."""
        unknowns: dict[Expr, Any] = {word: ends[0] for word, ends in self.ranges.items()}
        return self.ledger(self.least_design, unknowns | {word: 0 * cap for word, cap in self.free.items()})

    def ledger(self, design: Design, values: Values | None = None) -> Ledger:
        """The accounts under a design."""
        return Ledger(self.years, self.treaties, design, {**self.amounts, **(values or {})})

    def judge(self, design: Design, values: Values | None = None) -> Proposal:
        """The design with its objective and its worst breach."""
        values = {word: value for word, value in (values or {}).items() if word in self.ranges or word in self.free}
        ledger = self.ledger(design, values)
        try:
            checks = [ledger.check(condition) for condition in self.conditions]
            checks += [ledger.check(part, each.name) for each in self.treaties for part in each.conditions]
            objective = ledger.number(self.objective)
        except UndefinedError:  # such a design is simply not admissible
            return Proposal(design, values, np.inf, np.inf)
        is_placeable = all(each.allows(design[each.name]) for each in self.treaties) and not double_cover(ledger)
        breach = max((each.breach for each in checks), default=0.0)
        return Proposal(design, values, objective, breach if is_placeable else np.inf)

    def refuse_if_settled_terms_fail(self, proposal: Proposal) -> None:
        """Raise if the proposal breaks a condition that no choice can mend, such as one on a treaty in force."""
        ledger = self.ledger(proposal.design, proposal.values)
        chosen = {own(each.name, word) for each in self.chosen for word in yearly.TREATY_WORDS} | {*proposal.values}
        settled = (each for each in self.spelt_out().conditions if chosen.isdisjoint(walk(each)))
        checks = [ledger.check(condition) for condition in settled]
        checks += [
            ledger.check(part, each.name) for each in self.treaties if not each.is_chosen for part in each.conditions
        ]
        if not all(each.is_met for each in checks):
            raise InfeasibleError

    def relative(self, gap: float, objective: float) -> float:
        """A gap as a share of the objective."""
        return max(gap, 0.0) / max(abs(objective), _AS_GOOD_AS_ZERO * self._usual_size)

    @cached_property
    def _usual_size(self) -> float:
        constant, terms = summands(self.objective)
        try:
            size = abs(constant) + sum(abs(rate * self.least_ledger.number(term)) for term, rate in terms.items())
        except UndefinedError:  # any unit will do then
            size = 0.0
        return size if 0 < size < np.inf else MET_WITHIN

    def is_proven(self, proposal: Proposal, bound: float) -> bool:
        """Whether the bound shows the proposal to be optimal."""
        return (
            proposal.is_admissible and self.relative(proposal.objective - bound, proposal.objective) <= OPTIMAL_WITHIN
        )

    def gains(self, proposal: Proposal, over: Proposal) -> bool:
        """Whether a proposal is admissible, and better than another by more than rounding."""
        return proposal.is_admissible and self.relative(over.objective - proposal.objective, over.objective) > _TIE

    def words(self) -> set[Expr]:
        """All that its formulas are made of."""
        return set(walk(self.objective, *self.conditions))

    def settling(self, design: Design) -> "Renewal":
        """The renewal with the treaties of a design in force."""
        settled = (each.settled(design[each.name]) if each.name in design else each for each in self.treaties)
        return replace(self, treaties=tuple(settled))

    def substituting(self, replacements: Mapping[Expr, Term]) -> "Renewal":
        """The renewal with some words or summaries replaced in all its formulas."""
        conditions = tuple(substitute(each, replacements) for each in self.conditions)
        return replace(self, objective=substitute(self.objective, replacements), conditions=conditions)

    def spelt_out(self) -> "Renewal":
        """The same renewal in each treaty's own loss, cover, premiums and share, with designed treaties' prices."""
        totals = {
            word: added([own(each.name, word) for each in self.treaties])
            for word in (COVER, yearly.PREMIUM, yearly.REINSTATEMENT_PREMIUM, yearly.BOUGHT)
        }
        totals[RETAINED] = LOSS - totals[COVER]
        totals[yearly.NET] = totals[RETAINED] + totals[yearly.PREMIUM] + totals[yearly.REINSTATEMENT_PREMIUM]
        words = {word: meaning for treaty in self.treaties for word, meaning in _meanings(treaty).items()}
        return self.substituting(totals).substituting(words)


def _meanings(treaty: Treaty) -> dict[Expr, Expr]:
    """Those of a treaty's words that follow from its others."""
    loss, cover = own(treaty.name, LOSS), own(treaty.name, COVER)
    meanings = {RETAINED: loss - cover}
    if not treaty.charges_to_reinstate:
        meanings[yearly.REINSTATEMENT_PREMIUM] = ZERO
    if treaty.quote is None:
        price = substitute(treaty.price, {LOSS: loss, COVER: cover, RETAINED: loss - cover})
        if treaty.rate_on_line is not ZERO:
            price += own(treaty.name, yearly.RATED_PREMIUM)
        meanings |= {yearly.PREMIUM: price, yearly.SHARE: ONE, yearly.BOUGHT: ZERO}
    return {own(treaty.name, word): meaning for word, meaning in meanings.items()}


@dataclass(frozen=True, eq=False)
class Answer:
    """An admissible proposal, and a bound below which no objective lies.

    `prices` holds the change in the objective per unit rise of a condition's right-hand side, and `reduced_costs` that
    per unit of each quote's share. `convex` is a convex renewal that the proposal solves, where a method knows one.
    """

    best: Proposal
    bound: float
    method: str
    prices: Mapping[Source, float] = field(default_factory=dict)
    reduced_costs: Mapping[str, float] = field(default_factory=dict)
    convex: Renewal | None = None


Solve = Callable[[Renewal], Answer]


def judged_by(renewal: Renewal, answer: Answer | None) -> Answer | None:
    """An answer to a restated renewal, if there is one, with its design judged by this one."""
    if answer is None:
        return None
    return replace(answer, best=renewal.judge(answer.best.design, answer.best.values))


def or_none(attempt: Callable[..., Found], *arguments: Any) -> Found | None:
    """What one of a search's attempts finds. Its failure says nothing of the problem itself, and the search goes on."""
    try:
        return attempt(*arguments)
    except (InfeasibleError, SolverError, UndefinedError):
        return None


def better(first: Answer | None, second: Answer | None) -> Answer | None:
    """Of two answers that may be missing or inadmissible, the admissible one with the lower objective."""
    admissible = [each for each in (first, second) if each is not None and each.best.is_admissible]
    return min(admissible, key=lambda each: each.best.objective, default=None)
