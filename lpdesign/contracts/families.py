"""Members of a family of contracts: those that solve equations, and the best. The optimiser has no part in this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.expression import Expr
from lpdesign.text import figure, listing

Values = dict[str, float]
_SCAN = {1: 48, 2: 11, 3: 5}
_GOLDEN = (3 - 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Unknown:
    """A number in a range: fixed by an equation if it has one, and otherwise the best."""

    name: str
    low: float
    high: float
    equation: Expr | None = None
    usual: float = 1.0  # a wide range is searched evenly up to about this size, and by ratios beyond

    def at(self, share: float) -> float:
        """The value a share of the way through the range."""
        if share <= 0 or share >= 1:
            return self.low if share <= 0 else min(self.high, self.low + 1e12 * self.usual)
        width = min(self.high - self.low, 1e12 * self.usual)
        return self.low + self.usual * float(np.expm1(share * np.log1p(width / self.usual)))


@dataclass(frozen=True)
class Merit:
    """`excesses` are the constraints' relative excesses, at most 0 where met; `cost` is to be minimised."""

    cost: float
    excesses: Sequence[float] = ()

    @property
    def breach(self) -> float:
        return max([0.0, *self.excesses])

    @property
    def rank(self) -> tuple[float, float]:
        return (self.breach if self.breach > 1e-11 else 0.0), self.cost


_NO_MERIT = Merit(np.inf, (np.inf,))


class NoRootError(InputError):
    """No values in the ranges satisfy the equations."""


