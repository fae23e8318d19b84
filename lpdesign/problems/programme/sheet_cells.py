"""The cells of a sheet of treaties, as the market writes them. `decimal` is the sheet's decimal mark, if it has one."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from math import isnan

from lpdesign.errors import InputError
from lpdesign.losses.files import Cell, amount_of
from lpdesign.losses.files.cells import CURRENCY, is_amount, is_blank, text_of, written
from lpdesign.text import listing, shortened

Rows = Sequence[tuple[int, dict[str, Cell]]]

NONE, ENDLESS = ("none", "nil", "no", "[]"), ("unlimited", "unlimited free", "inf")
_BETWEEN_AMOUNTS = re.compile(r"(\s+(?:xs|x|excess of|po|p/o|part of|of)\s+|\s+(?=quota|qs))", re.IGNORECASE)
_BETWEEN_ENDS = r"\s*(?:-|\u2013|to|\.\.)\s*(?=\d)"
_POINT_OF_SCALE = re.compile(r"(?P<rate>[\d.,]+\s*%?)\s*(?:@|at)\s*(?P<ratio>[\d.,]+\s*%?)\s*(?:lr|loss ratio)?")
_COUNTED = re.compile(r"(\d{1,2})\s*(?:@|at|x|(?=free))\s*(.+)")
# A slip's words for what every reinstatement is here. Any other, such as "pro rata as to time", is left to be refused.
_AS_USUAL = re.compile(r",?\s*\b(?:additional premium|ap|pro[ -]?rata(?: as to amount)?|reinstatements?|full)\b")
_IN_FIGURES = {"one": "1", "two": "2", "three": "3", "four": "4", "five": "5", "prepaid": "free"}
# No rate on line, share or cost of a reinstatement is above 500%, so a larger number can only be a percentage.
_LARGEST_FRACTION = 5
_MOST_REINSTATEMENTS = 999
_HOW_TO_REINSTATE = 'Write none, unlimited, "1 free", "2 @ 100%" or "50%; 100%".'


def amounts_in(cell: Cell) -> list[Cell]:
    """A cell's one amount, or those in terms such as 50% po 5m xs 2m."""
    return list(filter(is_amount, _BETWEEN_AMOUNTS.split(cell) if isinstance(cell, str) else [cell]))


def decimal_mark(amounts: Iterable[Cell]) -> str | None:
    """The mark that some amount proves to be the decimal one, if any does. A number that is not text proves none."""
    proofs: dict[str, Cell] = {}
    for cell in amounts:
        if (each := written(cell)) and isnan(each.with_point) != isnan(each.with_comma):
            proofs.setdefault("," if isnan(each.with_point) else ".", cell)
    if len(proofs) > 1:
        raise InputError(
            f"'{proofs['.']}' has a decimal point, but '{proofs[',']}' has a decimal comma. Write them all one way."
        )
    return next(iter(proofs), None)


def check_one_currency(amounts: Iterable[Cell]) -> None:
    """Currencies are not converted, so they must agree."""
    currencies = sorted({each.currency for each in map(written, amounts) if each and each.currency})
    if len(currencies) > 1:
        raise InputError(f"The amounts are in {listing(currencies)}. Convert them to the currency of the losses.")


def one_of(unit: str) -> str:
    """An amount in the currency that a unit such as "USD m" names, if it names one."""
    currency = re.search(rf"(?<![A-Za-z]){CURRENCY}", unit)
    return f"1 {currency[0] if currency else ''}"


def scale_not_applied(scale: str, place: str) -> str:
    """The warning that amounts are said to be in thousands or the like."""
    return (
        f"The treaties' amounts are said to be in {scale} ({place}). They are taken as they are written, so the losses "
        "must be in the same unit."
    )


