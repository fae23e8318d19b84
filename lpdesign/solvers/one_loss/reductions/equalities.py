"""A curved equality that defines a chosen scalar, such as a zero-utility premium, held as an inequality.

That is a relaxation, so its bound holds. If the scalar can then be moved to meet the equality at no cost, as it can
where the inequality binds, the relaxation's optimum is the problem's.
"""

from dataclasses import replace
from itertools import product

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import Expr, build
from lpdesign.solvers.core.solution import Refusal, Solution, if_solved
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.search.convex_trials import scalars_to_fix
from lpdesign.solvers.one_loss.search.linearised import scalars_in, solved_for
from lpdesign.tolerances import OPTIMAL_WITHIN

# Each equality triples the ways to try.
_MOST_EQUALITIES = 3


def _defining(problem: ContractProblem) -> list[Expr]:
    equalities = (part for part in problem.parts if part.op == "eq" and part.on_contract and not part.per_loss)
    return [part for part in equalities if scalars_in(part)][:_MOST_EQUALITIES]


def with_inequalities(problem: ContractProblem) -> ContractProblem | None:
    """The problem with inequalities for some such equalities, if it then needs fewer scalars fixed to be convex."""
    equalities = _defining(problem)
    if not equalities:
        return None
    ways = []
    for ops in product(("eq", "le", "ge"), repeat=len(equalities)):
        sides = {part: build(op, *part.args) for part, op in zip(equalities, ops, strict=True)}
        relaxed = replace(problem, conditions=tuple(sides.get(part, part) for part in problem.parts))
        names = scalars_to_fix(relaxed)
        if names is not None:
            ways.append((len(names), len(ops) - ops.count("eq"), relaxed))
    _, changed, relaxed = min(ways, key=lambda way: way[:2], default=(0, 0, problem))
    return relaxed if changed else None


def where_they_bind(
    problem: ContractProblem, relaxed: ContractProblem, solve: SolveContract
) -> Solution[Contract] | Refusal:
    """The relaxation's solution, if it can be made to meet the equalities."""
    refusal = Refusal("An equality that is not convex does not bind as an inequality. Write it with <= or >=.")
    found = if_solved(solve, relaxed)
    if found is None:
        return refusal
    best = problem.rejudge(found.best)
    for equality in _defining(problem):
        moved = [solved_for(problem, best, equality, name) for name in scalars_in(equality)]
        best = min(best, *moved, key=lambda each: each.breach)
    if not best.is_admissible or problem.relative(best.objective - found.best.objective, best) > OPTIMAL_WITHIN:
        return refusal
    return problem.adopting(replace(found, best=best), relaxed)
