"""Formulas to the convex graph, by composition rules under which convexity is certain."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial

import numpy as np

from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import (
    ONE,
    ZERO,
    is_plain,
    separated,
    straight,
    summands,
    total,
)
from lpdesign.formulas.expression import COVER, LOSS, Expr, as_expr, build, scalar, walk
from lpdesign.formulas.pointwise import Lookup, Point
from lpdesign.formulas.summaries import Summary, Threshold, is_expectation, summary_of
from lpdesign.formulas.words import exp, log, mean, pos, where
from lpdesign.solvers.convex.distortion_weights import distorted_weights
from lpdesign.solvers.convex.graph import Event, Larger, Leaf, Linear, LogMeanExp, Mean, Node, Norm, Scalar, Smooth, Sum
from lpdesign.solvers.statement.constraints import Row, Rules, as_row
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Problem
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
    simpler = summary_of(expr).in_simpler() if expr.is_summary else None
    return expr if simpler is None else _unfolded(simpler)


def _averaged(expr: Expr) -> Expr | None:
    """The term of which the formula is the mean, if it is one."""
    expr = _unfolded(expr)
    return summary_of(expr).integrand if expr.is_summary else None


def _as_mean_square(expr: Expr) -> tuple[float, Expr] | None:
    """(c, z) such that the formula is c * mean(z**2), with c above 0."""
    constant, terms = summands(expr)
    if constant or len(terms) != 1:
        return None
    ((term, factor),) = terms.items()
    square = _averaged(term)
    if square is None or factor < 0 or not square.args:
        return None
    base = square.args[0]
    return (factor, base) if square is base**2 or square is base * base else None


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
        self._already_guarded: set[Expr] = set()

    @abstractmethod
    def range_of(self, expr: Expr) -> tuple[float, float]:
        """Limits on the formula's value, over all decisions and all losses."""

    @abstractmethod
    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        """The node of a summary that has a distortion, if this kind of decision gives it one."""

    def range_of_quantile(self, x: Expr) -> tuple[float, float]:
        """The range of a threshold that a known tail balances, which a bound can do without."""
        return -np.inf, np.inf

    def convex(self, expr: Expr) -> Node:
        """The node of a formula that must be convex."""
        return self._bent(expr, expr, CONVEX)

    def __call__(self, expr: Expr) -> Node:
        if expr not in self._nodes:
            self._nodes[expr] = Leaf(expr) if is_plain(expr) else self._lower(expr)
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
            case "mul" | "div", (left, right):
                return self._product(expr, left, right)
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
                return Smooth(self._bent(expr, inner, CONVEX), "exp")
            case "log", (inner,):
                return self._logarithm(expr, inner)
            case "sqrt", (inner,):
                return self._power(expr, inner, 0.5)
            case "pow", (base, power) if power.is_fixed and not power.per_loss:
                return self._power(expr, base, self.range_of(power)[0])
            case "pow", (base, power) if base.is_fixed:
                return self(exp(log(base) * power))
        raise NotConvexError(expr)

    def _bent(self, expr: Expr, inner: Expr, bend: int) -> Node:
        """The node of a part of `expr` that must be affine, or bend this way."""
        node = self(inner)
        if node.bend == -bend:
            raise NotConvexError(expr)
        return node

    def _folded(self, expr: Expr, inner: Expr) -> Node:
        """The node of a part of `expr` whose absolute value must be convex."""
        node = self(inner)
        if node.bend and self.range_of(inner * node.bend)[0] < 0:
            raise NotConvexError(expr)
        return node

    def _sum(self, expr: Expr, parts: list[tuple[Node, Expr]]) -> Node:
        """A sum of nodes times fixed factors, all of which must bend one way."""
        bends = set()
        for node, factor in parts:
            if node.bend:
                ends = [factor.value] if factor.is_number else self.range_of(factor)
                bends |= {node.bend * int(np.sign(end)) for end in ends if end}
        if len(bends) > 1:
            raise NotConvexError(expr)
        return Sum([node for node, _ in parts], [factor for _, factor in parts], sum(bends))

    def _of_summands(self, expr: Expr) -> Node:
        constant, terms = summands(expr)
        plain = total(constant, {term: factor for term, factor in terms.items() if is_plain(term)})
        others = [(self(term), as_expr(factor)) for term, factor in terms.items() if not is_plain(term)]
        return self._sum(expr, [(self(plain), ONE), *others])

    def _product(self, expr: Expr, left: Expr, right: Expr) -> Node:
        is_quotient = expr.op == "div"
        if right.is_fixed:
            return self._sum(expr, [(self(left), 1 / right if is_quotient else right)])
        if left.is_fixed:
            return self._sum(expr, [(self(right**-1 if is_quotient else right), left)])
        if left is right and not is_quotient:
            return self(left**2)
        raise NotConvexError(expr)

    def _branches(self, expr: Expr) -> Node:
        taken, *branches = expr.args
        tests = [taken, where(taken, 0, 1) > 0]
        if expr not in self._already_guarded:
            branches = [_guarded(branch, test) for branch, test in zip(branches, tests, strict=True)]
            self._already_guarded |= {node for node in walk(*branches) if node.op == "where"}
        parts = [(self(branch), where(test, 1, 0)) for branch, test in zip(branches, tests, strict=True)]
        return self._sum(expr, parts)

    def _larger(self, expr: Expr, first: Expr, second: Expr) -> Node:
        return Larger(self._bent(expr, first, CONVEX), self._bent(expr, second, CONVEX))

    def _logarithm(self, expr: Expr, inner: Expr) -> Node:
        averaged = _averaged(inner)
        if averaged is not None and averaged.op == "exp":
            return LogMeanExp(self._bent(expr, averaged.args[0], CONVEX))
        return Smooth(self._bent(expr, inner, CONCAVE), "log")

    def _power(self, expr: Expr, base: Expr, power: float) -> Node:
        if power in (0, 1):
            return self(base if power else ONE)
        mean_square = _as_mean_square(base) if power == 0.5 else None
        if mean_square is not None:
            factor, rooted = mean_square
            norm = Norm(self._folded(expr, rooted))
            return norm if factor == 1 else Sum([norm], [as_expr(factor**0.5)], CONVEX)
        if power > 0 and power % 2 == 0:
            return Smooth(self._folded(expr, base), "power", power)
        low, high = self.range_of(base)
        if power % 1 == 0 and low < 0:
            if high > 0:
                raise NotConvexError(expr)
            return self((-1.0) ** power * (-base) ** power)
        if power > 1:
            return Smooth(self._folded(expr, base if low >= 0 else pos(base)), "power", power)
        return Smooth(self._bent(expr, base, CONCAVE), "power", power)

    def _summary(self, expr: Expr) -> Node:
        """The first of the summary's declared forms that is convex or concave."""
        summary = summary_of(expr)
        if summary.takes_condition:
            return self._event(expr, summary.x)
        if not summary.parameter.is_fixed:
            raise NotConvexError(expr)
        if summary.takes is not None:
            summary.parameter_value(self._lookup)  # raises if it is out of its range
        if is_expectation(expr):
            return self._mean(summary.x)
        varying, level = separated(summary.x)
        if summary.translation is not None and not level.is_fixed:
            bare = build(expr.op, varying, *expr.args[1:])
            return self(bare + summary.translation * level)
        ranked = self.by_rank(expr, summary) if summary.is_rank_dependent else None
        if ranked is not None:
            return ranked
        simpler = summary.in_simpler()
        if simpler is not None:
            return self._as_if(expr, simpler)
        if summary.is_quantile and self._with_integers:
            tail = 1 - summary.parameter_value(self._lookup)
            return Event(self._bent(expr, summary.x, CONVEX), summary.x, tail)
        t = scalar(f"threshold of {expr}")
        threshold = summary.as_threshold(t)
        if threshold is None or summary.is_quantile:
            raise NotConvexError(expr)
        return self._least_over(expr, t, threshold)

    def _as_if(self, expr: Expr, simpler: Expr) -> Node:
        try:
            return self(simpler)
        except NotConvexError as error:
            is_written = any(node is error.term for node in walk(expr))
            raise (error if is_written else NotConvexError(expr)) from None

    def _event(self, expr: Expr, condition: Expr) -> Node:
        """The probability that a convex term is above 0, which takes integer variables."""
        if not (self._with_integers and condition.op == "gt" and condition.args[1] is ZERO):
            raise NotConvexError(expr)
        term = condition.args[0]
        return Event(self._bent(expr, term, CONVEX), term)

    def _mean(self, term: Expr) -> Node:
        if not term.per_loss:
            return self(term)
        if is_plain(term):
            return Linear(term)
        constant, terms = summands(term)
        if constant or list(terms.values()) != [1.0]:
            plain = total(0.0, {each: factor for each, factor in terms.items() if is_plain(each)})
            others = {mean(each): factor for each, factor in terms.items() if not is_plain(each)}
            return self(total(constant, others) + mean(plain))
        node = self(term)
        return Mean([node], node.bend, per_loss=False)

    def _least_over(self, expr: Expr, t: Expr, threshold: Threshold) -> Node:
        """The threshold becomes a variable, which is the summary's own only where less of the summary is better."""
        x = expr.args[0]
        self._bent(expr, x, CONVEX)
        line = straight(x)
        size = self._scale * ((line and max(abs(line[0]), abs(line[1]))) or 1.0)
        if threshold.tail is not None:
            self._nodes[t] = Scalar(t.value, *self.range_of_quantile(x), size)
            tail = Point({}, self._lookup).number(threshold.tail)
            self._nodes[pos(x - t)] = Larger(self(x - t), self(ZERO), share=tail)
        else:
            # With no known tail to balance its subgradient, the bound needs the threshold to have a range.
            low, high = self.range_of(threshold.attained_at)
            if not np.isfinite(high - low):
                raise NotConvexError(expr, "It has no finite range here: cap the amount with min(..., limit).")
            self._nodes[t] = Scalar(t.value, low, high, size)
        row = None if threshold.condition is None else as_row(threshold.condition)
        if row is not None:
            self.side_rows.append((row, self._bent(expr, row.excess, CONVEX)))
        return Sum([self._bent(expr, threshold.value, CONVEX)], [ONE], CONVEX)


class Lowering(Composition):
    """The rules for one contract on one loss, whose slope limits can make a summary of rank linear."""

    def __init__(self, problem: Problem, rules: Rules, with_integers: bool = False) -> None:
        super().__init__(rules.lookup, problem.ranges, problem.loss.scale, with_integers)
        self._rules = rules
        self.ranges = Ranges(rules, problem.ranges)

    def range_of(self, expr: Expr) -> tuple[float, float]:
        return self.ranges.of(expr)

    def by_rank(self, expr: Expr, summary: Summary) -> Node | None:
        line, direction = straight(summary.x), self._rules.direction(summary.x)
        distortion = summary.distortion(self._lookup)
        if line is None or direction == 0 or distortion is None:
            return None
        per_loss, per_cover, rest = line
        rising = direction * (per_loss * LOSS + per_cover * COVER)
        if direction < 0:
            distortion = distortion.mirrored()
        weigh = partial(distorted_weights, self._rules.loss, distortion=distortion)
        return self._sum(expr, [(Linear(rising, weigh), as_expr(direction)), (self(rest), ONE)])
