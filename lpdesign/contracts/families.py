"""Members of a family of contracts: those that solve equations, and the best. The optimiser has no part in this.

Each unknown is searched by its share of the way through its range, from 0 to 1.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array, Function
from lpdesign.contracts.roots import RootFinder, RootTracker, root_from, scan_points
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.expression import Expr
from lpdesign.text import figure, listing
from lpdesign.tolerances import EXACTLY_MET, MET_WITHIN

Values = dict[str, float]

# A search settles an unknown to this share of its range, unless it is told that less will do.
FINEST_UNKNOWN = 1e-13
_GOLDEN = (3 - 5**0.5) / 2
# An infinite range is searched up to so many times the usual size.
_WIDEST = 1e12
# The search goes on from so many of the best places of the scan, and from so many hints.
_STARTS = 2
# One equation is scanned at so many points for changes of sign, or at fewer if that is done for every member.
_ROOT_SCAN, _ROOT_SCAN_IN_SEARCH = 48, 16
# A breach costs so many times its size, in shares of the first cost. No cost or breach counts for more than the second.
_PENALTY = 100
_GREATEST = 1e6
_GRADIENT_OPTIONS = {"ftol": 1e-14, "maxiter": 30, "eps": 1e-8}
# The simplex: its first size, the precision in shares and in cost at which it must stop, and its trials per unknown.
_SIMPLEX_SIZE = 0.02
_FINEST_SHARE, _FINEST_COST = 1e-10, 1e-12
_SIMPLEX_TRIALS = 70
# Gradient searches that end this near each other have found one optimum.
_SAME_END = 1e-4
# A start that is all but right needs a small simplex, and one that has stalled on a kink needs a fresh one.
_RESTART_SIZES = (1e-7, _SIMPLEX_SIZE, 1e-4)
# Differential evolution: its members for each unknown, and its generations for each.
_POPULATION, _GENERATIONS = 10, 8


@dataclass(frozen=True, eq=False)
class Unknown:
    """A number in a range: fixed by an equation if it has one, and otherwise the best."""

    name: str
    low: float
    high: float
    equation: Expr | None = None
    usual: float = 1.0  # a wide range is searched evenly up to about this size, and by ratios beyond

    @property
    def _width(self) -> float:
        return min(self.high - self.low, _WIDEST * self.usual)

    def at(self, share: float) -> float:
        """The value a share of the way through the range."""
        if share <= 0:
            return self.low
        if share >= 1:
            return min(self.high, self.low + _WIDEST * self.usual)
        return self.low + self.usual * float(np.expm1(share * np.log1p(self._width / self.usual)))

    def share_of(self, value: float) -> float:
        """How far through the range a value lies."""
        if self.low == self.high:
            return 0.0
        above = np.clip(value - self.low, 0, self._width)
        return float(np.log1p(above / self.usual) / np.log1p(self._width / self.usual))


@dataclass(frozen=True)
class Merit:
    """`excesses` are the constraints' relative excesses, at most 0 where met; `cost` is to be minimised."""

    cost: float
    excesses: Sequence[float] = ()

    @property
    def breach(self) -> float:
        """The greatest excess, if any is positive."""
        return max([0.0, *self.excesses])

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. Any breach ranks below every admissible member."""
        return (self.breach if self.breach > EXACTLY_MET else 0.0), self.cost


class Member(NamedTuple):
    """Values for all the unknowns, which are empty if none solve the equations, and how good they are."""

    merit: Merit
    values: Values

    @property
    def standing(self) -> tuple[float, float]:
        """Lower is better. Unlike a search's rank, it lets pass any breach that the checks do."""
        return (self.merit.breach if self.merit.breach > MET_WITHIN else 0.0), self.merit.cost


_NO_MERIT = Merit(np.inf, (np.inf,))
_NO_MEMBER = Member(Merit(np.inf, (np.inf, np.inf)), {})


class NoRootError(InputError):
    """No values in the ranges satisfy the equations."""


