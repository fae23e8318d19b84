"""The loop: solve on some states, read off covers, value them truly, and add states where those ask for them.

With no density, the optimum on the states is a proven bound: an adversary with fewer moves can only do less harm.
With a density it is an integral by quadrature. It is found twice, the second time on panels of half the width, and is
lowered by twice the difference. That bound is called numerical.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.covers import Covers
from lpdesign.errors import InfeasibleError, SolverError, UnboundedError, UndefinedError
from lpdesign.formulas.algebra import occurs_in
from lpdesign.formulas.expression import COVER, Expr
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.solution import Candidate, Solution, simplest
from lpdesign.solvers.states.assembly import StateAssembly, StateOptimum
from lpdesign.solvers.states.discretisation import Focus
from lpdesign.solvers.states.form import StateForm
from lpdesign.solvers.states.reading import FEW_SEGMENTS, CoverReader
from lpdesign.text import figure
from lpdesign.tolerances import GAP_SOUGHT

# The rounds, and the halvings of all panels, after which the gap that is left is reported.
_ROUND_LIMIT, _HALVING_LIMIT = 14, 3
# Covers are valued once the optimum on the states is at rest, and every so many rounds in any case.
_VALUED_EVERY = 5
# A change below this share is reason enough, unless breakpoints are stuck on the sites of a density, as in an LP.
_NEARLY_AT_REST = 2e-4
# An objective below this share of its terms has cancelled, as in the last steps of Dinkelbach's method.
_CANCELLED = 1e-2
# A kink gets cuts at these multiples of the distance between the sites around it, if that is above the second share.
_AROUND, _FINEST = np.array([-1, -0.5, -0.2, 0, 0.2, 0.5, 1]), 1e-5
# The doubt about thresholds and prices, at first and as a share of that in the round before.
_FIRST_SPREAD, _NARROWING = 0.1, 0.25
# So many kinks at most get cuts in one round.
_MOST_KINKS = 16


class StateMethod:
    """One solve of a convex problem."""

    def __init__(self, form: StateForm) -> None:
        self._form, self._problem, self._reader = form, form.problem, CoverReader(form)
        self._candidates: list[Candidate[Contract]] = []
        self._is_proven = form.space.is_finite or not form.uses_law
        self._cuts = np.empty(0)

    def run(self) -> Solution[Contract]:
        """The best covers found, with the bound."""
        problem, focus, bound = self._problem, Focus(), -np.inf
        optimum, before = self._first(focus), np.inf
        is_complete = self._form.space.is_finite and not self._form.moving
        for count in range(1, _ROUND_LIMIT + 1):
            problem.deadline.report(f"{optimum.method}, objective {figure(optimum.value)}")
            readings = self._reader.simple(optimum)
            bound = max(bound, optimum.bound) if self._is_proven else bound
            change = abs(optimum.value - before) / (abs(optimum.value) + self._rounding)
            is_last = is_complete or count == _ROUND_LIMIT or problem.deadline.is_over
            is_due = is_last or change <= GAP_SOUGHT or count % _VALUED_EVERY == 0
            if is_due or (change <= _NEARLY_AT_REST and (self._is_proven or not self._form.is_linear)):
                # A worst case is dear to value, so the simplest reading has the first chance.
                is_brief = self._form.moving and readings and not is_last and not (is_due and self._candidates)
                self._value(readings[:1] if is_brief else [*readings, None], optimum)
                is_worth_proof = is_last or change <= GAP_SOUGHT or self._is_met(optimum)
                if is_worth_proof and not (self._is_proven or problem.deadline.is_over):
                    focus, bound = self._checked_on_halves(focus, optimum, bound)
                if is_last or self._is_closed(bound):
                    break
                self._refuse_if_endless()
            focus, before = self._next_focus(focus, optimum, readings), optimum.value
            try:
                optimum = StateAssembly(self._form, focus).solve()
            except SolverError:
                self._value([*readings, None], optimum)
                break
        return self._solution(optimum, bound)

    @property
    def _rounding(self) -> float:
        """What a change in an objective of zero is relative to."""
        return GAP_SOUGHT * self._form.space.loss_scale

    def _first(self, focus: Focus) -> StateOptimum:
        """The first optimum. States that leave no feasible point hold fewer conditions than the problem does."""
        try:
            return StateAssembly(self._form, focus).solve()
        except NoFeasiblePointError:
            if self._is_proven or focus.halvings:
                raise InfeasibleError from None
            return self._first(replace(focus, halvings=2))
        except SolverError as error:
            if "unbounded" in str(error) and self._form.space.index:
                raise UnboundedError("The objective has no limit: an index cover may pay any amount. Cap it.") from None
            raise

    def _value(self, readings: Sequence[Covers | None], optimum: StateOptimum) -> None:
        """Judge the readings, the simplest first, until one does as well as the payments. None is their curve."""
        for covers in readings:
            found = self._reader.judged(covers or self._reader.interpolated(optimum), optimum)
            self._candidates.append(found)
            if self._problem.is_within(GAP_SOUGHT, found, optimum.value):
                return

    def _is_closed(self, bound: float) -> bool:
        """Whether the gap is small beside the objective, or where its terms cancel, at the limit of their accuracy."""
        best = simplest(self._candidates)
        if best is None:
            return False
        is_cancelled = abs(best.objective) < _CANCELLED * best.size and best.objective - bound < GAP_SOUGHT * best.size
        return is_cancelled or self._problem.is_within(2 * GAP_SOUGHT, best, bound)

    def _is_met(self, optimum: StateOptimum) -> bool:
        """Whether some covers truly do as well as the optimum on the states, or are curves that need more sites."""
        best = simplest(self._candidates)
        return best is not None and (
            bool(best.design.tolerance) or self._problem.is_within(GAP_SOUGHT, best, optimum.value)
        )

    def _checked_on_halves(self, focus: Focus, optimum: StateOptimum, bound: float) -> tuple[Focus, float]:
        """The bound that allows for quadrature, and the focus with its panels halved if that is what it lacks."""
        finer = replace(focus, halvings=focus.halvings + 1)
        try:
            again = StateAssembly(self._form, finer).solve()
        except SolverError:
            return focus, bound
        error = 2 * abs(again.value - optimum.value)
        best = simplest(self._candidates)
        found = min(again.bound, optimum.value) - error
        if best is not None:
            # Covers that beat the optimum on the states show an error of quadrature too.
            found -= 2 * max(again.value - best.objective, 0.0)
        is_coarse = error > GAP_SOUGHT * abs(optimum.value) or best is None or best.design.tolerance is not None
        return finer if is_coarse and finer.halvings < _HALVING_LIMIT else focus, found if found > -np.inf else bound

    def _next_focus(self, focus: Focus, optimum: StateOptimum, readings: list[Covers]) -> Focus:
        few = [
            each
            for each in readings
            if all(len(part) <= FEW_SEGMENTS for part in (each.parts or {COVER: each}).values())
        ]
        covers = (
            few[-1] if few and (few[-1] is readings[-1] or not self._candidates) else self._reader.interpolated(optimum)
        )
        valuation = self._problem.valuation(covers, optimum.scalars)
        if not self._form.is_quadratic:
            few = few[:2]  # cones give few digits, so the finer readings follow the solver's noise
        kinks = [few[-1].breakpoints] if few else []
        if few:
            kinks.append(self._problem.valuation(few[-1], optimum.scalars).breaks(*map(abs, self._blunt_kinks)))
        for node, response in optimum.responses.items():
            if node.laws.order is None and not node.laws.reweighs:
                kinks.insert(0, response.moves[1])
            elif not self._is_proven and node.laws.ratios != (0.0, np.inf):
                is_likely = optimum.chances > GAP_SOUGHT**1.5
                changes = np.abs(np.diff(response.chances[is_likely] / optimum.chances[is_likely]))
                kinks.append(optimum.x[is_likely][np.argsort(-changes)[:3]])
        cuts = _around(np.array(list(dict.fromkeys(np.concatenate([np.empty(0), *kinks])))[:_MOST_KINKS]), optimum.x)
        breaks, self._cuts = np.union1d(cuts, self._cuts), cuts
        spread = _FIRST_SPREAD
        if focus.valuation:
            moved = [abs(value - focus.valuation.scalars[name]) for name, value in optimum.scalars.items()]
            spread = max(_NARROWING * focus.spread, max(moved, default=0) / self._form.space.loss_scale / 4, _FINEST)
        return Focus(
            valuation=valuation,
            spread=min(spread, _FIRST_SPREAD),
            breaks=breaks,
            prices={node: each.prices for node, each in optimum.responses.items()},
            moves={node: each.moves for node, each in optimum.responses.items()},
            halvings=focus.halvings,
        )

    @property
    def _blunt_kinks(self) -> list[Expr]:
        """The kinks that stay kinks in the signal. The other density smooths those that it enters."""
        inner = self._form.space.inner
        return [each for each in self._form.kinks if inner is None or not occurs_in(inner[0], each)]

    def _refuse_if_endless(self) -> None:
        """Raise if no cover that was tried, nor any plain one, has a finite objective."""
        problem = self._problem
        plain = (problem.judge(design, problem.middle) for design in problem.plain_designs())
        if all(each.objective == np.inf for each in chain(self._candidates, plain)):
            cause = "Its worst case has no limit: limit a higher moment, or the loss itself, in the set of laws."
            raise UndefinedError(
                f"'{problem.objective}' is infinite or undefined for every contract that was tried. "
                + (cause if self._form.worsts else "A tail may be too heavy for it.")
            )

    def _solution(self, optimum: StateOptimum, bound: float) -> Solution[Contract]:
        problem, best = self._problem, simplest(self._candidates, GAP_SOUGHT / 2)
        if best is None:
            self._refuse_if_endless()
            raise SolverError("No contract was found that meets the constraints and keeps the objective finite.")
        valuation, prices = problem.valuation(best.design, best.scalars), {}
        for row, dual in optimum.duals:
            prices[row.source] = dual * valuation.number(row.rate) if dual else 0.0
        return Solution(best, problem.checked(bound, best), optimum.method, prices, proven=self._is_proven)


def _around(kinks: Array, x: Array) -> Array:
    """Cuts around each kink, within the sites that are next to it."""
    above = np.searchsorted(x, kinks)
    near = x[np.clip(above[:, None] + np.arange(-2, 2), 0, len(x) - 1)]
    widths = np.clip(np.diff(near).max(axis=1, initial=0.0), _FINEST * kinks, kinks / 2)
    return (kinks[:, None] + widths[:, None] * _AROUND).ravel()
