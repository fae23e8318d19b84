"""The audit of a claimed policy in a dynamic model, on the chance of ruin at each reported surplus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import is_as_large
from lpdesign.contracts.extrapolation import RAREST_RUIN, UNKNOWN, extrapolated, limit_of
from lpdesign.contracts.families import Merit, Values
from lpdesign.contracts.surplus import (
    CELLS,
    SAME_SURPLUS,
    Course,
    expected_spend,
    lattice,
    middles_of,
    usual_top,
)
from lpdesign.errors import UndefinedError
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.dynamic import DynamicModel, DynamicResult
from lpdesign.problems.policies import FormulaPolicy, course_under, rough_log_ruin
from lpdesign.problems.statement import deadline_after
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.dynamic.policy import Policy
from lpdesign.studies.appraisal import Breach
from lpdesign.studies.claims import Claim
from lpdesign.studies.defence import Challenger, Defence, Members
from lpdesign.studies.matching import Match, least_misfit
from lpdesign.studies.verdicts import Audit, Evidence, decide, figures_of, optimum_of, side_by_side, with_hypotheses
from lpdesign.text import figure
from lpdesign.tolerances import MET_WITHIN

# Marching takes slopes within about this share as tied, so no smaller difference in ruin is evidence.
_MARCHING_ERROR = 5e-8
# Expected spending is known to about this share.
_SPEND_WITHIN = 1e-5
# The relative precision to which a claim's unknowns are chosen.
_FINEST_UNKNOWN = 1e-6
# A policy's range is checked up to a surplus of so many usual claims, the most that a model can report.
_LARGEST_SURPLUS = 1e9


def _named(model: DynamicModel, ruin: Array, settings: Array) -> dict[str, float]:
    """The figures that a source may print, by name."""
    found: dict[str, float] = {}
    for at, chance, setting in zip(model.surplus, ruin.tolist(), settings[:, 0].tolist(), strict=True):
        found |= {f"survival({at:g})": 1 - chance, f"ruin({at:g})": chance, f"control({at:g})": setting}
    return found


class _Claimed:
    """The claimed policy for one choice of its unknowns. `excess` is how far it is out of range at each `probe`."""

    def __init__(self, model: DynamicModel, claim: Claim, values: Mapping[str, float]) -> None:
        self.model = model
        self.policy = FormulaPolicy(model, list(claim.formulas.values()), values)
        self.valuation = Valuation(model.loss, scalars=values)
        self.probes = self._surpluses_of_every_size()
        self.excess = self._excess_at(self.probes)

    def _surpluses_of_every_size(self) -> Array:
        model, probes = self.model, self.policy.parts[0].probes
        beside_bands = np.outer(model.business.band_edges, [1 - SAME_SURPLUS, 1 + SAME_SURPLUS]).ravel()
        within_reach = probes[probes < _LARGEST_SURPLUS * model.loss.scale]
        return np.unique(np.concatenate([within_reach, beside_bands, model.surplus]))

    def _excess_at(self, surplus: Array) -> Array:
        business, settings = self.model.business, self.policy(surplus)
        undefined = surplus[np.isnan(settings).any(axis=1) & (surplus > 0)]
        if len(undefined):
            raise UndefinedError(f"control is undefined at a surplus of {figure(undefined[-1])}.")
        lowest, highest = np.stack([business.extremes(business.range_at(each)) for each in surplus], axis=1)
        with np.errstate(invalid="ignore"):  # an infinite setting may be the end of its range
            outside = np.fmax(lowest - settings, settings - highest)
        return np.fmax(outside, 0.0).max(axis=1)

    @property
    def _relative_excess(self) -> float:
        return float(self.excess.max()) / self.model.business.usual_value

    @property
    def merit(self) -> Merit:
        if self._relative_excess > MET_WITHIN:
            return Merit(np.inf, [self._relative_excess])
        return Merit(rough_log_ruin(self.model, self.policy, self.policy.breakpoints), [0.0])

    @property
    def range_breaches(self) -> list[Breach]:
        if self._relative_excess <= MET_WITHIN:
            return []
        is_shown = is_as_large(self.excess, self.excess.max())
        keeps_growing = not is_shown[:-1].any()
        if keeps_growing:
            is_shown = self.excess > MET_WITHIN * self.model.business.usual_value
        # A surplus that is reported tells a reader more than a tiny one.
        is_reported = is_shown & np.isin(self.probes, self.model.surplus)
        shown = int(np.argmax(is_reported if is_reported.any() else is_shown))
        text = f"the range of the control at a surplus of {figure(self.probes[shown], 4)}"
        return [Breach(text, float(self.excess[shown]), keeps_growing=keeps_growing)]


@dataclass(frozen=True, eq=False)
class _Followed:
    """A claimed policy with its course on each lattice. One that leaves its range has none."""

    claimed: _Claimed
    courses: Sequence[Course]

    @classmethod
    def beside(cls, claimed: _Claimed, plan: Policy | None) -> "_Followed":
        """The claim is valued on the optimiser's own lattices, so that their errors cancel."""
        model, policy = claimed.model, claimed.policy
        if claimed.range_breaches:
            return cls(claimed, [])
        points = [*model.surplus, *policy.breakpoints]
        if model.spend:
            points.append(model.spend[1])
        if plan is None:
            top, count, cells = usual_top(model.business, model.surplus), 3, CELLS
        else:
            top, count, cells = float(plan.course.edges[-1]), len(plan.levels), plan.cells
        lattices = [lattice(model.business, top, points, level, cells) for level in range(count)]
        return cls(claimed, [course_under(model, policy, edges) for edges in lattices])

    @cached_property
    def levels(self) -> list[Array]:
        return [course.ruin(self.claimed.model.surplus) for course in self.courses]

    @property
    def values(self) -> dict[str, float]:
        return dict(self.claimed.policy.values)

    @property
    def valuation(self) -> Valuation:
        return self.claimed.valuation

    @property
    def _ruin_and_settings(self) -> tuple[Array, Array]:
        surplus = self.claimed.model.surplus
        return extrapolated(self.courses, surplus)[0], self.claimed.policy(surplus)

    @property
    def own_figures(self) -> dict[str, float]:
        return _named(self.claimed.model, *self._ruin_and_settings) if self.courses else {}

    @property
    def stated(self) -> dict[str, Any]:
        if not self.courses:
            return {"unknowns": self.values}
        rows = self.claimed.model.rows(*self._ruin_and_settings)
        return {"objective": rows[0]["ruin"], "unknowns": self.values, "survival": rows}

    @cached_property
    def _spent(self) -> float:
        """The expected spending, where it is capped and ruin is not certain."""
        model = self.claimed.model
        if not model.spend or not np.isfinite(self.courses[-1].total):
            return 0.0
        coarse, fine = (expected_spend(model.business, course, model.spend[1]) for course in self.courses[-2:])
        return float(limit_of(coarse, fine) if np.isfinite(fine) else fine)

    @property
    def breaches(self) -> list[Breach]:
        if not self.courses:
            return self.claimed.range_breaches
        cap = self.claimed.model.spend[0] if self.claimed.model.spend else np.inf
        return [Breach(f"spend <= {cap:g}", self._spent - cap)] if self._spent > cap * (1 + _SPEND_WITHIN) else []

    def merit(self, plan: Policy | None) -> Merit:
        """Its cost is the greatest ratio of its chance of ruin to the plan's, which is what the verdict goes by."""
        model = self.claimed.model
        if not self.courses:
            return self.claimed.merit
        cap = model.spend[0] if model.spend else np.inf
        excess = self._spent / cap - 1 if cap else self._spent
        shortfall = float(_shortfalls(model, self.levels, plan)[0].max()) if plan else 0.0
        return Merit(1 + shortfall, [min(excess, 1.0)])


