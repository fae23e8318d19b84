"""The market's names and terms for contracts."""

from lpdesign.contracts.contract import Contract, Segment
from lpdesign.text import figure, money, percent


def _layer_terms(segment: Segment) -> str:
    layer = f"{money(segment.end - segment.start)} xs {money(segment.start)}"
    return layer if segment.slope == 1 else f"{percent(segment.slope)} po {layer}"


def _payment(segment: Segment) -> str:
    """A segment's payment as a formula in words."""
    intercept = segment.cover - segment.slope * segment.start
    if segment.slope == 0:
        return money(segment.cover) if segment.cover else "nothing"
    part = "the loss" if segment.slope == 1 else f"{percent(abs(segment.slope))} of the loss"
    if segment.slope < 0:
        return f"{money(intercept)} less {part}"
    if abs(intercept) <= 1e-11 * segment.start:
        return part
    return f"{part} {'plus' if intercept > 0 else 'less'} {money(abs(intercept))}"


def _in_words(contract: Contract) -> str:
    if len(contract) > 8:
        return f"{len(contract)} segments"
    *bounded, last = contract.segments
    parts = [f"{_payment(segment)} up to {money(segment.end)}" for segment in bounded]
    return ", then ".join([*parts, _payment(last)])


def _of_layers(contract: Contract) -> tuple[str, str]:
    layers = [segment for segment in contract.segments if segment.slope > 0]
    terms = " and ".join(map(_layer_terms, layers))
    if not layers:
        return "none", "no cover"
    first, last = layers[0], layers[-1]
    unlimited = last.end == float("inf")
    if len(layers) > 1:
        gap = len(layers) == 2 and first.start == 0 and unlimited and first.slope == last.slope == 1
        return "limit with deductible" if gap else "tower", terms
    if first.start == 0 and unlimited:
        return (
            ("full cover", "full cover") if first.slope == 1 else ("quota share", f"{percent(first.slope)} quota share")
        )
    if unlimited:
        return "stop loss" if first.slope == 1 else "change loss", terms
    return "policy limit" if first.start == 0 and first.slope == 1 else "layer", terms


def name_and_terms(contract: Contract) -> tuple[str, str]:
    if contract.tolerance is not None:
        return "curved", f"a curve, given by {len(contract)} segments to within {figure(contract.tolerance, 2)}"
    segments = contract.segments
    if not contract.jumps.any() and all(0 <= segment.slope <= 1 for segment in segments):
        return _of_layers(contract)
    paid = [segment for segment in segments if segment.cover or segment.slope]
    if len(paid) == 1 and paid[0].slope == 1:
        start, end, cover, _ = paid[0]
        if end == float("inf") and abs(cover - start) <= 1e-11 * start:
            return "franchise", f"the whole loss once it exceeds {money(start)}"
        if cover == 0:
            return "truncated stop loss", f"{_layer_terms(paid[0])}, and nothing on a loss above {money(end)}"
    return "piecewise linear", _in_words(contract)