class Family:
    """`residuals` gives each equation's relative error for some values, and `merit` how good they are.

    `unseen` names the unknowns on which no residual depends.
    """

    def __init__(
        self,
        unknowns: Sequence[Unknown],
        merit: Callable[[Values], Merit],
        residuals: Callable[[Values], Sequence[float]] = lambda _: (),
        finest: float = FINEST_UNKNOWN,
        unseen: Collection[str] = (),
    ) -> None:
        self._finest = finest
        self._given = {each.name: each.low for each in unknowns if each.low == each.high}
        self._solved = [each for each in unknowns if each.equation is not None]
        self._free = [each for each in unknowns if each.equation is None and each.name not in self._given]
        self._merit, self._residuals = merit, residuals
        self._tried: dict[tuple[float, ...], Member] = {}
        self._root_finder = RootFinder(len(self._solved))
        self._root_tracker = RootTracker(_ROOT_SCAN_IN_SEARCH if self._free else _ROOT_SCAN)
        self._seen = [each for each in self._free if each.name not in unseen]
        self._ends: list[Array] = []

    def best(self, hints: Sequence[Mapping[str, float]] = ()) -> Values:
        """The best member's values, by a scan and local searches. `hints` are values worth a try."""
        count = len(self._free)
        grid = [np.array(shares) for shares in product(np.linspace(0, 1, scan_points(count)), repeat=count)]
        hinted = [np.array([each.share_of(hint[each.name]) for each in self._free]) for hint in hints]
        ranked = sorted(grid + hinted, key=lambda shares: self._try(shares).rank)
        if count == 1:
            self._narrow(np.unique(grid + hinted))
        elif count > 1:
            for start in ranked[:_STARTS] + hinted[:_STARTS]:
                self._descend(start)
        values = min(self._tried.values(), key=lambda member: member.merit.rank).values
        if not values and self._solved:
            ranges = (f"{each.name} from {figure(each.low)} to {figure(each.high)}" for each in self._solved)
            equations = listing(f"'{each.equation}'" for each in self._solved)
            raise NoRootError(
                f"No value of {listing(ranges)} satisfies {equations}. Widen between, or check the equation."
            )
        return values

    def member(self, values: Values) -> Member:
        """These values as they are, with their merit."""
        return Member(self._judged(values), values)

    def best_near(self, values: Mapping[str, float], enough: float) -> Member:
        """The best member that local searches reach from these values. They stop at a cost that is low `enough`."""
        start = np.array([each.share_of(values[each.name]) for each in self._free])
        self._try(start)
        if self._solved:
            # A scan can miss the root that the values themselves are near.
            key, own = tuple(start.tolist()), np.array([each.share_of(values[each.name]) for each in self._solved])
            others = self._given | values_at(self._free, start)
            rooted = [others | values_at(self._solved, root) for root in root_from(self._errors(others), own)]
            members = [self._tried[key], *map(self.member, rooted)]
            self._tried[key] = min(members, key=lambda member: member.standing)
        return self._refined(start, enough)

    def best_by_evolution(self, seed: int, enough: float) -> Member:
        """The best member by differential evolution over the whole ranges, and then by local searches.

        Costs must be of the order of 1 near the best. Their inverse hyperbolic sine keeps far larger ones from
        outweighing the penalty on a breach.
        """

        def penalised(shares: Array) -> float:
            merit = self._try(shares)
            return float(np.arcsinh(np.clip(merit.cost, 0, _GREATEST)) + _PENALTY * min(merit.breach, _GREATEST))

        evolved = optimize.differential_evolution(
            penalised,
            [(0, 1)] * len(self._free),
            popsize=_POPULATION,
            maxiter=_GENERATIONS * len(self._free),
            tol=0,
            polish=False,
            seed=seed,
        )
        return self._refined(evolved.x, enough)

    @property
    def _leader(self) -> Member:
        return min(self._tried.values(), key=lambda member: member.standing)

    def _refined(self, start: Array, enough: float) -> Member:
        for size in _RESTART_SIZES if self._free else ():
            if self._leader.standing <= (0.0, enough):
                break
            self._ends.clear()
            start = self._descend(start, size)
        return self._leader

    def _judged(self, values: Values) -> Merit:
        try:
            merit = self._merit(values)
        except UndefinedError:
            # A formula may be undefined in part of the ranges, and the best member is then sought in the rest.
            return _NO_MERIT
        return _NO_MERIT if np.isnan([merit.cost, *merit.excesses]).any() else merit

    def _try(self, shares: Array) -> Merit:
        """The merit of the best member with the free unknowns at these shares, which is remembered."""
        key = tuple(np.clip(shares, 0, 1).tolist())
        if key not in self._tried:
            values = self._given | values_at(self._free, key)
            members = map(self.member, self._completions(values))
            self._tried[key] = min(members, key=lambda member: member.merit.rank, default=_NO_MEMBER)
        return self._tried[key].merit

    def _completions(self, values: Values) -> list[Values]:
        """The values, with each solution of the equations that is found."""
        if not self._solved:
            return [values]
        if len(self._solved) == 1:
            place = tuple(each.share_of(values[each.name]) for each in self._seen)
            roots = self._root_tracker.roots(place, self._errors(values))
        else:
            roots = self._root_finder.roots(self._errors(values))
        return [values | values_at(self._solved, root) for root in roots]

    def _errors(self, values: Values) -> Function:
        """The equations' errors as a function of their own unknowns' shares, with the others at these values."""

        def errors(shares: Array) -> Array:
            try:
                residuals = self._residuals(values | values_at(self._solved, shares))
            except UndefinedError:
                # No root lies where an equation is undefined.
                return np.full(len(self._solved), np.nan)
            return np.nan_to_num(np.array(residuals, float), nan=np.nan, posinf=1.0, neginf=-1.0)

        return errors

    def _narrow(self, grid: Array) -> None:
        """Search the best valleys of a scan of one unknown."""
        ranks = [self._try(np.array([share])).rank for share in grid]
        valleys = [k for k in range(len(grid)) if ranks[k] <= min(ranks[max(k - 1, 0) : k + 2])]
        for k in sorted(valleys, key=ranks.__getitem__)[:_STARTS]:
            self._golden_section(grid[max(k - 1, 0)], grid[k], grid[min(k + 1, len(grid) - 1)])

    def _golden_section(self, low: float, best: float, high: float) -> None:
        while high - low > self._finest:
            farther_end = high if high - best > best - low else low
            trial = best + _GOLDEN * (farther_end - best)
            if self._try(np.array([trial])).rank < self._try(np.array([best])).rank:
                best, trial = trial, best
            # The worse of the two becomes an end.
            if trial > best:
                high = trial
            else:
                low = trial

    def _descend(self, start: Array, simplex_size: float = _SIMPLEX_SIZE) -> Array:
        """Where a gradient method, which follows constraints well, and then a simplex, which copes with kinks, end."""
        first = self._try(start)
        if not np.isfinite([first.cost, *first.excesses]).all():
            return start
        size, bounds = abs(first.cost) or 1.0, [(0, 1)] * len(start)

        def cost(shares: Array) -> float:
            return float(np.clip((self._try(shares).cost - first.cost) / size, -_GREATEST, _GREATEST))

        def penalised(shares: Array) -> float:
            return cost(shares) + _PENALTY * min(self._try(shares).breach, _GREATEST)

        def rooms(shares: Array) -> Array:
            excesses = self._try(shares).excesses
            if len(excesses) != len(first.excesses):  # there is no member here
                return -np.ones(len(first.excesses))
            return -np.clip(excesses, -_GREATEST, _GREATEST)

        constraints = [{"type": "ineq", "fun": rooms}] if first.excesses else []
        descent = optimize.minimize(
            cost, start, method="SLSQP", bounds=bounds, constraints=constraints, options=_GRADIENT_OPTIONS
        )
        end = min(descent.x, start, key=penalised)
        if any(np.abs(end - other).max() < _SAME_END for other in self._ends):
            return end
        self._ends.append(end)
        inwards = np.where(end < 0.5, simplex_size, -simplex_size)
        options = {
            "initial_simplex": np.vstack([end, end + np.diag(inwards)]),
            "xatol": max(self._finest, _FINEST_SHARE),
            "fatol": max(self._finest, _FINEST_COST),
            "maxfev": _SIMPLEX_TRIALS * len(start),
        }
        return optimize.minimize(penalised, end, method="Nelder-Mead", bounds=bounds, options=options).x


def values_at(unknowns: Sequence[Unknown], shares: Sequence[float] | Array) -> Values:
    """The unknowns at these shares of their ranges."""
    return {each.name: each.at(share) for each, share in zip(unknowns, shares, strict=True)}
