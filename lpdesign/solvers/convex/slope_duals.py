"""How much a linear function of the contract can fall, under limits on the payment and on its slope.

For any costate u, sum(g * R) = sum(u * rise of R) + sum(r * R), with r the part of g that u does not account for.
Minimising each term on its own gives a bound whatever u is; the work is in choosing a u that makes it tight.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, tail_sums, weighted

_MOST_BLOCKS = 4000


@dataclass(frozen=True, eq=False)
class Rooms:
    """How far something may fall and rise from where it is, node by node."""

    down: Array
    up: Array

    def gains(self, cost: Array) -> Array:
        """What a free choice within the rooms would save, at this cost per unit."""
        return (
            weighted(np.abs(cost), np.where(cost > 0, self.down, self.up))
            if np.isfinite(cost).all()
            else self._wild(cost)
        )

    def _wild(self, cost: Array) -> Array:
        room = np.where(cost > 0, self.down, self.up)
        return np.where(np.isnan(cost), np.inf, weighted(np.where(room > 0, np.abs(cost), 0.0), room))


def costates(
    gradient: Array, rises: Rooms, rounding: Array, at_floor: Array, at_cap: Array
) -> Iterator[tuple[Array, Array]]:
    """Costates to try, each with a residual that is left only where a payment is at a limit or the slope is free."""
    tails = tail_sums(gradient)
    can_fall, can_rise = rises.down > rounding, rises.up > rounding
    # The costate is tails - level. It should be at most 0 where the slope can fall, at least 0 where it can rise.
    least, most = np.where(can_fall, tails, -np.inf), np.where(can_rise, tails, np.inf)
    sites = np.flatnonzero(at_floor | at_cap)
    if len(sites) > _MOST_BLOCKS:
        alone = np.diff(sites, prepend=-2) > 1
        every = np.arange(len(sites)) % (len(sites) // _MOST_BLOCKS + 1) == 0
        sites = sites[alone | np.roll(alone, -1) | every | (can_fall & can_rise)[sites]]
    level = np.zeros(len(gradient))
    if len(sites):
        starts, reach = np.append(0, sites[:-1] + 1), sites[-1] + 1
        wishes = np.maximum.reduceat(least[:reach], starts), np.minimum.reduceat(most[:reach], starts)
        level[:reach] = np.repeat(_levels(*wishes, at_floor[sites], at_cap[sites]), np.diff(sites, prepend=-1))
    costate = tails - level
    # Where the slope has no limit the wrong sign would cost without end, so the residual takes it.
    excess = np.where(np.where(costate > 0, np.isinf(rises.down), np.isinf(rises.up)), costate, 0.0)
    yield costate - excess, -np.diff(level, append=0.0) - np.diff(excess, append=0.0)
    if excess.any() and (excess.min() >= 0 or excess.max() <= 0):
        # Every ripple of the excess is paid for, so its envelope is often much the cheaper.
        envelope = np.sign(excess.sum()) * np.maximum.accumulate(np.abs(excess[::-1]))[::-1]
        yield costate - envelope, -np.diff(level, append=0.0) - np.diff(envelope, append=0.0)


def _levels(least: Array, most: Array, may_grow: Array, may_shrink: Array) -> list[float]:
    """A level for each block, as near its wishes as can be when it may differ from the next one only as marked."""
    clash = least > most
    middle = (np.where(clash, least, 0.0) + np.where(clash, most, 0.0)) / 2
    columns = (np.where(clash, middle, least), np.where(clash, middle, most), may_grow, may_shrink)
    low = high = 0.0
    reachable = []
    for wish_low, wish_high, grow, shrink in zip(*(column[::-1].tolist() for column in columns), strict=True):
        low, high = -np.inf if shrink else low, np.inf if grow else high
        low, high = min(max(low, wish_low), high), max(min(high, wish_high), low)
        reachable.append((low, high))
    levels, level = [], 0.0
    for low, high in reversed(reachable):
        level = min(max(level, low), high)
        levels.append(level)
    return levels


def bent_gains(costate: Array, widths: Array, rises: Rooms, bends: set[int]) -> tuple[float, int]:
    """The saving over covers whose slope only rises, or only falls, and the node at which the best one bends.

    The extreme ones step once, from one end of the range of slopes to the other.
    """
    low, high = -weighted(costate, rises.down), weighted(costate, rises.up)
    best = []
    for before, after in ((low, high) if bend > 0 else (high, low) for bend in bends):
        changes = np.append(0.0, np.cumsum(before)) + np.append(tail_sums(after), 0.0)
        index = int(np.argmin(changes)) if len(bends) == 1 else [0, -1][int(changes[-1] < changes[0])]
        best.append((-float(changes[index]), min(index, len(widths) - 1)))
    return min(best)
