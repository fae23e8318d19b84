"""The audit of a claimed policy in a dynamic model, on the chance of ruin at each reported surplus."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import MET_WITHIN
from lpdesign.contracts.families import Family, Merit
from lpdesign.contracts.surplus import expected_spend, extrapolated, lattice
from lpdesign.errors import UndefinedError, located
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.dynamic import DynamicModel, DynamicResult
from lpdesign.problems.statement import deadline_after
from lpdesign.solvers.statement.problem import Watch
from lpdesign.studies.appraisal import Breach
from lpdesign.studies.claims import Claim
from lpdesign.studies.policies import FormulaPolicy, course_under, rough_ruin
from lpdesign.studies.verdicts import Audit, Evidence, decide, figures_of, optimum_of, side_by_side, with_hypotheses
from lpdesign.text import figure

_RAREST = 1e-12


def _named(model: DynamicModel, ruin: Array, settings: Array) -> dict[str, float]:
    found: dict[str, float] = {}
    for at, chance, setting in zip(model.surplus, ruin.tolist(), settings[:, 0].tolist(), strict=True):
        found |= {f"survival({at:g})": 1 - chance, f"ruin({at:g})": chance, f"control({at:g})": setting}
    return found


class _Followed:
    def __init__(self, model: DynamicModel, claim: Claim, values: Mapping[str, float]) -> None:
        self.model, self.values = model, dict(values)
        self.policy = FormulaPolicy(model, list(claim.formulas.values()), values)
        self.valuation = Valuation(model.loss, scalars=values)
        self.levels: list[Array] = []

    @cached_property
    def _excesses(self) -> tuple[Array, Array]:
        """Surpluses of every size, and how far outside its range the policy is at each."""
        business, probes = self.model.business, self.policy.parts[0].probes
        edges = np.outer(business.band_edges, [1 - 1e-9, 1 + 1e-9]).ravel()
        at = np.unique(np.concatenate([probes[probes < 1e9 * self.model.loss.scale], edges, self.model.surplus]))
        settings = self.policy(at)
        if np.isnan(settings[at > 0]).any():
            raise UndefinedError(
                f"control is undefined at a surplus of {figure(at[np.isnan(settings).any(axis=1)][-1])}."
            )
        ends = np.array(
            [[business.range_at(each), business.limits if business.control == "layer" else (0, 0)] for each in at]
        )
        with np.errstate(invalid="ignore"):
            return at, np.nan_to_num(
                np.fmax(ends[..., 0] - settings, settings - ends[..., 1]), nan=0.0, posinf=np.inf
            ).max(axis=1)

    @property
    def _breach(self) -> float:
        return float(self._excesses[1].max()) / (1.0 if self.model.control == "quota_share" else self.model.loss.scale)

    @property
    def merit(self) -> Merit:
        if self._breach > MET_WITHIN:
            return Merit(np.inf, [self._breach])
        return Merit(float(np.log(rough_ruin(self.model, self.policy, self.policy.breakpoints)).mean()), [0.0])

    def follow(self, top: float, count: int, cells: int) -> list[Breach]:
        """Value the policy on the optimiser's own lattices, so that their errors cancel. Gives what it breaks."""
        model, (at, excess) = self.model, self._excesses
        if self._breach > MET_WITHIN:
            first = int(np.argmax(excess > 0.5 * excess.max()))
            return [Breach(f"the range of the control at a surplus of {figure(at[first], 4)}", float(excess[first]))]
        points = [*model.surplus, *self.policy.breakpoints, *([model.spend[1]] if model.spend else [])]
        courses = [
            course_under(model, self.policy, lattice(model.business, top, points, level, cells))
            for level in range(count)
        ]
        self.levels, self.course = [course.ruin(model.surplus) for course in courses], courses[-1]
        if model.spend and np.isfinite(self.course.total):
            coarse, fine = (expected_spend(model.business, course, model.spend[1]) for course in courses[-2:])
            spent = fine + (fine - coarse) / 3 if np.isfinite(fine) else fine
            if spent > model.spend[0] * (1 + 1e-5):
                return [Breach(f"spend <= {model.spend[0]:g}", spent - model.spend[0])]
        return []

    @property
    def own_figures(self) -> dict[str, float]:
        return _named(self.model, extrapolated(self.levels)[0], self.policy(self.model.surplus)) if self.levels else {}


