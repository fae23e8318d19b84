"""The one-period model: one loss, its cover or covers, any objective and constraints."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, TypedDict

from lpdesign.arithmetic import default_arithmetic
from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.contracts.covers import valuation_of
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InfeasibleError, InputError, UnsupportedError, located
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.law_sets import SET_WORDS
from lpdesign.formulas.operations import OWN_VIEW
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.state_valuation import StateValuation
from lpdesign.formulas.states import StateSpace
from lpdesign.formulas.summaries import viewed
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.grids import Grid
from lpdesign.losses.loss import Loss
from lpdesign.losses.views import law_under, pooled, with_views
from lpdesign.problems import figures
from lpdesign.problems.constraints import (
    Constraint,
    Standing,
    conditions_of,
    conflict_error,
    constraints_of,
    refuse_shapes,
    standing,
)
from lpdesign.problems.figures import RiskFigures
from lpdesign.problems.findings import Answer, Brief
from lpdesign.problems.keys import number_of, range_of, table_of
from lpdesign.problems.pages import solution as pages
from lpdesign.problems.pages.posing import posed
from lpdesign.problems.parties import treaty_covers, with_treaties
from lpdesign.problems.result import solved_in_time, verified
from lpdesign.problems.statement import Progress, Statement, deadline_after, unreported
from lpdesign.problems.variables import check_index, is_formula, state_space, variable_words
from lpdesign.problems.views import laws_of, sources_of, view_figures, views_in, with_sets
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.solvers.core.conflicts import clash_in, smallest_conflict
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.one_loss.monotone import with_implied_slopes
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.ranges import ranges_of
from lpdesign.solvers.reductions.poles import without_poles
from lpdesign.solvers.states.problem import StateIntervals, StateProblem
from lpdesign.text import figure


class Model(Statement):
    """A contract to design. The arguments are the keys of a model file.

    `loss` is a distribution, an array or Series of amounts, a frozen scipy.stats law, or a dict like [loss].
    Formulas are text, or objects built from `cover`, `retained` and `loss`.

        lp.Model(lp.exponential(10), minimize="variance(retained)", subject_to="mean(cover) <= 2").solve()
    """

    kind = "one_period"

    def __init__(
        self,
        loss: object = None,
        *,
        minimize: object = None,
        maximize: object = None,
        subject_to: object = None,
        define: Mapping[str, object] | None = None,
        choose: Mapping[str, object] | None = None,
        grid: Mapping[str, object] | None = None,
        claim: Mapping[str, object] | None = None,
        title: str | None = None,
        round_to: object = None,
        return_periods: object = None,
        views: Mapping[str, object] | None = None,
        treaties: Mapping[str, object] | None = None,
        variables: Mapping[str, object] | None = None,
        pays_on: str | None = None,
    ) -> None:
        choose = table_of(choose, None, "[choose]")
        keys = {
            "loss": None if is_formula(loss) else loss,
            "minimize": minimize,
            "maximize": maximize,
            "subject_to": subject_to,
            "define": define,
            "choose": choose,
            "grid": grid,
            "claim": claim,
            "title": title,
            "round_to": round_to,
            "return_periods": return_periods,
            "views": sources_of(views) or None,
            "treaties": table_of(treaties, None, "[treaties]") or None,
            "variables": table_of(variables, None, "[variables]") or None,
            "pays_on": pays_on,
        }
        super().__init__(keys)
        if is_formula(loss):
            self.keys["loss"] = dict(loss)
        if (minimize is None) == (maximize is None):
            raise InputError(
                'Give one objective, with minimize or with maximize, as in minimize = "variance(retained)".'
            )
        self.sense = "minimize" if maximize is None else "maximize"
        self.objective_text = " ".join(str(self.keys[self.sense]).split())
        with located(self.sense):
            self.objective = _objective(self.scope.formula(self.keys[self.sense]))
        self.constraints = constraints_of(subject_to, self.scope)
        self.covers = treaty_covers(self.keys.get("treaties", {}))
        if self.covers:
            self.constraints = tuple(with_treaties(self.constraints, self.keys["treaties"], self.scope))
        self.ranges = {name: range_of(ends, f"[choose] {name}", self.scope) for name, ends in choose.items()}
        self.grid = None if grid is None else self._grid(table_of(grid, ("cells", "top", "method"), "[grid]"))
        self.round_to = None if round_to is None else self._round_amount(round_to)
        given = None if is_formula(loss) else self._read_loss()
        self.views = laws_of(self.keys.get("views", {}), self.scope)
        # The table of states, which a model with one cover on one loss and no set of laws does without.
        self.space: StateSpace | None = None
        if given is None or self._needs_states:
            self._attach_states(given)
            self._restate(without_poles(self.problem(), StateIntervals))
        else:
            self.loss = given
            self._attach_views()
            self._restate(without_poles(self.problem(), ranges_of))

    def scope_with(self, unknowns: tuple[str, ...] = (), defaults: Mapping[str, Any] | None = None) -> Scope:
        covers = {str(word): word for word in treaty_covers(self.keys.get("treaties", {})).values()}
        words = covers | variable_words(self.keys.get("variables", {}))
        return Scope(self.keys["define"], (*self.keys.get("choose", ()), *unknowns), words, defaults)

    @property
    def _needs_states(self) -> bool:
        has_sets = len(self.views) < len(self.keys.get("views", ())) or any("worst" in f.ops for f in self.formulas)
        return (
            has_sets
            or "treaties" in self.keys
            or "variables" in self.keys
            or self.keys.get("pays_on", "loss") != "loss"
        )

    def _attach_states(self, given: Loss | None) -> None:
        """Set the loss and the table of states. A summary that names no view is then under the model's own law."""
        if self.grid or self.round_to or any(each.function for each in self.constraints):
            raise UnsupportedError(
                "[grid], round_to and constraints given as functions cannot go with [treaties], [variables] or a set "
                "of laws. Remove them."
            )
        space, self.loss = state_space(self.keys, given, self.scope)
        used = [name for name in views_in(*self.formulas) if name in self.views]
        if self.views:
            if space.index or space.tied:
                raise UnsupportedError("A view gives the loss another law, and so cannot go with pays_on or a column.")
            self.loss = with_views(OWN_VIEW, {OWN_VIEW: self.loss, **self.views}, are_pooled=bool(used))
            space = replace(space, law=self.loss)
        space = replace(space, covers=tuple(self.covers.values()) or space.covers)
        self.space = with_sets(space, self.keys.get("views", {}), self.scope_with(defaults=SET_WORDS), self.formulas)
        check_index(self.space, self.formulas)
        for name in set(views_in(*self.formulas)) - self.space.sets.keys():
            law_under(self.loss, name)  # raises if there is no such view

    @property
    def index(self) -> str | None:
        """The variable on which the cover pays, unless that is the loss."""
        return self.space.index if self.space else None

    @property
    def signal_law(self) -> Loss:
        """The law of what the cover pays on."""
        return self.space.law if self.space else self.loss

    def valuation(
        self, contract: Contract | FormulaContract | None = None, scalars: Mapping[str, float] | None = None
    ) -> Valuation:
        """What gives the value of any of the model's formulas under a contract, or under no cover."""
        if self.space is None:
            return Valuation(self.loss, contract, scalars)
        return valuation_of(self.space, contract or NO_COVER, scalars or {})

    def _attach_views(self) -> None:
        """If the views bear on the design, it is made on their mixture, and every summary names its own law."""
        used = views_in(*self.formulas)
        if self.views:
            self.loss = with_views(OWN_VIEW, {OWN_VIEW: self.loss, **self.views}, are_pooled=bool(used))
        for name in sorted(used, key=lambda name: name == OWN_VIEW):
            law_under(self.loss, name)  # raises if there is no such view
        if used and self.grid is not None:
            raise InputError("A model that uses its views cannot have a [grid]. Remove it: none is needed.")
        if used:
            self._restate({formula: viewed(formula, OWN_VIEW) for formula in self.formulas})

    @classmethod
    def with_files_in(cls, folder: Path, keys: Mapping[str, Any]) -> dict[str, Any]:
        own = dict(keys) if is_formula(keys.get("loss")) else super().with_files_in(folder, keys)
        return own | {"views": sources_of(keys.get("views"), folder)}

    @property
    def inputs(self) -> list[Path]:
        paths = (getattr(source, "path", None) for source in self.keys.get("views", {}).values())
        return [*super().inputs, *filter(None, paths)]

    @property
    def losses(self) -> dict[str, Loss]:
        return super().losses | {f"View {name}": law for name, law in self.views.items()}

    def _restate(self, changes: Mapping[Expr, Expr]) -> None:
        """Replace some terms in the objective and the constraints, so that every use of the model sees the same."""
        if changes:
            self.objective = changes.get(self.objective, self.objective)
            self.constraints = tuple(
                each if each.condition is None else replace(each, condition=changes.get(each.condition, each.condition))
                for each in self.constraints
            )

    def _round_amount(self, given: object) -> float:
        amount = number_of(given, "round_to", self.scope)
        if not 0 < amount < math.inf:
            raise InputError(f"round_to must be an amount above 0, not {figure(amount)}.")
        if self.grid is not None:
            raise InputError("round_to and [grid] cannot be used together. Remove one of them.")
        return amount

    def _grid(self, keys: dict[str, Any]) -> Grid:
        with located("[grid]"):
            for key in keys.keys() & {"cells", "top"}:
                keys[key] = number_of(keys[key], key, self.scope)
            return Grid(**keys)

    @property
    def sign(self) -> float:
        """The factor that makes the objective one to minimise."""
        return 1.0 if self.sense == "minimize" else -1.0

    @property
    def formulas(self) -> tuple[Expr, ...]:
        """The objective, and the constraints that are not functions."""
        return self.objective, *conditions_of(self.constraints)

    def problem(self, deadline: Deadline | None = None, constraints: Sequence[Constraint] | None = None) -> Any:
        """What the solvers take: a minimum to find, under the model's constraints or these."""
        constraints = self.constraints if constraints is None else constraints
        functions = tuple(each.function for each in constraints if each.function)
        stated = partial(ContractProblem, pooled(self.loss), raw=functions, round_to=self.round_to)
        return (stated if self.space is None else partial(StateProblem, self.space))(
            objective=self.objective if self.sign > 0 else -self.objective,
            conditions=conditions_of(constraints),
            ranges=self.ranges,
            deadline=deadline or Deadline(),
        )

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> "Result":
        """The best contract. After `time_limit` seconds the best one verified so far is returned as feasible."""
        from lpdesign.solvers.one_loss.reductions.fixed_grid import on_grid

        def solve(problem: Any) -> Solution[Contract]:
            return self._method(problem) if self.grid is None else on_grid(problem, self.grid, self._method)

        problem = self.problem(Deadline(deadline_after(time_limit), progress or unreported))
        with self.naming_file():
            try:
                problem = problem if self.space else with_implied_slopes(problem)
                solution = solved_in_time(problem, solve)
            except InfeasibleError:
                raise self._conflict(problem.deadline) from None
            return Result.of(self, problem, solution)

    def _method(self, problem: Any) -> Solution[Contract]:
        from lpdesign.solvers.one_loss import methods as on_one_loss
        from lpdesign.solvers.states import methods as on_states

        return on_one_loss.solve(problem) if self.space is None else on_states.solve(problem)

    def _conflict(self, deadline: Deadline) -> InfeasibleError:
        """The error that names a smallest set of constraints that no contract meets."""
        on_grid: dict[str, Loss] = {} if self.grid is None else {"loss": self.grid.apply(self.loss)}

        def meet(subset: Sequence[Constraint]) -> None:
            self._method(replace(self.problem(deadline, subset), objective=ZERO, **on_grid))

        clash = clash_in(meet)
        if not clash(self.constraints) and not deadline.is_over:
            return InfeasibleError(f"No contract that meets the constraints keeps '{self.objective_text}' defined.")
        texts = [each.text for each in smallest_conflict(self.constraints, clash)]
        return conflict_error([*texts, f"round_to = {figure(self.round_to)}"] if self.round_to else texts)


