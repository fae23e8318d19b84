"""The tolerances that more than one part relies on. Each is a share of the size of what it is applied to.

A method's own tuning, such as how many rounds it tries, stays beside the method.
"""

# What a result promises.

# A result is `optimal` if its bound lies this near to its objective.
OPTIMAL_WITHIN = 1e-6
# A constraint is met if it is broken by no more than this, which is the feasibility tolerance of the LP solver.
MET_WITHIN = 1e-7
# A search aims well inside `optimal`, so that tidying its design afterwards cannot cost the status.
GAP_SOUGHT = OPTIMAL_WITHIN / 5

# When two computed figures are the same.

# The error of a few operations on floats, each of which is good to 1e-16.
LAST_DIGITS = 1e-14
# The error of a long sum, or of one figure that was worked out in two ways.
ROUNDING = 1e-12
# The error of a figure that a solver returns, or that was typed to nine or ten digits, as a third may be.
NOISE = 1e-9
# Objectives that differ by less than this are tied, and the simpler design wins.
TIED = 1e-10
# A breach of a constraint below this is none, and can have gained the objective nothing.
EXACTLY_MET = 1e-11

# The step of a difference quotient: about the root of the precision with which a design is valued.
DIFFERENCE_STEP = 1e-7
# This stands for infinity where a weight of 0 must cancel it. A product of two is still finite.
HUGE = 1e150
