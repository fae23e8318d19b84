"""One treaty's figures in every year, given the loss that it sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, Numbers, ratio
from lpdesign.contracts.cash_flows import formulas_of, primitives_in
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.rate_on_line import rated_between
from lpdesign.contracts.treaties import Quote, Treaty, share_of
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.yearly import BOUGHT, INCOME, LIMIT, RATED_PREMIUM, SHARE, YearlyValuation
from lpdesign.losses.years import Subject, Years


@dataclass(frozen=True, eq=False)
class Account:
    """One treaty's figures in every year. Any chosen terms are in the treaty, and `income` is its subject income."""

    years: Years
    treaty: Treaty
    subject: Subject
    income: float
    choice: Contract | float

    @property
    def share(self) -> float:
        """The part that is placed."""
        return share_of(self.choice)

    @property
    def quote(self) -> Quote:
        """Its annual terms, of which a designed treaty has none."""
        return self.treaty.quote or Quote()

    @cached_property
    def whole(self) -> Contract:
        """What it pays on one loss at 100%, before annual terms."""
        return self.choice if isinstance(self.choice, Contract) else self.quote.contract(1.0)

    @property
    def contract(self) -> Contract:
        """What the placed share pays on one loss, before annual terms."""
        return self.choice if isinstance(self.choice, Contract) else self.quote.contract(self.choice)

    def _in_layers(self) -> tuple[Array, Array]:
        """The positions of the amounts that reach its layers, and what those pay at 100%, within any event limit."""
        attachment = self.whole.starts[self.whole.slopes != 0].min(initial=np.inf)
        hit = np.flatnonzero(self.subject.amounts > attachment)
        paid = self.whole(self.subject.amounts[hit])
        if self.subject.event is None:
            return hit, paid
        return hit, paid * passed_by_event_limit(paid, self.subject.event[hit], self.treaty.event_limit)

    @cached_property
    def loss(self) -> Array:
        """The subject's total in each year."""
        return self.years.totals(self.subject.year, self.subject.amounts)

    @cached_property
    def whole_recovery(self) -> Array:
        """Each year's recovery at 100%."""
        hit, in_layers = self._in_layers()
        in_year = self.years.totals(self.subject.year[hit], in_layers)
        return np.clip(in_year - self.quote.annual_deductible, 0, self.quote.most_in_year)

    @property
    def recovery(self) -> Array:
        """Each year's recovery."""
        return self.share * self.whole_recovery if self.share else np.zeros(len(self.years))

    def paid(self) -> Array:
        """The recovery on each of the subject's amounts."""
        hit, in_layers = self._in_layers()
        passed: Array | float = self.share
        if self.quote.has_annual_terms:
            year = self.subject.year[hit]
            passed = ratio(self.recovery, self.years.totals(year, in_layers))[year]
        return np.bincount(hit, in_layers * passed, len(self.subject.amounts))

    def paid_range(self) -> tuple[Array, Array]:
        """The least and the most that 100% pays on each amount, since the risks and the occurrences have no order."""
        subject, limit = self.subject, self.treaty.event_limit
        least = most = self.whole(subject.amounts)
        if subject.event is not None and limit < np.inf:
            in_event = np.where(subject.event > 0, np.bincount(subject.event, most)[subject.event], 0.0)
            least = np.maximum(most - np.maximum(in_event - limit, 0), 0)
            most = np.where(subject.event > 0, np.minimum(most, limit), most)
        hit, in_layers = self._in_layers()
        in_year = self.years.totals(subject.year[hit], in_layers)[subject.year]
        return self.quote.paid_range(least, in_year)[0], self.quote.paid_range(most, in_year)[1]

    def rated_between(self, lower: Array, upper: Array) -> Array:
        """What the rate on line charges for each of these layers."""
        return rated_between(self.treaty.rate_on_line, self.subject, self.years, lower, upper)

    @cached_property
    def _rated_premium(self) -> float:
        layers = [each for each in self.whole.segments if each.slope]
        if self.treaty.rate_on_line is ZERO or not layers:
            return 0.0
        starts, ends, _, shares = np.array(layers).T
        return float(shares @ self.rated_between(starts, ends))

    def at_100(self, word: Expr) -> Numbers:
        """One of the treaty's own words if all of it were placed: a number, or one for each year."""
        formula = formulas_of(self.treaty)[word]
        given = {each: self._primitive(plain) for each, plain in primitives_in(formula, self.treaty).items()}
        valuation = YearlyValuation(self.years.weights, given)
        return valuation.values(formula)[1] if formula.per_loss else valuation.number(formula)

    def _primitive(self, word: Expr) -> Numbers:
        values = {
            LOSS: lambda: self.loss,
            COVER: lambda: self.whole_recovery,
            INCOME: lambda: self.income,
            RATED_PREMIUM: lambda: self._rated_premium,
            LIMIT: lambda: self.quote.limit,
        }
        return values[word]()

    def placed(self, word: Expr) -> Numbers:
        """One of the treaty's own words, for the share that is placed."""
        if word is LOSS:
            return self.loss
        if word is RETAINED:
            return self.loss - self.recovery
        if word is COVER:
            return self.recovery
        if word is INCOME:
            return self.income
        if word is SHARE:
            return self.share
        if word is BOUGHT:
            return float(self.treaty.quote is not None and self.share > 0)
        return self.share * self.at_100(word) if self.share else 0.0


def passed_by_event_limit(paid: Array, event: Array, limit: float) -> Array | float:
    """For each risk, the part of its payment that an event limit lets through. The risks of an event share alike."""
    if limit == np.inf:
        return 1.0
    in_event = np.bincount(event, paid, 1)
    in_event[0] = 0.0  # attritional losses are no event
    return (limit / np.maximum(in_event, limit))[event]
