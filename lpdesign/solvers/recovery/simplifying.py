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
from lpdesign.formulas.algebra import straight, switches
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.recovery.parameters import Parameters, Scalars
from lpdesign.solvers.recovery.polishing import descended, tightened
from lpdesign.solvers.statement.constraints import Row, Rules
from lpdesign.solvers.statement.problem import Candidate, Problem

# Objectives that differ by less than this share of their size are tied, and the simpler contract wins.
TIED = 1e-10
_TOLERANCES = 10.0 ** -np.array([1, 1.7, 2.4, 3, 4, 5, 6, 7, 8.5, 10])


def complexity(contract: Contract) -> float:
    shares = np.count_nonzero((contract.slopes != 0) & (contract.slopes != 1)) + np.count_nonzero(contract.slopes < 0)
    return float(len(contract) + 0.6 * np.count_nonzero(contract.jumps) + 0.1 * shares)


def simplest(candidates: Sequence[Candidate], tie: float = TIED) -> Candidate | None:
    """Of the admissible candidates that tie for the best, the simplest, and of those the latest."""
    admissible = [each for each in candidates if each.is_admissible]
    exact = [each for each in admissible if each.breach <= 1e-11]
    if not admissible:
        return None
    best = min(admissible, key=lambda each: each.objective)
    # What a contract gains by using up the tolerance on a constraint does not count.
    least = min((each.objective for each in exact), default=np.inf)
    level = min(least, min(each.objective + 30 * each.breach * each.size for each in admissible))
    tied = [each for each in admissible if each.objective <= level + tie * best.size]
    return min(
        reversed(tied),
        key=lambda each: (complexity(each.contract), each.breach > 1e-11, each.objective > level + 1e-13 * best.size),
    )


