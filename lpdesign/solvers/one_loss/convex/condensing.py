"""A large sample, solved with neighbouring amounts pooled at their mean.

That always shows where the breakpoints lie. If every term is convex in the loss and the payment together, it does more:
a contract's mean payment in each group is as good on the pooled sample as the contract is on the whole one, by Jensen's
inequality. The pooled bound is then a bound for the whole sample, and is tight once no group holds a breakpoint.
"""

from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import LpDesignError
from lpdesign.formulas.algebra import straight
from lpdesign.formulas.expression import LOSS, walk
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.losses.loss import NO_POINTS, Loss, merged
from lpdesign.losses.views import laws_in
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.dcp.graph import Leaf, Linear, WeightedSum
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import FEW_BREAKPOINTS
from lpdesign.solvers.one_loss.convex.refinement import ConvexMethod
from lpdesign.solvers.one_loss.convex.stopping import AIM
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules

# From so many amounts on, a sample is first solved in about so many groups.
_LARGE_SAMPLE, _GROUPS = 200_000, 6_000
# The groups place a breakpoint to about these shares.
_NEARBY = np.array([-1e-3, -1e-5, 0, 1e-5, 1e-3])
# So many groups are opened on either side of a breakpoint, and so many amounts stand alone beside a corner.
_OPENED, _BESIDE = 2, 2


def by_condensing(form: ConvexForm) -> Solution[Contract] | Array:
    """The optimum if a condensed sample proves it, and otherwise knots that are likely to be needed."""
    problem, loss = form.problem, form.problem.loss
    is_large_sample = loss.density is None and len(loss.values) >= _LARGE_SAMPLE
    if not is_large_sample or problem.raw or len(laws_in(loss)) > 1:
        return NO_POINTS
    starts = _first_groups(loss, Recovery(problem, form.rules).corners)
    rough = _solved(replace(problem, is_trial=True), starts, NO_POINTS)
    if rough is None:
        return NO_POINTS
    points = rough.best.design.breakpoints
    if len(points) > FEW_BREAKPOINTS:
        return points
    knots = np.outer(points, 1 + _NEARBY).ravel()
    found = _solved(problem, _opened(loss, starts, points), knots) if _is_relaxed_by_pooling(form) else None
    if found is None:
        return knots
    best = problem.rejudge(found.best)
    if not best.is_admissible or max(best.breach, problem.relative(abs(best.objective - found.bound), best)) > AIM:
        return knots
    return replace(found, best=best, bound=problem.checked(found.bound, best))


def _first_groups(loss: Loss, corners: Array) -> Array:
    """The rank at which each group starts. They shrink towards the largest amount, and none spans a corner."""
    count = len(loss.values)
    even, in_tail = np.linspace(0, count - 1, _GROUPS // 2), count - np.geomspace(1, count, _GROUPS // 2)
    alone = np.add.outer(np.searchsorted(loss.values, corners), np.arange(-_BESIDE, _BESIDE + 2)).ravel()
    return np.unique(np.concatenate([even, in_tail, alone]).astype(int).clip(0, count - 1))


def _opened(loss: Loss, starts: Array, points: Array) -> Array:
    """The groups, with each amount alone in those around the points."""
    edges = np.append(starts, len(loss.values))
    groups = np.searchsorted(starts, np.searchsorted(loss.values, points), side="right") - 1
    firsts, lasts = (edges[(groups + shift).clip(0, len(starts))] for shift in (-_OPENED, _OPENED + 1))
    return np.unique(np.concatenate([starts, *map(np.arange, firsts, lasts)]))


def _solved(problem: ContractProblem, starts: Array, knots: Array) -> Solution[Contract] | None:
    """The solution with each group pooled, if there is one."""
    loss = problem.loss
    chances = np.add.reduceat(loss.probabilities, starts)
    means = np.add.reduceat(loss.probabilities * loss.values, starts) / chances
    # An amount that stands alone keeps its last digit, since a breakpoint may sit on it.
    means = np.where(np.diff(starts, append=len(loss.values)) == 1, loss.values[starts], means)
    small = replace(problem, loss=Loss(loss.description, *merged(means, chances)))
    try:
        return ConvexMethod(ConvexForm(small, Rules(small)), knots).run()
    except LpDesignError:  # whatever is wrong with the problem, the whole sample will show it
        return None


def _is_relaxed_by_pooling(form: ConvexForm) -> bool:
    """Whether the loss enters only in straight lines with the cover, and weights are even within each group."""
    return _is_straight_in_loss(form) and _has_even_weights(form)


def _is_straight_in_loss(form: ConvexForm) -> bool:
    rules = form.rules
    if rules.has_trends or any("loss" in row.excess.ops for row in rules.slopes):
        return False
    lines = [row.excess for row in rules.limits] + [node.expr for node in form.order if isinstance(node, Leaf | Linear)]
    factors = [factor for node in form.order if isinstance(node, WeightedSum) for factor in node.factors]
    return all(map(straight, lines)) and not any(factor.per_loss for factor in factors)


def _has_even_weights(form: ConvexForm) -> bool:
    problem = form.problem
    summaries = [node for node in walk(problem.objective, *problem.parts) if node.is_summary and node is not mean(LOSS)]
    if not all(node.on_contract for node in summaries):
        return False
    distortions = (summary_of(node).distortion(form.rules.lookup) for node in summaries)
    return all(each is None or each.is_straight for each in distortions)
