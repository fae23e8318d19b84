"""The [variables] of a one-period model, its `pays_on`, and a [loss] that is their formula."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeGuard

import numpy as np

from lpdesign.errors import InputError, UnsupportedError, located
from lpdesign.formulas.expression import LOSS, RETAINED, Expr, amount, walk
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.parser import NAME
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.state_valuation import StateValuation
from lpdesign.formulas.states import Outcomes, StateSpace
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.words import WORDS
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.samples import condensed
from lpdesign.problems.keys import table_of, text_of
from lpdesign.problems.loss_table import LossTable, known_as, loss_source
from lpdesign.text import counted, figure, listing, suggestion

# The independent variables may take so many sets of values beside a density, and make so many states with none.
_MOST_BESIDE_DENSITY, _MOST_STATES = 200, 200_000
# An index that has different values in this share of the rows has next to none that recur.
_NEARLY_ALL = 0.9
# The law of a formula is kept, for charts and scales, on so many amounts.
_AMOUNTS_KEPT = 4000


@dataclass(frozen=True, eq=False, repr=False)
class _FormulaLoss(Loss):
    """The law of a formula, on amounts that stand for it. No figure of a contract is taken from them."""

    largest: float = math.inf

    @property
    def top(self) -> float:
        return self.largest


def is_formula(loss: object) -> TypeGuard[Mapping[str, object]]:
    """Whether a [loss] table gives a formula of the variables."""
    return isinstance(loss, Mapping) and "formula" in loss


def variable_words(variables: Mapping[str, object]) -> dict[str, Expr]:
    """Each variable's word in a formula."""
    for name in variables:
        if not re.fullmatch(NAME, name) or name in (*WORDS, "loss", "cover", "retained", "inf", "and", "or"):
            raise InputError(f"[variables] '{name}' cannot name a variable. Use one word that formulas do not have.")
    return {name: amount(name) for name in variables}


def state_space(keys: Mapping[str, Any], loss: Loss | None, scope: Scope) -> tuple[StateSpace, Loss]:
    """The states that a model's keys describe, and the law of the loss. That is given, unless it is a formula."""
    variables = keys.get("variables", {})
    signal = _signal(keys.get("pays_on"), variables, loss is None)
    columns = {name: given for name, given in variables.items() if isinstance(given, Mapping) and "column" in given}
    laws = {amount(name): _law(name, given, scope) for name, given in variables.items() if name not in columns}
    rows = _rows(keys["loss"], columns, scope) if columns else None
    if loss is not None and rows is None:
        laws[LOSS] = loss
    tied = rows if rows is not None and signal in rows.values else None
    if tied is None:
        law = laws.pop(signal)
    else:
        law = loss if loss is not None and signal is LOSS else _law_of_index(signal, tied)

    inner = _other_density(signal, laws)
    tables = [Outcomes({word: each.values}, each.probabilities) for word, each in laws.items() if each.density is None]
    tables += [] if rows is None or tied else [rows]
    _check_size(math.prod(map(len, tables)), len(tied or law.values), law.density is not None or inner is not None)
    space = StateSpace(
        law,
        loss_scale=law.scale if loss is None else loss.scale,
        signal=signal,
        tied=tied,
        independent=reduce(Outcomes.crossed, tables, Outcomes()),
        inner=inner,
    )
    if loss is None:
        with located("[loss] formula"):
            space, loss = _with_formula(space, table_of(keys["loss"], ["formula"], "[loss] with a formula"), scope)
    return space, loss


def _other_density(signal: Expr, laws: Mapping[Expr, Loss]) -> tuple[Expr, Loss] | None:
    """The one variable beside the signal that has a density, with its law."""
    densities = [(word, each) for word, each in laws.items() if each.density is not None]
    if len(densities) > 1:
        raise UnsupportedError(
            f"Beside {signal}, only one variable may have a density, but {listing(str(word) for word, _ in densities)} "
            "do. Give the others a few values, as in discrete([0.5, 1, 1.5], [0.25, 0.5, 0.25])."
        )
    return densities[0] if densities else None


