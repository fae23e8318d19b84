"""The best treaty for a given book of indemnities, by a few QPs on the law of their sum."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import excess_of
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.portfolio import Position
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import ZERO, by_cover, derivative, times
from lpdesign.formulas.expression import RETAINED, Expr, build, table, walk
from lpdesign.formulas.summaries import is_expectation
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.joint.treaty_terms import TreatyTerms
from lpdesign.solvers.one_loss import methods
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.refinement import ConvexMethod
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules

_MOST_TREATY_STEPS = 40
# A step that loses is tried again with so many times the damping, up to the second figure.
_DAMPING_FACTOR = 5
_GREATEST_DAMPING = 1e5
# Steps go on until the constraints are met this closely, well inside what a result promises.
_MET_EXACTLY = 1e-9
_MOST_KNOTS = 400

# Sums too unlikely to matter still get this share of the largest weight, so the treaty is right there too.
_FLOOR = 1e-7
# Below 1, so that moving the whole retention at once is not free in the model.
_FOLLOWING = 0.97
# A move below this share of a usual loss is too short for a secant.
_SHORTEST_MOVE = 1e-7
_GREATEST_CURVATURE = 1e200
# The best retention is solved for at so many marginal utilities, and interpolated between them. It is sought within
# three times this quantile of the sum.
_TARGETS = 9
_REACH_LEVEL = 0.999

# The body of the sum gets so many bins, between the quantiles that leave these chances outside it.
_BINS = 1200
_BELOW_BODY, _ABOVE_BODY = 1e-12, 1e-7
# The bins reach twice the single loss that is passed with this chance, and a few go on to this multiple of that.
_RAREST_LOSS = 1e-6
_FARTHEST = 1e4
_NARROWEST_BIN = 1e-7


def solve_roughly(problem: ContractProblem, knots: Array) -> Solution[Contract]:
    """A round or two of the convex method, which is enough for a step that will be repeated."""
    # Whatever stops the quick way, the full table of methods solves the problem or says why not.
    with suppress(NotConvexError, SolverError):
        method = ConvexMethod(ConvexForm(problem, Rules(problem)), knots[:_MOST_KNOTS])
        found = method.run(until=lambda: any(each.is_admissible for each in method.candidates))
        if found is not None:
            return found
    return methods.solve(problem)


@dataclass(frozen=True, eq=False)
class TreatyOptimum:
    """A position, with the multiplier of each row on the treaty, in money per unit of its excess."""

    position: Position
    multipliers: Mapping[Expr, float]
    prices: Mapping[Expr, float]

    @cached_property
    def charge(self) -> Expr:
        """The formula of the sum and its cession whose mean moves as the rows, times their multipliers, do."""
        return sum((self.charge_of(row) for row in self.multipliers), ZERO)

    def charge_of(self, row: Expr) -> Expr:
        """One row's part in the charge."""
        excess, multiplier, found = excess_of(row), self.multipliers.get(row, 0.0), ZERO
        for node in filter(is_expectation, walk(excess, into_summaries=False)):
            found += times(multiplier * self.position.number(derivative(excess, {node: 1.0})), node.args[0])
        return found

    def keeping_gain(self, sums: Array) -> Array:
        """What keeping one more unit of each sum would gain, in money."""
        position, point = self.position, self.position.at(sums)
        cost_of_ceding = 1 + position.market.reinsurer_loading + point(by_cover(self.charge))
        return cost_of_ceding - position.marginal(point(RETAINED))


def best_treaty(
    terms: TreatyTerms, start: Position, multipliers: Mapping[Expr, float], precision: float
) -> TreatyOptimum | None:
    """The best treaty for the book of `start`, or None if none meets the terms.

    Steps are damped until the certainty equivalent does not fall, and end when they gain less than `precision`.
    """
    now, damping = TreatyOptimum(start, multipliers, {}), 1.0
    is_admissible = terms.are_met(start, _MET_EXACTLY)
    for _ in range(_MOST_TREATY_STEPS):
        try:
            new = _step(terms, now, damping)
        except InfeasibleError:
            # The terms may still be met under another indemnity, so this is no verdict on the model.
            return None
        gain = new.position.certainty_equivalent - now.position.certainty_equivalent
        if new.position.fault or (is_admissible and gain < -precision):
            damping *= _DAMPING_FACTOR
            if damping > _GREATEST_DAMPING:
                break
            continue
        is_last = is_admissible and gain <= precision and damping == 1
        is_admissible = not terms.rows or terms.are_met(new.position, _MET_EXACTLY)
        now, damping = new, max(1.0, damping / _DAMPING_FACTOR)
        if is_last and is_admissible:
            break
    return now if is_admissible or terms.are_met(now.position) else None


