"""Descent without derivatives over a few numbers from 0 to 1, where a trial may be infeasible."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from lpdesign.arrays import Array

Rank = tuple[float, float]  # the breach of the constraints, and then the objective
Shares = tuple[float, ...]
NOWHERE: Rank = (np.inf, np.inf)
_FIRST_PROBE = 1e-3
_GOLDEN = (3 - 5**0.5) / 2


def descend(rank: Callable[[Shares], Rank], start: Shares, reach: float, finest: float, flat: float = 0.0) -> Shares:
    """The lowest point near the start. The search ends at steps of `finest`, or where the relative rise is `flat`."""
    if len(start) != 1:
        return _by_simplex(rank, start, reach, finest) if start else start
    best = start[0]
    low, high = max(best - reach, 0.0), min(best + reach, 1.0)
    for _ in range(20):  # the bracket must not end on a slope
        if low > 0 and rank((low,)) < rank((best,)) and rank((low,)) <= rank((high,)):
            low, best, high = max(low - 2 * (best - low), 0.0), low, best
        elif high < 1 and rank((high,)) < rank((best,)):
            low, best, high = best, high, min(high + 2 * (high - best), 1.0)
    widths = [np.inf] * 3
    while high - low > finest:
        sides = max(rank((low,)), rank((high,))) if flat else NOWHERE
        if sides <= (0.0, rank((best,))[1] + flat * abs(rank((best,))[1])):
            break
        trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
        widths.append(high - low)
        # Parabolas are trusted only while they keep narrowing the bracket.
        if widths[-1] < 0.5 * widths[-4] and low < best < high:
            trial = _by_parabola({each: rank((each,)) for each in (low, best, high)}, finest, flat) or trial
        if rank((trial,)) < rank((best,)):
            low, high, best = (best, high, trial) if trial > best else (low, best, trial)
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return min((best,), (low,), (high,), key=rank)


def is_bottom(rank: Callable[[Shares], Rank], here: Shares, level: float, slack: float) -> bool:
    """Whether no step from here goes more than `slack` below the level.

    One long step can cross a narrow valley, so steps shrink until the objective hardly rises over them.
    """
    axes = np.eye(len(here))
    for way in (*axes, *(one + sign * other for one, other in combinations(axes, 2) for sign in (-1, 1))):
        step = _FIRST_PROBE
        while step > 1e-8:
            ranks = [rank(tuple(np.clip(here + sign * step * way, 0, 1).tolist())) for sign in (-1, 1)]
            if min(ranks) < (0.0, level - slack):
                return False
            rise = max((value - level for breach, value in ranks if breach == 0 and value < np.inf), default=0.0)
            if rise <= 10 * slack:
                break
            step *= (3 * slack / rise) ** 0.5
    return True


def _by_parabola(ranks: dict[float, Rank], finest: float, flat: float) -> float | None:
    """The vertex; or, if the middle point is on it already, a point just beside it on the wider side."""
    (low, at_low), (best, least), (high, at_high) = ((each, rank[1]) for each, rank in ranks.items())
    if not np.isfinite([at_low, least, at_high]).all():
        return None
    falling, rising = (least - at_low) / (best - low), (at_high - least) / (high - best)
    curvature = (rising - falling) / (high - low)
    if curvature <= 0:
        return None
    trial = (low + best) / 2 - falling / (2 * curvature)
    near = max(0.4 * finest, 0.6 * (flat * abs(least) / curvature) ** 0.5)
    if abs(trial - best) < near:
        trial = best + (near if high - best > best - low else -near)
    return trial if low < trial < high else None


def _by_simplex(rank: Callable[[Shares], Rank], start: Shares, reach: float, finest: float) -> Shares:
    from scipy import optimize

    level = abs(rank(start)[1]) if rank(start)[0] == 0 else 1.0

    def height(shares: Array) -> float:
        breach, value = rank(tuple(shares.tolist()))
        return value if breach == 0 else 1e6 * (level + 1) * (1 + min(breach, 1e6))

    simplex = np.vstack([start, start + np.diag(np.where(np.array(start) < 0.5, reach, -reach)) / 2])
    options = {"initial_simplex": simplex, "xatol": max(finest, 1e-6), "fatol": np.inf, "maxfev": 60 * len(start)}
    end = optimize.minimize(height, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options).x
    return min(start, tuple(end.tolist()), key=rank)
