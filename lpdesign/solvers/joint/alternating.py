"""Insurance and reinsurance together, by alternating QPs with both contracts free in shape.

The expected utility is concave in the indemnity and in a cession that may depend on every claim, so its tangent at
the last pair bounds what any pair can gain.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, Function, weighted
from lpdesign.contracts.checks import excess_of, is_void
from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.contracts.portfolio import Book, Market, Position
from lpdesign.errors import InfeasibleError, InputError, SolverError, UndefinedError
from lpdesign.formulas.algebra import derivative, straight
from lpdesign.formulas.expression import COVER, LOSS, Expr, table, walk
from lpdesign.formulas.words import mean
from lpdesign.losses.loss import Loss
from lpdesign.solvers import methods
from lpdesign.solvers.joint.payment_gains import gain_along_limits, gain_under_treaty
from lpdesign.solvers.joint.treaty_step import Treaty, TreatyStep, solve_roughly
from lpdesign.solvers.recovery.simplifying import Recovery
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem, Watch
from lpdesign.text import figure

_MOST_ROUNDS = 40
_CLOSED = 2e-7


@dataclass(frozen=True, eq=False)
class Pair:
    """`bound` is on the certainty equivalent; `doubt` says why there is none, or why it may be loose."""

    position: Position
    bound: float
    doubt: str | None
    history: list[float]
    insurance_prices: Mapping[Expr, float]
    treaty_prices: Mapping[Expr, float]


class Alternation:
    def __init__(self, market: Market, insurance: Problem, treaty_conditions: Sequence[Expr]) -> None:
        self.market, self.insurance, self.watch = market, insurance, insurance.watch
        treaty_conditions = [each for each in treaty_conditions if not is_void(each)]
        self._treaties = TreatyStep(treaty_conditions)
        # The treaty's limits and slopes hold for any sum, so any unbounded law serves to read them.
        size = market.insureds * market.loss.scale
        sums = np.append(0.0, size * np.geomspace(1e-4, 1e8, 400))
        pointwise = tuple(each for each in treaty_conditions if each not in dict.fromkeys(self._treaties.rows))
        self._on_sums = Problem(
            Loss("any sum", sums, np.exp(-sums / size).clip(1e-200) / np.exp(-sums / size).sum()),
            mean(COVER),
            pointwise,
        )
        self._treaty_rules = Rules(self._on_sums)
        self._clip = Recovery(self._on_sums, self._treaty_rules).clipped
        self._insurance_prices: Mapping[Expr, float] = {}

    def _nearest(self, share: float) -> Contract:
        """The admissible indemnity nearest to a quota share."""
        size = self.market.loss.scale
        objective = mean((COVER - share * LOSS) ** 2 / (1 + LOSS / size) ** 2)
        return methods.solve(
            Problem(self.market.loss, objective, self.insurance.conditions, raw=self.insurance.raw)
        ).best.contract

    def _starts(self, share: float) -> Iterator[Contract]:
        recovery = Recovery(self.insurance, Rules(self.insurance))
        for each in (share, 0.05, 0.0):
            capped = Contract.of_slopes([0, 3 * self.market.loss.scale], [each, 0])
            plain = recovery.judge(capped, {})
            yield plain.contract if plain.is_admissible and not self.insurance.raw else self._nearest(each)

    def first(self, share: float) -> Treaty:
        faults = []
        for insurance in self._starts(share):
            book = Book(self.market, insurance)
            for retention in (book.mean, 0.0):
                start = self._clip(Contract.of_slopes([0, retention], [0, 1]) if retention else Contract.line(1))
                faults.append(Position(book, start).fault)
                with suppress(InfeasibleError):
                    if faults[-1] is None:
                        return self._treaties.best(book, start, {}, 1e-5 * self._size(book))
        if None in faults:
            raise InfeasibleError
        if "infinite" in faults and np.isfinite(self.market.loss.top) and self.market.utility.constant_aversion:
            raise SolverError(
                "The utility weighs the largest sums too steeply to compute. Is the risk aversion per unit of money?"
            )
        if "infinite" in faults:
            raise InputError(
                f"The expected utility is infinite for every admissible pair "
                f"of contracts: the tail of {self.market.loss} "
                "that the insurer must keep is too heavy for this utility. "
                "Let the insured or the reinsurer take the tail."
            )
        raise UndefinedError(
            f"The utility '{self.market.utility.formula}' is undefined at "
            f"a wealth that can occur under every admissible "
            "pair of contracts. Add initial wealth, or let the insured or the reinsurer take the tail."
        )

    def _size(self, book: Book) -> float:
        return (
            max(self.market.insurer_loading * book.mean, 1e-3 * self.market.loss.mean * self.market.insureds)
            if np.isfinite(self.market.loss.mean)
            else self.market.loss.scale
        )

    def run(self, share: float = 0.7) -> Pair:
        """`share` sets the indemnity to start from."""
        now, stiffness = self.first(share), 1.0
        history, gain, bound = [now.position.certainty_equivalent], gain_under_treaty(now), np.inf
        size, slow, doubt = self._size(now.position.book), 0, self._doubt()
        gain_of: Callable[[Treaty], Function] = gain_under_treaty
        for _ in range(_MOST_ROUNDS):
            precision = float(np.clip(1e-3 * np.diff(history[-2:]).sum(), 1e-13 * size, 1e-6 * size))
            new = self._trial(now, gain, stiffness, precision if len(history) > 1 else 1e-6 * size)
            if new is None or new.position.certainty_equivalent < history[-1] - 1e-10 * size:
                stiffness, slow = (
                    4 * stiffness,
                    slow + (new is not None and new.position.certainty_equivalent > history[-1] - 1e-8 * size),
                )
                if stiffness > 1e6 or slow > 3:
                    break
                continue
            new_gain = gain_of(new)
            stiffness = self._stiffness(now, new, gain, new_gain, stiffness)
            now, gain = new, new_gain
            history.append(max(now.position.certainty_equivalent, history[-1]))
            self.watch.report(f"round {len(history) - 1}, certainty equivalent {figure(history[-1], 9)}")
            if history[-1] - history[-2] <= 1e-9 * size:
                bound, slow = min(bound, self._bound(now)), slow + 1
                if not doubt and not self._treaty_rules.is_shaped:
                    # The two gains differ by the lattice's error, and the bound closes only where its own is zero.
                    gain_of, gain = self._tangent_gain, self._tangent_gain(now)
            if bound - history[-1] <= _CLOSED * abs(history[-1]) or slow > 5 or self.watch.is_over:
                break
        bound = (
            np.inf
            if doubt
            else min(bound, self._bound(now))
            if bound - history[-1] > _CLOSED * abs(history[-1])
            else bound
        )
        if not doubt and self._treaty_rules.is_shaped and bound - history[-1] > 1e-6 * abs(history[-1]):
            doubt = "a constraint on the treaty's slope binds, and the bound leaves it out"
        position = self._plainest(self._without_falls(now.position))
        if not position.is_accurate:
            bound, doubt = (
                np.inf,
                "the utility weighs sums too remote for the lattice, so even the figures are approximate",
            )
        return Pair(
            position, max(bound, position.certainty_equivalent), doubt, history, self._insurance_prices, now.prices
        )

    def _trial(self, now: Treaty, gain: Function, stiffness: float, precision: float) -> Treaty | None:
        """A step of the indemnity, with the treaty solved afresh, since holding it fixed would zig-zag."""
        old, scale = now.position.book.insurance, self.market.loss.scale
        change, curvature = COVER - table(old), self._curvature(gain, now.position)
        objective = stiffness * mean(table(lambda x: curvature(old(x), x)) * change**2) / 2 - mean(
            table(lambda x: gain(old(x))) * change
        )
        problem = Problem(
            self.market.loss,
            objective / scale,
            self.insurance.conditions,
            raw=self.insurance.raw,
            watch=Watch(self.watch.deadline),
        )
        try:
            found = solve_roughly(problem, old.breakpoints)
            book = Book(self.market, found.best.contract)
            shifted = self._clip(_shifted(now.position.treaty, book.mean - now.position.book.mean))
            start = next((each for each in (shifted, now.position.treaty) if not Position(book, each).fault), None)
            new = None if start is None else self._treaties.best(book, start, now.multipliers, precision)
        except (InfeasibleError, SolverError):
            return None
        self._insurance_prices = {part: -price * scale * self.market.insureds for part, price in found.prices.items()}
        return new

    def _tangent_gain(self, now: Treaty) -> Function:
        return gain_along_limits(now, *self._treaty_rules.envelopes)

    def _curvature(self, gain: Function, position: Position) -> Callable[[Array, Array], Array]:
        """The secant of the gain from each payment to its zero, so that one step can go all the way."""
        scale = self.market.loss.scale
        payments = scale * np.expm1(np.linspace(0, 12, 3000))
        gains = np.minimum.accumulate(gain(payments))
        zero = float(np.interp(0.0, -gains, payments)) if gains[0] > 0 > gains[-1] else None

        def curvature(paid: Array, x: Array) -> Array:
            if zero is None:
                return (np.abs(gain(paid)) + 1e-9) / (2 * x + scale)
            apart = np.where(np.abs(paid - zero) < 1e-3 * scale, 1e-3 * scale, paid - zero)
            return np.clip((gain(np.array(zero)) - gain(zero + apart)) / apart, 1e-6 / (x + scale), 1e4 / scale)

        return curvature

    def _stiffness(self, old: Treaty, new: Treaty, old_gain: Function, new_gain: Function, stiffness: float) -> float:
        """How much stiffer the last step found the objective than the model, as all insureds moved at once."""
        nodes = new.position.book.nodes
        before, after = old.position.book.insurance(nodes.x), new.position.book.paid
        moved = (after - before).clip(-1e3 * self.market.loss.scale, 1e3 * self.market.loss.scale)
        modelled = nodes.weights @ (self._curvature(new_gain, new.position)(after, nodes.x) * moved**2)
        found = nodes.weights @ ((old_gain(before) - new_gain(after)) * moved)
        return (
            float(np.clip(found / modelled, 0.05, 1e4))
            if modelled > 1e-16 * self.market.loss.scale and found > 0
            else stiffness
        )

    def _doubt(self) -> str | None:
        """The tangent bounds the objective only if the treaty's constraints are convex in the sum as well."""
        rules = self._treaty_rules
        lower, upper = rules.envelopes
        is_convex = all(
            not each.jumps.any() and np.all(sign * np.diff(each.slopes) >= 0)
            for each, sign in ((lower, 1), (upper, -1))
        )
        if not is_convex or rules.has_curved_limit or rules.rows or rules.choices:
            return "a limit on the treaty is not convex in the sum, so the pair may be only locally optimal"
        for row in self._treaties.rows:
            means = [node for node in walk(excess_of(row)) if node.op == "mean"]
            rates = (derivative(excess_of(row), {node: 1.0}) for node in means)
            if not all(straight(node.args[0]) for node in means) or not all(rate.is_number for rate in rates):
                return f"'{row}' is not linear in the treaty, so the pair may be only locally optimal"
        return None

    def _bound(self, now: Treaty) -> float:
        position, market = now.position, self.market
        lower, upper = self._treaty_rules.envelopes
        keeping, sums = now.keeping_gain(position.sums), position.sums.clip(min=0)
        room = np.abs(position.treaty(sums) - np.where(keeping > 0, lower(sums), upper(sums)))
        by_treaty = float(weighted(position.weights * (room > 1e-12 * sums), np.abs(keeping) * room).sum())
        by_treaty -= sum(value * float(position.at(sums[:1])(excess_of(row))) for row, value in now.multipliers.items())
        gain, old = self._tangent_gain(now), position.book.insurance
        objective = market.loss.scale - mean(table(lambda x: gain(old(x))) * (COVER - table(old)))
        try:
            tangent = Problem(
                market.loss,
                objective,
                self.insurance.conditions,
                raw=self.insurance.raw,
                watch=Watch(self.watch.deadline),
            )
            by_insurance = market.insureds * (market.loss.scale - solve_roughly(tangent, old.breakpoints).bound)
        except (SolverError, InputError):
            return np.inf
        level = position.level + position.mean_slope * (max(by_treaty, 0.0) + max(by_insurance, 0.0))
        return market.utility.wealth_with_level(level, position.origin) if np.isfinite(level) else np.inf

    def _without_falls(self, position: Position) -> Position:
        """A fall in the indemnity so far out that it changes nothing is an accident of rounding, and is levelled."""
        old = level = position.book.insurance
        for start in old.starts[old.jumps < 0]:
            level = level.envelope(Contract.of_lines([0, start], [0, old(start)], [0, 0]), upper=True)
        if level is old or not self.insurance.judge(level).is_admissible:
            return position
        other = Position(Book(self.market, level), position.treaty)
        is_tied = other.certainty_equivalent >= position.certainty_equivalent - 1e-8 * self._size(position.book)
        return other if is_tied and self._treaties.is_met(other) else position

    def _plainest(self, position: Position) -> Position:
        """The treaty without what it says of sums that cannot occur."""
        treaty = position.treaty
        kept = treaty.starts < position.book.largest * (1 - 1e-9)
        for plain in (
            NO_COVER,
            Contract.of_lines(treaty.starts[kept], treaty.intercepts[kept], treaty.slopes[kept])
            if kept.any()
            else treaty,
        ):
            other = Position(position.book, plain if plain is NO_COVER or not kept.all() else treaty)
            if other.certainty_equivalent >= position.certainty_equivalent - 1e-10 * self._size(
                position.book
            ) and self._treaties.is_met(other):
                return other
        return position


def _shifted(treaty: Contract, by: float) -> Contract:
    """The treaty with its first attachment moved along with the mean of the sum."""
    if len(treaty) == 1 or treaty.tolerance is not None:
        return treaty
    by = max(by, -0.9 * treaty.starts[1])
    return Contract.of_slopes(np.append(0.0, treaty.breakpoints + by), treaty.slopes, treaty.jumps)
