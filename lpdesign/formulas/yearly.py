"""The words of a programme, and the value of formulas over a list of years."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import switches, zero_of
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, amount, payment, scalar
from lpdesign.formulas.outcome import exceeded_with
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import Distortion
from lpdesign.formulas.valuation import Valuer
from lpdesign.losses.loss import Nodes

NET, REINSTATEMENT_PREMIUM = payment("net"), payment("reinstatement_premium")
PREMIUM, BOUGHT, SHARE = scalar("premium"), scalar("bought"), scalar("share")
# The part of a designed treaty's premium that its rate on line sets. Users do not write it.
RATED_PREMIUM = scalar("rated premium")
# A thin layer's expected number of occurrences a year, and its chance of at least one.
RATE, CHANCE_OF_ANY = amount("rate"), amount("chance")

# The words that each treaty has a meaning of its own for.
TREATY_WORDS = (LOSS, COVER, RETAINED, REINSTATEMENT_PREMIUM, PREMIUM, SHARE, BOUGHT, RATED_PREMIUM)

Values = Mapping[Expr, Any]


def own(name: str, word: Expr) -> Expr:
    """A treaty's own figure, as NAME.cover is its recoveries in a year."""
    return (payment if word.per_loss else scalar)(f"{name}.{word}")


def steps_in(rate_on_line: Expr) -> list[float]:
    """The levels of loss at which a rate on line has a kink or a step."""
    levels = map(zero_of, switches(rate_on_line))
    return [level for level in levels if level is not None]


class YearlyValuation(Valuer):
    """Formulas valued on weighted years, where `given` holds the value of each word: one number, or one a year."""

    def __init__(self, weights: Array, given: Values) -> None:
        super().__init__(None)
        self.nodes = Nodes(np.arange(len(weights)), weights)
        self.given = given

    def lookup(self, node: Expr) -> Any:
        return self.given[node] if node in self.given else super().lookup(node)

    def point(self) -> Point:
        """The values of formulas in each year."""
        return Point({}, self.lookup)

    def values(self, term: Expr) -> tuple[Nodes, Array]:
        point = self.point()
        values = np.broadcast_to(point(term), self.nodes.x.shape)
        undefined = np.isnan(values) & (self.nodes.weights > 0)
        if undefined.any():
            raise UndefinedError(f"'{point.culprit(term, undefined)}' is undefined in some years.")
        return self.nodes, values

    def quantile(self, term: Expr, level: float) -> float:
        return exceeded_with(self.values(term)[1], self.nodes.weights, 1 - level)

    def distorted_mean(self, term: Expr, distortion: Distortion) -> float:
        values = self.values(term)[1]
        rising = np.argsort(values)
        survival = np.minimum(tail_sums(self.nodes.weights[rising])[1:], 1.0)
        return float(values[rising[0]] + np.diff(values[rising]) @ distortion.g(survival))
