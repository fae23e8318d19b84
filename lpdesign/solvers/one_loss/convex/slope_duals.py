"""How much a linear function of the contract can fall, under limits on the payment and on its slope.

For any costate u, sum(g * R) = sum(u * rise of R) + sum(r * R), with r the part of g that u does not account for.
Minimising each term on its own gives a bound whatever u is; the work is in choosing a u that makes it tight.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, Numbers, tail_sums, weighted

# The levels are found in a Python loop, so long runs of payments on a limit share them.
_MOST_BLOCKS = 4000


@dataclass(frozen=True, eq=False)
class Rooms:
    """How far something may fall and rise from where it is, node by node."""

    down: Array
    up: Array

    def gains(self, cost: Array) -> Array:
        """What a free choice within the rooms would save, at this cost per unit."""
        room = np.where(cost > 0, self.down, self.up)
        if np.isfinite(cost).all():
            return weighted(np.abs(cost), room)
        # An infinite cost saves nothing where there is no room, and an undefined one could save anything.
        return np.where(np.isnan(cost), np.inf, weighted(np.where(room > 0, np.abs(cost), 0.0), room))


def costates(
    gradient: Array, rises: Rooms, rounding: Array, at_floor: Array, at_cap: Array
) -> Iterator[tuple[Array, Array]]:
    """Costates to try, each with a residual that is left only where a payment is at a limit or the slope is free."""
    tails = tail_sums(gradient)
    can_fall, can_rise = rises.down > rounding, rises.up > rounding
    # The costate is tails - level. It should be at most 0 where the slope can fall, at least 0 where it can rise.
    least, most = np.where(can_fall, tails, -np.inf), np.where(can_rise, tails, np.inf)
    # The level may change only where a payment is on a limit, whose multiplier that change is.
    sites = _thinned(np.flatnonzero(at_floor | at_cap), can_fall & can_rise)
    level = np.zeros(len(gradient))
    if len(sites):
        starts, reach = np.append(0, sites[:-1] + 1), sites[-1] + 1
        targets = np.maximum.reduceat(least[:reach], starts), np.minimum.reduceat(most[:reach], starts)
        level[:reach] = np.repeat(_levels(*targets, at_floor[sites], at_cap[sites]), np.diff(sites, prepend=-1))
    costate = tails - level
    # Where the slope has no limit the wrong sign would cost without end, so the residual takes it.
    is_unlimited = np.isinf(np.where(costate > 0, rises.down, rises.up))
    excess = np.where(is_unlimited, costate, 0.0)
    yield costate - excess, -np.diff(level, append=0.0) - np.diff(excess, append=0.0)
    if excess.any() and (excess.min() >= 0 or excess.max() <= 0):
        # Every ripple of the excess is paid for, so its envelope is often much the cheaper.
        envelope = np.sign(excess.sum()) * np.maximum.accumulate(np.abs(excess[::-1]))[::-1]
        yield costate - envelope, -np.diff(level, append=0.0) - np.diff(envelope, append=0.0)


def _thinned(sites: Array, has_free_slope: Array) -> Array:
    """Of too many sites, the ends of each run, those with a free slope, and an even scatter of the rest."""
    if len(sites) <= _MOST_BLOCKS:
        return sites
    starts_run = np.diff(sites, prepend=-2) > 1
    is_scattered = np.arange(len(sites)) % (len(sites) // _MOST_BLOCKS + 1) == 0
    return sites[starts_run | np.roll(starts_run, -1) | is_scattered | has_free_slope[sites]]


def _levels(least: Array, most: Array, may_grow: Array, may_shrink: Array) -> list[float]:
    """A level for each block, as near its targets as can be when it may differ from the next one only as marked."""
    clash = least > most
    middle = (np.where(clash, least, 0.0) + np.where(clash, most, 0.0)) / 2
    columns = (np.where(clash, middle, least), np.where(clash, middle, most), may_grow, may_shrink)
    # Backwards from a level of 0 beyond the last block: the levels that each block can have.
    low = high = 0.0
    reachable = []
    for wish_low, wish_high, grow, shrink in zip(*(column[::-1].tolist() for column in columns), strict=True):
        if shrink:
            low = -np.inf
        if grow:
            high = np.inf
        low, high = min(max(low, wish_low), high), max(min(high, wish_high), low)
        reachable.append((low, high))
    # Forwards: of those, the nearest to the level before.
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
    for bend in bends:
        before, after = (low, high) if bend > 0 else (high, low)
        changes = np.append(0.0, np.cumsum(before)) + np.append(tail_sums(after), 0.0)
        # A cover that is both convex and concave is straight, and can step only at an end.
        steps = np.arange(len(changes)) if len(bends) == 1 else np.array([0, -1])
        index = int(steps[np.argmin(changes[steps])])
        best.append((-float(changes[index]), min(index, len(widths) - 1)))
    return min(best)


def carried_gains(
    gradient: Array, down: Sequence[tuple[Array, Numbers]], up: Sequence[tuple[Array, Numbers]], rounding: Array
) -> tuple[Array, Array]:
    """The savings and the costate where each limit is a multiple of the payment on the loss before, plus a constant.

    `down` and `up` hold, for each such limit, its room at each node and that multiple. Backwards from the last node,
    the costate is charged to the nearest limit on the side that it pushes towards, and so carried to the node before.
    """
    (room_down, carry_down), (room_up, carry_up) = _nearest(down, rounding), _nearest(up, rounding)
    costate, carried = [], 0.0
    for own, if_down, if_up in zip(*(each[::-1].tolist() for each in (gradient, carry_down, carry_up)), strict=True):
        carried += own
        costate.append(carried)
        carried *= if_down if carried > 0 else if_up
    costs = np.array(costate[::-1])
    return Rooms(room_down, room_up).gains(costs), costs


def _nearest(limits: Sequence[tuple[Array, Numbers]], rounding: Array) -> tuple[Array, Array]:
    """At each node the least room, and the multiple of the limit that leaves it. The first wins a tie."""
    room, carry = limits[0]
    for other_room, other_carry in limits[1:]:
        is_nearer = other_room < room - rounding
        room, carry = np.where(is_nearer, other_room, room), np.where(is_nearer, other_carry, carry)
    return room, np.broadcast_to(carry, room.shape)
