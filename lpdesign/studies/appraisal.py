"""Any contract judged by a one-period model, with the formulas' NumPy form alone."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.checks import ADMISSIBLE, Check, check, check_at, is_as_large, is_void, parts
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.covers import Covers, FormulaCovers, admissible
from lpdesign.contracts.families import Merit
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InputError, UndefinedError
from lpdesign.formulas.algebra import added, summands
from lpdesign.formulas.expression import LOSS, Expr, substitute, walk
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Payment, Valuation
from lpdesign.losses.loss import Loss
from lpdesign.problems.constraints import Constraint
from lpdesign.problems.one_period import Model
from lpdesign.text import figure

WITHIN_LOSS = Constraint("0 <= cover <= loss", ADMISSIBLE)
_CANCELLATION = 1e-4  # an objective whose terms cancel is taken to be at least this share of them
# In usual losses: beyond the first a heavy tail would decide a distance alone, and no curve is listed past the second.
_FAR, _FARTHEST_LISTED = 1e3, 1e4
_TRIFLING = 1e-3  # in usual losses: a breach at a smaller loss tells a reader nothing
_EVER_LARGER = 10.0 ** np.arange(22)  # in usual losses: where a breach that keeps growing may be shown
_BEYOND = np.array([2, 10, 1e3, 1e6])  # the multiples of the largest loss at which limits are tried


@dataclass(frozen=True)
class Breach:
    """`by` is the most by which the constraint is exceeded, at the loss `at_loss` if it is one on each loss.

    A breach that `keeps_growing` with the loss has no most, and is given at a usual loss. `relative` is the most
    as a share of the constraint's own scale.
    """

    text: str
    by: float | None
    at_loss: float | None = None
    keeps_growing: bool = False
    relative: float = field(default=np.inf, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Its JSON."""
        return {"text": self.text, "by": self.by, "at_loss": self.at_loss, "keeps_growing": self.keeps_growing}

    def __str__(self) -> str:
        said = f"'{self.text}'"
        if self.by is not None and np.isfinite(self.by):
            said += f" by {figure(self.by, 4)}"
        if self.at_loss is not None:
            said += f" at a loss of {figure(self.at_loss, 5)}"
        return f"{said}, and by ever more beyond" if self.keeps_growing else said


def as_contract(formula: Expr, loss: Loss, values: Mapping[str, float]) -> Contract | FormulaContract:
    """A formula of the loss as a contract: in segments if it is piecewise linear."""
    contract = FormulaContract(formula, loss, values)
    return contract.exact or contract


def on_signal(model: Model, formula: Expr) -> Expr:
    """A claim's formula with `loss` standing for what the cover pays on, as it does in a contract."""
    if model.space is None:
        return formula
    nodes = list(walk(formula, into_summaries=False))
    if any(node.per_loss and not node.args and node is not model.space.signal for node in nodes):
        raise InputError(f"The cover pays on {model.space.signal} alone, but '{formula}' has another variable.")
    valuation = model.valuation()
    known = {node: valuation.number(node) for node in nodes if node.is_summary and node.is_fixed}
    if model.index and any(node.is_summary and not node.is_fixed for node in nodes):
        raise InputError(f"Under pays_on, no summary in '{formula}' may have an unknown in it. Use such_that.")
    return substitute(formula, {**known, model.space.signal: LOSS}, into_summaries=False)


def as_covers(model: Model, formulas: Sequence[Expr], values: Mapping[str, float]) -> Contract | FormulaContract:
    """The design in which each of the model's covers is one of these formulas of its signal."""
    contracts = [as_contract(each, model.signal_law, values) for each in formulas]
    if model.space is None:
        return contracts[0]
    parts = dict(zip(model.space.covers, contracts, strict=True))
    straight = {word: each for word, each in parts.items() if isinstance(each, Contract)}
    if len(straight) == len(parts):
        return Covers.of(straight, model.index)
    whole = FormulaCovers(added(formulas), model.signal_law, values)
    whole.parts = parts if model.covers else {}
    return whole


def breaches_of(constraints: Iterable[Constraint], valuation: Valuation, strictly: bool = False) -> list[Breach]:
    """With `strictly`, < and > exclude equality, as they do in a theorem's hypotheses."""
    found = []
    for constraint in constraints:
        try:
            outcome = _checked(constraint, valuation)
        except UndefinedError:
            found.append(Breach(constraint.text, None))
            continue
        condition = constraint.condition
        if not outcome.is_met or (strictly and condition is not None and _rests_on_equality(condition, valuation)):
            found.append(replace(_largest_breach(constraint, outcome, valuation), relative=outcome.breach))
    return found


def _largest_breach(constraint: Constraint, outcome: Check, valuation: Valuation) -> Breach:
    """The breach where it is largest. A usual loss is shown if it is as large there, or if it has no largest."""
    loss, condition, largest = valuation.loss, constraint.condition, -outcome.slack
    if outcome.at_loss is None or condition is None or not valuation.is_on_signal(condition):
        return Breach(constraint.text, largest)

    def at(amount: float) -> Check:
        try:
            return _check_on(condition, valuation, np.array([amount]))
        except UndefinedError:
            return Check(np.inf, 0.0)

    further = at(10 * outcome.at_loss)
    keeps_growing = bool(np.isinf(loss.top) and not further.is_met and not is_as_large(largest, -further.slack))
    usual, shown = float(f"{loss.scale:.1g}"), outcome
    if keeps_growing:
        shown = next((each for each in map(at, usual * _EVER_LARGER) if not each.is_met), outcome)
    elif (
        loss.density is not None and outcome.at_loss < _TRIFLING * loss.scale and is_as_large(-at(usual).slack, largest)
    ):
        shown = at(usual)
    return Breach(constraint.text, -shown.slack, shown.at_loss, keeps_growing)


