"""The rows of a quote sheet, restated as the keys of a model file."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf, isclose
from typing import Any, NamedTuple

from lpdesign.errors import InputError, located
from lpdesign.losses.files import Cell
from lpdesign.losses.files.cells import currency_named, is_amount, is_blank, is_scale, plain, text_of, written
from lpdesign.losses.years import OCCURRENCE, RISK, YEAR
from lpdesign.problems.programme import sheet_cells
from lpdesign.problems.programme.sheet_cells import ENDLESS, NONE, Rows, number_in
from lpdesign.problems.programme.sheet_headers import (
    AAL,
    ORDER,
    Heading,
    Holds,
    advice_on_rates,
    heading_of,
    key_meant_by,
)
from lpdesign.problems.programme.treaty_doubts import HIGHEST_USUAL_ORDER
from lpdesign.problems.programme.treaty_terms import layer_of
from lpdesign.text import listing, sentences, shortened

Keys = dict[str, Any]

_PRICES = ("price", "rate_on_line", "rate_on_income")
# In other columns of money and rates, a dash or n/a can only mean that there is no such term.
_OF_THE_LAYER = ("limit", "attachment", "exhaustion")
_OF_EACH_RISK = {"risk_limit": "limit", "risk_attachment": "attachment"}
_MAY_BE_CHOSEN = ("limit", "attachment", "annual_deductible", "event_limit", *_OF_EACH_RISK)
# Sums of limits, attachments and prices would pass for one more quote.
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?\W*|sum\W*", re.IGNORECASE)
_DECLINED = re.compile(r"declined?|no quote|not quoted|n/?q", re.IGNORECASE)
# The words that a type of treaty is written in. The first kind with one of its words counts, so "aggregate XL" is on
# the year. A type with any other word is not guessed at.
_QUOTA_SHARE = "quota share"
_TYPES = {
    _QUOTA_SHARE: {"quota", "qs"},
    YEAR: {"stop", "stoploss", "agg", "aggregate", "annual", "year", "axl"},
    OCCURRENCE: {"occurrence", "event", "cat", "catastrophe", "cxl", "xl", "xol", "excess", "layer"},
}
_IN_ANY_TYPE = {"share", "loss", "of", "per", "each", "and", "every", "cover", "treaty"}
# A type that names risks has no other words than these, so "risks attaching" and "risk and event" are refused.
_OF_RISKS, _BESIDE_RISKS = {"risk", "risks", "pr", "rxl"}, {"xl", "xol", "excess", "layer", "working", "any", "one"}
_TYPES_NOT_APPLIED = re.compile(r"\b(?:risks?|surplus|fac|facultative|franchise|ilw|industry|parametric|index)\b")
# As a basis, this says which year a loss belongs to, as the table of losses does already.
_LOSSES_OCCURRING = re.compile(r"loss(es)? occurring( during)?|lod?")


class QuoteRow(NamedTuple):
    """A treaty as a row states it. `labels` are the cells that name it."""

    line: int
    name: str
    keys: Keys
    labels: Sequence[str] = ()


def treaties_in(rows: Rows, decimal: str | None) -> tuple[list[QuoteRow], list[str]]:
    """The rows that hold a treaty; and what the reader should know."""
    sheet = _QuoteSheet(rows, decimal)
    quoted = [(line, cells) for line, cells in rows if not sheet.is_declined(line, cells)]
    treaties = [sheet.keys_in(line, cells) for line, cells in quoted]
    sheet.settle_aal(treaties)
    labels = [sheet.labels_in(cells) for _, cells in quoted]
    found = zip((line for line, _ in quoted), _names(labels), treaties, labels, strict=True)
    return [QuoteRow(*each) for each in found], list(dict.fromkeys(sheet.warnings))


def _names(labels: Sequence[Sequence[str]]) -> Iterator[str]:
    """Each row's first label, with as many more as tell it from the others. So rival quotes bear their reinsurers."""
    starts = [[" ".join(each[: count + 1]) for count in range(len(each))] for each in labels]
    counts = Counter(name for each in starts for name in each)
    for each in starts:
        yield next((name for name in each if counts[name] == 1), each[-1])


def _known(header: str) -> Heading:
    if heading := heading_of(header):
        return heading
    key = key_meant_by(header)
    advice = advice_on_rates(header) or "If it holds no term, remove it or call it Notes."
    raise InputError(
        f"The column '{header}' is not a term that lpdesign applies. {f'Did you mean {key!r}?' if key else advice}"
    )


