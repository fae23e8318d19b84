"""The policy that minimises ruin: how far the lattice reaches, how fine it gets, and what is reported of it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import Business
from lpdesign.contracts.extrapolation import extrapolated, least_error
from lpdesign.contracts.surplus import (
    CELLS,
    Course,
    decay_rate,
    diffusing,
    lattice,
    settings_on,
    state_rates,
    usual_top,
)
from lpdesign.errors import InputError
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.dynamic.cross_checks import CrossCheck, cross_check
from lpdesign.solvers.dynamic.marching import Marcher
from lpdesign.solvers.dynamic.settings import SettingRange
from lpdesign.solvers.dynamic.spending import Cap, Mixture, best_within_cap, best_without_cap
from lpdesign.solvers.dynamic.switches import MarchedPolicy

# The step is halved until the relative error is this small, a little inside what an optimal result promises.
_WANTED_ERROR = 8e-5
# Extrapolation and its error need three lattices. Each one more costs four times the one before.
_FEWEST_LATTICES = 3
_MOST_LATTICES = 4
# The top is tripled until holding one setting above it adds no more than this share to a reported chance of ruin.
_LOST_ABOVE_TOP = 5e-7
_MOST_TOPS = 7
# With less time than this, the fewest lattices are finished only if they are coarser. Their error shows it.
_HURRIED_SECONDS = 1.5
_CELLS_FOR_TOP = 110
# A chance of ruin below this is as good as none.
_NO_RUIN = 1e-200
# The relative precision of the price of spending, in the search for the top and after it. Ruin is off by its square.
_ROUGH_PRICE = 0.03
_FINE_PRICE = 2e-3


@dataclass(frozen=True, eq=False)
class Policy:
    """The best policy, with its chance of `ruin`, relative `errors` and `settings` at each reported surplus."""

    course: Course  # on the finest lattice
    levels: Sequence[Array]  # the chances of ruin on each lattice, from which `ruin` is extrapolated
    ruin: Array
    errors: Array
    settings: Array
    switch_points: Sequence[float]
    method: str
    cells: int = CELLS  # of the first lattice
    check: CrossCheck | None = None  # the diffusion needs none
    all_tie: bool = False
    spend: dict[str, float] = field(default_factory=dict)
    # The best setting at any one surplus, where that is finer than the course's own.
    setting_at: Callable[[float], Array] | None = None

    @property
    def is_unchecked(self) -> bool:
        """Whether the LP that should check the policy could not be solved."""
        return self.check is not None and not self.check.was_run

    @property
    def disagreement(self) -> float:
        """The part of `errors` that is a difference found between marching and the LP."""
        return (self.check.difference or 0.0) if self.check else 0.0

    @property
    def warnings(self) -> list[str]:
        """What the user must be told of the check."""
        return self.check.warnings if self.check else []


@dataclass(frozen=True, eq=False)
class RuinMethod:
    """Minimises ruin from each `surplus`. `points` are further surpluses that must lie on the lattice."""

    business: Business
    surplus: Array
    cap: Cap | None
    deadline: Deadline
    points: Sequence[float] = ()

    @cached_property
    def _marcher(self) -> Marcher:
        return Marcher(self.business)

    @property
    def _fixed_edges(self) -> list[float]:
        start = [self.cap.from_surplus] if self.cap else []
        return [*self.surplus, *self.points, *start]

    def run(self) -> Policy:
        """March on ever finer lattices until the extrapolated chances of ruin are accurate, or time is up."""
        top, price, lost_above_top = self._survey()
        # Under a cap each lattice is marched several times.
        cells = CELLS // 2 if self.cap else CELLS
        if self.deadline.seconds_left < _HURRIED_SECONDS:
            cells //= 3
        started = time.monotonic()

        def best_on_level(level: int, guide: Course | None, price: float) -> Mixture:
            edges = lattice(self.business, top, self._fixed_edges, level, cells)
            self.deadline.report(f"marching over {len(edges) - 1:,} steps of surplus")
            return self._best_on(edges, guide, price, _FINE_PRICE)

        best = best_on_level(0, None, price)
        check = cross_check(self._marcher, best, self.surplus, self.cap)
        levels = [best]
        while not self._is_fine_enough(levels, time.monotonic() - started):
            best = best_on_level(len(levels), best.courses[0], best.price)
            levels.append(best)
        return self._plan(levels, cells, check, lost_above_top)

    def _best_on(self, edges: Array, guide: Course | None, price: float, precision: float) -> Mixture:
        if self.cap is None:
            return best_without_cap(self._marcher, edges, guide)
        return best_within_cap(self._marcher, edges, guide, self.cap, price, precision)

    def _survey(self) -> tuple[float, float, float]:
        """A top above which one setting can be held for ever, a rough price of spending, and what that top loses."""
        price = 0.0
        for top in usual_top(self.business, self._fixed_edges) * 3.0 ** np.arange(_MOST_TOPS):
            edges = lattice(self.business, top, self._fixed_edges, 0, _CELLS_FOR_TOP)
            best = self._best_on(edges, None, price, _ROUGH_PRICE)
            price = best.price
            lost = self._lost_above_top(best)
            if lost <= _LOST_ABOVE_TOP:
                break
        return float(top), price, max(lost, 0.0)

    def _lost_above_top(self, best: Mixture) -> float:
        """The share that holding one setting above the top adds to the least reported chance of ruin.

        It is the chance of ruin from the top, times the share by which that setting is behind in the last cell.
        """
        course = best.priced
        least, at_top = course.ruin(np.array([self.surplus.max(), course.edges[-1]]))
        if at_top < _NO_RUIN:
            return 0.0
        last = len(course.slopes) - 1
        rates = state_rates(self.business, course.settings[-1:], course.edges, last)
        held = rates.slope(course.slopes[:last], best.price)[0]
        return float(at_top / least * (1 - course.slopes[last] / held))

    def _is_fine_enough(self, levels: Sequence[Mixture], seconds_taken: float) -> bool:
        """Whether to stop. Another lattice would take about as long as all those before."""
        if len(levels) < _FEWEST_LATTICES:
            return False
        _, errors = extrapolated(levels, self.surplus)
        return (
            errors.max() <= _WANTED_ERROR or len(levels) == _MOST_LATTICES or self.deadline.seconds_left < seconds_taken
        )

    def _plan(self, levels: Sequence[Mixture], cells: int, check: CrossCheck, lost_above_top: float) -> Policy:
        best = levels[-1]
        course = best.courses[0]
        policy = MarchedPolicy(self._marcher, best.priced, best.price)
        all_tie = policy.all_tie()
        ruin, errors = extrapolated(levels, self.surplus)
        return Policy(
            course=course,
            levels=[each.ruin(self.surplus) for each in levels],
            ruin=ruin,
            errors=errors + lost_above_top + (check.difference or 0.0),
            settings=np.array([policy.setting_at(each) for each in self.surplus]),
            switch_points=[] if all_tie else policy.switch_points(self.surplus),
            method=(
                f"marching on {len(course.slopes):,} steps up to a surplus of {course.edges[-1]:.4g}, {check.outcome}"
            ),
            cells=cells,
            check=check,
            all_tie=all_tie,
            spend={"expected": best.spend, "shadow_price": best.price / best.priced.total} if self.cap else {},
            setting_at=policy.setting_at,
        )

    def diffusion(self) -> Policy:
        """The plan in the diffusion approximation: in each band, the setting under which f' decays fastest."""
        business = self.business

        def slowness(settings: Array) -> Array:
            return -np.array([decay_rate(business, each) for each in settings])

        @cache
        def best_in(allowed: SettingRange) -> Array:
            return allowed.cheapest(slowness, business.no_control[None])[0]

        def policy(surplus: Array) -> Array:
            return np.array([best_in(self._marcher.range_at(each)) for each in surplus])

        edges = lattice(business, usual_top(business, self._fixed_edges), self._fixed_edges, 0)
        course = diffusing(business, edges, settings_on(policy, edges))
        if not np.isfinite(course.total):
            raise InputError(
                "In the diffusion approximation ruin is certain: under every setting in the range, the variance is "
                "infinite or the drift is not positive."
            )
        ruin = course.ruin(self.surplus)
        switches = np.any(course.settings[1:] != course.settings[:-1], axis=1)
        return Policy(
            course=course,
            levels=[ruin] * _FEWEST_LATTICES,
            ruin=ruin,
            errors=least_error(ruin),
            settings=policy(self.surplus),
            switch_points=edges[1:][switches].tolist(),
            method="the diffusion's Bellman equation, band by band",
        )
