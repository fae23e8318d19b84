"""One contract in a comparison under a one-period model: what it costs, and what it is worth."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from lpdesign.arithmetic import default_arithmetic
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InputError
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, build, walk
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems import figures
from lpdesign.problems.one_period import Model, Result
from lpdesign.problems.statement import Statement
from lpdesign.reporting.shown import strict
from lpdesign.studies.appraisal import Appraisal, contract_dict
from lpdesign.text import percent

USUAL_PERIODS = (10, 100, 200, 250)
_SOLVENCY_LEVEL = 0.995
_LEAST_SAVING = 1e-9  # beside a usual loss; less is rounding, and no divisor for a cost


def levels_by_period(model: Statement) -> dict[float, float]:
    """The confidence level of each "1 in N" at which contracts are compared."""
    return {period: 1 - 1 / period for period in model.chosen_periods or USUAL_PERIODS}


@dataclass(frozen=True)
class Capital:
    """Capital is this risk measure of a loss at this level, less the mean."""

    measure: str
    level: float

    @classmethod
    def of(cls, model: Model) -> Self:
        """The model's own measure of the retained tail if it has one, else the VaR at 99.5%."""
        for node in walk(*model.formulas):
            level = figures.confidence_level(node)
            if level and "retained" in node.ops:
                return cls(node.op, level)
        return cls(value_at_risk.__name__, _SOLVENCY_LEVEL)

    def risk(self, term: Expr) -> Expr:
        """The measure of this term."""
        return build(self.measure, term, self.level)

    @property
    def label(self) -> str:
        """Such as TVaR 99%."""
        return f"{summary_of(self.risk(LOSS)).label} {percent(self.level)}"

    def saved(self, valuation: Valuation) -> float:
        """The capital for the gross loss, less that for the net."""
        gross, net = (valuation.number(self.risk(term)) - valuation.number(mean(term)) for term in (LOSS, RETAINED))
        return gross - net


@dataclass(frozen=True, eq=False)
class Entry:
    """A contract in a comparison. `formula` gives the terms of one that is curved.

    A treaty of the user's has the text in which it was `offered`, and perhaps a `price` of its own.
    """

    label: str
    appraisal: Appraisal
    optimum: Result
    capital: Capital
    formula: str = ""
    is_optimum: bool = False
    offered: str = ""
    price: float | None = None

    @property
    def is_beyond_data(self) -> bool:
        """Whether it is cover, but none that any loss in the data reaches."""
        loss, contract = self.appraisal.model.signal_law, self.appraisal.contract
        if not figures.sample_size(loss) or not isinstance(contract, Contract):
            return False
        return _limit_of(contract) > 0 and not contract(loss.values).any()

    @property
    def status(self) -> str:
        """The optimum's own, and for any other contract whether it meets the constraints."""
        if self.is_optimum:
            return self.optimum.status
        return "infeasible" if self.appraisal.breaches or math.isnan(self.appraisal.objective) else "feasible"

    @cached_property
    @default_arithmetic
    def facts(self) -> dict[str, Any]:
        """All its figures, under their keys in the JSON."""
        own, model = self.appraisal, self.appraisal.model
        levels = [*levels_by_period(model).values(), self.capital.level]
        behind = model.sign * (own.objective - self.optimum.objective)
        ceded = own.valuation.number(mean(COVER))
        own_price = {} if self.price is None else {"premium": self.price}
        return {
            "label": self.label,
            "kind": model.kind,
            "status": self.status,
            "objective": own.objective,
            "distance": behind,
            "relative_distance": behind / abs(self.optimum.objective or math.nan),
            "contract": contract_dict(own.contract, self.formula),
            "broken": [each.to_dict() for each in own.breaches],
            "chosen": {name: value for name, value in own.values.items() if name in model.ranges},
            "expected_ceded": ceded,
            "figures": figures.figures_by_side(own.valuation, levels),
            "values": figures.defined_values(model.scope, own.valuation) | own_price,
            **self._prices(ceded),
        }

    def _prices(self, ceded: float) -> dict[str, float | None]:
        own = self.appraisal
        premium = _premium(own) if self.price is None else self.price
        limit, saved = _limit_of(own.contract), self.capital.saved(own.valuation)
        prices = {"premium": premium, "rate_on_line": None, "capital_saved": saved, "cost_of_capital": None}
        is_unpriced = self.is_beyond_data and not premium
        if premium is not None and 0 < limit < math.inf and not is_unpriced:
            prices["rate_on_line"] = premium / limit
        if premium is not None and saved > _LEAST_SAVING * own.model.loss.scale:
            prices["cost_of_capital"] = (premium - ceded) / saved
        return prices

    def to_dict(self) -> dict[str, Any]:
        """Its facts as strict JSON, and for the optimum all of its result too."""
        solved = self.optimum.to_dict() if self.is_optimum else {}
        return solved | strict(self.facts)


def _premium(appraisal: Appraisal) -> float | None:
    """The value of the model's `premium`."""
    try:
        return appraisal.valuation.number(appraisal.model.scope.formula("premium"))
    except InputError:
        return None  # the model need not define one, nor need it be a number for every contract


def _limit_of(contract: Contract | FormulaContract) -> float:
    """The most that the contract pays."""
    if not isinstance(contract, Contract) or contract.slopes[-1] > 0:
        return math.inf
    at_starts = [each.cover for each in contract.segments]
    at_ends = [cover + slope * (end - start) for start, end, cover, slope in contract.segments if slope > 0]
    return max(at_starts + at_ends)
