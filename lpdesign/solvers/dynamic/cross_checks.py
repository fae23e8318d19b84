"""The two LPs of ruin on a lattice. HiGHS solves them, to check what marching found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.extrapolation import RAREST_RUIN
from lpdesign.contracts.surplus import Course, middles_of, state_rates
from lpdesign.errors import SolverError
from lpdesign.solvers.backends.direct import DenseSolver
from lpdesign.solvers.dynamic.marching import Marcher
from lpdesign.solvers.dynamic.spending import Cap, Mixture

# An LP and marching agree if they differ by no more than this share: half of what an optimal result may be off by.
_AGREES_WITHIN = 5e-5
# A row that was left out joins the LP if it is broken by this share, which is above what marching counts as a tie.
_BROKEN_BY = 1e-7
_MOST_PRICINGS = 4
# Points along each axis for pricing, by the number of free axes. They fall between those that marching tried.
_PRICED_POINTS = {0: 1, 1: 68, 2: 12}
# Slopes below the first have underflowed, and those below the second have lost their digits.
_LEAST_SLOPE = 1e-280
_LEAST_PRICED_SLOPE = 1e-250
# No slope is sought above this multiple of its marched value. To reach it is disagreement enough.
_CEILING = 2.0
# Terms below this share of their row are held at their marched values.
_NEGLIGIBLE = 1e-9
# A mixture spends the cap exactly, so the cap is eased by this share to leave room for rounding.
_CAP_EASED_BY = 1e-9


@dataclass(frozen=True)
class CrossCheck:
    """The relative `difference` between an LP's optimum and the marched one, or None if the LP was not solved."""

    name: str
    difference: float | None

    @property
    def was_run(self) -> bool:
        """Whether the LP was solved."""
        return self.difference is not None

    @property
    def outcome(self) -> str:
        """What the check showed, as a phrase to follow the name of the method."""
        if self.difference is None:
            return f"not checked, as the {self.name} could not be solved"
        if self.difference > _AGREES_WITHIN:
            return f"from which the {self.name} differs by {self.difference:.1e}"
        return f"checked by the {self.name}"

    @property
    def warnings(self) -> list[str]:
        """What the user must be told, unless the check was run and agrees."""
        if self.difference is None:
            return [
                f"The {self.name}, which checks that no policy is better, could not be solved. "
                "The chances of ruin hold for the policy given, but it is not shown to be the best."
            ]
        if self.difference > _AGREES_WITHIN:
            return [
                f"The {self.name} disagrees with marching by {self.difference:.1e}, relative, so the best policy "
                "may differ from this one by as much. The error includes this."
            ]
        return []


def cross_check(marcher: Marcher, marched: Mixture, surplus: Array, cap: Cap | None) -> CrossCheck:
    """Solve the same lattice as an LP: the Bellman LP, or under a cap the occupation LP."""
    name = "Bellman LP" if cap is None else "occupation LP"
    try:
        if cap is None:
            ruin = marched.ruin(surplus)
            ratios = (bellman_optimum(marcher, marched.courses[0]).ruin(surplus) / ruin)[ruin > RAREST_RUIN]
        else:
            survival = 1 - marched.ruin(np.array([cap.from_surplus]))
            ratios = occupation_optimum(marcher, marched.courses, cap) / survival
    except SolverError:
        # A solver's failure says nothing of the marched answer, which is reported as unchecked.
        return CrossCheck(name, None)
    return CrossCheck(name, float(np.abs(ratios - 1).max(initial=0.0)))


