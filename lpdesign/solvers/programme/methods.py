"""The methods for programmes, in the order in which they are asked."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from lpdesign.contracts.treaties import Design
from lpdesign.errors import InfeasibleError, UndefinedError
from lpdesign.solvers.core.intervals import Intervals
from lpdesign.solvers.core.method_table import Case, Method, Plan, by_first_willing
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.programme.branching.layers import free_shapes, most_layers, with_any_layers
from lpdesign.solvers.programme.branching.search import branch_and_bound
from lpdesign.solvers.programme.domains import within_domains
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.intervals.ledger import intervals_of
from lpdesign.solvers.programme.master.column_generation import ColumnGeneration
from lpdesign.solvers.programme.master.integers import check_counts, with_integers
from lpdesign.solvers.programme.problem import ProgrammeProblem, exposed
from lpdesign.solvers.programme.shapes import events, inuring, linearising, mixed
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
    def has_terms(self) -> bool:
        """Whether the ends of some layers are chosen."""
        return any(each.widest for each in self.problem.treaties) or bool(most_layers(self.problem))

    @cached_property
    def is_linear(self) -> bool:
        """Whether every payment is linear in what is chosen."""
        return not (self.has_terms or exposed(self.problem))

    @cached_property
    def is_finite(self) -> bool:
        """Whether all that is chosen is the terms and the shares of some layers."""
        return not (free_shapes(self.problem) or self.problem.ranges or self.problem.free)

    @cached_property
    def formulation(self) -> Formulation:
        return Formulation(self.problem)

    @cached_property
    def form(self) -> YearlyForm | Refusal:
        """The convex form, or else what is in the way. Only writing the form out can tell."""
        if not self.is_linear:
            return Refusal("Some layer's terms, or what inures to it, are chosen.")
        try:
            return YearlyForm(self.formulation)
        except NotConvexError as obstacle:
            return Refusal(str(obstacle))


def solve(problem: ProgrammeProblem) -> Solution[Design]:
    """The best design that the first willing method finds, with its bound."""
    problem.deadline.report("setting up")
    return by_first_willing(METHODS, _Case(problem))


def _is_convex(problem: ProgrammeProblem) -> bool:
    return isinstance(_Case(problem).form, YearlyForm)


def _valuation(case: _Case) -> Plan:
    problem = case.problem
    if problem.chosen or problem.ranges or problem.free:
        return Refusal("There is something to choose.")

    def run() -> Solution[Design]:
        problem.least_ledger.number(problem.objective)  # raises, naming the term, if it is undefined
        only = problem.judge(problem.least_design)
        if not only.is_admissible:
            raise InfeasibleError(breach=only.breach)
        return Solution(only, only.objective, "a valuation of the treaties in force")

    return run


def _convex(case: _Case) -> Plan:
    form = case.form
    if isinstance(form, Refusal):
        return form
    if case.formulation.integers:
        check_counts(case.problem)

    def run() -> Solution[Design]:
        try:
            generation = ColumnGeneration(form)
        except UndefinedError:
            generation = ColumnGeneration(form, within_domains(case.problem, solve))
        return with_integers(generation) if case.formulation.integers else generation.solution()

    return run


def _branching(case: _Case) -> Plan:
    """With a limit on layers, the optimum of any shape is tried first if it is convex. It gives a start and a bound."""
    problem = case.problem
    if not case.is_finite:
        return Refusal("Some treaty has a free shape.")
    if case.is_linear and events.suits_big_m(problem):
        return Refusal("So few years are in doubt that it is better to branch on those.")

    def run() -> Solution[Design]:
        if not (most_layers(problem) and _is_convex(with_any_layers(problem))):
            return branch_and_bound(problem)
        free = solve(with_any_layers(problem))
        if (best := problem.rejudge(free.best)).is_admissible:
            return replace(free, best=best)
        return branch_and_bound(replace(problem, starts=(*problem.starts, best.design)), free.bound)

    return run


def _branching_first(case: _Case) -> Plan:
    """A reduction would solve many such problems in turn. The tree takes a ratio or a rising function as it is."""
    if case.is_linear and not events.events_in(case.problem):
        return Refusal("A reduction may leave a convex problem.")
    return _branching(case)


def _mixed(case: _Case) -> Plan:
    problem = case.problem
    if not case.has_terms:
        return Refusal("No layer's terms are chosen.")
    return lambda: mixed.with_shapes_and_layers(problem, solve, _is_convex)


def _inuring(case: _Case) -> Plan:
    if case.is_linear:
        return Refusal("No chosen treaty inures to another.")
    return lambda: inuring.by_alternating(case.problem, solve)


def _events(case: _Case) -> Plan:
    plain = events.with_plain_events(case.problem)
    if isinstance(plain, Refusal):
        return plain
    return lambda: events.with_events(case.problem, plain, solve)


def _linearised(case: _Case) -> Plan:
    bent = linearising.bent_terms(case.formulation)
    if isinstance(bent, Refusal):
        return bent
    return lambda: linearising.by_tangents(case.problem, bent, solve)


METHODS: tuple[Method[_Case], ...] = (
    Method("a valuation", _valuation),
    Method("the entropic measure", partial(through_entropic_measure, solve=solve)),
    Method("the convex method", _convex, general=True),
    Method("a split into cases", partial(by_cases, solve=solve)),
    Method("branch and bound", _branching_first),
    Method("a rising function peeled off", partial(through_rising_function, solve=solve)),
    Method("Dinkelbach's method for ratios", partial(by_dinkelbach, solve=solve)),
    Method("the logarithm of a product", partial(through_logarithms, solve=solve, can_solve=_is_convex)),
    Method("branch and bound", _branching),
    Method("layers and shapes by turns", _mixed),
    Method("alternating between orders", _inuring),
    Method("scenario discarding", _events, general=True),
    Method("successive linearisation", _linearised, general=True),
)
