"""Where to split: the cells that are wide beside their treaty's range, and the treaty that leaves the most doubt."""

from collections.abc import Mapping, Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.solvers.core.intervals import Interval
from lpdesign.solvers.programme.branching.cells import DEDUCTIBLE_AT, LIMIT_AT, SHARE_AT, Cells
from lpdesign.solvers.programme.branching.pruning import Pruning
from lpdesign.solvers.programme.branching.regions import Corners, Mixture, Region
from lpdesign.solvers.programme.branching.rows import Additive
from lpdesign.solvers.programme.branching.work import CALL
from lpdesign.solvers.programme.intervals.words import scaled
from lpdesign.tolerances import HUGE, ROUNDING, TIED

# A cell is cut up while it spans more than this share of its treaty's range of effects.
_FINE = 1 / 7
# A treaty's cells are cut up if it leaves at least this share of the doubt that the worst leaves.
_WORTH_CUTTING = 0.15
# A treaty has at most so many cells, and fewer while many years are in doubt or its loss is uncertain.
_CELLS_PER_TREATY, _MOST_ENTRIES, _FEW_CELLS = 128, 300_000, 6
# So many years stand for all in a term that is bounded by interval arithmetic.
_SAMPLED_YEARS = 12


class Splitting:
    """The effect of each kept cell on the limits that are still open, in units in which each limit counts alike."""

    def __init__(self, region: Region, pruning: Pruning) -> None:
        self._space, self._kept = region.space, pruning.kept
        self.cells = {name: each[self._kept[name]] for name, each in region.cells.items()}
        groups = [each.whole for each in pruning.open_sums]
        groups += [
            self._on_sample(region, each, word.per_loss)
            for limit in pruning.open_limits
            for word, each in limit.sums.items()
        ]
        groups = list(map(self._scaled, groups))
        self._effects: dict[str, Interval] = {
            name: _side_by_side([(np.zeros((len(cells), 1)),) * 2, *(each[name] for each in groups)])
            for name, cells in self.cells.items()
        }
        self._spans = {name: _span(self.cells[name], each) for name, each in self._effects.items()}
        is_loose = any(each.loose for limit in pruning.open_limits for each in (limit.term, *limit.sums.values()))
        self.doubt = self._shared_out(is_loose)
        self._space.work.add(CALL * len(self.cells) * (6 + 2 * len(groups)))

    def _on_sample(self, region: Region, additive: Additive, is_yearly: bool) -> dict[str, Interval]:
        years = self._space.typical_years(_SAMPLED_YEARS) if is_yearly else None
        limits = {name: cells.whole(additive.rates.get(name, {}), years) for name, cells in region.cells.items()}
        return {name: tuple(end.reshape(len(end), -1) for end in each) for name, each in limits.items()}

    def _scaled(self, whole: Mapping[str, Interval]) -> dict[str, Interval]:
        kept = {name: (low[self._kept[name]], high[self._kept[name]]) for name, (low, high) in whole.items()}
        span = sum(_span(self.cells[name], each) for name, each in kept.items())
        return {name: scaled(each, 1 / span if span > 0 else 0.0) for name, each in kept.items()}

    def _shared_out(self, is_loose: bool) -> dict[str, float]:
        """Each treaty's doubt. That in a later treaty is shared with those below it, by how far each can still move."""
        reach = {name: self._reach(name) for name in self.cells}
        doubt = dict.fromkeys(reach, 0.0)
        causes = [(span, [name, *self._space.below[name]]) for name, span in self._spans.items()]
        for span, names in [*causes, (float(is_loose), list(reach))]:
            for name in names:
                doubt[name] += span * reach[name] / (sum(reach[each] for each in names) or 1.0)
        # A treaty with no effect is still split in the end, so that every design is reached.
        return {name: each + ROUNDING * len(self.cells[name]) for name, each in doubt.items() if reach[name]}

    def _reach(self, name: str) -> float:
        """About how far a treaty's payment on the largest loss can move. It is 0 if nothing is left to split."""
        cells = self.cells[name]
        if len(cells) == 1 and not self._widths(name, cells).any():
            return 0.0
        top = cells.table.peaks.max(initial=0.0) or 1.0
        ranges = np.ptp(np.minimum(np.vstack([cells.low, cells.high]), top)[:, :SHARE_AT], axis=0)
        limit = min(cells.high[:, LIMIT_AT].max(), top)
        return float(ranges.sum() * cells.shares.max() + np.ptp(cells.shares) * limit + ROUNDING * top)

    def _widths(self, name: str, cells: Cells) -> Array:
        """The width of each cell in each term, or 0 where it is too narrow to split."""
        high = np.minimum(cells.high, HUGE)
        widths = high - np.minimum(cells.low, HUGE)
        sizes = np.append(np.full(SHARE_AT, self._space.layered.tops.get(name, 0.0)), 1.0)
        matters = cells.shares[1] > 0 if name not in self._space.stacked else np.ones(len(cells), bool)
        return widths * (widths > TIED * np.maximum(sizes, high)) * matters[:, None]

    def refined(self, years_in_doubt: int) -> Corners:
        """The corners of the treaties that lose cells or get finer ones."""
        corners = {name: (each.low, each.high) for name, each in self.cells.items() if not self._kept[name].all()}
        worst = max(self.doubt.values(), default=0.0)
        for name in (name for name, each in self.doubt.items() if each >= _WORTH_CUTTING * worst):
            most = np.clip(_MOST_ENTRIES // (len(self.cells) * (1 + years_in_doubt)), _FEW_CELLS, _CELLS_PER_TREATY)
            is_uncertain = any(each in self.doubt for each in self._space.below[name])
            if finer := self._finer(name, _FINE * self._spans[name], _FEW_CELLS if is_uncertain else most):
                corners[name] = finer
        return corners

    def _finer(self, name: str, fine: float, most: int) -> tuple[Array, Array] | None:
        """The cells with those cut up whose effects are wider than `fine`, the widest first."""
        cells, (low, high) = self.cells[name], self._effects[name]
        widths = self._widths(name, cells)
        of_share = widths[:, SHARE_AT] * np.maximum(-low, high).sum(axis=1)
        of_terms = widths[:, :SHARE_AT].any(axis=1) * cells.shares[1] * np.abs(high - low).sum(axis=1)
        wide = np.flatnonzero(
            (of_share + of_terms >= fine) & widths.any(axis=1) & ((of_share + of_terms > 0) | (fine < 0))
        )
        pieces, room = {}, most - len(cells)
        for cell in wide[np.argsort(-(of_share + of_terms)[wide], kind="stable")]:
            if room <= 0:
                break
            if of_share[cell] > of_terms[cell] or not widths[cell, :SHARE_AT].any():
                term, count = (
                    SHARE_AT,
                    int(np.clip(np.ceil(of_share[cell] / max(fine, of_terms[cell], 1 / HUGE)), 2, room + 1)),
                )
            else:
                term, count = _widest_term(cells, cell, widths[cell]), 2
            pieces[cell] = self._cut_up(name, cells.low[cell], cells.high[cell], term, count)
            room -= len(pieces[cell][0]) - 1
        self._space.work.add(CALL * (4 + 2 * len(pieces)))
        if not pieces:
            return None
        others = np.setdiff1d(np.arange(len(cells)), list(pieces))
        low, high = (
            np.vstack(each) for each in zip((cells.low[others], cells.high[others]), *pieces.values(), strict=True)
        )
        return low, high

    def _cut_up(self, name: str, low: Array, high: Array, term: int, count: int) -> tuple[Array, Array]:
        values = self._space.values[name][term]
        if values is None:
            edges = np.linspace(low[term], high[term], count + 1)
            starts, ends = edges[:-1], edges[1:]
        else:
            inside = values[(values >= low[term] * (1 - ROUNDING)) & (values <= high[term] * (1 + ROUNDING))]
            firsts = np.unique(np.arange(count + 1) * len(inside) // count)
            starts, ends = inside[firsts[:-1]], inside[firsts[1:] - 1]
        lows, highs = np.tile(low, (len(starts), 1)), np.tile(high, (len(starts), 1))
        lows[:, term], highs[:, term] = starts, ends
        return lows, highs

    def halves(self, mixture: Mixture | None) -> list[Corners]:
        """The most doubtful treaty's cells in two sets of unlike effects. That with the LP's choice comes first."""
        name = max(self.doubt, key=self.doubt.__getitem__)
        cells, (low, high) = self.cells[name], self._effects[name]
        if len(cells) == 1:
            lows, highs = self._finer(name, -1.0, 2) or (cells.low, cells.high)
            return [{name: (lows[[at]], highs[[at]])} for at in range(len(lows))]
        middles = cells.least(low) + cells.most(high)
        first = np.abs(middles - middles.mean(axis=0)).sum(axis=1).argmax()
        second = np.abs(middles - middles[first]).sum(axis=1).argmax()
        along = middles @ (middles[second] - middles[first])
        is_upper = along > (along.min() + along.max()) / 2
        if not is_upper.any() or is_upper.all():
            is_upper = np.arange(len(cells)) >= len(cells) // 2
        favoured = np.cumsum(self._kept[name])[mixture[name][0][0]] - 1 if mixture and name in mixture else 0
        is_first = is_upper == is_upper[favoured]
        return [{name: (cells.low[each], cells.high[each])} for each in (is_first, ~is_first)]


def _span(cells: Cells, effects: Interval) -> float:
    """How far apart the effects of these cells lie, added up over the sums."""
    return float(np.sum(cells.most(effects[1]).max(axis=0) - cells.least(effects[0]).min(axis=0)))


def _widest_term(cells: Cells, cell: int, widths: Array) -> int:
    """Of a cell's amounts, the one whose width matters most. Levels that more years reach matter more."""
    attachment, limit = cells.low[cell, :DEDUCTIBLE_AT]
    reached = cells.table.years_above(np.array([attachment, attachment + limit, attachment]))
    return int(np.argmax(widths[:SHARE_AT] * (1 + reached) ** 0.25))


def _side_by_side(effects: Sequence[Interval]) -> Interval:
    least, most = zip(*effects, strict=True)
    return np.hstack(least), np.hstack(most)
