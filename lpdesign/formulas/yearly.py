"""The words of a programme, and the value of formulas over a list of years."""

from collections.abc import Mapping

import numpy as np

from lpdesign.arrays import Array, Numbers, tail_sums
from lpdesign.errors import UndefinedError
from lpdesign.formulas.expression import LOSS, RETAINED, Expr, amount, payment, remembered, scalar, walk
from lpdesign.formulas.outcome import exceeded_with
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.summaries import Distortion
from lpdesign.formulas.valuation import Valuer
from lpdesign.losses.loss import Nodes

NET, REINSTATEMENT_PREMIUM = payment("net"), payment("reinstatement_premium")
COMMISSION, ADJUSTMENT = payment("commission"), payment("adjustment")
INCOME, EXPENSES = scalar("income"), scalar("expenses")
# The year's largest occurrence, before the treaties and after them.
LARGEST = {word: payment(f"largest({word})") for word in (LOSS, RETAINED)}
PREMIUM, BOUGHT, SHARE = scalar("premium"), scalar("bought"), scalar("share")
# The part of a treaty's premium that its rate on line sets, and a quote's limit. Users do not write these.
RATED_PREMIUM, LIMIT = scalar("rated premium"), scalar("limit")
# A thin layer's expected number of occurrences a year, and its chance of at least one.
RATE, CHANCE_OF_ANY = amount("rate"), amount("chance")


# The value of each word: one number, or one for each year.
Given = Mapping[Expr, Numbers]


@remembered
def own(name: str, word: Expr) -> Expr:
    """A treaty's own figure, as NAME.cover is its recoveries in a year."""
    return (payment if word.per_loss else scalar)(f"{name}.{word}")


@remembered
def words_in(*formulas: Expr) -> tuple[Expr, ...]:
    """The leaves of the formulas that need a value."""
    return tuple(node for node in walk(*formulas) if not node.args and node.op not in ("number", "truth", "chance"))


class YearlyValuation(Valuer):
    """Formulas valued on weighted years, where `given` holds the value of each word: one number, or one a year."""

    def __init__(self, weights: Array, given: Given) -> None:
        super().__init__(None)
        self.nodes = Nodes(np.arange(len(weights)), weights)
        self.given = given

    def lookup(self, node: Expr) -> Numbers:
        return self.given[node] if node in self.given else super().lookup(node)

    def point(self) -> Point:
        """The values of formulas in each year."""
        return Point({}, self.lookup)

    def spread(self, *terms: Expr) -> tuple[Nodes, Point]:
        return self.nodes, self.point()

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
