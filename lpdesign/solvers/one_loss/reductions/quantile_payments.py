"""A VaR of a monotone term that is not convex, as a function of one chosen payment.

The quantile of a monotone term is its value at a quantile of the loss, and so depends on the contract only through the
payment there. Once that payment is a chosen scalar, what is left may be convex for each of its values.
"""

from dataclasses import replace

from lpdesign.formulas.algebra import straight, summaries_in
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, scalar, substitute
from lpdesign.formulas.summaries import is_quantile, summary_of
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.solvers.one_loss.monotone import direction
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.convex_trials import scalars_to_fix

# A falling term's lower quantile lies at the loss's upper one, which a tail that is rarer by this share reaches.
_RARER = 1e-8


def with_chosen_payments(problem: ContractProblem, rules: Rules) -> ContractProblem | None:
    """The problem with such VaRs restated, if a search around the convex method can then take it."""
    if rules.direction(COVER) <= 0:
        return None
    ranges, scale = Ranges(rules, problem.ranges), rules.loss.scale
    values: dict[Expr, Expr] = {}
    ties, chosen = {}, dict(problem.ranges)
    for node in summaries_in(problem.objective, *problem.parts):
        level = _level_of_loss(node, rules, ranges)
        if level is None:
            continue
        loss, payment = rules.loss.quantile(level), value_at_risk(COVER, level)
        paid = scalar(str(payment))
        at_quantile: dict[Expr, Term] = {LOSS: loss, COVER: paid, RETAINED: loss - paid}
        values[node] = substitute(summary_of(node).x, at_quantile, into_summaries=False)
        # Both sides are raised, so that the equality has a scale where nothing is paid.
        ties[paid] = payment + scale == paid + scale
        chosen[paid.value] = (0.0, loss)
    if not values:
        return None
    fixed = problem.substituting(values)
    restated = replace(fixed, conditions=(*fixed.conditions, *ties.values()), ranges=chosen)
    return None if scalars_to_fix(restated) is None else restated


def _level_of_loss(node: Expr, rules: Rules, ranges: Ranges) -> float | None:
    """The level of the loss's quantile at which a curved term has this VaR, if it is one of a monotone term."""
    if not is_quantile(node):
        return None
    summary = summary_of(node)
    if not summary.parameter.is_fixed or straight(summary.x):
        return None
    level, trend = summary.parameter_value(rules.lookup), direction(summary.x, rules, ranges)
    if trend == 0:
        return None
    return level if trend > 0 else 1 - level * (1 - _RARER)
