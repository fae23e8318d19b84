"""The yearly payments of a formulation, each linear in what is chosen."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.formulas.algebra import times
from lpdesign.formulas.expression import LOSS, Expr, Term, amount, payment
from lpdesign.solvers.programme.formulation.ladder import Ladder
from lpdesign.solvers.programme.formulation.thin_layers import ThinLayers
from lpdesign.solvers.programme.problem import ProgrammeProblem


@dataclass(frozen=True, eq=False)
class Quoted:
    """The scalar `share` times `amounts` in these `years`, and nothing in the others."""

    share: Expr
    years: Array
    amounts: Array


@dataclass(frozen=True, eq=False)
class Designed:
    """What the `thin_layers` of a designed treaty pay on the amounts of a `ladder`: all its own, or some of them."""

    thin_layers: ThinLayers
    ladder: Ladder


class Payments:
    """Every yearly word of a formulation. `most` is the cap on each that is designed, or is free in every year."""

    def __init__(self, problem: ProgrammeProblem) -> None:
        self.known: dict[Expr, Numbers] = {**problem.amounts, LOSS: problem.years.gross}
        self.quoted: dict[Expr, Quoted] = {}
        self.designed: dict[Expr, Designed] = {}
        self.most: dict[Expr, Array] = dict(problem.free)

    def add_known(self, name: str, values: Numbers) -> Term:
        """The word for amounts that no choice changes. One number needs none."""
        if np.ndim(values) == 0:
            return float(values)
        self.known[amount(name)] = values
        return amount(name)

    def add_quoted(self, name: str, share: Expr, whole: Numbers) -> Expr:
        """The word for a quote's share of what it pays at 100%."""
        if np.ndim(whole) == 0:
            return times(whole, share)
        years = np.flatnonzero(whole)
        self.quoted[payment(name)] = Quoted(share, years, whole[years])
        return payment(name)

    def add_designed(self, name: str, thin_layers: ThinLayers, ladder: Ladder, most: Array) -> Expr:
        """The word for what a designed treaty pays on the amounts of a ladder, whose yearly totals are `most`."""
        self.designed[payment(name)] = Designed(thin_layers, ladder)
        self.most[payment(name)] = most
        return payment(name)
