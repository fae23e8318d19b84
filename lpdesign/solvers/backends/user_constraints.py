"""Constraints that users write in cvxpy, for what formulas cannot say: calling them, and checking a contract."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError, LpDesignError, SolverError
from lpdesign.formulas.valuation import Payment
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.backends.solving import optimum_of
from lpdesign.solvers.one_loss.problem import RawConstraint

if TYPE_CHECKING:
    import cvxpy as cp

# Where both sides of a constraint are near zero, a breach is measured against this share of the size of its terms.
_NEAR_ZERO = 1e-5


def hold_raw(
    matrix_form: MatrixForm, functions: Sequence[RawConstraint], cover: Affine, nodes: Nodes, likely: Array
) -> None:
    """Add the functions' constraints on the payments `cover` at the nodes, scaled for payments like `likely`."""
    from lpdesign.solvers.backends.rescaling import Rescaling

    variable, constraints = _stated(functions, nodes)
    with np.errstate(all="ignore"):
        rescaling = Rescaling(constraints, variable, _payment_sizes(likely, nodes))
    matrix_form.extras.append(lambda to_cvxpy: rescaling.constraints(to_cvxpy(cover)))


def raw_breach(functions: Sequence[RawConstraint], contract: Payment, nodes: Nodes) -> float:
    """The worst breach by the contract at these nodes, as a share of the size of the constraint's sides."""
    from lpdesign.solvers.backends.rescaling import Rescaling

    payments = contract.split(nodes.x)[0]
    variable, constraints = _stated(functions, nodes)
    if any(other is not variable for each in constraints for other in each.variables()):
        return _distance(functions, payments, nodes)
    variable.save_value(payments)
    worst = 0.0
    with np.errstate(all="ignore"):
        rescaling = Rescaling(constraints, variable, _payment_sizes(payments, nodes))
        for constraint in constraints:
            excess = np.asarray(constraint.violation())
            sides = [np.abs(side.value) + _NEAR_ZERO * rescaling.sizes(side) for side in constraint.args]
            size = sum(side if side.shape == excess.shape else np.max(side) for side in sides)
            # A constraint that has no value, as under the root of a negative number, is not met.
            shares = np.nan_to_num(np.where(excess == 0, 0.0, excess / size), nan=np.inf, posinf=np.inf)
            worst = max(worst, float(shares.max(initial=0.0)))
    return worst


def _distance(functions: Sequence[RawConstraint], payments: Array, nodes: Nodes) -> float:
    """Where the functions have variables of their own: how far the payments are from any that they allow."""
    sizes = np.abs(payments) + (nodes.weights @ np.abs(payments) or _NEAR_ZERO * _typical_loss(nodes))
    matrix_form = MatrixForm()
    moves = matrix_form.variables(np.ones(len(payments)))
    matrix_form.objective = matrix_form.variables(1.0)
    matrix_form.hold(moves - matrix_form.objective)
    matrix_form.hold(-moves - matrix_form.objective)
    hold_raw(matrix_form, functions, moves * sizes + payments, nodes, payments)
    try:
        optimum = optimum_of(matrix_form)
    except SolverError:  # no allowed payments were found, so these are not known to be near any
        return np.inf
    return max(optimum.value, 0.0) if optimum.bound > -np.inf else np.inf


def _typical_loss(nodes: Nodes) -> float:
    """The median of the losses above zero."""
    reached = np.cumsum(nodes.weights * (nodes.x > 0))
    return float(nodes.x[np.searchsorted(reached, reached[-1] / 2)]) or 1.0


def _payment_sizes(payments: Array, nodes: Nodes) -> Array:
    return np.abs(payments) + _typical_loss(nodes)


def _stated(functions: Sequence[RawConstraint], nodes: Nodes) -> tuple["cp.Variable", list["cp.Constraint"]]:
    """A cvxpy variable for the payments at the nodes, and the constraints that the functions put on it."""
    import cvxpy as cp

    cover = cp.Variable(len(nodes.x), name="cover")
    return cover, [constraint for function in functions for constraint in _called(function, cover, nodes)]


def _called(function: RawConstraint, cover: "cp.Variable", nodes: Nodes) -> list["cp.Constraint"]:
    import cvxpy as cp

    name = getattr(function, "__name__", "function")
    try:
        made = function(cover, nodes.x.copy(), nodes.weights.copy())
    except LpDesignError:
        raise
    except Exception as error:
        raise InputError(f"The constraint {name}(cover, losses, probabilities) failed: {error!r}") from error
    constraints = list(made) if isinstance(made, list | tuple) else [made]
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"The constraint {name} must return a cvxpy constraint or a list of them.")
        _check_numbers(constraint, name)
    return constraints


def _check_numbers(constraint: "cp.Constraint", name: str) -> None:
    for parameter in constraint.parameters():
        if parameter.value is None:
            raise InputError(
                f"The constraint {name} uses the cvxpy Parameter '{parameter.name()}', which has no value. "
                "Set its value before solving."
            )
    # NaN alone differs from itself, and this test suits sparse constants too.
    if any(np.sum(constant.value != constant.value) for constant in constraint.constants()):
        raise InputError(f"The constraint {name} holds a number that is NaN.")
