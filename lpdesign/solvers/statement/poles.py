"""Divisors, and bases of negative powers, that a contract could take through zero.

Beyond its pole -1 / wealth is large and positive, so an optimiser would seek ruin. Such a term is therefore marked as
`positive`, which leaves the formula undefined wherever it is not, as a logarithm is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpdesign.contracts.checks import MET_WITHIN
from lpdesign.contracts.contract import FULL_COVER, NO_COVER
from lpdesign.errors import InfeasibleError, UndefinedError, UnsupportedError
from lpdesign.formulas.expression import Expr, build, walk
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Candidate, Problem
from lpdesign.text import shortened


def _divisor_in(node: Expr) -> int | None:
    """The position of an argument that depends on the contract, and at whose zero the node may have a pole."""
    if node.op == "div" and node.args[1].on_contract:
        return 1
    if node.op == "pow" and node.args[0].on_contract:
        power = node.args[1]
        return None if power.is_number and power.value >= 0 else 0
    return None


def _ranges(problem: Problem) -> Ranges:
    try:
        rules = Rules(problem)
        rules.corridor(np.array([problem.loss.scale]))
    except (InfeasibleError, UndefinedError, UnsupportedError):  # the solve will say so, and an audit need not
        rules = Rules(replace(problem, conditions=()))
    return Ranges(rules, problem.ranges)


def without_poles(problem: Problem) -> dict[Expr, Expr]:
    """What to put for each quotient or negative power whose divisor could take either sign."""
    nodes = list(walk(problem.objective, *problem.conditions))
    if all(_divisor_in(node) is None for node in nodes):
        return {}
    ranges = _ranges(problem)
    new: dict[Expr, Expr] = {}
    for node in nodes:
        args = [new.get(arg, arg) for arg in node.args]
        position = _divisor_in(node)
        if position is not None and (node.op == "div" or ranges.of(node.args[1])[0] < 0):
            low, high = ranges.of(args[position])
            if low < 0 < high:
                args[position] = build("positive", args[position])
        if any(arg is not old for arg, old in zip(args, node.args, strict=True)):
            new[node] = build(node.op, *args)
    return new


def pole_warnings(problem: Problem, best: Candidate) -> Iterator[str]:
    """A word on each divisor that the rule restricts: one that is zero or less with this cover, none, or all."""
    for node in walk(problem.objective, *problem.conditions):
        if node.op == "positive":
            trials = (Valuation(problem.loss, each, best.scalars) for each in (best.contract, NO_COVER, FULL_COVER))
            if any(_reaches_zero(node.args[0], valuation) for valuation in trials):
                yield (
                    f"'{shortened(str(node))}' is kept above zero at every loss, since the formula has a pole there. "
                    "Contracts that let it reach zero are ruled out."
                )


def _reaches_zero(term: Expr, valuation: Valuation) -> bool:
    try:
        point = valuation.spread(term)[1]
        return bool(np.any(point(term) <= MET_WITHIN * np.min(point.size(term))))
    except UndefinedError:  # a summary within it has no value for this contract, which then shows nothing
        return False
