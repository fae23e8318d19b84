"""The methods for a problem on states, in the order in which they are asked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.covers import without_moral_hazard
from lpdesign.solvers.core.method_table import Case, Method, Plan, by_first_willing
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.reductions.cases import by_cases
from lpdesign.solvers.reductions.products import through_logarithms
from lpdesign.solvers.reductions.ratios import by_dinkelbach
from lpdesign.solvers.reductions.rising_functions import through_entropic_measure, through_rising_function
from lpdesign.solvers.states.form import StateForm
from lpdesign.solvers.states.problem import StateIntervals, StateProblem
from lpdesign.solvers.states.refinement import StateMethod

# A MILP has a switch for each state, and is tried on no more than so many.
_MOST_SWITCHED = 300


@dataclass(frozen=True, eq=False)
class StateCase(Case[StateProblem]):
    """A problem on states, as the methods are shown it."""

    @cached_property
    def intervals(self) -> StateIntervals:
        return StateIntervals(self.problem)


def solve(problem: StateProblem) -> Solution[Contract]:
    """The best covers that the first willing method finds, with their bound."""
    return by_first_willing(METHODS, StateCase(problem), _advice)


def _form_of(problem: StateProblem, with_integers: bool = False) -> StateForm | Refusal:
    try:
        return StateForm(problem, with_integers)
    except NotConvexError as obstacle:
        return Refusal(str(obstacle))


def _is_convex(problem: StateProblem) -> bool:
    return isinstance(_form_of(problem), StateForm)


def _convex(case: StateCase) -> Plan:
    form = _form_of(case.problem)
    return form if isinstance(form, Refusal) else StateMethod(form).run


def _integer(case: StateCase) -> Plan:
    space = case.problem.space
    if not space.is_finite or space.sets or len(case.intervals.nodes.x) > _MOST_SWITCHED:
        return Refusal(f"It takes a VaR or a probability on up to {_MOST_SWITCHED} states, and with no set of laws.")
    form = _form_of(case.problem, with_integers=True)
    if isinstance(form, Refusal) or not form.is_linear:
        return Refusal("Apart from VaRs and probabilities that are to be small, it needs piecewise-linear terms.")
    return StateMethod(form).run


METHODS: tuple[Method[StateCase], ...] = (
    Method("the logarithm of an exponential utility", partial(through_entropic_measure, solve=solve)),
    Method("the convex method", _convex, general=True),
    Method("a split into cases", partial(by_cases, solve=solve)),
    Method("a rising function peeled off", partial(through_rising_function, solve=solve)),
    Method("Dinkelbach's method for ratios", partial(by_dinkelbach, solve=solve)),
    Method("the logarithm of a product", partial(through_logarithms, solve=solve, can_solve=_is_convex)),
    Method("a MILP", _integer, general=True),
)


def _advice(case: StateCase) -> Iterator[str]:
    problem = case.problem
    if _is_convex(replace(problem, conditions=(*problem.conditions, without_moral_hazard(problem.space.covers)))):
        yield "Add no_moral_hazard(), and the convex method takes it."
    else:
        yield (
            "With [treaties], [variables] or a set of laws, only convex problems are solved. Use tvar for a VaR, "
            "a probability or a distortion of a term that does not rise with the loss alone, and fix a chosen scalar "
            "that multiplies the cover, so that sweep can vary it."
        )
