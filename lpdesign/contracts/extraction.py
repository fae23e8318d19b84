"""The fewest straight segments that account for a solver's payments, weighing the evidence by probability.

The points are divided into runs that each follow one trial line, at least cost: one unit for each segment, and the
squared misses in units of a tolerance. Lines are fitted to the runs, and the cheapest path along them is the contract.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.tolerances import LAST_DIGITS

Line = tuple[float, float]  # intercept and slope
Piece = tuple[float, float, float]  # start, intercept and slope

# Costs, in units of one more segment: of a line that the problem does not name, of a slope that it does not name, of
# a jump, and the most that one point's miss can cost.
_UNANCHORED, _ODD_SLOPE, _JUMP, _MISS_CAP = 0.05, 0.2, 0.6, 8.0
_MOST_LINES, _MOST_RUNS = 500, 60
# With fewer lines than this, a jump is also tried one point to either side of where the runs change.
_FEW_LINES = 30

# As shares of the loss: a miss that is never an outlier, and a named loss's own rounding.
_NO_OUTLIER, _AT_NAMED_LOSS = 1e-13, 1e-12
# Two losses give a trial slope if they are the first share apart, and a fit or a ramp if the second.
_APART_FOR_TRIAL, _APART = 1e-9, 1e-8
# Trial lines that agree to so many decimals are one, and slopes this close do not cross.
_DECIMALS = 9
_PARALLEL = 1e-7
# A point is left out of a fit if it misses by so many median misses. The fit is repeated so many times.
_OUTLIER = 4
_REFITS = 3
_LEAST_VARIANCE = 1e-300


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The lines, slopes and losses that the problem itself names, on which optima tend to sit exactly."""

    lines: Sequence[Line]
    slopes: Sequence[float]
    losses: Array
    rises: bool = True  # whether the cover may jump up
    falls: bool = True
    rays: bool = False  # whether the lines through the origin are limits too

    def cost(self, line: Line) -> float:
        """What a segment on this line costs beyond any other."""
        if line in self.lines:
            return 0.0
        return _UNANCHORED if line[1] in self.slopes else _ODD_SLOPE


class _Run(NamedTuple):
    start: int
    end: int
    line: int


class _Leap(NamedTuple):
    """A change between any two lines at a `place` in the gap between two points, by a jump or a ramp."""

    place: float
    low: float
    high: float


class _Crossing(NamedTuple):
    place: float
    old: int
    new: int


class _Paths:
    """The cheapest pieces so far from the origin to each line. A path's cost is less that line's own misses so far."""

    def __init__(self, lines: list[Line], landmarks: Landmarks) -> None:
        self._lines, self._landmarks = lines, landmarks
        self._entry = np.array([1 + landmarks.cost(line) for line in lines])
        self._intercepts, self._slopes = np.array(lines).T
        self.costs = np.where(self._intercepts == 0, self._entry, np.inf)
        self.pieces: list[list[Piece]] = [[(0.0, *line)] if line[0] == 0 else [] for line in lines]
        self._joined_at = np.zeros(len(lines))

    def cross(self, crossing: _Crossing, spent: Array) -> None:
        """Turn where two lines cross, if that pays. `spent` holds each line's misses before that place."""
        place, old, new = crossing
        cost = self.costs[old] + spent[old] - spent[new] + self._entry[new]
        if cost < self.costs[new] and place >= self._joined_at[old]:
            self.costs[new], self._joined_at[new] = cost, place
            self.pieces[new] = [*self.pieces[old], (place, *self._lines[new])]

    def leap(self, leap: _Leap, spent: Array) -> None:
        """Reach each line from the best other one: by a ramp if the cover may not jump freely, and else by a jump."""
        marks, (place, low, high) = self._landmarks, leap
        is_ramp = high > low * (1 + _APART) and not (marks.rises and marks.falls)
        heights = self._intercepts + self._slopes * place
        may_jump = np.where(heights > heights[:, None], marks.rises, marks.falls) & (place > 0)
        extra = np.full(may_jump.shape, 1 + _ODD_SLOPE) if is_ramp else np.where(may_jump, _JUMP, np.inf)
        np.fill_diagonal(extra, np.inf)
        arriving = np.where(place >= self._joined_at, self.costs + spent, np.inf)[:, None] + extra
        costs, before = arriving.min(axis=0) - spent + self._entry, list(self.pieces)
        for new in np.flatnonzero(costs < self.costs):
            old = int(arriving[:, new].argmin())
            added = _ramp(self._lines[old], self._lines[new], low, high) if is_ramp else [(place, *self._lines[new])]
            self.costs[new], self._joined_at[new], self.pieces[new] = costs[new], added[-1][0], before[old] + added


