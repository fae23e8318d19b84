"""Whether a contract meets a condition, judged on the true loss."""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import SAME, Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.algebra import smaller_and_larger, straight, summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, walk
from lpdesign.formulas.functions import slope
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.signs import magnitude
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS
from lpdesign.text import figure
from lpdesign.tolerances import EXACTLY_MET, MET_WITHIN

ADMISSIBLE = (COVER >= 0) & (RETAINED >= 0)

# The slope of each share, and whether it has the sign of that of the share paid.
_SHARE_SLOPES = {slope(COVER / LOSS): 1, slope(RETAINED / LOSS): -1}

# A slack below this share of a constraint's own scale is so small that the constraint may be the one that binds.
_NEAR = 1e-4
# An excess below this share of the terms that are added up in it is their rounding.
_CANCELLATION_ERROR = 4e-15
# On a sample of more amounts than this, it pays to check a straight limit at the ends of the segments only.
_LARGE_SAMPLE = 5000
# Slopes are probed at these multiples of a usual loss, since a limit on them may vary with the loss.
_SLOPE_PROBES = np.geomspace(1e-6, 1e6, 400)


@dataclass(frozen=True)
class Check:
    """`slack` is the least room left, `breach` the worst excess as a share of the constraint's own scale."""

    slack: float
    breach: float
    at_loss: float | None = None
    room: float = 0.0  # the least slack as a share of that scale

    @property
    def is_met(self) -> bool:
        """Whether the condition holds, within the tolerance."""
        return self.breach <= MET_WITHIN

    @property
    def excess(self) -> float:
        """The breach, or else the room as a negative one down to -1, which lets a search see a limit coming."""
        return self.breach or -min(self.room, 1.0)

    @property
    def is_tight(self) -> bool:
        """Whether what slack there is, is rounding."""
        return self.is_met and self.room <= EXACTLY_MET

    @property
    def is_near(self) -> bool:
        """Whether there is so little slack that the condition may bind."""
        return self.room <= _NEAR


def parts(condition: Expr) -> list[Expr]:
    """The conditions that `and` joins."""
    return [part for arg in condition.args for part in parts(arg)] if condition.op == "and" else [condition]


def excess_of(comparison: Expr) -> Expr:
    """The term that a comparison holds at or below zero."""
    smaller, larger = smaller_and_larger(comparison)
    return smaller - larger


def is_void(condition: Expr) -> bool:
    """Whether it is a limit of infinity, which is how a model with a named limit says that there is none."""
    return condition.is_inequality and summands(excess_of(condition))[0] == -np.inf


def share_trends(condition: Expr) -> set[int]:
    """{1} for slope(cover / loss) >= 0, {-1} for the reverse, both for an equality, and none for other conditions."""
    if not any(node in _SHARE_SLOPES for node in walk(condition)):
        return set()
    if condition.op in COMPARISONS and condition.op != "ne":
        constant, terms = summands(excess_of(condition))
        if constant == 0 and len(terms) == 1 and terms.keys() <= _SHARE_SLOPES.keys():
            ((term, factor),) = terms.items()
            return {1, -1} if condition.op == "eq" else {-int(np.sign(factor)) * _SHARE_SLOPES[term]}
    raise InputError(f"In '{condition}', the slope of a share can only be compared with 0: slope(cover / loss) >= 0.")


def check(condition: Expr, valuation: Valuation) -> Check:
    """The check of the part that is broken by most, and otherwise the least room in any part."""
    checks = [_check_part(part, valuation) for part in parts(condition)]
    breach = max(each.breach for each in checks)
    if broken := [each for each in checks if not each.is_met]:
        return replace(min(broken, key=lambda each: each.slack), breach=breach)
    return Check(min(each.slack for each in checks), breach, room=min(each.room for each in checks))


