"""Designs of a few layers. The free optimum gives the bound, and the layers nearest to it give places to start.

From each, every end of a layer gets a narrow band on either side, whose share lies between those of its neighbours.
That is a convex problem, and the shares found say how far to move the ends. The bands narrow as the ends settle.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.solvers.core.solution import Solution, better, if_solved
from lpdesign.solvers.one_loss.rules import most_layers_in
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.master.column_generation import ColumnGeneration, Reached
from lpdesign.solvers.programme.master.reading import judged_within_data
from lpdesign.solvers.programme.problem import ProgrammeProblem, SolveProgramme
from lpdesign.solvers.programme.search.towers import Tower, nearest_tower

# A tower is fitted to the free cover with each level weighed by these powers of the rate at which it is reached.
_EMPHASES = (1.0, 0.5, 0.0)
_MOST_MOVES, _MOST_ROUND_PASSES = 30, 8

Towers = Mapping[str, Tower]


def most_layers(problem: ProgrammeProblem) -> dict[str, int]:
    """The limit on the number of layers of each treaty being designed that has one."""
    limits = {}
    for treaty in problem.chosen:
        counts = (most_layers_in(part) for part in treaty.conditions if "layers" in part.ops)
        if treaty.quote is None and (most := min(counts, default=np.inf)) < np.inf:
            limits[treaty.name] = int(most)
    return limits


def _unlimited(problem: ProgrammeProblem) -> ProgrammeProblem:
    """The problem with any number of layers."""
    treaties = (
        replace(each, conditions=tuple(part for part in each.conditions if "layers" not in part.ops))
        for each in problem.treaties
    )
    return replace(problem, treaties=tuple(treaties))


def of_any_shape(problem: ProgrammeProblem) -> ProgrammeProblem | None:
    """The problem with any number of layers, and any ends. It is None if it has those already."""
    if not most_layers(problem) and not any(each.round_to for each in problem.chosen):
        return None
    return replace(problem, treaties=tuple(replace(each, round_to=None) for each in _unlimited(problem).treaties))


def with_few_layers(problem: ProgrammeProblem, solve: SolveProgramme) -> Solution:
    """The best design found within the limits on layers. The bound is that for any number of them."""
    limits = most_layers(problem)
    if min(limits.values()) < 0:
        raise InfeasibleError
    free = solve(_unlimited(problem))
    best = problem.rejudge(free.best)
    if best.is_admissible:
        return replace(free, best=best, convex=None)
    search = _Search(problem, free)
    found = None
    for towers in search.starts(limits):
        if not problem.deadline.must_stop(has_answer=found is not None):
            found = better(found, if_solved(search.improved, towers))
    if found is None:
        raise SolverError("No design with so few layers was found that meets the constraints. Allow more layers.")
    if len(limits) < len(problem.chosen):
        settled = problem.settling({name: found.best.design[name] for name in limits})
        if again := if_solved(solve, settled):
            found = better(found, replace(again, best=problem.rejudge(again.best))) or found
    return Solution(found.best, free.bound, "a search over the ends of the layers")


class _Search:
    def __init__(self, problem: ProgrammeProblem, free: Solution) -> None:
        formulation = Formulation(cast(ProgrammeProblem, free.convex) or _unlimited(problem))
        self._problem, self._bands, self._weights = problem, formulation.bands, problem.years.weights
        self._contracts = {name: each for name, each in free.best.design.items() if isinstance(each, Contract)}
        for name, bands in self._bands.items():
            starts = bands.shape.rounded(self._contracts[name].starts)
            bands.layout = bands.laid_out(np.append(bands.layout.edges, starts))
        self._generation = ColumnGeneration(YearlyForm(formulation), free.best)
        self._tries: dict[tuple[bytes, ...], Reached | None] = {}

    def starts(self, limits: Mapping[str, int]) -> Iterator[Towers]:
        """The distinct towers that lie nearest to the free contracts."""
        seen = []
        for emphasis in _EMPHASES:
            towers = {
                name: nearest_tower(self._contracts[name], count, self._bands[name], self._weights, emphasis)
                for name, count in limits.items()
            }
            ends = [tower.ends.tolist() for tower in towers.values()]
            if ends not in seen:
                seen.append(ends)
                yield towers

    def _solved(self, towers: Towers, can_move: bool) -> Reached:
        for name, tower in towers.items():
            self._bands[name].layout = tower.layout(self._bands[name], can_move)
        return self._generation.run({}, splits=False)

    def improved(self, towers: Towers) -> Solution:
        """The design at which the ends settle, on round amounts where they must."""
        for _ in range(_MOST_MOVES):
            shares = self._solved(towers, can_move=True).choices.shares
            towers = {name: each.moved(self._bands[name], shares[self._bands[name]]) for name, each in towers.items()}
            if all(each.is_settled for each in towers.values()) or self._generation.problem.deadline.is_over:
                break
        ways = (0, 1, -1) if self._steps(towers) else (0,)
        tries = [self._rounded(towers, way) for way in ways]
        found = [(reached, each) for each in tries if (reached := self._tried(each))]
        if not found:
            raise InfeasibleError
        reached, towers = min(found, key=lambda pair: pair[0].objective)
        solution = self._generation.judged(self._stepped(reached, towers))
        best = judged_within_data(
            self._problem, self._generation.form.formulation, solution.best.design, solution.best.scalars
        )
        return replace(solution, best=best)

    def _steps(self, towers: Towers) -> dict[str, float]:
        """The amount of which its ends must be multiples, for each treaty that has one."""
        steps = {name: self._bands[name].shape.treaty.round_to for name in towers}
        return {name: step for name, step in steps.items() if step}

    def _rounded(self, towers: Towers, way: int) -> Towers:
        return {**towers} | {name: towers[name].rounded(step, way) for name, step in self._steps(towers).items()}

    def _tried(self, towers: Towers) -> Reached | None:
        """The best shares between these ends. The steps often come back to the same ones."""
        key = tuple(part.tobytes() for each in towers.values() for part in (each.ends, each.is_gap))
        if key not in self._tries:
            self._tries[key] = if_solved(lambda: self._solved(towers, can_move=False))
        return self._tries[key]

    def _stepped(self, best: Reached, towers: Towers) -> Reached:
        """Move one round end at a time to the next round amount, for as long as that gains."""
        for _ in range(_MOST_ROUND_PASSES):
            before = best
            for name, step in self._steps(towers).items():
                for end, move in product(range(len(towers[name].ends)), (-step, step)):
                    if self._generation.problem.deadline.is_over:
                        return best
                    trial = {**towers, name: towers[name].with_end_moved(end, move)}
                    reached = self._tried(trial)
                    if reached and reached.is_better_than(best):
                        best, towers = reached, trial
            if best is before:
                break
        return best