class _QuoteSheet:
    """What only whole columns show: the decimal mark, the unit, and the meaning of a header that has two."""

    def __init__(self, rows: Rows, decimal: str | None) -> None:
        self.warnings: list[str] = []
        self._columns: dict[str, list[Cell]] = {}
        for _, cells in rows:
            for header, cell in cells.items():
                self._columns.setdefault(header, []).append(cell)
        self._headings = {header: _known(header) for header in self._columns}
        self._find_terms()
        self._find_reinstatement_costs()
        amounts = [
            amount
            for heading in self._headings.values()
            if heading.holds in (Holds.MONEY, Holds.RATE) or heading.key == "terms" or heading is self._named_by_terms
            for cell in self._columns[heading.written]
            for amount in sheet_cells.amounts_in(cell)
        ]
        self._check_context()
        self._check_units(amounts)
        self._decimal = decimal or sheet_cells.decimal_mark(amounts)
        for heading in self._with_key("order"):
            if heading.words == {ORDER}:
                self._headings[heading.written] = self._order_or_share(heading)

    def _with_key(self, *keys: str) -> list[Heading]:
        return [each for each in self._headings.values() if each.key in keys]

    def _find_terms(self) -> None:
        """Whole layers may stand under Cover or Limit, or be all the name that they have."""
        of_layers = [
            heading
            for heading in self._with_key("limit", "event_limit", "name")
            if all(map(sheet_cells.is_layer, self._columns[heading.written]))
        ]
        for heading in (each for each in of_layers if each.key != "name"):
            self._headings[heading.written] = replace(heading, key="terms")
        self._has_layers = bool(self._with_key("terms", "event_limit", *_OF_THE_LAYER, *_OF_EACH_RISK))
        self._named_by_terms = of_layers[0] if of_layers and not self._has_layers else None

    def _find_reinstatement_costs(self) -> None:
        """Of two columns on reinstatements, one has their number and the other their cost."""
        both = self._with_key("reinstatement_count", "reinstatements")
        both.sort(key=lambda each: (each.key == "reinstatements", each.is_percent, len(each.words)))
        if len(both) == 2:
            self._headings[both[1].written] = replace(both[1], key="reinstatement_cost")

    def _numbers_under(self, heading: Heading) -> list[float]:
        """The numbers in a column that have no percent sign of their own."""
        found = (written(cell) for cell in self._columns[heading.written] if "%" not in str(cell))
        return [each.with_comma if self._decimal == "," else each.with_point for each in found if each]

    def _check_context(self) -> None:
        for heading in (each for each in self._headings.values() if each.holds is Holds.CONTEXT):
            values = {currency_named(plain(cell)): text_of(cell) for cell in self._columns[heading.written]}
            if len(values) > 1:
                raise InputError(
                    f"'{heading.written}' differs between rows ({shortened(listing(values.values()))}), and is not "
                    "applied. Keep the rows that belong together, or remove the column."
                )
            if heading.key in ("perils", "territory"):
                (value,) = values.values()
                self.warnings.append(f"All the losses are taken to be within '{heading.written}': {shortened(value)}.")

    def _check_units(self, amounts: Sequence[Cell]) -> None:
        """Neither currencies nor scales are converted, so all amounts must have the same."""
        stated = [text_of(self._columns[each.written][0]) for each in self._with_key("currency")]
        units = [*stated, *(each.unit for each in self._headings.values())]
        sheet_cells.check_one_currency([*amounts, *map(sheet_cells.one_of, units)])
        of_money = [each for each in self._headings.values() if each.holds is Holds.MONEY or each.key == "terms"]
        if len({plain(each.unit) if is_scale(each.unit) else "" for each in of_money}) > 1:
            headers = listing(f"'{each.written}'" for each in of_money)
            raise InputError(f"The columns {headers} are not all in one scale. Write them in the unit of the losses.")
        if scale := next(filter(is_scale, units), None):
            self.warnings.append(sheet_cells.scale_not_applied(scale, "in a column"))

    def _order_or_share(self, heading: Heading) -> Heading:
        """To a broker, the order is the part of a layer that is placed. Orders of inuring are small whole numbers."""
        numbers = self._numbers_under(heading)
        has_signs = heading.is_percent or any("%" in str(cell) for cell in self._columns[heading.written])
        are_fractions = any(0 < each < 1 for each in numbers)
        lowest, highest = min(numbers, default=0), max(numbers, default=0)
        are_no_orders = lowest > HIGHEST_USUAL_ORDER or highest == 100 or any(each % 1 for each in numbers)
        are_percentages = 1 < highest <= 100 and are_no_orders
        if not (has_signs or are_fractions or are_percentages):
            return heading
        advice = "If it is the order of inuring, call it Inuring."
        if shares := self._with_key("share"):
            raise InputError(
                f"'{heading.written}' seems to hold the percentage that is placed, and so does '{shares[0].written}'. "
                f"Keep one. {advice}"
            )
        self.warnings.append(f"The column '{heading.written}' is taken for the percentage that is placed. {advice}")
        return replace(heading, key="share", is_percent=heading.is_percent or are_percentages)

    def settle_aal(self, treaties: Sequence[Keys]) -> None:
        """AAL is the annual aggregate limit or the average annual loss.

        The first is never below the limit, and is nearly always a whole number of limits.
        """
        stated = [keys for keys in treaties if AAL in keys]
        amounts = [keys.pop(AAL) for keys in stated]
        pairs = [pair for pair in zip(amounts, map(_limit_of, stated), strict=True) if isinstance(pair[0], float)]
        if any("annual_limit" in keys for keys in stated) or any(amount < limit < inf for amount, limit in pairs):
            self.warnings.append(
                "The column AAL is taken for the average annual loss, and passed over, since it is below the limit or "
                "beside an annual limit. If it is the annual aggregate limit, call it Annual limit."
            )
            return
        for keys, amount in zip(stated, amounts, strict=True):
            keys["annual_limit"] = amount
        if not all(isclose(amount, limit * round(amount / limit)) for amount, limit in pairs if amount < inf):
            self.warnings.append(
                "The column AAL is taken for the annual aggregate limit. If it is the average annual loss, call it "
                "Expected loss."
            )

    def is_declined(self, line: int, cells: Mapping[str, Cell]) -> bool:
        """Whether a row says, in place of a price, that there is no quote."""
        prices = (text_of(cells.get(each.written, "")) for each in self._with_key(*_PRICES))
        refusal = next(filter(_DECLINED.fullmatch, prices), None)
        if refusal:
            self.warnings.append(f"Line {line} of the treaties is left out, since its price is '{refusal}'.")
        return refusal is not None

    def labels_in(self, cells: Mapping[str, Cell]) -> list[str]:
        """What a row is called, from its name proper to its reinsurer."""
        headings = [self._headings[header] for header in cells if self._headings[header].holds is Holds.LABEL]
        headings.sort(key=lambda each: (each.key != "name", each.words != {"name"}, each.words == {"broker"}))
        return [sheet_cells.name_in(text_of(cells[each.written])) for each in headings]

    def keys_in(self, line: int, cells: Mapping[str, Cell]) -> Keys:
        """A row's keys as a model file would give them, but for any AAL."""
        keys, headings_of_keys = self._values_in(line, cells)
        with located(f"line {line}"):
            headings = self._with_key("name") or self._with_key("reinsurer")
            names = [text_of(cells[each.written]) for each in headings if each.written in cells]
            if not names:
                advice = "Fill in every row." if headings else "The table needs a column called name."
                raise InputError(f"The treaty has no name. {advice}")
            for name in filter(_TOTAL.fullmatch, names):
                raise InputError(f"'{name}' may add up other rows. Leave it out with rows, or rename it.")
            if self._named_by_terms and self._named_by_terms.written in cells:
                keys["terms"] = sheet_cells.terms_in(text_of(cells[self._named_by_terms.written]), self._decimal)
            self._apply_type(keys)
            _restate_risk_terms(keys, headings_of_keys)
            self._apply_deposit(keys, headings_of_keys)
            if keys.get("basis") == YEAR or not self._has_layers:
                _restate_stop_loss(keys)
            _join_terms(keys, names[0])
            _join_shares(keys)
            self._join_reinstatements(keys)
        return keys

    def _values_in(self, line: int, cells: Mapping[str, Cell]) -> tuple[Keys, dict[str, Heading]]:
        """The value of each key in a row, and the heading that it stands under."""
        keys: Keys = {}
        headings: dict[str, Heading] = {}
        for header, cell in cells.items():
            heading = self._headings[header]
            if heading.holds in (Holds.LABEL, Holds.CONTEXT, Holds.REMARK):
                continue
            key = AAL if heading.words == {AAL} else heading.key
            if headings.setdefault(key, heading) is not heading:
                advice = "Call an annual deductible AAD." if key == "attachment" else ""
                raise InputError(_both_give(key, headings[key], heading, advice))
            with located(f"line {line}, {header}"):
                keys[key] = self._value(heading, cell)
        return {key: value for key, value in keys.items() if value is not None}, headings

    def _value(self, heading: Heading, cell: Cell) -> object:
        key, decimal = heading.key, self._decimal
        if key == "reinstatement_cost":
            return None if is_blank(cell) else sheet_cells.costs_in(cell, decimal, heading.is_percent)
        if heading.is_percent and "%" not in str(cell) and not is_blank(cell):
            cell = sheet_cells.as_percentage(cell, decimal, self._numbers_under(heading))
        text = text_of(cell)
        match key:
            case "terms":
                return sheet_cells.terms_in(text, decimal)
            case "type":
                return text
            case "basis":
                return None if _LOSSES_OCCURRING.fullmatch(plain(text)) else _type_named(text) or text.lower()
            case "lines":
                return None if text.lower() == "all" else sheet_cells.items_in(text, r"[;,+|]")
            case "subject_to":
                return sheet_cells.items_in(text, ";")
            case "reinstatements" | "reinstatement_count":
                return cell
            case "share":
                return sheet_cells.share_in(cell, decimal)
            case "above" | "commission" | "adjustment" if is_blank(cell) or text.lower() in NONE:
                return None
            case "above":
                return sheet_cells.name_in(text)
            case "commission":
                return sheet_cells.commission_in(cell, decimal)
            case "adjustment":
                if is_amount(cell):
                    raise InputError("An adjustment is a formula. Call a rate on premium income Rate on GNPI.")
                return text
        return self._amount(heading, cell)

    def _amount(self, heading: Heading, cell: Cell) -> object:
        """A cell under a key that takes a number, which may also be a formula, a range or no limit."""
        key, decimal, text = heading.key, self._decimal, text_of(cell)
        if is_blank(cell) and heading.holds is not Holds.NOTATION and key not in _OF_THE_LAYER:
            return None
        if text.lower() in ENDLESS:
            return inf
        if key in _PRICES or is_amount(cell):
            return sheet_cells.as_formula(cell, decimal)
        return sheet_cells.range_in(text, decimal) if key in _MAY_BE_CHOSEN else number_in(cell, decimal)

    def _apply_type(self, keys: Keys) -> None:
        if "type" not in keys:
            return
        text = keys.pop("type")
        kind = _type_named(text)
        if kind == _QUOTA_SHARE and keys.keys().isdisjoint(_OF_THE_LAYER):
            keys.setdefault("terms", kind)
        elif kind not in (YEAR, OCCURRENCE, RISK):
            self.warnings.append(f"The type '{shortened(text)}' is not applied. Only the terms in other columns count.")
        elif keys.setdefault("basis", kind) != kind:
            raise InputError(f"The type is '{shortened(text)}', but the basis is {keys['basis']}. Keep one.")

    def _apply_deposit(self, keys: Keys, headings: Mapping[str, Heading]) -> None:
        """A deposit is paid on account of the premium, so it stands in only where no premium is given.

        Beside a rate on income, a minimum and deposit premium is the minimum.
        """
        if "deposit_premium" not in keys:
            return
        deposit = keys.pop("deposit_premium")
        is_minimum = headings["deposit_premium"].words != {"deposit", "premium"}
        if is_minimum and "rate_on_income" in keys and "minimum_premium" not in keys:
            keys["minimum_premium"] = deposit
        elif keys.keys().isdisjoint(_PRICES):
            keys["price"] = deposit
            self.warnings.append("A deposit premium is taken for the price. No adjustment of it is counted.")
        else:
            self.warnings.append("A deposit premium is passed over where there is a premium or a rate.")

    def _join_reinstatements(self, keys: Keys) -> None:
        """Beside a column of costs, the column of reinstatements holds their number."""
        costs, count = keys.pop("reinstatement_cost", None), keys.pop("reinstatement_count", None)
        stated = keys.pop("reinstatements", None)
        if count is not None and stated is not None:
            raise InputError("Two columns give the reinstatements. Call the one with their cost Reinstatement cost.")
        cell = stated if count is None else count
        is_count = count is not None or bool(self._with_key("reinstatement_cost"))
        with located("reinstatements"):
            if costs is not None or (is_count and cell is not None and is_amount(cell)):
                found = sheet_cells.counted_reinstatements(cell, costs, self._decimal)
            else:
                found = None if cell is None else sheet_cells.reinstatements_in(cell, self._decimal)
        if found is not None:
            keys["reinstatements"] = found
        if costs == [keys.get("price")] and costs != [1]:
            self.warnings.append(
                "The cost of a reinstatement equals the premium, but is taken for a share of it. If it is money, "
                "write 100%."
            )


