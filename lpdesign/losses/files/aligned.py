"""Tables in text whose cells are set apart by runs of spaces, as programs print them."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain

from lpdesign.losses.files.cells import is_amount, is_comment
from lpdesign.losses.files.delimited import RULE, Delimited, chunks, head_lines, words_of
from lpdesign.losses.files.grid import Bulk, NumberedRow

Span = tuple[int, int]

_WORD = re.compile(r"\S+")
_WIDE_GAP = re.compile(r"\S {2,}\S")


class Aligned(Delimited):
    """Each word is a cell, unless the lines differ in their number of words. Then a cell is known by its place."""

    def __init__(self, text: str) -> None:
        super().__init__(text, " ")
        self.spans = _spans([line.expandtabs() for line in head_lines(text) if not is_comment(line)])
        self.commented_header = _commented_header(head_lines(text))

    def split(self, text: str) -> Iterator[NumberedRow]:
        lines = chain.from_iterable(chunk.removesuffix("\n").split("\n") for chunk in chunks(text))
        for number, line in enumerate(lines, 1):
            if line in self.commented_header:
                yield NumberedRow(number, self.commented_header[line])
            elif is_comment(line):
                yield NumberedRow(number, [line])
            elif line.strip() and not RULE.fullmatch(line):
                yield NumberedRow(number, _placed(line.expandtabs(), self.spans) or words_of(line))

    def bulk(self, first: NumberedRow, types: Mapping[int, type]) -> Bulk | None:
        return None if self.spans else super().bulk(first, types)


def _commented_header(lines: list[str]) -> dict[str, list[str]]:
    """The comment just above the first row, with its words, if it has one for each column as NumPy writes it."""
    first = next((index for index, line in enumerate(lines) if not is_comment(line)), 0)
    if first == 0 or not any(map(is_amount, words_of(lines[first]))):
        return {}
    words, width = words_of(lines[first - 1]), len(words_of(lines[first]))
    return {lines[first - 1]: words[-width:]} if len(words) in (width, width + (words[0] == "#")) else {}


def _spans(lines: list[str]) -> list[Span]:
    """Where each column stands in the line. There are none if the words will do, or the lines are not aligned."""
    padded = [index for index, line in enumerate(lines) if _WIDE_GAP.search(line)]
    if not padded:
        return []
    first, last = padded[0], padded[-1]
    with_neighbours = lines[max(first - 1, 0) : last + 2]
    if len({len(words_of(line)) for line in with_neighbours}) == 1:
        return []
    # The line above may be a title, or a header that has no room for padding.
    spans = _between_gutters(lines[first : last + 1])
    wider = _between_gutters(lines[max(first - 1, 0) : last + 1])
    if first and len(wider) >= len(spans) and all(lines[first - 1][start:end].strip() for start, end in spans[1:]):
        spans, first = wider, first - 1
    table = lines[first : last + 1]
    spans = _joined_within_cells(spans, table)
    cells = [line[start:end].strip() for line in table for start, end in spans]
    if len(spans) < 2 or any(map(_holds_two, cells)):
        return []
    return spans


def _holds_two(cell: str) -> bool:
    """Whether a wide gap stands in the cell beside an amount, so that two columns have run together."""
    return bool(_WIDE_GAP.search(cell)) and any(map(is_amount, cell.split()))


def _between_gutters(lines: list[str]) -> list[Span]:
    """The stretches between the positions that are blank on every line."""
    used = [" "] * max(map(len, lines))
    for word in chain.from_iterable(map(_WORD.finditer, lines)):
        used[word.start() : word.end()] = word[0]
    return [word.span() for word in _WORD.finditer("".join(used))]


def _joined_within_cells(spans: list[Span], lines: list[str]) -> list[Span]:
    """A gutter of one space is a space within cells, unless both its sides have a header and something beneath."""

    def is_column(span: Span) -> bool:
        header, *beneath = (line[slice(*span)].strip() for line in lines)
        return any(beneath) and (bool(header) or span == spans[0])

    joined = spans[:1]
    for span in spans[1:]:
        if span[0] - joined[-1][1] == 1 and not (is_column(joined[-1]) and is_column(span)):
            joined[-1] = (joined[-1][0], span[1])
        else:
            joined.append(span)
    return joined


def _placed(line: str, spans: list[Span]) -> list[str]:
    """The words under each column, or nothing if some word is not under exactly one."""
    cells: list[list[str]] = [[] for _ in spans]
    for word in _WORD.finditer(line) if spans else ():
        under = [index for index, (start, end) in enumerate(spans) if word.start() < end and start < word.end()]
        if len(under) != 1:
            return []
        cells[under[0]].append(word[0])
    return [" ".join(words).strip('"') for words in cells]
