"""Rows that sum up others, and so are no claims.

Three things mark such a row: its label, a form unlike that of the claims, and arithmetic. Two leave it out. One alone
stops the reading or raises a warning, since "Total Energies" is a name and a claim may equal the sum of two others.
"""

from collections import defaultdict, deque
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.files.block import Block
from lpdesign.losses.files.labels import is_bare, is_kind_of_claim, mentions_a_total

# A labelled total may have been worked out before its parts were rounded. Any other must match as floats do.
_PARTS_ROUNDED = 2e-3
_EXACT = 1e-9
# How many subtotals a total may span, unless it spans them all.
_MOST_GROUPS = 100
# So many rows at each end are searched for subtotals that nothing but arithmetic marks.
_LONGEST_RUNS = 5000
# A sum that needs more digits than this is no coincidence among round figures.
_ROUND_DIGITS = 3


class Verdict(IntEnum):
    """What becomes of a row that is not plainly a claim."""

    DOUBTFUL = 1  # read, with a warning
    UNSURE = 2  # the reading stops
    SUMMARY = 3  # left out, with a warning


# For the index of each row that is not plainly a claim, the verdict and what marks the row.
Findings = dict[int, tuple[Verdict, str]]


@dataclass(frozen=True)
class _Signs:
    """What sets one row apart from the plain claims."""

    label: str
    is_stranger: bool
    lacks_a_cell: bool  # one that no plain claim lacks
    parts: int  # how many claims it is the sum of
    closes_a_run: bool  # those claims stand above it
    is_round: bool
    is_last: bool  # no plain claim follows
    is_set_apart: bool  # from the last plain claim, by an empty line or a summary


def findings(block: Block, sizes: Array) -> Findings:
    """The rows that are or may be summaries. `sizes` are the amounts, NaN where there is none."""
    known = ~np.isnan(sizes)
    by_formula = dict.fromkeys(block.formulas, (Verdict.SUMMARY, "it is a formula"))
    known[list(by_formula)] = False
    strangers = block.strangers & known
    unmarked = known & ~strangers
    unmarked[list(block.labels)] = False
    tolerated = np.bitwise_or.reduce(block.departures[unmarked])
    lacking = (block.departures & ~tolerated) > 0
    labels = _telling_labels(block, known, lacking, last_unmarked=int(np.flatnonzero(unmarked).max(initial=-1)))
    is_plain = known & ~strangers
    is_plain[list(labels)] = False
    if not is_plain.any():
        return by_formula
    found = _of_suspects(block, np.where(known, sizes, 0.0), is_plain, known & ~is_plain, lacking, labels)
    plain = np.flatnonzero(is_plain)
    return _of_bare_sums(block, sizes, plain) | _of_hidden_subtotals(sizes, plain) | found | by_formula


def _telling_labels(block: Block, known: Array, lacking: Array, last_unmarked: int) -> dict[int, str]:
    """The labels that are more than a word in the description of an ordinary claim."""

    def tells(index: int, label: str) -> bool:
        if block.strangers[index]:
            return True
        if is_kind_of_claim(label):
            return False
        if mentions_a_total(label):
            return is_bare(label) or lacking[index] or not block.form.has_references
        return (index > last_unmarked or is_bare(label)) and not block.form.has_references

    return {index: label for index, label in block.labels.items() if known[index] and tells(index, label)}


def _of_suspects(
    block: Block, sizes: Array, is_plain: Array, is_suspect: Array, lacking: Array, labels: dict[int, str]
) -> Findings:
    """The verdicts on the rows that have a label or a strange form, reached from the top down."""
    if not is_suspect.any():
        return {}
    sums = _Sums(sizes, is_plain, np.flatnonzero(is_suspect))
    last_plain = int(np.flatnonzero(is_plain)[-1])
    signs, verdicts = dict[int, _Signs](), dict[int, Verdict]()
    last_summary = -1
    for index in sums.suspects.tolist():
        label, is_last = labels.get(index, ""), index > last_plain
        above, below = sums.parts(index, _PARTS_ROUNDED if label else _EXACT)
        of_all = sums.count_if_statistic(index) if label and is_last else 0
        has_empty_line = block.lines[index] - block.lines[last_plain] > index - last_plain
        signs[index] = _Signs(
            label=label,
            is_stranger=bool(block.strangers[index]),
            lacks_a_cell=bool(lacking[index]),
            parts=max(above, below, of_all),
            closes_a_run=above > 0 and below == 0,
            is_round=is_round(sizes[index]),
            is_last=is_last,
            is_set_apart=is_last and bool(has_empty_line or last_summary > last_plain),
        )
        verdicts[index] = _with_label(signs[index], block) if label else _without_label(signs[index], block)
        is_summary = verdicts[index] == Verdict.SUMMARY
        sums.passed(index, is_left_out=is_summary)
        if is_summary:
            last_summary = index
    verdicts = _among_subtotals(signs, _alike(signs, verdicts))
    found = {index: (verdict, _reason(signs[index])) for index, verdict in verdicts.items()}
    left_out = {index: signs[index] for index, verdict in verdicts.items() if verdict == Verdict.SUMMARY}
    return found | _against_totals(left_out, sizes, is_plain)


