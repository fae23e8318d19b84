"""An equality among the chosen scalars alone, solved for one of them. A search over them all would never land on it."""

from dataclasses import dataclass, replace

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import isolated
from lpdesign.formulas.expression import Expr, substitute
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract


@dataclass(frozen=True, eq=False)
class Tie:
    """The `equality` says that the `scalar` is the `value`, a formula of the others."""

    equality: Expr
    scalar: Expr
    value: Expr


def tie_in(problem: ContractProblem) -> Tie | None:
    """The first such equality that is linear in one of its scalars."""
    for equality in problem.scalar_equalities:
        if found := isolated(equality, lambda term: term.op == "scalar"):
            return Tie(equality, *found)
    return None


def with_one_scalar_fewer(problem: ContractProblem, tie: Tie, solve: SolveContract) -> Solution[Contract]:
    """The optimum with the value in the scalar's place, and the scalar's range in the equality's."""
    ranges = dict(problem.ranges)
    low, high = ranges.pop(tie.scalar.value)
    in_range = (tie.value >= low) & (tie.value <= high)
    change = {tie.scalar: tie.value}
    conditions = tuple(in_range if part is tie.equality else substitute(part, change) for part in problem.parts)
    restated = replace(problem, objective=substitute(problem.objective, change), conditions=conditions, ranges=ranges)

    found = solve(restated)
    value = Valuation(problem.loss, scalars=found.best.scalars).number(tie.value)
    best = replace(found.best, scalars={**found.best.scalars, tie.scalar.value: value})
    return problem.adopting(replace(found, best=best), restated)
