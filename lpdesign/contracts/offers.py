"""A treaty as a user types it for a comparison: with a label in front, and perhaps a price behind."""

import re
from dataclasses import dataclass

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError
from lpdesign.losses.files import amount_of
from lpdesign.text import shortened

_PRICED = re.compile(r"(?P<terms>.*?)\s*(?:@\s*(?P<rate>[^@]*)|\sfor\s+(?P<price>.*))", re.IGNORECASE)


def labelled(text: str) -> tuple[str, str]:
    """The label before a colon and the rest. With no label the text is its own."""
    text = " ".join(text.split())
    label, _, rest = text.rpartition(":")
    return label.strip() or rest.strip(), rest.strip()


@dataclass(frozen=True)
class Offer:
    """Terms with a rate on line, as in "5m xs 5m @ 12%", or with a price, as in "5m xs 5m for 600k", or neither."""

    terms: str
    rate_on_line: float | None = None
    price: float | None = None

    @classmethod
    def of(cls, text: str) -> "Offer":
        """The offer in a text."""
        match = _PRICED.fullmatch(text.strip())
        if match is None:
            return cls(text.strip())
        written = match["price"] if match["rate"] is None else match["rate"]
        number = amount_of(written, ".")
        if number is None or not 0 <= number < np.inf:
            raise InputError(f'\'{shortened(text)}\' has no price that can be read. Write "@ 12%" or "for 600k".')
        if match["rate"] is None:
            return cls(match["terms"], price=number)
        return cls(match["terms"], rate_on_line=checked_rate_on_line(number, written))

    def premium(self, contract: Contract) -> float | None:
        """What the contract costs, if the offer says. A rate on line applies to the most that it pays on one loss."""
        if self.rate_on_line is None:
            return self.price
        if contract.slopes[-1]:
            raise InputError(f"'{shortened(self.terms)}' has no limit for a rate on line. Give a price, with \"for\".")
        return self.rate_on_line * float(contract.intercepts[-1])


def checked_rate_on_line(rate: float, written: object) -> float:
    """A rate above 100% is most likely a percentage without its sign, so it must be written with one."""
    if rate > 1 and "%" not in str(written):
        raise InputError(
            f'A rate on line of {rate:g} is {100 * rate:,g}%. For {rate:g}%, write {rate / 100:g} or "{rate:g}%". '
            f'If it is meant, write "{100 * rate:g}%".'
        )
    return rate
