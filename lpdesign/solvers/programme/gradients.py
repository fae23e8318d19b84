"""The derivative of a formula by each of its words, by the chain rule through its summaries.

A yearly word has a derivative in each year. At a kink of a convex formula the result is a subgradient.
"""

from collections.abc import Callable

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts.checks import excess_of
from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import derivative
from lpdesign.formulas.expression import Expr, remembered, scalar, substitute, walk
from lpdesign.formulas.operations import ELEMENTWISE
from lpdesign.formulas.outcome import largest_first, with_rounding
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.base import Distortion
from lpdesign.formulas.yearly import YearlyValuation, words_in
from lpdesign.tolerances import LAST_DIGITS, ROUNDING


def gradient_of(
    formula: Expr,
    valuation: YearlyValuation,
    smoothing: float = 0.0,
    visit: Callable[[Expr, Numbers, Numbers], None] | None = None,
) -> dict[Expr, Numbers]:
    """With `smoothing`, a quantile counts as the mean of those within that share of its tail's chance.

    `visit` is given each summary, even one that no choice moves, the formula's derivative by it, and its weights.
    """
    found: dict[Expr, Numbers] = {}

    def follow(expr: Expr, seed: Numbers) -> None:
        point = valuation.point()
        for node in walk(expr, into_summaries=False):
            if (node.is_fixed and not (visit and node.is_summary)) or (node.args and not node.is_summary):
                continue
            slope = ELEMENTWISE["mul"](seed, point(_partial(expr, node)))
            slope = slope if node.per_loss else np.sum(slope)
            if node.is_summary:
                inner, weights = _beneath(node, valuation, smoothing)
                if visit:
                    visit(node, slope, weights)
                follow(inner, ELEMENTWISE["mul"](slope, weights))
            else:
                found[node] = found.get(node, 0.0) + slope

    with np.errstate(all="ignore"):
        follow(formula, np.float64(1.0))
    return found


@remembered
def _partial(formula: Expr, part: Expr) -> Expr:
    return derivative(formula, {part: 1.0})


def _beneath(node: Expr, valuation: YearlyValuation, smoothing: float) -> tuple[Expr, Numbers]:
    """A formula, and the weights under which its sum changes as the summary does."""
    summary, weights = summary_of(node), valuation.nodes.weights
    if summary.integrand is not None:
        return summary.integrand, weights
    if (simpler := summary.in_simpler()) is not None:
        return simpler, 1.0
    values = valuation.values(summary.x)[1]
    if summary.is_quantile:
        return summary.x, near_quantile(values, weights, 1 - valuation.number(summary.parameter), smoothing)
    if (distortion := summary.distortion(valuation.lookup)) is not None:
        return summary.x, _by_rank(values, weights, distortion)
    # The summary is the t at which some F(x, t) is 0, so it changes by -dF / (dF / dt).
    t = scalar("threshold")
    threshold = summary.as_threshold(t)
    if threshold is None or threshold.condition is None:
        raise UnsupportedError(f"'{node}' can be minimised or capped, but not raised or held equal.")
    excess, root = excess_of(threshold.condition), valuation.number(node)
    at_root = YearlyValuation(
        weights, {word: root if word is t else valuation.lookup(word) for word in words_in(excess)}
    )
    return substitute(excess, {t: root}), -1 / gradient_of(excess, at_root)[t]


def near_quantile(values: Array, weights: Array, tail: float, smoothing: float) -> Array:
    """Weights that add up to 1, on the years ranked near the value that is exceeded with the chance `tail`."""
    reach = smoothing * min(tail, 1 - tail)
    corners = np.clip(with_rounding(tail) + np.array([-reach, reach + LAST_DIGITS]), 0, 1 - ROUNDING)
    return _by_rank(values, weights, Distortion(lambda s: np.interp(s, corners, [0, 1]), corners, is_straight=True))


def _by_rank(values: Array, weights: Array, distortion: Distortion) -> Array:
    """Each year's weight in a distortion measure. Only the years before g reaches 1 need sorting."""
    reaching_one = distortion.corners[distortion.g(distortion.corners) == 1]
    falling = largest_first(values, weights, reaching_one.min(initial=1.0))
    found = np.zeros(len(values))
    found[falling] = np.diff(distortion.g(np.cumsum(weights[falling]).clip(max=1)), prepend=0.0)
    return found
