"""The chance of ruin under a given policy, on a lattice of surplus. No optimiser has a part in it.

With f the survival probability up to a factor and g its slope, c g(x) = S(x) + the integral of S(x - z) g(z),
where c and S are the premium and the tail of the payment under the setting at x. The slope is constant on each cell,
and the equation is held at the cell's middle, which is accurate to second order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.contracts.controls import Business
from lpdesign.formulas.expression import COVER
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.words import mean

# A policy gives a setting, as a row, for each surplus.
Policy = Callable[[Array], Array]
CELLS = 300


def lattice(business: Business, top: float, points: Sequence[float], level: int, cells: int = CELLS) -> Array:
    """Edges from 0 to `top` that include the points, finer near 0. Each level halves every cell of the one before."""
    small = 0.3 * business.loss.scale
    x = np.unique(
        np.concatenate(
            [small * np.expm1(np.linspace(0, np.log1p(top / small), 20_000))[:-1], np.linspace(0, top, 2000)]
        )
    )
    place = 0.55 * np.log1p(x / small) / np.log1p(top / small) + 0.45 * x / top
    fixed = np.unique([0.0, top, *(point for point in (*points, *business.band_edges) if 0 < point < top)])
    marks = np.interp(fixed, x, place)
    counts = np.maximum(np.rint(np.diff(marks) * cells), 1).astype(int) * 2**level
    pieces = [
        np.interp(np.linspace(low, high, count + 1)[1:-1], place, x)
        for low, high, count in zip(marks, marks[1:], counts, strict=False)
    ]
    return np.unique(np.concatenate([fixed, *pieces]))


@dataclass(frozen=True, eq=False)
class Rates:
    """For each setting at one surplus: up * slope there = ruin + down @ slopes below + a price * spend."""

    up: Array
    ruin: Array
    down: Array
    spend: Array

    def slope(self, below: Array, price: float = 0.0, start: float = 1.0) -> Array:
        """Infinite for a setting under which the surplus cannot rise."""
        flow = start * self.ruin + self.down @ below + price * self.spend
        return np.divide(flow, self.up, out=np.full(len(flow), np.inf), where=self.up > 0)


def rates_at(business: Business, settings: Array, edges: Array, surplus: float) -> Rates:
    """`edges` are those at or below the surplus."""
    excess = business.excess(settings, np.append(0.0, surplus - edges[::-1]))
    kept, excess = excess[:, 0], excess[:, :0:-1]
    premium = business.premium(kept)
    up = np.where(premium > 0, premium - kept + excess[:, -1], 0.0)
    return Rates(
        up,
        business.exceeding(settings, surplus, surplus - edges[-1]),
        excess[:, 1:] - excess[:, :-1],
        business.spending(kept),
    )


def closing_rates(business: Business, settings: Array, edges: Array) -> Rates:
    """The same for all the rise of f above the lattice, if the setting is kept from there on. That is exact."""
    distances = edges[-1] - edges
    nodes = distances[1:, None] - np.diff(distances)[:, None] * np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5])
    excess = business.excess(settings, np.concatenate([[0.0, edges[-1]], nodes.ravel()]))
    down = excess[:, 2:].reshape(len(settings), -1, 2).mean(axis=2) * np.diff(edges)
    kept = excess[:, 0]
    return Rates(business.premium(kept) - kept, excess[:, 1], down, business.spending(kept))


@dataclass(frozen=True, eq=False)
class Course:
    """f starts at `start`, has these `slopes` between the edges, and rises by `tail` beyond them."""

    edges: Array
    settings: Array  # one for each cell, and one for beyond
    slopes: Array
    tail: float
    start: float = 1.0

    @cached_property
    def _above(self) -> Array:
        """Summed from the top, so that a tiny chance of ruin keeps its digits."""
        return tail_sums(np.append(self.slopes * np.diff(self.edges), self.tail))

    @property
    def total(self) -> float:
        return self.start + float(self._above[0])

    def ruin(self, surplus: Array) -> Array:
        if not np.isfinite(self.total):
            return np.ones(len(surplus))
        return np.exp(np.interp(surplus, self.edges, np.log(np.maximum(self._above / self.total, 1e-300))))

    def settings_at(self, surplus: Array | float, are_retentions: bool) -> Array:
        """A retention that equals the surplus in the middle of its cell does so throughout: any more risks ruin."""
        surplus, last = np.asarray(surplus, dtype=float), len(self.slopes)
        cells = (np.searchsorted(self.edges, surplus, side="right") - 1).clip(0, last)
        settings, middles = (
            self.settings[cells].copy(),
            (self.edges[cells] + self.edges[np.minimum(cells + 1, last)]) / 2,
        )
        if are_retentions:
            follows = (cells < last) & np.isclose(settings[..., 0], middles, rtol=1e-9, atol=0)
            settings[..., 0] = np.where(follows, surplus, settings[..., 0])
        return settings

    def level(self, surplus: Array) -> Array:
        return self.start + self._above[0] - np.interp(surplus, self.edges, self._above)


def followed(business: Business, edges: Array, settings: Array, price: float = 0.0, start: float = 1.0) -> Course:
    slopes = np.zeros(len(edges) - 1)
    for cell, middle in enumerate((edges[1:] + edges[:-1]) / 2):
        slopes[cell] = rates_at(business, settings[cell : cell + 1], edges[: cell + 1], middle).slope(
            slopes[:cell], price, start
        )[0]
        if not slopes[cell] < 1e250:
            # The surplus can never pass this point.
            return Course(edges, settings, np.zeros(len(slopes)), np.inf, start)
    return Course(
        edges,
        settings,
        slopes,
        float(closing_rates(business, settings[-1:], edges).slope(slopes, 0.0, start)[0]),
        start,
    )


def settings_on(policy: Policy, edges: Array) -> Array:
    return policy(np.append((edges[1:] + edges[:-1]) / 2, edges[-1] * (1 + 1e-9)))


def expected_spend(business: Business, course: Course, surplus: float) -> float:
    """The reinsurance premium expected from that surplus on, until ruin or for ever."""
    if business.spending(business.excess(course.settings[-1:], np.zeros(1)))[0, 0] > 0:
        return np.inf
    costs, at = followed(business, course.edges, course.settings, price=1.0, start=0.0), np.array([surplus])
    return float(costs.total * (1 - course.ruin(at)[0]) - costs.level(at)[0])


def decay_rate(business: Business, setting: Array) -> float:
    """In the diffusion approximation, twice the drift over the variance."""
    valuation = Valuation(business.loss, business.payment(setting))
    kept, square = valuation.number(mean(COVER)), valuation.number(mean(COVER**2))
    drift = float(business.premium(np.array(kept))) - kept
    return 2 * drift / square if square > 0 else float(np.copysign(np.inf, drift))


def diffusing(business: Business, edges: Array, settings: Array) -> Course:
    """The course of the diffusion, for which f'' = -rate * f' on each cell, and ruin at no surplus is certain."""
    distinct, index = np.unique(settings, axis=0, return_inverse=True)
    rates = np.array([decay_rate(business, setting) for setting in distinct]).clip(-1e100, 1e100)[index.ravel()]
    spans = (rates[:-1] * np.diff(edges)).clip(-300, 1e4)
    logarithms = -np.append(0.0, np.cumsum(spans))
    heights = np.exp(logarithms - logarithms.max())
    means = np.divide(-np.expm1(-spans), spans, out=np.ones(len(spans)), where=spans != 0)
    return Course(edges, settings, heights[:-1] * means, heights[-1] / rates[-1] if rates[-1] > 0 else np.inf, 0.0)


def extrapolated(ruins: Sequence[Array]) -> tuple[Array, Array]:
    """From three or more levels: the chances of ruin with the second-order error taken out, and the relative
    error left.
    """
    odds = [np.log(each.clip(1e-300, 1 - 1e-16)) - np.log1p(-each.clip(0, 1 - 1e-16)) for each in ruins[-3:]]
    before, last = ((4 * fine - coarse) / 3 for coarse, fine in (odds[:2], odds[1:]))
    # A kink between two edges can make the two estimates agree by chance, so a part of the step counts too.
    error = np.maximum(np.abs(last - before), np.abs(last - odds[2]) / 100)
    return np.where(ruins[-1] < 1, np.exp(-np.logaddexp(0, -last)), 1.0), error
