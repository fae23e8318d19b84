"""What rises with the loss, by interval arithmetic on its derivative."""

from dataclasses import replace

import numpy as np

from lpdesign.contracts.formula import FormulaContract
from lpdesign.formulas.algebra import ZERO, cover_given_by, derivative, has_cover, straight, summands, switches
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, build, substitute, walk
from lpdesign.formulas.functions import slope
from lpdesign.formulas.operations import EQUAL_WITHIN
from lpdesign.formulas.pointwise import paying
from lpdesign.formulas.summaries import is_quantile, summary_of, view_of
from lpdesign.losses.loss import Nodes
from lpdesign.losses.views import law_under
from lpdesign.solvers.core.intervals import Interval, Intervals
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.rules import Rules


class _AtEveryLoss(Intervals):
    """Limits on the parts of a term at losses of every size, also between a sample's amounts, where no limit on the
    payment holds but 0 <= cover <= loss."""

    def __init__(self, term: Expr, rules: Rules, ranges: Intervals) -> None:
        super().__init__({})
        loss, self._ranges = rules.loss, ranges
        kinks = [abs(switch) for switch in switches(term) if switch.is_fixed and switch.per_loss]
        x = np.concatenate([FormulaContract(each, loss).probes for each in (LOSS, *kinks)])
        self._x = np.unique(np.minimum(x, loss.top))
        self._sides = [paying(self._x, share * self._x, rules.lookup) for share in (0, 1)]

    @property
    def nodes(self) -> Nodes:
        return Nodes(self._x, np.zeros(len(self._x)))

    def of_affine(self, expr: Expr) -> Interval:
        unpaid, paid = (side(expr) for side in self._sides)
        return np.minimum(unpaid, paid), np.maximum(unpaid, paid)

    def _compute(self, expr: Expr) -> Interval:
        return super()._compute(expr) if expr.per_loss else self._ranges.of(expr)


def _may_jump(node: Expr, limits: Intervals) -> bool:
    """Whether the node can jump as the loss grows: a condition, a table, or a division by a term that passes 0."""
    if not node.per_loss:
        return False
    match node.op, node.args:
        case "div", (_, divisor):
            low, high = limits.of(divisor)
        case "pow", (base, power) if limits.of(power)[0] < 0:
            low, high = limits.of(base)
        case _:
            return node.is_condition or node.op == "table"
    return low < 0 < high


def _rates(term: Expr, slopes: tuple[float, float], rules: Rules, ranges: Intervals) -> tuple[float, float]:
    """Limits on how fast the term grows with the loss, for a cover with a slope in this range."""
    logarithms = [node for node in walk(term, into_summaries=False) if node.op == "log"]
    term = substitute(term, {node: build("log", build("positive", node.args[0])) for node in logarithms}, False)
    limits = _AtEveryLoss(term, rules, ranges)
    if any(_may_jump(node, limits) for node in walk(term, into_summaries=False)):
        return -np.inf, np.inf
    ends: list[float] = []
    for each in slopes:
        # At a jump of the cover the loss stands still, and only the sign of the rate has a meaning.
        of_loss, of_cover = (0.0, float(np.sign(each))) if np.isinf(each) else (1.0, each)
        ends += limits.of(derivative(term, {LOSS: of_loss, COVER: of_cover, RETAINED: of_loss - of_cover}))
    return min(ends), max(ends)


def direction(term: Expr, rules: Rules, ranges: Intervals) -> int:
    """1 if the slope limits make the term rise with the loss, -1 if fall, else 0."""
    if straight(term) is not None:
        return rules.direction(term)
    if np.isinf(rules.extreme_slopes).all() and has_cover(term):
        return 0
    slowest, fastest = _rates(term, rules.extreme_slopes, rules, ranges)
    if slowest >= 0:
        return 1
    return -1 if fastest <= 0 else 0


def where_positive(lead: Expr, rules: Rules, ranges: Intervals) -> Expr | None:
    """The losses at which a multiple of z - value_at_risk(z, level) is at least 0, if z rises with the loss.

    Whatever the contract, z passes its quantile where the loss passes its own.
    """
    for term, factor in summands(lead)[1].items():
        view, quantile = view_of(term)
        if not (is_quantile(quantile) and summary_of(quantile).parameter.is_fixed):
            continue
        summary = summary_of(quantile)
        left = straight(substitute(lead, {term: summary.x}, into_summaries=False))
        cancels = left is not None and left.per_loss == left.per_cover == 0 and left.rest is ZERO
        if cancels and direction(summary.x, rules, ranges) > 0:
            turn = law_under(rules.loss, view).quantile(summary.parameter_value(rules.lookup))
            return turn < LOSS if factor < 0 else turn >= LOSS
    return None


def with_implied_slopes(problem: ContractProblem) -> ContractProblem:
    """The problem with the slope limits that follow from a form of contract, such as cover == s * layer(...)."""
    given = (cover_given_by(part) for part in problem.parts if "scalar" in part.ops)
    forms = [form for form in given if form is not None]
    if not forms:
        return problem
    rules = Rules(problem)
    implied = []
    for form in forms:
        flattest, steepest = _rates(form, (0.0, 0.0), rules, Ranges(rules, problem.ranges))
        if flattest >= -EQUAL_WITHIN and rules.extreme_slopes[0] < 0:
            implied.append(slope(COVER) >= 0)
        if steepest <= 1 + EQUAL_WITHIN and rules.extreme_slopes[1] > 1:
            implied.append(slope(RETAINED) >= 0)
    return replace(problem, conditions=(*problem.conditions, *implied))
