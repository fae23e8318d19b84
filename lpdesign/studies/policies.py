"""Policies that users state or that serve for comparison, valued on the lattice without the optimiser."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import Business
from lpdesign.contracts.families import Family, Merit, Unknown
from lpdesign.contracts.formula import FormulaContract
from lpdesign.contracts.surplus import Course, Policy, diffusing, followed, lattice, settings_on
from lpdesign.formulas.expression import LOSS, Expr, scalar, substitute
from lpdesign.problems.dynamic import DynamicModel


@dataclass(frozen=True, eq=False)
class FormulaPolicy:
    """A setting, and for a layer its limit, as formulas of `surplus`."""

    model: DynamicModel
    formulas: Sequence[Expr]
    values: Mapping[str, float]

    @cached_property
    def parts(self) -> list[FormulaContract]:
        return [
            FormulaContract(substitute(each, {scalar("surplus"): LOSS}), self.model.loss, self.values)
            for each in self.formulas
        ]

    @property
    def breakpoints(self) -> list[float]:
        return [float(point) for part in self.parts for point in part.breakpoints[:50]]

    def __call__(self, surplus: Array) -> Array:
        return np.column_stack([*(part(surplus) for part in self.parts), np.zeros(len(surplus))][:2])


def course_under(model: DynamicModel, policy: Policy, edges: Array) -> Course:
    return (diffusing if model.is_diffusion else followed)(model.business, edges, settings_on(policy, edges))


def rough_ruin(model: DynamicModel, policy: Policy, points: Sequence[float] = ()) -> Array:
    """The chances of ruin at the model's surpluses, from two coarse lattices: enough to choose between policies."""
    fixed = [*model.surplus, *points]
    top = 1.2 * max([*model.surplus, *model.business.band_edges]) + 12 * model.loss.scale
    coarse, fine = (
        course_under(model, policy, lattice(model.business, top, fixed, level, 60)).ruin(model.surplus)
        for level in (0, 1)
    )
    return np.minimum(fine * (fine / coarse) ** (1 / 3), 1.0)


def constant(setting: Array) -> Policy:
    return lambda surplus: np.tile(setting, (len(surplus), 1))


def best_fixed_setting(model: DynamicModel) -> Array:
    """The one setting in the main range with the least geometric mean of the reported chances of ruin."""
    business: Business = model.business
    ranges = [business.range, business.limits if business.control == "layer" else (0.0, 0.0)]
    usual = 1.0 if business.control == "quota_share" else model.loss.scale
    unknowns = [Unknown(f"part {k}", low, min(high, 1e4 * usual), usual=usual) for k, (low, high) in enumerate(ranges)]

    def setting(values: Mapping[str, float]) -> Array:
        return np.array(
            [
                high if values[each.name] >= 1e4 * usual else values[each.name]
                for each, (_, high) in zip(unknowns, ranges, strict=True)
            ]
        )

    return setting(
        Family(
            unknowns,
            lambda values: Merit(float(np.log(rough_ruin(model, constant(setting(values)))).mean())),
            finest=1e-4,
        ).best()
    )