def _type_named(text: str) -> str | None:
    """The basis, or the quota share, that a type of treaty stands for."""
    words = set(re.findall(r"\w+", plain(text)))
    if words & _OF_RISKS and words <= _OF_RISKS | _BESIDE_RISKS | _IN_ANY_TYPE:
        return RISK
    if _TYPES_NOT_APPLIED.search(plain(text)):
        raise InputError(
            f"'{shortened(text)}' is not applied. lpdesign reads quota shares, and layers on each risk, each "
            "occurrence or the year."
        )
    if words.difference(_IN_ANY_TYPE, *_TYPES.values()):
        return None
    return next((kind for kind, own in _TYPES.items() if own & words), None)


def _limit_of(keys: Keys) -> float:
    """The limit of a row's layer. Faults in its terms are reported when the treaty is made."""
    with suppress(InputError):
        if "terms" in keys:
            return layer_of(keys["terms"])[1]
    return inf


def _both_give(key: str, first: Heading, second: Heading, advice: str) -> str:
    return sentences(f"'{first.written}' and '{second.written}' both give the {key}. Keep one.", advice)


def _restate_risk_terms(keys: Keys, headings: Mapping[str, Heading]) -> None:
    """A limit or a retention for each risk puts a layer on each risk. In any other, an event limit is the limit."""
    restated = {key: meant for key, meant in _OF_EACH_RISK.items() if key in keys}
    if restated and keys.setdefault("basis", RISK) != RISK:
        raise InputError(f"'{headings[min(restated)].written}' is for each risk, but the basis is {keys['basis']}.")
    if keys.get("basis") == RISK:
        for heading in (headings[key] for key in ("attachment", "terms") if key in keys and key in headings):
            if heading.words & {"event", "occurrence"}:
                raise InputError(f"A layer on each risk may have an event limit, but no '{heading.written}'.")
    elif "event_limit" in keys:
        restated["event_limit"] = "limit"
    for key, meant in restated.items():
        if meant in keys:
            advice = "For a layer on each risk, write per risk under Type." * (key == "event_limit")
            raise InputError(_both_give(meant, headings[meant], headings[key], advice))
        keys[meant] = keys.pop(key)


