"""A search over the few scalars in which a problem is not convex. Each trial solves for the contract.

The whole range is scanned, ends included, and the lowest valleys are followed down. Nothing proves that no narrow
valley lies between two trials, so the bound is called numerical.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from lpdesign.errors import InfeasibleError, LpDesignError, SolverError, UndefinedError, UnsupportedError
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.solvers.recovery.simplifying import Recovery, simplest
from lpdesign.solvers.search.axes import Axis
from lpdesign.solvers.search.descent import NOWHERE, Rank, Shares, descend, is_bottom
from lpdesign.solvers.separable.column_generation import SeparableMethod
from lpdesign.solvers.separable.expectations import Restated, is_separable
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Candidate, Problem, Solution
from lpdesign.text import figure, listing, shortened

_VALLEYS = 3
_SLACK = 1e-7


class ScalarSearch:
    """`method_for` gives the separable method for a trial, where there is one: it can estimate and bound quickly."""

    def __init__(
        self,
        problem: Problem,
        solve: Callable[[Problem], Solution],
        method_for: Callable[[Problem], SeparableMethod | None] = lambda _: None,
    ) -> None:
        self.problem, self._solve, self._method_for = problem, solve, method_for
        self._names = [name for name, (low, high) in problem.ranges.items() if high > low]
        self._axes = {name: Axis.of(problem, name, len(self._names)) for name in self._names}
        self._rough: dict[Shares, Rank] = {}
        self._exact: dict[Shares, Rank] = {}
        self._solved: dict[Shares, Solution] = {}
        self._bottoms: list[Shares] = []  # of the valleys that may hold the optimum
        self._has_stalled = False
        self._errors: list[LpDesignError] = []
        self._polished: list[tuple[Candidate, dict]] = []

    def _values(self, shares: Shares) -> dict[str, float]:
        own = {name: axis.at(share) for (name, axis), share in zip(self._axes.items(), shares, strict=True)}
        return {name: own.get(name, low) for name, (low, _) in self.problem.ranges.items()}

    def _fixed(self, shares: Shares) -> Problem:
        return self.problem.fixing({scalar(name): value for name, value in self._values(shares).items()})

    def _ranked(self, attempt: Callable[[], Rank | None]) -> Rank | None:
        try:
            return attempt()
        except (InfeasibleError, SolverError, UndefinedError) as error:
            self._errors.append(error)
            return getattr(error, "breach", np.inf), np.inf

    def rough(self, shares: Shares) -> Rank:
        if shares not in self._rough:
            if self.problem.watch.must_stop(min(self._rough.values(), default=NOWHERE)[0] == 0):
                return NOWHERE
            estimate = self._ranked(
                lambda: method.estimate() if (method := self._method_for(self._fixed(shares))) else None
            )
            self._rough[shares] = estimate or self.exact(shares)
            self.problem.watch.report(
                f"search, {len(self._rough)} trials, best about {figure(min(self._rough.values())[1], 4)}"
            )
        return self._rough[shares]

    def exact(self, shares: Shares) -> Rank:
        def attempt() -> Rank:
            found = self._solve(self._fixed(shares))
            self._solved[shares] = replace(found, best=replace(found.best, scalars=self._values(shares)))
            return 0.0, found.best.objective

        if shares not in self._exact:
            if self.problem.watch.must_stop(bool(self._solved)):
                return NOWHERE
            self._exact[shares] = self._ranked(attempt) or NOWHERE
        return self._exact[shares]

    def run(self) -> Solution:
        counts = [len(axis.values) for axis in self._axes.values()]
        grid = {index: tuple((np.array(index) / np.subtract(counts, 1)).tolist()) for index in np.ndindex(*counts)}
        ranks = {index: self.rough(shares) for index, shares in grid.items()}
        valleys = sorted((rank, index) for index, rank in ranks.items() if rank < NOWHERE and _is_lowest(index, ranks))
        reach = 1 / (max(counts, default=2) - 1)
        bottoms = [descend(self.rough, grid[index], reach, min(5e-3, reach / 14)) for _, index in valleys[:_VALLEYS]]
        if bottoms and min(map(self.rough, bottoms))[0] > 0:
            bottoms = [descend(self.rough, min(bottoms, key=self.rough), 4e-3, 1e-7)]
        lowest = min(map(self.rough, bottoms), default=NOWHERE)
        self._bottoms = [each for each in bottoms if self.rough(each) <= (0.0, lowest[1] + 0.01 * abs(lowest[1]))]
        for bottom in dict.fromkeys(sorted(bottoms, key=self.rough)):
            if bottom in self._bottoms or (not self._solved and self.rough(bottom) <= (1e-4, np.inf)):
                self._finish(bottom)
        if not self._solved:
            doubts = [error for error in self._errors if not isinstance(error, InfeasibleError)]
            is_infeasible = len(doubts) < len(self._errors) / 2 and not any(
                isinstance(error, SolverError) for error in doubts
            )
            if self.problem.watch.is_over or (lowest[0] == 0 and not doubts and self._names):
                raise SolverError("The search found no admissible contract, though it could not rule one out.")
            raise InfeasibleError if is_infeasible or not doubts else doubts[0]
        return self._solution()

    def _is_on_floor(self) -> bool:
        """Whether whole atoms already do as well as divided ones, so that the ragged search can be spared."""
        floor, best = self._floor[0], self._best()
        return bool(best and np.isfinite(floor) and self.problem.relative(best.objective - floor, best) <= 5e-7)

    def _best(self) -> Candidate | None:
        return simplest([*(each.best for each in self._solved.values()), *(each for each, _ in self._polished)])

    def _shares_of(self, candidate: Candidate) -> Shares:
        return tuple(axis.share_of(candidate.scalars[name]) for name, axis in self._axes.items())

    def _is_bottom(self, rank: Callable[[Shares], Rank], polished: Candidate, was_stationary: bool) -> bool:
        seen, met = cache(rank), list[Rank]()

        def noted(shares: Shares) -> Rank:
            # Once time is up no bound is claimed, so nothing more is probed.
            met.append((0.0, polished.objective) if self.problem.watch.is_over else seen(shares))
            return met[-1]

        here, slack = self._shares_of(polished), _SLACK * self.problem.yardstick(polished)
        if not (0.0, polished.objective - slack) <= noted(here) <= (0.0, np.inf):
            return False
        # An infeasible neighbour means an edge, which only a polish that worked can have reached.
        return is_bottom(noted, here, polished.objective, slack) and (was_stationary or max(met) < (0.0, np.inf))

    def _polish(self, start: Candidate) -> tuple[Candidate, dict[Expr, float]]:
        self._polished.append(Recovery(self.problem, Rules(self.problem)).polish(start))
        return self._polished[-1]

    def _finish_by_bounds(self, shares: Shares) -> Rank | None:
        """Polish a draft, and see from bounds alone that nothing at or beside its scalars is better."""
        method = self._method_for(self._fixed(shares))
        if method is None or self.problem.loss.density_weight < 0.01:
            return None
        draft = method.run(is_draft=True)
        polished, prices = self._polish(replace(draft.best, scalars=self._values(shares)))
        bounds = [polished.objective]

        def bound(probe: Shares) -> Rank:
            try:
                beside = self._method_for(self._fixed(probe))
                bounds.append(beside.bound_near(polished.contract) if beside else -np.inf)
            except (InfeasibleError, UndefinedError):
                return 0.0, np.inf
            return 0.0, bounds[-1]

        if not self._is_bottom(bound, polished, bool(prices)):
            return None
        self._solved[shares] = replace(draft, best=polished, bound=min(bounds))
        return 0.0, polished.objective

    def _finish(self, shares: Shares) -> None:
        """Move the contract and the scalars together to the bottom, and see that no step from there goes lower."""
        if not self._names:
            self.exact(shares)
            return
        if (self._ranked(lambda: self._finish_by_bounds(shares)) or NOWHERE)[0] == 0 or self._settles(shares):
            return
        near = (each for each in self._exact if np.abs(np.subtract(each, shares)).max() < 0.03)
        # A curve is solved less exactly than straight segments, and no step can tell finer differences.
        curves = (each for each in self._solved.values() if each.best.contract.tolerance)
        flat = min(max([2e-9, *(self.problem.relative(each.gap, each.best) for each in curves)]), 3e-7)
        shares = descend(self.exact, min(near, key=self.exact, default=shares), 8e-3, 1e-8, flat)
        # A bracket closes on one scalar, but a simplex can stall.
        self._has_stalled |= len(shares) > 1 and not self._settles(shares) and self._floor[1] is None

    def _settles(self, shares: Shares) -> bool:
        if self.exact(shares)[0] > 0:
            return False
        polished, prices = self._polish(self._solved[shares].best)
        if self._is_on_floor() or (self.problem.is_relaxation and self._floor[1] is not None):
            return True
        return self._is_bottom(self.exact, polished, bool(prices))

    @cached_property
    def _floor(self) -> tuple[float, Shares | None]:
        """The least objective if atoms may be divided, and where it lies. Whole ones are too ragged to give a bound."""
        loss = self.problem.loss
        if not self._names or not np.any(loss.probabilities[loss.values > 0] > 1e-7):
            return np.inf, None
        bounds: dict[Shares, Rank] = {}

        def relaxed(shares: Shares) -> Rank:
            def attempt() -> Rank:
                method = self._method_for(self._fixed(shares))
                if method is None:
                    return 0.0, -np.inf if any(
                        "prob" in each.ops for each in (self.problem.objective, *self.problem.parts)
                    ) else np.inf
                return method.estimate(precision=1e-9)

            if shares not in bounds and not self.problem.watch.is_over:
                bounds[shares] = self._ranked(attempt) or NOWHERE
            return bounds.get(shares, NOWHERE)

        start = min(self._rough, key=self.rough)
        if not np.isfinite(relaxed(start)[1]):
            return relaxed(start)[1] if relaxed(start)[0] == 0 else -np.inf, None
        lowest = min((descend(relaxed, each, 8e-3, 1e-8, flat=2e-8) for each in {start, *self._bottoms}), key=relaxed)
        least = relaxed(lowest)[1]
        if self.problem.watch.is_over:
            return -np.inf, None
        if len(lowest) > 1 and not is_bottom(relaxed, lowest, least, _SLACK * abs(least)):
            return -np.inf, lowest
        method = self._method_for(self._fixed(lowest))
        return method.in_whole_steps(least) if method else -np.inf, lowest

    def _solution(self) -> Solution:
        floor, lowest = self._floor
        if lowest is not None and not self._is_on_floor() and self.exact(lowest)[0] == 0:
            self._polish(self._solved[lowest].best)
        shares, found = min(self._solved.items(), key=lambda item: item[1].best.objective)
        best = self._best() or found.best
        pairs = zip(self.problem.parts, self._fixed(shares).conditions, strict=True)
        prices = {old: found.prices[new] for old, new in pairs if new in found.prices}
        for polished, own in self._polished:
            prices |= own if polished.objective <= best.objective + 1e-7 * best.size else {}
        # A trial that failed, where the estimate was as good as the best, may hide a better contract.
        hidden = any(
            rank == NOWHERE and self._rough.get(at, NOWHERE) < (0.0, best.objective) for at, rank in self._exact.items()
        )
        failures = sum(isinstance(error, SolverError) for error in self._errors)
        is_complete = not (self.problem.watch.is_over or hidden or self._has_stalled or failures > len(self._rough) / 4)
        near = (
            each.bound for each in self._solved.values() if each.best.objective <= best.objective + 1e-3 * best.size
        )
        bound = min(best.objective, *near, floor) if is_complete else -np.inf
        method = f"a search over {listing(shortened(name, 40) for name in self._names)} around {found.method}"
        return replace(
            found,
            best=best,
            bound=bound,
            method=method if self._names else found.method,
            prices=prices,
            proven=found.proven and not self._names,
        )


def narrowed(form: Restated) -> Problem:
    """The problem with each frozen mean held to what the separable conditions allow."""
    problem, ranges = form.problem, dict(form.problem.ranges)
    thawed = problem.fixing({scalar(name): frozen for name, frozen in form.means.items()}).parts
    plain = replace(problem, ranges={}, conditions=tuple(filter(is_separable, thawed)))
    for name, frozen in form.means.items():
        ends = list(ranges[name])
        for end, sign in enumerate((1.0, -1.0)) if is_separable(frozen <= 0) else ():
            extreme = replace(plain, objective=sign * frozen)
            breach, value = SeparableMethod(extreme, Rules(extreme)).estimate()
            if not breach:
                # An estimate is exact where it is a round number that a constraint names, and otherwise only close.
                is_named = abs(value - float(f"{value:.7g}")) <= 1e-11 * abs(value)
                value = float(f"{value:.7g}") if is_named else value - 0.01 * abs(value)
                ends[end] = sign * max(sign * ends[end], value)
        ranges[name] = min(ends), ends[1]
    for name, (low, high) in ranges.items():
        if not np.isfinite(high - low):
            raise UnsupportedError(
                f"'{name}' has no finite range, which the search over it needs. Cap it by a constraint."
            )
    return replace(problem, ranges=ranges)


def _is_lowest(index: tuple[int, ...], ranks: dict[tuple[int, ...], Rank]) -> bool:
    steps = np.vstack([np.eye(len(index), dtype=int), -np.eye(len(index), dtype=int)])
    return all(ranks[index] <= ranks.get(tuple(np.add(index, step).tolist()), NOWHERE) for step in steps)
