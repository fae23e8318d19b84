"""Candidates and solutions, and the choice among them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeVar, TypeVarTuple

import numpy as np

from lpdesign.errors import InfeasibleError, SolverError, UndefinedError
from lpdesign.formulas.expression import Expr
from lpdesign.tolerances import EXACTLY_MET, MET_WITHIN, TIED

# What is being designed: a contract on one loss, or all the treaties of a programme.
D = TypeVar("D")
Found = TypeVar("Found")
Arguments = TypeVarTuple("Arguments")

# A breach within the tolerance is taken to have gained the objective so many times itself.
_GAIN_BY_BREACH = 30
# Of two designs that are equally simple, the later wins unless it is worse by this share.
_AS_GOOD = 1e-13


@dataclass(frozen=True, eq=False)
class Candidate(Generic[D]):
    """A design and its chosen `scalars`, with its objective and its worst breach of a constraint on the true losses.

    `size` is the sum of the absolute values of the objective's terms. `complexity` is about the number of layers.
    """

    design: D
    scalars: Mapping[str, float]
    objective: float = np.inf
    breach: float = np.inf
    size: float = 0.0
    complexity: float = 0.0

    @property
    def is_admissible(self) -> bool:
        """Whether it meets every constraint, with an objective that is defined."""
        return self.breach <= MET_WITHIN and self.objective < np.inf


@dataclass(frozen=True, eq=False)
class Solution(Generic[D]):
    """An admissible candidate, and a bound below which no objective lies.

    `prices` are the shadow prices: for a constraint, the change in the objective per unit rise of its right-hand side.
    `reduced_costs` are the change per unit rise of each scalar, where the problem is convex.
    """

    best: Candidate[D]
    bound: float
    method: str
    prices: Mapping[Expr, float] = field(default_factory=dict)
    reduced_costs: Mapping[str, float] = field(default_factory=dict)
    proven: bool = True  # the bound rests on duality or on branching, and not on a scan or a guess
    on_grid: bool = False
    is_settled: bool = True  # a bound on a grid no longer moves when the grid is refined
    cost_of_rounding: float | None = None  # how much better the optimum is without round breakpoints

    @property
    def gap(self) -> float:
        """The most by which any design could be better."""
        return self.best.objective - self.bound

    def transformed(self, best: Candidate[D], bound: float, slope: float) -> Self:
        """The solution for an objective that is a rising function of this one, with this slope at the optimum."""
        prices = {part: price * slope for part, price in self.prices.items()}
        return replace(self, best=best, bound=min(bound, best.objective), prices=prices, reduced_costs={})


@dataclass(frozen=True)
class Refusal:
    """Why a method does not take a problem, in a sentence that a user can act on."""

    reason: str


def simplest(candidates: Iterable[Candidate[D] | None], tie: float = TIED) -> Candidate[D] | None:
    """Of the admissible candidates that tie for the best, the simplest, and of those the latest."""
    admissible = [each for each in candidates if each is not None and each.is_admissible]
    if not admissible:
        return None
    size = min(admissible, key=lambda each: each.objective).size
    level = min(each.objective + _GAIN_BY_BREACH * each.breach * each.size for each in admissible)

    def preference(each: Candidate[D]) -> tuple[float, bool, bool]:
        return each.complexity, each.breach > EXACTLY_MET, each.objective > level + _AS_GOOD * size

    return min((each for each in reversed(admissible) if each.objective <= level + tie * size), key=preference)


def better(*solutions: Solution[D] | None) -> Solution[D] | None:
    """Of solutions that may be missing or inadmissible, the admissible one with the lowest objective."""
    admissible = [each for each in solutions if each is not None and each.best.is_admissible]
    return min(admissible, key=lambda each: each.best.objective, default=None)


def if_solved(solve: Callable[[*Arguments], Found], *arguments: *Arguments) -> Found | None:
    """What comes of a solve that is only one step of a search. If it finds no design, the search goes on."""
    try:
        return solve(*arguments)
    except (InfeasibleError, SolverError, UndefinedError):
        return None
