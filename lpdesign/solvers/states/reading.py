"""From the payments at the sites to admissible covers with few segments."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import FULL_COVER, NO_COVER, Contract
from lpdesign.contracts.covers import Covers, combined
from lpdesign.contracts.extraction import Extraction, Landmarks
from lpdesign.errors import UndefinedError
from lpdesign.formulas.expression import COVER, Expr
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.one_loss.recovery.parameters import Parameters
from lpdesign.solvers.states.assembly import StateOptimum
from lpdesign.solvers.states.form import StateForm
from lpdesign.tolerances import DIFFERENCE_STEP, EXACTLY_MET, NOISE

# A segment is worth a root mean square miss of these shares of a usual loss, in turn.
_MISSES = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
# Segments are sought among so many sites at most. A cover with more segments than the second is a curve.
_MOST_SITES, FEW_SEGMENTS = 3000, 12
# The payment at a site that is less likely than this is the solver's noise.
_UNSEEN = 1e-11
# Breakpoints of two covers that lie within this share of each other are one.
_SAME_BREAKPOINT = 2e-4
# A row that is missed by more than this share of its size is not missed by rounding, and is beyond mending.
_MENDABLE, _NEWTON_STEPS = 1e-2, 3


class CoverReader:
    """Reads one problem's optima."""

    def __init__(self, form: StateForm) -> None:
        self._form, self._space = form, form.space
        self._slopes = {word: form.shapes.range_of(word) for word in (*form.space.covers, COVER)}

    def _landmarks(self, word: Expr) -> Landmarks:
        low, high = self._slopes[word]
        lines = [(0.0, 0.0)] if self._space.index else [(0.0, 0.0), (0.0, 1.0)]
        slopes = list(dict.fromkeys([0.0, 1.0, *filter(np.isfinite, (low, high))]))
        is_smooth = bool(self._form.shapes.bends or self._form.moving)
        return Landmarks(lines, slopes, np.empty(0), high == np.inf and not is_smooth, low == -np.inf and not is_smooth)

    def simple(self, optimum: StateOptimum) -> list[Covers]:
        """Covers of few segments that follow the payments ever more closely, the simplest first."""
        found = [list(self._extracted(word, optimum)) for word in self._space.covers]
        readings = [
            self.conformed(dict(zip(self._space.covers, each, strict=True))) for each in zip(*found, strict=False)
        ]
        return list({each.complexity: each for each in readings}.values())

    def _extracted(self, word: Expr, optimum: StateOptimum) -> Iterator[Contract]:
        seen = np.flatnonzero(optimum.weights > _UNSEEN * self._form.uses_law)
        seen = seen[:: 1 + len(seen) // _MOST_SITES]
        x, y, weights = optimum.x[seen], optimum.payments[word][seen], optimum.weights[seen]
        misses = [self._space.loss_scale * each for each in _MISSES]
        if not self._space.index:
            yield from Extraction(x, y, weights, self._landmarks(word)).contracts(misses)
            return
        # An extraction starts from nothing at the origin, so that is put below every value of an index.
        shift = self._space.law.scale
        for each in Extraction(x + shift, y, weights, self._landmarks(word)).contracts(misses):
            first = np.searchsorted(each.starts, (x[0] + shift) * (1 + NOISE)) - 1
            starts, intercepts = np.append(0.0, each.starts[first + 1 :] - shift), each.intercepts + shift * each.slopes
            intercepts = np.where(np.abs(intercepts) > NOISE * self._space.loss_scale, intercepts, 0.0)
            yield Contract.of_lines(starts, intercepts[first:], each.slopes[first:])

    def interpolated(self, optimum: StateOptimum) -> Covers:
        """The covers that are straight from each payment to the next."""
        space, form, parts = self._space, self._form, {}
        is_linked = bool(form.shapes.slopes or form.shapes.bends or form.moving)
        seen = (optimum.weights > _UNSEEN) | (is_linked & (np.cumsum(optimum.weights[::-1])[::-1] > _UNSEEN))
        seen = (seen | bool(form.moving) | space.is_finite) & ((optimum.x > 0) | bool(space.index))
        for word, payments in optimum.payments.items():
            x, y = optimum.x[seen], payments[seen]
            if x[0] > 0 or len(x) == 1:
                x, y = np.append(x[0] - max(x[0], 1.0 * (x[0] == 0)), x), np.append(y[0] * bool(space.index), y)
            slopes = np.diff(y) / np.diff(x)
            slopes = np.where(np.abs(slopes - slopes.round()) < 10 * NOISE, slopes.round(), slopes)
            cover = Contract.of_slopes(x[:-1].clip(min=0), slopes)
            cover = replace(cover, intercepts=cover.intercepts + y[0])
            if len(cover) > FEW_SEGMENTS and space.law.density is not None:
                sags = np.abs(np.diff(slopes)) * np.diff(x)[1:] / 8
                cover = replace(cover, tolerance=float(sags[x[1:-1] < space.law.quantile(0.999)].max(initial=0.0)))
            parts[word] = cover
        return self.conformed(parts)

    def conformed(self, parts: Mapping[Expr, Contract]) -> Covers:
        """The covers with their breakpoints shared, their slopes within the limits, and their sum within the loss."""
        known, aligned = np.zeros(1), []
        for cover in parts.values():
            nearest = known[np.abs(cover.starts[:, None] - known).argmin(axis=1)]
            is_near = (np.abs(nearest - cover.starts) < _SAME_BREAKPOINT * nearest) & (len(cover) <= FEW_SEGMENTS)
            starts = np.maximum.accumulate(np.where(is_near, nearest, cover.starts))
            aligned.append(Contract.of_slopes(starts, cover.slopes, cover.jumps) if is_near.any() else cover)
            known = np.union1d(known, starts) if len(cover) <= FEW_SEGMENTS else known
        starts = np.unique(np.concatenate([each.starts for each in aligned]))
        slopes = np.array([each.lines_above(starts)[1] for each in aligned])
        allowed = np.array([row.clip(*self._slopes[word]) for word, row in zip(parts, slopes, strict=True)])
        excess = (allowed.sum(axis=0) - self._slopes[COVER][1]).clip(min=0)
        allowed[allowed.argmax(axis=0), np.arange(len(starts))] -= excess

        room, conformed = FULL_COVER, {}
        for (word, given), cover, change in zip(parts.items(), aligned, allowed - slopes, strict=True):
            cover = combined([(1.0, cover), (1.0, Contract.of_slopes(starts, change))]).envelope(NO_COVER, upper=True)
            if not self._space.index:
                cover = cover.envelope(room, upper=False)
                room = combined([(1.0, room), (-1.0, cover)])
            conformed[word] = replace(cover, tolerance=given.tolerance)
        return Covers.of(conformed, self._space.index)

    def judged(self, covers: Covers, optimum: StateOptimum) -> Candidate[Contract]:
        """The covers, moved by Newton's method until the rows that bind on the states do so on the true law."""
        problem = self._form.problem
        scalars = {name: optimum.scalars.get(name, middle) for name, middle in problem.middle.items()}
        binding = [row for row, dual in optimum.duals if (dual or row.equal) and not row.excess.per_loss]
        rows = [row.excess for row in binding if any(row.source is part for part in problem.parts)]

        def errors(design: Covers) -> Array:
            valuation = problem.valuation(design, scalars)
            point = valuation.at(np.zeros(1))
            return np.array([valuation.number(row) / (float(point.size(row)) or 1.0) for row in rows])

        try:
            for _ in range(_NEWTON_STEPS if rows else 0):
                missed = errors(covers)
                if not EXACTLY_MET < np.abs(missed).max() < _MENDABLE:
                    break
                moved, ease = self._moving(covers)
                steps = DIFFERENCE_STEP * np.eye(len(ease))
                jacobian = np.array([errors(moved(step)) - missed for step in steps]).reshape(-1, len(rows)).T
                if not np.isfinite(jacobian).all():
                    break
                covers = moved(DIFFERENCE_STEP * ease * np.linalg.lstsq(jacobian * ease, -missed, rcond=1e-6)[0])
        except UndefinedError:
            return Candidate(covers, scalars)
        return problem.judge(covers, scalars)

    def _moving(self, covers: Covers) -> tuple[Callable[[Array], Covers], Array]:
        """The covers as a function of a few parameters, and how easily each moves."""
        parts = covers.parts or {COVER: covers}
        own = {word: Parameters(each, self._landmarks(word), self._space.reach, {}, {}) for word, each in parts.items()}
        ends = np.cumsum([len(each) for each in own.values()])[:-1]

        def moved(amounts: Array) -> Covers:
            pairs = zip(own.items(), np.split(amounts, ends), strict=True)
            return self.conformed({word: each.applied(amount)[0] for (word, each), amount in pairs})

        return moved, np.concatenate([each.ease for each in own.values()])
