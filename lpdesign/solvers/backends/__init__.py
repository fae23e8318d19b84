"""The calls to the solvers.

In: a `MatrixForm`, which is a finite problem made of affine rows, squares, cones and switches that are 0 or 1, along
with any constraints that a user wrote in cvxpy. Out: its `Optimum`, with a multiplier on each row. A solver's
tolerances are absolute, so each variable, each row and the objective are first scaled to a size of about 1.
"""
