"""Sets of laws (ambiguity sets), and the form that a formula needs for its worst case over one.

A formula is put as the least, over thresholds t, of E_Q h(t), with h convex in t. That is linear in the law Q, so by
the minimax theorem the greatest over Q and the least over t may change places.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lpdesign.errors import InputError, UnsupportedError
from lpdesign.formulas.algebra import added, isolated, smaller_and_larger, summands, total
from lpdesign.formulas.expression import LOSS, Expr, Term, as_expr, build, scalar, walk
from lpdesign.formulas.summaries import is_expectation, summary_of
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.summaries.spreads import std, variance

_ENTROPY, _RATIO = scalar("relative_entropy"), scalar("likelihood_ratio")
_WASSERSTEIN = "wasserstein"
_MEAN, _STD, _VARIANCE = mean(LOSS), std(LOSS), variance(LOSS)
_TAKES = (
    "A set takes limits on mean(...) and prob(...) of the loss, on std(loss), variance(loss) and loss itself, and on "
    "wasserstein(order), relative_entropy and likelihood_ratio."
)


def _wasserstein(order: Term) -> Expr:
    order = as_expr(order)
    if not (order.is_number and 1 <= order.value < math.inf):
        raise InputError(f"wasserstein takes an order of at least 1, as in wasserstein(2), not '{order}'.")
    return scalar(f"{_WASSERSTEIN}({order.value:.15g})")


# The words that only the conditions of a set may use.
SET_WORDS = {_WASSERSTEIN: _wasserstein, "relative_entropy": _ENTROPY, "likelihood_ratio": _RATIO}


@dataclass(frozen=True, eq=False)
class Moment:
    """The mean of `excess` is at most zero, or is zero if `equal`."""

    excess: Expr
    equal: bool


@dataclass(frozen=True, eq=False)
class LawSet:
    """The laws Q on [low, high] that meet the `moments`, and that lie near to the given law P if that is asked.

    Q may lie within `radius` of P in the Wasserstein distance of some `order`. Or else it `reweighs` P: dQ/dP lies
    between the two `ratios`, and E_Q log(dQ/dP) is at most `entropy`.
    """

    low: float = 0.0
    high: float = math.inf
    moments: tuple[Moment, ...] = ()
    order: float | None = None
    radius: float = math.inf
    entropy: float | None = None
    ratios: tuple[float, float] = (0.0, math.inf)

    @property
    def reweighs(self) -> bool:
        """Whether its laws have only the losses of P. Otherwise they may move probability to any loss."""
        return self.entropy is not None or self.ratios != (0.0, math.inf)

    @property
    def support(self) -> Expr:
        """The condition that a loss lies between `low` and `high`."""
        return (self.low <= LOSS) & (self.high >= LOSS)

    @classmethod
    def of(cls, comparisons: Sequence[Expr]) -> "LawSet":
        """The set of the laws that meet all the comparisons."""
        found = cls()
        known = [isolated(each, lambda term: term is _MEAN) for each in comparisons if each.op == "eq"]
        centre = next((each[1] for each in known if each and each[1].is_number), None)
        for comparison in comparisons:
            is_of_loss_alone = not (comparison.on_contract or "amount" in comparison.ops)
            if not ((comparison.is_inequality or comparison.op == "eq") and is_of_loss_alone):
                raise InputError(f"'{comparison}' cannot define a set of laws. {_TAKES}")
            found = found._meeting(comparison, centre)
        return found._settled()

    def _meeting(self, comparison: Expr, centre: Expr | None) -> "LawSet":
        smaller, larger = smaller_and_larger(comparison)
        constant, terms = summands(smaller - larger)
        equal = comparison.op == "eq"
        if constant == -math.inf:
            return self
        if terms and all(is_expectation(term) and _is_plain(term.args[0]) for term in terms):
            integrands = [factor * as_expr(summary_of(term).integrand) for term, factor in terms.items()]
            return replace(self, moments=(*self.moments, Moment(constant + added(integrands), equal)))
        if len(terms) != 1:
            raise InputError(f"'{comparison}' cannot define a set of laws. {_TAKES}")
        ((term, factor),) = terms.items()
        limit = -constant / factor
        least = limit if equal or factor < 0 else 0.0
        most = limit if equal or factor > 0 else math.inf
        if most < 0:
            raise InputError(f"No law meets '{comparison}', since {term} is never negative.")
        if term is _STD or term is _VARIANCE:
            if centre is None:
                raise UnsupportedError(
                    f"'{comparison}' needs a known mean, as in mean(loss) == 10. Without one, limit a mean square, "
                    "as in mean((loss - 10)**2) <= 25."
                )
            square = limit * abs(limit) if term is _STD else limit
            return self._meeting(
                build("eq" if equal else "le", factor * mean((LOSS - centre) ** 2), factor * square), None
            )
        return self._within(comparison, term, least, most)

    def _within(self, comparison: Expr, term: Expr, least: float, most: float) -> "LawSet":
        """The set with these limits on the loss, on the likelihood ratio, or on a distance from the given law."""
        if term is LOSS:
            return replace(self, low=max(self.low, least), high=min(self.high, most))
        if term is _RATIO:
            return replace(self, ratios=(max(self.ratios[0], least), min(self.ratios[1], most)))
        if term.op != "scalar" or not (term is _ENTROPY or str(term).startswith(f"{_WASSERSTEIN}(")):
            raise InputError(f"'{comparison}' cannot define a set of laws. {_TAKES}")
        if least > 0:
            raise UnsupportedError(f"The laws that meet '{comparison}' are no convex set. Give {term} <= a number.")
        if term is _ENTROPY:
            return replace(self, entropy=most if self.entropy is None else min(self.entropy, most))
        order = float(str(term).removeprefix(_WASSERSTEIN).strip("()"))
        if self.order not in (None, order):
            raise UnsupportedError("A set takes a Wasserstein distance of one order only.")
        return replace(self, order=order, radius=min(self.radius, most))

    def _settled(self) -> "LawSet":
        """The set, once it is known to be one that can be used. At a distance of 0 there is only P."""
        if self.low > self.high or not self.ratios[0] <= 1 <= self.ratios[1]:
            raise InputError("No law meets its limits: a loss needs a range, and likelihood_ratio has a mean of 1.")
        if self.radius == 0 or self.entropy == 0 or 1 in self.ratios:
            return replace(self, order=None, entropy=None, ratios=(1.0, 1.0))
        if self.order is not None and self.reweighs:
            raise UnsupportedError(
                "wasserstein cannot share a set with relative_entropy or likelihood_ratio. Give each a view of its own."
            )
        if self.reweighs and self.entropy is None and self.ratios[1] == math.inf:
            raise UnsupportedError("likelihood_ratio needs an upper limit too, as in 0.5 <= likelihood_ratio <= 3.")
        return self


def _is_plain(term: Expr) -> bool:
    """Whether it is a formula of the loss and of numbers alone."""
    return not any(node.is_summary or node.op == "scalar" for node in walk(term))


@dataclass(frozen=True, eq=False)
class LeastMean:
    """A formula as the least mean of `term` over the thresholds. Each of those comes with the summary that it is of."""

    term: Expr
    thresholds: dict[Expr, Expr]

    @classmethod
    def of(cls, formula: Expr, view: str) -> "LeastMean":
        """Raises if the formula has no such form."""
        constant, terms = summands(formula)
        parts, thresholds = [as_expr(constant)], {}
        for term, factor in terms.items():
            inner = [node for node in walk(term, into_summaries=False) if node.is_summary]
            if all(node.op in ("under", "worst") for node in inner):
                parts.append(factor * term)
                continue
            t = scalar(f"threshold of {term} in worst({view}, {formula})")
            integrand = None
            if is_expectation(term):
                integrand = summary_of(term).integrand
            elif term.is_summary and factor > 0:
                integrand, thresholds[t] = summary_of(term).as_least_mean(t), term
            if integrand is None:
                raise UnsupportedError(
                    f"worst cannot take '{total(0, {term: factor})}'. It takes a sum of mean, prob, tvar, variance and "
                    "entropic, of which only the first two may be subtracted. Put any other function outside, as in "
                    "sqrt(worst(doubt, variance(retained))), and use tvar for value_at_risk."
                )
            parts.append(factor * integrand)
        return cls(added(parts), thresholds)
