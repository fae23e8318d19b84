"""Problems that are solved only to sharpen the answer to another: for a start, a bound, a tie or a price."""

from dataclasses import replace

from lpdesign.contracts.contract import Contract
from lpdesign.solvers.core.solution import Solution


def with_better_bound(found: Solution[Contract], relaxed: Solution[Contract], is_tight: bool) -> Solution[Contract]:
    """The solution with its relaxation's bound, if that is tight or higher, or its own has not settled."""
    is_higher = not found.on_grid and relaxed.bound > found.bound
    is_better = is_tight or is_higher or not found.is_settled
    if relaxed.on_grid or not is_better:
        return found
    bound = min(relaxed.bound, found.best.objective)
    return replace(found, bound=bound, proven=relaxed.proven, on_grid=False, is_settled=True)
