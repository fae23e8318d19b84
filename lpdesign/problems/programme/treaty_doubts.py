"""Terms that are possible, but so odd that they are more likely another term under the wrong key."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf

from lpdesign.contracts.stacking import side_by_side
from lpdesign.contracts.treaties import Treaty
from lpdesign.text import listing

# No programme inures more often than this, and a smaller percentage of a layer is seldom placed.
HIGHEST_USUAL_ORDER = 10
# The remotest layers cost some tenths of a percent of their limit, and this is far less.
_LOWEST_USUAL_RATE_ON_LINE = 1e-4


def doubts_of(treaties: Sequence[Treaty]) -> list[str]:
    """A warning for each kind of doubt, with the treaties that raise it."""
    names: dict[str, list[str]] = {}
    for treaty in treaties:
        for doubt in _doubts(treaty, len(treaties)):
            names.setdefault(doubt, []).append(treaty.name)
    doubts = [doubt.format(listing(each)) for doubt, each in names.items()]
    return [*doubts, *dict.fromkeys(_crowded_out(treaties))]


def _crowded_out(treaties: Sequence[Treaty]) -> Iterator[str]:
    """A quota share beside a layer that is placed whole was most likely meant to inure."""
    for group in side_by_side(treaties):
        shares = [each.name for each in group if each.is_proportional and each.is_optional]
        whole = [each.name for each in group if each.quote and each.quote.share[0] == 1]
        if shares and whole:
            yield (
                f"No share of {listing(shares)} can be bought together with {listing(whole, 'or')}, placed at 100% in "
                "the same order. If one treaty inures to the benefit of another, give the other a higher order."
            )


def _doubts(treaty: Treaty, count: int) -> Iterator[str]:
    if treaty.order > max(count, HIGHEST_USUAL_ORDER):
        yield "The order of {} is taken for the order of inuring. If it is the percentage placed, give it as share."
    if any(later > earlier for (_, earlier), (_, later) in pairwise(treaty.commission)):
        yield "The commission of {} rises with the loss ratio. Check that each point is [loss ratio, rate]."
    quote = treaty.quote
    if quote is None or treaty.widest:
        return
    if quote.annual_limit < quote.limit < inf:
        yield (
            "The annual limit of {} is below the limit, so that no loss can be paid in full. Check that it is not a "
            "number of limits or an average annual loss."
        )
    if (
        treaty.rate_on_income
        or treaty.minimum_premium
        or not (treaty.price.is_number and treaty.rate_on_line.is_number)
    ):
        return
    price = treaty.rate_on_line.value * quote.limit if treaty.rate_on_line.value else treaty.price.value
    if price > quote.most_in_year:
        yield "The price of {} is more than the most that can be recovered in a year. Check its unit."
    if 0 < price < _LOWEST_USUAL_RATE_ON_LINE * quote.limit < inf:
        yield "The price of {} is next to nothing beside the limit. Check that it is not a rate, or in another unit."
    if price == 0 and treaty.is_chosen:
        yield "The price of {} is 0, so that cover is taken to be free. Leave out a quote that was declined."
