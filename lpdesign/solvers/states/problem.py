"""The problem of the best covers on a table of states, and limits on its formulas."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.contracts.checks import check
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.covers import Covers, admissible, valuation_of
from lpdesign.formulas.algebra import derivative
from lpdesign.formulas.expression import COVER, RETAINED, Expr, remembered
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.state_valuation import StateValuation
from lpdesign.formulas.states import States, StateSpace
from lpdesign.formulas.summaries import Summary, summary_of
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.core.intervals import Interval, Intervals
from lpdesign.solvers.core.problem import Problem


@dataclass(frozen=True, eq=False)
class StateProblem(Problem[Contract, StateValuation]):
    """The design is a cover for each treaty. None is negative, and unless they pay on an index, nor is what is kept."""

    noun = "contract"

    space: StateSpace

    def valuation(self, design: Contract, scalars: Mapping[str, float]) -> StateValuation:
        return valuation_of(self.space, design, scalars)

    def breach(self, design: Contract, valuation: StateValuation) -> float:
        return max(check(part, valuation).breach for part in (*self.parts, admissible(self.space)))

    def complexity(self, design: Contract) -> float:
        return design.complexity

    def plain_designs(self) -> Iterator[Contract]:
        space = self.space
        for share in (0.0, 0.5, 1.0):
            each = Contract.line(share * space.loss_per_signal / len(space.covers))
            yield Covers.of(dict.fromkeys(space.covers, each), space.index)


@remembered
def by_payment(expr: Expr, cover: Expr) -> Expr:
    """The derivative by one cover's payment, which adds to `cover` and comes off `retained`."""
    return derivative(expr, {cover: 1.0, COVER: 1.0, RETAINED: -1.0})


def when_unpaid(space: StateSpace, states: States) -> Point:
    """The values of formulas in the states when no cover pays."""
    valuation = valuation_of(space, Contract.line(0.0), {})
    return valuation.at_states(states.x, states.values)


class StateIntervals(Intervals):
    """Limits over all admissible payments, in these states or else in states of every kind."""

    def __init__(self, problem: StateProblem, states: States | None = None) -> None:
        super().__init__(problem.ranges)
        self._space = space = problem.space
        if states is None:
            at = StateValuation(space).at_states
            states = space.with_inner(space.outer(space.reach.nodes(order=2)), [], at, order=1)
        self._states, self._unpaid = states, when_unpaid(space, states)

    @property
    def nodes(self) -> Nodes:
        return self._states

    def of_affine(self, expr: Expr) -> Interval:
        most: Array | float = np.inf if self._space.index else self._states.x
        rates = np.broadcast_arrays(0.0, *(self._unpaid(by_payment(expr, each)) for each in self._space.covers))
        low, high = (self._unpaid(expr) + weighted(end(rates, axis=0), most) for end in (np.min, np.max))
        return (low, high) if expr.per_loss else (self._unpaid(expr), self._unpaid(expr))

    def _compute(self, expr: Expr) -> Interval:
        has_one_law = self._space.reach is self._space.law and not self._space.sets
        if expr.is_summary and not (has_one_law or expr.is_fixed):
            # The summary may be under any of the laws, so the states' own chances say nothing of it.
            return Summary.interval(summary_of(expr), self._states, *self.interval(expr.args[0]))
        return super()._compute(expr)
