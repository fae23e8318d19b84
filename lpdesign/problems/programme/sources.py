"""Where a programme's years come from: a table of them, or a simulation of each line."""

import hashlib
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from lpdesign.contracts.treaties import Treaty
from lpdesign.errors import InputError
from lpdesign.formulas.scope import Scope
from lpdesign.losses.events import Events
from lpdesign.losses.loss import Loss
from lpdesign.losses.occurrences import Occurrences
from lpdesign.losses.simulation import MOST_YEARS, Line, simulated
from lpdesign.losses.years import OCCURRENCE, YEAR
from lpdesign.problems.keys import number_of
from lpdesign.problems.loss_table import LossTable, known_as
from lpdesign.text import listing

USUAL_YEARS, USUAL_SEED = 100_000, 1
_LARGEST_SEED = 2**53
# The models of a sweep mostly share one simulation, and its fresh years.
_KEPT: OrderedDict[Hashable, Occurrences] = OrderedDict()
_MOST_KEPT = 2


def loss_table(given: Any, folder: Path = Path()) -> LossTable:
    """A programme's [loss]: a file or a data frame with a row for each loss."""
    if isinstance(given, LossTable):
        return given
    if not isinstance(given, Mapping):
        raise InputError('loss must be a table of keys, such as {"file": frame, "column": "loss", "period": "year"}.')
    for key in given.keys() & {"distribution", "count", "zero_probability"}:
        raise InputError(f"[loss] of a programme is a table of years, and takes no {key}. Simulate under [lines.NAME].")
    return LossTable(given, folder, by_line=True)


class Simulation:
    """The lines, the number of years and the seed. Equal ones give equal years."""

    def __init__(self, tables: Mapping[str, LossTable], keys: Mapping[str, Any], scope: Scope) -> None:
        self.years = _whole(keys.get("years", USUAL_YEARS), "years", 2, MOST_YEARS, scope)
        self.seed = _whole(keys.get("seed", USUAL_SEED), "seed", 0, _LARGEST_SEED, scope)
        self.lines = {}
        for name, table in tables.items():
            with known_as(f"[lines.{name}]"):
                self.lines[name] = _line(table, scope)

    def drawn(self, stream: int = 0) -> Occurrences:
        """The years. Each `stream` has years that are independent of the others'."""
        key = (self.years, self.seed, stream, *((name, *_content(line)) for name, line in self.lines.items()))
        table = _KEPT.get(key) or simulated(self.lines, self.years, (self.seed, stream))
        _KEPT[key] = table
        while len(_KEPT) > _MOST_KEPT:
            _KEPT.popitem(last=False)
        return table


def doubts_of_totals(lines: Mapping[str, LossTable], treaties: Iterable[Treaty], scope: Scope) -> Iterator[str]:
    """Warnings that a treaty on each occurrence covers a line whose claims are the totals of whole periods."""
    for treaty in treaties:
        totalled = [name for name in treaty.lines if name in lines and lines[name].claim(scope).basis == YEAR]
        is_proportional = treaty.quote is not None and treaty.quote.is_quota_share
        if totalled and treaty.basis == OCCURRENCE and not is_proportional:
            yield (
                f"The treaty {treaty.name} applies to each occurrence, but each claim of {listing(totalled)} "
                'is a whole period\'s total. Leave out period and count the claims, or give the treaty basis = "year".'
            )


def _whole(given: Any, key: str, least: int, most: int, scope: Scope) -> int:
    number = number_of(given, key, scope)
    if not least <= number <= most or number % 1:
        raise InputError(f"{key} must be a whole number from {least} to {most:,}, not {number:,.15g}.")
    return int(number)


def _line(table: LossTable, scope: Scope) -> Line:
    count = table.count(scope)
    assert count is not None
    has_events = "period" not in table.keys and not table.keys.keys().isdisjoint({"event", "deviation"})
    has_events = has_events and not table.is_fitted
    chance = number_of(table.keys.get("zero_probability", 0), "zero_probability", scope)
    if not 0 <= chance < 1:
        raise InputError(f"zero_probability must be at least 0 and below 1, not {chance:g}.")
    return Line(count, table.events(scope) if has_events else table.claim(scope), chance)


def _content(line: Line) -> tuple[Hashable, ...]:
    """All that a line's draws and warnings depend on."""
    count = line.count
    return count.mean, count.variance, count.most, line.zero_probability, line.claims.reading, _digest(line.claims)


def _digest(claims: Loss | Events) -> str:
    if isinstance(claims, Loss):
        return claims.fingerprint
    columns = (claims.labels, claims.rates, claims.means, claims.deviations, claims.exposures)
    return hashlib.sha256(b"|".join(map(_as_bytes, columns))).hexdigest()


def _as_bytes(column: Any) -> bytes:
    if column is None:
        return b""
    if column.dtype == object:  # its own bytes are addresses
        column = column.astype(str)
    return bytes(column)
