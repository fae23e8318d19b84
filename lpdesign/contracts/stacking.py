"""Treaties of one order apply side by side, and together never pay more than all of any part of a loss.

For each line, the shares of those on one basis add up to at most 1 at every level. That is enough where they all see
the same amounts. Where they do not, their recoveries must also stay within each occurrence's loss, or each year's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from lpdesign.arrays import distinct
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.treaties import Treaty, connected, lines_of
from lpdesign.errors import UnsupportedError
from lpdesign.losses.years import OCCURRENCE, YEAR, Years
from lpdesign.text import figure, listing, money, percent
from lpdesign.tolerances import MET_WITHIN

# One layer's exhaustion and the next one's attachment differ by this share where they are meant to meet.
_MEETING = 1e-12
# Each set of lines has a limit of its own. This many take seconds on a few thousand years, and allow any ten lines.
_MOST_SPANS = 1024


def side_by_side(treaties: Sequence[Treaty]) -> list[tuple[Treaty, ...]]:
    """Each set of two or more treaties that share a line, an order and a basis."""
    sharing: dict[tuple[int, str, str], list[Treaty]] = {}
    for treaty in treaties:
        for line in treaty.lines:
            sharing.setdefault((treaty.order, treaty.basis, line), []).append(treaty)
    return list(dict.fromkeys(tuple(each) for each in sharing.values() if len(each) > 1))


@dataclass(frozen=True, eq=False)
class Entanglement:
    """Treaties that see different parts of one occurrence or one year, by `basis`, and so could pay it twice."""

    treaties: tuple[Treaty, ...]
    basis: str

    @property
    def lines(self) -> tuple[str, ...]:
        """All the lines that they cover."""
        return lines_of(self.treaties)


def _enclosed(treaties: Sequence[Treaty]) -> Iterator[list[Treaty]]:
    """For each set of lines that some overlapping treaties of one order span, those that cover no other line.

    A wider treaty brings in more loss, which would hide what these overpay.
    """
    for group in connected(treaties):
        own = list(dict.fromkeys(frozenset(each.lines) for each in group))
        spans = dict.fromkeys(own)
        growing = own
        while growing:
            wider = dict.fromkeys(span | lines for span in growing for lines in own if span & lines)
            growing = [span for span in wider if span not in spans]
            spans |= wider
            if len(spans) > _MOST_SPANS:
                raise UnsupportedError(
                    f"The treaties of order {group[0].order} overlap on more than {_MOST_SPANS:,} sets of lines, "
                    "too many to keep a loss from being paid twice. Merge lines that are always covered together, "
                    "or give some of the treaties on several lines a later order."
                )
        for span in spans:
            yield [each for each in group if span.issuperset(each.lines)]


def entanglements(treaties: Sequence[Treaty], years: Years) -> Iterator[Entanglement]:
    """Where the shares at each level do not settle that no loss is paid twice."""
    for group in filter(is_mixed, _enclosed(treaties)):
        if any(each.basis == YEAR for each in group):
            yield Entanglement(tuple(group), YEAR)
    within_occurrences = [each for each in treaties if each.basis != YEAR]
    if years.has_single_rows and len({each.basis for each in within_occurrences}) < 2:
        return
    for group in filter(is_mixed, _enclosed(within_occurrences)):
        if any(each.basis == OCCURRENCE for each in group):
            yield Entanglement(tuple(group), OCCURRENCE)


def is_mixed(treaties: Sequence[Treaty]) -> bool:
    """Whether they do not all see the same loss."""
    return len({(each.lines, each.basis) for each in treaties}) > 1


def double_cover(ledger: Ledger) -> str:
    """A sentence on the first loss that the ledger's treaties cover twice. It is empty if there is none."""
    placed = [account.treaty for account in ledger.accounts.values() if account.share]
    by_level = (_above_whole(treaties, ledger) for treaties in side_by_side(placed))
    mixed = filter(is_mixed, connected(placed))
    # Where no row is overpaid no set of lines can be, and there may be very many of those.
    in_doubt = (group for group in mixed if ledger.overpays_a_row([each.name for each in group]))
    by_amount = (_above_loss(tangle, ledger) for group in in_doubt for tangle in entanglements(group, ledger.years))
    return next(filter(None, chain(by_level, by_amount)), "")


def _above_whole(treaties: Sequence[Treaty], ledger: Ledger) -> str:
    """A sentence on the lowest level at which the treaties' shares add up to more than 1, if there is one."""
    contracts = {each.name: ledger.accounts[each.name].contract for each in treaties}
    starts = distinct(np.concatenate([each.starts for each in contracts.values()]), _MEETING)
    middles = (starts + np.append(starts[1:], 2 * starts[-1] + 1)) / 2
    shares = np.array([each.slope_at(middles) for each in contracts.values()])
    is_above = shares.sum(axis=0) > 1 + MET_WITHIN
    if not is_above.any():
        return ""
    level = np.argmax(is_above)
    names = (name for name, share in zip(contracts, shares[:, level], strict=True) if share)
    return f"{listing(names)} together pay {percent(shares[:, level].sum())} of a loss above {money(starts[level])}."


def _above_loss(tangle: Entanglement, ledger: Ledger) -> str:
    """A sentence on the loss that the treaties overpay by most, if they overpay any."""
    names = [each.name for each in tangle.treaties]
    subject, excess = ledger.overpaid(names, tangle.lines, tangle.basis)
    if not excess.any():
        return ""
    worst = np.argmax(excess)
    loss, label = subject.amounts[worst], ledger.years.table.year_labels[subject.year[worst]]
    return f"{listing(names)} together pay {figure(loss + excess[worst])} of {figure(loss)} in the year {label}."
