"""Formulas to the convex graph, by composition rules under which convexity is certain."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from lpdesign.errors import InputError, UnsupportedError
from lpdesign.formulas.algebra import ONE, ZERO, is_affine, occurs_in, partitioned, separated, straight, summands, total
from lpdesign.formulas.expression import Expr, as_expr, build, scalar, walk
from lpdesign.formulas.functions import exp, log, pos, where
from lpdesign.formulas.pointwise import Lookup, Point
from lpdesign.formulas.summaries import Summary, Threshold, is_expectation, is_probability, summary_of, view_of, viewed
from lpdesign.solvers.core.rows import Row, as_row
from lpdesign.solvers.dcp.curved import LogMeanExp, Norm, Smooth
from lpdesign.solvers.dcp.graph import Event, Expectation, Larger, Leaf, Linear, Node, Scalar, Weighing, WeightedSum
from lpdesign.text import shortened

CONVEX, CONCAVE = 1, -1
_WITH_DOMAIN = ("log", "sqrt", "pow", "div", "exp")


class NotConvexError(UnsupportedError):
    """A term that the composition rules cannot show to be convex."""

    def __init__(self, term: Expr, remedy: str = "") -> None:
        super().__init__(f"'{shortened(str(term), 160)}' is not convex in the contract. {remedy}".strip())
        self.term, self.remedy = term, remedy


def _unfolded(expr: Expr) -> Expr:
    """A summary's simplest equal; anything else as it is."""
    view, summary = view_of(expr)
    simpler = summary_of(summary).in_simpler() if summary.is_summary else None
    return expr if simpler is None else _unfolded(viewed(simpler, view))


def _averaged(expr: Expr) -> tuple[Expr | None, str | None]:
    """The term of which the formula is the mean, if it is one, and the view under which that is taken."""
    view, summary = view_of(_unfolded(expr))
    return (summary_of(summary).integrand if summary.is_summary else None), view


def _as_multiple_of_mean(expr: Expr) -> tuple[float, Expr | None, str | None]:
    """(c, z, view) such that the formula is c * mean(z) under that view, with c above 0. If it is not, z is None."""
    constant, terms = summands(expr)
    if constant or len(terms) != 1 or min(terms.values()) < 0:
        return 1.0, None, None
    ((term, factor),) = terms.items()
    return factor, *_averaged(term)


def _as_mean_square(expr: Expr) -> tuple[float, Expr, str | None] | None:
    """(c, z, view) such that the formula is c * mean(z**2) under that view, with c above 0."""
    factor, square, view = _as_multiple_of_mean(expr)
    if square is None or not square.args:
        return None
    base = square.args[0]
    return (factor, base, view) if square is base**2 or square is base * base else None


def _steepness(term: Expr) -> float:
    """How many units of the term go with one of money: the larger rate of a straight term, and else 1."""
    line = straight(term)
    if line is None:
        return 1.0
    per_loss, per_cover, _ = line
    return max(abs(per_loss), abs(per_cover)) or 1.0


def _guarded(expr: Expr, taken: Expr) -> Expr:
    """The formula with harmless arguments where its branch is not taken, so that no domain is imposed there."""
    if not expr.per_loss or not expr.args or expr.is_condition:
        return expr
    if expr.is_fixed:
        return where(taken, expr, 1)
    args = [_guarded(arg, taken) for arg in expr.args]
    if expr.op in _WITH_DOMAIN:
        args = [arg if arg.is_fixed else where(taken, arg, 1) for arg in args]
    return build(expr.op, *args)


