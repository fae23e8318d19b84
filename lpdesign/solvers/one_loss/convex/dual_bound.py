"""A bound for the true loss, by weak duality.

With the matrix form's multipliers the Lagrangian is convex, so it lies above its tangent at any contract. The least
value of that tangent over all contracts within the limits is below the optimum, whatever the solver did. It is the
tangent's height at the contract, less the gains from moving each payment, or each rise, as far as the limits allow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import COVER, RETAINED
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.one_loss.convex.assembly import Step
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import AROUND, FEW_BREAKPOINTS, SAME_LOSS
from lpdesign.solvers.one_loss.convex.slope_duals import Rooms, bent_gains, carried_gains, costates
from lpdesign.solvers.one_loss.convex.tangent import AT_SLOPE_LIMIT, Tangent
from lpdesign.solvers.one_loss.quadrature import proven_bound
from lpdesign.tolerances import HUGE

# Steps are short beside the edge of a logarithm or a root, and more of them are needed.
_NEWTON_STEPS, _NEWTON_STEPS_BY_EDGE = 3, 12
# A signal that changes sign more often than this is the solver's noise, and marks no breakpoints.
_MOST_CROSSINGS = 12
# These decide only where multipliers are put, so none of them can make a bound untrue.
# A payment is on a straight limit if within this share of its size; chords follow a curved one less closely.
_ON_LIMIT, _ON_CURVED_LIMIT = 1e-8, 1e-3
# The rounding in a difference of two payments, as a share of the loss.
_RISE_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Certificate:
    """`gaps` says how much of the gap arises in each cell; the duals ask for breakpoints at `candidate_knots`."""

    bound: float
    gaps: Array
    candidate_knots: Array
    kinks: Array = field(default_factory=lambda: NO_POINTS)  # where the contract crosses a kink of the formulas
    attempts: int = 1  # the number of tangents that were tried up to this one
    is_proven: bool = False  # whether the bound allows for the error of quadrature


def certify(form: ConvexForm, step: Step, contract: Contract, corners: Array, good_enough: float) -> Certificate:
    """The best bound found around the contract. The search stops at one above `good_enough`."""
    found: list[Certificate] = []
    with np.errstate(all="ignore"):
        tangent = Tangent(form, step, contract, _breaks(step, contract, corners))
        kinks = _kink_losses(tangent)
        for attempt in _attempts(tangent):
            found.append(replace(attempt, attempts=len(found) + 1))
            if attempt.bound >= good_enough:
                break
    first, best = found[0], max(found, key=lambda each: each.bound)
    # The first attempt is the one that the matrix form itself answers to, so it too says where knots are missing.
    gaps = best.gaps
    if best is not first and form.rules.bends and 0 < first.gaps.sum() < np.inf:
        gaps = gaps + first.gaps * (gaps.sum() / first.gaps.sum())
    return replace(
        best,
        gaps=gaps,
        candidate_knots=np.concatenate([kinks, first.candidate_knots, best.candidate_knots]),
        kinks=kinks,
    )


def proven(certificate: Certificate, form: ConvexForm, step: Step, contract: Contract, corners: Array) -> Certificate:
    """A certificate that `certify` gave for these arguments, with its bound lowered for the error of quadrature."""

    def bound_with(breaks: Array) -> float:
        with np.errstate(all="ignore"):
            attempts = _attempts(Tangent(form, step, contract, breaks))
            return max(each.bound for each in islice(attempts, certificate.attempts))

    bound = proven_bound(certificate.bound, step.mesh.loss, _breaks(step, contract, corners), bound_with)
    return replace(certificate, bound=bound, is_proven=True)


def _breaks(step: Step, contract: Contract, corners: Array) -> Array:
    """The ends of the panels on which the bound is integrated."""
    few = contract.breakpoints if len(contract) <= FEW_BREAKPOINTS else NO_POINTS
    near = np.outer(np.concatenate([few, corners]), AROUND).ravel()
    return np.concatenate([step.mesh.knots, contract.breakpoints, near])


def _attempts(tangent: Tangent) -> Iterator[Certificate]:
    """The bound from the solver's own multipliers, and then those from multipliers that suit the true loss better."""
    yield from _with_own_multipliers(tangent)
    rules = tangent.rules
    may_use_slopes = rules.is_shaped and not rules.bends
    for even_at_limits in (True, False) if tangent.kinks else (False,):
        if may_use_slopes:
            for _ in _improving(tangent, even_at_limits, with_slopes=True):
                yield _by_rises(tangent)
        for _ in _improving(tangent, even_at_limits, with_slopes=False):
            yield replace(_by_payments(tangent), candidate_knots=NO_POINTS)
            if tangent.kinks and may_use_slopes:
                yield replace(_by_rises(tangent), candidate_knots=NO_POINTS)


