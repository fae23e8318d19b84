"""Constraints as users state them, and how each stands in a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from lpdesign.contracts.checks import Check, check, parts
from lpdesign.errors import InfeasibleError, InputError, located
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.keys import list_of
from lpdesign.text import listing, shortened


@dataclass(frozen=True, eq=False)
class Constraint:
    """A condition, or a function that gives cvxpy constraints."""

    text: str
    condition: Expr | None = None
    function: Any = None


@dataclass(frozen=True)
class Standing:
    """`shadow_price` is the change in the objective per unit rise of the right-hand side."""

    text: str
    slack: float | None
    shadow_price: float | None

    @classmethod
    def of(cls, text: str, checks: Sequence[Check], prices: Sequence[float | None], sign: float) -> Self:
        """From the check of each part of a constraint, and its price if the method found one."""
        if not checks:
            return cls(text, None, None)
        slack = min(0.0 if each.is_tight else each.slack for each in checks)
        binding = [price for price, each in zip(prices, checks, strict=True) if price and each.is_near]
        # Two sides that both bind have no one right-hand side.
        if None in prices or len(binding) > 1:
            return cls(text, slack, None)
        return cls(text, slack, sign * sum(binding) + 0.0)


def constraints_of(given: object, scope: Scope, key: str = "subject_to") -> tuple[Constraint, ...]:
    found = []
    for position, item in enumerate(list_of(given), 1):
        with located(f"{key}, item {position}"):
            if item is no_moral_hazard:
                raise InputError("no_moral_hazard is a function: write no_moral_hazard().")
            if callable(item):
                found.append(
                    Constraint(f"{getattr(item, '__name__', 'function')}(cover, losses, probabilities)", None, item)
                )
                continue
            condition = scope.formula(item)
            if not condition.is_condition:
                raise InputError(f"'{shortened(str(item))}' is not a comparison. Add <=, >= or == and a bound.")
            refuse_shapes(*(arg for node in walk(condition) if node.is_summary for arg in node.args))
            found.append(Constraint(" ".join(str(item).split()), condition))
    return tuple(found)


def refuse_shapes(*terms: Expr) -> None:
    for node in walk(*terms):
        if node.op in SHAPES:
            raise InputError(f"'{node}' may only stand in a constraint of its own, such as slope(cover) <= 1.")


def conditions_of(constraints: Sequence[Constraint]) -> tuple[Expr, ...]:
    return tuple(each.condition for each in constraints if each.condition is not None)


def standing(constraint: Constraint, valuation: Valuation, prices: Mapping[Expr, float], sign: float) -> Standing:
    """How a constraint on one loss stands under a contract."""
    condition = constraint.condition
    if condition is None:
        return Standing(constraint.text, None, None)
    if condition is no_moral_hazard():
        prices = {}
    checks = {part: check(part, valuation) for part in parts(condition)}
    return Standing.of(constraint.text, list(checks.values()), list(map(prices.get, checks)), sign)


def conflict_error(texts: Sequence[str], sought: str = "contract with 0 <= cover <= loss") -> InfeasibleError:
    quoted = listing(f"'{text}'" for text in texts)
    if len(texts) == 1:
        return InfeasibleError(f"Infeasible: no {sought} meets {quoted}. Relax it.", texts)
    return InfeasibleError(f"Infeasible: {quoted} conflict. Without any one of them the others can be met.", texts)