def breaks_beyond(condition: Expr, valuation: Valuation) -> bool:
    """Whether a limit on each payment would be broken by a loss larger than any that can occur."""
    top = valuation.loss.top
    if not (0 < top < np.inf and valuation.is_on_signal(condition)):
        return False
    larger = np.append(valuation.contract.breakpoints, top * _BEYOND)
    try:
        return not _check_on(condition, valuation, np.unique(larger[larger > top])).is_met
    except UndefinedError:
        return False  # a formula need have no value at losses that do not occur


def _check_on(condition: Expr, valuation: Valuation, losses: Array) -> Check:
    """The worst of a condition's limits on each payment, at these losses alone."""
    limits = [part for part in parts(condition) if part.per_loss and part.ops.isdisjoint(SHAPES) and not is_void(part)]
    checks = (check_at(each, valuation.at(losses), losses) for each in limits)
    return max(checks, key=lambda each: each.breach, default=Check(np.inf, 0.0))


def _rests_on_equality(condition: Expr, valuation: Valuation) -> bool:
    strict = (part for part in parts(condition) if part.op in ("lt", "gt") and not part.per_loss)
    return any(_are_equal(part, valuation) for part in strict)


def _are_equal(inequality: Expr, valuation: Valuation) -> bool:
    """Infinite sides are equal too, so that variance(loss) < inf asks for a finite variance."""
    if is_void(inequality):
        left, right = map(Point({}, valuation.lookup), inequality.args)
        return bool(left == right)
    return check(inequality, valuation).is_tight


def _checked(constraint: Constraint, valuation: Valuation) -> Check:
    if constraint.condition is not None:
        return check(constraint.condition, valuation)
    from lpdesign.solvers.backends.user_constraints import raw_breach

    # A function says what it means only in cvxpy, which here is given constants and solves for no contract.
    return Check(np.nan, raw_breach([constraint.function], valuation.contract, valuation.spread()[0]))


class Appraisal:
    """A contract, with `values` for the scalars, under a model's objective and constraints."""

    def __init__(self, model: Model, contract: Any, values: Mapping[str, float] | None = None) -> None:
        self.model, self.contract, self.values = model, contract, dict(values or {})
        self.valuation = model.valuation(contract, values)
        within = WITHIN_LOSS
        if model.space is not None:
            within = Constraint("cover >= 0" if model.index else within.text, admissible(model.space))
        self._constraints = (within, *model.constraints)

    @cached_property
    def objective(self) -> float:
        """NaN where it is undefined."""
        try:
            return self.valuation.number(self.model.objective)
        except UndefinedError:
            return np.nan

    @property
    def own_figures(self) -> dict[str, float]:
        """The figures that a source may print under their own names."""
        return {"objective": self.objective}

    @cached_property
    def size(self) -> float:
        """What differences in the objective are relative to."""
        terms = summands(self.model.objective)[1].items()
        total = sum(abs(factor * self.valuation.number(term)) for term, factor in terms)
        return max(abs(self.objective), _CANCELLATION * total)

    @cached_property
    def breaches(self) -> list[Breach]:
        """The constraints that it breaks."""
        return breaches_of(self._constraints, self.valuation)

    @cached_property
    def breaches_beyond_data(self) -> list[str]:
        """The constraints that it keeps to only because no larger loss is in the data."""
        if self.model.loss.reading is None:
            return []
        broken = {each.text for each in self.breaches}
        kept = (each for each in self.model.constraints if each.text not in broken)
        return [
            each.text for each in kept if each.condition is not None and breaks_beyond(each.condition, self.valuation)
        ]

    @property
    def merit(self) -> Merit:
        """What a search ranks it by: the objective to minimise, and the excess over each side of each constraint."""
        excesses = []
        for constraint in self._constraints:
            if constraint.condition is None:
                excesses.append(_checked(constraint, self.valuation).breach)
                continue
            outcomes = [check(side, self.valuation) for side in _inequalities(constraint.condition)]
            excesses += [each.excess for each in outcomes]
        return Merit(self.model.sign * self.objective, excesses)


def _inequalities(condition: Expr) -> Iterator[Expr]:
    for part in parts(condition):
        if part.op == "eq":
            left, right = part.args
            yield from (left <= right, left >= right)
        else:
            yield part


def distance(loss: Loss, one: Payment, other: Payment) -> float:
    """The mean absolute difference between two contracts' payments, as a share of a typical loss's mean."""
    nodes = loss.nodes(np.union1d(one.breakpoints, other.breakpoints))
    apart = np.abs(one.split(nodes.x)[0] - other.split(nodes.x)[0])
    cap = _FAR * loss.scale
    return nodes.mean(np.minimum(apart, cap)) / (nodes.mean(np.minimum(nodes.x, cap)) or 1.0)


def contract_dict(contract: Contract | FormulaContract, text: str) -> dict[str, Any]:
    """The contract's JSON. A curve is given by chords, with the text of its formula as its terms."""
    if isinstance(contract, Contract):
        return contract.to_dict()
    x = np.unique(np.append(0.0, contract.probes[contract.probes < _FARTHEST_LISTED * contract.loss.scale]))
    y = np.nan_to_num(contract(x))
    slopes = np.diff(y) / np.diff(x)
    drawn = Contract.of_lines(x[:-1], y[:-1] - slopes * x[:-1], slopes).to_dict()
    return drawn | {"name": "curved", "terms": text}
