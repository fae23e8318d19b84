"""Problems restated in expectations alone, with a few outer scalars for what is not separable.

Once the scalars are fixed, the objective and every row is linear in means of functions of one loss and its payment.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np

from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import (
    SUMS,
    ZERO,
    derivative,
    isolated,
    partitioned,
    smaller_and_larger,
    straight,
    summands,
    summaries_in,
    times,
    total,
)
from lpdesign.formulas.expression import COVER, LOSS, Expr, build, scalar, substitute, walk
from lpdesign.formulas.summaries import Threshold, is_expectation, is_probability, is_quantile, summary_of
from lpdesign.formulas.summaries.expectations import mean, prob
from lpdesign.losses.loss import Loss
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.dcp.monotonicity import wanted_side
from lpdesign.solvers.dcp.rewriting import as_ratio, forms_of, wrappers
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.text import listing, shortened

# Each outer scalar multiplies the work by the length of a scan.
MOST_OUTER = 3
# The share by which a chance must pass a tail to raise its quantile: on atoms, clearly more than a check's tolerance.
_PAST_ON_ATOMS, _PAST_ON_DENSITY = 1e-6, 1e-8


class NotSeparableError(UnsupportedError):
    """A problem that expectations and a few scalars cannot state."""


def is_linear(expr: Expr) -> bool:
    """Whether the formula is linear in its summaries of the contract."""
    rates = (derivative(expr, {each: 1.0}) for each in summaries_in(expr))
    switched = (node for node in walk(expr, into_summaries=False) if node.is_condition)
    return not any(term.on_contract for term in (*rates, *switched))


def integrand(expr: Expr) -> Expr:
    """The per-loss formula whose mean is `expr`, which must be linear in expectations."""
    summaries = summaries_in(expr)
    found = substitute(expr, dict.fromkeys(summaries, 0.0), into_summaries=False)
    for each in summaries:
        own = summary_of(each).integrand
        if own is None:
            raise NotImplementedError(f"'{each}' is not an expectation.")
        found += times(derivative(expr, {each: 1.0}), own)
    return found


def strictly_more(loss: Loss) -> float:
    """A lower quantile is raised only if the chance of reaching it exceeds the tail: by this factor."""
    return 1 + (_PAST_ON_ATOMS if loss.values.any() else _PAST_ON_DENSITY)


def _rebuilt(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """The formula with each summary of the contract changed, the inner ones first."""
    new: dict[Expr, Expr] = {}
    for node in walk(expr):
        new[node] = node
        if node.args and node.on_contract:
            new[node] = build(node.op, *(new[arg] for arg in node.args))
        if new[node].is_summary and new[node].on_contract:
            new[node] = change(new[node])
    return new[expr]


def _simplest(node: Expr, has_mean: bool) -> Expr:
    """A summary in its simplest equals, with what is the same for every loss taken outside."""
    summary = summary_of(node)
    if is_probability(node):
        return node
    line = straight(summary.x)
    if line is not None:
        per_loss, per_cover, level = line
        if is_expectation(node):
            is_finite = has_mean or per_loss == 0
            return times(per_loss, mean(LOSS)) + times(per_cover, mean(COVER)) + level if is_finite else node
        if level is not ZERO and summary.translation is not None:
            bare = build(node.op, times(per_loss, LOSS) + times(per_cover, COVER), *node.args[1:])
            return _simplest(bare, has_mean) + times(summary.translation, level)
    simpler = summary.in_simpler()
    if simpler is not None:
        return _rebuilt(simpler, lambda inner: _simplest(inner, has_mean))
    if not is_expectation(node) and summary.as_threshold(ZERO) is None:
        raise NotSeparableError(
            f"'{shortened(str(node))}' depends on the order of the payments, so it cannot be optimised as it stands."
        )
    return node


def _as_probability(condition: Expr, loss: Loss) -> Expr:
    """A plain limit on a quantile is one on a probability, and needs no search."""
    if condition.op == "eq" and (found := isolated(condition, _is_chosen_quantile)):
        quantile, value = found
        if value.is_fixed:
            return _as_probability(quantile <= value, loss) & _reaches(quantile, value, loss)
    if not condition.is_inequality:
        return condition
    lower, upper = smaller_and_larger(condition)
    if _is_chosen_quantile(lower) and not upper.on_contract:
        return prob(lower.args[0] > upper) <= 1 - lower.args[1]
    if _is_chosen_quantile(upper) and not lower.on_contract:
        return _reaches(upper, lower, loss)
    return condition


def _is_chosen_quantile(term: Expr) -> bool:
    return is_quantile(term) and term.on_contract


def _reaches(quantile: Expr, floor: Expr, loss: Loss) -> Expr:
    """The condition that a quantile is at least the floor."""
    term, level = quantile.args
    return prob(term >= floor) >= (1 - level) * strictly_more(loss)


@dataclass(frozen=True, eq=False)
class Restated:
    """The first conditions of `problem` stand for the original's parts, in order. `means` are the frozen ones."""

    problem: ContractProblem
    means: dict[str, Expr]


