"""The market's names and terms for contracts, read from their segments."""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

from lpdesign.text import about, figure, money, percent

# An amount below this share of the loss is rounding, and is not written.
_UNWRITTEN = 1e-11
_MOST_SEGMENTS_IN_WORDS = 8
_PLAIN_DIGITS = 4


class Segment(NamedTuple):
    """For start < loss <= end the contract pays cover + slope * (loss - start)."""

    start: float
    end: float
    cover: float
    slope: float


class Description(NamedTuple):
    """What the market calls a shape, and the contract as an actuary would write it."""

    name: str
    terms: str


class Digits(NamedTuple):
    """How the amounts and the shares in a contract's terms are written."""

    amount: Callable[[float], str]
    share: Callable[[float], str]


def _plain_amount(amount: float) -> str:
    return min(money(amount), about(amount, _PLAIN_DIGITS), key=len) if amount < inf else money(amount)


# Terms that can be read back as the same contract, and terms as a person would say them.
EXACT = Digits(money, percent)
PLAIN = Digits(_plain_amount, lambda share: percent(share, _PLAIN_DIGITS))


def of_curve(count: int, tolerance: float) -> Description:
    """The description of a curve that so many segments stand for."""
    return Description("curved", f"a curve, given by {count} segments to within {figure(tolerance, 2)}")


def of_segments(segments: Sequence[Segment], is_continuous: bool, digits: Digits = EXACT) -> Description:
    """The description of a contract that is exactly these segments."""
    paid = [segment for segment in segments if segment.cover or segment.slope]
    if is_continuous and all(0 <= segment.slope <= 1 for segment in segments):
        return _of_layers([segment for segment in segments if segment.slope > 0], digits)
    if len(paid) == 1 and paid[0].slope == 1:
        (only,) = paid
        if only.end == inf and _is_share_of_loss(only):
            return Description("franchise", f"the whole loss once it exceeds {digits.amount(only.start)}")
        if only.cover == 0:
            terms = f"{_layer_terms(only, digits)}, and nothing on a loss above {digits.amount(only.end)}"
            return Description("truncated stop loss", terms)
    return Description("piecewise linear", _in_words(segments, digits))


def _of_layers(layers: Sequence[Segment], digits: Digits) -> Description:
    if not layers:
        return Description("none", "no cover")
    terms = " and ".join(_layer_terms(layer, digits) for layer in layers)
    is_from_ground, is_unlimited = layers[0].start == 0, layers[-1].end == inf
    is_whole = all(layer.slope == 1 for layer in layers)
    match len(layers), is_from_ground, is_unlimited, is_whole:
        case 1, True, True, True:
            return Description("full cover", "full cover")
        case 1, True, True, False:
            return Description("quota share", f"{digits.share(layers[0].slope)} quota share")
        case 1, False, True, True:
            return Description("stop loss", terms)
        case 1, False, True, False:
            return Description("change loss", terms)
        case 1, True, False, True:
            return Description("policy limit", terms)
        case 2, True, True, True:
            return Description("limit with deductible", terms)
    return Description("layer" if len(layers) == 1 else "tower", terms)


def _layer_terms(segment: Segment, digits: Digits) -> str:
    layer = f"{digits.amount(segment.end - segment.start)} xs {digits.amount(segment.start)}"
    return layer if segment.slope == 1 else f"{digits.share(segment.slope)} po {layer}"


def _intercept(segment: Segment) -> float:
    return segment.cover - segment.slope * segment.start


def _is_share_of_loss(segment: Segment) -> bool:
    return abs(_intercept(segment)) <= _UNWRITTEN * segment.start


def _payment(segment: Segment, digits: Digits) -> str:
    """A segment's payment as a formula in words."""
    if segment.slope == 0:
        return digits.amount(segment.cover) if segment.cover else "nothing"
    intercept = _intercept(segment)
    part = "the loss" if segment.slope == 1 else f"{digits.share(abs(segment.slope))} of the loss"
    if segment.slope < 0:
        return f"{digits.amount(intercept)} less {part}"
    if _is_share_of_loss(segment):
        return part
    return f"{part} {'plus' if intercept > 0 else 'less'} {digits.amount(abs(intercept))}"


def _in_words(segments: Sequence[Segment], digits: Digits) -> str:
    if len(segments) > _MOST_SEGMENTS_IN_WORDS:
        return f"{len(segments)} segments"
    *bounded, last = segments
    parts = [f"{_payment(segment, digits)} up to {digits.amount(segment.end)}" for segment in bounded]
    return ", then ".join([*parts, _payment(last, digits)])
