"""The bound on the certainty equivalent: a concave objective lies below its tangent."""

import numpy as np

from lpdesign.arrays import weighted
from lpdesign.contracts.checks import excess_of
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError, SolverError
from lpdesign.solvers.joint.indemnity_step import first_order_gain, solve_near
from lpdesign.solvers.joint.payment_gains import gain_along_limits
from lpdesign.solvers.joint.treaty_step import TreatyOptimum
from lpdesign.solvers.one_loss.problem import ContractProblem

# A treaty within this share of the sum from a limit is on it.
_ON_LIMIT = 1e-12


def tangent_bound(now: TreatyOptimum, insurance: ContractProblem, lower: Contract, upper: Contract) -> float:
    """No pair with its treaty between `lower` and `upper` has a greater certainty equivalent."""
    position = now.position
    by_treaty = _most_by_treaty(now, lower, upper)
    by_insurance = _most_by_insurance(now, insurance, lower, upper)
    level = position.level + position.mean_slope * (max(by_treaty, 0.0) + max(by_insurance, 0.0))
    return position.market.utility.wealth_with_level(level, position.origin) if np.isfinite(level) else np.inf


def _most_by_treaty(now: TreatyOptimum, lower: Contract, upper: Contract) -> float:
    """What the Lagrangian's tangent gains, in money, as each sum's cession goes to its better limit."""
    position = now.position
    keeping, sums = now.keeping_gain(position.sums), position.sums.clip(min=0)
    room = np.abs(position.treaty(sums) - np.where(keeping > 0, lower(sums), upper(sums)))
    gain = float(weighted(position.weights * (room > _ON_LIMIT * sums), np.abs(keeping) * room).sum())
    return gain - sum(multiplier * position.number(excess_of(row)) for row, multiplier in now.multipliers.items())


def _most_by_insurance(now: TreatyOptimum, insurance: ContractProblem, lower: Contract, upper: Contract) -> float:
    """What it gains under the best indemnity."""
    market, old = now.position.market, now.position.book.insurance
    # The gain tends to zero, so the constant gives the solver's relative gap something to be relative to.
    objective = market.loss.scale - first_order_gain(gain_along_limits(now, lower, upper), old)
    try:
        least = solve_near(insurance, objective, old).bound
    except (SolverError, InputError):
        # The tangent can be unbounded, and the pair is then reported without a bound.
        return np.inf
    return market.insureds * (market.loss.scale - least)
