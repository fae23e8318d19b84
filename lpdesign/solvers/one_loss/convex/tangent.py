"""The tangent of the Lagrangian at a contract, on the true loss.

Any multipliers of the right sign, any subgradients at kinks and any point of contact give a tangent that lies below
the objective at every admissible contract. So all three may be changed freely, in search of a higher bound.
"""

import numpy as np

from lpdesign.arrays import Array, Numbers, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import by_cover
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.dcp.curved import LogMeanExp, Norm, Smooth
from lpdesign.solvers.dcp.graph import Larger, Leaf, Linear, Node, Scalar, Trace
from lpdesign.solvers.one_loss.convex.assembly import Step
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.slope_duals import Rooms

# These decide only which tangent is tried, so none of them can make a bound untrue.
# A term is at its kink when it is within this share of its mean distance from it, or within rounding of the loss.
_AT_KINK, _LOSS_ROUNDING = 1e-4, 1e-13
# A distance is counted as no more than this, so that an infinite one leaves the mean finite.
_FAR = 1e30
# A norm below this share of a typical loss is at the tip of its cone, where any direction is a subgradient.
_AT_TIP = 1e-6
# A payment within this share of the loss from a limit is held by it.
_AT_LIMIT = 1e-9
# A Newton step takes the argument of a logarithm or a root at most this share of the way to zero.
_MOST_FALL = 0.75
# A slope within this of a limit is held by it.
AT_SLOPE_LIMIT = 1e-7


