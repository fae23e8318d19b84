"""Why a problem has no answer: a term that is never finite, or constraints that conflict."""

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.summaries import summaries_within
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules

# Contracts are tried with retentions at these multiples of a typical loss.
_RETENTIONS = np.array([0.25, 1, 4])
_INFINITE = "infinite"


def _extremes(problem: ContractProblem, rules: Rules) -> list[Contract]:
    """Contracts that between them keep least, cede least, and share the tail in every usual way."""
    low, high = np.clip(rules.extreme_slopes, 0, 1).tolist()
    retentions = problem.loss.scale * _RETENTIONS
    quota_shares = [Contract.line(share) for share in (low, high, (low + high) / 2)]
    change_losses = [Contract.of_lines([0, at], [0, (low - high) * at], [low, high]) for at in retentions]
    return [contract.between(*rules.envelopes) for contract in quota_shares + change_losses]


def _suspects(problem: ContractProblem, rules: Rules) -> list[Expr]:
    """The terms that must have a value, the smaller ones first: summaries, the objective, and the sides of rows."""
    summaries = summaries_within(problem.objective, *(row.excess for row in rules.rows))
    sides = [side for row in rules.rows for side in row.source.args]
    amounts = [side for side in sides if not (side.per_loss or side.is_condition)]
    return [*summaries, problem.objective, *amounts]


def explain_failure(problem: ContractProblem, rules: Rules) -> None:
    """Raise if a term, or the objective as a whole, is infinite or undefined whatever is ceded."""
    valuations = [Valuation(problem.loss, contract, problem.middle) for contract in _extremes(problem, rules)]
    for term in _suspects(problem, rules):
        faults = [_fault(term, valuation) for valuation in valuations]
        if term.is_number or not all(faults):
            continue
        if _INFINITE in faults:
            raise InputError(
                f"'{term}' is infinite for every admissible contract, because the tail of {problem.loss} is too "
                "heavy. Let the contract take more of the tail, cap the amount with min(..., limit), or use a "
                "measure that is finite, such as value_at_risk."
            )
        raise UndefinedError(f"{faults[0]} No admissible contract that was tried avoids this in '{term}'.")


def _fault(term: Expr, valuation: Valuation) -> str:
    """Why the term has no finite value. It is empty if it has one."""
    try:
        value = valuation.number(term)
    except UndefinedError as error:
        return str(error)
    return "" if np.isfinite(value) else _INFINITE
