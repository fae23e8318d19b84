"""The convex method.

In: a `ConvexForm`, which is a problem's objective and rows as a graph of convex terms (`lowering`, `graph`, `form`).
Out: the optimal contract, with a bound that holds for every contract on the true loss.

The cover is made linear on the cells of a `mesh`, which leaves a small LP, QP or conic problem (`variables`,
`assembly`). Its payments are read as the simplest contract that explains them (`reading`). With its multipliers the
Lagrangian lies above its `tangent` at that contract, whose least value is the bound (`dual_bound`, `slope_duals`).
Knots go where the gap arises (`marking`), and `refinement` repeats all this until `stopping` says so. `optimum` starts
it, and turns to `feasibility` if the first mesh has no feasible point.
"""

from lpdesign.solvers.convex.assembly import Assembly, Step
from lpdesign.solvers.convex.convexity import convex_form_or_obstacle, obstacle_to_convexity
from lpdesign.solvers.convex.feasibility import check_limits, scale_of
from lpdesign.solvers.convex.form import ConvexForm
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.convex.mesh import AROUND, Mesh, added, first_knots
from lpdesign.solvers.convex.optimum import convex_optimum
from lpdesign.solvers.convex.reading import check_raw_on, sketches_of
from lpdesign.solvers.convex.refinement import ConvexMethod

__all__ = [
    "AROUND",
    "Assembly",
    "ConvexForm",
    "ConvexMethod",
    "Mesh",
    "NotConvexError",
    "Step",
    "added",
    "check_limits",
    "check_raw_on",
    "convex_form_or_obstacle",
    "convex_optimum",
    "first_knots",
    "obstacle_to_convexity",
    "scale_of",
    "sketches_of",
]
