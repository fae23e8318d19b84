"""What an insurer can adjust as its surplus moves, and the claims and premium that each setting leaves it.

A setting is a pair: a value (the share, retention or amount) and a limit, which only a layer uses. Below, X is a
claim, Z the insurer's payment on it, and `tail` the stop-loss transform u -> E(X - u)+.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.losses.loss import Loss
from lpdesign.losses.stop_loss import StopLoss
from lpdesign.text import money, percent

Range = tuple[float, float]

# Stands for a share of zero in a divisor.
_LEAST_SHARE = 1e-200
# Stands for an infinite claim, at which not every law can be evaluated.
_LARGEST_CLAIM = 1e300
# A retention this near the surplus, relatively, is the surplus itself, and no claim can then bring ruin.
_SAME_AMOUNT = 1e-12
# A cession below this share of the mean claim is rounding, and costs nothing.
_NOTHING_CEDED = 1e-13
_DIGITS_SHOWN = 4


def _amount(value: float) -> str:
    return money(float(f"{value:.{_DIGITS_SHOWN}g}"))


# A setting as results give it: a number, a layer's attachment and limit, or None for no cover.
Stated = float | dict[str, float] | None


class Control(ABC):
    """One way to turn a claim X into the insurer's payment Z."""

    idle_value = 0.0  # under which Z = X

    @abstractmethod
    def excess(self, loss: Loss, tail: StopLoss, value: Array, limit: Array, u: Array) -> Array:
        """E(Z - u)+."""

    @abstractmethod
    def threshold(self, value: Array, limit: Array, u: float) -> Array:
        """The claim beyond which Z is above u."""

    def threshold_reach(self, value: Array, u: float, reach: float) -> Array:
        """How far the threshold moves to either side as u moves by `reach`."""
        return np.full(len(value), reach)

    @abstractmethod
    def payment(self, value: float, limit: float) -> Contract:
        """Z as a function of X, for a finite value."""

    def stated(self, value: float, limit: float) -> Stated:
        """A finite setting as results give it."""
        return value

    @abstractmethod
    def in_words(self, stated: Any) -> str:
        """The same as a phrase."""


class QuotaShare(Control):
    """Z = value * X."""

    idle_value = 1.0

    def excess(self, loss: Loss, tail: StopLoss, value: Array, limit: Array, u: Array) -> Array:
        return value * tail(u / np.maximum(value, _LEAST_SHARE))

    def threshold(self, value: Array, limit: Array, u: float) -> Array:
        return u / np.maximum(value, _LEAST_SHARE)

    def threshold_reach(self, value: Array, u: float, reach: float) -> Array:
        return reach / np.maximum(value, _LEAST_SHARE)

    def payment(self, value: float, limit: float) -> Contract:
        return Contract.line(min(value, 1.0))

    def in_words(self, stated: Any) -> str:
        return "no reinsurance" if stated == 1 else f"keep {percent(stated, _DIGITS_SHOWN)}"


class ExcessOfLoss(Control):
    """Z = min(X, value)."""

    idle_value = np.inf

    def excess(self, loss: Loss, tail: StopLoss, value: Array, limit: Array, u: Array) -> Array:
        return np.maximum(tail(u) - tail(value), 0.0)

    def threshold(self, value: Array, limit: Array, u: float) -> Array:
        return np.where(u < value * (1 - _SAME_AMOUNT), u, np.inf)

    def payment(self, value: float, limit: float) -> Contract:
        return Contract.of_slopes([0, value], [1, 0])

    def in_words(self, stated: Any) -> str:
        return f"retention {_amount(stated)}"


class LayerControl(Control):
    """Z = min(X, value) + (X - value - limit)+."""

    def excess(self, loss: Loss, tail: StopLoss, value: Array, limit: Array, u: Array) -> Array:
        return np.maximum(tail(u) - tail(value), 0.0) + tail(np.maximum(u, value) + limit)

    def threshold(self, value: Array, limit: Array, u: float) -> Array:
        return np.where(u < value * (1 - _SAME_AMOUNT), u, u + limit)

    def payment(self, value: float, limit: float) -> Contract:
        if np.isinf(limit):
            return Contract.of_slopes([0, value], [1, 0])
        return Contract.of_slopes([0, value, value + limit], [1, 0, 1])

    def stated(self, value: float, limit: float) -> Stated:
        return {"attachment": value, "limit": limit} if limit > 0 else None

    def in_words(self, stated: Any) -> str:
        return f"{_amount(stated['limit'])} xs {_amount(stated['attachment'])}"


class Franchise(Control):
    """Z = X where X is above the value, and 0 elsewhere."""

    def excess(self, loss: Loss, tail: StopLoss, value: Array, limit: Array, u: Array) -> Array:
        return tail(np.maximum(u, value)) + np.maximum(value - u, 0.0) * loss.survival(value)

    def threshold(self, value: Array, limit: Array, u: float) -> Array:
        return np.maximum(u, value)

    def threshold_reach(self, value: Array, u: float, reach: float) -> Array:
        return np.where(u - reach >= value, reach, 0.0)

    def payment(self, value: float, limit: float) -> Contract:
        return Contract.of_lines([0, value], [0, 0], [0, 1])

    def in_words(self, stated: Any) -> str:
        return f"franchise {_amount(stated)}" if stated else "no franchise"


