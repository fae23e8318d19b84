"""The calls to the solvers.

In: a `MatrixForm`, which is a finite problem made of affine rows, squares, cones and switches that are 0 or 1, along
with any constraints that a user wrote in cvxpy. Out: its `Optimum`, with a multiplier on each row. A solver's
tolerances are absolute, so each variable, each row and the objective are first scaled to a size of about 1.
"""

from lpdesign.solvers.backends.direct import DenseSolver, quick_optimum
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm
from lpdesign.solvers.backends.solving import NoFeasiblePointError, Optimum, optimum_of
from lpdesign.solvers.backends.user_constraints import hold_raw, raw_breach

__all__ = [
    "Affine",
    "Cone",
    "DenseSolver",
    "Held",
    "MatrixForm",
    "NoFeasiblePointError",
    "Optimum",
    "hold_raw",
    "optimum_of",
    "quick_optimum",
    "raw_breach",
]
