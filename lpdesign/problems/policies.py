"""Policies that users state or that serve for comparison, valued on the lattice without the optimiser."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from lpdesign.arrays import Array, crossing
from lpdesign.contracts.controls import Business
from lpdesign.contracts.extrapolation import limit_of
from lpdesign.contracts.families import Family, Merit, Unknown
from lpdesign.contracts.formula import FormulaContract
from lpdesign.contracts.surplus import (
    SAME_SURPLUS,
    Course,
    Policy,
    diffusing,
    followed,
    lattice,
    settings_on,
    usual_top,
)
from lpdesign.formulas.expression import LOSS, Expr, scalar, substitute
from lpdesign.losses.loss import Loss

# Each breakpoint becomes an edge of the lattice, so only so many are used.
_MOST_LATTICE_EDGES = 50
_ROUGH_CELLS = 60
# A fixed setting of this many times the usual size stands for the top of its range.
_LARGEST_SETTING = 1e4
# Reports give a fixed setting to four digits.
_FINEST_SETTING = 1e-4


class Insurer(Protocol):
    """What valuing a policy needs of a dynamic model."""

    loss: Loss
    business: Business
    surplus: Array
    is_diffusion: bool


@dataclass(frozen=True, eq=False)
class FormulaPolicy:
    """A setting, and for a layer its limit, as formulas of `surplus`."""

    model: Insurer
    formulas: Sequence[Expr]
    values: Mapping[str, float]

    @cached_property
    def parts(self) -> list[FormulaContract]:
        """Each formula as a function, with the surplus in the place of the loss."""
        of_loss = [substitute(each, {scalar("surplus"): LOSS}) for each in self.formulas]
        return [FormulaContract(each, self.model.loss, self.values) for each in of_loss]

    @property
    def breakpoints(self) -> list[float]:
        """The surpluses at which a formula changes its form, or the surplus passes a retention."""
        groups = [part.breakpoints for part in self.parts]
        if self.model.business.is_retention:
            groups.append(_fixed_points(self.parts[0]))
        return [float(point) for group in groups for point in group[:_MOST_LATTICE_EDGES]]

    def __call__(self, surplus: Array) -> Array:
        settings = np.zeros((len(surplus), 2))
        for column, part in enumerate(self.parts):
            settings[:, column] = part(surplus)
        return settings


def _fixed_points(retention: FormulaContract) -> Array:
    """Where a retention crosses the surplus, other than by a jump."""
    probes = retention.probes
    lead = retention(probes) - probes
    sides = np.where(np.abs(lead) > SAME_SURPLUS * probes, np.sign(lead), 0.0)
    low, high, sides = probes[sides != 0][:-1], probes[sides != 0][1:], sides[sides != 0]
    has_no_break = np.searchsorted(retention.breakpoints, low) == np.searchsorted(retention.breakpoints, high)
    crosses = (sides[:-1] != sides[1:]) & has_no_break
    return crossing(lambda surplus: retention(surplus) - surplus, low[crosses], high[crosses])


def constant(setting: Array) -> Policy:
    """The policy that holds one setting at every surplus."""
    return lambda surplus: np.tile(setting, (len(surplus), 1))


def course_under(model: Insurer, policy: Policy, edges: Array) -> Course:
    """The course of the model's surplus under a policy."""
    follow = diffusing if model.is_diffusion else followed
    return follow(model.business, edges, settings_on(policy, edges))


def rough_log_ruin(model: Insurer, policy: Policy, points: Sequence[float] = ()) -> float:
    """The mean logarithm of the reported chances of ruin, from two coarse lattices: enough to rank policies."""
    top = usual_top(model.business, model.surplus)
    lattices = (lattice(model.business, top, [*model.surplus, *points], level, _ROUGH_CELLS) for level in (0, 1))
    coarse, fine = (np.log(course_under(model, policy, edges).ruin(model.surplus)) for edges in lattices)
    return float(np.minimum(limit_of(coarse, fine), 0.0).mean())


def best_fixed_setting(model: Insurer) -> Array:
    """The one setting in the main range with the least geometric mean of the reported chances of ruin."""
    business = model.business
    lowest, highest = business.extremes(business.range)
    largest = _LARGEST_SETTING * business.usual_value
    unknowns = [
        Unknown(name, low, min(high, largest), usual=business.usual_value)
        for name, low, high in zip(("value", "limit"), lowest, highest, strict=True)
    ]

    def setting_of(values: Mapping[str, float]) -> Array:
        setting = np.array([values["value"], values["limit"]])
        return np.where(setting >= largest, highest, setting)

    def merit(values: Mapping[str, float]) -> Merit:
        setting = setting_of(values)
        points = [setting[0]] if business.is_retention else []
        return Merit(rough_log_ruin(model, constant(setting), points))

    return setting_of(Family(unknowns, merit, finest=_FINEST_SETTING).best())
