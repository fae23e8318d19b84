"""The cases of a theorem: those that [claim.for_all] allows, how they are drawn, and those that lie near one."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from lpdesign.errors import InputError, located
from lpdesign.formulas.parser import NAME
from lpdesign.losses.loss import Loss
from lpdesign.problems.keys import list_of, range_of, table_of, text_of
from lpdesign.problems.statement import Statement, overridden
from lpdesign.studies.drawn_laws import DrawnLaw, rounder, to_digits

_ANY = "any"
# Theorems fail at edges, so this share of the values drawn lie at the ends of their range.
_AT_AN_END = 0.25
# A range that spans more than this factor is drawn by ratios half of the time.
_WIDE = 5
# The standard deviation of a step to a nearby case, as a share of the range.
_STRIDE = 0.2
_NAME_OF_A_VALUE = re.compile(rf"(?<![\w.]){NAME}\b(?!\s*(?:\(|=(?!=)))")


def is_settable(model: Statement, name: str) -> bool:
    """Whether the name is the model's own, and not one that only the listed laws use."""
    return name in (*model.scope.definitions, *model.numeric_keys)


@dataclass(frozen=True)
class Case:
    """Values for the names that have a range, and a law: drawn, listed, or None for the model's own."""

    values: tuple[tuple[str, float], ...] = ()
    law: DrawnLaw | str | None = None

    @property
    def define(self) -> dict[str, float]:
        """The values by name."""
        return dict(self.values)

    @property
    def loss(self) -> str | None:
        """The law as a model file gives it, with the values in place of their names."""
        if self.law is None:
            return None
        written = {name: f"({value:.12g})" if value < 0 else f"{value:.12g}" for name, value in self.values}
        return _NAME_OF_A_VALUE.sub(lambda found: written.get(found[0], found[0]), str(self.law))

    @property
    def kind_of_law(self) -> str:
        """What the law has in common with others that are tried."""
        return self.law.kind if isinstance(self.law, DrawnLaw) else self.law or "the model's own"

    @property
    def complexity(self) -> float:
        """How hard it is to check by hand."""
        return self.law.complexity if isinstance(self.law, DrawnLaw) else 0.0

    def with_value(self, name: str, value: float) -> Self:
        """The same case but for one value."""
        return replace(self, values=tuple((self.define | {name: value}).items()))

    def of(self, model: Statement) -> Statement:
        """The model of this case alone. Printed figures are those of the stated example, so they are left out."""
        claim = {key: value for key, value in model.keys["claim"].items() if key not in ("for_all", "cases", "printed")}
        keys = model.keys | {"claim": claim, "loss": self.loss or model.keys["loss"]}
        values = {name: value for name, value in self.values if is_settable(model, name)}
        return model.from_keys(overridden(keys, values, model.numeric_keys), model.path)


class Domain:
    """A model's [claim.for_all], read and checked."""

    def __init__(self, model: Statement) -> None:
        self._scale = model.loss.scale
        with model.naming_file(), located("[claim.for_all]"):
            keys = table_of(model.keys["claim"]["for_all"], None, "for_all")
            if not keys:
                raise InputError('It is empty. Give ranges such as loading = [0.05, 2], or loss = "any".')
            self.laws = [text_of(each, "loss") for each in list_of(keys.get("loss"))]
            if "loss" in keys and not self.laws:
                raise InputError('loss must be "any", or a list of at least one law.')
            self.ranges = {name: range_of(ends, name, model.scope) for name, ends in keys.items() if name != "loss"}
            self._check_names(model)
            self._check_laws(model)

    def _check_names(self, model: Statement) -> None:
        """A name that only the listed laws use need not be defined."""
        in_laws = _NAME_OF_A_VALUE.findall(" ".join(self.laws))
        overridden(model.keys, {name: 0 for name in self.ranges if name not in in_laws}, model.numeric_keys)
        for name in self.ranges:
            if name in model.keys.get("choose", ()) or model.scope.definitions.get(name, ([], None))[0]:
                raise InputError(f"'{name}' cannot have a range here: it is chosen by the optimiser, or is a function.")

    def _check_laws(self, model: Statement) -> None:
        """A slip in a listed law must not pass for cases on which the model is not defined."""
        middle = tuple((name, (low + high) / 2) for name, (low, high) in self.ranges.items())
        for law in self.laws:
            with located(f"loss '{law}'"):
                if law != _ANY and not isinstance(model.scope.value(Case(middle, law).loss), Loss):
                    raise InputError('It is neither "any" nor a distribution, such as "exponential(mean=10)".')

    def drawn(self, rng: Generator, turn: int) -> Case:
        """A fresh case. The listed laws take turns."""
        values = tuple((name, self._value(name, rng)) for name in self.ranges)
        law = self.laws[turn % len(self.laws)] if self.laws else None
        return Case(values, DrawnLaw.drawn(rng, self._scale, turn // len(self.laws)) if law == _ANY else law)

    def _value(self, name: str, rng: Generator) -> float:
        low, high = self.ranges[name]
        if rng.random() < _AT_AN_END:
            return (low, high)[rng.integers(2)]
        if 0 < _WIDE * low < high and rng.random() < 0.5:
            return self._within(name, low * (high / low) ** rng.random())
        return self._within(name, rng.uniform(low, high))

    def _within(self, name: str, value: float) -> float:
        """The value kept in its range, with the digits that it takes to tell a thousandth of that range."""
        low, high = self.ranges[name]
        narrowness = abs(value) / (high - low) if low < high else 1.0
        return min(max(to_digits(value, 3 + math.ceil(math.log10(max(narrowness, 1)))), low), high)

    def near(self, case: Case, rng: Generator) -> Case:
        """A random step from a case, in about half of its values, and in its law."""
        for name, value in case.values:
            low, high = self.ranges[name]
            if rng.random() < 0.5 or len(case.values) == 1:
                case = case.with_value(name, self._within(name, value + rng.normal(0, _STRIDE * (high - low))))
        return replace(case, law=case.law.near(rng)) if isinstance(case.law, DrawnLaw) else case

    def simpler(self, case: Case, loss: Loss) -> Iterator[Case]:
        """The cases that are one step easier to check by hand, the boldest steps first. `loss` is the case's own."""
        if isinstance(case.law, DrawnLaw):
            yield from (replace(case, law=law) for law in case.law.smaller(loss))
        for name, value in case.values:
            low, high = self.ranges[name]
            yield from (case.with_value(name, each) for each in rounder(value) if low <= each <= high)
        if isinstance(case.law, DrawnLaw):
            yield from (replace(case, law=law) for law in case.law.rounder())


def with_open_ranges(model: Statement) -> Statement | None:
    """The model with the amounts among its unknowns free from 0 up, or None if they are already.

    A range such as [0, 500] was chosen to suit the stated example, and another law may need a retention beyond it.
    An end that is a formula is part of the theorem, and so is the range of a share, which ends at 1 or below.
    """

    def opened(ends: Sequence[object]) -> list[object]:
        low, high = ends
        if not isinstance(high, int | float) or high <= 1 or low == high:
            return [low, high]
        return [min(low, 0) if isinstance(low, int | float) else low, np.inf]

    claim = model.keys["claim"]
    tables: Mapping[str, Mapping[str, Sequence[object]]] = claim.get("unknowns") or {}
    wider = {name: {**table, "between": opened(table["between"])} for name, table in tables.items()}
    if all(wider[name]["between"] == list(table["between"]) for name, table in tables.items()):
        return None
    return model.from_keys(model.keys | {"claim": {**claim, "unknowns": wider}}, model.path)
