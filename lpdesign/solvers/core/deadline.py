"""The time allowed for a solve."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

# With the step under way, this keeps a solve within a second of its limit.
_GRACE_SECONDS = 0.4


@dataclass(frozen=True, eq=False)
class Deadline:
    """`at` is a time on the monotonic clock. `report` is told how the solve is going."""

    at: float = math.inf
    report: Callable[[str], None] = lambda _: None

    @property
    def seconds_left(self) -> float:
        """Negative once the deadline has passed."""
        return self.at - time.monotonic()

    @property
    def is_over(self) -> bool:
        """Whether the deadline has passed."""
        return self.seconds_left <= 0

    def must_stop(self, has_answer: bool) -> bool:
        """A search that has no admissible design yet gets a little longer."""
        return self.seconds_left <= (0 if has_answer else -_GRACE_SECONDS)
