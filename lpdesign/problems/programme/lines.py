"""The keys of [lines.NAME]: a line's money, and where its losses come from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from lpdesign.errors import InputError
from lpdesign.formulas.scope import Scope
from lpdesign.losses.loss import Loss
from lpdesign.losses.redrawing import Draw
from lpdesign.losses.simulation import Claims, Line
from lpdesign.problems.keys import number_of, table_of
from lpdesign.problems.loss_table import KEYS, LossTable, known_as
from lpdesign.problems.programme.treaty_keys import line_called
from lpdesign.problems.programme.treaty_values import TreatyKeys
from lpdesign.text import counted, listing, suggestion

_MONEY = ("income", "expenses")
_OWN = (*_MONEY, "attritional", "policy_limit")
_ONLY_WITH_A_COUNT = ("distribution", "zero_probability", "fit", "tail")
_LAW_OF_SMALL_CLAIMS = 'the law of the year\'s small claims in total, as in attritional = "gamma(mean=140, cv=0.06)".'
_NEEDS_A_COUNT = (
    'It needs a count of claims a year, such as "poisson(mean=2.2)", or 1 for a total. '
    "A table of years that is to be kept whole needs file and period instead."
)


@dataclass(frozen=True, eq=False)
class StatedLine:
    """`claims` holds the keys that a line shares with [loss], `attritional` that law, and `keys` the rest."""

    keys: Mapping[str, object]
    claims: LossTable | None = None
    attritional: LossTable | None = None

    @property
    def tables(self) -> list[LossTable]:
        """Those of the two that it has."""
        return [each for each in (self.claims, self.attritional) if each]

    @property
    def given(self) -> dict[str, object]:
        """All its keys, as a model file has them."""
        attritional = {"attritional": self.attritional.keys["distribution"]} if self.attritional else {}
        return {**self.keys, **attritional, **(self.claims.keys if self.claims else {})}

    def redrawn(self, draw: Draw) -> "StatedLine":
        """The same line, on data drawn again from its own."""
        attritional = self.attritional and self.attritional.redrawn(replace(draw, line=f"attritional {draw.line}"))
        return replace(self, claims=self.claims and self.claims.redrawn(draw), attritional=attritional)

    def line(self, name: str, scope: Scope) -> Line:
        """What the simulation takes."""
        with known_as(f"[lines.{name}] attritional"):
            attritional = self.attritional.claim(scope) if self.attritional else None
        with known_as(f"[lines.{name}]"):
            limit = TreatyKeys(self.keys, scope).number("policy_limit", math.inf, above_zero=True)
            if self.claims is None or not self.claims.by_line:
                return Line(_claims(self.claims, scope) if self.claims else None, None, attritional, limit)
            kept = self.claims.kept_years(scope)
            if kept is None:
                raise InputError(_NEEDS_A_COUNT)
            return Line(None, kept, attritional, limit)

    def losses(self, name: str, scope: Scope) -> dict[str, Loss]:
        """Each law that it was given, under the name by which a report calls it."""
        losses = {}
        if self.claims and self.claims.by_line:
            table = self.claims.occurrences(scope)
            source = f"{counted(table.years, 'year')} from {table.reading.file}{table.reading.treatment}"
            losses[f"A year in the table of {name}"] = table.annual_loss(source)
        elif self.claims:
            losses[f"A claim in {name}"] = self.claims.claim(scope)
        if self.attritional:
            losses[f"A year's small claims in {name}"] = self.attritional.claim(scope)
        return losses


def _claims(table: LossTable, scope: Scope) -> Claims:
    count = table.count(scope)
    assert count is not None
    has_events = "period" not in table.keys and not table.keys.keys().isdisjoint({"event", "deviation"})
    has_events = has_events and not table.is_fitted
    chance = number_of(table.keys.get("zero_probability", 0), "zero_probability", scope)
    if not 0 <= chance < 1:
        raise InputError(f"zero_probability must be at least 0 and below 1, not {chance:g}.")
    return Claims(count, table.events(scope) if has_events else table.claim(scope), chance)


def stated_lines(given: object, folder: Path, beside_loss: bool) -> dict[str, StatedLine]:
    """A programme's [lines]. Beside [loss], which holds all the losses, they state only money."""
    lines = {}
    for name, keys in table_of(given, None, "[lines]").items():
        with known_as(f"[lines.{name}]"):
            lines[name] = keys if isinstance(keys, StatedLine) else _stated_line(keys, folder, beside_loss)
    counted_claims = {name: line.claims for name, line in lines.items() if line.claims and not line.claims.by_line}
    sharing = [name for name, table in counted_claims.items() if "event" in table.keys and "period" not in table.keys]
    if len(sharing) > 1 and any(counted_claims[name].is_fitted for name in sharing):
        raise InputError(f"The lines {listing(sharing)} share their events, which a fitted law no longer has.")
    if not (lines or beside_loss):
        raise InputError("[lines] has no line. Add one, as in [lines.motor].")
    return lines


def _stated_line(given: object, folder: Path, beside_loss: bool) -> StatedLine:
    keys = table_of(given, (*KEYS, *_OWN), "[loss]")
    if beside_loss:
        for key in (each for each in keys if each not in _MONEY):
            raise InputError(
                f"Beside a table of all the losses, a line takes only income and expenses, and not {key}. To simulate "
                "some lines, move the table's keys to a [lines.NAME] for each of its own."
            )
        return StatedLine(keys)
    if isinstance(keys.get("attritional"), int | float):
        raise InputError(f"attritional is not a number, but {_LAW_OF_SMALL_CLAIMS}")
    marks_rows = isinstance(keys.get("attritional"), Mapping)
    own = {key: keys.pop(key) for key in _OWN if key in keys and not (marks_rows and key == "attritional")}
    attritional = LossTable({"distribution": own.pop("attritional")}) if "attritional" in own else None
    if not keys:
        if attritional is None:
            raise InputError("It has no losses. Give a distribution and a count, a file of years, or attritional.")
        if "policy_limit" in own:
            raise InputError("policy_limit caps each claim, and the line has only attritional losses. Leave it out.")
        return StatedLine(own, None, attritional)
    is_kept = "count" not in keys
    if marks_rows and not (is_kept and "file" in keys):
        raise InputError(
            f"attritional marks rows only in a table of years, which has no count. Here give {_LAW_OF_SMALL_CLAIMS}"
        )
    if is_kept and not keys.keys().isdisjoint(_ONLY_WITH_A_COUNT):
        raise InputError(_NEEDS_A_COUNT)
    return StatedLine(own, LossTable(keys, folder, by_line=is_kept), attritional)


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
            for key in (each for each in _MONEY if each in keys):
                found[key][line] = keys.number(key, 0)
    return list(found.values())
