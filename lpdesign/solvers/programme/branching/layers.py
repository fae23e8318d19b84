"""A problem with all that is chosen stated as quotes, whose terms and shares have ranges.

A designed treaty with `layers(cover) <= n` becomes n quotes, each above the one before. Limits on what is paid on one
loss become linear limits on what the layers pay between two levels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array, distinct
from lpdesign.contracts.cash_flows import formulas_of, uses_income
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.rate_on_line import exceedances
from lpdesign.contracts.stacking import side_by_side
from lpdesign.contracts.treaties import Design, Layer, Quote, Treaty, as_typed, multiples_within, share_of
from lpdesign.errors import InfeasibleError
from lpdesign.formulas.algebra import ZERO, added, summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, amount
from lpdesign.formulas.functions import layers
from lpdesign.formulas.summaries import is_expectation, summary_of
from lpdesign.formulas.yearly import INCOME, LARGEST, PREMIUM, RATED_PREMIUM, SHARE, own
from lpdesign.losses.loss import NO_POINTS
from lpdesign.losses.years import Subject, Years
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.one_loss.rules import most_layers_in
from lpdesign.solvers.programme.formulation.linear import covers_within_year
from lpdesign.solvers.programme.formulation.shape import Shape, cap_in, judged_within_data, share_range
from lpdesign.solvers.programme.intervals.ledger import IntervalLedger
from lpdesign.solvers.programme.problem import ProgrammeProblem, exposed
from lpdesign.tolerances import HUGE, ROUNDING

Layers = Mapping[str, Layer]
# The room that layers share is held on at most so many stretches of levels. The ledger checks the rest.
_MOST_STRETCHES = 30


class Stacked(NamedTuple):
    """The upper layer attaches where the lower one ends, or with a gap anywhere above."""

    lower: str
    upper: str
    may_leave_gap: bool


class LevelLimit(NamedTuple):
    """`sign` times what these layers pay between two levels of one loss is at most `sign` times `amount`."""

    names: Sequence[str]
    levels: tuple[float, float]
    sign: int
    amount: float


def most_layers(problem: ProgrammeProblem) -> dict[str, int]:
    """The limit on the number of layers of each treaty being designed that has one."""
    limits = {}
    for treaty in problem.chosen:
        counts = (most_layers_in(part) for part in treaty.conditions if "layers" in part.ops)
        if treaty.quote is None and (most := min(counts, default=np.inf)) < np.inf:
            limits[treaty.name] = int(most)
    return limits


def free_shapes(problem: ProgrammeProblem) -> list[Treaty]:
    """The treaties being designed that may have any number of layers."""
    limited = most_layers(problem)
    return [each for each in problem.chosen if each.quote is None and each.name not in limited]


def with_any_layers(problem: ProgrammeProblem) -> ProgrammeProblem:
    """The problem with no limit on any designed treaty's layers, and so no steps in their shares."""

    def freed(treaty: Treaty) -> Treaty:
        conditions = tuple(part for part in treaty.conditions if "layers" not in part.ops)
        return replace(treaty, conditions=conditions, share_step=None) if treaty.quote is None else treaty

    return replace(problem, treaties=tuple(map(freed, problem.treaties)))


def limited_to(problem: ProgrammeProblem, count: int) -> ProgrammeProblem:
    """The problem with at most so many layers in each treaty that had no limit."""
    free, few = free_shapes(problem), layers(COVER) <= count
    limited = (replace(each, conditions=(*each.conditions, few)) if each in free else each for each in problem.treaties)
    return replace(problem, treaties=tuple(limited))