def _restate_stop_loss(keys: Keys) -> None:
    """An aggregate limit and an aggregate retention, with no other, are a layer on the year."""
    if keys.keys() >= {"annual_limit", "annual_deductible"} and keys.keys().isdisjoint({"terms", *_OF_THE_LAYER}):
        keys.update(limit=keys.pop("annual_limit"), attachment=keys.pop("annual_deductible"), basis=YEAR)


def _join_terms(keys: Keys, name: str) -> None:
    """A limit and an attachment in columns of their own are the terms. Only a row with a price formula needs none."""
    if "above" in keys or any(isinstance(keys.get(key), list) for key in _OF_THE_LAYER):
        return  # terms that are chosen cannot be written as text
    limit, attachment, exhaustion = (keys.pop(key, None) for key in _OF_THE_LAYER)
    if isinstance(attachment, float) and isinstance(exhaustion, float):
        width = float(f"{exhaustion - attachment:.15g}")
        if limit is not None and not (isinstance(limit, float) and isclose(limit, width)):
            raise InputError(f"The limit is not {width:g}, the distance from the attachment to the exhaustion point.")
        limit, exhaustion = width, None
    layer = [each for each in (limit, attachment, exhaustion) if each is not None]
    if layer == [limit, attachment] and "terms" not in keys:
        keys["terms"] = " xs ".join(map(text_of, layer))
        return
    has_price_formula = not all(is_amount(keys.get(key, 0.0)) for key in _PRICES)
    if layer or not ("terms" in keys or has_price_formula):
        raise InputError(
            f"'{shortened(name)}' needs either terms, or both a limit and an attachment. Call an annual deductible "
            "AAD. If the row is no treaty, remove it, or leave it out with rows."
        )


def _join_shares(keys: Keys) -> None:
    """The most that a reinsurer offers is the top of the range in which the share is chosen."""
    if "greatest_share" not in keys:
        return
    if "share" in keys:
        raise InputError("It has both a share and a greatest share. Keep one.")
    keys["share"] = [0.0, keys.pop("greatest_share")]
