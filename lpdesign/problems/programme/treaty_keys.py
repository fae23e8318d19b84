"""The keys of a treaty, checked and read."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpdesign.contracts.notation import parse_terms
from lpdesign.contracts.offers import checked_rate_on_line
from lpdesign.contracts.treaties import Quote, Treaty
from lpdesign.errors import InputError, located
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, as_expr
from lpdesign.formulas.scope import Scope
from lpdesign.losses.files import amount_of, plain
from lpdesign.losses.years import OCCURRENCE, YEAR
from lpdesign.problems.keys import list_of, table_of, text_of
from lpdesign.problems.programme.language import only_of
from lpdesign.problems.programme.sheet_headers import advice_on_rates, key_meant_by
from lpdesign.text import figure, percent, sentences, shortened, suggestion

OF_QUOTES = ("reinstatements", "annual_deductible", "annual_limit", "share", "least_share")
KEYS = ("lines", "basis", "order", "terms", "price", "rate_on_line", "subject_to", "round_to", *OF_QUOTES)
_MONEY = ("price", "round_to", "annual_deductible", "annual_limit")
# No reinstatement costs more than this multiple of the premium: such a number is a percentage without its sign.
_DEAREST_REINSTATEMENT = 5.0
# A sheet may give both a price and a rate on line, the second rounded to this share of itself.
_RATE_ROUNDING = 0.01


def treaty_of(name: str, given: Any, scope: Scope) -> Treaty:
    """The treaty that these keys state, without its constraints. No lines stands for all of them."""
    keys = _Keys(_known_keys(given), scope)
    basis = text_of(keys.given.get("basis", OCCURRENCE), "basis", (OCCURRENCE, YEAR))
    order = keys.number("order", 1)
    if order < 1 or order % 1:
        raise InputError(f"order must be a whole number from 1, not {order:g}.")
    quote = round_to = None
    if "terms" in keys.given:
        quote = keys.quote(basis)
        keys.refuse(("round_to",), "a treaty to be designed, which has no terms")
    else:
        keys.refuse(OF_QUOTES, "a quote, which has terms")
    if "round_to" in keys.given:
        round_to = keys.number("round_to", None, above_zero=True)
    if round_to == np.inf:
        raise InputError("round_to must be finite. Leave it out if terms need not be round.")
    return Treaty(name, keys.lines(), basis, int(order), quote, *keys.prices(quote), round_to=round_to)


def _known_keys(given: Any) -> dict[str, Any]:
    """A key is offered in place of an unknown one only if it means the same."""
    keys = table_of(given, None, "a treaty")
    for key in (each for each in keys if each not in KEYS):
        meant = key_meant_by(key)
        meant = "terms" if meant in ("limit", "attachment", "exhaustion") else meant
        choices = sentences(advice_on_rates(key), f"Choose from: {', '.join(KEYS)}.")
        hint = f"Did you mean '{meant}'?" if meant in KEYS else choices
        raise InputError(f"'{shortened(key)}' is not a key of a treaty. {hint}")
    return keys


def line_called(name: str, known: tuple[str, ...]) -> str | None:
    """The line of this name, or else the only one that differs from it just in case, spacing or leading zeros."""

    def loosely(text: str) -> str:
        return re.sub(r"^0+(?=\d+$)", "", plain(text))

    alike = [name] if name in known else [line for line in known if loosely(line) == loosely(name)]
    return alike[0] if len(alike) == 1 else None


def on_lines(treaty: Treaty, known: tuple[str, ...]) -> tuple[str, ...]:
    """A treaty's lines in the order of the known ones."""
    lines = {name: line_called(name, known) for name in treaty.lines}
    for name in (name for name, line in lines.items() if line is None):
        hint = "Give a percentage as share." if name.endswith("%") else suggestion(name, known)
        raise InputError(f"There is no line '{shortened(name)}' in the losses. {hint}")
    return tuple(line for line in known if line in lines.values()) or known