class Layered:
    """`problem` is the `stated` one in quotes. If `is_exact` it has all the same designs, so its bounds hold."""

    def __init__(self, stated: ProgrammeProblem) -> None:
        self.stated, self.is_exact = stated, True
        self.stacked = [Stacked(each.above, each.name, False) for each in stated.treaties if each.above]
        self.limits: list[LevelLimit] = []
        self.tops: dict[str, float] = {}  # by layer, the level above which there is nothing to cover
        self._shapes: dict[str, Shape] = {}
        self._parts: dict[str, list[Treaty]] = {}
        self._meanings: dict[Expr, Term] = {}
        self._conditions: list[Expr] = []
        self._exposed = exposed(stated)
        counts = most_layers(stated)
        if min(counts.values(), default=0) < 0:
            raise InfeasibleError
        treaties: list[Treaty] = []
        for treaty in stated.treaties:
            is_split = treaty.name in counts
            treaties += self._split(treaty, counts[treaty.name]) if is_split else [self._narrowed(treaty)]
        amounts = dict(stated.amounts)
        for cover, loss in covers_within_year(stated):
            amounts[amount(f"loss under {cover}")] = loss
            self._conditions.append(cover <= amount(f"loss under {cover}"))
        spelt = replace(stated, conditions=(*stated.conditions, *self._conditions))
        spellings = {word: each for word, each in stated.spellings.items() if word not in self._meanings}
        self.problem = replace(
            spelt.substituting(spellings).substituting(self._meanings), treaties=tuple(treaties), amounts=amounts
        )
        for sharing in side_by_side(treaties):
            self._share_room(sharing)

    def _subject(self, treaty: Treaty) -> Subject:
        """The most that a treaty can see."""
        if treaty in self._exposed:
            return treaty.subject_in(self.stated.years)
        return self.stated.least_ledger.accounts[treaty.name].subject

    def _narrowed(self, treaty: Treaty) -> Treaty:
        """A quote, with its conditions on each amount as a range of shares or as limits between levels."""
        if not (treaty.conditions and treaty.quote and treaty.is_chosen):
            return treaty
        if treaty.widest is None and treaty not in self._exposed:
            low, high = share_range(self.stated.least_ledger.accounts[treaty.name])
            if treaty.share_step:
                steps = multiples_within(low, high, treaty.share_step)
                low, high = steps.min(initial=np.inf), steps.max(initial=0.0)
            if low > high:
                raise InfeasibleError
            return replace(treaty, quote=replace(treaty.quote, share=(low, high)))
        if not (treaty.box[1].annual_deductible or np.isfinite([treaty.quote.annual_limit, treaty.event_limit]).any()):
            self._limit_levels(Shape(treaty, self._subject(treaty), self.stated.years, NO_POINTS), [treaty.name])
        return treaty

    def _split(self, treaty: Treaty, count: int) -> list[Treaty]:
        """A designed treaty as so many layers."""
        shape = self._shapes[treaty.name] = Shape(treaty, self._subject(treaty), self.stated.years, NO_POINTS)
        low, high = shape.share_range(np.concatenate([[0.0], np.unique(shape.corners), [shape.top]]))
        share = (float(low.min()), float(high.max())) if count else (0.0, 0.0)
        if treaty.share_step:
            steps = multiples_within(*share, treaty.share_step)
            share = float(steps.min(initial=np.inf)), float(steps.max(initial=0.0))
        if share[0] > share[1]:
            raise InfeasibleError
        # A cover that is convex, concave or never flat has no gap between its layers.
        is_pinned = share[0] > 0 or shape.is_straight
        starts_at_zero, is_endless = is_pinned or shape.bend < 0, is_pinned or shape.bend > 0
        is_priced_by_layer = _is_priced_by_layer(treaty, count)
        plain = replace(treaty, conditions=(), above=None)
        if not is_priced_by_layer:
            plain = replace(plain, price=ZERO, minimum_premium=0.0, commission=(), adjustment=ZERO)
        parts = self._parts[treaty.name] = []
        for position in range(max(count, 1)):
            name, is_last = f"{treaty.name} layer {position + 1}", position >= count - 1
            limits = (np.inf, np.inf) if is_endless and is_last else (0.0, shape.top)
            highest = 0.0 if starts_at_zero and position == 0 else shape.top
            quote = Quote(0.0, limits[0], share=share)
            parts.append(replace(plain, name=name, quote=quote, widest=Layer(highest, limits[1], 0.0, 1.0)))
            self.tops[name] = shape.top
        for lower, upper in pairwise(parts):
            self.stacked.append(Stacked(lower.name, upper.name, not (starts_at_zero or is_endless)))
            rise = own(upper.name, SHARE) - own(lower.name, SHARE)
            self._conditions += [rise == 0] if shape.is_straight else [shape.bend * rise >= 0] * abs(shape.bend)
        self._limit_levels(shape, [each.name for each in parts])
        self._define_words(treaty, is_priced_by_layer)
        return parts

    def _define_words(self, treaty: Treaty, is_priced_by_layer: bool) -> None:
        """Say what a designed treaty's words are in those of its layers."""
        name, parts = treaty.name, self._parts[treaty.name]
        totals = (COVER, RATED_PREMIUM)
        self._meanings |= {own(name, word): added([own(each.name, word) for each in parts]) for word in totals}
        self._meanings |= {own(name, word): own(parts[0].name, word) for word in (LOSS, INCOME, *LARGEST.values())}
        if is_priced_by_layer and (premium := formulas_of(treaty)[PREMIUM]) is not ZERO:
            self._meanings[premium] = added([own(each.name, PREMIUM) for each in parts])
        pays_for_others = not is_priced_by_layer and any(map(uses_income, self._exposed))
        needs_whole = len(parts) > 1 and own(name, LARGEST[RETAINED]) in self.stated.words()
        if pays_for_others or needs_whole or treaty.event_limit < np.inf:
            self.is_exact = False

    def _limit_levels(self, shape: Shape, names: Sequence[str]) -> None:
        """Hold a treaty's conditions on each amount at its largest amount, and at those next to each corner."""
        rules = shape.rules
        if rules is None:
            return
        if shape.treaty in self._exposed:
            # Its amounts are not known, but a flat cap holds at the least that its largest amount can be.
            most = min(map(cap_in, shape.treaty.conditions))
            reached = IntervalLedger(self.stated).seen(shape.treaty).low.amounts.max(initial=0.0)
            self.limits += [LevelLimit(names, (0.0, reached), 1, most)] * (most < np.inf)
        else:
            amounts = rules.loss.values
            spread = np.geomspace(1, len(amounts), _MOST_STRETCHES if rules.limits else 1).astype(int)
            beside = np.add.outer(np.searchsorted(amounts, shape.corners), [-1, 0]).ravel()
            amounts = np.unique(amounts[np.append(len(amounts) - spread, beside).clip(0, len(amounts) - 1)])
            floor, cap = rules.corridor(amounts)
            # A cap is implied by one at a larger amount that is no higher, and a floor likewise from below.
            is_cap = (cap < amounts) & (cap < np.append(cap[1:], np.inf))
            is_floor = (floor > 0) & (amounts - floor < np.append((amounts - floor)[1:], np.inf) * (1 - ROUNDING))
            self.limits += [
                LevelLimit(names, (0.0, x), 1, y) for x, y in zip(amounts[is_cap], cap[is_cap], strict=True)
            ]
            self.limits += [
                LevelLimit(names, (0.0, x), -1, y) for x, y in zip(amounts[is_floor], floor[is_floor], strict=True)
            ]
        edges = np.concatenate([[0.0], np.unique(shape.corners), [shape.top]])
        for levels, low, high in zip(pairwise(edges), *shape.share_range(edges), strict=True):
            width = levels[1] - levels[0]
            self.limits += [LevelLimit(names, levels, -1, low * width)] * bool(low > 0)
            self.limits += [LevelLimit(names, levels, 1, high * width)] * bool(high < 1)

    def _share_room(self, treaties: Sequence[Treaty]) -> None:
        """On each stretch of levels, treaties side by side pay no more than its width."""
        quotes, fixed = [each for each in treaties if each.is_chosen], [each for each in treaties if not each.is_chosen]
        if not quotes or self._count_towers(quotes) + len(fixed) < 2:
            return
        taken = [each.contract or (each.quote or Quote()).contract(each.box[0].share) for each in fixed]
        edges = np.concatenate([*map(self._telling_levels, quotes), *(each.starts for each in taken)])
        edges = distinct(edges[np.isfinite(edges)], ROUNDING)
        for lower_level, upper_level in pairwise(np.append(edges, 2 * edges[-1] + 1).tolist()):
            reaching = [each for each in quotes if _may_pay_between(each, lower_level, upper_level)]
            width = upper_level - lower_level
            room = width - sum(float(np.diff(each(np.array([lower_level, upper_level])))[0]) for each in taken)
            if sum(each.box[1].share for each in reaching) * width > room * (1 + ROUNDING) and reaching:
                self.limits.append(LevelLimit([each.name for each in reaching], (lower_level, upper_level), 1, room))

    def _count_towers(self, quotes: Sequence[Treaty]) -> int:
        """Layers that are stacked one on another cannot overlap, and so count as one tower."""
        towers = {frozenset([each.name]) for each in quotes}
        for lower, upper, _ in self.stacked:
            joined = [each for each in towers if lower in each or upper in each]
            is_chain = all(each.lower != lower or each.upper == upper for each in self.stacked)
            if joined and is_chain:
                towers = (towers - set(joined)) | {frozenset[str]().union(*joined)}
        return len(towers)

    def _telling_levels(self, treaty: Treaty) -> Array:
        """The lowest and the highest levels at which a quote may start and end, and a spread of those between."""
        low, high = treaty.box
        top = self.tops.get(treaty.name, high.attachment + high.limit if high.limit < np.inf else high.attachment)
        ends = np.array([low.attachment, low.attachment + low.limit, high.attachment, top])
        if not treaty.widest:
            return ends
        between = np.geomspace(low.attachment or top / _MOST_STRETCHES**2 or 1.0, top or 1.0, _MOST_STRETCHES)
        return np.append(ends, np.round(between / treaty.round_to) * treaty.round_to if treaty.round_to else between)

    def judge(self, point: Layers) -> Candidate[Design]:
        """The stated problem's design with these layers, valued by its ledger."""
        design = dict(self.stated.least_design)
        for treaty in self.stated.chosen:
            if treaty.name in self._parts:
                design[treaty.name] = self._contract(
                    treaty.name, [point[each.name] for each in self._parts[treaty.name]]
                )
            elif treaty.name in point:
                design[treaty.name] = point[treaty.name] if treaty.widest else point[treaty.name].share
            else:  # its conditions have left it one share
                design[treaty.name] = next(each for each in self.problem.treaties if each.name == treaty.name).at(0)
        return judged_within_data(self.stated, self._shapes, design)

    def _contract(self, name: str, parts: Sequence[Layer]) -> Contract:
        shape = self._shapes[name]
        ends = [(each.attachment, each.attachment + each.limit) for each in parts]
        edges = distinct(np.clip([0.0, *chain(*ends), shape.top], 0, shape.top), ROUNDING)
        middles = (edges[1:] + edges[:-1]) / 2
        shares = sum(
            each.share * ((middles > start) & (middles < end)) for each, (start, end) in zip(parts, ends, strict=True)
        )
        return shape.contract(edges, np.asarray(shares), is_highest=True)

    def point_near(self, design: Design) -> Layers:
        """A design's layers. Of a cover with too many, those are kept that recover most, and widened over the rest."""
        point: dict[str, Layer] = {}
        for treaty in self.stated.treaties:
            choice = design[treaty.name]
            if treaty.name in self._parts and isinstance(choice, Contract):
                parts = self._parts[treaty.name]
                merged = _merged(choice, len(parts), self._subject(treaty), self.stated.years, self.tops[parts[0].name])
                point |= dict(zip((each.name for each in parts), merged, strict=True))
            else:
                point[treaty.name] = (
                    choice if isinstance(choice, Layer) else treaty.box[0]._replace(share=share_of(choice))
                )
        return point


