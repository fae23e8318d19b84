"""Column generation, for non-convex problems that tie the losses together only by a few means.

In goes a problem with no slope limits whose objective and rows are linear in means (`expectations`, `form`). Out come
a contract, a bound and prices. At given multipliers the Lagrangian is least loss by loss (`pricing`), which gives both
a column, a whole contract, and a bound. The restricted master LP (`master`) combines the columns and gives new
multipliers. `rounding` turns the combination into one payment for each loss, `atoms` deals with those that cannot be
divided, `fitting` reads a contract from the payments, and `column_generation` refines the mesh until the gap closes.
"""
