"""The dynamic model: claims arrive as a Poisson process, and the insurer adjusts a control to its surplus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts.controls import CONTROLS, REINSURANCE, RETENTIONS, Business, Range, Stated
from lpdesign.contracts.extrapolation import UNKNOWN
from lpdesign.errors import InputError, located
from lpdesign.problems import figures
from lpdesign.problems.findings import Answer, Brief
from lpdesign.problems.keys import list_of, number_of, range_of, required, table_of, text_of
from lpdesign.problems.pages import dynamic as pages
from lpdesign.problems.statement import Progress, Statement, deadline_after
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.text import figure

if TYPE_CHECKING:
    from lpdesign.solvers.dynamic.policy import Policy

# An optimal result gives each chance of survival, and each chance of ruin, within these shares of itself.
_SURVIVAL_WITHIN = 1e-4
_RUIN_WITHIN = 1e-3
MOST_SURPLUSES = 500
# In mean claims: the surpluses reported unless others are asked for, and the largest that can be.
_USUAL_SURPLUSES = (0, 1, 2, 5, 10)
_LARGEST_SURPLUS = 1e9
# Rates of money that differ by less than this share of the mean claim are equal.
_SAME_RATE = 1e-12
# A chance of ruin below this has underflowed, and is reported as 0.
_UNDERFLOW = 1e-290


class SurplusRow(TypedDict):
    """At one surplus: the probability of survival, that of ruin, and the control."""

    surplus: float
    probability: float
    ruin: float
    control: Stated


class DynamicModel(Statement):
    """The policy that makes ruin least likely. The arguments are the keys of a model file.

    `control` is what can be reset as the surplus moves, and `surplus` lists those from which ruin is reported.

        lp.DynamicModel(
            lp.exponential(1), control="quota_share", insurer_loading=0.5, reinsurer_loading=0.7, surplus=[0, 2, 5]
        ).solve()
    """

    kind = "dynamic"
    numeric_keys = ("insurer_loading", "reinsurer_loading", "surplus")

    def __init__(
        self,
        loss: object = None,
        *,
        control: str | None = None,
        insurer_loading: object = None,
        reinsurer_loading: object = None,
        surplus: object = None,
        range: object = None,
        limit: object = None,
        bands: object = None,
        spend: Mapping[str, object] | None = None,
        approximation: str | None = None,
        define: Mapping[str, object] | None = None,
        claim: Mapping[str, object] | None = None,
        title: str | None = None,
        return_periods: object = None,
    ) -> None:
        keys = {
            "loss": loss,
            "control": control,
            "insurer_loading": insurer_loading,
            "reinsurer_loading": reinsurer_loading,
            "surplus": surplus.tolist() if hasattr(surplus, "tolist") else surplus,
            "range": range,
            "limit": limit,
            "bands": bands,
            "spend": spend,
            "approximation": approximation,
            "define": define,
            "claim": claim,
            "title": title,
            "return_periods": return_periods,
        }
        super().__init__(keys)
        required(self.keys, "control", "insurer_loading")
        self.control = text_of(control, "control", CONTROLS)
        self.is_diffusion = approximation is not None and bool(text_of(approximation, "approximation", ["diffusion"]))
        self._check_keys()
        own_loading, reinsurer_loading = self._loading("insurer_loading"), self._loading("reinsurer_loading")
        widest = [0, 1] if self.control == "quota_share" else [0, np.inf]
        values = self._range(widest if range is None else range, "range")
        limits = (0.0, np.inf) if limit is None else self._range(limit, "limit")
        self.spend = None if spend is None else self._spend(table_of(spend, ("at_most", "from_surplus"), "spend"))
        self.loss = self._read_loss()
        self._check_claims()
        own_ranges = self._bands(list_of(bands))
        self.business = Business(self.loss, self.control, own_loading, reinsurer_loading, values, limits, own_ranges)
        self.surplus = self._surpluses()
        for each in self.business.ranges:
            self._check_economics(each)

    def _loading(self, key: str) -> float:
        loading = number_of(self.keys.get(key, 0), key, self.scope)
        if not -1 < loading < np.inf:
            raise InputError("A loading must be a finite number above -1, such as 0.2 for 20%.")
        return loading

    def _check_claims(self) -> None:
        if self.loss.mean == 0:
            raise InputError(f"Claims from {self.loss} have no size, so ruin cannot occur.")
        if not np.isfinite(self.loss.mean):
            raise InputError(
                f"Claims from {self.loss} have an infinite mean, so no premium covers them and ruin is certain."
            )

    def _surpluses(self) -> Array:
        if "surplus" not in self.keys:
            return self.loss.mean * np.array(_USUAL_SURPLUSES)
        surplus = np.array([number_of(each, "surplus", self.scope) for each in list_of(self.keys["surplus"])])
        is_within_reach = (surplus >= 0) & (surplus < _LARGEST_SURPLUS * self.loss.mean)
        if not 0 < len(surplus) <= MOST_SURPLUSES or not is_within_reach.all():
            raise InputError(
                f"surplus takes 1 to {MOST_SURPLUSES} amounts, none negative and none beyond a billion mean claims."
            )
        return surplus

    def _check_keys(self) -> None:
        if self.control in REINSURANCE:
            required(self.keys, "reinsurer_loading")
        elif "range" not in self.keys:
            raise InputError(
                f"A {self.control} needs a range, such as range = [0, 10]: without one the insurer could stop insuring."
            )
        for key, is_allowed, reason in (
            ("reinsurer_loading", self.control in REINSURANCE, f"a {self.control} involves no reinsurer"),
            ("spend", self.control in REINSURANCE, f"a {self.control} involves no reinsurer"),
            ("spend", not self.is_diffusion, "the diffusion approximation takes no cap"),
            ("limit", self.control == "layer", "only a layer has one"),
        ):
            if key in self.keys and not is_allowed:
                raise InputError(f"Remove {key}: {reason}.")

    def _range(self, given: object, key: str) -> Range:
        low, high = range_of(given, key, self.scope, finite=self.control not in RETENTIONS)
        if self.control == "quota_share" and (low < 0 or high > 1):
            raise InputError(f"{key} must lie within [0, 1], as the share kept.")
        if low < 0:
            raise InputError(f"{key} must lie at or above 0.")
        return low, high

    def _bands(self, given: list[object]) -> tuple[tuple[Range, Range], ...]:
        """Each stretch of surplus that has a range of its own, with that range, in order."""
        found = []
        for position, band in enumerate(given, 1):
            with located(f"bands, item {position}"):
                keys = table_of(band, ("surplus", "range"), "a band")
                stretch = range_of(keys.get("surplus"), "surplus", self.scope, finite=False)
                found.append((stretch, self._range(keys.get("range"), "range")))
        found.sort()
        stretches = [stretch for stretch, _ in found]
        if any(end > start for (_, end), (start, _) in pairwise(stretches)):
            raise InputError("bands overlap. Give each surplus one range.")
        return tuple(found)

    def _spend(self, keys: dict[str, object]) -> tuple[float, float]:
        with located("spend"):
            if len(keys) < 2:
                raise InputError("Give both keys, as in { at_most = 5, from_surplus = 2 }.")
            at_most, start = (number_of(keys[key], key, self.scope) for key in ("at_most", "from_surplus"))
            if not (0 <= at_most < np.inf and 0 <= start < np.inf):
                raise InputError("at_most and from_surplus must be finite, and at least 0.")
        return at_most, start

    def _check_economics(self, values: Range) -> None:
        """Refuse a range in which ruin is impossible, or one that holds for ever and makes it certain."""
        business, rounding = self.business, _SAME_RATE * self.loss.mean
        (lowest, highest), (narrowest, widest) = values, business.limits
        kept = business.kept(np.array([[lowest, widest], [highest, narrowest]]))
        premium = business.premium(kept)
        if self.control not in REINSURANCE and kept[1] <= rounding:
            raise InputError(
                f"A {self.control} of {figure(highest)} leaves no claim to pay, and no premium. Lower the range."
            )
        can_cede_all = self.control in REINSURANCE and kept[0] == 0 and not self.spend
        if can_cede_all and premium[0] >= -rounding:
            raise InputError(
                f"Reinsurance is so cheap (reinsurer_loading {business.reinsurer_loading:g}, insurer_loading "
                f"{business.insurer_loading:g}) that ceding everything avoids ruin "
                "for free. Check the loadings, or narrow the range."
            )
        holds_for_ever = values == business.range_at(np.finfo(float).max.item())
        if holds_for_ever and np.all(premium <= kept * (1 + _SAME_RATE)):
            raise InputError(
                f"Ruin is certain: with an insurer_loading of {business.insurer_loading:g}, no setting in the range "
                "leaves a premium above the expected claims."
            )

    def rows(self, ruin: Array, settings: Array) -> list[SurplusRow]:
        """A row for each reported surplus."""
        return [
            {
                "surplus": at,
                "probability": 1 - chance,
                "ruin": chance * (chance > _UNDERFLOW),
                "control": self.business.stated(setting),
            }
            for at, chance, setting in zip(self.surplus.tolist(), ruin.tolist(), settings, strict=True)
        ]

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> "DynamicResult":
        """The best policy. After `time_limit` seconds no finer lattice is tried."""
        return self.solve_with((), Deadline(deadline_after(time_limit), progress or (lambda _: None)))

    def solve_with(self, points: Sequence[float], deadline: Deadline) -> "DynamicResult":
        """The best policy on lattices that have an edge at each of the `points`."""
        from lpdesign.solvers.dynamic.policy import RuinMethod
        from lpdesign.solvers.dynamic.spending import Cap

        cap = Cap(*self.spend) if self.spend else None
        method = RuinMethod(self.business, self.surplus, cap, deadline, points)
        with self.naming_file():
            return DynamicResult(self, method.diffusion() if self.is_diffusion else method.run())


@dataclass(frozen=True, eq=False, repr=False)
class DynamicResult(Answer):
    """`error` estimates the largest relative error in a chance of ruin or of survival."""

    model: DynamicModel
    plan: "Policy"

    @property
    def error(self) -> float:
        """The estimated relative error. From 1 on, some figure says nothing."""
        return float(self.plan.errors.max())

    @property
    def _is_accurate(self) -> bool:
        survival_error = float(np.max(self.plan.errors * self.plan.ruin))
        return survival_error <= _SURVIVAL_WITHIN and self.error <= _RUIN_WITHIN

    @property
    def status(self) -> str:
        """Optimal if the figures are accurate and an LP has checked the policy, and feasible otherwise."""
        return "optimal" if self._is_accurate and not self.plan.is_unchecked else "feasible"

    @property
    def survival(self) -> list[SurplusRow]:
        """For each reported surplus: the probability of survival, that of ruin, and the control."""
        return self.model.rows(self.plan.ruin, self.plan.settings)

    @property
    def switch_points(self) -> list[float]:
        """The surpluses at which the policy jumps, or meets or leaves an end of its range."""
        return list(self.plan.switch_points)

    @property
    def warnings(self) -> list[str]:
        """What must be known before the figures are relied on."""
        found = list(self.model.loss.reading.warnings if self.model.loss.reading else ())
        if self.plan.all_tie:
            found.append("All policies tie: every setting in the range gives the same chance of ruin, so any will do.")
        found += self.plan.warnings
        is_mostly_from_lattice = self.error >= 2 * self.plan.disagreement
        if not self._is_accurate and is_mostly_from_lattice:
            effect = f"may be off by {self.error:.1e}, relative" if self.error < UNKNOWN else "cannot be relied on"
            found.append(
                f"The lattice is too coarse for this model: the probabilities {effect}. "
                "Report smaller surpluses, or use the diffusion approximation."
            )
        if self.model.spend:
            found.append(f"Under a cap the policy is the best only from a surplus of {figure(self.model.spend[1])}.")
        return found

    def policy(self, surplus: Numbers) -> Numbers:
        """The setting at each surplus on the finest lattice; for a layer, rows of attachment and limit."""
        settings = self.plan.course.settings_at(surplus, self.model.control in RETENTIONS)
        return settings if self.model.control == "layer" else settings[..., 0]

    @property
    def _constraints(self) -> list[dict[str, str | float]]:
        if not self.model.spend:
            return []
        cap, spend = self.model.spend[0], self.plan.spend
        return [{"text": f"spend <= {cap:g}", "slack": cap - spend["expected"], "shadow_price": spend["shadow_price"]}]

    def page(self) -> Document:
        return pages.page(self)

    def brief(self) -> Brief:
        return pages.brief(self)

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` gives it."""
        return strict(
            {
                "kind": self.model.kind,
                "title": self.model.title,
                "status": self.status,
                "control": self.model.control,
                "survival": self.survival,
                "switch_points": self.switch_points,
                "error": self.error,
                "all_tie": self.plan.all_tie,
                "method": self.plan.method,
                "constraints": self._constraints,
                "loss": figures.loss_figures(self.model.loss),
                "warnings": self.warnings,
            }
        )
