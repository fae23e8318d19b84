"""The values of a treaty's keys: amounts as the market writes them, formulas over [define], and ranges."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from lpdesign.errors import InputError, located
from lpdesign.formulas.expression import Expr, as_expr
from lpdesign.formulas.scope import Scope
from lpdesign.losses.files.amounts import amount_of
from lpdesign.problems.keys import list_of

_MONEY = (
    "price",
    "round_to",
    "annual_deductible",
    "annual_limit",
    "attachment",
    "limit",
    "event_limit",
    "minimum_premium",
    "income",
    "expenses",
    "policy_limit",
)


class TreatyKeys:
    """One treaty's keys as they were `given`, to be read in the model's `scope`."""

    def __init__(self, given: Mapping[str, object], scope: Scope) -> None:
        self.given, self.scope = given, scope
        for key in _MONEY:
            for each in list_of(given.get(key)):
                if isinstance(each, str) and each.strip().endswith("%"):
                    raise InputError(f"{key} must be an amount of money, since nothing says what {each} is a part of.")

    def __contains__(self, key: str) -> bool:
        return key in self.given

    def formula(self, given: object) -> Expr:
        """Text may also be an amount as the market writes it, such as 2.5m, 12% or unlimited."""
        if isinstance(given, str) and given.strip().lower() == "unlimited" and given not in self.scope.definitions:
            return as_expr(np.inf)
        is_amount = isinstance(given, str) and re.fullmatch(r"\W*\d[\d,.]*\s*[a-zA-Z%]*\s*", given)
        amount = amount_of(str(given), ".") if is_amount else None
        return self.scope.formula(given) if amount is None else as_expr(amount)

    def value(self, given: object) -> float:
        """A plain number of at least 0."""
        value = self.scope.number(self.formula(given))
        if value < 0:
            raise InputError(f"It cannot be negative, as {value:g} is.")
        return value

    def number(self, key: str, default: float, above_zero: bool = False) -> float:
        """A key's number. It may be infinite only if that is its default."""
        if key not in self:
            return default
        with located(key):
            value = self.value(self.given[key])
            if above_zero and value == 0:
                raise InputError("It must be above 0. Leave it out if there is none.")
            if value == np.inf != default:
                raise InputError("It must be finite. Leave it out if there is none.")
            return value

    def range(self, key: str, default: object) -> tuple[float, float]:
        """The ends of a key's range. A single number is both."""
        with located(key):
            ends = [self.value(each) for each in list_of(self.given.get(key, default))]
            if len(ends) not in (1, 2):
                raise InputError(f"It must be a number, or a range such as [10, 30], not {len(ends)} numbers.")
            if ends[0] > ends[-1]:
                raise InputError(f"The range is upside down. Write the least first: [{ends[1]:g}, {ends[0]:g}].")
        return ends[0], ends[-1]

    def refuse(self, keys: Iterable[str], kind: str) -> None:
        """Raises if any of these keys, which belong to another kind of treaty, is given."""
        for key in keys:
            if key in self:
                raise InputError(f"{key} is for {kind}.")
