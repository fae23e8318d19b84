"""Formulas to the convex graph, by rules under which convexity is certain."""

import numpy as np

from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import ONE, ZERO, is_affine_in_cover, straight, summands, total
from lpdesign.formulas.distortions import distortion_of, parameter_of
from lpdesign.formulas.expression import COVER, LOSS, Expr, as_expr, build
from lpdesign.formulas.operations import DISTORTIONS
from lpdesign.formulas.words import exp, log, mean, pos, where
from lpdesign.solvers.convex.graph import Larger, Leaf, Linear, LogMeanExp, Mean, Node, Norm, Scalar, Smooth, Sum
from lpdesign.solvers.convex.indicators import Event
from lpdesign.solvers.statement.constraints import Rules, depends_on_summary
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Problem
from lpdesign.text import shortened


class NotConvexError(UnsupportedError):
    """A term that the convex method cannot take."""

    def __init__(self, term: Expr, remedy: str = "") -> None:
        super().__init__(f"'{shortened(str(term), 160)}' is not convex in the contract. {remedy}".strip())
        self.term, self.remedy = term, remedy


def is_plain(expr: Expr) -> bool:
    """Whether the formula is a(loss) + b(loss) * cover, with nothing else to choose in it."""
    return is_affine_in_cover(expr) and not depends_on_summary(expr)


def _root_of(expr: Expr) -> Expr | None:
    """The square root of a mean square, as a norm."""
    constant, terms = summands(expr)
    if constant or len(terms) != 1:
        return None
    ((term, factor),) = terms.items()
    inner = term.args[0] if term.args else term
    if term.op == "mean" and ((inner.op == "pow" and inner.args[1] is as_expr(2)) or _is_square(inner)):
        rooted = inner.args[0]
    elif term.op in ("variance", "semivariance"):
        rooted = inner - mean(inner) if term.op == "variance" else pos(inner - mean(inner))
    else:
        return None
    return factor**0.5 * build("norm", rooted) if factor > 0 else None


def _is_square(expr: Expr) -> bool:
    return expr.op == "mul" and expr.args[0] is expr.args[1]


def _guarded(expr: Expr, taken: Expr) -> Expr:
    """The formula with harmless arguments where its branch is not taken, so that no domain is imposed there."""
    if not expr.per_loss or not expr.args or expr.is_condition:
        return expr
    if expr.is_fixed:
        return where(taken, expr, 1)
    args = [_guarded(arg, taken) for arg in expr.args]
    if expr.op in ("log", "sqrt", "pow", "div", "exp"):
        args = [arg if arg.is_fixed else where(taken, arg, 1) for arg in args]
    return build(expr.op, *args)


