"""The market's notation for layers and shares, read back as a contract."""

import re
from functools import reduce

import numpy as np

from lpdesign.arrays import distinct
from lpdesign.contracts.contract import FULL_COVER, NO_COVER, SAME, Contract
from lpdesign.errors import InputError
from lpdesign.text import SUFFIXES, money, percent, shortened
from lpdesign.tolerances import NOISE

_UNITS = SUFFIXES | {"b": 1e9, "mn": 1e6, "mm": 1e6, "": 1.0}
_NUMBER = r"(?:[1-9][0-9]{0,2}(?:,[0-9]{3})+|[0-9]+|(?=\.[0-9]))(?:\.[0-9]*)?(?:e[-+]?[0-9]{1,3})?"
_AMOUNT = rf"[$\u20ac\u00a3]?({_NUMBER}) ?({'|'.join(_UNITS)})"
_LAYER = re.compile(
    rf"(?:({_NUMBER}) ?% ?(?:po|p/o|part of|of) )?(?:unlimited|inf|{_AMOUNT}) ?(?:xs|x|excess of) ?{_AMOUNT}"
)
_SHARE = re.compile(rf"({_NUMBER}) ?% ?(?:quota[ -]share|qs)")
JOINT = re.compile(r"( and |,? then )", re.IGNORECASE)
_WHOLE = {"no cover": NO_COVER, "none": NO_COVER, "full cover": FULL_COVER}
_MOST_LAYERS = 200
# Terms are printed to seven digits, so layers that meet may seem to overlap by this share of the loss.
_PRINTED = 1.5e-6
# An amount from here on is infinite.
_UNLIMITED = 1e90


def _number(digits: str, unit: str = "") -> float:
    """An amount. One such as 1.500 is refused, since in much of the world it means 1,500."""
    if not unit and re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{2}0", digits):
        raise InputError(f"'{digits}' is ambiguous. Write {digits.replace('.', ',')} or {float(digits):g}.")
    return float(digits.replace(",", "")) * _UNITS[unit]


def _layer(text: str) -> tuple[float, float, float]:
    """The share, the attachment and the exhaustion point."""
    if match := _SHARE.fullmatch(text):
        share, attachment, limit = _number(match[1]) / 100, 0.0, np.inf
    elif match := _LAYER.fullmatch(text):
        share, attachment = _number(match[1] or "100") / 100, _number(match[4], match[5])
        limit = np.inf if match[2] is None else _number(match[2], match[3])
    else:
        raise InputError(
            f'\'{shortened(text)}\' is not a treaty. Write it as "5m xs 2m", "50% po 5m xs 2m", "unlimited xs 750k" '
            'or "30% quota share", and join layers with "and" or "then".'
        )
    if not (0 < share <= 1 and limit > 0 and attachment < _UNLIMITED):
        raise InputError(
            f"'{shortened(text)}' needs a share above 0% and at most 100%, a limit above 0 and a finite attachment."
        )
    return share, attachment, attachment + limit if limit < _UNLIMITED else np.inf


def parse_terms(terms: str) -> Contract:
    """Parts joined by "and" apply side by side to the same loss. Those after "then" apply to what is left of it."""
    if not isinstance(terms, str):
        raise InputError(f'A treaty is text such as "5m xs 2m", not {shortened(repr(terms), 50)}.')
    text = " ".join(terms.lower().split())
    if len(JOINT.findall(text)) >= _MOST_LAYERS:
        raise InputError(f"A treaty may have {_MOST_LAYERS} layers.")
    return reduce(_followed_by, map(_side_by_side, re.split(",? then ", text)))


def _followed_by(first: Contract, second: Contract) -> Contract:
    """What the two pay together, where the second applies to the loss that the first leaves."""
    kept_slopes = 1 - first.slopes
    kept_at_starts = kept_slopes * first.starts - first.intercepts
    # The loss at which what is left reaches each breakpoint of the second, if it ever does.
    within = np.searchsorted(kept_at_starts, second.breakpoints, side="right") - 1
    rises = kept_slopes[within] > NOISE
    reaching = (second.breakpoints + first.intercepts[within])[rises] / kept_slopes[within][rises]
    starts = distinct(np.union1d(first.starts, reaching), SAME)
    middles = (starts + np.append(starts[1:], 3 * starts[-1] + 1)) / 2
    own = first.slope_at(middles)
    return Contract.of_slopes(starts, np.round(own + (1 - own) * second.slope_at(first.split(middles)[1]), 15))


def _side_by_side(text: str) -> Contract:
    """The sum of the layers and shares, each of which applies to the whole loss."""
    if text in _WHOLE:
        return _WHOLE[text]
    shares, lows, highs = np.array([_layer(part) for part in text.split(" and ")]).T
    for index, high in enumerate(highs):
        meeting = lows[(np.abs(lows - high) <= _PRINTED * lows) & (lows > lows[index])]
        highs[index] = meeting[0] if len(meeting) else high
    starts = np.unique(np.concatenate([[0.0], lows, highs[np.isfinite(highs)]]))
    slopes = np.round(((starts[:, None] >= lows) & (starts[:, None] < highs)) @ shares, 15)
    if slopes.max() > 1 + NOISE:
        place = money(starts[np.argmax(slopes)])
        raise InputError(
            f"The layers of '{shortened(text)}' overlap: together they pay {percent(slopes.max())} above {place}. "
            'If one applies to what the other leaves, join them with "then".'
        )
    return Contract.of_slopes(starts, slopes)
