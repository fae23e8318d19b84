"""A minimum to find: what the methods, the reductions and the results need of a problem of either kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from lpdesign.contracts.checks import parts
from lpdesign.errors import InputError, SolverError, UndefinedError
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import LOSS, Expr, Term, substitute, walk
from lpdesign.formulas.operations import PAYMENTS
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.valuation import Valuer
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.core.rows import Row, as_row
from lpdesign.solvers.core.solution import Candidate, D, Solution
from lpdesign.text import figure
from lpdesign.tolerances import EXACTLY_MET, OPTIMAL_WITHIN, TIED

# What values formulas for a design.
V = TypeVar("V", bound=Valuer)

# An objective is all but zero below this share of its own terms, and gaps are then relative to that share.
_ALL_BUT_ZERO = 1e-4
# Only a relative gap wider than this may be that of an objective which is zero but for rounding.
_WIDE_GAP = 0.01
# The terms of such an objective get their size from payments that are off by this share of the loss.
_DISTURBANCE = 1e-3
# A breach within the tolerance may gain the objective up to so many times itself.
_MOST_GAIN_BY_BREACH = 1e4


def size_of(formula: Expr, valuation: Valuer) -> float:
    """The sum of the absolute values of a formula's terms, or 0 if that is not finite."""
    size = sum(abs(factor * valuation.number(term)) for term, factor in summands(formula)[1].items())
    return size if np.isfinite(size) else 0.0


