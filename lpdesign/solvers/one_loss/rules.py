"""A problem's conditions sorted by the way a matrix form holds them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, distinct, weighted
from lpdesign.contracts.checks import check, is_void, share_trends
from lpdesign.contracts.contract import FULL_COVER, NO_COVER, Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InfeasibleError, UnsupportedError
from lpdesign.formulas.algebra import (
    ZERO,
    by_cover,
    by_loss,
    depends_on_summary,
    has_cover,
    is_affine_in_cover,
    smaller_and_larger,
    straight,
    straight_in_cover,
)
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, substitute
from lpdesign.formulas.functions import slope, where
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import INSIDE
from lpdesign.solvers.core.rows import Row, as_row
from lpdesign.solvers.one_loss.problem import ContractProblem

# A slope that is read off a limit has this many true decimals.
_SLOPE_DIGITS = 14
_SAME_SLOPE = 1e-10
# Multiples of a typical loss that stand for a loss of next to nothing, and for one without end.
_VANISHING, _ENDLESS = 1e-40, 1e40
# A segment shorter than this share of its start is a sliver, whose slope is mostly rounding.
_SLIVER = 1e-5


def most_layers_in(condition: Expr) -> float:
    """The n of layers(cover) <= n."""
    if condition.is_inequality:
        counted, most = smaller_and_larger(condition)
        if counted.op == "layers" and most.is_number:
            is_strict = condition.op in ("lt", "gt")
            return float(np.ceil(most.value) - 1 if is_strict else np.floor(most.value))
    raise UnsupportedError(f"'{condition}' cannot be solved for. Write layers(cover) <= n, with a number n.")


def _when_unpaid(excess: Expr) -> Expr:
    return substitute(excess, {COVER: 0.0, RETAINED: LOSS}, into_summaries=False)


def _keeping_share(starts: Array, slopes: Array, jumps: Array, trend: int) -> Array:
    """The slopes, each raised to the share that is paid at its segment's start; or if that may not rise, lowered."""
    kept, paid = slopes.copy(), 0.0
    for k in range(1, len(starts)):
        paid += kept[k - 1] * (starts[k] - starts[k - 1]) + jumps[k]
        kept[k] = trend * max(trend * kept[k], trend * paid / starts[k])
    return kept


