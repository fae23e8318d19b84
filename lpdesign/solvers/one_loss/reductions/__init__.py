"""The reductions that need one loss. Each restates a problem as others, and hands those to the table's `solve`.

Under slope limits, `probabilities` turns a capped tail event into a VaR, `levels` finds its least probability as the
root of a VaR, `caps` puts a scalar over a term whose cap is convex, and `slope_limited` takes what is left through a
relaxation and then a MILP or a local search (`corridors`).

`rounded` goes from the free optimum to round breakpoints, `fixed_grid` puts the user's grid in place of the loss, and
`pinned` checks a contract that has no rival. `comonotone` adds no_moral_hazard() where that loses nothing, `views`
leaves one law where there were several, and `equalities` holds one side of a curved equality.
"""
