"""The [claim] table: a formula said to be optimal, its unknowns, hypotheses and printed figures."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from lpdesign.contracts.checks import excess_of
from lpdesign.contracts.families import Unknown
from lpdesign.errors import InputError, located
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.problems.constraints import Constraint, constraints_of
from lpdesign.problems.keys import number_of, table_of, text_of
from lpdesign.problems.statement import Statement
from lpdesign.text import shortened
from lpdesign.tolerances import NOISE

TOLERANCE = 1e-6
_COMMON_KEYS = ("source", "printed", "assumes", "tolerance", "unknowns", "for_all", "cases")
_FIGURE = re.compile(
    r"""
    (?P<number> [-+]?
        (?: (?: [0-9]{1,3} (?:,[0-9]{3})+ | [0-9]+ ) \.? [0-9]* | \.[0-9]+ )
        (?: [eE] [-+]? [0-9]{1,2} )? )
    [ ]? (?P<percent> %? )
    """,
    re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class Printed:
    """A figure as a source prints it. `term` is None for a figure of the result itself, such as the objective."""

    name: str
    text: str
    value: float
    unit: float
    term: Expr | None

    def agrees_with(self, value: float) -> bool:
        """Whether the value is within one unit of the last printed digit."""
        return value == self.value or abs(value - self.value) <= self.unit * (1 + NOISE)


class Claim:
    """A model's [claim], read and checked.

    `formula_keys` names the formulas that this kind of model needs, `own_figures` what its results hold, and
    `variables` and `functions` what the formulas may use beside the model's own names.
    """

    def __init__(
        self,
        model: Statement,
        formula_keys: Sequence[str],
        tolerance: float | None = None,
        own_figures: Sequence[str] = ("objective",),
        variables: tuple[str, ...] = (),
        functions: Mapping[str, Callable[..., Expr]] | None = None,
    ) -> None:
        self._model = model
        self._arguments = (model, formula_keys, tolerance, own_figures, variables, functions)
        keys = _keys_of(model, formula_keys)
        tables = table_of(keys.get("unknowns"), None, "[claim.unknowns]")
        chosen = getattr(model, "ranges", {})
        with located("[claim]"):
            self.scope = model.scope_with((*(name for name in tables if name not in chosen), *variables))
            self.scope.definitions |= {name: ([], function) for name, function in (functions or {}).items()}
            self.source = text_of(keys["source"], "source") if "source" in keys else None
            self.formulas = {key: self._formula(keys, key, variables) for key in formula_keys}
            self.texts = {key: str(keys[key]) for key in formula_keys}
            self.hypotheses = self._hypotheses(keys.get("assumes"))
            self.tolerance = self._tolerance(keys.get("tolerance", TOLERANCE) if tolerance is None else tolerance)
            printed = table_of(keys.get("printed"), None, "printed")
            self.printed = [self._printed(name, given, own_figures) for name, given in printed.items()]
        self.unknowns = [self._unknown(name, table) for name, table in tables.items()]
        for name, (low, high) in chosen.items():
            if name not in tables:
                self.unknowns.append(Unknown(name, low, high, usual=high - low or 1))

    def __reduce__(self) -> tuple[object, ...]:
        # A scope holds closures, so another process reads the claim afresh.
        return Claim, self._arguments

    def _formula(self, keys: Mapping[str, object], key: str, variables: Sequence[str]) -> Expr:
        if key not in keys:
            raise InputError(f"{key} is missing. Give it as a formula of {', '.join(variables) or 'loss'}.")
        with located(key):
            formula = self.scope.formula(keys[key])
            if formula.on_contract or formula.is_condition:
                raise InputError("It must be an amount that does not itself depend on cover or retained.")
        return formula

    def _hypotheses(self, given: object) -> tuple[Constraint, ...]:
        hypotheses = constraints_of(given, self.scope, "assumes")
        if any(each.condition is None for each in hypotheses):
            raise InputError("assumes takes conditions, not functions.")
        return hypotheses

    def _tolerance(self, given: object) -> float:
        tolerance = number_of(given, "tolerance", self.scope)
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance is relative, and must be above 0 and below 1, not {tolerance:g}.")
        return tolerance

    def _printed(self, name: str, given: object, own_figures: Sequence[str]) -> Printed:
        text = str(given).strip().replace("\u2212", "-")
        with located(f"printed {name}"):
            value, unit = _value_and_unit(text)
            term = None if name in own_figures else self.scope.formula(name)
            if term is not None and (term.per_loss or term.is_condition):
                raise InputError("It must be the objective, an unknown, or a formula that is one number.")
        return Printed(name, text, value, unit, term)

    def _unknown(self, name: str, given: object) -> Unknown:
        with located(f"[claim.unknowns] {name}"):
            keys = table_of(given, ("between", "such_that"), "an unknown")
            low, high = self._range(keys.get("between"))
            equation = self.scope.formula(keys["such_that"]) if "such_that" in keys else None
            if equation is not None and (equation.op not in ("eq", "le", "ge") or equation.per_loss):
                raise InputError('such_that must be one equation between numbers, such as "mean(cover) == 1".')
        usual = min(max(self._model.loss.scale, abs(low)), high - low)
        return Unknown(name, low, high, equation, usual=usual or 1.0)

    def _range(self, ends: object) -> tuple[float, float]:
        """The ends may be summaries of the loss, such as its mean."""
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError("Give its range, as in between = [0, 100].")
        terms = [self._model.scope.formula(end) for end in ends]
        if any(term.is_condition or not term.is_constant for term in terms):
            raise InputError("between takes two numbers.")
        low, high = map(self._model.valuation().number, terms)
        if not -math.inf < low <= high:
            raise InputError(f"between must run from a finite number to one no smaller, not [{low:g}, {high:g}].")
        return low, high

    @property
    def free_unknowns(self) -> list[str]:
        """The unknowns that neither an equation nor a range of one value fixes."""
        return [each.name for each in self.unknowns if each.equation is None and each.low < each.high]

    @property
    def speaks_of_values(self) -> bool:
        """Whether a printed figure or a hypothesis can tell apart two designs that are as good as each other."""
        conditions = (each.condition for each in self.hypotheses if each.condition is not None)
        return bool(self.printed) or not all(each.is_fixed for each in conditions)

    def residuals(self, lookup: Callable[[Expr], float]) -> list[float]:
        """Each equation's error, as a share of the size of its terms."""
        point = Point({}, lookup)
        return [_relative(point, excess_of(each.equation)) for each in self.unknowns if each.equation is not None]