class Rules:
    """`limits` bound each payment, `slopes` its growth; `rows` tie payments together; `choices` are either-or."""

    def __init__(self, problem: ContractProblem) -> None:
        self.loss, self.lookup = problem.loss, Valuation(problem.loss).lookup
        self.limits: list[Row] = []
        self.slopes: list[Row] = []
        self.rows: list[Row] = []
        self.choices: list[Expr] = []
        self.bends: set[int] = set()  # 1 if the cover must be convex, -1 if concave
        self.shares: set[int] = set()  # 1 if the share paid must never fall, -1 if never rise
        self.most_layers = np.inf
        for part in problem.parts:
            self._sort(part)

    def _sort(self, part: Expr) -> None:
        row = as_row(part)
        if row and is_void(part):
            return
        if part.op == "convex":
            self.bends.add(1 if part.args[0] is COVER else -1)
        elif trends := share_trends(part):
            self.shares |= trends
        elif "layers" in part.ops:
            self.most_layers = min(self.most_layers, most_layers_in(part))
        elif "slope" in part.ops and row:
            self.slopes += [self._on_slope(side) for side in row.sides()]
        elif not part.ops.isdisjoint(SHAPES):
            raise UnsupportedError(f"'{part}' cannot be solved for. State each shape constraint on its own.")
        elif part.is_fixed:
            if not check(part, Valuation(self.loss)).is_met:
                raise InfeasibleError
        elif row is None:
            self.choices.append(part)
        else:
            self._add_row(row)

    def _add_row(self, row: Row) -> None:
        """A row is a limit if it bounds each payment by a function of the loss alone."""
        excess = row.excess
        if has_cover(excess) and is_affine_in_cover(excess) and not depends_on_summary(excess):
            self.limits += row.sides()
        elif excess.per_loss:
            self.rows += row.sides()
        else:
            self.rows.append(row)

    def _on_slope(self, row: Row) -> Row:
        """The row with `cover` standing for the cover's slope."""
        plain = substitute(row.excess, {slope(COVER): 0.0, slope(RETAINED): 0.0})
        excess = substitute(row.excess, {slope(COVER): COVER, slope(RETAINED): 1 - COVER})
        if not plain.is_fixed or not is_affine_in_cover(excess) or by_loss(excess) is not ZERO:
            raise UnsupportedError(
                f"'{row.source}' cannot be solved for. Compare a slope with a number, or with steps such as "
                "where(loss < 10, 0.5, 1)."
            )
        return Row(row.source, excess, row.rate)

    def edge(self, row: Row, x: Array) -> tuple[Array, Array]:
        """The value at which a limit binds, and the rate at which its excess grows (above 0 for an upper limit)."""
        point = paying(x, np.zeros_like(x), self.lookup)
        excess = point(row.excess) * np.ones_like(x)
        rate = point(by_cover(row.excess)) * np.ones_like(x)
        rate = np.where(np.isfinite(rate) & np.isfinite(excess), rate, 0.0)
        is_beyond_help = ((rate == 0) & (x > 0)) | np.isinf(excess)
        if np.any((excess > 0) & is_beyond_help):
            raise InfeasibleError
        return -np.where(rate == 0, 0.0, excess) / np.where(rate == 0, 1.0, rate), rate

    def _between(self, rows: list[Row], x: Array, low: Array, high: Array) -> tuple[Array, Array]:
        for row in rows:
            edge, rate = self.edge(row, x)
            low = np.where(rate < 0, np.maximum(low, edge), low)
            high = np.where(rate > 0, np.minimum(high, edge), high)
        return low, high

    def corridor(self, x: Array) -> tuple[Array, Array]:
        """The least and the most that may be paid."""
        return self._between(self.limits, x, np.zeros_like(x), x)

    def rooms(self, point: Point) -> tuple[Array, Array]:
        """How far each payment may fall, and rise. Unlike a difference from the corridor, it keeps its digits."""
        down, up = point(COVER), point(RETAINED)
        for row in self.limits:
            rate = point(by_cover(row.excess))
            with np.errstate(all="ignore"):
                room = -point(row.excess) / np.abs(rate)
            down = np.where(rate < 0, np.fmin(down, room), down)
            up = np.where(rate > 0, np.fmin(up, room), up)
        return down, up

    def slope_range(self, x: Array) -> tuple[Array, Array]:
        """The least and the greatest slope allowed at each loss."""
        if len(self._slope_steps) == 0:
            return np.broadcast_to(self._even_slopes[0], len(x)), np.broadcast_to(self._even_slopes[1], len(x))
        return self._slope_range(x)

    @cached_property
    def _even_slopes(self) -> tuple[Array, Array]:
        return self._slope_range(np.array([self.loss.scale]))

    def _slope_range(self, x: Array) -> tuple[Array, Array]:
        low, high = -np.inf, np.inf
        if self.bends:
            low, high = self._bent_slopes
        elif np.isfinite(self.most_layers):
            low, high = 0.0, 1.0
        # Where the share paid never falls nor does the cover, and where it never rises the retained loss never falls.
        if 1 in self.shares:
            low = max(low, 0.0)
        if -1 in self.shares:
            high = min(high, 1.0)
        return self._between(self.slopes, x, np.full(len(x), low), np.full(len(x), high))

    @cached_property
    def _bent_slopes(self) -> tuple[float, float]:
        """A convex or concave cover between 0 and the loss has a slope in [0, 1].

        The share of the loss that the limits allow at either end narrows that: a convex cover is flattest at the
        start and steepest at the end, and a concave one the reverse.
        """
        low, high = 0.0, 1.0
        for loss, steepest_if in self._ends():
            least, most = (round(float(side[0]) / loss, _SLOPE_DIGITS) for side in self.corridor(np.array([loss])))
            if -steepest_if in self.bends:
                low = max(low, least)
            if steepest_if in self.bends:
                high = min(high, most)
        return low, high

    def _ends(self) -> Iterator[tuple[float, int]]:
        """Losses at which the share paid is the slope, each with the bend of a cover that is steepest there."""
        loss = self.loss
        if np.isinf(loss.top):
            yield _ENDLESS * loss.scale, 1
        starts = [value for value in loss.values[:2] if value > 0]
        if loss.density is not None:
            starts.append(loss.density.low)
        first = min(starts, default=0.0)
        # Below the least loss that can occur the cover may as well be straight, unless its slope limits have steps.
        if first == 0 or len(self._slope_steps) == 0:
            yield first or _VANISHING * loss.scale, -1

    @property
    def is_shaped(self) -> bool:
        """Whether the payment on one loss restricts that on its neighbours."""
        return bool(self.slopes or self.has_trends or np.isfinite(self.most_layers))

    @property
    def has_trends(self) -> bool:
        """Whether the slope, or the share that is paid, may move only one way as the loss grows."""
        return bool(self.bends or self.shares)

    @property
    def row_sources(self) -> set[Expr]:
        """The conditions, as they were stated, from which the rows come."""
        return {row.source for row in self.rows}

    @cached_property
    def extreme_slopes(self) -> tuple[float, float]:
        """The least and the greatest slope allowed anywhere."""
        low, high = self.slope_range(self._probes)
        return float(low.min()), float(high.max())

    def conformed(self, contract: Contract) -> Contract:
        """The contract itself if its shape is allowed, or else with its slopes and jumps cut back until it is."""
        if not self.is_shaped:
            return contract
        starts = np.union1d(contract.starts, self._slope_steps)
        own = np.searchsorted(contract.starts, starts, side="right") - 1
        slopes = contract.slopes[own]
        jumps = np.where(contract.starts[own] == starts, contract.jumps[own], 0.0)
        ends = np.append(starts[1:], 2 * starts[-1] + self.loss.scale)
        low, high = self.slope_range((starts + ends) / 2)
        allowed = slopes.clip(low, high)
        for bend in self.bends:
            # A sliver follows its neighbour, and not the other way round.
            is_sliver = np.diff(starts, append=np.inf) < _SLIVER * starts
            never_falling = np.maximum.accumulate(np.where(is_sliver, -np.inf, bend * allowed))
            allowed = (bend * never_falling).clip(low, high)
        steps = jumps.clip(np.where(np.isinf(low), low, 0.0), np.where(np.isinf(high), high, 0.0))
        for trend in self.shares:
            allowed = _keeping_share(starts, allowed, steps, trend)
        if np.allclose(allowed, slopes, rtol=0, atol=_SAME_SLOPE) and np.array_equal(steps, jumps):
            return contract
        return replace(Contract.of_slopes(starts, allowed, steps), tolerance=contract.tolerance)

    @cached_property
    def _slope_steps(self) -> Array:
        return np.concatenate([np.empty(0), *(each.breakpoints for each in self._slope_limits)])

    @cached_property
    def _slope_limits(self) -> list[FormulaContract]:
        return [FormulaContract(substitute(row.excess, {COVER: 0.5}), self.loss) for row in self.slopes]

    def direction(self, term: Expr) -> int:
        """1 if the slope limits make the term rise with the loss, -1 if fall, else 0."""
        line = straight(term)
        if line is None:
            return 0
        per_loss, per_cover, _ = line
        rates = (per_loss + weighted(np.array(per_cover), np.array(self.extreme_slopes))).round(_SLOPE_DIGITS)
        if rates.min() >= 0:
            return 1
        return -1 if rates.max() <= 0 else 0

    @cached_property
    def _probes(self) -> Array:
        return np.unique(np.concatenate([[self.loss.scale], *(each.probes for each in self._slope_limits)]))

    @cached_property
    def plain_slopes(self) -> list[float]:
        """The slopes that a contract is likely to have exactly."""
        named = np.concatenate([*self.slope_range(self._probes), *(each.slopes for each, _ in self._straight_limits)])
        others = np.setdiff1d(named[np.isfinite(named)], [0.0, 1.0])
        return [0.0, 1.0, *others.tolist()]

    @cached_property
    def _edges(self) -> list[tuple[FormulaContract, bool]]:
        """Each limit as a contract within [0, loss], and whether it is an upper one."""
        found = []
        for row in self.limits:
            rate = by_cover(row.excess)
            edge = -_when_unpaid(row.excess) / rate
            for upper, formula in ((True, where(rate > 0, edge, LOSS)), (False, where(rate < 0, edge, 0))):
                found.append((FormulaContract(formula, self.loss), upper))
        return found

    @cached_property
    def _straight_limits(self) -> list[tuple[Contract, bool]]:
        return [(edge.exact, upper) for edge, upper in self._edges if edge.exact is not None]

    @property
    def has_curved_limit(self) -> bool:
        """Whether a limit is not piecewise linear, so that segments can only follow it closely."""
        return len(self._straight_limits) < len(self._edges)

    @cached_property
    def envelopes(self) -> tuple[Contract, Contract]:
        """The corridor, as far as it is piecewise linear. Where its sides cross, the upper one holds."""
        lower, upper = NO_COVER, FULL_COVER
        for limit, is_upper in self._straight_limits:
            if is_upper:
                upper = upper.envelope(limit, False)
            else:
                lower = lower.envelope(limit, True)
        return lower.envelope(FULL_COVER, False), upper.envelope(NO_COVER, True)

    @cached_property
    def only_contract(self) -> Contract | None:
        """The contract, if an equality for every loss fixes it."""
        for row in (row for row in self.limits if row.source.op == "eq"):
            unpaid = _when_unpaid(row.excess)
            if line := straight_in_cover(row.excess - unpaid):
                return FormulaContract(-unpaid / line.per_cover, self.loss).exact
        return None

    @cached_property
    def corners(self) -> Array:
        """The losses at which a limit on the payment or its slope changes."""
        limits: list[Contract | FormulaContract] = [
            *self.envelopes,
            *self._slope_limits,
            *(edge for edge, _ in self._edges),
        ]
        return distinct(np.concatenate([each.breakpoints for each in limits]), INSIDE)