def _against_totals(left_out: dict[int, _Signs], sizes: Array, is_plain: Array) -> Findings:
    """Doubts about plain rows that the totals do not bear out: those below the last, or too many above it."""
    if not left_out:
        return {}
    last = max(left_out)
    if left_out[last].closes_a_run and not left_out[last].is_last:
        return {last + int(np.argmax(is_plain[last:])): (Verdict.UNSURE, "it stands below the last total")}
    closing = [index for index, own in left_out.items() if own.is_last and not own.parts]
    totals = [sizes[index] for index in closing if mentions_a_total(left_out[index].label)]
    # Each level of subtotals among the claims adds the total once more.
    if np.isclose(sizes[is_plain].sum(), np.outer(totals, [2, 3]), rtol=_PARTS_ROUNDED).any():
        largest = int(np.argmax(np.where(is_plain, sizes, -np.inf)))
        return {largest: (Verdict.UNSURE, "the amounts add up to a multiple of the total below them")}
    return {}


def _with_label(signs: _Signs, block: Block) -> Verdict:
    """The verdict on a row with a word such as "total", from the strongest evidence to the weakest."""
    is_word_alone = is_bare(signs.label)
    is_marked = is_word_alone or signs.is_stranger or signs.lacks_a_cell
    if signs.parts > 1 or (signs.parts == 1 and is_marked):
        return Verdict.SUMMARY
    if signs.is_stranger:
        if is_word_alone or signs.is_last:
            return Verdict.SUMMARY
        return Verdict.UNSURE
    if block.form.has_references and not signs.lacks_a_cell:
        return Verdict.DOUBTFUL
    is_closing_total = signs.is_last and is_word_alone and mentions_a_total(signs.label)
    if signs.is_set_apart or is_closing_total:
        return Verdict.SUMMARY
    if signs.is_last or signs.lacks_a_cell:
        return Verdict.UNSURE
    return Verdict.DOUBTFUL


def _without_label(signs: _Signs, block: Block) -> Verdict:
    # Where words are all that describes a claim, a round one may lack them and equal a sum by chance.
    if signs.parts > 1 and (block.form.has_digits or not signs.is_round):
        return Verdict.SUMMARY
    is_footer = signs.is_set_apart or (signs.is_last and block.form.has_references)
    return Verdict.UNSURE if is_footer else Verdict.DOUBTFUL


def _alike(signs: dict[int, _Signs], verdicts: dict[int, Verdict]) -> dict[int, Verdict]:
    """The verdicts, with rows of one label, or of none, not left to differ by the chance of their sums."""
    groups = defaultdict[str, list[int]](list)
    for index, own in signs.items():
        groups[own.label].append(index)
    verdicts = dict(verdicts)
    for label, rows in groups.items():
        sums = sum(signs[index].parts > 0 for index in rows)
        if sums == len(rows) and any(verdicts[index] == Verdict.SUMMARY for index in rows):
            verdicts |= dict.fromkeys(rows, Verdict.SUMMARY)
        elif sums > 1 and 2 * sums >= len(rows):
            verdicts |= {index: max(verdicts[index], Verdict.UNSURE) for index in rows}
        elif label and len(rows) > 1 and 2 * sums < len(rows):
            # A word that recurs on rows which are no sums is a category, such as "Total" beside "Partial".
            verdicts |= {index: Verdict.DOUBTFUL for index in rows if not signs[index].is_stranger}
    return verdicts


def _among_subtotals(signs: dict[int, _Signs], verdicts: dict[int, Verdict]) -> dict[int, Verdict]:
    """The verdicts, given that in a table with subtotals a row that resembles them is likelier one more."""
    if not any(verdicts[index] == Verdict.SUMMARY and not own.is_last for index, own in signs.items()):
        return verdicts
    by_marks = (Verdict.DOUBTFUL, Verdict.UNSURE, Verdict.SUMMARY)
    return {index: max(verdicts[index], by_marks[bool(own.label) + bool(own.parts)]) for index, own in signs.items()}


