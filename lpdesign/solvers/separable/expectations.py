"""Problems restated in expectations alone, with a few outer scalars for what is not separable.

Once the scalars are fixed, the objective and every row is linear in means of functions of one loss and its payment.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import ZERO, derivative, straight, times
from lpdesign.formulas.expression import COVER, LOSS, Expr, build, scalar, substitute, walk
from lpdesign.formulas.operations import DISTORTIONS, SUMMARIES
from lpdesign.formulas.words import exp, log, mean, pos, prob, sqrt, where
from lpdesign.losses.loss import Loss
from lpdesign.solvers.statement.constraints import Row, Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Problem
from lpdesign.solvers.statement.rewriting import as_ratio, forms_of, wrappers
from lpdesign.text import listing, shortened

MOST_OUTER = 3


def summaries_in(*roots: Expr) -> list[Expr]:
    """The outermost summaries that depend on the contract."""
    return [node for node in walk(*roots, into_summaries=False) if node.op in SUMMARIES and node.on_contract]


def is_linear(expr: Expr) -> bool:
    summaries = summaries_in(expr)
    rates = (derivative(expr, {each: 1.0}) for each in summaries)
    switched = (node for node in walk(expr, into_summaries=False) if node.is_condition)
    return not any(term.on_contract for term in (*rates, *switched))


def integrand(expr: Expr) -> Expr:
    """The per-loss formula whose mean is `expr`, which must be linear in its summaries."""
    summaries = summaries_in(expr)
    found = substitute(expr, dict.fromkeys(summaries, 0.0), into_summaries=False)
    for each in summaries:
        found += times(derivative(expr, {each: 1.0}), where(each.args[0], 1, 0) if each.op == "prob" else each.args[0])
    return found


def wanted_side(summary: Expr, objective: Expr, rows: list[Row], ranges: Ranges) -> int:
    """1 if a smaller value of the summary never harms, -1 if a larger one never does, else 0."""
    signs = set()
    for root, is_equality in ((objective, False), *((row.excess, row.equal) for row in rows)):
        if any(node is summary for node in walk(root)):
            nested = any(node is summary for each in summaries_in(root) for node in walk(*each.args))
            low, high = ranges.of(derivative(root, {summary: 1.0}))
            signs |= (
                {1, -1}
                if nested or is_equality or low == high == 0
                else {1}
                if low >= 0
                else {-1}
                if high <= 0
                else {1, -1}
            )
    return signs.pop() if len(signs) == 1 else 0


def _in_means(node: Expr, has_mean: bool) -> Expr:
    """A summary by means, with what is the same for every loss taken outside."""
    term = node.args[0]
    line = None if term.is_condition else straight(term)
    if line and node.op == "mean" and (has_mean or not line[0]):
        return times(line[0], mean(LOSS)) + times(line[1], mean(COVER)) + line[2]
    if line and line[2] is not ZERO and node.op not in ("mean", "norm"):
        bare = _in_means(build(node.op, times(line[0], LOSS) + times(line[1], COVER), *node.args[1:]), has_mean)
        return bare if node.op in ("variance", "std", "semivariance") else bare + line[2]
    if node.op in ("variance", "std", "semivariance"):
        spread = term - _in_means(mean(term), has_mean)
        square = mean((pos(spread) if node.op == "semivariance" else spread) ** 2)
        return sqrt(square) if node.op == "std" else square
    if node.op == "entropic":
        return log(mean(exp(node.args[1] * term))) / node.args[1]
    if node.op == "esscher":
        return mean(term * exp(node.args[1] * term)) / mean(exp(node.args[1] * term))
    if node.op == "tvar" and node.args[1] is ZERO:
        return _in_means(mean(term), has_mean)
    if node.op in DISTORTIONS:
        raise UnsupportedError(
            f"'{shortened(str(node))}' depends on the order of the payments, so it cannot be optimised as it stands. "
            "Add no_moral_hazard(), and apply it to cover or retained: it is then linear."
        )
    return node


def _rebuilt(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    new: dict[Expr, Expr] = {}
    for node in walk(expr):
        built = build(node.op, *(new[arg] for arg in node.args)) if node.args and node.on_contract else node
        new[node] = change(built) if built.op in SUMMARIES and built.on_contract else built
    return new[expr]


@dataclass(frozen=True, eq=False)
class Restated:
    """The first conditions of `problem` stand for the original's parts, in order. `means` are the frozen ones."""

    problem: Problem
    means: dict[str, Expr]


