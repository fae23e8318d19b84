"""The stretches of a sweep over which the optimal contract keeps its name, found by bisection."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

from lpdesign.studies.rows import Row

# A change is placed within this share of its value, which is four digits, or near zero within this share of the sweep.
_PLACED_WITHIN, _NEAR_ZERO = 2e-5, 1e-7


def name_in(row: Row) -> str:
    """The name of the row's contract, or why it has none."""
    return row.status if row.error else str(row.outcome.contract.name)


def regimes_of(
    known: Mapping[float, str], names_at: Callable[[Sequence[float]], Mapping[float, str]]
) -> tuple[list[dict[str, Any]], bool]:
    """The `name`, `from` and `to` of each stretch, and whether `names_at` was interrupted and gave too few names."""
    names = dict(known)
    span = max(names) - min(names)

    def is_narrow(low: float, high: float) -> bool:
        return high - low <= max(_PLACED_WITHIN * max(abs(low), abs(high)), _NEAR_ZERO * span)

    def unplaced() -> list[float]:
        changes = (pair for pair in pairwise(sorted(names)) if names[pair[0]] != names[pair[1]])
        return [(low + high) / 2 for low, high in changes if not is_narrow(low, high)]

    while middles := unplaced():
        found = names_at(middles)
        if len(found) < len(middles):
            return [], True
        names |= found
    runs = [list(run) for _, run in groupby(sorted(names), key=names.__getitem__)]
    # A contract that is optimal at one value alone, where two regimes meet, has no stretch.
    wide = [value for run in runs if not is_narrow(run[0], run[-1]) for value in run] or sorted(names)
    runs = [list(run) for _, run in groupby(wide, key=names.__getitem__)]
    changes = (float(f"{(before[-1] + after[0]) / 2:.6g}") for before, after in pairwise(runs))
    ends = pairwise([min(names), *changes, max(names)])
    return [
        {"name": names[run[0]], "from": low, "to": high} for run, (low, high) in zip(runs, ends, strict=True)
    ], False
