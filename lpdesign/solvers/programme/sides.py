"""Whether more of a term can ever help, as far as the form of the formulas shows."""

import numpy as np

from lpdesign.formulas.expression import Expr
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.core.intervals import Interval, Intervals
from lpdesign.solvers.core.rows import as_row
from lpdesign.solvers.dcp.monotonicity import wanted_side
from lpdesign.solvers.programme.problem import ProgrammeProblem


class _OfNumbers(Intervals):
    """It knows the value of a plain number, and nothing of any word."""

    @property
    def nodes(self) -> Nodes:
        return Nodes(np.zeros(1), np.ones(1))

    def of_affine(self, expr: Expr) -> Interval:
        return (expr.value, expr.value) if expr.is_number else (-np.inf, np.inf)


def side_of(term: Expr, problem: ProgrammeProblem) -> int:
    """1 if a smaller value of the term never harms, -1 if a larger one never does, else 0."""
    rows = [row for row in map(as_row, problem.conditions) if row is not None]
    return wanted_side(term, problem.objective, rows, _OfNumbers({}))
