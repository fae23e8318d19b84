"""How a design does on simulated years that it never saw, priced again on those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypedDict

from lpdesign.contracts.checks import Check, excess_of
from lpdesign.formulas.operations import COMPARISONS
from lpdesign.losses.years import Years
from lpdesign.problems.programme.language import Clause
from lpdesign.problems.programme.placement import Placement

# Chance alone misses a limit by so many standard errors once in 40 times.
_BY_CHANCE = 2


class LimitFigures(TypedDict):
    """A constraint on the fresh years, as JSON has it."""

    text: str
    slack: float | None
    met: bool


class FreshFigures(TypedDict):
    """The fresh years, as JSON has them."""

    years: int
    objective: float | None
    standard_error: float | None
    premium: float
    constraints: list[LimitFigures]


@dataclass(frozen=True)
class Miss:
    """A constraint that is broken on the fresh years. One that must hold on every year or loss has no error.

    `margin` is the room that the design would have needed on its own years.
    """

    text: str
    excess: float
    error: float | None
    margin: float

    @property
    def is_chance(self) -> bool:
        """Whether the luck of the fresh years may be all that there is to it."""
        return self.error is not None and self.excess <= _BY_CHANCE * self.error


@dataclass(frozen=True)
class FreshYears:
    """What is kept of a valuation on other years."""

    figures: FreshFigures
    premium_error: float
    misses: Sequence[Miss]

    @classmethod
    def of(cls, placement: Placement, years: Years) -> Self:
        """The placement, valued on these years."""
        again, objective = replace(placement, years=years), placement.model.objective
        met = {clause: all(each.is_met for each in checks) for clause, checks in again.checks.items()}
        standings = zip(again.standings({}), met.values(), strict=True)
        figures = FreshFigures(
            years=years.table.years,
            objective=again.objective,
            standard_error=None if objective is None else again.estimate(objective).error,
            premium=again.premium,
            constraints=[LimitFigures(text=each.text, slack=each.slack, met=is_met) for each, is_met in standings],
        )
        own = zip(met.items(), placement.checks.values(), strict=True)
        misses = [_miss(clause, checks, again) for (clause, is_met), checks in own if not is_met]
        return cls(figures, again.value_errors["premium"], misses)


def _miss(clause: Clause, before: Sequence[Check], again: Placement) -> Miss:
    parts = zip(clause.parts, before, again.checks[clause], strict=True)
    (name, part), own, fresh = max(parts, key=lambda each: each[2].breach)
    is_figure = name is None and not part.per_loss and part.op in COMPARISONS
    error = again.estimate(excess_of(part)).error if is_figure else None
    return Miss(clause.text, -fresh.slack, error, own.slack - fresh.slack)
