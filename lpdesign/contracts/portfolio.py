"""An insurer's position under an indemnity to each of n insureds and a treaty on their sum. No solver has a part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.formulas.utility import Utility
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.sums import POINTS, Sum, sums_of

# An exponential utility can be computed at wealths of this many times the inverse of its risk aversion.
_RISK_TOLERANCES = 100


@dataclass(frozen=True, eq=False)
class Market:
    loss: Loss
    insureds: int
    insurer_loading: float
    reinsurer_loading: float
    utility: Utility

    @classmethod
    def of(cls, loss: Loss, insureds: int, insurer_loading: float, reinsurer_loading: float, formula: Expr) -> "Market":
        """The market of an insurer whose utility of wealth is `formula`."""
        size = insureds * loss.scale
        utility = Utility(formula, size)
        aversion = utility.aversion(0.0)
        if size * aversion > _RISK_TOLERANCES:
            # An exponential over- or underflows at such wealths, so it can be recognised only at smaller ones.
            nearby = Utility(formula, _RISK_TOLERANCES / aversion)
            utility = nearby if nearby.constant_aversion else utility
        return cls(loss, insureds, insurer_loading, reinsurer_loading, utility)

    @cached_property
    def even_breaks(self) -> Array:
        """Extra panels, so that the nodes of one loss are dense where it is likely."""
        return np.linspace(0, self.loss.quantile(1 - 1e-4), 300 if self.insureds < 4 else 60)


class Book:
    """The sum of the indemnities under one insurance contract."""

    def __init__(self, market: Market, insurance: Any, points: int = POINTS) -> None:
        self.market, self.insurance = market, insurance
        self.nodes = market.loss.nodes(np.union1d(insurance.breakpoints, market.even_breaks))
        self.paid = np.maximum(insurance.split(self.nodes.x)[0], 0.0)
        self.mean = market.insureds * self.nodes.mean(self.paid)
        self.income = (1 + market.insurer_loading) * self.mean
        aversion = max(market.utility.aversion(share * market.insurer_loading * self.mean) for share in (0.0, 1.0))
        self.total, self.others = sums_of(self.paid, self.nodes.weights, market.insureds, aversion, points)
        self.largest = market.insureds * float(self.paid.max())

    @cached_property
    def law(self) -> Loss:
        """The sum as a loss of its own, for figures and charts."""
        x, weights = self.total.x.clip(0, self.largest), self.total.weights
        # Running sums are positive where single weights need not be.
        tails = np.maximum.accumulate(np.cumsum(weights[::-1]).clip(0, 1))[::-1]
        values, chances = merged(x, -np.diff(tails, append=0.0))
        return Loss(f"the sum of {self.market.insureds:,} indemnities", values, chances / chances.sum())


def split_sum(treaty: Any, sums: Array) -> tuple[Array, Array]:
    """The ceded and retained parts. The lattice reaches a little below zero, where the first segment carries on."""
    below = np.minimum(sums, 0.0) * treaty.slope_at(np.full(1, 1e-300))[0]
    ceded, retained = treaty.split(np.maximum(sums, 0.0))
    return ceded + below, retained + np.minimum(sums, 0.0) - below


class Position:
    """`net_premium` is what the insurer keeps of the premiums; its wealth is that less the retained sum."""

    def __init__(self, book: Book, treaty: Any) -> None:
        self.book, self.treaty, self.market = book, treaty, book.market
        self.sums, self.weights = book.total.x, book.total.weights
        self.ceded, self.retained = split_sum(treaty, self.sums)
        self.expected_ceded = float(self.weights @ self.ceded)
        self.net_premium = book.income - (1 + self.market.reinsurer_loading) * self.expected_ceded
        self.wealth = self.net_premium - self.retained
        self.origin = float(self.weights @ self.wealth)
        if aversion := self.market.utility.constant_aversion:
            with np.errstate(divide="ignore"):
                self.origin = -float(np.max(np.log(np.abs(self.weights)) - aversion * self.wealth)) / aversion

    def _mean(self, values: Array) -> float:
        with np.errstate(invalid="ignore"):
            return float(weighted(self.weights, values).sum())

    @cached_property
    def _extreme_levels(self) -> Array:
        """The utility when one loss is of any size and the others are usual, and at the very largest sum."""
        book, others = self.book, self.book.mean * (1 - 1 / self.market.insureds)
        sums = np.append(book.paid + others, min(book.largest, 1e200))
        return self.market.utility.level(self.net_premium - self.treaty.split(sums)[1], self.origin)

    @cached_property
    def fault(self) -> str | None:
        """Why the expected utility has no finite value, if it has none."""
        if self.market.utility.constant_aversion:
            return None if np.isfinite(self.level) and self.level < 0 and not self._keeps_a_heavy_tail else "infinite"
        if np.isnan(self._extreme_levels).any() or np.isnan(self.level):
            return "undefined"
        return None if np.isfinite(self.book.nodes.mean(self._extreme_levels[:-1]) + self.level) else "infinite"

    @property
    def _keeps_a_heavy_tail(self) -> bool:
        """Whether what is kept of a huge loss grows faster than its chance falls, under exponential utility."""
        far = self.book.nodes.far_edges
        if len(far) < 6:
            return False
        growth = np.diff(self.treaty.split(self.book.insurance.split(far)[0] + self.book.mean)[1]) / np.diff(far)
        hazards = -np.diff(np.log(self.market.loss.survival(far))) / np.diff(far)
        is_slower_than_exponential = hazards[-1] < 0.985 * hazards[len(hazards) // 2]
        return bool(
            growth[-1] > 1e-9
            and (is_slower_than_exponential or growth[-1] * self.market.utility.aversion(0) >= hazards[-1] * (1 - 1e-4))
        )

    @property
    def is_accurate(self) -> bool:
        """Whether the sums beyond the lattice, which are only sketched, carry a negligible part of the utility."""
        count = len(self.book.total.lattice)
        parts = np.abs(weighted(self.weights, self.market.utility.slope(self.wealth, self.origin)))
        beyond = parts[count:] @ (self.retained[count:] > self.retained[count - 1] + 1e-9 * self.market.loss.scale)
        end = parts[int(0.97 * count) : count].sum() * (self.sums[count - 1] < 0.99 * self.book.largest)
        return bool(beyond + end <= (1e-6 if self.market.utility.constant_aversion else 1e-3) * parts.sum())

    @cached_property
    def level(self) -> float:
        return self._mean(self.market.utility.level(self.wealth, self.origin))

    @cached_property
    def certainty_equivalent(self) -> float:
        return -np.inf if self.fault else self.market.utility.wealth_with_level(self.level, self.origin)

    @cached_property
    def mean_slope(self) -> float:
        """The expected marginal utility, in the units of `level`."""
        return self._mean(self.market.utility.slope(self.wealth, self.origin))

    def marginal(self, retained: Array) -> Array:
        """The marginal utility when so much is retained, as a multiple of its mean."""
        return self.market.utility.slope(self.net_premium - retained, self.origin) / self.mean_slope

    def given_payment(self, function: Callable[[Array], Array], payments: Array) -> Array:
        """The mean of a function of the sum, given one insured's payment, which is rounded to the lattice."""
        others: Sum = self.book.others
        shifts = np.rint(payments / others.step).astype(int)
        values = function(others.step * (others.first + np.arange(len(others.lattice) + shifts.max()))).clip(
            -1e200, 1e200
        )
        means = np.array([others.lattice @ values[shift : shift + len(others.lattice)] for shift in shifts])
        far = np.add.outer(shifts * others.step, others.far)
        return means + function(far.ravel()).clip(-1e200, 1e200).reshape(far.shape) @ others.far_weights

    def at(self, sums: Array) -> Point:
        """Formulas of the treaty at these sums. Means are taken on the lattice, and other summaries on its law."""
        return paying(sums, split_sum(self.treaty, sums)[0], self.lookup)

    def lookup(self, node: Expr) -> float:
        if node.op == "mean":
            return self._mean(self.at(self.sums)(node.args[0]))
        if node.op in ("variance", "std"):
            values = self.at(self.sums)(node.args[0])
            return max(self._mean((values - self._mean(values)) ** 2), 0.0) ** (1 if node.op == "variance" else 0.5)
        return Valuation(self.book.law, self.treaty).lookup(node)

    @cached_property
    def valuation(self) -> Valuation:
        """For checking the treaty's constraints, those for every loss up to the largest sum that can occur."""
        law, top = self.book.law, min(self.book.largest, 1e20 * self.market.loss.scale)
        probes = np.append(np.geomspace(law.top or 1.0, top or 1.0, 60), self.treaty.breakpoints)
        probes = probes[(probes > law.top) & (probes <= top)]
        wide = Loss(
            law.description,
            *merged(np.append(law.values, probes), np.append(law.probabilities, np.full(len(probes), 1e-300))),
        )
        valuation = Valuation(wide, self.treaty)
        valuation.lookup = lambda node: self.lookup(node)  # type: ignore[method-assign]
        return valuation
