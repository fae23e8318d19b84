"""One problem restated as others, which are handed to the `solve` that each reduction is given.

In goes a problem, and out come its contract, bound and prices, carried back from those of the others.
`rising_functions` peels one off the objective, `ratios` minimises N / D by a sequence of differences, and `products`
takes logarithms. `cases` splits a problem at a `where`, and `equalities` holds one side of a curved equality.
Under slope limits, `probabilities` turns a capped tail event into a VaR, `levels` finds its least probability as the
root of a VaR, `caps` puts a scalar over a term whose cap is convex, and `slope_limited` takes what is left through a
relaxation and then a MILP or a local search (`corridors`).
`rounded` goes from the free optimum to round breakpoints,
`fixed_grid` puts the user's grid in place of the loss, and `pinned` checks a contract that has no rival.
`comonotone` adds no_moral_hazard() where that loses nothing, and `views` leaves one law where there were several.
`kinks` adds up those that bend opposite ways, and `quantile_payments` makes the VaR of a monotone term a function of
one chosen payment. `tied_scalars` solves an equality among the scalars for one of them.
"""

from lpdesign.solvers.reductions.cases import by_cases, deciding_tests
from lpdesign.solvers.reductions.comonotone import among_comonotone, objection_to_comonotone
from lpdesign.solvers.reductions.equalities import where_they_bind, with_inequalities
from lpdesign.solvers.reductions.fixed_grid import on_grid
from lpdesign.solvers.reductions.kinks import with_kinks_added
from lpdesign.solvers.reductions.pinned import checked_only, is_zero_budget, only_contract
from lpdesign.solvers.reductions.prices import with_prices_by_trial
from lpdesign.solvers.reductions.probabilities import through_quantiles, with_indicators_as_chances, with_levels_outside
from lpdesign.solvers.reductions.products import as_product, maximise_product
from lpdesign.solvers.reductions.quantile_payments import with_chosen_payments
from lpdesign.solvers.reductions.ratios import minimise_ratio
from lpdesign.solvers.reductions.rising_functions import minimise_core
from lpdesign.solvers.reductions.rounded import in_bands, with_round_terms
from lpdesign.solvers.reductions.slope_limited import by_milp, by_quantiles, non_convex, with_few_layers
from lpdesign.solvers.reductions.tied_scalars import tie_in, with_one_scalar_fewer
from lpdesign.solvers.reductions.views import (
    least_tail,
    solved_without_views,
    tail_under_view,
    within_supports,
    without_views,
)

__all__ = [
    "among_comonotone",
    "as_product",
    "by_cases",
    "by_milp",
    "by_quantiles",
    "checked_only",
    "deciding_tests",
    "in_bands",
    "is_zero_budget",
    "least_tail",
    "maximise_product",
    "minimise_core",
    "minimise_ratio",
    "non_convex",
    "objection_to_comonotone",
    "on_grid",
    "only_contract",
    "solved_without_views",
    "tail_under_view",
    "through_quantiles",
    "tie_in",
    "where_they_bind",
    "with_chosen_payments",
    "with_few_layers",
    "with_indicators_as_chances",
    "with_inequalities",
    "with_kinks_added",
    "with_levels_outside",
    "with_one_scalar_fewer",
    "with_prices_by_trial",
    "with_round_terms",
    "within_supports",
    "without_views",
]
