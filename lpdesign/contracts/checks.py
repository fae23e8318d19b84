"""Whether a contract meets a condition, judged on the true loss."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import SAME, Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.algebra import straight, summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.signs import magnitude
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.words import slope
from lpdesign.losses.loss import INSIDE
from lpdesign.text import figure

MET_WITHIN = 1e-7
ADMISSIBLE = (COVER >= 0) & (RETAINED >= 0)
_ROUNDING = 4e-15


@dataclass(frozen=True)
class Check:
    """`slack` is the least room left, `breach` the worst excess as a share of the constraint's own scale."""

    slack: float
    breach: float
    at_loss: float | None = None
    room: float = 0.0  # the least slack as a share of that scale

    @property
    def is_met(self) -> bool:
        return self.breach <= MET_WITHIN

    @property
    def is_tight(self) -> bool:
        """Whether what slack there is, is rounding."""
        return self.is_met and self.room <= 1e-11

    @property
    def is_near(self) -> bool:
        return self.room <= 1e-4


def parts(condition: Expr) -> list[Expr]:
    """The conditions that `and` joins."""
    return [part for arg in condition.args for part in parts(arg)] if condition.op == "and" else [condition]


def excess_of(comparison: Expr) -> Expr:
    """The term that a comparison holds at or below zero."""
    left, right = comparison.args
    return right - left if comparison.op in ("ge", "gt") else left - right


def is_void(condition: Expr) -> bool:
    """Whether it is a limit of infinity, which is how a model with a named limit says that there is none."""
    return condition.op in ("le", "lt", "ge", "gt") and summands(excess_of(condition))[0] == -np.inf


def check(condition: Expr, valuation: Valuation) -> Check:
    checks = [_check_part(part, valuation) for part in parts(condition)]
    worst = max(checks, key=lambda each: each.breach)
    return (
        worst
        if not worst.is_met
        else Check(min(each.slack for each in checks), worst.breach, None, min(each.room for each in checks))
    )


def _check_part(condition: Expr, valuation: Valuation) -> Check:
    if is_void(condition):
        return Check(np.inf, 0.0, None, 1.0)
    if condition.op == "convex":
        return _convexity(condition.args[0], valuation)
    if "slope" in condition.ops:
        x, slopes = _slopes(valuation)
        point = Point({LOSS: x, slope(COVER): slopes, slope(RETAINED): 1 - slopes}, valuation.lookup)
        return _worst(condition, point, x, floor=1.0)
    if "layers" in condition.ops:
        count = layer_count(valuation.contract)
        point = Point({}, lambda node: count if node.op == "layers" else valuation.lookup(node))
        return _worst(condition, point, None)
    if condition.per_loss and len(valuation.loss.values) > 5000 and valuation.loss.density is None:
        contract, values = valuation.contract, valuation.loss.values
        if isinstance(contract, Contract) and condition.op in ("le", "ge") and straight(excess_of(condition)):
            # A straight limit on straight segments is nearest to being broken at their ends.
            near = np.add.outer(np.searchsorted(values, np.append(contract.starts, np.inf)), [-1, 0, 1]).clip(
                0, len(values) - 1
            )
            x = values[np.unique(near)]
            return _worst(condition, valuation.at(x), x)
    if condition.per_loss:
        nodes, point = valuation.spread(condition)
        return _worst(condition, point, nodes.x)
    return _worst(condition, Point({}, valuation.lookup), None)


def _margins(condition: Expr, point: Point, floor: float) -> tuple[Array, Array]:
    """The slack and the relative excess, loss by loss."""
    if condition.op in ("and", "or"):
        (slack, breach), (other_slack, other_breach) = (_margins(arg, point, floor) for arg in condition.args)
        if condition.op == "or":
            return np.fmax(slack, other_slack), np.fmin(breach, other_breach)
        return np.minimum(slack, other_slack), np.maximum(breach, other_breach)
    if (
        condition.op == "ne"
        or condition.op not in COMPARISONS
        or (condition.is_fixed and floor == 0 and condition.per_loss)
    ):
        holds = point(condition)
        return np.where(holds == 1, np.inf, -np.inf), np.where(holds == 0, np.inf, -holds)
    term = excess_of(condition)
    excess, scale = point(term), np.fmax(floor, np.nan_to_num(point(magnitude(term)), posinf=0.0))
    for side in condition.args:
        constant, terms = summands(side)
        own = abs(constant) + sum(abs(factor) * np.abs(point(each)) for each, factor in terms.items())
        scale = np.maximum(scale, np.where(np.isfinite(own), own, 0.0))
    excess = np.abs(excess) if condition.op == "eq" else excess
    size = point.size(term)
    excess = np.where(np.abs(excess) <= _ROUNDING * np.where(np.isfinite(size), size, 0), 0.0, excess)
    return 0.0 - excess, np.where(excess == 0, 0.0, excess / scale)


