"""The maximum of a smooth likelihood, with the standard errors that its curvature gives.

A simplex search on a condensed sample comes near, and Newton's method on every amount finishes. Only a point at which
Newton's method settles, and from which the likelihood falls in every direction, counts as a maximum. So a likelihood
that rises for ever towards another family's law, as a Lomax law's does towards the exponential, has none.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array
from lpdesign.losses.fitting.families import LawFamily, Role
from lpdesign.losses.loss import Loss
from lpdesign.losses.samples import condensed

_CONDENSED_TO = 600
# The simplex starts this wide, and ends when Newton's method is sure to take over. Parameters are in logarithms.
_FIRST_SIMPLEX, _LAST_SIMPLEX = 0.3, 1e-3
# With differences over this step, rounding and truncation each put about 1e-8 into a second derivative.
_STEP = 3e-4
# A flatter likelihood, per observation, cannot be told from one that is still rising.
_LEAST_CURVATURE = 1e-6
# Newton's error is about the square of its last move. Two small moves running are asked, so the second has good steps.
_SETTLED, _MOST_NEWTON_STEPS = 1e-4, 12


@dataclass(frozen=True, eq=False)
class CensoredSample:
    """Sorted positive amounts with their shares of the weight, less the share that is only known to reach `cap`.

    Nothing below `floor` could be seen. `size` is the number of observations of equal weight that they are worth.
    """

    amounts: Array
    shares: Array
    size: float
    floor: float
    cap: float
    capped_share: float

    def in_units_of(self, unit: float) -> "CensoredSample":
        """The same evidence in another unit of money."""
        return replace(self, amounts=self.amounts / unit, floor=self.floor / unit, cap=self.cap / unit)

    def condensed(self) -> "CensoredSample":
        """Much the same evidence in a few hundred amounts, of which the largest are exact."""
        if len(self.amounts) <= _CONDENSED_TO:
            return self
        pooled = condensed(Loss("", self.amounts, self.shares), _CONDENSED_TO)
        return replace(self, amounts=pooled.values, shares=pooled.probabilities)

    def mean_loglik(self, family: LawFamily, parameters: Array) -> float:
        """The log-likelihood per observation, or minus infinity if the law cannot have given these amounts."""
        total = self.shares @ family.log_density(self.amounts, *parameters)
        if self.capped_share:
            total += self.capped_share * family.log_survival(np.array(self.cap), *parameters)
        if self.floor:
            total -= family.log_survival(np.array(self.floor), *parameters)
        return float(total) if np.isfinite(total) else -np.inf


@np.errstate(all="ignore")
def most_likely(family: LawFamily, evidence: CensoredSample) -> tuple[Array, Array, float] | None:
    """The parameters, their standard errors and the log-likelihood, or None if that has no maximum."""
    logs = np.log(evidence.amounts)
    centre = np.average(logs, weights=evidence.shares)
    spread = np.sqrt(np.average((logs - centre) ** 2, weights=evidence.shares))
    roles = np.array(list(family.roles.values()))
    is_positive = (roles == Role.SHAPE) | (roles == Role.SCALE)

    def parameters_at(point: Array) -> Array:
        return np.where(is_positive, np.exp(point), point)

    def cost_on(seen: CensoredSample) -> Callable[[Array], float]:
        return lambda point: -seen.mean_loglik(family, parameters_at(point))

    scaled = evidence.in_units_of(np.exp(centre))
    rough_cost = cost_on(scaled.condensed())
    starts = [np.where(is_positive, np.log(start), start) for start in family.starts(spread)]
    nearest = min((_simplex_search(rough_cost, start) for start in starts), key=rough_cost)
    settled = _newton(cost_on(scaled), nearest)
    if settled is None:
        return None
    point, hessian = settled
    parameters = parameters_at(point + centre * ((roles == Role.SCALE) | (roles == Role.LOG_SCALE)))
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)) / evidence.size) * np.where(is_positive, parameters, 1)
    return parameters, errors, evidence.size * evidence.mean_loglik(family, parameters)


def _simplex_search(cost: Callable[[Array], float], start: Array) -> Array:
    simplex = np.vstack([start, start + _FIRST_SIMPLEX * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": _LAST_SIMPLEX, "fatol": _LAST_SIMPLEX**2}
    return optimize.minimize(cost, start, method="Nelder-Mead", options=options).x


def _newton(cost: Callable[[Array], float], point: Array) -> tuple[Array, Array] | None:
    """The strict local minimum near a point, and the Hessian there, if there is one.

    A narrow law, or one that ends just past the largest amount, makes the cost very steep one way. So differences are
    taken along the axes of the last Hessian, over steps that shrink with its curvature.
    """
    steps, last_move = _STEP * np.eye(len(point)), np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        gradient, hessian = _derivatives(cost, point, steps)
        if not np.isfinite(hessian).all():
            steps = steps / 4  # a step left the range in which the law can give these amounts
            continue
        curvatures, axes = np.linalg.eigh(hessian)
        steps = _STEP * (axes / np.sqrt(np.maximum(curvatures, 1))).T
        if curvatures[0] < _LEAST_CURVATURE:
            continue  # with steps that suit it better, it may yet prove to be curved
        move = np.linalg.solve(hessian, gradient)
        point = point - move
        if max(last_move, np.abs(move).max()) < _SETTLED:
            return point, hessian
        last_move = np.abs(move).max()
    return None


def _derivatives(cost: Callable[[Array], float], point: Array, steps: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian, by central differences over the rows of `steps`."""
    here = cost(point)
    ahead = np.array([cost(point + step) for step in steps])
    behind = np.array([cost(point - step) for step in steps])
    second = np.diag(ahead + behind - 2 * here)
    for i, j in combinations(range(len(point)), 2):
        along_both = cost(point + steps[i] + steps[j]) + cost(point - steps[i] - steps[j]) - 2 * here
        second[i, j] = second[j, i] = (along_both - second[i, i] - second[j, j]) / 2
    inverse = np.linalg.inv(steps)
    return inverse @ (ahead - behind) / 2, inverse @ second @ inverse.T
