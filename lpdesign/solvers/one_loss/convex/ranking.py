"""The rules of composition for one contract on one loss, where slope limits fix the order of a term's values."""

from functools import partial

from lpdesign.formulas.expression import Expr
from lpdesign.formulas.summaries import Summary, view_of
from lpdesign.losses.views import law_under
from lpdesign.solvers.dcp.composition import Composition
from lpdesign.solvers.dcp.graph import Node, Weighing
from lpdesign.solvers.one_loss.convex.distortion_weights import distorted_weights, view_weights
from lpdesign.solvers.one_loss.monotone import direction, where_positive
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.solvers.one_loss.rules import Rules


class Lowering(Composition):
    """A distortion measure of a monotone term is its mean under other weights, and so is a mean under a view."""

    def __init__(self, problem: ContractProblem, rules: Rules, with_integers: bool = False) -> None:
        super().__init__(rules.lookup, problem.ranges, problem.loss.scale, with_integers)
        self._rules, self._loss = rules, rules.loss
        self._of_views: dict[str, Weighing] = {}
        self.ranges = Ranges(rules, problem.ranges)

    def range_of(self, expr: Expr) -> tuple[float, float]:
        return self.ranges.of(expr)

    def weighing(self, view: str | None) -> Weighing | None:
        if view is None:
            return None
        law = law_under(self._loss, view)
        return self._of_views.setdefault(view, Weighing(partial(view_weights, self._loss, view=law)))

    def where_positive(self, lead: Expr) -> Expr | None:
        return where_positive(lead, self._rules, self.ranges)

    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        trend = direction(summary.x, self._rules, self.ranges)
        distortion = summary.distortion(self._lookup)
        if trend == 0 or distortion is None:
            return None
        if trend < 0:
            distortion = distortion.mirrored()
        law = law_under(self._loss, view_of(expr)[0])
        weighing = Weighing(partial(distorted_weights, self._loss, distortion=distortion, view=law))
        return self._mean(expr, summary.x, weighing)