def _ramp(old: Line, new: Line, low: float, high: float) -> list[Piece]:
    (a, b), (c, d) = old, new
    slope = (c + d * high - a - b * low) / (high - low)
    return [(low, a + (b - slope) * low, slope), (high, c, d)]


class Extraction:
    """Payments `y` at sorted losses `x`, each with the probability that it speaks for."""

    def __init__(self, x: Array, y: Array, weights: Array, landmarks: Landmarks) -> None:
        kept = (weights > 0) & (x > 0)
        self.x, self.y, self.weights, self.landmarks = x[kept], y[kept], weights[kept], landmarks

    def contracts(self, tolerances: Sequence[float]) -> Iterator[Contract]:
        """A contract for each tolerance: a segment is worth a root mean square miss of that much."""
        if len(self.x) == 0:
            yield NO_COVER
            return
        lines = self._trial_lines()
        misses = self._misses(lines)
        entry = 1 + np.array([self.landmarks.cost((a, b)) for a, b in lines.tolist()])
        for tolerance in tolerances:
            runs = _runs(np.minimum(misses / tolerance**2, _MISS_CAP), entry)
            if len(runs) > _MOST_RUNS:
                return
            fitted = [line for run in runs for line in self._fits(run, lines[run.line], tolerance)]
            switches = [run.start for run in runs]
            contract = self._joined(list(dict.fromkeys([*self.landmarks.lines, *fitted])), switches, tolerance)
            if contract is not None:
                yield contract

    def _misses(self, lines: Array) -> Array:
        """The weighted squared miss of each point, in a row, by each line."""
        x = self.x[:, None]
        miss = np.abs(self.y[:, None] - lines[:, 0] - lines[:, 1] * x)
        return self.weights[:, None] * np.maximum(miss - LAST_DIGITS * x, 0) ** 2

    def _trial_lines(self) -> Array:
        """The named lines, and a sample of those through neighbouring points or through one at a named slope."""
        x, y = self.x, self.y
        apart = np.flatnonzero(np.diff(x) > _APART_FOR_TRIAL * x[1:])
        slopes = np.diff(y)[apart] / np.diff(x)[apart]
        trials = [np.column_stack([y[apart] - slopes * x[apart], slopes, self.weights[apart]])]
        trials += [np.column_stack([y - s * x, np.full(len(x), s), self.weights]) for s in self.landmarks.slopes]
        with_weights = np.concatenate(trials)
        lines = with_weights[np.argsort(-with_weights[:, 2], kind="stable"), :2]
        unit = np.array([np.average(x, weights=self.weights), 1.0])
        _, firsts = np.unique(np.round(lines / unit, _DECIMALS), axis=0, return_index=True)
        lines = lines[np.sort(firsts)]
        sampled = np.unique(np.linspace(0, len(lines) - 1, min(len(lines), _MOST_LINES)).astype(int))
        return np.concatenate([self.landmarks.lines, lines[sampled]])

    def _fits(self, run: _Run, trial: Array, tolerance: float) -> list[Line]:
        """The lines that fit a run: at each named slope, at any slope, and through the origin."""
        x, y, weights = (each[run.start : run.end] for each in (self.x, self.y, self.weights))
        named = [(_median(y - slope * x, weights), slope) for slope in self.landmarks.slopes]
        fits = [(a, b) for a, b in named if weights @ (y - a - b * x) ** 2 < 3 * tolerance**2]
        if x[-1] > x[0] * (1 + _APART):
            start = _least_squares(x, y, weights) if trial[1] in self.landmarks.slopes else (trial[0], trial[1])
            fits.append(_robust_fit(x, y, weights, start))
        share = _median(y / x, weights)
        if weights @ (y - share * x) ** 2 < tolerance**2:
            fits.append((0.0, share))
        return fits

    def _joined(self, lines: list[Line], switches: list[int], tolerance: float) -> Contract | None:
        """The cheapest way from the origin along these lines, turning where they cross, or else by a jump."""
        misses = np.minimum(self._misses(np.array(lines)) / tolerance**2, _MISS_CAP)
        spent = np.vstack([np.zeros(len(lines)), np.cumsum(misses, axis=0)])
        paths = _Paths(lines, self.landmarks)
        turns: list[_Crossing | _Leap] = [*_crossings(lines, self.x[-1]), *self._leaps(switches, len(lines))]
        turns.sort(key=lambda each: each.place)
        for turn, passed in zip(turns, np.searchsorted(self.x, [each.place for each in turns], "right"), strict=True):
            if isinstance(turn, _Leap):
                paths.leap(turn, spent[passed])
            else:
                paths.cross(turn, spent[passed])
        pieces = paths.pieces[int(np.argmin(paths.costs + spent[-1]))]
        return Contract.of_lines(*zip(*pieces, strict=True)) if pieces else None

    def _leaps(self, switches: list[int], count: int) -> Iterator[_Leap]:
        """The leaps among `count` lines, just before each point at which a run starts."""
        near = {index for switch in switches for index in (switch - 1, switch, switch + 1) if 0 <= index < len(self.x)}
        for index in near if count < _FEW_LINES else switches:
            low = float(self.x[index - 1]) if index else 0.0
            high = float(self.x[index])
            yield _Leap(self._place_between(low, high), low, high)

    def _place_between(self, low: float, high: float) -> float:
        """Where a jump between two points is put: at a named loss if one lies there."""
        losses = self.landmarks.losses
        named = losses[(losses >= low * (1 - _AT_NAMED_LOSS)) & (losses < high)]
        if len(named):
            return max(float(named[0]), low)
        return low if high < low * (1 + _APART) else (low + high) / 2


