"""The expectile: the one risk measure that is both coherent and elicitable."""

import numpy as np

from lpdesign.arrays import Array, Numbers, crossing
from lpdesign.formulas.expression import Expr, Term, build
from lpdesign.formulas.functions import pos
from lpdesign.formulas.summaries.base import JointLaw, Parameter, Summary, Threshold
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.losses.loss import Nodes


def expectile(x: Term, level: Term) -> Expr:
    """The e with level * mean(pos(x - e)) == (1 - level) * mean(pos(e - x)). At a level of 0.5 it is the mean."""
    return Expectile.of(x, level)


def _loading(level: Numbers) -> Numbers:
    """The b with which the expectile solves e = E[x] + b * E[(x - e)+]."""
    return (2 * level - 1) / (1 - level)


class Expectile(Summary):
    """Convex in x, being the least t with E[x] + b * E[(x - t)+] <= t."""

    word = "expectile"
    label = "expectile"
    takes = Parameter("level", "at least 0.5 and below 1 (write 99% as 0.99)", lambda level: 0.5 <= level < 1)
    translation = 1
    is_internal = is_monotone = is_homogeneous = True

    def value(self, law: JointLaw) -> float:
        b = _loading(self.parameter_value(law.lookup))
        centre = law.mean(self.x)
        if not np.isfinite(centre):
            return centre

        def shortfall(t: Array) -> Array:
            return centre + b * law.mean(pos(self.x - t[0])) - t

        lowest = np.array([centre])
        return float(crossing(shortfall, lowest, lowest + shortfall(lowest))[0])

    def as_threshold(self, t: Expr) -> Threshold:
        loaded = mean(self.x) + _loading(self.parameter) * mean(pos(self.x - t))
        return Threshold(t, build(self.word, self.x, self.parameter), condition=loaded <= t)

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        least = nodes.mean(low)
        if not self.parameter.is_number:
            return least, np.max(high)
        most = nodes.mean(high) + _loading(self.parameter.value) * nodes.mean(np.maximum(high - least, 0.0))
        return least, np.fmin(most, np.max(high))
