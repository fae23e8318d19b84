"""A search over the few scalars in which a problem is not convex. Each trial solves for the contract.

The whole range is scanned, ends included, and the lowest valleys are followed down. Nothing proves that no narrow
valley lies between two trials, so the bound is called numerical.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, LpDesignError, SolverError, UndefinedError, UnsupportedError
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.summaries import is_probability
from lpdesign.solvers.core.solution import Candidate, Solution, simplest
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.descent import FINEST_STEP, NOWHERE, Position, Rank, Ranking, descend, is_bottom
from lpdesign.solvers.one_loss.search.trials import Trials
from lpdesign.text import listing, shortened
from lpdesign.tolerances import OPTIMAL_WITHIN

_VALLEYS = 3
# Estimates place a bottom only to about this step, and a finer descent starts with a little more.
ROUGH_STEP, _FINE_REACH = 5e-3, 8e-3
# Estimates err by less than this share, so a valley that is higher by more cannot hold the optimum.
ESTIMATE_ERROR = 0.01
# An estimated breach below this may be the mesh's own.
_SLIGHT_BREACH = 1e-4
# A step counts as going lower if it gains more than this share, a tenth of the gap that is called optimal.
SLACK = OPTIMAL_WITHIN / 10
# A descent stops where trials differ by no more than their own gaps, taken to lie between these.
_FLATTEST, _LEAST_FLAT = 2e-9, 3e-7
# Trials this near to a bottom lie in its valley.
_SAME_VALLEY = 0.03
# A draft only gives polishing its shape, for which this gap is enough. Polishing needs a density of some weight.
_DRAFT_GAP, _LEAST_DENSITY = 3e-3, 0.01
# Trials within this share of the best all count towards the bound.
_RIVAL = 1e-3


@dataclass(frozen=True)
class Floor:
    """A level below which no trial lies, however ragged whole atoms make them; and where it is reached, if known."""

    level: float
    position: Position | None = None


class ScalarSearch:
    """One search through these trials."""

    def __init__(self, trials: Trials) -> None:
        self.problem = trials.problem
        self._trials = trials
        self._bottoms: list[Position] = []  # of the valleys that may hold the optimum
        self._polished: list[tuple[Candidate[Contract], dict[Expr, float]]] = []
        self._has_stalled = False

    def run(self) -> Solution[Contract]:
        """Scan, descend on estimates, and finish each valley that may be the lowest.

        A valley is finished when no step from its polished contract goes lower, when that contract is on the floor,
        or when the descent can tell no finer steps apart.
        """
        trials = self._trials
        bottoms = self.rough_bottoms()
        lowest = min(map(trials.estimate, bottoms), default=NOWHERE)
        within_error = Rank(0.0, lowest.objective + ESTIMATE_ERROR * abs(lowest.objective))
        self._bottoms = [each for each in bottoms if trials.estimate(each) <= within_error]
        for bottom in bottoms:
            is_last_hope = not trials.solutions and trials.estimate(bottom).breach <= _SLIGHT_BREACH
            if bottom in self._bottoms or is_last_hope:
                self._finish(bottom)
        if not trials.solutions:
            raise self._failure(lowest)
        return self._solution()

    def rough_bottoms(self) -> list[Position]:
        """The bottoms of the scan's lowest valleys, by estimates, the lowest first."""
        estimate = self._trials.estimate
        counts = [len(axis.values) for axis in self._trials.axes.values()]
        scan = {index: tuple((np.array(index) / np.subtract(counts, 1)).tolist()) for index in np.ndindex(*counts)}
        ranks = {index: estimate(position) for index, position in scan.items()}
        valleys = sorted((index for index in ranks if _is_valley(index, ranks)), key=ranks.__getitem__)
        reach = 1 / (max(counts, default=2) - 1)
        bottoms = [descend(estimate, scan[index], reach, min(ROUGH_STEP, reach / 14)) for index in valleys[:_VALLEYS]]
        bottoms = sorted(dict.fromkeys(bottoms), key=estimate)
        if bottoms and not estimate(bottoms[0]).is_feasible:
            # The feasible scalars may be a sliver, which only a full descent on the breach will find.
            return [descend(estimate, bottoms[0], ROUGH_STEP, 10 * FINEST_STEP)]
        return bottoms

    def _finish(self, bottom: Position) -> None:
        """Reach the valley's true bottom by the cheapest means that can be seen to have worked."""
        trials = self._trials
        if not trials.axes or self.problem.deadline.is_over:
            trials.solve(bottom)
            return
        if trials.ranked(self._by_bounds, bottom).is_feasible or self._by_polishing(bottom):
            return
        near = [each for each in trials.solved if np.abs(np.subtract(each, bottom)).max() < _SAME_VALLEY]
        curves = [each for each in trials.solutions.values() if each.best.design.tolerance]
        noise = max((self.problem.relative(each.gap, each.best) for each in curves), default=0.0)
        flat = min(max(noise, _FLATTEST), _LEAST_FLAT)
        bottom = descend(trials.solve, min(near, key=trials.solve, default=bottom), _FINE_REACH, FINEST_STEP, flat)
        # A bracket closes on one scalar, but a simplex can stall.
        if len(bottom) > 1 and not self._by_polishing(bottom) and self._floor.position is None:
            self._has_stalled = True

    def _by_bounds(self, position: Position) -> Rank:
        """Polish a draft, and keep it if bounds alone show that nothing at or beside its scalars is better."""
        trials = self._trials
        method = trials.method(position)
        if method is None or self.problem.loss.density_weight < _LEAST_DENSITY:
            return NOWHERE
        draft = method.run(enough=_DRAFT_GAP)
        polished, prices = self._polish(replace(draft.best, scalars=trials.scalars_at(position)))
        bounds = [polished.objective]

        def bound_at(probe: Position) -> Rank:
            try:
                beside = trials.method(probe)
                bounds.append(beside.bound_near(polished.design.breakpoints) if beside else -np.inf)
            except (InfeasibleError, UndefinedError):
                # No contract has these scalars, so nothing lower lies there.
                return Rank(0.0, np.inf)
            return Rank(0.0, bounds[-1])

        if not self._is_bottom(cache(bound_at), polished, is_stationary=bool(prices)):
            return NOWHERE
        trials.solutions[position] = replace(draft, best=polished, bound=min(bounds))
        return Rank(0.0, polished.objective)

    def _by_polishing(self, position: Position) -> bool:
        """Polish the trial's solution, and say whether the result is the bottom."""
        if not self._trials.solve(position).is_feasible:
            return False
        polished, prices = self._polish(self._trials.solutions[position].best)
        if self._is_on_floor() or (self.problem.is_relaxation and self._floor.position is not None):
            return True
        return self._is_bottom(self._trials.solve, polished, is_stationary=bool(prices))

    def _polish(self, start: Candidate[Contract]) -> tuple[Candidate[Contract], dict[Expr, float]]:
        """Move the contract and the scalars together to a local optimum, which has prices if it is stationary."""
        self._polished.append(Recovery(self.problem, Rules(self.problem)).polish(start))
        return self._polished[-1]

    def _is_bottom(self, rank: Ranking, polished: Candidate[Contract], is_stationary: bool) -> bool:
        """Whether no trial at or beside the polished contract's scalars ranks below it."""
        seen: list[Rank] = []

        def probe(position: Position) -> Rank:
            # Once time is up no bound is claimed, so nothing more is probed.
            seen.append(Rank(0.0, polished.objective) if self.problem.deadline.is_over else rank(position))
            return seen[-1]

        here = self._trials.position_of(polished)
        slack = SLACK * self.problem.yardstick(polished)
        own = probe(here)
        if not own.is_feasible or own.objective < polished.objective - slack:
            return False
        # An infeasible neighbour means an edge, which only a polish that worked can have reached.
        return is_bottom(probe, here, polished.objective, slack) and (is_stationary or max(seen) < Rank(0.0, np.inf))

    def _best(self) -> Candidate[Contract] | None:
        solved = (each.best for each in self._trials.solutions.values())
        return simplest([*solved, *(each for each, _ in self._polished)])

    def _is_on_floor(self) -> bool:
        """Whether whole atoms already do as well as divided ones, so that the ragged search can be spared."""
        level, best = self._floor.level, self._best()
        if best is None or not np.isfinite(level):
            return False
        return self.problem.relative(best.objective - level, best) <= OPTIMAL_WITHIN / 2

    @cached_property
    def _floor(self) -> Floor:
        """The least objective if atoms may be divided: infinite if no floor is needed, minus that if none is found."""
        trials, problem, loss = self._trials, self.problem, self.problem.loss
        if not trials.axes or not np.any(loss.probabilities[loss.values > 0] > SLACK):
            return Floor(np.inf)
        start = min(trials.estimated, key=trials.estimate)
        if trials.relax(start) == Rank(0.0, -np.inf):
            # Without a separable method there is no relaxation, and only a probability makes one necessary.
            has_probability = any(map(is_probability, walk(problem.objective, *problem.parts)))
            return Floor(-np.inf if has_probability else np.inf)
        if not trials.relax(start).is_feasible:
            return Floor(-np.inf)
        starts = dict.fromkeys([start, *self._bottoms])
        ends = [descend(trials.relax, each, _FINE_REACH, FINEST_STEP, flat=SLACK / 5) for each in starts]
        lowest = min(ends, key=trials.relax)
        level = trials.relax(lowest).objective
        has_stalled = len(lowest) > 1 and not is_bottom(trials.relax, lowest, level, SLACK * abs(level))
        if problem.deadline.is_over:
            return Floor(-np.inf)
        method = trials.method(lowest)
        if has_stalled or method is None:
            return Floor(-np.inf, lowest)
        return Floor(method.form.rounded_bound(level), lowest)

    def _failure(self, lowest: Rank) -> LpDesignError:
        """Why no trial gave a contract. The problem is called infeasible only if most were, and no solver failed."""
        if self._trials.missed_equalities:
            return UnsupportedError(
                f"A search cannot land on '{self._trials.missed_equalities[0]}'. "
                "SolveContract it for one of its terms, or write it with <= or >=."
            )
        errors = self._trials.errors
        doubts = [error for error in errors if not isinstance(error, InfeasibleError)]
        seemed_feasible = lowest.is_feasible and bool(self._trials.axes)
        if self.problem.deadline.is_over or (seemed_feasible and not doubts):
            return SolverError("The search found no admissible contract, though it could not rule one out.")
        has_failed = any(isinstance(error, SolverError) for error in doubts)
        if doubts and (has_failed or len(doubts) >= len(errors) / 2):
            return doubts[0]
        return InfeasibleError()

    def _bound(self, best: Candidate[Contract]) -> float:
        """The least bound of the best trials and the floor; or none, if the search may have missed something."""
        trials = self._trials
        failed = (position for position, rank in trials.solved.items() if rank == NOWHERE)
        may_hide_better = any(trials.estimated.get(each, NOWHERE) < Rank(0.0, best.objective) for each in failed)
        has_holes = sum(isinstance(error, SolverError) for error in trials.errors) > len(trials.estimated) / 4
        is_unfinished = self.problem.deadline.is_over or self._has_stalled
        if is_unfinished or may_hide_better or has_holes or trials.missed_equalities:
            return -np.inf
        level = best.objective + _RIVAL * best.size
        rivals = (each.bound for each in trials.solutions.values() if each.best.objective <= level)
        return min(best.objective, self._floor.level, *rivals)

    def _solution(self) -> Solution[Contract]:
        trials, floor = self._trials, self._floor
        if floor.position is not None and not self._is_on_floor() and trials.solve(floor.position).is_feasible:
            self._polish(trials.solutions[floor.position].best)
        position, found = min(trials.solutions.items(), key=lambda item: item[1].best.objective)
        best = self._best() or found.best
        prices = self.problem.prices_from(found, trials.fixed(position))
        for polished, own_prices in self._polished:
            if polished.objective <= best.objective + SLACK * best.size:
                prices |= own_prices
        solution = replace(found, best=best, bound=self._bound(best), prices=prices)
        if not trials.axes:
            return solution
        searched = listing(shortened(name, 40) for name in trials.axes)
        return replace(solution, method=f"a search over {searched} around {found.method}", proven=False)


def _is_valley(index: tuple[int, ...], ranks: dict[tuple[int, ...], Rank]) -> bool:
    """Whether a point of the scan gave something, and no neighbour along an axis is lower."""
    steps = np.vstack([np.eye(len(index), dtype=int), -np.eye(len(index), dtype=int)])
    neighbours = (ranks.get(tuple(np.add(index, step).tolist()), NOWHERE) for step in steps)
    return ranks[index] < NOWHERE and all(ranks[index] <= each for each in neighbours)
