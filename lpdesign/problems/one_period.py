"""The one-period model: one loss, one contract, any objective and constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lpdesign.errors import InfeasibleError, InputError, LpDesignError, located
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr
from lpdesign.losses.grids import Grid
from lpdesign.problems.constraints import Constraint, conditions_of, conflict_error, constraints_of, refuse_shapes
from lpdesign.problems.keys import number_of, range_of, table_of
from lpdesign.problems.result import Result
from lpdesign.problems.statement import Progress, Statement, deadline_after
from lpdesign.solvers.statement.problem import Problem, Watch


class Model(Statement):
    """A contract to design. The arguments are the keys of a model file.

    `loss` is a distribution, an array or Series of amounts, a frozen scipy.stats law, or a dict like [loss].
    Formulas are text, or objects built from `cover`, `retained` and `loss`.
    """

    kind = "one_period"

    def __init__(
        self,
        loss: Any = None,
        *,
        minimize: Any = None,
        maximize: Any = None,
        subject_to: Any = None,
        define: Mapping[str, Any] | None = None,
        choose: Mapping[str, Any] | None = None,
        grid: Mapping[str, Any] | None = None,
        claim: Mapping[str, Any] | None = None,
        title: str | None = None,
    ) -> None:
        choose = table_of(choose, None, "[choose]")
        keys = {"loss": loss, "minimize": minimize, "maximize": maximize, "subject_to": subject_to, "define": define}
        super().__init__(keys | {"choose": choose, "grid": grid, "claim": claim, "title": title})
        if (minimize is None) == (maximize is None):
            raise InputError(
                'Give one objective, with minimize or with maximize, as in minimize = "variance(retained)".'
            )
        self.sense = "minimize" if maximize is None else "maximize"
        self.objective_text = " ".join(str(self.keys[self.sense]).split())
        with located(self.sense):
            self.objective = _objective(self.scope.formula(self.keys[self.sense]))
        self.constraints = constraints_of(subject_to, self.scope)
        self.ranges = {name: range_of(ends, f"[choose] {name}", self.scope) for name, ends in choose.items()}
        self.grid = None if grid is None else self._grid(table_of(grid, ("cells", "top", "method"), "[grid]"))
        self.loss = self._read_loss()

    def _grid(self, keys: dict[str, Any]) -> Grid:
        with located("[grid]"):
            for key in keys.keys() & {"cells", "top"}:
                keys[key] = number_of(keys[key], key, self.scope)
            return Grid(**keys)

    @property
    def sign(self) -> float:
        """The factor that makes the objective one to minimise."""
        return 1.0 if self.sense == "minimize" else -1.0

    def problem(self, watch: Watch | None = None, constraints: Sequence[Constraint] | None = None) -> Problem:
        constraints = self.constraints if constraints is None else constraints
        raw = tuple(each.function for each in constraints if each.function)
        objective = self.objective if self.sign > 0 else -self.objective
        return Problem(self.loss, objective, conditions_of(constraints), self.ranges, raw, watch or Watch())

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> Result:
        """The best contract. After `time_limit` seconds the best one verified so far is returned as feasible."""
        from lpdesign.solvers import methods
        from lpdesign.solvers.reductions.fixed_grid import on_grid

        problem = self.problem(Watch(deadline_after(time_limit), progress or (lambda _: None)))
        with self.naming_file():
            try:
                solution = methods.solve(problem) if self.grid is None else on_grid(problem, self.grid, methods.solve)
            except InfeasibleError:
                raise self._conflict(problem.watch) from None
            return Result.of(self, problem, solution)

    def _conflict(self, watch: Watch) -> InfeasibleError:
        from lpdesign.solvers import methods
        from lpdesign.solvers.diagnosis import smallest_conflict

        loss = self.loss if self.grid is None else self.grid.apply(self.loss)

        def clash(subset: Sequence[Constraint]) -> bool:
            try:
                methods.solve(replace(self.problem(watch, subset), objective=ZERO, loss=loss))
            except LpDesignError as error:
                return isinstance(error, InfeasibleError)
            return False

        if not clash(self.constraints) and not watch.is_over:
            return InfeasibleError(f"No contract that meets the constraints keeps '{self.objective_text}' defined.")
        return conflict_error([each.text for each in smallest_conflict(self.constraints, clash)])


def _objective(objective: Expr) -> Expr:
    refuse_shapes(objective)
    if objective.is_condition:
        raise InputError(f"'{objective}' is a condition. Write prob({objective}) for its probability.")
    if objective.per_loss:
        raise InputError(f"'{objective}' varies from loss to loss. Summarise it, as in mean(...) or tvar(..., 0.99).")
    return objective
