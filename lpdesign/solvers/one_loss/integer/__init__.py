"""The MILP method, for probabilities under slope limits and for a limit on the number of layers.

In: a `ConvexForm` that is convex once its switches are set. Out: a contract, with HiGHS's bound. That holds for the
mesh alone, unless every amount of a sample is a knot. Curved terms are handled by outer approximation: the MILP has
their tangents, its switches leave a convex problem, and the optimum of that gives the next tangents.

`round_terms` does likewise for contracts that are straight between round amounts (`bands`).
"""