def _check_part(condition: Expr, valuation: Valuation) -> Check:
    if is_void(condition):
        return Check(np.inf, 0.0, room=1.0)
    valuation, condition = valuation.for_check(condition)
    if condition.op == "convex":
        return _convexity(condition.args[0], valuation)
    if trends := share_trends(condition):
        return _of_share(trends, valuation)
    if "slope" in condition.ops:
        x, slopes = _slopes(valuation)
        point = Point({LOSS: x, slope(COVER): slopes, slope(RETAINED): 1 - slopes}, valuation.lookup)
        return check_at(condition, point, x, floor=1.0)
    if "layers" in condition.ops:
        count = layer_count(valuation.contract)
        point = Point({}, lambda node: count if node.op == "layers" else valuation.lookup(node))
        return check_at(condition, point, None)
    if condition.per_loss:
        return check_at(condition, *_where_it_may_break(condition, valuation))
    return check_at(condition, Point({}, valuation.lookup), None)


def _where_it_may_break(condition: Expr, valuation: Valuation) -> tuple[Point, Array]:
    """The formulas at the losses at which a limit must be checked, and those losses."""
    contract, amounts = valuation.contract, valuation.loss.values
    is_large_sample = valuation.loss.density is None and len(amounts) > _LARGE_SAMPLE
    is_limit = condition.op in ("le", "ge") and valuation.is_on_signal(condition)
    if is_large_sample and is_limit and isinstance(contract, Contract) and straight(excess_of(condition)):
        # A straight limit on straight segments is nearest to being broken at their ends.
        ends = np.searchsorted(amounts, np.append(contract.starts, np.inf))
        x = amounts[np.unique(np.add.outer(ends, [-1, 0, 1]).clip(0, len(amounts) - 1))]
        return valuation.at(x), x
    nodes, point = valuation.spread(condition)
    between = _peaks_of_excess(condition, valuation, nodes.x)
    if len(between) == 0:
        return point, nodes.x
    x = np.union1d(nodes.x, between)
    return valuation.at(x), x


def _peaks_of_excess(condition: Expr, valuation: Valuation, x: Array) -> Array:
    """The losses between the nodes `x` at which a curved limit comes nearest to being broken, or is broken most."""
    if condition.op in ("and", "or"):
        return np.concatenate([_peaks_of_excess(arg, valuation, x) for arg in condition.args])
    if condition.op not in COMPARISONS or not condition.per_loss:
        return NO_POINTS
    excess = excess_of(condition)
    if isinstance(valuation.contract, Contract) and straight(excess):
        return NO_POINTS
    return valuation.peaks(abs(excess) if condition.op == "eq" else excess, x)


def _margins(condition: Expr, point: Point, floor: float) -> tuple[Array, Array]:
    """The slack and the relative excess, loss by loss. `floor` is the least scale."""
    if condition.op in ("and", "or"):
        (slack, breach), (other_slack, other_breach) = (_margins(arg, point, floor) for arg in condition.args)
        if condition.op == "or":
            return np.fmax(slack, other_slack), np.fmin(breach, other_breach)
        return np.minimum(slack, other_slack), np.maximum(breach, other_breach)

    # What no contract can move, such as loss > 5 as one side of an `or`, gets no tolerance.
    is_of_loss_alone = condition.is_fixed and condition.per_loss and floor == 0
    if is_of_loss_alone or condition.op == "ne" or condition.op not in COMPARISONS:
        holds = point(condition)
        return np.where(holds == 1, np.inf, -np.inf), np.where(holds == 0, np.inf, -holds)

    term = excess_of(condition)
    excess = np.abs(point(term)) if condition.op == "eq" else point(term)
    excess = np.where(np.abs(excess) <= _CANCELLATION_ERROR * _finite(point.size(term)), 0.0, excess)
    return 0.0 - excess, np.where(excess == 0, 0.0, excess / _scale(condition, point, floor))


def _scale(comparison: Expr, point: Point, floor: float) -> Array:
    """What a comparison's excess is relative to: its own order of size, or the terms of its larger side."""
    scale = np.fmax(floor, _finite(point(magnitude(excess_of(comparison)))))
    for side in comparison.args:
        constant, terms = summands(side)
        size = abs(constant) + sum(abs(factor) * np.abs(point(each)) for each, factor in terms.items())
        scale = np.maximum(scale, _finite(size))
    return scale


