"""Quantiles and probabilities, which are convex only once it is settled which years may pass the level.

Scenario discarding excuses the years that are worst under the design at hand, and holds the others to the level. It
starts from convex stand-ins such as the TVaR. The bound is the LP relaxation of the big-M form. Where few years are in
doubt and there are few thin layers, the big-M MILP itself is solved, which can prove the optimum.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.stacking import entanglements
from lpdesign.contracts.treaties import Design
from lpdesign.errors import SolverError
from lpdesign.formulas.algebra import ZERO, summands
from lpdesign.formulas.expression import COVER, LOSS, Expr, Term, amount, scalar, substitute, walk
from lpdesign.formulas.functions import pos
from lpdesign.formulas.outcome import exceeded_with, with_rounding
from lpdesign.formulas.summaries import is_probability, is_quantile
from lpdesign.formulas.summaries.expectations import mean, prob
from lpdesign.formulas.summaries.quantiles import tvar, value_at_risk
from lpdesign.formulas.yearly import own
from lpdesign.losses.years import OCCURRENCE
from lpdesign.solvers.core.rows import as_row
from lpdesign.solvers.core.solution import Candidate, Refusal, Solution, better, if_solved
from lpdesign.solvers.dcp.composition import NotConvexError
from lpdesign.solvers.one_loss.reductions.probabilities import in_money, plain_event, wanted_both_ways
from lpdesign.solvers.programme.branching.search import layered_start
from lpdesign.solvers.programme.formulation.convex_form import YearlyForm, YearlyIntervals
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.master.column_generation import ColumnGeneration
from lpdesign.solvers.programme.master.integers import by_milp
from lpdesign.solvers.programme.master.lazy_rows import surely_above
from lpdesign.solvers.programme.problem import ProgrammeProblem, SolveProgramme
from lpdesign.solvers.programme.sides import side_of
from lpdesign.tolerances import GAP_SOUGHT

# A TVaR stands in for a VaR with these multiples of its tail, and a ramp for a step with these widths.
_WIDER_TAILS, _RAMPS = (1.0, 2.5), (0.1, 1.0)
# A probability to be lowered is tried at these multiples of what it is, each less one year.
_FEWER = (0.5, 0.9, 1.0)
_MOST_DESCENTS = 30
# The MILP is tried with up to so many years in doubt and so many thin layers. It stops at this many years times nodes.
_MOST_IN_DOUBT, _FEW_THIN_LAYERS, _MILP_WORK = 250, 400, 1_000_000
# It beats branching on the shares from so many quotes on, if at most so many years for each may pass the levels.
_MANY_QUOTES, _YEARS_FOR_EACH = 6, 3
# A year that is held to a level may pass it by rounding. If so, it is held this share of a year's loss below.
_MARGIN = 2e-7
# The lower quantile is raised only if the chance of reaching it exceeds the tail, by this share.
_PAST_TAIL = 1e-6
_METHOD = "scenario discarding"


def events_in(problem: ProgrammeProblem) -> list[Expr]:
    """The quantiles and the probabilities that depend on the design."""
    nodes = walk(problem.objective, *problem.conditions)
    return [node for node in nodes if (is_probability(node) or is_quantile(node)) and not node.is_fixed]


def suits_big_m(problem: ProgrammeProblem) -> bool:
    """Whether it is better to branch on the years than on the shares: there are many quotes, and few years may pass."""
    events, years, ledger = events_in(problem), problem.years, problem.least_ledger
    chances = [1 - ledger.number(each.args[1]) if is_quantile(each) else ledger.number(each) for each in events]
    passing = len(years) * sum(min(each, 1 - each) for each in chances)
    is_tangled = any(each.basis == OCCURRENCE for each in entanglements(problem.treaties, years))
    # Bounds on the terms are loose where treaties overlap, but shares in steps are still tried to the last.
    is_tangled &= not all(each.share_step for each in problem.chosen)
    has_many = len(problem.chosen) >= max(_MANY_QUOTES, passing / _YEARS_FOR_EACH)
    return bool(events) and (has_many or is_tangled) and not isinstance(with_plain_events(problem), Refusal)


def with_plain_events(problem: ProgrammeProblem) -> ProgrammeProblem | Refusal:
    """The problem with each event as value_at_risk(term, level) or prob(term > 0), of which less is better.

    Each term is in the unit of the losses, since every margin here is a share of a usual loss.
    """
    spelt, scale = problem.spelt_out(), problem.usual_loss
    plain: dict[Expr, Term] = {}
    for node in events_in(spelt):
        side = side_of(node, spelt)
        if is_quantile(node):
            event = _plain_quantile(node, side, _to_money(node.args[0], spelt))
        else:
            event = plain_event(prob(in_money(node.args[0], partial(_to_money, problem=spelt))), side, scale)
        if isinstance(event, Refusal):
            return event
        plain[node] = event
    if not plain:
        return Refusal("The model has none.")
    spelt = spelt.substituting(plain)
    return replace(spelt, conditions=tuple(_as_quantile(each, scale) for each in spelt.conditions))


def _to_money(term: Expr, problem: ProgrammeProblem) -> float:
    """The factor by which a term moves about as much as the cover in it. It is a power of 2, which rounds nothing."""
    words = set(walk(term, into_summaries=False))
    covers = words & {own(each.name, COVER) for each in problem.treaties}
    covered = substitute(term, {each: each + LOSS / len(covers) for each in covers}, into_summaries=False)
    point = problem.least_ledger.point()
    moves = np.nan_to_num(np.abs(point(covered) - point(term)), posinf=0.0)
    moved = float(np.sum(problem.years.weights * moves))
    return 2.0 ** round(np.log2(problem.usual_loss / moved)) if moved else 1.0


def _plain_quantile(quantile: Expr, side: int, to_money: float) -> Expr | Refusal:
    """To want a quantile large is to want one of the opposite term small."""
    if side == 0:
        return wanted_both_ways(quantile)
    term, level = quantile.args
    if side > 0:
        return value_at_risk(to_money * term, level) / to_money
    return -value_at_risk(-to_money * term, (1 - level) * (1 + _PAST_TAIL)) / to_money


def _as_quantile(condition: Expr, scale: float) -> Expr:
    """A cap on one probability as a cap on a VaR, with both sides raised to give it a scale."""
    row = as_row(condition)
    if row is None:
        return condition
    constant, terms = summands(row.excess)
    if len(terms) != 1:
        return condition
    ((chance, factor),) = terms.items()
    if not is_probability(chance) or chance.is_fixed:
        return condition
    cap, term = -constant / factor, chance.args[0].args[0]
    if cap == 0:
        return term + scale <= scale
    return value_at_risk(term + scale, 1 - cap) <= scale if 0 < cap < 1 else condition


@dataclass(frozen=True, eq=False)
class _Event:
    """The quantile of `term` that is passed with the chance `tail`; or, if that is None, its chance of passing 0."""

    node: Expr
    term: Expr
    tail: float | None
    low: Array
    high: Array

    @property
    def level(self) -> Expr:
        return scalar(f"level of {self.node}")

    @property
    def floor(self) -> float:
        return float(self.low.min())

    def stand_in(self, wider: float, ramp: float) -> Expr:
        """A convex measure in its place: the mean of a `ramp` of this width, or a TVaR of a `wider` tail."""
        if self.tail is None:
            return mean(pos(1 + self.term / ramp))
        return tvar(self.term, max(1 - wider * self.tail, 0.0))


class _Search:
    """`problem` has plain events. Designs are judged as `stated`: a VaR met within rounding can break a chance."""

    def __init__(self, stated: ProgrammeProblem, problem: ProgrammeProblem, solve: SolveProgramme) -> None:
        self._stated, self.problem, self._solve, self.formulation = stated, problem, solve, Formulation(problem)
        self._weights, self._scale = problem.years.weights, problem.usual_loss
        intervals = YearlyIntervals(self.formulation)
        self._events = []
        for node in events_in(problem):
            if is_quantile(node):
                term, tail = node.args[0], 1 - problem.least_ledger.number(node.args[1])
            else:
                term, tail = node.args[0].args[0], None
            self._events.append(_Event(node, term, tail, *intervals.pointwise(self.formulation.in_choices(term))))

    def relaxed(self) -> ProgrammeProblem:
        """The LP relaxation of the big-M form of each event.

        Year y may pass the level t if its binary z_y is 1: term_y - t <= M_y z_y, where M_y is the most that it could
        pass by. Relaxing z_y to [0, 1] leaves mean(pos(term - t) / M) <= tail, which is convex and gives a bound.
        """
        meanings, conditions, amounts, ranges = {}, [], dict(self.problem.amounts), dict(self.problem.ranges)
        for event in self._events:
            floor = 0.0 if event.tail is None else exceeded_with(event.low, self._weights, event.tail)
            room, inverse = event.high - floor, amount(f"inverse room of {event.node}")
            amounts[inverse] = np.divide(1.0, room, out=np.zeros(len(room)), where=room > 0)
            if event.tail is None:
                meanings[event.node] = mean(pos(inverse * event.term))
                continue
            meanings[event.node], ranges[event.level.value] = event.level, (floor, self._ceiling(event))
            conditions.append(mean(pos(inverse * (event.term - event.level))) <= event.tail)
        return self._restated(meanings, conditions, amounts, ranges)

    def _ceiling(self, event: _Event) -> float:
        return float(event.high.max())

    def _restated(self, meanings: dict, conditions: list[Expr], amounts: dict, ranges: dict) -> ProgrammeProblem:
        restated = self.problem.substituting(meanings)
        conditions = [substitute(each, meanings) for each in conditions]
        return replace(restated, conditions=(*restated.conditions, *conditions), amounts=amounts, ranges=ranges)

    def stand_ins(self) -> Iterator[ProgrammeProblem]:
        """The problem with convex measures in the place of its events."""
        for wider, ramp in zip(_WIDER_TAILS, _RAMPS, strict=True):
            meanings = {each.node: each.stand_in(wider, ramp * self._scale) for each in self._events}
            yield self.problem.substituting(meanings)

    def restricted(self, at: Candidate, fewer: float | None, margin: float) -> ProgrammeProblem:
        """The years that are worst at a candidate are excused, and the others held to the level.

        With `fewer`, a probability excuses only that part of its years, and falls as the level of the others does.
        """
        ledger, rounding = self.problem.valuation(at.design, at.scalars), _MARGIN * self._scale
        meanings, conditions, amounts, ranges = {}, [], dict(self.problem.amounts), dict(self.problem.ranges)
        for event in self._events:
            values = ledger.values(event.term)[1]
            # Of years that tie, those that the choices can lower least are excused first.
            falling = np.lexsort((-self.problem.years.gross, -event.low, -np.round(values / rounding)))
            reached = np.cumsum(self._weights[falling])
            if event.tail is not None:
                level, is_excused = event.level, reached <= with_rounding(event.tail)
                meanings[event.node] = level
            else:
                chance = self._weights @ ((values > rounding) | surely_above(event.low, event.high))
                if fewer is None:
                    level, is_excused = ZERO, reached <= with_rounding(chance)
                else:
                    level, is_excused = event.level, reached < fewer * chance / (1 + _PAST_TAIL)
                meanings[event.node] = reached[is_excused].max(initial=0.0) + chance * level / self._scale
            if level is not ZERO:
                ranges[level.value] = min(event.floor, 0.0), max(self._ceiling(event), 0.0)
            kept = amount(f"years kept for {event.node}")
            amounts[kept] = np.bincount(falling, ~is_excused)
            conditions.append(kept * (event.term + (1 + margin) * self._scale) <= kept * (level + self._scale))
        return self._restated(meanings, conditions, amounts, ranges)

    def step(self, at: Candidate, fewer: float | None = None) -> Solution | None:
        """The best admissible design with the years that a candidate would excuse, or else its own."""
        best = None
        for margin in (0.0, _MARGIN):
            found = if_solved(lambda: self._solve(self.restricted(at, fewer, margin)))  # noqa: B023
            if found is None:
                break
            judged = self._stated.rejudge(found.best)
            best = better(best, Solution(judged, -np.inf, _METHOD))
            worse_by = self.problem.relative(judged.objective - found.best.objective, judged)
            if judged.is_admissible and (fewer is not None or worse_by <= GAP_SOUGHT):
                break
        # Years that sit on a threshold were held below it, which may be more than the constraints allow.
        return best or better(Solution(self._stated.rejudge(at), -np.inf, _METHOD), None)

    def descend(self, best: Solution) -> Solution:
        """Step on from a solution for as long as that gains."""
        has_probability = any(each.tail is None for each in self._events)
        parts = [None, *_FEWER] if has_probability else [None]
        for _ in range(_MOST_DESCENTS):
            steps = (self.step(best.best, fewer) for fewer in parts if not self.problem.deadline.is_over)
            gaining = next((each for each in steps if each and self.problem.gains(each.best, best.best)), None)
            if gaining is None:
                break
            best = gaining
        return best


def with_events(stated: ProgrammeProblem, problem: ProgrammeProblem, solve: SolveProgramme) -> Solution:
    """The best design that can be found, and a bound. `problem` is the `stated` one with plain events."""
    search = _Search(stated, problem, solve)
    relaxed = solve(search.relaxed())
    stand_ins = [if_solved(solve, each) for each in search.stand_ins()]
    known = filter(None, [layered_start(stated), *map(stated.judge, stated.starts)])
    least = problem.judge(problem.least_design, relaxed.best.scalars)
    starts = [*(each.best for each in stand_ins if each), *known, relaxed.best, least]
    best = None
    for start in starts:
        if problem.deadline.must_stop(has_answer=best is not None):
            break
        if first := search.step(start):
            best = better(best, search.descend(first))
    exact = _by_milp(search, best, relaxed.bound)
    if exact is not None:
        return exact
    if best is None:
        raise SolverError("No programme was found that meets the limits on quantiles and probabilities.")
    return replace(best, bound=relaxed.bound)


def _by_milp(search: _Search, best: Solution[Design] | None, bound: float) -> Solution[Design] | None:
    """What the big-M MILP makes of it, or None where that would take too long or is no MILP."""
    formulation = search.formulation
    cuts = {name: each.cuts for name, each in formulation.thin_layers.items()}
    if sum(map(len, cuts.values())) > _FEW_THIN_LAYERS or search.problem.free:
        return None
    try:
        generation = ColumnGeneration(YearlyForm(formulation, with_integers=True), best.best if best else None, cuts)
    except NotConvexError:  # the descent has dealt with the other terms, but a MILP cannot
        return None
    in_doubt = sum(each.years_in_doubt for each in generation.outer.events.values())
    if in_doubt > _MOST_IN_DOUBT:
        return None
    return by_milp(
        generation,
        lambda iterate: search.step(generation.candidate(iterate)),
        best,
        bound,
        _MILP_WORK // (1 + in_doubt),
    )
