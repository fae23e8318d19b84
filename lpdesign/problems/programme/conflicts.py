"""Why no programme meets the constraints: which of them conflict, and how near a programme comes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from lpdesign.contracts.checks import excess_of
from lpdesign.errors import InfeasibleError
from lpdesign.formulas.algebra import ZERO, summaries_in
from lpdesign.problems.constraints import conflict_error
from lpdesign.problems.programme.language import Clause
from lpdesign.solvers.core.conflicts import clash_in, smallest_conflict
from lpdesign.solvers.core.method_table import attempted
from lpdesign.solvers.core.solution import Solution, if_solved
from lpdesign.solvers.programme.methods import solve
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.text import figure, sentences

# Each solve that explains a failure may take this share of the usual work.
_EFFORT_PER_SUBSET = 0.05

Stating = Callable[[Sequence[Clause]], ProgrammeProblem]


def conflict_in(clauses: Sequence[Clause], problem_under: Stating) -> InfeasibleError:
    """The error that names a smallest set of constraints that no programme meets."""

    def meet(subset: Sequence[Clause]) -> None:
        solve(replace(problem_under(subset), objective=ZERO, effort=_EFFORT_PER_SUBSET))

    clash = clash_in(meet)
    if not clauses or clash(()):
        return InfeasibleError("Infeasible: the treaties' ranges of terms and shares cannot all be placed together.")
    conflict = smallest_conflict(clauses, clash)
    error = conflict_error([each.text for each in conflict], "programme of these treaties")
    return InfeasibleError(sentences(str(error), nearest_miss(conflict, problem_under)), error.conflict)


def nearest_miss(clauses: Sequence[Clause], problem_under: Stating) -> str:
    """A sentence on how near a programme comes to one clause while it meets the others. It may be empty."""
    # A limit on risk is likelier to be the one to ease than a budget is.
    for suspect in sorted(clauses, key=lambda each: not any(summaries_in(part) for _, part in each.parts)):
        (name, condition), *others = suspect.parts or [("", ZERO)]
        if others or name is not None or not condition.is_inequality or condition.per_loss:
            continue
        problem = problem_under([each for each in clauses if each is not suspect])
        least = replace(problem, objective=excess_of(condition), effort=_EFFORT_PER_SUBSET)
        found = None if problem.deadline.is_over else if_solved(attempted, partial(solve, least))
        if isinstance(found, Solution) and found.best.objective > 0:
            side = next((each for each in condition.args if not each.is_number), ZERO)
            reached = f"{figure(problem.value(side, found.best), 5)}, which misses by {figure(found.best.objective, 3)}"
            under = "With the others met, the" if len(clauses) > 1 else "The"
            if least.is_proven(found):
                return f"{under} nearest that '{suspect.text}' comes is {reached}."
            return (
                f"{under} nearest that a short search came to '{suspect.text}' is {reached}. "
                "A programme may come nearer: to find it, make that figure the objective."
            )
    return ""
