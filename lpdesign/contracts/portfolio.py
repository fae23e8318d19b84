"""An insurer's position under an indemnity to each of n insureds and a treaty on their sum. No solver has a part."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array, Function, tail_sums, weighted
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Lookup, Point, paying
from lpdesign.formulas.summaries import is_probability, summary_of
from lpdesign.formulas.utility import Utility
from lpdesign.formulas.valuation import Payment, Valuation
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.sums import POINTS, sums_of
from lpdesign.tolerances import NOISE

# An exponential utility can be computed at wealths of this many times the inverse of its risk aversion.
_RISK_TOLERANCES = 100
# At this sum a treaty has the slope of its first segment.
JUST_ABOVE_ZERO = 1e-300
# Stands for an infinite amount, where a mean must stay computable.
_FOR_INFINITY = 1e200
# Extra panels reach the loss that is passed with this chance. A sum of few losses is rough, and needs more of them.
_LIKELY_UP_TO = 1e-4
_FEW_INSUREDS = 4
_PANELS_FOR_FEW, _PANELS = 300, 60
# The insurer's margin counts as no less than this share of the mean losses.
_LEAST_MARGIN = 1e-3
# A tail is judged from at least so many far panels. It is heavier than an exponential if its hazard rate falls to this
# share, and as heavy as the utility can bear if it is within the last share of that rate.
_FEWEST_FAR_EDGES = 6
_FALLING_HAZARD = 0.985
_SAME_HAZARD = 1e-4
# The sums at the lattice's end, from this share of it on, and those beyond may carry so much of the marginal utility:
# less for an exponential one, which grows fastest out there.
_END_OF_LATTICE = 0.97
_REMOTE_IF_EXPONENTIAL, _REMOTE_OTHERWISE = 1e-6, 1e-3
# Limits on the treaty are checked at so many sums past the lattice, up to this many usual losses.
_PROBES = 60
_FARTHEST_PROBE = 1e20
_CHANCE_OF_PROBE = 1e-300


@dataclass(frozen=True, eq=False)
class Market:
    """So many `insureds`, each with this `loss`, and the two loadings on the mean."""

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

    @property
    def usual_sum(self) -> float:
        """The order of size of the sum of the losses."""
        return self.insureds * self.loss.scale

    @cached_property
    def even_breaks(self) -> Array:
        """Extra panels, so that the nodes of one loss are dense where it is likely."""
        count = _PANELS_FOR_FEW if self.insureds < _FEW_INSUREDS else _PANELS
        return np.linspace(0, self.loss.quantile(1 - _LIKELY_UP_TO), count)


class Book:
    """The `total` of the indemnities under one insurance contract, and that of all the `others` but one."""

    def __init__(self, market: Market, insurance: Any, points: int = POINTS) -> None:
        self.market, self.insurance = market, insurance
        self.nodes = market.loss.nodes(np.union1d(insurance.breakpoints, market.even_breaks))
        self.paid = np.maximum(insurance.split(self.nodes.x)[0], 0.0)
        self.mean = market.insureds * self.nodes.mean(self.paid)
        self.income = (1 + market.insurer_loading) * self.mean
        aversion = max(market.utility.aversion(share * market.insurer_loading * self.mean) for share in (0.0, 1.0))
        self.total, self.others = sums_of(self.paid, self.nodes.weights, market.insureds, aversion, points)
        self.largest = market.insureds * float(self.paid.max())

    @property
    def margin(self) -> float:
        """The insurer's expected profit, or a small stand-in: the amount beside which gains count as small."""
        market = self.market
        if not np.isfinite(market.loss.mean):
            return market.loss.scale
        return max(market.insurer_loading * self.mean, _LEAST_MARGIN * market.loss.mean * market.insureds)

    @cached_property
    def law(self) -> Loss:
        """The sum as a loss of its own, for figures and charts."""
        x, weights = self.total.x.clip(0, self.largest), self.total.weights
        # Running sums are positive where single weights need not be.
        tails = np.maximum.accumulate(tail_sums(weights)[::-1].clip(0, 1))[::-1]
        values, chances = merged(x, -np.diff(tails, append=0.0))
        return Loss(f"the sum of {self.market.insureds:,} indemnities", values, chances / chances.sum())


def split_sum(treaty: Payment, sums: Array) -> tuple[Array, Array]:
    """The ceded and retained parts. The lattice reaches a little below zero, where the first segment carries on."""
    below = np.minimum(sums, 0.0) * treaty.slope_at(np.full(1, JUST_ABOVE_ZERO))[0]
    ceded, retained = treaty.split(np.maximum(sums, 0.0))
    return ceded + below, retained + np.minimum(sums, 0.0) - below


class _WithSummaries(Valuation):
    """A valuation whose summaries come from elsewhere."""

    def __init__(self, loss: Loss, contract: Payment, lookup: Lookup) -> None:
        super().__init__(loss, contract)
        self._lookup = lookup

    def lookup(self, node: Expr) -> float:
        return self._lookup(node)


