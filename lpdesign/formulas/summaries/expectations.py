"""The mean and the probability, in which most other summaries are stated."""

from lpdesign.arrays import Numbers
from lpdesign.formulas.expression import Expr, Term
from lpdesign.formulas.functions import where
from lpdesign.formulas.summaries.base import JointLaw, Summary
from lpdesign.losses.loss import Nodes


def mean(x: Term) -> Expr:
    """E[x], as in mean(cover) <= 2."""
    return Mean.of(x)


def prob(condition: Expr) -> Expr:
    """The probability that the condition holds, as in prob(retained > 10) <= 0.01."""
    return Probability.of(condition)


class Mean(Summary):
    """Linear in x."""

    word = "mean"
    label = "mean"
    translation = 1
    is_internal = is_monotone = is_homogeneous = True

    @property
    def integrand(self) -> Expr:
        return self.x

    def value(self, law: JointLaw) -> float:
        return law.mean(self.x)

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        return nodes.mean(low), nodes.mean(high)


class Probability(Summary):
    """The mean of a condition's indicator."""

    word = "prob"
    label = "probability"
    takes_condition = True
    is_never_negative = is_monotone = True

    @property
    def integrand(self) -> Expr:
        return where(self.x, 1, 0)

    def value(self, law: JointLaw) -> float:
        return law.mean(self.x)

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        return 0.0, 1.0