def audit_dynamic(model: DynamicModel, tolerance: float | None, time_limit: float | None) -> Audit:
    """Set the claimed policy beside the numerical optimum, and give the verdict."""
    with model.naming_file():
        keys = ["control", "limit"] if model.control == "layer" else ["control"]
        names = list(_named(model, model.surplus, np.zeros((len(model.surplus), 2))))
        claim = Claim(model, keys, tolerance, names, ("surplus",))
    policy = partial(_Claimed, model, claim)
    members = Members(
        claim,
        lambda values: policy(values).merit,
        lambda values: Valuation(model.loss, scalars=values),
        _FINEST_UNKNOWN,
    )
    # The optimiser's lattices hold the claim's breakpoints, so the scan comes first.
    claimed, all_lose, failed = with_hypotheses(claim, model, lambda: Defence(members.best()), policy)

    def solve(time_limit: float | None) -> DynamicResult:
        points = claimed.policy.breakpoints if claimed else []
        return model.solve_with(points, Deadline(deadline_after(time_limit)))

    optimum, remarks = optimum_of(solve, time_limit)
    if claimed and claim.unknowns:
        scanned = dict(claimed.policy.values)
        defend = partial(_defence, model, members, scanned, optimum.plan if optimum else None)
        claimed, all_lose, failed = with_hypotheses(claim, model, defend, policy)
        if claimed and claimed.policy.values != scanned:
            optimum, remarks = optimum_of(solve, time_limit)
    plan, numerical = None, {}
    if optimum:
        plan = optimum.plan
        numerical = _named(model, plan.ruin, plan.settings)
        remarks += plan.warnings
        if plan.all_tie:
            remarks.append("All policies tie, so this claim is one optimum among many.")

    stated: dict[str, Any] = {"objective": None, "unknowns": {}, "contract": claim.texts}
    contracts, breaches, evidence = {}, [], Evidence()
    followed = _Followed.beside(claimed, plan) if claimed else None
    if followed:
        stated |= followed.stated
        contracts = {"policy": claimed.policy}
        breaches = followed.breaches
        if plan and followed.courses:
            evidence = _evidence(model, followed.levels, plan)

    figures = side_by_side(claim, _worth_showing(claim, figures_of(claim, followed)), numerical)
    verdict, reason = decide(claim, failed, breaches, evidence, figures, all_lose)
    return Audit(
        model=model,
        claim=claim,
        verdict=verdict,
        reason=reason,
        optimum=optimum,
        claimed=stated,
        contracts=contracts,
        gap=evidence.gap,
        figures=figures,
        breaches=breaches,
        failed_hypotheses=failed,
        remarks=remarks,
        shortfall=evidence.behind_best,
    )


