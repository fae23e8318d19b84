"""Rows that sum up others, and so are no claims.

Three things mark such a row: its label, a form unlike that of the claims, and arithmetic. Two leave it out. One alone
stops the reading or raises a warning, since "Total Energies" is a name and a claim may equal the sum of two others.
"""

from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.files.block import Block
from lpdesign.losses.files.labels import is_bare, is_kind_of_claim, mentions_a_total

# A labelled total may have been worked out before its parts were rounded. Any other must match as floats do.
_ROUNDING = 2e-3
_EXACT = 1e-9
# How many subtotals a total may span, unless it spans them all.
_MOST_GROUPS = 100
# A sum that needs more digits than this is no coincidence among round figures.
_ROUND_DIGITS = 3


class Verdict(IntEnum):
    """What becomes of a row."""

    CLAIM = 0
    DOUBTFUL = 1  # read, with a warning
    UNSURE = 2  # the reading stops
    SUMMARY = 3  # left out, with a warning


@dataclass(frozen=True)
class _Signs:
    """What sets one row apart from the plain claims."""

    label: str
    is_stranger: bool
    lacks_a_cell: bool  # one that no plain claim lacks
    has_reference: bool
    adds_up: bool
    is_last: bool  # no plain claim follows
    is_set_apart: bool  # from the last plain claim, by an empty line or a summary


def verdicts(block: Block, sizes: Array) -> tuple[Array, dict[int, str]]:
    """A verdict on each row, and the reason for each doubt. `sizes` are the amounts, NaN where there is none."""
    known = ~np.isnan(sizes)
    strangers = block.form.is_stranger(block.departures) & known
    labels = {
        index: label
        for index, label in block.labels.items()
        if known[index] and (strangers[index] or not is_kind_of_claim(label))
    }
    is_plain = known & ~strangers
    is_plain[[*labels, *block.formulas]] = False
    found = np.zeros(len(sizes), np.int8)
    found[list(block.formulas)] = Verdict.SUMMARY
    if not is_plain.any():
        return found, {}
    reasons = {}
    if (known & ~is_plain).any():
        reasons = _judge_suspects(block, np.where(known, sizes, 0.0), known, is_plain, labels, found)
    for index, (verdict, reason) in _bare_sums(block, sizes, np.flatnonzero(is_plain)).items():
        found[index], reasons[index] = verdict, reason
    return found, reasons


def _judge_suspects(
    block: Block, sizes: Array, known: Array, is_plain: Array, labels: dict[int, str], found: Array
) -> dict[int, str]:
    """Enters in `found` the verdicts on the rows that have a label or a strange form, from the top down."""
    sums = _Sums(sizes, is_plain, np.flatnonzero(known & ~is_plain))
    last_plain = int(np.flatnonzero(is_plain)[-1])
    tolerated = np.bitwise_or.reduce(block.departures[is_plain])
    strangers = block.form.is_stranger(block.departures)
    signs = {}
    for index in sums.suspects.tolist():
        label, is_last = labels.get(index, ""), index > last_plain
        is_marked = bool(label) and (is_bare(label) or bool(block.departures[index]))
        within = _ROUNDING if label else _EXACT
        adds_up = sums.is_total(index, within, least_parts=2 - is_marked)
        signs[index] = _Signs(
            label=label,
            is_stranger=bool(strangers[index]),
            lacks_a_cell=bool(block.departures[index] & ~tolerated),
            has_reference=block.form.has_references and not strangers[index],
            adds_up=adds_up or (is_last and bool(label) and sums.is_statistic(index)),
            is_last=is_last,
            is_set_apart=is_last and _is_set_apart(block, found, last_plain, index),
        )
        found[index] = max(found[index], _verdict(signs[index]))
    _judge_alike(signs, found)
    reasons = {index: _reason(own) for index, own in signs.items()}
    closed = [index for index in sums.closed if found[index] == Verdict.SUMMARY]
    if closed and closed[-1] < last_plain and not (found[closed[-1] + 1 :] == Verdict.SUMMARY).any():
        below = closed[-1] + int(np.argmax(is_plain[closed[-1] :]))
        found[below], reasons[below] = Verdict.UNSURE, "it stands below the last total"
    return reasons


def _is_set_apart(block: Block, found: Array, last_plain: int, index: int) -> bool:
    has_empty_line = block.lines[index] - block.lines[last_plain] > index - last_plain
    return bool(has_empty_line or (found[last_plain:index] == Verdict.SUMMARY).any())


def _verdict(signs: _Signs) -> Verdict:
    if signs.label:
        return _verdict_with_label(signs)
    if signs.is_last and signs.adds_up:
        return Verdict.SUMMARY
    return Verdict.UNSURE if signs.is_set_apart else Verdict.DOUBTFUL


