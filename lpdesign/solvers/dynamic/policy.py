"""The policy that minimises ruin: the lattice's range and step, a cap on spending, and the switch points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import RETENTIONS, Business
from lpdesign.contracts.surplus import (
    CELLS,
    Course,
    decay_rate,
    diffusing,
    expected_spend,
    extrapolated,
    followed,
    lattice,
    rates_at,
    settings_on,
)
from lpdesign.errors import InfeasibleError, InputError, SolverError
from lpdesign.solvers.dynamic.cross_checks import bellman_optimum, occupation_optimum
from lpdesign.solvers.dynamic.marching import Marcher, Search
from lpdesign.solvers.statement.problem import Watch

# Errors are judged only where ruin is at least this likely.
RAREST = 1e-12
_WANTED, _FINEST_LEVEL, _MOST_SWITCHES = 8e-5, 3, 30


@dataclass(frozen=True)
class Cap:
    """The most reinsurance premium that may be expected from a starting surplus."""

    at_most: float
    from_surplus: float


@dataclass(frozen=True, eq=False)
class Plan:
    """`levels` holds the chances of ruin on each lattice, from which `ruin` is extrapolated."""

    course: Course
    levels: Sequence[Array]
    ruin: Array
    errors: Array
    settings: Array
    switch_points: Sequence[float]
    method: str
    cells: int = CELLS
    disagreement: float = 0.0  # between marching and the LP
    all_tie: bool = False
    spend: dict[str, float] = field(default_factory=dict)
    # The best setting at any one surplus, where that is finer than the course's own.
    setting_at: Callable[[float], Array] | None = None


class RuinMethod:
    """`points` are further surpluses that must lie on the lattice."""

    def __init__(
        self, business: Business, surplus: Array, cap: Cap | None, watch: Watch, points: Sequence[float] = ()
    ) -> None:
        self.business, self.surplus, self.cap, self.watch = business, surplus, cap, watch
        self.marcher = Marcher(business)
        self.points = [*surplus, *points, *([cap.from_surplus] if cap else [])]
        self._price: float | None = None if cap is None else 0.0
        self._spent = 0.0
        self._ruin_at_cap: Array | None = None  # of the mixture that spends the cap exactly

    def top(self) -> float:
        """A surplus beyond which holding one setting for ever loses next to nothing."""
        business, highest = self.business, max([*self.points, *self.business.band_edges])
        top = 1.2 * highest + 12 * business.loss.scale
        for _ in range(6):
            course = self._solved(lattice(business, top, self.points, 0, cells=110), None, 0.03)[0]
            course = self._priced if self.cap else course
            last, middle = len(course.slopes) - 1, float(course.edges[-2:].mean())
            held = rates_at(business, course.settings[-1:], course.edges[:-1], middle).slope(
                course.slopes[:last], self._price or 0.0
            )[0]
            ruin = course.ruin(np.array([self.surplus.max(), top]))
            if ruin[1] < 1e-200 or ruin[1] * (1 - course.slopes[last] / held) <= 5e-7 * ruin[0]:
                break
            top *= 3
        return top

    def _marched(self, edges: Array, price: float | None, guide: Course | None) -> Course:
        course = self.marcher.march(edges, price, guide)
        if not np.isfinite(course.total):
            if self.cap:
                raise InfeasibleError(
                    "Infeasible: the range allows no end to reinsurance, so spend cannot be capped.", ["spend"]
                )
            raise InputError(
                "Ruin is certain: in some band of surplus no setting in the range leaves a positive premium."
            )
        return course

    def _solved(self, edges: Array, guide: Course | None, precision: float) -> list[Course]:
        """The best course, with any others whose mixture with it meets the cap. Sets the price of spending."""
        self._ruin_at_cap = None
        if self.cap is None:
            return [self._marched(edges, None, guide)]
        cap, tried = self.cap, dict[float, tuple[float, Course]]()

        def overspend(price: float) -> float:
            course = self._marched(
                edges, price, guide if not tried else tried[min(tried, key=lambda each: abs(each - price))][1]
            )
            plain = followed(self.business, edges, course.settings)
            tried[price] = expected_spend(self.business, plain, cap.from_surplus) - cap.at_most, plain
            self._priced = course
            return tried[price][0]

        price, factor = self._price or 0.0, 1.01 if guide else 4.0
        for _ in range(60):
            overspend(price)
            over = max((each for each in tried if tried[each][0] > 0), default=None)
            under = min((each for each in tried if tried[each][0] <= 0), default=None)
            if (
                under == 0
                or (over and under and under <= over * (1 + 2 * precision))
                or (under and -tried[under][0] <= 1e-2 * precision * cap.at_most)
            ):
                break
            if under is None and price * self.business.loss.scale > 1e9:
                raise InfeasibleError(
                    "Infeasible: the least cover that the ranges allow costs more than spend permits.", ["spend"]
                )
            if over and under:
                share = tried[over][0] / (tried[over][0] - tried[under][0]) if len(tried) % 3 else 0.5
                price = over * (under / over) ** float(np.clip(share, 0.1, 0.9))
            else:
                is_first = under is None and price == 0
                price = (
                    0.003 / self.business.loss.scale
                    if is_first
                    else price * factor
                    if under is None
                    else price / factor * (price * self.business.loss.scale > 1e-12 or over is not None)
                )
                factor = min(factor**2, 8.0)
        assert under is not None
        self._price, self._spent = under, cap.at_most + (tried[under][0] if over is None else 0.0)
        if over is not None:
            share = tried[under][0] / (tried[under][0] - tried[over][0])
            at = np.append(self.surplus, cap.from_surplus)
            self._ruin_at_cap = (1 - share) * tried[under][1].ruin(at) + share * tried[over][1].ruin(at)
        self._priced = self._marched(edges, under, tried[under][1]) if price != under else self._priced
        return [tried[each][1] for each in (under, over) if each is not None]

    def run(self, top: float | None = None) -> Plan:
        top, levels, guide, disagreement = top or self.top(), [], None, 0.0
        cells = CELLS // 2 if self.cap else CELLS
        for level in range(_FINEST_LEVEL + 1):
            edges = lattice(self.business, top, self.points, level, cells)
            self.watch.report(f"marching over {len(edges) - 1:,} steps of surplus")
            courses = self._solved(edges, guide, 2e-3)
            guide = courses[0]
            levels.append(guide.ruin(self.surplus) if self._ruin_at_cap is None else self._ruin_at_cap[:-1])
            if level == 0:
                disagreement = self._certified(courses, levels[0])
            if level >= 2:
                ruin, errors = extrapolated(levels)
                errors = np.where(ruin > RAREST, errors, 0.0)
                if errors.max() <= _WANTED or self.watch.is_over:
                    break
        assert guide is not None
        shaping = self._priced if self.cap else guide
        all_tie = self._all_tie(shaping)
        settings = np.array([self._setting_at(shaping, each) for each in self.surplus])
        spend = {"expected": self._spent, "shadow_price": (self._price or 0.0) / shaping.total} if self.cap else {}
        method = (
            f"marching on {len(edges) - 1:,} steps up to a surplus of {top:.4g}, "
            f"checked by the {'occupation' if self.cap else 'Bellman'} LP"
        )
        return Plan(
            guide,
            levels,
            ruin,
            errors + disagreement,
            settings,
            [] if all_tie else self._switches(shaping),
            method,
            cells,
            disagreement,
            all_tie,
            spend,
            partial(self.marcher.setting_at, shaping, price=self._price or 0.0),
        )

    def _certified(self, courses: list[Course], ruin: Array) -> float:
        """By how much the LP's optimum on the first lattice differs from the marched one."""
        try:
            if self.cap is None:
                return float(
                    np.max(
                        np.abs(bellman_optimum(self.marcher, courses[0]).ruin(self.surplus) / ruin - 1),
                        where=ruin > RAREST,
                        initial=0.0,
                    )
                )
            start = self.cap.from_surplus
            marched = courses[0].ruin(np.array([start]))[0] if self._ruin_at_cap is None else self._ruin_at_cap[-1]
            return abs(
                occupation_optimum(self.marcher, courses, start, self.cap.at_most * (1 + 1e-9)) / (1 - marched) - 1
            )
        except SolverError:
            return np.inf

    def _setting_at(self, course: Course, surplus: float) -> Array:
        return self.marcher.setting_at(course, surplus, self._price or 0.0)

    def _all_tie(self, course: Course) -> bool:
        spreads = []
        for cell in range(0, len(course.slopes), 20):
            middle = float(course.edges[cell : cell + 2].mean())
            search = self.marcher.search_at(middle)
            slopes = rates_at(self.business, search.settings(search.grid(7)), course.edges[: cell + 1], middle).slope(
                course.slopes[:cell]
            )
            spreads += [slopes.max() <= (1 + 1e-5) * slopes.min()] * bool(search.dimensions)
        return bool(spreads) and all(spreads)

    def _regime(self, setting: Array, surplus: float) -> tuple[object, ...]:
        """Which ends of its range a setting is at, and whether its retention is the surplus itself."""
        search = self.marcher.search_at(surplus)
        if self.business.stated(setting) is None:
            return (None,)
        follows = self.business.control in RETENTIONS and abs(setting[0] - surplus) <= 1e-9 * surplus
        return *(setting == search.low), *((setting == search.high) & np.isfinite(setting)), follows

    def _switches(self, course: Course) -> list[float]:
        """Where the setting jumps, or meets or leaves an end of its range; each is found by bisection
        within its cells.
        """
        middles = (course.edges[1:] + course.edges[:-1]) / 2
        settings, search = course.settings[:-1], self.marcher.search_at(-1.0)
        regimes = [self._regime(setting, middle) for setting, middle in zip(settings, middles, strict=True)]
        steps = np.abs(np.diff(search.places(settings)[:, 0]))
        beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
        # Far out the chance of ruin is too small for the choice to matter, or to be told.
        matters = course.ruin(middles[1:]) > 1e-3 * min(course.ruin(self.surplus).min(), 1e-6)
        changes = np.array([a != b for a, b in pairwise(regimes)]) | (steps > 0.01 + 5 * beside)
        changes |= np.isin(course.edges[1:-1], self.business.band_edges)
        found = []
        for cell in np.flatnonzero(changes & matters & np.any(settings[1:] != settings[:-1], axis=1))[:_MOST_SWITCHES]:
            if course.edges[cell + 1] in self.business.band_edges:
                found.append(float(course.edges[cell + 1]))
                continue
            low, high = middles[cell], middles[cell + 1]
            for _ in range(8):
                middle = (low + high) / 2
                setting = self._setting_at(course, middle)
                apart = [abs(search.places(setting)[0] - search.places(each)[0]) for each in settings[cell : cell + 2]]
                is_before = (
                    self._regime(setting, middle) == regimes[cell]
                    if regimes[cell] != regimes[cell + 1]
                    else apart[0] < apart[1]
                )
                low, high = (middle, high) if is_before else (low, middle)
            found.append(float(low + high) / 2)
        return [
            point for point, before in zip(found, [-np.inf, *found], strict=False) if point - before > 0.004 * point
        ]

    def diffusion(self) -> Plan:
        """Here the best setting in each band is the one under which the slope of f decays fastest."""
        business, best = self.business, dict[Search, Array]()

        def policy(surplus: Array) -> Array:
            for search in {self.marcher.search_at(each) for each in surplus} - set(best):
                best[search], _ = search.best(
                    lambda settings: -np.array([decay_rate(business, each) for each in settings]),
                    business.no_control[None],
                )
            return np.array([best[self.marcher.search_at(each)] for each in surplus])

        edges = lattice(
            business, 1.2 * max(self.points + business.band_edges) + 12 * business.loss.scale, self.points, 0
        )
        course = diffusing(business, edges, settings_on(policy, edges))
        if not np.isfinite(course.total):
            raise InputError(
                "In the diffusion approximation ruin is certain: under every setting in the range, the variance is "
                "infinite or the drift is not positive."
            )
        ruin, jumps = course.ruin(self.surplus), np.any(course.settings[1:] != course.settings[:-1], axis=1)
        return Plan(
            course,
            [ruin] * 3,
            ruin,
            np.full(len(ruin), 1e-7),
            policy(self.surplus),
            edges[1:][jumps].tolist(),
            "the diffusion's Bellman equation, band by band",
        )
