"""One resample: the model on data that were drawn again, its optimum, and what the original contract does there."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpdesign.arithmetic import default_arithmetic
from lpdesign.contracts.contract import Contract
from lpdesign.errors import UndefinedError
from lpdesign.formulas.expression import COVER
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.losses.redrawing import Draw, is_sample
from lpdesign.problems.figures import defined_values
from lpdesign.problems.findings import Brief
from lpdesign.problems.loss_table import LossTable
from lpdesign.problems.one_period import Model
from lpdesign.problems.programme.lines import StatedLine
from lpdesign.problems.programme.model import ProgrammeModel
from lpdesign.problems.statement import Statement

# Numbers by name. A programme's also have `treaties`: the same again, by the treaty's name.
Figures = dict[str, Any]
ONLY_CONTRACT = "cover"


@dataclass(frozen=True)
class Reader:
    """How the answers of one kind of model are read."""

    # What an answer chose, apart from the data, and the figures of any such choice on an answer's data.
    choice: Callable[[Any], Any]
    figures: Callable[[Any, Any], Figures]
    # The contracts that an answer designed, by name.
    contracts: Callable[[Any], dict[str, Contract]]


@dataclass(frozen=True, eq=False)
class Replicate:
    """What is kept of a resample's answer. Its data are not, since a study has hundreds of them."""

    status: str
    objective: float | None
    contracts: Mapping[str, Contract]
    figures: Figures
    held: Figures
    warnings: tuple[str, ...]
    _brief: Brief
    _record: dict[str, Any]

    def brief(self) -> Brief:
        """The answer as a row of a table."""
        return self._brief

    def to_dict(self) -> dict[str, Any]:
        """The answer's JSON."""
        return self._record


@dataclass(frozen=True, eq=False)
class Replicator:
    """The work of any one resample. It holds a model's keys, since a model that travels is built again on arrival."""

    kind: type[Statement]
    keys: Mapping[str, Any]
    reader: Reader
    original_choice: Any
    time_limit: float | None

    @default_arithmetic
    def __call__(self, draw: Draw) -> Replicate:
        keys = {key: _redrawn(given, draw, by_line=key == "lines") for key, given in self.keys.items()}
        answer = self.kind.from_keys(keys, None).solve(time_limit=self.time_limit).without_extras()
        return Replicate(
            answer.status,
            answer.objective,
            self.reader.contracts(answer),
            self.reader.figures(answer, self.reader.choice(answer)),
            self.reader.figures(answer, self.original_choice),
            answer.warnings,
            answer.brief(),
            answer.to_dict(),
        )


def _redrawn(given: Any, draw: Draw, by_line: bool = False) -> Any:
    """A key's value, with any data in it drawn again. Views of the same data get the same draw; lines get their own."""
    if isinstance(given, LossTable | StatedLine):
        return given.redrawn(draw)
    if isinstance(given, Loss) and is_sample(given):
        return draw.of_sample(given)
    if isinstance(given, dict) and any(isinstance(each, LossTable | StatedLine | Loss) for each in given.values()):
        return {name: _redrawn(each, replace(draw, line=name) if by_line else draw) for name, each in given.items()}
    return given


def _terms(contract: Contract) -> Figures:
    """The loss above which it first pays, which is infinite for no cover, and the total width of its layers."""
    widths = np.diff(contract.starts, append=math.inf)
    pays = (contract.slopes > 0) | (contract.jumps > 0)
    return {
        "attachment": float(contract.starts[pays].min(initial=math.inf)),
        "limit": float(widths[contract.slopes > 0].sum()),
    }


def _objective_or_worst(model: Any, value: Callable[[], float | None]) -> float | None:
    try:
        return value()
    except UndefinedError:  # as when the original contract leaves no wealth after a loss that the new fit allows
        return model.sign * math.inf


def _one_period_figures(answer: Any, choice: tuple[Contract, Mapping[str, float]]) -> Figures:
    contract, chosen = choice
    model, valuation = answer.model, Valuation(answer.model.loss, contract, chosen)
    objective = _objective_or_worst(model, lambda: valuation.number(model.objective))
    fixed = _terms(contract) | {"objective": objective, "expected_ceded": valuation.number(mean(COVER))}
    return _with_others(fixed, defined_values(model.scope, valuation) | dict(chosen))


def _programme_figures(answer: Any, design: Any) -> Figures:
    placement = answer.placement if design is answer.placement.design else replace(answer.placement, design=design)
    treaties = {}
    for name, account in placement.ledger.accounts.items():
        own = placement.by_treaty[name]
        share = {"share": own["share"]} if account.treaty.quote else {}
        treaties[name] = _terms(account.whole) | share
        treaties[name] |= {"premium": own["premium"], "expected_ceded": own["expected_recovery"]}
    accounts = list(placement.ledger.accounts.values())
    fixed = _terms(accounts[0].whole) if len(accounts) == 1 else {}
    if answer.objective is not None:
        fixed["objective"] = _objective_or_worst(answer.model, lambda: placement.objective)
    fixed["expected_ceded"] = sum(each["expected_ceded"] for each in treaties.values())
    return _with_others(fixed, placement.values) | {"treaties": treaties}


def _with_others(fixed: Figures, defined: Mapping[str, float]) -> Figures:
    """The usual figures, and the model's own. One that has the name of a usual one is told apart by a prefix."""
    taken = {*fixed, "held", "treaties"}
    return fixed | {f"define.{name}" if name in taken else name: value for name, value in defined.items()}


READERS: dict[type[Statement], Reader] = {
    Model: Reader(
        choice=lambda answer: (answer.contract, answer.chosen),
        figures=_one_period_figures,
        contracts=lambda answer: {ONLY_CONTRACT: answer.contract},
    ),
    ProgrammeModel: Reader(
        choice=lambda answer: answer.placement.design,
        figures=_programme_figures,
        contracts=lambda answer: {
            name: each for name, each in answer.placement.design.items() if isinstance(each, Contract)
        },
    ),
}
