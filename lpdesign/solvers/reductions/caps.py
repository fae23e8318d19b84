"""Terms that are not convex, though a cap on them is: a root of a mean, a ratio, or the chance of a tail event.

Where less of such a term is better, a new scalar takes its place and caps it. What is left is convex for each value.
"""

from dataclasses import replace

import numpy as np

from lpdesign.contracts.contract import NO_COVER
from lpdesign.formulas.algebra import summands, total
from lpdesign.formulas.expression import Expr, scalar, substitute, walk
from lpdesign.formulas.summaries import is_probability
from lpdesign.formulas.words import value_at_risk
from lpdesign.solvers.convex import obstacle_to_convexity
from lpdesign.solvers.recovery import simplest
from lpdesign.solvers.reductions.probabilities import with_plain_events
from lpdesign.solvers.search import ConvexSearch, scalars_to_fix
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN, Problem, Refusal, Solution, Solve

# A VaR's level lies strictly between 0 and 1, so a cap on a chance stays this far from both.
_LEAST_CHANCE = 1e-10


def capped(problem: Problem) -> Problem | None:
    """The problem with caps for such terms, if a search around the convex method can take it.

    On atoms a chance moves in steps, which no search could follow, so it is then left as it is.
    """
    restated = with_plain_events(problem, Rules(problem))
    if isinstance(restated, Refusal):
        return None
    rules = Rules(restated)
    ranges, scale = Ranges(rules, problem.ranges), problem.loss.scale
    caps: dict[Expr, tuple[Expr, tuple[float, float]]] = {}
    for node in walk(restated.objective, *restated.parts):
        is_tail = is_probability(node) and node.on_contract and rules.direction(node.args[0].args[0])
        if is_tail and not problem.loss.values.any():
            row = value_at_risk(node.args[0].args[0] + scale, 1 - _cap(node)) <= scale
            caps[node] = row, (_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    for term, factor in summands(restated.objective)[1].items():
        alone = replace(restated, objective=factor * term, conditions=())
        is_whole = not any(map(is_probability, walk(term)))
        if is_whole and obstacle_to_convexity(alone, _without_rows(rules, restated)) is not None:
            caps[term] = (term <= _cap(term) if factor > 0 else term >= _cap(term)), ranges.of(term)
    if not caps or not np.isfinite([ends for _, ends in caps.values()]).all():
        return None
    chances = {node: _cap(node) for node in caps if is_probability(node)}
    constant, terms = summands(restated.objective)
    objective = total(constant, {_cap(term) if term in caps else term: factor for term, factor in terms.items()})
    outer = replace(
        restated,
        objective=substitute(objective, chances),
        conditions=(*(substitute(part, chances) for part in restated.conditions), *(row for row, _ in caps.values())),
        ranges={**problem.ranges, **{str(term): ends for term, (_, ends) in caps.items()}},
    )
    return outer if scalars_to_fix(outer) else None


def _cap(term: Expr) -> Expr:
    return scalar(str(term))


def _without_rows(rules: Rules, problem: Problem) -> Rules:
    """The limits on the payments and their slopes alone."""
    sources = {row.source for row in rules.rows}
    return Rules(replace(problem, conditions=tuple(part for part in problem.parts if part not in sources)))


def by_caps(problem: Problem, outer: Problem, solve: Solve) -> Solution:
    """The optimum over the caps. At a cap of all but nothing, no cover at all may do as well."""
    found = problem.adopting(ConvexSearch(outer, solve, scalars_to_fix(outer) or ()).run(), outer)
    best = simplest([found.best, problem.judge(NO_COVER, found.best.scalars)], OPTIMAL_WITHIN / 100) or found.best
    return replace(found, best=best, bound=min(found.bound, best.objective))
