"""One problem restated as others, which are handed to the `solve` that each reduction is given.

In goes a problem, and out come its contract, bound and prices, carried back from those of the others.
`rising_functions` peels one off the objective, and `ratios` minimises N / D by a sequence of differences. Under slope
limits, `probabilities` turns a capped tail event into a VaR, `levels` finds its least probability as the root of a VaR,
and `slope_limited` takes what is left through a relaxation and then a MILP or a local search. `fixed_grid` puts the
user's grid in place of the loss, and `pinned` checks a contract that has no rival.
"""

from lpdesign.solvers.reductions.fixed_grid import on_grid
from lpdesign.solvers.reductions.pinned import checked_only, is_zero_budget, only_contract
from lpdesign.solvers.reductions.prices import with_prices_by_trial
from lpdesign.solvers.reductions.ratios import minimise_ratio
from lpdesign.solvers.reductions.rising_functions import minimise_core
from lpdesign.solvers.reductions.slope_limited import by_milp, non_convex, with_few_layers

__all__ = [
    "by_milp",
    "checked_only",
    "is_zero_budget",
    "minimise_core",
    "minimise_ratio",
    "non_convex",
    "on_grid",
    "only_contract",
    "with_few_layers",
    "with_prices_by_trial",
]
