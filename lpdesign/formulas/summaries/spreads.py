"""Measures of spread around the mean. Each is infinite where the mean is."""

import numpy as np

from lpdesign.arrays import Numbers
from lpdesign.formulas.expression import Expr, Term
from lpdesign.formulas.functions import pos, sqrt
from lpdesign.formulas.summaries.base import JointLaw, Summary
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.losses.loss import Nodes
from lpdesign.tolerances import ROUNDING


def variance(x: Term) -> Expr:
    """E[(x - E[x])^2]; for a sample, with divisor n."""
    return Variance.of(x)


def std(x: Term) -> Expr:
    """The standard deviation, sqrt(variance(x))."""
    return StandardDeviation.of(x)


def semivariance(x: Term) -> Expr:
    """The upper semivariance, E[max(x - E[x], 0)^2]."""
    return Semivariance.of(x)


def _greatest_mean_square(nodes: Nodes, low: Numbers, high: Numbers) -> float:
    return nodes.mean(np.maximum(low * low, high * high))


def _unless_rounding(mean_square: float, centre: float) -> float:
    """A mean square around the centre, or 0 if it is only the rounding of a term that does not vary."""
    return 0.0 if mean_square <= (ROUNDING * centre) ** 2 else mean_square


class Variance(Summary):
    """Convex in x."""

    word = "variance"
    label = "variance"
    translation = 0
    is_never_negative = True

    def in_simpler(self) -> Expr:
        return mean((self.x - mean(self.x)) ** 2)

    def as_least_mean(self, t: Expr) -> Expr:
        return (self.x - t) ** 2

    def value(self, law: JointLaw) -> float:
        nodes, values = law.values(self.x)
        centre = nodes.mean(values)
        return _unless_rounding(nodes.mean((values - centre) ** 2), centre) if np.isfinite(centre) else np.inf

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        return 0.0, _greatest_mean_square(nodes, low, high)


class StandardDeviation(Summary):
    """Convex in x, being a norm of x - E[x]."""

    word = "std"
    label = "standard deviation"
    translation = 0
    is_never_negative = is_homogeneous = True

    def in_simpler(self) -> Expr:
        return sqrt(variance(self.x))

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        return 0.0, np.sqrt(_greatest_mean_square(nodes, low, high))


class Semivariance(Summary):
    """Convex in x."""

    word = "semivariance"
    label = "semivariance"
    translation = 0
    is_never_negative = True

    def in_simpler(self) -> Expr:
        return mean(pos(self.x - mean(self.x)) ** 2)

    def value(self, law: JointLaw) -> float:
        centre = law.mean(self.x)
        return _unless_rounding(law.mean(pos(self.x - centre) ** 2), centre) if np.isfinite(centre) else np.inf

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        return 0.0, _greatest_mean_square(nodes, low, high)
