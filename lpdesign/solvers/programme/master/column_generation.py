"""The convex method for programmes: solve a small master, value it on all the years, and refine until the gap closes.

It stops at `GAP_SOUGHT`; or when a round refines nothing, or `_PATIENCE` rounds fail to halve the gap.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.treaties import Design
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.problem import yardstick_of
from lpdesign.solvers.core.solution import Candidate, Solution
from lpdesign.solvers.programme.formulation.convex_form import Choices, YearlyForm
from lpdesign.solvers.programme.master.approximation import OuterApproximation, Step
from lpdesign.solvers.programme.master.bands import Bands
from lpdesign.solvers.programme.master.reading import candidate_of, first_trial, is_defined, reduced_costs
from lpdesign.solvers.programme.master.restricted import Lagrangian
from lpdesign.text import figure
from lpdesign.tolerances import GAP_SOUGHT, MET_WITHIN

_PATIENCE = 40
# A trial is taken to meet the rows if it misses by this much, which leaves room within the ledger's check.
_MET = MET_WITHIN / 100
# A band is split if that promises this share of the gap, or of the aim once the gap is below it.
_WORTHWHILE = 1e-3
_METHOD = "column generation on bands of thin layers"


@dataclass(frozen=True, eq=False)
class Reached:
    """Where generation stopped: the best choices, a bound, and what the multipliers say."""

    choices: Choices
    objective: float
    breach: float
    solution: Solution

    def is_better_than(self, other: "Reached") -> bool:
        """Of trials that meet the rows the one with the lower objective is better, and else the one nearer to it."""
        return (max(self.breach, _MET), self.objective) < (max(other.breach, _MET), other.objective)


class ColumnGeneration:
    """It keeps its bands, groups and tangents from one run to the next, as branching and searches need."""

    def __init__(self, form: YearlyForm, start: Candidate | None = None) -> None:
        self.form, self.problem = form, form.formulation.problem
        self._last_defined = first_trial(form, start)
        self.outer = OuterApproximation(form, self._last_defined)
        self._size = 0.0
        self._least = form.intervals.of(form.formulation.objective)[0]

    def box(self, fixed: Mapping[Expr, float]) -> tuple[Array, Array]:
        """The least and the greatest value of each scalar, with some of them fixed."""
        low, high = np.reshape([(node.low, node.high) for node in self.form.scalars], (-1, 2)).T.astype(float)
        for word, value in fixed.items():
            low[self.form.positions[word.value]] = high[self.form.positions[word.value]] = value
        return low, high

    def solution(self, fixed: Mapping[Expr, float] | None = None) -> Solution:
        """The optimum over all contracts, valued by the ledger. Raises if there is none."""
        solution = self.judged(self.run(fixed or {}))
        if not solution.best.is_admissible:
            self.problem.refuse_if_settled_terms_fail(solution.best)
            failing = "keeps the objective finite" if solution.best.objective == np.inf else "meets the constraints"
            raise SolverError(f"No programme was found that {failing}, though one may exist.")
        return solution

    def judged(self, reached: Reached) -> Solution:
        """What a run reached, with its choices read as a design and valued by the ledger."""
        return replace(reached.solution, best=candidate_of(self.form, reached.choices, reached.objective))

    def run(self, fixed: Mapping[Expr, float], cutoff: float = np.inf, splits: bool = True) -> Reached:
        """Refine until the gap closes, or the bound passes `cutoff`. Without `splits` the bands stay as they are."""
        low, high = self.box(fixed)
        best: Reached | None = None
        bound, gaps, last_value = self._least, [], np.inf
        priced: list[tuple[float, Solution]] = []
        while True:
            step = self._feasible_step(low, high, splits)
            lagrangian, least = self._best_bound(step, low, high, splits)
            bound = max(bound, least) if splits else _least_on_fixed_bands(step, last_value)
            last_value = step.optimum.value
            reached = self._reached(step, lagrangian)
            priced.append((np.nan_to_num(least, nan=-np.inf), reached.solution))
            if best is None or not best.is_better_than(reached):
                best = reached
                self._size = self.form.size_of(self.form.objective, step.trial)
            gaps.append(self._gap(best, bound))
            self.problem.deadline.report(
                f"round {len(gaps)}: objective {figure(best.objective)}, bound {figure(bound)}"
            )
            is_done = gaps[-1] <= GAP_SOUGHT or bound >= cutoff
            if is_done or _has_stalled(gaps) or self._is_out_of_time(best):
                break
            if not self._refined(step, lagrangian, splits, abs(step.optimum.value - least)):
                break
        # The best choices may have come early, when the multipliers were still far off.
        _, solution = max(reversed(priced), key=lambda pair: pair[0])
        return replace(best, solution=replace(solution, best=best.solution.best, bound=bound))

    def _gap(self, best: Reached, bound: float) -> float:
        """The relative gap. Until there is one, 1 plus the breach, so that a falling breach counts as progress."""
        distance = abs(best.objective - bound)
        if best.breach <= _MET and np.isfinite(distance):
            return distance / yardstick_of(best.objective, self._size)
        return best.breach + 1

    def _is_out_of_time(self, best: Reached) -> bool:
        return self.problem.deadline.must_stop(has_answer=best.breach <= MET_WITHIN)

    def _best_bound(self, step: Step, low: Array, high: Array, splits: bool) -> tuple[Lagrangian, float]:
        bounds = [(each, each.least(low, high)) for each in self.outer.lagrangians(step, prices_bands=splits)]
        return max(bounds, key=lambda pair: np.nan_to_num(pair[1], nan=-np.inf))

    def _reached(self, step: Step, lagrangian: Lagrangian) -> Reached:
        objective, breach = float(step.trial.trace.values[self.form.objective]), self.outer.breach(step)
        unread: Candidate[Design] = Candidate({}, {}, objective, breach)
        costs = reduced_costs(self.form, lagrangian)
        solution = Solution(unread, -np.inf, _METHOD, self.outer.prices(), costs, convex=self.problem)
        return Reached(step.choices, objective, breach, solution)

    def _refined(self, step: Step, lagrangian: Lagrangian, splits: bool, promise: float) -> bool:
        changes = [self.outer.refine(step)]
        for columns, costs in lagrangian.thin.items():
            if not isinstance(columns, Bands):
                changes.append(self.outer.split_free(costs))
            elif splits:
                changes.append(columns.split(costs, _WORTHWHILE * promise))
        return any(changes)

    def _feasible_step(self, low: Array, high: Array, splits: bool) -> Step:
        """A master's solution. Where there is none, the worst breach is minimised until there is, or cannot be."""
        breaches: list[float] = []
        allowed = 0.0
        while True:
            try:
                return self.step(low, high, allowed)
            except NoFeasiblePointError:
                step = self._least_breach(low, high)
            lagrangian, least = self._best_bound(step, low, high, splits)
            breaches.append(step.optimum.value)
            proven = least / max(lagrangian.eased, 1.0) if splits else breaches[-1]
            if proven > MET_WITHIN:
                raise InfeasibleError(breach=proven)
            is_refined = self._refined(step, lagrangian, splits, abs(breaches[-1] - least))
            if breaches[-1] < MET_WITHIN / 2 and not allowed:
                allowed = breaches[-1] + _MET / 2
            elif not is_refined or _has_stalled(breaches) or self.problem.deadline.must_stop(has_answer=False):
                raise SolverError("No programme was found that meets the constraints, though one may just exist.")

    def _least_breach(self, low: Array, high: Array) -> Step:
        try:
            return self.step(low, high, None)
        except NoFeasiblePointError:  # what is not eased are the ranges of shares, and the room that they must share
            raise InfeasibleError from None

    def step(self, low: Array, high: Array, breach: float | None = 0.0, is_integer: bool = False) -> Step:
        """One master. A trial at which some term is undefined is drawn back towards the last that had none."""
        step = self.outer.step(low, high, breach, is_integer, self.problem.deadline.seconds_left)
        trial, last = step.trial, self._last_defined
        while not is_defined(trial):
            paid = {columns: (own + last.paid[columns]) / 2 for columns, own in trial.paid.items()}
            trial = self.form.valued((trial.scalars + last.scalars) / 2, paid)
        self._last_defined = trial
        return replace(step, trial=trial, is_drawn_back=trial is not step.trial)


def _least_on_fixed_bands(step: Step, last_value: float) -> float:
    """The master's own optimum. Curvature holds that near the last trial, so then it counts only once it stays put."""
    value = step.optimum.value
    return value if step.optimum.kind == "LP" else value - abs(value - last_value)


def _has_stalled(gaps: list[float]) -> bool:
    return len(gaps) > _PATIENCE and min(gaps) > min(gaps[:-_PATIENCE]) / 2
