"""A problem on one loss and its contracts, as mathematics. A script and LaTeX are written from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss


@dataclass(frozen=True, eq=False)
class Requirement:
    """A condition under the user's own text, with its shadow price if it has one."""

    text: str
    condition: Expr
    price: float | None = None


@dataclass(frozen=True, eq=False)
class Entrant:
    """A contract with the values of its scalars, and the claim's formula if it came from one."""

    contract: Contract | FormulaContract
    scalars: Mapping[str, float] = field(default_factory=dict)
    formula: Expr | None = None


@dataclass(frozen=True, eq=False)
class Posed:
    """`sign` is 1 for a minimum and -1 for a maximum. `premises` are conditions on the claim, such as hypotheses."""

    loss: Loss
    sign: float
    objective: Expr
    constraints: Sequence[Requirement]
    verdict: str
    tolerance: float
    optimum: Entrant | None
    claim: Entrant | None = None
    premises: Sequence[Requirement] = ()

    def valuation(self, entrant: Entrant) -> Valuation:
        """The values of formulas under one of the contracts."""
        return Valuation(self.loss, entrant.contract, entrant.scalars)
