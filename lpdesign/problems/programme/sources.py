"""Where a programme's years come from: a table of them, or a simulation of each line."""

import hashlib
import math
import re
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.treaties import Treaty
from lpdesign.errors import InputError, located
from lpdesign.formulas.scope import Scope
from lpdesign.losses.dependence import Copula
from lpdesign.losses.events import Events
from lpdesign.losses.loss import Loss
from lpdesign.losses.occurrences import Occurrences
from lpdesign.losses.simulation import MOST_YEARS, Line, simulated
from lpdesign.losses.years import OCCURRENCE, RISK, YEAR, Years
from lpdesign.problems.keys import list_of, number_of, table_of, text_of
from lpdesign.problems.loss_table import LossTable
from lpdesign.problems.programme.lines import StatedLine
from lpdesign.text import listing, shortened, suggestion

USUAL_YEARS, USUAL_SEED = 100_000, 1
_LARGEST_SEED = 2**53
# The models of a sweep mostly share one simulation, and its fresh years.
_KEPT: OrderedDict[Hashable, Occurrences] = OrderedDict()
_MOST_KEPT = 2


def loss_table(given: object, folder: Path = Path()) -> LossTable:
    """A programme's [loss]: a file or a data frame with a row for each loss."""
    if isinstance(given, LossTable):
        return given
    if not isinstance(given, Mapping):
        raise InputError('loss must be a table of keys, such as {"file": frame, "column": "loss", "period": "year"}.')
    for key in given.keys() & {"distribution", "count", "zero_probability"}:
        raise InputError(f"[loss] of a programme is a table of years, and takes no {key}. Simulate under [lines.NAME].")
    return LossTable(given, folder, by_line=True)


class Simulation:
    """The lines, their copula, the number of years and the seed. Equal ones give equal years."""

    def __init__(self, stated: Mapping[str, StatedLine], keys: Mapping[str, Any], scope: Scope) -> None:
        self.seed = _whole(keys.get("seed", USUAL_SEED), "seed", 0, _LARGEST_SEED, scope)
        self.lines = {name: each.line(name, scope) for name, each in stated.items()}
        usual = max((line.kept.table.years for line in self.lines.values() if line.kept), default=USUAL_YEARS)
        self.years = _whole(keys.get("years", usual), "years", 2, MOST_YEARS, scope)
        self.copula = _copula(keys["dependence"], list(stated), scope) if "dependence" in keys else None

    @property
    def draws_losses(self) -> bool:
        """Whether another stream has other losses. It has not if all of them come from tables of years."""
        return any(line.claims or line.attritional for line in self.lines.values())

    def drawn(self, stream: int = 0) -> Occurrences:
        """The years. Each `stream` has years that are independent of the others', but for the lines that are kept."""
        contents = ((name, *_content(line)) for name, line in self.lines.items())
        key = (self.years, self.seed, stream, self.copula, *contents)
        table = _KEPT.get(key) or simulated(self.lines, self.years, (self.seed, stream), self.copula)
        _KEPT[key] = table
        while len(_KEPT) > _MOST_KEPT:
            _KEPT.popitem(last=False)
        return table


def _copula(given: object, lines: list[str], scope: Scope) -> Copula:
    keys = table_of(given, ("copula", "correlation"), "[dependence]")
    with located("[dependence]"):
        name = text_of(keys.get("copula", "gaussian"), "copula")
        found = re.fullmatch(r"gaussian|t\s*\(\s*(?:df\s*=)?(.+)\)", name.strip(), re.IGNORECASE)
        if found is None:
            raise InputError(f'copula must be "gaussian", or as in "t(df=5)", not "{shortened(name)}".')
        df = number_of(found[1], "copula", scope) if found[1] else math.inf
        if df < 1:
            raise InputError(f"The copula's df must be at least 1, not {df:g}.")
        return Copula(tuple(_correlation(each, lines, scope) for each in list_of(keys.get("correlation"))), df)


def _correlation(given: object, lines: list[str], scope: Scope) -> tuple[str, str, float]:
    match given:
        case [str(one), str(other), value]:
            correlation = number_of(value, f"the correlation of {one} and {other}", scope)
        case _:
            raise InputError('correlation must list pairs of lines, each with its own, as in [["motor", "fire", 0.3]].')
    for name in (each for each in (one, other) if each not in lines):
        raise InputError(f"There is no line '{shortened(name)}'. {suggestion(name, lines)}")
    if one == other:
        raise InputError(f"A correlation is between two lines, and {one} is named twice.")
    if not -1 <= correlation <= 1:
        raise InputError(f"The correlation of {one} and {other} must be from -1 to 1, not {correlation:g}.")
    return one, other, correlation


def doubts_of_totals(
    treaty: Treaty, years: Years, tables: Mapping[str, LossTable | None], scope: Scope
) -> Iterator[str]:
    """Warnings that a layer may be applied to totals, and not to single risks or occurrences.

    `tables` says where each line's claims were read. For a layer on each risk, a total that is known to be one raises.
    """
    if treaty.is_proportional or treaty.basis == YEAR:
        return
    read = {name: table for name in treaty.lines if (table := tables[name]) and "file" in table.keys}
    of_periods = [name for name, table in read.items() if not table.by_line and table.claim(scope).basis == YEAR]
    if treaty.basis == OCCURRENCE:
        if of_periods:
            yield (
                f"The treaty {treaty.name} applies to each occurrence, but each claim of {listing(of_periods)} "
                'is a whole period\'s total. Leave out period and count the claims, or give the treaty basis = "year".'
            )
        return
    if totalled := [name for name, table in read.items() if table.are_totals or name in of_periods]:
        raise InputError(
            f"It applies to each risk, but the losses of {listing(totalled)} are the totals of whole events or "
            "periods. Give a table with a row for each risk, or apply it to each occurrence."
        )
    if doubted := [name for name, table in read.items() if _may_hold_totals(table, name, years)]:
        yield (
            f"The treaty {treaty.name} applies to each risk, but no event of {listing(doubted)} has more than one "
            "loss. Each is taken for one risk. If they are events' totals, the recoveries are wrong."
        )


def _may_hold_totals(table: LossTable, line: str, years: Years) -> bool:
    if not table.by_line:
        return not table.roles.isdisjoint({"event", "weight"})
    events = years.subject((line,), RISK, with_attritional=False).event
    assert events is not None
    return bool(np.bincount(events, minlength=1).max() == 1)


def _whole(given: object, key: str, least: int, most: int, scope: Scope) -> int:
    number = number_of(given, key, scope)
    if not least <= number <= most or number % 1:
        raise InputError(f"{key} must be a whole number from {least} to {most:,}, not {number:,.15g}.")
    return int(number)


def _content(line: Line) -> Iterator[Hashable]:
    """All that a line's draws and warnings depend on. A table is read once, so it stands for itself."""
    claims, kept, attritional = line.claims, line.kept, line.attritional
    yield line.policy_limit
    yield claims and (claims.count.mean, claims.count.variance, claims.count.most, claims.zero_probability)
    yield kept and (kept.table, kept.draw)
    for law in (claims and claims.sizes, attritional):
        yield law and (law.reading, _digest(law))


def _digest(claims: Loss | Events) -> str:
    if isinstance(claims, Loss):
        return claims.fingerprint
    columns = (claims.labels, claims.rates, claims.means, claims.deviations, claims.exposures)
    return hashlib.sha256(b"|".join(map(_as_bytes, columns))).hexdigest()


def _as_bytes(column: Array | None) -> bytes:
    if column is None:
        return b""
    if column.dtype == object:  # its own bytes are addresses
        column = column.astype(str)
    return bytes(column)
