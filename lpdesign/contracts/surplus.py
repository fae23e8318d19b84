"""The chance of ruin under a given policy, on a lattice of surplus. No optimiser has a part in it.

With f the survival probability up to a factor and g its slope, c g(x) = S(x) + the integral of S(x - z) g(z),
where c and S are the premium and the tail of the payment under the setting at x. The slope is constant on each cell,
and the equation is held at the cell's middle, which is accurate to second order.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.contracts.controls import Business
from lpdesign.formulas.expression import COVER
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.valuation import Valuation

# A policy gives a setting, as a row, for each surplus.
Policy = Callable[[Array], Array]
CELLS = 300
# A slope of f beyond this means that the surplus can never pass the cell.
IMPASSABLE = 1e250
# Amounts of surplus this near each other, relatively, are the same.
SAME_SURPLUS = 1e-9

# The share of the cells that is spaced by ratios, because f bends most near 0. The rest are spaced evenly.
_SHARE_BY_RATIO = 0.55
_GAUSS_POINTS = np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5])
# These keep logarithms and exponentials finite.
LEAST_CHANCE = 1e-300
_GREATEST_RATE = 1e100
_EXPONENTS = (-300, 1e4)


def middles_of(edges: Array) -> Array:
    """The middle of each cell."""
    return (edges[1:] + edges[:-1]) / 2


def usual_top(business: Business, points: Iterable[float]) -> float:
    """A top for the lattice that lies well above the points and the bands."""
    return 1.2 * float(max([*points, *business.band_edges])) + 12 * business.loss.scale


def lattice(business: Business, top: float, points: Sequence[float], level: int, cells: int = CELLS) -> Array:
    """Edges from 0 to `top` that include the points, finer near 0. Each level halves every cell of the one before."""
    small = 0.3 * business.loss.scale
    by_ratio = small * np.expm1(np.linspace(0, np.log1p(top / small), 20_000))
    x = np.union1d(by_ratio[:-1], np.linspace(0, top, 2000))
    # The edges are evenly spaced in this coordinate, which runs from 0 to 1.
    place = _SHARE_BY_RATIO * np.log1p(x / small) / np.log1p(top / small) + (1 - _SHARE_BY_RATIO) * x / top
    fixed = np.unique([0.0, top, *(point for point in (*points, *business.breaks) if 0 < point < top)])
    marks = np.interp(fixed, x, place)
    counts = np.maximum(np.rint(np.diff(marks) * cells), 1).astype(int) * 2**level
    stretches = zip(marks[:-1], marks[1:], counts, strict=True)
    between = np.concatenate([np.linspace(low, high, count + 1)[1:-1] for low, high, count in stretches])
    return np.union1d(fixed, np.interp(between, place, x))


@dataclass(frozen=True, eq=False)
class Rates:
    """For each setting at one surplus: up * slope there = ruin * f(0) + down @ slopes below + a price * spend."""

    up: Array
    ruin: Array
    down: Array
    spend: Array

    def slope(self, below: Array, price: float = 0.0, start: float = 1.0) -> Array:
        """The slope that solves the equation. It is infinite for a setting under which the surplus cannot rise."""
        flow = start * self.ruin + self.down @ below + price * self.spend
        return np.divide(flow, self.up, out=np.full(len(flow), np.inf), where=self.up > 0)


def rates_at(business: Business, settings: Array, edges: Array, surplus: float) -> Rates:
    """The equation at a surplus. `edges` are those at or below it."""
    excess = business.excess(settings, np.append(0.0, surplus - edges[::-1]))
    kept = excess[:, 0]
    beyond_edge = excess[:, :0:-1]  # the mean of the part of a payment that takes the surplus below each edge
    premium = business.premium(kept)
    return Rates(
        up=np.where(premium > 0, premium - kept + beyond_edge[:, -1], 0.0),
        ruin=business.exceeding(settings, surplus, reach=surplus - edges[-1]),
        down=beyond_edge[:, 1:] - beyond_edge[:, :-1],
        spend=business.spending(kept),
    )


def closing_rates(business: Business, settings: Array, edges: Array) -> Rates:
    """The same for all the rise of f above the lattice, if the setting is kept from there on. That is exact."""
    top, widths = edges[-1], np.diff(edges)
    drops = (top - edges[1:, None]) + widths[:, None] * _GAUSS_POINTS
    excess = business.excess(settings, np.concatenate([[0.0, top], drops.ravel()]))
    kept = excess[:, 0]
    return Rates(
        up=business.premium(kept) - kept,
        ruin=excess[:, 1],
        down=excess[:, 2:].reshape(len(settings), *drops.shape).mean(axis=2) * widths,
        spend=business.spending(kept),
    )


def state_rates(business: Business, settings: Array, edges: Array, state: int) -> Rates:
    """The equation of one state. The states are the cells, and last all that lies above them."""
    if state == len(edges) - 1:
        return closing_rates(business, settings, edges)
    return rates_at(business, settings, edges[: state + 1], (edges[state] + edges[state + 1]) / 2)


@dataclass(frozen=True, eq=False)
class Course:
    """f starts at `start`, has these `slopes` between the edges, and rises by `tail` beyond them."""

    edges: Array
    settings: Array  # one for each cell, and one for beyond
    slopes: Array
    tail: float
    start: float = 1.0

    @classmethod
    def of_certain_ruin(cls, edges: Array, settings: Array) -> "Course":
        """The course when the surplus cannot pass some cell."""
        return cls(edges, settings, np.zeros(len(edges) - 1), np.inf)

    @cached_property
    def _above(self) -> Array:
        """The rise of f above each edge, summed from the top so that a tiny chance of ruin keeps its digits."""
        return tail_sums(np.append(self.slopes * np.diff(self.edges), self.tail))

    @property
    def total(self) -> float:
        """The limit of f, which is infinite if ruin is certain."""
        return self.start + float(self._above[0])

    def level(self, surplus: Array) -> Array:
        """The value of f at each surplus."""
        return self.total - np.interp(surplus, self.edges, self._above)

    def ruin(self, surplus: Array) -> Array:
        """1 - f / its limit, interpolated between the edges as an exponential."""
        if not np.isfinite(self.total):
            return np.ones(len(surplus))
        at_edges = np.maximum(self._above / self.total, LEAST_CHANCE)
        return np.exp(np.interp(surplus, self.edges, np.log(at_edges)))

    def settings_at(self, surplus: Array | float, are_retentions: bool) -> Array:
        """A retention that equals the surplus in the middle of its cell does so throughout: any more risks ruin."""
        surplus = np.asarray(surplus, dtype=float)
        states = (np.searchsorted(self.edges, surplus, side="right") - 1).clip(0, len(self.slopes))
        settings = self.settings[states].copy()
        if are_retentions:
            follows = np.isclose(self.settings[:-1, 0], middles_of(self.edges), rtol=SAME_SURPLUS, atol=0)
            settings[..., 0] = np.where(np.append(follows, False)[states], surplus, settings[..., 0])
        return settings


def followed(business: Business, edges: Array, settings: Array, price: float = 0.0, start: float = 1.0) -> Course:
    """The course under the given setting in each state."""
    slopes = np.zeros(len(edges) - 1)
    for cell in range(len(slopes)):
        rates = state_rates(business, settings[cell : cell + 1], edges, cell)
        slopes[cell] = rates.slope(slopes[:cell], price, start)[0]
        if not slopes[cell] < IMPASSABLE:
            return Course.of_certain_ruin(edges, settings)
    tail = closing_rates(business, settings[-1:], edges).slope(slopes, start=start)[0]
    return Course(edges, settings, slopes, float(tail), start)


def settings_on(policy: Policy, edges: Array) -> Array:
    """A policy's setting in each state."""
    return policy(np.append(middles_of(edges), edges[-1] * (1 + SAME_SURPLUS)))