def _may_pay_between(treaty: Treaty, lower: float, upper: float) -> bool:
    low, high = treaty.box
    return low.attachment < upper * (1 - ROUNDING) and high.attachment + high.limit > lower * (1 + ROUNDING)


def _is_priced_by_layer(treaty: Treaty, count: int) -> bool:
    """Whether a designed treaty's premium is the sum over its layers of each one's share times its price at 100%."""
    constant, terms = summands(treaty.price)
    if constant or treaty.minimum_premium or not all(each.is_summary and each.args[0] is COVER for each in terms):
        return False
    return all(is_expectation(each) or (count == 1 and summary_of(each).is_homogeneous) for each in terms)


def _merged(contract: Contract, count: int, subject: Subject, years: Years, top: float) -> list[Layer]:
    """A cover as so many layers. Neighbouring segments are merged, first those that it changes least to merge."""
    edges = np.append(contract.starts[contract.starts < top], top)
    shares = contract.slopes[: len(edges) - 1]
    # Each level counts by the root of how often it is reached, so that neither the small losses nor the tail rule.
    amounts = exceedances(subject, years)[0]
    masses = np.sqrt(amounts.expected_between(edges[:-1], edges[1:]) * np.diff(edges)) + 1 / HUGE
    while np.count_nonzero(shares) > count:
        merging = masses[:-1] * masses[1:] / (masses[:-1] + masses[1:]) * np.diff(shares) ** 2
        merging[shares[:-1] * shares[1:] == 0] = np.inf
        dropping = np.where(shares > 0, masses * shares**2, np.inf)
        if dropping.min() <= merging.min(initial=np.inf):
            shares = np.where(np.arange(len(shares)) == dropping.argmin(), 0.0, shares)
            continue
        at = int(merging.argmin())
        pair = slice(at, at + 2)
        shares = np.insert(np.delete(shares, pair), at, np.average(shares[pair], weights=masses[pair]))
        masses, edges = np.insert(np.delete(masses, pair), at, masses[pair].sum()), np.delete(edges, at + 1)
    found = [Layer(edges[at], edges[at + 1] - edges[at], 0.0, shares[at]) for at in np.flatnonzero(shares)]
    end = found[-1].attachment + found[-1].limit if found else top
    return found + [Layer(end, 0.0, 0.0, 1.0)] * (count - len(found))


def term_values(treaty: Treaty, treaties: Mapping[str, Treaty]) -> list[Array | None]:
    """What each of a quote's terms may be, in the order of a `Layer`. None stands for anything in its range."""
    steps = (treaty.round_to, treaty.round_to, treaty.round_to, treaty.share_step)
    values = [
        np.array([low]) if low == high else multiples_within(low, high, step) if step else None
        for low, high, step in zip(*treaty.box, steps, strict=True)
    ]
    if treaty.above:
        attachments, limits, *_ = term_values(treaties[treaty.above], treaties)
        assert attachments is not None and limits is not None
        values[0] = np.unique(as_typed(np.add.outer(attachments, limits)))
    return values
