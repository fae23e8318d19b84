"""The states of the world: the signal on which the covers pay, and the other random variables.

Given the signal, the others are columns of the same rows, or are independent of it. Of the independent ones, one may
have a density. It is integrated on panels that are cut, for each value of the signal, where the formulas have kinks.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, crossing
from lpdesign.formulas.algebra import added
from lpdesign.formulas.expression import COVER, LOSS, Expr, substitute
from lpdesign.formulas.law_sets import LawSet
from lpdesign.formulas.pointwise import Point
from lpdesign.losses.laws import exponential, mixture, shifted, uniform
from lpdesign.losses.loss import INSIDE, Loss, Nodes, weighted_nodes
from lpdesign.losses.views import pooled

Values = Mapping[Expr, Array]

# The panels below this probability are taken as one.
_LOWEST_PANEL = 1e-6
# A state is left out if both the signal and the other density are rarer than this. Either tail alone is kept.
_BOTH_REMOTE = 1e-12


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A table with a column of `values` for each variable, and the chance of each row."""

    values: Values = field(default_factory=dict)
    chances: Array = field(default_factory=lambda: np.ones(1))

    def __len__(self) -> int:
        return len(self.chances)

    def crossed(self, other: "Outcomes") -> "Outcomes":
        """Every pair of a row of this table and one of an independent table."""
        values = {word: np.repeat(column, len(other)) for word, column in self.values.items()}
        values |= {word: np.tile(column, len(self)) for word, column in other.values.items()}
        return Outcomes(values, np.outer(self.chances, other.chances).ravel())


@dataclass(frozen=True, eq=False, kw_only=True)
class States(Nodes):
    """Each state has the signal `x` of one of the `sites`, the `values` of all variables, and a chance `given` x."""

    sites: Nodes
    site: Array
    given: Array
    values: Values
    parent: Array = field(default_factory=lambda: np.zeros(0, int))  # the state that each was split from
    inner: tuple[Nodes, Array] | None = None  # the panels of the other density, and the one that each state lies in

    def total(self, parts: Array) -> float:
        """The sum, continued beyond the last panel of each density."""
        whole = float(parts.sum())
        margins = [(self.sites, self.site), *([self.inner] if self.inner else [])]
        if not np.isfinite(whole):
            return whole
        return whole + sum(nodes.total(np.bincount(at, parts, len(nodes.x))) - whole for nodes, at in margins)

    def split(self, rows: Array, chances: Array, values: Values) -> "States":
        """New states, each of which is a share of one of these, with values for further variables."""
        return States(
            self.x[rows],
            self.weights[rows] * chances,
            sites=self.sites,
            site=self.site[rows],
            given=self.given[rows] * chances,
            parent=rows,
            values={word: column[rows] for word, column in self.values.items()} | dict(values),
        )


