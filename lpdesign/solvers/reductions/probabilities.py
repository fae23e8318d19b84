"""Probabilities under slope limits, where losses can no longer be treated one by one.

If the limits make a term monotone in the loss, the event that it exceeds 0 is a tail of the loss. A cap on its
probability is then a cap on a VaR, which is linear, and the least probability is found by a search over levels.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import derivative
from lpdesign.formulas.expression import COVER, Expr, as_expr, substitute, walk
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.words import maximum, mean, minimum, prob, value_at_risk, where
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.recovery.simplifying import simplest
from lpdesign.solvers.separable.expectations import is_linear, strictly_more, summaries_in, wanted_side
from lpdesign.solvers.separable.pricing import INSET
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Candidate, Problem, Solution
from lpdesign.text import figure

_RAREST = 1e-13


def _exceeding(condition: Expr, holds: bool, scale: float) -> Expr:
    """A term that is above 0 just where the condition holds, or fails."""
    if condition.is_fixed:
        return where(condition, scale if holds else -scale, -scale if holds else scale)
    if condition.op in ("and", "or"):
        is_either = (condition.op == "or") == holds
        fixed, other = sorted(condition.args, key=lambda arg: not arg.is_fixed)
        term = _exceeding(other, holds, scale)
        if fixed.is_fixed:
            return where(_exceeding(fixed, holds, scale) > 0, *((scale, term) if is_either else (term, -scale)))
        return (maximum if is_either else minimum)(_exceeding(fixed, holds, scale), term)
    if condition.op not in ("gt", "ge", "lt", "le"):
        raise NotConvexError(condition)
    left, right = condition.args if (condition.op in ("gt", "ge")) == holds else condition.args[::-1]
    return left - right + (0.0 if (condition.op in ("gt", "lt")) == holds else INSET * scale)


def with_plain_events(problem: Problem, rules: Rules) -> Problem:
    """Every probability as prob(term > 0), of which less is better. Its conditions stand for the parts, in order."""
    ranges, plain = Ranges(rules, problem.ranges), {}

    def restated(root: Expr, side: Callable[[Expr], int]) -> Expr:
        for node in (node for node in walk(root) if node.op == "prob" and not node.is_fixed):
            if side(node) == 0:
                raise NotConvexError(node, "Under slope limits, cap a probability with <= or >=, not ==.")
            chance = prob(_exceeding(node.args[0], side(node) > 0, problem.loss.scale) > 0)
            plain[node] = chance if side(node) > 0 else 1 - chance
        for node in (node for node in walk(root) if node.op == "value_at_risk" and node.on_contract):
            if not rules.direction(node.args[0]) and side(node) < 0:
                plain[node] = -value_at_risk(-node.args[0], (1 - node.args[1]) * strictly_more(problem.loss))
        return substitute(root, plain)

    def condition(part: Expr) -> Expr:
        rows = [row for row in rules.rows if row.source is part]
        found = restated(part, lambda node: wanted_side(node, as_expr(0), rows, ranges))
        return _as_quantile(found, rules) if rows else found

    objective = restated(problem.objective, lambda node: wanted_side(node, problem.objective, [], ranges))
    return replace(problem, objective=objective, conditions=tuple(map(condition, problem.parts)))


def lone_event(expr: Expr, rules: Rules) -> tuple[Expr, float, float] | None:
    """For a + b * prob(term > 0) with a monotone term: the term, a and b."""
    summaries = summaries_in(expr)
    if len(summaries) != 1 or summaries[0].op != "prob" or not is_linear(expr):
        return None
    parts = substitute(expr, {summaries[0]: 0.0}), derivative(expr, {summaries[0]: 1.0})
    term = summaries[0].args[0].args[0]
    if not all(part.is_fixed and not part.per_loss for part in parts) or not rules.direction(term):
        return None
    constant, factor = (float(Point({}, rules.lookup)(part)) for part in parts)
    return term, constant, factor


def _as_quantile(condition: Expr, rules: Rules) -> Expr:
    left, right = condition.args[:2] if condition.op in ("le", "lt") else condition.args[1::-1]
    found = lone_event(left - right, rules) if condition.op in ("le", "lt", "ge", "gt") else None
    if found is None:
        return condition
    term, chance = found[0], -found[1] / found[2]
    if chance >= 1 or chance < 0:
        return as_expr(chance >= 1)
    return term <= 0 if chance < _RAREST else _kept_down(term, chance, rules)


def _kept_down(term: Expr, chance: float, rules: Rules) -> Expr:
    """The term exceeds 0 with at most this chance. Both sides are raised, to give the constraint a scale."""
    return value_at_risk(term + rules.loss.scale, 1 - chance) <= rules.loss.scale


def least_probability(problem: Problem, rules: Rules, solve: Callable[[Problem], Solution]) -> Solution:
    """The least chance is the least p for which the VaR of the term at 1 - p can be brought down to 0."""
    term, constant, factor = lone_event(problem.objective, rules) or (COVER, 0.0, 1.0)
    loss, candidates = problem.loss, list[Candidate]()
    try:
        found = solve(replace(problem, objective=mean(COVER), conditions=(*problem.conditions, term <= 0)))
        if (safe := problem.judge(found.best.contract, found.best.scalars)).objective <= constant:
            return Solution(safe, constant, found.method, dict.fromkeys(found.prices, 0.0))
    except (InfeasibleError, SolverError):
        pass
    levels = None
    if loss.density is None:
        tails = np.cumsum(loss.probabilities[:: -rules.direction(term)])
        levels = np.minimum(tails, 1 - _RAREST)
    ends = {False: [np.log(_RAREST), np.nan], True: [0.0, np.nan]}  # too rare to be had, and within reach
    least, last, steps = 0.0, None, list[tuple[float, float]]()
    trial = np.log(0.02)
    while len(steps) < 60 and not (problem.watch.is_over and candidates):
        chance = float(np.exp(trial))
        if levels is not None:
            between = levels[(np.log(levels) > ends[False][0] + 1e-13) & (np.log(levels) < ends[True][0] - 1e-14)]
            if len(between) == 0:
                break
            chance = float(between[np.argmin(np.abs(np.log(between) - trial))])
        found = solve(replace(problem, objective=value_at_risk(term, 1 - chance), is_trial=True))
        candidates.append(problem.judge(found.best.contract, found.best.scalars))
        is_reached = found.best.objective <= 1e-13 * loss.scale
        ends[is_reached] = [np.log(chance), found.best.objective]
        if found.bound > 1e-12 * loss.scale:
            least = max(
                least, chance if levels is None else float(np.append(tails[tails > chance * (1 + 1e-12)], 1.0)[0])
            )
        steps.append((np.log(chance), found.best.objective))
        last, best = found, simplest(candidates)
        reached = 1.0 if best is None else (best.objective - constant) / factor
        problem.watch.report(f"the least probability is between {figure(least)} and {figure(reached)}")
        if reached - least <= 5e-8 * reached or ends[True][0] - ends[False][0] < 1e-9:
            break
        trial = _next_level(steps, ends[False][0], ends[True][0], is_reached)
    if last is None:
        last = solve(replace(problem, objective=mean(COVER)))
        candidates.append(problem.judge(last.best.contract, last.best.scalars))
    best = simplest(candidates)
    if best is None:
        raise SolverError("No contract was found that meets the constraints on the true loss.")
    if (levels is not None or len(best.contract) > 3) and 0 < (best.objective - constant) / factor < 1:
        # Whole amounts or a limit may leave some budget over, and it is better kept than spent on a lower retention.
        with suppress(InfeasibleError, SolverError):
            safe_enough = _kept_down(term, (best.objective - constant) / factor, rules)
            found = solve(replace(problem, objective=mean(COVER), conditions=(*problem.conditions, safe_enough)))
            best = simplest([best, problem.judge(found.best.contract, found.best.scalars)]) or best
    if levels is not None and least == 0:
        least = float(tails[0]) if best.objective > constant and not _can_vanish(problem, term, solve) else 0.0
    prices = {}
    if levels is None and len(wide := [step for step in steps if abs(step[0] - steps[-1][0]) > 1e-7]) > 0:
        # The VaR falls at this rate with the probability, which turns its prices into those of the probability.
        rate = (wide[-1][1] - steps[-1][1]) / (np.exp(wide[-1][0]) - np.exp(steps[-1][0]))
        prices = {part: -factor * price / rate for part, price in last.prices.items()} if rate else {}
    method = f"a search over the level ({len(steps)} trials) around {last.method}"
    return replace(last, best=best, bound=min(constant + factor * least, best.objective), method=method, prices=prices)


def _can_vanish(problem: Problem, term: Expr, solve: Callable[[Problem], Solution]) -> bool:
    try:
        solve(replace(problem, objective=as_expr(0), conditions=(*problem.conditions, term <= 0)))
    except InfeasibleError:
        return False
    except SolverError:
        pass
    return True


def _next_level(steps: list[tuple[float, float]], low: float, high: float, is_reached: bool) -> float:
    """A secant step on the logarithm of the chance, a little past the root so that both sides close in."""
    (before, at_before), (now, at_now) = steps[-2:][0], steps[-1]
    if at_now != at_before and len(steps) % 8:
        trial = now - at_now * (now - before) / (at_now - at_before)
        trial += (-1.5e-8 if is_reached else 1.5e-8) * (abs(trial - now) < 1e-5)
        if low < trial < high and abs(trial - now) < 8:
            return trial
    return float(np.clip((low + high) / 2, now - 3, now + 3))
