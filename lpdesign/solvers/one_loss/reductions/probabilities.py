"""Probabilities under slope limits, where losses can no longer be treated one by one.

Each is first written as prob(term > 0), of which less is better. If the limits make the term monotone in the loss,
that event is a tail of the loss, and a cap on its probability is a cap on a VaR, which is linear.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import (
    by_cover,
    derivative,
    has_cover,
    partitioned,
    smaller_and_larger,
    straight,
    summands,
    summaries_in,
    total,
)
from lpdesign.formulas.expression import Expr, Term, as_expr, substitute, walk
from lpdesign.formulas.functions import maximum, minimum, where
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import is_expectation, is_probability, is_quantile, summaries_within, view_of, viewed
from lpdesign.formulas.summaries.expectations import mean, prob
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.losses.views import law_under
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.core.solution import Refusal, Solution, if_solved
from lpdesign.solvers.dcp.monotonicity import wanted_side
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.expectations import is_linear, strictly_more
from lpdesign.solvers.one_loss.separable.pricing import INSET

# A chance below this is lost in the rounding of the level 1 - chance, and so counts as none.
RAREST_LEVEL = 1e-13
# A share of a typical loss that is more than a solve's miss of a cap, and costs far less than `optimal` allows.
_MARGIN = 1e-9
# The multiples of a typical loss at which a term's rate is read.
_USUAL_LOSSES = np.array([0.5, 1.0, 4.0])


@dataclass(frozen=True, eq=False)
class TailEvent:
    """The formula constant + factor * prob(term > 0), where the term is monotone in the loss.

    `unseen` are the losses that can occur, but not under the law of this probability.
    """

    term: Expr
    constant: float
    factor: float
    unseen: Expr | None = None

    @property
    def never(self) -> Expr:
        """The condition on each loss under which the event has no chance."""
        return self.term <= 0 if self.unseen is None else self.unseen | (self.term <= 0)

    def chance_at(self, value: float) -> float:
        """The probability at which the formula has this value."""
        return (value - self.constant) / self.factor

    def no_likelier_than(self, chance: float, scale: float) -> Expr:
        """The cap on a VaR that holds the event to this chance. Both sides are raised, to give it a scale."""
        return value_at_risk(self.term + scale, 1 - chance) <= scale

    def at_most_zero(self, scale: float, view: str | None = None) -> Expr:
        """The condition, free of probabilities, that keeps the formula at or below 0."""
        cap = self.chance_at(0.0)
        if not 0 <= cap < 1:
            return as_expr(cap >= 1)
        if cap < RAREST_LEVEL:
            return self.never
        return viewed(self.no_likelier_than(cap, scale), view)


def as_tail_event(expr: Expr, rules: Rules, takes: Callable[[Expr], bool] | None = None) -> TailEvent | None:
    """The formula as a tail event, if its term is monotone, or else one that `takes` allows. It must be plain."""
    summaries = summaries_in(expr)
    if len(summaries) != 1 or not is_probability(summaries[0]) or not is_linear(expr):
        return None
    (chance,) = summaries
    term = chance.args[0].args[0]
    parts = substitute(expr, {chance: 0.0}), derivative(expr, {chance: 1.0})
    is_taken = takes or rules.direction
    if not all(part.is_constant for part in parts) or not is_taken(term):
        return None
    constant, factor = (float(Point({}, rules.lookup)(part)) for part in parts)
    return TailEvent(term, constant, factor)


def with_plain_events(problem: ContractProblem, rules: Rules) -> ContractProblem | Refusal:
    """The problem with plain probabilities, and VaRs for capped tail events. Its conditions stand for the parts."""
    ranges = Ranges(rules, problem.ranges)
    objective = _plain(problem.objective, problem.objective, [], ranges, rules)
    if isinstance(objective, Refusal):
        return objective
    conditions = []
    for part in problem.parts:
        rows = [row for row in rules.rows if row.source is part]
        plain = _plain(part, as_expr(0), rows, ranges, rules)
        if isinstance(plain, Refusal):
            return plain
        conditions.append(_as_quantile(plain, rules) if rows else plain)
    return replace(problem, objective=objective, conditions=tuple(conditions))


def through_quantiles(problem: ContractProblem, plain: ContractProblem, solve: SolveContract) -> Solution[Contract]:
    """The solution of the problem whose capped probabilities are capped VaRs in `plain`.

    A layer leaves the same amount retained on many losses, so a VaR that passes its cap by a hair breaks the cap on
    the probability by far. The contract then comes from caps with a margin, and the bound from those without.
    """
    found = solve(plain)
    if not problem.rejudge(found.best).is_admissible:
        margin = _MARGIN * problem.loss.scale
        caps = (part for part in plain.conditions if part.op == "le" and is_quantile(part.args[0]))
        stricter = plain.substituting({cap: cap.args[0] + margin <= cap.args[1] for cap in caps})
        found = replace(found, best=(if_solved(solve, stricter) or found).best)
    return problem.adopting(found, plain)


def _plain(root: Expr, objective: Expr, rows: list[Row], ranges: Ranges, rules: Rules) -> Expr | Refusal:
    """The formula with each probability plain, and each quantile turned so that less of it is better."""
    plain: dict[Expr, Term] = {}
    for node in summaries_within(root):
        view, bare = view_of(node)
        if is_probability(bare) and not node.is_fixed:
            chance = prob(in_money(bare.args[0], partial(to_money, loss=rules.loss)))
            event = plain_event(chance, wanted_side(node, objective, rows, ranges), rules.loss.scale)
            if isinstance(event, Refusal):
                return event
            plain[node] = viewed(event, view)
        elif is_quantile(bare) and node.on_contract:
            term, level = bare.args
            if not rules.direction(term) and wanted_side(node, objective, rows, ranges) < 0:
                turned = value_at_risk(-term, (1 - level) * strictly_more(law_under(rules.loss, view)))
                plain[node] = -viewed(turned, view)
    return substitute(root, plain)


def in_money(condition: Expr, factor_of: Callable[[Expr], float]) -> Expr:
    """The same condition, with the sides of each inequality in the unit of the losses, of which margins are shares."""
    scaled: dict[Expr, Term] = {}
    for part in (each for each in walk(condition, into_summaries=False) if each.is_inequality):
        smaller, larger = smaller_and_larger(part)
        factor = factor_of(smaller - larger)
        if factor != 1:
            smaller, larger = factor * smaller, factor * larger
            scaled[part] = smaller < larger if part.op in ("lt", "gt") else smaller <= larger
    return substitute(condition, scaled, into_summaries=False)


def to_money(term: Expr, loss: Loss) -> float:
    """The factor by which a term moves about as fast as the cover. It is a power of 2, which rounds nothing."""
    rate = by_cover(term)
    scalars = {node.value: 1.0 for node in walk(rate) if node.op == "scalar"}
    point = Valuation(loss, Contract.line(0.5), scalars).at(loss.scale * _USUAL_LOSSES)
    fastest = np.nan_to_num(np.abs(point(rate)), posinf=0.0).max()
    return 2.0 ** -round(np.log2(fastest)) if fastest else 1.0


def plain_event(chance: Expr, side: int, scale: float) -> Expr | Refusal:
    """A probability in terms of prob(term > 0), of which less is better. `side` is 1 if it is wanted small itself."""
    if side == 0:
        return wanted_both_ways(chance)
    (condition,) = chance.args
    if not is_of_inequalities(condition):
        return Refusal(f"'{chance}' is the probability of an equality.")
    if side > 0:
        return prob(exceeding(condition, True, scale) > 0)
    return 1 - prob(exceeding(condition, False, scale) > 0)


def wanted_both_ways(event: Expr) -> Refusal:
    """The objection to a probability or a quantile of which neither less nor more is always better."""
    return Refusal(f"'{event}' is wanted both small and large. Cap it with <= or >=, not ==.")


def is_of_inequalities(condition: Expr) -> bool:
    """Whether all that the contract can change in the condition is inequalities, joined by `and` and `or`."""
    if condition.op in ("and", "or"):
        return all(map(is_of_inequalities, condition.args))
    return condition.is_fixed or condition.is_inequality


def exceeding(condition: Expr, holds: bool, scale: float) -> Expr:
    """A term that is above 0 just where the condition holds; or, without `holds`, just where it fails."""
    if condition.is_fixed:
        if_true = scale if holds else -scale
        return where(condition, if_true, -if_true)
    if condition.is_inequality:
        smaller, larger = smaller_and_larger(condition)
        if not holds:
            larger, smaller = smaller, larger
        is_strict = (condition.op in ("gt", "lt")) == holds
        if is_strict:
            return larger - smaller
        return larger - smaller + INSET * scale
    # By De Morgan's laws, a conjunction fails where either part does.
    needs_either = {"or": holds, "and": not holds}[condition.op]
    parts = sorted(condition.args, key=lambda part: not part.is_fixed)
    first, second = (exceeding(part, holds, scale) for part in parts)
    if not parts[0].is_fixed:
        return maximum(first, second) if needs_either else minimum(first, second)
    # A choice by the loss alone keeps the term affine in the cover, as a maximum would not.
    if needs_either:
        return where(first > 0, scale, second)
    return where(first > 0, second, -scale)


def with_indicators_as_chances(problem: ContractProblem) -> ContractProblem | None:
    """The problem with a probability for each mean of a where(...) that picks one of two numbers, if it has any."""
    changes = {}
    for node in summaries_within(problem.objective, *problem.parts):
        view, bare = view_of(node)
        if is_expectation(bare) and _has_indicator(bare):
            changes[node] = viewed(_as_chances(bare.args[0]), view)
    return problem.substituting(changes) if changes else None


def _is_indicator(term: Expr) -> bool:
    return term.op == "where" and has_cover(term) and all(arg.is_number for arg in term.args[1:])


def _has_indicator(average: Expr) -> bool:
    term = average.args[0]
    return not term.is_condition and average is mean(term) and any(map(_is_indicator, summands(term)[1]))


def _as_chances(averaged: Expr) -> Expr:
    constant, terms = summands(averaged)
    indicators, others = partitioned(terms, _is_indicator)
    rest = total(constant, others)
    found = mean(rest) if rest.per_loss else rest
    for term, factor in indicators.items():
        test, if_true, if_false = term.args
        found += factor * (if_false + (if_true - if_false) * prob(test))
    return found


def with_levels_outside(problem: ContractProblem, rules: Rules) -> ContractProblem | None:
    """The problem with a VaR for each capped probability that has a summary inside, or None if there is none.

    prob(retained + premium > w) <= p says that VaR(retained) + premium <= w, in which the premium is a plain term.
    """
    plain = with_plain_events(problem, rules)
    if isinstance(plain, Refusal):
        return None
    changes = {}
    for part, twin in zip(problem.parts, plain.conditions, strict=True):
        quantile = _as_quantile(twin, rules, _holds_level)
        if quantile is not twin:
            changes[part] = quantile
    if not changes:
        return None
    return replace(problem, conditions=tuple(changes.get(part, part) for part in problem.parts))


def _holds_level(term: Expr) -> bool:
    """Whether the term is straight in the loss and the cover, but for a summary of the contract that is added."""
    line = straight(term)
    return line is not None and line.rest.on_contract


def _as_quantile(condition: Expr, rules: Rules, takes: Callable[[Expr], bool] | None = None) -> Expr:
    """A cap on the probability of a tail event as one on a VaR. Any other condition stays."""
    if not condition.is_inequality:
        return condition
    smaller, larger = smaller_and_larger(condition)
    event = as_tail_event(smaller - larger, rules, takes)
    if event is None:
        return condition
    return event.at_most_zero(rules.loss.scale)
