"""Summaries under the exponential tilt exp(a x). They are valued with the largest exponent taken out."""

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.formulas.expression import Expr, Term
from lpdesign.formulas.functions import exp, log
from lpdesign.formulas.summaries.base import JointLaw, Parameter, Summary
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.losses.loss import Nodes


def esscher(x: Term, a: Term) -> Expr:
    """E[x exp(a x)] / E[exp(a x)]."""
    return Esscher.of(x, a)


def entropic(x: Term, a: Term) -> Expr:
    """log(E[exp(a x)]) / a."""
    return Entropic.of(x, a)


def _tilted(nodes: Nodes, values: Array, a: float) -> tuple[Array, float]:
    """Each node's part of E[exp(a x)] as a share of the largest, and the logarithm of that largest."""
    exponents = np.where(nodes.weights > 0, a * values + np.log(nodes.weights), -np.inf)
    peak = exponents.max()
    return np.exp(exponents - peak), peak


class Esscher(Summary):
    """A ratio of two means, and not convex in x."""

    word = "esscher"
    label = "Esscher premium"
    takes = Parameter("a", "finite", lambda a: abs(a) < np.inf)
    translation = 1
    is_internal = True

    def in_simpler(self) -> Expr:
        tilt = exp(self.parameter * self.x)
        return mean(self.x * tilt) / mean(tilt)

    def value(self, law: JointLaw) -> float:
        a = self.parameter_value(law.lookup)
        nodes, values = law.values(self.x)
        parts, _ = _tilted(nodes, values, a)
        mass = nodes.total(parts)
        if not np.isfinite(mass) or law.lacks_moment(a * self.x):
            return float(np.copysign(np.inf, a))
        return nodes.total(weighted(parts, values)) / mass


class Entropic(Summary):
    """Convex in x for a above 0, and concave for a below."""

    word = "entropic"
    label = "entropic measure"
    takes = Parameter("a", "finite and not 0", lambda a: 0 < abs(a) < np.inf)
    translation = 1
    is_internal = is_monotone = True

    def in_simpler(self) -> Expr:
        return log(mean(exp(self.parameter * self.x))) / self.parameter

    def as_least_mean(self, t: Expr) -> Expr | None:
        a = self.parameter
        return t + (exp(a * (self.x - t)) - 1) / a if a.is_number and a.value > 0 else None

    def value(self, law: JointLaw) -> float:
        a = self.parameter_value(law.lookup)
        nodes, values = law.values(self.x)
        parts, peak = _tilted(nodes, values, a)
        mass = nodes.total(parts)
        if not np.isfinite(mass) or law.lacks_moment(a * self.x):
            return float(np.copysign(np.inf, a))
        return float(peak + np.log(mass)) / a
