"""What an insurer can adjust as its surplus moves, and the claims and premium that each setting leaves it.

A setting is a pair: the share, retention or amount, and for a layer its limit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.losses.loss import Loss
from lpdesign.losses.stop_loss import StopLoss
from lpdesign.text import money, percent

RETENTIONS = ("excess_of_loss", "layer")
REINSURANCE = ("quota_share", *RETENTIONS)
CONTROLS = (*REINSURANCE, "franchise", "deductible")
Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Business:
    """Claims at rate 1 under one kind of control. `bands` give the control other ranges on stretches of surplus."""

    loss: Loss
    control: str
    insurer_loading: float
    reinsurer_loading: float
    range: Range
    limits: Range = (0.0, np.inf)
    bands: tuple[tuple[Range, Range], ...] = ()

    @cached_property
    def _stop_loss(self) -> StopLoss:
        return StopLoss(self.loss)

    def range_at(self, surplus: float) -> Range:
        return next((own for (low, high), own in self.bands if low <= surplus < high), self.range)

    @property
    def band_edges(self) -> list[float]:
        return sorted({edge for ends, _ in self.bands for edge in ends if 0 < edge < np.inf})

    @property
    def no_control(self) -> Array:
        return np.array([{"quota_share": 1.0, "excess_of_loss": np.inf}.get(self.control, 0.0), 0.0])

    def excess(self, settings: Array, u: Array) -> Array:
        """The mean of the insurer's payment above each u, with a row for each setting."""
        value, limit, tail = settings[..., :1], settings[..., 1:], self._stop_loss
        match self.control:
            case "quota_share":
                return value * tail(u / np.maximum(value, 1e-200))
            case "excess_of_loss":
                return np.maximum(tail(u) - tail(value), 0.0)
            case "layer":
                return np.maximum(tail(u) - tail(value), 0.0) + tail(np.maximum(u, value) + limit)
            case "franchise":
                return tail(np.maximum(u, value)) + np.maximum(value - u, 0.0) * self.loss.survival(value)
        return tail(u + value)

    def exceeding(self, settings: Array, u: float, reach: float = 0.0) -> Array:
        """The chance that the insurer's payment is above u. Where claims have atoms, it is the mean within `reach`."""
        value, limit = settings[..., 0], settings[..., 1]
        match self.control:
            case "quota_share":
                claim = u / np.maximum(value, 1e-200)
            case "excess_of_loss" | "layer":
                claim = np.where(u < value * (1 - 1e-12), u, u + (limit if self.control == "layer" else np.inf))
            case "franchise":
                claim = np.maximum(u, value)
            case _:
                claim = u + value
        chance = self.loss.survival(np.minimum(claim, 1e300))
        if reach == 0 or not self.loss.values.any():
            return chance
        reaches = reach / np.maximum(value, 1e-200) if self.control == "quota_share" else np.full(len(value), reach)
        with np.errstate(invalid="ignore"):
            smooth = (self._stop_loss(claim - reaches) - self._stop_loss(claim + reaches)) / (2 * reaches)
        return np.where(np.isfinite(smooth) & ((self.control != "franchise") | (u - reach >= value)), smooth, chance)

    def spending(self, kept: Array) -> Array:
        """The rate of reinsurance premium, when so much of the mean claim is kept."""
        ceded = float(self._stop_loss(np.zeros(1))[0]) - kept
        return (
            (1 + self.reinsurer_loading)
            * np.where(ceded > 1e-13 * self.loss.mean, ceded, 0.0)
            * (self.control in REINSURANCE)
        )

    def premium(self, kept: Array) -> Array:
        """The rate of premium, net of reinsurance."""
        insured = float(self._stop_loss(np.zeros(1))[0]) if self.control in REINSURANCE else kept
        return (1 + self.insurer_loading) * insured - self.spending(kept)

    def payment(self, setting: Array) -> Contract:
        """The insurer's payment on a claim."""
        value, limit = map(float, setting)
        if self.control == "quota_share" or np.isinf(value):
            return Contract.line(min(value, 1.0))
        if self.control in ("franchise", "deductible"):
            return Contract.of_lines([0, value], [0, -value * (self.control == "deductible")], [0, 1])
        count = 3 if self.control == "layer" and np.isfinite(limit) else 2
        return Contract.of_slopes([0, value, value + limit][:count], [1, 0, 1][:count])

    def stated(self, setting: Array) -> Any:
        """A setting as results give it: a number, a layer's terms, or None for no cover."""
        value, limit = map(float, setting)
        if self.control != "layer":
            return value if np.isfinite(value) else None
        return {"attachment": value, "limit": limit} if limit > 0 and np.isfinite(value) else None

    def in_words(self, stated: Any) -> str:
        if stated is None or (self.control == "quota_share" and stated == 1):
            return "no reinsurance"
        if self.control == "layer":
            return " xs ".join(money(float(f"{stated[key]:.4g}")) for key in ("limit", "attachment"))
        amount = money(float(f"{stated:.4g}"))
        phrases = {"quota_share": f"keep {percent(stated, 4)}", "excess_of_loss": f"retention {amount}"}
        return phrases.get(self.control, f"{self.control} {amount}" if stated else f"no {self.control}")
