"""The policy that minimises the chance of ruin.

In: a `Business`, the surpluses to report, and perhaps a cap on reinsurance spending. Out: a `Policy`, which holds the
setting and the chance of ruin at each surplus, with an estimate of their error.

On a lattice of surplus the Bellman equation is triangular, so one pass upwards solves it (`marching`), with a global
search for the setting in each cell (`settings`). A cap is met by putting a price on spending (`spending`). An LP
checks the first lattice (`cross_checks`); the step is then halved and the results are extrapolated (`policy`), and
the surpluses at which the policy changes its form are located (`switches`).
"""