def _verdict_with_label(signs: _Signs) -> Verdict:
    is_total, is_word_alone = mentions_a_total(signs.label), is_bare(signs.label)
    if signs.adds_up or (signs.is_stranger and (is_word_alone or signs.is_last)):
        return Verdict.SUMMARY
    if signs.has_reference:
        return Verdict.DOUBTFUL if is_total else Verdict.CLAIM
    if signs.is_set_apart or (signs.is_last and is_total and is_word_alone):
        return Verdict.SUMMARY
    if signs.is_stranger or signs.is_last or (is_total and signs.lacks_a_cell):
        return Verdict.UNSURE
    return Verdict.DOUBTFUL if is_total else Verdict.CLAIM


def _judge_alike(signs: dict[int, _Signs], found: Array) -> None:
    """Rows that look alike are not left to differ by the chance of their sums."""
    unlabelled = [index for index, own in signs.items() if not own.label]
    if len(unlabelled) > 1 and all(signs[index].adds_up for index in unlabelled):
        found[unlabelled] = Verdict.SUMMARY
    doubted = [index for index in signs if found[index] == Verdict.DOUBTFUL]
    subtotals = [index for index, own in signs.items() if found[index] == Verdict.SUMMARY and not own.is_last]
    if len(subtotals) >= len(doubted):
        found[doubted] = Verdict.UNSURE
        return
    # A word that most of its rows bear as claims is a category, such as "Total" beside "Partial".
    margins = Counter(signs[index].label for index in doubted)
    margins.subtract(own.label for index, own in signs.items() if found[index] == Verdict.SUMMARY)
    for index, own in signs.items():
        if own.label and margins[own.label] > 0 and not (own.is_stranger or own.lacks_a_cell):
            found[index] = Verdict.DOUBTFUL


def _reason(signs: _Signs) -> str:
    if signs.label:
        return f"it is called '{signs.label}'"
    return "it lacks what the other rows have" + (", and equals a sum of them" if signs.adds_up else "")


class _Sums:
    """Sums of the plain claims between one suspect and another. `closed` lists the totals of the rows above them."""

    def __init__(self, sizes: Array, is_plain: Array, suspects: Array) -> None:
        self.sizes, self.suspects, self.claims = sizes, suspects, sizes[is_plain]
        self.running = np.cumsum(np.where(is_plain, sizes, 0.0))
        self.counts = np.cumsum(is_plain & (sizes != 0))
        self.closed: list[int] = []

    def is_total(self, index: int, within: float, least_parts: int) -> bool:
        """Whether a row is the sum of the claims back to the top or an earlier suspect, or on to a later one."""
        rank = int(np.searchsorted(self.suspects, index))
        earlier = self.suspects[max(rank - _MOST_GROUPS, 0) : rank]
        later = np.append(self.suspects[rank + 1 : rank + _MOST_GROUPS], len(self.sizes) - 1)

        def matches(sums: Array, counts: Array) -> bool:
            is_equal = np.abs(sums - self.sizes[index]) <= within * abs(self.sizes[index])
            return bool(np.any(is_equal & (counts >= least_parts)))

        running, count = self.running[index], self.counts[index]
        if matches(running - np.append(self.running[earlier], 0), count - np.append(self.counts[earlier], 0)):
            self.closed.append(index)
            return True
        return matches(self.running[later] - running, self.counts[later] - count)

    def is_statistic(self, index: int) -> bool:
        """Whether a row holds the claims' mean, median, largest, smallest or number."""
        claims = self.claims
        statistics = [claims.mean(), np.median(claims), claims.max(), claims.min(), len(claims)]
        return bool(np.isclose(statistics, self.sizes[index], rtol=_ROUNDING, atol=0).any())


def _bare_sums(block: Block, sizes: Array, plain: Array) -> dict[int, tuple[Verdict, str]]:
    """Doubts about rows that only arithmetic marks: one at either end, or one that lacks a cell and ends a run."""
    claims = sizes[plain]
    running = np.append(0.0, np.cumsum(claims))
    doubts = {}
    lacking = np.flatnonzero(block.departures[plain])
    starts = np.append(0, lacking[:-1] + 1)[: len(lacking)]
    ends_a_run = np.isclose(running[lacking] - running[starts], claims[lacking], rtol=_EXACT, atol=0)
    for rank in lacking[ends_a_run & (lacking - starts > 1) & (claims[lacking] != 0)]:
        doubts[int(plain[rank])] = Verdict.DOUBTFUL, "it lacks a cell, and equals the sum of the rows above it"
    for rank in (0, -1):
        size = float(claims[rank])
        # Where subtotals stand among the claims, the grand total is a third of everything.
        shares = [share for share in (2, 3) if abs(running[-1] - share * size) <= _EXACT * size]
        is_round = float(f"{size:.{_ROUND_DIGITS}g}") == size
        if shares and size > 0 and np.count_nonzero(claims) > shares[0] and (shares == [2] or not is_round):
            is_chance = is_round or block.form.has_references or np.count_nonzero(claims) <= shares[0] + 1
            doubts[int(plain[rank])] = (
                Verdict.DOUBTFUL if is_chance else Verdict.UNSURE,
                "it equals a sum of the others",
            )
    return doubts
