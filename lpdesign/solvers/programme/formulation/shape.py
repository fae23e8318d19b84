"""What a designed treaty's own conditions, its rounding and its rate on line ask of its shape."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.contracts.account import Account
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.rate_on_line import steps_in
from lpdesign.contracts.treaties import Design, Treaty
from lpdesign.errors import InfeasibleError, InputError, UnsupportedError
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO, smaller_and_larger
from lpdesign.formulas.expression import COVER, LOSS, Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.losses.loss import NO_POINTS
from lpdesign.losses.years import Subject, Years
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.programme.formulation.ladder import Ladder
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.text import figure
from lpdesign.tolerances import ROUNDING

# A rate on line that depends on the level is taken as constant between these shares of the largest amount.
_RATED_LEVELS = 1e-7, 1.0, 150_000


def rules_of(treaty: Treaty, subject: Subject, years: Years) -> Rules | None:
    """A treaty's conditions on each amount, sorted. It is None if there are none."""
    if not treaty.conditions:
        return None
    rules = Rules(ContractProblem(years.law_of(subject), objective=ZERO, conditions=treaty.conditions))
    for unsolved in (*(row.source for row in rules.rows), *rules.choices):
        raise UnsupportedError(
            f"'{unsolved}' of the treaty {treaty.name} cannot be solved for. On each {treaty.basis}, limit the cover, "
            "what it leaves or its slope by a formula of the loss alone."
        )
    return rules


def share_range(account: Account) -> tuple[float, float]:
    """A quote's range of shares, narrowed by its conditions on each amount."""
    quote, amounts = account.quote, account.subject.amounts
    rules = rules_of(account.treaty, account.subject, account.years)
    if rules is None:
        return quote.share
    least_paid, most_paid = account.paid_range()
    floor, cap = rules.corridor(amounts)
    is_needed, is_paid = floor > ROUNDING * amounts, most_paid > 0
    if np.any(least_paid[is_needed] == 0):
        raise InfeasibleError
    low = np.max(floor[is_needed] / least_paid[is_needed], initial=quote.share[0])
    high = np.min(cap[is_paid] / most_paid[is_paid], initial=quote.share[1])
    in_layer = account.whole(amounts)
    high = rules.slope_range(quote.attachment + in_layer[in_layer > 0] / 2)[1].min(initial=high)
    if low > high + ROUNDING:
        raise InfeasibleError
    return float(min(low, high)), float(high)