class Tangent:
    """The tangent at the nodes of `loss.nodes(breaks)`. `gradient` is its rise per unit paid on each of them."""

    gradient: Array

    def __init__(self, form: ConvexForm, step: Step, contract: Contract, breaks: Array) -> None:
        self.form, self.step, self.rules = form, step, form.rules
        self.loss, self._contract = step.mesh.loss, contract
        self.nodes = self.loss.nodes(breaks)
        self.kinks = [node for node in form.order if isinstance(node, Larger)]
        self.edged = [node for node in form.order if isinstance(node, Smooth) and node.per_loss and node.has_edge]
        self._first_amounts = Valuation(self.loss, contract).leaves(self.nodes.x)
        self._first_seeds = step.seeds(form, self.nodes.x, self.nodes.weights)
        self.restart(as_solver=True)

    def restart(self, as_solver: bool = False) -> None:
        """Go back to the contract and the step's multipliers. The solver's subgradients are kept where the contract
        is on a kink, or `as_solver`, everywhere."""
        self._seeds = list(self._first_seeds)
        self._descent: Array | float = 0.0  # what moving the point of contact has gained, node by node
        self._touch_at(self._first_amounts, as_solver)

    def _touch_at(self, amounts: dict[Expr, Array], as_solver: bool = False) -> None:
        self.amounts = amounts
        point = Point(dict(amounts), self.rules.lookup)
        self.trace = Trace(self.nodes, point, self.nodes, point, self.step.scalars).forward(self.form.order)
        self.rooms = Rooms(*self.rules.rooms(point))
        for kink in self.kinks:
            shares = self._shares(kink, as_solver)
            self.trace.choices[kink] = self._normalised(kink, shares) if as_solver else shares
        for norm, direction in self.step.directions.items():
            if self.trace.values[norm] <= _AT_TIP * self.loss.scale:
                self._point(norm, np.interp(self.nodes.x, self.step.mesh.nodes.x, direction))
        self._differentiate()

    def _shares(self, kink: Larger, as_solver: bool) -> Numbers:
        """The subgradient of a larger-of-two, as the share of its first side."""
        given = self.step.shares[kink]
        is_given = ~np.isnan(given)
        if kink.per_loss:
            groups = self.step.mesh.group_of(self.nodes.x)
            given, is_given = given[groups], is_given[groups] & (as_solver or self.is_at_kink(kink))
        return np.where(is_given, given, kink.lead(self.trace) > 0)

    def _normalised(self, kink: Larger, shares: Numbers) -> Numbers:
        """The tangent of a TVaR is a mean under weights that must add up to exactly 1."""
        if kink.share is None:
            return shares
        held = float(self.trace.law(kink).weights @ shares)
        if held > kink.share:
            return shares * kink.share / held
        return 1 - (1 - shares) * (1 - kink.share) / (1 - held)

    def _eased(self, kink: Larger, shares: Array, effect: Array) -> Array:
        """The shares of a TVaR, brought to their due total on the losses where that costs the bound least.

        `effect` is that of a share on the gradient. The cheap losses lie beside a breakpoint, so that the gap goes with
        the square of its error; an even spread would make it go with the error itself.
        """
        if kink.share is None:
            return shares
        trace, rooms = self.trace, self.rooms
        weights = trace.law(kink).weights
        lacking = kink.share - float(weights @ shares)
        sign = np.sign(lacking)
        reach = 1 - shares if lacking > 0 else shares
        push = sign * effect
        gradient = self.gradient + weighted(shares - trace.choices[kink], effect)
        # A change first cancels any gradient that opposes it, and then builds one of its own.
        cancelling = np.clip(np.nan_to_num(-gradient / push), 0.0, reach)
        saved, spent = np.where(push > 0, rooms.up, rooms.down), np.where(push > 0, rooms.down, rooms.up)
        slack = -sign * trace.adjoints[kink] * kink.lead(trace)
        costs = np.array([slack - np.abs(push) * saved, slack + np.abs(push) * spent]) / weights
        sizes = np.array([cancelling, reach - cancelling])
        taken = _cheapest_first(costs.ravel(), (sizes * weights).ravel(), abs(lacking))
        return shares + sign * (sizes * taken.reshape(sizes.shape)).sum(axis=0)

    def _point(self, norm: Node, direction: Array) -> None:
        """Give a norm this subgradient, shortened to a length of 1 if need be."""
        self.trace.choices[norm] = direction / max(1.0, np.sqrt(self.trace.law(norm).mean(direction**2)))

    def _differentiate(self) -> None:
        trace = self.trace.backward(self.form.order, self._seeds)
        self.gradient = np.zeros(len(self.nodes.x))
        for node in self.form.order:
            if isinstance(node, Leaf | Linear) and node.expr.on_contract:
                weights = node.weights(self.nodes) if isinstance(node, Linear) else 1.0
                self.gradient += weighted(trace.adjoints[node] * weights, trace.point(by_cover(node.expr)))

    def is_at_kink(self, node: Node) -> Numbers:
        """Where the two sides of a larger-of-two tie, or where a row binds."""
        distance = np.abs(node.lead(self.trace) if isinstance(node, Larger) else self.trace.values[node])
        return distance <= _AT_KINK * self.nodes.mean(np.minimum(distance, _FAR)) + _LOSS_ROUNDING * self.nodes.x

    def has_free_slope(self) -> Array:
        """Where the contract's slope is at neither of its limits."""
        low, high = self.rules.slope_range(self.nodes.x)
        slopes = self._contract.slope_at(self.nodes.x)
        return (slopes > low + AT_SLOPE_LIMIT) & (slopes < high - AT_SLOPE_LIMIT)

    def height(self) -> tuple[float, Array]:
        """The tangent's value at its point of contact, with each chosen scalar at the better end of its range; and
        node by node, how far that is below the objective."""
        trace = self.trace
        value, shortfall = 0.0, np.zeros(len(self.nodes.x)) + self._descent
        for node, seed in self._seeds:
            term = weighted(seed, trace.values[node])
            value += self._summed(node, term)
            if node.per_loss:
                shortfall -= term
        for node in self.form.order:
            slack = self._slack(node)
            value -= self._summed(node, slack)
            if node.per_loss:
                shortfall += slack
        return value, shortfall

    def _summed(self, node: Node, parts: Numbers) -> float:
        return self.nodes.total(parts) if node.per_loss and np.ndim(parts) else float(parts)

    def _slack(self, node: Node) -> Numbers:
        """What the tangent loses at a node: by a subgradient that is not the slope there, or by a scalar's move."""
        trace, adjoint = self.trace, self.trace.adjoints[node]
        if isinstance(node, Larger):
            lead = node.lead(trace)
            return weighted(adjoint, weighted(1.0 * (lead > 0) - trace.choices[node], lead))
        if isinstance(node, Norm) and node in trace.choices:
            along = trace.law(node).mean(trace.choices[node] * trace.values[node.children[0]])
            return adjoint * (trace.values[node] - along)
        if isinstance(node, Scalar) and np.isfinite(node.high - node.low):
            better_end = node.low if adjoint > 0 else node.high
            return adjoint * (trace.values[node] - better_end)
        return 0.0

    def gather_multipliers(self) -> bool:
        """Move a per-loss row's multipliers to the last loss at which it binds, from those at which the slope is at
        a limit, since that loss holds them all. Says whether any moved."""
        has_moved = False
        for index, (node, seed) in enumerate(self._seeds):
            if not node.per_loss:
                continue
            binds = np.abs(self.trace.values[node]) <= _AT_LIMIT * self.loss.scale
            held = np.flatnonzero(binds & ~self.has_free_slope())
            if seed[held].any():
                gathered = seed.copy()
                gathered[held] = 0.0
                gathered[held[-1]] = seed[held].sum()
                self._seeds[index] = node, gathered
                has_moved = True
        if has_moved:
            self._differentiate()
        return has_moved

    def balance(self, movable: Array, even_at_limits: bool) -> None:
        """Choose the subgradients and the per-loss multipliers that cancel the gradient on the movable losses.

        A payment that a limit holds has no need of that, and is left alone unless `even_at_limits`.
        """

        def cancelling(effect: Array, allowed: Array) -> Array:
            room = np.where(self.gradient > 0, self.rooms.down, self.rooms.up)
            is_free = even_at_limits | (room > _AT_LIMIT * self.nodes.x)
            return np.where(allowed & is_free & (effect != 0), -self.gradient / effect, 0.0)

        trace, order = self.trace, self.form.order
        for kink in (kink for kink in self.kinks if kink.per_loss):
            rates, (first, second) = trace.rates(order), kink.children
            effect = trace.adjoints[kink] * (rates[first] - rates[second])
            shares = trace.choices[kink] + cancelling(effect, movable & self.is_at_kink(kink))
            trace.choices[kink] = self._normalised(kink, self._eased(kink, np.clip(shares, 0, 1), effect))
            self._differentiate()
        for norm in [node for node in trace.choices if isinstance(node, Norm)]:
            effect = trace.adjoints[norm] * trace.law(norm).weights * trace.rates(order)[norm.children[0]]
            self._point(norm, trace.choices[norm] + cancelling(effect, movable))
            self._differentiate()
        for index, (row, seed) in enumerate(self._seeds):
            if row.per_loss:
                binds = self.is_at_kink(row)
                changed = seed + cancelling(trace.rates(order)[row], movable & binds)
                self._seeds[index] = row, np.where(binds, np.maximum(changed, 0.0), 0.0)
                self._differentiate()

    def descend(self, movable: Array) -> None:
        """Move the point of contact on each movable loss by a Newton step towards the Lagrangian's least value."""
        trace, rates = self.trace, self.trace.rates(self.form.order)
        curvature = np.zeros(len(self.nodes.x))
        for node in self.form.order:
            bend = self._second_derivative(node)
            if bend is not None:
                curvature += weighted(trace.adjoints[node] * rates[node.children[0]] ** 2, bend)
        shift = np.nan_to_num(np.where(curvature > 0, -self.gradient / curvature, 0.0))
        for kink in (kink for kink in self.kinks if kink.per_loss):
            first, second = kink.children
            shift = np.where(self.is_at_kink(kink) & (rates[first] != rates[second]), 0.0, shift)
        for node in self.edged:
            fall = -shift * rates[node.children[0]] / trace.values[node.children[0]]
            shift = np.where(fall > _MOST_FALL, shift * _MOST_FALL / fall, shift)
        shift = np.clip(shift, -self.rooms.down.clip(min=0), self.rooms.up.clip(min=0)) * movable
        self._descent = self._descent + np.abs(weighted(shift, self.gradient)) / 2
        self._touch_at(
            {LOSS: self.nodes.x, COVER: self.amounts[COVER] + shift, RETAINED: self.amounts[RETAINED] - shift}
        )

    def _second_derivative(self, node: Node) -> Numbers:
        """That of a curved node by its child's value on one loss, or None if it has none."""
        if isinstance(node, Smooth) and node.per_loss:
            return node.expansion(self.trace.values[node.children[0]])[2]
        if isinstance(node, Norm) and node not in self.trace.choices:
            return self.trace.law(node).weights / self.trace.values[node]
        if isinstance(node, LogMeanExp):
            return node.slopes(self.trace)[0]
        return None


def _cheapest_first(costs: Array, sizes: Array, wanted: float) -> Array:
    """The share to take of each item, so that their sizes add up to what is wanted at the least cost."""
    offered = np.flatnonzero(sizes > 0)
    order = offered[np.argsort(costs[offered])]
    before = np.cumsum(sizes[order]) - sizes[order]
    taken = np.zeros(len(sizes))
    taken[order] = np.clip((wanted - before) / sizes[order], 0.0, 1.0)
    return taken
