"""Treaties of free shape in a problem that is not convex. Each method solves a series of convex problems.

`events` takes quantiles and probabilities, `inuring` a shape that another treaty depends on, `linearising` any other
curved term, and `mixed` shapes beside layers whose terms are chosen. They start from the best design in a few layers
and find a local optimum. The bound is that of a relaxation, where there is one.
"""
