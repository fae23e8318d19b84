"""The search over scalars where every trial is convex, as with an adjustment coefficient or an entropic VaR.

The scan and the descent rank trials on one coarse mesh. A valley is then finished with very few full solves. If its
bottom lies where the constraints can only just be met, Newton's method finds that edge. Otherwise the trial at the
bottom is solved, and its neighbours are compared on that solution's knots, where the mesh's errors cancel.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import check
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import scalar
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS, Loss
from lpdesign.losses.views import laws_in
from lpdesign.solvers.core.solution import Candidate, Solution
from lpdesign.solvers.one_loss.convex.assembly import Step
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.search.convex_trials import estimated, exact_form, on_one_mesh
from lpdesign.solvers.one_loss.search.descent import FINEST_STEP, NOWHERE, Position, Rank, descend, is_bottom
from lpdesign.solvers.one_loss.search.linearised import (
    Box,
    Scalars,
    linearised,
    pivoted,
    scalars_in,
    solved_for,
    step_in,
)
from lpdesign.solvers.one_loss.search.scalars import ROUGH_STEP, SLACK, ScalarSearch
from lpdesign.solvers.one_loss.search.trials import Trials

# The rough descent leaves an edge within this distance, which is also as far as one of Newton's steps may go.
_NEAR_EDGE = 4 * ROUGH_STEP
_COARSE_STEPS, _MOST_FULL_SOLVES = 3, 4
# Newton's error is taken as this multiple of the square of its last relative step, which must be no longer than this.
_ERROR_PER_SQUARE, _LAST_STEP = 4.0, 3e-4
# Beside each of a few breakpoints, knots at these ratios let it move as the scalars do.
_BESIDE, _FEW_BREAKPOINTS = 1 + np.outer([-1, 1], np.geomspace(1e-4, 3e-2, 6)).ravel(), 8


class ConvexTrials(Trials):
    """Trials that are estimated by one solve on one mesh. `steps` holds those solutions."""

    def __init__(self, problem: ContractProblem, solve: SolveContract, names: Sequence[str]) -> None:
        super().__init__(problem, solve, names=names)
        self.steps: dict[Position, Step | None] = {}

    def on_knots(self, knots: Array, seen: list[Rank], position: Position) -> Rank:
        """The trial's rank on a finer mesh, which is also added to those `seen`."""
        is_over = self.problem.deadline.is_over
        seen.append(NOWHERE if is_over else self.ranked(partial(self._estimate, knots=knots), position))
        return seen[-1]

    def _estimate(self, position: Position, knots: Array = NO_POINTS) -> Rank:
        form = exact_form(self.fixed(position))
        if form is None:
            # A term may be convex for some values of a scalar only.
            return self.solve(position)
        found = estimated(form, knots)
        self.steps[position] = found.step
        return found.rank


