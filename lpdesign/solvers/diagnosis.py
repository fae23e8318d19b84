"""Why a problem has no answer: a term that is never finite, or constraints that conflict."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.summaries import summaries_within
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem

Item = TypeVar("Item")
_FEW = 7


def _extremes(problem: Problem, rules: Rules) -> list[Contract]:
    """Contracts that between them keep least, cede least, and share the tail in every usual way."""
    low, high = (float(np.clip(end, 0, 1)) for end in rules.extreme_slopes)
    scale = problem.loss.scale
    plain = [Contract.line(share) for share in (low, high, (low + high) / 2)]
    plain += [Contract.of_lines([0, at], [0, (low - high) * at], [low, high]) for at in (scale / 4, scale, 4 * scale)]
    return [contract.between(*rules.envelopes) for contract in plain]


def explain_failure(problem: Problem, rules: Rules) -> None:
    """Raise if a term, or the objective as a whole, is infinite or undefined whatever is ceded."""
    valuations = [Valuation(problem.loss, contract, problem.middle) for contract in _extremes(problem, rules)]
    roots = [problem.objective, *(row.excess for row in rules.rows)]
    summaries = summaries_within(*roots)
    sides = [side for row in rules.rows for side in row.source.args if not side.per_loss and not side.is_condition]
    for term in (*summaries, problem.objective, *sides):
        faults = [_fault(term, valuation) for valuation in valuations]
        if all(faults) and not term.is_number:
            if "infinite" in faults:
                raise InputError(
                    f"'{term}' is infinite for every admissible contract, because the tail of {problem.loss} is too "
                    "heavy. Let the contract take more of the tail, cap the amount with min(..., limit), or use a "
                    "measure that is finite, such as value_at_risk."
                )
            raise UndefinedError(f"{faults[0]} No admissible contract that was tried avoids this in '{term}'.")


def _fault(term: Expr, valuation: Valuation) -> str:
    try:
        return "" if np.isfinite(valuation.number(term)) else "infinite"
    except UndefinedError as error:
        return str(error)


def smallest_conflict(items: Sequence[Item], clash: Callable[[Sequence[Item]], bool]) -> list[Item]:
    """A smallest subset that clashes; among many items, one from which none can be dropped."""
    if len(items) <= _FEW:
        subsets = (subset for size in range(1, len(items)) for subset in combinations(items, size))
        return list(next((subset for subset in subsets if clash(subset)), items))
    kept = list(items)
    for item in items:
        rest = [each for each in kept if each is not item]
        kept = rest if clash(rest) else kept
    return smallest_conflict(kept, clash) if len(kept) <= _FEW else kept