class Recovery:
    def __init__(self, problem: Problem, rules: Rules) -> None:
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
        if fixed:
            found += [FormulaContract(abs(switch), loss).breakpoints for switch in fixed]
        for node in walk(self.problem.objective, *self.problem.parts):
            is_settled = node.is_summary and summary_of(node).parameter.is_fixed
            distortion = summary_of(node).distortion(self.rules.lookup) if is_settled else None
            if distortion is not None:
                chances = distortion.corners
                if self.rules.direction(node.args[0]) < 0:
                    chances = 1 - chances
                found.append(loss.exceeded_with(chances[(chances > 0) & (chances < 1)]))
        return distinct(np.concatenate(found), 1e-11)

    @cached_property
    def landmarks(self) -> Landmarks:
        sides = (NO_COVER, FULL_COVER, *self.rules.envelopes)
        lines = [(a, b) for side in sides for a, b in zip(side.intercepts.tolist(), side.slopes.tolist(), strict=True)]
        lines += self._lines_of(self.rules.lookup, lambda rest: rest.is_fixed)
        low, high = self.rules.extreme_slopes
        slopes = dict.fromkeys([*self.rules.plain_slopes, *(slope for _, slope in lines)])
        return Landmarks(list(dict.fromkeys(lines)), list(slopes), self.corners, np.isinf(high), np.isinf(low))

    @cached_property
    def _thresholds(self) -> list[tuple[float, float, Expr]]:
        terms = [*switches(*self._terms), *(row.excess for row in self.rules.rows if row.excess.per_loss)]
        return [line for term in terms if (line := straight(term)) and line[1]]

    def _lines_of(self, lookup: Callable[[Expr], float], wanted: Callable[[Expr], bool]) -> list[Line]:
        """The lines on which a kink or a jump of the formulas lies, such as retained = 10."""
        point = Point({}, lookup)
        lines = [(float(-point(rest) / b) + 0.0, -a / b + 0.0) for a, b, rest in self._thresholds if wanted(rest)]
        return [line for line in lines if np.isfinite(line[0])]

    def follow_open_ends(self, x: Array, y: Array, weights: Array, inset: float) -> None:
        """Where payments keep just clear of a threshold, as under a strict inequality, make that line the landmark."""
        lines = list(self.landmarks.lines)
        for a, b in self._lines_of(self.rules.lookup, lambda rest: rest.is_fixed):
            on = {shift: weights[np.abs(y - a - shift - b * x) < inset / 4].sum() for shift in (0.0, inset, -inset)}
            shift = max(on, key=on.__getitem__)
            if shift and (a + shift, b) not in lines:
                lines = [*(line for line in lines if line != (a, b) or a == 0), (a + shift, b)]
        self.landmarks = replace(self.landmarks, lines=lines)

    def clipped(self, contract: Contract) -> Contract:
        """The contract within the limits. Where no loss can occur they give way to the slope constraints."""
        rules = self.rules
        if len(contract) > 1 and contract.starts[1] < 1e-13 * self.problem.loss.scale and not contract.jumps[1]:
            # Two lines through the origin cross a hair from it.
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
            if row.excess.per_loss and (line := straight(row.excess)) and line[1]:
                rest = float(Point({}, Valuation(self.problem.loss, contract, scalars).lookup)(line[2]))
                if np.isfinite(rest):
                    edge = Contract.of_lines([0], [-rest / line[1]], [-line[0] / line[1]])
                    contract = replace(contract.envelope(edge, upper=line[1] < 0), tolerance=contract.tolerance)
        return contract

    def judge(self, contract: Contract, scalars: Scalars) -> Candidate:
        chosen = {name: scalars.get(name, sum(ends) / 2) for name, ends in self.problem.ranges.items()}
        candidate = self.problem.judge(self.clipped(contract), chosen)
        return replace(candidate, breach=max(candidate.breach, self.extra_breach(candidate.contract)))

    def _valued(self, contract: Contract, scalars: Scalars) -> Valuation:
        return Valuation(self.problem.loss, self.clipped(contract), scalars)

    def _moves(self, contract: Contract, scalars: Scalars, moving: bool, with_shares: bool = False) -> Parameters:
        def thresholds(values: Scalars) -> list[Line]:
            lookup = Valuation(self.problem.loss, scalars=values).lookup
            return self._lines_of(lookup, lambda rest: not rest.is_fixed and not rest.on_contract)

        low, high = self.rules.extreme_slopes
        shares = (max(low, 0.0), min(high, 1.0)) if with_shares else None
        ranges = self.problem.ranges if moving else {}
        return Parameters(
            self.clipped(contract), self.landmarks, self.problem.loss, scalars, ranges, thresholds, shares
        )

    def repaired(self, contract: Contract, scalars: Scalars, binding: Sequence[Row]) -> Candidate:
        """The contract, moved as little as will make the binding rows exact and the others hold."""
        scalars = {name: scalars.get(name, sum(ends) / 2) for name, ends in self.problem.ranges.items()}
        with suppress(InputError):
            moves = self._moves(contract, scalars, moving=False)
            amounts = tightened(moves, self._valued, self.rules.rows, binding)
            contract = moves.applied(amounts)[0] if amounts.any() else contract
        return self.judge(contract, scalars)

    def polish(self, start: Candidate, with_shares: bool = False) -> tuple[Candidate, dict[Expr, float]]:
        """The local optimum of the same shape if it is no worse, with the prices that it implies."""
        rows, with_shares = self.rules.rows, with_shares or np.isfinite(self.rules.most_layers)
        with suppress(InputError):
            moves = self._moves(start.contract, start.scalars, True, bool(with_shares))
            if len(moves) and len(start.contract) <= 12 and np.isfinite(start.objective):
                amounts, multipliers = descended(moves, self._valued, self.problem.objective, rows)
                binding = [row for row, multiplier in multipliers.items() if multiplier != 0]
                found = self.judge(*moves.applied(tightened(moves, self._valued, rows, binding, amounts)))
                if found.is_admissible and (
                    not start.is_admissible or found.objective <= start.objective + 1e-9 * start.size
                ):
                    duals = [(row.source, row.rate, dual) for row, dual in multipliers.items()]
                    return found, self.problem.prices(found, duals) if self.problem.loss.density else {}
        return start, {}

    def improved(self, candidates: Sequence[Candidate], bound: float) -> list[Candidate]:
        """The best candidate polished, if the bound leaves room for that and it helps."""
        best = simplest(candidates)
        if best is None or best.objective - bound <= 1e-12 * best.size or self.problem.loss.density is None:
            return []
        polished = self.polish(best)[0]
        return [polished] if polished.objective < best.objective - 2e-13 * best.size else []

    def pruned(self, best: Candidate) -> Candidate:
        """The contract without the payments that buy nothing, which a MILP's ties leave behind."""
        for k in reversed(range(1, len(best.contract) if len(best.contract) <= 12 else 0)):
            old = best.contract
            for line in ((0.0, 0.0), (old.intercepts[k - 1], old.slopes[k - 1])) if k < len(old) else ():
                intercepts, slopes = old.intercepts.copy(), old.slopes.copy()
                intercepts[k], slopes[k] = line
                trial = self.judge(Contract.of_lines(old.starts, intercepts, slopes), best.scalars)
                if complexity(trial.contract) < complexity(best.contract):
                    best = simplest([best, trial]) or best
        return best

    def sketches(self, x: Array, y: Array, weights: Array) -> Iterator[Contract]:
        """Ever closer contracts for these payments, until one looks curved."""
        size = float(np.sqrt(weights @ np.minimum(np.abs(y), 100 * self.problem.loss.scale) ** 2))
        scale = self.problem.loss.scale
        tolerances = max(size, 1e-7 * scale) * _TOLERANCES
        tolerances = np.append([1e-4 * scale] * (size < 1e-4 * scale), tolerances)
        seen: list[Contract] = []
        for contract in Extraction(x, y, weights, self.landmarks).contracts(tolerances.tolist()):
            if not any(_is_same(contract, other) for other in seen):
                seen.append(contract)
                yield contract
                if looks_curved(contract, self.landmarks, self.problem.loss):
                    return


def _is_same(one: Contract, other: Contract) -> bool:
    fields = ("starts", "intercepts", "slopes")
    return len(one) == len(other) and all(np.allclose(getattr(one, f), getattr(other, f), 1e-11, 0) for f in fields)
