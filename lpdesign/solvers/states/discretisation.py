"""The finitely many states on which a problem is written.

A density gives way to Gauss nodes, on panels that are cut wherever the last solution had a kink. A worst case gets the
losses to which its adversary would have moved probability against that solution.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from lpdesign.arrays import Array, distinct, tail_sums
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import ZERO, derivative
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.state_valuation import StateValuation
from lpdesign.formulas.states import States
from lpdesign.losses.density import points_in_panels
from lpdesign.losses.loss import INSIDE, NO_POINTS, Loss, Nodes
from lpdesign.losses.views import pooled
from lpdesign.solvers.dcp.graph import Leaf, Linear
from lpdesign.solvers.one_loss.convex.distortion_weights import view_weights
from lpdesign.solvers.states.form import StateForm, Weigh, WorstMean

_NODES_PER_PANEL = 4
# The nodes below the first chance are one site. So are those in a tail that adds less than the second to any mean,
# which each halving of the panels takes further out by the third.
_LOW_END, _HIGH_END, _FURTHER = 1e-7, 1e-11, 1e-3
# In usual losses: those that every adversary may use at first, and the largest that a solver can hold.
_FIRST_LOSSES, _FARTHEST = np.concatenate([np.linspace(0, 4, 17), [5, 7, 10, 20, 100, 1e3]]), 1e8
# In radii of a Wasserstein ball: the moves that each claim may make at first.
_FIRST_MOVES = np.array([-1.0, 0.0, 1.0, 4.0])
# The other density is cut where it is exceeded with these chances, and so many spreads to each side of a kink.
_INNER_CUTS, _BESIDE_KINK = np.array([0.3, 0.01, 1e-5]), np.array([1, 2.5, 6, 18, 70, 400])

Moves = tuple[Array, Array]  # from these losses, to those


@dataclass(frozen=True, eq=False)
class Focus:
    """What the solutions so far ask of the next states.

    `valuation` is that of the last covers, with their thresholds. `spread` is the share by which those, and the
    `prices` of each worst case's moments and distance, may yet change. `moves` are those that the adversaries made.
    """

    valuation: StateValuation | None = None
    spread: float = 1.0
    breaks: Array = field(default_factory=lambda: NO_POINTS)
    prices: Mapping[WorstMean, tuple[Array, float]] = field(default_factory=dict)
    moves: Mapping[WorstMean, Moves] = field(default_factory=dict)
    halvings: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites(Nodes):
    """The signals at which the covers pay. Each of the law's `nodes` belongs to the site given by `site_of`."""

    nodes: Nodes
    site_of: Array

    def weighed(self, weigh: Weigh) -> Array:
        """The weight of each site, from those of the nodes."""
        return np.bincount(self.site_of, weigh(self.nodes), len(self.x))


