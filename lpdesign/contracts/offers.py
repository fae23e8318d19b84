"""A treaty as a user types it for a comparison: with a label in front, and perhaps a price behind."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.notation import JOINT, parse_terms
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
        """The offer in a text. Each price is for all the parts since the one before, and the prices add up."""
        pieces = JOINT.split(" ".join(text.split()))
        parts, joints = [cls._of_part(each) for each in pieces[::2]], ["", *pieces[1::2]]
        terms = [joint + part.terms for joint, part in zip(joints, parts, strict=True)]
        ends = [at + 1 for at, part in enumerate(parts) if part.is_priced]
        if ends in ([], [len(parts)]):
            return replace(parts[-1], terms="".join(terms))
        if not parts[-1].is_priced:
            raise InputError(
                f"'{shortened(parts[-1].terms)}' needs a price too, or give one price after all the parts."
            )
        price = 0.0
        for start, end in pairwise([0, *ends]):
            run = replace(parts[end - 1], terms=parts[start].terms + "".join(terms[start + 1 : end]))
            price += run.premium(parse_terms(run.terms)) or 0.0
        return cls("".join(terms), price=price)

    @classmethod
    def _of_part(cls, text: str) -> "Offer":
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

    @property
    def is_priced(self) -> bool:
        """Whether it has a price or a rate on line."""
        return self.price is not None or self.rate_on_line is not None

    def premium(self, contract: Contract) -> float | None:
        """What the contract costs, if the offer says. A rate on line applies to the most that it pays on one loss."""
        if self.rate_on_line is None:
            return self.price
        if contract.slopes[-1]:
            raise InputError(
                f"'{shortened(self.terms)}' has no limit for a rate on line. Give the unlimited part a price of its "
                'own, as in "30% quota share for 2m then 5m xs 5m @ 12%".'
            )
        return self.rate_on_line * float(contract.intercepts[-1])


def checked_rate_on_line(rate: float, written: object) -> float:
    """A rate above 100% is most likely a percentage without its sign, so it must be written with one."""
    if rate > 1 and "%" not in str(written):
        raise InputError(
            f'A rate on line of {rate:g} is {100 * rate:,g}%. For {rate:g}%, write {rate / 100:g} or "{rate:g}%". '
            f'If it is meant, write "{100 * rate:g}%".'
        )
    return rate