def name_in(text: str) -> str:
    """A name as it would be typed, whatever spaces and forms of accents the file has."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def number_in(cell: Cell, decimal: str | None) -> float:
    """The number that a cell must hold."""
    number = amount_of(cell, decimal)
    if number is None:
        raise InputError(f"'{shortened(str(cell))}' is not a number.")
    return float(number)


def as_formula(cell: Cell, decimal: str | None) -> Cell:
    """A number, with its percent sign if it has one, as a model file has it. Other text stays as it is."""
    if not is_amount(cell):
        return cell
    number = number_in(cell, decimal)
    return f"{100 * number:.15g}%" if "%" in str(cell) else number


def as_percentage(cell: Cell, decimal: str | None, column: Sequence[float]) -> str:
    """A number under a header with a percent sign.

    One of at most 1 could be a fraction that is shown as a percentage, unless another in its `column` cannot be.
    """
    number = number_in(cell, decimal)
    if 0 < number <= 1 and not any(each > _LARGEST_FRACTION for each in column):
        advice = "Write it with its sign, or if the column holds fractions, take the % out of the header."
        raise InputError(f"{number:g} could be {number:g}% or {100 * number:g}%. {advice}")
    return f"{number!r}%".replace(".", decimal or ".")


def is_layer(cell: Cell) -> bool:
    """Whether a cell holds a whole layer, such as 5m xs 2m."""
    return isinstance(cell, str) and len(amounts_in(cell)) > 1


def terms_in(text: str, decimal: str | None) -> str:
    """Terms with their amounts in plain digits. Where nothing shows the decimal mark, the notation's own rules hold."""

    def plainly(part: str) -> str:
        amount = written(part)
        is_open = amount is None or (decimal is None and amount.with_point != amount.with_comma)
        return part if is_open else text_of(as_formula(part, decimal))

    return "".join(map(plainly, _BETWEEN_AMOUNTS.split(text)))


def items_in(text: str, separators: str) -> list[str]:
    """The items of a list, which may stand in brackets."""
    items = re.split(separators, text.strip().removeprefix("[").removesuffix("]"))
    return [each.strip(" '\"") for each in items if each.strip()]


def _numbers(text: str, decimal: str | None) -> list[str]:
    """The items of a list of numbers. A comma parts them unless it is the decimal mark."""
    if decimal is None and re.fullmatch(r"0,\d+|\d+,\d+\s*%", text):
        raise InputError(f"'{text}' could be one number or two. Part numbers with a semicolon, or use a decimal point.")
    is_decimal = decimal == "," or ";" in text
    return items_in(text, r"[;|/+]|,\s" if is_decimal else r"[;|/+,]|(?<=[\d%])\s+(?=\d)")


def share_in(cell: Cell, decimal: str | None) -> float | list[float]:
    """One share, or the two ends of a range."""
    if not isinstance(cell, str):
        return float(cell)
    text = re.sub(r"^(up to|max\.?|at most)\s*", "0-", cell.lower())
    ends = _numbers(re.sub(rf"(?<=[\d%]){_BETWEEN_ENDS}", "; ", text), decimal) or [cell]
    if "%" in ends[-1]:
        ends = [each if "%" in each else f"{each}%" for each in ends]
    return [number_in(each, decimal) for each in ends]


def range_in(text: str, decimal: str | None) -> float | list[float]:
    """The ends of a range of amounts, such as 10m to 30m. Text that is no range must be a number."""
    ends = items_in(text, rf"{_BETWEEN_ENDS}|;|,\s")
    return [number_in(each, decimal) for each in ends] if len(ends) == 2 else number_in(text, decimal)


def commission_in(cell: Cell, decimal: str | None) -> Cell | list[list[float]]:
    """One rate, or the points of a sliding scale: as in "30% at 66%; 20% at 78%", or as a model file has them."""
    if is_amount(cell):
        return as_formula(cell, decimal)
    text = text_of(cell).lower()
    if text.startswith("[["):
        points = [items_in(each, r";|,\s" if decimal == "," else "[;,]") for each in re.findall(r"\[[^][]*\]", text)]
        return [[number_in(each, decimal) for each in point] for point in points]
    found = [_POINT_OF_SCALE.fullmatch(each) for each in items_in(text, r"[;|]|,\s|\b(?:sliding )?to\b")]
    if len(found) < 2 or not all(found):
        raise InputError(f'\'{shortened(text_of(cell))}\' is not read. Write "25%", or "30% at 66%; 20% at 78%".')
    return sorted([number_in(each["ratio"], decimal), number_in(each["rate"], decimal)] for each in found if each)


