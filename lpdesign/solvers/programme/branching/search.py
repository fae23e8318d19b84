"""The search as a whole: local searches for good designs, and trees for the bound.

The main tree looks for any design that is better than the best known, and proves that one optimal if it ends. It may
not end. So what it has left is also searched at lower levels, which are far quicker to rule out, and each of those
trees that ends raises the bound. Each level is set so that its tree takes a few times the work of the last.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpdesign.contracts.treaties import Design
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.solvers.core.solution import Candidate, Solution, if_solved
from lpdesign.solvers.programme.branching.incumbent import Incumbent
from lpdesign.solvers.programme.branching.layers import Layered, limited_to
from lpdesign.solvers.programme.branching.regions import Space
from lpdesign.solvers.programme.branching.tree import SearchTree
from lpdesign.solvers.programme.branching.work import REPORT
from lpdesign.solvers.programme.master.integers import check_counts
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.tolerances import GAP_SOUGHT

_METHOD = "branch and bound on the terms"
# The first lower level lies this many times the objective below it. The distance shrinks by a factor in this range.
_FIRST_DISTANCE, _LEAST_SHRINKAGE, _MOST_SHRINKAGE = 2.5, 1.1, 5.0
# Each lower tree is planned to take so many times the work of the last.
_WORK_GROWTH = 2.5
# A tree whose boxes were all ruled out at once still counts for this much work, so that ratios of work exist.
_LEAST_WORK = 1e-4
# The work of the main tree's first turn. Each later one adds half to what it has had.
_FIRST_TURN = 0.3
# Shares of the work allowed: for a tree's trial, and for the main tree before the lower ones have the rest.
_TRIAL, _FOR_MAIN_TREE = 0.08, 0.35
# After its trial the main tree stops if, at its pace so far, the work left is less than this share of what it needs.
_HOPELESS = 0.25
# While the main tree works, local searches get this share of what it does, and lower trees half of that.
_BESIDE_MAIN_TREE = 0.25
# A start for another search may take this share of the usual work.
_FOR_A_START = 0.1
# Below this relative gap, which is far less than the sampling error, only the main tree is worth more work.
_SMALL_GAP = 2e-4


class _Search:
    """`bound` is the highest level that is proven."""

    def __init__(self, problem: ProgrammeProblem, bound: float) -> None:
        self._problem, self._space = problem, Space(Layered(problem))
        self._work, self.incumbent, self.bound = self._space.work, Incumbent(self._space), bound
        self._ended: list[tuple[float, float]] = []  # the distance and the work of each lower tree that has ended
        self._lower: SearchTree | None = None
        self._distance, self._failed = np.inf, 0.0  # that of this lower tree, and of the last that was given up
        self._report()

    @property
    def _gap(self) -> float:
        best = self.incumbent.best
        return self._problem.relative(best.objective - self.bound, best) if best else np.inf

    def _report(self) -> None:
        self._problem.report("branch and bound", self.incumbent.level(0.0), self.bound)

    def _ends(self, tree: SearchTree, work: float) -> bool:
        """Give a tree some more work, and report as it goes. It says whether the gap is closed."""
        end = tree.work_done + work
        while tree.waiting and tree.work_done < end and self._work.left > 0 and not tree.is_stuck:
            if tree.search(min(tree.work_done + REPORT, end)):
                self.bound = max(self.bound, min(tree.level, self.incumbent.level(0.0)))
            self._report()
        if self.bound == np.inf:
            raise InfeasibleError
        return self._gap <= 2 * GAP_SOUGHT

    def run(self) -> None:
        """Improve the design and raise the bound, until they meet or the work runs out."""
        if not self._space.layered.is_exact:
            return self.incumbent.search_on(np.inf)
        work, main = self._work, SearchTree(self._space, self.incumbent, GAP_SOUGHT)
        if self._raises_bound(main, _FIRST_TURN / 2):
            return
        pace, progress = 0.0, [(0.0, 0.0)] * 2
        while main.work_done < _FOR_MAIN_TREE * work.allowed and self._has_hope(main, pace):
            turn = max(main.work_done / 2, _FIRST_TURN)
            if self._ends(main, turn):
                return
            # One hard box can take a whole turn, so the pace is that of the last two.
            explored, work_done = progress[-2]
            pace = (main.explored - explored) / max(main.work_done - work_done, turn)
            progress.append((main.explored, main.work_done))
            self.incumbent.search_on(_BESIDE_MAIN_TREE * main.work_done)
            if self._raises_bound(main, _BESIDE_MAIN_TREE * turn / 2):
                return
        if self._gap > _SMALL_GAP:
            self.incumbent.search_on(_BESIDE_MAIN_TREE * work.allowed / 2)
        if self._raises_bound(main, work.left):
            return
        if self._has_hope(main, pace) and self._ends(main, work.left):
            return
        self.incumbent.search_on(np.inf if self._gap > _SMALL_GAP else 0.0)

    def _has_hope(self, main: SearchTree, pace: float) -> bool:
        """Whether the main tree may yet end, at its recent `pace`. That is rough, so it gets a trial."""
        if main.is_stuck or self._work.left <= 0 or self._gap <= 2 * GAP_SOUGHT:
            return False
        is_on_trial = main.work_done < _TRIAL * self._work.allowed or self.incumbent.best is None
        return is_on_trial or pace * self._work.left > _HOPELESS * (1 - main.explored)

    def _raises_bound(self, main: SearchTree, work: float) -> bool:
        """Search what the main tree has left at lower levels, for this much work. It says whether the gap is closed."""
        end = self._work.done + work
        while self.incumbent.best and self._work.done < end and self._work.left > 0:
            if self._lower is None:
                self._distance = _next_distance(self._ended, self._gap, self._failed, self._work.left)
                if self._distance == np.inf:
                    return False
                self._lower = SearchTree(self._space, self.incumbent, self._distance, main.waiting)
            lower, trial = self._lower, _TRIAL * self._work.allowed / 2
            if self._ends(lower, min(end - self._work.done, trial)):
                return True
            if not lower.waiting:
                self._ended.append((self._distance, max(lower.work_done, _LEAST_WORK)))
                self._lower = None
            elif lower.is_stuck or lower.work_done > max(trial, _WORK_GROWTH * lower.explored * self._work.left):
                self._failed, self._lower = self._distance, None
        return self._gap <= 2 * GAP_SOUGHT


def branch_and_bound(problem: ProgrammeProblem, bound: float = -np.inf) -> Solution[Design]:
    """The best design that can be found, and a bound that is at least the one given."""
    check_counts(problem)
    search = _Search(problem, bound)
    search.run()
    search.incumbent.simplify()
    best = search.incumbent.best
    if best is None:
        raise SolverError("No programme was found that meets the constraints, though none was shown to be impossible.")
    return Solution(best, min(search.bound, best.objective), _METHOD)


def _next_distance(ended: Sequence[tuple[float, float]], gap: float, failed: float, work_left: float) -> float:
    """The next lower tree's distance, or infinity if none will pay. `failed` is that of the last one given up.

    Work is taken to grow as a power of 1 / distance, which the last two trees that ended show.
    """
    if not ended:
        return np.inf if failed or gap < _SMALL_GAP else min(_FIRST_DISTANCE, gap / _LEAST_SHRINKAGE**3)
    (earlier, less_work), (distance, work) = ended[max(len(ended) - 2, 0)], ended[-1]
    power = np.log(work / less_work) / np.log(earlier / distance) if earlier > distance else 1.0
    growth = min(_WORK_GROWTH, work_left / work)
    distance = min(distance, gap)
    shrinkages = [_MOST_SHRINKAGE, max(max(growth, 1.0) ** (1 / max(power, 1 / _MOST_SHRINKAGE)), _LEAST_SHRINKAGE)]
    shrinkage = min(*shrinkages, np.sqrt(distance / failed) if failed else np.inf)
    if growth <= 1 or shrinkage < _LEAST_SHRINKAGE or gap < _SMALL_GAP:
        return np.inf
    return distance / shrinkage


def layered_start(problem: ProgrammeProblem) -> Candidate[Design] | None:
    """A good design with two layers at most in each free shape, from which a search among all shapes can start."""
    if problem.ranges or problem.free or problem.effort < _FOR_A_START:
        return None
    few = replace(limited_to(problem, 2), effort=problem.effort * _FOR_A_START)
    incumbent = if_solved(lambda: Incumbent(Space(Layered(few))))
    if incumbent and incumbent.best is None:
        incumbent.search_on(np.inf)
    return problem.rejudge(incumbent.best) if incumbent and incumbent.best else None
