"""The result of a one-period model. Every figure in it is that of the reported contract on the true loss."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems import figures
from lpdesign.problems.constraints import Standing, conditions_of, standing
from lpdesign.shown import Shown, strict
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN, Problem, Solution
from lpdesign.text import figure

if TYPE_CHECKING:
    from lpdesign.problems.one_period import Model


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """`gap` is the distance from `objective` to `bound`, relative to the objective."""

    model: Model
    status: str
    objective: float
    bound: float | None
    bound_for: str | None
    bound_kind: str | None
    gap: float | None
    method: str
    contract: Contract
    chosen: Mapping[str, float]
    constraints: tuple[Standing, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, problem: Problem, solution: Solution) -> Result:
        best, is_bounded = solution.best, abs(solution.bound) < float("inf")
        gap = problem.relative(abs(solution.gap), best) if is_bounded else float("inf")
        is_optimal = gap <= OPTIMAL_WITHIN and solution.is_settled
        valuation = Valuation(model.loss, best.contract, best.scalars)
        levels = figures.levels_in(model.objective, *conditions_of(model.constraints))
        warnings = [*(model.loss.reading.warnings if model.loss.reading else ())]
        warnings += [] if is_optimal else [_doubt(solution, gap, problem.watch.is_over)]
        warnings += figures.contract_warnings(best.contract, model.loss, levels)
        return cls(
            model=model,
            status="optimal" if is_optimal else "feasible",
            objective=model.sign * best.objective + 0.0,
            bound=model.sign * solution.bound + 0.0 if is_bounded else None,
            bound_for=("grid" if solution.on_grid else "distribution") if is_bounded else None,
            bound_kind=("proven" if solution.proven else "numerical") if is_bounded else None,
            gap=gap if is_bounded else None,
            method=solution.method,
            contract=best.contract,
            chosen=dict(best.scalars),
            constraints=tuple(standing(each, valuation, solution.prices, model.sign) for each in model.constraints),
            warnings=tuple(warnings),
        )

    @property
    def _valuation(self) -> Valuation:
        return Valuation(self.model.loss, self.contract, self.chosen)

    @cached_property
    def figures(self) -> dict[str, dict[str, Any]]:
        """The mean, standard deviation, VaR and TVaR of the gross, ceded and net loss."""
        own = figures.levels_in(self.model.objective, *conditions_of(self.model.constraints))
        levels, valuation = sorted({*figures.USUAL_LEVELS, *own}), self._valuation
        return {side: figures.risk_figures(valuation, term, levels) for side, term in figures.SIDES.items()}

    @cached_property
    def values(self) -> dict[str, float]:
        """The definitions that depend on the contract, such as the premium."""
        return defined_values(self.model, self._valuation)

    def to_dict(self) -> dict[str, Any]:
        fields = ("status", "objective", "bound", "bound_for", "bound_kind", "gap", "method")
        return strict(
            {"kind": self.model.kind, "title": self.model.title}
            | {name: getattr(self, name) for name in fields}
            | {
                "contract": self.contract.to_dict(),
                "chosen": dict(self.chosen),
                "constraints": [asdict(each) for each in self.constraints],
                "values": self.values,
                "figures": self.figures,
                "layers": figures.layer_figures(self.contract, self.model.loss),
                "loss": figures.loss_figures(self.model.loss),
                "warnings": self.warnings,
            }
        )


def defined_values(model: Model, valuation: Valuation) -> dict[str, float]:
    found = {}
    for name, (parameters, _) in model.scope.definitions.items():
        term = None if parameters else model.scope.value(name)
        if (
            isinstance(term, Expr)
            and term.on_contract
            and not (term.per_loss or term.is_condition or term.ops & SHAPES)
        ):
            try:
                found[name] = valuation.number(term)
            except InputError:
                continue  # a definition that the model does not use need not have a value
    return found


def _doubt(solution: Solution, gap: float, is_stopped: bool) -> str:
    opening = "The time limit ended the search. " if is_stopped else ""
    opening += "This contract meets the constraints, but it is not shown to be optimal"
    if solution.on_grid:
        return f"{opening}: the bound is for the grid, and a finer grid would move the answer."
    if gap == float("inf"):
        return f"{opening}, and no bound was found."
    return f"{opening}: a better one could improve the objective by up to {figure(solution.gap, 3)}."