def restated(original: Problem) -> Restated:
    has_mean = bool(np.isfinite(original.loss.mean))

    def in_means(expr: Expr) -> Expr:
        return _rebuilt(expr, lambda node: _in_means(node, has_mean))

    problem = replace(original, objective=in_means(original.objective), conditions=tuple(map(in_means, original.parts)))
    problem = replace(problem, conditions=tuple(_as_probability(each, problem.loss) for each in problem.conditions))
    means: dict[str, Expr] = {}
    while True:
        rules = Rules(problem)
        ranges = Ranges(rules, problem.ranges)
        obstacle = _obstacle(problem, rules, ranges)
        if obstacle is None:
            return Restated(problem, means)
        if len(problem.ranges) >= MOST_OUTER:
            raise UnsupportedError(
                f"This model is not convex, and has too many terms that tie all the losses together: "
                f"{listing(shortened(name, 50) for name in (*problem.ranges, str(obstacle)))}. "
                f"The limit is {MOST_OUTER}. "
                "Fix some of them at numbers, as in mean(cover) == 2."
            )
        name = str(obstacle)
        unknown, (low, high) = scalar(name), ranges.of(obstacle)
        value, conditions = _frozen(
            obstacle, unknown, wanted_side(obstacle, problem.objective, rules.rows, ranges), problem.loss
        )
        if obstacle.op == "tvar":
            low, high = ranges.of(build("value_at_risk", *obstacle.args))
        means |= {name: obstacle} if obstacle.op in ("mean", "prob") else {}
        problem = replace(
            problem,
            objective=substitute(problem.objective, {obstacle: value}),
            conditions=(*(substitute(each, {obstacle: value}) for each in problem.conditions), *conditions),
            ranges={**problem.ranges, name: (low, high)},
        )


def _as_probability(condition: Expr, loss: Loss) -> Expr:
    """A plain limit on a VaR is one on a probability, and needs no search."""
    if condition.op in ("le", "lt", "ge", "gt"):
        risk, cap = condition.args if condition.op in ("le", "lt") else condition.args[::-1]
        if risk.op == "value_at_risk" and risk.on_contract and not cap.on_contract:
            return prob(risk.args[0] > cap) <= 1 - risk.args[1]
        if cap.op == "value_at_risk" and cap.on_contract and not risk.on_contract:
            return prob(cap.args[0] >= risk) >= (1 - cap.args[1]) * strictly_more(loss)
    return condition


def strictly_more(loss: Loss) -> float:
    """A lower quantile is raised only if the chance of reaching it exceeds the tail. On atoms that must be clear."""
    return 1 + (1e-6 if loss.values.any() else 1e-8)


def _frozen(summary: Expr, unknown: Expr, side: int, loss: Loss) -> tuple[Expr, list[Expr]]:
    """What stands for the summary, and the conditions under which it may."""
    term = summary.args[0]
    if summary.op == "value_at_risk":
        tail = 1 - summary.args[1]
        at_most, at_least = prob(term > unknown) <= tail, prob(term >= unknown) >= tail * strictly_more(loss)
        return unknown, {1: [at_most], -1: [at_least], 0: [at_most, at_least]}[side]
    if summary.op != "tvar":
        return unknown, [summary == unknown]
    if side < 1:
        raise UnsupportedError(
            f"'{shortened(str(summary))}' can be minimised or capped, but not raised or held equal. "
            "Add no_moral_hazard(), under which it is linear."
        )
    return unknown + mean(pos(term - unknown)) / (1 - summary.args[1]), []


def _obstacle(problem: Problem, rules: Rules, ranges: Ranges) -> Expr | None:
    """The next summary that must be frozen: one inside a per-loss term, one of rank, or one that enters non-
    linearly.
    """
    roots = [problem.objective, *(row.excess for row in rules.rows), *rules.choices]
    defining = {row.source.args[0] for row in rules.rows if row.equal and row.source.args[1].op == "scalar"}
    inner = [node.args[0] for node in walk(*roots) if node.op in SUMMARIES]
    for term in (*inner, *(root for root in roots if root.per_loss)):
        if nested := summaries_in(term):
            return nested[0]
    if ranked := [node for node in summaries_in(*roots) if node.op in ("value_at_risk", "tvar")]:
        return ranked[0]
    cores = [problem.objective, *(each.core for each in wrappers(problem.objective, ranges))]
    is_plain = any(map(is_linear, cores)) or all(map(is_linear, as_ratio(problem.objective) or [problem.objective]))
    curved = [] if is_plain else [problem.objective]
    curved += [
        row.excess for row in rules.rows if len(summaries_in(row.excess)) > 1 and not linear_form(row, ranges, rules)
    ]
    curved += [row.excess for row in rules.rows if row.equal and not linear_form(row, ranges, rules)]
    curved += [choice for choice in rules.choices if not choice.per_loss]
    for root in curved:
        bent = [each for each in summaries_in(root) if root.is_condition or derivative(root, {each: 1.0}).on_contract]
        return min(bent or summaries_in(root), key=lambda each: (each in defining, each.size))
    return None


def linear_form(row: Row, ranges: Ranges, rules: Rules) -> Row | None:
    return next((form for form in forms_of(row, ranges, rules.lookup) if is_linear(form.excess)), None)


def is_separable(condition: Expr) -> bool:
    """Whether a condition is linear in plain means, or concerns each loss on its own."""
    summaries = summaries_in(condition)
    if "scalar" in condition.ops or any(
        each.op not in ("mean", "prob") or summaries_in(*each.args) for each in summaries
    ):
        return False
    if not summaries:
        return True
    return (
        not condition.per_loss
        and condition.op in ("le", "lt", "ge", "gt", "eq")
        and is_linear(condition.args[0] - condition.args[1])
    )
