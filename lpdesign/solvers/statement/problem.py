"""What every method is given, and what it returns."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.contracts.checks import ADMISSIBLE, MET_WITHIN, check, parts
from lpdesign.contracts.contract import Contract
from lpdesign.errors import SolverError, UndefinedError
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import Expr, Term, substitute
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss

# With the step under way, this keeps a solve within a second of its limit.
_GRACE_SECONDS = 0.4
OPTIMAL_WITHIN = 1e-6
# A breakpoint is round if it is a multiple to within this share of itself.
ROUND_WITHIN = 1e-12
# An objective is all but zero below this share of its own terms, and is rounding below the second of their usual size.
_ALL_BUT_ZERO, _ROUNDING = 1e-4, 1e-7
# Only a relative gap wider than this may be that of an objective that is rounding.
_WIDE_GAP = 0.01
# A relative breach below the first is none. A greater one may gain the objective up to so many times itself.
EXACTLY_MET, _MOST_GAIN_BY_BREACH = 1e-11, 1e4

RawConstraint = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True, eq=False)
class Watch:
    """The time allowed for a solve, and who is told how it is going."""

    deadline: float = np.inf
    report: Callable[[str], None] = lambda _: None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_over(self) -> bool:
        return self.seconds_left <= 0

    def must_stop(self, has_answer: bool) -> bool:
        """A search that has no admissible contract yet gets a little longer."""
        return self.seconds_left <= (0 if has_answer else -_GRACE_SECONDS)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A contract with its objective and its worst breach of a constraint, both on the true loss."""

    contract: Contract
    scalars: Mapping[str, float]
    objective: float
    breach: float
    size: float  # of the terms in the objective, by which its rounding is judged

    @property
    def is_admissible(self) -> bool:
        return self.breach <= MET_WITHIN and self.objective < np.inf


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `objective` over contracts and scalars in their `ranges`, subject to the conditions."""

    loss: Loss
    objective: Expr
    conditions: tuple[Expr, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    raw: tuple[RawConstraint, ...] = ()
    watch: Watch = field(default_factory=Watch)
    is_trial: bool = False  # only the value matters, so ties need not be broken
    is_relaxation: bool = False  # only the bound matters, so atoms may stay divided
    round_to: float | None = None  # every breakpoint is a multiple of it

    @cached_property
    def parts(self) -> list[Expr]:
        """The conditions, split at every `and`."""
        return list(dict.fromkeys(part for condition in self.conditions for part in parts(condition)))

    @property
    def scalar_equalities(self) -> list[Expr]:
        """The equalities that tie chosen scalars together, with no part for the contract."""
        equalities = (part for part in self.parts if part.op == "eq" and "scalar" in part.ops)
        return [part for part in equalities if not (part.on_contract or part.per_loss)]

    @property
    def middle(self) -> dict[str, float]:
        """Each scalar at the middle of its range."""
        return {name: sum(ends) / 2 for name, ends in self.ranges.items()}

    def completed(self, scalars: Mapping[str, float]) -> dict[str, float]:
        """A value for every scalar: the one given, or else the middle of its range."""
        return {name: scalars.get(name, middle) for name, middle in self.middle.items()}

    def judge(self, contract: Contract, scalars: Mapping[str, float] | None = None) -> Candidate:
        """The contract with its objective and its worst breach. Both are infinite if a term is undefined for it."""
        valuation = Valuation(self.loss, contract, scalars)
        try:
            breach = max(check(part, valuation).breach for part in (*self.parts, ADMISSIBLE))
            objective = valuation.number(self.objective)
            size = sum(abs(factor * valuation.number(term)) for term, factor in summands(self.objective)[1].items())
        except UndefinedError:
            return Candidate(contract, scalars or {}, np.inf, np.inf, 0.0)
        if self.round_to:
            counts = contract.breakpoints / self.round_to
            if not np.allclose(counts, counts.round(), rtol=ROUND_WITHIN, atol=0):
                breach = np.inf
        return Candidate(contract, scalars or {}, objective, breach, size if np.isfinite(size) else 0.0)

    def rejudge(self, candidate: Candidate) -> Candidate:
        """Another problem's contract and scalars, judged as this one's."""
        return self.judge(candidate.contract, candidate.scalars)

    def yardstick(self, candidate: Candidate) -> float:
        """What a gap is relative to: the objective, unless that is all but zero beside its terms."""
        size = max(abs(candidate.objective), _ALL_BUT_ZERO * candidate.size)
        return size if 0 < size < np.inf else self._rounding

    def relative(self, gap: float, candidate: Candidate) -> float:
        """A gap as a share of the yardstick. An optimum of zero is missed by rounding, which is no share of it."""
        share = max(gap, 0.0) / self.yardstick(candidate)
        if _WIDE_GAP < share < np.inf:
            return min(share, gap / self._rounding)
        return float(share)

    def checked(self, bound: float, best: Candidate) -> float:
        """A bound that an admissible contract beats, by more than its use of the tolerance explains, is no bound."""
        explained = OPTIMAL_WITHIN
        if best.breach > EXACTLY_MET:
            explained += _MOST_GAIN_BY_BREACH * best.breach
        if self.relative(bound - best.objective, best) <= explained:
            return min(bound, best.objective)
        return -np.inf

    @property
    def _rounding(self) -> float:
        return _ROUNDING * self.usual_size

    @cached_property
    def usual_size(self) -> float:
        """The least size of the objective's terms under no cover, half and all of it, other than zero."""
        sizes = [self.judge(Contract.line(share), self.middle).size for share in (0, 0.5, 1)]
        return min((size for size in sizes if size > 0), default=1e-30)

    def prices(self, at: Candidate, duals: Iterable[tuple[Expr, Expr, float]]) -> dict[Expr, float]:
        """Prices from each row's source, its rate and its multiplier."""
        point, found = Point({}, Valuation(self.loss, at.contract, at.scalars).lookup), dict[Expr, float]()
        for source, rate, dual in duals:
            found[source] = found.get(source, 0.0) + (dual * float(point(rate)) if dual else 0.0)
        return {source: float(price) for source, price in found.items() if np.isfinite(price)}

    def adopting(self, solution: "Solution", equivalent: "Problem") -> "Solution":
        """The solution of an equivalent problem, whose first conditions stand for these parts, judged as this one's."""
        best = self.judge(solution.best.contract, {name: solution.best.scalars[name] for name in self.ranges})
        if not best.is_admissible:
            raise SolverError("The contract found does not meet the constraints as they are written.")
        bound = solution.bound if solution.on_grid else min(solution.bound, best.objective)
        return replace(solution, best=best, bound=bound, prices=self.prices_from(solution, equivalent))

    def prices_from(self, solution: "Solution", restated: "Problem") -> dict[Expr, float]:
        """The prices of these parts, from the solution of a problem whose first conditions stand for them."""
        pairs = zip(self.parts, restated.conditions, strict=False)
        return {part: solution.prices[twin] for part, twin in pairs if twin in solution.prices}

    def fixing(self, values: Mapping[Expr, Term]) -> "Problem":
        """The problem with some scalars or summaries replaced."""
        return replace(
            self,
            objective=substitute(self.objective, values),
            conditions=tuple(substitute(part, values) for part in self.parts),
            ranges={name: ends for name, ends in self.ranges.items() if all(name != node.value for node in values)},
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """An admissible contract, and a bound below which no objective lies.

    `prices` holds, for each part of a condition that has one, the change in the objective per unit rise of its
    right-hand side.
    """

    best: Candidate
    bound: float
    method: str
    prices: Mapping[Expr, float] = field(default_factory=dict)
    proven: bool = True
    on_grid: bool = False
    is_settled: bool = True  # a bound on a grid no longer moves when the grid is refined
    cost_of_rounding: float | None = None  # how much better the optimum is without round breakpoints

    @property
    def gap(self) -> float:
        return self.best.objective - self.bound


@dataclass(frozen=True)
class Refusal:
    """Why a method does not take a problem, in a sentence that a user can act on."""

    reason: str


Solve = Callable[[Problem], Solution]
