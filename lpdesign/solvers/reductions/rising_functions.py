"""An objective that is a rising function of a simpler one, and so is least where that is."""

from dataclasses import replace

import numpy as np

from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.statement.problem import Problem, Solution, Solve
from lpdesign.solvers.statement.rewriting import Wrapper


def minimise_core(problem: Problem, wrapper: Wrapper, solve: Solve) -> Solution:
    """The optimum of the core, with its bound and its prices carried through the outer function."""
    inner = solve(replace(problem, objective=wrapper.core))
    best = problem.rejudge(inner.best)
    valuation = Valuation(problem.loss, best.contract, best.scalars)
    valuation.number(problem.objective)  # raises, naming the term, if the outer function is undefined there
    point = Point({}, valuation.lookup)
    least = float(point(wrapper.around(max(inner.bound, wrapper.low))))
    bound = -np.inf if np.isnan(least) else min(least, best.objective)
    rate = float(point(wrapper.rate))
    return replace(inner, best=best, bound=bound, prices={part: price * rate for part, price in inner.prices.items()})
