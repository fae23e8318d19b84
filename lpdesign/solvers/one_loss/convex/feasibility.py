"""Whether convex constraints can be met at all: a proof that they cannot, or a mesh on which they can.

Each row is eased by its own scale times one scalar, the worst breach, and the convex method minimises that. A bound
above the checks' tolerance proves that no contract meets the rows.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, InputError, SolverError
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.formulas.signs import magnitude
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import SAME_LOSS, Mesh, added
from lpdesign.solvers.one_loss.convex.refinement import ConvexMethod
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import MET_WITHIN

_BREACH = scalar("the worst breach")
# A little room is all that is sought, and a row that is off by more than this multiple of its scale is hopeless.
_BREACH_RANGE = (-1e-3, 1e4)
# Room of this share of a row's scale is more than a solver's rounding, and far less than the checks' tolerance.
_ROOM = 1e-9
# Under constraints in cvxpy there is only the mesh's own bound, which a finer mesh could lower by about this much.
_MESH_ERROR = 1e-5
# How often every cell is cut in three, to find chords that fit between curved limits.
_MOST_MESHES = 4
# Slope limits alone are checked at no more than about so many losses.
_MOST_LOSSES = 2000


def scale_of(row: Row, problem: ContractProblem) -> float:
    """The size of a row's fixed side, or else of its terms under a 50% quota share."""
    valuation = Valuation(problem.loss, Contract.line(0.5), {name: ends[1] for name, ends in problem.ranges.items()})
    constant, terms = summands(row.excess + magnitude(row.excess))
    try:
        point = valuation.at(np.array([problem.loss.scale]))
        sizes = {term: float(np.abs(factor * point(term)).max()) for term, factor in terms.items()}
    except InputError:  # a term that is undefined for this one contract says nothing of the row's size
        return abs(constant) or 1.0
    finite = {term: size for term, size in sizes.items() if np.isfinite(size)}
    fixed_side = abs(constant) + sum(size for term, size in finite.items() if term.is_fixed)
    return fixed_side or sum(finite.values()) or 1.0


def check_limits(rules: Rules) -> None:
    """Raise if no payments within the limits can be joined by the slopes allowed."""
    loss = rules.loss
    x = np.append(0.0, loss.nodes(rules.corners).x)
    if not rules.limits:
        x = np.union1d(x[:: len(x) // _MOST_LOSSES + 1], x[-1:])
    x = x[np.diff(x, prepend=-1) > 0]
    floor, cap = (np.append(0.0, limit) for limit in rules.corridor(x[1:]))
    low_slope, high_slope = rules.slope_range((x[1:] + x[:-1]) / 2)
    floor, cap = _carried_up(floor, low_slope, x), -_carried_up(-cap, -high_slope, x)
    rounding = MET_WITHIN * np.maximum(np.abs(floor), np.abs(cap)) + SAME_LOSS * x
    pays_on_nothing = loss.bottom == 0 and loss.has_atom(x[:1])[0] and np.ptp(rules.corridor(x[:1])) > 0
    if np.any(floor > cap + rounding) or np.any(low_slope > high_slope + MET_WITHIN) or pays_on_nothing:
        raise InfeasibleError


def _carried_up(floor: Array, least_slopes: Array, x: Array) -> Array:
    """The least payments that are above the floor, and rise from each loss to the next by at least these slopes."""
    if not np.isfinite(least_slopes).all():
        return floor
    climb = np.append(0.0, np.cumsum(least_slopes * np.diff(x)))
    return climb + np.maximum.accumulate(floor - climb)


def feasible_knots(form: ConvexForm) -> Array:
    """Knots on which the rows can be met. If they can only just be met, the form is given allowances."""
    problem = form.problem
    _check_growth(form)
    # The rows that define a summary's own threshold are not eased, and come back with the summary.
    stated = form.rules.row_sources
    scales = {row: scale_of(row, problem) for row, _ in form.rows if row.source in stated}
    sides = [(side.excess, scale) for row, scale in scales.items() for side in row.sides()]
    eased = [excess <= scale * _BREACH for excess, scale in sides]
    method = _least_breach(_within_limits(form, _BREACH, eased))
    if not method.rounds[-1].shape.is_admissible:
        # The solver's point does not hold on the true loss, as when a row's factors dwarf its scale and hide the
        # breach. As an objective, a row has no need of a scale.
        for excess, scale in sides:
            if not excess.per_loss:
                _least_breach(_within_limits(form, excess / scale, []))
    least = method.rounds[-1].step.value
    if least > -_ROOM:
        room = max(least, 0.0) + 2 * _ROOM
        form.allowances = {row: room * scale for row, scale in scales.items() if not row.equal}
    return method.knots


def _check_growth(form: ConvexForm) -> None:
    """Raise if a per-loss row is far from met at some loss. In the tail no matrix form could measure that breach."""
    ranges = Ranges(form.rules, form.problem.ranges)
    for row in (row for row in form.rules.rows if row.excess.per_loss):
        least = ranges.pointwise(row.excess)[0]
        if np.any(least > scale_of(row, form.problem) + _ROOM * ranges.losses):
            raise InfeasibleError


def _within_limits(form: ConvexForm, breach: Expr, rows: list[Expr]) -> ContractProblem:
    """The problem of the least breach, with the limits on payments and slopes, and these rows in place of its own."""
    problem, sources = form.problem, form.rules.row_sources
    limits = [part for part in problem.parts if part not in sources]
    ranges = {**problem.ranges, _BREACH.value: _BREACH_RANGE} if breach is _BREACH else problem.ranges
    return replace(problem, objective=breach, conditions=(*limits, *rows), ranges=ranges)


def _least_breach(problem: ContractProblem) -> ConvexMethod:
    """The method once it has found some room, or the least breach. Raises if that is proven to be too large."""
    form, knots = ConvexForm(problem, Rules(problem)), NO_POINTS
    for _ in range(_MOST_MESHES):
        method = ConvexMethod(form, knots)
        try:
            method.run(until=partial(_is_decided, method))
        except NoFeasiblePointError:
            # Straight limits are held exactly, so only chords of curved ones can be to blame.
            if not form.rules.has_curved_limit:
                raise InfeasibleError from None
            mesh = Mesh(problem.loss, method.knots)
            knots = added(problem.loss, method.knots, mesh.split(mesh.filled, 3))
            continue
        step = method.rounds[-1].step
        if method.bound > MET_WITHIN or (problem.raw and step.bound > _MESH_ERROR):
            raise InfeasibleError(breach=max(step.value, MET_WITHIN))
        return method
    raise SolverError("No straight segments fit between the curved limits on the cover. Leave more room there.")


def _is_decided(method: ConvexMethod) -> bool:
    return method.bound > MET_WITHIN or method.rounds[-1].step.value < -_ROOM
