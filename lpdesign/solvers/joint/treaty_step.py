"""The best treaty for a given book of indemnities, by a few QPs on the law of their sum."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import MET_WITHIN, check, excess_of
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.portfolio import Book, Position
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import ZERO, by_cover, derivative, times
from lpdesign.formulas.expression import RETAINED, Expr, build, table, walk
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.words import mean
from lpdesign.losses.loss import Loss
from lpdesign.solvers import methods
from lpdesign.solvers.convex.assembly import ConvexForm
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.convex.refinement import ConvexMethod
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem, Solution

_BINS = 1200
# Sums too unlikely to matter still get this share of the largest weight, so the treaty is right there too.
_FLOOR = 1e-7
# Below 1, so that moving the whole retention at once is not free in the model.
_FOLLOWING = 0.97


def solve_roughly(problem: Problem, knots: Array) -> Solution:
    """A round or two of the convex method, which is enough for a step that will be repeated."""
    with suppress(NotConvexError, SolverError):
        method = ConvexMethod(ConvexForm(problem, Rules(problem)), knots[:400])
        found = method.run(until=lambda: any(each.is_admissible for each in method.candidates))
        if found is not None:
            return found
    return methods.solve(problem)


@dataclass(frozen=True, eq=False)
class Treaty:
    """A position, with the multiplier of each row on the treaty, in money per unit of its excess."""

    position: Position
    multipliers: Mapping[Expr, float]
    prices: Mapping[Expr, float]

    def charge(self) -> Expr:
        """The formula of the sum and its cession whose mean moves as the rows, times their multipliers, do."""
        point, found = Point({}, self.position.lookup), ZERO
        for row, multiplier in self.multipliers.items():
            for node in (node for node in walk(excess_of(row), into_summaries=False) if node.op == "mean"):
                found += times(multiplier * float(point(derivative(excess_of(row), {node: 1.0}))), node.args[0])
        return found

    def keeping_gain(self, sums: Array) -> Array:
        """What keeping one more unit of each sum would gain, in money."""
        position, point = self.position, self.position.at(sums)
        return (
            1 + position.market.reinsurer_loading + point(by_cover(self.charge())) - position.marginal(point(RETAINED))
        )


class TreatyStep:
    def __init__(self, conditions: Sequence[Expr]) -> None:
        self.conditions = list(conditions)
        self.rows = [
            each
            for each in conditions
            if not each.per_loss and each.ops.isdisjoint(SHAPES) and any(node.is_summary for node in walk(each))
        ]

    def is_met(self, position: Position, within: float = MET_WITHIN) -> bool:
        return all(check(each, position.valuation).breach <= within for each in self.conditions)

    def best(self, book: Book, start: Contract, multipliers: Mapping[Expr, float], precision: float) -> Treaty:
        """Steps are damped until the certainty equivalent does not fall, and end when they gain less than
        `precision`.
        """
        now, damping = Treaty(Position(book, start), multipliers, {}), 1.0
        is_admissible = self.is_met(now.position, 1e-9)
        for _ in range(40):
            new = self._step(now, damping)
            gain = new.position.certainty_equivalent - now.position.certainty_equivalent
            if new.position.fault or (is_admissible and gain < -precision):
                damping *= 5
                if damping > 1e5:
                    break
                continue
            was_admissible, is_admissible = is_admissible, not self.rows or self.is_met(new.position, 1e-9)
            now, is_damped, damping = new, damping > 1, max(1.0, damping / 5)
            if was_admissible and is_admissible and gain <= precision and not is_damped:
                break
        if not is_admissible and not self.is_met(now.position):
            raise InfeasibleError
        return now

    def _step(self, now: Treaty, damping: float) -> Treaty:
        position, market = now.position, now.position.market
        sums, chances = _binned(position)
        kept, gain = position.treaty.split(sums)[1], now.keeping_gain(sums)
        moves = self._moves(now, sums, kept, gain)
        with np.errstate(all="ignore"):
            curvature = np.nan_to_num(gain / moves, posinf=1e200, nan=0.0).clip(0, 1e200)
        usual = market.utility.aversion(position.origin) * (1 + market.reinsurer_loading) or 1 / (sums[-1] or 1.0)
        is_still = np.abs(moves) < 1e-7 * market.loss.scale
        curvature = np.where(is_still, usual, curvature)
        moves = np.where(is_still, gain / usual, moves)
        weights = chances * curvature
        weights += _FLOOR * (weights.max() or 1.0)
        total, old = float(weights.sum()), position.treaty
        loss = Loss("the sum of the indemnities", sums, weights / total)

        def along(values: Array) -> Expr:
            return table(lambda x: np.interp(x, sums, values))

        change, odds = RETAINED - table(lambda x: old.split(x)[1]), along(chances * total / weights)
        objective = damping * mean((change - _FOLLOWING * mean(change)) ** 2) / 2 - mean(along(moves) * change)
        conditions = {each: each for each in self.conditions}
        for row in self.rows:
            conditions[row] = _reweighted(row, odds, loss, position)
            # The gain already holds the last multiplier, so the matrix form finds the whole of the new one.
            rate = position.at(sums)(by_cover(replace(now, multipliers={row: now.multipliers.get(row, 0.0)}).charge()))
            objective += mean(along(chances / weights * rate) * change)
        found = solve_roughly(Problem(loss, objective, tuple(conditions.values())), old.breakpoints)
        prices = {old: -found.prices[new] * total for old, new in conditions.items() if new in found.prices}
        multipliers = {row: prices.get(row, 0.0) * (-1 if row.op in ("ge", "gt") else 1) for row in self.rows}
        return Treaty(Position(position.book, found.best.contract), multipliers, prices)

    @staticmethod
    def _moves(now: Treaty, sums: Array, kept: Array, gain: Array) -> Array:
        """For each sum, the change in what is kept that would bring its gain to zero."""
        position = now.position
        wanted = gain + position.marginal(kept)
        wanted = np.where(np.isfinite(wanted), wanted, 1 + position.market.reinsurer_loading)
        trial = np.unique(np.quantile(np.round(wanted, 12), np.linspace(0, 1, 9)))
        wealth = [
            position.market.utility.wealth_with_slope(each * position.mean_slope, position.origin) for each in trial
        ]
        reach = 3 * float(position.book.law.quantile(0.999)) + position.market.loss.scale
        targets = np.interp(wanted, trial, (position.net_premium - np.array(wealth)).clip(-reach, reach))
        moves = targets - kept
        return np.where(moves * gain < 0, np.sign(gain) * np.minimum(np.abs(moves), reach), moves)


def _binned(position: Position) -> tuple[Array, Array]:
    """The sum on fewer points, from zero to past anything that one more payment could bring."""
    book, law = position.book, position.book.law
    low, high = law.quantile(1e-12), position.book.total.step * (book.total.first + len(book.total.lattice))
    body = min(law.quantile(1 - 1e-7), high)
    top = 2 * max(high, position.market.loss.quantile(1 - 1e-6), position.market.insureds * position.market.loss.scale)
    top = (
        max(top, 1.5 * float(position.treaty.breakpoints.max(initial=0)))
        if position.treaty.breakpoints.max(initial=0) < 2 * top
        else top
    )
    pieces = [
        np.linspace(0, low, 40),
        np.linspace(low, body, _BINS),
        np.linspace(body, high, _BINS // 3),
        np.linspace(high, top, 60),
    ]
    far = np.geomspace(top, max(top, min(law.top, 1e4 * top)), 40)
    sums = np.unique(np.concatenate([*pieces, far]))
    sums = sums[np.diff(sums, prepend=-np.inf) > 1e-7 * top]
    place = np.interp(law.values, sums, np.arange(len(sums)))
    below = np.minimum(place.astype(int), len(sums) - 2)
    upward = law.probabilities * (place - below)
    return sums, np.bincount(below, law.probabilities - upward, len(sums)) + np.bincount(below + 1, upward, len(sums))


def _reweighted(row: Expr, odds: Expr, loss: Loss, position: Position) -> Expr:
    """The row on the weighted points, corrected so that at the present treaty it has its true value."""
    new: dict[Expr, Expr] = {}
    for node in walk(row):
        built = build(node.op, *(new[arg] for arg in node.args)) if node.args else node
        new[node] = mean(odds * built.args[0]) if node.op == "mean" else built
    error = Valuation(loss, position.treaty).number(excess_of(new[row])) - float(
        Point({}, position.lookup)(excess_of(row))
    )
    left, right = new[row].args
    return build(row.op, left, right + (-error if row.op in ("ge", "gt") else error))