def bellman_optimum(marcher: Marcher, seed: Course) -> Course:
    """Maximise the rise of f, with a row for every state and setting: up * slope <= ruin + down @ slopes below.

    Only the seed's rows are given at first. Then every row left out is priced, and those that are broken join. Each
    slope is measured in units of the seed's, so that the tail keeps its digits.
    """
    business, edges = marcher.business, seed.edges
    units = np.maximum(np.append(seed.slopes, seed.tail), _LEAST_SLOPE)

    def row_of(state: int, setting: Array) -> tuple[Array, float]:
        rates = state_rates(business, setting[None], edges, state)
        own = rates.up[0] * units[state]
        factors = np.zeros(len(units))
        factors[:state] = -rates.down[0] * units[:state] / own
        factors[state] = 1.0
        return factors, rates.ruin[0] / own

    rows = [row_of(state, setting) for state, setting in enumerate(seed.settings)]
    for _ in range(_MOST_PRICINGS):
        factors, sides = map(np.array, zip(*rows, strict=True))
        slopes = units * greatest_solution(factors, sides)
        broken = _broken_rows(marcher, edges, slopes)
        if not broken:
            break
        rows += [row_of(state, setting) for state, setting in broken]
    return Course(edges, seed.settings, slopes[:-1], float(slopes[-1]))


def greatest_solution(factors: Array, sides: Array) -> Array:
    """The greatest v with factors @ v <= sides, where each row has one positive factor and v is expected near 1.

    As it stands this LP is well conditioned, but HiGHS fails on it at the whim of rounding: factors near zero mislead
    its scaling, and it then loses its way in search of a first dual feasible basis. So those factors are moved to the
    right-hand side, and the unknown is v's shortfall from a ceiling. The first basis is then dual feasible, and every
    pivot is a row's positive factor.
    """
    kept = np.where(np.abs(factors) < _NEGLIGIBLE, 0.0, factors)
    sides = sides - (factors - kept).sum(axis=1)
    least = _CEILING * kept.sum(axis=1) - sides
    shortfalls, _ = DenseSolver().solve(np.ones(kept.shape[1]), kept, least, np.full(len(least), np.inf))
    return _CEILING - shortfalls


def _broken_rows(marcher: Marcher, edges: Array, slopes: Array) -> list[tuple[int, Array]]:
    """The states in which some setting gives a lower slope, each with the best such setting."""
    broken = []
    for state, surplus in enumerate(np.append(middles_of(edges), edges[-1])):
        if slopes[state] < _LEAST_PRICED_SLOPE:
            continue
        allowed = marcher.range_at(surplus)
        settings = allowed.settings(allowed.grid(_PRICED_POINTS[allowed.dimensions]))
        offered = state_rates(marcher.business, settings, edges, state).slope(slopes[:state])
        if offered.min() < slopes[state] * (1 - _BROKEN_BY):
            broken.append((state, settings[offered.argmin()]))
    return broken


def occupation_optimum(marcher: Marcher, courses: Sequence[Course], cap: Cap) -> float:
    """The greatest chance of survival p over the expected times spent in each state under each course's setting.

    The flow up through each edge, less the flow down, is p, less 1 below the start. The flow into ruin is 1 - p, and
    the spending is at most the cap.
    """
    edges = courses[0].edges
    states = len(edges)
    widths = np.append(np.diff(edges), 1.0)
    money = cap.at_most or 1.0
    columns = []
    for state in range(states):
        settings = np.unique([course.settings[state] for course in courses], axis=0)
        rates = state_rates(marcher.business, settings, edges, state)
        flows = np.zeros((len(settings), states))
        flows[:, :state] = -rates.down / widths[:state]
        flows[:, state] = rates.up / widths[state]
        # Each time is measured by the flow up that it brings.
        columns.append(np.column_stack([flows, rates.ruin, rates.spend / money]) / flows[:, [state]])
    survival = np.concatenate([-np.ones(states), [1.0, 0.0]])
    matrix = np.vstack([*columns, survival]).T

    balances = np.append(np.where(edges < cap.from_surplus, -1.0, 0.0), 1.0)
    lower = np.append(balances, -np.inf)
    upper = np.append(balances, cap.at_most / money * (1 + _CAP_EASED_BY))
    costs = np.append(np.zeros(matrix.shape[1] - 1), -1.0)
    solution, _ = DenseSolver().solve(costs, matrix, lower, upper)
    return float(solution[-1])
