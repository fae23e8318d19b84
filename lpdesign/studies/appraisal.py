"""Any contract judged by a one-period model, with the formulas' NumPy form alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import ADMISSIBLE, Check, check, parts
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.families import Merit
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.problems.constraints import Constraint
from lpdesign.problems.one_period import Model
from lpdesign.text import figure

WITHIN_LOSS = Constraint("0 <= cover <= loss", ADMISSIBLE)


@dataclass(frozen=True)
class Breach:
    """`by` is how far the constraint is exceeded, at the loss `at_loss` if it holds for every loss."""

    text: str
    by: float | None
    at_loss: float | None = None

    def __str__(self) -> str:
        amount = f" by {figure(self.by, 4)}" if self.by is not None and np.isfinite(self.by) else ""
        return f"'{self.text}'{amount}" + ("" if self.at_loss is None else f" at a loss of {figure(self.at_loss, 5)}")


def as_contract(formula: Expr, loss: Loss, values: Mapping[str, float]) -> Contract | FormulaContract:
    contract = FormulaContract(formula, loss, values)
    return contract.exact or contract


def breaches_of(constraints: Any, valuation: Valuation, strictly: bool = False) -> list[Breach]:
    """With `strictly`, < and > exclude equality, as they do in a theorem's hypotheses."""
    found = []
    for constraint in constraints:
        try:
            outcome = _checked(constraint, valuation)
        except UndefinedError:
            found.append(Breach(constraint.text, None))
            continue
        strict = [part for part in parts(constraint.condition) if part.op in ("lt", "gt")] if strictly else []
        if not outcome.is_met or any(not part.per_loss and check(part, valuation).is_tight for part in strict):
            found.append(Breach(constraint.text, -outcome.slack, outcome.at_loss))
    return found


def _checked(constraint: Constraint, valuation: Valuation) -> Check:
    if constraint.condition is not None:
        return check(constraint.condition, valuation)
    from lpdesign.solvers.backends.user_constraints import raw_breach

    # A function says what it means only in cvxpy, which here is given constants and solves for no contract.
    return Check(np.nan, raw_breach([constraint.function], valuation.contract, valuation.spread()[0]))


class Appraisal:
    def __init__(self, model: Model, contract: Any, values: Mapping[str, float] | None = None) -> None:
        self.model, self.contract, self.values = model, contract, dict(values or {})
        self.valuation = Valuation(model.loss, contract, values)

    @cached_property
    def objective(self) -> float:
        """NaN where it is undefined."""
        try:
            return self.valuation.number(self.model.objective)
        except UndefinedError:
            return np.nan

    @property
    def own_figures(self) -> dict[str, float]:
        return {"objective": self.objective}

    @cached_property
    def size(self) -> float:
        """What differences in the objective are relative to."""
        terms = summands(self.model.objective)[1].items()
        return max(abs(self.objective), 1e-4 * sum(abs(factor * self.valuation.number(term)) for term, factor in terms))

    @cached_property
    def breaches(self) -> list[Breach]:
        return breaches_of((WITHIN_LOSS, *self.model.constraints), self.valuation)

    @property
    def merit(self) -> Merit:
        excesses = []
        for constraint in (WITHIN_LOSS, *self.model.constraints):
            if constraint.condition is None:
                excesses.append(_checked(constraint, self.valuation).breach)
                continue
            for part in parts(constraint.condition):
                sides = [part.args[0] <= part.args[1], part.args[0] >= part.args[1]] if part.op == "eq" else [part]
                outcomes = [check(side, self.valuation) for side in sides]
                excesses += [each.breach or -min(each.room, 1.0) for each in outcomes]
        return Merit(self.model.sign * self.objective, excesses)


def distance(loss: Loss, one: Any, other: Any) -> float:
    """The mean absolute difference between two contracts' payments, as a share of a typical loss's mean."""
    nodes = loss.nodes(np.union1d(one.breakpoints, other.breakpoints))
    apart = np.minimum(np.abs(one.split(nodes.x)[0] - other.split(nodes.x)[0]), 1e3 * loss.scale)
    return nodes.mean(apart) / (nodes.mean(np.minimum(nodes.x, 1e3 * loss.scale)) or 1.0)


def fitted_unknowns(formula: Expr, loss: Loss, values: Mapping[str, float], target: Contract) -> dict[str, float]:
    """The unknowns at which the formula gives the target contract, as far as its family holds it and they matter."""
    from scipy import optimize

    names = [node.value for node in walk(formula) if node.op == "scalar"]
    nodes, sizes = loss.nodes(target.breakpoints), np.array([abs(values[name]) or loss.scale for name in names])

    def outline(contract: Any) -> Array:
        if target.tolerance is not None:
            return np.sqrt(nodes.weights) * np.nan_to_num(contract.split(nodes.x)[0]) / loss.scale
        if not isinstance(contract, Contract) or len(contract) != len(target):
            return np.full(3 * len(target), 1e3)
        return np.concatenate([contract.starts / loss.scale, contract.intercepts / loss.scale, contract.slopes])

    def misfit(scaled: Array) -> Array:
        return outline(as_contract(formula, loss, dict(zip(names, scaled * sizes, strict=True)))) - outline(target)

    start = np.array([values[name] for name in names]) / sizes
    if not names or np.abs(misfit(start)).max() > 100:
        return {}
    fit = optimize.least_squares(misfit, start, xtol=1e-14, max_nfev=20)
    known = (np.abs(fit.jac).max(axis=0) > 1e-6) & (np.linalg.norm(fit.fun) < 1e-3)
    return {name: float(value) for name, value, is_known in zip(names, fit.x * sizes, known, strict=True) if is_known}


def contract_dict(contract: Any, text: str) -> dict[str, Any]:
    if isinstance(contract, Contract):
        return contract.to_dict()
    x = np.unique(np.append(0.0, contract.probes[contract.probes < 1e4 * contract.loss.scale]))
    y = np.nan_to_num(contract(x))
    slopes = np.diff(y) / np.diff(x)
    drawn = Contract.of_lines(x[:-1], y[:-1] - slopes * x[:-1], slopes).to_dict()
    return drawn | {"name": "curved", "terms": text}