class Composition(ABC):
    """The rules that hold for any decision. Calling it gives a formula's node, or raises NotConvexError.

    A summary that is the least threshold to meet a condition leaves that condition among the `side_rows`.
    """

    def __init__(
        self, lookup: Lookup, scalars: Mapping[str, tuple[float, float]], scale: float, with_integers: bool
    ) -> None:
        self.side_rows: list[tuple[Row, Node]] = []
        self._lookup, self._scalars, self._scale = lookup, scalars, scale
        self._with_integers = with_integers
        self._nodes: dict[Expr, Node] = {}
        self._means: dict[tuple[Expr, Weighing | None], Node] = {}
        self._already_guarded: set[Expr] = set()

    @abstractmethod
    def range_of(self, expr: Expr) -> tuple[float, float]:
        """Limits on the formula's value, over all decisions and all losses."""

    @abstractmethod
    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        """The node of a summary that has a distortion, if this kind of decision gives it one."""

    def weighing(self, view: str | None) -> Weighing | None:
        """The weights of a mean under the view, or None for the probabilities themselves."""
        if view is not None:
            raise InputError(f"There is no view '{view}' here. Views serve in one-period models.")
        return None

    def where_positive(self, lead: Expr) -> Expr | None:
        """The outcomes on which the term is at least 0, and beyond which at most 0, if no decision changes them."""
        return None

    def range_of_quantile(self, x: Expr) -> tuple[float, float]:
        """The range of a threshold that a known tail balances, which a bound can do without."""
        return -np.inf, np.inf

    def convex(self, expr: Expr) -> Node:
        """The node of a formula that must be convex."""
        return self._curved(expr, expr, CONVEX)

    def __call__(self, expr: Expr) -> Node:
        if expr not in self._nodes:
            self._nodes[expr] = Leaf(expr) if is_affine(expr) else self._lower(expr)
        return self._nodes[expr]

    def _lower(self, expr: Expr) -> Node:
        if expr.is_summary:
            return self._summary(expr)
        match expr.op, expr.args:
            case "scalar", _:
                low, high = self._scalars[expr.value]
                return Scalar(expr.value, low, high, max(abs(low), abs(high)) or 1.0)
            case "add" | "sub" | "neg", _:
                return self._of_summands(expr)
            case "mul", (left, right):
                return self._product(expr, left, right)
            case "div", (top, bottom):
                return self._quotient(expr, top, bottom)
            case "where", (test, _, _) if test.is_fixed:
                return self._branches(expr)
            case "pos", (inner,):
                return self._larger(expr, inner, ZERO)
            case "positive", (inner,):
                # It is the base of a negative power, whose cone keeps it above zero.
                return self(inner)
            case "abs", (inner,):
                return self._larger(expr, inner, -inner)
            case "max", (left, right):
                return self._larger(expr, left, right)
            case "min", (left, right):
                return self._sum(expr, [(self._larger(expr, -left, -right), -ONE)])
            case "exp", (inner,):
                return Smooth(self._curved(expr, inner, CONVEX), "exp")
            case "log", (inner,):
                return self._logarithm(expr, inner)
            case "sqrt", (inner,):
                return self._power(expr, inner, 0.5)
            case "pow", (base, power) if power.is_constant:
                return self._power(expr, base, self.range_of(power)[0])
            case "pow", (base, power) if base.is_fixed:
                return self(exp(log(base) * power))
        raise NotConvexError(expr)

    def _product(self, expr: Expr, left: Expr, right: Expr) -> Node:
        """A fixed multiple of a term, or its square. Other products bend both ways."""
        if right.is_fixed:
            return self._sum(expr, [(self(left), right)])
        if left.is_fixed:
            return self._sum(expr, [(self(right), left)])
        if left is right:
            return self(left**2)
        raise NotConvexError(expr)

    def _quotient(self, expr: Expr, top: Expr, bottom: Expr) -> Node:
        """A fixed multiple of a term, or of its reciprocal."""
        if bottom.is_fixed:
            return self._sum(expr, [(self(top), 1 / bottom)])
        if top.is_fixed:
            return self._sum(expr, [(self(bottom**-1), top)])
        raise NotConvexError(expr)

    def _curved(self, expr: Expr, inner: Expr, curvature: int) -> Node:
        """The node of a part of `expr` that must be affine, or bend this way."""
        node = self(inner)
        if node.curvature == -curvature:
            raise NotConvexError(expr)
        return node

    def _folded(self, expr: Expr, inner: Expr) -> Node:
        """The node of a part of `expr` whose absolute value must be convex."""
        node = self(inner)
        if node.curvature and self.range_of(inner * node.curvature)[0] < 0:
            raise NotConvexError(expr)
        return node

    def _sum(self, expr: Expr, parts: list[tuple[Node, Expr]]) -> Node:
        """A sum of nodes times fixed factors, all of which must bend one way."""
        curvatures = set()
        for node, factor in parts:
            if node.curvature:
                ends = [factor.value] if factor.is_number else self.range_of(factor)
                curvatures |= {node.curvature * int(np.sign(end)) for end in ends if end}
        if len(curvatures) > 1:
            raise NotConvexError(expr)
        return WeightedSum([node for node, _ in parts], [factor for _, factor in parts], sum(curvatures))

    def _of_summands(self, expr: Expr) -> Node:
        constant, terms = summands(expr)
        plain, others = partitioned(terms, is_affine)
        parts = [(self(term), as_expr(factor)) for term, factor in others.items()]
        return self._sum(expr, [(self(total(constant, plain)), ONE), *parts])

    def _branches(self, expr: Expr) -> Node:
        """A `where` that no decision can turn, as the sum of each branch times its indicator."""
        taken, *branches = expr.args
        tests = [taken, where(taken, 0, 1) > 0]
        if expr not in self._already_guarded:
            branches = [_guarded(branch, test) for branch, test in zip(branches, tests, strict=True)]
            self._already_guarded |= {node for node in walk(*branches) if node.op == "where"}
        parts = [(self(branch), where(test, 1, 0)) for branch, test in zip(branches, tests, strict=True)]
        return self._sum(expr, parts)

    def _larger(self, expr: Expr, first: Expr, second: Expr) -> Node:
        """The larger of two convex terms. If it is known on which outcomes each is, they need not be convex."""
        is_first = self.where_positive(first - second)
        if is_first is not None:
            return self(where(is_first, first, second))
        return Larger(self._curved(expr, first, CONVEX), self._curved(expr, second, CONVEX))

    def _logarithm(self, expr: Expr, inner: Expr) -> Node:
        factor, averaged, view = _as_multiple_of_mean(inner)
        if averaged is None or averaged.op != "exp":
            return Smooth(self._curved(expr, inner, CONCAVE), "log")
        node = LogMeanExp(self._curved(expr, averaged.args[0], CONVEX), self.weighing(view))
        return node if factor == 1 else WeightedSum([node, self(log(factor))], [ONE, ONE], CONVEX)

    def _power(self, expr: Expr, base: Expr, power: float) -> Node:
        """Above 1, a power is convex in |base|. Any other needs a concave base, unless it is a norm."""
        if power == 0:
            return self(ONE)
        if power == 1:
            return self(base)
        if power == 0.5 and (mean_square := _as_mean_square(base)):
            return self._norm(expr, *mean_square)
        if power > 0 and power % 2 == 0:
            return Smooth(self._folded(expr, base), "power", power)
        low, high = self.range_of(base)
        if power % 1 == 0 and low < 0:
            if high > 0:
                raise NotConvexError(expr)
            return self((-1.0) ** power * (-base) ** power)
        if power > 1:
            return Smooth(self._folded(expr, base if low >= 0 else pos(base)), "power", power)
        return Smooth(self._curved(expr, base, CONCAVE), "power", power)

    def _norm(self, expr: Expr, factor: float, term: Expr, view: str | None) -> Node:
        """The node of sqrt(factor * mean(term**2))."""
        norm = Norm(self._folded(expr, term), self.weighing(view))
        return norm if factor == 1 else WeightedSum([norm], [as_expr(factor**0.5)], CONVEX)

    def _summary(self, expr: Expr) -> Node:
        """The first of the summary's declared forms that is convex or concave."""
        view, bare = view_of(expr)
        summary = summary_of(bare)
        if summary.takes_condition:
            return self._event(expr, summary.x)
        if not summary.parameter.is_fixed:
            raise NotConvexError(expr)
        if summary.takes is not None:
            summary.parameter_value(self._lookup)  # raises if it is out of its range
        if is_expectation(bare):
            return self._mean(expr, summary.x, self.weighing(view))
        varying, level = separated(summary.x)
        if summary.translation is not None and not level.is_fixed:
            return self(viewed(build(bare.op, varying, *bare.args[1:]), view) + summary.translation * level)
        if summary.is_rank_dependent and (ranked := self.by_rank(expr, summary)) is not None:
            return ranked
        simpler = summary.in_simpler()
        if simpler is not None:
            return self._as_if(expr, viewed(simpler, view))
        if summary.is_quantile and self._with_integers:
            tail = 1 - summary.parameter_value(self._lookup)
            return Event(self._curved(expr, summary.x, CONVEX), summary.x, tail, self.weighing(view))
        t = scalar(f"threshold of {expr}")
        threshold = summary.as_threshold(t)
        if threshold is None or summary.is_quantile:
            raise NotConvexError(expr)
        return self._least_over(expr, t, threshold)

    def _as_if(self, expr: Expr, simpler: Expr) -> Node:
        """The node of a summary's simpler form. An obstacle is named by a term that the user wrote."""
        try:
            return self(simpler)
        except NotConvexError as error:
            if occurs_in(error.term, expr):
                raise
            raise NotConvexError(expr) from None

    def _event(self, expr: Expr, condition: Expr) -> Node:
        """The probability that a convex term is above 0, which takes integer variables."""
        view, bare = view_of(expr)
        is_above_zero = condition.op == "gt" and condition.args[1] is ZERO
        if not (self._with_integers and is_probability(bare) and is_above_zero):
            raise NotConvexError(expr)
        term = condition.args[0]
        return Event(self._curved(expr, term, CONVEX), term, weighing=self.weighing(view))

    def _mean(self, expr: Expr, term: Expr, weighing: Weighing | None) -> Node:
        """The weighted mean of a term of `expr`, summand by summand, so that the plain ones are integrated exactly."""
        if not term.per_loss:
            return self(term)
        constant, terms = summands(term)
        is_single = constant == 0 and list(terms.values()) == [1.0]
        if not (is_single or is_affine(term)):
            plain, others = partitioned(terms, is_affine)
            parts = [(as_expr(constant), 1.0), (total(0.0, plain), 1.0), *others.items()]
            return self._sum(expr, [(self._mean(expr, each, weighing), as_expr(factor)) for each, factor in parts])
        if (term, weighing) not in self._means:
            self._means[term, weighing] = (
                Linear(term, weighing) if is_affine(term) else Expectation(self(term), weighing)
            )
        return self._means[term, weighing]

    def _least_over(self, expr: Expr, t: Expr, threshold: Threshold) -> Node:
        """The threshold becomes a variable, which is the summary's own only where less of the summary is better."""
        view, bare = view_of(expr)
        x = bare.args[0]
        self._curved(expr, x, CONVEX)
        size = self._scale * _steepness(x)
        if threshold.tail is not None:
            self._nodes[t] = Scalar(t.value, *self.range_of_quantile(x), size)
            tail = Point({}, self._lookup).number(threshold.tail)
            self._nodes[pos(x - t)] = Larger(self(x - t), self(ZERO), tail, self.weighing(view))
        else:
            # With no known tail to balance its subgradient, the bound needs the threshold to have a range.
            low, high = self.range_of(viewed(threshold.attained_at, view))
            if not np.isfinite(high - low):
                raise NotConvexError(expr, "It has no finite range here: cap the amount with min(..., limit).")
            self._nodes[t] = Scalar(t.value, low, high, size)
        if threshold.condition is not None and (row := as_row(viewed(threshold.condition, view))):
            self.side_rows.append((row, self._curved(expr, row.excess, CONVEX)))
        return WeightedSum([self._curved(expr, viewed(threshold.value, view), CONVEX)], [ONE], CONVEX)
