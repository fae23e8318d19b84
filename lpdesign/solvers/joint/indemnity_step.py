"""A step of the indemnity: the QP that has the true gain of each payment, and a secant for its curvature."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, Function
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.portfolio import Book
from lpdesign.formulas.expression import COVER, LOSS, Expr, table
from lpdesign.formulas.functions import where
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.joint.treaty_step import solve_roughly
from lpdesign.solvers.one_loss.problem import ContractProblem

# In usual losses: the payments among which the gain's zero is sought, the shortest secant, and the longest move
# that counts towards the stiffness.
_PAYMENTS = np.expm1(np.linspace(0, 12, 3000))
_SHORTEST_SECANT = 1e-3
_LONGEST_MOVE = 1e3
# These keep the QP strictly convex and well scaled.
_LEAST_GAIN = 1e-9
_LEAST_CURVATURE, _GREATEST_CURVATURE = 1e-6, 1e4
_STIFFNESSES = (0.05, 1e4)
# A step whose modelled cost is below this share of a usual loss is rounding, and says nothing of the stiffness.
_NO_STEP = 1e-16
# An indemnity with more kinks is a curve, whose kinks are slight.
_MOST_KINKS = 6


def solve_near(insurance: ContractProblem, objective: Expr, old: Contract) -> Solution[Contract]:
    """Minimise an objective under the conditions on the indemnity, from the knots of the old one and in silence."""
    problem = replace(insurance, objective=objective, deadline=Deadline(insurance.deadline.at))
    return solve_roughly(problem, old.breakpoints)


def first_order_gain(gain: Function, old: Contract) -> Expr:
    """What one insured's change of indemnity gains, to first order."""
    rate = table(lambda x: gain(old(x)))
    # A table hides its kinks from quadrature, so the old indemnity's are named by conditions that change nothing.
    for kink in old.breakpoints[:_MOST_KINKS].tolist():
        rate = where(LOSS <= kink, rate, rate)
    return mean(rate * (COVER - table(old)))


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The objective near a `book`, given the `gain` of one more unit at each size of payment."""

    book: Book
    gain: Function

    @property
    def _scale(self) -> float:
        return self.book.market.loss.scale

    @cached_property
    def _best_payment(self) -> float | None:
        """The payment at which the gain falls to zero, if it does."""
        payments = self._scale * _PAYMENTS
        gains = np.minimum.accumulate(self.gain(payments))
        return float(np.interp(0.0, -gains, payments)) if gains[0] > 0 > gains[-1] else None

    def curvature(self, paid: Array, x: Array) -> Array:
        """The secant of the gain from each payment to its zero, so that one step can go all the way."""
        scale, best = self._scale, self._best_payment
        if best is None:
            return (np.abs(self.gain(paid)) + _LEAST_GAIN) / (2 * x + scale)
        shortest = _SHORTEST_SECANT * scale
        apart = np.where(np.abs(paid - best) < shortest, shortest, paid - best)
        secant = (self.gain(np.array(best)) - self.gain(best + apart)) / apart
        return np.clip(secant, _LEAST_CURVATURE / (x + scale), _GREATEST_CURVATURE / scale)

    def objective(self, stiffness: float) -> Expr:
        """What a step minimises, in usual losses for each insured. `stiffness` multiplies the curvature."""
        old = self.book.insurance
        curvature = table(lambda x: self.curvature(old(x), x))
        cost = stiffness * mean(curvature * (COVER - table(old)) ** 2) / 2
        return (cost - first_order_gain(self.gain, old)) / self._scale

    def stiffness_since(self, earlier: "QuadraticModel") -> float | None:
        """How much stiffer than this model the last step found the objective, as all insureds moved at once."""
        nodes, longest = self.book.nodes, _LONGEST_MOVE * self._scale
        before, after = earlier.book.insurance(nodes.x), self.book.paid
        moved = (after - before).clip(-longest, longest)
        modelled = nodes.weights @ (self.curvature(after, nodes.x) * moved**2)
        found = nodes.weights @ ((earlier.gain(before) - self.gain(after)) * moved)
        if modelled > _NO_STEP * self._scale and found > 0:
            return float(np.clip(found / modelled, *_STIFFNESSES))
        return None
