"""The [claim] table: a formula said to be optimal, its unknowns, hypotheses and printed figures."""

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
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.constraints import constraints_of
from lpdesign.problems.keys import number_of, table_of, text_of
from lpdesign.text import shortened

TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Printed:
    """A figure as a source prints it. `term` is None for a figure of the result itself, such as the objective."""

    name: str
    text: str
    value: float
    unit: float
    term: Expr | None

    def agrees_with(self, value: float) -> bool:
        return value == self.value or abs(value - self.value) <= self.unit * (1 + 1e-9)


class Claim:
    """`formula_keys` names the formulas that this kind of model needs, and `own_figures` what its results hold."""

    def __init__(
        self,
        model: Any,
        formula_keys: Sequence[str],
        tolerance: float | None = None,
        own_figures: Sequence[str] = ("objective",),
        variables: tuple[str, ...] = (),
        functions: Mapping[str, Any] | None = None,
    ) -> None:
        if "claim" not in model.keys:
            raise InputError(f'The model has no [claim] to audit. Add one, with {formula_keys[0]} = "a formula".')
        keys = table_of(
            model.keys["claim"], (*formula_keys, "source", "printed", "assumes", "tolerance", "unknowns"), "[claim]"
        )
        if isinstance(keys.get("control"), Mapping) and "limit" in formula_keys:
            layer = table_of(keys["control"], ("attachment", "limit"), "a layer")
            keys |= {"control": layer.get("attachment"), "limit": layer.get("limit", "inf")}
        tables = table_of(keys.get("unknowns"), None, "[claim.unknowns]")
        chosen = getattr(model, "ranges", {})
        self._model, self._arguments = model, (model, formula_keys, tolerance, own_figures, variables, functions)
        with located("[claim]"):
            self.scope = model.scope_with((*(name for name in tables if name not in chosen), *variables))
            self.scope.definitions |= {name: ([], function) for name, function in (functions or {}).items()}
            self.source = text_of(keys["source"], "source") if "source" in keys else None
            self.texts = {key: str(keys[key]) for key in formula_keys if key in keys}
            self.formulas = {key: self._formula(keys, key) for key in formula_keys}
            self.hypotheses = constraints_of(keys.get("assumes"), self.scope, "assumes")
            if any(each.condition is None for each in self.hypotheses):
                raise InputError("assumes takes conditions, not functions.")
            self.tolerance = number_of(
                keys.get("tolerance", TOLERANCE) if tolerance is None else tolerance, "tolerance", self.scope
            )
            if not 0 < self.tolerance < 1:
                raise InputError(f"tolerance is relative, and must be above 0 and below 1, not {self.tolerance:g}.")
            printed = table_of(keys.get("printed"), None, "printed")
            self.printed = [self._printed(name, given, own_figures) for name, given in printed.items()]
        self.unknowns = [self._unknown(name, table) for name, table in tables.items()]
        self.unknowns += [
            Unknown(name, low, high, usual=high - low or 1)
            for name, (low, high) in chosen.items()
            if name not in tables
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        # A scope holds closures, so another process reads the claim afresh.
        return Claim, self._arguments

    def _formula(self, keys: Mapping[str, Any], key: str) -> Expr:
        if key not in keys:
            raise InputError(
                f"{key} is missing. Give it as a formula of {'surplus' if self._model.kind == 'dynamic' else 'loss'}."
            )
        with located(key):
            formula = self.scope.formula(keys[key])
            if formula.on_contract or formula.is_condition:
                raise InputError("It must be an amount that does not itself depend on cover or retained.")
        return formula

    def _printed(self, name: str, given: Any, own_figures: Sequence[str]) -> Printed:
        with located(f"printed {name}"):
            text = str(given).strip().replace("\u2212", "-")
            match = re.fullmatch(
                r"([-+]?(?:(?:[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+)\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?) ?(%?)", text
            )
            if match is None and text != "inf":
                raise InputError(
                    f"'{shortened(text)}' is not a figure. Give it as printed, in quotes, such as \"0.0489\"."
                )
            term = None if name in own_figures else self.scope.formula(name)
            if term is not None and (term.per_loss or term.is_condition):
                raise InputError("It must be the objective, an unknown, or a formula that is one number.")
        if match is None:
            return Printed(name, text, np.inf, 0.0, term)
        number, factor = Decimal(match[1].replace(",", "")), 0.01 if match[2] else 1.0
        return Printed(name, text, float(number) * factor, 10.0 ** int(number.as_tuple().exponent) * factor, term)

    def _unknown(self, name: str, given: Any) -> Unknown:
        loss = self._model.loss
        with located(f"[claim.unknowns] {name}"):
            keys = table_of(given, ("between", "such_that"), "an unknown")
            ends = keys.get("between")
            if not isinstance(ends, list | tuple) or len(ends) != 2:
                raise InputError("Give its range, as in between = [0, 100].")
            terms = [self._model.scope.formula(end) for end in ends]
            if any(not term.is_fixed or term.per_loss or term.is_condition for term in terms):
                raise InputError("between takes two numbers.")
            low, high = map(Valuation(loss).number, terms)
            if not -np.inf < low <= high:
                raise InputError(f"between must run from a finite number to one no smaller, not [{low:g}, {high:g}].")
            equation = self.scope.formula(keys["such_that"]) if "such_that" in keys else None
            if equation is not None and (equation.op not in ("eq", "le", "ge") or equation.per_loss):
                raise InputError('such_that must be one equation between numbers, such as "mean(cover) == 1".')
        return Unknown(name, low, high, equation, usual=min(max(loss.scale, abs(low)), high - low) or 1.0)

    def residuals(self, lookup: Callable[[Expr], Any]) -> list[float]:
        """Each equation's error, as a share of the size of its terms."""
        point = Point({}, lookup)
        terms = [excess_of(each.equation) for each in self.unknowns if each.equation is not None]
        pairs = [(float(point(term)), _size(point, term)) for term in terms]
        return [error / size if 0 < size < np.inf else float(np.sign(error)) for error, size in pairs]


def _size(point: Point, term: Expr) -> float:
    size = float(point.size(term))
    # With one term against zero its own size says nothing, so the error stands as it is.
    return size if size != abs(float(point(term))) or size in (0, np.inf) or term.op in ("add", "sub") else 1.0 + size
