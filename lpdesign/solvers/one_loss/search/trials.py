"""The trials of a search: a problem with its scalars fixed, then estimated, relaxed or solved. Each is done once."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpdesign.contracts.checks import check
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, LpDesignError, SolverError, UndefinedError
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.core.solution import Candidate, Solution
from lpdesign.solvers.one_loss.convex.feasibility import check_limits
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.axes import Axis
from lpdesign.solvers.one_loss.search.descent import NOWHERE, Position, Rank
from lpdesign.solvers.one_loss.search.linearised import scalars_in
from lpdesign.solvers.one_loss.separable.column_generation import SeparableMethod
from lpdesign.solvers.one_loss.separable.expectations import is_linear
from lpdesign.text import figure
from lpdesign.tolerances import MET_WITHIN

MethodFor = Callable[[ContractProblem], SeparableMethod | None]

# A relaxation serves as a bound, so it is solved far inside the gap that is called optimal.
_RELAXED_PRECISION = 1e-9


def separable_method(trial: ContractProblem) -> SeparableMethod | None:
    """Column generation for a trial that is linear in its means, unless there is only one contract to check."""
    rules = Rules(trial)
    check_limits(rules)
    return SeparableMethod(trial, rules) if is_linear(trial.objective) and rules.only_contract is None else None


class Trials:
    """`method_for` gives a trial's separable method, if it has one, which can estimate and bound it quickly.

    `names` are the scalars that a trial fixes, by default all.
    """

    def __init__(
        self,
        problem: ContractProblem,
        solve: SolveContract,
        method_for: MethodFor = lambda _: None,
        names: Collection[str] = (),
    ) -> None:
        self.problem = problem
        self._solve = solve
        self._method_for = method_for
        self._ranges = {name: problem.ranges[name] for name in names or problem.ranges}
        searched = [name for name, (low, high) in self._ranges.items() if high > low]
        self.axes = {name: Axis.of(problem, name, len(searched)).with_islands(problem, name) for name in searched}
        self.estimated: dict[Position, Rank] = {}
        self.solved: dict[Position, Rank] = {}
        self.solutions: dict[Position, Solution[Contract]] = {}
        self.errors: list[LpDesignError] = []
        self._relaxed: dict[Position, Rank] = {}

    @cached_property
    def missed_equalities(self) -> list[Expr]:
        """The equalities among the searched scalars alone, which a trial meets only by luck."""
        names = {each: set(scalars_in(each)) for each in self.problem.scalar_equalities}
        return [each for each, own in names.items() if own <= set(self._ranges) and own & set(self.axes)]

    def scalars_at(self, position: Position) -> dict[str, float]:
        """The value of every scalar that a trial fixes, searched or not."""
        values = {name: low for name, (low, _) in self._ranges.items()}
        return values | {name: axis.at(at) for (name, axis), at in zip(self.axes.items(), position, strict=True)}

    def position_of(self, candidate: Candidate[Contract]) -> Position:
        """Where a candidate's scalars lie."""
        return tuple(axis.position_of(candidate.scalars[name]) for name, axis in self.axes.items())

    def fixed(self, position: Position) -> ContractProblem:
        """The trial's own problem."""
        return self.problem.substituting({scalar(name): value for name, value in self.scalars_at(position).items()})

    def method(self, position: Position) -> SeparableMethod | None:
        """The trial's separable method, if it has one."""
        return self._method_for(self.fixed(position))

    def ranked(self, attempt: Callable[[Position], Rank], position: Position) -> Rank:
        """The attempt's rank. A failure at some scalars says nothing of others, so it is kept, and ranks low."""
        try:
            self._check_scalars(position)
            return attempt(position)
        except InfeasibleError as error:
            self.errors.append(error)
            return Rank(error.breach, np.inf)
        except (SolverError, UndefinedError) as error:
            self.errors.append(error)
            return NOWHERE

    def estimate(self, position: Position) -> Rank:
        """The trial's rank, by the quickest means that it allows."""
        if position not in self.estimated:
            if self.problem.deadline.must_stop(any(each.is_feasible for each in self.estimated.values())):
                return NOWHERE
            self.estimated[position] = self.ranked(self._estimate, position)
            least = figure(min(self.estimated.values()).objective, 4)
            self.problem.deadline.report(f"search, {len(self.estimated)} trials, best about {least}")
        return self.estimated[position]

    def solve(self, position: Position) -> Rank:
        """The rank of the trial's best contract, whose solution is kept in `solutions`."""
        if position not in self.solved:
            if self.problem.deadline.must_stop(bool(self.solutions)):
                return NOWHERE
            self.solved[position] = self.ranked(self._solution, position)
        return self.solved[position]

    def relax(self, position: Position) -> Rank:
        """The trial's rank if atoms may be divided, or minus infinity if it has no method that would tell."""
        if position not in self._relaxed:
            if self.problem.deadline.is_over:
                return NOWHERE
            self._relaxed[position] = self.ranked(self._relaxation, position)
        return self._relaxed[position]

    @cached_property
    def _on_scalars(self) -> list[Expr]:
        """The conditions that a trial's scalars decide alone."""
        parts = (part for part in self.problem.parts if "scalar" in part.ops and not part.on_contract)
        return [part for part in parts if set(scalars_in(part)) <= set(self._ranges)]

    def _check_scalars(self, position: Position) -> None:
        """Raise if they fail. Once fixed they are only false, and it takes their breach to lead to a narrow band."""
        valuation = Valuation(self.problem.loss, scalars=self.scalars_at(position))
        breach = max((check(part, valuation).breach for part in self._on_scalars), default=0.0)
        if breach > MET_WITHIN:
            raise InfeasibleError(breach=breach)

    def _estimate(self, position: Position) -> Rank:
        method = self.method(position)
        return Rank(*method.estimate()) if method else self.solve(position)

    def _solution(self, position: Position) -> Rank:
        found = self._solve(self.fixed(position))
        scalars = {**found.best.scalars, **self.scalars_at(position)}
        self.solutions[position] = replace(found, best=replace(found.best, scalars=scalars))
        return Rank(0.0, found.best.objective)

    def _relaxation(self, position: Position) -> Rank:
        method = self.method(position)
        return Rank(*method.estimate(_RELAXED_PRECISION)) if method else Rank(0.0, -np.inf)