class Position:
    """A book under a treaty. The insurer's `wealth` is the `net_premium` that it keeps, less the retained sum.

    An exponential utility is measured from the wealth `origin`, where it weighs most, so that it cannot overflow.
    """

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
        sums = np.append(book.paid + others, min(book.largest, _FOR_INFINITY))
        return self.market.utility.level(self.net_premium - self.treaty.split(sums)[1], self.origin)

    @cached_property
    def fault(self) -> str | None:
        """Why the expected utility has no value, if it has none: it is infinite, undefined, or too remote to find."""
        if self.market.utility.constant_aversion:
            if self._keeps_a_heavy_tail:
                return "infinite"
            is_finite = -np.inf < self.level < 0
            if self.book.total.underflows and not (is_finite and self.is_accurate):
                return "remote"
        elif np.isnan(self._extreme_levels).any() or np.isnan(self.level):
            return "undefined"
        else:
            is_finite = np.isfinite(self.book.nodes.mean(self._extreme_levels[:-1]) + self.level)
        return None if is_finite else "infinite"

    @property
    def _keeps_a_heavy_tail(self) -> bool:
        """Whether what is kept of a huge loss grows faster than its chance falls, under exponential utility."""
        far = self.book.nodes.far_edges
        if len(far) < _FEWEST_FAR_EDGES:
            return False
        kept = self.treaty.split(self.book.insurance.split(far)[0] + self.book.mean)[1]
        growth = (kept[-1] - kept[-2]) / (far[-1] - far[-2])
        hazards = -np.diff(np.log(self.market.loss.survival(far))) / np.diff(far)
        is_heavier_than_exponential = hazards[-1] < _FALLING_HAZARD * hazards[len(hazards) // 2]
        outruns_hazard = growth * self.market.utility.aversion(0) >= hazards[-1] * (1 - _SAME_HAZARD)
        return bool(growth > NOISE and (is_heavier_than_exponential or outruns_hazard))

    @property
    def is_accurate(self) -> bool:
        """Whether the sums beyond the lattice, which are only sketched, carry a negligible part of the utility."""
        utility, count = self.market.utility, len(self.book.total.lattice)
        parts = np.abs(weighted(self.weights, utility.slope(self.wealth, self.origin)))
        keeps_more = self.retained[count:] > self.retained[count - 1] + NOISE * self.market.loss.scale
        remote = parts[count:] @ keeps_more
        is_cut_short = self.sums[count - 1] < 0.99 * self.book.largest
        if is_cut_short:
            remote += parts[int(_END_OF_LATTICE * count) : count].sum()
        allowed = _REMOTE_IF_EXPONENTIAL if utility.constant_aversion else _REMOTE_OTHERWISE
        return bool(remote <= allowed * parts.sum())

    @cached_property
    def level(self) -> float:
        """The expected utility, as `Utility.level` measures it."""
        return self._mean(self.market.utility.level(self.wealth, self.origin))

    @cached_property
    def certainty_equivalent(self) -> float:
        """The sure wealth that is as good."""
        return -np.inf if self.fault else self.market.utility.wealth_with_level(self.level, self.origin)

    @cached_property
    def mean_slope(self) -> float:
        """The expected marginal utility, in the units of `level`."""
        return self._mean(self.market.utility.slope(self.wealth, self.origin))

    def marginal(self, retained: Array) -> Array:
        """The marginal utility when so much is retained, as a multiple of its mean."""
        return self.market.utility.slope(self.net_premium - retained, self.origin) / self.mean_slope

    def given_payment(self, function: Function, payments: Array) -> Array:
        """The mean of a function of the sum, given one insured's payment, which is rounded to the lattice."""
        others, count = self.book.others, len(self.book.others.lattice)
        shifts = np.rint(payments / others.step).astype(int)
        on_lattice = function(others.step * (others.first + np.arange(count + shifts.max()))).clip(
            -_FOR_INFINITY, _FOR_INFINITY
        )
        means = np.array([others.lattice @ on_lattice[shift : shift + count] for shift in shifts])
        far = np.add.outer(shifts * others.step, others.far)
        return means + function(far.ravel()).clip(-_FOR_INFINITY, _FOR_INFINITY).reshape(far.shape) @ others.far_weights

    def at(self, sums: Array) -> Point:
        """Formulas of the treaty at these sums."""
        return paying(sums, split_sum(self.treaty, sums)[0], self.lookup)

    def number(self, formula: Expr) -> float:
        """The value of a formula of the treaty's summaries."""
        return float(Point({}, self.lookup)(formula))

    def lookup(self, node: Expr) -> float:
        """The value of a summary. Means of amounts are taken on the lattice, and the rest on the law of the sum."""
        if node.is_summary and not is_probability(node):
            summary = summary_of(node)
            if summary.integrand is not None:
                return self._mean(self.at(self.sums)(summary.integrand))
            if (simpler := summary.in_simpler()) is not None:
                # A few of the lattice's weights are slightly negative.
                return max(self.number(simpler), 0.0 if summary.is_never_negative else -np.inf)
        return Valuation(self.book.law, self.treaty).lookup(node)

    @cached_property
    def valuation(self) -> Valuation:
        """For checking the treaty's constraints, those for every loss up to the largest sum that can occur."""
        law, top = self.book.law, min(self.book.largest, _FARTHEST_PROBE * self.market.loss.scale)
        probes = np.append(np.geomspace(law.top or 1.0, top or 1.0, _PROBES), self.treaty.breakpoints)
        probes = probes[(probes > law.top) & (probes <= top)]
        chances = np.append(law.probabilities, np.full(len(probes), _CHANCE_OF_PROBE))
        wide = Loss(law.description, *merged(np.append(law.values, probes), chances))
        return _WithSummaries(wide, self.treaty, self.lookup)