def _worst(condition: Expr, point: Point, x: Array | None, floor: float = 0.0) -> Check:
    with np.errstate(all="ignore"):
        slack, breach = (
            np.ravel(part * np.ones(1 if x is None else len(x))) for part in _margins(condition, point, floor)
        )
    # A share of the loss has no value where there is no loss, and nothing is paid there in any case.
    judged = np.ones(1, bool) if x is None else (x > 0) | ~np.isnan(breach)
    undefined = np.isnan(breach) & judged
    if undefined.any():
        place = "" if x is None else f" at a loss of {figure(x[undefined][0])}"
        raise UndefinedError(f"'{point.culprit(condition, undefined)}' is undefined{place}.")
    breach = np.where(judged, breach, -np.inf)
    # Of losses that break it about as badly, the smallest is the most telling.
    index = int(np.argmax(breach >= 0.5 * breach.max())) if breach.max() > MET_WITHIN else None
    if index is not None:
        return Check(float(slack[index]), float(breach.max()), None if x is None else float(x[index]))
    worst = float(breach.max())
    return Check(float(np.min(slack, where=judged, initial=np.inf)), max(worst, 0.0), None, max(-worst, 0.0))


def _slopes(valuation: Valuation) -> tuple[Array, Array]:
    """The cover's slope at sorted losses up to the largest, with an infinite one for each jump."""
    contract, top = valuation.contract, valuation.loss.top
    breaks = np.append(0.0, contract.breakpoints)
    if isinstance(contract, Contract):
        steps, x = contract.jumps, valuation.loss.scale * np.geomspace(1e-6, 1e6, 400)
        x = np.concatenate([x, (breaks[1:] + breaks[:-1]) / 2, [2 * breaks[-1] + valuation.loss.scale]])
    elif isinstance(contract, FormulaContract):
        near = np.where(breaks > 0, breaks * INSIDE, 1e-14 * valuation.loss.scale)
        steps = contract(breaks + near) - np.where(breaks > 0, contract(np.abs(breaks - near)), 0.0)
        steps = np.where(
            np.abs(steps) > np.maximum(1e3 * near, 1e-6 * valuation.loss.scale * (breaks == 0)), steps, 0.0
        )
        x = contract.probes[contract.probes <= top]
    else:
        raise InputError("slope needs a contract.")
    jumping = (steps != 0) & (breaks < top)
    slopes = np.concatenate([contract.slope_at(x), np.copysign(np.inf, steps[jumping])])
    x = np.concatenate([x, breaks[jumping]])
    order = np.argsort(x, kind="stable")
    return x[order], slopes[order]


def _convexity(part: Expr, valuation: Valuation) -> Check:
    x, slopes = _slopes(valuation)
    if not np.isfinite(slopes).all():
        return Check(-np.inf, np.inf, float(x[~np.isfinite(slopes)][0]))
    slopes = slopes if part is COVER else -slopes
    falls = np.maximum.accumulate(slopes) - slopes
    return Check(0.0 - float(falls.max()), float(falls.max()), float(x[np.argmax(falls)]))


def layer_count(contract: object) -> float:
    """The number of layers, each with its own share; infinite for a contract that is no sum of layers."""
    if isinstance(contract, FormulaContract):
        contract = contract.exact
    if not isinstance(contract, Contract) or contract.jumps.any() or np.any(np.abs(contract.slopes - 0.5) > 0.5 + SAME):
        return np.inf
    return float(np.sum(contract.slopes > SAME))
