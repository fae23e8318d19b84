"""Column generation, for non-convex problems that tie the losses together only by a few means.

In goes a problem with no slope limits whose objective and rows are linear in means (`expectations`, `form`). Out come
a contract, a bound and prices. At given multipliers the Lagrangian is least loss by loss (`pricing`), which gives both
a column, a whole contract, and a bound. The restricted master LP (`master`) combines the columns and gives new
multipliers. `rounding` turns the combination into one payment for each loss, `atoms` deals with those that cannot be
divided, `fitting` reads a contract from the payments, and `column_generation` refines the mesh until the gap closes.
"""

from lpdesign.solvers.separable.column_generation import SeparableMethod
from lpdesign.solvers.separable.expectations import (
    MOST_OUTER,
    Restated,
    is_linear,
    is_separable,
    restated,
    strictly_more,
    wanted_side,
)
from lpdesign.solvers.separable.form import SeparableForm
from lpdesign.solvers.separable.lagrangian import eased
from lpdesign.solvers.separable.master import ColumnGeneration, Combination
from lpdesign.solvers.separable.pricing import INSET, Integrands, combined

__all__ = [
    "INSET",
    "MOST_OUTER",
    "ColumnGeneration",
    "Combination",
    "Integrands",
    "Restated",
    "SeparableForm",
    "SeparableMethod",
    "combined",
    "eased",
    "is_linear",
    "is_separable",
    "restated",
    "strictly_more",
    "wanted_side",
]
