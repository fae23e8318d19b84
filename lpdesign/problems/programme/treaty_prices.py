"""What a treaty costs: its price or its rates, its commission, and its adjustment."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lpdesign.contracts.cash_flows import FLOWS, uses_income
from lpdesign.contracts.offers import checked_rate_on_line
from lpdesign.contracts.rate_on_line import steps_in
from lpdesign.contracts.treaties import Treaty
from lpdesign.errors import InputError, located
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.yearly import ADJUSTMENT, CHANCE_OF_ANY, INCOME, RATE
from lpdesign.losses.years import Years
from lpdesign.problems.programme.language import only_of
from lpdesign.problems.programme.treaty_values import TreatyKeys
from lpdesign.text import figure, listing, percent

# A sheet may give both a price and a rate on line, the second rounded to this share of itself.
_RATE_ROUNDING = 0.01
# No scale of commission has a point at a higher loss ratio: such a number is a percentage without its sign.
_HIGHEST_LOSS_RATIO = 10
_OF_ONE_TREATY = (LOSS, COVER, RETAINED, INCOME)


def with_prices(treaty: Treaty, keys: TreatyKeys) -> Treaty:
    """The treaty with the money that its keys state. A quota share with no price takes its share of the income."""
    has_price = "price" in keys or "rate_on_line" in keys
    if has_price and "rate_on_income" in keys:
        raise InputError(
            "The treaty has a rate_on_income, and a price or a rate_on_line too. Give one of them. "
            "A minimum and deposit premium is minimum_premium."
        )
    if treaty.quote is None:
        keys.refuse(("rate_on_income",), "a quote. The price of a treaty to be designed must depend on its cover")
    if not (has_price or "rate_on_income" in keys or treaty.is_proportional):
        example = 'price = "1.3 * mean(cover)"' if treaty.quote is None else "price = 450000"
        raise InputError(f"The treaty has no price. Give it one, as in {example}, or a rate_on_line.")
    with located("price"):
        price = _price(treaty, keys)
    with located("rate_on_line"):
        rate_on_line = _rate_on_line(treaty, keys)
    with located("rate_on_income"):
        rate_on_income = 0.0 if has_price else _rate(keys, keys.given.get("rate_on_income", 1))
    with located("commission"):
        commission = _scale(keys)
    with located("adjustment"):
        adjustment = _adjustment(keys)
    return replace(
        treaty,
        price=price,
        rate_on_line=ZERO if _is_priced_twice(treaty, price, rate_on_line) else rate_on_line,
        rate_on_income=rate_on_income,
        minimum_premium=keys.number("minimum_premium", 0),
        commission=commission,
        adjustment=adjustment,
    )


def check_income(treaty: Treaty, years: Years) -> None:
    """Raises if the treaty's money rests on the income of a line that states none."""
    unstated = [line for line in treaty.lines if line not in years.income]
    if unstated and uses_income(treaty):
        is_unpriced = treaty.is_proportional and treaty.rate_on_income == 1
        reason = "has no price, so it takes its share of the income" if is_unpriced else "is rated on income"
        raise InputError(
            f"The treaty {reason}, but no income is given for {listing(unstated)}. "
            f"Add it, as in [lines.{unstated[0]}] income = 1_000_000, or give the treaty a price."
        )


def _is_priced_twice(treaty: Treaty, price: Expr, rate: Expr) -> bool:
    """Whether a price and a rate on line are numbers that say the same. Raises if they say otherwise."""
    if treaty.quote is None or treaty.widest or not all(each.is_number and each is not ZERO for each in (price, rate)):
        return False
    rated = rate.value * treaty.quote.limit
    if abs(rated - price.value) > _RATE_ROUNDING * price.value:
        raise InputError(
            f"The price, {figure(price.value)}, is not the rate on line of {percent(rate.value)} times the limit, "
            f"{figure(rated)}. Give one of them, at 100% of the quote."
        )
    return True


def _price(treaty: Treaty, keys: TreatyKeys) -> Expr:
    price = keys.formula(keys.given.get("price", 0))
    only_of(price, _OF_ONE_TREATY, "A price is made of the treaty's own income, and summaries of its loss and cover.")
    if price.per_loss or price.is_condition:
        raise InputError(f"'{price}' is not one number. Summarise it, as in 1.3 * mean(cover).")
    if price.is_number and not 0 <= price.value < np.inf:
        raise InputError(f"It must be a finite amount of at least 0, not {price.value:g}.")
    if treaty.quote is None and not price.on_contract and price is not ZERO and "rate_on_line" not in keys:
        raise InputError(
            "That of a treaty to be designed must depend on its cover, as 1.3 * mean(cover) does. For a quote, "
            'give its terms, as in terms = "5m xs 5m".'
        )
    return price


def _rate_on_line(treaty: Treaty, keys: TreatyKeys) -> Expr:
    given = keys.given.get("rate_on_line", 0)
    rate = keys.formula(given)
    only_of(rate, (LOSS, RATE, CHANCE_OF_ANY), "A rate on line is a formula of loss, rate and chance.")
    if rate.is_condition or (rate.is_number and rate.value < 0):
        raise InputError(f"'{rate}' is not a rate of at least 0.")
    if rate.is_number and rate is not ZERO:
        checked_rate_on_line(rate.value, given)
        if treaty.quote is not None and np.isinf(treaty.quote.limit):
            raise InputError(f"'{treaty.quote.terms}' has no limit for a rate on line to apply to. Give its price.")
    steps_in(rate)  # raises if it has a step that cannot be priced
    return rate


def _rate(keys: TreatyKeys, given: object, highest: float = 1.0) -> float:
    rate = keys.value(given)
    if rate > highest:
        raise InputError(f'{rate:g} would be {100 * rate:,g}%. For {rate:g}%, write {rate / 100:g} or "{rate:g}%".')
    return rate


def _scale(keys: TreatyKeys) -> tuple[tuple[float, float], ...]:
    """The points of a sliding scale, each a loss ratio and a rate. A flat commission is one point."""
    given = keys.given.get("commission", [])
    if not isinstance(given, list | tuple):
        return ((0.0, _rate(keys, given)),)
    if not all(isinstance(each, list | tuple) and len(each) == 2 for each in given):
        raise InputError("It is one rate, or a scale of [loss ratio, rate], as in [[0.66, 0.30], [0.78, 0.20]].")
    points = tuple((_rate(keys, ratio, _HIGHEST_LOSS_RATIO), _rate(keys, rate)) for ratio, rate in given)
    for (first, _), (second, _) in pairwise(points):
        if second <= first:
            raise InputError(
                f"The scale is not in order: the loss ratio {second:g} follows {first:g}. Each point is "
                "[loss ratio, rate], and the loss ratios must rise."
            )
    return points


def _adjustment(keys: TreatyKeys) -> Expr:
    adjustment = keys.formula(keys.given.get("adjustment", 0))
    words = (*_OF_ONE_TREATY, *(word for word in FLOWS if word is not ADJUSTMENT))
    only_of(adjustment, words, "An adjustment is a formula of the treaty's own cover, premium and commission.")
    if adjustment.is_condition:
        raise InputError(
            f"'{adjustment}' is a condition. Give an amount, as where({adjustment}, 0.1 * premium, 0) does."
        )
    return adjustment