class Deductible(Control):
    """Z = (X - value)+."""

    def excess(self, loss: Loss, tail: StopLoss, value: Array, limit: Array, u: Array) -> Array:
        return tail(u + value)

    def threshold(self, value: Array, limit: Array, u: float) -> Array:
        return u + value

    def payment(self, value: float, limit: float) -> Contract:
        return Contract.of_lines([0, value], [0, -value], [0, 1])

    def in_words(self, stated: Any) -> str:
        return f"deductible {_amount(stated)}" if stated else "no deductible"


_BY_NAME: dict[str, Control] = {
    "quota_share": QuotaShare(),
    "excess_of_loss": ExcessOfLoss(),
    "layer": LayerControl(),
    "franchise": Franchise(),
    "deductible": Deductible(),
}
CONTROLS = tuple(_BY_NAME)
RETENTIONS = ("excess_of_loss", "layer")
REINSURANCE = ("quota_share", *RETENTIONS)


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
    def _rule(self) -> Control:
        return _BY_NAME[self.control]

    @cached_property
    def _tail(self) -> StopLoss:
        return StopLoss(self.loss)

    @cached_property
    def _mean_claim(self) -> float:
        """Taken from the table that gives what is kept, so that keeping everything cedes exactly nothing."""
        return float(self._tail(np.zeros(1))[0])

    @cached_property
    def _has_atoms(self) -> bool:
        return bool(self.loss.values.any())

    @property
    def is_share(self) -> bool:
        """Whether the value of a setting is a share, and not an amount of money."""
        return self.control == "quota_share"

    @property
    def is_retention(self) -> bool:
        """Whether the value of a setting is the amount at which reinsurance attaches."""
        return self.control in RETENTIONS

    @property
    def usual_value(self) -> float:
        """The order of size of a setting."""
        return 1.0 if self.is_share else self.loss.scale

    @property
    def no_control(self) -> Array:
        """The setting under which the insurer pays every claim in full."""
        return np.array([self._rule.idle_value, 0.0])

    @property
    def band_edges(self) -> list[float]:
        """The surpluses at which the range may change."""
        return sorted({edge for ends, _ in self.bands for edge in ends if 0 < edge < np.inf})

    @property
    def breaks(self) -> list[float]:
        """The surpluses at which the chance of ruin by one claim may jump under the best policy.

        They are the edges of the bands, and the ends of a retention's ranges: below a retention, a claim can ruin.
        """
        ends = np.ravel(self.ranges).tolist() if self.is_retention else []
        return [*self.band_edges, *ends]

    @property
    def ranges(self) -> list[Range]:
        """The main range of the value, and those of the bands."""
        return [self.range, *(own for _, own in self.bands)]

    def range_at(self, surplus: float) -> Range:
        """The range of the value at a surplus."""
        return next((own for (low, high), own in self.bands if low <= surplus < high), self.range)

    def extremes(self, values: Range) -> Array:
        """The lowest and the highest setting, as two rows, for a range of the value."""
        limits = self.limits if self.control == "layer" else (0.0, 0.0)
        return np.column_stack([values, limits]).astype(float)

    def excess(self, settings: Array, u: Array) -> Array:
        """E(Z - u)+ for each u, with a row for each setting."""
        return self._rule.excess(self.loss, self._tail, settings[..., :1], settings[..., 1:], u)

    def kept(self, settings: Array) -> Array:
        """The mean of Z under each setting."""
        return self.excess(settings, np.zeros(1))[..., 0]

    def exceeding(self, settings: Array, u: float, reach: float = 0.0) -> Array:
        """P(Z > u) for each setting. Where claims have atoms it has steps, and is averaged within `reach` of u."""
        value, limit = settings[..., 0], settings[..., 1]
        claim = self._rule.threshold(value, limit, u)
        chance = self.loss.survival(np.minimum(claim, _LARGEST_CLAIM))
        if reach == 0 or not self._has_atoms:
            return chance
        half = self._rule.threshold_reach(value, u, reach)
        with np.errstate(invalid="ignore"):
            averaged = (self._tail(claim - half) - self._tail(claim + half)) / (2 * half)
        return np.where(half > 0, averaged, chance)

    def spending(self, kept: Array) -> Array:
        """The rate of reinsurance premium, when `kept` is the mean of Z."""
        if self.control not in REINSURANCE:
            return np.zeros_like(kept)
        ceded = self._mean_claim - kept
        return (1 + self.reinsurer_loading) * np.where(ceded > _NOTHING_CEDED * self.loss.mean, ceded, 0.0)

    def premium(self, kept: Array) -> Array:
        """The rate of premium, net of reinsurance, when `kept` is the mean of Z."""
        if self.control not in REINSURANCE:
            return (1 + self.insurer_loading) * kept
        return (1 + self.insurer_loading) * self._mean_claim - self.spending(kept)

    def payment(self, setting: Array) -> Contract:
        """Z as a function of the claim."""
        value, limit = map(float, setting)
        return Contract.line(1.0) if np.isinf(value) else self._rule.payment(value, limit)

    def stated(self, setting: Array) -> Stated:
        """A setting as results give it: a number, a layer's terms, or None for no cover."""
        value, limit = map(float, setting)
        return self._rule.stated(value, limit) if np.isfinite(value) else None

    def in_words(self, stated: Stated) -> str:
        """A stated setting as a phrase, such as "keep 50%"."""
        return "no reinsurance" if stated is None else self._rule.in_words(stated)