def restated(original: ContractProblem) -> Restated:
    """The problem in expectations, one summary after another being frozen at a scalar until the rest is linear."""
    has_mean = bool(np.isfinite(original.loss.mean))

    def simplified(expr: Expr) -> Expr:
        return _rebuilt(expr, lambda node: _simplest(node, has_mean))

    conditions = tuple(_as_probability(simplified(part), original.loss) for part in original.parts)
    problem = replace(original, objective=simplified(original.objective), conditions=conditions)
    # Each summary within a per-loss term costs an outer scalar.
    problem = min(problem, _with_means_added(problem), key=lambda each: len(summaries_in(*_per_loss_terms(each))))
    means: dict[str, Expr] = {}
    while True:
        rules = Rules(problem)
        ranges = Ranges(rules, problem.ranges)
        obstacle = next(_obstacles(problem, rules, ranges), None)
        if obstacle is None:
            return Restated(problem, means)
        if len(problem.ranges) >= MOST_OUTER:
            names = listing(shortened(name, 50) for name in (*problem.ranges, str(obstacle)))
            raise NotSeparableError(
                f"This model is not convex, and has too many terms that tie all the losses together: {names}. "
                f"The limit is {MOST_OUTER}. Fix some of them at numbers, as in mean(cover) == 2."
            )
        if is_expectation(obstacle):
            means[str(obstacle)] = obstacle
        problem = _with_frozen(problem, obstacle, rules, ranges)


def _per_loss_terms(problem: ContractProblem) -> list[Expr]:
    return [node for node in walk(problem.objective, *problem.conditions) if node.per_loss]


def _with_means_added(problem: ContractProblem) -> ContractProblem:
    """The problem with one mean for each sum of several in a per-loss term, as in a premium with a cost per claim."""
    changes = {}
    for node in walk(*_per_loss_terms(problem)):
        if node.op not in SUMS:
            continue
        constant, terms = summands(node)
        means, rest = partitioned(terms, lambda term: term.on_contract and is_expectation(term))
        if len(means) > 1:
            changes[node] = total(constant, rest) + mean(integrand(total(0.0, means)))
    objective, *conditions = (substitute(each, changes) for each in (problem.objective, *problem.conditions))
    return replace(problem, objective=objective, conditions=tuple(conditions))


def _with_frozen(problem: ContractProblem, summary: Expr, rules: Rules, ranges: Ranges) -> ContractProblem:
    """The problem with an outer scalar for the summary's value, or for its threshold, and what ties the two."""
    unknown = scalar(str(summary))
    threshold = summary_of(summary).as_threshold(unknown)
    if threshold is None:
        value, ties, within = unknown, [summary == unknown], summary
    else:
        side = wanted_side(summary, problem.objective, rules.rows, ranges)
        value, within = threshold.value, threshold.attained_at
        ties = _ties(summary, unknown, threshold, side, problem.loss)
    return replace(
        problem,
        objective=substitute(problem.objective, {summary: value}),
        conditions=(*(substitute(each, {summary: value}) for each in problem.conditions), *ties),
        ranges={**problem.ranges, unknown.value: ranges.of(within)},
    )


def _ties(summary: Expr, t: Expr, threshold: Threshold, side: int, loss: Loss) -> list[Expr]:
    """The conditions that keep a threshold from passing its summary on the side that is wanted, or on both."""
    ties = []
    if side >= 0 and threshold.condition is not None:
        ties.append(threshold.condition)
    if side > 0:
        return ties
    if not is_quantile(summary):
        raise NotSeparableError(
            f"'{shortened(str(summary))}' can be minimised or capped, but not raised or held equal."
        )
    return [*ties, _reaches(summary, t, loss)]


def _obstacles(problem: ContractProblem, rules: Rules, ranges: Ranges) -> Iterator[Expr]:
    """The summaries that must be frozen: those within a per-loss term, those that are no expectation, then others."""
    roots = [problem.objective, *(row.excess for row in rules.rows), *rules.choices]
    summarised = [node.args[0] for node in walk(*roots) if node.is_summary]
    per_loss = [root for root in roots if root.per_loss]
    for term in summarised + per_loss:
        yield from summaries_in(term)
    yield from filterfalse(is_expectation, summaries_in(*roots))
    defining = {row.source.args[0] for row in rules.rows if row.equal and row.source.args[1].op == "scalar"}
    for root in _curved_roots(problem, rules, ranges):
        yield min(_bending(root), key=lambda each: (each in defining, each.size))


def _bending(root: Expr) -> list[Expr]:
    """The summaries in which the formula is not linear. Failing that, or in a condition, all of them."""
    summaries = summaries_in(root)
    if root.is_condition:
        return summaries
    return [each for each in summaries if derivative(root, {each: 1.0}).on_contract] or summaries


def _curved_roots(problem: ContractProblem, rules: Rules, ranges: Ranges) -> Iterator[Expr]:
    """The objective, rows and choices that no peeling or multiplying out makes linear in their expectations."""
    objective = problem.objective
    cores = [objective, *(each.core for each in wrappers(objective, ranges))]
    ratio = as_ratio(objective)
    is_linear_ratio = ratio is not None and all(map(is_linear, ratio))
    if not (any(map(is_linear, cores)) or is_linear_ratio):
        yield objective
    # An inequality in one summary is a range of that summary, whatever its form.
    coupled = [row for row in rules.rows if len(summaries_in(row.excess)) > 1]
    for row in (*coupled, *(row for row in rules.rows if row.equal)):
        if linear_form(row, ranges, rules) is None:
            yield row.excess
    yield from (choice for choice in rules.choices if not choice.per_loss)


def linear_form(row: Row, ranges: Ranges, rules: Rules) -> Row | None:
    """An equivalent of the row that is linear in its summaries, if it has one."""
    return next((form for form in forms_of(row, ranges, rules.lookup) if is_linear(form.excess)), None)


def is_separable(condition: Expr) -> bool:
    """Whether a condition is linear in plain expectations, or concerns each loss on its own."""
    summaries = summaries_in(condition)
    are_plain = all(is_expectation(each) and not summaries_in(*each.args) for each in summaries)
    if "scalar" in condition.ops or not are_plain:
        return False
    if not summaries:
        return True
    if condition.per_loss or not (condition.is_inequality or condition.op == "eq"):
        return False
    return is_linear(condition.args[0] - condition.args[1])
