"""The dynamic model: claims arrive as a Poisson process, and the insurer adjusts a control to its surplus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import CONTROLS, REINSURANCE, RETENTIONS, Business, Range
from lpdesign.errors import InputError, located
from lpdesign.problems import figures
from lpdesign.problems.keys import list_of, number_of, range_of, required, table_of, text_of
from lpdesign.problems.statement import Progress, Statement, deadline_after
from lpdesign.shown import Shown, strict
from lpdesign.solvers.statement.problem import Watch
from lpdesign.text import figure

ACCURATE_WITHIN = 1e-4
MOST_SURPLUSES = 500


class DynamicModel(Statement):
    """The policy that makes ruin least likely. The arguments are the keys of a model file."""

    kind = "dynamic"
    numeric_keys = ("insurer_loading", "reinsurer_loading", "surplus")

    def __init__(
        self,
        loss: Any = None,
        *,
        control: str | None = None,
        insurer_loading: Any = None,
        reinsurer_loading: Any = None,
        surplus: Any = None,
        range: Any = None,
        limit: Any = None,
        bands: Any = None,
        spend: Mapping[str, Any] | None = None,
        approximation: str | None = None,
        define: Mapping[str, Any] | None = None,
        claim: Mapping[str, Any] | None = None,
        title: str | None = None,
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
        }
        super().__init__(keys)
        required(self.keys, "control", "insurer_loading")
        self.control = text_of(control, "control", CONTROLS)
        self.is_diffusion = approximation is not None and bool(text_of(approximation, "approximation", ["diffusion"]))
        self._check_keys()
        loadings = [number_of(self.keys.get(key, 0), key, self.scope) for key in self.numeric_keys[:2]]
        if not np.isfinite(loadings).all() or min(loadings) <= -1:
            raise InputError("A loading must be a finite number above -1, such as 0.2 for 20%.")
        whole = self._range([0, 1 if self.control == "quota_share" else np.inf] if range is None else range, "range")
        limits = (0.0, np.inf) if limit is None else self._range(limit, "limit")
        self.spend = None if spend is None else self._spend(table_of(spend, ("at_most", "from_surplus"), "spend"))
        self.loss = self._read_loss()
        if not 0 < self.loss.mean < np.inf:
            reason = (
                "an infinite mean, so no premium covers them and ruin is certain"
                if self.loss.mean
                else "no size, so ruin cannot occur"
            )
            raise InputError(f"Claims from {self.loss} have {reason}.")
        self.business = Business(
            self.loss, self.control, loadings[0], loadings[1], whole, limits, self._bands(list_of(bands))
        )
        given = (
            [self.loss.mean * each for each in (0, 1, 2, 5, 10)] if surplus is None else list_of(self.keys["surplus"])
        )
        self.surplus = np.array([number_of(each, "surplus", self.scope) for each in given])
        if not 0 < len(given) <= MOST_SURPLUSES or not np.all(
            (self.surplus >= 0) & (self.surplus < 1e9 * self.loss.mean)
        ):
            raise InputError(
                f"surplus takes 1 to {MOST_SURPLUSES} amounts, none negative and none beyond a billion mean claims."
            )
        self._check_economics()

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

    def _range(self, given: Any, key: str) -> Range:
        low, high = range_of(given, key, self.scope, finite=self.control not in RETENTIONS)
        if low < 0 or (self.control == "quota_share" and high > 1):
            raise InputError(
                f"{key} must lie "
                f"{'within [0, 1], as the share kept' if self.control == 'quota_share' else 'at or above 0'}."
            )
        return low, high

    def _bands(self, given: list[Any]) -> tuple[tuple[Range, Range], ...]:
        found = []
        for position, band in enumerate(given, 1):
            with located(f"bands, item {position}"):
                keys = table_of(band, ("surplus", "range"), "a band")
                found.append(
                    (
                        range_of(keys.get("surplus"), "surplus", self.scope, finite=False),
                        self._range(keys.get("range"), "range"),
                    )
                )
        found.sort()
        if any(before[0][1] > after[0][0] for before, after in pairwise(found)):
            raise InputError("bands overlap. Give each surplus one range.")
        return tuple(found)

    def _spend(self, keys: dict[str, Any]) -> tuple[float, float]:
        with located("spend"):
            if len(keys) < 2:
                raise InputError("Give both keys, as in { at_most = 5, from_surplus = 2 }.")
            at_most, start = (number_of(keys[key], key, self.scope) for key in ("at_most", "from_surplus"))
            if not (0 <= at_most < np.inf and 0 <= start < np.inf):
                raise InputError("at_most and from_surplus must be finite, and at least 0.")
        return at_most, start

    def _check_economics(self) -> None:
        business = self.business
        for own in {business.range, *(each for _, each in business.bands)}:
            kept = business.excess(np.array([[own[0], business.limits[1]], [own[1], business.limits[0]]]), np.zeros(1))[
                :, 0
            ]
            if self.control not in REINSURANCE and kept[1] <= 1e-12 * self.loss.mean:
                raise InputError(
                    f"A {self.control} of {figure(own[1])} leaves no claim to pay, and no premium. Lower the range."
                )
            if (
                kept[0] == 0
                and business.premium(kept)[0] >= -1e-12 * self.loss.mean
                and self.control in REINSURANCE
                and not self.spend
            ):
                raise InputError(
                    f"Reinsurance is so cheap (reinsurer_loading {business.reinsurer_loading:g}, insurer_loading "
                    f"{business.insurer_loading:g}) that ceding everything avoids ruin "
                    f"for free. Check the loadings, or narrow the range."
                )
            if own == business.range_at(1e300) and np.all(business.premium(kept) <= kept * (1 + 1e-12)):
                raise InputError(
                    f"Ruin is certain: with an insurer_loading of "
                    f"{business.insurer_loading:g}, no setting in the range "
                    "leaves a premium above the expected claims."
                )

    def rows(self, ruin: Array, settings: Array) -> list[dict[str, Any]]:
        """A row for each reported surplus."""
        return [
            {
                "surplus": at,
                "probability": 1 - chance,
                "ruin": chance * (chance > 1e-290),
                "control": self.business.stated(setting),
            }
            for at, chance, setting in zip(self.surplus.tolist(), ruin.tolist(), settings, strict=True)
        ]

    def method(self, watch: Watch, points: Sequence[float] = ()) -> Any:
        from lpdesign.solvers.dynamic.policy import RuinMethod
        from lpdesign.solvers.dynamic.spending import Cap

        return RuinMethod(self.business, self.surplus, self.spend and Cap(*self.spend), watch, points)

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> "DynamicResult":
        """The best policy. After `time_limit` seconds no finer lattice is tried."""
        return self.solve_with((), Watch(deadline_after(time_limit), progress or (lambda _: None)))

    def solve_with(self, points: Sequence[float], watch: Watch) -> "DynamicResult":
        with self.naming_file():
            method = self.method(watch, points)
            return DynamicResult(self, method.diffusion() if self.is_diffusion else method.run())


@dataclass(frozen=True, eq=False, repr=False)
class DynamicResult(Shown):
    """`error` estimates the largest relative error in a chance of ruin or of survival."""

    model: DynamicModel
    plan: Any

    @property
    def error(self) -> float:
        return float(self.plan.errors.max())

    @property
    def _is_accurate(self) -> bool:
        survival_error = float(np.max(self.plan.errors * self.plan.ruin))
        return survival_error <= ACCURATE_WITHIN and self.error <= 10 * ACCURATE_WITHIN

    @property
    def status(self) -> str:
        return "optimal" if self._is_accurate and not self.plan.is_unchecked else "feasible"

    @property
    def survival(self) -> list[dict[str, Any]]:
        return self.model.rows(self.plan.ruin, self.plan.settings)

    @property
    def switch_points(self) -> list[float]:
        return list(self.plan.switch_points)

    @property
    def warnings(self) -> list[str]:
        found = list(self.model.loss.reading.warnings if self.model.loss.reading else ())
        if self.plan.all_tie:
            found.append("All policies tie: every setting in the range gives the same chance of ruin, so any will do.")
        found += self.plan.warnings
        is_mostly_from_lattice = self.error >= 2 * self.plan.disagreement
        if not self._is_accurate and is_mostly_from_lattice:
            found.append(
                f"The lattice is too coarse for this model: the probabilities may be off by {self.error:.1e}, "
                f"relative. Report smaller surpluses, or use the diffusion approximation."
            )
        if self.model.spend:
            found.append(f"Under a cap the policy is the best only from a surplus of {figure(self.model.spend[1])}.")
        return found

    def policy(self, surplus: Any) -> Any:
        """The setting at each surplus on the finest lattice; for a layer, rows of attachment and limit."""
        settings = self.plan.course.settings_at(surplus, self.model.control in RETENTIONS)
        return settings if self.model.control == "layer" else settings[..., 0]

    def to_dict(self) -> dict[str, Any]:
        model, spend = self.model, self.plan.spend
        caps = (
            [
                {
                    "text": f"spend <= {model.spend[0]:g}",
                    "slack": model.spend[0] - spend["expected"],
                    "shadow_price": spend["shadow_price"],
                }
            ]
            if model.spend
            else []
        )
        return strict(
            {"kind": model.kind, "title": model.title, "status": self.status, "control": model.control}
            | {
                "survival": self.survival,
                "switch_points": self.switch_points,
                "error": self.error,
                "all_tie": self.plan.all_tie,
            }
            | {
                "method": self.plan.method,
                "constraints": caps,
                "loss": figures.loss_figures(model.loss),
                "warnings": self.warnings,
            }
        )