def expected_spend(business: Business, course: Course, surplus: float) -> float:
    """The reinsurance premium expected from that surplus on, until ruin or for ever.

    With C the course of spending alone, it is C's limit times the chance of survival, less C at the surplus.
    """
    if business.spending(business.kept(course.settings[-1])) > 0:
        return np.inf
    costs = followed(business, course.edges, course.settings, price=1.0, start=0.0)
    at = np.array([surplus])
    return float(costs.total * (1 - course.ruin(at)[0]) - costs.level(at)[0])


def decay_rate(business: Business, setting: Array) -> float:
    """In the diffusion approximation, twice the drift over the variance."""
    valuation = Valuation(business.loss, business.payment(setting))
    kept = valuation.number(mean(COVER))
    variance = valuation.number(mean(COVER**2))
    drift = float(business.premium(np.array(kept))) - kept
    return 2 * drift / variance if variance > 0 else float(np.copysign(np.inf, drift))


def diffusing(business: Business, edges: Array, settings: Array) -> Course:
    """The course of the diffusion, for which f'' = -rate * f' on each cell, and ruin at no surplus is certain."""
    distinct, index = np.unique(settings, axis=0, return_inverse=True)
    rates = np.array([decay_rate(business, setting) for setting in distinct])[index.ravel()]
    rates = rates.clip(-_GREATEST_RATE, _GREATEST_RATE)
    decays = (rates[:-1] * np.diff(edges)).clip(*_EXPONENTS)
    log_slopes = -np.append(0.0, np.cumsum(decays))
    at_edges = np.exp(log_slopes - log_slopes.max())
    mean_over_cell = np.divide(-np.expm1(-decays), decays, out=np.ones(len(decays)), where=decays != 0)
    tail = at_edges[-1] / rates[-1] if rates[-1] > 0 else np.inf
    return Course(edges, settings, at_edges[:-1] * mean_over_cell, tail, start=0.0)
