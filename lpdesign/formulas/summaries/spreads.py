"""Measures of spread around the mean. Each is infinite where the mean is."""

from typing import Any

import numpy as np

from lpdesign.formulas.expression import Expr, Term
from lpdesign.formulas.functions import pos, sqrt
from lpdesign.formulas.summaries.base import Law, Summary
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.losses.loss import Nodes


def variance(x: Term) -> Expr:
    """E[(x - E[x])^2]; for a sample, with divisor n."""
    return Variance.of(x)


def std(x: Term) -> Expr:
    """The standard deviation, sqrt(variance(x))."""
    return StandardDeviation.of(x)


def semivariance(x: Term) -> Expr:
    """The upper semivariance, E[max(x - E[x], 0)^2]."""
    return Semivariance.of(x)


def _greatest_mean_square(nodes: Nodes, low: Any, high: Any) -> float:
    return nodes.mean(np.maximum(low * low, high * high))


class Variance(Summary):
    """Convex in x."""

    word = "variance"
    label = "variance"
    translation = 0
    is_never_negative = True

    def in_simpler(self) -> Expr:
        return mean((self.x - mean(self.x)) ** 2)

    def value(self, law: Law) -> float:
        nodes, values = law.values(self.x)
        centre = nodes.mean(values)
        return nodes.mean((values - centre) ** 2) if np.isfinite(centre) else np.inf

    def interval(self, nodes: Nodes, low: Any, high: Any) -> tuple[float, float]:
        return 0.0, _greatest_mean_square(nodes, low, high)


class StandardDeviation(Summary):
    """Convex in x, being a norm of x - E[x]."""

    word = "std"
    label = "standard deviation"
    translation = 0
    is_never_negative = True

    def in_simpler(self) -> Expr:
        return sqrt(variance(self.x))

    def interval(self, nodes: Nodes, low: Any, high: Any) -> tuple[float, float]:
        return 0.0, np.sqrt(_greatest_mean_square(nodes, low, high))


class Semivariance(Summary):
    """Convex in x."""

    word = "semivariance"
    label = "semivariance"
    translation = 0
    is_never_negative = True

    def in_simpler(self) -> Expr:
        return mean(pos(self.x - mean(self.x)) ** 2)

    def value(self, law: Law) -> float:
        centre = law.mean(self.x)
        return law.mean(pos(self.x - centre) ** 2) if np.isfinite(centre) else np.inf

    def interval(self, nodes: Nodes, low: Any, high: Any) -> tuple[float, float]:
        return 0.0, _greatest_mean_square(nodes, low, high)
