"""The best design found so far, and the local searches that improve it."""

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.treaties import Design
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.programme.branching.local_search import LocalSearch, Merit
from lpdesign.solvers.programme.branching.regions import Region, Space
from lpdesign.solvers.programme.branching.work import AMOUNT, COLUMN
from lpdesign.tolerances import GAP_SOUGHT, MET_WITHIN, OPTIMAL_WITHIN

# Local searches go on until so many in a row gain nothing.
_IDLE_SEARCHES = 30
# This share of them start from random terms. The others stay near the best, at scales down to the least.
_FROM_AFAR, _LEAST_SCALE = 0.35, 0.08


class Incumbent:
    """`best` is the best design that the ledger admits. `terms` are its own, or else the nearest to being admitted."""

    def __init__(self, space: Space) -> None:
        self._space, self._problem, self._work = space, space.layered.stated, space.work
        self.local, self._random = LocalSearch(space), np.random.default_rng(0)
        self.best: Candidate[Design] | None = None
        self.terms, self._merit = self.local.rounded(self.local.start(0.0)), (np.inf, np.inf)
        self._starts_in_vain, self._work_done = 0, 0.0
        self._corners = [0.0, 1.0]  # where concave costs have their optima
        self._take((self.local.merit(self.region_at(self.terms)), self.terms))
        for design in self._problem.starts:
            terms = self.local.terms_of(space.layered.point_near(design))
            self._take(self.local.settled(self.local.rounded(terms)))
            self.search_from(terms, scale=0.5)
        self.search_from(self.local.start(0.5))

    def search_from(self, terms: Array, scale: float = 1.0) -> None:
        """One local search. A `scale` below 1 keeps it near its start."""
        before, merit = self._work.done, self._merit
        if self._work.left > 0:
            self._take(self.local.settled(self.local.rounded(self.local.smoothed(terms, scale))))
        self._work_done += self._work.done - before
        is_gain = self._merit[0] < merit[0] or self._merit[1] < merit[1] - OPTIMAL_WITHIN * abs(merit[1])
        self._starts_in_vain = 0 if is_gain else self._starts_in_vain + 1

    def search_on(self, work: float) -> None:
        """Search locally until this much has gone on that. The starts lie at all distances from the best terms."""
        random = self._random
        while self._work_done < work and self._starts_in_vain < _IDLE_SEARCHES and self._work.left > 0:
            anywhere, scale = self.local.start(random.random(self.terms.shape)), _LEAST_SCALE ** random.random()
            if self._corners:
                self.search_from(self.local.start(self._corners.pop()))
            elif random.random() < _FROM_AFAR:
                is_changed = random.random((len(anywhere), 1)) < random.random()
                self.search_from(np.where(is_changed, anywhere, self.terms))
            else:
                steps = 2 * scale * random.standard_normal(anywhere.shape)
                self.search_from(self.local.shaken(self.terms, steps), scale**2)

    def consider(self, terms: Array, is_promising: bool = False) -> None:
        """Keep these terms if they are better. If they are, or look as if they could be, move on by exact steps."""
        if self._take((self.local.merit(self.region_at(terms)), terms)) or is_promising:
            self._take(self.local.settled(terms))

    def region_at(self, terms: Array) -> Region:
        """The region of the one design with these terms."""
        return self._space.at(self.local.point(terms))

    def _take(self, found: tuple[Merit, Array]) -> bool:
        (breach, objective), terms = found
        if self.best is None and breach > MET_WITHIN and found[0] < self._merit:
            self._merit, self.terms = found
        return breach <= MET_WITHIN and (self.best is None or objective < self.best.objective) and self.judge(terms)

    def judge(self, terms: Array) -> bool:
        """Keep these terms if the ledger finds them admissible and better. It says whether it did."""
        candidate = self._judged(terms)
        if not candidate.is_admissible or (self.best and candidate.objective >= self.best.objective):
            return False
        self.best, self.terms, self._merit = candidate, terms, (0.0, candidate.objective)
        return True

    def _judged(self, terms: Array) -> Candidate[Design]:
        years, treaties = self._problem.years, len(self._problem.treaties)
        self._work.add((4 + treaties) * (COLUMN + AMOUNT * len(years)) + 3 * AMOUNT * len(years.table.amounts))
        return self._space.layered.judge(self.local.point(terms))

    def level(self, distance: float) -> float:
        """The level that lies this share of the objective below the best design."""
        return self.best.objective - distance * self._problem.yardstick(self.best) if self.best else np.inf

    def simplify(self) -> None:
        """Drop each treaty, or place it whole, or lower its limit, where that costs less than the tolerance."""
        highest = self.level(-2 * GAP_SOUGHT)
        for row in range(len(self.terms) if self.best else 0):
            for terms in self.local.simpler(self.terms, row):
                breach, objective = self.local.merit(self.region_at(terms))
                candidate = self._judged(terms) if breach == 0 and objective <= highest else None
                if candidate and candidate.is_admissible and candidate.objective <= highest:
                    self.best, self.terms = candidate, terms
                    break
