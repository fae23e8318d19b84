"""An objective that is a ratio, such as the return on capital, by Dinkelbach's iteration.

The least ratio is the r at which the least of numerator - r * denominator is 0. Where that difference is at least -e,
no ratio is below r - e / (the least denominator).
"""

from dataclasses import replace

import numpy as np

from lpdesign.formulas.expression import Expr
from lpdesign.solvers.programme.refinement import AIM
from lpdesign.solvers.programme.renewal import Answer, Renewal, Solve
from lpdesign.solvers.statement.problem import Refusal

_MOST_ITERATIONS = 20


def least_ratio(renewal: Renewal, numerator: Expr, denominator: Expr, solve: Solve) -> Answer | Refusal:
    """The optimum, if the denominator is shown to stay above 0."""
    lowest = solve(replace(renewal, objective=denominator))
    if not lowest.bound > 0:
        return Refusal(f"'{denominator}' is not shown to stay above 0.")
    best, bound = renewal.judge(lowest.best.design, lowest.best.values), -np.inf
    found = lowest
    for _ in range(_MOST_ITERATIONS):
        ratio = best.objective
        found = solve(replace(renewal, objective=numerator - ratio * denominator))
        bound = max(bound, ratio + min(found.bound, 0.0) / lowest.bound)
        trial = renewal.judge(found.best.design, found.best.values)
        if not renewal.gains(trial, best):
            break
        best = trial
        if renewal.relative(best.objective - bound, best.objective) <= AIM or renewal.watch.is_over:
            break
    return Answer(best, bound, f"Dinkelbach's iteration on {found.method}", convex=found.convex)