@dataclass(frozen=True, eq=False)
class StateSpace:
    """What is random in a model, and the words for the `covers` that are designed. Each pays on the `signal`.

    `law` is that of the signal, and knows the views. `tied` are the rows of a file that holds the signal.
    `independent` has the other variables that take a few values, and `inner` the one with a density. Where the loss is
    no variable, it is their `formula`. Of the `sets` of laws, those that are `hedged` bear on the design.
    """

    law: Loss
    loss_scale: float
    signal: Expr = LOSS
    covers: tuple[Expr, ...] = (COVER,)
    tied: Outcomes | None = None
    independent: Outcomes = field(default_factory=Outcomes)
    inner: tuple[Expr, Loss] | None = None
    formula: Expr | None = None
    sets: Mapping[str, LawSet] = field(default_factory=dict)
    hedged: frozenset[str] = frozenset()

    @property
    def index(self) -> str | None:
        """The name of the signal, unless that is the loss."""
        return None if self.signal is LOSS else str(self.signal)

    @property
    def loss_per_signal(self) -> float:
        """About how much loss goes with one unit of the signal."""
        return self.loss_scale / self.law.scale if self.index else 1.0

    @property
    def is_finite(self) -> bool:
        """Whether no variable has a density, under any view."""
        return pooled(self.law).density is None and self.inner is None

    @cached_property
    def reach(self) -> Loss:
        """A law with every signal that any view can have. Conditions on each loss hold on all of it."""
        laws = [pooled(self.law)]
        for each in (self.sets[name] for name in sorted(self.hedged)):
            if not each.reweighs and each.low < each.high:
                is_bounded = each.high < np.inf
                laws.append(
                    uniform(each.low, each.high) if is_bounded else shifted(exponential(self.law.scale), each.low)
                )
        return laws[0] if len(laws) == 1 else mixture(laws, np.full(len(laws), 1 / len(laws)))

    def averaged(self, term: Expr) -> Expr:
        """The mean of a term given the signal, over the independent variables that take a few values."""
        table = self.independent
        rows = ({word: float(column[row]) for word, column in table.values.items()} for row in range(len(table)))
        cases = [substitute(term, row, into_summaries=False) for row in rows]
        return term if cases[0] is term else added([p * case for p, case in zip(table.chances, cases, strict=True)])

    def outer(self, sites: Nodes) -> States:
        """The states at these values of the signal, but for the other density."""
        count = len(sites.x)
        states = States(sites.x, sites.weights, sites=sites, site=np.arange(count), given=np.ones(count), values={})
        if self.tied is not None:
            site = np.searchsorted(sites.x, self.tied.values[self.signal])
            shares = self.tied.chances / np.bincount(site, self.tied.chances, count)[site]
            states = states.split(site, shares, self.tied.values)
        pairs = Outcomes({}, np.ones(len(states.x))).crossed(self.independent)
        rows = np.repeat(np.arange(len(states.x)), len(self.independent))
        return states.split(rows, pairs.chances, pairs.values)

    @cached_property
    def _inner_edges(self) -> Array:
        assert self.inner is not None
        lower, upper, mass = self.inner[1].panels()
        return np.unique(np.concatenate([lower[:1], upper[np.cumsum(mass) > _LOWEST_PANEL * mass.sum()]]))

    def with_inner(
        self, outer: States, kinks: Sequence[Expr], at: Callable[[Array, Values], Point], order: int, rarest: float = 0
    ) -> States:
        """Each state split by the other density, with so many nodes in each panel, short of its `rarest` tail.

        `at` gives formulas at signals and values of the variables. A panel is cut where one of the kinks is 0.
        """
        if self.inner is None:
            return outer
        (word, law), edges = self.inner, self._inner_edges
        assert law.density is not None
        density, count = law.density, len(outer.x)
        edges = edges[: np.count_nonzero(density.survival(edges) >= rarest) + 1]

        def nodes(lower: Array, upper: Array) -> tuple[Array, Array]:
            return weighted_nodes(density, lower, upper, law.density_weight * density.mass(lower, upper), order)

        def point(rows: Array, z: Array) -> Point:
            return at(outer.x[rows], {each: column[rows] for each, column in outer.values.items()} | {word: z})

        row, panel, z = sign_changes(kinks, point, count, edges)
        cut, lower, upper = _between_cuts(row * (len(edges) - 1) + panel, z, edges)
        whole = np.setdiff1d(np.arange(count * (len(edges) - 1)), cut)
        is_remote = np.outer(outer.weights < _BOTH_REMOTE, density.survival(edges[:-1]) < _BOTH_REMOTE).ravel()
        whole = whole[~is_remote[whole]]
        rows, panels = np.divmod(np.concatenate([whole, cut]), len(edges) - 1)
        shared, own = nodes(edges[:-1], edges[1:]), nodes(lower, upper)
        z, chances = (np.vstack([a[panels[: len(whole)]], b]).ravel() for a, b in zip(shared, own, strict=True))

        # The atoms come last, and so do probes of no weight at the two ends, where conditions must hold too.
        atoms = np.append(law.values, [edges[0] + INSIDE * (edges[1] - edges[0]), edges[-1] * (1 - INSIDE)])
        rows = np.concatenate([np.repeat(rows, order), np.repeat(np.arange(count), len(atoms))])
        chances = np.concatenate([chances, np.tile(np.append(law.probabilities, [0.0, 0.0]), count)])
        panels = np.concatenate([np.repeat(panels, order), np.zeros(count * len(atoms), int)])
        states = outer.split(rows, chances, {word: np.concatenate([z, np.tile(atoms, count)])})
        return states if rarest else replace(states, inner=(Nodes(edges[1:], edges[1:], density.far_edges), panels))


def sign_changes(
    terms: Sequence[Expr], point: Callable[[Array, Array], Point], count: int, grid: Array
) -> tuple[Array, Array, Array]:
    """Where any term changes sign along the grid, in each of so many rows: the row, the step of the grid, the place."""
    found = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    on_grid = point(np.arange(count)[:, None], grid[None, :])
    for term in terms:
        is_above = np.broadcast_to(on_grid.sign(term), (count, len(grid))) > 0
        row, step = np.nonzero(is_above[:, :-1] != is_above[:, 1:])
        if len(row):
            place = crossing(lambda z: point(row, z)(term), grid[step], grid[step + 1])  # noqa: B023
            found.append((row, step, place.clip(grid[step], grid[step + 1])))
    rows, steps, places = map(np.concatenate, zip(*found, strict=True))
    return rows, steps, places


def _between_cuts(cell: Array, cuts: Array, edges: Array) -> tuple[Array, Array, Array]:
    """The parts into which cuts divide their cells, a cell being a row's panel: the cell and the two ends of each."""
    cells = np.unique(cell)
    panel = cells % (len(edges) - 1)
    cell, ends = np.concatenate([cell, cells, cells]), np.concatenate([cuts, edges[panel], edges[panel + 1]])
    order = np.lexsort((ends, cell))
    cell, ends = cell[order], ends[order]
    is_part = (np.diff(cell) == 0) & (np.diff(ends) > 0)
    return cell[:-1][is_part], ends[:-1][is_part], ends[1:][is_part]
