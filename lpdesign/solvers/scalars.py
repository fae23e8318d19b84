"""A search over chosen scalars in which the problem is not convex. Each trial solves for the contract."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array
from lpdesign.errors import InfeasibleError, LpDesignError, SolverError, UndefinedError
from lpdesign.formulas.expression import scalar
from lpdesign.solvers.problem import Problem, Solution
from lpdesign.text import listing

_SCAN = {1: 13, 2: 6}
_VALLEYS = 3


def search_scalars(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """Scan the whole range, ends included, and then descend into the lowest valleys."""
    names = list(problem.ranges)
    low, high = np.array([problem.ranges[name] for name in names]).T
    tried: dict[tuple[float, ...], Solution | LpDesignError] = {}

    def value(share: Array | float) -> float:
        values = tuple((low + np.clip(share, 0, 1) * (high - low)).tolist())
        if values not in tried:
            if problem.watch.is_over and any(isinstance(each, Solution) for each in tried.values()):
                return np.inf
            try:
                tried[values] = solve(problem.fixing(dict(zip(map(scalar, names), values, strict=True))))
            except (InfeasibleError, SolverError, UndefinedError) as error:
                tried[values] = error
        found = tried[values]
        return found.best.objective if isinstance(found, Solution) else np.inf

    count = _SCAN.get(len(names), 3)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, count)] * len(names), indexing="ij"), axis=-1)
    heights = np.array([value(share) for share in grid.reshape(-1, len(names))]).reshape(grid.shape[:-1])
    for start in _valleys(heights)[:_VALLEYS]:
        with np.errstate(invalid="ignore"):
            _descend(value, grid[tuple(start)], 1 / (count - 1))
    solved = {values: found for values, found in tried.items() if isinstance(found, Solution)}
    if not solved:
        errors = [each for each in tried.values() if isinstance(each, LpDesignError)]
        raise next((each for each in errors if not isinstance(each, InfeasibleError)), errors[0])
    values, found = min(solved.items(), key=lambda item: item[1].best.objective)
    chosen = dict(zip(names, values, strict=True))
    fixed = problem.fixing({scalar(name): value for name, value in chosen.items()})
    unfinished = problem.watch.is_over or any(isinstance(each, SolverError) for each in tried.values())
    return replace(
        found,
        best=replace(found.best, scalars=chosen),
        bound=-np.inf if unfinished else min(each.bound for each in solved.values()),
        method=f"a search over {listing(names)} ({len(tried)} trials) around {found.method}",
        prices={
            old: found.prices[new]
            for old, new in zip(problem.parts, fixed.conditions, strict=True)
            if new in found.prices
        },
        proven=False,
    )


def _valleys(heights: Array) -> Array:
    """The grid points that no neighbour is below, the lowest first."""
    padded, lowest = np.pad(heights, 1, constant_values=np.inf), np.isfinite(heights)
    for axis in range(heights.ndim):
        for step in (-1, 1):
            lowest &= heights <= np.roll(padded, step, axis)[(slice(1, -1),) * heights.ndim]
    return np.argwhere(lowest)[np.argsort(heights[lowest], kind="stable")]


def _descend(value: Callable[[Array | float], float], start: Array, step: float) -> None:
    if len(start) > 1:
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, step, -step)) / 2])
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": np.inf, "maxfev": 80 * len(start)}
        optimize.minimize(value, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options)
        return
    here = float(start[0])
    # At an end of the range, a rise on the first small step inward and on a larger one settles the matter.
    if here in (0, 1) and all(value(abs(here - inward * step)) >= value(here) for inward in (1e-3, 0.3)):
        return
    # Brent's method cannot interpolate through infinities, so an infeasible trial counts as a steep slope.
    level = value(here)

    def finite(share: float) -> float:
        return min(value(share), level + (abs(level) + 1e-300) * 1e3 * (1 + abs(share - here)))

    bounds = max(here - step, 0.0), min(here + step, 1.0)
    optimize.minimize_scalar(finite, bounds=bounds, method="bounded", options={"xatol": 2e-7})
