"""A local search for good designs: sequential linear programming with move limits.

Each step measures how every limit changes when one term moves up or down, and solves an LP in those moves. A sample's
VaR is rough, so at first it is smoothed over the years ranked near it, and round terms may be fractions. The terms are
then rounded. The last steps are exact: they excuse the worst years, hold the rest, and move round terms by whole steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts.treaties import Layer, as_typed
from lpdesign.formulas.algebra import ZERO
from lpdesign.solvers.backends.direct import DenseSolver
from lpdesign.solvers.core.solution import if_solved
from lpdesign.solvers.programme.branching.cells import ATTACHMENT_AT, LIMIT_AT, SHARE_AT
from lpdesign.solvers.programme.branching.layers import Layers
from lpdesign.solvers.programme.branching.regions import Cut, Region, Space, Weighed
from lpdesign.solvers.programme.branching.rows import Limit
from lpdesign.solvers.programme.branching.work import CALL, LP
from lpdesign.solvers.programme.gradients import near_quantile
from lpdesign.solvers.programme.intervals.words import middle
from lpdesign.tolerances import HUGE, MET_WITHIN, NOISE, TIED

# A quantile is first smoothed over this share of its tail. That narrows by a factor, until it spans so few years.
_WIDEST_SMOOTHING, _NARROWING, _FEWEST_YEARS = 0.8, 0.4, 3
# At most so many steps are taken in all, and at least so many widths.
_SMOOTH_STEPS, _LEAST_WIDTHS = 30, 3
# A move limit starts at this share of a term's size. It grows while the term moves one way, and shrinks when it turns.
_FIRST_REACH, _GROWTH, _SHRINKAGE = 0.3, 1.25, 0.5
# At most so many exact steps are taken. Each holds so many years, and keeps so many tangents.
_EXACT_STEPS, _HELD_YEARS, _KEPT_TANGENTS = 60, 40, 25
# A breach of a constraint costs a step's LP so many times what the objective can gain.
_PENALTY = 1e4

Merit = tuple[float, float]


class _Move(NamedTuple):
    """New values for some terms. The moves of one `group` together may be taken once at most."""

    terms: Array
    group: int
    is_whole: bool


class LocalSearch:
    """Terms are an array with a row for each treaty. A stacked layer's first entry is the gap below it."""

    def __init__(self, space: Space) -> None:
        self._space, self._solver, self._names = space, DenseSolver(), list(space.treaties)
        # Here a limit without end is a huge one, which sums and differences can take.
        boxes = np.reshape([each.box for each in space.treaties.values()], (-1, 2, len(Layer._fields)))
        self._low, self._high = boxes.clip(max=HUGE).transpose(1, 0, 2)
        self._below = {each.upper: each.lower for each in space.layered.stacked}
        for _, upper, may_leave_gap in space.layered.stacked:
            at = self._names.index(upper), ATTACHMENT_AT
            self._low[at], self._high[at] = 0.0, self._high[at] * may_leave_gap
        steps = [(*[each.round_to or 0.0] * SHARE_AT, each.share_step or 0.0) for each in space.treaties.values()]
        self._is_free = self._low < self._high
        self._steps = np.reshape(steps, self._low.shape) * self._is_free
        self._ranges = self._high - self._low
        peaks = (each.table.peaks for each in space.whole().cells.values())
        usual = [(*[each[len(each) // 4] if len(each) else 1.0] * SHARE_AT, 1.0) for each in peaks]
        self._usual = np.reshape(usual, self._low.shape)

    def start(self, parts: Numbers) -> Array:
        """The terms that lie these parts of the way through their ranges, with more room given to small amounts."""
        spread = self._usual * np.sinh(parts * np.arcsinh(self._ranges / self._usual))
        return np.minimum(self._low + spread, self._high)

    def terms_of(self, point: Layers) -> Array:
        """The terms of a design, within their ranges."""
        terms = np.reshape([point[name] for name in self._names], self._low.shape).astype(float)
        for upper, lower in self._below.items():
            terms[self._names.index(upper), ATTACHMENT_AT] -= point[lower].attachment + point[lower].limit
        return terms.clip(self._low, self._high)

    def point(self, terms: Array) -> Layers:
        """The design that has these terms."""
        layers = dict(zip(self._names, map(Layer._make, terms.tolist()), strict=True))

        def placed(name: str) -> Layer:
            layer, top = layers[name], self._space.layered.tops.get(name, np.inf)
            if name in self._below:
                lower = placed(self._below[name])
                layer = layer._replace(attachment=min(lower.attachment + lower.limit + layer.attachment, top))
            return layer._replace(limit=min(layer.limit, top - layer.attachment) if layer.limit < HUGE else np.inf)

        return {name: placed(name) for name in layers}

    def merit(self, region: Region) -> Merit:
        """The total breach of a region of one design, and then its objective."""
        rows = self._space.rows
        breach = sum(max(region.excess(each), 0.0) / each.term.size for each in rows.constraints)
        return breach, region.number(rows.objective, rows.sums)

    def smoothed(self, terms: Array, scale: float = 1.0) -> Array:
        """Where the smoothed steps lead from these terms. A `scale` below 1 narrows the moves and the smoothing."""
        reaches, last = scale * self._first_reaches(terms), np.zeros_like(terms)
        region, smoothings = self._space.at(self.point(terms)), self._smoothings(scale)
        for smoothing in smoothings:
            aims = self._aims(region)
            reaches = np.maximum(reaches, smoothing * self._first_reaches(terms) / 2)
            for _ in range(_SMOOTH_STEPS // len(smoothings)):
                tangents = (self._tangent(region, each, smoothing) for each in (*aims, *self._space.rows.constraints))
                moves = self._fine_moves(terms, reaches, self._is_free)
                moved = self._stepped(terms, region, moves, list(filter(None, tangents)), aims)
                change, terms = moved - terms, moved
                is_pressing = (np.abs(change) >= reaches * (1 - MET_WITHIN)) & (change * last >= 0)
                reaches, last = reaches * np.where(is_pressing, _GROWTH, _SHRINKAGE), change
                region = self._space.at(self.point(terms), region)
                if np.all(np.abs(change) <= np.maximum(self._steps / 4, MET_WITHIN * self._usual)):
                    break
                if self._space.work.left <= 0:
                    return terms
        return terms

    def _smoothings(self, scale: float) -> Array:
        limits = [*self._aims(self._space.at(self.point(self._low))), *self._space.rows.constraints]
        tails = [min(each.allowed, 1 - each.allowed) for each in limits if each.allowed is not None]
        years = scale * _WIDEST_SMOOTHING * max(tails, default=0.0) * len(self._space.weights)
        count = np.log(max(years / _FEWEST_YEARS, 1)) / -np.log(_NARROWING)
        return scale * _WIDEST_SMOOTHING * _NARROWING ** np.arange(max(int(count) + 1, _LEAST_WIDTHS))

    def shaken(self, terms: Array, steps: Array) -> Array:
        """The terms moved by these multiples of their first move limits."""
        return (terms + steps * self._first_reaches(terms)).clip(self._low, self._high)

    def _first_reaches(self, terms: Array) -> Array:
        return _FIRST_REACH * np.minimum(terms + self._usual, self._ranges)

    def _aims(self, region: Region) -> list[Limit]:
        """The limit that holds the objective just below its value here."""
        level = region.number(self._space.rows.objective, self._space.rows.sums)
        return self._space.rows.objective_below(level - NOISE * abs(level) if np.isfinite(level) else np.inf)

    def rounded(self, terms: Array) -> Array:
        """The nearest terms that can be placed."""
        steps = np.where(self._steps > 0, self._steps, 1.0)
        terms = np.where(self._steps > 0, as_typed(np.round(terms / steps) * steps), terms)
        least = np.array([self._space.least_share(name) for name in self._names])
        shares = terms[:, SHARE_AT]
        shares = np.where(shares < least / 2, 0.0, np.maximum(shares, least))
        return np.column_stack([terms[:, :SHARE_AT], shares]).clip(self._low, self._high)

    def simpler(self, terms: Array, row: int) -> Iterator[Array]:
        """Other terms for one treaty, the simplest first: none of it, all of it, or a lower limit."""
        options = [(LIMIT_AT, 0.0), (SHARE_AT, 0.0), (SHARE_AT, self._high[row, SHARE_AT])]
        if step := self._steps[row, LIMIT_AT]:
            fewer = np.unique(np.geomspace(1, max(terms[row, LIMIT_AT] / step, 1), _EXACT_STEPS).round())
            options += [(LIMIT_AT, terms[row, LIMIT_AT] - each * step) for each in fewer[::-1]]
        for term, value in options if terms[row, LIMIT_AT] and terms[row, SHARE_AT] else ():
            changed = terms.copy()
            changed[row, term] = value
            if value >= self._low[row, term] and not np.array_equal(changed, terms):
                yield self.rounded(changed)

    def settled(self, terms: Array) -> tuple[Merit, Array]:
        """Where the exact steps lead from terms that can be placed, with its merit."""
        best = self._finely_moved(terms)
        for _ in range(_EXACT_STEPS):
            terms, moves = best[1], self._whole_moves(best[1])
            if not moves or self._space.work.left <= 0:
                break
            moves += self._fine_moves(terms, self._first_reaches(terms), self._is_continuous(terms))
            region = self._space.at(self.point(terms))
            aims = self._aims(region)
            found = self._finely_moved(
                self.rounded(self._stepped(terms, region, moves, self._exact_cuts(region, aims), aims))
            )
            if not _is_better(found[0], best[0]):
                break
            best = found
        return best

    def _is_continuous(self, terms: Array) -> Array:
        """The terms that can move by any amount. A share of 0 cannot, where it is a choice apart."""
        is_continuous = self._is_free & (self._steps == 0)
        is_counted = np.array([self._space.is_counted(each) for each in self._names], bool)
        is_continuous[:, SHARE_AT] &= (terms[:, SHARE_AT] > 0) | ~is_counted
        return is_continuous

    def _finely_moved(self, terms: Array) -> tuple[Merit, Array]:
        """The exact steps in the continuous terms, within a trust region."""
        region, is_continuous = self._space.at(self.point(terms)), self._is_continuous(terms)
        merit, reach, tangents, aims = self.merit(region), _SHRINKAGE**2, list[Cut](), self._aims(region)
        # Cash flows are linear in the shares alone. Otherwise a long move may step over a gain.
        is_linear = not (is_continuous[:, :SHARE_AT].any() or any(self._space.below.values()))
        for _ in range(_EXACT_STEPS * bool(is_continuous.any())):
            moves = self._fine_moves(terms, reach * self._first_reaches(terms), is_continuous, is_placeable=True)
            moved = self._stepped(terms, region, moves, [*self._exact_cuts(region, aims), *tangents], aims)
            is_still = np.allclose(moved, terms, rtol=NOISE, atol=0)
            if (is_still and is_linear) or reach < MET_WITHIN or self._space.work.left <= 0:
                break
            trial = self._space.at(self.point(moved), region)
            if not is_still and _is_better(trial_merit := self.merit(trial), merit):
                terms, region, merit, aims = moved, trial, trial_merit, self._aims(trial)
                reach, tangents = min(2 * reach, 1 / _FIRST_REACH), []
                continue
            # A convex term's tangent at the failed trial tells the next step what this one overlooked.
            curved = (each for each in (*aims, *self._space.rows.constraints) if each.convex is not ZERO)
            learnt = [cut for each in curved if not is_still and (cut := self._tangent(trial, each, 0.0))]
            tangents = [*tangents, *learnt][-_KEPT_TANGENTS:]
            reach *= _SHRINKAGE if learnt else _SHRINKAGE**2
        return merit, terms

    def _fine_moves(self, terms: Array, reaches: Array, is_moving: Array, is_placeable: bool = False) -> list[_Move]:
        moves, low = [], self._low.copy()
        if is_placeable:
            low[:, SHARE_AT] = [self._space.least_share(each) for each in self._names]
        for group, at in enumerate(map(tuple, np.argwhere(is_moving))):
            for value in {max(terms[at] - reaches[at], low[at]), min(terms[at] + reaches[at], self._high[at])} - {
                terms[at]
            }:
                moved = terms.copy()
                moved[at] = value
                moves.append(_Move(moved, group, False))
        return moves

    def _whole_moves(self, terms: Array) -> list[_Move]:
        """For each treaty: its round terms a step either way, and its share on or off."""
        moves = []
        for row, name in enumerate(self._names):
            changes = product(*([-step, 0.0, step] if step else [0.0] for step in self._steps[row]))
            options = [terms[row] + change for change in changes]
            if self._space.is_counted(name):
                options += [np.append(terms[row, :SHARE_AT], each) for each in (0.0, self._space.least_share(name))]
            stacked = np.repeat(terms[None], len(options), axis=0)
            stacked[:, row] = options
            distinct_terms = np.unique([self.rounded(each) for each in stacked], axis=0)
            moves += [_Move(each, -1 - row, True) for each in distinct_terms if not np.array_equal(each, terms)]
        return moves

    def _tangent(self, region: Region, limit: Limit, smoothing: float) -> Cut | None:
        """A limit's tangent, which has its true value here. A quantile's slope is that of the years ranked near it."""
        term, shift = Weighed(limit.term, None, 1.0), 0.0
        if limit.allowed is not None:
            values = region.value(limit.term, True)
            falling, excused = region.ranked(values, limit.allowed)
            if excused >= len(falling):
                return None
            weights = near_quantile(values, self._space.weights, max(limit.allowed, 0.0), smoothing)
            years = np.flatnonzero(weights)
            term, shift = Weighed(limit.term, years, weights[years]), values[falling[excused]] - weights @ values
        cut = self._with_curved(region, limit, term, smoothing)
        return cut and replace(cut, constant=cut.constant + shift)

    def _with_curved(self, region: Region, limit: Limit, term: Weighed, smoothing: float = 0.0) -> Cut | None:
        if not limit.sums:
            return Cut(limit, region.number(limit.convex + limit.other, {}), [term])
        return Cut.tangent(limit, limit.convex + limit.other, region.valuation(limit.sums), term, smoothing)

    def _exact_cuts(self, region: Region, aims: Sequence[Limit]) -> list[Cut]:
        """Each limit's tangent. For a quantile, it stands for a row in each of the worst years that are not excused."""
        cuts = []
        for limit in (*aims, *self._space.rows.constraints):
            term = Weighed(limit.term, None, 1.0)
            if limit.allowed is not None:
                falling, excused = region.ranked(region.value(limit.term, True), limit.allowed)
                held = falling[excused : excused + _HELD_YEARS + 2 * int(self._is_free.sum())]
                term = Weighed(limit.term, held, np.eye(len(held)))
            cuts.append(self._with_curved(region, limit, term))
        return list(filter(None, cuts))

    def _stepped(
        self, terms: Array, region: Region, moves: Sequence[_Move], cuts: Sequence[Cut], aims: Sequence[Limit]
    ) -> Array:
        """The terms after the mixture of the moves that is best for the cuts."""
        if not moves or not cuts:
            return terms
        values, effects = _effects(cuts, region, [self._space.at(self.point(each.terms), region) for each in moves])
        limits = [cut.limit for cut, each in zip(cuts, values, strict=True) for _ in each]
        excess, changes = np.concatenate(values), np.vstack(effects)
        is_aim = np.array([each in aims for each in limits], bool)
        # A constraint is aimed at a little inside, so that rounding cannot break it.
        excess += NOISE * np.array([each.term.size for each in limits]) * ~is_aim
        if not is_aim.any():  # the objective is not defined here, so the constraints are all there is to go by
            is_aim[:] = True
        scales = np.abs(changes).sum(axis=1)
        scales[is_aim] = scales[is_aim].max(initial=0.0)
        excess[is_aim] -= excess[is_aim].max(initial=-np.inf)
        is_row = (scales > 0) & (excess > -scales) & np.isfinite(excess + scales)
        if not is_row.any():
            return terms
        taken = self._solved(
            changes[is_row] / scales[is_row, None], excess[is_row] / scales[is_row], is_aim[is_row], moves
        )
        change = sum(part * (move.terms - terms) for part, move in zip(taken, moves, strict=True))
        return (terms + change).clip(self._low, self._high)

    def _solved(self, changes: Array, excess: Array, is_aim: Array, moves: Sequence[_Move]) -> Array:
        """How much of each move to take. Two more variables are the worst of the aims plus 1, and the worst breach."""
        groups = np.array([each.group for each in moves])
        once = np.column_stack([groups == np.unique(groups)[:, None], np.zeros((len(np.unique(groups)), 2))])
        matrix = np.vstack([np.column_stack([changes, -1.0 * is_aim, -1.0 * ~is_aim]), once])
        upper = np.concatenate([-np.minimum(excess, 1.0) - is_aim, np.ones(len(once))])
        # A move that gains nothing is not taken.
        costs = np.concatenate([np.full(len(moves), MET_WITHIN), [1.0, _PENALTY]])
        is_whole = np.array([*(each.is_whole for each in moves), False, False])
        self._space.work.add(LP * (1 + is_whole.sum() / 2))
        found = if_solved(
            self._solver.solve, costs, matrix, np.full(len(upper), -np.inf), upper, is_whole if is_whole.any() else None
        )
        return np.zeros(len(moves)) if found is None else np.where(is_whole, np.round(found[0]), found[0])[:-2]


def _effects(cuts: Sequence[Cut], region: Region, moved: Sequence[Region]) -> tuple[list[Array], list[Array]]:
    """For each cut: its rows' values in a region of one design, and a column of their changes for each other region."""
    values, effects = [], []
    for cut in cuts:
        own = {name: cut.part_of(name, cells) for name, cells in region.cells.items() if cut.takes(name)}
        offset = np.atleast_1d(middle(cut.offset(region)))
        values.append(sum(own.values(), offset))
        changes = np.zeros((len(values[-1]), len(moved)))
        for column, other in enumerate(moved):
            for name in (each for each in own if other.cells[each] is not region.cells[each]):
                changes[:, column] += cut.part_of(name, other.cells[name]) - own[name]
            if any(each.additive.loose for each in cut.parts):
                changes[:, column] += middle(cut.offset(other)) - offset
        effects.append(changes)
        region.space.work.add(2 * CALL * (len(moved) + len(own)))
    return values, effects


def _is_better(merit: Merit, other: Merit) -> bool:
    if merit[0] or other[0]:
        return merit[0] < other[0] * (1 - MET_WITHIN)
    return merit[1] < other[1] - TIED * abs(merit[1])
