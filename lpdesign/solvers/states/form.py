"""A problem on states as a convex graph, with its limits on the covers' shapes."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array
from lpdesign.contracts.checks import check, is_void
from lpdesign.errors import InfeasibleError, UnsupportedError
from lpdesign.formulas.algebra import ZERO, smaller_and_larger, summands, switches
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, build, substitute, walk
from lpdesign.formulas.law_sets import LawSet, LeastMean
from lpdesign.formulas.operations import EQUAL_WITHIN, SHAPES
from lpdesign.formulas.pointwise import Point, roots
from lpdesign.formulas.state_valuation import StateValuation
from lpdesign.formulas.summaries import Summary, is_probability, view_of, viewed
from lpdesign.losses.loss import Nodes
from lpdesign.losses.views import law_under, pooled
from lpdesign.solvers.core.rows import Row, as_row
from lpdesign.solvers.dcp.composition import CONVEX, Composition, NotConvexError
from lpdesign.solvers.dcp.curved import CURVED, is_quadratic
from lpdesign.solvers.dcp.graph import Larger, Linear, Node, Scalar, Trace, Weighing, in_order
from lpdesign.solvers.dcp.rewriting import forms_of
from lpdesign.solvers.one_loss.convex.distortion_weights import distorted_weights, view_weights
from lpdesign.solvers.states.problem import StateIntervals, StateProblem, by_payment

# Gives the weight of each node of the signal's pooled law.
Weigh = Callable[[Nodes], Array]


class WorstMean(Node):
    """The greatest mean of its child over a set of `laws`. It stands for the `summary` worst(...)."""

    def __init__(self, child: Node, laws: LawSet, summary: Expr) -> None:
        super().__init__((child,), CONVEX, per_loss=False)
        self.laws, self.summary = laws, summary

    def value(self, trace: Trace, *inner: Array) -> float:
        """The mean under the given law, which is near enough to scale what is written around it."""
        return trace.sites.mean(inner[0])

    def slopes(self, trace: Trace) -> list[Array]:
        return [trace.sites.weights]


class Shapes:
    """The limits on the slopes and the bends. In their terms each payment stands for its own slope.

    `slopes` are at most 0 at every signal, and `bends` never fall as it grows.
    """

    def __init__(self, problem: StateProblem) -> None:
        self._space, self._lookup = problem.space, StateValuation(problem.space).lookup
        self.slopes: list[Expr] = []
        self.bends: list[Expr] = []
        for part in problem.parts:
            if part.op == "convex":
                self.bends.append(self._as_rate(part.args[0]))
            elif not (part.ops.isdisjoint(SHAPES) or is_void(part)):
                self.slopes += self._limits_in(part)

    def _as_rate(self, term: Expr) -> Expr:
        return substitute(term, {LOSS: 1.0, RETAINED: 1 - COVER})

    def _limits_in(self, part: Expr) -> list[Expr]:
        row, measured = as_row(part), [node for node in walk(part) if node.op in SHAPES]
        if row and all(node.op == "slope" and "div" not in node.ops for node in measured):
            rest = substitute(row.excess, dict.fromkeys(measured, 0.0))
            rates = {node: self._as_rate(node.args[0]) for node in measured}
            limits = [substitute(side.excess, rates) for side in row.sides()]
            is_linear = all(by_payment(limits[0], cover).is_fixed for cover in self._space.covers)
            if is_linear and rest.is_fixed and StateValuation(self._space).is_on_signal(rest):
                return limits
        raise UnsupportedError(
            f"'{part}' cannot be solved for with [treaties], [variables] or a set of laws. There a shape may be "
            "limited by convex(...), and by comparing its slope with a number or with steps."
        )

    def linear(self, term: Expr, x: Array) -> tuple[Array, list[Array]]:
        """At each signal, a term's value where every slope is 0, and its rate in the slope of each cover."""
        covers = self._space.covers
        point = Point({self._space.signal: x, COVER: 0 * x} | dict.fromkeys(covers, 0 * x), self._lookup)
        return point(term) + 0 * x, [point(by_payment(term, each)) + 0 * x for each in covers]

    def steps(self, x: Array) -> Array:
        """Where a limit on a slope changes, between these signals."""
        found = (
            roots(each, lambda z: Point({self._space.signal: z}, self._lookup), x) for each in switches(*self.slopes)
        )
        return np.concatenate([np.empty(0), *found])

    def range_of(self, term: Expr) -> tuple[float, float]:
        """The least and greatest rate at which a term grows with the signal, under the limits that hold throughout."""
        space, x = self._space, np.ones(1)
        words = {space.signal, COVER, *space.covers, *([] if space.index else [RETAINED])}
        varying = {each: factor for each, factor in summands(term)[1].items() if each.per_loss}
        if not varying.keys() <= words:
            return -np.inf, np.inf
        rate = substitute(
            sum((c * each for each, c in varying.items()), ZERO), {space.signal: 1.0, RETAINED: 1 - COVER}
        )
        (base,), rates = self.linear(rate, x)
        even = [self.linear(each, x) for each in self.slopes if not any(n is space.signal for n in walk(each))]
        rows = [np.zeros(len(rates)), *(np.ravel(each) for _, each in even)]
        limits = [0.0, *(-constant[0] for constant, _ in even)]
        ends = [optimize.linprog(sign * np.ravel(rates), rows, limits, bounds=(None, None)) for sign in (1, -1)]
        low, high = (each.fun if each.status == 0 else -np.inf for each in ends)
        return base + low, base - high


