"""Newton's method in the scalars: the problem with its terms made linear in them, and a row solved for one of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.contracts.checks import excess_of
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import ZERO, summands, times
from lpdesign.formulas.expression import Expr, as_expr, build, scalar, substitute, walk
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.tolerances import DIFFERENCE_STEP

Scalars = Mapping[str, float]
Box = Mapping[str, tuple[float, float]]

# The rows that are solved are all but met already, so Newton's method needs no more steps than this.
_NEWTON_STEPS = 3


def scalars_in(expr: Expr) -> list[str]:
    """The names of the scalars in a formula."""
    return [node.value for node in walk(expr) if node.op == "scalar"]


def step_in(name: str) -> str:
    """The name of the scalar that holds the change in this one."""
    return f"the step in {name}"


def linearised(
    problem: ContractProblem, contract: Contract, scalars: Scalars, box: Box, law: Loss
) -> ContractProblem | None:
    """The problem with the scalars of `box` fixed, and a step in each that acts at the rate it has for this contract.

    The rates are those on `law`. The steps keep the scalars in the box. There is no such problem if one of them enters
    other than the objective or a limit on summaries.
    """
    fixed = {scalar(name): scalars[name] for name in box}

    def change(expr: Expr) -> Expr:
        value = _valuer(law, contract, expr)
        names = [name for name in scalars_in(expr) if name in box]
        return sum((times(_rate(value, scalars, name, box[name]), scalar(step_in(name))) for name in names), ZERO)

    conditions = []
    for part in problem.parts:
        if box.keys().isdisjoint(scalars_in(part)):
            conditions.append(part)
        elif part.per_loss or part.op not in COMPARISONS or "slope" in part.ops:
            return None
        else:
            left, right = (substitute(side, fixed) for side in part.args)
            conditions.append(build(part.op, left + change(part.args[0] - part.args[1]), right))
    ranges = {name: ends for name, ends in problem.ranges.items() if name not in box}
    ranges |= {step_in(name): (low - scalars[name], high - scalars[name]) for name, (low, high) in box.items()}
    objective = substitute(problem.objective, fixed) + change(problem.objective)
    return replace(problem, objective=objective, conditions=tuple(conditions), ranges=ranges)


@dataclass(frozen=True, eq=False)
class Pivot:
    """A linearised problem without its one step, which `row` gave. The row's multiplier is `price`."""

    problem: ContractProblem
    row: int
    price: float


def pivoted(model: ContractProblem, step: Expr) -> Pivot | None:
    """If the objective is the step alone, and one row holds it back, the row takes the step's place.

    The row is then met exactly. Within the checks' tolerance it could hide a far larger error in the objective.
    """
    constant, terms = summands(model.objective)
    rows = [index for index, part in enumerate(model.conditions) if step.value in scalars_in(part)]
    if terms.keys() != {step} or len(rows) != 1 or not model.conditions[rows[0]].is_inequality:
        return None
    row = model.conditions[rows[0]]
    excess = excess_of(row)
    multiplier = -terms[step] / (summands(excess)[1].get(step) or np.inf)
    if multiplier <= 0:
        return None
    objective = constant + multiplier * substitute(excess, {step: 0.0})
    conditions = tuple(as_expr(True) if part is row else part for part in model.conditions)
    ranges = {name: ends for name, ends in model.ranges.items() if name != step.value}
    price = multiplier if row.op in ("ge", "gt") else -multiplier
    return Pivot(replace(model, objective=objective, conditions=conditions, ranges=ranges), rows[0], price)


def solved_for(
    problem: ContractProblem, start: Candidate[Contract], comparison: Expr, name: str
) -> Candidate[Contract]:
    """The same contract, with one scalar moved until the comparison's sides are equal, as far as it can be."""
    excess, scalars = _valuer(problem.loss, start.design, excess_of(comparison)), dict(start.scalars)
    try:
        for _ in range(_NEWTON_STEPS):
            rate = _rate(excess, scalars, name, problem.ranges[name])
            if not rate:
                break
            scalars[name] = float(np.clip(scalars[name] - excess(scalars) / rate, *problem.ranges[name]))
    except UndefinedError:
        return start
    return problem.judge(start.design, scalars)


def _valuer(law: Loss, contract: Contract, expr: Expr) -> Callable[[Scalars], float]:
    return lambda scalars: Valuation(law, contract, scalars).number(expr)


def _rate(value: Callable[[Scalars], float], scalars: Scalars, name: str, ends: tuple[float, float]) -> float:
    """The derivative in one scalar, by a difference within its ends. It is 0 if that is not finite."""
    at, (low, high) = scalars[name], ends
    nudge = DIFFERENCE_STEP * (abs(at) or high - low)
    below, above = max(at - nudge, low), min(at + nudge, high)
    if below >= above:
        return 0.0
    rate = (value({**scalars, name: above}) - value({**scalars, name: below})) / (above - below)
    return rate if np.isfinite(rate) else 0.0