def _step(terms: TreatyTerms, now: TreatyOptimum, damping: float) -> TreatyOptimum:
    """The QP of one step: bring each sum's retention near its own best, weighed by its chance times its curvature."""
    position, old = now.position, now.position.treaty
    sums, chances = _binned(position)
    moves, curvature = _moves_and_curvature(now, sums)
    weights = chances * curvature
    weights += _FLOOR * (weights.max() or 1.0)
    total = float(weights.sum())
    loss = Loss("the sum of the indemnities", sums, weights / total)

    def along(values: Array) -> Expr:
        return table(lambda x: np.interp(x, sums, values))

    change = RETAINED - table(lambda x: old.split(x)[1])
    objective = damping * mean((change - _FOLLOWING * mean(change)) ** 2) / 2 - mean(along(moves) * change)
    odds = along(chances * total / weights)
    restated = {each: each for each in terms.conditions}
    for row in terms.rows:
        restated[row] = _reweighted(row, odds, loss, position)
        # The gain holds the last multiplier. With that taken out, the QP finds the whole of the new one.
        rate = position.at(sums)(by_cover(now.charge_of(row)))
        objective += mean(along(chances / weights * rate) * change)

    problem = ContractProblem(loss, objective=objective, conditions=tuple(restated.values()))
    found = solve_roughly(problem, old.breakpoints)
    prices = {each: -found.prices[twin] * total for each, twin in restated.items() if twin in found.prices}
    multipliers = {row: prices.get(row, 0.0) * _direction(row) for row in terms.rows}
    return TreatyOptimum(Position(position.book, found.best.design), multipliers, prices)


def _direction(row: Expr) -> int:
    """How the room in a row changes as its right-hand side rises."""
    return -1 if row.op in ("ge", "gt") else 1


def _moves_and_curvature(now: TreatyOptimum, sums: Array) -> tuple[Array, Array]:
    """For each sum, the change in what is kept that would bring its gain to zero, and the gain's secant that far."""
    position, market = now.position, now.position.market
    gain = now.keeping_gain(sums)
    moves = _moves(position, position.treaty.split(sums)[1], gain)
    with np.errstate(all="ignore"):
        secant = np.nan_to_num(gain / moves).clip(0, _GREATEST_CURVATURE)
    tangent = market.utility.aversion(position.origin) * (1 + market.reinsurer_loading)
    tangent = tangent or 1 / (sums[-1] or 1.0)  # a utility may be straight just there
    is_still = np.abs(moves) < _SHORTEST_MOVE * market.loss.scale
    return np.where(is_still, gain / tangent, moves), np.where(is_still, tangent, secant)


def _moves(position: Position, kept: Array, gain: Array) -> Array:
    """From what is kept to the retention at which the marginal utility equals the cost of ceding."""
    market = position.market
    costs = gain + position.marginal(kept)
    costs = np.where(np.isfinite(costs), costs, 1 + market.reinsurer_loading)
    solved = np.unique(np.quantile(np.round(costs, 12), np.linspace(0, 1, _TARGETS)))
    wealth = np.array(
        [market.utility.wealth_with_slope(each * position.mean_slope, position.origin) for each in solved]
    )
    reach = 3 * position.book.law.quantile(_REACH_LEVEL) + market.loss.scale
    moves = np.interp(costs, solved, (position.net_premium - wealth).clip(-reach, reach)) - kept
    # Clipping and interpolation must not turn a move against its gain.
    return np.where(moves * gain < 0, np.sign(gain) * np.minimum(np.abs(moves), reach), moves)


def _bins(position: Position) -> Array:
    """Sums from zero to past anything that one more payment could bring, closest in the body of the law."""
    market, law, total = position.market, position.book.law, position.book.total
    low, high = law.quantile(_BELOW_BODY), total.step * (total.first + len(total.lattice))
    body = min(law.quantile(1 - _ABOVE_BODY), high)
    top = 2 * max(high, market.loss.quantile(1 - _RAREST_LOSS), market.usual_sum)
    last_bend = float(position.treaty.breakpoints.max(initial=0))
    if last_bend < 2 * top:
        top = max(top, 1.5 * last_bend)
    stretches = [
        np.linspace(0, low, 40),
        np.linspace(low, body, _BINS),
        np.linspace(body, high, _BINS // 3),
        np.linspace(high, top, 60),
        np.geomspace(top, max(top, min(law.top, _FARTHEST * top)), 40),
    ]
    sums = np.unique(np.concatenate(stretches))
    return sums[np.diff(sums, prepend=-np.inf) > _NARROWEST_BIN * top]


def _binned(position: Position) -> tuple[Array, Array]:
    """The sum on fewer points. Each chance is shared between two of them so that its mean is kept."""
    sums, law = _bins(position), position.book.law
    place = np.interp(law.values, sums, np.arange(len(sums)))
    below = np.minimum(place.astype(int), len(sums) - 2)
    upward = law.probabilities * (place - below)
    return sums, np.bincount(below, law.probabilities - upward, len(sums)) + np.bincount(below + 1, upward, len(sums))


def _reweighted(row: Expr, odds: Expr, loss: Loss, position: Position) -> Expr:
    """The row on the weighted points, corrected so that at the present treaty it has its true value."""
    new: dict[Expr, Expr] = {}
    for node in walk(row):
        built = build(node.op, *(new[arg] for arg in node.args)) if node.args else node
        new[node] = mean(odds * built.args[0]) if is_expectation(node) else built
    error = Valuation(loss, position.treaty).number(excess_of(new[row])) - position.number(excess_of(row))
    left, right = new[row].args
    return build(row.op, left, right + _direction(row) * error)
