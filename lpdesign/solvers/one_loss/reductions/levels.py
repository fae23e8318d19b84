"""The least probability of a tail event, by a search over the level of a VaR.

The term exceeds 0 with a chance of at most p just if its VaR at 1 - p is at most 0. The least VaR falls as p rises,
so the least chance is its root. Every p at which the VaR's own bound is above 0 is a proven bound on the chance.
"""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.expression import COVER, Expr
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.solvers.core.solution import Candidate, Solution, if_solved, simplest
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.reductions.probabilities import RAREST_LEVEL, TailEvent
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.text import figure
from lpdesign.tolerances import OPTIMAL_WITHIN

_FIRST_CHANCE = 0.02
_MOST_TRIALS = 60
# The gap aimed at, well inside what is called optimal; and the bracket in which no trial could tell more.
_GAP, _NARROWEST = OPTIMAL_WITHIN / 20, 1e-9
# As shares of a typical loss: a VaR below the first is zero but for rounding, and one above the second clearly is not.
_ZERO, _CLEARLY_POSITIVE = 1e-13, 1e-12
# Sums of probabilities that differ by less than this share are the same level.
_SAME_LEVEL = 1e-13
# In the logarithm of the chance: the longest secant step, and the longest step towards the middle of the bracket.
_LONGEST_SECANT, _LONGEST_BISECTION = 8.0, 3.0
# A secant step shorter than the first goes past the root by the second, so that both ends of the bracket close in.
_NEAR_ROOT, _OVERSHOOT = 1e-5, 0.3 * _GAP
# Secants can creep, so one step in this many is a bisection.
_BISECT_EVERY = 8
# Trials nearer than this give a slope that is mostly rounding.
_LEAST_DIFFERENCE = 1e-7
# A layer has this many segments. A contract with more may be one of many that tie.
_LAYER_SEGMENTS = 3


@dataclass(frozen=True, eq=False)
class _Trial:
    """The least VaR at the level 1 - chance."""

    chance: float
    solution: Solution[Contract]

    @property
    def log_chance(self) -> float:
        return float(np.log(self.chance))

    @property
    def value(self) -> float:
        return self.solution.best.objective


