"""The treaties of a programme: those of free shape, and the quotes of which only a share is chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import layer_count
from lpdesign.contracts.contract import SAME, Contract
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr, Term, as_expr
from lpdesign.losses.years import OCCURRENCE
from lpdesign.text import money

# By a treaty's name, its contract if it is designed, and its share if it is quoted.
Choice = Contract | float
Design = Mapping[str, Choice]


class Layer(NamedTuple):
    """The terms of a quote that may be chosen, with the share that is placed."""

    attachment: float
    limit: float
    annual_deductible: float
    share: float


@dataclass(frozen=True)
class Quote:
    """A layer's terms at 100%. A quota share is the unlimited layer that attaches at 0.

    `reinstatements` holds the cost of each as a share of the premium, and is None where they are unlimited and free.
    """

    attachment: float = 0.0
    limit: float = np.inf
    reinstatements: tuple[float, ...] | None = None
    annual_deductible: float = 0.0
    annual_limit: float = np.inf
    share: tuple[float, float] = (0.0, 1.0)
    least_share: float = 0.0

    @property
    def exhaustion(self) -> float:
        """The loss at which the layer is paid in full."""
        return self.attachment + self.limit

    @property
    def most_in_year(self) -> float:
        """The most that it pays in a year."""
        return self.most_in_year_with(self.limit)

    def most_in_year_with(self, limit: float) -> float:
        """The same, with this limit on one loss."""
        if self.reinstatements is None:
            return self.annual_limit
        return min(self.annual_limit, (1 + len(self.reinstatements)) * limit)

    @property
    def has_annual_terms(self) -> bool:
        """Whether what it pays on one occurrence depends on the year's others."""
        return self.annual_deductible > 0 or bool(np.isfinite(self.most_in_year))

    @property
    def is_quota_share(self) -> bool:
        """Whether it applies to all of every loss."""
        return self.attachment == 0 and bool(np.isinf(self.limit))

    @property
    def terms(self) -> str:
        """The layer as a slip has it."""
        return "quota share" if self.is_quota_share else f"{money(self.limit)} xs {money(self.attachment)}"

    def paid_range(self, in_layer: Array, in_year: Array) -> tuple[Array, Array]:
        """The least and the most that 100% pays on a loss in the layer, given its year's total there.

        The least is what it gets if it comes first or last. The most is all of it, up to the year's recovery.
        """
        deductible, most = self.annual_deductible, self.most_in_year
        if_first = np.clip(in_layer - deductible, 0, most)
        below = np.maximum(deductible - (in_year - in_layer), 0)
        above = np.maximum(in_year - deductible - most, 0)
        if_last = np.maximum(in_layer - below - above, 0)
        return np.minimum(if_first, if_last), np.minimum(in_layer, np.clip(in_year - deductible, 0, most))

    def contract(self, share: float) -> Contract:
        """What a share of it pays on one loss, before any annual terms."""
        if np.isinf(self.limit):
            return Contract.of_slopes([0.0, self.attachment], [0.0, share])
        return Contract.of_slopes([0.0, self.attachment, self.exhaustion], [0.0, share, 0.0])


@dataclass(frozen=True, eq=False)
class Treaty:
    """A treaty on some lines. It is quoted if it has a `quote`, and otherwise designed.

    Its premium is `price`, a formula of summaries of its own loss and cover, plus `rate_on_line` over its layers. For
    a quote both are at 100%. `conditions` hold for each of its occurrences, or each year if that is its basis.
    """

    name: str
    lines: tuple[str, ...]
    basis: str = OCCURRENCE
    order: int = 1
    quote: Quote | None = None
    price: Expr = ZERO
    rate_on_line: Expr = ZERO
    conditions: tuple[Expr, ...] = ()
    round_to: float | None = None
    contract: Contract | None = None  # of a designed treaty that has been settled

    @property
    def is_chosen(self) -> bool:
        """Whether anything about it is left to choose."""
        return self.contract is None if self.quote is None else self.quote.share[0] < self.quote.share[1]

    @property
    def has_chosen_share(self) -> bool:
        """Whether it is a quote whose share is left to choose."""
        return self.quote is not None and self.is_chosen

    @property
    def is_optional(self) -> bool:
        """Whether it is a quote that may be bought or left out."""
        return self.quote is not None and self.quote.share[0] == 0 < self.quote.share[1]

    @property
    def has_annual_terms(self) -> bool:
        """Whether it is a quote whose payment on one occurrence depends on the year's others."""
        return self.quote is not None and self.quote.has_annual_terms

    def at(self, part: float) -> Choice:
        """The choice that lies this part of the way from the least of it to the most."""
        if self.quote is None:
            return self.contract or Contract.line(part)
        return float(np.interp(part, [0, 1], self.quote.share))

    @property
    def box(self) -> tuple[Layer, Layer]:
        """The least and the greatest of each of its terms. A designed treaty counts as a whole quota share."""
        quote = self.quote or Quote(share=(1.0, 1.0))
        low, high = (Layer(quote.attachment, quote.limit, quote.annual_deductible, share) for share in quote.share)
        return low, high

    def priced_at(self, price: Term) -> "Treaty":
        """The treaty with this price at 100%, in place of its own price and its rate on line."""
        return replace(self, price=as_expr(price), rate_on_line=ZERO)

    def settled(self, choice: Choice) -> "Treaty":
        """The treaty in force, with this contract or share."""
        if isinstance(choice, Contract):
            return replace(self, contract=choice)
        return replace(self, quote=replace(self.quote or Quote(), share=(choice, choice), least_share=0.0))

    def allows(self, choice: Choice) -> bool:
        """Whether a share is one that can be placed, or a contract is free of moral hazard and has round terms."""
        if not isinstance(choice, Contract):
            quote = self.quote or Quote()
            return quote.share[0] <= choice <= quote.share[1] and (choice == 0 or choice >= quote.least_share)
        multiples = choice.breakpoints / (self.round_to or np.inf)
        is_round = np.allclose(multiples, np.round(multiples), rtol=SAME, atol=0)
        return is_round and layer_count(choice) < np.inf

    def overlaps(self, other: "Treaty") -> bool:
        """Whether the two have a line in common."""
        return not set(self.lines).isdisjoint(other.lines)


def connected(treaties: Sequence[Treaty]) -> list[list[Treaty]]:
    """The treaties in groups, such that two of one order with a line in common are in the same group."""
    groups: list[list[Treaty]] = []
    for treaty in treaties:
        touched = [group for group in groups if group[0].order == treaty.order and any(map(treaty.overlaps, group))]
        groups = [group for group in groups if group not in touched]
        groups.append([*(each for group in touched for each in group), treaty])
    return groups


def lines_of(treaties: Sequence[Treaty]) -> tuple[str, ...]:
    """All the lines that the treaties cover."""
    return tuple(sorted({line for treaty in treaties for line in treaty.lines}))


def treaties_below(treaty: Treaty, treaties: Sequence[Treaty]) -> list[Treaty]:
    """Those of the treaties that inure to this one's benefit.

    One on other lines does too if it overlaps one that does, since it can push that one's recovery onto these lines.
    """
    groups = connected([each for each in treaties if each.order < treaty.order])
    below = {each for group in groups if any(map(treaty.overlaps, group)) for each in group}
    return [each for each in treaties if each in below]
