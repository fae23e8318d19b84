"""The rounds of the joint method: where they start, when they stop, and the pair that they leave."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.contracts.contract import FULL_COVER, NO_COVER, Contract
from lpdesign.contracts.portfolio import Book, Market, Position
from lpdesign.errors import InfeasibleError, InputError, LpDesignError, SolverError, UndefinedError, UnsupportedError
from lpdesign.formulas.expression import COVER, LOSS, Expr
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.solvers.joint.indemnity_step import QuadraticModel, solve_near
from lpdesign.solvers.joint.payment_gains import gain_along_limits, gain_under_treaty
from lpdesign.solvers.joint.tangent import tangent_bound
from lpdesign.solvers.joint.treaty_step import TreatyOptimum, best_treaty
from lpdesign.solvers.joint.treaty_terms import TreatyTerms
from lpdesign.solvers.one_loss import methods
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.text import figure
from lpdesign.tolerances import OPTIMAL_WITHIN

# The first indemnity pays a share of the loss, up to so many usual losses. If the utility cannot bear the share that
# was asked for, the safer ones are tried.
USUAL_SHARE = 0.7
_SAFER_SHARES = (0.05, 0.0)
_FIRST_LIMIT = 3

# The rounds stop when the bound is within this share of the certainty equivalent, a little inside what an optimal
# result promises; or after so many rounds in all, or so many in which the objective stands still.
_CLOSED = 2e-7
_MOST_ALTERNATIONS = 40
_MOST_STILL_ROUNDS = 5
_MOST_STILL_IF_TURNED_DOWN = 3
# A step that is turned down is tried again with a model so many times as stiff, up to the second figure.
_STIFFENING = 4
_GREATEST_STIFFNESS = 1e6

# Differences in the certainty equivalent, as shares of the insurer's margin: one that is rounding, a gain that counts
# as standing still, and one that the lattice's error can explain.
_MARGIN_ROUNDING = 1e-10
_NO_GAIN = 1e-9
_LATTICE_NOISE = 1e-8
# The treaty is solved to a share of the last round's gain, but within these shares of the margin.
_SHARE_OF_GAIN = 1e-3
_FINEST_TREATY, _ROUGHEST_TREATY, _FIRST_TREATY = 1e-13, 1e-6, 1e-5
# A breakpoint this near the largest sum, relatively, is at it.
_AT_LARGEST = 1e-9
# An attachment moves down by at most this share of itself, so that it stays positive.
_MOST_FALL = 0.9


@dataclass(frozen=True, eq=False)
class Pair:
    """`bound` is on the certainty equivalent; `doubt` says why there is none, or why it may be loose."""

    position: Position
    bound: float
    doubt: str | None
    history: list[float]  # the certainty equivalent after each round
    insurance_prices: Mapping[Expr, float]
    treaty_prices: Mapping[Expr, float]


@dataclass(eq=False)
class _Climb:
    """How the rounds stand."""

    now: TreatyOptimum
    model: QuadraticModel
    margin: float
    history: list[float]
    insurance_prices: Mapping[Expr, float]
    stiffness: float = 1.0
    bound: float = np.inf
    still_rounds: int = 0
    was_out_of_reach: bool = False  # whether a step led to sums too remote to value
    is_closing: bool = False  # whether the model has the gain that the bound uses

    @property
    def value(self) -> float:
        return self.history[-1]

    def is_within(self, share: float) -> bool:
        """Whether the bound is within a share of the value."""
        return self.bound - self.value <= share * abs(self.value)

    @property
    def treaty_precision(self) -> float:
        last_gain = self.value - self.history[-2] if len(self.history) > 1 else np.inf
        return float(np.clip(_SHARE_OF_GAIN * last_gain, _FINEST_TREATY * self.margin, _ROUGHEST_TREATY * self.margin))


class Alternation:
    """The method for one market. `insurance` holds the conditions on each indemnity, and its objective is unused."""

    def __init__(self, market: Market, insurance: ContractProblem, treaty_conditions: Sequence[Expr]) -> None:
        self.market, self.insurance = market, insurance
        self.terms = TreatyTerms(market, treaty_conditions)

    def run(self, share: float = USUAL_SHARE) -> Pair:
        """The best pair. `share` sets the indemnity to start from."""
        first = self.first(share)
        book = first.position.book
        model = QuadraticModel(book, gain_under_treaty(first))
        climb = _Climb(first, model, book.margin, [first.position.certainty_equivalent], {})
        for _ in range(_MOST_ALTERNATIONS):
            if self._ends_after_round(climb):
                break
        if self.terms.why_not_convex:
            climb.bound = np.inf  # the tangent told when to stop, but bounds nothing
        elif not climb.is_within(_CLOSED):
            self._tighten_bound(climb)
        if climb.was_out_of_reach and not climb.is_within(OPTIMAL_WITHIN):
            raise _out_of_reach(self.market)
        return self._pair(climb)

    def first(self, share: float = USUAL_SHARE) -> TreatyOptimum:
        """An admissible pair of finite utility, with the best treaty for its indemnity."""
        faults = []
        for insurance in self._first_indemnities(share):
            book = Book(self.market, insurance)
            above_mean = Contract.of_slopes([0, book.mean], [0, 1]) if book.mean else FULL_COVER
            for treaty in (above_mean, FULL_COVER):
                start = Position(book, self.terms.clipped(treaty))
                faults.append(start.fault)
                found = None if start.fault else best_treaty(self.terms, start, {}, _FIRST_TREATY * book.margin)
                if found is not None:
                    return found
        raise _why_no_start(self.market, faults)

    def _first_indemnities(self, share: float) -> Iterator[Contract]:
        recovery = Recovery(self.insurance, Rules(self.insurance))
        for each in (share, *_SAFER_SHARES):
            plain = recovery.judge(Contract.of_slopes([0, _FIRST_LIMIT * self.market.loss.scale], [each, 0]), {})
            yield plain.design if plain.is_admissible and not self.insurance.raw else self._nearest(each)

    def _nearest(self, share: float) -> Contract:
        """The admissible indemnity nearest to a quota share."""
        loss = self.market.loss
        distance = mean((COVER - share * LOSS) ** 2 / (1 + LOSS / loss.scale) ** 2)
        return methods.solve(
            ContractProblem(loss, objective=distance, conditions=self.insurance.conditions, raw=self.insurance.raw)
        ).best.design

    def _ends_after_round(self, climb: _Climb) -> bool:
        """Try one step and take it unless the objective falls. Say whether to stop."""
        new = self._trial(climb)
        gain = -np.inf if new is None else new.position.certainty_equivalent - climb.value
        if new is None or gain < -_MARGIN_ROUNDING * climb.margin:
            climb.stiffness *= _STIFFENING
            climb.still_rounds += gain > -_LATTICE_NOISE * climb.margin
            return climb.stiffness > _GREATEST_STIFFNESS or climb.still_rounds > _MOST_STILL_IF_TURNED_DOWN

        self._take(climb, new, is_still=gain <= _NO_GAIN * climb.margin)
        deadline = self.insurance.deadline
        deadline.report(f"round {len(climb.history) - 1}, certainty equivalent {figure(climb.value, 9)}")
        return climb.is_within(_CLOSED) or climb.still_rounds > _MOST_STILL_ROUNDS or deadline.is_over

    def _take(self, climb: _Climb, new: TreatyOptimum, is_still: bool) -> None:
        """Move to a new pair. One that gained next to nothing may be the optimum, so its bound is taken."""
        model = self._model(new, along_limits=climb.is_closing)
        climb.stiffness = model.stiffness_since(climb.model) or climb.stiffness
        climb.now, climb.model = new, model
        climb.history.append(max(new.position.certainty_equivalent, climb.value))
        if is_still:
            climb.still_rounds += 1
            self._tighten_bound(climb)
            if not (climb.is_closing or self.terms.why_not_convex or self.terms.rules.is_shaped):
                # The two gains differ by the lattice's error, and the bound closes only where its own is zero.
                climb.model, climb.is_closing = self._model(new, along_limits=True), True

    def _model(self, now: TreatyOptimum, along_limits: bool) -> QuadraticModel:
        gain = gain_along_limits(now, *self.terms.rules.envelopes) if along_limits else gain_under_treaty(now)
        return QuadraticModel(now.position.book, gain)

    def _tighten_bound(self, climb: _Climb) -> None:
        climb.bound = min(climb.bound, tangent_bound(climb.now, self.insurance, *self.terms.rules.envelopes))

    def _trial(self, climb: _Climb) -> TreatyOptimum | None:
        """A step of the indemnity, with the treaty solved afresh, since holding it fixed would zig-zag."""
        old = climb.now.position
        try:
            found = solve_near(self.insurance, climb.model.objective(climb.stiffness), old.book.insurance)
            book = Book(self.market, found.best.design)
            shifted = self.terms.clipped(_shifted(old.treaty, book.mean - old.book.mean))
            starts = [Position(book, treaty) for treaty in (shifted, old.treaty)]
            start = next((each for each in starts if not each.fault), None)
            if start is None:
                climb.was_out_of_reach |= starts[0].fault == "remote"
                return None
            new = best_treaty(self.terms, start, climb.now.multipliers, climb.treaty_precision)
        except (InfeasibleError, SolverError):
            # A QP that fails is a step turned down, and a stiffer one is tried.
            return None
        if new is not None:
            climb.insurance_prices = {part: -price * self.market.usual_sum for part, price in found.prices.items()}
        return new

    def _pair(self, climb: _Climb) -> Pair:
        position = self._plainest(self._without_falls(climb.now.position))
        bound, doubt = max(climb.bound, position.certainty_equivalent), self.terms.why_not_convex
        if not position.is_accurate:
            bound = np.inf
            doubt = "the utility weighs sums too remote for the lattice, so even the figures are approximate"
        elif not doubt and self.terms.rules.is_shaped and not climb.is_within(OPTIMAL_WITHIN):
            doubt = "a constraint on the treaty's slope binds, and the bound leaves it out"
        elif not doubt and np.isinf(bound):
            doubt = "no bound on a better pair was found"
        return Pair(position, bound, doubt, climb.history, climb.insurance_prices, climb.now.prices)

    def _is_as_good(self, other: Position, position: Position, within: float) -> bool:
        least = position.certainty_equivalent - within * position.book.margin
        return other.certainty_equivalent >= least and self.terms.are_met(other)

    def _without_falls(self, position: Position) -> Position:
        """A fall in the indemnity so far out that it changes nothing is an accident of rounding, and is levelled."""
        old = level = position.book.insurance
        for start in old.starts[old.jumps < 0]:
            level = level.envelope(Contract.of_lines([0, start], [0, old(start)], [0, 0]), upper=True)
        if level is old or not self.insurance.judge(level).is_admissible:
            return position
        other = Position(Book(self.market, level), position.treaty)
        return other if self._is_as_good(other, position, _LATTICE_NOISE) else position

    def _plainest(self, position: Position) -> Position:
        """No treaty if that is as good, or else the treaty without what it says of sums that cannot occur."""
        treaty, plainer = position.treaty, [NO_COVER]
        kept = treaty.starts < position.book.largest * (1 - _AT_LARGEST)
        if kept.any() and not kept.all():
            plainer.append(Contract.of_lines(treaty.starts[kept], treaty.intercepts[kept], treaty.slopes[kept]))
        others = (Position(position.book, each) for each in plainer)
        return next((other for other in others if self._is_as_good(other, position, _MARGIN_ROUNDING)), position)


def _shifted(treaty: Contract, by: float) -> Contract:
    """The treaty with its breakpoints moved along with the mean of the sum."""
    if len(treaty) == 1 or treaty.tolerance is not None:
        return treaty
    by = max(by, -_MOST_FALL * treaty.starts[1])
    return Contract.of_slopes(np.append(0.0, treaty.breakpoints + by), treaty.slopes, treaty.jumps)


def _out_of_reach(market: Market) -> LpDesignError:
    return UnsupportedError(
        f"With {market.insureds:,} insureds, the utility '{market.utility.formula}' is ruled by sums whose chance is "
        "below 1e-300, which cannot be computed. Lower the risk aversion, which is per unit of the insurer's whole "
        "wealth, or let the reinsurer take the largest sums."
    )


def _why_no_start(market: Market, faults: Sequence[str | None]) -> LpDesignError:
    """The error for a market in which each first pair had one of these faults, or none and yet broke a constraint."""
    if None in faults:
        return InfeasibleError()
    if "remote" in faults:
        return _out_of_reach(market)
    if "infinite" not in faults:
        return UndefinedError(
            f"The utility '{market.utility.formula}' is undefined at a wealth that can occur under every admissible "
            "pair of contracts. Add initial wealth, or let the insured or the reinsurer take the tail."
        )
    if np.isfinite(market.loss.top) and market.utility.constant_aversion:
        return SolverError(
            "The utility weighs the largest sums too steeply to compute. Is the risk aversion per unit of money?"
        )
    return InputError(
        f"The expected utility is infinite for every admissible pair of contracts: the tail of {market.loss} that "
        "the insurer must keep is too heavy for this utility. Let the insured or the reinsurer take the tail."
    )
