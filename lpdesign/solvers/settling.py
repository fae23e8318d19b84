"""From a solver's payments to the simplest contract that does as well on the true loss."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
from lpdesign.formulas.distortions import distortion_of
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.operations import DISTORTIONS, SUMMARIES
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.problem import Candidate, Problem
from lpdesign.solvers.rules import Row, Rules
from lpdesign.solvers.tightening import tightened

# Objectives that differ by less than this share of their size are tied, and the simpler contract wins.
TIED = 1e-10
_TOLERANCES = 10.0 ** -np.array([1, 1.7, 2.4, 3, 4, 5, 6, 7, 8.5, 10])


def complexity(contract: Contract) -> float:
    shares = np.count_nonzero((contract.slopes != 0) & (contract.slopes != 1)) + np.count_nonzero(contract.slopes < 0)
    return float(len(contract) + 0.6 * np.count_nonzero(contract.jumps) + 0.1 * shares)


def simplest(candidates: Sequence[Candidate]) -> Candidate | None:
    """Of the admissible candidates that tie for the best, the simplest, and of those the latest."""
    admissible = [each for each in candidates if each.is_admissible]
    exact = [each for each in admissible if each.breach <= 1e-11]
    if not admissible:
        return None
    best = min(admissible, key=lambda each: each.objective)
    # What a contract gains by using up the tolerance on a constraint does not count.
    least = min((each.objective for each in exact), default=np.inf)
    level = min(least, min(each.objective + 30 * each.breach * each.size for each in admissible))
    tied = [each for each in admissible if each.objective <= level + TIED * best.size]
    return min(
        reversed(tied),
        key=lambda each: (complexity(each.contract), each.breach > 1e-11, each.objective > level + 1e-13 * best.size),
    )


class Settler:
    def __init__(self, problem: Problem, rules: Rules) -> None:
        self.problem, self.rules = problem, rules
        self.extra_breach: Callable[[Contract], float] = lambda _: 0.0

    @cached_property
    def _terms(self) -> list[Expr]:
        """Every per-loss formula in the problem."""
        roots = [self.problem.objective, *(row.excess for row in self.rules.rows), *self.rules.choices]
        inside = [node.args[0] for node in walk(*roots) if node.op in SUMMARIES]
        return [term for term in (*roots, *inside) if term.per_loss]

    @cached_property
    def corners(self) -> Array:
        """The losses at which something in the problem changes: limits, fixed thresholds and quantiles."""
        loss, found = self.problem.loss, [self.rules.corners]
        fixed = [switch for switch in switches(*self._terms) if switch.is_fixed and switch.per_loss]
        if fixed:
            found += [FormulaContract(abs(switch), loss).breakpoints for switch in fixed]
        for node in walk(self.problem.objective, *self.problem.parts):
            if (node.op in DISTORTIONS or node.op in ("tvar", "value_at_risk")) and node.args[1].is_fixed:
                chances = distortion_of(node, self.rules.lookup).corners
                if self.rules.direction(node.args[0]) < 0:
                    chances = 1 - chances
                found.append(loss.exceeded_with(chances[(chances > 0) & (chances < 1)]))
        return distinct(np.concatenate(found), 1e-11)

    @cached_property
    def landmarks(self) -> Landmarks:
        sides = (NO_COVER, FULL_COVER, *self.rules.envelopes)
        lines = [(a, b) for side in sides for a, b in zip(side.intercepts.tolist(), side.slopes.tolist(), strict=True)]
        lines += self.threshold_lines(self.rules.lookup, lambda rest: rest.is_fixed)
        low, high = self.rules.extreme_slopes
        slopes = dict.fromkeys([*self.rules.plain_slopes, *(slope for _, slope in lines)])
        return Landmarks(list(dict.fromkeys(lines)), list(slopes), self.corners, np.isinf(high), np.isinf(low))

    def threshold_lines(self, lookup: Callable[[Expr], float], wanted: Callable[[Expr], bool]) -> list[Line]:
        """The lines on which a kink or a jump of the formulas lies, such as retained = 10."""
        forms = [
            line for switch in switches(*self._terms) if (line := straight(switch)) and line[1] and wanted(line[2])
        ]
        lines = [(float(-Point({}, lookup)(rest) / b) + 0.0, -a / b + 0.0) for a, b, rest in forms]
        return [line for line in lines if np.isfinite(line[0])]

    def clipped(self, contract: Contract) -> Contract:
        return replace(contract.between(*self.rules.envelopes), tolerance=contract.tolerance)

    def judge(self, contract: Contract, scalars: Mapping[str, float]) -> Candidate:
        chosen = {name: scalars.get(name, sum(ends) / 2) for name, ends in self.problem.ranges.items()}
        candidate = self.problem.judge(self.clipped(contract), chosen)
        if not candidate.is_admissible and np.isfinite(self.problem.loss.top):
            # Limits bind only where losses can occur, and holding them elsewhere may cost a slope constraint.
            loose = self.problem.judge(contract.between(NO_COVER, FULL_COVER), chosen)
            candidate = loose if loose.is_admissible else candidate
        return replace(candidate, breach=max(candidate.breach, self.extra_breach(candidate.contract)))

    def settle(self, contract: Contract, scalars: Mapping[str, float], binding: Sequence[Row]) -> Candidate:
        """The contract, moved as little as will make the binding rows exact and the others hold."""

        def valued(moved: Contract) -> Valuation:
            return Valuation(self.problem.loss, self.clipped(moved), scalars)

        try:
            contract = tightened(self.clipped(contract), self.landmarks, valued, self.rules.rows, binding)
        except InputError:
            pass
        return self.judge(contract, scalars)

    def sketches(self, x: Array, y: Array, weights: Array) -> Iterator[Contract]:
        """Ever closer contracts for these payments, until one looks curved."""
        size = float(np.sqrt(weights @ np.minimum(np.abs(y), 100 * self.problem.loss.scale) ** 2))
        tolerances = max(size, 1e-7 * self.problem.loss.scale) * _TOLERANCES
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
