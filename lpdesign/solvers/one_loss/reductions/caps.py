"""Terms that are not convex, though a cap on them is: a root of a mean, a ratio, or the chance of a tail event.

Where less of such a term is better, a new scalar takes its place and caps it. What is left is convex for each value.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.formulas.algebra import summands, total
from lpdesign.formulas.expression import Expr, scalar, substitute, walk
from lpdesign.formulas.summaries import is_probability, summaries_within, view_of, viewed
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.solvers.core.solution import Refusal, Solution, simplest
from lpdesign.solvers.one_loss.convex.convexity import obstacle_to_convexity
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.reductions.probabilities import with_plain_events
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.convex_search import ConvexSearch
from lpdesign.solvers.one_loss.search.convex_trials import scalars_to_fix
from lpdesign.solvers.reductions.cases import best_of, solved_case
from lpdesign.tolerances import OPTIMAL_WITHIN

# A VaR's level lies strictly between 0 and 1, so a cap on a chance stays this far from both.
_LEAST_CHANCE = 1e-10


class _Cap(NamedTuple):
    """The condition by which a scalar caps a term, and the range of that scalar."""

    row: Expr
    ends: tuple[float, float]


def by_caps(problem: ContractProblem, rules: Rules, solve: SolveContract) -> Solution[Contract] | Refusal:
    """The optimum over the caps. At a cap of all but nothing, no cover at all may do as well."""
    plain = with_plain_events(problem, rules)
    if isinstance(plain, Refusal):
        return plain
    plain_rules = Rules(plain)
    caps = dict([*_on_chances(plain, plain_rules), *_on_summands(plain, plain_rules)])
    if not caps or not np.isfinite([cap.ends for cap in caps.values()]).all():
        return Refusal("No term can be capped within a finite range.")
    outer = _capped(plain, caps)
    names = scalars_to_fix(outer)
    if not names:
        return Refusal("Fixing the caps does not leave a convex problem.")

    def searched() -> Solution[Contract]:
        return problem.adopting(ConvexSearch(outer, solve, names).run(), outer)

    # However near to 1 its cap, a VaR keeps the event from some losses. To accept it at all of them is a case apart.
    certain = [
        partial(solved_case, problem, plain.substituting({term: 1.0}), solve) for term in caps if _is_chance(term)
    ]
    found = best_of([*certain, searched], "whatever the caps")
    best = simplest([found.best, problem.judge(NO_COVER, found.best.scalars)], OPTIMAL_WITHIN / 100) or found.best
    return replace(found, best=best, bound=min(found.bound, best.objective))


def _on_chances(problem: ContractProblem, rules: Rules) -> Iterator[tuple[Expr, _Cap]]:
    """The chance of each tail event, capped through a VaR. On atoms it moves in steps, which no search could follow."""
    if problem.loss.values.any():
        return
    scale = problem.loss.scale
    for node in summaries_within(problem.objective, *problem.parts):
        if _is_chance(node) and node.on_contract:
            view, chance = view_of(node)
            term = chance.args[0].args[0]
            if rules.direction(term):
                row = viewed(value_at_risk(term + scale, 1 - _cap(node)), view) <= scale
                yield node, _Cap(row, (_LEAST_CHANCE, 1 - _LEAST_CHANCE))


def _on_summands(problem: ContractProblem, rules: Rules) -> Iterator[tuple[Expr, _Cap]]:
    """Each summand of the objective that holds no probability and is not convex, capped on the side that is wanted."""
    ranges, limits = Ranges(rules, problem.ranges), _without_rows(rules, problem)
    for term, factor in summands(problem.objective)[1].items():
        if any(map(is_probability, walk(term))):
            continue
        alone = replace(problem, objective=factor * term, conditions=())
        if obstacle_to_convexity(alone, limits) is not None:
            row = term <= _cap(term) if factor > 0 else term >= _cap(term)
            yield term, _Cap(row, ranges.of(term))


def _capped(problem: ContractProblem, caps: dict[Expr, _Cap]) -> ContractProblem:
    """The problem with the caps in place of their terms: of summands in the objective, and of chances everywhere."""
    constant, terms = summands(problem.objective)
    objective = total(constant, {_cap(term) if term in caps else term: factor for term, factor in terms.items()})
    chances = {node: _cap(node) for node in caps if _is_chance(node)}
    conditions = [substitute(part, chances) for part in problem.conditions]
    return replace(
        problem,
        objective=substitute(objective, chances),
        conditions=(*conditions, *(cap.row for cap in caps.values())),
        ranges={**problem.ranges, **{str(term): cap.ends for term, cap in caps.items()}},
    )


def _is_chance(node: Expr) -> bool:
    return is_probability(view_of(node)[1])


def _cap(term: Expr) -> Expr:
    return scalar(str(term))


def _without_rows(rules: Rules, problem: ContractProblem) -> Rules:
    """The limits on the payments and their slopes alone."""
    sources = {row.source for row in rules.rows}
    return Rules(replace(problem, conditions=tuple(part for part in problem.parts if part not in sources)))
