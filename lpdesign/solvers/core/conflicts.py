"""Which constraints conflict: an irreducible infeasible subset, by enumeration or by the deletion filter."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeVar

from lpdesign.errors import InfeasibleError, LpDesignError

Item = TypeVar("Item")


Clash = Callable[[Sequence[Item]], bool]


# Of up to so many conditions, every subset is tried.
_FEW = 7


def clash_in(solve: Callable[[Sequence[Item]], object]) -> Clash[Item]:
    """The test that some constraints clash: `solve` finds them infeasible. Any other failure proves no clash."""

    def clash(subset: Sequence[Item]) -> bool:
        try:
            solve(subset)
        except LpDesignError as error:
            return isinstance(error, InfeasibleError)
        return False

    return clash


def smallest_conflict(items: Sequence[Item], clash: Clash[Item]) -> list[Item]:
    """A smallest subset that clashes; among many items, one from which none can be dropped."""
    kept = list(items)
    if len(kept) > _FEW:
        kept = _deletion_filter(kept, clash)
    if len(kept) > _FEW:
        return kept
    subsets = (subset for size in range(1, len(kept)) for subset in combinations(kept, size))
    return list(next(filter(clash, subsets), kept))


def _deletion_filter(items: list[Item], clash: Clash[Item]) -> list[Item]:
    """Drop each item in turn, if the rest clash without it."""
    kept = items
    for item in items:
        rest = [each for each in kept if each is not item]
        if clash(rest):
            kept = rest
    return kept
