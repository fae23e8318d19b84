"""The methods for programmes, in the order in which they are asked."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lpdesign.errors import InfeasibleError, UnsupportedError
from lpdesign.solvers.core.intervals import Intervals
from lpdesign.solvers.core.method_table import Case, Method, Plan, by_first_willing
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.intervals.ledger import intervals_of
from lpdesign.solvers.programme.master.column_generation import ColumnGeneration
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.solvers.programme.search import events, few_layers, inuring, linearising, switches
from lpdesign.solvers.programme.search.relaxing import exposed
from lpdesign.solvers.reductions.cases import by_cases
from lpdesign.solvers.reductions.products import through_logarithms
from lpdesign.solvers.reductions.ratios import by_dinkelbach
from lpdesign.solvers.reductions.rising_functions import through_entropic_measure, through_rising_function


@dataclass(frozen=True, eq=False)
class _Case(Case[ProgrammeProblem]):
    @cached_property
    def intervals(self) -> Intervals:
        return intervals_of(self.problem)

    @cached_property
    def formulation(self) -> Formulation:
        return Formulation(self.problem)

    @cached_property
    def form(self) -> YearlyForm | NotConvexError:
        """The convex form, or else the term in the way. Only writing the form out can tell."""
        try:
            return YearlyForm(self.formulation)
        except NotConvexError as obstacle:
            return obstacle


def solve(problem: ProgrammeProblem) -> Solution:
    """The best design that the first willing method finds, with its bound."""
    if any(
        each.widest or each.share_step or (each.quote is None and each.event_limit < np.inf)
        for each in problem.treaties
    ):
        raise UnsupportedError(
            "Chosen terms, steps of shares and a designed treaty's event limit cannot be solved for."
        )
    problem.deadline.report("setting up")
    return by_first_willing(METHODS, _Case(problem))


def _valuation(case: _Case) -> Plan:
    problem = case.problem
    if problem.chosen or problem.ranges or problem.free:
        return Refusal("There is something to choose.")

    def run() -> Solution:
        problem.least_ledger.number(problem.objective)  # raises, naming the term, if it is undefined
        only = problem.judge(problem.least_design)
        if not only.is_admissible:
            raise InfeasibleError(breach=only.breach)
        return Solution(only, only.objective, "a valuation of the treaties in force")

    return run


def _inuring(case: _Case) -> Plan:
    if not exposed(case.problem):
        return Refusal("No chosen treaty inures to another.")
    return lambda: inuring.by_alternating(case.problem, solve)


def _few_layers(case: _Case) -> Plan:
    if not few_layers.most_layers(case.problem):
        return Refusal("The number of layers is not limited.")
    return lambda: few_layers.with_few_layers(case.problem, solve)


def _convex(case: _Case) -> Plan:
    form = case.form
    if not isinstance(form, YearlyForm):
        return Refusal(str(form))
    if case.formulation.switches:
        return Refusal("Some quotes are bought whole or not at all.")
    return ColumnGeneration(form).solution


def _is_convex(problem: ProgrammeProblem) -> bool:
    return not exposed(problem) and isinstance(_Case(problem).form, YearlyForm)


def _switches(case: _Case) -> Plan:
    form = case.form
    if not isinstance(form, YearlyForm):
        return Refusal(str(form))
    switches.check_counts(case.formulation)
    return lambda: switches.with_switches(ColumnGeneration(form))


def _events(case: _Case) -> Plan:
    plain = events.with_plain_events(case.problem)
    if isinstance(plain, Refusal):
        return plain
    return lambda: events.with_events(case.problem, plain, solve)


def _linearised(case: _Case) -> Plan:
    bent = linearising.bent_terms(case.formulation)
    if isinstance(bent, Refusal):
        return bent
    return lambda: linearising.by_tangents(case.problem.spelt_out(), bent, solve)


METHODS: tuple[Method[_Case], ...] = (
    Method("a valuation", _valuation),
    Method("a split into cases", partial(by_cases, solve=solve)),
    Method("the entropic measure", partial(through_entropic_measure, solve=solve)),
    Method("alternating between orders", _inuring),
    Method("the search for few layers", _few_layers),
    Method("the convex method", _convex, general=True),
    Method("the MILP", _switches),
    Method("a rising function peeled off", partial(through_rising_function, solve=solve)),
    Method("Dinkelbach's method for ratios", partial(by_dinkelbach, solve=solve)),
    Method("the logarithm of a product", partial(through_logarithms, solve=solve, can_solve=_is_convex)),
    Method("the methods for quantiles and probabilities", _events, general=True),
    Method("a descent by tangents", _linearised, general=True),
)