def audit_dynamic(model: DynamicModel, tolerance: float | None, time_limit: float | None) -> Audit:
    with model.naming_file():
        keys = ["control", "limit"] if model.control == "layer" else ["control"]
        claim = Claim(
            model, keys, tolerance, list(_named(model, model.surplus, np.zeros((len(model.surplus), 2)))), ("surplus",)
        )

        def claimed_policy() -> _Followed:
            with located("[claim]"):
                family = Family(
                    claim.unknowns,
                    lambda v: _Followed(model, claim, v).merit,
                    lambda v: claim.residuals(Valuation(model.loss, scalars=v).lookup),
                    1e-6,
                )
                found = _Followed(model, claim, family.best())
                _ = found._breach
            return found

        claimed, failed = with_hypotheses(claim, model, claimed_policy)
    points = claimed.policy.breakpoints if claimed else []
    optimum, remarks = optimum_of(
        lambda time_limit: model.solve_with(points, Watch(deadline_after(time_limit))), time_limit
    )
    breaches, evidence, numerical = [], Evidence(), {}
    if claimed:
        plan = optimum.plan if optimum else None
        top = float(plan.course.edges[-1]) if plan else 1.2 * float(model.surplus.max()) + 12 * model.loss.scale
        breaches = claimed.follow(top, len(plan.levels) if plan else 3, plan.cells if plan else 300)
    if optimum:
        numerical = _named(model, optimum.plan.ruin, optimum.plan.settings)
        evidence = _evidence(claimed, optimum) if claimed and claimed.levels else evidence
        remarks += ["All policies tie, so this claim is one optimum among many."] * optimum.plan.all_tie
    analytic = figures_of(claim, claimed)
    shown = {
        name: value
        for name, value in analytic.items()
        if not name.startswith(("survival(", "control(")) or name in {each.name for each in claim.printed}
    }
    figures = side_by_side(claim, shown, numerical)
    verdict, reason = decide(claim, failed, breaches, evidence, figures)
    stated: dict[str, Any] = {"objective": None, "unknowns": claimed.values if claimed else {}, "contract": claim.texts}
    if claimed and claimed.levels:
        stated["survival"] = model.rows(extrapolated(claimed.levels)[0], claimed.policy(model.surplus))
        stated["objective"] = stated["survival"][0]["ruin"]
    contracts = {"policy": claimed.policy} if claimed else {}
    return Audit(
        model, claim, verdict, reason, optimum, stated, contracts, evidence.gap, figures, breaches, failed, remarks
    )


def _evidence(claimed: _Followed, optimum: DynamicResult) -> Evidence:
    model, plan = optimum.model, optimum.plan
    judged = (plan.ruin > _RAREST) & (plan.ruin < 1)
    if model.spend:
        judged &= (model.surplus == model.spend[1]) | (model.spend[1] not in model.surplus)
    if not judged.any():
        return Evidence(no_bound="ruin is certain, or too rare to compute, at every reported surplus")
    # The ratio of the two chances is extrapolated, not each on its own.
    coarse, middle, fine = (
        np.log(own / best)[judged] for own, best in zip(claimed.levels[-3:], plan.levels[-3:], strict=True)
    )
    behind = np.expm1(fine + (fine - middle) / 3)
    step, before = np.abs(fine - middle), np.abs(middle - coarse)
    doubt = np.where(before >= 3 * step, step / 3, step + before) + plan.disagreement
    worst = int(np.argmax(behind - doubt))
    at = figure(model.surplus[judged][worst])
    better = f"The numerical policy has less chance of ruin, most clearly from a surplus of {at}."
    return Evidence(float(behind[worst] - doubt[worst]), float(np.max(behind + doubt)), 5e-8, better)