class Shape:
    """`top` is the level up to which the treaty is designed: its largest amount, or the round one above."""

    def __init__(self, treaty: Treaty, subject: Subject, years: Years, beside: Array) -> None:
        """`beside` are the levels at which the treaties next to it begin and end."""
        self.treaty, self._beside = treaty, beside
        self.rules = rules_of(treaty, subject, years)
        self._amounts, self._weights = subject.amounts, years.weights
        largest = float(subject.amounts.max(initial=0.0)) or 1.0
        self.top = float(self.rounded(np.array([largest])).max())
        bends = self.rules.bends if self.rules else set()
        self.bend, self.is_straight = sum(bends), len(bends) > 1
        self._is_endless = 1 in bends

    def reach_if_endless(self, level: float) -> None:
        """A convex cover cannot stop at its top, so it is designed up to this level, as far as any treaty beside it."""
        if self._is_endless:
            self.top = max(self.top, float(self.rounded(np.array([level])).max()))

    def rounded(self, amounts: Array) -> Array:
        """The round amounts just below and just above these; or, with no rounding, the amounts themselves."""
        step = self.treaty.round_to
        if step is None:
            return amounts
        multiples = amounts / step
        below, above = np.floor(multiples * (1 + ROUNDING)), np.ceil(multiples * (1 - ROUNDING))
        return step * np.union1d(below, above)

    @cached_property
    def corners(self) -> Array:
        """The levels at which a limit, the rate on line or the room left by other treaties changes."""
        limits = self.rules.corners if self.rules else NO_POINTS
        found = np.concatenate([limits, steps_in(self.treaty.rate_on_line), self._beside])
        return found[(found > 0) & (found < self.top)]

    @property
    def first_edges(self) -> Array:
        """Edges without which the first bands might not meet the limits."""
        return self.rounded(self.corners)

    def further_levels(self) -> Array:
        """The levels that its ladder needs besides the amounts."""
        levels = [np.array([self.top]), self.corners]
        if "loss" in self.treaty.rate_on_line.ops:
            levels.append(self.top * np.geomspace(*_RATED_LEVELS))
        if self.treaty.round_to is not None:
            levels.append(self.rounded(np.concatenate([self._amounts, *levels])))
        return np.concatenate(levels)

    def allowed_ends(self, levels: Array) -> Array | None:
        """The positions of the levels at which a band may end. It is None if that is all of them."""
        step = self.treaty.round_to
        if step is None:
            return None
        is_last_of_equals = np.diff(levels, append=np.inf) > 0
        return np.flatnonzero((levels == step * np.round(levels / step)) & is_last_of_equals)

    @property
    def has_one_range(self) -> bool:
        """Whether the share has the same range at every level."""
        return self.rules is None or not self.rules.slopes

    @property
    def is_free_between_amounts(self) -> bool:
        """Whether only what it pays on the amounts matters, and not how it gets from one to the next."""
        formulas = (self.treaty.rate_on_line, *self.treaty.conditions)
        return not self.treaty.round_to and all(each.ops.isdisjoint({"loss", "slope", "convex"}) for each in formulas)

    def share_range(self, edges: Array) -> tuple[Array, Array]:
        """The least and the greatest share of each band: the tightest that is set anywhere within it."""
        if self.rules is None:
            return np.zeros(len(edges) - 1), np.ones(len(edges) - 1)
        pieces = np.union1d(edges, self.corners[self.corners < edges[-1]])
        low, high = (np.clip(ends, -1, 2) for ends in self.rules.slope_range((pieces[1:] + pieces[:-1]) / 2))
        first = np.searchsorted(pieces, edges[:-1]).clip(max=len(low) - 1)
        return np.maximum.reduceat(low, first).clip(min=0), np.minimum.reduceat(high, first).clip(max=1)

    def thin_premiums(self, ladder: Ladder) -> Array:
        """What the rate on line charges for each thin layer."""
        largest = ladder.peaks()
        weights = np.where(largest > 0, self._weights, 0.0)  # a year with no loss reaches no thin layer
        peaks = np.bincount(np.searchsorted(ladder.levels, largest), weights, len(ladder.levels))
        levels = ladder.levels - ladder.widths / 2
        is_designed = (ladder.widths > 0) & (levels < self.top)
        reach = ladder.passing(self._weights), tail_sums(peaks).clip(max=1)
        rates = np.zeros(len(levels))
        rates[is_designed] = self._rate_on_line(*(each[is_designed] for each in (levels, *reach)))
        return rates * ladder.widths

    def _rate_on_line(self, levels: Array, rate: Array, chance: Array) -> Array:
        curve = self.treaty.rate_on_line
        rates = Point({LOSS: levels, yearly.RATE: rate, yearly.CHANCE_OF_ANY: chance})(curve) * np.ones(len(levels))
        for at in np.flatnonzero(~((rates >= 0) & (rates < np.inf)))[:1]:
            raise InputError(
                f"The rate_on_line of {self.treaty.name} is {figure(rates[at])} at a loss of {figure(levels[at])}, "
                f"where rate is {figure(rate[at])}. It must be a finite number of at least 0."
            )
        return rates

    def contract(self, edges: Array, shares: Array, is_highest: bool) -> Contract:
        """The contract of these bands. If no treaty beside it reaches higher, its top share goes on while it may.

        The data say nothing of larger losses, and a cover that stops at the largest does worse on fresh years.
        """
        end = self.top
        if self._is_endless and self._is_free_above_data:
            end = np.inf
        elif is_highest and self._is_free_above_data:
            end = float(self._beside[self._beside >= self.top].min(initial=np.inf))
        carried = Contract.of_slopes(edges, np.append(shares, shares[-1]))
        if self.rules is not None and shares[-1]:
            end = min(end, self._first_limit_above(carried))
        if np.isfinite(end):
            end = max(float(self.rounded(np.array([end])).min()), self.top)
            carried = Contract.of_slopes(np.append(edges, end), np.append(shares, [shares[-1], 0.0]))
        return self._within_floor(carried) if self.rules and self._is_free_above_data else carried

    def stopped(self, contract: Contract) -> Contract:
        """The contract with no cover above the top."""
        is_own = contract.starts < self.top
        return Contract.of_slopes(np.append(contract.starts[is_own], self.top), np.append(contract.slopes[is_own], 0.0))

    @property
    def _is_free_above_data(self) -> bool:
        """Whether the rate on line is nil where no loss reaches. If not, a cover without end would cost without end."""
        curve = self.treaty.rate_on_line
        steps = np.union1d(self.top, np.maximum(steps_in(curve), self.top))
        levels = (steps + np.append(steps[1:], 3 * steps[-1])) / 2
        point = Point({LOSS: levels, yearly.RATE: np.float64(0), yearly.CHANCE_OF_ANY: np.float64(0)})
        return bool(np.all(point(curve) == 0))

    def _first_limit_above(self, carried: Contract) -> float:
        """The least level from the top on at which the cover meets an upper limit."""
        assert self.rules is not None
        capped = carried.envelope(self.rules.envelopes[1], upper=False)
        starts = np.append(self.top, capped.starts[capped.starts > self.top])
        is_held_back = capped.slope_at(starts * (1 + ROUNDING)) < carried.slopes[-1] - ROUNDING
        return float(starts[is_held_back].min(initial=np.inf))

    def _within_floor(self, contract: Contract) -> Contract:
        """The contract, raised above the data to any lower limit, such as a cap on what is retained."""
        assert self.rules is not None
        raised = contract.envelope(self.rules.envelopes[0], upper=True)
        is_own, is_above = contract.starts < self.top, raised.starts > self.top
        starts = np.concatenate([contract.starts[is_own], [self.top], raised.starts[is_above]])
        at_top = raised.slope_at(np.array([self.top * (1 + ROUNDING)]))
        slopes = np.concatenate([contract.slopes[is_own], at_top, raised.slopes[is_above]])
        found = Contract.of_slopes(starts, slopes)
        return found if self.treaty.allows(found) else contract


def judged_within_data(
    problem: ProgrammeProblem, shapes: Mapping[str, Shape], design: Design, scalars: Mapping[str, float] | None = None
) -> Candidate[Design]:
    """The design; or if that is not admissible, the one that pays the same on the data and nothing above.

    What is carried on above the data is no part of any method, and may meet another treaty or add a layer too many.
    """
    candidate = problem.judge(design, scalars)
    if candidate.is_admissible or not shapes:
        return candidate
    stopped = {
        name: shapes[name].stopped(each)
        for name, each in design.items()
        if name in shapes and isinstance(each, Contract)
    }
    within_data = problem.judge({**design, **stopped}, scalars)
    return within_data if within_data.is_admissible else candidate


def cap_in(condition: Expr) -> float:
    """The c of `cover <= c`, which holds whatever the loss is. Any other condition gives infinity."""
    if not condition.is_inequality:
        return np.inf
    smaller, larger = smaller_and_larger(condition)
    return larger.value if smaller is COVER and larger.is_number else np.inf