def _in_figures(cell: Cell) -> str:
    """A cell on reinstatements without a slip's wording, so that "One at 100% additional premium" is "1 at 100%"."""
    text = _AS_USUAL.sub("", text_of(cell).lower())
    return " ".join(_IN_FIGURES.get(word, word) for word in text.split())


def reinstatements_in(cell: Cell, decimal: str | None) -> list[float] | None:
    """The cost of each. The market's "2 @ 100%" and "1 free" are read too."""
    text = _in_figures(cell)
    if text in NONE:
        return []
    if text in ENDLESS:
        return None
    items, decimal = (_numbers(text, decimal), decimal) if isinstance(cell, str) else ([text], ".")
    runs = [_count_and_cost(item, decimal) for item in items]
    if not runs or None in runs or text == "free":
        raise InputError(f"'{shortened(text_of(cell))}' is not read. {_HOW_TO_REINSTATE}")
    _check_no_bare_count(text, items, decimal)
    return [cost for count, cost in filter(None, runs) for _ in range(count)]


def costs_in(cell: Cell, decimal: str | None, is_percent: bool) -> list[float]:
    """The costs of reinstatements, in a column of their own, as shares of the premium.

    No reinstatement costs 1% of the premium, so a small number is a share even if the header has a percent sign.
    """
    items: Sequence[Cell] = _numbers(_in_figures(cell), decimal) if isinstance(cell, str) else [cell]
    if any(_COUNTED.fullmatch(str(item)) for item in items):
        return reinstatements_in(cell, decimal) or []
    has_sign = is_percent or "%" in str(cell)
    costs = []
    for item in items:
        cost = 0.0 if item in ("free", *NONE) else number_in(item, decimal)
        is_bare = "%" not in str(item)
        if is_bare and cost > 1 and not has_sign:
            raise InputError(f"{cost:g} could be money or a percentage of the premium. Write it as in 100%.")
        costs.append(cost / 100 if is_bare and cost > _LARGEST_FRACTION else cost)
    return costs


def counted_reinstatements(cell: Cell | None, costs: list[float] | None, decimal: str | None) -> list[float] | None:
    """The cost of each, from a cell with their number, and either one cost for all or a cost for each."""
    if isinstance(cell, str):
        cell = _in_figures(cell)
    text = "" if cell is None else text_of(cell)
    if text in NONE:
        return []
    if text in ENDLESS:
        if any(costs or ()):
            raise InputError("Unlimited reinstatements must be free. Give a number that no year would use up.")
        return None
    if cell is None or is_blank(cell):
        raise InputError("They have a cost, but no number.")
    count = number_in(cell, decimal) if is_amount(cell) and "%" not in text else -1
    if count % 1 or not 0 <= count <= _MOST_REINSTATEMENTS:
        raise InputError(f"'{shortened(text)}' is not a number of reinstatements, which their cost must stand beside.")
    if count == 0:
        return []
    if not costs:
        raise InputError("They have a number, but no cost. Give it under Reinstatement cost, as 100% or free.")
    if len(costs) not in (1, count):
        raise InputError(f"Their number is {count:g}, but {len(costs)} costs are given.")
    return costs * int(count) if len(costs) == 1 else costs


def _count_and_cost(item: str, decimal: str | None) -> tuple[int, float] | None:
    """How many reinstatements an item stands for, and the cost of each. It is None if the item says neither."""
    counted = _COUNTED.fullmatch(item)
    count, cost = (int(counted[1]), counted[2]) if counted else (1, item)
    if cost == "free":
        return count, 0.0
    return (count, number_in(cost, decimal)) if is_amount(cost) else None


def _check_no_bare_count(text: str, items: Sequence[str], decimal: str | None) -> None:
    """Numbers in brackets are costs, as in a model file. Others may be counts."""
    bare = [number_in(item, decimal) for item in items if is_amount(item) and "%" not in item]
    if not text.startswith("[") and any(_may_be_a_count(each, len(bare), len(items)) for each in bare):
        raise InputError(f"'{text}' could be the number of reinstatements or the cost of one. {_HOW_TO_REINSTATE}")


def _may_be_a_count(number: float, bare_items: int, items: int) -> bool:
    """A lone 1 is one reinstatement either way. Beside a percentage, as in 1/100%, it is not."""
    if number == 0:
        return items == 1
    return number % 1 == 0 and (number > 1 or bare_items < items)
