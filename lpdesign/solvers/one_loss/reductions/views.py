"""Non-convex problems with views, restated for the methods that know one law only."""

from dataclasses import replace
from functools import partial, reduce
from operator import or_

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import has_fractional_power, summands
from lpdesign.formulas.expression import LOSS, Expr, build, table, walk
from lpdesign.formulas.functions import where
from lpdesign.formulas.summaries import is_expectation, is_probability, summary_of, view_of, viewed
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.losses.loss import Loss
from lpdesign.losses.views import law_under, likelihood_ratio
from lpdesign.solvers.core.rows import as_row
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.reductions.levels import LevelSearch
from lpdesign.solvers.one_loss.reductions.prices import with_prices_by_trial
from lpdesign.solvers.one_loss.reductions.probabilities import (
    TailEvent,
    exceeding,
    in_money,
    is_of_inequalities,
    to_money,
)
from lpdesign.solvers.one_loss.rules import Rules

_WITH_DOMAIN = ("log", "sqrt", "pow", "positive")


def without_views(problem: ContractProblem, rules: Rules) -> ContractProblem | Refusal:
    """An equivalent that is nearer to what the methods take. Its conditions stand for the parts.

    Under slope limits a cap on the chance of a tail is a cap on a VaR. Without them, a mean under a view is a mean
    under the pooled loss, weighted by the likelihood ratio.
    """
    roots = [problem.objective, *problem.parts]
    if not _viewed_in(*roots):
        return Refusal("The model uses no views.")
    if rules.is_shaped:
        conditions = tuple(_as_quantile(part, rules) for part in problem.parts)
        if all(new is old for new, old in zip(conditions, problem.parts, strict=True)):
            return Refusal("No probability under a view is a capped tail event.")
        return replace(problem, conditions=conditions)
    objective, *parts = (_in_pooled_means(root, problem.loss) for root in roots)
    ranked = _viewed_in(objective, *parts)
    if ranked:
        return Refusal(f"'{ranked[0]}' is no function of means, which a non-convex model with views needs.")
    return replace(problem, objective=objective, conditions=tuple(parts))


def solved_without_views(
    problem: ContractProblem, restated: ContractProblem, solve: SolveContract
) -> Solution[Contract]:
    """The solution of the restated problem as this one's. A cap that became one on a VaR is priced by trial."""
    found = problem.adopting(solve(restated), restated)
    pairs = zip(problem.parts, restated.conditions, strict=True)
    capped = [old for old, new in pairs if new is not old and _viewed_in(new)]

    def solve_restated(roomier: ContractProblem) -> Solution[Contract]:
        rules = Rules(roomier)
        return solve(replace(roomier, conditions=tuple(_as_quantile(part, rules) for part in roomier.parts)))

    return with_prices_by_trial(problem, found, capped, solve_restated)


def _viewed_in(*roots: Expr) -> list[Expr]:
    return [node for node in walk(*roots) if node.op == "under" and not node.is_fixed]


def tail_under_view(expr: Expr, rules: Rules) -> tuple[str, TailEvent] | None:
    """The view and the event, if the formula is linear in one probability under a view, and that is of a tail."""
    constant, terms = summands(expr)
    if len(terms) != 1:
        return None
    ((summary, factor),) = terms.items()
    view, chance = view_of(summary)
    if view is None or not is_probability(chance) or not is_of_inequalities(chance.args[0]):
        return None
    # To want more of a probability is to want less of the opposite event's.
    condition = in_money(chance.args[0], partial(to_money, loss=rules.loss))
    term = exceeding(condition, factor > 0, rules.loss.scale)
    event = TailEvent(term, constant + min(factor, 0.0), abs(factor), _beyond(view, rules.loss))
    return (view, event) if rules.direction(term) else None


def _beyond(view: str, pool: Loss) -> Expr | None:
    """The losses below the view's least and above its greatest, if any other view has some."""
    law = law_under(pool, view)
    below = [LOSS < law.bottom] if pool.bottom < law.bottom else []
    above = [LOSS > law.top] if pool.top > law.top else []
    return reduce(or_, below + above) if below or above else None


def within_supports(problem: ContractProblem) -> ContractProblem | None:
    """The problem with each mean under a view blind to the losses beyond it, if its term may be undefined there.

    The convex method keeps a term defined at every loss. That would make an insured pay to keep wealth positive after
    a loss in which it does not believe.
    """
    changes = {}
    for node in _viewed_in(problem.objective, *problem.parts):
        view, bare = view_of(node)
        if view is None or not is_expectation(bare) or is_probability(bare):
            continue
        term, unseen = bare.args[0], _beyond(view, problem.loss)
        if unseen is not None and _may_be_undefined(term, unseen, problem):
            changes[node] = viewed(mean(where(unseen, 0, term)), view)
    return problem.substituting(changes) if changes else None


def _may_be_undefined(term: Expr, losses: Expr, problem: ContractProblem) -> bool:
    """Whether a contract could take a root, a logarithm or a pole in the term out of its domain at these losses."""
    if not has_fractional_power(term) or (term.op == "where" and term.args[0] is losses):
        return False
    ranges = Ranges(Rules(problem), problem.ranges)
    is_there = ranges.pointwise(where(losses, 1, 0))[0] > 0
    nodes = (node for node in walk(term, into_summaries=False) if node.op in _WITH_DOMAIN and node.per_loss)
    return any(np.any(ranges.pointwise(node.args[0])[0][is_there] < 0) for node in nodes)


def least_tail(
    problem: ContractProblem, rules: Rules, view: str, event: TailEvent, solve: SolveContract
) -> Solution[Contract]:
    """The search over levels, with its VaRs taken under the view."""

    def solve_under_view(trial: ContractProblem) -> Solution[Contract]:
        conditions = tuple(viewed(each, view) for each in trial.conditions)
        return solve(replace(trial, loss=problem.loss, objective=viewed(trial.objective, view), conditions=conditions))

    seen = replace(problem, loss=law_under(problem.loss, view), conditions=tuple(problem.parts))
    return problem.adopting(LevelSearch(seen, rules, event, solve_under_view).run(), seen)


def _as_quantile(condition: Expr, rules: Rules) -> Expr:
    """A cap on the probability of a tail under a view, as one on a VaR. Any other condition stays."""
    row = as_row(condition)
    found = None if row is None or row.equal else tail_under_view(row.excess, rules)
    if found is None:
        return condition
    view, event = found
    return event.at_most_zero(rules.loss.scale, view)


def _in_pooled_means(expr: Expr, pool: Loss) -> Expr:
    """The formula with each summary that is a function of means under a view put in means under the pooled loss."""
    if expr.is_fixed or not expr.args:
        return expr
    view, bare = view_of(expr)
    if view is None:
        return build(expr.op, *(_in_pooled_means(arg, pool) for arg in expr.args))
    summary = summary_of(bare)
    if summary.integrand is not None:
        ratio = table(partial(likelihood_ratio, law_under(pool, view), pool))
        weighted = ratio * _in_pooled_means(summary.integrand, pool)
        # A term need not be defined at a loss that its view rules out.
        return mean(where(ratio > 0, weighted, 0) if has_fractional_power(weighted) else weighted)
    simpler = summary.in_simpler()
    return expr if simpler is None else _in_pooled_means(viewed(simpler, view), pool)