def _keys_of(model: Statement, formula_keys: Sequence[str]) -> dict[str, Any]:
    """The table's keys. A layer may be given as one table, as a result gives it."""
    if "claim" not in model.keys:
        raise InputError(f'The model has no [claim] to audit. Add one, with {formula_keys[0]} = "a formula".')
    tables = dict.fromkeys(key.partition(".")[0] for key in formula_keys)
    keys = table_of(model.keys["claim"], (*tables, *_COMMON_KEYS), "[claim]")
    if "treaties" in tables:
        names = [key.partition(".")[2] for key in formula_keys]
        keys |= {
            f"treaties.{name}": each for name, each in table_of(keys.get("treaties"), names, "[claim] treaties").items()
        }
    if "limit" in formula_keys and isinstance(keys.get("control"), Mapping):
        layer = table_of(keys["control"], ("attachment", "limit"), "a layer")
        keys |= {"control": layer.get("attachment"), "limit": layer.get("limit", "inf")}
    return keys


def _value_and_unit(text: str) -> tuple[float, float]:
    """A printed figure, and one unit of its last digit."""
    if text == "inf":
        return math.inf, 0.0
    match = _FIGURE.fullmatch(text)
    if match is None:
        raise InputError(f"'{shortened(text)}' is not a figure. Give it as printed, in quotes, such as \"0.0489\".")
    number = Decimal(match["number"].replace(",", ""))
    factor = 0.01 if match["percent"] else 1.0
    return float(number) * factor, 10.0 ** int(number.as_tuple().exponent) * factor


def _relative(point: Point, excess: Expr) -> float:
    error, size = float(point(excess)), float(point.size(excess))
    if not 0 < size < math.inf:
        return float(np.sign(error))
    # With one term against zero its own size says nothing, so a small error stands as it is.
    is_lone_term = size == abs(error) and excess.op not in ("add", "sub")
    return error / (1 + size if is_lone_term else size)
