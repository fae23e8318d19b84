"""From a solver's payments to the simplest contract that does as well on the true loss."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, distinct
from lpdesign.contracts.contract import FULL_COVER, NO_COVER, Contract
from lpdesign.contracts.curves import looks_curved
from lpdesign.contracts.extraction import Extraction, Landmarks, Line
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import straight_in_cover, switches
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import summaries_within, summary_of, view_of, viewed
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.views import law_under
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.core.solution import Candidate, simplest
from lpdesign.solvers.one_loss.monotone import direction
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.recovery.parameters import Parameters, Scalars
from lpdesign.solvers.one_loss.recovery.polishing import descended, tightened
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import TIED

# As shares of the size of the objective's terms: a gain worth a change, a gap worth polishing for, and what a polish
# may lose by making its constraints exact.
_REAL_GAIN, _ROOM_TO_POLISH, _COST_OF_EXACTNESS = 2e-13, 1e-12, 1e-9
# A contract of more segments is neither polished nor pruned.
_MOST_SEGMENTS = 12

# Sketches are drawn to these shares of the payments' root mean square.
_TOLERANCES = 10.0 ** -np.array([1, 1.7, 2.4, 3, 4, 5, 6, 7, 8.5, 10])
# In usual losses: the most that one payment counts for in that size, and the least size. Payments below the last
# figure may be a solver's noise, so they are first sketched to within it.
_LARGEST_PAYMENT, _LEAST_SIZE, _NOISY_PAYMENT = 100, 1e-7, 1e-4
# Corners, and the numbers of two sketches, are the same within this share.
_SAME = 1e-11
# Two lines through the origin may seem to cross, within this share of a usual loss from it.
_HAIR = 1e-13


def _is_finite(candidate: Candidate[Contract]) -> bool:
    return candidate.objective < np.inf and candidate.breach < np.inf


class Recovery:
    """Makes contracts for one problem, and judges them. `extra_breach` is that of any constraints outside it."""

    def __init__(self, problem: ContractProblem, rules: Rules) -> None:
        self.problem, self.rules = problem, rules
        self.extra_breach: Callable[[Contract], float] = lambda _: 0.0

    @cached_property
    def _terms(self) -> list[Expr]:
        """Every per-loss formula in the problem."""
        roots = [self.problem.objective, *(row.excess for row in self.rules.rows), *self.rules.choices]
        inside = [node.args[0] for node in walk(*roots) if node.is_summary]
        return [term for term in (*roots, *inside) if term.per_loss]

    @cached_property
    def corners(self) -> Array:
        """The losses at which something in the problem changes: limits, fixed thresholds and quantiles."""
        loss, found = self.problem.loss, [self.rules.corners]
        fixed = [switch for switch in switches(*self._terms) if switch.is_fixed and switch.per_loss]
        found += [FormulaContract(abs(switch), loss).breakpoints for switch in fixed]
        found += map(self._quantiles_in, summaries_within(self.problem.objective, *self.problem.parts))
        return distinct(np.concatenate(found), _SAME)

    def _quantiles_in(self, node: Expr) -> Array:
        """The losses at which a summary's distortion, or one in its simpler form, has a corner."""
        view, node = view_of(node)
        summary = summary_of(node)
        if (simpler := summary.in_simpler()) is not None:
            return np.concatenate([np.empty(0), *map(self._quantiles_in, summaries_within(viewed(simpler, view)))])
        if not summary.parameter.is_fixed:
            return np.empty(0)
        distortion = summary.distortion(self.rules.lookup)
        if distortion is None or len(distortion.corners) == 0:
            return np.empty(0)
        is_falling = direction(summary.x, self.rules, Ranges(self.rules, self.problem.ranges)) < 0
        chances = 1 - distortion.corners if is_falling else distortion.corners
        return law_under(self.problem.loss, view).exceeded_with(chances[(chances > 0) & (chances < 1)])

    @cached_property
    def landmarks(self) -> Landmarks:
        """The lines of the limits and of the fixed thresholds, their slopes, and the corners."""
        lines = [line for side in (NO_COVER, FULL_COVER, *self.rules.envelopes) for line in side.lines]
        lines += self._fixed_lines()
        low, high = self.rules.extreme_slopes
        slopes = dict.fromkeys([*self.rules.plain_slopes, *(slope for _, slope in lines)])
        rises, falls, rays = np.isinf(high), np.isinf(low), bool(self.rules.shares)
        return Landmarks(list(dict.fromkeys(lines)), list(slopes), self.corners, rises, falls, rays)

    @cached_property
    def _thresholds(self) -> list[tuple[float, float, Expr]]:
        """Each kink, jump or limit that lies where a * loss + b * cover + rest is 0, as a, b and the rest."""
        terms = [*switches(*self._terms), *(row.excess for row in self.rules.rows if row.excess.per_loss)]
        return list(filter(None, map(straight_in_cover, terms)))

    def _lines_of(self, lookup: Callable[[Expr], float], wanted: Callable[[Expr], bool]) -> list[Line]:
        """The lines on which a kink or a jump of the formulas lies, such as retained = 10."""
        point = Point({}, lookup)
        lines = [(float(-point(rest) / b) + 0.0, -a / b + 0.0) for a, b, rest in self._thresholds if wanted(rest)]
        return [line for line in lines if np.isfinite(line[0])]

    def _fixed_lines(self) -> list[Line]:
        return self._lines_of(self.rules.lookup, lambda rest: rest.is_fixed)

    def follow_open_ends(self, x: Array, y: Array, weights: Array, inset: float) -> None:
        """Where payments keep just clear of a threshold, as under a strict inequality, make that line the landmark."""
        lines = list(self.landmarks.lines)
        for a, b in self._fixed_lines():
            on = {shift: weights[np.abs(y - a - shift - b * x) < inset / 4].sum() for shift in (0.0, inset, -inset)}
            shift = max(on, key=on.__getitem__)
            if shift and (a + shift, b) not in lines:
                # A line through the origin stays, since every contract starts on one.
                lines = [line for line in lines if line != (a, b) or a == 0]
                lines.append((a + shift, b))
        self.landmarks = replace(self.landmarks, lines=lines)

    def clipped(self, contract: Contract) -> Contract:
        """The contract within the limits. Where no loss can occur they give way to the slope constraints."""
        rules = self.rules
        if len(contract) > 1 and contract.starts[1] < _HAIR * self.problem.loss.scale and not contract.jumps[1]:
            starts, intercepts = (np.append(0.0, part[2:]) for part in (contract.starts, contract.intercepts))
            contract = replace(contract, starts=starts, intercepts=intercepts, slopes=contract.slopes[1:])
        contract = rules.conformed(contract)
        for lower, upper in (rules.envelopes, (NO_COVER, FULL_COVER)):
            inside = replace(contract.between(lower, upper), tolerance=contract.tolerance)
            if rules.conformed(inside) is inside:
                break
        return inside

    def within_rows(self, contract: Contract, scalars: Scalars) -> Contract:
        """The contract cut back to each per-loss row that is a straight line at its own summaries."""
        for row in self.rules.rows:
            line = straight_in_cover(row.excess)
            if line is None:
                continue
            a, b, formula = line
            rest = float(Point({}, Valuation(self.problem.loss, contract, scalars).lookup)(formula))
            if np.isfinite(rest):
                edge = Contract.of_lines([0], [-rest / b], [-a / b])
                contract = replace(contract.envelope(edge, upper=b < 0), tolerance=contract.tolerance)
        return contract

    def judge(self, contract: Contract, scalars: Scalars) -> Candidate[Contract]:
        """The contract, clipped, with its objective and its breach on the true loss."""
        candidate = self.problem.judge(self.clipped(contract), self.problem.completed(scalars))
        return replace(candidate, breach=max(candidate.breach, self.extra_breach(candidate.design)))

    def with_finite_tail(self, contract: Contract, scalars: Scalars) -> Candidate[Contract]:
        """The contract judged. If its last segment makes a term infinite or breaks a limit, one side takes its rise.

        The solver sees too little of that segment to tell a slope of nearly 1 from 1, or of nearly 0 from 0.
        """
        found = self.judge(contract, scalars)
        is_sound = _is_finite(found) and found.is_admissible
        if is_sound or len(contract) == 1 or np.isfinite(self.problem.loss.top):
            return found
        start = contract.starts[-1]
        paid = contract.intercepts[-1] + contract.slopes[-1] * start
        for slope in (1.0, 0.0):
            intercepts, slopes = contract.intercepts.copy(), contract.slopes.copy()
            intercepts[-1], slopes[-1] = paid - slope * start, slope
            closed = self.judge(replace(contract, intercepts=intercepts, slopes=slopes), scalars)
            is_mended = closed.is_admissible and closed.objective <= found.objective + TIED * closed.size
            if _is_finite(closed) and (is_mended or not _is_finite(found)):
                return closed
        return found

    def _valued(self, contract: Contract, scalars: Scalars) -> Valuation:
        return Valuation(self.problem.loss, self.clipped(contract), scalars)

    def _parameters(self, contract: Contract, scalars: Scalars, with_scalars: bool, with_shares: bool) -> Parameters:
        loss = self.problem.loss

        def thresholds(values: Scalars) -> list[Line]:
            lookup = Valuation(loss, scalars=values).lookup
            return self._lines_of(lookup, lambda rest: not rest.is_fixed and not rest.on_contract)

        low, high = self.rules.extreme_slopes
        shares = (max(low, 0.0), min(high, 1.0)) if with_shares else None
        ranges = self.problem.ranges if with_scalars else {}
        return Parameters(self.clipped(contract), self.landmarks, loss, scalars, ranges, thresholds, shares)

    def repaired(self, contract: Contract, scalars: Scalars, binding: Sequence[Row]) -> Candidate[Contract]:
        """The contract, moved as little as will make the binding rows exact and the others hold."""
        scalars = self.problem.completed(scalars)
        # A move may leave a formula undefined. The contract is then judged as it came.
        with suppress(InputError):
            moves = self._parameters(contract, scalars, with_scalars=False, with_shares=False)
            amounts = tightened(moves, self._valued, self.rules.rows, binding)
            if amounts.any():
                contract = moves.applied(amounts)[0]
        return self.judge(contract, scalars)

    def polish(
        self, start: Candidate[Contract], with_shares: bool = False
    ) -> tuple[Candidate[Contract], dict[Expr, float]]:
        """The local optimum of the same shape if it is no worse, with the prices that it implies."""
        if len(start.design) > _MOST_SEGMENTS or not np.isfinite(start.objective) or self._is_late(start):
            return start, {}
        try:
            return self._polished(start, with_shares or bool(np.isfinite(self.rules.most_layers)))
        except InputError:
            # A move left a formula undefined, and the start is still a fair answer.
            return start, {}

    def _is_late(self, start: Candidate[Contract]) -> bool:
        return self.problem.deadline.must_stop(has_answer=start.is_admissible)

    def _polished(self, start: Candidate[Contract], with_shares: bool) -> tuple[Candidate[Contract], dict[Expr, float]]:
        rows = self.rules.rows
        moves = self._parameters(start.design, start.scalars, with_scalars=True, with_shares=with_shares)
        if not len(moves):
            return start, {}
        amounts, multipliers = descended(
            moves, self._valued, self.problem.objective, rows, lambda: self._is_late(start)
        )
        if self._is_late(start):
            return start, {}
        binding = [row for row, multiplier in multipliers.items() if multiplier != 0]
        found = self.judge(*moves.applied(tightened(moves, self._valued, rows, binding, amounts)))
        is_worse = start.is_admissible and found.objective > start.objective + _COST_OF_EXACTNESS * start.size
        if is_worse or not found.is_admissible:
            return start, {}
        if self.problem.loss.density is None:
            # On a sample the objective has a kink at every amount, so its gradient gives no prices.
            return found, {}
        return found, self.problem.prices(found, [(row.source, row.rate, dual) for row, dual in multipliers.items()])

    def improved(self, candidates: Sequence[Candidate[Contract]], bound: float) -> list[Candidate[Contract]]:
        """The best candidate polished, if the bound leaves room for that and it helps."""
        best = simplest(candidates)
        if best is None or best.objective - bound <= _ROOM_TO_POLISH * best.size or self.problem.loss.density is None:
            return []
        polished = self.polish(best)[0]
        return [polished] if polished.objective < best.objective - _REAL_GAIN * best.size else []

    def pruned(self, best: Candidate[Contract]) -> Candidate[Contract]:
        """The contract without the payments that buy nothing, which ties leave behind when a budget is not used up."""
        if len(best.design) > _MOST_SEGMENTS:
            return best
        for segment in reversed(range(1, len(best.design))):
            for plainer in _without(best.design, segment):
                trial = self.judge(plainer, best.scalars)
                if trial.design.complexity < best.design.complexity:
                    best = simplest([best, trial]) or best
        return best

    def sketches(self, x: Array, y: Array, weights: Array) -> Iterator[Contract]:
        """Ever closer contracts for these payments, until one looks curved."""
        scale = self.problem.loss.scale
        size = float(np.sqrt(weights @ np.minimum(np.abs(y), _LARGEST_PAYMENT * scale) ** 2))
        tolerances = (max(size, _LEAST_SIZE * scale) * _TOLERANCES).tolist()
        if size < _NOISY_PAYMENT * scale:
            tolerances.insert(0, _NOISY_PAYMENT * scale)
        seen: list[Contract] = []
        for contract in Extraction(x, y, weights, self.landmarks).contracts(tolerances):
            if not any(_is_same(contract, other) for other in seen):
                seen.append(contract)
                yield contract
                if looks_curved(contract, self.landmarks, self.problem.loss) or self.problem.deadline.must_stop(False):
                    return


def _without(contract: Contract, segment: int) -> Iterator[Contract]:
    """The contract with nothing paid on a segment, and with the one before carried on over it."""
    if segment >= len(contract):
        return
    for line in ((0.0, 0.0), contract.lines[segment - 1]):
        intercepts, slopes = contract.intercepts.copy(), contract.slopes.copy()
        intercepts[segment], slopes[segment] = line
        yield Contract.of_lines(contract.starts, intercepts, slopes)


def _is_same(one: Contract, other: Contract) -> bool:
    own, others = ((each.starts, each.intercepts, each.slopes) for each in (one, other))
    return len(one) == len(other) and np.allclose(own, others, rtol=_SAME, atol=0)
