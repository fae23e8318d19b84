"""What a quote covers: its layer, which may be given or chosen, its annual terms, and its share."""

import re
from dataclasses import replace

import numpy as np

from lpdesign.contracts.notation import parse_terms
from lpdesign.contracts.treaties import Layer, Quote, Treaty, multiples_within
from lpdesign.errors import InputError, located
from lpdesign.formulas.parser import NAME
from lpdesign.formulas.scope import Scope
from lpdesign.losses.years import YEAR
from lpdesign.problems.keys import list_of, text_of
from lpdesign.problems.programme.treaty_values import TreatyKeys
from lpdesign.text import shortened

# No reinstatement costs more than this multiple of the premium: such a number is a percentage without its sign.
_DEAREST_REINSTATEMENT = 5.0
# A term with more values than this to choose from is most likely in another unit than its round_to.
_MOST_VALUES = 1_000_000


def with_quote(treaty: Treaty, keys: TreatyKeys, lower: Treaty | None) -> Treaty:
    """The treaty with the quote that its keys state. `lower` is the treaty that it stands above."""
    attachment, limit, placed = _stated_layer(keys, lower, treaty.round_to)
    deductible = _round_range(keys, "annual_deductible", treaty.round_to)
    least, most = (Layer(*terms, 1.0) for terms in zip(attachment, limit, deductible, strict=True))
    has_ranges = any(len(list_of(keys.given.get(key))) > 1 for key in ("attachment", "limit", "annual_deductible"))
    if not (has_ranges or lower):
        keys.refuse(("round_to",), "a treaty to be designed, or a layer with a range for one of its terms")
    if treaty.basis == YEAR and least.annual_deductible >= most.limit > 0:
        raise InputError("annual_deductible takes all of a layer on the year. Its attachment is its deductible.")
    if placed is not None and "share" in keys:
        raise InputError("The terms name a share, and so does share. Write the terms at 100%.")
    default = 1 if has_ranges or lower else [0, 1]
    share = _share(keys, default if placed is None else placed, treaty.share_step)
    least_share = keys.number("least_share", 0)
    if least_share > share[1] > 0 or least_share > 1:
        raise InputError(f"least_share is {least_share:g}, above the greatest share, {share[1]:g}. Write 10% as 0.1.")
    quote = Quote(
        least.attachment,
        least.limit,
        _reinstatements(keys, most.limit, treaty.basis),
        least.annual_deductible,
        keys.number("annual_limit", np.inf, above_zero=True),
        share if most.limit else (0.0, 0.0),
        least_share,
    )
    return replace(
        treaty,
        quote=quote,
        is_proportional=quote.is_quota_share and most.attachment == 0,
        widest=None if least == most else most,
        above=lower.name if lower and least.attachment < most.attachment else None,
    )


Range = tuple[float, float]


def _stated_layer(keys: TreatyKeys, lower: Treaty | None, step: float | None) -> tuple[Range, Range, float | None]:
    """The ranges of the attachment and the limit, and the share if the terms name one."""
    if "terms" in keys:
        keys.refuse(("attachment", "limit", "above"), "a quote that does not give its terms as text")
        with located("terms"):
            attachment, limit, placed = _with_names(text_of(keys.given["terms"], "terms"), keys.scope)
        return (attachment, attachment), (limit, limit), placed
    if "limit" not in keys:
        raise InputError('The layer has no limit. Give one, or write limit = "unlimited".')
    limits = _round_range(keys, "limit", step)
    if lower is None:
        if "attachment" not in keys:
            raise InputError("The layer has no attachment. Give one, or name the treaty that it stands above.")
        return _round_range(keys, "attachment", step), limits, None
    keys.refuse(("attachment",), "a layer that does not stand above another")
    least, most = (each.attachment + each.limit for each in lower.box)
    if most == np.inf:
        kind = "has no limit" if lower.quote else "is designed"
        raise InputError(f"Nothing can stand above {lower.name}, which {kind}. Give it an attachment and a limit.")
    return (least, most), limits, None


def _round_range(keys: TreatyKeys, key: str, step: float | None) -> Range:
    """A term's least and greatest value, which are multiples of the step if it is chosen."""
    low, high = keys.range(key, 0)
    if high == np.inf and (key != "limit" or low < high):
        raise InputError(f"{key} must be finite" + (" at both ends of its range." if low < high else "."))
    if low == high:
        return low, high
    if step is None:
        raise InputError(f"{key} is a range, so the treaty needs round_to: the amount whose multiples it may be.")
    if (high - low) / step > _MOST_VALUES:
        raise InputError(f"{key} has over {_MOST_VALUES:,} multiples of round_to = {step:g}. Check their units.")
    return _ends_in_steps(low, high, step, f"{key} has no multiple of round_to = {step:g}")


def _ends_in_steps(low: float, high: float, step: float, fault: str) -> Range:
    values = multiples_within(low, high, step)
    if len(values) == 0:
        raise InputError(f"{fault} from {low:g} to {high:g}.")
    return float(values[0]), float(values[-1])


def _share(keys: TreatyKeys, default: object, step: float | None) -> Range:
    low, high = keys.range("share", default)
    if high > 1:
        raise InputError(f"share: It must be a number or a range from 0 to 1, not {high:g}. Write 80% as 0.8.")
    if step is None or low == high:
        return low, high
    return _ends_in_steps(low, high, step, f"share has no multiple of share_step = {step:g}")


def _reinstatements(keys: TreatyKeys, limit: float, basis: str) -> tuple[float, ...] | None:
    if "reinstatements" not in keys:
        return None
    given = keys.given["reinstatements"]
    if np.isinf(limit) or basis == YEAR:
        kind = "An unlimited layer or a quota share" if np.isinf(limit) else "A layer on the year"
        raise InputError(f"{kind} has no limit to reinstate. Leave reinstatements out.")
    if not isinstance(given, list | tuple):
        raise InputError("reinstatements must list the cost of each, as [1, 0.5] does for 100% and then 50%.")
    with located("reinstatements"):
        costs = tuple(map(keys.value, given))
        if max(costs, default=0) > _DEAREST_REINSTATEMENT:
            raise InputError(f"Each is a share of the premium, and {max(costs):g} is too much. Write 100% as 1.")
    return costs


def _with_names(terms: str, scope: Scope) -> tuple[float, float, float | None]:
    """The layer of terms such as "20 xs retention", in which a defined name stands for its number."""

    def number(name: re.Match[str]) -> str:
        if name[0] not in scope.definitions:
            return name[0]
        value = scope.number(name[0])
        return "unlimited" if value == np.inf else np.format_float_positional(value, trim="-")

    try:
        return layer_of(terms)
    except InputError:
        return layer_of(re.sub(rf"\b{NAME}", number, terms))


def layer_of(terms: str) -> tuple[float, float, float | None]:
    """The attachment, the limit, and the share if the terms name one."""
    if re.fullmatch(r"\s*(quota[ -]?share|qs)\s*", terms, re.IGNORECASE):
        return 0.0, np.inf, None
    layers = [each for each in parse_terms(terms).segments if each.slope]
    if len(layers) != 1 or " and " in terms.lower():
        raise InputError(f"'{shortened(terms)}' is not one layer. Give each layer a treaty of its own.")
    start, end, _, slope = layers[0]
    return start, float(f"{end - start:.15g}"), slope if "%" in terms else None
