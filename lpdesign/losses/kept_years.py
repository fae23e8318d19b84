"""Lines whose years come from a table and are kept whole, beside lines that are simulated."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files import coded, paired
from lpdesign.losses.occurrences import Occurrences
from lpdesign.losses.redrawing import Draw
from lpdesign.text import listing


@dataclass(frozen=True, eq=False)
class KeptYears:
    """A line's table of equally likely years. Lines that were read from one table have the same `source`.

    `event` has each row's position in `event_names`. If the row names no event, it has minus its place in the file.
    """

    table: Occurrences
    event_names: Array
    event: Array
    source: Hashable
    draw: Draw | None = None


def blocks_of(lines: Mapping[str, KeptYears]) -> tuple[list[list[str]], list[str]]:
    """The lines in blocks that share a table or their events; and a warning wherever the second was inferred."""
    blocks, warnings = {name: {name} for name in lines}, []
    for (one, first), (other, second) in combinations(lines.items(), 2):
        if first.source != second.source:
            if other in blocks[one] or not _share_events(first, second):
                continue
            warnings.append(
                f"The tables of {one} and {other} have the same events in the same years, so each such event is one "
                "occurrence on both lines. If they are different events, give them different names."
            )
        joint = blocks[one] | blocks[other]
        blocks |= dict.fromkeys(joint, joint)
    distinct = dict.fromkeys(map(frozenset, blocks.values()))
    return [[name for name in lines if name in block] for block in distinct], warnings


def _in_common(labels: Sequence[Array]) -> tuple[Array, list[Array]]:
    """All the distinct labels, and where those of each array stand among them."""
    distinct, positions = np.unique(np.concatenate(labels), return_inverse=True)
    return distinct, np.split(positions, np.cumsum([len(each) for each in labels])[:-1])


def _share_events(first: KeptYears, second: KeptYears) -> bool:
    """Whether the events that both tables name mostly fall in the same years, as those of one catalogue do."""
    if first.table.years != second.table.years:
        return False
    _, years = _in_common([first.table.year_labels, second.table.year_labels])
    names, events = _in_common([first.event_names, second.event_names])
    occurrences = []
    for line, year, event, others in zip((first, second), years, events, events[::-1], strict=True):
        is_named = line.event >= 0
        year, event = year[line.table.year[is_named]], event[line.event[is_named]]
        occurrences.append(coded((year * len(names) + event)[np.isin(event, others)])[0])
    return 2 * len(np.intersect1d(occurrences[0], occurrences[1], assume_unique=True)) > min(map(len, occurrences))


def joined(block: Mapping[str, KeptYears]) -> Occurrences:
    """The lines of a block as one table, whose `year_labels` are the places of its years, from 0.

    Numbered years keep their order, so that two tables meet year by year. A resample draws a block's years together.
    """
    lines, tables = list(block.values()), [each.table for each in block.values()]
    count = tables[0].years
    labels, years = _in_common([each.year_labels for each in tables])
    if len(labels) > count or any(each.years != count for each in tables):
        raise InputError(
            f"The lines {listing(block)} share their years, so each needs the same periods, at least {len(labels):,}."
        )
    year = np.concatenate([own[each.year] for own, each in zip(years, tables, strict=True)])
    are_numbered = labels.dtype.kind == "i" and np.ptp(labels) < count
    table = replace(
        tables[0],
        amounts=np.concatenate([each.amounts for each in tables]),
        line=np.repeat(np.arange(len(tables)), [len(each.amounts) for each in tables]),
        lines=tuple(block),
        occurrence=paired(year, _event_codes(lines)),
        year=year,
        year_weights=np.full(len(labels), 1 / count),
        year_labels=(labels - 1) % count if are_numbered else np.arange(len(labels)),
        attritional=np.concatenate([~each.is_claim for each in tables]),
    )
    draw = lines[0].draw
    if draw is None:
        return table
    table = draw.of_years(table)
    places = replace(draw, line=f"places of {draw.line}").generator().permutation(count)
    return replace(table, year_labels=places[: len(table.year_labels)])


def _event_codes(lines: Sequence[KeptYears]) -> Array:
    """A code for each row of each line, which is shared by an event's name or by a row of one table."""
    names, positions = _in_common([each.event_names for each in lines])
    sources, codes = [each.source for each in lines], []
    for line, position in zip(lines, positions, strict=True):
        code = len(names) - line.event * len(lines) + sources.index(line.source)
        code[line.event >= 0] = position[line.event[line.event >= 0]]
        codes.append(code)
    return np.concatenate(codes)
