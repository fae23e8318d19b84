"""Searches, for what no method solves outright.

`scalars` takes a problem that can be solved once a few scalars are fixed. It scans their ranges (`axes`), solving a
trial at each point (`trials`), and follows the lowest valleys down (`descent`). Out come the best contract and a
numerical bound. `convex_search` does so with far fewer solves where every trial is convex (`convex_trials`,
`linearised`), and `terms` where the scalars alone decide the contract.

`local` takes a non-convex problem with slope limits, and polishes many starts, the best of which are shortest paths
through a lattice (`lattice_paths`). Out comes a contract with no bound. `bounding` gives one from a relaxation.
"""

from lpdesign.solvers.search.axes import narrowed
from lpdesign.solvers.search.bounding import ROUGH_BOUND, bounded
from lpdesign.solvers.search.convex_search import ConvexSearch
from lpdesign.solvers.search.convex_trials import scalars_to_fix
from lpdesign.solvers.search.linearised import scalars_in, solved_for
from lpdesign.solvers.search.local import local_search, standard_treaty, without_shapes
from lpdesign.solvers.search.scalars import ScalarSearch
from lpdesign.solvers.search.terms import TermSearch, stated_form
from lpdesign.solvers.search.trials import Trials, separable_method

__all__ = [
    "ROUGH_BOUND",
    "ConvexSearch",
    "ScalarSearch",
    "TermSearch",
    "Trials",
    "bounded",
    "local_search",
    "narrowed",
    "scalars_in",
    "scalars_to_fix",
    "separable_method",
    "solved_for",
    "standard_treaty",
    "stated_form",
    "without_shapes",
]