class Discretisation:
    """The `sites`, the `states`, and for each adversary that moves probability, its `moves` from site to site."""

    def __init__(self, form: StateForm, focus: Focus) -> None:
        self._form, self._focus, space = form, focus, form.space
        self._own = partial(view_weights, pooled(space.law), view=space.law)
        self._unpaid = StateValuation(space)
        fixed = [each for each in form.kinks if each.is_fixed]
        ends = [end for node in form.worsts for end in (node.laws.low, node.laws.high) if end < np.inf]
        breaks = np.concatenate([self._unpaid.on(space.reach).breaks(*map(abs, fixed)), ends, focus.breaks])

        nodes = self._nodes(pooled(space.law), breaks)
        x, site_of = self._grouped(nodes, pooled(space.law))
        chances = np.bincount(site_of, self._own(nodes))
        moves = {node: self._moves(node, x, chances, breaks) for node in form.moving}
        everywhere = np.union1d(x, np.concatenate([NO_POINTS, *(to for _, to in moves.values())]))
        site_of = np.searchsorted(everywhere, x)[site_of]
        weights = np.bincount(site_of, self._own(nodes), len(everywhere))
        self.sites = Sites(everywhere, weights, nodes=nodes, site_of=site_of)
        self.moves = {node: np.unique(np.searchsorted(everywhere, pairs), axis=1) for node, pairs in moves.items()}
        self.states = self._with_inner(space.outer(self.sites))

    def _nodes(self, law: Loss, breaks: Array) -> Nodes:
        """Gauss nodes, on panels that end where a distortion has a corner."""
        if law.density is None:
            return law.nodes()
        breaks = np.concatenate([breaks, *self._form.corners])
        lower, upper, mass = law.panels(breaks)
        matters = np.cumsum(mass) > _LOW_END
        shares = np.arange(1, 2**self._focus.halvings) / 2**self._focus.halvings
        return law.nodes(
            np.append(breaks, points_in_panels(lower[matters], upper[matters], shares)[0]), _NODES_PER_PANEL
        )

    def _grouped(self, nodes: Nodes, law: Loss) -> tuple[Array, Array]:
        """The sites, and that of each node. The two probes at a panel's end are one site, and so is each far tail."""
        x, weights = nodes.x, nodes.weights
        if law.density is None:
            return x, np.arange(len(x))
        heaviest = np.max([weights, *(weigh(nodes) for weigh in self._form.weighs)], axis=0)
        parts = heaviest * (1 + np.minimum(x / law.scale, _FARTHEST)) ** (1 if self._form.is_linear else 2)
        is_far = (tail_sums(parts) < _HIGH_END * _FURTHER**self._focus.halvings) | (x > _FARTHEST * law.scale)
        is_low = np.cumsum(heaviest) < _LOW_END
        is_new = np.diff(x, prepend=-np.inf) > 4 * INSIDE * x
        is_new[2:] &= ~(is_far[1:-1] | is_low[2:])
        is_new[-1] |= law.top < np.inf and x[-1] > x[-2] * (1 + 4 * INSIDE)
        site_of = np.cumsum(is_new) - 1
        firsts, mass = x[is_new], np.bincount(site_of, weights)
        above = np.bincount(site_of, weights * (x - firsts[site_of])) / np.where(mass > 0, mass, 1.0)
        sites = firsts + above
        sites[site_of[law.has_atom(x) & ~is_far & ~is_low]] = x[law.has_atom(x) & ~is_far & ~is_low]
        return sites, site_of

    def _moves(self, node: WorstMean, x: Array, chances: Array, breaks: Array) -> Moves:
        """The adversary's choices. Where only moments are given, all start from the first site."""
        laws, focus, scale = node.laws, self._focus, self._form.space.law.scale
        sources = x[chances > 0] if laws.order else x[:1]
        usual = np.concatenate([scale * _FIRST_LOSSES, breaks, x if self._form.uses_law else NO_POINTS])
        usual = distinct(usual.clip(laws.low, laws.high))
        if laws.order:
            steps = [sources + laws.radius * each for each in _FIRST_MOVES]
            wanted = [
                (sources, usual[np.searchsorted(usual, to).clip(max=len(usual) - 1)])
                for to in [*steps, sources + np.inf]
            ]
        else:
            wanted = [(np.repeat(sources, len(usual)), usual)]
        if focus.valuation is not None:
            starts, ends = focus.moves[node]
            wanted.append(
                (starts[np.isin(starts, sources)], ends[np.isin(starts, sources)])
                if laws.order
                else (0 * ends + x[0], ends)
            )
            wanted += [(sources, to) for to in self._best_replies(node, focus.valuation, sources)]
        starts, ends = (np.concatenate(each) for each in zip(*wanted, strict=True))
        # A loss that all but coincides with another is that one.
        known = np.union1d(x[(x >= laws.low) & (x <= laws.high)], distinct(ends, 100 * INSIDE))
        return starts, known[np.searchsorted(known, ends * (1 - 200 * INSIDE)).clip(max=len(known) - 1)]

    def _best_replies(self, node: WorstMean, valuation: StateValuation, sources: Array) -> Iterator[Array]:
        """Where each source would go against the last covers, at the last prices and at some near to them."""
        laws, spread, (formula, view) = node.laws, self._focus.spread, node.summary.args
        adversary, (multipliers, price) = valuation.adversary(view.value, formula), self._focus.prices[node]
        scalars = {each.value: value for each, value in zip(adversary.prices, multipliers, strict=True)}
        factors = [1.0]
        if laws.order and laws.order > 1:
            # The length of every move turns on the price, which a few lengths in the LP pin down only roughly.
            with suppress(UndefinedError):
                true = valuation.worst_case(view.value, formula)
                scalars, price = (dict(true.scalars), true.price) if true.law else (scalars, price)
            factors = [1 / (1 + spread), 1.0, 1 + spread]
        for factor in factors:
            to = adversary.moves(sources, scalars, price * factor)
            yield np.minimum(to, max(_FARTHEST * self._form.space.law.scale, laws.low))
            if factor == 1 and len(factors) > 1:
                # A source that only just prefers to stay may move once the covers change, as far as its neighbour does.
                movers = np.flatnonzero(np.abs(to - sources) > INSIDE**0.5 * laws.radius)
                if len(movers):
                    nearest = movers[np.searchsorted(movers, np.arange(len(sources))).clip(max=len(movers) - 1)]
                    yield np.clip(sources + (to - sources)[nearest], laws.low, min(laws.high, to.max()))

    def _with_inner(self, outer: States) -> States:
        """The states split by the other density: a few cells at each, with a Gauss rule within each cell."""
        form, focus, space = self._form, self._focus, self._form.space
        if space.inner is None:
            return outer
        word, law = space.inner
        valuation = focus.valuation or self._unpaid
        kinks = [each for each in form.kinks if not valuation.is_on_signal(each)]
        cuts: list[Expr] = [each for each in kinks if each.is_fixed]
        if focus.valuation is not None:
            shares = focus.spread * _BESIDE_KINK[focus.spread * _BESIDE_KINK < 1]
            offsets = (min(law.scale, space.loss_scale) * np.concatenate([-shares, [0.0], shares])).tolist()
            cuts += [each - offset for each in kinks if not each.is_fixed for offset in offsets]
        fine = space.with_inner(outer, cuts, valuation.at_states, 8, _HIGH_END * _FURTHER ** (1 + focus.halvings))
        z, point = fine.values[word], valuation.at_states(fine.x, fine.values)
        cell = fine.parent * (len(_INNER_CUTS) + 1) + np.searchsorted(law.exceeded_with(_INNER_CUTS), z)
        for cut in cuts:
            cell = np.unique(2 * cell + (point(cut) > 0), return_inverse=True)[1]
        order = self._gauss_order(word)
        chances = fine.given / outer.given[fine.parent]
        is_likely = chances > 0
        cells, cell = np.unique(cell[is_likely], return_index=True, return_inverse=True)[1:]
        values, shares = gauss_rules(cell, z[is_likely], chances[is_likely], order)
        rows, values, shares = np.repeat(fine.parent[is_likely][cells], order), values.ravel(), shares.ravel()
        if any(node.per_loss and not valuation.is_on_signal(row.excess) for row, node in form.rows):
            ends = ~is_likely & (z <= law.top)
            rows, values, shares = (
                np.append(rows, fine.parent[ends]),
                np.append(values, z[ends]),
                np.append(shares, chances[ends]),
            )
        return outer.split(rows, shares, {word: values})

    def _gauss_order(self, word: Expr) -> int:
        """How many points of this variable stand for each of its cells."""
        form = self._form
        # Where all is straight within each cell, its mean is enough, and by Jensen's inequality errs on the low side.
        leaves = (node.expr for node in form.order if isinstance(node, Leaf | Linear))
        is_straight = form.is_linear and all(
            derivative(derivative(e, {word: 1.0}), {word: 1.0}) is ZERO for e in leaves
        )
        return 1 if is_straight else (2 if form.is_quadratic else 3) + self._focus.halvings


def gauss_rules(cell: Array, z: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """For each cell, so many nodes and weights that keep its first 2 * order - 1 moments (Golub and Welsch, 1969)."""
    mass = np.bincount(cell, weights)
    weights = weights / mass[cell]
    centres = np.bincount(cell, weights * z)
    z = z - centres[cell]
    jacobi = np.zeros((len(mass), order, order))
    before, polynomial, norm = np.zeros(len(z)), np.ones(len(z)), np.zeros(len(mass))
    for degree in range(order):
        jacobi[:, degree, degree] = diagonal = np.bincount(cell, weights * z * polynomial**2)
        if degree + 1 < order:
            following = (z - diagonal[cell]) * polynomial - norm[cell] * before
            norm = np.sqrt(np.bincount(cell, weights * following**2))
            # A cell with fewer values than nodes has no further polynomial.
            norm = jacobi[:, degree + 1, degree] = np.where(norm > INSIDE * centres, norm, 0.0)
            before, polynomial = polynomial, following / np.where(norm > 0, norm, np.inf)[cell]
    nodes, vectors = np.linalg.eigh(jacobi)
    return centres[:, None] + nodes, mass[:, None] * vectors[:, 0, :] ** 2
