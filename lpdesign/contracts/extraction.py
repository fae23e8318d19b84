"""The fewest straight segments that account for a solver's payments, weighing the evidence by probability."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract

Line = tuple[float, float]  # intercept and slope

# Costs, in units of one more segment.
_UNANCHORED, _ODD_SLOPE, _JUMP, _MISS_CAP = 0.05, 0.2, 0.6, 8.0
_MOST_LINES, _MOST_RUNS = 500, 60


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The lines, slopes and losses that the problem itself names, on which optima tend to sit exactly."""

    lines: Sequence[Line]
    slopes: Sequence[float]
    losses: Array
    rises: bool = True  # whether the cover may jump up
    falls: bool = True

    def cost(self, line: Line) -> float:
        return 0.0 if line in self.lines else _UNANCHORED if line[1] in self.slopes else _ODD_SLOPE


class Extraction:
    """Payments `y` at sorted losses `x`, each with the probability that it speaks for."""

    def __init__(self, x: Array, y: Array, weights: Array, landmarks: Landmarks) -> None:
        kept = (weights > 0) & (x > 0)
        self.x, self.y, self.weights, self.landmarks = x[kept], y[kept], weights[kept], landmarks

    def contracts(self, tolerances: Sequence[float]) -> Iterator[Contract]:
        """A contract for each tolerance: a segment is worth a root mean square miss of that much."""
        if len(self.x) == 0:
            yield Contract.line(0)
            return
        lines = self._trial_lines()
        misses = self._misses(lines)
        entry = 1 + np.array([self.landmarks.cost((a, b)) for a, b in lines.tolist()])
        for tolerance in tolerances:
            runs = _runs(np.minimum(misses / tolerance**2, _MISS_CAP), entry)
            if len(runs) > _MOST_RUNS:
                return
            fitted = [line for start, end, own in runs for line in self._fits(slice(start, end), lines[own], tolerance)]
            switches = [start for start, _, _ in runs]
            contract = self._joined(list(dict.fromkeys([*self.landmarks.lines, *fitted])), switches, tolerance)
            if contract is not None:
                yield contract

    def _misses(self, lines: Array) -> Array:
        x = self.x[:, None]
        miss = np.abs(self.y[:, None] - lines[:, 0] - lines[:, 1] * x)
        return self.weights[:, None] * np.maximum(miss - 1e-14 * x, 0) ** 2

    def _trial_lines(self) -> Array:
        x, y = self.x, self.y
        apart = np.flatnonzero(np.diff(x) > 1e-9 * x[1:])
        slopes = np.diff(y)[apart] / np.diff(x)[apart]
        trials = [np.column_stack([y[apart] - slopes * x[apart], slopes, self.weights[apart]])]
        trials += [np.column_stack([y - s * x, np.full(len(x), s), self.weights]) for s in self.landmarks.slopes]
        lines = np.concatenate(trials)
        lines = lines[np.argsort(-lines[:, 2], kind="stable"), :2]
        unit = np.array([np.average(x, weights=self.weights), 1.0])
        lines = lines[np.sort(np.unique(np.round(lines / unit, 9), axis=0, return_index=True)[1])]
        spread = np.unique(np.linspace(0, len(lines) - 1, min(len(lines), _MOST_LINES)).astype(int))
        return np.concatenate([self.landmarks.lines, lines[spread]])

    def _fits(self, run: slice, trial: Array, tolerance: float) -> list[Line]:
        """The lines that fit a run, ignoring points that lie in a cell with a breakpoint."""
        x, y, weights = self.x[run], self.y[run], self.weights[run]
        fits = [(_median(y - slope * x, weights), slope) for slope in self.landmarks.slopes]
        fits = [(a, b) for a, b in fits if weights @ (y - a - b * x) ** 2 < 3 * tolerance**2]
        if x[-1] > x[0] * (1 + 1e-8):
            a, b = trial if trial[1] not in self.landmarks.slopes else _least_squares(x, y, weights)
            for _ in range(3):
                miss = np.abs(y - a - b * x)
                close = miss <= 4 * _median(miss, weights) + 1e-13 * x
                a, b = _least_squares(x, y, weights * close) if np.ptp(x[close]) > 0.1 * _spread(x, weights) else (a, b)
            fits += [(float(a), float(b))]
        share = _median(y / x, weights)
        if weights @ (y - share * x) ** 2 < tolerance**2:
            fits.append((0.0, share))
        return fits

    def _joined(self, lines: list[Line], switches: list[int], tolerance: float) -> Contract | None:
        """The cheapest way from the origin along these lines, turning where they cross, or else by a jump."""
        x, marks = self.x, self.landmarks
        misses = np.minimum(self._misses(np.array(lines)) / tolerance**2, _MISS_CAP)
        spent = np.vstack([np.zeros(len(lines)), np.cumsum(misses, axis=0)])
        entry = [1 + marks.cost(line) for line in lines]
        # For each line: the cost so far, less its own misses so far, and the segments that led to it.
        best = [(entry[k], [(0.0, *line)]) if line[0] == 0 else (np.inf, []) for k, line in enumerate(lines)]
        turns = [*_crossings(lines, x[-1]), *self._leaps(switches, len(lines))]
        for place, old, new, gap in sorted(turns, key=lambda turn: turn[0]):
            index = np.searchsorted(x, place, side="right")
            cost, path = best[old]
            if not path or place < path[-1][0]:
                continue
            (a, b), (c, d), added = lines[old], lines[new], [(place, *lines[new])]
            cost += spent[index, old] - spent[index, new] + entry[new]
            if gap is not None:
                low, high = gap
                if high > low * (1 + 1e-8) and not (marks.rises and marks.falls):
                    slope = (c + d * high - a - b * low) / (high - low)
                    cost, added = cost + 1 + _ODD_SLOPE, [(low, a + (b - slope) * low, slope), (high, c, d)]
                elif place > 0 and (marks.rises if c + d * place > a + b * place else marks.falls):
                    cost += _JUMP
                else:
                    continue
            if cost < best[new][0]:
                best[new] = cost, path + added
        path = min(((cost + spent[-1, k], path) for k, (cost, path) in enumerate(best)), key=lambda end: end[0])[1]
        return Contract.of_lines(*zip(*path, strict=True)) if path else None

    def _leaps(self, switches: list[int], count: int) -> Iterator[tuple[float, int, int, tuple[float, float]]]:
        near = {index for switch in switches for index in (switch - 1, switch, switch + 1) if 0 <= index < len(self.x)}
        for index in near if count < 30 else switches:
            low, high = float(self.x[index - 1]) if index else 0.0, float(self.x[index])
            named = self.landmarks.losses[(self.landmarks.losses >= low * (1 - 1e-12)) & (self.landmarks.losses < high)]
            place = max(float(named[0]), low) if len(named) else low if high < low * (1 + 1e-8) else (low + high) / 2
            yield from ((place, old, new, (low, high)) for old in range(count) for new in range(count) if old != new)