class StateLowering(Composition):
    """A distortion measure is a mean under other weights only where its term is monotone in the signal alone."""

    def __init__(self, problem: StateProblem, shapes: Shapes, with_integers: bool) -> None:
        self._space, self._shapes, self.intervals = problem.space, shapes, StateIntervals(problem)
        super().__init__(StateValuation(problem.space).lookup, problem.ranges, self._space.loss_scale, with_integers)
        self.weighs: list[Weigh] = []
        self.corners: list[Array] = []  # the signals at which a distortion's weights have a step
        self._of_views: dict[str, Weighing] = {}

    @property
    def terms(self) -> list[Expr]:
        """Every formula that has been given a node."""
        return list(self._nodes)

    def range_of(self, expr: Expr) -> tuple[float, float]:
        return self.intervals.of(expr)

    def _weighing_by(self, weigh: Weigh) -> Weighing:
        self.weighs.append(weigh)
        return Weighing(lambda states: states.given * states.sites.weighed(weigh)[states.site])  # type: ignore[attr-defined]

    def weighing(self, view: str | None) -> Weighing | None:
        if view is not None and view not in self._of_views:
            law = self._space.law
            self._of_views[view] = self._weighing_by(partial(view_weights, pooled(law), view=law_under(law, view)))
        return None if view is None else self._of_views[view]

    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        (slowest, fastest), distortion = self._shapes.range_of(summary.x), summary.distortion(self._lookup)
        if distortion is None or (slowest < -EQUAL_WITHIN and fastest > EQUAL_WITHIN):
            return None
        law = self._space.law
        distortion = distortion if slowest >= -EQUAL_WITHIN else distortion.mirrored()
        pool, view = pooled(law), law_under(law, view_of(expr)[0])
        self.corners.append(view.exceeded_with(distortion.corners))
        weigh = partial(distorted_weights, pool, distortion=distortion, view=view)
        return self._mean(expr, summary.x, self._weighing_by(weigh))

    def _summary(self, expr: Expr) -> Node:
        view, bare = view_of(expr)
        if is_probability(bare) and bare.args[0].op in ("gt", "lt", "ge", "le") and self._with_integers:
            smaller, larger = smaller_and_larger(bare.args[0])
            if bare.args[0].op in ("ge", "le"):
                return self(1 - viewed(build(bare.op, smaller > larger), view))
            return self._event(viewed(build(bare.op, larger - smaller > 0), view), larger - smaller > 0)
        if expr.op != "worst":
            return super()._summary(expr)
        name = expr.args[1].value
        form = LeastMean.of(expr.args[0], name)
        for t in form.thresholds:
            self._nodes[t] = Scalar(t.value, -np.inf, np.inf, self._scale)
        try:
            return WorstMean(self.convex(self._space.averaged(form.term)), self._space.sets[name], expr)
        except NotConvexError:
            raise NotConvexError(expr) from None


class StateForm:
    """The objective and the rows as a graph. Raises NotConvexError if there is none."""

    def __init__(self, problem: StateProblem, with_integers: bool = False) -> None:
        self.problem, self.space, self.shapes = problem, problem.space, Shapes(problem)
        self._lower = StateLowering(problem, self.shapes, with_integers)
        self.objective = self._lower.convex(problem.objective)
        self.rows = [self._convex_row(part) for part in problem.parts if self._is_row(part)] + self._lower.side_rows
        self.order = in_order(self.objective, *(node for _, node in self.rows))
        self.weighs, self.corners = self._lower.weighs, self._lower.corners
        self.worsts = [node for node in self.order if isinstance(node, WorstMean)]
        self.is_linear = not any(isinstance(node, CURVED) for node in self.order)
        self.is_quadratic = is_quadratic(self.objective, [node for _, node in self.rows], (Larger, WorstMean))
        self.kinks = [each for each in switches(*self._lower.terms) if each.per_loss]

    def _is_row(self, part: Expr) -> bool:
        if is_void(part) or not part.ops.isdisjoint(SHAPES):
            return False
        if part.is_fixed and not check(part, StateValuation(self.space)).is_met:
            raise InfeasibleError
        return not part.is_fixed

    def _convex_row(self, part: Expr) -> tuple[Row, Node]:
        """The first equivalent of the condition that is convex, with its node."""
        row, failures = as_row(part), []
        for form in forms_of(row, self._lower.intervals, StateValuation(self.space).lookup) if row else ():
            try:
                node = self._lower.convex(form.excess)
                if form.equal and node.curvature:
                    raise NotConvexError(part, "Write it with <= or >= in place of ==.")
                return form, node
            except NotConvexError as error:
                failures.append(error)
        raise failures[0] if failures else NotConvexError(part)

    @cached_property
    def moving(self) -> list[WorstMean]:
        """The worst cases in which probability may go to any loss."""
        return [node for node in self.worsts if not node.laws.reweighs]

    @cached_property
    def takes_means(self) -> bool:
        """Whether some summary is under a given law, and not under the worst of a set."""
        summaries = [node for node in self.order if not node.per_loss and not isinstance(node, WorstMean)]
        return any(isinstance(node, Linear) or any(each.per_loss for each in node.children) for node in summaries)

    @cached_property
    def uses_law(self) -> bool:
        """Whether the chances of the given laws enter. They do not if all is under sets that give only moments."""
        return self.takes_means or any(node.laws.reweighs or node.laws.order for node in self.worsts)
