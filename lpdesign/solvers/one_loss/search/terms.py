"""A form of contract with chosen terms, such as cover == pos(loss - d). Only the scalars are left to search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from lpdesign.contracts.checks import ADMISSIBLE, check, parts
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.families import Family, Merit, Unknown, Values
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import cover_given_by
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.summaries import is_probability
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.core.solution import Candidate, Solution
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.search.descent import Position, Rank, is_bottom
from lpdesign.text import listing
from lpdesign.tolerances import OPTIMAL_WITHIN

# A range is searched evenly up to this share of it, or a typical loss if that is less, and by ratios beyond.
_EVEN_SHARE = 0.05
# A term is settled to this share of its range, which leaves a kink's objective exact to far within `optimal`.
_FINEST = 1e-10
# On a sample, the shares of a range on either side of the best term that are scanned again.
_CLOSER = (0.15, 0.02, 0.003)
_NO_MEMBER = Merit(np.inf, (np.inf,))


def stated_form(problem: ContractProblem) -> tuple[Expr, Expr] | None:
    """The equality that makes the cover a piecewise-linear formula of the loss and the scalars, and that formula."""
    for part in problem.parts:
        formula = cover_given_by(part)
        if formula is not None and FormulaContract(formula, problem.loss, problem.middle).exact is not None:
            return part, formula
    return None


class TermSearch:
    """The best member of the form, by a scan and local searches. Its bound is numerical."""

    def __init__(self, problem: ContractProblem, equality: Expr, formula: Expr) -> None:
        self._problem, self._formula = problem, formula
        self._sides = [
            side for part in (*problem.parts, *parts(ADMISSIBLE)) if part is not equality for side in _sides(part)
        ]
        self._unknowns = [
            Unknown(name, low, high, usual=min(problem.loss.scale, _EVEN_SHARE * (high - low)) or 1.0)
            for name, (low, high) in problem.ranges.items()
        ]
        self._has_answer = False

    def run(self) -> Solution[Contract]:
        """Raises if no member meets the constraints."""
        problem = self._problem
        values = Family(self._unknowns, self._merit, finest=_FINEST).best()
        if values and problem.loss.values.any():
            values = self._between_amounts(values)
        best = self._judged(values) if values else None
        if best is None or best.objective == np.inf or (problem.deadline.is_over and not best.is_admissible):
            raise SolverError("No terms were found for which the objective is finite and the constraints are met.")
        if not best.is_admissible:
            raise InfeasibleError(breach=best.breach)
        is_sure = not self._is_ragged(best) and self._is_bottom(best) and not problem.deadline.is_over
        method = f"a search over {listing(problem.ranges)} in the form of contract that is stated"
        return Solution(best, best.objective if is_sure else -np.inf, method, proven=False)

    def _between_amounts(self, values: Values) -> Values:
        """On a sample a valley can lie between any two amounts, so each term is scanned again, ever more closely."""
        best = values
        for reach, unknown in product(_CLOSER, self._unknowns):
            share = unknown.share_of(best[unknown.name]) if unknown.high > unknown.low else 0.0
            line = [Unknown(name, value, value) for name, value in best.items() if name != unknown.name]
            line.append(replace(unknown, low=unknown.at(share - reach), high=unknown.at(share + reach)))
            best = self._better(best, Family(line, self._merit, finest=_FINEST / reach).best())
        if best is values or len(self._unknowns) == 1:
            return best
        return self._better(best, Family(self._unknowns, self._merit, finest=_FINEST).best([best]))

    def _better(self, values: Values, other: Values) -> Values:
        return other if other and self._merit(other).rank < self._merit(values).rank else values

    def _member(self, values: Values) -> Contract | None:
        return FormulaContract(self._formula, self._problem.loss, values).exact

    def _judged(self, values: Values) -> Candidate[Contract] | None:
        contract = self._member(values)
        return None if contract is None else self._problem.judge(contract, values)

    def _merit(self, values: Values) -> Merit:
        """The member's objective, and for each condition its breach, or else minus its room."""
        problem = self._problem
        contract = None if problem.deadline.must_stop(self._has_answer) else self._member(values)
        if contract is None:
            return _NO_MEMBER
        valuation = Valuation(problem.loss, contract, values)
        checks = [check(side, valuation) for side in self._sides]
        self._has_answer |= all(each.is_met for each in checks)
        return Merit(valuation.number(problem.objective), [each.excess for each in checks])

    def _is_ragged(self, best: Candidate[Contract]) -> bool:
        """Whether the objective or a constraint can jump at every amount of a sample, which no scan follows."""
        problem = self._problem
        has_steps = best.design.jumps.any() or any(map(is_probability, walk(problem.objective, *problem.parts)))
        return bool(has_steps and problem.loss.values.any())

    def _is_bottom(self, best: Candidate[Contract]) -> bool:
        """Whether no small change of the terms does better."""
        free = [each for each in self._unknowns if each.high > each.low]

        @cache
        def rank(position: Position) -> Rank:
            values = {**best.scalars, **{each.name: each.at(at) for each, at in zip(free, position, strict=True)}}
            rival = self._judged(values)
            if rival is not None and rival.breach <= best.breach:
                return Rank(0.0, rival.objective)
            return Rank(0.0, np.inf)

        here = tuple(each.share_of(best.scalars[each.name]) for each in free)
        return is_bottom(rank, here, best.objective, OPTIMAL_WITHIN / 10 * self._problem.yardstick(best))


def _sides(part: Expr) -> Iterator[Expr]:
    """An equality as two inequalities, whose excesses have slopes. Any other condition is its own side."""
    if part.op == "eq":
        yield from (part.args[0] <= part.args[1], part.args[0] >= part.args[1])
    else:
        yield part
