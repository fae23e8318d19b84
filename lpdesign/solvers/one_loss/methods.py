"""The methods for one loss, in the order in which they are asked.

A refusal ends with a change to the model after which a method would take it, if there is one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError, UnboundedError
from lpdesign.formulas.algebra import summaries_in
from lpdesign.formulas.expression import COVER, walk
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.summaries import is_probability, is_quantile
from lpdesign.solvers.core.method_table import Method, Plan, by_first_willing
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.dcp.rewriting import wrappers
from lpdesign.solvers.one_loss.convex.convexity import convex_form_or_obstacle
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.optimum import convex_optimum
from lpdesign.solvers.one_loss.diagnosis import explain_failure
from lpdesign.solvers.one_loss.integer.milp import EVERY_AMOUNT_UP_TO
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.reductions.comonotone import among_comonotone, objection_to_comonotone
from lpdesign.solvers.one_loss.reductions.equalities import where_they_bind, with_inequalities
from lpdesign.solvers.one_loss.reductions.kinks import with_kinks_added
from lpdesign.solvers.one_loss.reductions.pinned import checked_only, is_zero_budget
from lpdesign.solvers.one_loss.reductions.prices import with_prices_by_trial
from lpdesign.solvers.one_loss.reductions.probabilities import (
    through_quantiles,
    with_indicators_as_chances,
    with_levels_outside,
)
from lpdesign.solvers.one_loss.reductions.quantile_payments import with_chosen_payments
from lpdesign.solvers.one_loss.reductions.rounded import in_bands, with_round_terms
from lpdesign.solvers.one_loss.reductions.slope_limited import by_milp, by_quantiles, non_convex, with_few_layers
from lpdesign.solvers.one_loss.reductions.tied_scalars import tie_in, with_one_scalar_fewer
from lpdesign.solvers.one_loss.reductions.views import (
    least_tail,
    solved_without_views,
    tail_under_view,
    within_supports,
    without_views,
)
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.axes import narrowed
from lpdesign.solvers.one_loss.search.convex_search import ConvexSearch
from lpdesign.solvers.one_loss.search.convex_trials import scalars_to_fix
from lpdesign.solvers.one_loss.search.scalars import ScalarSearch
from lpdesign.solvers.one_loss.search.terms import TermSearch
from lpdesign.solvers.one_loss.search.trials import Trials, separable_method
from lpdesign.solvers.one_loss.separable.column_generation import SeparableMethod
from lpdesign.solvers.one_loss.separable.expectations import MOST_OUTER, Restated, is_linear
from lpdesign.solvers.one_loss.structure import Structure
from lpdesign.solvers.reductions.cases import by_cases, deciding_tests
from lpdesign.solvers.reductions.products import through_logarithms
from lpdesign.solvers.reductions.ratios import by_dinkelbach
from lpdesign.solvers.reductions.rising_functions import minimise_core, through_rising_function
from lpdesign.tolerances import OPTIMAL_WITHIN


def solve(problem: ContractProblem) -> Solution[Contract]:
    """The best contract that the first willing method finds, with its bound."""
    case = Structure.of(problem)
    try:
        solution = by_first_willing(METHODS, case, _advice)
    except SolverError:
        explain_failure(problem, case.rules)
        raise
    if solution.best.objective == -np.inf:
        raise UnboundedError(f"The objective has no limit: it is infinite for the contract '{solution.best.design}'.")
    return solution


def _one_contract(case: Structure) -> Plan:
    contract = case.only_contract
    if contract is None:
        return Refusal("There is more than one contract to choose from.")
    return lambda: checked_only(case.problem, contract)


def _by_equivalent(case: Structure, restated: ContractProblem | None, objection: str) -> Plan:
    """The plan to solve an equivalent problem, if there is one."""
    if restated is None:
        return Refusal(objection)
    return lambda: case.problem.adopting(solve(restated), restated)


def _indicators(case: Structure) -> Plan:
    problem = case.problem
    if not (case.rules.is_shaped or problem.round_to):
        return Refusal("Each loss is taken on its own, so a count needs no restating.")
    return _by_equivalent(case, with_indicators_as_chances(problem), "No mean counts the losses that meet a condition.")


def _unseen_losses(case: Structure) -> Plan:
    return _by_equivalent(case, within_supports(case.problem), "No term can be undefined at a loss beyond its view.")


def _opposite_kinks(case: Structure) -> Plan:
    return _by_equivalent(case, with_kinks_added(case.problem), "No kinks bend opposite ways at one place.")


def _chosen_payments(case: Structure) -> Plan:
    restated = with_chosen_payments(case.problem, case.rules)
    return _by_equivalent(case, restated, "No VaR of a monotone term is all that keeps the problem from being convex.")


def _round_terms(case: Structure) -> Plan:
    if not case.problem.round_to:
        return Refusal("The breakpoints need not be round.")

    def rounded(seed: Contract | None) -> Solution[Contract]:
        in_round_bands = Method[Structure](
            "round bands", lambda _: in_bands(case.problem, case.rules, seed), general=True
        )
        return by_first_willing((*_BEFORE_ROUNDING, in_round_bands), case)

    return lambda: with_round_terms(case.problem, solve, rounded)


def _tail_event(case: Structure) -> Plan:
    if not any(map(is_probability, walk(case.problem.objective, *case.problem.parts))) or not case.rules.is_shaped:
        return Refusal("There is no probability under slope limits.")
    return lambda: by_quantiles(case.problem, case.rules, solve)


def _few_layers(case: Structure) -> Plan:
    if np.isinf(case.rules.most_layers):
        return Refusal("The number of layers is not limited.")
    return lambda: with_few_layers(case.problem, case.rules, solve)


def _defining_equalities(case: Structure) -> Plan:
    relaxed = None if case.stated_form else with_inequalities(case.problem)
    if relaxed is None:
        return Refusal("No curved equality defines a chosen scalar.")
    return lambda: where_they_bind(case.problem, relaxed, solve)


def _convex(case: Structure) -> Plan:
    form = case.convex_form
    if not isinstance(form, ConvexForm):
        return Refusal(str(form))

    def run() -> Solution[Contract] | Refusal:
        found = convex_optimum(form)
        if form.relaxed and (found is None or found.gap > OPTIMAL_WITHIN * case.problem.yardstick(found.best)):
            return form.objection_to_equality()
        if found is None:
            raise SolverError("No contract was found that meets the constraints and keeps the objective finite.")
        return found

    return run


def _zero_budget(case: Structure) -> Plan:
    if case.rules.only_contract is not None or not any(map(is_zero_budget, case.rules.rows)):
        return Refusal("The budget is not zero.")
    return lambda: solve(replace(case.problem, conditions=(*case.problem.conditions, COVER == 0)))


def _tied_scalars(case: Structure) -> Plan:
    tie = tie_in(case.problem)
    if tie is None:
        return Refusal("No equality gives one chosen scalar by the others.")
    return lambda: with_one_scalar_fewer(case.problem, tie, solve)


def _chosen_terms(case: Structure) -> Plan:
    if case.stated_form is None:
        return Refusal("No equality makes the cover a formula of the loss and of chosen terms.")
    return TermSearch(case.problem, *case.stated_form).run


def _cases(case: Structure) -> Plan:
    tests = deciding_tests(case.problem)
    if tests and not summaries_in(*tests) and not case.link:
        decided = case.problem.substituting(dict.fromkeys(tests, True))
        if not isinstance(convex_form_or_obstacle(decided, Rules(decided)), ConvexForm):
            return Refusal("Its scalars must be searched in any case, and each trial then decides the where(...).")
    return by_cases(case, solve)


def _comonotone(case: Structure) -> Plan:
    return objection_to_comonotone(case.problem, case.rules) or (lambda: among_comonotone(case.problem, solve))


def _views(case: Structure) -> Plan:
    if tail := tail_under_view(case.problem.objective, case.rules):
        return lambda: least_tail(case.problem, case.rules, *tail, solve)
    restated = without_views(case.problem, case.rules)
    return restated if isinstance(restated, Refusal) else lambda: solved_without_views(case.problem, restated, solve)


def _product(case: Structure) -> Plan:
    return through_logarithms(case, solve, lambda restated: scalars_to_fix(restated) is not None)


def _convex_given_scalars(case: Structure) -> Plan:
    names = scalars_to_fix(case.problem)
    if not names or all(np.ptp(case.problem.ranges[name]) == 0 for name in names):
        return Refusal("Fixing a few chosen scalars does not leave a convex problem.")
    return ConvexSearch(case.problem, solve, names).run


def _chosen_scalars(case: Structure) -> Plan:
    if not (case.link and case.problem.ranges):
        return Refusal("No scalar is chosen along with a contract whose payments are linked.")
    return lambda: ScalarSearch(Trials(case.problem, solve)).run()


def _linked_payments(case: Structure) -> Plan:
    if not case.link:
        return Refusal("Nothing links the payment on one loss to that on another.")
    return lambda: non_convex(case.problem, case.rules, solve)


def _premium_inside(case: Structure) -> Plan:
    problem = case.problem
    outside = None if case.link else with_levels_outside(problem, case.rules)
    if outside is None:
        return Refusal("No capped probability has a premium inside it.")
    if Structure.of(outside).outer_scalars > min(case.outer_scalars, MOST_OUTER):
        return Refusal("A VaR would only add to the scalars that are searched.")

    def by_quantile(stated: ContractProblem) -> Solution[Contract]:
        restated = with_levels_outside(stated, Structure.of(stated).rules) or stated
        return through_quantiles(stated, restated, lambda each: _loss_by_loss(Structure.of(each)))

    pairs = zip(outside.conditions, problem.parts, strict=True)
    on_quantiles = [old for new, old in pairs if any(map(is_quantile, new.args))]
    return lambda: with_prices_by_trial(problem, by_quantile(problem), on_quantiles, by_quantile)


def _in_expectations(case: Structure) -> Plan:
    if case.link:
        return Refusal(f"It takes each loss on its own, which {case.link} forbid.")
    if not isinstance(case.in_expectations, Restated):
        return Refusal(str(case.in_expectations))
    problem = case.problem
    on_quantiles = [part for part in problem.parts if any(map(is_quantile, part.args))]
    return lambda: with_prices_by_trial(
        problem, _loss_by_loss(case), on_quantiles, lambda eased: _loss_by_loss(Structure.of(eased))
    )


def _linear_in_expectations(case: Structure) -> Plan:
    if not is_linear(case.problem.objective):
        return Refusal(f"'{case.problem.objective}' is not linear in its expectations.")
    return SeparableMethod(case.problem, case.rules).run


def _rising_in_expectations(case: Structure) -> Plan:
    wrapper = next((each for each in wrappers(case.problem.objective, case.intervals) if is_linear(each.core)), None)
    if wrapper is None:
        return Refusal("The objective is no rising function of a sum of expectations.")
    return lambda: minimise_core(case.problem, wrapper, solve)


METHODS: tuple[Method[Structure], ...] = (
    Method("a check of the one contract", _one_contract),
    Method("a probability for a count", _indicators),
    Method("means kept within their views", _unseen_losses),
    Method("the search for round terms", _round_terms),
    Method("the search for few layers", _few_layers),
    Method("an equality held as an inequality", _defining_equalities),
    Method("the convex method", _convex, general=True),
    Method("a budget of zero", _zero_budget),
    Method("opposite kinks added up", _opposite_kinks),
    Method("comonotone contracts", _comonotone),
    Method("views restated", _views),
    Method("an equality solved for a scalar", _tied_scalars),
    Method("the search over a contract's terms", _chosen_terms),
    Method("a split into cases", _cases),
    Method("a rising function peeled off", partial(through_rising_function, solve=solve)),
    Method("Dinkelbach's method for ratios", partial(by_dinkelbach, solve=solve)),
    Method("the logarithm of a product", _product),
    Method("the search around the convex method", _convex_given_scalars),
    Method("a chosen payment at a quantile", _chosen_payments),
    Method("the search over chosen scalars", _chosen_scalars),
    Method("the methods for linked payments", _linked_payments),
    Method("a VaR for a probability", _premium_inside),
    Method("column generation", _in_expectations, general=True),
)
# The reductions that leave round breakpoints to the problems that they hand on.
_BEFORE_ROUNDING: tuple[Method[Structure], ...] = (
    Method("a split into cases", _cases),
    Method("a rising function peeled off", partial(through_rising_function, solve=solve)),
    Method("Dinkelbach's method for ratios", partial(by_dinkelbach, solve=solve)),
    Method("a VaR for a tail event", _tail_event),
)
# What takes a problem once it is stated in expectations, and its outer scalars are fixed.
_SEPARABLE_METHODS: tuple[Method[Structure], ...] = (
    Method("a check of the one contract", _one_contract),
    Method("column generation", _linear_in_expectations, general=True),
    Method("a rising function peeled off", _rising_in_expectations),
    Method("Dinkelbach's method for ratios", partial(by_dinkelbach, solve=solve)),
)


def _advice(case: Structure) -> Iterator[str]:
    """The changes to a refused problem after which a general method has no objection."""
    problem = case.problem
    unshaped = tuple(part for part in problem.parts if part.ops.isdisjoint(SHAPES))
    changes = {
        "Add no_moral_hazard()": replace(problem, conditions=(*problem.conditions, no_moral_hazard())),
        "Drop the limits on the contract's shape": replace(problem, conditions=unshaped),
        "Drop the constraints given as functions": replace(problem, raw=()),
        "Drop the limits on the shape and the functions": replace(problem, conditions=unshaped, raw=()),
    }
    for change, amended in changes.items():
        taker = _general_taker(amended)
        if taker is not None and _general_taker(problem) is not taker:
            yield f"{change}, and {taker.name} takes it."
            return


def _general_taker(problem: ContractProblem) -> Method[Structure] | None:
    try:
        case = Structure.of(problem)
    except InfeasibleError:  # a change that leaves no contract is no advice
        return None
    return next((each for each in METHODS if each.general and not isinstance(each.plan(case), Refusal)), None)


def _loss_by_loss(case: Structure) -> Solution[Contract]:
    """With nothing to link them, the payments are tied together only by a few means, which a search can fix."""
    problem, form = case.problem, case.in_expectations
    if not isinstance(form, Restated):
        raise form
    if not form.problem.ranges:
        return problem.adopting(_separable(form.problem), form.problem)
    if problem.loss.density is None and len(problem.loss.values) <= EVERY_AMOUNT_UP_TO:
        # On a few atoms the objective is too ragged in the scalars for a search, and a MILP is exact.
        exact = by_milp(problem, case.rules, [])
        if isinstance(exact, Solution):
            return exact
    outer = narrowed(form)
    found = problem.adopting(ScalarSearch(Trials(outer, _separable, separable_method)).run(), outer)
    # Each trial had to meet its fixed means exactly, if need be by a payment that buys nothing.
    return replace(found, best=Recovery(problem, case.rules).pruned(found.best))


def _separable(problem: ContractProblem) -> Solution[Contract]:
    return by_first_willing(_SEPARABLE_METHODS, Structure.of(problem))
