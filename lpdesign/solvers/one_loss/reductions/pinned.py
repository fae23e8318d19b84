"""Problems that leave nothing to choose: an equality fixes the cover, the budget is zero, or there is never a loss."""

import numpy as np

from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import COVER
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules


def only_contract(problem: ContractProblem, rules: Rules) -> Contract | None:
    """The one contract that needs a check, if there is no other choice to make."""
    if problem.ranges or problem.raw:
        return None
    if problem.loss.top == 0 and problem.judge(NO_COVER).is_admissible:
        return NO_COVER
    return rules.only_contract


def checked_only(problem: ContractProblem, contract: Contract) -> Solution[Contract]:
    """That contract as the optimum, if it meets the other constraints."""
    only = problem.judge(contract)
    if only.objective == np.inf:
        raise SolverError("The objective has no finite value for the one contract that the constraints allow.")
    if not only.is_admissible:
        raise InfeasibleError(breach=only.breach)
    return Solution(only, only.objective, "a check of the one contract allowed")


def is_zero_budget(row: Row) -> bool:
    """Whether the row allows no cover at all. Its multiplier would be infinite."""
    constant, terms = summands(row.excess)
    return constant == 0 and terms.keys() == {mean(COVER)} and (row.equal or terms[mean(COVER)] > 0)