def _reason(signs: _Signs) -> str:
    if signs.label:
        return f"it is called '{signs.label}'"
    return "it lacks what the other rows have" + (", and equals a sum of them" if signs.parts > 1 else "")


def is_round(size: float) -> bool:
    """Whether an amount has so few digits that it may equal a sum by chance."""
    return float(f"{size:.{_ROUND_DIGITS}g}") == size


class _Sums:
    """Sums of the claims between one suspect and another, less the rows that have been left out so far."""

    def __init__(self, sizes: Array, is_plain: Array, suspects: Array) -> None:
        self.sizes, self.suspects, self.claims = sizes, suspects, sizes[is_plain]
        # Each row of these has a running sum and a running count.
        amounts = np.column_stack([sizes, sizes != 0])
        self.before = np.cumsum(amounts, axis=0) - amounts
        self.plain_up_to = np.cumsum(amounts * is_plain[:, None], axis=0)
        self.left_out = np.zeros(2)
        self.starts = deque[Array](maxlen=_MOST_GROUPS)

    def parts(self, index: int, within: float) -> tuple[int, int]:
        """How many claims a row is the sum of: back to the top or an earlier suspect, and on to a later one."""
        rank = int(np.searchsorted(self.suspects, index))
        ends = np.append(self.suspects[rank + 1 : rank + _MOST_GROUPS], len(self.sizes) - 1)
        above = self.before[index] - self.left_out - np.array([np.zeros(2), *self.starts])
        below = self.plain_up_to[ends] - self.plain_up_to[index]

        def most_parts(runs: Array) -> int:
            is_equal = np.abs(runs[:, 0] - self.sizes[index]) <= within * abs(self.sizes[index])
            return int(runs[is_equal, 1].max(initial=0))

        return most_parts(above), most_parts(below)

    def passed(self, index: int, is_left_out: bool) -> None:
        """Notes that a run of claims may start after this suspect."""
        own = np.array([self.sizes[index], self.sizes[index] != 0])
        self.left_out += own * is_left_out
        self.starts.append(self.before[index] + own - self.left_out)

    def count_if_statistic(self, index: int) -> int:
        """The number of claims, if a row holds their mean, median, largest, smallest or number; and otherwise 0."""
        claims = self.claims
        statistics = [claims.mean(), np.median(claims), claims.max(), claims.min(), len(claims)]
        return len(claims) if np.isclose(statistics, self.sizes[index], rtol=_PARTS_ROUNDED, atol=0).any() else 0


def _of_bare_sums(block: Block, sizes: Array, plain: Array) -> Findings:
    """Doubts about rows that only arithmetic marks: one at either end, or one that lacks a cell and ends a run."""
    claims = sizes[plain]
    running = np.append(0.0, np.cumsum(claims))
    found: Findings = {}
    lacking = np.flatnonzero(block.departures[plain])
    others = np.count_nonzero(claims) - 1
    starts = np.append(0, lacking[:-1] + 1)[: len(lacking)]
    ends_a_run = np.isclose(running[lacking] - running[starts], claims[lacking], rtol=_EXACT, atol=0)
    for rank in lacking[ends_a_run & (lacking - starts > 1) & (claims[lacking] != 0)]:
        verdict = Verdict.DOUBTFUL if is_round(claims[rank]) else Verdict.UNSURE
        found[int(plain[rank])] = verdict, "it lacks a cell, and equals the sum of the rows above it"
    for rank in (0, -1):
        size = float(claims[rank])
        if abs(running[-1] - 2 * size) <= _EXACT * size and others > 1:
            may_be_chance = is_round(size) or block.form.has_references or others == 2
            verdict = Verdict.DOUBTFUL if may_be_chance else Verdict.UNSURE
            found[int(plain[rank])] = verdict, "it equals the sum of the others"
    return found


def _of_hidden_subtotals(sizes: Array, plain: Array) -> Findings:
    """Doubts about rows that look like claims, if from either end of the table run after run closes with its sum."""
    for rows in (plain[:_LONGEST_RUNS], plain[::-1][:_LONGEST_RUNS]):
        closing, total, count = list[int](), 0.0, 0
        for index, size in zip(rows.tolist(), sizes[rows].tolist(), strict=True):
            if count > 1 and abs(total - size) <= _EXACT * size:
                closing.append(index)
                total, count = 0.0, 0
            else:
                total, count = total + size, count + (size != 0)
        if len(closing) > 1:
            may_be_chance = all(is_round(sizes[index]) for index in closing) and closing[-1] != rows[-1]
            verdict = Verdict.DOUBTFUL if may_be_chance else Verdict.UNSURE
            return dict.fromkeys(closing, (verdict, "it is one of several that equal the sum of the rows beside them"))
    return {}
