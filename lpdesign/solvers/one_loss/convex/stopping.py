"""When refinement stops: once it has reached its aim, or has stalled.

The aim is a gap of at most `AIM`, with a contract whose shape is no longer in doubt. Refinement has stalled when
neither the gap nor the doubt has been halved within its patience. That is one round if the gap is within the aim,
two if it is good enough for `optimal` or the mesh is large, and otherwise five.

This decides only how long to work. The status of a result comes from its gap, however the work stopped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.tolerances import OPTIMAL_WITHIN

# Far inside `optimal`, yet within reach of a curve, whose gap falls only with the fourth power of the cells' width.
AIM = 2e-8
# This leaves room within `optimal` for a simpler contract that all but ties.
GOOD_ENOUGH = OPTIMAL_WITHIN / 2
# Breakpoints are wanted to the six digits that a report shows.
_BREAKPOINT_WITHIN = 5e-7
_EXPECTED_SHRINKAGE = 0.5
# A round's cost grows faster than its mesh, and from this many knots on it takes seconds.
LARGE_MESH = 600


@dataclass(frozen=True)
class Progress:
    """Where a round left the solve. The gap is relative, and infinite while there is no contract or no bound.

    `doubt` is the likely error in the contract's shape, over what is allowed: that in a straight contract's
    breakpoints, or the miss of a curve by its chords.
    """

    gap: float
    doubt: float
    knots: int

    @property
    def patience(self) -> int:
        """The rounds that refinement is given to show an improvement."""
        if self.gap <= AIM:
            return 1
        return 2 if self.gap <= GOOD_ENOUGH or self.knots > LARGE_MESH else 5

    def improves_on(self, earlier: "Progress") -> bool:
        """Whether the gap or the doubt has shrunk by the factor that refinement should give."""
        is_closer = self.gap < _EXPECTED_SHRINKAGE * earlier.gap
        is_surer = 1 < self.doubt < _EXPECTED_SHRINKAGE * earlier.doubt
        return is_closer or is_surer


def should_stop(history: Sequence[Progress]) -> bool:
    """Whether the last of these rounds reached the aim, or showed that refinement has stalled."""
    now = history[-1]
    has_reached_aim = now.gap <= AIM and now.doubt <= 1
    has_stalled = len(history) > now.patience and not now.improves_on(history[-1 - now.patience])
    return has_reached_aim or has_stalled


def doubt_in_breakpoints(gap: float, breakpoints: Array, before: Array | None) -> float:
    """A breakpoint is off by about the root of the gap, or by its move in the last round if that is less."""
    error = gap**0.5
    if before is not None and len(before) == len(breakpoints):
        error = min(error, float(np.abs(before / breakpoints - 1).max(initial=0.0)))
    return error / _BREAKPOINT_WITHIN


def is_slow(history: Sequence[Progress], rounds: int, shrinkage: float) -> bool:
    """Whether the gap is above the aim, and so many rounds have not shrunk it by this factor."""
    if len(history) <= rounds or history[-1].gap <= AIM:
        return False
    return history[-1].gap >= shrinkage * history[-1 - rounds].gap