def _crossings(lines: list[Line], top: float) -> Iterator[_Crossing]:
    for (old, (a, b)), (new, (c, d)) in permutations(enumerate(lines), 2):
        if abs(b - d) > _PARALLEL and 0 < (c - a) / (b - d) < top:
            yield _Crossing((c - a) / (b - d), old, new)


def _runs(costs: Array, entry: Array) -> list[_Run]:
    """The cheapest division of the points into runs, each on one line (Viterbi's algorithm)."""
    total, began = entry.copy(), np.zeros(len(entry), int)
    leaders = []
    for index, row in enumerate(costs):
        total += row
        leader = int(total.argmin())
        leaders.append(_Run(began[leader], index + 1, leader))
        fresh = total[leader] + entry
        began[fresh < total] = index + 1
        np.minimum(total, fresh, out=total)
    runs = [leaders[-1]]
    while runs[-1].start:
        runs.append(leaders[runs[-1].start - 1])
    return runs[::-1]


def _robust_fit(x: Array, y: Array, weights: Array, line: Line) -> Line:
    """Least squares without the points far from the line, such as those in a cell with a breakpoint."""
    a, b = line
    for _ in range(_REFITS):
        miss = np.abs(y - a - b * x)
        is_close = miss <= _OUTLIER * _median(miss, weights) + _NO_OUTLIER * x
        if np.ptp(x[is_close]) > 0.1 * _spread(x, weights):
            a, b = _least_squares(x, y, weights * is_close)
    return float(a), float(b)


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(reached, reached[-1] / 2)]])


def _spread(x: Array, weights: Array) -> float:
    return float(np.sqrt(weights @ (x - weights @ x / weights.sum()) ** 2 / weights.sum()))


def _least_squares(x: Array, y: Array, weights: Array) -> Line:
    centre, level = weights @ x / weights.sum(), weights @ y / weights.sum()
    slope = weights @ ((x - centre) * (y - level)) / max(weights @ (x - centre) ** 2, _LEAST_VARIANCE)
    return level - slope * centre, slope
