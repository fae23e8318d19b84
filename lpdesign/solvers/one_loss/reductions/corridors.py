"""Non-convex terms under slope limits, such as an Esscher premium, that no MILP can hold.

The best standard treaty comes first. The bound is that of the problem without its slope limits, but with what they
imply around each VaR: a VaR fixes the payment on one loss, and the slopes confine all others to a cone through it.
The relaxation's own contract is the next start, and if the gap is still wide a full local search follows.
"""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import partitioned, straight, summands, total
from lpdesign.formulas.expression import COVER, LOSS, Expr, scalar
from lpdesign.formulas.functions import maximum, minimum
from lpdesign.formulas.summaries import is_quantile, summaries_within, view_of, viewed
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.core.solution import Candidate, Refusal, Solution, simplest
from lpdesign.solvers.dcp.rewriting import as_ratio
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.axes import narrowed
from lpdesign.solvers.one_loss.search.bounding import ROUGH_BOUND, bounded
from lpdesign.solvers.one_loss.search.local import local_search, standard_treaty, without_shapes
from lpdesign.solvers.one_loss.separable.expectations import is_linear, restated
from lpdesign.tolerances import OPTIMAL_WITHIN

# Dinkelbach's steps converge superlinearly, and the first starts from a good contract.
_DINKELBACH_STEPS = 3
# Within this relative gap a search for other local optima has too little to gain.
_NARROW_GAP = 2 * ROUGH_BOUND


@dataclass(frozen=True, eq=False)
class _Relaxation:
    """`outer` is in expectations and scalars. Its value v bounds the objective by level + min(v - level, 0) / least.

    Without a `level` it is v itself.
    """

    outer: ContractProblem
    level: float | None = None
    least: float = 1.0

    def bound(self, value: float) -> float:
        return value if self.level is None else self.level + min(value - self.level, 0.0) / self.least


def with_cones(problem: ContractProblem, rules: Rules) -> ContractProblem:
    """The problem without its slope limits, and with a scalar for the payment at each VaR of a rising term."""
    relaxed, (flattest, steepest) = without_shapes(problem), rules.extreme_slopes
    if not np.isfinite(steepest - flattest):
        return relaxed
    values: dict[Expr, Expr] = {}
    cones, ranges = [], {}
    for node in summaries_within(problem.objective, *relaxed.parts):
        view, bare = view_of(node)
        if not (is_quantile(bare) and bare.on_contract):
            continue
        term, level = bare.args
        line = straight(term)
        if line is None or not level.is_fixed or rules.direction(term) <= 0:
            continue
        per_loss, per_cover, rest = line
        at = Valuation(problem.loss).number(viewed(value_at_risk(LOSS, level), view))
        paid = scalar(f"the cover at {at!r}")
        sides = flattest * (LOSS - at), steepest * (LOSS - at)
        cones += [COVER >= paid + minimum(*sides), COVER <= paid + maximum(*sides)]
        values[node] = per_loss * at + per_cover * paid + rest
        ranges[paid.value] = max(flattest, 0.0) * at, min(steepest, 1.0) * at
    fixed = relaxed.substituting(values)
    return replace(fixed, conditions=(*fixed.conditions, *cones), ranges=ranges)


def _relaxation(problem: ContractProblem, best: Candidate[Contract] | None) -> _Relaxation | None:
    """The problem in expectations, if it has scalars to search. A ratio is multiplied out at the best value so far."""
    constant, terms = summands(problem.objective)
    on_contract, others = partitioned(terms, lambda term: term.on_contract)
    chosen, ratio = total(constant, others), as_ratio(total(0.0, on_contract))
    level, least = None, 0.0
    if ratio and best:
        top, bottom = ratio
        least = Ranges(Rules(problem), problem.ranges).of(bottom)[0]
        if least > 0:
            level = best.objective
            problem = replace(problem, objective=top + (chosen - level) * bottom + level)
    try:
        outer = narrowed(restated(problem))
    except UnsupportedError:
        return None  # it has too many scalars, or one without a range
    middle = outer.substituting({scalar(name): value for name, value in outer.middle.items()})
    return _Relaxation(outer, level, least) if outer.ranges and is_linear(middle.objective) else None


def from_standard_treaties(problem: ContractProblem, rules: Rules) -> Solution[Contract] | Refusal:
    """The best contract found, with the relaxation's bound."""
    relaxed = with_cones(problem, rules)
    if problem.raw or _relaxation(relaxed, None) is None:
        return Refusal("No search over a few scalars gives a bound.")
    recovery = Recovery(problem, rules)
    best, bound, start = standard_treaty(recovery), -np.inf, None
    for _ in range(_DINKELBACH_STEPS):
        relaxation = _relaxation(relaxed, best)
        if relaxation is None:
            break
        value, start = bounded(relaxation.outer, best.design if best else NO_COVER)
        bound, before = max(bound, relaxation.bound(value)), best
        if start is not None:
            drafted = recovery.repaired(start.best.design, {}, ())
            best = simplest([best, drafted, recovery.polish(drafted)[0]])
        if relaxation.level is None or best is before or _gap(problem, best, bound) <= OPTIMAL_WITHIN:
            break
    if start is not None and _gap(problem, best, bound) > _NARROW_GAP and not problem.deadline.is_over:
        best = simplest([best, local_search(problem, rules, start).best])
    if best is None:
        return Refusal("No standard treaty meets the constraints, nor does any contract near the relaxation's.")
    prices = recovery.polish(best)[1] if rules.rows and not problem.deadline.is_over else {}
    method = "a local search from standard treaties and from the optimum without slope limits"
    return Solution(best, problem.checked(bound, best), method, prices, proven=False)


def _gap(problem: ContractProblem, best: Candidate[Contract] | None, bound: float) -> float:
    return np.inf if best is None else problem.relative(best.objective - bound, best)
