"""Where the next knots go: into the cells where the gap arises, and around the contract's breakpoints."""

from collections.abc import Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.curves import misses
from lpdesign.formulas.algebra import straight
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.one_loss.convex.assembly import Step
from lpdesign.solvers.one_loss.convex.dual_bound import Certificate
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import FEW_BREAKPOINTS, Mesh
from lpdesign.solvers.one_loss.convex.reading import StepReading
from lpdesign.solvers.one_loss.convex.stopping import AIM, Progress, is_slow

# A chord may miss its curve by this share of the payment, which a reader of the contract would not notice.
_CHORD_MISS = 2e-4
# Nobody reads the contract in cells that are less likely than this.
_UNREAD = 1e-9
# The cells that are cut hold this share of the gap between them (Dörfler's marking).
_BULK_OF_CURVE, _BULK_OF_STRAIGHT = 0.99, 0.9
# A straight contract's gap lies at a breakpoint or two, unless a round fails to gain a digit.
_USUAL_CUTS, _MOST_CUTS, _ONE_DIGIT = 2, 60, 0.1
# How near to a breakpoint its neighbouring knots may come, as a share of the loss. The simplex method resolves far
# narrower cells than an interior-point method does, for which those between are a last resort.
_NEAREST_BY_SIMPLEX, _NEAREST_ON_KINK, _NEAREST_BY_INTERIOR_POINT = 1e-8, 1e-7, 1e-4
# A breach between nodes goes with the square of their distance, so cutting its cell into so many gains two digits.
_PIECES_AT_BREACH = 10


def roughness(step: Step) -> Array:
    """In each cell but the last, the miss of a curve by its chord, over what is allowed."""
    mesh, knots = step.mesh, step.contract.starts[1:]
    allowed = _CHORD_MISS * np.maximum(np.abs(step.contract.split(knots)[0]), mesh.loss.scale)
    can_be_cut = np.diff(mesh.starts)[: len(knots)] > 2
    is_read = mesh.mass[: len(knots)] > _UNREAD
    return np.where(can_be_cut & is_read, misses(step.contract) / allowed, 0.0)


def next_knots(
    form: ConvexForm, step: Step, reading: StepReading, certificate: Certificate, history: Sequence[Progress]
) -> Array:
    """The knots to add after the last round of the history, in which the step was read like this."""
    mesh, now, contract = step.mesh, history[-1], reading.shape.design
    is_lagging = is_slow(history, rounds=1, shrinkage=_ONE_DIGIT)
    knots = [certificate.candidate_knots, _everywhere(form, mesh, history), _at_breaches(form, step)]

    breakpoints = contract.breakpoints
    if reading.is_curved:
        knots.append(_along_curve(step, certificate.gaps, AIM * form.problem.yardstick(reading.shape)))
        breakpoints = breakpoints[contract.jumps[1:] != 0]
    elif now.gap > AIM:
        cells = _bulk(certificate.gaps, _BULK_OF_STRAIGHT)
        knots.append(mesh.split(cells[: _MOST_CUTS if is_lagging else _USUAL_CUTS], 4))

    # On a kink of the formulas a breakpoint sticks to a knot, and the multipliers are off by the next cell's width.
    nearest = _NEAREST_ON_KINK if is_lagging and form.has_kinks else _NEAREST_BY_INTERIOR_POINT
    if now.gap > AIM:
        knots.append(mesh.around(certificate.kinks, nearest))
    if form.is_linear or mesh.loss.density is None:
        nearest = _NEAREST_BY_SIMPLEX
    return np.concatenate([*knots, mesh.around(breakpoints, nearest)])


def _at_breaches(form: ConvexForm, step: Step) -> Array:
    """Knots where the step breaks a row for each loss between the nodes that hold it: the exchange method."""
    mesh, knots = step.mesh, [NO_POINTS]
    valuation = Valuation(mesh.loss, step.contract, form.problem.completed(step.scalars))
    for row in form.rules.rows:
        if row.excess.per_loss and not straight(row.excess):
            peaks = valuation.peaks(row.excess, mesh.fine.x)
            broken = peaks[valuation.at(peaks)(row.excess) > 0]
            if len(broken) <= FEW_BREAKPOINTS:
                knots += [broken, mesh.split(mesh.cell_of(broken), _PIECES_AT_BREACH)]
    return np.concatenate(knots)


def _bulk(gaps: Array, share: float) -> Array:
    """The fewest cells that hold this share of the gap, the worst first."""
    order = np.argsort(-gaps)
    return order[: np.searchsorted(np.cumsum(gaps[order]), share * gaps.sum()) + 1]


def _along_curve(step: Step, gaps: Array, aim: float) -> Array:
    """Knots in the rough cells, and in those with more than an even part of the gap that is aimed at."""
    even_part = aim / step.mesh.count
    cells = _bulk(gaps, _BULK_OF_CURVE)
    cells = np.union1d(cells[gaps[cells] > even_part], np.flatnonzero(roughness(step) > 1))
    # A chord's gap goes with the fourth power of its width.
    pieces = np.clip((gaps[cells] / even_part) ** 0.25, 2, 4).astype(int)
    return step.mesh.split(cells, pieces)


def _everywhere(form: ConvexForm, mesh: Mesh, history: Sequence[Progress]) -> Array:
    """Knots that halve every cell, where no certificate can say which cells are at fault."""
    # A bound under constraints in cvxpy is that of the mesh, and is believed only if it survives halving.
    is_untested = bool(form.problem.raw) and len(history) < 3
    is_lost = history[-1].gap == np.inf and len(history) in (3, 5)
    return mesh.split(mesh.filled, 2) if is_untested or is_lost else NO_POINTS
