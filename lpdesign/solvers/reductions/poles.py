"""Divisors, and bases of negative powers, that a design could take through zero.

Beyond its pole -1 / wealth is large and positive, so an optimiser would seek ruin. Such a term is therefore marked as
`positive`, which leaves the formula undefined wherever it is not, as a logarithm is.
"""

from collections.abc import Callable, Iterator

import numpy as np

from lpdesign.errors import UndefinedError
from lpdesign.formulas.expression import LOSS, Expr, build, scalar, substitute, walk
from lpdesign.formulas.valuation import Valuer
from lpdesign.solvers.core.intervals import Intervals
from lpdesign.solvers.core.method_table import P
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Candidate
from lpdesign.text import shortened
from lpdesign.tolerances import MET_WITHIN


def without_poles(problem: P, intervals_of: Callable[[P], Intervals]) -> dict[Expr, Expr]:
    """What to put for each quotient or negative power whose divisor could take either sign."""
    nodes = list(walk(problem.objective, *problem.conditions))
    if all(_divisor_in(node, problem) is None for node in nodes):
        return {}
    intervals = intervals_of(problem)
    new: dict[Expr, Expr] = {}
    for node in nodes:
        args = [new.get(arg, arg) for arg in node.args]
        position = _divisor_in(node, problem)
        if position is not None and (node.op == "div" or intervals.of(node.args[1])[0] < 0):
            low, high = intervals.of(args[position])
            if low < 0 < high:
                args[position] = build("positive", args[position])
        if any(arg is not old for arg, old in zip(args, node.args, strict=True)):
            new[node] = build(node.op, *args)
    return new


def _divisor_in(node: Expr, problem: Problem) -> int | None:
    """The position of an argument that depends on the design, and at whose zero the node may have a pole."""
    if node.op == "div":
        position = 1
    elif node.op == "pow" and not (node.args[1].is_number and node.args[1].value >= 0):
        position = 0
    else:
        return None
    without_scalars = substitute(node.args[position], {scalar(name): LOSS for name in problem.ranges})
    return None if without_scalars.is_fixed else position


def pole_warnings(problem: Problem, best: Candidate) -> Iterator[str]:
    """A word on each divisor that the rule restricts: one that is zero or less under this design or a plain one."""
    for node in walk(problem.objective, *problem.conditions):
        if node.op == "positive":
            trials = (problem.valuation(each, best.scalars) for each in (best.design, *problem.plain_designs()))
            if any(_reaches_zero(node.args[0], valuation) for valuation in trials):
                yield (
                    f"'{shortened(str(node))}' is kept above zero at every loss, since the formula has a pole there. "
                    "Contracts that let it reach zero are ruled out."
                )


def _reaches_zero(term: Expr, valuation: Valuer) -> bool:
    try:
        point = valuation.spread(term)[1]
        return bool(np.any(point(term) <= MET_WITHIN * np.min(point.size(term))))
    except UndefinedError:  # a summary within it has no value for this design, which then shows nothing
        return False