class ConvexSearch(ScalarSearch):
    """`names` are the scalars to search. The trials choose the others."""

    _trials: ConvexTrials

    def __init__(self, problem: ContractProblem, solve: SolveContract, names: Sequence[str]) -> None:
        super().__init__(ConvexTrials(problem, solve, names))
        self._solve = solve

    def _finish(self, bottom: Position) -> None:
        trials = self._trials
        infeasible = [each for each, rank in trials.estimated.items() if not rank.is_feasible]
        is_near_edge = any(np.abs(np.subtract(each, bottom)).max() <= _NEAR_EDGE for each in infeasible)
        if is_near_edge and trials.ranked(self._along_edge, bottom).is_feasible:
            return
        level = trials.estimate(bottom).objective
        if not np.isfinite(level) or not is_bottom(trials.estimate, bottom, level, SLACK * abs(level) / 10):
            bottom = descend(trials.estimate, bottom, ROUGH_STEP, FINEST_STEP, flat=SLACK)
        if not self._by_neighbours(bottom):
            self._has_stalled = True

    def _by_neighbours(self, position: Position) -> bool:
        """Solve the trial, and descend on its knots until no neighbour is lower. Says whether that came about."""
        trials = self._trials
        for _ in range(_MOST_FULL_SOLVES):
            if not trials.solve(position).is_feasible:
                return False
            best = trials.solutions[position].best
            seen: list[Rank] = []
            rank = cache(partial(trials.on_knots, _knots_for(best), seen))
            here = rank(position)
            if not here.is_feasible:
                return False
            if is_bottom(rank, position, here.objective, SLACK * self.problem.yardstick(best)):
                # A mesh on which a neighbour has no contract does not show that there is none.
                return all(each.is_feasible for each in seen)
            position = descend(rank, position, ROUGH_STEP / 5, FINEST_STEP, flat=SLACK)
        return False

    def _along_edge(self, position: Position) -> Rank:
        """Newton's steps on the coarse mesh, and then in full. The result is kept if they come to rest."""
        trials, step = self._trials, self._trials.steps.get(position)
        if step is None:
            return NOWHERE
        contract = step.contract
        scalars = self._moved(self.problem.completed(trials.scalars_at(position)), step.scalars)
        has_views = len(laws_in(self.problem.loss)) > 1  # a mesh's nodes have the weights of their mixture only
        for count in range(_COARSE_STEPS + _MOST_FULL_SOLVES):
            # A mesh's contract may be of no use in the far tail, so its rates are taken on the mesh's own nodes.
            law = self.problem.loss if step is None or has_views else _law_of(step)
            model = linearised(self.problem, contract, scalars, self._box(scalars), law)
            form = None if model is None else exact_form(model)
            if model is None or form is None:
                return NOWHERE
            if count < _COARSE_STEPS and not self.problem.deadline.is_over:
                step = on_one_mesh(form)
                contract, scalars = step.contract, self._moved(scalars, step.scalars)
                continue
            found, best = self._in_full(model, scalars)
            length = max(_relative_change(scalars[name], best.scalars[name]) for name in trials.axes)
            if length <= _LAST_STEP or self.problem.deadline.is_over:
                return self._keep(found, best, _ERROR_PER_SQUARE * length**2)
            step, contract, scalars = None, best.design, best.scalars
        return NOWHERE

    def _in_full(self, model: ContractProblem, scalars: Scalars) -> tuple[Solution[Contract], Candidate[Contract]]:
        """The linearised problem's solution with the original's prices, and its contract at the scalars it leads to."""
        problem, name = self.problem, next(iter(self._trials.axes))
        pivot = pivoted(model, scalar(step_in(name))) if len(self._trials.axes) == 1 else None
        solved = pivot.problem if pivot else model
        found = self._solve(solved)
        prices = problem.prices_from(found, solved)
        best = problem.judge(found.best.design, self._moved(scalars, found.best.scalars))
        if pivot:
            prices[problem.parts[pivot.row]] = pivot.price
            best = solved_for(problem, best, problem.parts[pivot.row], name)
        return replace(found, prices=prices), self._held(best)

    def _box(self, scalars: Scalars) -> Box:
        """The values that one step may reach."""
        places = ((name, axis, axis.position_of(scalars[name])) for name, axis in self._trials.axes.items())
        return {name: (axis.at(at - _NEAR_EDGE), axis.at(at + _NEAR_EDGE)) for name, axis, at in places}

    def _moved(self, scalars: Scalars, found: Scalars) -> Scalars:
        """The scalars after a solve, which gives steps in those that are searched and values for the others."""
        return {
            name: float(np.clip(found.get(name, scalars[name]) + found.get(step_in(name), 0.0), *ends))
            for name, ends in self.problem.ranges.items()
        }

    def _held(self, candidate: Candidate[Contract]) -> Candidate[Contract]:
        """The candidate with a searched scalar moved back from each row that Newton's error has broken."""
        for part in self.problem.parts:
            names = [name for name in scalars_in(part) if name in self._trials.axes]
            valuation = Valuation(self.problem.loss, candidate.design, candidate.scalars)
            if names and check(part, valuation).breach:
                moved = solved_for(self.problem, candidate, part, names[0])
                candidate = min(candidate, moved, key=lambda each: each.breach)
        return candidate

    def _keep(self, found: Solution[Contract], best: Candidate[Contract], error: float) -> Rank:
        """Keep the linearised problem's solution. Its bound allows for its miss, and for Newton's relative error."""
        if not best.is_admissible:
            return NOWHERE
        self._polished.append((best, dict(found.prices)))
        bound = found.bound - max(abs(best.objective - found.best.objective), error * self.problem.yardstick(best))
        self._trials.solutions[self._trials.position_of(best)] = replace(found, best=best, bound=bound, prices={})
        return Rank(0.0, best.objective)


def _law_of(step: Step) -> Loss:
    amounts, places = np.unique(step.mesh.nodes.x, return_inverse=True)
    return Loss("the nodes of a mesh", amounts, np.bincount(places, step.mesh.nodes.weights))


def _relative_change(before: float, after: float) -> float:
    return abs(after - before) / (max(abs(before), abs(after)) or 1.0)


def _knots_for(best: Candidate[Contract]) -> Array:
    points = best.design.breakpoints
    return np.append(points, np.outer(points, _BESIDE)) if len(points) <= _FEW_BREAKPOINTS else points
