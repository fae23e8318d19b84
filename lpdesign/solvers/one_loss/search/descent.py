"""Descent without derivatives over a few numbers from 0 to 1, where a trial may be infeasible."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array


class Rank(NamedTuple):
    """How good a trial is. Ranks compare by the breach of the constraints, and then by the objective."""

    breach: float
    objective: float

    @property
    def is_feasible(self) -> bool:
        """Whether the trial meets the constraints."""
        return self.breach == 0


Position = tuple[float, ...]
Ranking = Callable[[Position], Rank]

# The rank of a trial that gave nothing.
NOWHERE = Rank(np.inf, np.inf)
# A step finer than this changes a smooth objective only by rounding.
FINEST_STEP = 1e-8
_FIRST_PROBE = 1e-3
_GOLDEN = (3 - 5**0.5) / 2
# A simplex shrinks slowly, so it stops at this size, or after so many trials for each scalar.
_SMALLEST_SIMPLEX, _SIMPLEX_TRIALS = 1e-6, 60
# The simplex method needs one number, in which any breach outweighs the objective by this factor.
_PENALTY = 1e6


def descend(rank: Ranking, start: Position, reach: float, finest: float, flat: float = 0.0) -> Position:
    """The lowest point near the start, beginning with steps of `reach`. `rank` should remember its answers.

    The descent stops at steps of `finest`, or on one scalar when the objective varies by only the share `flat`.
    """
    if len(start) == 0:
        return start
    if len(start) == 1:
        return (_by_brent(lambda at: rank((at,)), start[0], reach, finest, flat),)
    return _by_simplex(rank, start, reach, finest)


def is_bottom(rank: Ranking, here: Position, level: float, slack: float) -> bool:
    """Whether no step from here, along an axis or a diagonal, goes more than `slack` below the level.

    One long step can cross a narrow valley, so steps shrink until the objective hardly rises over them.
    """
    axes = np.eye(len(here))
    diagonals = [one + sign * other for one, other in combinations(axes, 2) for sign in (-1, 1)]
    for direction in (*axes, *diagonals):
        step = _FIRST_PROBE
        while step > FINEST_STEP:
            ranks = [rank(tuple(np.clip(here + sign * step * direction, 0, 1).tolist())) for sign in (-1, 1)]
            if min(ranks) < Rank(0.0, level - slack):
                return False
            rise = max((each.objective - level for each in ranks if each < Rank(0.0, np.inf)), default=0.0)
            if rise <= 10 * slack:
                break
            # On a parabola this step rises by three times the slack.
            step *= (3 * slack / rise) ** 0.5
    return True


def _bracket(rank: Callable[[float], Rank], best: float, reach: float) -> tuple[float, float, float]:
    """Three points in order, of which the middle one is lowest unless it lies beside an end of the range."""
    low, high = max(best - reach, 0.0), min(best + reach, 1.0)
    while True:
        if low > 0 and rank(low) < rank(best) and rank(low) <= rank(high):
            low, best, high = max(low - 2 * (best - low), 0.0), low, best
        elif high < 1 and rank(high) < rank(best):
            low, best, high = best, high, min(high + 2 * (high - best), 1.0)
        else:
            return low, best, high


def _by_brent(rank: Callable[[float], Rank], start: float, reach: float, finest: float, flat: float) -> float:
    """Golden sections of a bracket, and parabolas for as long as they halve it every three steps."""
    low, best, high = _bracket(rank, start, reach)
    widths = [np.inf] * 3
    while high - low > finest:
        least = rank(best).objective
        if flat and max(rank(low), rank(high)) <= Rank(0.0, least + flat * abs(least)):
            break
        widths.append(high - low)
        far_end = high if high - best > best - low else low
        trial = best + _GOLDEN * (far_end - best)
        if widths[-1] < widths[-4] / 2 and low < best < high:
            heights = rank(low).objective, least, rank(high).objective
            trial = _by_parabola((low, best, high), heights, finest, flat) or trial
        left, right = sorted((best, trial))
        if rank(trial) < rank(best):
            best = trial
        low, high = (low, right) if best == left else (left, high)
    return min(best, low, high, key=rank)


def _by_parabola(points: Position, heights: Position, finest: float, flat: float) -> float | None:
    """The vertex; or, if the middle point is on it already, a point just beside it on the wider side."""
    if not np.isfinite(heights).all():
        return None
    low, best, high = points
    falling, rising = (np.diff(heights) / np.diff(points)).tolist()
    curvature = (rising - falling) / (high - low)
    if curvature <= 0:
        return None
    trial = (low + best) / 2 - falling / (2 * curvature)
    near = max(0.4 * finest, 0.6 * (flat * abs(heights[1]) / curvature) ** 0.5)
    if abs(trial - best) < near:
        trial = best + near if high - best > best - low else best - near
    return trial if low < trial < high else None


def _by_simplex(rank: Ranking, start: Position, reach: float, finest: float) -> Position:
    """Nelder and Mead's method."""
    from scipy import optimize

    size = abs(rank(start).objective) if rank(start).is_feasible else 1.0

    def height(position: Array) -> float:
        found = rank(tuple(position.tolist()))
        if found.is_feasible:
            return found.objective
        return _PENALTY * (size + 1) * (1 + min(found.breach, _PENALTY))

    inward = np.where(np.array(start) < 0.5, reach, -reach)
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(inward) / 2]),
        "xatol": max(finest, _SMALLEST_SIMPLEX),
        "fatol": np.inf,
        "maxfev": _SIMPLEX_TRIALS * len(start),
    }
    end = optimize.minimize(height, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options).x
    return min(start, tuple(end.tolist()), key=rank)