def _with_own_multipliers(tangent: Tangent) -> Iterator[Certificate]:
    rules = tangent.rules
    if not rules.is_shaped:
        yield _by_payments(tangent)
        return
    if rules.has_trends:
        for pressure in _pressures(tangent):
            yield _by_rises(tangent, pressure)
    else:
        yield _by_rises(tangent)
    if tangent.gather_multipliers():
        yield _by_rises(tangent)


def _improving(tangent: Tangent, even_at_limits: bool, with_slopes: bool) -> Iterator[None]:
    """Balance the tangent, and move it towards each loss's own minimum, with a pause after each balancing."""
    tangent.restart()
    # Where the slope is at a limit the gradient need not vanish, so those losses are left alone.
    movable = tangent.has_free_slope() if with_slopes else np.ones(len(tangent.nodes.x), bool)
    is_linear = tangent.form.is_linear
    steps = _NEWTON_STEPS_BY_EDGE if tangent.edged else _NEWTON_STEPS
    for _ in range(2 if is_linear else 1 + steps):
        tangent.balance(movable, even_at_limits)
        yield
        if not movable.any():
            return
        if not is_linear:
            tangent.descend(movable)


def _certificate(tangent: Tangent, gains: Array, candidate_knots: Array) -> Certificate:
    height, shortfall = tangent.height()
    bound = float(height - tangent.nodes.total(gains))
    shortfall += gains
    # An infinite gap is cut back, so that the cells can still be ranked and summed.
    local = np.nan_to_num(np.abs(shortfall, out=shortfall), copy=False, posinf=HUGE)
    gaps = tangent.step.mesh.by_cell(tangent.nodes.x, local)
    return Certificate(bound if bound < np.inf else -np.inf, gaps, candidate_knots)


def _by_payments(tangent: Tangent) -> Certificate:
    """The bound from choosing each payment on its own, as if the slope were free."""
    nodes, gains = tangent.nodes, tangent.rooms.gains(tangent.gradient)
    return _certificate(tangent, gains, _crossings(tangent.gradient / nodes.weights, nodes.x, gains))


def _by_rises(tangent: Tangent, pressure: Array | None = None) -> Certificate:
    """The bound from choosing the rise from each loss to the next, within the limits on the slope.

    Where a bend or a share ties the rises together, `pressure` holds the multipliers of the limits on payments.
    """
    x, rules = tangent.nodes.x, tangent.rules
    widths = np.diff(x, prepend=0.0)
    middles = x - widths / 2
    low, high = rules.slope_range(middles)
    rises = Rooms(_rise_above(tangent, low, widths), -_rise_above(tangent, high, widths))
    if rules.has_trends:
        pressure = next(_pressures(tangent)) if pressure is None else pressure
        # A convex cover's share never falls, nor does a concave one's rise.
        if rules.shares <= rules.bends:
            return _by_one_bend(tangent, rises, widths, pressure)
        return _by_shares(tangent, rises, pressure)
    # Limits that the slope already implies need no multiplier.
    if not rules.limits and low.min() >= 0 and high.max() <= 1:
        costate = tail_sums(tangent.gradient)
        gains = rises.gains(costate)
        return _certificate(tangent, gains, _crossings(costate, middles, gains))

    floor, cap = rules.corridor(x)
    has_floor, has_cap = (floor > 0) | (low.min() < 0), (cap < x) | (high.max() > 1)
    rounding = AT_SLOPE_LIMIT * widths + _RISE_ROUNDING * x
    tried = []
    for margin in _margins(tangent):
        at_floor, at_cap = has_floor & (tangent.rooms.down <= margin), has_cap & (tangent.rooms.up <= margin)
        for costate, residual in costates(tangent.gradient, rises, rounding, at_floor, at_cap):
            of_rises = rises.gains(costate)
            tried.append((of_rises + tangent.rooms.gains(residual), _crossings(costate, middles, of_rises)))
    return _certificate(tangent, *min(tried, key=lambda each: np.nan_to_num(each[0].sum(), nan=np.inf)))


def _pressures(tangent: Tangent) -> Iterator[Array]:
    """Multipliers to try for the limits on payments: the solver's, none, and the solver's moved outwards.

    A limit that binds all along the tail is held by its last loss, which lies beyond the solver's knots.
    """
    x = tangent.nodes.x
    pressure = np.zeros(len(x))
    for losses, pushes in tangent.step.pressure:
        np.add.at(pressure, np.searchsorted(x, losses * (1 - SAME_LOSS)).clip(max=len(x) - 1), pushes)
    yield pressure
    if not pressure.any():
        return
    yield np.zeros(len(x))
    for sign, room in ((1, tangent.rooms.down), (-1, tangent.rooms.up)):
        binds = np.logical_and.accumulate((room <= _margins(tangent)[0])[::-1])[::-1]
        moving = binds & (sign * pressure > 0)
        if moving.any():
            moved = np.where(moving, 0.0, pressure)
            moved[-1] += pressure[moving].sum()
            yield moved


