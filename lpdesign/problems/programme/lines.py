"""The keys of [lines.NAME]: a line's money, and where its losses come from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from lpdesign.errors import InputError
from lpdesign.formulas.scope import Scope
from lpdesign.losses.redrawing import Draw
from lpdesign.problems.keys import table_of
from lpdesign.problems.loss_table import KEYS, LossTable, known_as
from lpdesign.problems.programme.treaty_keys import line_called
from lpdesign.problems.programme.treaty_values import TreatyKeys
from lpdesign.text import listing, suggestion

_MONEY = ("income", "expenses")


@dataclass(frozen=True, eq=False)
class StatedLine:
    """`claims` holds the keys that a line shares with [loss], if it has any, and `keys` holds its own."""

    claims: LossTable | None
    keys: Mapping[str, object]

    def redrawn(self, draw: Draw) -> "StatedLine":
        """The same line, on data drawn again from its own."""
        return replace(self, claims=self.claims and self.claims.redrawn(draw))


def stated_lines(given: object, folder: Path, beside_loss: bool) -> dict[str, StatedLine]:
    """A programme's [lines]. Beside [loss], which holds all the losses, they state only money."""
    lines = {}
    for name, keys in table_of(given, None, "[lines]").items():
        with known_as(f"[lines.{name}]"):
            lines[name] = keys if isinstance(keys, StatedLine) else _stated_line(keys, folder, beside_loss)
    tables = claims_of(lines)
    sharing = [name for name, table in tables.items() if "event" in table.keys and "period" not in table.keys]
    if len(sharing) > 1 and any(tables[name].is_fitted for name in sharing):
        raise InputError(f"The lines {listing(sharing)} share their events, which a fitted law no longer has.")
    if not (lines or beside_loss):
        raise InputError("[lines] has no line. Add one, as in [lines.motor].")
    return lines


def _stated_line(given: object, folder: Path, beside_loss: bool) -> StatedLine:
    keys = table_of(given, (*KEYS, *_MONEY), "[loss]")
    own = {key: keys.pop(key) for key in _MONEY if key in keys}
    if beside_loss:
        for key in keys:
            raise InputError(
                f"Beside a loss table, a line takes only income and expenses, and not {key}. To simulate some lines, "
                "give each of the table's lines a [lines.NAME] too, with its file and period."
            )
        return StatedLine(None, own)
    claims = LossTable(keys, folder)
    if "count" not in keys:
        raise InputError('It needs a count of claims a year, such as "poisson(mean=2.2)", or 1 for a total.')
    return StatedLine(claims, own)


def claims_of(lines: Mapping[str, StatedLine]) -> dict[str, LossTable]:
    """The claims of each line that states them."""
    return {name: line.claims for name, line in lines.items() if line.claims}


def money_of(lines: Mapping[str, StatedLine], known: tuple[str, ...], scope: Scope) -> list[dict[str, float]]:
    """The incomes and the expenses that are stated, each by the name that its line has in the losses."""
    called: dict[str, str] = {}
    found: dict[str, dict[str, float]] = {key: {} for key in _MONEY}
    for name, stated in lines.items():
        with known_as(f"[lines.{name}]"):
            line = line_called(name, known)
            if line is None:
                raise InputError(f"There is no line '{name}' in the losses. {suggestion(name, known)}")
            if called.setdefault(line, name) != name:
                raise InputError(f"It is the same line of the losses as {called[line]}.")
            keys = TreatyKeys(stated.keys, scope)
            for key in stated.keys.keys() & found:
                found[key][line] = keys.number(key, math.nan)
    return list(found.values())
