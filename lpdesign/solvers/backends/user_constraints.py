"""Constraints that users write in cvxpy, for what formulas cannot say."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpdesign.errors import InputError, LpDesignError, SolverError
from lpdesign.formulas.valuation import Payment
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.backends.solving import optimum_of
from lpdesign.solvers.statement.problem import RawConstraint


def made_by(constraints: Sequence[RawConstraint], cover: Any, nodes: Nodes) -> list[Any]:
    import cvxpy as cp

    found = []
    for constraint in constraints:
        name = getattr(constraint, "__name__", "function")
        try:
            made = constraint(cover, nodes.x.copy(), nodes.weights.copy())
        except LpDesignError:
            raise
        except Exception as error:
            raise InputError(f"The constraint {name}(cover, losses, probabilities) failed: {error!r}") from error
        found += list(made) if isinstance(made, list | tuple) else [made]
        if not all(isinstance(each, cp.Constraint) for each in found):
            raise InputError(f"The constraint {name} must return a cvxpy constraint or a list of them.")
    return found


def scaled(constraints: Sequence[RawConstraint], cover: Any, nodes: Nodes) -> list[Any]:
    """The constraints, each divided by its size under full cover, so that the unit of money does not matter."""
    import cvxpy as cp

    made, samples = (
        made_by(constraints, each, nodes)
        for each in (cover, cp.Constant(np.minimum(nodes.x, 10 * nodes.weights @ nodes.x)))
    )
    for index, (own, sample) in enumerate(zip(made, samples, strict=False)):
        if type(own).__name__ in ("Inequality", "Equality") and not sample.variables():
            with np.errstate(all="ignore"):
                size = max(float(np.max(np.abs(side.value))) for side in sample.args)
            made[index] = type(own)(*(side / size for side in own.args)) if 0 < size < np.inf else own
    return made


def raw_breach(constraints: Sequence[RawConstraint], contract: Payment, nodes: Nodes) -> float:
    """The worst breach by the contract at these nodes, as a share of the size of the constraint's sides."""
    import cvxpy as cp

    payments = contract.split(nodes.x)[0]
    made = made_by(constraints, cp.Constant(payments), nodes)
    if any(each.variables() for each in made):
        return _distance(constraints, payments, nodes)
    worst = 0.0
    with np.errstate(all="ignore"):
        for each in made:
            excess, sizes = np.asarray(each.violation()), [np.abs(side.value) for side in each.args]
            size = sum(size if np.shape(size) == excess.shape else np.max(size) for size in sizes)
            worst = max(worst, float(np.max(excess / (size + 1e-5 * (nodes.weights @ np.abs(payments)) + 1e-300))))
    return worst


def _distance(constraints: Sequence[RawConstraint], payments: np.ndarray, nodes: Nodes) -> float:
    """Where the function has variables of its own: how far the payments are from any that it allows."""
    matrix_form, sizes = MatrixForm(), np.abs(payments) + nodes.weights @ np.abs(payments) + 1e-300
    cover, matrix_form.objective = matrix_form.variables(sizes), matrix_form.variables(1.0)
    for sign in (-1.0, 1.0):
        matrix_form.hold((cover - Affine.constant(payments)) * (sign / sizes) - matrix_form.objective)
    matrix_form.extras.append(lambda form: made_by(constraints, form(cover), nodes))
    try:
        return max(optimum_of(matrix_form).value, 0.0)
    except SolverError:
        return np.inf
