"""Whether convex constraints can be met at all: a proof that they cannot, or a mesh on which they can."""

from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import MET_WITHIN
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, InputError, SolverError
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import scalar
from lpdesign.formulas.signs import magnitude
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.convex.assembly import ConvexForm
from lpdesign.solvers.convex.mesh import Mesh, added
from lpdesign.solvers.convex.refinement import ConvexMethod
from lpdesign.solvers.statement.constraints import Row, Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Problem

_BREACH = scalar("the worst breach")


def scale_of(row: Row, problem: Problem) -> float:
    """The size of a row's fixed side, or else of its terms under a 50% quota share."""
    valuation = Valuation(problem.loss, Contract.line(0.5), {name: ends[1] for name, ends in problem.ranges.items()})
    constant, terms = summands(row.excess + magnitude(row.excess))
    try:
        point = valuation.at(np.array([problem.loss.scale]))
        sizes = {term: float(np.abs(factor * point(term)).max()) for term, factor in terms.items()}
    except InputError:
        return abs(constant) or 1.0
    finite = {term: size for term, size in sizes.items() if np.isfinite(size)}
    return abs(constant) + sum(size for term, size in finite.items() if term.is_fixed) or sum(finite.values()) or 1.0


def check_limits(rules: Rules) -> None:
    """Raise if no payments within the limits can be joined by the slopes allowed."""
    x = np.append(0.0, rules.loss.nodes(rules.corners).x)
    if not rules.limits:
        x = np.union1d(x[:: len(x) // 2000 + 1], x[-1:])
    x = x[np.diff(x, prepend=-1) > 0]
    low, high = rules.corridor(x[1:])
    slow, fast = rules.slope_range((x[1:] + x[:-1]) / 2)
    low, high = np.append(0.0, low), np.append(0.0, high)
    # A slope that is forced up carries each lower limit to larger losses, and one that is capped each upper limit.
    for sign, limit, slopes in ((1.0, low, slow), (-1.0, high, fast)):
        if np.isfinite(slopes).all():
            carried = np.append(0.0, np.cumsum(slopes * np.diff(x)))
            limit[:] = carried + sign * np.maximum.accumulate(sign * (limit - carried))
    room = MET_WITHIN * np.maximum(np.abs(low), np.abs(high)) + 1e-13 * x
    paid_on_nothing = rules.loss.bottom == 0 and rules.loss.has_atom(x[:1])[0] and np.ptp(rules.corridor(x[:1])) > 0
    if np.any(low > high + room) or np.any(slow > fast + MET_WITHIN) or paid_on_nothing:
        raise InfeasibleError


def feasible_knots(form: ConvexForm) -> Array:
    """Knots on which the rows can be met, found by minimising their worst breach. It may set the form's allowances."""
    problem, rules = form.problem, form.rules
    scales = {row: scale_of(row, problem) for row, _ in form.rows}
    ranges = Ranges(rules, problem.ranges)
    for row in (row for row in rules.rows if row.excess.per_loss):
        # Far in the tail a breach can grow without end, which no matrix form would measure.
        if np.any(ranges.pointwise(row.excess)[0] > scale_of(row, problem) + 1e-9 * ranges.losses):
            raise InfeasibleError
    soft = {row.source for row in rules.rows}
    eased = [side.excess <= scale * _BREACH for row, scale in scales.items() for side in row.sides()]
    elastic = replace(
        problem,
        objective=_BREACH,
        conditions=(*(part for part in problem.parts if part not in soft), *eased),
        ranges={**problem.ranges, _BREACH.value: (-1e-3, 1e4)},
    )
    knots = NO_POINTS
    for _ in range(4):
        method = ConvexMethod(ConvexForm(elastic, Rules(elastic)), knots)
        try:
            method.run(until=lambda m=method: m.bound > MET_WITHIN or m.rounds[-1].step.value < -1e-9)  # type: ignore[misc]
            break
        except NoFeasiblePointError:
            # Straight limits are held exactly, so only chords of curved ones can be to blame.
            if not rules.has_curved_limit:
                raise InfeasibleError from None
            mesh = Mesh(problem.loss, method.knots)
            knots = added(problem.loss, method.knots, mesh.split(mesh.filled, np.full(len(mesh.filled), 3)))
    else:
        raise SolverError("No straight segments fit between the curved limits on the cover. Leave more room there.")
    least = method.rounds[-1].step.value
    if method.bound > MET_WITHIN or (problem.raw and method.rounds[-1].step.bound > 1e-5):
        raise InfeasibleError(breach=max(least, MET_WITHIN))
    if least > -1e-9:
        form.allowances = {row: (max(least, 0.0) + 2e-9) * scale for row, scale in scales.items() if not row.equal}
    return method.knots
