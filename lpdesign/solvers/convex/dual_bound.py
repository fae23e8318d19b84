"""A bound for the true loss, by weak duality.

With the matrix form's multipliers the Lagrangian is convex, so it lies above its tangent at any contract. The least
value of that tangent over all contracts within the limits is below the optimum, whatever the solver did.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from lpdesign.arrays import Array, tail_sums, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import by_cover
from lpdesign.formulas.expression import COVER, LOSS, RETAINED
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.convex.assembly import ConvexForm, Step
from lpdesign.solvers.convex.graph import Larger, Leaf, Linear, LogMeanExp, Node, Norm, Scalar, Smooth, Trace
from lpdesign.solvers.convex.mesh import AROUND
from lpdesign.solvers.convex.slope_duals import Rooms, bent_gains, costates

_NEWTON_STEPS = 3


@dataclass(frozen=True, eq=False)
class Certificate:
    """`gaps` says how much of the gap arises in each cell; `wishes` are losses where the duals want a breakpoint."""

    bound: float
    gaps: Array
    wishes: Array
    kinks: Array = field(default_factory=lambda: NO_POINTS)  # where the contract crosses a kink of the formulas


def certify(form: ConvexForm, step: Step, contract: Contract, corners: Array, good_enough: float) -> Certificate:
    """The best bound found around the contract. The search stops at one above `good_enough`."""
    with np.errstate(all="ignore"):
        tangent = _Tangent(form, step, contract, corners)
        kinks, found = tangent.kink_losses(), []
        for attempt in tangent.attempts():
            found.append(attempt)
            if attempt.bound >= good_enough:
                break
    best, gaps = max(found, key=lambda each: each.bound), found[0].gaps
    # The first attempt is the one that the matrix form itself answers to, so it too says where knots are missing.
    if best is not found[0] and form.rules.bends and 0 < gaps.sum() < np.inf:
        best = replace(best, gaps=best.gaps + gaps * (best.gaps.sum() / gaps.sum()))
    return replace(best, wishes=np.concatenate([kinks, found[0].wishes, best.wishes]), kinks=kinks)


class _Tangent:
    def __init__(self, form: ConvexForm, step: Step, contract: Contract, corners: Array) -> None:
        self.form, self.step, self.rules, self.contract = form, step, form.rules, contract
        loss, few = step.mesh.loss, contract.breakpoints if len(contract) <= 40 else NO_POINTS
        near = np.outer(np.concatenate([few, corners]), AROUND).ravel()
        self.nodes = loss.nodes(np.concatenate([step.mesh.knots, contract.breakpoints, near]))
        self.seeds = step.seeds(form, self.nodes.x, self.nodes.weights)
        self._descent: Array | float = 0.0  # what moving the tangent's point has already gained, node by node
        self._evens_all = False  # whether subgradients cancel the gradient even where a limit holds the payment
        self.kinks = [node for node in form.order if isinstance(node, Larger)]
        self._move_to(Valuation(loss, contract).leaves(self.nodes.x), solver_shares=True)

    def _move_to(self, leaves: dict[Any, Array], solver_shares: bool) -> None:
        self.leaves, point = leaves, Point(dict(leaves), self.rules.lookup)
        self.trace = Trace(self.nodes, point, self.nodes, point, self.step.scalars).forward(self.form.order)
        self.rooms = Rooms(*self.rules.rooms(point))
        for node in self.kinks:
            given = (
                self.step.shares[node][self.step.mesh.group_of(self.nodes.x)]
                if node.per_loss
                else self.step.shares[node]
            )
            free = ~np.isnan(given) & (solver_shares or not node.per_loss or self._is_tied(node))
            self._choose(node, np.where(free, given, node.lead(self.trace) > 0), is_final=solver_shares)
        for norm, direction in self.step.directions.items():
            if self.trace.values[norm] <= 1e-6 * self.step.mesh.loss.scale:
                unit = np.interp(self.nodes.x, self.step.mesh.nodes.x, direction)
                self.trace.choices[norm] = unit / max(1.0, np.sqrt(self.nodes.mean(unit**2)))
        self._differentiate()

    def _is_tied(self, node: Node) -> Any:
        lead = node.lead(self.trace) if isinstance(node, Larger) else self.trace.values[node]
        return np.abs(lead) <= 1e-4 * self.nodes.mean(np.minimum(np.abs(lead), 1e30)) + 1e-13 * self.nodes.x

    def _choose(self, node: Larger, shares: Any, is_final: bool = True) -> None:
        if node.share is not None and is_final:
            # The tangent of a TVaR is a mean under weights that must add up to exactly 1.
            held = float(self.nodes.weights @ shares)
            shares = (
                shares * node.share / held if held > node.share else 1 - (1 - shares) * (1 - node.share) / (1 - held)
            )
        self.trace.choices[node] = shares

    def _differentiate(self) -> None:
        trace = self.trace.backward(self.form.order, self.seeds)
        self.gradient = np.zeros(len(self.nodes.x))
        for node in self.form.order:
            if isinstance(node, Leaf | Linear) and node.expr.on_contract:
                adjoint = trace.adjoints[node] * (node.weights(self.nodes) if isinstance(node, Linear) else 1.0)
                self.gradient += weighted(adjoint, trace.point(by_cover(node.expr)))

    def _certificate(self, gains: Array, wishes: Array) -> Certificate:
        trace, total = self.trace, self.nodes.total
        value = sum(
            total(weighted(s, trace.values[n])) if n.per_loss else weighted(s, trace.values[n]) for n, s in self.seeds
        )
        local = gains + self._descent
        for node, seed in self.seeds:
            # A multiplier on losses where its constraint is slack is part of the gap, though not of the saving.
            local -= weighted(seed, trace.values[node]) if node.per_loss else 0.0
        for node in self.form.order:
            adjoint = trace.adjoints[node]
            if isinstance(node, Larger):
                lead = node.lead(trace)
                missed = weighted(adjoint, weighted(1.0 * (lead > 0) - trace.choices[node], lead))
                value -= total(missed) if node.per_loss else missed
                local += missed if node.per_loss else 0.0
            elif isinstance(node, Norm) and node in trace.choices:
                value -= adjoint * (
                    trace.values[node] - self.nodes.mean(trace.choices[node] * trace.values[node.children[0]])
                )
            elif isinstance(node, Scalar) and np.isfinite(node.high - node.low):
                value -= adjoint * (trace.values[node] - (node.low if adjoint > 0 else node.high))
        bound = float(value - total(gains))
        gaps = self.step.mesh.by_cell(self.nodes.x, np.nan_to_num(np.abs(local, out=local), copy=False, posinf=1e300))
        return Certificate(bound if bound < np.inf else -np.inf, gaps, wishes)

    def _crossings(self, signal: Array, x: Array, gains: Array) -> Array:
        """Where the signal changes sign next to a node at which something is to be gained."""
        known = np.flatnonzero(np.isfinite(signal) & (signal != 0))
        flips = np.flatnonzero(np.diff((signal > 0)[known]))
        flips = flips[gains[known[flips]] + gains[known[flips + 1]] > 0]
        before, after = known[flips], known[flips + 1]
        roots = x[before] + (x[after] - x[before]) * signal[before] / (signal[before] - signal[after])
        return roots if len(roots) <= 12 else NO_POINTS

    def kink_losses(self) -> Array:
        """Where the contract crosses a kink of the formulas, which a cell's few nodes would blur."""
        x = self.nodes.x
        leads = [np.where(self._is_tied(node), np.nan, node.lead(self.trace)) for node in self.kinks if node.per_loss]
        return np.concatenate([NO_POINTS, *(self._crossings(lead, x, np.ones(len(x))) for lead in leads)])

    def pointwise(self) -> Certificate:
        """The bound from minimising loss by loss, as if the slope were free."""
        gains = self.rooms.gains(self.gradient)
        return self._certificate(gains, self._crossings(self.gradient / self.nodes.weights, self.nodes.x, gains))

    def _room_to(self, slope: Array, widths: Array) -> Array:
        """How far the rise to each node is above what this slope would give; from the retained part, to keep digits."""
        room = np.diff(self.leaves[COVER], prepend=0.0) - slope * widths
        room = np.where(slope == 1, -np.diff(self.leaves[RETAINED], prepend=0.0), room) if slope.max() >= 1 else room
        # Two nodes at one loss, an atom and a probe, cannot be paid differently.
        room[widths == 0] = 0.0
        return room

    def shaped(self, with_pressure: bool = True) -> Certificate:
        x, rules = self.nodes.x, self.rules
        widths, (low, high) = np.diff(x, prepend=0.0), rules.slope_range(x - np.diff(x, prepend=0.0) / 2)
        rises = Rooms(self._room_to(low, widths), -self._room_to(high, widths))
        if rules.bends:
            residual = np.zeros(len(x))
            for at, push in self.step.pressure if with_pressure else ():
                np.add.at(residual, np.searchsorted(x, at * (1 - 1e-13)).clip(max=len(x) - 1), push)
            costate = tail_sums(self.gradient - residual)
            saving, bend = bent_gains(costate, widths, rises, rules.bends)
            gains = self.rooms.gains(residual)
            gains[bend] += saving
            nearby = 1.0 * (np.abs(np.arange(len(x)) - bend) <= 2)
            return self._certificate(gains, np.append(self._crossings(costate, x - widths / 2, nearby), x[bend]))
        # Limits that the slope already implies need no multiplier.
        if not rules.limits and low.min() >= 0 and high.max() <= 1:
            costate = tail_sums(self.gradient)
            gains = rises.gains(costate)
            return self._certificate(gains, self._crossings(costate, x - widths / 2, gains))
        floor, cap = rules.corridor(x)
        smaller = np.minimum(np.abs(self.leaves[COVER]), np.abs(self.leaves[RETAINED]))
        near = 1e-8 * np.minimum(x, np.maximum(smaller, self.step.mesh.loss.scale))
        # Straight segments follow a curved limit only closely.
        margins = [near, np.where(self._has_free_slope(), 1e5 * near, near)][: 1 + rules.has_curved_limit]
        has_floor, has_cap = (floor > 0) | (low.min() < 0), (cap < x) | (high.max() > 1)
        tried = (
            (costate, rises.gains(costate), self.rooms.gains(residual))
            for margin in margins
            for costate, residual in costates(
                self.gradient,
                rises,
                1e-7 * widths + 1e-9 * x,
                has_floor & (self.rooms.down <= margin),
                has_cap & (self.rooms.up <= margin),
            )
        )
        costate, gains, more = min(tried, key=lambda each: np.nan_to_num(each[1].sum() + each[2].sum(), nan=np.inf))
        return self._certificate(gains + more, self._crossings(costate, x - widths / 2, gains))

    def attempts(self) -> Iterator[Certificate]:
        """The plain bound; then bounds from better subgradients, and from tangents nearer each loss's own minimum."""
        rules, start = self.rules, (self.leaves, list(self.seeds))
        yield self.shaped() if rules.is_shaped else self.pointwise()
        if rules.bends and self.step.pressure:
            yield self.shaped(with_pressure=False)
        if rules.is_shaped and self._gather_multipliers():
            yield self.shaped()
        forms = (True, False) if rules.is_shaped and not rules.bends else (False,)
        for evens_all, with_slopes in product((True, False) if self.kinks else (False,), forms):
            self._evens_all = evens_all
            self.seeds, self._descent = list(start[1]), 0.0
            self._move_to(start[0], solver_shares=False)
            # Where the slope is at a limit the gradient need not vanish, so those losses are left alone.
            movable = self._has_free_slope() if with_slopes else np.ones(len(self.nodes.x), bool)
            for _ in range(2 if self.form.is_linear else 1 + _NEWTON_STEPS):
                self._balance_kinks(movable)
                yield self.shaped() if with_slopes else replace(self.pointwise(), wishes=NO_POINTS)
                if self.kinks and len(forms) > 1 and not with_slopes:
                    yield replace(self.shaped(), wishes=NO_POINTS)
                if not movable.any():
                    break
                if not self.form.is_linear:
                    shift, paid, kept = self._newton_shift() * movable, self.leaves[COVER], self.leaves[RETAINED]
                    self._descent = self._descent + np.abs(weighted(shift, self.gradient)) / 2
                    self._move_to(
                        {LOSS: self.nodes.x, COVER: paid + shift, RETAINED: kept - shift}, solver_shares=False
                    )

    def _gather_multipliers(self) -> bool:
        """Where the slope is at a limit, a row for every loss is held as well by the last loss at which it binds."""
        moved = False
        for index, (node, seed) in enumerate(self.seeds):
            if node.per_loss:
                binds = np.abs(self.trace.values[node]) <= 1e-9 * self.step.mesh.loss.scale
                held = np.flatnonzero(binds & ~self._has_free_slope())
                if len(held) and seed[held].any():
                    gathered = seed.copy()
                    gathered[held], gathered[held[-1]] = 0.0, seed[held].sum()
                    self.seeds[index], moved = (node, gathered), True
        if moved:
            self._differentiate()
        return moved

    def _has_free_slope(self) -> Array:
        (low, high), slopes = self.rules.slope_range(self.nodes.x), self.contract.slope_at(self.nodes.x)
        return (slopes > low + 1e-7) & (slopes < high - 1e-7)

    def _balance_kinks(self, movable: Array) -> None:
        """On a kink any subgradient will do, so take the one that leaves least to gain."""
        for node in (*self.kinks, *(node for node in self.trace.choices if isinstance(node, Norm))):
            if node.children[0].per_loss or node.per_loss:
                rates, choice = self.trace.rates(self.form.order), self.trace.choices[node]
                if isinstance(node, Larger):
                    effect = self.trace.adjoints[node] * (rates[node.children[0]] - rates[node.children[1]])
                    self._choose(node, np.clip(choice + self._cancelling(effect, movable & self._is_tied(node)), 0, 1))
                else:
                    unit = choice + self._cancelling(
                        self.trace.adjoints[node] * self.nodes.weights * rates[node.children[0]], movable
                    )
                    self.trace.choices[node] = unit / max(1.0, np.sqrt(self.nodes.mean(unit**2)))
                self._differentiate()
        for index, (node, seed) in enumerate(self.seeds):
            if node.per_loss:
                change = self._cancelling(self.trace.rates(self.form.order)[node], movable & self._is_tied(node))
                self.seeds[index] = node, np.maximum(np.where(self._is_tied(node), seed + change, 0.0), 0)
                self._differentiate()

    def _cancelling(self, effect: Array, allowed: Array) -> Array:
        room = np.where(self.gradient > 0, self.rooms.down, self.rooms.up)
        return np.where(
            allowed & (effect != 0) & ((room > 1e-9 * self.nodes.x) | self._evens_all), -self.gradient / effect, 0.0
        )

    def _newton_shift(self) -> Array:
        trace, curvature = self.trace, np.zeros(len(self.nodes.x))
        rates = trace.rates(self.form.order)
        for node in self.form.order:
            if isinstance(node, Smooth) and node.per_loss:
                bend = node.expansion(trace.values[node.children[0]])[2]
            elif isinstance(node, Norm) and node not in trace.choices:
                bend = self.nodes.weights / trace.values[node]
            elif isinstance(node, LogMeanExp):
                bend = node.slopes(trace)[0]
            else:
                continue
            curvature += weighted(trace.adjoints[node] * rates[node.children[0]] ** 2, bend)
        shift = np.nan_to_num(np.where(curvature > 0, -self.gradient / curvature, 0.0))
        for node in (node for node in self.kinks if node.per_loss):
            shift = np.where(self._is_tied(node) & (rates[node.children[0]] != rates[node.children[1]]), 0.0, shift)
        return np.clip(shift, -self.rooms.down.clip(min=0), self.rooms.up.clip(min=0))
