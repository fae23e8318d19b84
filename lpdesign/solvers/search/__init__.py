"""Searches, for what no method solves outright.

`scalars` takes a problem that can be solved once a few scalars are fixed. It scans their ranges (`axes`), solving a
trial at each point (`trials`), and follows the lowest valleys down (`descent`). Out come the best contract and a
numerical bound. `local` takes a non-convex problem with slope limits, and polishes many starts, the best of which are
shortest paths through a lattice (`lattice_paths`). Out comes a contract with no bound.
"""

from lpdesign.solvers.search.axes import narrowed
from lpdesign.solvers.search.local import local_search, without_shapes
from lpdesign.solvers.search.scalars import ScalarSearch

__all__ = ["ScalarSearch", "local_search", "narrowed", "without_shapes"]
