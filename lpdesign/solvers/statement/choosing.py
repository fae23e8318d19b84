"""An ordered table of methods, of which the first with no objection takes the problem.

A method that finds out only by trying that it cannot finish returns a `Refusal` too, and the next is asked. If none is
left, the error is made of the reasons given.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from lpdesign.errors import UnsupportedError
from lpdesign.solvers.statement.problem import Refusal

Case = TypeVar("Case")
Found = TypeVar("Found")


@dataclass(frozen=True)
class Method(Generic[Case, Found]):
    """`plan` looks at a problem and solves nothing. It gives the method's objection, or else the work to be done.

    The objections of a `general` method are worth telling a user.
    """

    name: str
    plan: Callable[[Case], Refusal | Callable[[], Found | Refusal]]
    general: bool = False


def by_first_willing(
    methods: Sequence[Method[Case, Found]], case: Case, advice: Callable[[Case], Iterable[str]] = lambda _: ()
) -> Found:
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