def _crossings(lines: list[Line], top: float) -> Iterator[tuple[float, int, int, None]]:
    for old, (a, b) in enumerate(lines):
        for new, (c, d) in enumerate(lines):
            if abs(b - d) > 1e-7 and 0 < (c - a) / (b - d) < top:
                yield (c - a) / (b - d), old, new, None


def _runs(costs: Array, entry: Array) -> list[tuple[int, int, int]]:
    """The start, end and line of each run of points in the cheapest division (Viterbi's algorithm)."""
    total, began = entry.copy(), np.zeros(len(entry), int)
    leaders = []
    for index, row in enumerate(costs):
        total += row
        leader = int(total.argmin())
        leaders.append((began[leader], index + 1, leader))
        fresh = total[leader] + entry
        began[fresh < total] = index + 1
        np.minimum(total, fresh, out=total)
    runs = [leaders[-1]]
    while runs[-1][0]:
        runs.append(leaders[runs[-1][0] - 1])
    return runs[::-1]


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(reached, reached[-1] / 2)]])


def _spread(x: Array, weights: Array) -> float:
    return float(np.sqrt(weights @ (x - weights @ x / weights.sum()) ** 2 / weights.sum()))


def _least_squares(x: Array, y: Array, weights: Array) -> Line:
    centre, level = weights @ x / weights.sum(), weights @ y / weights.sum()
    slope = weights @ ((x - centre) * (y - level)) / max(weights @ (x - centre) ** 2, 1e-300)
    return level - slope * centre, slope
