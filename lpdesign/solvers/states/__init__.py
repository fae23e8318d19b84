"""The convex method on a table of states: for several covers, sets of laws, and further random variables.

In: a `StateProblem`. Out: covers that are piecewise linear in their signal, and a bound.

`form` turns the formulas into the graph of `dcp`. `discretisation` chooses finitely many states, on which `assembly`
writes an LP or a conic problem with a free payment for each cover at each value of the signal; `duals` writes each
worst case in it. `reading` finds the simplest covers that explain those payments, and `refinement` adds states until
their true value meets the bound. docs/wider-models.md has the mathematics.
"""
