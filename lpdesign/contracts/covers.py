"""Several covers on one loss, and covers that pay on an index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import and_
from typing import Self

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.formulas.expression import COVER, RETAINED, Expr
from lpdesign.formulas.functions import no_moral_hazard, slope
from lpdesign.formulas.state_valuation import StateValuation
from lpdesign.formulas.states import StateSpace


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covers(Contract):
    """A contract that is the sum of its `parts`, if it has any. It pays on the loss, or on the `index` of this name.

    Where an index is 0 the loss need not be, so the first segment pays there too.
    """

    parts: Mapping[Expr, Contract] = field(default_factory=dict)
    index: str | None = None

    @classmethod
    def of(cls, parts: Mapping[Expr, Contract], index: str | None) -> Self:
        """The covers with these words. A model with no treaties has the one word `cover`."""
        whole = combined([(1.0, each) for each in parts.values()])
        misses = [each.tolerance for each in parts.values() if each.tolerance is not None]
        named = {word: cls.of({COVER: each}, index) for word, each in parts.items() if word is not COVER}
        tolerance = sum(misses) if misses else None
        return cls(whole.starts, whole.intercepts, whole.slopes, tolerance=tolerance, parts=named, index=index)

    def split(self, x: Array) -> tuple[Array, Array]:
        cover, retained = super().split(x)
        return (np.where(x == 0, self.intercepts[0], cover) if self.index else cover), retained

    def __repr__(self) -> str:
        parts = (f"{each!r} as {word}" for word, each in self.parts.items())
        return "; ".join(parts) or super().__repr__()

    @property
    def above_base(self) -> Contract:
        """The contract less what it pays at 0, which has the same shape."""
        return Contract(self.starts, self.intercepts - self.intercepts[0] * bool(self.index), self.slopes)

    @property
    def complexity(self) -> float:
        return sum(each.complexity for each in self.parts.values()) if self.parts else super().complexity

    @property
    def terms(self) -> str:
        return in_index_words(super().terms, self.index)


class FormulaCovers(FormulaContract):
    """A sum of covers, of which some are curved."""

    parts: Mapping[Expr, Contract | FormulaContract]


def in_index_words(terms: str, index: str | None) -> str:
    """A contract's terms, said of the index on which it pays."""
    if index is None or terms == "no cover":
        return terms
    if "loss" in terms:
        return terms.replace("the whole loss", index).replace("the loss", index).replace("a loss", index)
    return f"{terms}, on {index}"


def combined(multiples: list[tuple[float, Contract]]) -> Contract:
    """The sum of the contracts, each times its factor."""
    starts = np.unique(np.concatenate([contract.starts for _, contract in multiples]))
    lines = sum(factor * np.array(contract.lines_above(starts)) for factor, contract in multiples)
    return Contract.of_lines(starts, *np.asarray(lines))


def admissible(space: StateSpace) -> Expr:
    """No cover is negative. Unless they pay on an index, they add up to no more than the loss."""
    return reduce(and_, [*(each >= 0 for each in space.covers), *([] if space.index else [RETAINED >= 0])])


def without_moral_hazard(covers: Sequence[Expr]) -> Expr:
    """What no_moral_hazard() means for these covers: none of them falls as the loss grows, nor does what is kept."""
    condition = reduce(and_, [*(slope(each) >= 0 for each in covers), slope(RETAINED) >= 0])
    return Expr(condition.op, condition.args, no_moral_hazard().value)


def placed(space: StateSpace, contract: Contract, cover: Expr) -> Covers:
    """The design in which the contract is that one cover, and the others pay nothing."""
    return Covers.of({word: contract if word is cover else NO_COVER for word in space.covers}, space.index)


def valuation_of(space: StateSpace, design: Contract | FormulaContract, scalars: Mapping[str, float]) -> StateValuation:
    """The valuation of a design. A contract that names no parts is placed with all the treaties in equal shares."""
    if isinstance(design, Contract) and not isinstance(design, Covers):
        share = combined([(1 / len(space.covers), design)])
        design = Covers.of(dict.fromkeys(space.covers, share), space.index)
    return StateValuation(space, design, getattr(design, "parts", {}), scalars)