class Family:
    """`residuals` gives each equation's relative error for some values, and `merit` how good they are."""

    def __init__(
        self,
        unknowns: Sequence[Unknown],
        merit: Callable[[Values], Merit],
        residuals: Callable[[Values], Sequence[float]] = lambda _: (),
        finest: float = 1e-13,
    ) -> None:
        self._finest = finest
        self._given = {each.name: each.low for each in unknowns if each.low == each.high}
        self._solved = [each for each in unknowns if each.equation is not None]
        self._free = [each for each in unknowns if each.equation is None and each.name not in self._given]
        self._merit, self._residuals = merit, residuals
        self._tried: dict[tuple[float, ...], tuple[Merit, Values]] = {}
        self._last_root: Array | None = None

    def best(self, hints: Sequence[Mapping[str, float]] = ()) -> Values:
        """`hints` are values worth a try, such as the breakpoints of the optimum."""
        count = len(self._free)
        grid = [np.array(shares) for shares in product(np.linspace(0, 1, _SCAN.get(count, 3)), repeat=count)]
        grid += [np.array([_share_of(each, hint[each.name]) for each in self._free]) for hint in hints]
        ranked = sorted(grid, key=lambda shares: self._try(shares).rank)
        if count == 1:
            self._narrow(np.unique(grid))
        elif count > 1:
            for start in (*ranked[:2], *grid[len(grid) - len(hints) :][:2]):
                self._descend(start)
        _, values = min(self._tried.values(), key=lambda found: found[0].rank)
        if not values and self._solved:
            ranges = (f"{each.name} from {figure(each.low)} to {figure(each.high)}" for each in self._solved)
            equations = listing(f"'{each.equation}'" for each in self._solved)
            raise NoRootError(
                f"No value of {listing(ranges)} satisfies {equations}. Widen between, or check the equation."
            )
        return values

    def _judged(self, values: Values) -> Merit:
        try:
            merit = self._merit(values)
        except UndefinedError:
            return _NO_MERIT
        return _NO_MERIT if np.isnan([merit.cost, *merit.excesses]).any() else merit

    def _try(self, shares: Array) -> Merit:
        key = tuple(np.clip(shares, 0, 1).tolist())
        if key not in self._tried:
            values = self._given | {each.name: each.at(share) for each, share in zip(self._free, key, strict=True)}
            members = [(self._judged(each), each) for each in (self._roots(values) if self._solved else [values])]
            self._tried[key] = min(
                members, key=lambda found: found[0].rank, default=(Merit(np.inf, (np.inf, np.inf)), {})
            )
        return self._tried[key][0]

    def _roots(self, values: Values) -> list[Values]:
        def placed(shares: Array) -> Values:
            return values | {
                each.name: each.at(share) for each, share in zip(self._solved, np.atleast_1d(shares), strict=True)
            }

        def errors(shares: Array) -> Array:
            try:
                return np.nan_to_num(
                    np.array(self._residuals(placed(shares)), float), nan=np.nan, posinf=1.0, neginf=-1.0
                )
            except UndefinedError:
                return np.full(len(self._solved), np.nan)

        if len(self._solved) == 1:
            return [
                placed(root) for root in _every_root(lambda share: float(errors(share)[0]), 16 if self._free else 48)
            ]
        count = len(self._solved)
        starts = [np.array(shares) for shares in product(np.linspace(0.02, 0.98, _SCAN.get(count, 3)), repeat=count)]
        if self._last_root is None:
            starts.sort(key=lambda shares: np.nan_to_num(np.abs(errors(shares)).sum(), nan=np.inf))
        for start in [self._last_root] * (self._last_root is not None) + starts[
            :: 1 if self._last_root is None else 17
        ][:12]:
            fit = optimize.least_squares(
                lambda shares: np.nan_to_num(errors(shares), nan=2.0),
                start,
                bounds=(0, 1),
                xtol=1e-15,
                ftol=1e-15,
                gtol=None,
                max_nfev=60,
            )
            if np.abs(fit.fun).max() < 1e-9:
                self._last_root = fit.x
                return [placed(fit.x)]
        return []

    def _narrow(self, grid: Array) -> None:
        """Golden-section search in the best valleys. Any breach ranks below every admissible member."""
        ranks = [self._try(np.array([share])).rank for share in grid]
        valleys = [k for k in range(len(grid)) if ranks[k] <= min(ranks[max(k - 1, 0) : k + 2])]
        for k in sorted(valleys, key=ranks.__getitem__)[:2]:
            low, best, high = grid[max(k - 1, 0)], grid[k], grid[min(k + 1, len(grid) - 1)]
            while high - low > self._finest:
                trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
                if self._try(np.array([trial])).rank < self._try(np.array([best])).rank:
                    low, high, best = (best, high, trial) if trial > best else (low, best, trial)
                else:
                    low, high = (low, trial) if trial > best else (trial, high)

    def _descend(self, start: Array) -> None:
        """A gradient method, which follows constraints well, and then a simplex, which copes with kinks."""
        first = self._try(start)
        if not np.isfinite([first.cost, *first.excesses]).all():
            return
        size, bounds = abs(first.cost) or 1.0, [(0, 1)] * len(start)

        def cost(shares: Array) -> float:
            return float(np.clip((self._try(shares).cost - first.cost) / size, -1e6, 1e6))

        def rooms(shares: Array) -> Array:
            excesses = self._try(shares).excesses
            return -np.clip(
                excesses if len(excesses) == len(first.excesses) else np.ones(len(first.excesses)), -1e6, 1e6
            )

        constraints = [{"type": "ineq", "fun": rooms}] if first.excesses else []
        options: dict[str, Any] = {"ftol": 1e-14, "maxiter": 30, "eps": 1e-8}
        end = optimize.minimize(cost, start, method="SLSQP", bounds=bounds, constraints=constraints, options=options).x
        end = min(end, start, key=lambda shares: cost(shares) + 100 * self._try(shares).breach)
        simplex = np.vstack([end, end + np.diag(np.where(end < 0.5, 0.02, -0.02))])
        options = {
            "initial_simplex": simplex,
            "xatol": max(self._finest, 1e-10),
            "fatol": max(self._finest, 1e-12),
            "maxfev": 70 * len(start),
        }
        optimize.minimize(
            lambda shares: cost(shares) + 100 * min(self._try(shares).breach, 1e6),
            end,
            method="Nelder-Mead",
            bounds=bounds,
            options=options,
        )


def _share_of(unknown: Unknown, value: float) -> float:
    width = min(unknown.high - unknown.low, 1e12 * unknown.usual)
    return float(np.log1p(np.clip(value - unknown.low, 0, width) / unknown.usual) / np.log1p(width / unknown.usual))


def _every_root(error: Callable[[Array], float], count: int) -> list[Array]:
    shares = np.linspace(0, 1, count)
    errors = np.array([error(share) for share in shares])
    crossings = np.flatnonzero(errors[:-1] * errors[1:] < 0)[:8]
    roots = [
        optimize.brentq(lambda s: np.nan_to_num(error(s)), shares[k], shares[k + 1], xtol=1e-16, rtol=1e-15, disp=False)
        for k in crossings
    ]
    # A change of sign across a jump is no root.
    return [root for root in roots if abs(error(root)) < 1e-8] or list(shares[np.abs(errors) < 1e-12][-1:])
