"""The piecewise-linear contract."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts import naming
from lpdesign.contracts.naming import Segment
from lpdesign.errors import InputError
from lpdesign.tolerances import ROUNDING

# Payments that differ by less than this share of the loss are the same.
SAME = 1e-11

# In units of one more segment, the complexity of a jump, of a slope other than 0 and 1, and of a second layer.
_JUMP, _SHARE, _SECOND_LAYER = 0.6, 0.1, 0.01
# Slopes this close, and intercepts this close relatively, belong to one line.
_SAME_LINE = 1e-13
# Stands for an infinite loss, which a slope of zero would turn into NaN.
_LARGEST_LOSS = 1e300
# With more sorted losses than this to a segment, it is quicker to go segment by segment.
_MANY_TO_A_SEGMENT = 2000


@dataclass(frozen=True, eq=False)
class Contract:
    """A payment for every loss, linear between breakpoints. Call it on one loss or on many.

    Segment i starts above `starts[i]` and pays `intercepts[i] + slopes[i] * loss`. Keeping intercepts, not end
    values, keeps a retention exact at any size of loss.
    """

    starts: Array
    intercepts: Array
    slopes: Array
    # For a curved optimum, the most by which the segments miss it.
    tolerance: float | None = field(default=None, kw_only=True)

    @classmethod
    def line(cls, slope: float) -> Contract:
        """The contract that pays this share of every loss."""
        return cls(np.zeros(1), np.zeros(1), np.array([float(slope)]))

    @classmethod
    def of_lines(cls, starts: ArrayLike, intercepts: ArrayLike, slopes: ArrayLike) -> Contract:
        """The contract on these lines, without empty segments or breakpoints at which nothing changes."""
        x, a, b = (np.asarray(part, dtype=float) + 0.0 for part in (starts, intercepts, slopes))
        filled = np.append(x[1:] > x[:-1], True)
        x, a, b = x[filled], a[filled], b[filled]
        bends = np.abs(np.diff(b)) > _SAME_LINE
        steps = np.abs(np.diff(a)) > _SAME_LINE * np.maximum(np.abs(a[1:]), np.abs(a[:-1]))
        changes = np.append(True, bends | steps)
        return cls(x[changes], a[changes], b[changes])

    @classmethod
    def of_slopes(cls, starts: ArrayLike, slopes: ArrayLike, jumps: Array | float = 0.0) -> Contract:
        """The contract that rises from nothing at these slopes, with any jumps at the segments' starts."""
        x, b = np.asarray(starts, dtype=float), np.asarray(slopes, dtype=float)
        return cls.of_lines(x, np.cumsum(jumps - np.diff(b, prepend=b[0]) * x), b)

    def __len__(self) -> int:
        return len(self.starts)

    def __call__(self, loss: ArrayLike) -> Numbers:
        x = np.asarray(loss, dtype=float)
        if np.any(x < 0):
            raise InputError(f"A loss is never negative, but the contract was given {x.min():g}.")
        cover = self.split(np.atleast_1d(x))[0].reshape(x.shape)
        return cover if x.ndim else float(cover)

    def __repr__(self) -> str:
        return f"{self.name}: {self.terms}"

    def _segment_of(self, x: Array) -> Array:
        return np.searchsorted(self.starts[1:], x)

    def split(self, x: Array) -> tuple[Array, Array]:
        """The cover and the retained loss."""
        is_long = x.ndim == 1 and len(x) > _MANY_TO_A_SEGMENT * len(self)
        if is_long and x[-1] < _LARGEST_LOSS and np.all(x[1:] >= x[:-1]):
            return self._split_sorted(x)
        index = self._segment_of(x)
        intercept, slope = self.intercepts[index], self.slopes[index]
        if self.intercepts[0]:
            intercept = np.where(x == 0, 0.0, intercept)
        x = np.minimum(x, _LARGEST_LOSS)
        return intercept + slope * x, (1 - slope) * x - intercept

    def _split_sorted(self, x: Array) -> tuple[Array, Array]:
        """Segment by segment and in place, which halves the time on a large sample."""
        cover, retained = np.zeros(len(x)), np.zeros(len(x))
        ends = np.append(np.searchsorted(x, self.starts, side="right"), len(x))
        for first, last, intercept, slope in zip(ends, ends[1:], self.intercepts, self.slopes, strict=False):
            for part, offset, rate in ((cover, intercept, slope), (retained, -intercept, 1 - slope)):
                if offset or rate:
                    np.multiply(x[first:last], rate, out=part[first:last])
                    part[first:last] += offset
        return cover, retained

    def slope_at(self, x: Array) -> Array:
        """The slope at each loss, which at a breakpoint is that of the segment below."""
        return self.slopes[self._segment_of(x)]

    @property
    def breakpoints(self) -> Array:
        """The losses at which it has a kink or a jump."""
        return self.starts[1:]

    def is_round(self, step: float | None) -> bool:
        """Whether every breakpoint is a multiple of the step, if there is one."""
        multiples = self.breakpoints / (step or np.inf)
        return bool(np.allclose(multiples, multiples.round(), rtol=ROUNDING, atol=0))

    @property
    def complexity(self) -> float:
        """The number of segments, and something more for each jump, each odd or falling slope, and a second layer."""
        shares = np.count_nonzero((self.slopes != 0) & (self.slopes != 1)) + np.count_nonzero(self.slopes < 0)
        layering = _SECOND_LAYER * (np.count_nonzero(self.slopes) > 1)
        return float(len(self) + _JUMP * np.count_nonzero(self.jumps) + _SHARE * shares + layering)

    @cached_property
    def jumps(self) -> Array:
        """The step in the payment at the start of each segment; 0 where it is continuous."""
        steps = np.diff(self.intercepts, prepend=0.0) + np.diff(self.slopes, prepend=0.0) * self.starts
        return np.where(np.abs(steps) > SAME * self.starts, steps, 0.0)

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        """Each segment, with its payment at its start."""
        covers = self.intercepts + self.slopes * self.starts
        covers = np.where(np.abs(covers) > SAME * self.starts, covers, 0.0)
        # A flat neighbour holds the same payment without rounding.
        after_flat = np.flatnonzero((self.slopes[:-1] == 0) & (self.jumps[1:] == 0))
        covers[after_flat + 1] = self.intercepts[after_flat]
        rows = zip(self.starts, [*self.breakpoints, np.inf], covers, self.slopes, strict=True)
        return tuple(Segment(*map(float, row)) for row in rows)

    @property
    def lines(self) -> list[tuple[float, float]]:
        """The intercept and the slope of each segment."""
        return list(zip(self.intercepts.tolist(), self.slopes.tolist(), strict=True))

    @property
    def _description(self) -> naming.Description:
        if self.tolerance is not None:
            return naming.of_curve(len(self), self.tolerance)
        return naming.of_segments(self.segments, is_continuous=not self.jumps.any())

    @property
    def name(self) -> str:
        """What the market calls a contract of this shape."""
        return self._description.name

    @property
    def terms(self) -> str:
        """The contract as an actuary would write it, such as 50 xs 10."""
        return self._description.terms

    def lines_above(self, x: Array) -> tuple[Array, Array]:
        """The intercept and the slope just above each loss."""
        index = np.searchsorted(self.starts, x, side="right") - 1
        return self.intercepts[index], self.slopes[index]

    def envelope(self, other: Contract, upper: bool) -> Contract:
        """The greater of two contracts at every loss, or the lesser."""
        starts = np.union1d(self.starts, other.starts)
        (a, b), (c, d) = self.lines_above(starts), other.lines_above(starts)
        with np.errstate(all="ignore"):  # parallel lines do not cross
            crossings = (c - a) / (b - d)
        is_inside = (crossings > starts * (1 + SAME)) & (crossings < np.append(starts[1:], np.inf) * (1 - SAME))

        starts = np.union1d(starts, crossings[is_inside])
        (a, b), (c, d) = self.lines_above(starts), other.lines_above(starts)
        middles = (starts + np.append(starts[1:], 3 * starts[-1] + 1)) / 2
        lead = c - a + (d - b) * middles
        takes_other = lead > 0 if upper else lead < 0
        return Contract.of_lines(starts, np.where(takes_other, c, a), np.where(takes_other, d, b))

    def between(self, lower: Contract, upper: Contract) -> Contract:
        """This contract, raised to one and then lowered to the other."""
        return self.envelope(lower, upper=True).envelope(upper, upper=False)

    def to_dict(self) -> dict[str, Any]:
        """The contract as `--json` gives it."""
        segments = [
            {"from": start, "to": None if np.isinf(end) else end, "cover": cover, "slope": slope}
            for start, end, cover, slope in self.segments
        ]
        return {"name": self.name, "terms": self.terms, "segments": segments, "tolerance": self.tolerance}


NO_COVER, FULL_COVER = Contract.line(0), Contract.line(1)
