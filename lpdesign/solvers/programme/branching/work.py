"""The work that a search has done. It is counted and not timed, so that a busy machine gives the same answer."""

import numpy as np

from lpdesign.solvers.programme.problem import ProgrammeProblem

# What each kind of step costs, in about the seconds that it takes on one core.
ELEMENT, CALL, AMOUNT, COLUMN, LP = 2e-9, 3e-5, 3e-8, 5e-4, 1.5e-3
# Progress is reported after each stretch of this much.
REPORT = 0.2
# With no time limit, a search stops after this much.
_USUAL = 40.0


class Work:
    """`done` is what has been counted so far."""

    def __init__(self, problem: ProgrammeProblem) -> None:
        self._deadline, self._allowed = problem.deadline, problem.allowance(_USUAL)
        self._seconds_at_start = problem.deadline.seconds_left
        self.done = 0.0

    def add(self, cost: float) -> None:
        """Count a step."""
        self.done += cost

    @property
    def left(self) -> float:
        """What may still be done. Under a time limit, it is what the time left allows at the pace so far."""
        if self._deadline.is_over:
            return 0.0
        if np.isfinite(self._allowed):
            return self._allowed - self.done
        seconds_left = self._deadline.seconds_left
        return seconds_left * (self.done + COLUMN) / (self._seconds_at_start - seconds_left + COLUMN)

    @property
    def allowed(self) -> float:
        """All that may be done."""
        return self.done + self.left