def yardstick_of(objective: float, size: float) -> float:
    """What a gap is relative to: the objective, unless that is all but zero beside the size of its terms."""
    return max(abs(objective), _ALL_BUT_ZERO * size, np.finfo(float).tiny)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC, Generic[D, V]):
    """Minimise `objective` over designs, and over scalars in their `ranges`, subject to the conditions."""

    noun: ClassVar[str]  # what a design is called in a message

    objective: Expr
    conditions: tuple[Expr, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    deadline: Deadline = field(default_factory=Deadline)
    starts: tuple[D, ...] = ()  # designs that are known, and that the answer must not be worse than

    @abstractmethod
    def valuation(self, design: D, scalars: Mapping[str, float]) -> V:
        """What gives the value of any formula under a design. No optimiser has a part in it."""

    @abstractmethod
    def breach(self, design: D, valuation: V) -> float:
        """The design's worst breach of any constraint, as a share of that constraint's own scale."""

    @abstractmethod
    def complexity(self, design: D) -> float:
        """About the number of layers in a design, by which ties are broken."""

    @abstractmethod
    def plain_designs(self) -> Iterator[D]:
        """Designs that take no solver to find: the least cover, a half share of all, and the most."""

    @cached_property
    def parts(self) -> list[Expr]:
        """The conditions, split at every `and`."""
        return list(dict.fromkeys(part for condition in self.conditions for part in parts(condition)))

    @property
    def rows(self) -> list[Row]:
        """Those of the parts that are comparisons."""
        return [row for row in map(as_row, self.parts) if row is not None]

    @property
    def middle(self) -> dict[str, float]:
        """Each scalar at the middle of its range."""
        return {name: sum(ends) / 2 for name, ends in self.ranges.items()}

    def substituting(self, values: Mapping[Expr, Term]) -> Self:
        """The problem with some terms replaced. Its conditions stand for these parts, in the same order."""
        replaced = {node.value for node in values}
        return replace(
            self,
            objective=substitute(self.objective, values),
            conditions=tuple(substitute(part, values) for part in self.parts),
            ranges={name: ends for name, ends in self.ranges.items() if name not in replaced},
        )

    def judge(self, design: D, scalars: Mapping[str, float] | None = None, valuation: V | None = None) -> Candidate[D]:
        """The design with its objective and its worst breach. Both are infinite if a term is undefined for it."""
        scalars = scalars or {}
        valuation = valuation or self.valuation(design, scalars)
        try:
            breach, objective = self.breach(design, valuation), valuation.number(self.objective)
            size = size_of(self.objective, valuation)
        except UndefinedError:
            return Candidate(design, scalars)
        return Candidate(design, scalars, objective, breach, size, self.complexity(design))

    def rejudge(self, candidate: Candidate[D]) -> Candidate[D]:
        """Another problem's candidate, judged as this one's."""
        return self.judge(candidate.design, candidate.scalars)

    def value(self, formula: Expr, candidate: Candidate[D]) -> float:
        """A formula's value for a candidate."""
        return self.valuation(candidate.design, candidate.scalars).number(formula)

    def yardstick(self, candidate: Candidate[D]) -> float:
        """What a gap from this candidate's objective is relative to."""
        if not np.isfinite(candidate.objective):
            return yardstick_of(0.0, 0.0)
        return yardstick_of(candidate.objective, candidate.size or self._disturbed_size(candidate))

    def relative(self, gap: float, candidate: Candidate[D]) -> float:
        """The relative gap: gap / max(|objective|, size / 10,000), where size is that of the objective's terms.

        A variance of 1e-25 is zero but for rounding, and so are its terms. So before a gap is called wide, the size is
        taken again with the payments a little disturbed. No design but the candidate has any part in this rule.
        """
        if not gap > 0:
            return 0.0
        with np.errstate(over="ignore"):
            share = np.divide(gap, self.yardstick(candidate))
            if share > _WIDE_GAP and np.isfinite(gap + candidate.objective):
                share = min(share, np.divide(gap, yardstick_of(0.0, self._disturbed_size(candidate))))
        return float(share)

    def _disturbed_size(self, candidate: Candidate[D]) -> float:
        changes = {}
        for word in walk(self.objective):
            if word.op in PAYMENTS:
                changes[word] = word + _DISTURBANCE * LOSS
            elif word.op == "scalar":
                width = np.ptp(self.ranges[word.value]) if word.value in self.ranges else mean(LOSS)
                changes[word] = word + _DISTURBANCE * width
        valuation = self.valuation(candidate.design, candidate.scalars)
        try:
            return size_of(substitute(self.objective, changes), valuation)
        except InputError:  # the disturbance has left a term's domain, and so shows nothing
            return 0.0

    def is_within(self, share: float, candidate: Candidate[D], bound: float) -> bool:
        """Whether the candidate is admissible, with a relative gap to the bound of at most this share."""
        return candidate.is_admissible and self.relative(candidate.objective - bound, candidate) <= share

    def is_proven(self, solution: Solution[D]) -> bool:
        """Whether the solution's bound shows its design to be optimal."""
        return self.is_within(OPTIMAL_WITHIN, solution.best, solution.bound)

    def gains(self, candidate: Candidate[D], over: Candidate[D]) -> bool:
        """Whether a candidate is admissible, and does more than tie with another."""
        return candidate.is_admissible and over.objective - candidate.objective > TIED * candidate.size

    def report(self, stage: str, objective: float, bound: float) -> None:
        """Tell how the solve is going. A maximum was negated to make it a minimum, and is shown as it was stated."""
        sign = -1 if self.objective.op == "neg" else 1
        figures = {"objective": objective, "bound": bound}
        shown = (f"{name} {figure(sign * value)}" for name, value in figures.items() if np.isfinite(value))
        self.deadline.report(f"{stage}: {', '.join(shown) or 'no design yet'}")

    def checked(self, bound: float, best: Candidate[D]) -> float:
        """A bound that an admissible design beats, by more than its use of the tolerance explains, is no bound."""
        explained = OPTIMAL_WITHIN
        if best.breach > EXACTLY_MET:
            explained += _MOST_GAIN_BY_BREACH * best.breach
        if not np.isnan(bound) and self.relative(bound - best.objective, best) <= explained:
            return min(bound, best.objective)
        return -np.inf

    def adopting(self, solution: Solution[D], equivalent: Self) -> Solution[D]:
        """The solution of an equivalent problem, whose first conditions stand for these parts, judged as this one's."""
        best = self.judge(solution.best.design, {name: solution.best.scalars[name] for name in self.ranges})
        if not best.is_admissible:
            raise SolverError("The design found does not meet the constraints as they are written.")
        bound = solution.bound if solution.on_grid else min(solution.bound, best.objective)
        return replace(solution, best=best, bound=bound, prices=self.prices_from(solution, equivalent))

    def prices_from(self, solution: Solution[D], restated: Self) -> dict[Expr, float]:
        """The prices of these parts, from the solution of a problem whose first conditions stand for them."""
        pairs = zip(self.parts, restated.conditions, strict=False)
        return {part: solution.prices[twin] for part, twin in pairs if twin in solution.prices}
