"""A second table below the first, such as a summary by year, whose amounts stand in the same column."""

import math
from itertools import pairwise

import numpy as np

from lpdesign.arrays import Array
from lpdesign.losses.files.block import Block
from lpdesign.losses.files.summaries import Findings, Verdict, is_round

# A summary's figures may each have been rounded.
_SAME_TOTAL = 1e-4
_MOST_SECTIONS = 1000


def of_second_tables(block: Block, sizes: Array, found: Findings) -> Findings:
    """The rows after a break that repeat the total above it, or that stand under another header.

    A break is an empty line or a row with no amount. `found` has the summaries that are already known.
    """
    claims = _claim_rows(sizes, found)
    starts = (np.flatnonzero(np.diff(block.lines[claims]) > 1) + 1)[:_MOST_SECTIONS].tolist()
    running = np.append(0.0, np.cumsum(sizes[claims])) if starts else sizes
    findings: Findings = {}
    above = None  # the rank of the first row that is no longer of the first table
    for start, end in pairwise([*starts, len(claims)]):
        first, previous = int(claims[start]), int(claims[start - 1])
        has_header = any(previous < index < first for index in block.other_headers)
        total = running[above or start]
        within = _SAME_TOTAL if has_header or start > end - start else 0
        repeats_total = total > 0 and math.isclose(running[end] - running[start], total, rel_tol=within)
        if repeats_total and has_header and end - start < (above or start):
            reason = "it is in a table that sums up the one above"
            findings |= dict.fromkeys(claims[start:end].tolist(), (Verdict.SUMMARY, reason))
            above = above or start
        elif repeats_total and end - start > 1 and (has_header or not is_round(total)):
            verdict = Verdict.UNSURE if has_header or _is_exact(running, start, end) else Verdict.DOUBTFUL
            findings[first] = verdict, "it starts a block of rows with the same total as those above"
        elif has_header:
            findings[first] = Verdict.DOUBTFUL, "it stands under another header, as in a second table"
    return findings


def _claim_rows(sizes: Array, found: Findings) -> Array:
    """The positions of the rows that have an amount and are not known to be summaries."""
    is_claim = ~np.isnan(sizes)
    is_claim[[index for index, (verdict, _) in found.items() if verdict == Verdict.SUMMARY]] = False
    return np.flatnonzero(is_claim)


def _is_exact(running: Array, start: int, end: int) -> bool:
    """Whether a section's total is that of all above it, to the last digits of floating point."""
    return math.isclose(running[end], 2 * running[start])
