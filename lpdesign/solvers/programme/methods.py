"""The methods for programmes, in the order in which they are asked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from lpdesign.errors import InfeasibleError
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.programme import events, few_layers, inuring, linearising, switches
from lpdesign.solvers.programme.form import Form
from lpdesign.solvers.programme.ratios import least_ratio
from lpdesign.solvers.programme.refinement import Refinement
from lpdesign.solvers.programme.relaxing import exposed
from lpdesign.solvers.programme.renewal import Answer, Renewal
from lpdesign.solvers.programme.stage import Stage
from lpdesign.solvers.statement.choosing import Method, by_first_willing
from lpdesign.solvers.statement.problem import Refusal
from lpdesign.solvers.statement.rewriting import as_ratio

Plan = Refusal | Callable[[], Answer | Refusal]


@dataclass(frozen=True, eq=False)
class _Case:
    renewal: Renewal

    @cached_property
    def stage(self) -> Stage:
        return Stage(self.renewal)

    @cached_property
    def form(self) -> Form | NotConvexError:
        """The convex form, or else the term in the way. Only writing the form out can tell."""
        try:
            return Form(self.stage)
        except NotConvexError as obstacle:
            return obstacle


def _valuation(case: _Case) -> Plan:
    renewal = case.renewal
    if renewal.chosen or renewal.ranges or renewal.free:
        return Refusal("There is something to choose.")

    def run() -> Answer:
        renewal.least_ledger.number(renewal.objective)  # raises, naming the term, if it is undefined
        only = renewal.judge(renewal.least_design)
        if not only.is_admissible:
            raise InfeasibleError(breach=only.breach)
        return Answer(only, only.objective, "a valuation of the treaties in force")

    return run


def _inuring(case: _Case) -> Plan:
    if not exposed(case.renewal):
        return Refusal("No chosen treaty inures to another.")
    return lambda: inuring.by_alternating(case.renewal, solve)


def _few_layers(case: _Case) -> Plan:
    if not few_layers.most_layers(case.renewal):
        return Refusal("The number of layers is not limited.")
    return lambda: few_layers.with_few_layers(case.renewal, solve)


def _convex(case: _Case) -> Plan:
    form = case.form
    if not isinstance(form, Form):
        return Refusal(str(form))
    if case.stage.switches:
        return Refusal("Some quotes are bought whole or not at all.")
    return Refinement(form).answer


def _switches(case: _Case) -> Plan:
    form = case.form
    if not isinstance(form, Form):
        return Refusal(str(form))
    switches.check_counts(case.stage)
    return lambda: switches.with_switches(Refinement(form))


def _ratio(case: _Case) -> Plan:
    ratio = as_ratio(case.renewal.objective)
    if ratio is None:
        return Refusal("The objective is no ratio.")
    return lambda: least_ratio(case.renewal, *ratio, solve)


def _events(case: _Case) -> Plan:
    plain = events.with_plain_events(case.renewal)
    if isinstance(plain, Refusal):
        return plain
    return lambda: events.with_events(case.renewal, plain, solve)


def _linearised(case: _Case) -> Plan:
    bent = linearising.bent_terms(case.stage)
    if isinstance(bent, Refusal):
        return bent
    return lambda: linearising.by_tangents(case.renewal.spelt_out(), bent, solve)


METHODS: tuple[Method[_Case, Answer], ...] = (
    Method("a valuation", _valuation),
    Method("alternating between orders", _inuring),
    Method("the search for few layers", _few_layers),
    Method("the convex method", _convex, general=True),
    Method("the MILP", _switches),
    Method("Dinkelbach's method for ratios", _ratio),
    Method("the methods for quantiles and probabilities", _events, general=True),
    Method("a descent by tangents", _linearised, general=True),
)


def solve(renewal: Renewal) -> Answer:
    """The best design that the first willing method finds, with its bound."""
    renewal.watch.report("setting up")
    return by_first_willing(METHODS, _Case(renewal))