def _objective(objective: Expr) -> Expr:
    refuse_shapes(objective)
    if objective.is_condition:
        raise InputError(f"'{objective}' is a condition. Write prob({objective}) for its probability.")
    if objective.per_loss:
        raise InputError(f"'{objective}' varies from loss to loss. Summarise it, as in mean(...) or tvar(..., 0.99).")
    return objective


class TreatyCover(TypedDict):
    """One of several covers on the same loss."""

    contract: Contract
    expected_recovery: float


@dataclass(frozen=True, eq=False, repr=False)
class Result(Answer):
    """The best contract found. Every figure here is its own, on the true loss.

    `gap` is the distance from `objective` to `bound`, relative to the objective. Under `round_to` the bound is for
    round contracts, and `cost_of_rounding` is how much better the free optimum is.
    """

    model: Model
    status: str
    objective: float
    method: str
    contract: Contract
    chosen: Mapping[str, float]
    constraints: tuple[Standing, ...]
    warnings: tuple[str, ...]
    bound: float | None = None
    bound_for: str | None = None
    bound_kind: str | None = None
    gap: float | None = None
    cost_of_rounding: float | None = None

    @classmethod
    def of(cls, model: Model, problem: Any, solution: Solution[Contract]) -> Self:
        """A solver's solution, verified and put in the model's own terms."""
        found = verified(problem, solution, model.sign)
        contract, chosen = found.best.design, dict(found.best.scalars)
        valuation, levels = model.valuation(contract, chosen), figures.levels_in(*model.formulas)
        own = [] if model.index else [contract, *getattr(contract, "parts", {}).values()]
        on_contract = dict.fromkeys(
            text for each in own for text in figures.contract_warnings(each, model.loss, levels)
        )
        return cls(
            model=model,
            status=found.status,
            objective=found.objective,
            method=found.method,
            contract=contract,
            chosen=chosen,
            constraints=tuple(standing(each, valuation, found.prices, model.sign) for each in model.constraints),
            warnings=(*model.data_warnings, *found.warnings, *on_contract),
            bound=found.bound,
            bound_for=found.bound_for,
            bound_kind=found.bound_kind,
            gap=found.gap,
            cost_of_rounding=solution.cost_of_rounding,
        )

    @property
    def valuation(self) -> Valuation:
        """What gives the value of any formula under the contract."""
        return self.model.valuation(self.contract, self.chosen)

    @cached_property
    def treaties(self) -> dict[str, TreatyCover]:
        """By name, each treaty's own `contract` and its `expected_recovery`. The result's contract is their sum."""
        parts = getattr(self.contract, "parts", {})
        return {
            name: {"contract": parts[word], "expected_recovery": self.valuation.mean(word)}
            for name, word in self.model.covers.items()
        }

    @cached_property
    @default_arithmetic
    def basis_risk(self) -> dict[str, float | None] | None:
        """For a cover on an index, how often a large loss gets nothing, and how closely payment follows loss."""
        return figures.basis_risk(self.valuation) if self.model.index else None

    @cached_property
    @default_arithmetic
    def worst_laws(self) -> dict[str, Loss]:
        """For each set of laws, the one that is worst for the first formula in which the set is used."""
        valuation, laws = self.valuation, dict[str, Loss]()
        for node in walk(*self.model.formulas):
            if node.op == "worst" and node.args[1].value not in laws and isinstance(valuation, StateValuation):
                law = valuation.worst_case(node.args[1].value, node.args[0]).law
                laws |= {node.args[1].value: law} if law else {}
        return laws

    @cached_property
    @default_arithmetic
    def figures(self) -> dict[str, RiskFigures]:
        """The mean, standard deviation, VaR and TVaR of the gross, ceded and net loss."""
        return figures.figures_by_side(self.valuation, self._levels)

    @property
    def _levels(self) -> list[float]:
        return [*figures.levels_of(self.model.chosen_periods), *figures.levels_in(*self.model.formulas)]

    @cached_property
    @default_arithmetic
    def views(self) -> dict[str, dict[str, Any]]:
        """For each view, its `loss`, and the `figures` of this contract under it. A set gives its `worst_law`."""
        views = {name: view_figures(self.valuation.under(name), self._levels) for name in self.model.views}
        for name, law in self.worst_laws.items():
            views[name] = view_figures(Valuation(law, self.contract), self._levels) if not self.model.index else {}
            atoms = {"values": law.values.tolist(), "probabilities": law.probabilities.tolist()}
            views[name] |= {"loss": figures.loss_figures(law), "worst_law": atoms}
        return views

    @cached_property
    @default_arithmetic
    def values(self) -> dict[str, float]:
        """The definitions that depend on the contract, such as the premium."""
        return figures.defined_values(self.model.scope, self.valuation)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, with None for infinity."""
        treaties = {name: {**each, "contract": each["contract"].to_dict()} for name, each in self.treaties.items()}
        return strict(
            {
                "kind": self.model.kind,
                "title": self.model.title,
                "status": self.status,
                "objective": self.objective,
                "bound": self.bound,
                "bound_for": self.bound_for,
                "bound_kind": self.bound_kind,
                "gap": self.gap,
                **({"cost_of_rounding": self.cost_of_rounding} if self.model.round_to else {}),
                "method": self.method,
                "contract": self.contract.to_dict(),
                "chosen": self.chosen,
                "constraints": [asdict(each) for each in self.constraints],
                "values": self.values,
                "figures": self.figures,
                "layers": figures.layer_figures(self.contract, self.model.signal_law),
                **({"treaties": treaties} if treaties else {}),
                **({"pays_on": self.model.index, "basis_risk": self.basis_risk} if self.model.index else {}),
                "loss": figures.loss_figures(self.model.loss),
                **({"views": self.views} if self.views else {}),
                "warnings": self.warnings,
            }
        )

    def page(self) -> Document:
        return replace(pages.page(self), posed=lambda: posed(self.model, self))

    def brief(self) -> Brief:
        return pages.brief(self)
