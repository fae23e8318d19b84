"""The matrix form, and the calls to the solvers."""
