"""The treaties of a programme: those of free shape, and quotes, of which the share or the terms may be chosen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import layer_count
from lpdesign.contracts.contract import SAME, Contract
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr, Term, as_expr
from lpdesign.losses.years import OCCURRENCE, YEAR, Subject, Years
from lpdesign.text import money
from lpdesign.tolerances import HUGE, ROUNDING

# A float holds a decimal number to so many digits, with one to spare.
_DIGITS = 14


class Layer(NamedTuple):
    """The terms of a quote that may be chosen, with the share that is placed."""

    attachment: float
    limit: float
    annual_deductible: float
    share: float


# What is chosen of a treaty: a designed one's contract, a quote's share, or a layer whose terms are chosen too.
Choice = Contract | float | Layer
Design = Mapping[str, Choice]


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
        if self.limit == 0:
            return "no cover"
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

    Its money is stated at 100%, and `cash_flows.py` says how each term enters. `commission` holds the points of a
    sliding scale, each a loss ratio and a rate. `conditions` hold for each risk, occurrence or year, by its basis.

    Where terms are chosen, the quote has the least of each and `widest` the greatest. They move in steps of `round_to`.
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
    event_limit: float = np.inf
    rate_on_income: float = 0.0
    minimum_premium: float = 0.0
    commission: tuple[tuple[float, float], ...] = ()
    adjustment: Expr = ZERO
    is_proportional: bool = False  # a quota share, which shares in attritional losses too
    share_step: float | None = None
    widest: Layer | None = None
    above: str | None = None  # the treaty at whose exhaustion it attaches, if that is chosen

    def subject_in(self, years: Years) -> Subject:
        """The gross loss that it applies to."""
        return years.subject(self.lines, self.basis, self.basis == YEAR or self.is_proportional)

    @property
    def is_chosen(self) -> bool:
        """Whether anything about it is left to choose."""
        if self.quote is None:
            return self.contract is None
        return self.widest is not None or self.has_chosen_share

    @property
    def has_chosen_share(self) -> bool:
        """Whether it is a quote whose share is left to choose."""
        return self.quote is not None and self.quote.share[0] < self.quote.share[1]

    @property
    def is_optional(self) -> bool:
        """Whether it is a quote with fixed terms that may be bought or left out."""
        return self.quote is not None and self.widest is None and self.quote.share[0] == 0 < self.quote.share[1]

    @property
    def has_annual_terms(self) -> bool:
        """Whether it is a quote whose payment on one occurrence depends on the year's others."""
        return self.quote is not None and (self.quote.has_annual_terms or self.box[1].annual_deductible > 0)

    def at(self, part: float) -> Choice:
        """The share that lies this part of the way from the least to the most. Chosen terms stay at their least."""
        if self.quote is None:
            return self.contract or Contract.line(part)
        share = float(np.interp(part, [0, 1], self.quote.share))
        return share if self.widest is None else self.box[0]._replace(share=share)

    @property
    def box(self) -> tuple[Layer, Layer]:
        """The least and the greatest of each of its terms. A designed treaty counts as a whole quota share."""
        quote = self.quote or Quote(share=(1.0, 1.0))
        low, high = (Layer(quote.attachment, quote.limit, quote.annual_deductible, share) for share in quote.share)
        return low, high if self.widest is None else self.widest._replace(share=high.share)

    def priced_at(self, price: Term) -> "Treaty":
        """The treaty with this price at 100%, in place of all that made its own."""
        return replace(self, price=as_expr(price), rate_on_line=ZERO, rate_on_income=0.0, minimum_premium=0.0)

    def with_terms(self, layer: Layer) -> "Treaty":
        """The plain quote with this layer's terms. Its share is still open, unless a limit of 0 leaves it none."""
        attachment, limit, deductible, _ = layer
        quote = replace(self.quote or Quote(), attachment=attachment, limit=limit, annual_deductible=deductible)
        return replace(self, quote=quote if limit else replace(quote, share=(0.0, 0.0)), widest=None, above=None)

    def settled(self, choice: Choice) -> "Treaty":
        """The treaty in force, as it is chosen."""
        if isinstance(choice, Contract):
            return replace(self, contract=choice)
        if isinstance(choice, Layer):
            return self.with_terms(choice).settled(share_of(choice))
        quote = replace(self.quote or Quote(), share=(choice, choice), least_share=0.0)
        return replace(self, quote=quote, share_step=None)

    def allows(self, choice: Choice) -> bool:
        """Whether a choice can be placed: it is within its ranges and round, and a contract has no moral hazard."""
        if isinstance(choice, Contract):
            is_round = _are_multiples(choice.breakpoints, self.round_to)
            return is_round and _are_multiples(choice.slopes, self.share_step) and layer_count(choice) < np.inf
        low, high = self.box
        layer = choice if isinstance(choice, Layer) else low._replace(share=choice)
        terms = zip(layer[:-1], low, high, (self.above is None, True, True), strict=False)
        for term, least, most, is_on_grid in terms:
            if not least * (1 - ROUNDING) <= term <= most * (1 + ROUNDING):
                return False
            if is_on_grid and least < most and not _are_multiples(term, self.round_to):
                return False
        is_enough = layer.share == 0 or layer.share >= (self.quote or Quote()).least_share
        is_round = low.share == high.share or _are_multiples(layer.share, self.share_step)
        return layer.limit == 0 or (low.share <= layer.share <= high.share and is_enough and is_round)

    def overlaps(self, other: "Treaty") -> bool:
        """Whether the two have a line in common."""
        return not set(self.lines).isdisjoint(other.lines)


def _are_multiples(amounts: Array | float, step: float | None) -> bool:
    multiples = np.divide(amounts, step or np.inf)
    return np.allclose(multiples, np.round(multiples), rtol=SAME, atol=0)


def multiples_within(low: float, high: float, step: float) -> Array:
    """The multiples of a step from low to high, as they would be typed: 0.3, and not 3 * 0.1."""
    counts = np.arange(np.ceil(low / step * (1 - ROUNDING)), np.floor(high / step * (1 + ROUNDING)) + 1)
    return as_typed(counts * step)


def as_typed(amounts: Array) -> Array:
    """The amounts without the noise in their last digits."""
    shift = 10.0 ** np.clip(_DIGITS - np.ceil(np.log10(np.maximum(np.abs(amounts), 1 / HUGE))), 0, 22)
    return np.round(amounts * shift) / shift


def share_of(choice: Choice) -> float:
    """The part that is placed. It is 1 for a designed treaty, and 0 for a layer with no limit."""
    if isinstance(choice, Layer):
        return choice.share if choice.limit else 0.0
    return 1.0 if isinstance(choice, Contract) else choice


def misplaced(treaties: Sequence[Treaty], design: Design) -> list[Treaty]:
    """The treaties that a design gives terms which they do not allow, or which leave a gap in their tower."""

    def leaves_a_gap(treaty: Treaty) -> bool:
        upper, lower = design[treaty.name], design.get(treaty.above or "")
        if not (isinstance(upper, Layer) and isinstance(lower, Layer)):
            return False
        return not math.isclose(upper.attachment, lower.attachment + lower.limit, rel_tol=ROUNDING)

    return [each for each in treaties if not each.allows(design[each.name]) or leaves_a_gap(each)]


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
