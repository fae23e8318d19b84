"""Reinsurance programmes: many treaties, each on every risk, occurrence or year, judged on the year's result.

In goes a `ProgrammeProblem`. Out comes a `Solution`: a design that the ledger has valued, and a bound. `methods` picks
the way. A convex problem is written out in `formulation/` and solved by column generation in `master/`. One in which
only layers and shares are chosen goes to the branch and bound in `branching/`, which takes its bounds from
`intervals/`. What is left has a treaty of free shape and is not convex, and goes to `shapes/`.
"""