class LevelSearch:
    """For a problem whose objective is the tail event. The bracket is kept in logarithms of the chance."""

    def __init__(self, problem: ContractProblem, rules: Rules, event: TailEvent, solve: SolveContract) -> None:
        self._problem = problem
        self._event = event
        self._solve = solve
        # On atoms, the chances that a tail can have.
        self._tails = None
        if problem.loss.density is None:
            self._tails = np.cumsum(problem.loss.probabilities[:: -rules.direction(event.term)])
        self._too_rare = float(np.log(RAREST_LEVEL))
        self._within_reach = 0.0
        self._least_chance = 0.0
        self._trials: list[_Trial] = []
        self._candidates: list[Candidate[Contract]] = []

    def run(self) -> Solution[Contract]:
        """Rule the event out if that can be done. Otherwise narrow the bracket until the gap or the bracket closes."""
        if safe := self._without_event():
            return safe
        for _ in range(_MOST_TRIALS):
            chance = self._next_chance()
            if chance is None:
                break
            self._try(chance)
            if self._is_closed() or self._problem.deadline.is_over:
                break
        return self._solution()

    def _cheapest(self, *conditions: Expr) -> ContractProblem:
        return replace(self._problem, objective=mean(COVER), conditions=(*self._problem.conditions, *conditions))

    def _judged(self, found: Solution[Contract]) -> Candidate[Contract]:
        return self._problem.rejudge(found.best)

    def _without_event(self) -> Solution[Contract] | None:
        """The cheapest contract under which the event never happens, if there is one."""
        try:
            found = self._solve(self._cheapest(self._event.never))
        except InfeasibleError:
            self._rule_out(0.0)
            return None
        except SolverError:
            # Nothing is learnt, and the search still comes as near to zero as a level can.
            return None
        safe = self._judged(found)
        if safe.objective > self._event.constant:
            return None
        return Solution(safe, self._event.constant, found.method, dict.fromkeys(found.prices, 0.0))

    def _rule_out(self, chance: float) -> None:
        """Raise the bound, given that the event is likelier than this. On atoms it then has the next tail's chance."""
        if self._tails is not None:
            chance = float(self._tails[self._tails > chance * (1 + _SAME_LEVEL)].min(initial=1.0))
        self._least_chance = max(self._least_chance, chance)

    def _try(self, chance: float) -> None:
        quantile = value_at_risk(self._event.term, 1 - chance)
        trial = _Trial(chance, self._solve(replace(self._problem, objective=quantile, is_trial=True)))
        self._trials.append(trial)
        self._candidates.append(self._judged(trial.solution))
        if self._is_reached(trial):
            self._within_reach = trial.log_chance
        else:
            self._too_rare = trial.log_chance
        if trial.solution.bound > _CLEARLY_POSITIVE * self._problem.loss.scale:
            self._rule_out(chance)
        ends = f"{figure(self._least_chance)} and {figure(self._best_chance())}"
        self._problem.deadline.report(f"the least probability is between {ends}")

    def _is_reached(self, trial: _Trial) -> bool:
        return trial.value <= _ZERO * self._problem.loss.scale

    def _best_chance(self) -> float:
        best = simplest(self._candidates)
        return 1.0 if best is None else self._event.chance_at(best.objective)

    def _is_closed(self) -> bool:
        is_met = self._least_chance >= (1 - _GAP) * self._best_chance()
        return is_met or self._within_reach - self._too_rare < _NARROWEST

    def _next_chance(self) -> float | None:
        """The chance to try next. On atoms it is the nearest tail inside the bracket, or None if there is none."""
        wanted = self._next_log_chance()
        if self._tails is None:
            return float(np.exp(wanted))
        tails = np.minimum(self._tails, 1 - RAREST_LEVEL)
        logs = np.log(tails)
        is_inside = (logs > self._too_rare + _SAME_LEVEL) & (logs < self._within_reach - _SAME_LEVEL / 10)
        if not is_inside.any():
            return None
        return float(tails[is_inside][np.abs(logs[is_inside] - wanted).argmin()])

    def _next_log_chance(self) -> float:
        """A secant step if it stays in the bracket, and else a step towards the bracket's middle."""
        if not self._trials:
            return float(np.log(_FIRST_CHANCE))
        before, now = self._trials[-2:][0], self._trials[-1]
        here = now.log_chance
        if now.value != before.value and len(self._trials) % _BISECT_EVERY:
            step = -now.value * (here - before.log_chance) / (now.value - before.value)
            if abs(step) < _NEAR_ROOT:
                step += -_OVERSHOOT if self._is_reached(now) else _OVERSHOOT
            if self._too_rare < here + step < self._within_reach and abs(step) < _LONGEST_SECANT:
                return here + step
        middle = (self._too_rare + self._within_reach) / 2
        return float(np.clip(middle, here - _LONGEST_BISECTION, here + _LONGEST_BISECTION))

    def _without_waste(self, best: Candidate[Contract]) -> Candidate[Contract]:
        """Whole amounts or a limit may leave some budget over, which is better kept than spent on a lower retention."""
        chance = self._event.chance_at(best.objective)
        may_tie = self._tails is not None or len(best.design) > _LAYER_SEGMENTS
        if not may_tie or not 0 < chance < 1:
            return best
        as_safe = self._event.no_likelier_than(chance, self._problem.loss.scale)
        cheapest = if_solved(self._solve, self._cheapest(as_safe))
        if cheapest is None:
            return best
        return simplest([best, self._judged(cheapest)]) or best

    def _prices(self) -> dict[Expr, float]:
        """The last VaR's prices, divided by the rate at which it falls with the chance. Atoms have no such rate."""
        if self._tails is not None:
            return {}
        last = self._trials[-1]
        apart = [each for each in self._trials if abs(each.log_chance - last.log_chance) > _LEAST_DIFFERENCE]
        if not apart or apart[-1].value == last.value:
            return {}
        rate = (last.value - apart[-1].value) / (apart[-1].chance - last.chance)
        return {part: self._event.factor * price / rate for part, price in last.solution.prices.items()}

    def _solution(self) -> Solution[Contract]:
        if self._trials:
            last = self._trials[-1].solution
        else:
            last = self._solve(self._cheapest())
            self._candidates.append(self._judged(last))
        best = simplest(self._candidates)
        if best is None:
            raise SolverError("No contract was found that meets the constraints on the true loss.")
        best = self._without_waste(best)
        bound = min(self._event.constant + self._event.factor * self._least_chance, best.objective)
        method = f"a search over the level ({len(self._trials)} trials) around {last.method}"
        return replace(last, best=best, bound=bound, method=method, prices=self._prices())
