"""Searches, for what no method solves outright.

`scalars` takes a problem that can be solved once a few scalars are fixed. It scans their ranges (`axes`), solving a
trial at each point (`trials`), and follows the lowest valleys down (`descent`). Out come the best contract and a
numerical bound. `convex_search` does so with far fewer solves where every trial is convex (`convex_trials`,
`linearised`), and `terms` where the scalars alone decide the contract.

`local` takes a non-convex problem with slope limits, and polishes many starts, the best of which are shortest paths
through a lattice (`lattice_paths`). Out comes a contract with no bound. `bounding` gives one from a relaxation.
"""
