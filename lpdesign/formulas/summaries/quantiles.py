"""The value at risk, and the mean of the values at risk above a level."""

import numpy as np

from lpdesign.arrays import Numbers
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr, Term, build
from lpdesign.formulas.functions import pos
from lpdesign.formulas.outcome import exceeded_with, with_rounding
from lpdesign.formulas.pointwise import Lookup
from lpdesign.formulas.summaries.base import Distortion, JointLaw, Parameter, Summary, Threshold
from lpdesign.formulas.summaries.expectations import mean, prob
from lpdesign.losses.loss import Nodes

# Nodes of integration place a quantile only roughly, so its limits are taken at these multiples of the tail's chance.
_COMMONER, _RARER = 1.3, 0.75


def value_at_risk(x: Term, level: Term) -> Expr:
    """The lower quantile: the least z with P(x <= z) >= level."""
    return ValueAtRisk.of(x, level)


def tvar(x: Term, level: Term) -> Expr:
    """The tail value at risk: the mean of value_at_risk(x, u) over u from the level to 1."""
    return TailValueAtRisk.of(x, level)


class ValueAtRisk(Summary):
    """Neither convex nor concave in x."""

    word = "value_at_risk"
    label = "VaR"
    takes = Parameter("level", "above 0 and below 1 (write 99% as 0.99)", lambda level: 0 < level < 1)
    translation = 1
    is_internal = is_monotone = is_homogeneous = True
    is_quantile = True
    has_confidence_level = True

    def value(self, law: JointLaw) -> float:
        return law.quantile(self.x, self.parameter_value(law.lookup))

    def distortion(self, lookup: Lookup) -> Distortion:
        tail = 1 - self.parameter_value(lookup)
        return Distortion(lambda s: 1.0 * (s > with_rounding(tail)), np.array([tail]), is_straight=True)

    def as_threshold(self, t: Expr) -> Threshold:
        itself = build(self.word, self.x, self.parameter)
        return Threshold(t, itself, condition=prob(self.x > t) <= 1 - self.parameter)

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        if not self.parameter.is_number or np.ndim(low) == 0 or np.ndim(high) == 0:
            return super().interval(nodes, low, high)
        tail = 1 - self.parameter.value
        return exceeded_with(low, nodes.weights, _COMMONER * tail), exceeded_with(high, nodes.weights, _RARER * tail)


class TailValueAtRisk(Summary):
    """Convex in x: by Rockafellar and Uryasev, the least of t + E[(x - t)+] / (1 - level), which the VaR attains."""

    word = "tvar"
    label = "TVaR"
    takes = Parameter("level", "at least 0 and below 1 (write 99% as 0.99)", lambda level: 0 <= level < 1)
    translation = 1
    is_internal = is_monotone = is_homogeneous = True
    has_confidence_level = True

    def value(self, law: JointLaw) -> float:
        level = self.parameter_value(law.lookup)
        if level == 0:
            return law.mean(self.x)
        quantile = law.quantile(self.x, level)
        if np.isinf(quantile):
            return quantile
        return quantile + law.mean(pos(self.x - quantile)) / (1 - level)

    def in_simpler(self) -> Expr | None:
        return mean(self.x) if self.parameter is ZERO else None

    def distortion(self, lookup: Lookup) -> Distortion:
        tail = 1 - self.parameter_value(lookup)
        return Distortion(lambda s: np.minimum(s / tail, 1.0), np.array([tail]), is_straight=True)

    def as_threshold(self, t: Expr) -> Threshold:
        tail = 1 - self.parameter
        quantile = build(ValueAtRisk.word, self.x, self.parameter)
        return Threshold(t + mean(pos(self.x - t)) / tail, quantile, tail=tail)

    def as_least_mean(self, t: Expr) -> Expr:
        return t + pos(self.x - t) / (1 - self.parameter)