class Lowering:
    def __init__(self, problem: Problem, rules: Rules, with_integers: bool = False) -> None:
        self._problem, self._rules, self._with_integers = problem, rules, with_integers
        self.ranges = Ranges(rules, problem.ranges)
        self._nodes: dict[Expr, Node] = {}
        self._guards: set[Expr] = set()

    def convex(self, expr: Expr) -> Node:
        node = self(expr)
        if node.bend < 0:
            raise NotConvexError(expr)
        return node

    def __call__(self, expr: Expr) -> Node:
        if expr not in self._nodes:
            self._nodes[expr] = Leaf(expr) if is_plain(expr) else self._lower(expr)
        return self._nodes[expr]

    def _lower(self, expr: Expr) -> Node:
        if expr.op == "scalar":
            low, high = self._problem.ranges[expr.value]
            return Scalar(expr.value, low, high, max(abs(low), abs(high)) or 1.0)
        first, last = expr.args[0], expr.args[-1]
        match expr.op:
            case "add" | "sub" | "neg":
                constant, terms = summands(expr)
                plain = total(constant, {term: factor for term, factor in terms.items() if is_plain(term)})
                others = [(self(term), as_expr(factor)) for term, factor in terms.items() if not is_plain(term)]
                return self._sum(expr, [(self(plain), ONE), *others])
            case "mul" if first.is_fixed or last.is_fixed:
                return self._sum(expr, [(self(last), first) if first.is_fixed else (self(first), last)])
            case "mul" if first is last:
                return self(first**2)
            case "div" if last.is_fixed:
                return self._sum(expr, [(self(first), 1 / last)])
            case "div" if first.is_fixed:
                return self(first * last**-1)
            case "where" if first.is_fixed:
                return self._branches(expr)
            case "pos" | "max" | "abs":
                return self._larger(expr, first, {"pos": ZERO, "max": last, "abs": -first}[expr.op])
            case "min":
                return self._sum(expr, [(self._larger(expr, -first, -last), -ONE)])
            case "exp":
                return Smooth(self._bent(expr, first, 1), "exp")
            case "log" if first.op == "mean" and first.args[0].op == "exp":
                return LogMeanExp(self._bent(expr, first.args[0].args[0], 1))
            case "log":
                return Smooth(self._bent(expr, first, -1), "log")
            case "sqrt":
                return self._power(expr, first, 0.5)
            case "pow" if last.is_fixed and not last.per_loss:
                return self._power(expr, first, self.ranges.of(last)[0])
            case "pow" if first.is_fixed:
                return self(exp(log(first) * last))
        if expr.per_loss or (not expr.on_contract and not first.per_loss):
            raise NotConvexError(expr)
        return self._summary(expr, first)

    def _summary(self, expr: Expr, term: Expr) -> Node:
        match expr.op:
            case "mean":
                return self._mean(expr, term)
            case "variance":
                return self(mean((term - mean(term)) ** 2))
            case "semivariance":
                return self(mean(pos(term - mean(term)) ** 2))
            case "std":
                return self(build("norm", term - mean(term)))
            case "prob" if self._with_integers and term.op == "gt" and term.args[1] is ZERO:
                return Event(self._bent(expr, term.args[0], 1), term.args[0])
            case "norm":
                return Norm(self._folded(expr, term))
            case "entropic" if expr.args[1].is_fixed:
                a = parameter_of(expr, self._rules.lookup)
                return self(log(mean(exp(a * term))) / a)
        if (expr.op in DISTORTIONS or expr.op in ("tvar", "value_at_risk")) and expr.args[1].is_fixed:
            return self._ranked(expr, term)
        raise NotConvexError(expr)

    def _sum(self, expr: Expr, parts: list[tuple[Node, Expr]]) -> Node:
        bends = set()
        for node, factor in parts:
            if node.bend:
                low, high = (factor.value,) * 2 if factor.is_number else self.ranges.of(factor)
                bends |= {node.bend * sign for sign, occurs in ((-1, low < 0), (1, high > 0)) if occurs}
        if len(bends) > 1:
            raise NotConvexError(expr)
        return Sum([node for node, _ in parts], [factor for _, factor in parts], bends.pop() if bends else 0)

    def _branches(self, expr: Expr) -> Node:
        taken, *branches = expr.args
        tests = [taken, where(taken, 0, 1) > 0]
        if expr not in self._guards:
            branches = [_guarded(branch, test) for branch, test in zip(branches, tests, strict=True)]
            self._guards |= {node for branch in branches for node in _wheres(branch)}
        return self._sum(
            expr, [(self(branch), where(test, 1, 0)) for branch, test in zip(branches, tests, strict=True)]
        )

    def _bent(self, expr: Expr, inner: Expr, bend: int) -> Node:
        node = self(inner)
        if node.bend == -bend:
            raise NotConvexError(expr)
        return node

    def _larger(self, expr: Expr, first: Expr, second: Expr) -> Node:
        return Larger(self._bent(expr, first, 1), self._bent(expr, second, 1))

    def _folded(self, expr: Expr, inner: Expr) -> Node:
        """The node of a term whose absolute value is convex."""
        node = self(inner)
        if node.bend and self.ranges.of(inner * node.bend)[0] < 0:
            raise NotConvexError(expr)
        return node

    def _power(self, expr: Expr, base: Expr, power: float) -> Node:
        if power in (0, 1):
            return self(base if power else ONE)
        if power == 0.5 and (norm := _root_of(base)) is not None:
            return self(norm)
        if power % 2 == 0 and power > 0:
            return Smooth(self._folded(expr, base), "power", power)
        low, high = self.ranges.of(base)
        if power % 1 == 0 and low < 0:
            if high > 0:
                raise NotConvexError(expr)
            return self((-1 if power % 2 else 1) * (-base) ** power)
        if power > 1:
            return Smooth(self._folded(expr, base if low >= 0 else pos(base)), "power", power)
        return Smooth(self._bent(expr, base, -1), "power", power)

    def _mean(self, expr: Expr, term: Expr) -> Node:
        if not term.per_loss:
            return self(term)
        if is_plain(term):
            return Linear(term, None, self._problem.loss)
        constant, terms = summands(term)
        if constant or list(terms.values()) != [1.0]:
            plain = total(0.0, {each: factor for each, factor in terms.items() if is_plain(each)})
            others = {mean(each): factor for each, factor in terms.items() if not is_plain(each)}
            return self(total(constant, others) + mean(plain))
        node = self(term)
        return Mean([node], node.bend, per_loss=False)

    def _ranked(self, expr: Expr, term: Expr) -> Node:
        line, direction = straight(term), self._rules.direction(term)
        if line and direction:
            distortion = distortion_of(expr, self._rules.lookup)
            rising = direction * (line[0] * LOSS + line[1] * COVER)
            node = Linear(rising, distortion if direction > 0 else distortion.mirrored(), self._problem.loss)
            return self._sum(expr, [(node, as_expr(direction)), (self(line[2]), ONE)])
        if expr.op == "value_at_risk" and self._with_integers:
            return Event(self._bent(expr, term, 1), term, 1 - parameter_of(expr, self._rules.lookup))
        if expr.op != "tvar":
            raise NotConvexError(expr, "Add no_moral_hazard(), under which it is linear." if line else "")
        tail = 1 - parameter_of(expr, self._rules.lookup)
        if tail == 1:
            return self(mean(term))
        # Rockafellar and Uryasev: the least, over thresholds t, of t + E[(Z - t)+] / (1 - level).
        inner = self._bent(expr, term, 1)
        sizes = [abs(each) for each in line[:2]] if line else [1.0]
        threshold = Scalar(f"threshold of {expr}", -np.inf, np.inf, (max(sizes) or 1.0) * self._problem.loss.scale)
        excess = Larger(Sum([inner, threshold], [ONE, -ONE], inner.bend), self(ZERO), share=tail)
        return Sum([threshold, Mean([excess], 1, per_loss=False)], [ONE, as_expr(1 / tail)], 1)


def _wheres(expr: Expr) -> set[Expr]:
    return {node for arg in expr.args for node in _wheres(arg)} | ({expr} if expr.op == "where" else set())
