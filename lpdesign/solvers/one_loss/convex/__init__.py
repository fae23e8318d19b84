"""The convex method.

In: a `ConvexForm`, which is a problem's objective and rows as a graph of convex terms (`lowering`, `graph`, `form`).
Out: the optimal contract, with a bound that holds for every contract on the true loss.

The cover is made linear on the cells of a `mesh`, which leaves a small LP, QP or conic problem (`variables`,
`assembly`). Its payments are read as the simplest contract that explains them (`reading`). With its multipliers the
Lagrangian lies above its `tangent` at that contract, whose least value is the bound (`dual_bound`, `slope_duals`).
Knots go where the gap arises (`marking`), and `refinement` repeats all this until `stopping` says so. `optimum` starts
it, and turns to `feasibility` if the first mesh has no feasible point.
"""
