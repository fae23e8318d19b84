"""The problem of the best contract on one loss."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lpdesign.contracts.checks import ADMISSIBLE, check
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Candidate, Solution

# A user's function from the payments, the losses and their probabilities to constraints in cvxpy.
RawConstraint = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True, eq=False)
class ContractProblem(Problem[Contract, Valuation]):
    """The design is a contract, which pays between 0 and the `loss`."""

    noun = "contract"

    loss: Loss
    _: KW_ONLY
    raw: tuple[RawConstraint, ...] = ()
    is_trial: bool = False  # only the value matters, so ties need not be broken
    is_relaxation: bool = False  # only the bound matters, so atoms may stay divided
    round_to: float | None = None  # every breakpoint is a multiple of it

    def valuation(self, design: Contract, scalars: Mapping[str, float]) -> Valuation:
        return Valuation(self.loss, design, scalars)

    def breach(self, design: Contract, valuation: Valuation) -> float:
        breach = max(check(part, valuation).breach for part in (*self.parts, ADMISSIBLE))
        return breach if design.is_round(self.round_to) else np.inf

    def complexity(self, design: Contract) -> float:
        return design.complexity

    def plain_designs(self) -> Iterator[Contract]:
        return map(Contract.line, (0.0, 0.5, 1.0))

    @property
    def scalar_equalities(self) -> list[Expr]:
        """The equalities that tie chosen scalars together, with no part for the contract."""
        equalities = (part for part in self.parts if part.op == "eq" and "scalar" in part.ops)
        return [part for part in equalities if not (part.on_contract or part.per_loss)]

    def completed(self, scalars: Mapping[str, float]) -> dict[str, float]:
        """A value for every scalar: the one given, or else the middle of its range."""
        return {name: scalars.get(name, middle) for name, middle in self.middle.items()}

    def prices(self, at: Candidate[Contract], duals: Iterable[tuple[Expr, Expr, float]]) -> dict[Expr, float]:
        """Prices from each row's source, its rate and its multiplier."""
        point, found = Point({}, Valuation(self.loss, at.design, at.scalars).lookup), dict[Expr, float]()
        for source, rate, dual in duals:
            found[source] = found.get(source, 0.0) + (dual * float(point(rate)) if dual else 0.0)
        return {source: float(price) for source, price in found.items() if np.isfinite(price)}


SolveContract = Callable[[ContractProblem], Solution[Contract]]