def _finite(sizes: Array | float) -> Array:
    return np.where(np.isfinite(sizes), sizes, 0.0)


def check_at(condition: Expr, point: Point, x: Array | None, floor: float = 0.0) -> Check:
    """The check over the losses `x`, or of one number if there are none."""
    ones = np.ones(1 if x is None else len(x))
    with np.errstate(all="ignore"):
        slack, breach = (np.ravel(part * ones) for part in _margins(condition, point, floor))
    is_undefined = np.isnan(breach)
    if is_undefined.any():
        _refuse_undefined(condition, point, x, is_undefined)

    breach = np.where(is_undefined, -np.inf, breach)
    worst = float(breach.max())
    if worst <= MET_WITHIN:
        return Check(float(np.min(slack, where=~is_undefined, initial=np.inf)), max(worst, 0.0), room=max(-worst, 0.0))
    # The rounding of a vast loss must not pass for a larger breach.
    amounts = np.where(breach > MET_WITHIN, -slack - (0.0 if x is None else _CANCELLATION_ERROR * x), -np.inf)
    index = int(np.argmax(is_as_large(amounts, amounts.max())))
    return Check(float(slack[index]), worst, None if x is None else float(x[index]))


def is_as_large(amounts: Array | float, largest: float) -> Array:
    """Whether each amount reaches the largest, within the tolerance. Of such losses the first is the one to show."""
    return np.asarray(amounts >= min(largest * (1 - MET_WITHIN), largest))


def _refuse_undefined(condition: Expr, point: Point, x: Array | None, is_undefined: Array) -> None:
    if x is None:
        raise UndefinedError(f"'{point.culprit(condition, is_undefined)}' is undefined.")
    # A share of the loss has no value where there is no loss, and nothing is paid there in any case.
    is_at_fault = is_undefined & (x > 0)
    if is_at_fault.any():
        first = figure(x[is_at_fault][0])
        raise UndefinedError(f"'{point.culprit(condition, is_at_fault)}' is undefined at a loss of {first}.")


def _slopes(valuation: Valuation) -> tuple[Array, Array]:
    """The cover's slope at sorted losses up to the largest, with an infinite one for each jump."""
    contract, loss = valuation.contract, valuation.loss
    starts = np.append(0.0, contract.breakpoints)
    if isinstance(contract, Contract):
        middles = np.append((starts[1:] + starts[:-1]) / 2, 2 * starts[-1] + loss.scale)
        x = np.concatenate([loss.scale * _SLOPE_PROBES, middles])
    elif isinstance(contract, FormulaContract):
        x = contract.probes[contract.probes <= loss.top]
    else:
        raise InputError("slope needs a contract.")
    is_jump = (contract.jumps != 0) & (starts < loss.top)
    slopes = np.concatenate([contract.slope_at(x), np.copysign(np.inf, contract.jumps[is_jump])])
    x = np.concatenate([x, starts[is_jump]])
    order = np.argsort(x, kind="stable")
    return x[order], slopes[order]


def _of_share(trends: set[int], valuation: Valuation) -> Check:
    """The share paid rises where the slope is above it. The breach is how far the slope is on the wrong side."""
    x, slopes = _slopes(valuation)
    x, slopes = x[x > 0], slopes[x > 0]
    lead = slopes - valuation.contract.split(x)[0] / x
    falls = np.max([-trend * lead for trend in trends], axis=0)
    worst = float(falls.max())
    return Check(0.0 - worst, max(worst, 0.0), float(x[np.argmax(falls)]))


def _convexity(part: Expr, valuation: Valuation) -> Check:
    """The breach is the most by which the slope of the cover, or of the retained loss, ever falls."""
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
    if not isinstance(contract, Contract) or contract.jumps.any():
        return np.inf
    are_shares = np.all((contract.slopes >= -SAME) & (contract.slopes <= 1 + SAME))
    return float(np.sum(contract.slopes > SAME)) if are_shares else np.inf