class _Keys:
    def __init__(self, given: Mapping[str, Any], scope: Scope) -> None:
        self.given, self._scope = given, scope
        for key in _MONEY:
            self._refuse_percentage(key)

    def _formula(self, given: Any) -> Expr:
        """Text may also be an amount as the market writes it, such as 2.5m or 12%."""
        is_amount = isinstance(given, str) and re.fullmatch(r"\W*\d[\d,.]*\s*[a-zA-Z%]*\s*", given)
        amount = amount_of(given, ".") if is_amount else None
        return self._scope.formula(given) if amount is None else as_expr(amount)

    def _value(self, given: Any) -> float:
        value = self._scope.number(self._formula(given))
        if value < 0:
            raise InputError(f"It cannot be negative, as {value:g} is.")
        return value

    def _refuse_percentage(self, key: str) -> None:
        given = self.given.get(key)
        if isinstance(given, str) and given.strip().endswith("%"):
            raise InputError(f"{key} must be an amount of money, since nothing says what {given} is a part of.")

    def number(self, key: str, default: Any, above_zero: bool = False) -> float:
        with located(key):
            value = self._value(self.given.get(key, default))
            if above_zero and value == 0:
                raise InputError("It must be above 0. Leave it out if there is none.")
            return value

    def refuse(self, keys: tuple[str, ...], kind: str) -> None:
        """Raises if any of these keys, which belong to another kind of treaty, is given."""
        for key in keys:
            if key in self.given:
                raise InputError(f"{key} is for {kind}.")

    def lines(self) -> tuple[str, ...]:
        if "lines" not in self.given:
            return ()
        lines = list_of(self.given["lines"])
        if not lines or not all(isinstance(each, str | int) for each in lines):
            raise InputError('lines must name one line or more, as in ["property"]. Leave it out for all of them.')
        return tuple(map(str, lines))

    def prices(self, quote: Quote | None) -> tuple[Expr, Expr]:
        """The price formula and the rate on line."""
        if self.given.keys().isdisjoint({"price", "rate_on_line"}):
            example = 'price = "1.3 * mean(cover)"' if quote is None else "price = 450000"
            raise InputError(f"The treaty has no price. Give it one, as in {example}, or a rate_on_line.")
        with located("price"):
            price = self._price(quote)
        with located("rate_on_line"):
            rate = self._rate_on_line(quote)
        is_priced_twice = all(each.is_number and each is not ZERO for each in (price, rate))
        if quote is None or not is_priced_twice:
            return price, rate
        if abs(rate.value * quote.limit - price.value) > _RATE_ROUNDING * price.value:
            raise InputError(
                f"The price, {figure(price.value)}, is not the rate on line of {percent(rate.value)} times the limit, "
                f"{figure(rate.value * quote.limit)}. Give one of them, at 100% of the quote."
            )
        return price, ZERO

    def _price(self, quote: Quote | None) -> Expr:
        price = self._formula(self.given.get("price", 0))
        only_of(price, (LOSS, COVER, RETAINED), "A price is made of summaries of the treaty's own loss and cover.")
        if price.per_loss or price.is_condition:
            raise InputError(f"'{price}' is not one number. Summarise it, as in 1.3 * mean(cover).")
        if price.is_number and not 0 <= price.value < np.inf:
            raise InputError(f"It must be a finite amount of at least 0, not {price.value:g}.")
        if quote is None and price.is_fixed and price is not ZERO and "rate_on_line" not in self.given:
            raise InputError(
                "That of a treaty to be designed must depend on its cover, as 1.3 * mean(cover) does. For a quote, "
                'give its terms, as in terms = "5m xs 5m".'
            )
        return price

    def _rate_on_line(self, quote: Quote | None) -> Expr:
        given = self.given.get("rate_on_line", 0)
        rate = self._formula(given)
        only_of(
            rate, (LOSS, yearly.RATE, yearly.CHANCE_OF_ANY), "A rate on line is a formula of loss, rate and chance."
        )
        if rate.is_condition or (rate.is_number and rate.value < 0):
            raise InputError(f"'{rate}' is not a rate of at least 0.")
        if rate.is_number and rate is not ZERO:
            checked_rate_on_line(rate.value, given)
            if quote is not None and np.isinf(quote.limit):
                raise InputError(f"'{quote.terms}' has no limit for a rate on line to apply to. Give its price.")
        return rate

    def quote(self, basis: str) -> Quote:
        with located("terms"):
            attachment, limit, placed = layer_of(text_of(self.given["terms"], "terms"))
        if placed is not None and "share" in self.given:
            raise InputError("The terms name a share, and so does share. Write the terms at 100%.")
        share = self._share() if placed is None else (placed, placed)
        least = self.number("least_share", 0)
        if least > share[1] > 0 or least > 1:
            raise InputError(f"least_share is {least:g}, above the greatest share, {share[1]:g}. Write 10% as 0.1.")
        deductible = self.number("annual_deductible", 0)
        if basis == YEAR and deductible >= limit:
            raise InputError("annual_deductible takes all of a layer on the year. Its attachment is its deductible.")
        return Quote(
            attachment,
            limit,
            self._reinstatements(limit, basis),
            deductible,
            self.number("annual_limit", np.inf, above_zero=True),
            share,
            least,
        )

    def _share(self) -> tuple[float, float]:
        with located("share"):
            ends = [self._value(each) for each in list_of(self.given.get("share", [0, 1]))]
            if len(ends) not in (1, 2) or not ends[0] <= ends[-1] <= 1:
                raise InputError(f"It must be a number or a range from 0 to 1, not {ends}. Write 80% as 0.8.")
        return ends[0], ends[-1]

    def _reinstatements(self, limit: float, basis: str) -> tuple[float, ...] | None:
        if "reinstatements" not in self.given:
            return None
        given = self.given["reinstatements"]
        if np.isinf(limit) or basis == YEAR:
            kind = "An unlimited layer or a quota share" if np.isinf(limit) else "A layer on the year"
            raise InputError(f"{kind} has no limit to reinstate. Leave reinstatements out.")
        if not isinstance(given, list | tuple):
            raise InputError("reinstatements must list the cost of each, as [1, 0.5] does for 100% and then 50%.")
        with located("reinstatements"):
            costs = tuple(map(self._value, given))
            if max(costs, default=0) > _DEAREST_REINSTATEMENT:
                raise InputError(f"Each is a share of the premium, and {max(costs):g} is too much. Write 100% as 1.")
        return costs


def layer_of(terms: str) -> tuple[float, float, float | None]:
    """The attachment, the limit, and the share if the terms name one."""
    if re.fullmatch(r"\s*(quota[ -]?share|qs)\s*", terms, re.IGNORECASE):
        return 0.0, np.inf, None
    layers = [each for each in parse_terms(terms).segments if each.slope]
    if len(layers) != 1 or " and " in terms.lower():
        raise InputError(f"'{shortened(terms)}' is not one layer. Give each layer a treaty of its own.")
    start, end, _, slope = layers[0]
    return start, float(f"{end - start:.15g}"), slope if "%" in terms else None