def check_index(space: StateSpace, formulas: Sequence[Expr]) -> None:
    """Refuse a free function of an index whose values hardly ever recur. It would fit the noise in each row."""
    if not (space.index and space.tied) or len(space.law.values) < _NEARLY_ALL * len(space.tied):
        return
    shaped = {word for node in walk(*formulas) if node.op in SHAPES for word in walk(node)}
    if not shaped >= set(space.covers) and not (RETAINED in shaped and len(space.covers) == 1):
        raise InputError(
            f"{space.index} has {len(space.law.values):,} different values in {counted(len(space.tied), 'row')}, "
            "so a cover that is free to pay anything at each would only repeat the past losses. Ask for a cover that "
            "never falls, with slope(cover) >= 0, or never rises; or pay on a column that puts the index in bands."
        )


def _signal(pays_on: object, variables: Mapping[str, object], is_of_formula: bool) -> Expr:
    name = "loss" if pays_on is None else text_of(pays_on, "pays_on")
    if name == "loss" and is_of_formula:
        raise InputError('[loss] formula goes with pays_on: name the variable that the cover pays on, as in "index".')
    if name != "loss" and name not in variables:
        hint = suggestion(name, list(variables)) if variables else "State it under [variables]."
        raise InputError(f"pays_on names '{name}', which is no variable. {hint}")
    return LOSS if name == "loss" else amount(name)


def _law(name: str, given: object, scope: Scope) -> Loss:
    with known_as(f"[variables] {name}"):
        source = loss_source(given if not isinstance(given, Mapping) else table_of(given, ["column"], "a variable"))
        return source.loss(scope) if isinstance(source, LossTable) else source


def _rows(source: object, columns: Mapping[str, object], scope: Scope) -> Outcomes:
    """The rows of [loss]'s file, with the loss and these variables."""
    with located("[variables]"):
        names = {name: table_of(given, ["column"], name)["column"] for name, given in columns.items()}
        if not isinstance(source, LossTable) or "file" not in source.keys:
            raise InputError(f"{listing(names)} should be read from the file of [loss], but [loss] has no file.")
    losses, chances, values = source.rows_with(names, scope)
    seen = chances > 0
    return Outcomes({LOSS: losses[seen]} | {amount(name): values[name][seen] for name in names}, chances[seen])


def _law_of_index(signal: Expr, rows: Outcomes) -> Loss:
    values = rows.values[signal]
    if values.min() < 0:
        raise InputError(
            f"A cover pays on an index of 0 or more, but {signal} goes down to {figure(values.min())}. "
            "Add a constant to its column."
        )
    return Loss(f"{counted(len(values), 'value')} of {signal}", *merged(values, rows.chances))


def _check_size(combinations: int, signals: int, has_density: bool) -> None:
    if (has_density and combinations > _MOST_BESIDE_DENSITY) or combinations * signals > _MOST_STATES:
        raise UnsupportedError(
            f"The independent variables take {combinations:,} sets of values, which makes too many states. Give them "
            "fewer values, or make them columns of the file of [loss]."
        )


def _with_formula(space: StateSpace, table: Mapping[str, object], scope: Scope) -> tuple[StateSpace, Loss]:
    formula = scope.formula(table["formula"])
    strays = (node for node in walk(formula) if node.is_summary or node.op in ("loss", "scalar"))
    if not formula.per_loss or formula.is_condition or not formula.is_fixed or list(strays):
        raise InputError('It must be a formula of [variables] and numbers, such as "index * noise".')
    space = replace(space, formula=formula)
    valuation = StateValuation(space)
    values = valuation.values(formula)[1]
    if values.min() < 0:
        raise InputError(f"A loss is never negative, but '{formula}' can be. Write pos({formula}).")
    law = valuation.law_of(LOSS)
    is_bounded = values.max() <= law.top * (1 + 1e-3)
    kept = condensed(law, _AMOUNTS_KEPT) if len(law.values) > _AMOUNTS_KEPT else law
    loss = _FormulaLoss(str(formula), kept.values, kept.probabilities, largest=values.max() if is_bounded else np.inf)
    vars(loss)["mean"] = valuation.number(mean(LOSS))
    return replace(space, loss_scale=loss.scale), loss