def _defence(model: DynamicModel, members: Members, scanned: Values, plan: Policy | None) -> Defence:
    """The claimed policy that stands up best to the plan, on the plan's own lattices."""
    claim, rival = members.claim, None
    if plan and _judged(model, plan).any():
        rival = Challenger(1.0, 1.0, _MARCHING_ERROR + plan.disagreement, partial(_nearest, model, claim, plan))

    def merit(values: Values) -> Merit:
        return _Followed.beside(_Claimed(model, claim, values), plan).merit(plan if rival else None)

    return replace(members, merit=merit).defence(rival, scanned)


def _nearest(model: DynamicModel, claim: Claim, plan: Policy, start: Values) -> Match:
    """The values at which the claimed settings are nearest to the plan's."""
    surplus = middles_of(plan.course.edges)

    def squeezed(settings: Array) -> Array:
        # The arctangent gives an infinite setting a finite distance from the others.
        return np.arctan(settings[:, : len(claim.formulas)] / model.business.usual_value).ravel()

    def claimed(values: Values) -> Array:
        return squeezed(FormulaPolicy(model, list(claim.formulas.values()), values)(surplus))

    terms = [*plan.switch_points, *plan.course.settings[[0, -1]].ravel().tolist()]
    return least_misfit(claim.unknowns, claimed, squeezed(plan.course.settings[:-1]), start, terms)


def _worth_showing(claim: Claim, figures: Mapping[str, float | None]) -> dict[str, float | None]:
    """Survival and the control are shown only where the source prints them."""
    printed = {each.name for each in claim.printed}
    return {
        name: value
        for name, value in figures.items()
        if name in printed or not name.startswith(("survival(", "control("))
    }


def _why_no_bound(plan: Policy) -> str | None:
    if plan.check and not plan.check.was_run:
        return f"the {plan.check.name}, which checks the numerical optimum, could not be solved"
    if plan.errors.max() >= UNKNOWN:
        return "the lattice is too coarse to give the chance of ruin at every reported surplus"
    return None


def _judged(model: DynamicModel, plan: Policy) -> Array:
    """Which of the reported surpluses can tell one policy from another."""
    judged = (plan.errors < UNKNOWN) & (plan.ruin > RAREST_RUIN) & (plan.ruin < 1)
    if model.spend and model.spend[1] in model.surplus:
        # Under a cap the optimum is the best only from the surplus that the cap names.
        judged &= model.surplus == model.spend[1]
    return judged


def _shortfalls(model: DynamicModel, levels: Sequence[Array], plan: Policy) -> tuple[Array, Array]:
    """How much likelier ruin is than under the plan at each surplus that is judged, and the doubt in that."""
    # The ratio of the two chances is extrapolated, not each on its own.
    coarse, middle, fine = np.log(np.array(levels[-3:]) / plan.levels[-3:])[:, _judged(model, plan)]
    step, step_before = np.abs(fine - middle), np.abs(middle - coarse)
    is_second_order = step_before >= 3 * step
    return np.expm1(limit_of(middle, fine)), np.where(is_second_order, step / 3, step + step_before) + plan.disagreement


def _evidence(model: DynamicModel, levels: Sequence[Array], plan: Policy) -> Evidence:
    """How much likelier ruin is under the claim, whose chances on each lattice are `levels`: at least and at most."""
    judged, no_bound = _judged(model, plan), _why_no_bound(plan)
    if not judged.any():
        return Evidence(no_bound=no_bound or "ruin is certain, or too rare to compute, at every reported surplus")

    behind, doubt = _shortfalls(model, levels, plan)
    at_least = behind - doubt
    clearest = figure(model.surplus[judged][at_least.argmax()])
    better = f"The numerical policy has less chance of ruin, most clearly from a surplus of {clearest}."
    if no_bound:
        # A better policy still beats the claim, but nothing bounds how good a policy can be.
        return Evidence(float(at_least.max()), np.inf, _MARCHING_ERROR, better, no_bound)
    return Evidence(float(at_least.max()), float(np.max(behind + doubt)), _MARCHING_ERROR, better)
