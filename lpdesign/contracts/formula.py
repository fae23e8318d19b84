"""Contracts stated as a formula of the loss."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, distinct
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import by_loss, switches
from lpdesign.formulas.expression import LOSS, Expr
from lpdesign.formulas.pointwise import Point, near_centres, roots
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import INSIDE, Loss
from lpdesign.text import figure

# Losses of every size, as multiples of a usual one, and closest around it.
_FAR = 10.0 ** np.concatenate([np.arange(-14, -3.0), np.arange(-3, 4, 0.02), np.arange(4, 31.0)])
# A change across a breakpoint is a jump if it would take a slope steeper than this.
_STEEPEST = 1e3
# A payment above the second share of a usual loss, on a loss of the first share, is a jump at the origin.
_TINY_LOSS, _JUMP_AT_ORIGIN = 1e-14, 1e-6
# Shares of the loss: how far a breakpoint moves to come just before itself, the rounding of an intercept, and the
# most by which segments may miss the formula that they stand for.
_JUST_BEFORE, _INTERCEPT_ROUNDING, _EXACT = 1e-14, 4e-16, 1e-12


class FormulaContract:
    """A payment given by a formula, which may be curved. Summaries in it are those of the loss."""

    def __init__(self, formula: Expr, loss: Loss, scalars: Mapping[str, float] | None = None) -> None:
        self.formula, self.loss = formula, loss
        self._lookup = Valuation(loss, scalars=scalars).lookup

    def _at(self, x: Array) -> Point:
        return Point({LOSS: x}, self._lookup)

    def __call__(self, x: Array) -> Array:
        return self._at(x)(self.formula) * np.ones_like(x)

    def split(self, x: Array) -> tuple[Array, Array]:
        """The cover and the retained loss."""
        cover = self(x)
        return cover, x - cover

    def slope_at(self, x: Array) -> Array:
        """The formula's derivative at each loss."""
        return self._at(x)(by_loss(self.formula)) * np.ones_like(x)

    @cached_property
    def probes(self) -> Array:
        """Losses of every size, with each side of every breakpoint."""
        return self._around(self.breakpoints)

    def _around(self, breaks: Array) -> Array:
        return np.unique(np.concatenate([self.loss.scale * _FAR, breaks * (1 - INSIDE), breaks * (1 + INSIDE)]))

    @cached_property
    def breakpoints(self) -> Array:
        """The losses at which the formula changes its form, or may have a narrow spike."""
        found = near_centres(self.formula)
        for switch in switches(self.formula):
            if switch.per_loss:
                found = np.append(found, roots(switch, self._at, self._around(found)))
        found = distinct(found, INSIDE / 10)
        # A segment holds its upper end, so a jump that the formula has made at the threshold itself comes just before.
        below, on, above = (self(found * (1 + side * INSIDE)) for side in (-1, 0, 1))
        with np.errstate(invalid="ignore"):
            is_early = np.abs(on - below) > _STEEPEST * (np.abs(above - on) + INSIDE * np.maximum(found, np.abs(on)))
        return np.where(is_early, found * (1 - _JUST_BEFORE), found)

    @cached_property
    def jumps(self) -> Array:
        """The step in the payment at the origin and at each breakpoint; 0 where it is continuous."""
        breaks, scale = self.breakpoints, self.loss.scale
        near = breaks * INSIDE
        steps = np.append(self(np.array([_TINY_LOSS * scale])), self(breaks + near) - self(breaks - near))
        least = np.append(_JUMP_AT_ORIGIN * scale, _STEEPEST * near)
        return np.where(np.abs(steps) > least, steps, 0.0)

    def check_defined(self) -> None:
        """Raise, naming the term at fault, if the formula is undefined at a loss that can occur."""
        x = self.probes[(self.probes >= self.loss.bottom) & (self.probes <= self.loss.top)]
        x = np.append(x, self.loss.values)
        undefined = np.isnan(self(x))
        if undefined.any():
            term = self._at(x).culprit(self.formula, undefined)
            raise UndefinedError(f"'{term}' is undefined at a loss of {figure(x[undefined][0])}.")

    @cached_property
    def exact(self) -> Contract | None:
        """The same contract as segments, if it is linear between its breakpoints."""
        starts = np.append(0.0, self.breakpoints)
        ends = np.append(self.breakpoints, max(3 * starts[-1], self.loss.scale))
        middle = starts + np.minimum((ends - starts) / 2, np.maximum(starts, self.loss.scale))
        slopes = self.slope_at(middle)
        intercepts = self(middle) - slopes * middle
        if not np.isfinite(intercepts).all():
            return None
        # Rounding must not turn a line through the origin, or the two sides of a kink, into something else.
        intercepts = np.where(np.abs(intercepts) <= _INTERCEPT_ROUNDING * np.abs(slopes * middle), 0.0, intercepts)
        contract = Contract.of_lines(starts, intercepts, slopes)
        values = self.loss.values
        beside = np.add.outer(np.searchsorted(values, self.breakpoints), [-1, 0]).ravel()
        x = np.append(self.probes, values[beside[(beside >= 0) & (beside < len(values))]])
        with np.errstate(invalid="ignore"):
            close = np.abs(contract.split(x)[0] - self(x)) <= _EXACT * np.maximum(x, np.abs(self(x)))
        return contract if close.all() else None
