"""An ordered table of methods, of which the first with no objection takes the problem.

A method that finds out only by trying that it cannot finish returns a `Refusal` too, and the next is asked. If none is
left, the error is made of the reasons given.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from lpdesign.errors import SolverError, UnsupportedError
from lpdesign.solvers.core.intervals import Intervals
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Refusal, Solution

P = TypeVar("P", bound=Problem)
C = TypeVar("C", bound="Case")

Solve = Callable[[P], Solution]
# A method's answer when it is shown a problem: its objection, or else the work to be done.
Plan = Refusal | Callable[[], Solution | Refusal]


@dataclass(frozen=True, eq=False)
class Case(ABC, Generic[P]):
    """A problem, with what the methods ask about it before one takes it. Each answer is worked out once."""

    problem: P

    @property
    @abstractmethod
    def intervals(self) -> Intervals:
        """Limits on any formula, over all designs."""


@dataclass(frozen=True)
class Method(Generic[C]):
    """`plan` looks at a problem and solves nothing. The objections of a `general` method are worth telling a user."""

    name: str
    plan: Callable[[C], Plan]
    general: bool = False


def by_first_willing(
    methods: Sequence[Method[C]], case: C, advice: Callable[[C], Iterable[str]] = lambda _: ()
) -> Solution:
    """What the first method that takes the case finds. `advice` adds to the error if there is none."""
    reasons = []
    for method in methods:
        plan = method.plan(case)
        outcome = plan if isinstance(plan, Refusal) else plan()
        if not isinstance(outcome, Refusal):
            return outcome
        if method.general or outcome is not plan:
            reasons.append(f"  Not {method.name}: {outcome.reason}")
    raise UnsupportedError("\n".join(["No method can solve this model soundly.", *reasons, *advice(case)]))


def attempted(work: Callable[[], Solution | Refusal]) -> Solution | Refusal:
    """What comes of solving a problem that the user did not state, whose failure or refusal is no error of theirs.

    That it is infeasible is a finding, and is raised.
    """
    try:
        return work()
    except (SolverError, UnsupportedError) as error:
        return Refusal(str(error))
