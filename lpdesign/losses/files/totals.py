"""Rows that total others, and so are no claims."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.text import figure

_TOTAL = re.compile(
    r"\W*(?:(?:grand|sub|overall)\W*)?(?:totals?|totale|totaal|totales|sum|summe|summa|suma|soma|somme|gesamt\w*|"
    r"insgesamt|i alt|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08|\u5408\u8ba1)(?!\w)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"\W*(?:average|mean|median|maximum|minimum|max|min|count)\W*", re.IGNORECASE)


def adds_up(parts: Array, total: float, within: float = 1e-6) -> bool:
    return bool(total > 0 and np.count_nonzero(parts) > 1 and abs(np.nansum(parts) - total) <= within * total)


def label_of(cells: Sequence[Any]) -> str | None:
    """The word by which a row calls itself a total or another summary."""
    words = (cell for cell in cells if isinstance(cell, str) and 2 < len(cell) < 60)
    return next(
        (
            cell.strip()
            for cell in words
            if _TOTAL.match(cell) or _SUMMARY.fullmatch(cell) or cell.lower().endswith(" total")
        ),
        None,
    )


def totals_among(values: Array, labels: Mapping[int, str], widths: Sequence[int]) -> tuple[Array, list[str]]:
    """The rows that are totals, and notes on those that only may be. "Total loss" does not make a claim one.

    A row is a suspect if it has such a label, or fewer filled cells than the others.
    """
    totals, since, notes = np.zeros(len(values), bool), 0, list[str]()
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 2:
        return totals, notes
    usual = float(np.quantile(np.array(widths)[known], 0.7, method="higher"))
    suspects = [index for index in known.tolist() if index in labels or widths[index] < usual]
    closing = max(set(known[-len(suspects) - 1 :].tolist()) - set(suspects), default=-1)
    running, removed = np.append(0.0, np.nancumsum(values)), 0.0
    for index in suspects:
        value, label, is_sparse = values[index], labels.get(index, ""), widths[index] < usual
        is_plain = bool(_TOTAL.fullmatch(label.rstrip(": ")) or _SUMMARY.fullmatch(label))
        is_grand = index > max(closing, 1) and abs(running[index] - removed - value) <= 2e-3 * value
        is_part = value > 0 and abs(running[index] - running[since] - value) <= 1e-6 * value
        is_part = is_part and index - since > (0 if label and is_sparse else 1)
        is_last = is_plain and index > closing and (is_sparse or all(each > closing for each in labels))
        if is_last and not is_grand and abs(running[index] - removed - 2 * value) <= 1e-6 * value:
            raise InputError(
                f"The amounts add up to twice the '{label}' below them, so "
                f"subtotals stand among the claims. Remove them."
            )
        if is_grand or is_part or is_last:
            totals[index], since, removed = True, index + 1, removed + value
    for end, others in ((known[-1], known[:-1]), (known[0], known[1:])):
        if not totals.any() and adds_up(values[others], values[end]):
            totals[end] = len(known) > 5 or end in labels or bool(np.any(values[known] % 1))
            if not totals[end]:
                notes.append(
                    f"The amount {figure(values[end])} equals the sum of the others. It "
                    f"was read as a claim; delete the row if it is a total."
                )
    return totals, notes
