"""Column generation: solve a small master, value it on all the years, and refine it until the gap closes.

It stops at `GAP_SOUGHT`; or when a round refines nothing, or `_IDLE_ROUNDS` rounds fail to halve the gap.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.treaties import Design
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.problem import yardstick_of
from lpdesign.solvers.core.solution import Candidate, Solution
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm
from lpdesign.solvers.programme.master.approximation import OuterApproximation
from lpdesign.solvers.programme.master.columns import AllColumns, BandColumns
from lpdesign.solvers.programme.master.reading import candidate_of, first_trial, oversteps, reduced_costs
from lpdesign.solvers.programme.master.restricted import AffineBound, Iterate
from lpdesign.tolerances import GAP_SOUGHT, MET_WITHIN, ROUNDING

_IDLE_ROUNDS = 40
# A trial is taken to meet the rows if it misses by this much, which leaves room within the ledger's check.
_MET = MET_WITHIN / 100
# A band is split if that promises this share of what the master could still gain.
_WORTHWHILE = 1e-3
_METHOD = "column generation"


class ColumnGeneration:
    """It keeps its bands, groups and tangents from one run to the next, as branching needs.

    A box holds the least and the greatest value of each scalar, in two rows. `box` is the widest.
    """

    def __init__(
        self, form: YearlyForm, start: Candidate[Design] | None = None, edges: Mapping[str, Array] | None = None
    ) -> None:
        self.form, self.problem = form, form.formulation.problem
        self.box = np.reshape([(node.low, node.high) for node in form.scalars], (-1, 2)).T.astype(float)
        self._last_defined = first_trial(form, self.box, start)
        self.outer = OuterApproximation(form, AllColumns(form.formulation, edges or {}), self._last_defined)
        self._first_size = form.size_of(form.objective, self._last_defined)
        self._least = form.intervals.of(form.formulation.objective)[0]

    def solution(self, box: Array | None = None) -> Solution[Design]:
        """The optimum over all contracts, valued by the ledger. Raises if there is none."""
        solution = self.run(self.box if box is None else box)[1]
        if not solution.best.is_admissible:
            self.problem.refuse_if_settled_terms_fail(solution.best)
            failing = "keeps the objective finite" if solution.best.objective == np.inf else "meets the constraints"
            raise SolverError(f"No programme was found that {failing}, though one may exist.")
        return solution

    def run(self, box: Array, cutoff: float = np.inf) -> tuple[Iterate, Solution[Design]]:
        """Refine until the gap closes, or the bound passes `cutoff`. The design need not be admissible."""
        best, best_merit = None, (np.inf, np.inf)
        bound, highest, gaps = self._least, -np.inf, []
        prices, costs = dict[Expr, float](), dict[str, float]()
        while True:
            iterate = self._feasible_iterate(box)
            lagrangian, least = self._best_bound(iterate, box)
            bound = max(bound, least)
            # The best design may come early, when the multipliers are still far off. So they are chosen apart.
            if least >= highest:
                highest, prices, costs = least, self.outer.prices(), reduced_costs(self.form, lagrangian)
            merit = max(self.outer.breach(iterate), _MET), float(iterate.trial.trace.values[self.form.objective])
            if best is None or merit <= best_merit:
                best, best_merit = iterate, merit
            breach, objective = best_merit
            gaps.append(self._gap(best, breach, objective - bound))
            self.problem.report(f"round {len(gaps)}", objective, bound)
            is_done = gaps[-1] <= GAP_SOUGHT or bound >= cutoff
            if is_done or _has_stalled(gaps) or self.problem.deadline.must_stop(has_answer=breach <= MET_WITHIN):
                break
            if not self._refined(iterate, lagrangian, abs(iterate.optimum.value - least)):
                break
        return best, Solution(self.candidate(best), bound, _METHOD, prices, costs)

    def candidate(self, iterate: Iterate) -> Candidate[Design]:
        """A master's solution, read as a design and valued by the ledger."""
        return candidate_of(self.form, self.outer.columns, iterate)

    def _gap(self, best: Iterate, breach: float, distance: float) -> float:
        """The relative gap. Until there is one, 1 plus the breach, so that a falling breach counts as progress."""
        if breach > _MET or not np.isfinite(distance):
            return breach + 1
        objective = float(best.trial.trace.values[self.form.objective])
        size = self.form.size_of(self.form.objective, best.trial)
        if size <= ROUNDING * self._first_size:
            # The terms have all vanished, as a variance does under full cover. Only the ledger's rule can judge that.
            return self.problem.relative(abs(distance), self.candidate(best))
        return abs(distance) / yardstick_of(objective, size)

    def _best_bound(self, iterate: Iterate, box: Array) -> tuple[AffineBound, float]:
        bounds = [(each, np.fmax(each.least(box), -np.inf)) for each in self.outer.lagrangians(iterate)]
        return max(bounds, key=lambda pair: pair[1])

    def _refined(self, iterate: Iterate, lagrangian: AffineBound, promise: float) -> bool:
        changes = [self.outer.refine(iterate)]
        for columns, costs in lagrangian.thin.items():
            if isinstance(columns, BandColumns):
                changes.append(columns.split(costs, _WORTHWHILE * promise))
            else:
                changes.append(self.outer.split_free(costs))
        return any(changes)

    def _feasible_iterate(self, box: Array) -> Iterate:
        """A master's solution. Where there is none, the worst breach is minimised until there is, or cannot be."""
        breaches: list[float] = []
        allowed = 0.0
        while True:
            try:
                return self.iterate(box, allowed)
            except NoFeasiblePointError:
                iterate = self._least_breach(box)
            lagrangian, least = self._best_bound(iterate, box)
            breaches.append(iterate.optimum.value)
            proven = least / max(lagrangian.eased, 1.0)
            if proven > MET_WITHIN:
                raise InfeasibleError(breach=proven)
            is_refined = self._refined(iterate, lagrangian, abs(breaches[-1] - least))
            if breaches[-1] < MET_WITHIN / 2 and not allowed:
                allowed = breaches[-1] + _MET / 2
            elif not is_refined or _has_stalled(breaches) or self.problem.deadline.must_stop(has_answer=False):
                raise SolverError("No programme was found that meets the constraints, though one may just exist.")

    def _least_breach(self, box: Array) -> Iterate:
        try:
            return self.iterate(box, None)
        except NoFeasiblePointError:  # what is not eased are the ranges of shares, and the room that they must share
            raise InfeasibleError from None

    def iterate(self, box: Array, breach: float | None = 0.0, most_nodes: int = 0) -> Iterate:
        """One master. A trial that oversteps the domain of some term is drawn back towards the last one."""
        iterate = self.outer.solved(box, breach, most_nodes)
        trial, last = iterate.trial, self._last_defined
        while oversteps(trial, last):
            paid = {word: (own + last.paid[word]) / 2 for word, own in trial.paid.items()}
            trial = self.form.valued((trial.scalars + last.scalars) / 2, paid)
        self._last_defined = trial
        return replace(iterate, trial=trial, is_drawn_back=trial is not iterate.trial)


def _has_stalled(gaps: list[float]) -> bool:
    return len(gaps) > _IDLE_ROUNDS and min(gaps) > min(gaps[:-_IDLE_ROUNDS]) / 2