def _by_shares(tangent: Tangent, rises: Rooms, residual: Array) -> Certificate:
    """The bound where the share paid may move one way only, so that each payment limits the next in proportion."""
    x, cover, rooms = tangent.nodes.x, tangent.amounts[COVER], tangent.rooms
    before = np.append(0.0, x[:-1])
    growth = np.divide(x, before, out=np.zeros(len(x)), where=before > 0)
    lead = cover - growth * np.append(0.0, cover[:-1])
    limits: dict[int, list[tuple[Array, Any]]] = {1: [], -1: []}
    for trend, of_slope, of_payment in ((1, rises.down, rooms.down), (-1, rises.up, rooms.up)):
        if trend in tangent.rules.shares:
            limits[trend].append((np.where(before > 0, trend * lead, np.inf), growth))
        limits[trend] += [(of_slope, 1.0), (of_payment, 0.0)]
    for trend in tangent.rules.shares:
        limits[-trend].append((_room_left_by_larger_losses(tangent, trend), 0.0))
    gains, costate = carried_gains(tangent.gradient - residual, limits[1], limits[-1], SAME_LOSS * x)
    return _certificate(tangent, gains + rooms.gains(residual), _crossings(costate, (x + before) / 2, gains))


def _room_left_by_larger_losses(tangent: Tangent, trend: int) -> Array:
    """A share that never falls is capped by the caps on all larger losses; one that never rises, by their floors."""
    x = tangent.nodes.x
    limit = tangent.rules.corridor(x)[int(trend > 0)]
    own = trend * np.divide(limit, x, out=np.zeros(len(x)), where=x > 0)
    tightest = np.minimum.accumulate(own[::-1])[::-1]
    return np.where(tightest < own - SAME_LOSS, tightest * x - trend * tangent.amounts[COVER], np.inf)


def _by_one_bend(tangent: Tangent, rises: Rooms, widths: Array, residual: Array) -> Certificate:
    """The bound for a convex or concave cover."""
    x = tangent.nodes.x
    costate = tail_sums(tangent.gradient - residual)
    saving, bend = bent_gains(costate, widths, rises, tangent.rules.bends)
    gains = tangent.rooms.gains(residual)
    gains[bend] += saving
    is_near_bend = np.abs(np.arange(len(x)) - bend) <= 2
    return _certificate(tangent, gains, np.append(_crossings(costate, x - widths / 2, 1.0 * is_near_bend), x[bend]))


def _rise_above(tangent: Tangent, slope: Array, widths: Array) -> Array:
    """How far the rise to each node is above what this slope would give."""
    room = np.diff(tangent.amounts[COVER], prepend=0.0) - slope * widths
    if slope.max() >= 1:
        # Under a slope of 1 the retained part is small, and has the digits that the cover has lost.
        room = np.where(slope == 1, -np.diff(tangent.amounts[RETAINED], prepend=0.0), room)
    # Two nodes at one loss, an atom and a probe, cannot be paid differently.
    room[widths == 0] = 0.0
    return room


def _margins(tangent: Tangent) -> list[Array]:
    """Distances within which a payment may be taken to be on its limit."""
    smaller = np.minimum(np.abs(tangent.amounts[COVER]), np.abs(tangent.amounts[RETAINED]))
    size = np.minimum(tangent.nodes.x, np.maximum(smaller, tangent.loss.scale))
    if not tangent.rules.has_curved_limit:
        return [_ON_LIMIT * size]
    return [_ON_LIMIT * size, np.where(tangent.has_free_slope(), _ON_CURVED_LIMIT, _ON_LIMIT) * size]


def _kink_losses(tangent: Tangent) -> Array:
    """Where the contract crosses a kink of the formulas, which a cell's few nodes would blur."""
    x, found = tangent.nodes.x, [NO_POINTS]
    for kink in (kink for kink in tangent.kinks if kink.per_loss):
        lead = np.where(tangent.is_at_kink(kink), np.nan, kink.lead(tangent.trace))
        found.append(_crossings(lead, x, np.ones(len(x))))
    return np.concatenate(found)


def _crossings(signal: Array, x: Array, gains: Array) -> Array:
    """Where the signal changes sign next to a node at which something is to be gained."""
    known = np.flatnonzero(np.isfinite(signal) & (signal != 0))
    flips = np.flatnonzero(np.diff((signal > 0)[known]))
    flips = flips[gains[known[flips]] + gains[known[flips + 1]] > 0]
    if len(flips) > _MOST_CROSSINGS:
        return NO_POINTS
    before, after = known[flips], known[flips + 1]
    return x[before] + (x[after] - x[before]) * signal[before] / (signal[before] - signal[after])
